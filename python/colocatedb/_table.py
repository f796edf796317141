"""Tables: mappings from bytes to bytes."""

import os
from collections.abc import Callable, ItemsView, Iterable, Iterator, MutableMapping, ValuesView
from datetime import timedelta
from typing import Any

from . import _native, _optimize
from ._background import in_thread
from ._batch import Batch, Transaction
from ._connection import Connection
from ._native import Scan
from ._types import ITEMS_AT_ONCE, Data, Items, T, each_key, end_of, seconds_in
from .errors import NoTableError


class Table(MutableMapping[Data, bytes]):
    """A mapping whose keys and values are `bytes` or `str`, and come back as `bytes`.

    It works from any thread. Iteration sees one moment of the table, in no particular order.
    """

    def __init__(
        self, connection: Connection, name: str | None, native: _native.Table | None = None
    ) -> None:
        """Use `Store.table`."""
        self._connection = connection
        self.name = name
        self._bound = None if native is None else (connection.handles(), native)

    @property
    def _native(self) -> _native.Table:
        """Another process finds the table again by its name."""
        handles = self._connection.handles()
        if self._bound is None or self._bound[0] is not handles:
            store = handles.store
            native = store.unnamed_table() if self.name is None else store.find_table(self.name)
            if native is None:
                raise NoTableError(f"there is no table {self.name!r}")
            self._bound = handles, native
        return self._bound[1]

    def __reduce__(self) -> tuple[type["Table"], tuple[Connection, str | None]]:
        return type(self), (self._connection, self.name)

    def get_many(self, keys: Iterable[Data]) -> list[bytes | None]:
        """Each key's value or `None`, as one query. The store learns from queries."""
        return self._native.get_many(list(each_key(keys)), None)

    async def aget_many(self, keys: Iterable[Data]) -> list[bytes | None]:
        """As `get_many`, on another thread, so that the event loop runs on. It can be cancelled."""
        listed = list(each_key(keys))
        return await in_thread(lambda check: self._native.get_many(listed, check))

    def prefetch(self, keys: Iterable[Data]) -> None:
        """Starts fetching the keys' values for a read that is to come, and returns at once."""
        self._native.prefetch(list(each_key(keys)))

    def optimize(
        self,
        queries: Iterable[Iterable[Data]] | str | os.PathLike[str],
        *,
        progress: bool | None = None,
    ) -> dict[str, Any]:
        """Lays the records out for these queries now, and returns counts of what it did.

        Reads and writes go on meanwhile. Ctrl-C keeps the moves made so far.

        Args:
            queries: The keys of each query, or the path of a file that `record_trace` wrote. Such a
                file names its tables and arrays, and all of them are laid out.
            progress: Whether to show a bar. By default a terminal or a notebook gets one.
        """
        store = self._connection.handles().store
        if isinstance(queries, str | os.PathLike):
            return _optimize.of_trace(store, self._native, queries, progress)
        listed = (list(each_key(keys)) for keys in queries)
        return _optimize.of_queries(store, self._native, listed, progress)

    def put(self, key: Data, value: Data, *, ttl: float | timedelta | None = None) -> None:
        """Sets a key's value. With `ttl` the record expires after that many seconds."""
        self._native.put(key, value, seconds_in(ttl))

    def set_ttl(self, ttl: float | timedelta | None) -> None:
        """Has later puts without a `ttl` expire after this many seconds. The setting is stored."""
        self._native.set_ttl(seconds_in(ttl))

    @property
    def ttl(self) -> float | None:
        """The seconds that `set_ttl` has stored."""
        return self._native.ttl()

    def expires_at(self, key: Data) -> float | None:
        """When a key's record expires, as `time.time` counts, or `None` if it never does."""
        found = self._native.expires_at(key)
        if found is None:
            raise KeyError(key)
        return found[0]

    def put_many(self, items: Items, *, ttl: float | timedelta | None = None) -> None:
        """Sets the values of a mapping, or of pairs: all of them or none."""
        with self.batch() as batch:
            batch.put_many(items, ttl=ttl)

    def delete_many(self, keys: Iterable[Data]) -> None:
        """Removes those of the keys that are there: all of them or none."""
        with self.batch() as batch:
            batch.delete_many(keys)

    def batch(self) -> Batch:
        """Starts writes that take effect together, for a `with` block."""
        return Batch(self._native.batch(), self)

    def transaction(self, work: Callable[[Transaction], T]) -> T:
        """Runs `work` as if nothing else ran meanwhile, commits its writes and returns its result.

        After a conflict `work` runs again, so it should have no other effects. If it raises,
        nothing is written.
        """

        def attempt(writes: _native.Writes) -> tuple[T, Transaction]:
            transaction = Transaction(writes, self)
            return work(transaction), transaction

        result, committed = self._native.transaction(attempt)
        committed._after_commit()
        return result

    def compare_and_swap(self, key: Data, expected: Data | None, new: Data | None) -> bool:
        """Sets a key to `new` if its value is `expected`, and says whether. `None` is no value."""
        return self._native.compare_and_swap(key, expected, new)

    def clear(self) -> None:
        """Removes every key, in one commit. `Store.drop_table` is quicker."""
        self.delete_many(self)

    def __getitem__(self, key: Data) -> bytes:
        value = self._native.get(key)
        if value is None:
            raise KeyError(key)
        return value

    def __setitem__(self, key: Data, value: Data) -> None:
        self._native.put(key, value, None)

    def __delitem__(self, key: Data) -> None:
        if not self._native.delete(key):
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return isinstance(key, Data) and self._native.contains(key)

    def __len__(self) -> int:
        return len(self._native)

    def __iter__(self) -> Iterator[bytes]:
        return self._drain(self._native.keys())

    def items(self) -> ItemsView[Data, bytes]:
        """The keys and values. Iterating reads them page by page, past the cache."""
        return _Items(self)

    def values(self) -> ValuesView[bytes]:
        """The values. Iterating reads them page by page, past the cache."""
        return _Values(self)

    def _drain(self, scan: Scan) -> Iterator[Any]:
        # The chunks grow, so that a caller who wants only the first few pays for few.
        most = 8
        while chunk := scan.take(most):
            yield from chunk
            most = min(2 * most, ITEMS_AT_ONCE)
            # Raises if the store has been closed meanwhile.
            self._connection.handles()

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        return f"<colocatedb.{type(self).__name__}{name} in {self._connection.place or 'memory'}>"


class OrderedTable(Table):
    """A table that iterates and scans in the order of its keys' bytes."""

    def range(
        self, start: Data | None = None, stop: Data | None = None, *, reverse: bool = False
    ) -> Iterator[tuple[bytes, bytes]]:
        """The keys and values as of now, from `start` up to but not including `stop`."""
        return self._drain(self._native.range((start, stop, reverse)))

    def prefix(self, prefix: Data, *, reverse: bool = False) -> Iterator[tuple[bytes, bytes]]:
        """The `range` of the keys that start with `prefix`."""
        return self.range(prefix, end_of(prefix), reverse=reverse)


class _Items(ItemsView[Data, bytes]):
    _mapping: Table

    def __iter__(self) -> Iterator[tuple[bytes, bytes]]:
        return self._mapping._drain(self._mapping._native.items())


class _Values(ValuesView[bytes]):
    _mapping: Table

    def __iter__(self) -> Iterator[bytes]:
        return (value for _, value in self._mapping.items())

    def __contains__(self, value: object) -> bool:
        return any(value == found for found in self)
