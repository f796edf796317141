"""PyTorch Geometric's `FeatureStore`. It needs the extra `pyg`."""

import json
import math
import uuid
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _ids as array_ids
from ._array import Array
from ._foreign import from_tensor, to_tensor
from ._row_table import all_found, gather
from ._store import Store

try:
    import torch
    from torch_geometric.data import FeatureStore as _Base
    from torch_geometric.data import TensorAttr
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"{error}: install colocate-db[pyg]") from error

__all__ = ["FeatureStore"]

# The table that says, for each group and attribute, where its rows are.
_CATALOG = "pyg"


class _Entry(NamedTuple):
    array: str
    # The first axis reaches past the highest index that has been put.
    shape: tuple[int, ...]


class _NoRowError(IndexError, KeyError):
    """A tensor raises the first, and an array the second."""


class FeatureStore(_Base):  # type: ignore[misc]
    """Tensors on disk, each an array with a row for each node. It works in a loader's workers.

    A put with `index=None` replaces the tensor. A put or removal with an index touches those rows,
    and a put past the end makes the tensor longer. A row that has not been put is zeros in a slice
    or the whole tensor, and an `IndexError` if it is asked for by its number.
    """

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = store
        self._catalog = store.table(_CATALOG)
        self._arrays: dict[str, Array] = {}

    def _entry(self, attr: TensorAttr) -> _Entry | None:
        # The tuner has nothing to learn from it, so it is no query.
        (stored,) = self._catalog._native.peek([_key(attr)])
        if stored is None:
            return None
        array, shape = json.loads(stored)
        return _Entry(array, tuple(shape))

    def _array(self, entry: _Entry) -> Array:
        if entry.array not in self._arrays:
            self._arrays[entry.array] = self.store.array(entry.array)
        return self._arrays[entry.array]

    def _drop(self, array: str) -> None:
        self._arrays.pop(array, None)
        self.store.drop_table(array)

    def _put_tensor(self, tensor: Any, attr: TensorAttr) -> bool:
        rows, old = _numpy(tensor), self._entry(attr)
        kept = None if attr.index is None else old
        ids, count = _ids_to_put(attr.index, kept.shape[0] if kept else None, rows)
        row_shape = rows.shape[ids.ndim :]
        if rows.shape[: ids.ndim] != ids.shape or (kept and kept.shape[1:] != row_shape):
            raise ValueError(f"a tensor of shape {rows.shape} does not fit {attr}")
        # A replacement goes to a new array, so that a failure leaves the old tensor whole.
        name = kept.array if kept else f"{_CATALOG}/{uuid.uuid4().hex}"
        width = math.prod(row_shape)
        array = self._array(kept) if kept else self.store.array(name, rows.dtype, width)
        try:
            with self._catalog.batch() as batch:
                batch.put(ids, rows.reshape(*ids.shape, width), table=array)
                batch[_key(attr)] = json.dumps(_Entry(name, (count, *row_shape)))
        except BaseException:
            # Ctrl-C may have come after the commit.
            if not kept and self._entry(attr) == old:
                self._drop(name)
            raise
        if old and not kept:
            self._drop(old.array)
        return True

    def update_tensor(self, tensor: Any, *args: Any, **kwargs: Any) -> bool:
        """As `put_tensor`: the old rows need not be removed first."""
        return bool(self.put_tensor(tensor, *args, **kwargs))

    def _get_tensor(self, attr: TensorAttr) -> Any:
        return self._multi_get_tensor([attr])[0]

    def _multi_get_tensor(self, attrs: list[TensorAttr]) -> list[Any]:
        """One query for all, so that a node's features and labels come to share pages."""
        reads, shapes = [], []
        for attr in attrs:
            entry = self._entry(attr)
            if entry is None:
                raise KeyError(f"there is no tensor for {attr}")
            ids = _ids(attr.index, entry.shape[0])
            reads.append((self._array(entry), array_ids.select(ids, int)))
            shapes.append(ids.shape + entry.shape[1:])
        tensors = []
        for attr, (_, keys), found, shape in zip(attrs, reads, gather(reads), shapes, strict=True):
            may_have_gaps = attr.index is None or isinstance(attr.index, slice)
            try:
                rows = found[0] if may_have_gaps else all_found(keys, found)
            except KeyError as error:
                raise _NoRowError(f"there is no row {error} for {_key(attr)}") from None
            tensors.append(to_tensor(rows.reshape(shape)))
        return tensors

    def _remove_tensor(self, attr: TensorAttr) -> bool:
        entry = self._entry(attr)
        if entry is None:
            return False
        if attr.index is not None:
            del self._array(entry)[_ids(attr.index, entry.shape[0])]
        if attr.index is None or not len(self._array(entry)):
            del self._catalog[_key(attr)]
            self._drop(entry.array)
        return True

    def _get_tensor_size(self, attr: TensorAttr) -> tuple[int, ...] | None:
        entry = self._entry(attr)
        if entry is None or attr.index is None:
            return entry and entry.shape
        return _ids(attr.index, entry.shape[0]).shape + entry.shape[1:]

    def get_all_tensor_attrs(self) -> list[TensorAttr]:
        """The group and name of each tensor."""
        names = (json.loads(key) for key in sorted(iter(self._catalog)))
        return [
            TensorAttr(tuple(group) if isinstance(group, list) else group, name)
            for group, name in names
        ]


def _key(attr: TensorAttr) -> str:
    return json.dumps([attr.group_name, attr.attr_name])


def _numpy(tensor: Any) -> NDArray[Any]:
    return from_tensor(tensor) if isinstance(tensor, torch.Tensor) else np.asarray(tensor)


def _ids(index: Any, count: int) -> NDArray[Any]:
    """The rows that `index` picks from a tensor with `count` of them. They may be past its end."""
    if index is None or isinstance(index, slice):
        return np.arange(*(index or slice(None)).indices(count))
    ids = _numpy(index)
    if ids.dtype == bool:
        if ids.shape != (count,):
            raise IndexError(f"a mask of shape {ids.shape} does not fit a tensor of {count} rows")
        return np.flatnonzero(ids)
    if ids.dtype.kind == "i" and ids.size and ids.min() < 0:
        if ids.min() < -count:
            raise _NoRowError(f"there is no row {ids.min()} in a tensor of {count} rows")
        return np.where(ids < 0, ids.astype(np.int64) + count, ids)
    return ids


def _ids_to_put(index: Any, count: int | None, rows: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """Where the rows go in a tensor of `count` rows, or in a new one, and its length after that."""
    if index is None:
        ids = np.arange(len(rows))
    elif isinstance(index, slice):
        ids = _ids(index, count or 0)
        start, step = index.start or 0, index.step or 1
        longer = start + step * np.arange(len(rows))
        if len(longer) > len(ids) and start >= 0 and step > 0:
            if count is None or index.stop is None or longer[-1] < index.stop:
                ids = longer
    else:
        if count is None and _numpy(index).dtype == bool:
            count = len(index)
        ids = _ids(index, count or 0)
    return ids, max(count or 0, int(ids.max()) + 1 if ids.size else 0)
