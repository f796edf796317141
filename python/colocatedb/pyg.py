"""PyTorch Geometric's `FeatureStore`. It needs the extra `pyg`."""

import json
import math
import uuid
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._array import Array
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


class FeatureStore(_Base):  # type: ignore[misc]
    """Tensors on disk, each an array with a row for each node. It works in a loader's workers.

    A put with `index=None` replaces the tensor. A put or removal with an index touches those rows.
    """

    def __init__(self, store: Store) -> None:
        super().__init__()
        self.store = store
        self._catalog = store.table(_CATALOG)
        self._arrays: dict[str, Array] = {}

    def _entry(self, attr: TensorAttr) -> _Entry | None:
        stored = self._catalog.get(_key(attr))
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
        if attr.index is None or (kept is None and isinstance(attr.index, slice)):
            start, step = getattr(attr.index, "start", 0) or 0, getattr(attr.index, "step", 1) or 1
            ids = start + step * np.arange(len(rows))
        else:
            ids = _ids(attr.index, kept.shape[0] if kept else 0)
        row_shape = rows.shape[ids.ndim :]
        if rows.shape[: ids.ndim] != ids.shape or (kept and kept.shape[1:] != row_shape):
            raise ValueError(f"a tensor of shape {rows.shape} does not fit {attr}")
        # A replacement goes to a new array, so that a failure leaves the old tensor whole.
        name = kept.array if kept else f"{_CATALOG}/{uuid.uuid4().hex}"
        width = math.prod(row_shape)
        array = self._array(kept) if kept else self.store.array(name, rows.dtype, width)
        try:
            array[ids] = rows.reshape(*ids.shape, width)
        except BaseException:
            if not kept:
                self._drop(name)
            raise
        count = max(kept.shape[0] if kept else 0, int(ids.max()) + 1 if ids.size else 0)
        self._catalog[_key(attr)] = json.dumps(_Entry(name, (count, *row_shape)))
        if old and not kept:
            self._drop(old.array)
        return True

    def update_tensor(self, tensor: Any, *args: Any, **kwargs: Any) -> bool:
        """As `put_tensor`: the old rows need not be removed first."""
        return bool(self.put_tensor(tensor, *args, **kwargs))

    def _get_tensor(self, attr: TensorAttr) -> Any:
        entry = self._entry(attr)
        if entry is None:
            raise KeyError(f"there is no tensor for {attr}")
        array = self._array(entry)
        ids = array.ids() if attr.index is None else _ids(attr.index, entry.shape[0])
        return torch.from_numpy(array[ids].reshape(ids.shape + entry.shape[1:]))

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
    return np.asarray(tensor.detach().cpu() if isinstance(tensor, torch.Tensor) else tensor)


def _ids(index: Any, count: int) -> NDArray[Any]:
    """The rows that `index` picks from a tensor with `count` of them."""
    if isinstance(index, slice):
        return np.arange(*index.indices(count))
    ids = _numpy(index)
    return np.flatnonzero(ids) if ids.dtype == bool else ids
