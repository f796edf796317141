"""Compressed and expiring records."""

import time
from datetime import timedelta
from pathlib import Path

import pytest

import colocatedb


def test_a_record_expires_however_it_was_put() -> None:
    store = colocatedb.open()
    sessions = store.ordered_table("sessions")
    sessions.set_ttl(timedelta(milliseconds=1))
    sessions["by default"] = b"1"
    sessions.put("kept", b"2", ttl=3600)
    store.put("one", b"3", ttl=0.001)
    store.put_many({"many": b"4"}, ttl=0.001)
    store.transaction(lambda tx: tx.put("in a transaction", b"5", ttl=0.001))
    store["for ever"] = b"6"
    time.sleep(0.01)
    assert (list(store), list(sessions.range())) == ([b"for ever"], [(b"kept", b"2")])
    assert (store.ttl, sessions.ttl, store.expires_at("for ever")) == (None, 0.001, None)
    assert sessions.expires_at("kept") == pytest.approx(time.time() + 3600, abs=60)
    with pytest.raises(KeyError):
        store.expires_at("one")
    store.settle()
    assert (len(store), len(sessions)) == (1, 1)


@pytest.mark.parametrize("ttl", [-1, float("nan"), float("inf")])
def test_an_impossible_ttl_is_refused(ttl: float) -> None:
    store = colocatedb.open()
    with pytest.raises(ValueError, match="seconds"):
        store.put("key", b"value", ttl=ttl)
    assert len(store) == 0


def test_compressed_values_are_read_without_the_option(tmp_path: Path) -> None:
    line = '{"id": %d, "title": "A passage of text", "language": "en", "source": "the manual"}'
    values = {b"%d" % number: (line % number * 3).encode() for number in range(3000)}
    with colocatedb.open(tmp_path, compress=True) as store:
        store.put_many(values)
        assert store.stats()["live_bytes"] < sum(map(len, values.values())) / 2
    with colocatedb.open(tmp_path, read_only=True) as store:
        assert dict(store.items()) == values
