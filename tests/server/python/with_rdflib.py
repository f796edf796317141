"""rdflib's SPARQLUpdateStore against a writable server. The argument is its URL."""

import sys
from typing import Literal as Choice

from rdflib import XSD, Dataset, Graph, Literal, Namespace
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.stores.sparqlstore import SPARQLUpdateStore

ENDPOINT = f"{sys.argv[1]}/sparql"
EX = Namespace("http://example.org/")
VALUES = {
    Literal('two\nlines, "quoted" <b>é</b> \\'),
    Literal("chat", lang="fr"),
    Literal("1815-12-10", datatype=XSD.date),
    Literal(36),
    EX.babbage,
}


def exercise(method: Choice["GET", "POST", "POST_FORM"], result: str) -> None:
    store = SPARQLUpdateStore(ENDPOINT, ENDPOINT, method=method, returnFormat=result)
    graph = Graph(store, identifier=EX.people)
    for value in VALUES:
        graph.add((EX.ada, EX.note, value))
    assert len(graph) == len(VALUES)
    assert set(graph.objects(EX.ada, EX.note)) == VALUES
    assert EX.people in {context.identifier for context in Dataset(store).graphs()}
    assert (EX.ada, None, None) not in Graph(store, identifier=DATASET_DEFAULT_GRAPH_ID)

    graph.update("DELETE { ?s ?p 36 } INSERT { ?s ?p 37 } WHERE { ?s ?p 36 }")
    answer = graph.query("SELECT ?n { ?s ?p ?n FILTER(isNumeric(?n)) }")
    assert [list(row.values()) for row in answer.bindings] == [[Literal(37)]]
    graph.remove((EX.ada, None, EX.babbage))
    assert len(graph) == len(VALUES) - 1
    store.remove_graph(graph)
    assert len(graph) == 0


def commit_together() -> None:
    store = SPARQLUpdateStore(ENDPOINT, ENDPOINT, autocommit=False, dirty_reads=True)
    graph = Graph(store, identifier=EX.batch)
    graph.addN((EX.ada, EX.note, Literal(number), graph) for number in range(100))
    assert len(graph) == 0
    graph.commit()
    assert len(graph) == 100


def name_a_graph_twice() -> None:
    dataset = Dataset(SPARQLUpdateStore(ENDPOINT, ENDPOINT))
    dataset.graph(EX.twice).add((EX.ada, EX.note, Literal(1)))
    assert len(dataset.graph(EX.twice)) == 1


if __name__ == "__main__":
    exercise("GET", "xml")
    exercise("POST", "json")
    exercise("POST_FORM", "xml")
    commit_together()
    name_a_graph_twice()
