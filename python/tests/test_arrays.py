from pathlib import Path
from typing import Any

import numpy as np
import pytest

import colocatedb
from colocatedb import Array, Store

MATRIX = np.random.default_rng(1).random((100, 6), dtype=np.float32)


@pytest.fixture
def vectors(store: Store) -> Array:
    array = store.array("features", dtype="float32", width=6)
    array[np.arange(100)] = MATRIX
    return array


@pytest.mark.parametrize(
    "ids",
    [
        *(np.array([7, 3, 7, 99], dtype) for dtype in "bBhHiIqQ"),
        np.array([7, 3], ">u4"),
        np.arange(100)[::-3],
        np.arange(12).reshape(3, 4).T,
        np.array([], int),
        [5, 5, 0],
        [],
        range(3, 9),
        slice(2, 20, 3),
        4,
        np.uint8(4),
    ],
    ids=repr,
)
def test_ids_pick_what_they_pick_from_a_matrix(vectors: Array, ids: Any) -> None:
    np.testing.assert_array_equal(vectors[ids], MATRIX[ids], strict=True)


def test_the_result_is_the_callers_own(vectors: Array) -> None:
    batch = vectors[[1, 2]]
    assert batch.flags.c_contiguous and batch.flags.aligned
    batch += 1
    np.testing.assert_array_equal(vectors[[1, 2]], MATRIX[1:3])


@pytest.mark.parametrize("count", [50, 100_000])
def test_a_read_of_any_length_is_one_query(store: Store, vectors: Array, count: int) -> None:
    ids, before = np.random.default_rng(2).integers(100, size=count), store.stats()["queries"]
    np.testing.assert_array_equal(vectors[ids], MATRIX[ids])
    assert store.stats()["queries"] == before + 1


@pytest.mark.parametrize("missing", [100, -1, 2**62])
def test_a_missing_id_is_named(vectors: Array, missing: int) -> None:
    with pytest.raises(KeyError) as caught:
        vectors[[1, missing, 2]]
    assert caught.value.args == (missing,) and missing not in vectors


@pytest.mark.parametrize("ids", [[1.0], [True, False], "a", (1, 2), None])
def test_ids_are_integers(vectors: Array, ids: Any) -> None:
    with pytest.raises(TypeError):
        vectors[ids]


def test_rows_of_any_layout_are_written(vectors: Array) -> None:
    vectors[np.arange(200, 400)[::2]] = np.asfortranarray(MATRIX)[::-1]
    vectors[[1, 1]] = MATRIX[8:10].astype(">f4")
    vectors[2**63 - 1] = [1, 2, 3, 4, 5, 6.5]
    vectors[[3, 4]] = np.ones(6, np.float16)
    vectors[[]] = []
    np.testing.assert_array_equal(vectors[200:400:2], MATRIX[::-1])
    expected = [MATRIX[9], [1, 2, 3, 4, 5, 6.5], np.ones(6), np.ones(6)]
    np.testing.assert_array_equal(vectors[[1, 2**63 - 1, 3, 4]], expected)
    assert vectors.shape == (201, 6)


@pytest.mark.parametrize(
    ("ids", "rows"),
    [
        ([0, 1], np.zeros((2, 6), np.float64)),
        ([0, 1], np.zeros((2, 5), np.float32)),
        ([0, 1], np.zeros((3, 6), np.float32)),
        ([0, 1], np.zeros((2, 1), np.float32)),
        ([0, -1], np.zeros((2, 6), np.float32)),
        (np.array([0, 2**63], np.uint64), np.zeros((2, 6), np.float32)),
    ],
)
def test_a_write_that_does_not_fit_changes_nothing(vectors: Array, ids: Any, rows: Any) -> None:
    with pytest.raises(ValueError):
        vectors[ids] = rows
    np.testing.assert_array_equal(vectors[vectors.ids()], MATRIX)


def test_the_dtype_and_width_are_stored(store: Store, vectors: Array, path: Path) -> None:
    store.close()
    with colocatedb.open(path, read_only=True) as again:
        np.testing.assert_array_equal(again.array("features")[:100], MATRIX, strict=True)
        for dtype, width in [("int32", 6), ("float32", 7), ("float32", 0), ("float64", 3)]:
            with pytest.raises(ValueError, match="has rows of 6 float32"):
                again.array("features", dtype, width)


@pytest.mark.parametrize("dtype", ["bool", "uint8", "int64", "float16", "complex128"])
def test_each_kind_of_number_survives(store: Store, dtype: str) -> None:
    matrix = (np.arange(3_000_000).reshape(1000, -1) % 7).astype(dtype)
    array = store.array("wide", dtype, 3000)
    array[:1000] = matrix
    np.testing.assert_array_equal(array[:1000], matrix, strict=True)


def test_rows_are_deleted(vectors: Array) -> None:
    del vectors[2:1000]
    assert (vectors.ids().tolist(), len(vectors), 1 in vectors) == ([0, 1], 2, True)


def test_rows_read_together_come_to_share_pages(path: Path) -> None:
    with colocatedb.open(path, lockstep=True, seed=1) as store:
        array = store.array("features", "float32", 32)
        array[:20_000] = np.zeros(32, np.float32)

        def pages() -> int:
            before = store.stats()["pages_read"]
            array[0:20_000:100]
            return int(store.stats()["pages_read"] - before)

        assert pages() == 200
        for _ in range(50):
            pages()
            store.settle()
        assert pages() <= 12 and store.stats()["records_moved"] >= 190
