import gzip
import itertools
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


def test_a_stream_is_one_snapshot_and_need_not_fit_in_memory(store: Store) -> None:
    graph = Database(store)
    graph.load(data="".join(f"<urn:{number}> <urn:p> {number} ." for number in range(300)))
    endless = "SELECT * { [] <urn:p> ?a, ?b . [] <urn:p> ?c . [] <urn:p> ?d . [] <urn:p> ?e }"
    with graph.stream(endless, memory_limit="16MiB") as rows:
        assert rows.variables == ["a", "b", "c", "d", "e"]
        assert sum(1 for _ in itertools.islice(rows, 100_000)) == 100_000
    assert list(rows) == []

    pairs = graph.stream("CONSTRUCT { ?a <urn:q> ?b } { ?a <urn:p> ?m . ?b <urn:p> ?n }")
    graph.update("CLEAR ALL")
    assert len({(triple.subject, triple.object) for triple in pairs}) == 90_000
    with pytest.raises(ValueError, match="ASK"):
        graph.stream("ASK {}")


def test_a_stream_that_fails_raises_after_the_rows_before() -> None:
    graph = Database()
    graph.load(data="".join(f"<urn:{number}> <urn:p> {number} ." for number in range(300)))
    rows = graph.stream("SELECT * { ?a ?p ?b . ?c ?p ?d . ?e ?p ?f . ?g ?p ?h }", timeout=0.5)
    with pytest.raises(TimeoutError):
        for _ in rows:
            pass


def test_results_become_a_data_frame() -> None:
    query = """PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
    SELECT * { VALUES (?n ?x ?text ?day ?odd) {
        (9007199254740993 1.5 <urn:a> '2026-01-05T10:00:00.5Z'^^xsd:dateTime '1_0'^^xsd:integer)
        (UNDEF 2e0 'b'@en UNDEF true) } }"""
    for results in [Database().query(query), Database().stream(query)]:
        frame = results.to_pandas()
        assert list(frame.columns) == ["n", "x", "text", "day", "odd"]
        assert frame["n"][0] == 2**53 + 1 and frame["n"].isna()[1] and frame["x"].sum() == 3.5
        assert list(frame["text"]) == ["urn:a", "b"] and list(frame["odd"]) == ["1_0", True]
        assert frame["day"].dt.hour[0] == 10
    assert Database().query(query).to_pandas(terms=True)["text"][0] == NamedNode("urn:a")
    empty = Database().query("CONSTRUCT WHERE { ?s ?p ?o }").to_pandas()
    assert empty.shape == (0, 3)


def test_bindings_the_union_prefixes_and_warnings() -> None:
    graph = Database()
    graph.load(data="PREFIX e: <urn:> e:g { [] e:p 1 ; e:q 2 }", format="trig")
    assert graph.query("SELECT ?s { ?s ?p 1 }") == []
    [row] = graph.query("SELECT ?s { ?s ?p 1 }", union_default_graph=True)
    assert graph.query("ASK { GRAPH ?g { ?s ?p 2 } }", bindings=row)
    assert not graph.query("ASK { GRAPH ?g { ?s ?p 2 } }", bindings={"s": Literal("' } #")})
    graph.set_prefixes({"f": "urn:f:", "e": None})
    assert graph.prefixes() == {"f": "urn:f:"}
    with pytest.warns(UserWarning, match="<urn:f> is not known"):
        graph.query("ASK { FILTER <urn:f>() }")
    with pytest.warns(UserWarning, match="1 unmapped key"):
        graph.load(data='{"name": "Ada"}', format="json-ld")
