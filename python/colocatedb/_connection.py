"""One open store, and what becomes of it at a fork, in a pickle and at exit."""

import contextlib
import os
import sys
import threading
import weakref
from collections.abc import Callable, Mapping
from multiprocessing.util import Finalize
from typing import Any

from . import _native
from .errors import ClosedError, Error

# Below zero, a finalizer runs after the process has waited for its children.
_EXIT_PRIORITY = -1

_DEFAULT_CACHE_BYTES = 256 << 20
# Nothing tells a process how many others there are. A small share costs it little while the
# system's cache, which all of them have in common, holds the rest.
_WORKERS_ON_THE_SYSTEMS_CACHE = 8

_connections: "weakref.WeakSet[Connection]" = weakref.WeakSet()


class Handles:
    """The native objects of one store in one process."""

    def __init__(self, store: _native.Store) -> None:
        self.store = store
        # RDF writers take turns only if they share one of these.
        self.database: _native.Database | None = None


class Turn:
    """The right to commit to one array, for a `with` block. One thread may take it again.

    `among_processes` waits for the other processes that share the store, if there can be any.
    """

    def __init__(self, among_processes: Callable[[], _native.Turn | None]) -> None:
        self._lock = threading.RLock()
        self._among_processes = among_processes
        # For each `with` block that is open. Only the outermost has a native turn.
        self._taken: list[_native.Turn | None] = []

    def __enter__(self) -> "Turn":
        self._lock.acquire()
        try:
            self._taken.append(None if self._taken else self._among_processes())
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            if (taken := self._taken.pop()) is not None:
                taken.release()
        finally:
            self._lock.release()


class Connection:
    """What a store and all of its tables share. It opens on first use in each process."""

    def __init__(
        self, place: str | None, options: Mapping[str, Any], is_inherited: bool = False
    ) -> None:
        self.place = place
        self.options = dict(options)
        self.is_closed = False
        self._handles: Handles | None = None
        self._finalizer: Finalize | None = None
        self._is_inherited = is_inherited
        self._lock = threading.RLock()
        self._turns: dict[str | None, Turn] = {}
        _connections.add(self)

    @property
    def _is_shared(self) -> bool:
        """Whether it writes together with other processes. Release 0.2 pickled no such option."""
        return bool(self.options.get("shared")) and not self.options["read_only"]

    def turn(self, array: str | None) -> Turn:
        if turn := self._turns.get(array):
            return turn
        # A cycle would keep the store open after its last user has gone.
        connection = weakref.proxy(self)

        def among_processes() -> _native.Turn | None:
            if not connection._is_shared:
                return None
            return _native.Turn(connection.handles().store, f"array {array}")

        return self._turns.setdefault(array, Turn(among_processes))

    def handles(self) -> Handles:
        return self._handles or self._open()

    def database(self) -> _native.Database:
        handles = self.handles()
        with self._lock:
            if handles.database is None:
                handles.database = _native.Database(handles.store)
            return handles.database

    def _open(self) -> Handles:
        with self._lock:
            if self.is_closed:
                raise ClosedError("the store is closed")
            if self._is_inherited and self.place is None:
                raise Error("a store in memory stays in the process that made it; give it a path")
            if self._handles is None:
                store = _native.Store(self.place, self._options_here())
                # Unlike `atexit`, this also runs at the end of a `multiprocessing` worker.
                self._finalizer = Finalize(self, store.close, exitpriority=_EXIT_PRIORITY)
                self._handles = Handles(store)
            return self._handles

    def _options_here(self) -> dict[str, Any]:
        """Workers and sharing processes that were given no budget divide the default one."""
        is_sized = any(self.options.get(name) for name in ("memory_budget", "cache_bytes"))
        if is_sized or not (self._is_inherited or self._is_shared):
            return self.options
        loader = sys.modules.get("torch.utils.data")
        worker = loader and loader.get_worker_info()
        if worker:
            workers = worker.num_workers
        elif self.options.get("direct_io") or "://" in (self.place or ""):
            workers = os.cpu_count() or 1
        else:
            workers = _WORKERS_ON_THE_SYSTEMS_CACHE
        return {**self.options, "cache_bytes": _DEFAULT_CACHE_BYTES // workers}

    def close(self) -> None:
        with self._lock:
            finalizer, self._finalizer = self._finalizer, None
            self.is_closed, self._handles = True, None
            if finalizer is not None:
                finalizer()

    def publish(self) -> None:
        """Makes every write so far visible to other processes."""
        handles = self._handles
        if self._is_shared:
            return
        if handles is not None and self.place is not None and not self.options["read_only"]:
            # A store that has just been closed has synced.
            with contextlib.suppress(ClosedError):
                handles.store.sync()

    def disown(self) -> None:
        """In a forked child, leaves the native objects to the parent."""
        if self._finalizer is not None:
            self._finalizer.cancel()
        self._handles, self._finalizer, self._is_inherited = None, None, True
        self._lock, self._turns = threading.RLock(), {}
        self.options["read_only"] = not self._is_shared

    def __deepcopy__(self, memo: object) -> "Connection":
        """A copy of a store, or of a model that holds one, is another handle on the same data."""
        return self

    def __reduce__(self) -> tuple[type["Connection"], tuple[str, dict[str, Any], bool]]:
        if self.place is None:
            raise TypeError("cannot pickle a store in memory; give it a path")
        if self.is_closed:
            raise ClosedError("cannot pickle a store that is closed")
        self.publish()
        return Connection, (self.place, {**self.options, "read_only": not self._is_shared}, True)


def _before_fork() -> None:
    # The callbacks all run even if one fails, and Python prints the failure.
    with contextlib.ExitStack() as stack:
        for connection in list(_connections):
            stack.callback(connection.publish)


def _after_fork_in_child() -> None:
    for connection in list(_connections):
        connection.disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork_in_child)
