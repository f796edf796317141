"""Finding the files of an import, and telling their formats by how they start."""

import os
import re
from collections.abc import Iterable
from contextlib import ExitStack

from . import Path, Source, npy, parquet, safetensors
from .compressed import plain

# What a folder's files are called. The rest are passed over, such as a README or `_SUCCESS`.
_DATA_FILE = re.compile(r"[^._].*\.(np[yz]|parquet|pq|safetensors)(\.(gz|bz2|xz|zst))?", re.I)


def files(path: Path | Iterable[Path]) -> list[str]:
    """A folder's files come in the order of their names, with `2` before `10`."""
    if not isinstance(path, str | bytes | os.PathLike):
        return [file for each in path for file in files(each)]
    place = os.fsdecode(path)
    if not os.path.isdir(place):
        return [place]
    found = []
    for name in sorted(os.listdir(place), key=_with_numbers_padded):
        inner = os.path.join(place, name)
        if _DATA_FILE.fullmatch(name) or os.path.isdir(inner) and name[0] not in "._":
            found += files(inner)
    return found


def _with_numbers_padded(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def read(path: str, id: str | None, column: str | None, stack: ExitStack) -> Source:
    path = plain(path, stack)
    with open(path, "rb") as file:
        start = file.read(9)
    if start.startswith(b"\x93NUMPY"):
        return npy.read(path, id, column, stack)
    if start.startswith(b"PAR1"):
        return parquet.read(path, id, column, stack)
    # The length of a header comes first, and then the header, which is JSON.
    if start.endswith(b"\x00\x00{"):
        return safetensors.read(path, id, column, stack)
    if start.startswith(b"PK"):
        return npy.read_archive(path, id, column, stack)
    raise ValueError("it is not a .npy, .npz, Parquet or safetensors file")
