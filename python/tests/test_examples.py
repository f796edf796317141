import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


def figures(folder: Path, example: str, *arguments: str) -> list[float]:
    """The number at the end of each line that gives a recall or an accuracy."""
    command = [sys.executable, EXAMPLES / example, *arguments]
    lines = subprocess.check_output(command, cwd=folder, text=True, timeout=600).splitlines()
    return [float(it.split()[-1]) for it in lines if it.startswith(("recall", "epoch"))]


def test_rescoring_on_random_embeddings(tmp_path: Path) -> None:
    rows = np.random.default_rng(1).normal(size=(500, 128)).astype("float32")
    pq.write_table(pa.table({"doc": range(500), "emb": list(rows)}), tmp_path / "x.parquet")
    signs_alone, rescored = figures(tmp_path, "rescoring.py", "x.parquet")
    assert signs_alone < 0.7 < rescored


@pytest.mark.skipif(not find_spec("sentence_transformers"), reason="needs sentence-transformers")
def test_rescoring_on_real_embeddings(tmp_path: Path) -> None:
    signs_alone, rescored = figures(tmp_path, "rescoring.py", "--sentences", "500")
    assert signs_alone < 0.9 < rescored


@pytest.mark.skipif(
    not (find_spec("pyg_lib") or find_spec("torch_sparse")),
    reason="needs PyTorch Geometric, with pyg-lib or torch-sparse",
)
def test_a_model_learns_through_workers(tmp_path: Path) -> None:
    assert figures(tmp_path, "train_pyg.py", "--communities", "40", "--epochs", "2")[-1] > 0.8
