"""From a graph to the groups of ids that are read together: each node with its neighbours."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _ids
from ._extras import is_instance
from ._ids import KeyType
from ._types import Keys


def of_neighbors(neighbors: Any, key_type: KeyType) -> Iterator[Keys]:
    """`neighbors` maps each id to others, or has a row of them for the ids 0, 1, 2 and so on."""
    if isinstance(neighbors, Mapping):
        return (_group(node, others, key_type) for node, others in neighbors.items())
    if key_type is str:
        raise TypeError("with ids that are strings, neighbors is a mapping from each id to others")
    if is_instance(neighbors, "scipy.sparse", "spmatrix", "sparray"):
        matrix = neighbors.tocsr()
        neighbors = (matrix.indices[start:end] for start, end in pairwise(matrix.indptr))
    return (_group(node, others, int) for node, others in enumerate(neighbors))


def of_edges(edges: Any, key_type: KeyType) -> Iterator[Keys]:
    """`edges` is a row of sources and a row of targets. A target is read with its sources."""
    rows = [_ids.select(row, key_type).ids for row in edges] if len(edges) == 2 else []
    if not rows or rows[0].shape != rows[1].shape:
        raise ValueError("edges is two rows of equal length: the sources and the targets")
    order = np.argsort(rows[1], kind="stable")
    sources, targets = (row[order] for row in rows)
    nodes, starts = np.unique(targets, return_index=True)
    spans = pairwise([*starts, len(targets)])
    return (
        _group(node, sources[start:end], key_type)
        for node, (start, end) in zip(nodes, spans, strict=True)
    )


def _group(node: Any, others: Any, key_type: KeyType) -> Keys:
    ids: NDArray[Any] = _ids.select(_listed(others), key_type).ids
    own = _ids.select(node, key_type)
    # A nearest neighbour is often the node itself, and an index pads a short list with -1.
    ids = ids[ids != own.ids[0]] if key_type is str else ids[(ids >= 0) & (ids != own.ids[0])]
    together = np.concatenate(
        [own.ids, ids], dtype=object if key_type is str else np.uint64, casting="unsafe"
    )
    return own._replace(ids=together).keys()


def _listed(ids: Any) -> Any:
    """Graph libraries also keep neighbours as sets, and as the keys of mappings."""
    return list(ids) if isinstance(ids, set | frozenset | Mapping) else ids
