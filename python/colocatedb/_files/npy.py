"""NumPy's `.npy` and `.npz`. They are read, not mapped, since mapped pages count as memory."""

import math
import os
import zipfile
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from . import Source, choose
from .compressed import unpacked
from .tensors import Tensor, source


def read(path: str, id: str | None, column: str | None, stack: ExitStack) -> Source:
    if id is not None or column is not None:
        raise ValueError("a .npy file has no columns to name; id= takes the ids themselves")
    return source(_tensor(path, stack), None)


def read_archive(path: str, id: str | None, column: str | None, stack: ExitStack) -> Source:
    try:
        archive = stack.enter_context(zipfile.ZipFile(path))
    except zipfile.BadZipFile as error:
        raise ValueError(f"it is cut short or damaged: {error}") from None
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise ValueError("it is a zip archive with no .npy in it; save tensors as safetensors")

    def tensor(name: str) -> Tensor:
        return _tensor(unpacked(archive.open(f"{name}.npy"), stack), stack)

    ids = None if id is None else tensor(choose(id, names, [], "id"))
    return source(tensor(choose(column, names, [it for it in names if it != id], "column")), ids)


def _tensor(path: str, stack: ExitStack) -> Tensor:
    file = stack.enter_context(open(path, "rb"))
    # Version 3 differs from 2 only in the names of a record's fields.
    is_first = npy_format.read_magic(file) == (1, 0)
    header = npy_format.read_array_header_1_0 if is_first else npy_format.read_array_header_2_0
    shape, is_by_column, dtype = header(file)
    if dtype.hasobject:
        raise ValueError("it has pickled objects, which are not safe to read")
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    offset, count, width = file.tell(), shape[0] if shape else 1, math.prod(shape[1:])
    size = os.fstat(file.fileno()).st_size - offset
    if size < count * width * dtype.itemsize:
        row = 0 if is_by_column else size // (width * dtype.itemsize)
        raise ValueError(f"row {row} is cut short, of {count} rows")

    def numbers(first: int, count: int) -> NDArray[Any]:
        file.seek(offset + first * dtype.itemsize)
        return np.frombuffer(file.read(count * dtype.itemsize), dtype, count)

    def by_row(start: int, stop: int) -> NDArray[Any]:
        return numbers(start * width, (stop - start) * width).reshape(stop - start, *shape[1:])

    def by_column(start: int, stop: int) -> NDArray[Any]:
        strips = [numbers(at * count + start, stop - start) for at in range(width)]
        return np.concatenate(strips).reshape((stop - start, *shape[1:]), order="F")

    return Tensor(shape, dtype, by_column if is_by_column else by_row)
