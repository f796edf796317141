"""The store for rdflib. What it should do is what rdflib's own store in memory does."""

import pickle
import random
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyshacl
import pytest
from rdflib import RDF, SH, XSD, BNode, Dataset, Graph, Literal, Namespace, URIRef
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.sparql import prepareQuery
from rdflib.plugins.sparql.operators import register_custom_function, unregister_custom_function
from rdflib.store import NO_STORE

import colocatedb
from colocatedb.rdflib import ColocateStore

# rdflib 7 calls its own deprecated methods.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

EX = Namespace("http://example.org/")
NODES = [EX.a, EX.b, EX["é"], BNode("x"), BNode("1")]
PREDICATES = [EX.p, EX.q, RDF.type]
OBJECTS = [
    *NODES,
    *map(Literal, ["", 'two\n"lines" \\ \0', 1, 1.5, True]),
    Literal("01", datatype=XSD.integer, normalize=False),
    Literal("chat", lang="fr"),
    Literal("x", datatype=EX.kind),
]
GRAPHS = [DATASET_DEFAULT_GRAPH_ID, EX.g, EX.h, BNode("g")]
QUERIES = [
    "SELECT ?s ?o { ?s ex:p ?o }",
    "SELECT ?s ?x { ?s ex:p ?o OPTIONAL { ?o ex:q ?x } }",
    "SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p",
    "SELECT DISTINCT ?s ?o { ?s (ex:p|ex:q)+ ?o }",
    "CONSTRUCT { ?o ex:q ?s } { ?s ex:p ?o FILTER(!isLiteral(?o)) }",
    "ASK { ?s ex:q ?s }",
]
UPDATES = [
    "INSERT DATA { ex:a ex:q 7 }",
    "DELETE { ?s ex:p ?o } INSERT { ?s ex:q ?o } WHERE { ?s ex:p ?o }",
    "DELETE WHERE { ?s a ?o }",
]

Step = Callable[[Any], Any]


class Steps:
    """Random calls, each to be made on both stores."""

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)

    def triple(self) -> tuple[Any, ...]:
        return tuple(map(self.random.choice, (NODES, PREDICATES, OBJECTS)))

    def pattern(self) -> tuple[Any, ...]:
        return tuple(self.random.choice([node, node, None]) for node in self.triple())

    def on_graph(self) -> Step:
        triple, pattern, many = self.triple(), self.pattern(), [self.triple() for _ in range(5)]
        query, update = self.random.choice(QUERIES), self.random.choice(UPDATES)
        given = {"initNs": {"ex": EX}, "initBindings": self.random.choice([{}, {"s": triple[0]}])}
        return self.random.choice(
            [
                lambda graph: graph.add(triple) is graph,
                lambda graph: graph.addN((*it, graph) for it in many) is graph,
                lambda graph: graph.remove(pattern) is graph,
                lambda graph: graph.set(triple) is graph,
                lambda graph: graph.update(update, **given),
                lambda graph: Counter(graph.triples(pattern)),
                lambda graph: Counter(graph.triples_choices((None, PREDICATES[:2], pattern[2]))),
                lambda graph: set(graph.objects(triple[0], EX.p / ~EX.q)),
                lambda graph: (pattern in graph, len(graph)),
                lambda graph: Counter(graph.query(query, **given)),
            ]
        )

    def on_dataset(self) -> Step:
        triple, pattern, name = self.triple(), self.pattern(), self.random.choice(GRAPHS)
        inner, query = self.on_graph(), self.random.choice(QUERIES)
        in_named = "SELECT * { GRAPH ?g { ?s ex:p ?o } }"
        return self.random.choice(
            [
                *[lambda dataset: inner(dataset.graph(name))] * 6,
                *[lambda dataset: dataset.add((*triple, name)) is dataset] * 3,
                lambda dataset: dataset.add(triple) is dataset,
                lambda dataset: dataset.remove(pattern) is dataset,
                lambda dataset: dataset.remove((*pattern, name)) is dataset,
                lambda dataset: dataset.remove_graph(name) is dataset,
                lambda dataset: Counter(dataset.quads(pattern)),
                lambda dataset: Counter(dataset.quads((*pattern, name))),
                lambda dataset: Counter(dataset.triples(pattern)),
                lambda dataset: Counter(graph.identifier for graph in dataset.graphs()),
                lambda dataset: Counter(graph.identifier for graph in dataset.graphs(triple)),
                lambda dataset: ((*pattern, name) in dataset, len(dataset)),
                lambda dataset: Counter(dataset.query(query, initNs={"ex": EX})),
                lambda dataset: Counter(
                    frozenset(row.items())
                    for row in dataset.query(in_named, initNs={"ex": EX}).bindings
                ),
            ]
        )


@pytest.mark.parametrize("seed", range(4))
def test_a_graph_agrees_with_rdflibs_own(seed: int) -> None:
    steps, name = Steps(seed), [None, *GRAPHS][seed]
    ours, theirs = Graph("Colocate", name), Graph("Memory", name)
    for number in range(200):
        step = steps.on_graph()
        assert step(ours) == step(theirs), number
    assert set(ours) == set(theirs)


@pytest.mark.parametrize("seed", range(4))
def test_a_dataset_agrees_with_rdflibs_own(seed: int) -> None:
    steps, is_union = Steps(seed), seed % 2 == 1
    ours, theirs = Dataset("Colocate", is_union), Dataset("Memory", is_union)
    for number in range(400):
        step = steps.on_dataset()
        assert step(ours) == step(theirs), number
    assert set(ours) == set(theirs)


def test_pyshacl_validates_what_it_holds() -> None:
    prefixes = f"PREFIX ex: <{EX}> PREFIX sh: <{SH}> PREFIX xsd: <{XSD}>\n"
    people = """ex:ada a ex:Person ; ex:name "Ada" ; ex:age 36 ; ex:knows [
        a ex:Person ; ex:name "Ada" ; ex:age "old" ] . ex:bob a ex:Person ; ex:age 7 ."""
    shapes = f"""ex:Shape a sh:NodeShape ; sh:targetClass ex:Person ;
        sh:property [ sh:path ex:name ; sh:minCount 1 ],
            [ sh:path ex:age ; sh:datatype xsd:integer ] ;
        sh:sparql [ sh:select '''SELECT $this ?value {{
            $this <{EX.name}> ?value .
            ?other <{EX.name}> ?value FILTER(?other != $this) }}''' ] ."""
    found = []
    for store in ["Colocate", "Memory"]:
        data, rules = (Graph(store).parse(data=prefixes + text) for text in (people, shapes))
        conforms, report, _ = pyshacl.validate(data, shacl_graph=rules)
        assert not conforms
        found.append(Counter(report.objects(None, SH.sourceConstraintComponent)))
        data.remove((EX.bob, None, None))
        data.remove((data.value(EX.ada, EX.knows), None, None))
        assert pyshacl.validate(data, shacl_graph=rules)[0]
    assert found[0] == found[1] and found[0].total() == 4


def test_sparql_runs_in_our_engine_unless_it_calls_python() -> None:
    graph = Graph("Colocate").parse(data=f"PREFIX ex: <{EX}> ex:a ex:p 1, 2 .")
    lateral = "SELECT ?o { ?s ex:p 1 LATERAL { SELECT ?s ?o { ?s ?p ?o } ORDER BY ?o LIMIT 1 } }"
    assert [row.o for row in graph.query(lateral)] == [Literal(1)]
    prepared = prepareQuery("ASK { ?s e:p ?o }", initNs={"e": EX})
    assert graph.query(prepared, initBindings={"o": Literal(2)}).askAnswer
    register_custom_function(EX.double, lambda number: Literal(2 * number.value))
    try:
        assert {
            row.n.value for row in graph.query("SELECT (ex:double(?o) AS ?n) { ?s ?p ?o }")
        } == {2, 4}
    finally:
        unregister_custom_function(EX.double)
    with pytest.raises(colocatedb.ParseError):
        graph.query("SELEKT")


def test_a_graph_can_be_changed_while_it_is_walked() -> None:
    graph = Graph("Colocate")
    graph.addN((EX[f"n{number}"], EX.p, Literal(number), graph) for number in range(5000))
    for subject, _, number in graph:
        graph.remove((subject, EX.p, number)).add((subject, EX.q, number))
        assert number.value % 500 or (subject, EX.q, number) in graph
    assert Counter(graph.predicates()) == {EX.q: 5000}


def test_what_rdf_does_not_allow_is_refused_at_once_and_never_found() -> None:
    graph = Graph("Colocate").add((EX.a, EX.p, EX.b))
    for triple in [
        (URIRef("relative"), EX.p, EX.b),
        (Literal(1), EX.p, EX.b),
        (EX.a, BNode(), EX.b),
    ]:
        with pytest.raises(ValueError):
            graph.add(triple)
        assert triple not in graph
        graph.remove(triple).remove((*triple[:2], None))
    assert len(graph) == 1


def test_a_folder_keeps_the_data_and_the_prefixes(path: Path) -> None:
    dataset = Dataset("Colocate")
    assert dataset.open(str(path)) == NO_STORE
    with pytest.raises(colocatedb.ClosedError):
        dataset.add((EX.a, EX.p, EX.b))
    dataset.open(str(path), create=True)
    dataset.parse(data=f"PREFIX ex: <{EX}> ex:a ex:p 1 . ex:g {{ ex:a ex:p 2 }}", format="trig")
    assert len(Dataset(pickle.loads(pickle.dumps(dataset.store)))) == 2
    dataset.close()
    with colocatedb.open(path) as store:
        database = colocatedb.rdf.Database(store)
        assert database.query("ASK { ?s ?p 1 GRAPH ?g { ?s ?p 2 } }")
        assert database.prefixes() == {"ex": str(EX)}
        assert Dataset(ColocateStore(store)).query("ASK { ex:a ex:p 1 }").askAnswer
    dataset.destroy(str(path))
    assert len(Dataset(ColocateStore(path))) == 0


@pytest.mark.parametrize(
    "ending", ["", "graph.commit(); os._exit(0)", "wait_for_write(); os._exit(0)"]
)
def test_nothing_is_lost_without_close(
    run_python: Callable[[str], str], path: Path, ending: str
) -> None:
    run_python(f"""
        import os, time, rdflib
        store = colocatedb.open(path, sync_writes=True)
        def wait_for_write():
            while not len(colocatedb.rdf.Database(store)):
                time.sleep(0.05)
        graph = rdflib.Graph(colocatedb.rdflib.ColocateStore(store), "urn:g")
        graph.add((rdflib.RDF.type, rdflib.RDF.type, rdflib.RDF.Property))
        {ending}
    """)
    assert len(Graph(ColocateStore(path), "urn:g")) == 1
