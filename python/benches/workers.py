"""Counts the misses of a DataLoader's four workers on a shared store, beside those of one process.

Both read the same batches in the same total memory. It needs PyTorch.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from torch.utils.data import DataLoader, Dataset

import colocatedb

WORKERS = 4
GROUP_ROWS = 64
GROUPS_A_BATCH = 4


class Misses(Dataset[int]):
    """Reads a batch of rows, and gives the pages that it had to fetch for them."""

    def __init__(self, store: colocatedb.Store, batches: NDArray[np.int64]) -> None:
        self.store, self.rows, self.batches = store, store.array("rows"), batches

    def __len__(self) -> int:
        return len(self.batches)

    def __getitem__(self, batch: int) -> int:
        before = self.store.stats()["cache_misses"]
        self.rows[self.batches[batch]]
        return int(self.store.stats()["cache_misses"] - before)


def misses_a_batch(rows: int, width: int, epochs: int, memory: int, workers: int) -> list[float]:
    """For each epoch. An epoch reads every group of rows once, in a new order."""
    chance = np.random.default_rng(0)
    groups = chance.permutation(rows).reshape(-1, GROUP_ROWS)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "store")
        with colocatedb.open(path) as store:
            store.array("rows", "float32", width)[:rows] = np.ones(width, np.float32)
        # The parent's share counts too.
        share = memory // (workers + 1)
        with colocatedb.open(path, shared=workers > 0, memory_budget=share) as store:
            misses = []
            for _ in range(epochs):
                batches = chance.permutation(groups).reshape(-1, GROUP_ROWS * GROUPS_A_BATCH)
                loader = DataLoader(Misses(store, batches), batch_size=None, num_workers=workers)
                misses.append(sum(loader) / len(batches))
            return misses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1 << 18, help="a multiple of 256")
    parser.add_argument("--width", type=int, default=64, help="floats in a row")
    parser.add_argument("--epochs", type=int, default=8)
    parser.add_argument("--memory-mib", type=int, default=16)
    given = parser.parse_args()
    runs, memory = [], given.memory_mib << 20
    for name, workers in (("one process", 0), (f"{WORKERS} workers", WORKERS)):
        runs.append(misses_a_batch(given.rows, given.width, given.epochs, memory, workers))
        print(f"{name}, misses a batch in each epoch:", *(f"{it:.1f}" for it in runs[-1]))
    print(f"ratio in the last epoch: {runs[1][-1] / runs[0][-1]:.2f}")


if __name__ == "__main__":
    main()
