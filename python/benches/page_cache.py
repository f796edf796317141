"""Holding a mapped file to a budget of memory, without root. Linux only."""

import ctypes
import mmap
import os
from collections import OrderedDict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

PAGE = mmap.PAGESIZE
# Asking the kernel about every page of a large file takes milliseconds.
_CALLS_A_SURVEY = 16

_libc = ctypes.CDLL(None, use_errno=True)
_libc.madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
_libc.mincore.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_char_p]


def evict(folder: Path) -> None:
    """Drops the folder's files from the system's cache."""
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def pages_of(starts: Iterable[int], size: int) -> list[int]:
    """The pages that hold `size` bytes from each of the offsets."""
    return [page for at in starts for page in range(at // PAGE, (at + size - 1) // PAGE + 1)]


class PageBudget:
    """Evicts the least recently used pages of a mapped file, between queries and off the clock.

    That favours the file: a real kernel evicts on the clock, and a query may overdraw the budget.
    """

    def __init__(self, path: Path, budget: int) -> None:
        maps = Path("/proc/self/maps").read_text().splitlines()
        mapping = next(line for line in maps if line.endswith(str(path.resolve())))
        self.address = int(mapping.split("-")[0], 16)
        self._file = path.open("rb")
        self._size = path.stat().st_size
        self._most = budget // PAGE
        self._pages: OrderedDict[int, None] = OrderedDict()
        self._is_listed = np.zeros(-(-self._size // PAGE), bool)
        self._calls = 0

    def used(self, pages: Iterable[int]) -> None:
        for page in pages:
            self._pages[page], self._is_listed[page] = None, True
            self._pages.move_to_end(page)
        while len(self._pages) > self._most:
            offset = self._pages.popitem(last=False)[0] * PAGE
            self._is_listed[offset // PAGE] = False
            _libc.madvise(self.address + offset, PAGE, mmap.MADV_DONTNEED)
            os.posix_fadvise(self._file.fileno(), offset, PAGE, os.POSIX_FADV_DONTNEED)

    def adopt_others(self) -> None:
        """Now and then, counts as just used the pages that have come in beside those named."""
        self._calls += 1
        if self._calls % _CALLS_A_SURVEY == 0:
            self.used(np.flatnonzero(self._resident() & ~self._is_listed).tolist())

    def resident_bytes(self) -> int:
        """What the kernel says is cached."""
        return PAGE * int(self._resident().sum())

    def _resident(self) -> NDArray[np.bool_]:
        flags = ctypes.create_string_buffer(len(self._is_listed))
        if _libc.mincore(self.address, self._size, flags):
            raise OSError(ctypes.get_errno(), "mincore")
        return np.frombuffer(flags, np.uint8) & 1 == 1
