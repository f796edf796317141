"""WatDiv's queries, and the way every engine is timed on them."""

import math
import re
import shutil
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import zstandard

Json = dict[str, Any]
SUITES = ("basic", "stress", "algebra", "heavy", "sparqloscope")


@dataclass
class Template:
    suite: str
    name: str
    rows: list[int]
    queries: list[str]


# What an engine takes for a query that asks nothing: parsing, the client and the connection.
FLOOR = Template("floor", "floor", [1] * 200, ["ASK {}"] * 200)


@dataclass
class Timing:
    """How a template is timed. All but `passes` are seconds."""

    passes: int
    # No timed pass starts once the timed passes have taken this long.
    enough: float
    # A timed pass is stopped after this long, and the warm-up after `patience`.
    cap: float
    patience: float


def unpack(source: Path, destination: Path) -> None:
    """Links to `source`, or else decompresses `source`.zst."""
    destination.unlink(missing_ok=True)
    if source.exists():
        try:
            destination.hardlink_to(source)
        except OSError:
            shutil.copyfile(source, destination)
        return
    with open(f"{source}.zst", "rb") as packed, destination.open("wb") as plain:
        zstandard.ZstdDecompressor(max_window_size=1 << 27).copy_stream(packed, plain)


def form(query: str) -> str:
    """SELECT, ASK, CONSTRUCT or DESCRIBE."""
    return re.sub(r"PREFIX\s+\S*\s*<[^>]*>", "", query, flags=re.IGNORECASE).split()[0].upper()


def read_templates(folder: Path, suites: list[str], sample: int) -> list[Template]:
    """Keeps `sample` evenly spaced queries of each stress template, and all of the others."""
    templates: dict[str, Template] = {}
    for suite in suites:
        path = folder / f"{suite}.tsv"
        for line in path.read_text().splitlines() if path.exists() else []:
            # Sparqloscope's generator gives no row counts. The step `recount` adds them.
            name, *rows, query = line.split("\t")
            template = templates.setdefault(name, Template(suite, name, [], []))
            template.rows.append(int(rows[0]) if rows else 0)
            template.queries.append(query)
    for template in templates.values():
        count = len(template.queries)
        if template.suite == "stress" and count > sample:
            kept = [index * count // sample for index in range(sample)]
            template.rows = [template.rows[index] for index in kept]
            template.queries = [template.queries[index] for index in kept]
    return list(templates.values())


def write_templates(templates: Iterable[Template], path: Path) -> None:
    lines = (
        f"{t.name}\t{n}\t{query}\n"
        for t in templates
        for n, query in zip(t.rows, t.queries, strict=True)
    )
    # The file may be a link to the user's own.
    path.unlink(missing_ok=True)
    path.write_text("".join(lines))


class Engine(Protocol):
    def run_pass(self, queries: list[str], cap: float) -> tuple[float, list[int]] | None:
        """The seconds taken and each query's rows (-1 for an error); None if `cap` ran out."""


def measure_one(engine: Engine, template: Template, timing: Timing) -> Json:
    """One whole pass to warm up, then timed ones, as `colocate rdf bench` does.

    A timed pass that is stopped counts as if it had ended at the cap, which can only favour that
    engine. An engine that does not finish its warm-up gets no time at all.
    """
    warm_up = engine.run_pass(template.queries, timing.patience)
    if warm_up is None:
        return {"unfinished": True}
    seconds: list[float] = []
    capped = False
    while not capped and len(seconds) < timing.passes and sum(seconds) < timing.enough:
        outcome = engine.run_pass(template.queries, timing.cap)
        capped = outcome is None
        seconds.append(outcome[0] if outcome else timing.cap)
    rows = warm_up[1]
    return {
        "mean_ms": 1e3 * sum(seconds) / len(seconds) / len(template.queries),
        "capped": capped,
        "refused": -1 in rows,
        "wrong_counts": sum(got != right for got, right in zip(rows, template.rows, strict=True)),
    }


def measure(engine: Engine, templates: list[Template], timing: Timing) -> Json:
    results: Json = {}
    for template in templates:
        results[template.name] = measure_one(engine, template, timing)
        print(template.name, end=" ", file=sys.stderr, flush=True)
    return results


def geomean(values: Iterable[float]) -> float:
    logarithms = [math.log(value) for value in values]
    return math.exp(sum(logarithms) / len(logarithms))
