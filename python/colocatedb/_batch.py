"""Writes that take effect together."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from types import TracebackType
from typing import TYPE_CHECKING

from . import _native
from ._types import Data, Items, each_item, each_key, end_of, in_parts

if TYPE_CHECKING:
    from ._table import Table


class _Writes:
    """Writes that nobody else sees yet. Each method takes another `table` of the same store."""

    def __init__(self, native: _native.Writes, home: Table) -> None:
        self._native = native
        self._home = home

    def _table(self, table: Table | None) -> _native.Table:
        if table is None:
            return self._home._native
        if table._connection is not self._home._connection:
            raise ValueError("the table belongs to another store")
        return table._native

    def get(self, key: Data, *, table: Table | None = None) -> bytes | None:
        """The key's value, with the writes made here."""
        return self.get_many([key], table=table)[0]

    def get_many(self, keys: Iterable[Data], *, table: Table | None = None) -> list[bytes | None]:
        """Each key's value or `None`, with the writes made here."""
        return self._native.get_many(self._table(table), list(each_key(keys)))

    def put(self, key: Data, value: Data, *, table: Table | None = None) -> None:
        """Sets a key's value."""
        self._native.put_many(self._table(table), [(key, value)])

    def put_many(self, items: Items, *, table: Table | None = None) -> None:
        """Sets the values of a mapping, or of pairs."""
        for part in in_parts(each_item(items)):
            self._native.put_many(self._table(table), part)

    def delete(self, key: Data, *, table: Table | None = None) -> None:
        """Removes a key, if it is there."""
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
        if kind is None:
            self._native.commit()
        else:
            self._native.discard()


class Transaction(_Writes):
    """The reads and writes of one try of `Store.transaction`."""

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
