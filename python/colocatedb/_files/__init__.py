"""Files of rows, read a part at a time. Each format has a module, whose `read` gives a `Source`."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from .._dtypes import DType
from .._ids import KeyType

Path: TypeAlias = str | os.PathLike[str]

Part: TypeAlias = tuple[NDArray[Any] | None, NDArray[Any]]
"""Some ids, if the file has them, and the matrix of their rows."""

# A file is read about this much at a time.
_PART_BYTES = 2 << 20
# Ids that are strings take more memory than narrow rows do.
_PART_ROWS = 1 << 15


class Source(NamedTuple):
    """One open file. A `RowError` from its parts counts from the start of the part in hand."""

    rows: int
    dtype: DType
    # `None` if only a row could tell, and there is none.
    width: int | None
    # `None` if it has no ids.
    key_type: KeyType | None
    # It is given the array's width.
    parts: Callable[[int], Iterator[Part]]


def rows_at_once(dtype: DType, width: int) -> int:
    return max(1, min(_PART_ROWS, _PART_BYTES // max(1, width * dtype.itemsize)))


def choose(wanted: str | None, names: Sequence[str], likely: Sequence[str], argument: str) -> str:
    """The name that the caller gave, or else the only likely one."""
    if wanted is None and len(likely) == 1:
        return likely[0]
    if wanted is not None and wanted in names:
        return wanted
    listed = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    problem = f"say with {argument}= which to take" if wanted is None else f"there is no {wanted!r}"
    raise ValueError(f"{problem}; it has {listed or 'nothing'}")


def key_type_of(ids: DType) -> KeyType:
    if ids.kind not in "iuU":
        raise ValueError(f"ids are integers or strings, not {ids}")
    return str if ids.kind == "U" else int
