"""Trains GraphSAGE with PyTorch Geometric, whose workers read the features from a store.

The graph has communities, each of one class. A node's own features say little about its class, so
the model has to use those of its neighbours. It needs the extra `pyg`, and `pyg-lib` or
`torch-sparse` for sampling.
"""

import argparse
import tempfile
from typing import Any

import torch
from torch_geometric.data import GraphStore
from torch_geometric.loader import NeighborLoader
from torch_geometric.nn import GraphSAGE

import colocatedb
from colocatedb.pyg import FeatureStore

WIDTH = 64
CLASSES = 8
COMMUNITY = 100
DEGREE = 10
# The length of a class's mark on each feature, where the noise has 1.
SIGNAL = 0.1
NODES_AT_ONCE = 10_000
EDGE = ("node", "to", "node")


class Edges(GraphStore):  # type: ignore[misc]
    """One type of edge, in memory. PyTorch Geometric has no such store of its own."""

    def _put_edge_index(self, edge_index: Any, edge_attr: Any) -> bool:
        self.edge_index, self.edge_attr = edge_index, edge_attr
        return True

    def _get_edge_index(self, edge_attr: Any) -> Any:
        return self.edge_index

    def _remove_edge_index(self, edge_attr: Any) -> bool:
        return False

    def get_all_edge_attrs(self) -> list[Any]:
        return [self.edge_attr]


def make_graph(features: FeatureStore, communities: int) -> Any:
    """Stores the features and labels a chunk at a time, and returns the edges."""
    nodes = communities * COMMUNITY
    members = torch.randperm(nodes).reshape(communities, COMMUNITY)
    labels = torch.empty(nodes, dtype=torch.long)
    labels[members] = torch.randint(CLASSES, (communities, 1))
    marks = SIGNAL * torch.randn(CLASSES, WIDTH)
    for start in range(0, nodes, NODES_AT_ONCE):
        chunk = slice(start, start + NODES_AT_ONCE)
        y = labels[chunk]
        features.put_tensor(marks[y] + torch.randn(len(y), WIDTH), "node", "x", chunk)
        features.put_tensor(y, "node", "y", chunk)
    sources = members.gather(1, torch.randint(COMMUNITY, (communities, COMMUNITY * DEGREE)))
    return torch.stack([sources.flatten(), members.repeat(1, DEGREE).flatten()])


def train(loader: Any, model: Any, optimizer: Any) -> float:
    """One epoch. Returns the share of nodes that it got right before learning from them."""
    right = seen = 0
    for batch in loader:
        nodes = batch["node"]
        labels = nodes.y[: nodes.batch_size]
        scores = model(nodes.x, batch[EDGE].edge_index)[: nodes.batch_size]
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(scores, labels).backward()
        optimizer.step()
        right += int((scores.argmax(dim=1) == labels).sum())
        seen += len(labels)
    return right / seen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--communities", type=int, default=200)
    parser.add_argument("--epochs", type=int, default=3)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()

    torch.manual_seed(1)
    with tempfile.TemporaryDirectory(dir=".") as folder, colocatedb.open(folder) as store:
        features, graph, nodes = FeatureStore(store), Edges(), arguments.communities * COMMUNITY
        edges = make_graph(features, arguments.communities)
        graph.put_edge_index(tuple(edges), edge_type=EDGE, layout="coo", size=(nodes, nodes))

        loader = NeighborLoader(
            (features, graph),
            num_neighbors=[8, 4],
            input_nodes="node",
            batch_size=128,
            shuffle=True,
            num_workers=arguments.workers,
        )
        model = GraphSAGE(WIDTH, hidden_channels=64, num_layers=2, out_channels=CLASSES)
        optimizer = torch.optim.Adam(model.parameters(), lr=0.01)
        for epoch in range(1, arguments.epochs + 1):
            print(f"epoch {epoch}, accuracy: {train(loader, model, optimizer):.2f}")


if __name__ == "__main__":
    main()
