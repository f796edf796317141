"""Checking the rows that a caller gives, so that no number is changed unasked."""

from collections.abc import Callable, Iterator
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _dtypes
from ._dtypes import DType
from ._extras import is_instance
from ._foreign import HOW_TO_ROUND, RowError, from_arrow, from_tensor, is_arrow, is_tensor

Rows: TypeAlias = Any
"""A NumPy array, a PyTorch tensor, nested lists, or a pandas or Arrow column of rows."""

_Test: TypeAlias = Callable[[NDArray[Any], NDArray[Any]], NDArray[np.bool_]]

# Rows are converted about this much at a time, so that their source may be larger than memory.
PART_BYTES = 1 << 20


def exact(rows: Rows, dtype: DType, width: int) -> NDArray[Any]:
    """The rows as a NumPy array whose every number `dtype` holds. It may have another dtype.

    Python's own floats are rounded, since they have no precision that anybody chose.
    """
    is_matrix = is_tensor(rows) or isinstance(rows, np.ndarray) and rows.dtype != object
    found = _numbers(rows, dtype, width, _dtypes.changed)
    # Such rows may fit by chance today, so the mistake is reported at once.
    if is_matrix and found.size and not np.can_cast(found.dtype, dtype):
        raise ValueError(f"the array holds {dtype}, not {found.dtype}; {HOW_TO_ROUND}")
    check(found, dtype, _dtypes.changed)
    return found


def rounded(rows: Rows, dtype: DType, width: int) -> NDArray[Any]:
    """The rows in `dtype`, rounded if it is a float."""
    return _converted(rows, dtype, width, _dtypes.overflowed)


def check(values: NDArray[Any], dtype: DType, is_wrong: _Test) -> None:
    """Raises for the first row in which converting to `dtype` goes wrong."""
    if not values.size or _dtypes.holds_all(values.dtype, dtype):
        return
    if not _dtypes.is_number(values.dtype) or values.dtype.kind == "c" != dtype.kind:
        raise ValueError(f"the array holds {dtype}, not {values.dtype}")
    matrix = values.reshape(-1, values.shape[-1] if values.ndim else 1)
    for part in parts(len(matrix), matrix[0].nbytes):
        given = matrix[part]
        converted = _dtypes.convert(given, dtype)
        if (wrong := is_wrong(given, converted)).any():
            row, column = np.argwhere(wrong)[0]
            can_round = not _dtypes.overflowed(given, converted)[row, column]
            raise _misfit(part.start + int(row), given[row, column], dtype, can_round)


def parts(count: int, row_bytes: int) -> Iterator[slice]:
    step = max(1, PART_BYTES // row_bytes)
    return (slice(start, min(count, start + step)) for start in range(0, count, step))


def _misfit(row: int, number: object, dtype: DType, can_round: bool = False) -> RowError:
    return RowError(row, f"has {number}, which {dtype} cannot hold", can_round)


def _numbers(rows: Rows, dtype: DType, width: int, is_wrong: _Test) -> NDArray[Any]:
    """The rows as one NumPy array. Only those that have no dtype in common are converted."""
    if is_tensor(rows):
        return from_tensor(rows)
    if is_arrow(rows):
        return from_arrow(rows, width)
    if is_instance(rows, "pandas", "DataFrame") and len(set(rows.dtypes)) > 1:
        # One matrix for all of the columns would round large integers.
        columns = [column.to_numpy()[:, None] for _, column in rows.items()]
        return np.hstack([_converted(column, dtype, width, is_wrong) for column in columns])
    if is_instance(rows, "numpy.ma", "MaskedArray") and np.ma.is_masked(rows):
        raise ValueError("the rows have masked numbers: write rows.filled(value)")
    if not isinstance(rows, list | tuple):
        found = np.asarray(rows)
        if found.dtype != object or not found.ndim:
            return found
        rows = found.tolist()
    if all(map(_is_plain, rows)):
        return _of_lists(rows, dtype, is_wrong)
    if not any(hasattr(row, "__len__") and getattr(row, "ndim", 1) for row in rows):
        return _of_lists([it.item() if hasattr(it, "item") else it for it in rows], dtype, is_wrong)
    return _stacked(rows, dtype, width, is_wrong)


def _is_plain(row: object) -> bool:
    """Whether it is one of Python's numbers, or a list that starts with one."""
    first = row[0] if isinstance(row, list | tuple) and row else row
    return isinstance(first, int | float | complex)


def _converted(rows: Rows, dtype: DType, width: int, is_wrong: _Test) -> NDArray[Any]:
    found = _numbers(rows, dtype, width, is_wrong)
    check(found, dtype, is_wrong)
    return _dtypes.convert(found, dtype)


def _stacked(rows: Any, dtype: DType, width: int, is_wrong: _Test) -> NDArray[Any]:
    """For rows that are each an array or a list. NumPy would stack them in a dtype that rounds."""
    kinds = {(row.dtype, row.shape) if type(row) is np.ndarray else None for row in rows}
    if len(kinds) == 1 and None not in kinds and rows[0].dtype != object:
        return np.array(rows)
    found = []
    for at, row in enumerate(rows):
        if not hasattr(row, "__len__"):
            raise RowError(at, f"is {row!r}, not {width} numbers")
        try:
            found.append(_converted(row, dtype, width, is_wrong))
        except RowError as error:
            raise RowError(at, error.cause, error.can_round) from None
        if found[-1].shape != (*found[0].shape[:-1], width):
            raise RowError(at, f"has {found[-1].size} numbers, not {width}")
    return np.array(found)


def _of_lists(rows: Any, dtype: DType, is_wrong: _Test) -> NDArray[Any]:
    """For one row or many, of Python's own numbers."""
    try:
        found = np.asarray(rows)
    except ValueError:
        sizes = [np.size(row) for row in rows]
        at = next((at for at, size in enumerate(sizes) if size != sizes[0]), 0)
        raise RowError(at, f"has {sizes[at]} numbers, where the first has {sizes[0]}") from None
    if found.dtype == object:
        found = _of_objects(found, dtype)
    if found.dtype.kind not in "fc" or not found.size:
        return found
    if _dtypes.kind(dtype) not in "fc":
        # NumPy takes integers for floats once one is past 63 bits.
        return _of_objects(np.array(rows, object), dtype)
    check(found, dtype, _dtypes.overflowed)
    converted = _dtypes.convert(found, dtype)
    # An integer among floats has been rounded with them, if it is too long for them.
    suspects = np.abs(found) > _MOST_EXACT.get(dtype.name, _MOST_EXACT["float64"])
    if is_wrong is _dtypes.changed and suspects.any():
        objects = np.atleast_2d(np.array(rows, object))
        for place in map(tuple, np.argwhere(np.atleast_2d(suspects))):
            number, stored = objects[place], np.atleast_2d(converted)[place]
            if isinstance(number, int | np.integer) and int(number) != int(stored.real):
                raise _misfit(int(place[0]), number, dtype, can_round=True)
    return converted


# Each float holds every integer up to this, and no larger integer rounds to less.
_MOST_EXACT = {
    "bfloat16": 2**8 - 1,
    "float16": 2**11 - 1,
    "float32": 2**24 - 1,
    "complex64": 2**24 - 1,
    "float64": 2**53 - 1,
}


def _of_objects(objects: NDArray[Any], dtype: DType) -> NDArray[Any]:
    """A number at a time: exactly for a dtype of integers, and otherwise as Python's floats."""
    is_whole = dtype.kind in "biu"
    found = np.empty(objects.shape, dtype if is_whole else complex if dtype.kind == "c" else float)
    least, most = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 1)
    for place, number in np.ndenumerate(objects):
        try:
            if is_whole and int(number) == number and least <= int(number) <= most:
                found[place] = int(number)
                continue
            if not is_whole and isinstance(number, Number):
                found[place] = number
                continue
        except (OverflowError, TypeError, ValueError):
            pass
        raise _misfit(place[0] if objects.ndim > 1 else 0, repr(number), dtype)
    return found
