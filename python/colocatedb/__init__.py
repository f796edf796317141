"""An embedded store that learns which records are read together and moves them onto the same pages.

>>> import colocatedb
>>> with colocatedb.open() as store:
...     store["ada"] = b"1815"
...     store.get_many(["ada", "nobody"])
[b'1815', None]
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import rdf
from ._array import Array
from ._batch import Batch, Transaction
from ._native import VERSION
from ._restore import restore
from ._store import Store, open
from ._table import OrderedTable, Table
from .errors import (
    ClosedError,
    ConflictError,
    DamagedError,
    Error,
    ExpiredError,
    FailedError,
    LockedError,
    NoTableError,
    ParseError,
    ReadOnlyError,
    UnsupportedError,
)

__version__ = VERSION
__all__ = [
    "Array",
    "Batch",
    "ClosedError",
    "ConflictError",
    "DamagedError",
    "Error",
    "ExpiredError",
    "FailedError",
    "LockedError",
    "NoTableError",
    "OrderedTable",
    "ParseError",
    "ReadOnlyError",
    "Store",
    "Table",
    "Transaction",
    "UnsupportedError",
    "open",
    "rdf",
    "restore",
]

if TYPE_CHECKING:
    from . import langchain as langchain
    from . import pyg as pyg
    from . import rdflib as rdflib
else:

    def __getattr__(name: str) -> ModuleType:
        """Imports an adapter on first use, since each needs a large optional library."""
        if name in ("langchain", "pyg", "rdflib"):
            return importlib.import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
