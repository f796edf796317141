"""An RDF database with SPARQL 1.1, in a store's unnamed table."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from . import _native
from ._results import Results, ResultStream, columns, shaped, warn
from ._store import Store, open
from ._terms import MAKERS, BlankNode, Literal, NamedNode, Term, Triple, for_native

__all__ = [
    "BlankNode",
    "Changes",
    "Database",
    "Literal",
    "NamedNode",
    "ResultStream",
    "Results",
    "Term",
    "Triple",
]


def _values(bindings: Mapping[str, Term] | None) -> dict[str, Any]:
    return {name: for_native(term) for name, term in (bindings or {}).items()}


class Changes(NamedTuple):
    """How many quads an update added and removed."""

    inserted: int
    deleted: int


class Database:
    """The RDF dataset in a store, or with no store, a new one in memory.

    Each change is atomic, and durable when its call returns. `len` counts the quads.
    """

    def __init__(self, store: Store | None = None) -> None:
        self.store = open() if store is None else store
        self.store._connection.database()

    def query(
        self,
        query: str,
        *,
        base_iri: str | None = None,
        timeout: float | None = None,
        memory_limit: int | str | None = None,
        bindings: Mapping[str, Term] | None = None,
        union_default_graph: bool = False,
    ) -> Any:
        """Runs a query, for at most `timeout` seconds and by default in 2 GiB.

        `SELECT` gives a list of dicts from each variable's name to a `Term`, or to `None` if it is
        unbound. `ASK` gives a bool. `CONSTRUCT` and `DESCRIBE` give a list of `Triple`. Both lists
        are `Results`. `bindings` gives variables their values, and `union_default_graph` makes the
        default graph the union of all the graphs.
        """
        parsed = _native.Query(
            query,
            base=base_iri,
            values=_values(bindings),
            union=union_default_graph,
            timeout=timeout,
            memory=memory_limit,
        )
        warn(parsed.warnings)
        database = self.store._connection.database()
        if parsed.form == "ASK":
            return database.ask(parsed)
        results = Results(shaped(parsed, database.collect(parsed, MAKERS)))
        results.variables = columns(parsed)
        return results

    def stream(
        self,
        query: str,
        *,
        base_iri: str | None = None,
        timeout: float | None = None,
        memory_limit: int | str | None = None,
        bindings: Mapping[str, Term] | None = None,
        union_default_graph: bool = False,
    ) -> ResultStream:
        """As `query`, but gives the results one at a time, so that they need not fit in memory.

        It returns once the first is ready. The rest come from the same snapshot, whatever is
        written meanwhile. `timeout` includes the time that the caller takes over them.
        """
        parsed = _native.Query(
            query,
            base=base_iri,
            values=_values(bindings),
            union=union_default_graph,
            timeout=timeout,
            memory=memory_limit,
        )
        warn(parsed.warnings)
        if parsed.form == "ASK":
            raise ValueError("an ASK has one answer, and nothing to stream: use `query`")
        return ResultStream(parsed, self.store._connection.database().stream(parsed, MAKERS))

    def update(
        self,
        update: str,
        *,
        base_iri: str | None = None,
        timeout: float | None = None,
        bindings: Mapping[str, Term] | None = None,
        union_default_graph: bool = False,
    ) -> Changes:
        """Runs a SPARQL update: all of its operations, or on any failure none."""
        counts = self.store._connection.database().update(
            update,
            base=base_iri,
            values=_values(bindings),
            union=union_default_graph,
            timeout=timeout,
        )
        return Changes(*counts)

    def load(
        self,
        *paths: str | os.PathLike[str],
        data: str | bytes | None = None,
        format: str | None = None,
        graph: str | None = None,
        base_iri: str | None = None,
    ) -> int:
        """Adds files, or the document in `data`, and returns how many quads were new.

        Without a `format`, such as `"n-triples"`, a file goes by its extension and `data` is
        Turtle. Files may be compressed. `graph` is the IRI of a graph to load into.
        """
        files = [os.fsdecode(path) for path in paths]
        database = self.store._connection.database()
        added, warnings = database.load(files, data, format, graph, base_iri)
        warn(warnings)
        return added

    def prefixes(self) -> dict[str, str]:
        """The namespace of each prefix that loads have declared."""
        return dict(self.store._connection.database().prefixes())

    def set_prefixes(self, prefixes: Mapping[str, str | None]) -> None:
        """Stores prefixes, and removes those that are given `None`.

        One that Turtle could not declare is passed over.
        """
        self.store._connection.database().set_prefixes(list(prefixes.items()))

    def __len__(self) -> int:
        return len(self.store._connection.database())
