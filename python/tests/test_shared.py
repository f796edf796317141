"""A store that several processes write."""

import multiprocessing
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import colocatedb
from colocatedb import Array, Store
from colocatedb.errors import LockedError

Run = Callable[[str], str]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="shared needs Linux")


def append_rows(array: Array, worker: int) -> list[int]:
    return [int(array.append([worker, row])[0]) for row in range(20)]


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_workers_append_to_one_array(path: Path, method: str) -> None:
    with colocatedb.open(path, shared=True) as store:
        array = store.array("a", "int32", 2)
        with ProcessPoolExecutor(3, multiprocessing.get_context(method)) as pool:
            ids = list(pool.map(append_rows, [array] * 3, range(3)))
        assert sorted(np.ravel(ids)) == list(range(60))
        for worker in range(3):
            assert array[ids[worker]].tolist() == [[worker, row] for row in range(20)]


def test_a_forked_child_writes_and_reads_what_its_parent_writes_later(run_python: Run) -> None:
    script = """
        import os, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        store, (heard, say) = colocatedb.open(path, shared=True), os.pipe()
        if os.fork() == 0:
            os.read(heard, 1)
            store["child"] = store["parent"] + b" and child"
            os._exit(store.read_only)
        store["parent"] = "parent"
        os.write(say, b"!")
        print(os.wait()[1], store["child"].decode())
    """
    assert run_python(script) == "0 parent and child"


def cache_budget(store: Store) -> int:
    return int(store.stats()["cache_budget"])


def test_sharing_processes_together_keep_to_the_default_memory(path: Path) -> None:
    with colocatedb.open(path) as lone:
        whole = cache_budget(lone)
    with colocatedb.open(path, shared=True) as store, ProcessPoolExecutor(1) as pool:
        assert cache_budget(store) + 4 * pool.submit(cache_budget, store).result() <= whole


def test_a_refusal_comes_after_the_timeout_and_names_the_writer(store: Store, path: Path) -> None:
    with pytest.raises(LockedError, match=f"process {os.getpid()}"):
        colocatedb.open(path, lock_timeout=0.05)


def test_the_recipe_for_training_runs(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    pytest.importorskip("torch")
    page = (Path(__file__).parents[2] / "docs/processes.md").read_text()
    monkeypatch.chdir(tmp_path)
    with colocatedb.open("features") as store:
        store.array("rows", "int32", 1)[:8] = np.arange(8, dtype="int32").reshape(8, 1)
    seen, batches = [], [[5, 1], [0, 7], [2, 3]]
    names = {"colocatedb": colocatedb, "batches_of_ids": batches, "train_on": seen.append}
    exec(page.split("```python no-test")[1].split("```")[0], names)
    assert [batch.ravel().tolist() for batch in seen] == batches
