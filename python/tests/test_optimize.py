"""Laying rows and records out before they are read."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import colocatedb
from colocatedb import Array, Store

MATRIX = np.random.default_rng(1).random((2000, 32), dtype=np.float32)
GROUPS = np.random.default_rng(2).permutation(len(MATRIX)).reshape(-1, 10)
# Each id's row is its group, itself included, as a search for nearest neighbours gives.
NEAREST = np.repeat(GROUPS, 10, axis=0)[np.argsort(GROUPS.reshape(-1))]


@pytest.fixture
def still(path: Path) -> Iterator[Store]:
    with colocatedb.open(path, placement="static") as store:
        yield store


@pytest.fixture
def vectors(still: Store) -> Array:
    array = still.array("features", "float32", 32)
    array.append(MATRIX)
    return array


def pages_a_group(store: Store, read: Callable[[Any], object]) -> float:
    before = store.stats()["pages_read"]
    for ids in GROUPS:
        read(ids)
    return (store.stats()["pages_read"] - before) / len(GROUPS)


def sparse_matrix() -> Any:
    sparse = pytest.importorskip("scipy.sparse", reason="needs SciPy")
    places = np.repeat(range(len(MATRIX)), 10), NEAREST.reshape(-1)
    return sparse.coo_array((np.ones(NEAREST.size), places))


FORMS = {
    "batches": lambda: {"batches": iter(GROUPS)},
    "nearest": lambda: {"neighbors": np.pad(NEAREST, [(0, 0), (0, 2)], constant_values=-1)},
    "lists": lambda: {"neighbors": [*NEAREST.tolist()[:-1], []]},
    "mapping": lambda: {"neighbors": {ids[0]: set(ids[1:]) for ids in GROUPS.tolist()}},
    "sparse": lambda: {"neighbors": sparse_matrix()},
    "edges": lambda: {"edges": [NEAREST.reshape(-1), np.repeat(range(len(MATRIX)), 10)]},
}


@pytest.mark.parametrize("form", FORMS)
def test_groups_come_to_share_pages(still: Store, vectors: Array, form: str) -> None:
    assert pages_a_group(still, vectors.__getitem__) > 8
    report = vectors.optimize(**FORMS[form]())
    assert report["absent_keys"] == 0 and report["records_moved"] > 1500
    assert pages_a_group(still, vectors.__getitem__) < 2.5
    np.testing.assert_array_equal(vectors[:], MATRIX)


def test_strings_serve_as_nodes_and_as_keys(still: Store) -> None:
    names, table = np.array([f"n{id}" for id in range(len(MATRIX))]), still.table("plain")
    array = still.array("named", "float32", 32, keys=str)
    array[names] = MATRIX
    table.put_many(zip(names.tolist(), map(np.ndarray.tobytes, MATRIX), strict=True))
    array.optimize(edges=names[[GROUPS.reshape(-1), np.repeat(GROUPS[:, 0], 10)]])
    assert table.optimize([*names[GROUPS].tolist(), ["nobody"]])["queries"] == len(GROUPS) + 1
    assert pages_a_group(still, lambda ids: array[names[ids]]) < 2.5
    assert pages_a_group(still, lambda ids: table.get_many(names[ids].tolist())) < 2.5


def test_a_recorded_trace_names_its_arrays(path: Path, tmp_path: Path) -> None:
    trace = tmp_path / "queries.jsonl"
    with colocatedb.open(path, placement="static", record_trace=trace) as store:
        array = store.array('a "b"@c', "float32", 32)
        array.append(MATRIX)
        assert pages_a_group(store, array.__getitem__) > 8
    with colocatedb.open(path, placement="static") as store:
        report = store.optimize(trace)
        assert (report["keys"], report["absent_keys"]) == (len(MATRIX), 0)
        assert pages_a_group(store, store.array('a "b"@c').__getitem__) < 2.5
        trace.write_text('["a"]\n\na b c\n')
        with pytest.raises(ValueError, match=r"queries\.jsonl, line 3"):
            store.optimize(trace)


def test_mistakes_are_explained_and_change_no_row(vectors: Array) -> None:
    def interrupted() -> Iterator[Any]:
        yield from GROUPS
        raise KeyboardInterrupt

    for arguments, error, message in [
        ({}, TypeError, "one of"),
        ({"batches": GROUPS, "edges": GROUPS}, TypeError, "one of"),
        ({"batches": [[0.5]]}, TypeError, "integers"),
        ({"batches": [[-1, -2]]}, ValueError, "none of the 2 keys"),
        ({"edges": GROUPS}, ValueError, "two rows"),
        ({"batches": interrupted()}, KeyboardInterrupt, None),
    ]:
        with pytest.raises(error, match=message):
            vectors.optimize(**arguments)
    np.testing.assert_array_equal(vectors[:], MATRIX)
