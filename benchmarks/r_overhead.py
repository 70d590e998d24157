"""How much longer a fit takes from R than from Python. It fails at more than twice as long.

    python -m benchmarks.r_overhead [--rows 1000000] [--repeats 3]

Needs R with reticulate and generics. Both sides fit the same ten columns, in processes that have
already made one small fit, so starting Python is timed apart. Times are the least processor time of
the repeats, which other work on the machine disturbs less than the clock.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mixrank
from benchmarks.pages import ROOT, markdown, publish

ROWS, COLUMNS = 1_000_000, 10
TARGET = 2.0
# Each kind of column, made from the same doubles: in R, and in Python.
KINDS = {
    "continuous": ("x", lambda x: x),
    "binary": ("as.integer(x > 1)", lambda x: (x > 1).astype(int)),
    "factor": (
        'factor(c("a", "b", "c")[1 + (x > 0) + (x > 2)])',
        lambda x: pd.Categorical.from_codes((x > 0).astype(int) + (x > 2), ["a", "b", "c"]),
    ),
    "text": (
        'c("a", "b", "c")[1 + (x > 0) + (x > 2)]',
        lambda x: np.array(["a", "b", "c"], dtype=object)[(x > 0).astype(int) + (x > 2)],
    ),
}
R_SCRIPT = """
arguments <- commandArgs(TRUE)
library(mixrank)
processor_time <- function(code) sum(summary(system.time(code))[1:2])
start <- processor_time(mixrank(~., lsat7, freq = count))
doubles <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
data <- as.data.frame(matrix(doubles, ncol = as.integer(arguments[2])))
data[] <- lapply(data, function(x) eval(str2lang(arguments[3])))
seconds <- numeric(as.integer(arguments[4]))
for (i in seq_along(seconds)) seconds[i] <- processor_time(fit <- mixrank(data))
cat(start, min(seconds), fit$n_components)
"""


def time_python(data: pd.DataFrame, repeats: int) -> tuple[float, int]:
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        results = mixrank.estimate(".", data)
        seconds.append(time.process_time() - started)
    return min(seconds), results.n_components


def time_r(folder: Path, column: str, repeats: int) -> tuple[float, float, int]:
    libraries = os.pathsep.join(filter(None, [str(folder), os.environ.get("R_LIBS")]))
    output = subprocess.check_output(
        ["Rscript", folder / "time.R", folder / "doubles", str(COLUMNS), column, str(repeats)],
        env={**os.environ, "R_LIBS": libraries, "RETICULATE_PYTHON": sys.executable},
        text=True,
    )
    start, seconds, classes = output.split()
    return float(start), float(seconds), int(classes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=ROWS)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    rng = np.random.default_rng(0)
    doubles = rng.normal(rng.integers(0, 3, arguments.rows), size=(COLUMNS, arguments.rows))
    mixrank.estimate(".", mixrank.datasets.load("lsat7"), freq="count")
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = ROOT / "r_bridge"
        install = ["R", "CMD", "INSTALL", "-l", folder, sources]
        subprocess.run(install, check=True, capture_output=True)
        (folder / "time.R").write_text(R_SCRIPT)
        doubles.tofile(folder / "doubles")
        for kind, (in_r, in_python) in KINDS.items():
            data = pd.DataFrame({f"V{n}": in_python(x) for n, x in enumerate(doubles, start=1)})
            python, classes = time_python(data, arguments.repeats)
            start, r, classes_in_r = time_r(folder, in_r, arguments.repeats)
            if classes_in_r != classes:
                raise RuntimeError(f"{kind}: R found {classes_in_r} classes, Python {classes}.")
            rows.append((kind, python, r, r / python, start))
    names = ["Columns", "Python, s", "R, s", "Ratio", "Starting Python from R, s"]
    table = pd.DataFrame(rows, columns=names)
    if arguments.rows == ROWS:
        publish("performance.md", "overhead", table.round(2))
    else:
        print(markdown(table.round(2)))
    return int(table["Ratio"].max() > TARGET)


if __name__ == "__main__":
    sys.exit(main())
