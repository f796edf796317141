"""The GIL, Ctrl-C, exit, fork and pickle."""

import multiprocessing
import os
import pickle
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import colocatedb
from colocatedb import Array, Store

Run = Callable[[str], str]
START_METHODS = multiprocessing.get_all_start_methods()
unix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def test_other_threads_run_during_a_read(store: Store) -> None:
    array = store.array("a", "uint8", 64)
    array[:1000] = np.zeros(64, np.uint8)
    ids, go, has_run = np.arange(30_000) % 1000, threading.Event(), []
    thread = threading.Thread(target=lambda: has_run.append(go.wait()))
    interval = sys.getswitchinterval()
    # The other thread now runs only if this one lets go of the GIL by itself. NumPy would.
    sys.setswitchinterval(1000)
    try:
        thread.start()
        keys = ids.astype(">i8").tobytes()
        go.set()
        read = [(array._table._native, keys, 64)]
        assert any(colocatedb._native.gather(read, None) and has_run for _ in range(500))
    finally:
        sys.setswitchinterval(interval)
        thread.join()


def test_threads_share_a_store(store: Store) -> None:
    array = store.array("a", "int64", 4)

    def work(first: int) -> bool:
        ids = np.arange(first, first + 100)
        array[ids] = np.repeat(ids, 4).reshape(-1, 4)
        return bool((array[ids][:, 3] == ids).all())

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(work, range(0, 20_000, 100)))
    assert len(array) == 20_000


@unix_only
@pytest.mark.parametrize(
    "endless",
    [
        "store.put_many(zip(map(str, itertools.count()), itertools.repeat('')))",
        "graph.query('SELECT (SUM(?a * ?b * ?c * ?d - ?e) AS ?sum) { %s }' % join)",
        "graph.update('INSERT { <urn:a> <urn:b> ?sum } WHERE "
        "{ SELECT (SUM(?a * ?b * ?c * ?d - ?e) AS ?sum) { %s } }' % join)",
    ],
)
def test_ctrl_c_ends_a_call_that_would_never_end(run_python: Run, endless: str) -> None:
    script = f"""
        import itertools, os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        store = colocatedb.open(path)
        graph = colocatedb.rdf.Database(store)
        graph.load(data="".join(f"<urn:{{n}}> <urn:p> {{n}} ." for n in range(300)))
        join = " ".join(f"[] <urn:p> ?{{name}} ." for name in "abcde")
        before = len(store)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {endless}
        except KeyboardInterrupt:
            print(len(store) - before, graph.update("INSERT DATA {{ <urn:a> <urn:b> 1 }}").inserted)
    """
    assert run_python(script) == "0 1"


@pytest.mark.parametrize(
    "ending",
    [
        "",
        "import sys; sys.exit()",
        "del store",
        "import ctypes; ctypes.pythonapi.Py_IncRef(ctypes.py_object(store))",
    ],
)
def test_leaving_without_close_loses_nothing(run_python: Run, path: Path, ending: str) -> None:
    run_python(f"store = colocatedb.open(path); store['a'] = 'b'\n{ending}")
    assert colocatedb.open(path) == {b"a": b"b"}


@pytest.mark.parametrize("method", START_METHODS)
def test_a_worker_that_leaves_without_close_loses_nothing(run_python: Run, method: str) -> None:
    script = f"""
        import multiprocessing
        def write():
            global store
            store = colocatedb.open(path)
            store["a"] = "b"
        if __name__ == "__main__":
            worker = multiprocessing.get_context({method!r}).Process(target=write)
            worker.start()
            worker.join()
            print(colocatedb.open(path)["a"])
    """
    assert run_python(script) == "b'b'"


@unix_only
def test_a_forked_child_reads_and_leaves_its_parent_unharmed(run_python: Run, path: Path) -> None:
    script = """
        import os, sys, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        store, memory = colocatedb.open(path), colocatedb.open()
        store.put_many({str(number): "before" for number in range(100)})
        batch, keys = store.batch(), iter(store)
        next(keys)
        if os.fork() == 0:
            print(store["7"], store.read_only)
            write, begun = lambda: store.put_many({"a": "b"}), lambda: batch.put("a", "b")
            for call in write, begun, lambda: list(keys), lambda: len(memory):
                try:
                    call()
                except colocatedb.Error as error:
                    print(type(error).__name__)
            store.close()
            sys.exit()
        assert os.wait()[1] == 0
        store["after"] = "the fork"
        store.sync()
        os._exit(0)
    """
    assert run_python(script).split() == ["b'before'", "True", "ReadOnlyError", *["Error"] * 3]
    assert len(colocatedb.open(path)) == 101


def read_every_hundredth(array: Array) -> None:
    for _ in range(10):
        assert array[0:20_000:100][:, 0].tolist() == list(range(0, 20_000, 100))


@pytest.mark.parametrize("method", START_METHODS)
def test_workers_teach_the_writer(path: Path, method: str) -> None:
    with colocatedb.open(path, lockstep=True, seed=1) as store:
        array = store.array("a", "int32", 32)
        array[:20_000] = np.repeat(np.arange(20_000, dtype=np.int32), 32).reshape(-1, 32)
        context = multiprocessing.get_context(method)
        for _ in range(3):
            worker = context.Process(target=read_every_hundredth, args=(array,))  # type: ignore[attr-defined]
            worker.start()
            worker.join()
            assert worker.exitcode == 0
            store.settle()
        before = store.stats()
        assert before["records_read"] < 10
        array[0:20_000:100]
        assert store.stats()["pages_read"] - before["pages_read"] <= 12


def test_a_pickle_is_a_reader_that_sees_every_write_so_far(store: Store) -> None:
    store["a"] = "b"
    copy = pickle.loads(pickle.dumps(store))
    assert (copy["a"], copy.read_only, store.read_only) == (b"b", True, False)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(len, store).result() == 1
        store["c"] = "d"
        assert pool.submit(len, store).result() == 2
    with pytest.raises(TypeError, match="in memory"):
        pickle.dumps(colocatedb.open())


def cache_budget(store: Store) -> int:
    return int(store.stats()["cache_budget"])


@pytest.mark.parametrize("method", START_METHODS)
def test_workers_divide_the_default_memory(store: Store, method: str) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert 4 * pool.submit(cache_budget, store).result() <= cache_budget(store)
