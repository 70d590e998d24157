"""How many deliberate faults in the class model's numerical code the tests notice.

python -m benchmarks.mutation [--jobs N] [--keep FOLDER]

It needs mutmut (pip install mutmut), and works on a copy of the source.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.pages import ROOT, publish

MUTATED = ["classes"]
TESTS = ["tests/classes", "tests/test_class_results.py"]
# mutmut counts a failed test, an endless loop and a crash as noticed.
SURVIVED, UNTESTED = 0, (5, 33)


def run_mutmut(folder: Path, jobs: int) -> None:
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
    subprocess.run(
        [sys.executable, "-m", "mutmut", "run", "--max-children", str(jobs)],
        cwd=folder,
        env=os.environ | one_thread,
        check=True,
    )


def tally(folder: Path) -> pd.DataFrame:
    rows = []
    for name in MUTATED:
        files = (folder / "mutants" / "mixrank" / name).rglob("*.meta")
        codes = [
            c for file in files for c in json.loads(file.read_text())["exit_code_by_key"].values()
        ]
        noticed = sum(code not in (None, SURVIVED, *UNTESTED) for code in codes)
        rows.append(
            [f"`{name}/`", f"{len(codes):,}", f"{noticed:,}", f"{noticed / len(codes):.3f}"]
        )
    return pd.DataFrame(rows, columns=["Source", "Faults", "Noticed", "Share"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, help="a new folder, for `mutmut results` afterwards")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        run_mutmut(folder, arguments.jobs)
        publish("architecture.md", "mutation", tally(folder))


if __name__ == "__main__":
    main()
