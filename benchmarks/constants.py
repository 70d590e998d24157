"""What each constant of the rank tests is worth, on samples where its power is middling.

python -m benchmarks.constants [--samples 40] [--jobs N]
"""

import argparse
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from benchmarks.designs import Cell, harder_cells, wider_cells
from benchmarks.pages import publish
from mixrank.count.calibrated import constants
from mixrank.simulate import latent_class, paper_design, study

FIRST, *LATER = constants.STAGES
CHANGES: dict[str, dict[str, Any]] = {
    "none": {"BINS": constants.BINS},
    "17 bins": {"BINS": 17},
    "4 splits at first": {"STAGES": (replace(FIRST, splits=4), *LATER)},
    "2 pairs a rank": {"TESTED_PAIRS": 2},
    "rough features never get full weight": {"CHANCE_DEVIATIONS": 1e9},
    "self-agreement 0.25": {"SELF_AGREEMENT": 0.25},
    "a split spends half its level on the fewest features": {"SPLIT_FIRST_SHARE": 0.5},
    "a pair spends its level evenly": {"PAIR_FIRST_SHARE": 0.25},
    "the families share the level evenly": {"PAIR_SHARE": 1 / 3, "PRODUCT_SHARE": 1 / 3},
    "no bound on a row's influence": {"ROW_INFLUENCE": 1e9},
}


def cells() -> list[Cell]:
    wider = {design.name: design for design, _ in wider_cells()}
    sizes = {"6 rating items": 100, "5 rating items, one distribution": 120, "mixed types": 170}
    sizes |= {"heavy tails": 250, "counts": 120, "2 of 20 items informative": 110}
    spreads = latent_class([1] * 3, [[stats.norm(0, sd)] * 8 for sd in (1, 3, 9)], "three spreads")
    found = [(paper_design(1), 700), (paper_design(5), 400), (spreads, 500), *harder_cells()[::2]]
    return found + [(wider[name], nobs) for name, nobs in sizes.items()]


def right(change: dict[str, Any], samples: int) -> np.ndarray:
    with mock.patch.multiple(constants, RATIO_ROWS=0, **change):
        tables = [study(*cell, samples=samples, seed=1) for cell in cells()]
    return np.array([t.query("n_components == true_components")["frequency"].sum() for t in tables])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    found = Parallel(arguments.jobs)(delayed(right)(c, arguments.samples) for c in CHANGES.values())
    names, rows = [design.name for design, _ in cells()], []
    for change, shares in zip(CHANGES, found, strict=True):
        gains = shares - found[0]
        most = int(np.argmax(np.abs(gains)))
        largest = f"{gains[most]:+.2f} ({names[most]})" if gains[most] else ""
        rows.append([change, f"{shares.mean():.3f}", largest])
    table = pd.DataFrame(rows, columns=["Change", "Right", "Largest effect"])
    publish("accuracy.md", "constants", table)


if __name__ == "__main__":
    main()
