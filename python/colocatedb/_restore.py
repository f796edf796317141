"""Putting a backup in a store's place."""

import os
from collections.abc import Mapping

from . import _native


def restore(
    backup: str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    memory_budget: int | str | None = None,
    s3: Mapping[str, str] | None = None,
) -> None:
    """Makes the store at `path` hold exactly what `backup` does.

    The store may be missing or damaged, but must have no writer. Its readers change over by
    themselves. A crash leaves the old store or the restored one, so the disk needs room for both.
    """
    options = {"memory_budget": memory_budget, "s3": None if s3 is None else dict(s3)}
    _native.Store.restore(os.fsdecode(backup), os.fsdecode(path), options)
