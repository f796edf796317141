"""From other libraries' tensors and columns to NumPy, and back to PyTorch."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _dtypes
from ._extras import is_instance

HOW_TO_ROUND = "to convert the rows, write array.cast(rows)"


class RowError(ValueError):
    """One of the rows or ids of a call is wrong."""

    def __init__(self, row: int, cause: str, can_round: bool = False) -> None:
        super().__init__(row, cause, can_round)
        self.row, self.cause, self.can_round = row, cause, can_round

    def __str__(self) -> str:
        return f"row {self.row} {self.cause}" + (f"; {HOW_TO_ROUND}" if self.can_round else "")


def is_tensor(value: object) -> bool:
    return is_instance(value, "torch", "Tensor")


def is_arrow(value: object) -> bool:
    return is_instance(value, "pyarrow", "Array", "ChunkedArray")


def from_tensor(tensor: Any) -> NDArray[Any]:
    """It may be on any device, and need gradients."""
    torch = sys.modules["torch"]
    tensor = tensor.detach().cpu()
    if tensor.dtype == torch.bfloat16:
        return np.asarray(tensor.view(torch.int16)).view(_dtypes.parse(_dtypes.BFLOAT16))
    return np.asarray(tensor.resolve_conj().resolve_neg())


def to_tensor(values: NDArray[Any]) -> Any:
    """The caller has imported PyTorch."""
    torch = sys.modules["torch"]
    if _dtypes.is_bfloat16(values.dtype):
        return torch.from_numpy(values.view(np.int16)).view(torch.bfloat16)
    return torch.from_numpy(values)


def is_arrow_list(arrow_type: Any) -> bool:
    """Whether it is a list of any kind, or a tensor that is stored as one."""
    types = sys.modules["pyarrow"].types
    stored = getattr(arrow_type, "storage_type", arrow_type)
    return any(
        test(stored) for test in (types.is_list, types.is_large_list, types.is_fixed_size_list)
    )


def from_arrow(column: Any, width: int | None = None) -> NDArray[Any]:
    """A column of lists becomes a matrix, whose rows are as wide as the first or as `width`."""
    if is_instance(column, "pyarrow", "ChunkedArray"):
        column = column.combine_chunks()
    column = getattr(column, "storage", column)
    count, is_matrix = len(column), is_arrow_list(column.type)
    # The numbers that each row has before this level of nesting.
    each = 1
    while True:
        if column.null_count:
            first = int(np.argmax(column.is_null().to_numpy(zero_copy_only=False)))
            raise RowError(first // each, "has a null")
        if not is_arrow_list(column.type):
            break
        lengths, column = np.asarray(column.value_lengths()), column.flatten()
        if not lengths.size:
            break
        wanted = width if width and each == 1 and not is_arrow_list(column.type) else lengths[0]
        if (wrong := np.flatnonzero(lengths != wanted)).size:
            raise RowError(int(wrong[0]) // each, f"has {lengths[wrong[0]]} numbers, not {wanted}")
        each *= int(wanted)
    values: NDArray[Any] = column.to_numpy(zero_copy_only=False)
    return values.reshape(count, each) if is_matrix else values
