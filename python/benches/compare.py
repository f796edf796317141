"""Sets `vectors[ids]` beside its peers on traces, and prints microseconds a query.

A trace has one query a line, with keys split by spaces. The keys get ids in random order. colocate
learns from the end of the first half. Then each store is opened with the system's cache empty,
warms up on the last of those queries, and is timed on the start of the second, with tuning still
on: first on the disk as it is, and then with its reads capped.
"""

import argparse
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
from capped_disk import capped
from contenders import ALL, Colocate, Contender, Ids, Matrix, Static
from page_cache import evict
from tables import Table, show

# On the plain disk the stores take turns, as its speed drifts. A capped disk would let each begin
# its turn with a burst, so there each has only one.
TURNS = 10
# The smallest budget that a store takes.
LEAST_BUDGET = 1 << 20
RUST_ROWS = 30_000
RUST_ROUNDS = 5


def first_queries(queries: list[Ids], rows: int) -> list[Ids]:
    ends = np.cumsum([len(ids) for ids in queries])
    return queries[: int(np.searchsorted(ends, rows)) + 1]


def last_queries(queries: list[Ids], rows: int) -> list[Ids]:
    return first_queries(queries[::-1], rows)[::-1]


def read_trace(path: Path) -> list[Ids]:
    numbers: dict[str, int] = {}
    with path.open() as lines:
        queries = [[numbers.setdefault(key, len(numbers)) for key in it.split()] for it in lines]
    ids = np.random.default_rng(1).permutation(len(numbers))
    return [ids[query] for query in queries if query]


class Case:
    """One trace at one width, and a folder of stores that hold its rows."""

    def __init__(
        self, name: str, queries: list[Ids], width: int, arguments: argparse.Namespace
    ) -> None:
        most_rows = (arguments.most_mib << 20) // (4 * width)
        count = min(1 + max(int(ids.max()) for ids in queries), most_rows)
        queries = [kept for ids in queries if (kept := ids[ids < count]).size]
        half = len(queries) // 2
        self.learning, self.unseen = (
            last_queries(queries[:half], arguments.learn_rows),
            queries[half:],
        )
        self.matrix: Matrix = np.random.default_rng(1).random((count, width), np.float32)
        self.width, self.budget = (
            width,
            max(LEAST_BUDGET, int(self.matrix.nbytes * arguments.share)),
        )
        self.folder = arguments.scratch / f"{name}-{count}-{width}-{arguments.share}"

    def prepare(self, kind: type[Contender]) -> Path:
        """A store that an earlier run has finished is used again."""
        folder, draft = self.folder / kind.load.__qualname__, self.folder / "draft"
        if kind is Colocate:
            folder = self.folder / "learnt"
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

    def open(self, kind: type[Contender], warm_rows: int) -> Contender:
        folder = self.prepare(kind)
        if kind is Colocate:
            # A copy, so that no run learns from another's timed queries.
            shutil.rmtree(self.folder / "copy", ignore_errors=True)
            folder = shutil.copytree(folder, self.folder / "copy")
        evict(folder)
        contender = kind(folder, self.width, self.budget)
        for ids in last_queries(self.learning, warm_rows):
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

    def race(self, contenders: list[Contender], queries: list[Ids], turns: int) -> list[float]:
        """Microseconds a query for each."""
        seconds, step = np.zeros(len(contenders)), -(-len(queries) // turns)
        for start in range(0, len(queries), step):
            seconds += [self.seconds(it, queries[start : start + step]) for it in contenders]
        return list(seconds / len(queries) * 1e6)

    def measure(self, arguments: argparse.Namespace) -> dict[str, list[float]]:
        """Each contender's figure, by the title of its table."""
        contenders = [self.open(ALL[name], arguments.warm_rows) for name in arguments.contenders]
        plain = first_queries(self.unseen, arguments.rows)
        figures = {"µs a query, plain disk": self.race(contenders, plain, TURNS)}
        if arguments.cap:
            queries = first_queries(self.unseen[len(plain) :], arguments.capped_rows)
            with capped(self.folder, arguments.cap):
                figures["µs a query, capped disk"] = self.race(contenders, queries, 1)
        figures["MiB of memory"] = [it.memory_bytes() / 2**20 for it in contenders]
        for contender in contenders:
            contender.close()
        shutil.rmtree(self.folder / "copy", ignore_errors=True)
        return figures

    def against_rust(self, program: Path, batch: int, budget: int) -> float:
        """Python's time over Rust's, for the same random batches, with nothing moving."""
        shape = RUST_ROWS // batch, batch
        queries = np.random.default_rng(2).integers(len(self.matrix), size=shape)
        folder = self.prepare(Static)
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


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="+", type=Path)
    parser.add_argument("--scratch", type=Path, required=True, help="keeps the loaded stores")
    parser.add_argument("--widths", type=int, nargs="+", default=[32, 384, 768])
    parser.add_argument("--contenders", nargs="+", choices=ALL, default=list(ALL))
    parser.add_argument("--share", type=float, default=0.2, help="memory, as a share of the rows")
    parser.add_argument("--most-mib", type=int, default=256, help="of rows; other ids are left out")
    parser.add_argument("--learn-rows", type=int, default=3_000_000, help="rows read in learning")
    parser.add_argument("--warm-rows", type=int, default=80_000, help="rows read in warming up")
    parser.add_argument("--rows", type=int, default=20_000, help="rows timed on the plain disk")
    parser.add_argument("--capped-rows", type=int, default=6000, help="and on the capped one")
    parser.add_argument("--cap", type=int, default=3000, help="reads a second; needs root, or 0")
    parser.add_argument("--rust", type=Path, help="the program built from rows.rs")
    parser.add_argument("--only-load", action="store_true")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    traces, columns = [(path.stem, read_trace(path)) for path in arguments.traces], []
    tables: dict[str, Table] = {}
    for width in arguments.widths:
        for trace, queries in traces:
            case = Case(trace, queries, width, arguments)
            for name in arguments.contenders:
                case.prepare(ALL[name])
            if arguments.only_load:
                continue
            columns.append(f"{trace}, {width}")
            for title, figures in case.measure(arguments).items():
                for name, figure in zip(arguments.contenders, figures, strict=True):
                    tables.setdefault(title, {}).setdefault(ALL[name].name, []).append(figure)
    for title, table in tables.items():
        show(title, columns, table)
    if arguments.rust and not arguments.only_load:
        case = Case(*traces[0], arguments.widths[0], arguments)
        batches = [100, 1000, 10_000]
        ratios = {
            title: [case.against_rust(arguments.rust, batch, budget) for batch in batches]
            for budget, title in [(case.budget, "on disk"), (2 << 30, "all in memory")]
        }
        show("Python's time over Rust's, by batch", list(map(str, batches)), ratios, digits=2)


if __name__ == "__main__":
    main()
