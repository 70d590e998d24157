"""How often the 95% intervals of count items, and of binomial and count responses, hold the truth.

Rewrites the table of docs/count-items.md.
"""

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import mixrank
from benchmarks.pages import publish
from mixrank.core.rows import Array

COUNTS = "poisson", "negative_binomial", "zero_inflated"
FURTHER = {"negative_binomial": 0.4, "zero_inflated": 0.2}
SMALL_SHARE, PSUS, WAVES = 0.4, 60, 5
RATES = np.array([[0.5, 1.0, 2.0, 6.0], [4.0, 5.0, 7.0, 1.5]])
EFFECTS, SHARED = np.array([[-1.5, 0.2], [1.5, -0.2]]), 0.3


def responses(family: str, predictor: Array, generator: np.random.Generator) -> Array:
    rates, further = np.exp(predictor), FURTHER.get(family, 0.0)
    if family == "binomial":
        return generator.binomial(1, rates / (1 + rates))
    if family == "negative_binomial":
        return generator.negative_binomial(1 / further, 1 / (1 + further * rates))
    return generator.poisson(rates) * (generator.random(rates.shape) >= further)


def fitted(model: str, family: str, is_survey: bool, generator: np.random.Generator) -> Any:
    psu = np.arange(size := 900 if is_survey else 600) % PSUS
    shares = generator.beta(8 * SMALL_SHARE, 8 * (1 - SMALL_SHARE), PSUS)[psu]
    members = 1 * (generator.random(size) < (shares if is_survey else SMALL_SHARE))
    time, z = np.arange(WAVES), generator.normal(size=(size, WAVES))
    predictor = EFFECTS[members] @ [np.ones(WAVES), time] + SHARED * z
    y = responses(family, np.log(RATES[members]) if model == "items" else predictor, generator)
    weights = np.where(is_survey & (y[:, 0] == 0), 2.0, 1.0)
    kept = generator.random(size) < 1 / weights
    persons = pd.DataFrame({"id": np.arange(size), "w": weights, "psu": psu, "stratum": psu % 4})
    design: Any = {"weights": "w", "psu": "psu", "strata": "stratum"} if is_survey else {}
    if model == "items":
        data = persons.join(pd.DataFrame(y, columns=[*"abcd"]))[kept]
        formula = "Count(a + b + c + d)"
        return mixrank.fit_classes(formula, data, 2, counts=family, na_values=[], **design)
    rows = persons.loc[persons.index.repeat(WAVES)]
    data = rows.assign(time=np.tile(time, size), z=z.ravel(), y=y.ravel())[kept.repeat(WAVES)]
    return mixrank.fit_regressions(
        "y ~ time", data, 2, id="id", shared="z", family=family, na_values=[], **design
    )


def coverage(model: str, family: str, fit: Any) -> dict[str, float]:
    """Return the share of each kind of interval that holds the truth. An absent one does not."""
    own = RATES.T.ravel() if model == "items" else np.append(EFFECTS.T, SHARED)
    lower, upper = fit.conf_int().to_numpy().T
    truth = np.r_[SMALL_SHARE, own, np.full(len(lower) - 1 - len(own), FURTHER.get(family))]
    holds = (lower <= truth) & (truth <= upper)
    parts, names = [holds, *np.split(holds, [1, 1 + len(own)])], ["All", "Share", "Own", "Further"]
    return {name: part.mean() for name, part in zip(names, parts, strict=True) if len(part)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=120)
    samples, rows = parser.parse_args().samples, []
    warnings.simplefilter("ignore", mixrank.MixRankWarning)
    models = [*product(["items"], COUNTS), *product(["regressions"], ("binomial", *COUNTS))]
    for number, ((model, family), is_survey) in enumerate(product(models, (False, True))):
        generators = (np.random.default_rng([number, at]) for at in range(samples))
        fits = (fitted(model, family, is_survey, generator) for generator in generators)
        covered = pd.DataFrame([coverage(model, family, fit) for fit in fits]).mean()
        sample = "design" if is_survey else "simple"
        keys = {"Model": model, "Family": family, "Sample": sample, "Samples": samples}
        rows.append(keys | {name: f"{100 * value:.1f}" for name, value in covered.items()})
    publish("count-items.md", "coverage", pd.DataFrame(rows).fillna(""))


if __name__ == "__main__":
    main()
