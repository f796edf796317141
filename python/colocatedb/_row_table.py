"""How an array's rows lie in its table. `Array` is the front to it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _dtypes, _ids, _layout, _native, _rows
from ._ids import Ids, KeyType, Selection
from ._layout import Layout
from ._rows import Rows
from .errors import ExpiredError

if TYPE_CHECKING:
    from ._table import Table

Found: TypeAlias = tuple[NDArray[Any], bytes]
"""Rows, with zeros for the missing ones, and a byte for each that is 1 if it was there."""

# After rows have been deleted, the highest id is looked for in windows of these sizes below the
# stored bound. An absent id costs no read, so for all but a small array this is far quicker than
# the scan that comes next.
_WINDOWS = (1 << 6, 1 << 10, 1 << 14, 1 << 18)
_KEYS_AT_ONCE = 1 << 14


def stored_layout(table: Table) -> Layout | None:
    # An array of strings may have the id "layout".
    key_types: list[KeyType] = [str, int]
    # It is counted first, since another thread may be making the array.
    is_empty = not len(table)
    values = table._native.peek([_layout.KEYS[key_type] for key_type in key_types])
    for key_type, value in zip(key_types, values, strict=True):
        if value is not None:
            try:
                return Layout.decode(value, key_type)
            except (KeyError, TypeError, ValueError):
                break
    if is_empty:
        return None
    raise ValueError(f"{table.name!r} is a table, not an array")


class RowTable:
    """A table with a record for each row, and one for the layout."""

    # What release 0.2 pickled has none of its own.
    key_type: KeyType = int

    def __init__(self, table: Table, layout: Layout) -> None:
        self._table = table
        self.dtype: np.dtype[Any] = layout.dtype
        self.width: int = layout.width
        self.key_type = layout.key_type

    @property
    def name(self) -> str | None:
        """The name of the array, and of the table that holds it."""
        return self._table.name

    def __len__(self) -> int:
        return max(0, len(self._table) - 1)

    def ids(self) -> NDArray[Any]:
        """The ids that have a row, in order. It takes a pass over the store.

        Integers come as `int64`, or as `uint64` if one needs that. Strings come as objects.
        """
        ids = np.concatenate([_ids.of_keys([], self.key_type), *self._each_ids()])
        ids.sort()
        return ids if self.key_type is str else _ids.narrowed(ids, int(ids.max(initial=0)))

    @property
    def _row_bytes(self) -> int:
        return self.width * self.dtype.itemsize

    def _each_ids(self) -> Iterator[NDArray[Any]]:
        layout_key = _layout.KEYS[self.key_type]
        keys = (key for key in iter(self._table) if key != layout_key)
        while part := list(islice(keys, _KEYS_AT_ONCE)):
            yield _ids.of_keys(part, self.key_type)

    def _layout(self) -> Layout:
        """As it is stored now. An import stores its array's only with the rows."""
        stored = stored_layout(self._table)
        if stored is None:
            return Layout.new(self.dtype, self.width, self.key_type)
        stored.expect(self.name, self.dtype, self.width, self.key_type)
        return stored

    def _end(self) -> int:
        """The id after the highest."""
        bound = self._layout().id_bound
        # Release 0.2 and the command write rows without raising the bound.
        if bound is not None and len(self) <= bound and not self._has(range(bound, bound + 1))[0]:
            for size in _WINDOWS if len(self) > _KEYS_AT_ONCE else _WINDOWS[:2]:
                window = range(max(0, bound - size), bound)
                if (there := np.flatnonzero(self._has(window))).size:
                    return window[int(there[-1])] + 1
                bound = window.start
        return self._scan_for_end() if len(self) else 0

    def _scan_for_end(self) -> int:
        return max((int(ids.max()) + 1 for ids in self._each_ids()), default=0)

    def _has(self, ids: range) -> list[bool]:
        """Which of the ids have a row. The store does not take it for a query."""
        selection, there = _ids.select(ids, int), []
        for part in _rows.parts(len(ids), self._row_bytes):
            there += [row is not None for row in self._table._native.peek(selection.keys(part))]
        return there

    def _span(self, ids: slice, *, clip: bool) -> range:
        """The ids of a slice. Without `clip` it may reach past the highest, if it says how far."""
        if self.key_type is str:
            raise TypeError("ids that are strings cannot be sliced, except by [:]")
        step = 1 if ids.step is None else ids.step
        start = 0 if ids.start is None and step > 0 else ids.start
        if clip or start is None or ids.stop is None or min(start, ids.stop) < 0:
            return range(*ids.indices(self._end()))
        return range(start, ids.stop, step)

    def _select(self, ids: Ids, *, clip: bool = True) -> Selection:
        if isinstance(ids, slice):
            ids = self.ids() if is_all(ids) else self._span(ids, clip=clip)
        return _ids.select(ids, self.key_type)

    def _matrix(self, rows: Rows, ids_shape: tuple[int, ...] | None) -> NDArray[Any]:
        """One checked row for each id, or any number of them. A lone row stands for all."""
        found = _rows.exact(rows, self.dtype, self.width)
        if found.size == 0 and (0 in ids_shape if ids_shape is not None else not len(found)):
            return np.empty((0, self.width), self.dtype)
        shape = (*(found.shape[:-1][:1] if ids_shape is None else ids_shape), self.width)
        if found.shape not in (shape, (self.width,)):
            raise ValueError(f"expected rows of shape {shape}, not {found.shape}")
        return (found if found.shape == shape else np.broadcast_to(found, shape)).reshape(
            -1, self.width
        )

    def _put(self, writes: _native.Writes, selection: Selection, matrix: NDArray[Any]) -> int:
        """Returns the id after the highest of them, for `_raise_bound`."""
        selection.check_writable()
        for part in _rows.parts(len(matrix), self._row_bytes):
            values = _dtypes.convert(matrix[part], self.dtype).tobytes()
            writes.put_rows(self._table._native, selection.keys(part), values)
        return int(selection.ids.max()) + 1 if self.key_type is int and len(matrix) else 0

    def _raise_bound(self, writes: _native.Writes, end: int, *, is_exact: bool) -> None:
        """Adds the layout to the writes if they change it. The caller has the array's turn."""
        before = self._layout()
        bound = before.id_bound
        if self.key_type is int and (is_exact or bound is not None and end > bound):
            bound = end
        if bound != before.id_bound or not len(self._table):
            record = _layout.KEYS[self.key_type], before._replace(id_bound=bound).encode()
            writes.put_many(self._table._native, [record], None)

    def _delete(self, writes: _native.Writes, ids: Ids) -> None:
        if isinstance(ids, slice) and not is_all(ids):
            ids = self._span(ids, clip=True)
        if isinstance(ids, range) and ids[max(len(self), _WINDOWS[-1]) :]:
            # Most of so many ids are absent, and it is quicker to go through those that are not.
            ids = [id for part in self._each_ids() for id in part.tolist() if id in ids]
        selection = self._select(ids)
        for start in range(0, len(selection.ids), _KEYS_AT_ONCE):
            keys = selection.keys(slice(start, start + _KEYS_AT_ONCE))
            writes.delete_many(self._table._native, keys)

    def _get_pending(self, writes: _native.Writes, selection: Selection) -> Found:
        """Reads with the writes of a batch or a transaction on top."""
        values = writes.get_many(self._table._native, selection.keys())
        zeros = bytes(self._row_bytes)
        rows = self._of_values([zeros if value is None else value for value in values])
        return rows.reshape(*selection.shape, self.width), bytes(it is not None for it in values)

    def _of_values(self, values: list[bytes]) -> NDArray[Any]:
        if wrong := set(map(len, values)) - {self._row_bytes}:
            raise ValueError(
                f"a row of {self.name!r} has {wrong.pop()} bytes, not {self._row_bytes}"
            )
        return np.ndarray((len(values), self.width), self.dtype, bytearray().join(values))

    def _masked(
        self, outcome: Found, fill: Any, shape: tuple[int, ...]
    ) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The rows with `fill` for the missing ones, and which were found."""
        rows, found = outcome[0], np.frombuffer(outcome[1], bool).reshape(shape).copy()
        if type(fill) is not int or fill != 0:
            row = [fill] * self.width if np.ndim(fill) == 0 else fill
            rows[~found] = self._matrix(row, ())[0]
        return rows, found


def is_all(ids: slice) -> bool:
    return ids.start is None and ids.stop is None and ids.step is None


def gather(
    reads: Sequence[tuple[RowTable, Selection]], check: Callable[[], None] | None = None
) -> list[Found]:
    """Reads from arrays of one store as one query. `check` raises to stop a long one."""
    wanted = [(array._table._native, it.keys(), array._row_bytes) for array, it in reads]
    try:
        outcomes = _native.gather(wanted, check)
    except ExpiredError:
        if len(reads) == 1:
            raise
        # A reader whose writer has cleaned a segment away catches up in a query of one step.
        outcomes = [_native.gather([read], check)[0] for read in wanted]
    return [
        (np.ndarray((*selection.shape, array.width), array.dtype, rows), found)
        for (array, selection), (rows, found) in zip(reads, outcomes, strict=True)
    ]


def all_found(selection: Selection, outcome: Found) -> NDArray[Any]:
    rows, found = outcome
    if (missing := found.find(0)) >= 0:
        raise KeyError(selection.id_at(missing))
    return rows
