"""The stores that are compared. Each turns an array of ids into a matrix."""

import mmap
from abc import ABC, abstractmethod
from pathlib import Path

import lance
import lmdb
import numpy as np
import pyarrow as pa
import rocksdict
from numpy.typing import NDArray
from page_cache import PAGE, PageBudget, pages_of

import colocatedb

Ids = NDArray[np.int64]
Matrix = NDArray[np.float32]


class Contender(ABC):
    name: str

    @abstractmethod
    def __init__(self, folder: Path, width: int, budget: int) -> None:
        """Opens what `load` made, with `budget` bytes of memory."""

    @classmethod
    @abstractmethod
    def load(cls, folder: Path, matrix: Matrix) -> None: ...

    @abstractmethod
    def read(self, ids: Ids) -> Matrix: ...

    def after(self, ids: Ids) -> None:  # noqa: B027
        """Runs off the clock after each read."""

    @abstractmethod
    def memory_bytes(self) -> int: ...

    @abstractmethod
    def close(self) -> None: ...


class Colocate(Contender):
    name, placement = "colocate", "adaptive"

    def __init__(self, folder: Path, width: int, budget: int) -> None:
        self.store = colocatedb.open(
            folder, memory_budget=budget, direct_io=True, placement=self.placement
        )
        self.vectors = self.store.array("vectors", "float32", width)

    @classmethod
    def load(cls, folder: Path, matrix: Matrix) -> None:
        with colocatedb.open(folder) as store:
            store.array("vectors", "float32", matrix.shape[1])[: len(matrix)] = matrix

    def read(self, ids: Ids) -> Matrix:
        return self.vectors[ids]

    def memory_bytes(self) -> int:
        stats = self.store.stats()
        return sum(stats[f"{part}_bytes"] for part in ("table", "cache", "tuning", "mailbox"))

    def close(self) -> None:
        self.store.close()


class Static(Colocate):
    name, placement = "colocate, static", "static"


class Memmap(Contender):
    name = "numpy.memmap"

    def __init__(self, folder: Path, width: int, budget: int) -> None:
        mapped = np.memmap(folder / "rows", np.float32, "r")
        self.mapping: mmap.mmap = mapped.base  # type: ignore[assignment]
        # Reading ahead would fill the budget with rows that nobody asked for.
        self.mapping.madvise(mmap.MADV_RANDOM)
        self.rows = np.asarray(mapped).reshape(-1, width)
        self.budget = PageBudget(folder / "rows", budget)

    @classmethod
    def load(cls, folder: Path, matrix: Matrix) -> None:
        matrix.tofile(folder / "rows")

    def read(self, ids: Ids) -> Matrix:
        return self.rows.take(ids, axis=0)

    def after(self, ids: Ids) -> None:
        row_bytes = self.rows.strides[0]
        self.budget.used(pages_of((ids * row_bytes).tolist(), row_bytes))

    def memory_bytes(self) -> int:
        return self.budget.resident_bytes()

    def close(self) -> None:
        del self.rows, self.mapping


class PrefetchingMemmap(Memmap):
    """Asks for all of a query's pages before it touches one, so that their reads overlap."""

    name = "numpy.memmap, prefetching"

    def read(self, ids: Ids) -> Matrix:
        row_bytes, advise = self.rows.strides[0], self.mapping.madvise
        for start in (ids * row_bytes).tolist():
            advise(mmap.MADV_WILLNEED, start - start % PAGE, start % PAGE + row_bytes)
        return super().read(ids)


class Lmdb(Contender):
    name = "py-lmdb"

    def __init__(self, folder: Path, width: int, budget: int) -> None:
        self.width = width
        self.environment = lmdb.open(str(folder), readonly=True, lock=False, readahead=False)
        self.transaction = self.environment.begin(buffers=True)
        file = folder / "data.mdb"
        self.budget = PageBudget(file, budget)

    @classmethod
    def load(cls, folder: Path, matrix: Matrix) -> None:
        items = zip(keys_of(np.arange(len(matrix))), map(np.ndarray.tobytes, matrix), strict=True)
        with lmdb.open(str(folder), map_size=4 * matrix.nbytes) as environment:
            with environment.begin(write=True) as transaction:
                transaction.cursor().putmulti(items, append=True)

    def read(self, ids: Ids) -> Matrix:
        return matrix_of(list(map(self.transaction.get, keys_of(ids))), self.width)

    def after(self, ids: Ids) -> None:
        """Only leaves are evicted. The inner pages are free."""
        values = (np.frombuffer(self.transaction.get(key), np.uint8) for key in keys_of(ids))
        starts = [value.ctypes.data - self.budget.address for value in values]
        self.budget.used(pages_of(starts, 4 * self.width))

    def memory_bytes(self) -> int:
        return self.budget.resident_bytes()

    def close(self) -> None:
        self.environment.close()


class Lance(Contender):
    """It reads its one file through the system's cache. Its own caches are outside the budget."""

    name = "Lance"

    def __init__(self, folder: Path, width: int, budget: int) -> None:
        self.width, self.dataset = width, lance.dataset(folder / "rows")
        self.starts = np.load(folder / "starts.npy")
        (file,) = (folder / "rows/data").iterdir()
        # It is mapped only so that its pages can be counted.
        self.mapped = np.memmap(file, np.uint8, "r")
        self.budget = PageBudget(file, budget)

    @classmethod
    def load(cls, folder: Path, matrix: Matrix) -> None:
        rows = pa.FixedSizeListArray.from_arrays(matrix.reshape(-1), matrix.shape[1])
        lance.write_dataset(pa.table({"row": rows}), folder / "rows", max_rows_per_file=len(rows))
        (path,) = (folder / "rows/data").iterdir()
        starts = [0]
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
            for row in matrix:
                starts.append(data.find(row[:4].tobytes(), starts[-1]))
                assert starts[-1] >= 0, "Lance has not stored the rows as they are"
        np.save(folder / "starts.npy", starts[1:])

    def read(self, ids: Ids) -> Matrix:
        rows: Matrix = self.dataset.take(ids).column(0).combine_chunks().values.to_numpy()
        return rows.reshape(-1, self.width)

    def after(self, ids: Ids) -> None:
        self.budget.used(pages_of(self.starts[ids].tolist(), 4 * self.width))
        self.budget.adopt_others()

    def memory_bytes(self) -> int:
        return self.budget.resident_bytes()

    def close(self) -> None:
        del self.dataset, self.mapped


class Rocks(Contender):
    """The index stays in memory, outside the budget."""

    name = "rocksdict"

    def __init__(self, folder: Path, width: int, budget: int) -> None:
        self.width = width
        self.cache = rocksdict.Cache(budget)
        options = self.options(self.cache)
        # A column family that is not named is reopened with a default cache.
        self.database = rocksdict.Rdict(str(folder), options, {"default": options})

    @staticmethod
    def options(cache: rocksdict.Cache) -> rocksdict.Options:
        options, blocks = rocksdict.Options(raw_mode=True), rocksdict.BlockBasedOptions()
        blocks.set_block_cache(cache)
        options.set_block_based_table_factory(blocks)
        options.set_compression_type(rocksdict.DBCompressionType.none())
        options.set_use_direct_reads(True)
        return options

    @classmethod
    def load(cls, folder: Path, matrix: Matrix) -> None:
        database = rocksdict.Rdict(str(folder), cls.options(rocksdict.Cache(1 << 20)))
        batch = rocksdict.WriteBatch(raw_mode=True)
        for key, row in zip(keys_of(np.arange(len(matrix))), matrix, strict=True):
            batch.put(key, row.tobytes())
        database.write(batch)
        database.compact_range(None, None)
        database.close()

    def read(self, ids: Ids) -> Matrix:
        # A list of keys is one MultiGet.
        return matrix_of(self.database.get(keys_of(ids)), self.width)

    def memory_bytes(self) -> int:
        index = self.database.property_int_value("rocksdb.estimate-table-readers-mem")
        return int(self.cache.get_usage() + (index or 0))

    def close(self) -> None:
        self.database.close()


def keys_of(ids: Ids) -> list[bytes]:
    keys: list[bytes] = ids.astype(">i8").view("V8").tolist()
    return keys


def matrix_of(values: list[bytes], width: int) -> Matrix:
    return np.frombuffer(b"".join(values), np.float32).reshape(-1, width)


ALL: dict[str, type[Contender]] = {
    "colocate": Colocate,
    "static": Static,
    "memmap": Memmap,
    "prefetching": PrefetchingMemmap,
    "lmdb": Lmdb,
    "lance": Lance,
    "rocksdict": Rocks,
}
