"""What is lost when a large sample's fourth moments come from some of its rows.

    python -m benchmarks.thinning [--samples 20]

Rewrites its table in docs/performance.md. Each sample is tested twice, the second time with the
fourth moments of all its rows. Takes about 5 minutes on two cores.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from benchmarks.designs import patterns, ratings
from benchmarks.pages import publish
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.columns import BinnedSample
from mixrank.count.calibrated.estimator import sequential_test
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.simulate import Mixture, latent_class

NOBS, ALPHA = 100_000, 0.05


def design(shares: list[float], items: int, levels: tuple[float, ...], item: Callable) -> Mixture:
    rows = patterns(len(shares), items, levels, 7)
    return latent_class(shares, [[item(level) for level in row] for row in rows])


DESIGNS = {
    "3 classes, 9 ratings": (design([5, 3, 2], 9, (-0.5, 0, 0.5), ratings), False),
    "the same with uneven weights": (design([5, 3, 2], 9, (-0.5, 0, 0.5), ratings), True),
    "2 classes, 30 rare answers": (design([3, 1], 30, (0.03, 0.25), float), False),
    "2 classes, 6 skewed items": (design([2, 1], 6, (0.5, 1), stats.lognorm), False),
    "3 classes, one of 0.1%, 6 items": (design([600, 399, 1], 6, (-2, 0, 2), stats.norm), False),
}


def both_ways(name: str, seed: int) -> tuple[int, int, float]:
    """The two estimates, and the largest difference between their p-values."""
    warnings.simplefilter("ignore")
    mixture, weighted = DESIGNS[name]
    data = mixture.sample(NOBS, seed)
    if weighted:
        data["w"] = np.random.default_rng(seed).lognormal(size=NOBS)
    keywords = DataKeywords(weights="w" if weighted else None)
    binned = BinnedSample.of(prepare(".", data, keywords).sample)
    thinned, usual = sequential_test(binned, ALPHA), constants.THINNED_FROM
    constants.THINNED_FROM = 2 * NOBS
    whole = sequential_test(binned, ALPHA)
    constants.THINNED_FROM = usual
    differences = (abs(a - b) for a, b in zip(thinned.pvalues, whole.pvalues, strict=False))
    return thinned.rank + 1, whole.rank + 1, max(differences)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=20)
    seeds, rows = range(parser.parse_args().samples), []
    for name, (mixture, _) in DESIGNS.items():
        found = Parallel(-1)(delayed(both_ways)(name, seed) for seed in seeds)
        thinned, whole, differences = np.transpose(found)
        shares = [np.mean(each == mixture.n_components) for each in (thinned, whole)]
        shares.append(np.mean(thinned == whole))
        rows.append([name, *(f"{s:.2f}" for s in shares), f"{differences.max():.3f}"])
    columns = ["Design", "Right", "Right with all rows", "The same", "Largest change in a p-value"]
    publish("performance.md", "thinning", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
