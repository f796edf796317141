import gzip
import pickle
from pathlib import Path

import pytest

import colocatedb
from colocatedb import Store
from colocatedb.rdf import BlankNode, Database, Literal, NamedNode, Triple

INTEGER = "http://www.w3.org/2001/XMLSchema#integer"


def test_each_form_of_query_has_its_shape(store: Store) -> None:
    graph = Database(store)
    assert graph.update("INSERT DATA { <urn:a> <urn:b> 1 . [] <urn:c> 'x'@en }") == (2, 0)
    rows = graph.query("SELECT ?s ?o ?none { ?s <urn:b> ?o }")
    assert rows == [{"s": NamedNode("urn:a"), "o": Literal("1", INTEGER), "none": None}]
    [row] = graph.query("SELECT * { ?s <urn:c> ?o }")
    assert isinstance(row["s"], BlankNode) and (row["o"].value, row["o"].language) == ("x", "en")
    assert graph.query("ASK { ?s ?p 2 }") is False
    triple = Triple(NamedNode("urn:a"), NamedNode("urn:b"), Literal("1", INTEGER))
    assert graph.query("CONSTRUCT WHERE { ?s ?p 1 }") == [triple]
    assert len(pickle.loads(pickle.dumps(graph))) == 2


def test_files_and_text_are_loaded_whole_or_not_at_all(tmp_path: Path) -> None:
    graph, file = Database(), tmp_path / "data.nt.gz"
    file.write_bytes(gzip.compress(b"<urn:a> <urn:b> <urn:c> .\n"))
    with pytest.raises(colocatedb.ParseError):
        graph.load(file, data="<urn:a> <urn:b> .")
    with pytest.raises(FileNotFoundError):
        graph.load(file, tmp_path / "missing.ttl")
    with pytest.raises(ValueError, match="unknown format"):
        graph.load(file, format="csv")
    assert len(graph) == 0
    assert graph.load(file, graph="urn:g") == 1
    assert graph.load(data="<a> <b> 1, 2 .", format="Turtle", base_iri="http://e/") == 2
    assert graph.query("ASK { <http://e/a> ?p 2 GRAPH <urn:g> { ?s ?q <urn:c> } }")


def test_a_query_past_its_limits_raises_what_python_would() -> None:
    graph = Database()
    graph.load(data="".join(f"<urn:{number}> <urn:p> {number} ." for number in range(300)))
    join = " ".join(f"[] <urn:p> ?{name} ." for name in "abcde")
    with pytest.raises(TimeoutError):
        graph.query(f"SELECT (SUM(?a * ?b * ?c * ?d - ?e) AS ?sum) {{ {join} }}", timeout=0.05)
    with pytest.raises(MemoryError):
        graph.query(f"SELECT * {{ {join} }}", memory_limit="1MiB")
    with pytest.raises(ValueError):
        graph.query("SELEKT")
