"""What formats with named tensors have in common."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .._dtypes import DType
from . import Part, Source, key_type_of, rows_at_once


class Tensor(NamedTuple):
    """A tensor in a file. Its first axis counts the rows, and the others make up a row."""

    shape: tuple[int, ...]
    dtype: DType
    # Reads the rows from a start up to a stop.
    read: Callable[[int, int], NDArray[Any]]


def source(rows: Tensor, ids: Tensor | None) -> Source:
    if not rows.shape:
        raise ValueError("it has a single number, not rows")
    count, width = rows.shape[0], math.prod(rows.shape[1:])
    if ids is not None and ids.shape != (count,):
        raise ValueError(f"it has {count} rows, but ids of shape {ids.shape}")

    def parts(_: int) -> Iterator[Part]:
        step = rows_at_once(rows.dtype, width)
        for start in range(0, count, step):
            stop = min(count, start + step)
            matrix = rows.read(start, stop).reshape(stop - start, width)
            yield None if ids is None else ids.read(start, stop), matrix

    key_type = None if ids is None else key_type_of(ids.dtype)
    dtype = rows.dtype if rows.dtype.isnative else rows.dtype.newbyteorder("=")
    return Source(count, dtype, width, key_type, parts)
