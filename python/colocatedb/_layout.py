"""The record in which an array's table says what its rows are."""

import json
from typing import Any, NamedTuple

import numpy as np

from . import _dtypes
from ._dtypes import DType
from ._ids import KeyType

# No id has such a key: an integer's has 8 bytes, and a string's is UTF-8.
KEYS: dict[KeyType, bytes] = {int: b"layout", str: b"\xfflayout"}
# The store's limit for a value.
_MAX_ROW_BYTES = 64 << 20


class Layout(NamedTuple):
    dtype: DType
    width: int
    key_type: KeyType
    # No row has this id or a higher one. Release 0.2 did not keep it, and strings have none.
    id_bound: int | None

    @classmethod
    def new(cls, dtype: Any, width: int, key_type: KeyType) -> "Layout":
        """For an array with no rows. Refuses what an array cannot hold."""
        kind = _dtypes.parse(dtype)
        if not _dtypes.is_number(kind):
            raise ValueError(f"an array holds numbers or booleans, not {kind}")
        if not isinstance(width, int | np.integer):
            raise TypeError(f"width is an integer, not {type(width).__name__}")
        if not 0 < int(width) * kind.itemsize <= _MAX_ROW_BYTES:
            raise ValueError(
                f"a row has at least one number and at most 64 MiB, not {width} {kind}"
            )
        if key_type not in (int, str):
            raise ValueError(f"keys is int or str, not {key_type!r}")
        return cls(kind, int(width), key_type, 0 if key_type is int else None)

    @classmethod
    def decode(cls, stored: bytes, key_type: KeyType) -> "Layout":
        fields = json.loads(stored)
        dtype = _dtypes.parse(fields["dtype"])
        return cls(dtype, fields["width"], key_type, fields.get("id_bound"))

    def encode(self) -> bytes:
        name = self.dtype.name if _dtypes.is_bfloat16(self.dtype) else self.dtype.str
        bound = {} if self.id_bound is None else {"id_bound": self.id_bound}
        return json.dumps({"dtype": name, "width": self.width, **bound}).encode()

    def expect(self, name: str | None, dtype: Any, width: int | None, keys: KeyType | None) -> None:
        """Raises unless it agrees with those that are not `None`."""
        dtype = self.dtype if dtype is None else _dtypes.parse(dtype)
        width = self.width if width is None else width
        if (dtype, width) != (self.dtype, self.width):
            raise ValueError(
                f"the array {name!r} has rows of {self.width} {self.dtype}, not {width} {dtype}"
            )
        if keys not in (None, self.key_type):
            wanted = getattr(keys, "__name__", keys)
            raise ValueError(f"the array {name!r} has keys={self.key_type.__name__}, not {wanted}")
