"""The types of arguments, and their conversion."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from itertools import islice
from typing import TypeAlias, TypeVar, cast

Data: TypeAlias = bytes | bytearray | memoryview | str
"""A key or a value. A `str` stands for its UTF-8."""

Items: TypeAlias = (
    Mapping[str, Data] | Mapping[bytes, Data] | Mapping[Data, Data] | Iterable[tuple[Data, Data]]
)

Keys: TypeAlias = bytes | list[Data]
"""Many keys: those of integer ids end to end, or a list of any."""

Span: TypeAlias = tuple[Data | None, Data | None, bool]
"""The keys from a start up to a stop, and whether to go backwards."""

# Long inputs go to the store in parts, between which Ctrl-C is noticed and memory is given back.
ITEMS_AT_ONCE = 1024

T = TypeVar("T")


def each_key(keys: Iterable[Data]) -> Iterable[Data]:
    """Refuses a lone key, which would be taken for its letters."""
    if isinstance(keys, str | bytes):
        raise TypeError(f"expected an iterable of keys, not one {type(keys).__name__}")
    return keys


def end_of(prefix: Data) -> bytes | None:
    """The least key after all those that start with `prefix`, if there is one."""
    stem = (prefix.encode() if isinstance(prefix, str) else bytes(memoryview(prefix))).rstrip(
        b"\xff"
    )
    return stem[:-1] + bytes([stem[-1] + 1]) if stem else None


def each_item(items: Items) -> Iterator[tuple[Data, Data]]:
    pairs = items.items() if isinstance(items, Mapping) else items
    return ((key, value) for key, value in cast(Iterable[tuple[Data, Data]], pairs))


def in_parts(things: Iterable[T]) -> Iterator[list[T]]:
    rest = iter(things)
    while part := list(islice(rest, ITEMS_AT_ONCE)):
        yield part


def seconds_in(ttl: float | timedelta | None) -> float | None:
    """A time to live, as the native half takes it."""
    return ttl.total_seconds() if isinstance(ttl, timedelta) else ttl
