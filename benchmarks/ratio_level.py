"""How often the likelihood-ratio test alone rejects the true number, in random populations.

python -m benchmarks.ratio_level [--samples 3000] [--jobs N]
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.pages import publish
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.columns import BinnedSample
from mixrank.count.calibrated.likelihood_ratio import RatioTest
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords

SEED = 0
LEVELS = (0.01, 0.05)
BANDS = {
    "Classes": (0, 1, 3, 6),
    "Rows": (29, 100, 500, 2000),
    "Items": (5, 9, 19, 60),
    "Answers": (1, 2, 3, 6),
}


def tested(draw: int) -> tuple[float, ...]:
    """One sample of a population of its own: what `BANDS` names, and the p-value."""
    generator = np.random.default_rng([SEED, draw])
    answers = generator.choice([2, 2, 2, 3, 3, 4, 6])
    items = int(6 * (constants.RATIO_CONTRASTS / 6 / (answers - 1)) ** generator.random())
    classes = generator.choice([1, 1, 2, 2, 3, 3, 4, 5, 6])
    nobs = int(30 * (constants.RATIO_ROWS / 30) ** generator.random())
    # Answers that are even or rare, in classes that are alike or far apart.
    margins = generator.dirichlet([generator.choice([1.5, 20])] * answers, items)
    likeness = answers * generator.choice([0.5, 1, 3])
    chances = np.array([generator.dirichlet(each * likeness + 0.05, classes) for each in margins])
    shares = generator.dirichlet([generator.choice([2, 20])] * classes)
    below = chances.cumsum(axis=2)[:, generator.choice(classes, nobs, p=shares), :-1]
    data = pd.DataFrame(np.sum(generator.random((items, nobs, 1)) > below, axis=2).T)
    data = data.loc[:, data.nunique() > 1].astype("category").add_prefix("x")
    pvalue = np.nan
    if data.shape[1] >= constants.RATIO_ITEMS:
        sample = prepare(".", data, DataKeywords()).sample
        test = RatioTest.of(BinnedSample.of(sample), range(len(sample.items)))
        if test is not None and test.can_test(classes):
            pvalue = test.pvalue(classes)
    return classes, nobs, items, answers, pvalue


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=3000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    draws = Parallel(arguments.jobs)(map(delayed(tested), range(arguments.samples)))
    found = pd.DataFrame(draws, columns=[*BANDS, "p"]).dropna()
    parts = {"all": found["p"]}
    for name, edges in BANDS.items():
        for band, part in found["p"].groupby(pd.cut(found[name], edges), observed=True):
            ends = dict.fromkeys([f"{band.left + 1:,}", f"{band.right:,}"])
            parts[f"{name.lower()}: {' to '.join(ends)}"] = part
    rows = [
        [name, f"{len(part):,}", *(f"{np.mean(part <= level):.3f}" for level in LEVELS)]
        for name, part in parts.items()
    ]
    columns = ["Populations", "Samples", *(f"Rejected at {level}" for level in LEVELS)]
    publish("accuracy.md", "ratio level", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
