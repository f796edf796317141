"""From the ids that a caller gives to the keys of their rows, and back."""

import operator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._foreign import RowError, from_arrow, from_tensor, is_arrow, is_tensor
from ._types import Keys

Ids: TypeAlias = Any
"""One id, a slice or a range, or a list, NumPy array, PyTorch tensor or column of ids."""

KeyType: TypeAlias = type[int] | type[str]

# One more than the highest id that a row can have.
ID_LIMIT = 2**64
# The key of an integer id. That of a string is its UTF-8.
KEY = np.dtype(">u8")
# Stands for the key of an integer that no row can have as its id.
_NO_KEY = b""
# The store's limit for a key.
_MAX_KEY_BYTES = 4096


class Selection(NamedTuple):
    """The ids of one call, in one axis, and the shape that they came in."""

    # Integers or strings. Integers that no dtype holds together are objects.
    ids: NDArray[Any]
    shape: tuple[int, ...]
    key_type: KeyType

    def keys(self, part: slice = slice(None)) -> Keys:
        ids = self.ids[part]
        if self.key_type is str:
            names: Keys = ids.tolist()
            return names
        if ids.dtype.kind != "O":
            packed = ids.astype(KEY).tobytes()
            # The first byte of a negative id has its top bit set.
            if ids.dtype.kind == "u" or packed[:: KEY.itemsize].isascii():
                return packed
        return [key_of(id) if 0 <= id < ID_LIMIT else _NO_KEY for id in ids.tolist()]

    def id_at(self, position: int) -> int | str:
        id: int | str = self.ids[position : position + 1].tolist()[0]
        return id

    def check_writable(self) -> None:
        if self.key_type is str:
            for position, name in enumerate(self.ids.tolist()):
                _check_name(position, name)
        elif self.ids.size and not 0 <= int(self.ids.min()) <= int(self.ids.max()) < ID_LIMIT:
            at = next(at for at, id in enumerate(self.ids.tolist()) if not 0 <= id < ID_LIMIT)
            raise RowError(at, f"has the id {self.id_at(at)}, but ids are from 0 to {ID_LIMIT - 1}")


def _check_name(position: int, name: str) -> None:
    try:
        size = len(name.encode())
    except UnicodeEncodeError:
        raise RowError(position, f"has the id {name!r}, which is not valid Unicode") from None
    if size > _MAX_KEY_BYTES:
        raise RowError(position, f"has an id of {size} bytes, and the most is {_MAX_KEY_BYTES}")


def key_of(id: int) -> bytes:
    return id.to_bytes(KEY.itemsize, "big")


def select(ids: Ids, key_type: KeyType) -> Selection:
    """For anything but a slice, whose meaning depends on the array."""
    if type(ids) is not np.ndarray:
        ids = _as_array(ids, key_type)
    if key_type is str:
        ids = _strings(ids)
    elif ids.dtype.kind not in "iu":
        ids = _integers(ids)
    return Selection(ids.reshape(-1), ids.shape, key_type)


def of_range(ids: range) -> NDArray[Any]:
    if not ids:
        return np.empty(0, np.int64)
    least, most = sorted([ids[0], ids[-1]])
    if least < 0 or most >= ID_LIMIT:
        return np.array(list(ids), object)
    # Unsigned numbers wrap, so a negative step counts down.
    found = np.arange(len(ids), dtype=np.uint64) * np.uint64(ids.step % ID_LIMIT)
    return narrowed(found + np.uint64(ids.start), most)


def of_keys(keys: list[bytes], key_type: KeyType) -> NDArray[Any]:
    """Integers come as `uint64`."""
    if key_type is str:
        return np.array([key.decode() for key in keys], object)
    return np.frombuffer(b"".join(keys), KEY).astype(np.uint64)


def narrowed(ids: NDArray[np.uint64], highest: int) -> NDArray[Any]:
    """As `int64`, which NumPy and PyTorch index with, if that holds the highest."""
    return ids.view(np.int64) if highest < ID_LIMIT // 2 else ids


def _as_array(ids: Ids, key_type: KeyType) -> NDArray[Any]:
    if isinstance(ids, range):
        return of_range(ids)
    if is_tensor(ids):
        return from_tensor(ids)
    if is_arrow(ids):
        return from_arrow(ids)
    if key_type is str:
        # NumPy's own strings would lose a NUL at the end, and take numbers for text.
        return np.array(ids, object)
    found = np.asarray(ids)
    # NumPy takes a list's integers for floats once one is past 63 bits.
    return np.array(ids, object) if found.dtype.kind == "f" else found


def _integers(ids: NDArray[Any]) -> NDArray[Any]:
    if ids.size and ids.dtype != object:
        raise TypeError(f"the ids of this array are integers, not {_describe(ids)}")
    numbers = []
    for id in ids.flat:
        if isinstance(id, bool) or not hasattr(id, "__index__"):
            raise TypeError(f"the ids of this array are integers, not {type(id).__name__}")
        numbers.append(operator.index(id))
    fit = all(0 <= number < ID_LIMIT for number in numbers)
    return np.array(numbers, np.uint64 if fit else object).reshape(ids.shape)


def _strings(ids: NDArray[Any]) -> NDArray[Any]:
    objects = ids.astype(object, copy=False)
    for kind in set(map(type, objects.flat)):
        if not issubclass(kind, str):
            raise TypeError(f"the ids of this array are strings, not {kind.__name__}")
    return objects


def _describe(ids: NDArray[Any]) -> str:
    return "strings, for which it needs keys=str" if ids.dtype.kind in "UT" else str(ids.dtype)
