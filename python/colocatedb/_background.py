"""Reads on other threads: ahead of a loop, or beside an event loop."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeAlias, TypeVar

from ._types import T

Check: TypeAlias = Callable[[], None]
"""A long read calls it now and then. It raises once nobody waits for the read."""

_Request = TypeVar("_Request")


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


def ahead_of_caller(
    requests: Iterable[_Request],
    read: Callable[[_Request, Check], T],
    version: Callable[[], int],
    ahead: int,
) -> Iterator[T]:
    """The result of each request in order, with the next `ahead` under way.

    `requests` runs on the caller's thread, and any error comes in its turn. A request is read
    again if `version` has changed since it was sent.
    """
    cancel, rest = _Cancel(), iter(requests)
    under_way: deque[tuple[_Request, int, Future[T]]] = deque()
    failure: Exception | None = None
    pool = ThreadPoolExecutor(ahead, "colocate-stream")
    try:
        while True:
            while failure is None and len(under_way) <= ahead:
                try:
                    request = next(rest)
                except Exception as error:
                    failure = error
                else:
                    under_way.append((request, version(), pool.submit(read, request, cancel.check)))
            if not under_way:
                break
            request, sent_at, future = under_way.popleft()
            yield future.result() if sent_at == version() else read(request, cancel.check)
        if failure is not None and not isinstance(failure, StopIteration):
            raise failure
    finally:
        cancel.set()
        pool.shutdown(wait=False, cancel_futures=True)
