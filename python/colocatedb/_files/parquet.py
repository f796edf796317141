"""Parquet, in and out. It needs the extra `parquet`."""

import contextlib
import json
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _dtypes
from .._dtypes import DType
from .._extras import require
from .._foreign import RowError, from_arrow, is_arrow_list
from .._ids import KeyType
from .._progress import progress_bar
from . import Part, Path, Source, choose, rows_at_once

# In the metadata of a file that `write` made: which columns it has, and the array's dtype.
_METADATA_KEY = b"colocate"
# Without a buffer, the library reads a whole row group of a column at once.
_BUFFER_BYTES = 1 << 20

_Batch = tuple[NDArray[Any], NDArray[Any]]


def read(path: str, id: str | None, column: str | None, stack: ExitStack) -> Source:
    parquet = require("pyarrow.parquet", "parquet")
    file = stack.enter_context(
        parquet.ParquetFile(
            path, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
        )
    )
    schema = file.schema_arrow
    ours = json.loads((schema.metadata or {}).get(_METADATA_KEY, "{}"))
    if id is None and ours.get("id") in schema.names:
        id = ours["id"]
    lists = [field.name for field in schema if is_arrow_list(field.type)]
    name = choose(column, schema.names, lists or [it for it in schema.names if it != id], "column")
    id_name = None if id is None else choose(id, schema.names, [], "id")
    stored, width = _dtype_and_width(schema.field(name).type)
    # Parquet has no `bfloat16`, so `write` widened it.
    is_widened = (name, _dtypes.BFLOAT16) == (ours.get("column"), ours.get("dtype"))
    dtype = _dtypes.parse(_dtypes.BFLOAT16) if is_widened else stored
    if width is None and file.metadata.num_rows:
        first = next(file.iter_batches(1, columns=[name]))
        width = from_arrow(first.column(name)).size

    def parts(width: int) -> Iterator[Part]:
        columns = [name] if id_name in (None, name) else [name, id_name]
        size = rows_at_once(stored, width)
        for batch in file.iter_batches(size, columns=columns, use_threads=False):
            ids = None if id_name is None else _ids(batch.column(id_name))
            yield ids, from_arrow(batch.column(name), width).reshape(batch.num_rows, -1)

    key_type = None if id_name is None else _key_type(schema.field(id_name).type)
    return Source(file.metadata.num_rows, dtype, width, key_type, parts)


def _dtype_and_width(arrow_type: Any) -> tuple[DType, int | None]:
    """The width is known only for lists of a fixed size."""
    types = require("pyarrow", "parquet").types
    inner, width = arrow_type, 1
    while is_arrow_list(inner):
        inner = getattr(inner, "storage_type", inner)
        inner, width = inner.value_type, width * getattr(inner, "list_size", 0)
    if not (types.is_integer(inner) or types.is_floating(inner) or types.is_boolean(inner)):
        raise ValueError(f"rows are lists of numbers, not {arrow_type}")
    name = f"float{inner.bit_width}" if types.is_floating(inner) else str(inner)
    return _dtypes.parse(name), width or None


def _key_type(arrow_type: Any) -> KeyType:
    types = require("pyarrow", "parquet").types
    inner = arrow_type.value_type if types.is_dictionary(arrow_type) else arrow_type
    if types.is_integer(inner):
        return int
    if types.is_string(inner) or types.is_large_string(inner) or types.is_string_view(inner):
        return str
    raise ValueError(f"ids are integers or strings, not {arrow_type}")


def _ids(column: Any) -> NDArray[Any]:
    try:
        return from_arrow(column)
    except RowError as error:
        raise RowError(error.row, "has a null for its id") from None


def write(
    path: Path,
    names: tuple[str, str],
    empty: _Batch,
    batches: Iterable[_Batch],
    count: int,
    progress: bool | None,
) -> None:
    """`empty` has the dtypes and the width. Each batch becomes a row group."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    (id, column), dtype = names, empty[1].dtype
    if dtype.kind == "c" or dtype.itemsize > 8:
        raise ValueError(f"Parquet cannot hold {dtype}")
    if id == column:
        raise ValueError(f"the ids and the rows cannot both be called {id!r}")
    stored = np.dtype(np.float32) if _dtypes.is_bfloat16(dtype) else dtype.newbyteorder("=")
    id_type = arrow.string() if empty[0].dtype == object else arrow.from_numpy_dtype(empty[0].dtype)
    row_type = arrow.list_(arrow.from_numpy_dtype(stored), empty[1].shape[1])
    ours = json.dumps({"id": id, "column": column, "dtype": dtype.name})
    schema = arrow.schema([(id, id_type), (column, row_type)], {_METADATA_KEY: ours})

    draft = f"{os.fsdecode(path)}.{uuid.uuid4().hex}.tmp"
    try:
        with open(draft, "wb") as file:
            with (
                parquet.ParquetWriter(
                    file, schema, use_dictionary=False, write_page_checksum=True
                ) as writer,
                progress_bar(progress, "exporting", count, " rows") as advance,
            ):
                for ids, rows in batches:
                    numbers = arrow.array(_dtypes.convert(rows, stored).reshape(-1))
                    lists = arrow.FixedSizeListArray.from_arrays(numbers, type=row_type)
                    columns = [arrow.array(ids, id_type), lists]
                    writer.write_batch(arrow.record_batch(columns, schema=schema))
                    advance(len(ids))
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(draft)
