"""Too many classes in complex samples, with the design and ignoring it.

python -m benchmarks.surveys [--samples 200] [--jobs N]
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mixrank
from benchmarks.pages import publish
from mixrank.count.calibrated.estimator import CalibratedOptions, count_classes
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords

CLASSES = 2


@dataclass(frozen=True)
class Survey:
    name: str
    items: int
    kind: str
    psus: int = 0
    strata: int = 0
    informative: bool = False
    uneven: bool = False
    nobs: int = 1500

    @property
    def keywords(self) -> dict[str, str]:
        used = {"psu": self.psus, "strata": self.strata, "weights": self.informative}
        return {name: name for name, present in used.items() if present}

    def sample(self, seed: int) -> pd.DataFrame:
        """Two classes, with items independent within them over the whole population.

        Each PSU has its own share of the classes and its own shift on each item. Under informative
        weights, rows whose first two items agree are four times as likely to be drawn.
        """
        generator = np.random.default_rng(seed)
        size, psus = self.nobs * (8 if self.informative else 5) // 5, max(self.psus, 1)
        sizes = generator.lognormal(0, 0.6 * self.uneven, psus)
        psu = generator.choice(psus, size, p=sizes / sizes.sum())
        stratum = (
            psu % self.strata
            if self.psus and self.strata
            else generator.integers(0, max(self.strata, 1), size)
        )
        tilt = np.linspace(-0.6, 0.6, max(self.strata, 1))[stratum] * bool(self.strata)
        shifts = generator.normal(0, 0.7, (psus, 1 + self.items)) * bool(self.psus)
        high = generator.normal(size=size) + tilt + shifts[psu, 0] > 0.2
        noise = generator.normal(size=(size, self.items)) + shifts[psu, 1:]
        values = noise + np.where(high, 0.9, -0.9)[:, None]
        cuts = {"binary": [0.0], "rating": [-1.5, -0.5, 0.5, 1.5]}.get(self.kind)
        data = pd.DataFrame(values if cuts is None else np.digitize(values, cuts)).add_prefix("x")
        weights = np.where(self.informative & (noise[:, 0] * noise[:, 1] < 0), 4.0, 1.0)
        data = data.assign(psu=psu, strata=stratum, weights=weights)
        return data[generator.random(size) < 1 / weights]


SURVEYS = [
    Survey("30 PSUs", 2, "continuous", psus=30),
    Survey("30 PSUs", 6, "binary", psus=30),
    Survey("30 PSUs of uneven size", 4, "rating", psus=30, uneven=True),
    Survey("30 PSUs in 15 strata", 4, "rating", psus=30, strata=15),
    Survey("100 PSUs", 4, "binary", psus=100),
    Survey("10 strata", 4, "binary", strata=10),
    Survey("informative weights", 2, "continuous", informative=True),
    Survey("informative weights", 4, "rating", informative=True),
    Survey("30 PSUs in 5 strata, weights", 4, "binary", psus=30, strata=5, informative=True),
    Survey("60 PSUs in 30 strata, weights", 3, "continuous", psus=60, strata=30, informative=True),
]


def found_in(survey: Survey, seed: int) -> tuple[int, int, int]:
    data = survey.sample(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixrank.MixRankWarning)
        aware = mixrank.estimate("starts_with('x')", data, **survey.keywords, checks=False)
        naive = prepare("starts_with('x')", data, DataKeywords()).sample
    return aware.n_components, aware.lower_bound(), count_classes(naive, CalibratedOptions())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    rows = []
    for survey in SURVEYS:
        draws = (delayed(found_in)(survey, seed) for seed in range(arguments.samples))
        aware, bound, naive = np.transpose(Parallel(arguments.jobs)(draws))
        events = (
            aware == CLASSES,
            aware > CLASSES,
            bound == CLASSES,
            bound > CLASSES,
            naive > CLASSES,
        )
        rows.append(
            [survey.name, f"{survey.items} {survey.kind}", *(f"{e.mean():.3f}" for e in events)]
        )
        print(*rows[-1], flush=True)
    columns = [
        "Sample",
        "Items",
        "Right",
        "Too many",
        "Bound right",
        "Bound too high",
        "Too many, design ignored",
    ]
    publish("survey-designs.md", "level", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
