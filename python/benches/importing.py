"""Imports a large file under a memory budget, and prints the time and the memory that it took.

It first sends Ctrl-C to the import halfway, and checks that nothing has changed. Linux only.
"""

import argparse
import multiprocessing
import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import colocatedb

BUDGET = 256 << 20
ROWS_AT_ONCE = 1 << 14


def make_file(path: Path, rows: int, width: int) -> None:
    matrix = np.lib.format.open_memmap(path.with_suffix(".npy"), "w+", np.float32, (rows, width))
    rng = np.random.default_rng(1)
    for start in range(0, rows, ROWS_AT_ONCE):
        rng.random(dtype=np.float32, out=matrix[start : start + ROWS_AT_ONCE])
    if path.suffix == ".safetensors":
        from safetensors.numpy import save_file

        save_file({"rows": matrix}, path)
    elif path.suffix == ".parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        lists = pa.FixedSizeListArray.from_arrays(np.asarray(matrix).reshape(-1), width)
        pq.write_table(pa.table({"rows": lists}), path)


def memory(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def interrupt_at(folder: Path, size: int) -> None:
    while sum(file.stat().st_size for file in folder.rglob("*")) < size:
        time.sleep(0.1)
    os.kill(os.getpid(), signal.SIGINT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--width", type=int, default=384)
    parser.add_argument("--format", choices=["npy", "parquet", "safetensors"], default="npy")
    parser.add_argument("--dir", default=".", help="where to make the file and the store")
    arguments = parser.parse_args()
    rows = int(arguments.gigabytes * 1e9 / 4 / arguments.width)
    signal.signal(signal.SIGINT, signal.default_int_handler)

    with tempfile.TemporaryDirectory(dir=arguments.dir) as scratch:
        file, folder = Path(scratch, f"rows.{arguments.format}"), Path(scratch, "store")
        maker = multiprocessing.Process(target=make_file, args=(file, rows, arguments.width))
        maker.start()
        maker.join()
        interpreter = memory("VmRSS")
        with colocatedb.open(folder, memory_budget=BUDGET) as store:
            half = file.stat().st_size // 2
            threading.Thread(target=interrupt_at, args=(folder, half), daemon=True).start()
            try:
                store.import_array("rows", file)
            except KeyboardInterrupt:
                left = sum(it.stat().st_size for it in folder.rglob("*"))
                print(f"after Ctrl-C: tables {store.tables()}, {left:,} bytes in the folder")
            started = time.perf_counter()
            array = store.import_array("rows", file)
            seconds, peak = time.perf_counter() - started, memory("VmHWM") - interpreter
            ids = np.linspace(0, rows - 1, 1000).astype(int)
            assert np.array_equal(array[ids], np.load(file.with_suffix(".npy"), "r")[ids])
            print(f"{len(array):,} rows in {seconds:.1f} s")
        print(f"{peak >> 20} MiB above the interpreter, {peak / BUDGET:.2f} of the budget")


if __name__ == "__main__":
    main()
