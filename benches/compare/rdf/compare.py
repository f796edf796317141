"""Compares colocate with Oxigraph and Virtuoso on WatDiv, and prints the figures as Markdown.

Each step saves its results in the work folder, so a long run can be taken in pieces.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import oxigraph
import tables
from servers import CACHE_BYTES, Colocate, Virtuoso
from workload import (
    FLOOR,
    SUITES,
    Json,
    Template,
    Timing,
    measure,
    read_templates,
    unpack,
    write_templates,
)

SMALL_BUDGET_BYTES = 16 << 20
TABLE_BYTES_A_RECORD = 8
NO_CAP = 24 * 3600.0
# Over HTTP the floor swings with the machine, so it is measured again after this many templates.
TEMPLATES_A_FLOOR = 10


def size_on_disk(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def timed_load(command: list[str], store: Path) -> Json:
    shutil.rmtree(store, ignore_errors=True)
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    seconds = time.perf_counter() - start
    if status:
        raise RuntimeError(f"{' '.join(command)} failed")
    return {"seconds": seconds, "peak_bytes": 1024 * usage.ru_maxrss, "bytes": size_on_disk(store)}


class Comparison:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.program = os.path.abspath(os.environ["COLOCATE"])
        self.work: Path = options.work.resolve() / options.watdiv.resolve().name
        self.timing = Timing(options.passes, options.enough, options.cap, options.patience)
        self.data = self.work / "input" / "data.nt"
        self.store = self.work / "colocate"
        if not self.data.exists():
            self.unpack_input()
        self.unpack_queries()
        self.templates = self.read_templates(options.sample)

    def unpack_input(self) -> None:
        self.data.parent.mkdir(parents=True, exist_ok=True)
        unpack(self.options.watdiv / "data.nt", partial := self.data.with_suffix(".partial"))
        partial.rename(self.data)

    def unpack_queries(self) -> None:
        source: Path = self.options.queries or self.options.watdiv
        for name in (f"{suite}.tsv" for suite in self.options.suites):
            if any(source.glob(f"{name}*")) and not (self.data.parent / name).exists():
                unpack(source / name, self.data.parent / name)

    def read_templates(self, sample: int) -> list[Template]:
        return read_templates(self.data.parent, self.options.suites, sample)

    def recount(self) -> Json:
        """Queries made for another scale get colocate's row counts, which the peers then check."""
        if self.options.queries:
            templates = self.read_templates(sys.maxsize)
            with self.serve() as server:
                for template in templates:
                    template.rows = [server.ask(query, NO_CAP)[1] for query in template.queries]
            for suite in {template.suite for template in templates}:
                members = (template for template in templates if template.suite == suite)
                write_templates(members, self.data.parent / f"{suite}.tsv")
            self.templates = self.read_templates(self.options.sample)
        return {}

    def saved(self) -> Json:
        return {path.stem: json.loads(path.read_text()) for path in self.work.glob("*.json")}

    def load_colocate(self) -> Json:
        return timed_load(
            [self.program, "rdf", "load", str(self.store), str(self.data)], self.store
        )

    def load_oxigraph(self) -> Json:
        store = self.work / "oxigraph"
        return timed_load(
            [sys.executable, "-B", oxigraph.__file__, str(store), str(self.data)], store
        )

    def optimise_oxigraph(self) -> Json:
        oxigraph.optimise(self.work / "oxigraph")
        return {"bytes": size_on_disk(self.work / "oxigraph")}

    def load_virtuoso(self) -> Json:
        folder = self.work / "virtuoso"
        shutil.rmtree(folder, ignore_errors=True)
        with closing(Virtuoso(folder, self.data)) as server:
            start = time.perf_counter()
            server.load()
            seconds = time.perf_counter() - start
        return {"seconds": seconds, "bytes": (folder / "virtuoso.db").stat().st_size}

    def query_oxigraph(self) -> Json:
        with closing(oxigraph.Oxigraph(self.work / "oxigraph")) as engine:
            return measure(engine, [FLOOR, *self.templates], self.timing)

    def serve(self, *options: str) -> closing[Colocate]:
        """Serves a copy, since a server changes the layout that the other steps start from."""
        copy = self.work / "colocate-served"
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(self.store, copy)
        os.sync()
        return closing(Colocate(self.program, copy, *options))

    def query_http(self) -> Json:
        """The servers take turns by template, so that a slow minute falls on both."""
        results: Json = {"adaptive": {}, "virtuoso": {}}
        floors: dict[str, list[float]] = {side: [] for side in results}
        with (
            self.serve("--cache-bytes", str(CACHE_BYTES)) as ours,
            closing(Virtuoso(self.work / "virtuoso", self.data)) as theirs,
        ):
            # The cap understates a time, so only the peers get it.
            uncapped = replace(self.timing, cap=NO_CAP, patience=NO_CAP)
            sides = (("adaptive", ours, uncapped), ("virtuoso", theirs, self.timing))
            for number, template in enumerate(self.templates):
                for side, server, timing in sides:
                    if number % TEMPLATES_A_FLOOR == 0:
                        floors[side].append(measure(server, [FLOOR], timing)[FLOOR.name]["mean_ms"])
                    results[side] |= measure(server, [template], timing)
        for side, times in floors.items():
            results[side][FLOOR.name] = {"mean_ms": statistics.median(times)}
        return results

    def memory(self) -> Json:
        budget = str(SMALL_BUDGET_BYTES)
        with self.serve("--cache-bytes", budget, "--tuning-bytes", budget) as server:
            resident: list[int] = []
            for template in self.templates:
                server.run_pass(template.queries, NO_CAP)
                resident.append(server.resident_bytes())
            return {
                # The second half, by when the budgets are full.
                "resident_bytes": resident[len(resident) // 2 :],
                "budget_bytes": 2 * SMALL_BUDGET_BYTES,
                "triples": server.stats()["quads"],
            }

    def bench(self, *options: str, sample: int = 0, least_pages: float = 0) -> Json:
        """Runs `colocate rdf bench`, and returns its results by placement and template.

        The placements take turns for several rounds and each template keeps its best, so that a
        slow minute of the machine does not fall on one side alone.
        """
        templates = self.read_templates(sample or self.options.sample)
        if least_pages > 0:
            static = self.saved()["query-colocate"]["static"]
            templates = [t for t in templates if static[t.name]["mean_pages"] >= least_pages]
        write_templates([FLOOR, *templates], queries := self.work / "queries.tsv")
        command = [self.program, "rdf", "bench", str(self.store), str(queries), "--json"]
        placements = ",".join(["static", "adaptive"] * self.options.rounds)
        command += ["--placement", placements, "--dir", str(self.work)]
        command += ["--template-time", str(self.options.enough), *options]
        # Wrong counts fail the command but are still reported, and show in the tables.
        report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout)
        best: Json = {}
        for run in report["runs"]:
            kept = best.setdefault(run["placement"], {})
            for template in run["templates"]:
                earlier = kept.get(template["name"], template)
                # A round with a wrong count is kept, whatever its time.
                kept[template["name"]] = min(
                    earlier, template, key=lambda it: (-it["wrong_counts"], it["mean_ms"])
                )
        return best

    def query_colocate(self) -> Json:
        return self.bench("--cache-bytes", str(CACHE_BYTES), "--passes", str(self.options.passes))

    def cold(self) -> Json:
        return self.bench(
            "--cold", "--passes", str(self.options.passes), least_pages=tables.MANY_PAGES
        )

    def in_a_tenth(self) -> list[str]:
        """A tenth of the store, and on top its page table, which alone would fill that."""
        stats = subprocess.check_output([self.program, "stats", str(self.store), "--json"])
        tenth = size_on_disk(self.store) // 10
        budget = tenth + TABLE_BYTES_A_RECORD * json.loads(stats)["records"]
        return ["--memory-budget", str(budget), "--direct-io"]

    def seen(self) -> Json:
        return self.bench(*self.in_a_tenth(), "--passes", str(self.options.passes))

    def held_out(self) -> Json:
        options = ("--held-out", "--passes", "1", *self.in_a_tenth())
        return self.bench(*options, sample=self.options.held_out_sample)


STEPS: dict[str, Callable[[Comparison], Json]] = {
    "load-colocate": Comparison.load_colocate,
    "load-oxigraph": Comparison.load_oxigraph,
    "optimise-oxigraph": Comparison.optimise_oxigraph,
    "load-virtuoso": Comparison.load_virtuoso,
    "recount": Comparison.recount,
    "query-colocate": Comparison.query_colocate,
    "query-oxigraph": Comparison.query_oxigraph,
    "query-http": Comparison.query_http,
    "cold": Comparison.cold,
    "seen": Comparison.seen,
    "held-out": Comparison.held_out,
    "memory": Comparison.memory,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="run", description=__doc__)
    add = parser.add_argument
    add("watdiv", type=Path, help="a folder with data.nt and SUITE.tsv files, plain or .zst")
    add("--suites", nargs="+", choices=SUITES, default=list(SUITES), help="which to run (all)")
    add("--queries", type=Path, help="take the suites from this folder, made for another scale")
    add("--work", type=Path, required=True, help="where the stores and results go (under target/)")
    add(
        "--steps", nargs="*", choices=STEPS, default=list(STEPS), help="none: only print the tables"
    )
    add("--sample", type=int, default=100, help="queries of each stress template (100)")
    add("--held-out-sample", type=int, default=100, help="the same, for the held-out step (100)")
    add("--rounds", type=int, default=3, help="turns that each placement takes (3)")
    add("--passes", type=int, default=5, help="timed passes (5)")
    add(
        "--enough",
        type=float,
        default=60,
        help="seconds of a template after which no pass starts (60)",
    )
    add("--cap", type=float, default=600, help="seconds that stop a peer's timed pass (600)")
    add("--patience", type=float, default=3600, help="seconds that stop its warm-up (3600)")
    options = parser.parse_args()
    if not any(options.watdiv.glob("data.nt*")):
        parser.error(f"{options.watdiv} holds no data.nt or data.nt.zst")

    comparison = Comparison(options)
    for step in options.steps:
        start = time.perf_counter()
        result = STEPS[step](comparison)
        (comparison.work / f"{step}.json").write_text(json.dumps(result, indent=1))
        print(f"{step}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    print(tables.render(comparison.saved(), comparison.templates))


if __name__ == "__main__":
    main()
