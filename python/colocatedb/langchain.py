"""LangChain's `ByteStore`, as for `CacheBackedEmbeddings`. It needs the extra `langchain`."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from ._table import Table
from ._types import seconds_in

try:
    from langchain_core.stores import BaseStore
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{error}: install colocate-db[langchain]") from error

__all__ = ["ByteStore"]


class ByteStore(BaseStore[str, bytes]):
    """A store or one of its tables. Each `mget` is one query, from which the store learns.

    With `ttl`, a value expires that many seconds after it was set.
    """

    def __init__(self, table: Table, ttl: float | timedelta | None = None) -> None:
        self.table = table
        self.ttl = seconds_in(ttl)
        if self.ttl is not None and not self.ttl > 0:
            raise ValueError(f"ttl must be more than zero seconds, not {self.ttl}")

    def mget(self, keys: Sequence[str]) -> list[bytes | None]:
        """Each key's value, or `None`."""
        return self.table.get_many(keys)

    async def amget(self, keys: Sequence[str]) -> list[bytes | None]:
        """As `mget`. Cancelling it stops the read."""
        return await self.table.aget_many(keys)

    def mset(self, key_value_pairs: Sequence[tuple[str, bytes]]) -> None:
        """Sets all of the values or none."""
        self.table.put_many(key_value_pairs, ttl=self.ttl)

    def mdelete(self, keys: Sequence[str]) -> None:
        """Removes those of the keys that are there."""
        self.table.delete_many(keys)

    def yield_keys(self, *, prefix: str | None = None) -> Iterator[str]:
        """The keys that start with `prefix`. One that is not UTF-8 is somebody else's."""
        start = (prefix or "").encode()
        for key in self.table:
            if key.startswith(start):
                try:
                    text = key.decode()
                except UnicodeDecodeError:
                    continue
                yield text
