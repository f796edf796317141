"""Rows of numbers under integer ids, read and written as NumPy arrays."""

import json
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._table import Table

Ids: TypeAlias = ArrayLike | range | slice

# A row's key is its id in this form. The key that holds the dtype and width has another length.
_ID = np.dtype(">i8")
_LAYOUT_KEY = b"layout"
_MAX_ID = 2**63 - 1
# The store's limit for a value.
_MAX_ROW_BYTES = 64 << 20
# A write copies about this much at a time, so that its source may be a file larger than memory.
_WRITE_BYTES = 1 << 20


class Array:
    """Rows of one dtype and width, under ids from 0 to 2**63 - 1 that need not be consecutive.

    `array[ids]` is one query, and gives a new NumPy array with one more axis than `ids`. A missing
    id is a `KeyError`. `array[ids] = rows` writes all of the rows or none.
    """

    def __init__(self, table: Table, dtype: DTypeLike | None, width: int | None) -> None:
        """Use `Store.array`."""
        self._table = table
        stored = table.get(_LAYOUT_KEY)
        if stored is None:
            stored = self._create(dtype, width)
        layout = json.loads(stored)
        self.dtype: np.dtype[Any] = np.dtype(layout["dtype"])
        self.width: int = layout["width"]
        wanted = (
            self.dtype if dtype is None else np.dtype(dtype),
            self.width if width is None else width,
        )
        if wanted != (self.dtype, self.width):
            raise ValueError(
                f"the array {self.name!r} has rows of {self.width} {self.dtype}, "
                f"not {wanted[1]} {wanted[0]}"
            )

    def _create(self, dtype: DTypeLike | None, width: int | None) -> bytes:
        # Another thread may be making the same array.
        if len(self._table) and _LAYOUT_KEY not in self._table:
            raise ValueError(f"{self.name!r} is a table, not an array")
        self._table.compare_and_swap(_LAYOUT_KEY, None, new_layout(self.name, dtype, width))
        return self._table[_LAYOUT_KEY]

    @property
    def name(self) -> str | None:
        """The name of the array, and of the table that holds it."""
        return self._table.name

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows, and their width."""
        return len(self), self.width

    def ids(self) -> NDArray[np.int64]:
        """The ids that have a row, in order."""
        keys = bytearray()
        for key in self._table:
            if key != _LAYOUT_KEY:
                keys += key
        return np.sort(np.frombuffer(keys, _ID).astype(np.int64))

    def __getitem__(self, ids: Ids) -> NDArray[Any]:
        keys = self._keys(ids)
        rows = self._table._native.get_rows(keys.tobytes(), self.width * self.dtype.itemsize)
        return np.ndarray((*keys.shape, self.width), self.dtype, rows)

    def __setitem__(self, ids: Ids, rows: ArrayLike) -> None:
        keys = self._keys(ids)
        if keys.size and keys.min() < 0:
            raise ValueError(f"ids are from 0 to {_MAX_ID}")
        matrix = self._matrix(rows, keys.shape)
        keys = keys.reshape(-1)
        step = max(1, _WRITE_BYTES // (self.width * self.dtype.itemsize))
        with self._table.batch() as batch:
            for start in range(0, len(keys), step):
                part = slice(start, start + step)
                values = matrix[part].astype(self.dtype, copy=False).tobytes()
                batch._native.put_rows(self._table._native, keys[part].tobytes(), values)

    def __delitem__(self, ids: Ids) -> None:
        """Removes those of the rows that are there."""
        keys = self._keys(ids).tobytes()
        size = _ID.itemsize
        self._table.delete_many(keys[at : at + size] for at in range(0, len(keys), size))

    def __contains__(self, id: object) -> bool:
        if not isinstance(id, int | np.integer) or not 0 <= int(id) <= _MAX_ID:
            return False
        return int(id).to_bytes(_ID.itemsize, "big") in self._table

    def __len__(self) -> int:
        return max(0, len(self._table) - 1)

    # Python would otherwise try 0, 1, 2 and so on, and end in a KeyError.
    __iter__ = None

    def _keys(self, ids: Ids) -> NDArray[Any]:
        if isinstance(ids, tuple):
            raise TypeError("an array takes ids alone: write array[ids][:, columns]")
        if isinstance(ids, slice):
            if ids.stop is None or min(ids.start or 0, ids.stop) < 0:
                raise ValueError("a slice of ids needs an end, and cannot count from the last")
            ids = np.arange(ids.start or 0, ids.stop, ids.step)
        found = np.asarray(ids)
        if found.dtype.kind not in "iu" and found.size:
            raise TypeError(f"ids are integers, not {found.dtype}")
        return found.astype(_ID)

    def _matrix(self, rows: ArrayLike, ids_shape: tuple[int, ...]) -> NDArray[Any]:
        """One row for each id. A lone row stands for all."""
        found = np.asarray(rows)
        # Python's own numbers have no precision to keep, so a float may become a float32.
        if not hasattr(rows, "dtype") and (found.dtype.kind, self.dtype.kind) in _PLAIN_CASTS:
            found = np.asarray(rows, self.dtype)
        shape = (*ids_shape, self.width)
        if found.size == 0 and 0 in ids_shape:
            return np.empty((0, self.width), self.dtype)
        if not np.can_cast(found.dtype, self.dtype):
            raise ValueError(
                f"the array {self.name!r} holds {self.dtype}, not {found.dtype}: "
                f"convert the rows with .astype({self.dtype.name!r})"
            )
        if found.shape not in (shape, (self.width,)):
            raise ValueError(f"expected rows of shape {shape}, not {found.shape}")
        return np.broadcast_to(found, shape).reshape(-1, self.width)

    def __repr__(self) -> str:
        return f"<colocatedb.Array {self.name!r} with rows of {self.width} {self.dtype}>"


# The kinds, from and to, between which a list's numbers are converted.
_PLAIN_CASTS = {("i", "i"), ("i", "u"), ("i", "f"), ("i", "c"), ("f", "f"), ("f", "c"), ("c", "c")}


def new_layout(name: str | None, dtype: DTypeLike | None, width: int | None) -> bytes:
    """The stored form of a dtype and a width. Refuses those that an array cannot have."""
    if dtype is None or width is None:
        raise KeyError(f"there is no array {name!r}; give a dtype and a width to make it")
    kind = np.dtype(dtype)
    if kind.kind not in "biufc":
        raise ValueError(f"an array holds numbers or booleans, not {kind}")
    if not isinstance(width, int | np.integer):
        raise TypeError(f"width is an integer, not {type(width).__name__}")
    if not 0 < int(width) * kind.itemsize <= _MAX_ROW_BYTES:
        raise ValueError(f"a row has at least one number and at most 64 MiB, not {width} {kind}")
    return json.dumps({"dtype": kind.str, "width": int(width)}).encode()
