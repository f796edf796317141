"""Node features on disk, read in sampled mini-batches. Epochs get faster as the store learns.

The graph has communities, and a node's id says nothing about its own. As in Cluster-GCN, a
mini-batch starts from the nodes of a few communities, and adds two hops of sampled neighbours.
No two mini-batches are alike. The features take six times the memory that the store is given.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

import colocatedb

Ids = NDArray[np.int64]

WIDTH = 64
COMMUNITY = 200
DEGREE = 12
SHARE_OF_EDGES_OUT = 0.01
COMMUNITIES_A_BATCH = 2
SEEDS_A_COMMUNITY = 32
FAN_OUTS = (5, 3)


def make_graph(nodes: int, rng: np.random.Generator) -> tuple[Ids, Ids]:
    """Each community's nodes, and each node's neighbours."""
    communities = rng.permutation(nodes).reshape(-1, COMMUNITY)
    neighbours = np.empty((nodes, DEGREE), np.int64)
    for members in communities:
        neighbours[members] = rng.choice(members, (COMMUNITY, DEGREE))
    leaves = rng.random(neighbours.shape) < SHARE_OF_EDGES_OUT
    neighbours[leaves] = rng.integers(nodes, size=leaves.sum())
    return communities, neighbours


def mini_batches(communities: Ids, neighbours: Ids, rng: np.random.Generator) -> Iterator[Ids]:
    order = rng.permutation(communities)
    for start in range(0, len(order), COMMUNITIES_A_BATCH):
        chosen = order[start : start + COMMUNITIES_A_BATCH]
        hops = [rng.permuted(chosen, axis=1)[:, :SEEDS_A_COMMUNITY].ravel()]
        for fan_out in FAN_OUTS:
            edges = rng.integers(DEGREE, size=(len(hops[-1]), fan_out))
            hops.append(neighbours[hops[-1][:, None], edges].ravel())
        yield np.unique(np.concatenate(hops))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--communities", type=int, default=2000)
    parser.add_argument("--epochs", type=int, default=8)
    parser.add_argument("--dir", default=".", help="where to make a temporary store")
    arguments = parser.parse_args()

    rng = np.random.default_rng(1)
    nodes = arguments.communities * COMMUNITY
    communities, neighbours = make_graph(nodes, rng)
    matrix = rng.random((nodes, WIDTH), np.float32)
    with (
        tempfile.TemporaryDirectory(dir=arguments.dir) as folder,
        colocatedb.open(folder, memory_budget=matrix.nbytes // 6, direct_io=True) as store,
    ):
        features = store.array("features", dtype="float32", width=WIDTH)
        features[:nodes] = matrix

        print("epoch  seconds reading  pages from disk  records moved")
        for epoch in range(1, arguments.epochs + 1):
            seconds, misses = 0.0, store.stats()["cache_misses"]
            for ids in mini_batches(communities, neighbours, rng):
                started = time.perf_counter()
                rows = features[ids]
                seconds += time.perf_counter() - started
                # A training step would go here, and the store would learn while it ran.
                assert np.array_equal(rows, matrix[ids])
            store.settle()
            stats = store.stats()
            misses = stats["cache_misses"] - misses
            print(f"{epoch:5} {seconds:16.2f} {misses:16,} {stats['records_moved']:14,}")


if __name__ == "__main__":
    main()
