"""Nearest neighbours among sentence embeddings that stay on disk.

Memory holds one bit for each number, which is enough to find a few hundred candidates. Their full
rows then come from the store as one query, and give the exact order.

Give it a Parquet file with a column of ids and one of embeddings. If the file is missing, it is
made from the docstrings of Python's own library, which needs `pip install sentence-transformers`.
"""

import argparse
import ast
import sysconfig
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import colocatedb

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
CANDIDATES = 100
NEIGHBOURS = 10
QUERIES = 200
BITS_IN_BYTE = np.array([byte.bit_count() for byte in range(256)], np.uint8)


def docstrings() -> Iterator[tuple[str, str]]:
    """The name and first paragraph of each documented function and class."""
    for path in sorted(Path(sysconfig.get_path("stdlib")).glob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
                text = (ast.get_docstring(node) or "").split("\n\n")[0]
                yield f"{path.name}:{node.lineno} {node.name}", text


def make_file(path: Path, id: str, column: str, count: int) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq
    from sentence_transformers import SentenceTransformer

    names, texts = zip(*islice(docstrings(), count), strict=True)
    embeddings = SentenceTransformer(MODEL).encode(list(texts), normalize_embeddings=True)
    pq.write_table(pa.table({id: names, "text": texts, column: list(embeddings)}), path)


class Index:
    """The sign of each number of each row."""

    def __init__(self, vectors: colocatedb.Array) -> None:
        parts = [(ids, np.packbits(rows > 0, axis=1)) for ids, rows in vectors.batches()]
        self.ids, self.signs = (np.concatenate(it) for it in zip(*parts, strict=True))

    def candidates(self, query: NDArray[Any]) -> NDArray[Any]:
        """The ids whose signs differ least from the query's, the closest first."""
        distances = BITS_IN_BYTE[self.signs ^ np.packbits(query > 0)].sum(axis=1)
        ids: NDArray[Any] = self.ids[np.argsort(distances)[:CANDIDATES]]
        return ids


def best(ids: NDArray[Any], scores: NDArray[Any]) -> list[Any]:
    return list(ids[np.argsort(-scores)[:NEIGHBOURS]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, nargs="?", default=Path("docstrings.parquet"))
    parser.add_argument("--id", default="doc", help="the column of ids")
    parser.add_argument("--column", default="emb", help="the column of embeddings")
    parser.add_argument("--sentences", type=int, default=5000, help="the most, for a new file")
    arguments = parser.parse_args()
    if not arguments.file.exists():
        make_file(arguments.file, arguments.id, arguments.column, arguments.sentences)

    with tempfile.TemporaryDirectory(dir=".") as folder, colocatedb.open(folder) as store:
        vectors = store.import_array(
            "docs", arguments.file, id=arguments.id, column=arguments.column
        )
        index = Index(vectors)
        asked = np.random.default_rng(1).choice(index.ids, QUERIES)
        queries = vectors[asked]
        candidates = [index.candidates(query) for query in queries]
        # The next queries' rows are read while this one's are scored.
        answers = [
            best(ids, rows @ query)
            for query, ids, rows in zip(
                queries, candidates, vectors.stream(candidates), strict=True
            )
        ]

        # To judge the answers, score every row.
        parts = [(ids, rows @ queries.T) for ids, rows in vectors.batches()]
        ids, scores = (np.concatenate(it) for it in zip(*parts, strict=True))
        truths = [set(best(ids, column)) for column in scores.T]
        print(f"{len(vectors):,} rows of {vectors.width} {vectors.dtype}")
        print(f"nearest to {asked[0]}:", *answers[0][1:4], sep="\n  ")
        results: dict[str, list[Any]] = {"signs alone": candidates, "rescored": answers}
        for title, found in results.items():
            hits = [len(a & set(b[:NEIGHBOURS])) for a, b in zip(truths, found, strict=True)]
            print(f"recall, {title}: {np.mean(hits) / NEIGHBOURS:.2f}")


if __name__ == "__main__":
    main()
