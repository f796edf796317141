"""A program written against release 0.2.0, which every later release must pass.

It uses each public name and argument of that release, and opens a store that the release wrote.
Like a fixture, it never changes.
"""

import pickle
import shutil
from collections.abc import MutableMapping
from pathlib import Path

import numpy as np
import pytest

import colocatedb
from colocatedb import rdf

FIXTURE = Path(__file__).parents[2] / "tests" / "fixtures" / "python-0.2"


def test_open_takes_each_option(tmp_path: Path) -> None:
    with colocatedb.open(
        path=tmp_path / "s",
        read_only=False,
        create=True,
        memory_budget="64MiB",
        placement="tunable-lsh",
        copy_share=0.25,
        sync_writes=True,
        flush_every=2.0,
        direct_io=False,
        io_uring=False,
        share_samples=False,
        follow_every=0.5,
        max_lag=60.0,
        cache_bytes=1 << 20,
        page_bytes="8KiB",
        lockstep=True,
        seed=7,
        s3={},
    ) as store:
        assert isinstance(store, colocatedb.Store) and not store.read_only and not store.closed
        stats = store.stats()
        assert (stats["page_bytes"], stats["memory_budget"]) == (8192, 64 << 20)
    assert store.closed and isinstance(colocatedb.__version__, str)


def test_a_store_is_a_mapping_with_tables(tmp_path: Path) -> None:
    store = colocatedb.open(tmp_path / "s")
    users = store.table(name="users")
    assert isinstance(users, colocatedb.Table) and isinstance(store, MutableMapping)
    assert (users.name, store.name) == ("users", None)
    users["ada"] = b"1815"
    users.put_many(items={b"grace": "1906", "x": bytearray(b"1")})
    users.put_many([(memoryview(b"y"), b"2")])
    users.delete_many(keys=["x"])
    del users["y"]
    assert users.get_many(keys=["ada", "x"]) == [b"1815", None] and "ada" in users
    assert dict(users.items()) == {b"ada": b"1815", b"grace": b"1906"}
    assert sorted(users) == [b"ada", b"grace"] and sorted(users.values()) == [b"1815", b"1906"]
    assert users.compare_and_swap(key="ada", expected="1815", new=None) and len(users) == 1

    events = store.ordered_table(name="events")
    assert isinstance(events, colocatedb.OrderedTable)
    events.update({"b2": b"", "a1": b"", "b1": b""})
    assert [key for key, _ in events.range(start="a", stop="b2")] == [b"a1", b"b1"]
    assert [key for key, _ in events.prefix(prefix="b", reverse=True)] == [b"b2", b"b1"]
    assert next(events.range(reverse=True)) == (b"b2", b"")
    events.clear()
    assert store.tables() == ["events", "users"] and store.drop_table(name="events")

    store.pause_tuning()
    store.resume_tuning()
    store.sync()
    store.settle()
    store.compact()
    store.clear_cache()
    assert pickle.loads(pickle.dumps(users))["grace"] == b"1906"
    store.backup(to=tmp_path / "copy")
    store.close()
    with colocatedb.open(tmp_path / "copy", read_only=True) as copy:
        assert copy.read_only and copy.table("users")["grace"] == b"1906"


def test_batches_and_transactions() -> None:
    store = colocatedb.open()
    events = store.ordered_table("events")
    with store.batch() as batch:
        assert isinstance(batch, colocatedb.Batch)
        batch["a"] = b"1"
        batch.put(key="e1", value="1", table=events)
        batch.put_many(items={"e2": "2", "e3": "3", "e4": "4"}, table=events)
        batch.delete(key="e3", table=events)
        batch.delete_many(keys=["e4"], table=events)
        del batch["b"]
        assert batch["a"] == b"1" and "b" not in batch and "a" not in store
        assert batch.get(key="e1", table=events) == b"1"
        assert batch.get_many(keys=["e2", "e3"], table=events) == [b"2", None]

    def work(transaction: colocatedb.Transaction) -> list[tuple[bytes, bytes]]:
        transaction["a"] = transaction["a"] + b"0"
        first = transaction.range(start="e", stop="f", reverse=False, limit=1, table=events)
        return first + transaction.prefix(prefix="e", reverse=True, limit=1, table=events)

    assert store.transaction(work=work) == [(b"e1", b"1"), (b"e2", b"2")]
    assert store["a"] == b"10"


def test_arrays() -> None:
    array = colocatedb.open().array(name="a", dtype="float32", width=2)
    assert isinstance(array, colocatedb.Array)
    array[:3] = np.arange(6, dtype="float32").reshape(3, 2)
    array[[10, 2**63 - 1]] = [0.5, 1]
    del array[[1, 99]]
    assert (array.name, array.dtype, array.width, array.shape) == ("a", np.float32, 2, (4, 2))
    assert array.ids().tolist() == [0, 2, 10, 2**63 - 1] and len(array) == 4
    assert 10 in array and 1 not in array
    assert array[2].tolist() == [4, 5] and array[range(0, 3, 2)].tolist() == [[0, 1], [4, 5]]
    assert array[np.array([[10], [0]])].shape == (2, 1, 2)
    with pytest.raises(KeyError):
        array[[1]]


def test_errors(tmp_path: Path) -> None:
    for error, base in [
        (colocatedb.ClosedError, ValueError),
        (colocatedb.ConflictError, Exception),
        (colocatedb.DamagedError, OSError),
        (colocatedb.ExpiredError, Exception),
        (colocatedb.FailedError, OSError),
        (colocatedb.LockedError, BlockingIOError),
        (colocatedb.NoTableError, LookupError),
        (colocatedb.ParseError, ValueError),
        (colocatedb.ReadOnlyError, PermissionError),
        (colocatedb.UnsupportedError, OSError),
    ]:
        assert issubclass(error, base) and issubclass(error, colocatedb.Error)
        assert getattr(colocatedb.errors, error.__name__) is error
    with pytest.raises(FileNotFoundError):
        colocatedb.open(tmp_path / "s", create=False)
    with colocatedb.open(tmp_path / "s") as store:
        with pytest.raises(colocatedb.LockedError):
            colocatedb.open(tmp_path / "s")
        with pytest.raises(colocatedb.ReadOnlyError):
            colocatedb.open(tmp_path / "s", read_only=True)["a"] = b""
    with pytest.raises(colocatedb.ClosedError):
        store["a"]


def test_rdf(tmp_path: Path) -> None:
    database = rdf.Database(store=colocatedb.open())
    (tmp_path / "a.ttl").write_text("<urn:a> <urn:p> [] .")
    assert database.load(tmp_path / "a.ttl", graph="urn:g") == 1
    assert database.load(data='<a> <p> "x"@en .', format="turtle", base_iri="http://e/") == 1
    changes = database.update(update="INSERT DATA { <a> <q> 1 }", base_iri="http://e/", timeout=60)
    assert changes == rdf.Changes(inserted=1, deleted=0) and len(database) == 3
    (row,) = database.query(
        query="SELECT ?o ?none { <a> <p> ?o }",
        base_iri="http://e/",
        timeout=60,
        memory_limit="1GiB",
    )
    assert (row["o"].value, row["o"].language, row["none"]) == ("x", "en", None)
    integer = rdf.Literal(value="1", datatype="http://www.w3.org/2001/XMLSchema#integer")
    nodes = rdf.NamedNode(value="http://e/a"), rdf.NamedNode("http://e/q")
    triple = rdf.Triple(subject=nodes[0], predicate=nodes[1], object=integer)
    assert database.query("CONSTRUCT WHERE { ?s <http://e/q> ?o }") == [triple]
    blank = database.query("SELECT ?o { GRAPH <urn:g> { ?s ?p ?o } }")[0]["o"]
    assert isinstance(blank, rdf.BlankNode) and isinstance(blank, rdf.Term) and blank.value
    assert rdf.Database().query("ASK { ?s ?p ?o }") is False
    assert isinstance(database.store, colocatedb.Store)


def test_langchain() -> None:
    pytest.importorskip("langchain_core")
    table = colocatedb.open().table("cache")
    store = colocatedb.langchain.ByteStore(table=table)
    store.mset([("a1", b"1"), ("a2", b"2"), ("b", b"3")])
    store.mdelete(["a2"])
    assert store.mget(["a1", "a2"]) == [b"1", None] and store.table is table
    assert list(store.yield_keys(prefix="a")) == ["a1"]


def test_pyg() -> None:
    torch = pytest.importorskip("torch", reason="needs PyTorch")
    pytest.importorskip("torch_geometric", reason="needs PyTorch Geometric")
    features = colocatedb.pyg.FeatureStore(store=colocatedb.open())
    features["paper", "x", None] = torch.arange(6).reshape(3, 2)
    features.update_tensor(torch.tensor([[7, 7]]), "paper", "x", torch.tensor([1]))
    assert features.get_tensor("paper", "x", slice(1, 3)).tolist() == [[7, 7], [4, 5]]
    assert features.get_tensor_size("paper", "x") == (3, 2)
    assert [it.attr_name for it in features.get_all_tensor_attrs()] == ["x"]
    assert features.remove_tensor("paper", "x", None)


def fixture_arrays() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The ids and rows of each array in the fixture."""
    ids = np.array([0, 1, 2, 255, 256, 2**32, 2**63 - 1])
    numbers = np.arange(21).reshape(7, 3)
    kinds = ["bool", "uint8", "int64", "float16", "float32", "complex64", ">i4"]
    arrays = {kind: (ids, numbers.astype(kind)) for kind in kinds}
    arrays["wide"] = np.array([5, 6]), np.arange(3000, dtype="float32").reshape(2, 1500)
    arrays["empty"] = np.array([], dtype="int64"), np.empty((0, 4), dtype="int16")
    return arrays


def test_the_arrays_that_the_release_stored_are_whole(tmp_path: Path) -> None:
    path = shutil.copytree(FIXTURE, tmp_path / "s")
    for read_only in [True, False, True]:
        with colocatedb.open(path, read_only=read_only) as store:
            for name, (ids, rows) in fixture_arrays().items():
                array = store.array(name)
                assert (array.dtype, array.shape) == (rows.dtype, rows.shape)
                assert np.array_equal(array.ids(), ids) and np.array_equal(array[ids], rows)
                if not read_only:
                    array[[9]] = np.ones(array.width, array.dtype)
                    del array[[9]]
            assert dict(store.items()) == {b"plain": b"value"}
            if not read_only:
                store.compact()
