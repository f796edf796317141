"""The types of numbers that an array can hold, and converting between them without loss."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._extras import is_instance, require

DType: TypeAlias = np.dtype[Any]

BFLOAT16 = "bfloat16"


def parse(dtype: Any) -> DType:
    """As `numpy.dtype`, which also takes `"bfloat16"` and PyTorch's dtypes."""
    if is_instance(dtype, "torch", "dtype"):
        dtype = str(dtype).removeprefix("torch.")
    if isinstance(dtype, str) and dtype == BFLOAT16:
        dtype = require("ml_dtypes", BFLOAT16).bfloat16
    parsed: DType = np.dtype(dtype)
    return parsed


def is_bfloat16(dtype: DType) -> bool:
    return dtype.kind == "V" and dtype.name == BFLOAT16


def kind(dtype: DType) -> str:
    """As `dtype.kind`, by which `bfloat16` is no float."""
    return "f" if is_bfloat16(dtype) else dtype.kind


def is_number(dtype: DType) -> bool:
    return kind(dtype) in "biufc"


def holds_all(source: DType, target: DType) -> bool:
    """Whether `target` holds every value of `source`."""
    # NumPy calls it safe to cast any integer to a float64, which has 53 bits.
    is_wide_integer = source.kind in "iu" and source.itemsize == 8 and kind(target) in "fc"
    return np.can_cast(source, target) and not is_wide_integer


def convert(values: NDArray[Any], target: DType) -> NDArray[Any]:
    """As `astype`, with no warning. `changed` and `overflowed` tell what it did to the values."""
    if values.dtype == target:
        return values
    with np.errstate(all="ignore"):
        return _widened(values).astype(target)


def changed(values: NDArray[Any], converted: NDArray[Any]) -> NDArray[np.bool_]:
    """Which of the values the conversion did not keep exactly."""
    before, after = _widened(values), _widened(converted)
    if after.dtype.kind == "c" and before.dtype.kind != "c":
        after = after.real
    differs: NDArray[np.bool_] = (convert(after, before.dtype) != before) & (before == before)
    # Outside an integer's range a cast gives any value, and the way back might undo that.
    if after.dtype.kind in "iu":
        differs |= _outside(before, after.dtype)
    elif before.dtype.kind in "iu":
        differs |= _outside(after, before.dtype)
    elif after.dtype.kind == "b":
        differs |= before != before
    return differs


def overflowed(values: NDArray[Any], converted: NDArray[Any]) -> NDArray[np.bool_]:
    """Which of the values the conversion changed by more than rounding to a float."""
    if kind(converted.dtype) not in "fc":
        return changed(values, converted)
    lost: NDArray[np.bool_] = np.isfinite(_widened(values)) & ~np.isfinite(_widened(converted))
    return lost


def _widened(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(np.float32) if is_bfloat16(values.dtype) else values


def _outside(values: NDArray[Any], integer: DType) -> NDArray[np.bool_]:
    limits = np.iinfo(integer)
    inside: NDArray[np.bool_]
    if values.dtype.kind == "b":
        inside = np.ones(values.shape, bool)
    elif values.dtype.kind in "iu":
        own = np.iinfo(values.dtype)
        least, most = np.array([max(limits.min, own.min), min(limits.max, own.max)], values.dtype)
        inside = (values >= least) & (values <= most)
    else:
        # Both bounds are powers of two or zero, so a float64 has them exactly.
        wide = values.astype(np.result_type(values.dtype, np.float64))
        inside = (wide >= float(limits.min)) & (wide < float(limits.max + 1))
    return ~inside
