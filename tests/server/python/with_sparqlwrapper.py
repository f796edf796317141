"""SPARQLWrapper against a writable server that holds <urn:i> <urn:n> i. The argument is its URL."""

import sys
from typing import Any

import SPARQLWrapper as sw
from rdflib import Literal, URIRef
from SPARQLWrapper.SPARQLExceptions import QueryBadFormed

ENDPOINT = f"{sys.argv[1]}/sparql"
TEXT = "naïve + 100% & 🦀"


def run(text: str, result: str, method: str = sw.POST, encoding: str = sw.URLENCODED) -> Any:
    client = sw.SPARQLWrapper(ENDPOINT, returnFormat=result)
    client.setMethod(method)
    client.setRequestMethod(encoding)
    client.setQuery(text)
    return client.query()


def main() -> None:
    for number, encoding in enumerate([sw.URLENCODED, sw.POSTDIRECTLY]):
        run(f"INSERT DATA {{ <urn:{number}> <urn:text> '{TEXT}' }}", sw.JSON, sw.POST, encoding)

    select = "SELECT ?text { ?s <urn:text> ?text }"
    for way in [(sw.GET, sw.URLENCODED), (sw.POST, sw.URLENCODED), (sw.POST, sw.POSTDIRECTLY)]:
        rows = run(select, sw.JSON, *way).convert()["results"]["bindings"]
        assert [row["text"]["value"] for row in rows] == [TEXT, TEXT], rows
    literals = run(select, sw.XML).convert().getElementsByTagName("literal")
    assert [literal.firstChild.data for literal in literals] == [TEXT, TEXT]
    assert run(select, sw.CSV).convert().decode().splitlines() == ["text", TEXT, TEXT]
    assert run(select, sw.TSV).convert().decode().splitlines()[1] == f'"{TEXT}"'
    assert run("ASK { <urn:7> <urn:n> 7 }", sw.JSON).convert()["boolean"] is True

    triple = (URIRef("urn:7"), URIRef("urn:n"), Literal(7))
    for result in [sw.XML, sw.RDFXML, sw.JSONLD]:
        assert list(run("DESCRIBE <urn:7>", result).convert()) == [triple], result
    assert b"<urn:7>" in run("CONSTRUCT WHERE { ?s <urn:n> 7 }", sw.TURTLE).convert()

    try:
        run("SELECT nonsense", sw.JSON)
    except QueryBadFormed:
        return
    raise AssertionError("a malformed query was accepted")


if __name__ == "__main__":
    main()
