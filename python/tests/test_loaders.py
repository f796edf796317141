"""Reading ahead, awaiting, and PyTorch's loader."""

import asyncio
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import colocatedb
from colocatedb import Array, Store

MATRIX = np.random.default_rng(1).random((100, 6), dtype=np.float32)
PATIENCE = 60


@pytest.fixture
def vectors(store: Store) -> Array:
    array = store.array("features", "float32", 6)
    array.append(MATRIX)
    return array


def test_a_stream_gives_each_batch_in_order(vectors: Array) -> None:
    def batches() -> Iterator[Any]:
        ids = np.arange(10)
        for _ in range(10):
            yield ids
            ids += 10

    np.testing.assert_array_equal(np.concatenate(list(vectors.stream(batches()))), MATRIX)


def test_a_stream_fetches_only_a_little_ahead(path: Path) -> None:
    with colocatedb.open(path) as store:
        store.array("wide", "float32", 900).append(np.zeros((100, 900), np.float32))
    with colocatedb.open(path, placement="static") as store:
        wide, taken = store.array("wide"), []
        stream = wide.stream((taken.append(id) or [id] for id in range(10, 100, 10)), ahead=3)
        next(stream)
        store.settle()
        fetched = store.stats()["bytes_read"]
        wide[[20, 30, 40]]
        assert taken == [10, 20, 30, 40] and store.stats()["bytes_read"] == fetched
        wide[[50]]
        assert store.stats()["bytes_read"] > fetched


@pytest.mark.parametrize(("bad", "error"), [([100], KeyError), ([0.5], TypeError)])
def test_a_stream_fails_in_its_turn(vectors: Array, bad: Any, error: type[Exception]) -> None:
    stream = vectors.stream([[0], [1], bad, [2]])
    np.testing.assert_array_equal([next(stream)[0], next(stream)[0]], MATRIX[:2])
    with pytest.raises(error):
        next(stream)


def test_a_stream_sees_the_writes_of_its_loop(store: Store) -> None:
    counter = store.array("counter", "int64", 1)
    counter[0] = [0]
    for rows in counter.stream([[0]] * 50):
        store.array("counter")[[0]] = rows + 1
    assert counter[0].tolist() == [50]


async def test_reads_can_be_awaited(store: Store, vectors: Array) -> None:
    store["a"] = "b"
    (rows, found), values = await asyncio.gather(
        vectors.aget([3, 100], fill=-1), store.aget_many(["a", "c"])
    )
    np.testing.assert_array_equal(rows, [MATRIX[3], [-1] * 6])
    assert (found.tolist(), values) == ([True, False], [b"b", None])


async def test_a_cancelled_read_stops(store: Store, vectors: Array, monkeypatch: Any) -> None:
    """The read is held at the end of its first part until the loop has cancelled it."""
    loop, is_reading, stopped = asyncio.get_running_loop(), asyncio.Event(), threading.Event()
    check = colocatedb._background._Cancel.check

    def held(cancel: Any) -> None:
        loop.call_soon_threadsafe(is_reading.set)
        assert cancel.wait(PATIENCE)
        with pytest.raises(CancelledError):
            check(cancel)
        stopped.set()
        check(cancel)

    monkeypatch.setattr(colocatedb._background._Cancel, "check", held)
    task = asyncio.create_task(vectors.aget(np.zeros(1_000_000, int)))
    await asyncio.wait_for(is_reading.wait(), PATIENCE)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    await loop.shutdown_default_executor()
    assert stopped.is_set() and 0 < store.stats()["records_read"] < 100_000


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_a_data_loader_reads_a_batch_as_one_query(store: Store, dtype: str) -> None:
    torch = pytest.importorskip("torch", reason="needs PyTorch")
    array, rows = store.array("a", dtype, 6), torch.tensor(MATRIX, dtype=getattr(torch, dtype))
    array.append(rows)
    before = store.stats()["queries"]
    batches = list(torch.utils.data.DataLoader(array, batch_size=25))
    assert store.stats()["queries"] == before + 4 and torch.equal(torch.cat(batches), rows)
    assert torch.equal(torch.cat(list(torch.utils.data.DataLoader(array, 25, num_workers=2))), rows)


def test_a_data_loader_takes_ids_as_its_sampler(store: Store) -> None:
    torch = pytest.importorskip("torch", reason="needs PyTorch")
    array = store.array("a", "int8", 1, keys=str)
    array[["b", "a", "c"]] = [[2], [1], [3]]
    loader = torch.utils.data.DataLoader(array, batch_size=2, sampler=array.ids())
    assert [batch.tolist() for batch in loader] == [[[1], [2]], [[3]]]
