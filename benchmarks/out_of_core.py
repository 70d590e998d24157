"""A set of Parquet files larger than the memory of the workers that fit it.

    python -m benchmarks.out_of_core

Rewrites its table in docs/performance.md. Needs about 2 GB of temporary disk space, and Linux or
macOS for the workers' peak memory.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from dask.distributed import Client, LocalCluster

import mixrank
from benchmarks.pages import publish
from mixrank.simulate import paper_design

FILES = 200
ROWS_PER_FILE = 500_000
RUNS = (("calibrated", 1), ("calibrated", 2), ("svt", 2))
"""A method, and the number of workers."""
WORKER_LIMIT = 700_000_000


def peak_memory() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def write_files(folder: Path) -> int:
    for number in range(FILES):
        part = paper_design(1).sample(ROWS_PER_FILE, number)
        part.to_parquet(folder / f"{number}.parquet", use_dictionary=False)
    return sum(path.stat().st_size for path in folder.iterdir())


def run(folder: str, method: str, workers: int) -> list[object]:
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=WORKER_LIMIT,
        host="127.0.0.1",
        dashboard_address=None,
    )
    with cluster, Client(cluster) as client:
        data = dd.read_parquet(folder)
        mixrank.estimate(".", data.partitions[:4], method=method)  # This loads the libraries.
        start = time.perf_counter()
        results = mixrank.estimate(".", data, method=method)
        elapsed = time.perf_counter() - start
        sizes = workers * WORKER_LIMIT, max(client.run(peak_memory).values()), peak_memory()
    found = results.n_components, results.lower_bound()
    return [
        method,
        workers,
        *(f"{size / 1e9:.2f} GB" for size in sizes),
        *found,
        f"{elapsed:.0f} s",
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        on_disk = f"{write_files(Path(folder)) / 1e9:.2f} GB"
        rows = [[on_disk, *run(folder, *each)] for each in RUNS]
    columns = [
        *("Files", "Method", "Workers", "Their limit", "A worker's peak", "The client's peak"),
        *("Estimate", "Lower bound", "Time"),
    ]
    publish("performance.md", "out-of-core", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
