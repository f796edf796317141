"""Oxigraph, in a process of its own because a running query cannot be interrupted."""

import multiprocessing
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path

import pyoxigraph


def load(store: str, data: str) -> None:
    database = pyoxigraph.Store(store)
    database.bulk_load(path=data, format=pyoxigraph.RdfFormat.N_TRIPLES)
    database.flush()


def optimise(store: Path) -> None:
    """Compacts the store, as Oxigraph advises before read-heavy use."""
    pyoxigraph.Store(str(store)).optimize()


def answer(database: pyoxigraph.Store, query: str) -> tuple[float, int]:
    """The seconds and the rows. Results are serialised in Rust: no row becomes a Python object."""
    start = time.perf_counter()
    results = database.query(query)
    if isinstance(results, pyoxigraph.QueryBoolean):
        return time.perf_counter() - start, int(bool(results))
    if isinstance(results, pyoxigraph.QueryTriples):
        text, header = results.serialize(format=pyoxigraph.RdfFormat.N_TRIPLES), 0
    else:
        text, header = results.serialize(format=pyoxigraph.QueryResultsFormat.TSV), 1
    return time.perf_counter() - start, (text or b"").count(b"\n") - header


def answer_passes(store: Path, parent: Connection) -> None:
    database = pyoxigraph.Store(str(store))
    parent.send("ready")
    while True:
        seconds, rows = zip(*(answer(database, query) for query in parent.recv()), strict=True)
        parent.send((sum(seconds), list(rows)))


class Oxigraph:
    def __init__(self, store: Path) -> None:
        self.store = store
        self.start()

    def start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.child, parent = context.Pipe()
        self.process = context.Process(target=answer_passes, args=(self.store, parent), daemon=True)
        self.process.start()
        parent.close()
        self.child.recv()

    def close(self) -> None:
        self.process.kill()
        self.process.join()

    def run_pass(self, queries: list[str], cap: float) -> tuple[float, list[int]] | None:
        self.child.send(queries)
        if self.child.poll(cap):
            seconds, rows = self.child.recv()
            return seconds, rows
        self.close()
        self.start()
        return None


if __name__ == "__main__":
    load(*sys.argv[1:])
