import subprocess
import sys
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

import colocatedb


@pytest.fixture
def path(tmp_path: Path) -> Path:
    return tmp_path / "store"


@pytest.fixture
def store(path: Path) -> Iterator[colocatedb.Store]:
    with colocatedb.open(path) as opened:
        yield opened


@pytest.fixture
def run_python(path: Path) -> Callable[[str], str]:
    """Gives a script's output from a new interpreter, where it has `colocatedb` and `path`."""

    def run(script: str) -> str:
        file = path.with_name("script.py")
        file.write_text(f"import colocatedb\npath = {str(path)!r}\n{textwrap.dedent(script)}")
        done = subprocess.run([sys.executable, file], capture_output=True, text=True, timeout=300)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    return run
