"""Hugging Face's safetensors. It needs the extra `safetensors`."""

from contextlib import ExitStack
from typing import Any

from numpy.typing import NDArray

from .. import _dtypes
from .._extras import require
from . import Source, choose
from .tensors import Tensor, source

_DTYPES = {
    "BOOL": "bool",
    "BF16": _dtypes.BFLOAT16,
    "C64": "complex64",
    **{f"F{bits}": f"float{bits}" for bits in (16, 32, 64)},
    **{f"I{bits}": f"int{bits}" for bits in (8, 16, 32, 64)},
    **{f"U{bits}": f"uint{bits}" for bits in (8, 16, 32, 64)},
}


def read(path: str, id: str | None, column: str | None, stack: ExitStack) -> Source:
    library = require("safetensors", "safetensors")
    try:
        file = stack.enter_context(library.safe_open(path, "numpy"))
    except library.SafetensorError as error:
        raise ValueError(f"it is cut short or damaged: {error}") from None
    names = list(file.keys())

    def tensor(name: str) -> Tensor:
        def rows(start: int, stop: int) -> NDArray[Any]:
            # The library maps the file, and what it has read counts as memory until it closes.
            with library.safe_open(path, "numpy") as again:
                found: NDArray[Any] = again.get_slice(name)[start:stop]
                return found

        stored = file.get_slice(name)
        if stored.get_dtype() not in _DTYPES:
            raise ValueError(f"an array cannot hold {stored.get_dtype()}")
        return Tensor(tuple(stored.get_shape()), _dtypes.parse(_DTYPES[stored.get_dtype()]), rows)

    ids = None if id is None else tensor(choose(id, names, [], "id"))
    return source(tensor(choose(column, names, [it for it in names if it != id], "column")), ids)
