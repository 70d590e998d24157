"""How often a few added rows change the default estimate.

python -m benchmarks.influence [--samples 120] [--jobs N]
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mixrank
from benchmarks.designs import influence_designs
from benchmarks.pages import publish
from mixrank.count.calibrated.estimator import CalibratedOptions, count_classes
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.simulate import Mixture

NOBS = 900
Answer = Callable[[pd.Series, np.random.Generator], Any]


def new_answer(column: pd.Series, generator: np.random.Generator) -> Any:
    return column.max() + 8 if column.dtype.kind in "if" else "Prefer not to say"


def rarest_answer(column: pd.Series, generator: np.random.Generator) -> Any:
    return column.max() if column.dtype.kind == "f" else column.value_counts().index[-1]


def any_answer(column: pd.Series, generator: np.random.Generator) -> Any:
    return generator.choice(column.dropna().unique())


def no_answer(column: pd.Series, generator: np.random.Generator) -> Any:
    return np.nan


# Name: the added rows' answers, the share of gaps in the sample, keywords, the added rows' weight.
SURVEY = {"weights": "w", "strata": "stratum", "psu": "psu"}
ADDITIONS: dict[str, tuple[Answer, float, dict[str, str], float]] = {
    "A new answer": (new_answer, 0, {}, 1),
    "The rarest answers": (rarest_answer, 0, {}, 1),
    "Blank, among 1% blanks": (no_answer, 0.01, {"missing": "category"}, 1),
    "New, pairwise": (new_answer, 0.05, {"missing": "pairwise"}, 1),
    "Rarest, weight 5, 60 PSUs": (rarest_answer, 0, SURVEY, 5),
    "Any, weight 1,000": (any_answer, 0, {"weights": "w"}, 1000),
}


def counts(design: Mixture, addition: str, draw: int, seed: int) -> tuple[int, int]:
    """The estimate without and with one, two or three more rows."""
    answer, gaps, keywords, weight = ADDITIONS[addition]
    generator = np.random.default_rng([seed, draw])
    data = design.sample(NOBS, [seed, NOBS, draw])
    items = list(data)
    added = [{name: answer(data[name], generator) for name in items} for _ in range(1 + draw % 3)]
    if gaps:
        data = data.mask(generator.random(data.shape) < gaps)
    data = pd.concat([data, pd.DataFrame(added)], ignore_index=True)
    psu, weights = generator.integers(0, 60, len(data)), generator.lognormal(0, 0.4, len(data))
    data = data.assign(w=np.where(data.index < NOBS, weights, weight), psu=psu, stratum=psu % 10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixrank.MixRankWarning)
        before, after = (prepare(items, d, DataKeywords(**keywords)) for d in (data[:NOBS], data))
    return count_classes(before.sample, CalibratedOptions()), count_classes(
        after.sample, CalibratedOptions()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=120)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    rows = []
    for design in influence_designs():
        rows.append([design.name])
        for addition in ADDITIONS:
            draws = (delayed(counts)(design, addition, i, 0) for i in range(arguments.samples))
            before, after = np.transpose(Parallel(arguments.jobs)(draws))
            rows[-1].append(f"{np.mean(before != after):.3f}")
        print(*rows[-1], flush=True)
    publish("accuracy.md", "influence", pd.DataFrame(rows, columns=["Items", *ADDITIONS]))


if __name__ == "__main__":
    main()
