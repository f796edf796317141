"""Laying a store out ahead of its reads, from queries or from a trace that a store has recorded."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from . import _native
from ._progress import progress_bar
from ._types import Data, Keys

Query: TypeAlias = list[tuple[int, Keys]]
"""Keys by the place of their table in a list."""

# A recorded key that is not text is this and its bytes. One of a named table adds `@` and the name.
_HEX = "hex:"
_PERCENT = 100


def of_queries(
    store: _native.Store, table: _native.Table, queries: Iterable[Keys], progress: bool | None
) -> dict[str, Any]:
    return _run(store, [table], ([(0, keys)] for keys in queries), progress)


def of_trace(
    store: _native.Store, table: _native.Table, path: str | os.PathLike[str], progress: bool | None
) -> dict[str, Any]:
    """A key that names no table is of `table`."""
    named = {name: it for name in store.tables() if (it := store.find_table(name)) is not None}
    places = {name: place for place, name in enumerate(named, 1)}
    with open(path, "rb") as lines:
        queries = _recorded_queries(os.fsdecode(path), lines, places)
        return _run(store, [table, *named.values()], queries, progress)


def _run(
    store: _native.Store, tables: list[_native.Table], queries: Iterator[Query], show: bool | None
) -> dict[str, Any]:
    with progress_bar(show, "optimizing", _PERCENT, "%") as advance:
        shown = 0

        def note(share_placed: float | None) -> None:
            nonlocal shown
            step = max(0, int(_PERCENT * (share_placed or 0)) - shown)
            shown += step
            advance(step)

        report: dict[str, Any] = json.loads(store.optimize(tables, queries, note))
        note(1)
    if report["keys"] and report["absent_keys"] == report["keys"]:
        raise ValueError(f"the store has none of the {report['keys']:,} keys that were given")
    del report["placed"]
    return report


def _recorded_queries(
    path: str, lines: Iterable[bytes], places: Mapping[str, int]
) -> Iterator[Query]:
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            keys = json.loads(line)
        except ValueError:
            keys = None
        if not isinstance(keys, list) or not all(isinstance(key, str) for key in keys):
            raise ValueError(
                f"{path}, line {number}: expected a JSON list of strings, as record_trace writes;"
                " the command `colocate optimize` reads other traces"
            )
        query: dict[int, list[Data]] = {}
        for place, key in (_recorded_key(text, places) for text in keys):
            query.setdefault(place, []).append(key)
        yield list(query.items())


def _recorded_key(text: str, places: Mapping[str, int]) -> tuple[int, Data]:
    if text.startswith(_HEX):
        digits, is_named, name = text.removeprefix(_HEX).partition("@")
        try:
            return places[name] if is_named else 0, bytes.fromhex(digits)
        except (KeyError, ValueError):
            pass
    return 0, text
