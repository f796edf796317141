"""An RDF database with SPARQL 1.1, in a store's unnamed table."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from ._store import Store, open

__all__ = ["BlankNode", "Changes", "Database", "Literal", "NamedNode", "Term", "Triple"]

_XSD_STRING = "http://www.w3.org/2001/XMLSchema#string"


@dataclass(frozen=True, slots=True)
class NamedNode:
    """An IRI."""

    value: str


@dataclass(frozen=True, slots=True)
class BlankNode:
    """A blank node, with its label."""

    value: str


@dataclass(frozen=True, slots=True)
class Literal:
    """A literal: its text, the IRI of its datatype, and its language tag if it has one."""

    value: str
    datatype: str = _XSD_STRING
    language: str | None = None


Term: TypeAlias = NamedNode | BlankNode | Literal


class Triple(NamedTuple):
    """One result of `CONSTRUCT` or `DESCRIBE`."""

    subject: NamedNode | BlankNode
    predicate: NamedNode
    object: Term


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
    ) -> Any:
        """Runs a query, for at most `timeout` seconds and by default in 2 GiB.

        `SELECT` gives a list of dicts from each variable's name to a `Term`, or to `None` if it is
        unbound. `ASK` gives a bool. `CONSTRUCT` and `DESCRIBE` give a list of `Triple`.
        """
        return self.store._connection.database().query(query, base_iri, timeout, memory_limit)

    def update(
        self, update: str, *, base_iri: str | None = None, timeout: float | None = None
    ) -> Changes:
        """Runs a SPARQL update: all of its operations, or on any failure none."""
        return Changes(*self.store._connection.database().update(update, base_iri, timeout))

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
        return self.store._connection.database().load(files, data, format, graph, base_iri)

    def __len__(self) -> int:
        return len(self.store._connection.database())
