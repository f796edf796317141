"""Reads that the caller does not wait for: ahead of a loop, or beside an event loop."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import TypeAlias

from ._types import T

Check: TypeAlias = Callable[[], None]
"""A long read calls it now and then. It raises once nobody waits for the read."""


class _Cancel(threading.Event):
    def check(self) -> None:
        if self.is_set():
            raise CancelledError


async def in_thread(read: Callable[[Check], T]) -> T:
    """Runs `read` in the event loop's executor. Cancelling returns at once, and stops it soon."""
    # Imported here since it is slow to import, and already loaded in whoever awaits.
    import asyncio

    cancel = _Cancel()
    try:
        return await asyncio.to_thread(read, cancel.check)
    finally:
        cancel.set()


def ahead_of_caller(requests: Iterable[T], start: Callable[[T], None], ahead: int) -> Iterator[T]:
    """Each request in order, once `start` has been called for it and for the next `ahead`.

    An error in making or starting a request comes in that request's turn.
    """
    started: deque[T] = deque()
    try:
        for request in requests:
            start(request)
            started.append(request)
            if len(started) > ahead:
                yield started.popleft()
    except Exception:
        yield from started
        raise
    yield from started
