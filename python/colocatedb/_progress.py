"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._extras import is_instance

# Work that is over within this many seconds shows no bar, unless one was asked for.
_QUIET_SECONDS = 0.5


@contextmanager
def progress_bar(
    show: bool | None, title: str, total: int | None, unit: str
) -> Iterator[Callable[[int], object]]:
    """Gives a function to call with each amount done. `None` shows it only where someone looks."""
    if not (_is_watched() if show is None else show):
        yield lambda amount: None
        return
    from tqdm.auto import tqdm

    delay = 0 if show else _QUIET_SECONDS
    with tqdm(desc=title, total=total, unit=unit, unit_scale=True, delay=delay) as bar:
        yield bar.update


def _is_watched() -> bool:
    is_notebook = is_instance(sys.stderr, "ipykernel.iostream", "OutStream")
    return is_notebook or sys.stderr is not None and sys.stderr.isatty()
