"""Random documents, compacted by PyLD, must load as PyLD reads them.

The arguments are a writable server's URL and, optionally, the number of documents. Each context is
in its document, and PyLD is given no way to fetch one.
"""

import http.client
import json
import random
import sys
from typing import Any

from pyld import jsonld

VOCABULARY = "http://example.org/"
XSD = "http://www.w3.org/2001/XMLSchema#"
PROPERTIES = [f"{VOCABULARY}p{number}" for number in range(5)]
TYPES = [f"{VOCABULARY}T{number}" for number in range(3)]
CONTAINERS: list[Any] = [
    *["@list", "@set", "@index", "@id", "@type", "@language", "@graph"],
    *[[keys, "@set"] for keys in ("@index", "@id", "@type", "@language", "@graph")],
    *[["@graph", "@id"], ["@graph", "@index"], ["@graph", "@id", "@set"]],
]


def refuse_to_fetch(url: str, options: Any = None) -> Any:
    raise AssertionError(f"PyLD asked for {url}")


OPTIONS = {"documentLoader": refuse_to_fetch, "base": f"{sys.argv[1]}/store"}


class Maker:
    """Makes expanded documents, and contexts to compact them with."""

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)

    def maybe(self, chance: float) -> bool:
        return self.random.random() < chance

    def node(self, depth: int) -> dict[str, Any]:
        node: dict[str, Any] = {}
        if self.maybe(0.6):
            node["@id"] = self.random.choice([VOCABULARY, "_:"]) + f"n{self.random.randrange(30)}"
        elif self.maybe(0.4):
            node["@index"] = f"i{self.random.randrange(3)}"
        if self.maybe(0.6):
            node["@type"] = self.random.sample(TYPES, self.random.randint(1, 2))
        for name in self.random.sample(PROPERTIES, self.random.randint(0, min(depth, 3))):
            node[name] = [self.value(depth - 1) for _ in range(self.random.randint(1, 2))]
        if depth and self.maybe(0.1):
            node["@reverse"] = {self.random.choice(PROPERTIES): [self.node(depth - 1)]}
        if depth and self.maybe(0.05):
            node[self.random.choice(["@included", "@graph"])] = [self.described_node(depth - 1)]
        return node

    def described_node(self, depth: int) -> dict[str, Any]:
        return {**self.node(depth), PROPERTIES[0]: [self.literal()]}

    def value(self, depth: int) -> dict[str, Any]:
        kind = self.random.random()
        if kind < 0.4:
            return self.node(depth)
        if kind < 0.5 and depth:
            return {"@list": [self.value(depth - 1) for _ in range(self.random.randrange(3))]}
        if kind < 0.6 and depth:
            name = self.random.choice([{}, {"@id": f"{VOCABULARY}g"}, {"@index": "i0"}])
            return {**name, "@graph": [self.described_node(depth - 1)]}
        return self.literal()

    def literal(self) -> dict[str, Any]:
        literal = self.random.choice(
            [
                {"@value": self.random.choice(["x", 'é "y"\n', 7, -2.5, 1e30, 9.95, True])},
                {"@value": "x", "@language": self.random.choice(["en", "de"])},
                {"@value": "2026-01-05", "@type": f"{XSD}date"},
                {"@value": {"b": [1.5, None], "a": "é"}, "@type": "@json"},
            ]
        )
        return {**literal, "@index": "i1"} if self.maybe(0.2) else literal

    def context(self, may_scope: bool) -> dict[str, Any]:
        settings = {"@vocab": VOCABULARY, "ex": VOCABULARY, "@language": "en", "id": "@id"}
        settings |= {"type": "@type", "@base": VOCABULARY, "none": "@none", "graph": "@graph"}
        context: dict[str, Any] = {
            key: value for key, value in settings.items() if self.maybe(0.4 if may_scope else 0.1)
        }
        context["more"] = "@nest"
        for name in self.random.sample("abcdef", self.random.randint(1, 5 if may_scope else 2)):
            context[name] = self.term(may_scope)
        for number, iri in enumerate(TYPES):
            if may_scope and self.maybe(0.3):
                context[f"T{number}"] = {"@id": iri, "@context": self.context(False)}
        return context

    def term(self, may_scope: bool) -> dict[str, Any]:
        if self.maybe(0.1):
            return {"@reverse": self.random.choice(PROPERTIES)}
        term: dict[str, Any] = {"@id": self.random.choice(PROPERTIES)}
        if self.maybe(0.8):
            term["@container"] = self.random.choice(CONTAINERS)
        if self.maybe(0.2):
            is_type_map = "@type" in term.get("@container", "")
            others = [] if is_type_map else [f"{XSD}date", "@none"]
            term["@type"] = self.random.choice(["@id", "@vocab", *others])
        if self.maybe(0.15):
            term["@nest"] = "more"
        if may_scope and self.maybe(0.2):
            term["@context"] = self.context(False)
        return term


def canonical(quads: str) -> str:
    formats = {"inputFormat": "application/n-quads", "format": "application/n-quads"}
    return jsonld.normalize(quads, {"algorithm": "URDNA2015", **formats})


def as_loaded(server: http.client.HTTPConnection, document: Any) -> str:
    server.request("PUT", "/store", json.dumps(document), {"Content-Type": "application/ld+json"})
    with server.getresponse() as response:
        refusal = response.read().decode()
    if refusal:
        return refusal
    server.request("GET", "/store")
    with server.getresponse() as response:
        return canonical(response.read().decode())


def main() -> None:
    server = http.client.HTTPConnection(sys.argv[1].removeprefix("http://"))
    wanted = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    seed, compared, wrong = 0, 0, []
    while compared < wanted:
        seed += 1
        assert seed < 2 * wanted, "PyLD misreads too many of its own documents"
        maker = Maker(seed)
        expanded, context = maker.described_node(3), maker.context(True)
        try:
            document = jsonld.compact(expanded, context, OPTIONS)
            read, original = (
                canonical(jsonld.to_rdf(form, {**OPTIONS, "format": "application/n-quads"}))
                for form in (document, expanded)
            )
        except (jsonld.JsonLdError, AttributeError, KeyError, TypeError):
            continue
        # Where PyLD does not get back what it was given, it is no judge.
        if read != original:
            continue
        compared += 1
        if (loaded := as_loaded(server, document)) != read:
            wrong.append(f"seed {seed}: {json.dumps(document)}\n{loaded}\nin place of\n{read}")
    print(f"{compared - len(wrong)} of {compared} agree; PyLD failed on {seed - compared} more")
    assert not wrong, min(wrong, key=len)


if __name__ == "__main__":
    main()
