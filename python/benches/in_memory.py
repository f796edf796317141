"""Sets `vectors[ids]` beside `memmap[ids]` with all rows in memory, for batches of random ids."""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from tables import Table, show

import colocatedb

WIDTHS = [32, 384, 768]
BATCH = 1000
BATCHES = 100
ROUNDS = 9


def microseconds(rows: Any, batches: Any) -> float:
    started = time.perf_counter()
    for ids in batches:
        rows[ids]
    return (time.perf_counter() - started) / len(batches) * 1e6


def measure(scratch: Path, count: int, width: int, times: Table) -> None:
    rng = np.random.default_rng(1)
    mapped = np.memmap(scratch / "rows", np.float32, "w+", shape=(count, width))
    rng.random(dtype=np.float32, out=mapped)
    mapped.flush()
    with colocatedb.open() as memory, colocatedb.open(scratch / "s", cache_bytes="4GiB") as folder:
        contenders: dict[str, Any] = {"`numpy.memmap`": mapped}
        for name, store in [("colocate in memory", memory), ("colocate in a folder", folder)]:
            contenders[name] = store.array("rows", "float32", width)
            contenders[name].append(mapped)
            store.sync()
            for ids in np.array_split(np.arange(count), 100):
                assert np.array_equal(contenders[name][ids], mapped[ids])
        rounds: Table = {name: [] for name in contenders}
        for batches in rng.integers(count, size=(ROUNDS, BATCHES, BATCH)):
            for name, rows in contenders.items():
                rounds[name].append(microseconds(rows, batches))
    for name, row in rounds.items():
        times.setdefault(name, []).append(median(row))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    arguments = parser.parse_args()
    times: Table = {}
    for width in WIDTHS:
        with tempfile.TemporaryDirectory(dir=".") as scratch:
            measure(Path(scratch), arguments.rows, width, times)
    show(f"µs for {BATCH:,} rows, by width", list(map(str, WIDTHS)), times, digits=0)


if __name__ == "__main__":
    main()
