"""Reading files into an array, as one batch."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from . import _dtypes, _ids, _rows
from ._array import Array
from ._batch import Batch
from ._files import Path, Source, formats
from ._foreign import RowError
from ._ids import Ids, Selection
from ._layout import Layout
from ._progress import progress_bar
from ._row_table import stored_layout
from .errors import Error

if TYPE_CHECKING:
    from ._store import Store


def import_array(
    store: Store,
    name: str,
    path: Path | Iterable[Path],
    id: str | Ids | None,
    column: str | None,
    dtype: Any,
    progress: bool | None,
) -> Array:
    """See `Store.import_array`."""
    paths = formats.files(path)
    if not paths:
        raise FileNotFoundError(f"{path} has no .npy, .npz, Parquet or safetensors file")
    work = _Import(store, name, id, column, dtype)
    with ExitStack() as turn:
        # Nobody else writes to an array that may yet be dropped. One that is there stays open.
        turn.enter_context(store._connection.turn(name))
        is_new = store._find_table(name) is None
        if not is_new:
            turn.close()
        try:
            with store.batch() as batch:
                for at, file in enumerate(paths):
                    title = "importing" + (f" {at + 1} of {len(paths)}" if len(paths) > 1 else "")
                    work.add_file(batch, file, title, progress)
                array = work.finish(batch)
            store.sync()
        except BaseException:
            # This also takes back a commit that Ctrl-C had to wait for.
            if is_new:
                with suppress(Error, OSError, ValueError):
                    store.drop_table(name)
            raise
    if is_new and len(array) < work.rows:
        repeats = work.rows - len(array)
        warnings.warn(f"{repeats} of the rows replaced an earlier one with its id", stacklevel=3)
    return array


class _Import:
    def __init__(
        self, store: Store, name: str, id: str | Ids | None, column: str | None, dtype: Any
    ) -> None:
        self._store, self._name, self._column = store, name, column
        self._dtype = None if dtype is None else _dtypes.parse(dtype)
        self._id_column = id if isinstance(id, str) else None
        self._given_ids = None if id is None or isinstance(id, str) else _any_ids(id)
        self.array: Array | None = None
        # Those of all files so far.
        self.rows = 0

    def add_file(self, batch: Batch, path: str, title: str, progress: bool | None) -> None:
        before = self.rows
        with ExitStack() as stack, _naming(path, lambda: self.rows - before):
            source = formats.read(path, self._id_column, self._column, stack)
            if source.width is None:
                return
            if self.array is None:
                self.array = self._open(source, source.width)
            array = self.array
            if source.width != array.width:
                raise RowError(0, f"has {source.width} numbers, not {array.width}")
            if self._key_type(source) is not array.key_type:
                raise ValueError(
                    f"its ids do not suit an array with keys={array.key_type.__name__}"
                )
            advance = stack.enter_context(progress_bar(progress, title, source.rows, " rows"))
            is_wrong = _dtypes.changed if self._dtype is None else _dtypes.overflowed
            for ids, matrix in source.parts(array.width):
                _rows.check(matrix, array.dtype, is_wrong)
                batch._put_rows(array, self._selection(array, ids, len(matrix)), matrix)
                self.rows += len(matrix)
                advance(len(matrix))

    def finish(self, batch: Batch) -> Array:
        if self._given_ids is not None and len(self._given_ids.ids) != self.rows:
            raise ValueError(f"there are {len(self._given_ids.ids)} ids for {self.rows} rows")
        if self.array is None:
            # Without a row the width is not known, so the array has to be there already.
            return self._store.array(self._name)
        batch._note(self.array, 0)
        return self.array

    def _key_type(self, source: Source) -> _ids.KeyType:
        return self._given_ids.key_type if self._given_ids else source.key_type or int

    def _open(self, source: Source, width: int) -> Array:
        """A new array's layout is written with its rows, so after a crash there is no array."""
        dtype = source.dtype if self._dtype is None else self._dtype
        new = Layout.new(dtype, width, self._key_type(source))
        table = self._store.table(self._name)
        layout = stored_layout(table) or new
        layout.expect(self._name, self._dtype, None, None)
        return Array(table, layout)

    def _selection(self, array: Array, ids: NDArray[Any] | None, count: int) -> Selection:
        if self._given_ids is None:
            numbers = range(self.rows, self.rows + count)
            return _ids.select(numbers if ids is None else ids, array.key_type)
        given = self._given_ids.ids[self.rows : self.rows + count]
        if len(given) < count:
            raise RowError(len(given), f"has no id: there are {len(self._given_ids.ids)}")
        return _ids.select(given, array.key_type)


def _any_ids(ids: Ids) -> Selection:
    try:
        return _ids.select(ids, int)
    except TypeError:
        return _ids.select(ids, str)


@contextmanager
def _naming(path: str, rows_done: Callable[[], int]) -> Iterator[None]:
    """Has an error in a file's contents name the file, and count rows from its start."""
    try:
        yield
    except RowError as error:
        advice = "; to round, give dtype=" if error.can_round else ""
        raise ValueError(f"{path}: row {rows_done() + error.row} {error.cause}{advice}") from None
    except Error:
        raise
    except (OSError, ValueError) as error:
        # The library for Parquet reports damage as an `OSError` that no system call gave.
        if getattr(error, "errno", None) is not None:
            raise
        place = f", after row {rows_done() - 1}" if rows_done() else ""
        raise ValueError(f"{path}{place}: {error}") from error
