"""Single quads that wait to be written together, since each commit waits for the disk."""

import contextlib
import os
import threading
import weakref
from multiprocessing.util import Finalize
from typing import Any

from . import _native
from ._connection import Connection
from .errors import ClosedError, ReadOnlyError

# Some 30 MB of quads. Larger commits are hardly quicker.
_MOST_EDITS = 100_000
# As long as a store's own writes wait to be synced.
_MOST_SECONDS = 1.0

_all: "weakref.WeakSet[Pending]" = weakref.WeakSet()


class Pending:
    """They are written by `flush`, after a second, before a fork, and when `owner` goes."""

    def __init__(self, owner: object, connection: Connection) -> None:
        self._connection = connection
        self.start_afresh()
        _all.add(self)
        # It runs before the finalizer that closes the store, whose priority is lower.
        Finalize(owner, self.flush, exitpriority=0)

    def start_afresh(self) -> None:
        self._edits = _native.Edits()
        self._lock = threading.RLock()
        self._timer: threading.Timer | None = None

    def push(self, is_insertion: bool, *quad: Any) -> None:
        with self._lock:
            if self._connection.is_closed:
                raise ClosedError("the store is closed")
            if self._connection.options["read_only"]:
                raise ReadOnlyError("the store is read-only")
            self._edits.push(is_insertion, *quad)
            if len(self._edits) >= _MOST_EDITS:
                self.flush()
            elif self._timer is None and self._connection.place is not None:
                self._timer = threading.Timer(_MOST_SECONDS, self._flush_in_time)
                self._timer.daemon = True
                self._timer.start()

    def flush(self) -> None:
        with self._lock:
            if self._edits:
                self._connection.database().apply(self._edits)

    def _flush_in_time(self) -> None:
        # After a failure the edits remain, so the caller's next flush raises it.
        with self._lock, contextlib.suppress(Exception):
            self._timer = None
            self.flush()


def _before_fork() -> None:
    for pending in list(_all):
        pending.flush()


def _after_fork_in_child() -> None:
    for pending in list(_all):
        pending.start_afresh()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork_in_child)
