"""LangChain's own conformance suite."""

import time

import pytest
from langchain_tests.integration_tests import BaseStoreAsyncTests, BaseStoreSyncTests

import colocatedb
from colocatedb import Store
from colocatedb.langchain import ByteStore

VALUES = (b"one", b"", b"\xff\x00")


class TestSync(BaseStoreSyncTests[bytes]):
    @pytest.fixture
    def kv_store(self, store: Store) -> ByteStore:
        return ByteStore(store)

    @pytest.fixture
    def three_values(self) -> tuple[bytes, bytes, bytes]:
        return VALUES


class TestAsync(BaseStoreAsyncTests[bytes]):
    @pytest.fixture
    async def kv_store(self, store: Store) -> ByteStore:
        return ByteStore(store.table("cache"))

    @pytest.fixture
    def three_values(self) -> tuple[bytes, bytes, bytes]:
        return VALUES


def test_keys_that_are_not_text_are_passed_over(store: Store) -> None:
    store.put_many([(b"\xff", b""), ("é", b"")])
    assert list(colocatedb.langchain.ByteStore(store).yield_keys()) == ["é"]


def test_values_expire_after_the_ttl() -> None:
    store = colocatedb.open()
    ByteStore(store, ttl=0.001).mset([("brief", b"1")])
    ByteStore(store, ttl=86400).mset([("daily", b"2")])
    time.sleep(0.01)
    assert ByteStore(store).mget(["brief", "daily"]) == [None, b"2"]
