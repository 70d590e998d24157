"""The power and the level of the held-out lower bound.

python -m benchmarks.held_out [--samples 100] [--jobs N]
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import mixrank
from benchmarks.designs import harder_cells, paper_cells, ratings, wider_cells
from benchmarks.pages import publish
from benchmarks.surveys import CLASSES, SURVEYS, Survey
from mixrank.count.bounds.held_out import held_out_bound
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.simulate import Mixture, latent_class

SEED = 0
LEVELS = (0.5, 0.95)


def bounds(source: Mixture | Survey, nobs: int, draw: int) -> list[int]:
    """At each of the levels."""
    if isinstance(source, Survey):
        data, keywords = replace(source, nobs=nobs).sample(draw), source.keywords
    else:
        data, keywords = source.sample(nobs, [SEED, nobs, draw]), {}
    items = [name for name in data if name not in ("psu", "strata", "weights")]
    if np.count_nonzero(data[items].nunique() > 1) < 2:
        return [1] * len(LEVELS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixrank.MixRankWarning)
        found = held_out_bound(prepare(items, data, DataKeywords(**keywords)).sample)
    return [found.lower_bound(level) for level in LEVELS]


def excess(source: Mixture | Survey, nobs: int, samples: int, jobs: int) -> np.ndarray:
    """(samples, levels) the bound less the true number of classes."""
    found = np.array(Parallel(jobs)(delayed(bounds)(source, nobs, draw) for draw in range(samples)))
    return found - (CLASSES if isinstance(source, Survey) else source.n_components)


def power(samples: int, jobs: int) -> pd.DataFrame:
    suites = {"The paper's": paper_cells(), "Other": wider_cells(), "Weak": harder_cells()}
    rows = []
    for name, cells in suites.items():
        found = np.array([excess(*cell, samples, jobs) for cell in cells])
        right, high = np.mean(found[..., 1] == 0, axis=1), np.mean(found > 0, axis=1).max(axis=0)
        poor = [
            f"{d.name}, N = {n:,}: {r:.2f}"
            for (d, n), r in zip(cells, right, strict=True)
            if r < 0.75
        ]
        rows.append(
            [
                f"{name} ({len(cells)})",
                f"{right.mean():.3f}",
                "; ".join(poor),
                *(f"{h:.2f}" for h in high),
            ]
        )
        print(*rows[-1], flush=True)
    too_high = [f"Too high at {level:.0%}, at most" for level in LEVELS]
    return pd.DataFrame(
        rows, columns=["Designs", "Equals the truth", "Cells below 0.75", *too_high]
    )


def level(samples: int, jobs: int) -> pd.DataFrame:
    rated = [[ratings(centre)] * 4 for centre in (-1, 1)]
    sources: list[tuple[Mixture | Survey, tuple[int, ...]]] = [
        (latent_class([1], [[0.5] * 2], "1 class, 2 binary"), (20, 200, 100_000)),
        (latent_class([1], [[0.02, 0.05, 0.1] * 2], "1 class, rare answers"), (20, 200, 100_000)),
        (latent_class([1], [[stats.cauchy()] * 2], "1 class, heavy tails"), (20, 200, 100_000)),
        (latent_class([2, 1], rated, "2 classes, 4 ratings"), (20, 200, 100_000)),
        *((SURVEYS[at], (200, 5000)) for at in (1, 2, 6, 8)),
    ]
    rows = []
    for source, sizes in sources:
        found = np.array([excess(source, nobs, samples, jobs) for nobs in sizes])
        worst = np.mean(found > 0, axis=1).max(axis=0)
        listed = "; ".join(f"{nobs:,}" for nobs in sizes)
        rows.append([source.name, listed, *(f"{share:.2f}" for share in worst)])
        print(*rows[-1], flush=True)
    return pd.DataFrame(
        rows, columns=["Population", "N", *(f"Too high at {v:.0%}" for v in LEVELS)]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    publish("accuracy.md", "held-out power", power(arguments.samples, arguments.jobs))
    publish("accuracy.md", "held-out level", level(arguments.samples, arguments.jobs))


if __name__ == "__main__":
    main()
