"""Rows of numbers under ids, read and written as NumPy arrays."""

import os
import sys
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _dtypes, _graphs, _ids, _layout, _optimize, _rows
from ._background import Check, ahead_of_caller, in_thread
from ._files import parquet
from ._foreign import to_tensor
from ._ids import ID_LIMIT, Ids, Selection
from ._row_table import RowTable, all_found, gather, is_all
from ._rows import Rows
from ._types import Keys

# Whole arrays are read about this much at a time.
_SCAN_BYTES = 8 << 20
# Each row of a scan is some 200 bytes of objects until its batch is complete.
_SCAN_ROWS = 1 << 16


class Array(RowTable):
    """Rows of one dtype and width. Get one from `Store.array` or `Store.import_array`.

    Its ids are strings, or integers from 0 to 2**64 - 1 that need not be consecutive.

    `array[ids]` is one query, and gives a new NumPy array with one more axis than `ids`. A missing
    id is a `KeyError`. A slice stops after the highest id, and `array[:]` is every row in the order
    of `ids()`. `array[ids] = rows` writes all of the rows or none.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows, and their width."""
        return len(self), self.width

    def __getitem__(self, ids: Ids) -> NDArray[Any]:
        if isinstance(ids, slice):
            return self._read_slice(ids)
        return self._read(_ids.select(_no_tuple(ids), self.key_type))

    def __getitems__(self, ids: Ids) -> Any:
        """`array[ids]`, which PyTorch's `DataLoader` calls to read a batch as one query."""
        rows = self._read(self._select(ids))
        # A loader cannot make tensors of NumPy's `bfloat16`.
        if _dtypes.is_bfloat16(self.dtype) and "torch" in sys.modules:
            return list(to_tensor(rows))
        return rows

    def get(self, ids: Ids, fill: Any = 0) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The rows as one query, and for each id whether it has one.

        A missing row is `fill`, which is a number or a row.
        """
        return self._get(ids, fill, None)

    async def aget(self, ids: Ids, fill: Any = 0) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """As `get`, on another thread, so that the event loop runs on. It can be cancelled."""
        return await in_thread(lambda check: self._get(ids, fill, check))

    def stream(self, batches: Iterable[Ids], *, ahead: int = 2) -> Iterator[NDArray[Any]]:
        """`array[ids]` for each batch. The next `ahead` are fetched while the caller computes.

        Each batch has what was written before it was asked for, as in a plain loop.
        """
        if ahead < 1:
            raise ValueError(f"ahead is at least 1, not {ahead}")
        # The caller may fill the same buffer with the next ids.
        selections = (it._replace(ids=it.ids.copy()) for it in map(self._select, batches))
        return map(self._read, ahead_of_caller(selections, self._prefetch, ahead))

    def prefetch(self, ids: Ids) -> None:
        """Starts fetching the rows for a read that is to come, and returns at once."""
        self._prefetch(self._select(ids))

    def optimize(
        self,
        batches: Iterable[Ids] | str | os.PathLike[str] | None = None,
        *,
        neighbors: Any = None,
        edges: Any = None,
        progress: bool | None = None,
    ) -> dict[str, Any]:
        """Lays the rows out now for the reads that are to come, and returns counts of what it did.

        Give one of the first three arguments. An id that has no row is counted and passed over.
        Reads and writes go on meanwhile. Ctrl-C keeps the moves made so far.

        Args:
            batches: The ids of each read, or the path of a file that `record_trace` wrote.
            neighbors: Each id's neighbours in a graph, or its nearest ones: a mapping from ids, or
                lists, a matrix or a SciPy sparse matrix with a row for the ids 0, 1, 2 and so on.
            edges: A row of sources and a row of targets, like PyTorch Geometric's `edge_index`.
            progress: Whether to show a bar. By default a terminal or a notebook gets one.
        """
        if sum(it is not None for it in (batches, neighbors, edges)) != 1:
            raise TypeError("optimize takes one of batches, neighbors and edges")
        if isinstance(batches, str | os.PathLike):
            return self._table.optimize(batches, progress=progress)
        if batches is not None:
            queries: Iterable[Keys] = (self._select(ids).keys() for ids in batches)
        elif neighbors is not None:
            queries = _graphs.of_neighbors(neighbors, self.key_type)
        else:
            queries = _graphs.of_edges(edges, self.key_type)
        store = self._table._connection.handles().store
        return _optimize.of_queries(store, self._table._native, queries, progress)

    def batches(self, size: int = 65536) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        """All of the ids and rows as of now, `size` at a time, in the order that they are stored.

        It takes a pass over the store, which leaves the cache as it is.
        """
        if size < 1:
            raise ValueError(f"size is at least 1, not {size}")
        layout_key = _layout.KEYS[self.key_type]
        items = (item for item in iter(self._table.items()) if item[0] != layout_key)
        return self._batches(items, size, self._highest_possible())

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("the rows are in a store, and cannot be had without a copy")
        return np.asarray(self[:], dtype)

    def to_parquet(
        self,
        path: str | os.PathLike[str],
        *,
        id: str = "id",
        column: str = "row",
        progress: bool | None = None,
    ) -> None:
        """Writes the ids and rows of `batches` to two columns. It needs the extra `parquet`.

        The file appears only once it is whole. `Store.import_array` finds its columns by itself.
        """
        no_ids = _ids.of_keys([], self.key_type)
        if self.key_type is int:
            no_ids = _ids.narrowed(no_ids, self._highest_possible())
        empty = no_ids, np.empty((0, self.width), self.dtype)
        batches = self.batches(self._scan_rows())
        parquet.write(path, (id, column), empty, batches, len(self), progress)

    def __setitem__(self, ids: Ids, rows: Rows) -> None:
        with self._table.batch() as batch:
            batch.put(_no_tuple(ids), rows, table=self)

    def append(self, rows: Rows) -> NDArray[Any]:
        """Writes one row or many under the ids after the highest, and returns those ids."""
        if self.key_type is str:
            raise TypeError("ids that are strings cannot be counted on: write array[ids] = rows")
        matrix = self._matrix(rows, None)
        with self._table._connection.turn(self.name), self._table.batch() as batch:
            ids = self._free_ids(len(matrix))
            batch._put_rows(self, _ids.select(ids, int), matrix, is_last=True)
        return _ids.of_range(ids)

    def cast(self, rows: Rows) -> NDArray[Any]:
        """The rows in this array's dtype, rounded if that is a float.

        A number that is out of its range, or a fraction for an integer, is still a `ValueError`.
        """
        return _rows.rounded(rows, self.dtype, self.width)

    def __delitem__(self, ids: Ids) -> None:
        """Removes those of the rows that are there."""
        with self._table.batch() as batch:
            batch.delete(_no_tuple(ids), table=self)

    def __contains__(self, id: object) -> bool:
        try:
            selection = _ids.select(id, self.key_type)
            return not selection.shape and self._table._native.peek(selection.keys()) != [None]
        except (TypeError, UnicodeEncodeError):
            return False

    # Python would otherwise try 0, 1, 2 and so on, and end in a KeyError.
    __iter__ = None

    def __repr__(self) -> str:
        return f"<colocatedb.Array {self.name!r} with rows of {self.width} {self.dtype}>"

    def _read(self, selection: Selection, check: Check | None = None) -> NDArray[Any]:
        return all_found(selection, gather([(self, selection)], check)[0])

    def _prefetch(self, selection: Selection) -> None:
        self._table._native.prefetch(selection.keys())

    def _get(
        self, ids: Ids, fill: Any, check: Check | None
    ) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        selection = self._select(ids)
        return self._masked(gather([(self, selection)], check)[0], fill, selection.shape)

    def _read_slice(self, ids: slice) -> NDArray[Any]:
        if is_all(ids):
            return self._read_all()
        count, span = len(self), self._span(ids, clip=False)
        if span[count:] or span and max(span[0], span[-1]) not in self:
            span = self._span(ids, clip=True)
        # Among more ids than there are rows, one is missing, and the error names the first.
        return self._read(_ids.select(span[: count + 1], int))

    def _read_all(self) -> NDArray[Any]:
        count = len(self)
        if self.key_type is int and self._layout().id_bound == count:
            rows, found = gather([(self, _ids.select(range(count), int))])[0]
            if 0 not in found:
                return rows
            del rows
        parts = list(self.batches(self._scan_rows()))
        ids = np.concatenate([it for it, _ in parts]) if parts else np.empty(0)
        places = np.argsort(np.argsort(ids))
        matrix, end = np.empty((len(ids), self.width), self.dtype), len(ids)
        while parts:
            rows = parts.pop()[1]
            matrix[places[end - len(rows) : end]] = rows
            end -= len(rows)
        return matrix

    def _scan_rows(self) -> int:
        return min(_SCAN_ROWS, max(1, _SCAN_BYTES // self._row_bytes))

    def _highest_possible(self) -> int:
        """Decides the dtype of ids that are read in batches, so that all of them have the same."""
        bound = self._layout().id_bound or 0
        return (self._end() if bound > ID_LIMIT // 2 else bound) - 1

    def _batches(
        self, items: Iterator[tuple[Any, bytes]], size: int, highest: int
    ) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        while part := list(islice(items, size)):
            ids = _ids.of_keys([key for key, _ in part], self.key_type)
            rows = self._of_values([row for _, row in part])
            del part
            if self.key_type is int:
                ids = _ids.narrowed(ids, max(highest, int(ids.max())))
            yield ids, rows

    def _free_ids(self, count: int) -> range:
        end = self._end()
        # A writer that keeps no bound may have put rows past it, which must not be overwritten.
        if end + count <= ID_LIMIT and any(self._has(range(end, end + count))):
            end = self._scan_for_end()
        if end + count > ID_LIMIT:
            raise ValueError(f"{count} more rows would pass the last id, which is {ID_LIMIT - 1}")
        return range(end, end + count)


def _no_tuple(ids: Ids) -> Ids:
    if isinstance(ids, tuple):
        raise TypeError("an array takes ids alone: write array[ids][:, columns]")
    return ids
