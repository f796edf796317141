"""Opening a store, and what concerns the whole of it."""

import json
import os
from collections.abc import Iterable, Mapping
from typing import Any

from . import _import
from ._array import Array
from ._connection import Connection
from ._files import Path
from ._ids import Ids, KeyType
from ._layout import Layout
from ._row_table import stored_layout
from ._table import OrderedTable, Table


def open(
    path: str | os.PathLike[str] | None = None,
    *,
    read_only: bool = False,
    shared: bool = False,
    lock_timeout: float | None = None,
    create: bool = True,
    memory_budget: int | str | None = None,
    placement: str = "adaptive",
    copy_share: float | None = None,
    compress: bool = False,
    sync_writes: bool = False,
    flush_every: float | None = None,
    direct_io: bool = False,
    io_uring: bool = True,
    share_samples: bool = True,
    follow_every: float | None = None,
    max_lag: float | None = None,
    cache_bytes: int | str | None = None,
    page_bytes: int | str | None = None,
    lockstep: bool = False,
    seed: int | None = None,
    s3: Mapping[str, str] | None = None,
    record_trace: str | os.PathLike[str] | None = None,
) -> "Store":
    """Opens the store in a folder or at `s3://bucket/prefix`. With no path, makes one in memory.

    Args:
        read_only: Opens beside a writer in any process, and follows its synced writes.
        shared: Lets every process that opens it so read and write, on Linux. So can those that
            it is forked or pickled to.
        lock_timeout: The seconds to wait for another writer to leave; by default none.
        create: Whether a missing store is created.
        memory_budget: All of the store's memory in this process, in bytes or like `"256MiB"`.
        placement: `"adaptive"`, `"tunable-lsh"`, or `"static"` to move nothing.
        copy_share: The disk for second copies of records, as a share of the live data; 0.5.
        compress: Compresses what is written, with dictionaries that the store trains itself.
        sync_writes: Has every write wait until it is durable.
        flush_every: The seconds within which other writes become durable; 1 in a folder.
        direct_io: Reads past the system's cache, so that the store's own is the only one.
        io_uring: Whether to use io_uring where Linux allows it, rather than threads.
        share_samples: Whether the writer learns from the queries of read-only processes.
        follow_every: The seconds between a reader's looks for new writes.
        max_lag: The seconds after which a reader that cannot follow fails its reads.
        cache_bytes: Fixes the cache's part of the memory.
        page_bytes: The page size of a new store.
        lockstep: For repeatable experiments: records move only inside `settle`.
        seed: Fixes the tuning's random choices and a new store's hash key.
        s3: Stands in for `AWS_` environment variables.
        record_trace: A file to add each query's keys to, for `optimize` and `colocate replay`.
    """
    place = None if path is None else os.fsdecode(path)
    if place is None and read_only:
        raise ValueError("read_only needs a path")
    if place and "://" not in place:
        # A worker must find the same folder from any working directory.
        place = os.path.realpath(place)
        if follow_every is None:
            follow_every = _FOLLOW_A_FOLDER_EVERY
    options = {
        "read_only": read_only,
        "shared": shared,
        "lock_timeout": lock_timeout,
        "create": create,
        "memory_budget": memory_budget,
        "placement": placement,
        "copy_share": copy_share,
        "compress": compress,
        "sync_writes": sync_writes,
        "flush_every": flush_every,
        "direct_io": direct_io,
        "io_uring": io_uring,
        "share_samples": share_samples,
        "follow_every": follow_every,
        "max_lag": max_lag,
        "cache_bytes": cache_bytes,
        "page_bytes": page_bytes,
        "lockstep": lockstep,
        "seed": seed,
        "s3": None if s3 is None else dict(s3),
        "record_trace": None if record_trace is None else os.path.abspath(record_trace),
    }
    connection = Connection(place, options)
    connection.handles()
    return Store(connection, None)


# Samples travel once in five polls, and a data loader's workers may live for only seconds.
_FOLLOW_A_FOLDER_EVERY = 0.1


class Store(Table):
    """An open store, which is also the mapping of its unnamed table. Get one from `open`.

    Passed to another process, by `fork` or by pickling, it reopens there read-only. It closes when
    it and its tables and arrays are no longer in use, and at the end of the process.
    """

    def table(self, name: str) -> Table:
        """Opens or creates a table: a mapping with keys of its own."""
        return Table(self._connection, name, self._connection.handles().store.table(name, False))

    def ordered_table(self, name: str) -> OrderedTable:
        """As `table`, with its keys in order. A table that is not yet ordered becomes so."""
        native = self._connection.handles().store.table(name, True)
        return OrderedTable(self._connection, name, native)

    def tables(self) -> list[str]:
        """The names of the tables and arrays, in order."""
        return self._connection.handles().store.tables()

    def drop_table(self, name: str) -> bool:
        """Removes a table or an array, durably, and says whether there was one."""
        return self._connection.handles().store.drop_table(name)

    def array(
        self, name: str, dtype: Any = None, width: int | None = None, keys: KeyType | None = None
    ) -> Array:
        """Opens or creates an array. What it was made with is stored, and must match if given.

        Args:
            dtype: A NumPy or PyTorch dtype. `"bfloat16"` needs the extra of that name.
            width: The numbers in a row.
            keys: The type of the ids: `int`, which is the default for a new array, or `str`.
        """
        table = self._find_table(name)
        layout = None if table is None else stored_layout(table)
        if table is None or layout is None:
            if dtype is None or width is None:
                raise KeyError(f"there is no array {name!r}; give a dtype and a width to make it")
            # A call that is refused leaves no table behind.
            layout = Layout.new(dtype, width, keys or int)
            with self._connection.turn(name), self.batch() as batch:
                table = self.table(name)
                layout = stored_layout(table) or layout
                batch._note(Array(table, layout), 0)
        layout.expect(name, dtype, width, keys)
        return Array(table, layout)

    def import_array(
        self,
        name: str,
        path: Path | Iterable[Path],
        *,
        id: str | Ids | None = None,
        column: str | None = None,
        dtype: Any = None,
        progress: bool | None = None,
    ) -> Array:
        """Reads rows from files into an array, which it creates if need be, and returns the array.

        It takes `.npy` and `.npz`, and with the extras of those names Parquet and safetensors. The
        files may be larger than memory. All of the rows are written and synced, or none is. A row
        replaces any that has its id.

        Args:
            path: A file, several files, or a folder of them.
            id: The column or tensor that has the ids, or the ids themselves. By default the rows
                are numbered from 0.
            column: The column or tensor that has the rows, if more than one could.
            dtype: Converts the rows as `Array.cast` does. By default no number may change.
            progress: Whether to show a bar. By default a terminal or a notebook gets one.
        """
        return _import.import_array(self, name, path, id, column, dtype, progress)

    def _find_table(self, name: str) -> Table | None:
        native = self._connection.handles().store.find_table(name)
        return None if native is None else Table(self._connection, name, native)

    def sync(self) -> None:
        """Returns once every write so far would survive a crash."""
        self._connection.handles().store.sync()

    def settle(self) -> None:
        """Waits until the store has learnt from every finished query. A reader catches up."""
        self._connection.handles().store.settle()

    def compact(self) -> None:
        """Reclaims all dead space now. The store reclaims most of it by itself."""
        self._connection.handles().store.compact()

    def backup(self, to: str | os.PathLike[str]) -> None:
        """Copies every write so far, with the learnt layout, into a new store."""
        self._connection.handles().store.backup(os.fsdecode(to))

    def stats(self) -> dict[str, Any]:
        """The store's size and health, and its counters since this process opened it."""
        stats: dict[str, Any] = json.loads(self._connection.handles().store.stats())
        return stats

    def metrics(self) -> str:
        """The `stats` in Prometheus's text format, to serve as `text/plain; version=0.0.4`."""
        return self._connection.handles().store.metrics()

    def pause_tuning(self) -> None:
        """Stops sampling queries and moving records."""
        self._connection.handles().store.pause_tuning()

    def resume_tuning(self) -> None:
        """Undoes `pause_tuning`."""
        self._connection.handles().store.resume_tuning()

    def clear_cache(self) -> None:
        """Empties the store's cache and, on Linux, the system's cache of its files."""
        self._connection.handles().store.clear_cache()

    def close(self) -> None:
        """Makes everything durable and lets another writer in. A second call does nothing."""
        self._connection.close()

    @property
    def closed(self) -> bool:
        """Whether `close` has been called."""
        return self._connection.is_closed

    @property
    def read_only(self) -> bool:
        """Whether it was opened read-only, or has been passed here and is not shared."""
        return bool(self._connection.options["read_only"])

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
