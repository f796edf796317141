"""Files that were compressed as a whole. They are unpacked, since they are read out of order."""

import importlib
import os
import tempfile
from contextlib import ExitStack
from typing import IO

from .._extras import require

_MODULES = {b"\x1f\x8b\x08": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
_ZSTD = b"\x28\xb5\x2f\xfd"
_COPY_BYTES = 1 << 20


def plain(path: str, stack: ExitStack) -> str:
    """The path itself, or that of a temporary file which has its contents unpacked."""
    with open(path, "rb") as file:
        start = file.read(8)
    for magic, module in _MODULES.items():
        if start.startswith(magic):
            return unpacked(importlib.import_module(module).open(path), stack)
    if start.startswith(_ZSTD):
        return unpacked(require("pyarrow", "parquet").input_stream(path, "zstd"), stack)
    return path


def unpacked(packed: IO[bytes], stack: ExitStack) -> str:
    """Copies a stream to a file that lasts as long as `stack`."""
    path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "unpacked")
    with packed, open(path, "wb") as file:
        while True:
            try:
                chunk = packed.read(_COPY_BYTES)
            except Exception as error:
                # Each decompressor has exceptions of its own.
                raise ValueError(f"it is cut short or damaged: {error}") from error
            if not chunk:
                return path
            file.write(chunk)
