"""A store for rdflib, known to it as `"Colocate"`, whose SPARQL runs in our engine."""

import functools
import os
import re
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Any

from rdflib import BNode, Graph, Literal, URIRef, Variable
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.sparql.operators import _CUSTOM_FUNCTIONS
from rdflib.plugins.stores.memory import Memory
from rdflib.query import Result
from rdflib.store import NO_STORE, VALID_STORE
from rdflib.store import Store as RdflibStore

from . import _native, _store
from ._pending import Pending
from ._results import Cells, all_of, warn
from .errors import Error
from .rdf import Database

__all__ = ["ColocateStore"]

# rdflib's name for the graph of a query on a dataset whose default graph is the union of all.
_UNION = "__UNION__"
# A look-up with more matches than this starts again as a stream, which costs a thread.
_FEW_ROWS = 256
_IN_ANY_GRAPH = "{ ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } }"

# A stored IRI is valid, so this skips the check that `URIRef` would make.
_iri = functools.partial(str.__new__, URIRef)


def _literal(text: str, datatype: str | None, language: str | None) -> Literal:
    return Literal(text, language, datatype and _iri(datatype), normalize=False)


_MAKERS = (_iri, BNode, _literal)


def _for_native(node: Any) -> tuple[str, str, str | None, str | None]:
    # `isinstance` is slow on rdflib's classes, and nearly every node is of one of these exactly.
    kind = type(node)
    if kind is URIRef or (kind is not Literal and isinstance(node, URIRef)):
        return "iri", node, None, None
    if kind is Literal or isinstance(node, Literal):
        return "literal", node, node.datatype, node.language
    if isinstance(node, BNode):
        return "blank", node, None, None
    if isinstance(node, Graph):
        return _for_native(node.identifier)
    raise ValueError(f"{node!r} is no term of RDF")


def _graph_name(graph: Any) -> Any:
    """For a `Graph` or its identifier. `None` is the default graph."""
    name = getattr(graph, "identifier", graph)
    return None if name is None or name == DATASET_DEFAULT_GRAPH_ID else _for_native(name)


def _values(pattern: Iterable[Any]) -> dict[str, Any]:
    given = zip("spo", pattern, strict=True)
    return {name: _for_native(node) for name, node in given if node is not None}


@functools.cache
def _usual_prefixes() -> frozenset[tuple[str, URIRef]]:
    return frozenset(Graph().namespaces())


def _sparql(request: Any, namespaces: Mapping[str, Any], base: str | None) -> tuple[str, Any]:
    """The text of a query or an update, with the prefixes that it may rely on, and its base."""
    if not isinstance(request, str):
        if not hasattr(request, "_original_args"):
            raise NotImplementedError("only rdflib's engine can run an algebra that has no text")
        request, namespaces, base = request._original_args
    used = [(name, iri) for name, iri in (namespaces or {}).items() if f"{name}:" in request]
    return "".join(f"PREFIX {name}: <{iri}> " for name, iri in used) + request, base


class ColocateStore(RdflibStore):
    """rdflib's graphs in a colocate store, which is in memory until `open` names a folder.

    `configuration` is a folder or an `s3://` URL, or a `colocatedb.Store` that is open already.
    """

    context_aware = True
    graph_aware = True

    def __init__(self, configuration: Any = None, identifier: Any = None) -> None:
        super().__init__()
        self._prefixes = Memory()
        self._unsaved_prefixes: dict[str, str] = {}
        self._attach(_store.open(), owns_it=False)
        if configuration is not None:
            self.open(configuration, create=True)

    def _attach(self, store: _store.Store, owns_it: bool) -> None:
        self._database, self._owns_store = Database(store), owns_it
        self._pending = Pending(self, store._connection)
        for name, namespace in self._database.prefixes().items():
            self._prefixes.bind(name, URIRef(namespace))

    @property
    def database(self) -> Database:
        """The same data through colocate's own interface, whose `load` is much quicker."""
        self._pending.flush()
        return self._database

    def _native(self) -> _native.Database:
        return self.database.store._connection.database()

    def open(self, configuration: Any, create: bool = False) -> int:
        old = self._database.store
        if not old.closed and (old._connection.place or len(self.database)):
            raise Error("this store is in use: open it before adding to it, or close it first")
        if isinstance(configuration, _store.Store):
            self._attach(configuration, owns_it=False)
            return VALID_STORE
        # Whoever overlooks a failure must not go on to fill the store in memory.
        old.close()
        try:
            self._attach(_store.open(configuration, create=create), owns_it=True)
        except FileNotFoundError:
            return NO_STORE
        return VALID_STORE

    def commit(self) -> None:
        """Makes every change so far durable, and keeps the prefixes that were bound."""
        self._pending.flush()
        if self._unsaved_prefixes and not self._database.store.read_only:
            self._database.set_prefixes(self._unsaved_prefixes)
        self._unsaved_prefixes = {}

    def close(self, commit_pending_transaction: bool = False) -> None:
        """Writes all that is waiting. A store that was given already open stays open."""
        if not self._database.store.closed:
            self.commit()
        if self._owns_store:
            self._database.store.close()

    def destroy(self, configuration: Any) -> None:
        """Removes every graph from the store at `configuration`, and frees its space."""
        connection = self._database.store._connection
        is_mine = connection.place in (configuration, os.path.abspath(configuration))
        if is_mine and not connection.is_closed:
            self.database.update("DROP ALL")
            self._native().compact()
        elif (other := ColocateStore()).open(configuration) == VALID_STORE:
            other.destroy(configuration)
            other.close()

    def __reduce__(self) -> tuple[Any, ...]:
        self.commit()
        return ColocateStore, (self._database.store,)

    def add(self, triple: Any, context: Any, quoted: bool = False) -> None:
        if quoted:
            raise ValueError("RDF has no quoted graphs, which N3's formulas need")
        self._pending.push(True, *map(_for_native, triple), _graph_name(context))
        if self.dispatcher.get_map():  # type: ignore[no-untyped-call]
            super().add(triple, context)

    def remove(self, triple: Any, context: Any = None) -> None:
        try:
            values, graph = _values(triple), _graph_name(context)
            if context is not None and len(values) == 3:
                return self._pending.push(False, *values.values(), graph)
            # The same check that a look-up makes: no stored triple has a term that fails it.
            _native.Query("ASK {}", values=values, graph=graph)
        except ValueError:
            return None
        update = "DELETE WHERE { ?s ?p ?o }" if values else "CLEAR DEFAULT"
        if context is None:
            update += "; DELETE WHERE { GRAPH ?g { ?s ?p ?o } }"
        self._native().update(update, values=values, graph=graph)

    def _select(self, text: str, pattern: Iterable[Any], context: Any = None) -> Iterable[Cells]:
        try:
            query = _native.Query(text, values=_values(pattern), graph=_graph_name(context))
        except ValueError:
            return ()
        rows = self._native().first_rows(query, _MAKERS, _FEW_ROWS)
        return all_of(self._native().stream(query, _MAKERS)) if rows is None else rows

    def _graph(self, name: Any) -> Graph:
        return Graph(self, DATASET_DEFAULT_GRAPH_ID if name is None else name)

    def triples(self, triple_pattern: Any, context: Any = None) -> Iterator[Any]:
        if context is not None:
            for triple in self._select("SELECT ?s ?p ?o { ?s ?p ?o }", triple_pattern, context):
                yield triple, self.contexts(triple)
            return
        # A triple that is in one graph only needs no second look-up for its graphs.
        columns = "?s ?p ?o (SAMPLE(?g) AS ?graph) (COUNT(*) = 1 AS ?only)"
        text = f"SELECT {columns} {{ {_IN_ANY_GRAPH} }} GROUP BY ?s ?p ?o"
        graph = functools.lru_cache(self._graph)
        for row in self._select(text, triple_pattern):
            yield row[:3], map(graph, row[3:4]) if row[4].value else self.contexts(row[:3])

    def __len__(self, context: Any = None) -> int:
        try:
            text = "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"
            query = _native.Query(text, graph=_graph_name(context), union=context is None)
        except ValueError:
            return 0
        return int(self._native().collect(query, _MAKERS)[0][0])

    def contexts(self, triple: Any = None) -> Generator[Graph, None, None]:
        if triple is None or all(node is None for node in triple):
            triple, pattern = [None] * 3, "{ FILTER EXISTS { ?s ?p ?o } } UNION { GRAPH ?g {} }"
        else:
            pattern = _IN_ANY_GRAPH
        for (name,) in self._select(f"SELECT DISTINCT ?g {{ {pattern} }}", triple):
            yield self._graph(name)

    def add_graph(self, graph: Any) -> None:
        self._native().create_graph(_graph_name(graph))

    def remove_graph(self, graph: Any) -> None:
        self._native().drop_graph(_graph_name(graph))

    def query(
        self, query: Any, initNs: Any, initBindings: Any, queryGraph: Any, **options: Any
    ) -> Result:
        text, base = _sparql(query, initNs, options.get("base"))
        parsed = _native.Query(
            text,
            base=base,
            timeout=options.get("timeout"),
            **self._setting(initBindings, queryGraph),
        )
        if any(f"<{name}>" in warning for warning in parsed.warnings for name in _CUSTOM_FUNCTIONS):
            raise NotImplementedError("only rdflib's engine can call a function in Python")
        warn(parsed.warnings)
        result = Result(parsed.form)
        if parsed.form == "ASK":
            result.askAnswer = self._native().ask(parsed)
            return result
        rows = all_of(self._native().stream(parsed, _MAKERS))
        if parsed.form == "SELECT":
            result.vars = names = [Variable(name) for name in parsed.variables]
            result.bindings = (
                {name: node for name, node in zip(names, row, strict=True) if node is not None}
                for row in rows
            )
        else:
            result.graph = graph = Graph()
            for name, namespace in initNs.items():
                graph.bind(name, namespace)
            graph.addN((s, p, o, graph) for s, p, o in rows)
        return result

    def update(
        self, update: Any, initNs: Any, initBindings: Any, queryGraph: Any, **options: Any
    ) -> None:
        text, base = _sparql(update, initNs, options.get("base"))
        setting = self._setting(initBindings, queryGraph)
        self._native().update(text, base=base, timeout=options.get("timeout"), **setting)

    @staticmethod
    def _setting(bindings: Mapping[Any, Any], graph: Any) -> dict[str, Any]:
        given = ((str(name).lstrip("?$"), node) for name, node in (bindings or {}).items())
        values = {name: _for_native(node) for name, node in given if node is not None}
        if graph == _UNION:
            return {"values": values, "union": True}
        return {"values": values, "graph": _graph_name(graph)}

    def bind(self, prefix: str, namespace: URIRef, override: bool = True) -> None:
        self._prefixes.bind(prefix, namespace, override)
        # rdflib binds the usual ones for every graph, and its serializers make up numbered ones.
        is_chosen = (prefix, namespace) not in _usual_prefixes() and not re.fullmatch(
            r"(ns|default)\d+", prefix
        )
        if is_chosen and self.namespace(prefix) == namespace:
            self._unsaved_prefixes[prefix] = str(namespace)

    def namespace(self, prefix: str) -> URIRef | None:
        return self._prefixes.namespace(prefix)

    def prefix(self, namespace: URIRef) -> str | None:
        return self._prefixes.prefix(namespace)

    def namespaces(self) -> Iterator[tuple[str, URIRef]]:
        return self._prefixes.namespaces()
