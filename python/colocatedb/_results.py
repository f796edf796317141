"""The results of a query, as a list or as a stream, and as a data frame."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

from . import _native
from ._terms import BlankNode, Literal, Term, Triple

Cells = tuple[Any, ...]


def warn(messages: Iterable[str]) -> None:
    """Warns at the line that called the caller."""
    for message in messages:
        warnings.warn(message, stacklevel=3)


def shaped(query: _native.Query, rows: Iterable[Cells]) -> Iterator[Any]:
    if query.form != "SELECT":
        return map(Triple._make, rows)
    names = query.variables
    return (dict(zip(names, row, strict=True)) for row in rows)


def columns(query: _native.Query) -> list[str]:
    return query.variables if query.form == "SELECT" else list(Triple._fields)


def all_of(stream: _native.Stream) -> Iterator[Cells]:
    """Waits for the first rows at once. That fixes the snapshot, and raises most failures."""
    return itertools.chain(stream.take(), itertools.chain.from_iterable(iter(stream.take, [])))


def _plain(term: Term | None) -> Any:
    if isinstance(term, Literal):
        value = term.to_python()
        return float(value) if isinstance(value, Decimal) else value
    if isinstance(term, BlankNode):
        return f"_:{term.value}"
    return None if term is None else term.value


def _frame(names: list[str], rows: Iterable[Any], terms: bool) -> Any:
    import pandas

    values: list[list[Any]] = [[] for _ in names]
    count = 0
    for row in rows:
        count += 1
        cells = row if isinstance(row, Triple) else [row[name] for name in names]
        for column, term in zip(values, cells, strict=True):
            column.append(term if terms else _plain(term))

    def series(column: list[Any]) -> Any:
        present = [value for value in column if value is not None]
        kinds = set(map(type, present))
        # Left alone, pandas would round integers to floats beside a missing or a larger one.
        if kinds == {int} and not -(2**63) <= min(present) <= max(present) < 2**63:
            return pandas.Series(column, dtype=object)
        if len(present) < len(column) and kinds in ({int}, {bool}):
            return pandas.Series(column, dtype="Int64" if int in kinds else "boolean")
        return pandas.Series(column)

    data = {name: series(column) for name, column in zip(names, values, strict=True)}
    return pandas.DataFrame(data, index=range(count))


class Results(list[Any]):
    """All the results of a query: a dict for each solution, or a `Triple` for each triple."""

    variables: list[str]
    """The names of the columns."""

    def to_pandas(self, *, terms: bool = False) -> Any:
        """A `pandas.DataFrame` with a column for each variable.

        Numbers, booleans and dates become Python's own, a decimal becomes a float, and any other
        term its text. With `terms`, the cells are the terms themselves.
        """
        return _frame(self.variables, self, terms)


class ResultStream(Iterator[Any]):
    """The results of a query that is still running. It stops when this is closed or dropped."""

    def __init__(self, query: _native.Query, stream: _native.Stream) -> None:
        self.variables = columns(query)
        """The names of the columns."""
        self._rows = shaped(query, all_of(stream))

    def __next__(self) -> Any:
        return next(self._rows)

    def to_pandas(self, *, terms: bool = False) -> Any:
        """The results that have not been taken yet, as in `Results.to_pandas`."""
        return _frame(self.variables, self, terms)

    def close(self) -> None:
        self._rows = iter(())

    def __enter__(self) -> "ResultStream":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
