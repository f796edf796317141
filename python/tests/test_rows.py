"""No number is changed on its way in, however the rows are given."""

import itertools
import math
from fractions import Fraction
from typing import Any

import ml_dtypes
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import colocatedb
from colocatedb import Store

INTEGERS = [f"{sign}int{bits}" for sign in ["", "u"] for bits in [8, 16, 32, 64]]
DTYPES = ["bool", *INTEGERS, "float16", "bfloat16", "float32", "float64", "complex64"]
EDGES = [2**bits + step for bits in [0, 7, 8, 11, 24, 31, 53, 63, 64] for step in [-1, 0, 1]]
NUMBERS = [*EDGES, *(-it for it in EDGES), 0.5, 0.1, 1e300, math.inf]

FORMS = {
    "matrix": lambda rows: rows,
    "list of arrays": list,
    "list of lists": lambda rows: rows.tolist(),
    "lists of scalars": lambda rows: [list(row) for row in rows],
    "mixed list": lambda rows: [rows[0].tolist(), rows[1]],
    "objects": lambda rows: rows.astype(object),
    "pandas column": lambda rows: pd.Series(list(rows), index=[7, 3]),
    "pandas frame": pd.DataFrame,
    "Arrow list": lambda rows: pa.array(list(rows)),
    "Arrow chunks": lambda rows: pa.chunked_array([pa.array(list(rows))[:1], pa.array([rows[1]])]),
    "Arrow tensor": pa.FixedShapeTensorArray.from_numpy_ndarray,
}


@pytest.fixture
def store() -> Store:
    return colocatedb.open()


def exactly(number: Any) -> Any:
    plain = number.item() if isinstance(number, np.generic) else number
    return Fraction(plain.real) if math.isfinite(plain.real) else plain.real


def holding(number: Any, dtype: str) -> Any:
    """One row with the number in this dtype, or `None` if it does not fit. Fractions decide."""
    try:
        with np.errstate(all="ignore"):
            row = np.array([number if dtype in INTEGERS else float(number)], dtype)
    except OverflowError:
        return None
    return row if exactly(row[0]) == exactly(number) else None


@pytest.mark.parametrize("target", DTYPES)
def test_a_number_is_kept_or_refused(store: Store, target: str) -> None:
    array = store.array("a", target, 1)
    for source, number in itertools.product(DTYPES[:-1], NUMBERS):
        if (row := holding(number, source)) is None:
            continue
        if holding(number, target) is None:
            for rows in [row[None], [row]]:
                with pytest.raises(ValueError):
                    array[[0]] = rows
        else:
            array[[0]] = [row]
            assert exactly(array[0][0]) == exactly(number), (source, number)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("dtype", "number"),
    [("uint8", 300), ("uint64", -1), ("float64", 2**53 + 1), ("float32", 2**24 + 1), ("int8", 1.5)],
)
def test_each_form_refuses_what_does_not_fit(
    store: Store, form: str, dtype: str, number: Any
) -> None:
    array = store.array("a", dtype, 2)
    with pytest.raises(ValueError):
        array[[0, 1]] = FORMS[form](np.array([[1, 2], [3, number]]))
    assert len(array) == 0
    array[[0, 1]] = FORMS[form](np.array([[1, 2], [3, 4]], dtype))
    assert array[:].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("form", FORMS)
def test_the_advice_works_for_each_form(store: Store, form: str) -> None:
    array, rows = store.array("a", "float32", 2), np.array([[0.1, 0.2], [0.3, 0.4]])
    try:
        array[[0, 1]] = FORMS[form](rows)
    except ValueError as error:
        assert "array.cast(rows)" in str(error)
        array[[0, 1]] = array.cast(FORMS[form](rows))
    np.testing.assert_array_equal(array[:], rows.astype("float32"))


@pytest.mark.parametrize(
    ("dtype", "rows", "message"),
    [
        ("float64", [[0.5, 0], [0.5, 2**53 + 1]], "row 1 has 9007199254740993"),
        ("float32", [[0.5, 0], [2**70 + 1, 0]], "row 1 has 1180591620717411303425"),
        ("float32", [[0.5, 0], [1e300, 0]], r"row 1 has 1e\+300"),
        ("float64", pd.DataFrame({"a": [0.5, 0], "b": [0, 2**53 + 1]}), "row 1"),
        ("float64", [np.array([0.5, 0]), np.array([0, 2**53 + 1])], "row 1"),
        ("float32", [[0, 0], [None, 0]], "row 1 has None"),
        ("float32", [[0, 0], [0]], "row 1 has 1 numbers"),
        ("float32", [[0, 0], [1j, 0]], "complex"),
        ("float32", [["0", "0"], ["0", "0"]], "U1"),
        ("int8", [[0, 0], [math.nan, 0]], "row 1 has nan"),
        ("int8", pa.array([[0, 0], [1, None]]), "row 1 has a null"),
        ("int8", pa.array([[0, 0], None]), "row 1 has a null"),
        ("int8", pa.array([[0, 0], [1, 2, 3]]), "row 1 has 3 numbers, not 2"),
        ("int8", pd.Series([np.zeros(2), None]), "row 1 is None"),
        ("int8", pd.Series([np.zeros(2), np.zeros(3)]), "row 1 has 3 numbers"),
        ("int8", np.ma.masked_equal(np.eye(2, dtype="int8"), 1), "masked"),
    ],
)
def test_the_wrong_row_is_named(store: Store, dtype: str, rows: Any, message: str) -> None:
    with pytest.raises(ValueError, match=message):
        store.array("a", dtype, 2)[[0, 1]] = rows


def test_pythons_own_numbers_need_no_dtype(store: Store) -> None:
    for dtype, row in [("uint64", [1, 2**64 - 1]), ("bfloat16", [0.1, math.nan]), ("c8", [1j, 2])]:
        array = store.array(dtype, dtype, 2)
        array[0] = row
        assert array[0].tobytes() == np.array(row, dtype).tobytes()


def test_cast_never_wraps(store: Store) -> None:
    for dtype, rows in [("uint8", np.array([300])), ("float16", np.array([1e9]))]:
        with pytest.raises(ValueError, match="cannot hold"):
            store.array(dtype, dtype, 1).cast(rows)


def test_bfloat16_is_stored_by_its_name(store: Store) -> None:
    rows = np.random.default_rng(1).random((4, 3)).astype(ml_dtypes.bfloat16)
    store.array("a", "bfloat16", 3)[:4] = rows
    again = store.array("a", ml_dtypes.bfloat16)
    assert again[:].dtype == ml_dtypes.bfloat16 and again[:].tobytes() == rows.tobytes()


def test_columns_serve_as_ids(store: Store) -> None:
    for keys, ids in [(int, [5, 2]), (str, ["b", "a"])]:
        array = store.array(keys.__name__, "int8", 1, keys=keys)
        array[pd.Series(ids)] = [[1], [2]]
        assert array[pa.chunked_array([ids[1:], ids[:1]])].tolist() == [[2], [1]]


def test_tensors_serve_as_ids_and_rows(store: Store) -> None:
    torch = pytest.importorskip("torch", reason="needs PyTorch")
    for dtype in [torch.float32, torch.bfloat16]:
        rows = torch.rand(3, 2, dtype=dtype, requires_grad=True).T
        array = store.array(str(dtype), dtype, 3)
        array[torch.tensor([4, 9])] = rows
        array[[5, 6]] = list(rows)
        assert array[[torch.tensor(4), 9]].tolist() == array[5:7].tolist() == rows.tolist()
    with pytest.raises(ValueError, match="cast"):
        array[0] = torch.rand(3)
