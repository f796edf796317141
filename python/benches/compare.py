"""Sets `vectors[ids]` beside its peers on traces, and prints microseconds a query.

A trace has one query a line: ids from 0, split by spaces. colocate learns from the first half. Then
each store is opened with the system's cache empty, warms up on the end of that half, and is timed
on the start of the second, with tuning still on. The stores take turns, as a disk's speed drifts.
"""

import argparse
import shutil
import subprocess
import time
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from contenders import ALL, Colocate, Contender, Ids, Matrix, Static
from page_cache import evict

# The rows read in warming up, and on the clock.
WARM_ROWS = 300_000
TIMED_ROWS = 60_000
TURNS = 10
RUST_ROUNDS = 5

Table = dict[str, list[float]]


def first_queries(queries: list[Ids], rows: int) -> list[Ids]:
    ends = np.cumsum([len(ids) for ids in queries])
    return queries[: int(np.searchsorted(ends, rows)) + 1]


class Case:
    """One trace, and a folder of stores that hold its rows."""

    def __init__(self, trace: Path, scratch: Path, width: int, share: float) -> None:
        with trace.open() as lines:
            queries = [np.array(line.split(), np.int64) for line in lines]
        self.learning = queries[: len(queries) // 2]
        self.timed = first_queries(queries[len(queries) // 2 :], TIMED_ROWS)
        count = 1 + int(np.concatenate(queries).max())
        self.matrix: Matrix = np.random.default_rng(1).random((count, width), np.float32)
        self.width, self.budget = width, int(self.matrix.nbytes * share)
        self.folder = scratch / f"{trace.stem}-{width}-{share}"

    def prepare(self, kind: type[Contender]) -> Path:
        """A store that an earlier run has finished is used again."""
        folder, draft = self.folder / kind.__name__, self.folder / "draft"
        if not folder.exists():
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            kind.load(draft, self.matrix)
            if kind is Colocate:
                learner = Colocate(draft, self.width, self.budget)
                for ids in self.learning:
                    learner.read(ids)
                learner.store.settle()
                learner.close()
            draft.rename(folder)
        return folder

    def open(self, kind: type[Contender], fits: bool) -> Contender:
        """Opens a copy, so that no run learns from another's timed queries."""
        folder = self.folder / "copies" / kind.__name__
        shutil.rmtree(folder, ignore_errors=True)
        evict(shutil.copytree(self.prepare(kind), folder))
        contender = kind(folder, self.width, None if fits else self.budget)
        if fits:
            warming = np.array_split(np.arange(len(self.matrix)), 1000)
        else:
            # Only a cache that admits by frequency needs more than its own size.
            rows = WARM_ROWS if isinstance(contender, Colocate) else self.budget // 1024
            warming = first_queries(self.learning[::-1], rows)[::-1]
        for ids in warming:
            contender.read(ids)
            contender.after(ids)
        return contender

    def seconds(self, contender: Contender, queries: list[Ids]) -> float:
        seconds = 0.0
        for ids in queries:
            started = time.perf_counter()
            rows = contender.read(ids)
            seconds += time.perf_counter() - started
            assert np.array_equal(rows, self.matrix[ids]), f"{contender.name} gave wrong rows"
            contender.after(ids)
        return seconds

    def race(self, fits: bool, times: Table, memory: Table) -> None:
        seconds = {self.open(kind, fits): 0.0 for kind in ALL}
        step = -(-len(self.timed) // TURNS)
        for start in range(0, len(self.timed), step):
            for contender in seconds:
                seconds[contender] += self.seconds(contender, self.timed[start : start + step])
        for contender, total in seconds.items():
            times.setdefault(contender.name, []).append(total / len(self.timed) * 1e6)
            memory.setdefault(contender.name, []).append(contender.memory_bytes() / 2**20)
            contender.close()

    def against_rust(self, program: Path, batch: int, fits: bool) -> float:
        """Python's time over Rust's, for the same random batches, with nothing moving."""
        queries = np.random.default_rng(2).integers(
            len(self.matrix), size=(TIMED_ROWS // batch, batch)
        )
        folder, budget = self.prepare(Static), 2 << 30 if fits else self.budget
        command = [program, folder, *map(str, (budget, self.width, batch))]
        ratios = []
        for _ in range(RUST_ROUNDS):
            rust = float(subprocess.check_output(command, input=queries.astype(">i8").tobytes()))
            contender = Static(folder, self.width, budget)
            # Like the Rust program, it times its second pass.
            for _ in range(2):
                started = time.perf_counter()
                for ids in queries:
                    contender.read(ids)
            ratios.append((time.perf_counter() - started) / rust)
            contender.close()
        return float(np.median(ratios))


def show(title: str, columns: list[str], table: Table, digits: int = 1) -> None:
    print(f"\n| {title} | {' | '.join(columns)} | geometric mean |")
    print("|---|" + "--:|" * (len(columns) + 1))
    for name, row in table.items():
        cells = (f"{value:,.{digits}f}" for value in [*row, geometric_mean(row)])
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="+", type=Path)
    parser.add_argument("--scratch", type=Path, required=True, help="keeps the loaded stores")
    parser.add_argument("--width", type=int, default=32, choices=[2**n for n in range(9)])
    parser.add_argument("--share", type=float, default=0.2, help="memory, as a share of the rows")
    parser.add_argument("--rust", type=Path, help="the program built from rows.rs")
    parser.add_argument("--only-load", action="store_true")
    arguments = parser.parse_args()

    cases = [
        Case(it, arguments.scratch, arguments.width, arguments.share) for it in arguments.traces
    ]
    for case in cases:
        for kind in ALL:
            case.prepare(kind)
    if arguments.only_load:
        return
    names = [trace.stem for trace in arguments.traces]
    for fits, title in [(False, "on disk"), (True, "all in memory")]:
        times: Table = {}
        memory: Table = {}
        for case in cases:
            case.race(fits, times, memory)
        show(f"µs a query, {title}", names, times)
        show(f"MiB of memory, {title}", names, memory)
    if arguments.rust:
        batches = [100, 1000, 10_000]
        ratios = {
            title: [cases[0].against_rust(arguments.rust, batch, fits) for batch in batches]
            for fits, title in [(False, "on disk"), (True, "all in memory")]
        }
        show("Python's time over Rust's, by batch", list(map(str, batches)), ratios, digits=2)


if __name__ == "__main__":
    main()
