"""Writes that take effect together."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from contextlib import ExitStack
from datetime import timedelta
from types import TracebackType
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._ids import Ids, Selection
from ._row_table import RowTable
from ._rows import Rows
from ._types import Data, Items, each_item, each_key, end_of, in_parts, seconds_in

if TYPE_CHECKING:
    from ._table import Table


class _Written(NamedTuple):
    """What the writes mean for the highest id of one array."""

    array: RowTable
    # The id after the highest that has been put.
    end: int
    # Whether the array is known to have no higher one.
    is_last: bool


class _Writes:
    """Writes that nobody else sees yet. Each method takes another `table` of the same store.

    For `get`, `put` and `delete` that may be an array, whose key is ids and whose value is rows.
    """

    def __init__(self, native: _native.Writes, home: Table) -> None:
        self._native = native
        self._home = home
        self._arrays: dict[str | None, _Written] = {}

    def _table(self, table: Table | None) -> _native.Table:
        if table is None:
            return self._home._native
        if isinstance(table, RowTable):
            raise TypeError("an array takes get(ids), put(ids, rows) and delete(ids)")
        if table._connection is not self._home._connection:
            raise ValueError("the table belongs to another store")
        return table._native

    def _own(self, array: RowTable) -> RowTable:
        self._table(array._table)
        return array

    def _put_rows(
        self, array: RowTable, selection: Selection, matrix: NDArray[Any], is_last: bool = False
    ) -> None:
        end = array._put(self._native, selection, matrix)
        self._note(array, end, is_last and len(matrix) > 0)

    def _note(self, array: RowTable, end: int, is_last: bool = False) -> None:
        before = self._arrays.get(array.name)
        self._arrays[array.name] = _Written(array, max(end, before.end if before else 0), is_last)

    def _commit_with_bounds(self, writes: _native.Writes) -> None:
        """Each array's bound is read and raised in its turn, or a lower one might win."""
        with ExitStack() as stack:
            for name in sorted(self._arrays, key=str):
                array, end, is_last = self._arrays[name]
                stack.enter_context(self._home._connection.turn(name))
                array._raise_bound(writes, end, is_exact=is_last)
            writes.commit()

    @overload
    def get(self, key: Data, *, table: Table | None = None) -> bytes | None: ...
    @overload
    def get(self, key: Ids, *, table: RowTable) -> tuple[NDArray[Any], NDArray[np.bool_]]: ...
    def get(self, key: Any, *, table: Table | RowTable | None = None) -> Any:
        """The key's value, with the writes made here. For an array it is as `Array.get`."""
        if isinstance(table, RowTable):
            selection = self._own(table)._select(key)
            return table._masked(table._get_pending(self._native, selection), 0, selection.shape)
        return self.get_many([key], table=table)[0]

    def get_many(self, keys: Iterable[Data], *, table: Table | None = None) -> list[bytes | None]:
        """Each key's value or `None`, with the writes made here."""
        return self._native.get_many(self._table(table), list(each_key(keys)))

    @overload
    def put(
        self,
        key: Data,
        value: Data,
        *,
        table: Table | None = None,
        ttl: float | timedelta | None = None,
    ) -> None: ...
    @overload
    def put(self, key: Ids, value: Rows, *, table: RowTable) -> None: ...
    def put(
        self,
        key: Any,
        value: Any,
        *,
        table: Table | RowTable | None = None,
        ttl: float | timedelta | None = None,
    ) -> None:
        """Sets a key's value, or the rows of an array. `ttl` is as for `Table.put`."""
        if isinstance(table, RowTable):
            if ttl is not None:
                raise TypeError("the rows of an array do not expire")
            selection = self._own(table)._select(key, clip=False)
            self._put_rows(table, selection, table._matrix(value, selection.shape))
        else:
            self._native.put_many(self._table(table), [(key, value)], seconds_in(ttl))

    def put_many(
        self, items: Items, *, table: Table | None = None, ttl: float | timedelta | None = None
    ) -> None:
        """Sets the values of a mapping, or of pairs."""
        for part in in_parts(each_item(items)):
            self._native.put_many(self._table(table), part, seconds_in(ttl))

    @overload
    def delete(self, key: Data, *, table: Table | None = None) -> None: ...
    @overload
    def delete(self, key: Ids, *, table: RowTable) -> None: ...
    def delete(self, key: Any, *, table: Table | RowTable | None = None) -> None:
        """Removes a key, or rows of an array, if they are there."""
        if isinstance(table, RowTable):
            self._own(table)._delete(self._native, key)
            self._note(table, 0)
        else:
            self._native.delete_many(self._table(table), [key])

    def delete_many(self, keys: Iterable[Data], *, table: Table | None = None) -> None:
        """Removes those of the keys that are there."""
        for part in in_parts(each_key(keys)):
            self._native.delete_many(self._table(table), part)

    def __contains__(self, key: Data) -> bool:
        return self.get(key) is not None

    def __getitem__(self, key: Data) -> bytes:
        value = self.get(key)
        if value is None:
            raise KeyError(key)
        return value

    def __setitem__(self, key: Data, value: Data) -> None:
        self.put(key, value)

    def __delitem__(self, key: Data) -> None:
        self.delete(key)


class Batch(_Writes):
    """Writes that take effect together at the end of a `with` block, or not at all if it raises.

    A batch may be larger than memory. It detects no conflict: the last one to end wins.
    """

    def __enter__(self) -> Batch:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if kind is None:
                self._commit_with_bounds(self._native)
        finally:
            self._native.discard()


class Transaction(_Writes):
    """The reads and writes of one try of `Store.transaction`."""

    def _after_commit(self) -> None:
        """The bounds follow in a commit of their own. A transaction that held an array's turn
        could be made to wait for another one that needs it.
        """
        if self._arrays:
            self._commit_with_bounds(self._home._native.batch())

    def range(
        self,
        start: Data | None = None,
        stop: Data | None = None,
        *,
        reverse: bool = False,
        limit: int | None = None,
        table: Table | None = None,
    ) -> list[tuple[bytes, bytes]]:
        """As `OrderedTable.range`, with the writes made here. Keys past `limit` count as unread."""
        most = sys.maxsize if limit is None else limit
        return self._native.range(self._table(table), (start, stop, reverse), most)

    def prefix(
        self,
        prefix: Data,
        *,
        reverse: bool = False,
        limit: int | None = None,
        table: Table | None = None,
    ) -> list[tuple[bytes, bytes]]:
        """The `range` of the keys that start with `prefix`."""
        return self.range(prefix, end_of(prefix), reverse=reverse, limit=limit, table=table)
