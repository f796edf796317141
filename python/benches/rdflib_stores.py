"""Times rdflib's calls on its own store in memory, on oxrdflib's and on ours.

    rdflib_stores.py DATA.nt QUERIES.tsv

The queries are `template<TAB>rows<TAB>query` on each line, and the first of each template is run.
Every store must give the same counts. Each figure is the best of three runs.
"""

import contextlib
import random
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rdflib import Graph, URIRef

NAME = URIRef("urn:graph")
RUNS = 3
LOOK_UPS = 5000
# Each of these is a commit, so there are fewer.
ROUND_TRIPS = 500
# The name of the store's plugin, and whether it is given a folder.
STORES = {
    "rdflib in memory": ("Memory", False),
    "oxrdflib in memory": ("Oxigraph", False),
    "colocate in memory": ("Colocate", False),
    "oxrdflib on disk": ("Oxigraph", True),
    "colocate on disk": ("Colocate", True),
}


@contextlib.contextmanager
def opened(plugin: str, is_on_disk: bool) -> Iterator[Graph]:
    graph = Graph(plugin, NAME)
    with tempfile.TemporaryDirectory() as folder:
        if is_on_disk:
            graph.open(f"{folder}/store", create=True)
        yield graph
        graph.close()


def bulk_load(graph: Graph, plugin: str, data: Path) -> int:
    """Each store's quickest way to read a file."""
    if plugin == "Colocate":
        store: Any = graph.store
        store.database.load(data, graph=NAME)
    elif plugin == "Oxigraph":
        graph.parse(data, format="ox-nt", transactional=False)
    else:
        graph.parse(data, format="nt")
    return len(graph)


def add_and_look(graph: Graph, triples: list[Any]) -> int:
    return sum((s, NAME, o) in graph.add((s, NAME, o)) for s, _, o in triples[:ROUND_TRIPS])


def main(data: Path, queries_file: Path) -> None:
    triples = sorted(Graph().parse(data, format="nt"), key=repr)
    sample = random.Random(1).sample(triples, LOOK_UPS)
    lines = [line.split("\t") for line in queries_file.read_text().splitlines()]
    queries = list({name: text for name, _, text in reversed(lines)}.values())
    jobs: dict[str, Callable[[Graph], int]] = {
        f"`addN` of {len(triples):,} triples": lambda g: len(g.addN((*it, g) for it in triples)),
        "Iterate over all": lambda g: sum(1 for _ in g),
        f"{LOOK_UPS:,} times `triple in graph`": lambda g: sum(it in g for it in sample),
        f"{LOOK_UPS:,} times `predicate_objects`": lambda g: sum(
            1 for it in sample for _ in g.predicate_objects(it[0])
        ),
        f"{len(queries)} SPARQL queries": lambda g: sum(1 for it in queries for _ in g.query(it)),
        f"{ROUND_TRIPS} times `add`, then `in`": lambda g: add_and_look(g, sample),
    }
    times: dict[str, dict[str, float]] = {}
    counts: dict[str, int] = {}

    def measure(job: str, store: str, work: Callable[..., int], *arguments: Any) -> None:
        start = time.perf_counter()
        count = work(*arguments)
        elapsed, row = time.perf_counter() - start, times.setdefault(job, {})
        row[store] = min(elapsed, row.get(store, elapsed))
        assert counts.setdefault(job, count) == count, (job, store, count, counts[job])

    for _ in range(RUNS):
        for store, (plugin, is_on_disk) in STORES.items():
            with opened(plugin, is_on_disk) as graph:
                measure("Load the file", store, bulk_load, graph, plugin, data)
            with opened(plugin, is_on_disk) as graph:
                for job, work in jobs.items():
                    measure(job, store, work, graph)

    print("| milliseconds |", " | ".join(STORES), "|\n|---|" + "--:|" * len(STORES))
    for job, row in times.items():
        print(f"| {job} |", " | ".join(f"{row[store] * 1000:,.0f}" for store in STORES), "|")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
