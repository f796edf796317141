import random
from collections.abc import Iterator, MutableMapping
from pathlib import Path
from typing import Any

import pytest

import colocatedb
from colocatedb import Store


def test_a_store_agrees_with_a_dict(store: Store, path: Path) -> None:
    rng = random.Random(1)
    model: dict[bytes, bytes] = {}
    for _ in range(3000):
        key, value = rng.randbytes(1)[: rng.randrange(9)], rng.randbytes(rng.choice([0, 9, 5000]))
        match rng.randrange(5):
            case 0 | 1:
                store[key] = model[key] = value
            case 2:
                assert store.pop(key, None) == model.pop(key, None)
            case 3:
                assert store.setdefault(key, value) == model.setdefault(key, value)
            case _:
                assert (key in store, store.get(key)) == (key in model, model.get(key))
    assert isinstance(store, MutableMapping)
    assert (len(store), sorted(store)) == (len(model), sorted(model))
    assert sorted(store.values()) == sorted(model.values())
    store.close()
    with colocatedb.open(path, read_only=True) as again:
        assert dict(again.items()) == model


def test_text_stands_for_its_utf8(store: Store) -> None:
    store["zoë"] = "ü"
    store[bytearray(b"a")] = memoryview(b"0123")[::2]
    assert store.get_many(["zoë".encode(), "a", "nobody"]) == ["ü".encode(), b"02", None]


@pytest.mark.parametrize("wrong", [1, None, 1.5, ["a"]])
def test_other_types_are_refused(store: Store, wrong: Any) -> None:
    with pytest.raises(TypeError, match="bytes or str"):
        store[wrong] = b""
    with pytest.raises(TypeError, match="bytes or str"):
        store["key"] = wrong
    assert wrong not in store and not store


def test_a_missing_key_is_a_key_error(store: Store) -> None:
    with pytest.raises(KeyError, match="nobody"):
        store["nobody"]
    with pytest.raises(KeyError, match="nobody"):
        del store["nobody"]


def test_one_key_is_not_taken_for_its_letters(store: Store) -> None:
    with pytest.raises(TypeError, match="iterable of keys"):
        store.get_many("ada")


def test_a_long_get_many_is_one_query(store: Store) -> None:
    store.put_many((str(number), str(-number)) for number in range(1, 70_000))
    found = store.get_many(str(number) for number in range(70_000))
    assert found == [None] + [b"%d" % -number for number in range(1, 70_000)]
    assert store.stats()["queries"] == 1


def test_put_many_writes_all_or_none(store: Store) -> None:
    def items() -> Iterator[tuple[str, str]]:
        yield from ((str(number), "value") for number in range(5000))
        yield "k" * 5000, "too long a key"

    with pytest.raises(ValueError, match="key"):
        store.put_many(items())
    assert len(store) == 0


def test_a_batch_shows_only_when_its_block_ends_well(store: Store) -> None:
    store["gone"] = "soon"
    with store.batch() as batch:
        batch["new"] = "1"
        del batch["gone"]
        assert (batch["new"], "gone" in batch, dict(store)) == (b"1", False, {b"gone": b"soon"})
    with pytest.raises(ValueError, match="already been committed"):
        batch["late"] = "1"
    with pytest.raises(ZeroDivisionError), store.batch() as batch:
        batch["new"] = str(1 / (len(batch["new"]) - 1))
    assert dict(store) == {b"new": b"1"}


def test_iteration_sees_one_moment(store: Store) -> None:
    store.put_many({str(number): "old" for number in range(100)})
    seen = []
    for key, value in store.items():
        store.put_many({str(number): "new" for number in range(200)})
        seen.append((key, value))
    assert sorted(seen) == sorted((b"%d" % number, b"old") for number in range(100))


def test_each_failure_is_the_exception_that_one_would_guess(store: Store, path: Path) -> None:
    with pytest.raises(colocatedb.LockedError, match="another writer"):
        colocatedb.open(path)
    with colocatedb.open(path, read_only=True) as reader, pytest.raises(PermissionError):
        reader["a"] = "b"
    with pytest.raises(FileNotFoundError):
        colocatedb.open(path.with_name("missing"), create=False)
    with pytest.raises(colocatedb.UnsupportedError, match="other files"):
        colocatedb.open(path.parent)
    with pytest.raises(NotADirectoryError):
        colocatedb.open(path / "LOCK" / "below")
    store.close()
    store.close()
    with pytest.raises(ValueError, match="closed"):
        store["a"]


def test_damage_is_reported(store: Store, path: Path) -> None:
    store["key"] = b"a value to spoil"
    store.close()
    for segment in path.glob("*.segment"):
        segment.write_bytes(segment.read_bytes().replace(b"to spoil", b"is spoilt"[:8]))
    with pytest.raises(colocatedb.DamagedError), colocatedb.open(path) as damaged:
        damaged["key"]


@pytest.mark.parametrize(
    ("option", "value"),
    [("memory_budget", "lots"), ("memory_budget", -1), ("placement", "x"), ("follow_every", -1)],
)
def test_a_wrong_option_is_named(option: str, value: Any) -> None:
    with pytest.raises(ValueError, match=option):
        colocatedb.open(**{option: value})


def test_a_restore_waits_for_no_reader_and_refuses_a_writer(tmp_path: Path) -> None:
    place, backup = tmp_path / "store", tmp_path / "backup"
    with colocatedb.open(place) as store:
        store["a"] = "kept"
        store.backup(backup)
        store.update(a="lost", b="lost")
        with pytest.raises(colocatedb.LockedError):
            colocatedb.restore(backup, place)
    with colocatedb.open(place, read_only=True) as reader:
        assert reader["a"] == b"lost"
        colocatedb.restore(backup, place, memory_budget="8MiB")
        reader.settle()
        assert reader == {b"a": b"kept"}


def test_a_backup_is_a_store(path: Path) -> None:
    with colocatedb.open() as store:
        store["a"] = "b"
        store.compact()
        store.backup(path)
    assert colocatedb.open(path) == {b"a": b"b"}
