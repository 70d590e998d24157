"""How many deliberate faults in the class model and the checks the tests notice.

python -m benchmarks.mutation [--sample N] [--seed N] [--jobs N] [--keep FOLDER]

It needs mutmut (pip install mutmut), and works on a copy of the source. All the faults would
take hours, so a random sample of them is tried.
"""

import argparse
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.pages import ROOT

MUTATED = ["engine", "inference", "checks"]
# Much of that code is tested through the public functions.
TESTS = [f"tests/{name}" for name in (*MUTATED, "api")]
# mutmut counts a failed test, an endless loop and a crash as noticed.
SURVIVED, UNTESTED = 0, (5, 33)


def run_mutmut(folder: Path, sample: int, seed: int, jobs: int) -> None:
    for name in ("mixrank", "tests"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    settings = {
        "source_paths": ["mixrank"],
        "only_mutate": [f"mixrank/{name}/*" for name in MUTATED],
        "pytest_add_cli_args_test_selection": TESTS,
    }
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    (folder / "pyproject.toml").write_text("\n".join([project, "[tool.mutmut]", *lines]))
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    # Dask's threads do not survive mutmut's fork, and the hang would pass for a fault noticed.
    one_thread["DASK_SCHEDULER"] = "synchronous"
    command = [sys.executable, "-m", "mutmut", "run", "--max-children", str(jobs)]
    run = partial(subprocess.run, cwd=folder, env=os.environ | one_thread)
    run([*command, "none"], capture_output=True)  # It lists the faults, then finds none to try.
    names = sorted(name for source in MUTATED for name in outcomes(folder, source))
    run([*command, *random.Random(seed).sample(names, min(sample, len(names)))], check=True)


def outcomes(folder: Path, source: str) -> dict[str, int | None]:
    """The tests' exit status for each fault, or None if it was not tried."""
    files = (folder / "mutants" / "mixrank" / source).rglob("*.meta")
    return {k: v for f in files for k, v in json.loads(f.read_text())["exit_code_by_key"].items()}


def tally(folder: Path) -> pd.DataFrame:
    rows = []
    for source in MUTATED:
        codes = outcomes(folder, source).values()
        tried = [code not in (SURVIVED, *UNTESTED) for code in codes if code is not None]
        share = sum(tried) / len(tried)
        error = (share * (1 - share) * (1 / len(tried) - 1 / len(codes))) ** 0.5
        rows.append([f"`{source}/`", f"{len(codes):,}", len(tried), f"{share:.3f}", f"{error:.3f}"])
    return pd.DataFrame(rows, columns=["Source", "Faults", "Tried", "Share noticed", "Std. error"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, help="a new folder, for `mutmut results` afterwards")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        run_mutmut(folder, arguments.sample, arguments.seed, arguments.jobs)
        print(tally(folder).to_string(index=False))


if __name__ == "__main__":
    main()
