"""Importing and exporting."""

import bz2
import gzip
import lzma
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ml_dtypes
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from safetensors.numpy import save_file

import colocatedb
from colocatedb import Store

MATRIX = np.random.default_rng(1).random((50, 6), dtype=np.float32)
NAMES = [f"doc-{number}" for number in range(50)]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch: Any, tmp_path: Path) -> None:
    monkeypatch.setattr(colocatedb._files, "_PART_ROWS", 16)
    monkeypatch.chdir(tmp_path)


def parquet(path: str, **columns: Any) -> str:
    pq.write_table(pa.table(columns), path, row_group_size=20)
    return path


SAVERS: dict[str, Callable[[str], object]] = {
    "x.npy": lambda path: np.save(path, MATRIX),
    "big-endian.npy": lambda path: np.save(path, MATRIX.astype(">f4")),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(MATRIX.reshape(50, 2, 3))),
    "x.npz": lambda path: np.savez_compressed(path, MATRIX),
    "X.PARQUET": lambda path: parquet(path, text=NAMES, emb=list(MATRIX)),
    "tensor.parquet": lambda path: parquet(
        path, emb=pa.FixedShapeTensorArray.from_numpy_ndarray(MATRIX.reshape(50, 2, 3))
    ),
    "nested.parquet": lambda path: parquet(path, emb=[list(it) for it in MATRIX.reshape(50, 2, 3)]),
    "x.safetensors": lambda path: save_file({"emb": MATRIX}, path),
}
PACKERS = [bytes, gzip.compress, bz2.compress, lzma.compress, lambda it: pa.compress(it, "zstd")]


@pytest.mark.parametrize("name", SAVERS)
def test_each_format_gives_the_same_rows(store: Store, name: str) -> None:
    SAVERS[name](name)
    plain = Path(name).read_bytes()
    for number, pack in enumerate(PACKERS):
        Path(name).write_bytes(pack(plain))
        array = store.import_array(f"a{number}", name)
        np.testing.assert_array_equal(array[range(50)], MATRIX, strict=True)
        assert array.append(MATRIX[0]).tolist() == [50]


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_that_is_cut_short_is_named_and_leaves_nothing(store: Store, name: str) -> None:
    SAVERS[name](name)
    plain = Path(name).read_bytes()
    for data in [b"", plain[:7], plain[:40], plain[:-30], gzip.compress(plain)[:-30]]:
        Path(name).write_bytes(data)
        with pytest.raises(ValueError, match=name):
            store.import_array("a", name)
    assert store.tables() == []


def test_ids_come_from_a_column_or_the_caller(store: Store) -> None:
    numbers = np.arange(50, dtype=np.uint64) + np.uint64(2**63)
    parquet("x.parquet", doc=pa.array(NAMES).dictionary_encode(), n=numbers, emb=list(MATRIX))
    save_file({"n": numbers, "emb": MATRIX}, "x.safetensors")
    np.savez("x.npz", doc=NAMES, emb=MATRIX)
    np.save("x.npy", MATRIX)
    cases = [
        ("x.parquet", "doc", NAMES),
        ("x.parquet", "n", numbers),
        ("x.safetensors", "n", numbers),
        ("x.npz", "doc", NAMES),
        ("x.npy", NAMES, NAMES),
        ("x.npy", numbers, numbers),
    ]
    for at, (path, id, ids) in enumerate(cases):
        np.testing.assert_array_equal(store.import_array(str(at), path, id=id)[ids], MATRIX)


def test_a_folder_is_read_in_order(store: Store) -> None:
    os.mkdir("shards")
    Path("shards/README.md").write_text("Some rows.")
    for number, rows in [(2, MATRIX[:20]), (10, MATRIX[20:])]:
        parquet(f"shards/part-{number}.parquet", emb=list(rows))
    parquet("shards/part-3.parquet", emb=pa.array([], pa.list_(pa.float32())))
    np.testing.assert_array_equal(store.import_array("a", "shards")[:], MATRIX)


@pytest.mark.parametrize(
    ("id", "row", "message"),
    [
        (37, None, "has a null"),
        (37, [1, None], "has a null"),
        (37, [1, 2, 3], "has 3 numbers, not 2"),
        (37, [1, 300], "has 300, which uint8 cannot hold"),
        (None, [1, 2], "has a null for its id"),
        (-5, [1, 2], "has the id -5"),
    ],
)
def test_the_wrong_row_is_named_and_nothing_changes(
    store: Store, id: Any, row: Any, message: str
) -> None:
    ids, rows = list(range(50)), [[1, 2]] * 50
    ids[37], rows[37] = id, row
    old = store.array("old", "uint8", 2)
    old[0] = [9, 9]
    for name in ["old", "new"]:
        with pytest.raises(ValueError, match=f"x.parquet: row 37 {message}"):
            store.import_array(name, parquet("x.parquet", id=ids, emb=rows), id="id", dtype="uint8")
    assert store.tables() == ["old"] and old[:].tolist() == [[9, 9]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "say with column= which to take; it has 'doc', 'a', 'b'"),
        ({"column": "c"}, "there is no 'c'"),
        ({"column": "doc"}, "lists of numbers, not string"),
        ({"column": "a", "id": "b"}, "ids are integers or strings"),
        ({"column": "a", "id": range(49)}, "row 49 has no id"),
        ({"column": "a", "id": range(51)}, "51 ids for 50 rows"),
    ],
)
def test_wrong_arguments_are_explained(store: Store, arguments: Any, message: str) -> None:
    path = parquet("x.parquet", doc=NAMES, a=list(MATRIX), b=list(MATRIX))
    with pytest.raises(ValueError, match=message):
        store.import_array("a", path, **arguments)
    assert store.tables() == []


def test_rows_are_rounded_only_if_asked(store: Store) -> None:
    np.save("x.npy", MATRIX)
    array = store.array("a", "bfloat16", 6)
    with pytest.raises(ValueError, match="row 0 .* give dtype="):
        store.import_array("a", "x.npy")
    store.import_array("a", "x.npy", dtype="bfloat16")
    assert array[:].tobytes() == MATRIX.astype(ml_dtypes.bfloat16).tobytes()
    save_file({"emb": array[:]}, "x.safetensors")
    assert store.import_array("b", "x.safetensors")[:].tobytes() == array[:].tobytes()


def test_ids_that_repeat_are_reported(store: Store) -> None:
    with pytest.warns(UserWarning, match="1 of the rows replaced"):
        array = store.import_array("a", parquet("x.parquet", n=[4, 4], v=[1, 2]), id="n")
    assert array[:].tolist() == [[2]]


def test_pickles_are_not_read(store: Store) -> None:
    np.save("x.npy", np.array([{}]))
    with pytest.raises(ValueError, match="pickled"):
        store.import_array("a", "x.npy")


def test_ctrl_c_leaves_no_change(store: Store, monkeypatch: Any) -> None:
    def interrupted(*arguments: Any) -> None:
        raise KeyboardInterrupt

    np.save("x.npy", MATRIX)
    old = store.array("old", "float32", 6)
    monkeypatch.setattr(colocatedb._import._Import, "finish", interrupted)
    for name in ["old", "new"]:
        with pytest.raises(KeyboardInterrupt):
            store.import_array(name, "x.npy")
    assert store.tables() == ["old"] and len(old) == 0


@pytest.mark.parametrize("dtype", ["bool", "uint8", ">i4", "float16", "bfloat16", "float64"])
@pytest.mark.parametrize("ids", [NAMES, [2**64 - 1, *range(49)], []], ids=["str", "int", "none"])
def test_parquet_goes_out_and_in_again(store: Store, dtype: str, ids: list[Any]) -> None:
    array, rows = store.array("a", dtype, 6, str if ids is NAMES else int), 9 * MATRIX[: len(ids)]
    array[ids] = rows.astype(dtype)
    array.to_parquet("x.parquet", column="emb")
    table = pq.read_table("x.parquet").to_pydict()
    expected = dict(zip(ids, rows.astype(dtype).tolist(), strict=True))
    assert dict(zip(table["id"], table["emb"], strict=True)) == expected
    again = store.import_array("b", "x.parquet")
    assert again.dtype.name == array.dtype.name and again[ids].tolist() == array[ids].tolist()


def test_a_failed_export_leaves_the_old_file(store: Store) -> None:
    array = store.array("a", "uint8", 2)
    store.table("a")[bytes(8)] = b"too long"
    Path("x.parquet").write_text("old")
    with pytest.raises(ValueError, match="8 bytes, not 2"):
        array.to_parquet("x.parquet")
    assert Path("x.parquet").read_text() == "old" and not list(Path().glob("*.tmp"))


def test_a_bar_shows_only_where_it_is_wanted(store: Store, capsys: Any) -> None:
    np.save("x.npy", MATRIX)
    store.import_array("a", "x.npy")
    assert capsys.readouterr().err == ""
    store.import_array("a", "x.npy", progress=True)
    assert "importing: 100%" in capsys.readouterr().err
