"""The results as Markdown. A row is left out until the steps that it needs have run."""

import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from workload import FLOOR, SUITES, Json, Template, geomean

MANY_PAGES = 16
# A query that takes this many times an engine's floor measures the engine and not its overhead.
FLOORS = 10
FAULTS = {
    "capped": "capped",
    "unfinished": "did not finish",
    "refused": "refused",
    "wrong_counts": "wrong counts in",
}


@dataclass
class Contest:
    title: str
    ours: Json
    theirs: Json
    field: str = "mean_ms"

    def shared(self, names: Iterable[str]) -> list[str]:
        """The templates that both answered: an error message has no time worth comparing."""
        both = (name for name in names if name in self.ours and name in self.theirs)
        timed = (name for name in both if "mean_ms" in self.theirs[name])
        return [name for name in timed if not self.theirs[name].get("refused")]

    def above_floors(self) -> "Contest":
        """On just the templates for which each side takes many times its own floor."""

        def is_long(side: Json, name: str) -> bool:
            return bool(side[name]["mean_ms"] >= FLOORS * side[FLOOR.name]["mean_ms"])

        names = self.shared(self.theirs)
        long = (name for name in names if is_long(self.ours, name) and is_long(self.theirs, name))
        title = f"the same, where both take {FLOORS} times their floor"
        return replace(self, title=title, theirs={name: self.theirs[name] for name in long})

    def means(self, names: list[str]) -> tuple[float, float] | None:
        # As in `rdf bench`, a template counts as reading at least one page.
        least = 1.0 if self.field.endswith("pages") else 0.0
        shared = self.shared(names)
        if not shared:
            return None
        sides = (self.ours, self.theirs)
        ours, theirs = (geomean(max(s[name][self.field], least) for name in shared) for s in sides)
        return ours, theirs

    def cell(self, names: list[str]) -> str:
        if means := self.means(names):
            count = len(self.shared(names))
            cell = f"{number(means[0])} / {number(means[1])} = **{means[1] / means[0]:.2f}×**"
            return cell if count == len(names) else f"{cell} ({count})"
        return "none"


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def against_peers(results: Json) -> list[Contest]:
    in_process = results.get("query-colocate", {}).get("adaptive", {})
    http = results.get("query-http", {})
    return [
        Contest("ms in process, against Oxigraph", in_process, results.get("query-oxigraph", {})),
        Contest(
            "ms over HTTP, against Virtuoso", http.get("adaptive", {}), http.get("virtuoso", {})
        ),
    ]


def contests(results: Json) -> Iterator[Contest]:
    def placements(title: str, step: str, field: str = "mean_ms") -> Contest:
        runs = results.get(step, {})
        return Contest(title, runs.get("adaptive", {}), runs.get("static", {}), field)

    warm = placements("ms in process, against `Static`", "query-colocate")
    many = {name: t for name, t in warm.theirs.items() if t["mean_pages"] >= MANY_PAGES}
    for contest in against_peers(results):
        yield contest
        yield contest.above_floors()
    yield warm
    yield Contest(
        f"pages, where `Static` reads {MANY_PAGES} or more", warm.ours, many, "mean_pages"
    )
    yield placements("ms on those, caches emptied, against `Static`", "cold")
    yield placements("ms in a tenth of the store, on queries seen", "seen")
    yield placements("ms in a tenth of the store, on queries not seen", "held-out")
    yield placements("pages on those", "held-out", "mean_pages")


def query_table(results: Json, templates: list[Template]) -> Iterator[str]:
    groups: dict[str, list[str]] = {}
    for suite in SUITES:
        if members := [t for t in templates if t.suite == suite]:
            answered = [t.name for t in members if any(t.rows)]
            groups[f"{suite} ({len(members)})"] = [t.name for t in members]
            groups[f"{suite} with answers ({len(answered)})"] = answered
    yield row("`Adaptive` / the other = gain", *groups)
    yield row(*["---"] * (len(groups) + 1))
    for contest in contests(results):
        if contest.ours and contest.theirs:
            yield row(contest.title, *(contest.cell(names) for names in groups.values()))


def store_table(results: Json) -> Iterator[str]:
    yield row("", "load", "its peak memory", "size on disk")
    yield row(*["---"] * 4)
    for name in ("colocate", "Oxigraph", "Virtuoso"):
        step = name.lower()
        if load := results.get(f"load-{step}", {}) | results.get(f"optimise-{step}", {}):
            seconds = f"{load['seconds']:.1f} s"
            peak = f"{load['peak_bytes'] / 2**30:.2f} GiB" if "peak_bytes" in load else ""
            yield row(name, seconds, peak, f"{load['bytes'] / 1e6:,.0f} MB")


def notes(results: Json) -> Iterator[str]:
    for contest in against_peers(results):
        ours, theirs = contest.ours, contest.theirs
        losses = [
            f"{name} ({number(ours[name]['mean_ms'])} / {number(theirs[name]['mean_ms'])})"
            for name in contest.shared(ours)
            if name != FLOOR.name and ours[name]["mean_ms"] > theirs[name]["mean_ms"]
        ]
        if ours and theirs:
            yield f"- Floors, {contest.title}: {contest.cell([FLOOR.name])}."
            yield f"- Losses, {contest.title}: {', '.join(losses) or 'none'}."
    for step, result in sorted(results.items()):
        sides = ("static", "adaptive", "virtuoso")
        runs = {f"{step}, {side}": result[side] for side in sides if side in result}
        for title, run in (runs or ({step: result} if step.startswith("query-") else {})).items():
            slowest = max(run, key=lambda name: run[name].get("mean_ms", 0))
            note = f"- {title}: slowest {slowest}, {number(run[slowest]['mean_ms'])} ms a query"
            for field, label in FAULTS.items():
                if names := [name for name in run if run[name].get(field)]:
                    note += f"; {label} {' '.join(names)}"
            yield note + "."
    if memory := results.get("memory"):
        for title, pick in (("median", statistics.median), ("most", max)):
            resident = pick(memory["resident_bytes"])
            share = max(0, resident - memory["budget_bytes"]) / memory["triples"]
            total = f"{resident / 1e6:.0f} MB in all"
            yield f"- Memory beyond the budgets, {title}: {share:.1f} bytes a triple ({total})."


def render(results: Json, templates: list[Template]) -> str:
    return "\n".join(
        [*query_table(results, templates), "", *store_table(results), "", *notes(results)]
    )
