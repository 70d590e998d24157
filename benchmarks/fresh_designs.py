"""The estimate and the held-out bound on designs that played no part in their making.

python -m benchmarks.fresh_designs [--samples 100] [--jobs N]
"""

import argparse
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.designs import fresh_cells
from benchmarks.pages import publish
from mixrank.count.bounds.held_out import held_out_bound
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.estimator import CalibratedOptions, count_classes
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.simulate import Mixture

SEED = 0
COLUMNS = ["Right", "Too many", "Rank tests alone right", "Rank tests alone too many"]
COLUMNS += ["Bound right", "Bound too high"]


def outcomes(design: Mixture, nobs: int, draw: int) -> list[bool]:
    """As in `COLUMNS`."""
    data = design.sample(nobs, [SEED, nobs, draw])
    sample = prepare(".", data.loc[:, data.nunique() > 1], DataKeywords()).sample
    with mock.patch.object(constants, "RATIO_ROWS", 0):
        alone = count_classes(sample, CalibratedOptions())
    found = (
        count_classes(sample, CalibratedOptions()),
        alone,
        held_out_bound(sample).lower_bound(0.95),
    )
    return [flag for n in found for flag in (n == design.n_components, n > design.n_components)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    rows, shares = [], []
    for design, nobs in fresh_cells():
        draws = (delayed(outcomes)(design, nobs, draw) for draw in range(arguments.samples))
        shares.append(np.mean(Parallel(arguments.jobs)(draws), axis=0))
        rows.append([design.name, nobs, design.n_components, *map("{:.2f}".format, shares[-1])])
        print(*rows[-1], flush=True)
    rows.append(["**mean**", "", "", *map("**{:.3f}**".format, np.mean(shares, axis=0))])
    publish(
        "accuracy.md", "fresh", pd.DataFrame(rows, columns=["Design", "N", "Classes", *COLUMNS])
    )


if __name__ == "__main__":
    main()
