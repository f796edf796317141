"""Tables, scans and transactions."""

import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import colocatedb
from colocatedb import Store, Transaction


def test_tables_have_keys_of_their_own(store: Store, path: Path) -> None:
    users, events = store.table("users"), store.ordered_table("events")
    with users.batch() as batch:
        batch["a"] = "user"
        batch.put("a", "event", table=events)
        batch.put("a", "unnamed", table=store)
    assert pickle.loads(pickle.dumps(users)) == {b"a": b"user"}
    users.clear()
    store.close()
    with colocatedb.open(path, read_only=True) as again:
        assert again.tables() == ["events", "users"]
        found = [again, again.table("users"), again.table("events")]
        assert found == [{b"a": b"unnamed"}, {}, {b"a": b"event"}]
        with pytest.raises(colocatedb.NoTableError):
            again.table("missing")


def test_a_dropped_table_is_not_its_successor(store: Store) -> None:
    old = store.table("t")
    old["a"] = "old"
    assert store.drop_table("t") and not store.drop_table("t")
    new = store.table("t")
    with pytest.raises(colocatedb.NoTableError):
        old["b"] = "old"
    assert not new


def test_scans_agree_with_a_sorted_list(store: Store) -> None:
    rng, table = random.Random(1), store.ordered_table("t")

    def key() -> bytes:
        return bytes(rng.choices(b"\x00a\xfe\xff", k=rng.randrange(6)))

    model = sorted({key(): key() for _ in range(900)}.items())
    table.put_many(model)
    assert list(table.items()) == list(table.range()) == model
    for _ in range(200):
        start, stop = key(), key()
        assert list(table.range(start, stop)) == [it for it in model if start <= it[0] < stop]
        matches = [it for it in model if it[0].startswith(start)]
        assert list(table.prefix(start, reverse=True)) == matches[::-1]


def test_transactions_from_many_threads_lose_no_update(store: Store) -> None:
    def count(tx: Transaction) -> int:
        seen = int(tx.get("count") or 0)
        tx["count"] = str(seen + 1)
        return seen

    with ThreadPoolExecutor(4) as pool:
        seen = pool.map(lambda _: store.transaction(count), range(2000))
    assert sorted(seen) == list(range(2000))


def test_a_transaction_runs_again_if_its_range_changes(store: Store) -> None:
    log, tries = store.ordered_table("log"), []

    def append(tx: Transaction) -> None:
        last = tx.prefix("", reverse=True, limit=1)
        tries.append(last)
        log.setdefault("1", b"rival")
        tx[str(int(last[0][0]) + 1 if last else 0)] = "mine"

    log.transaction(append)
    assert tries == [[], [(b"1", b"rival")]]
    assert log == {b"1": b"rival", b"2": b"mine"}


def test_a_transaction_that_raises_writes_nothing(store: Store) -> None:
    kept = []

    def fail(tx: Transaction) -> None:
        kept.append(tx)
        tx["a"] = "b"
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        store.transaction(fail)
    with pytest.raises(ValueError, match="discarded"):
        kept[0]["late"] = "write"
    assert not store


def test_compare_and_swap(store: Store) -> None:
    steps = [(None, "1"), (None, "2"), ("2", "3"), ("1", None)]
    assert [store.compare_and_swap("a", *step) for step in steps] == [True, False, False, True]
    assert not store
