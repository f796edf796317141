"""The exceptions that Python has no name for.

The rest are Python's own: `KeyError`, `TypeError`, `ValueError`, `FileNotFoundError` for a missing
store, the other `OSError`s, and `TimeoutError` and `MemoryError` for a query past its limits.
"""


class Error(Exception):
    """The base of the exceptions here."""


class ClosedError(Error, ValueError):
    """The store has been closed."""


class ConflictError(Error):
    """A transaction gave up, since other commits kept changing what it had read."""


class DamagedError(Error, OSError):
    """Stored bytes are wrong or missing.

    Restore a backup, or save what can be read with `colocate check STORE --salvage NEW_STORE`.
    """


class ExpiredError(Error):
    """A read outlived the old versions that were kept for it. Run it again."""


class FailedError(Error, OSError):
    """An earlier write failed. Reads go on; reopen the store to write again."""


class LockedError(Error, BlockingIOError):
    """Another writer has the store. See `shared`, `lock_timeout` and `read_only` in `open`."""


class NoTableError(Error, LookupError):
    """The table has been dropped, or a read-only store lacks it."""


class ParseError(Error, ValueError):
    """SPARQL or RDF text does not parse. The message gives the place."""


class ReadOnlyError(Error, PermissionError):
    """The store was opened read-only, or has been passed to another process."""


class UnsupportedError(Error, OSError):
    """The place holds somebody else's files, or a store of a newer format."""
