import copy
import json
import random
from concurrent.futures import ThreadPoolExecutor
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
        *(
            slice(*it)
            for it in [(None,), (90, 200), (5, None), (-3, None), (0, 10**30), (200, 300)]
        ),
        *(slice(None, *it) for it in [(-98,), (None, -7), (50, -2)]),
        slice(150, 90, -3),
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


@pytest.mark.parametrize("missing", [100, -1, 2**62, 2**64 - 1, 2**64])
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
        ([0, 2**64], np.zeros((2, 6), np.float32)),
        ([2**63, -1], np.zeros((2, 6), np.float32)),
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


def test_missing_rows_are_filled_in_one_query(store: Store, vectors: Array) -> None:
    before = store.stats()["queries"]
    rows, found = vectors.get([[3, 100], [-1, 4]])
    assert store.stats()["queries"] == before + 1
    np.testing.assert_array_equal(found, [[True, False], [False, True]], strict=True)
    np.testing.assert_array_equal(rows, [[MATRIX[3], np.zeros(6)], [np.zeros(6), MATRIX[4]]])
    assert np.isnan(vectors.get([7, 700], fill=np.nan)[0]).sum(axis=1).tolist() == [0, 6]
    np.testing.assert_array_equal(vectors.get(700, fill=MATRIX[0])[0], MATRIX[0])
    with pytest.raises(ValueError, match="300"):
        store.array("bytes", "uint8", 2).get([1], fill=300)


def test_ids_take_all_of_64_bits(store: Store) -> None:
    array, ids = store.array("a", "int8", 1), [1, 2**63, 2**64 - 1]
    array[ids] = [[1], [2], [3]]
    assert array.ids().tolist() == ids and array.ids().dtype == np.uint64
    assert array[np.array(ids, np.uint64)].tolist() == array[:].tolist() == [[1], [2], [3]]
    assert array[2**64 - 1 :].tolist() == [[3]] and -1 not in array
    assert {ids.dtype for ids, _ in array.batches(1)} == {np.dtype(np.uint64)}
    with pytest.raises(ValueError, match="last id"):
        array.append([4])
    del array[-1]
    del array[2:]
    assert array.append([4]).tolist() == [2]


def test_ids_can_be_strings(store: Store, path: Path) -> None:
    names = ["layout", "", "a", "a\0", "é", "12345678"]
    array = store.array("docs", "float32", 6, keys=str)
    array[names] = MATRIX[:6]
    store.close()
    array = colocatedb.open(path).array("docs")
    assert (array.key_type, len(array), array.ids().tolist()) == (str, 6, sorted(names))
    np.testing.assert_array_equal(array[np.array([["é"], ["a"]])], MATRIX[[[4], [2]]])
    np.testing.assert_array_equal(array["layout"], MATRIX[0])
    np.testing.assert_array_equal(np.asarray(array), array[sorted(names)])
    assert array.get(["a\0", "b"])[1].tolist() == [True, False]
    del array["layout"]
    assert "a" in array and "layout" not in array and 1 not in array
    with pytest.raises(KeyError, match="nobody"):
        array[["a", "nobody"]]
    for call in [lambda: array[["a", 1]], lambda: array[1:3], lambda: array.append(MATRIX)]:
        with pytest.raises(TypeError):
            call()
    with pytest.raises(ValueError, match="row 1 has an id of 5000 bytes"):
        array[["b", "x" * 5000]] = MATRIX[:2]
    assert len(array) == 5


def test_an_array_is_opened_only_as_what_it_is(store: Store, vectors: Array) -> None:
    store.table("plain")["layout"] = "of a page"
    store.table("other")["a"] = "b"
    with pytest.raises(ValueError, match="keys=int, not str"):
        store.array("features", keys=str)
    for name in ["plain", "other"]:
        with pytest.raises(ValueError, match="is a table"):
            store.array(name, "int8", 1)


@pytest.mark.parametrize("seed", range(3))
def test_an_array_agrees_with_a_dict(seed: int) -> None:
    store, chance = colocatedb.open(), random.Random(seed)
    array, model = store.array("a", "int64", 1), {}
    for step in range(300):
        end = max(model, default=-1) + 1
        ids = [chance.choice([5, 100, 10**7]) * chance.randrange(3) + it for it in range(3)]
        action = chance.randrange(5)
        if action == 0:
            assert array.append([[step], [step]]).tolist() == [end, end + 1]
            model |= {end: step, end + 1: step}
        elif action == 1:
            array[ids] = [step]
            model |= dict.fromkeys(ids, step)
        elif action == 2:
            store.transaction(lambda it: it.put(ids, [step], table=array))  # noqa: B023
            model |= dict.fromkeys(ids, step)
        else:
            start = ids[0] if action == 3 else max(0, end - 2)
            del array[start:]
            model = {id: value for id, value in model.items() if id < start}
        assert array[:].ravel().tolist() == [model[id] for id in sorted(model)]
        assert array[-1:].ravel().tolist() == [model[id] for id in sorted(model)[-1:]]


def test_a_gap_in_a_slice_is_a_missing_id(vectors: Array) -> None:
    vectors[2**60] = MATRIX[0]
    with pytest.raises(KeyError, match="100"):
        vectors[50:]


def test_threads_that_append_get_ids_of_their_own(store: Store) -> None:
    def work(number: int) -> list[int]:
        return store.array("a", "int32", 1).append([[number]] * 3).tolist()

    with ThreadPoolExecutor(8) as pool:
        ids = list(pool.map(work, range(300)))
    assert store.array("a")[ids][:, :, 0].tolist() == [[number] * 3 for number in range(300)]
    assert len(store.array("a")) == 900


def test_append_passes_rows_that_an_older_release_wrote(store: Store) -> None:
    table = store.table("old")
    table["layout"] = json.dumps({"dtype": "|u1", "width": 1})
    table[(7).to_bytes(8, "big")] = b"a"
    array = store.array("old")
    array[3] = [1]
    assert array.append([2]).tolist() == [8]
    table[(10).to_bytes(8, "big")] = b"b"
    assert array.append([[3], [4]]).tolist() == [11, 12]


def test_several_arrays_change_in_one_commit(store: Store, vectors: Array) -> None:
    labels = store.array("labels", "uint8", 1, keys=str)
    with pytest.raises(ValueError, match="300"), store.batch() as batch:
        batch.put([100], MATRIX[:1], table=vectors)
        batch.put(["a"], [[300]], table=labels)
    assert (len(vectors), len(labels)) == (100, 0)
    with store.batch() as batch:
        batch.put([100], MATRIX[:1], table=vectors)
        batch.put(["a"], [[3]], table=labels)
        batch.delete(slice(0, 10), table=vectors)
        assert batch.get([0, 100], table=vectors)[1].tolist() == [False, True]
        assert 100 not in vectors
    assert (len(vectors), labels["a"].tolist()) == (91, [3])
    assert vectors.append(MATRIX[0]).tolist() == [101]
    with pytest.raises(ValueError, match="another store"), colocatedb.open().batch() as batch:
        batch.put([1], MATRIX[:1], table=vectors)


def test_batches_are_one_moment_of_the_array(store: Store, vectors: Array) -> None:
    store["other"] = "record"
    batches = vectors.batches(30)
    del vectors[:]
    ids, rows = zip(*batches, strict=True)
    assert list(map(len, ids)) == [30, 30, 30, 10]
    np.testing.assert_array_equal(np.concatenate(rows), MATRIX[np.concatenate(ids)], strict=True)
    assert np.asarray(vectors).shape == (0, 6)


def test_a_deep_copy_is_the_same_store(store: Store, vectors: Array) -> None:
    for original in [store, colocatedb.open()]:
        twin = copy.deepcopy(original)
        twin["a"] = "b"
        twin.array("new", "int8", 1)[0] = [1]
        assert original["a"] == b"b" and len(original.array("new")) == 1
    copy.deepcopy(vectors)[100] = MATRIX[0]
    assert 100 in vectors


def test_metrics_are_in_the_format_of_prometheus(store: Store) -> None:
    store.put_many({"a": "1", "b": "2"})
    lines = store.metrics().splitlines()
    assert "colocate_records 2" in lines and "# TYPE colocate_records gauge" in lines
