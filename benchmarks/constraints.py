"""Constraints: the level of their likelihood-ratio test, and the coverage of the intervals.

python -m benchmarks.constraints [--samples N] [--jobs N]

All the constraints are true. Each fit starts from classes in the true order. A clustered sample has
weights, and 60 PSUs whose own prevalence and accuracy scatter about the true ones.
"""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mixrank
from benchmarks.pages import publish

NOBS, PSUS = 1_000, 60
RATES = [[0.1, 0.2, 0.1, 0.15], [0.85, 0.85, 0.7, 0.8]]
EQUAL = ("a=1[class 2]", "b=1[class 2]")
EXTREMES = [(f"{item}=1[class {k}]", p) for k, p in ((1, 0), (3, 1)) for item in "abcd"]


class Design(NamedTuple):
    shares: Any
    """The (groups, classes) prevalences."""
    rates: Any
    """The (classes, items) probabilities of a 1, or the means of normal items."""
    constraints: list[tuple[Any, ...]]
    is_clustered: bool = False
    is_normal: bool = False


DESIGNS = {
    "Equal sensitivities, fixed prevalence": Design(
        [[0.7, 0.3]], RATES, [EQUAL, ("share[class 2]", 0.3)]
    ),
    "The same, clustered": Design([[0.7, 0.3]], RATES, [EQUAL, ("share[class 2]", 0.3)], True),
    "A specificity of 1": Design(
        [[0.7, 0.3]], [[0.1, 0.2, 0.1, 0], RATES[1]], [("d=1[class 1]", 0)]
    ),
    "Two tests in two groups, equal sensitivities": Design(
        [[0.9, 0.1], [0.4, 0.6]], [[0.05, 0.1], [0.85, 0.85]], [EQUAL]
    ),
    "The same, clustered too": Design(
        [[0.9, 0.1], [0.4, 0.6]], [[0.05, 0.1], [0.85, 0.85]], [EQUAL], True
    ),
    "Two extreme classes; the free model is not identified": Design(
        [[0.2, 0.6, 0.2]], [[0] * 4, [0.7, 0.4, 0.5, 0.3], [1] * 4], EXTREMES
    ),
    "An equal mean and a fixed variance": Design(
        [[0.7, 0.3]],
        [[0, 0, 1], [2, 2, 1]],
        [("mean(c)[class 1]", "mean(c)[class 2]"), ("var(a)", 1)],
        is_normal=True,
    ),
}


def drawn(design: Design, seed: int, nobs: int = NOBS) -> pd.DataFrame:
    rng, shares, rates = np.random.default_rng(seed), *map(np.array, design[:2])
    group, psu = rng.integers(len(shares), size=nobs), rng.integers(PSUS, size=nobs)
    shares = shares[group]
    if design.is_clustered:
        shares = np.array([rng.dirichlet(15 * own, PSUS) for own in np.array(design.shares)])
        shares = shares[group, psu]
    classes = (rng.random(nobs)[:, None] > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)
    means = rates[classes]
    if design.is_clustered:
        means = rng.beta(20 * rates, 20 * (1 - rates), (PSUS, *rates.shape))[psu, classes]
    answers = rng.normal(means) if design.is_normal else 1 * (rng.random(means.shape) < means)
    data = pd.DataFrame(answers, columns=[*"abcd"][: rates.shape[1]])
    return data.assign(group=group, psu=psu, w=rng.uniform(0.3, 3, nobs))


def fitted(design: Design, data: pd.DataFrame, **keywords: Any) -> Any:
    keywords |= {"groups": "group"} if len(design.shares) > 1 else {}
    keywords |= {"weights": "w", "psu": "psu"} if design.is_clustered else {}
    keywords |= {"density": "normal"} if design.is_normal else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixrank.MixRankWarning)
        items = [*data.columns[:-3]]
        return mixrank.fit_classes(items, data, constraints=design.constraints, **keywords)


def truth(design: Design) -> pd.Series:
    term, values = "mean({})[class {}]" if design.is_normal else "{}=1[class {}]", {}
    for k, rates in enumerate(design.rates, 1):
        values |= {term.format(item, k): rate for item, rate in zip("abcd", rates, strict=False)}
        values[f"share[class {k}]"] = np.mean(design.shares, axis=0)[k - 1]
        values |= {f"share[class {k}, group {g}]": s[k - 1] for g, s in enumerate(design.shares)}
    return pd.Series(values | {f"var({item})": 1 for item in "abc"})


def one_sample(design: Design, start: Any, seed: int) -> tuple[bool, float]:
    """Return whether the test rejects, and the share of the intervals that cover."""
    fit = fitted(design, drawn(design, seed), start=start)
    intervals = fit.conf_int().query("lower != upper")
    true = truth(design)[intervals.index]
    covers = (intervals.lower <= true) & (true <= intervals.upper)
    return fit.glance().lr_p_value[0] < 0.05, covers.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    arguments, rows = parser.parse_args(), []
    for name, design in DESIGNS.items():
        start = fitted(design, drawn(design, 10**6, 20_000), n_classes=len(design.rates))
        assert (start.params - truth(design)).abs().max() < 0.1, name
        found = Parallel(arguments.jobs)(
            delayed(one_sample)(design, start, seed) for seed in range(arguments.samples)
        )
        rejected, covered = (f"{share:.3f}" for share in np.mean(found, axis=0))
        rows.append((name, arguments.samples, rejected, covered))
    columns = ["Constraints", "Samples", "Rejected at 5%", "Covered at 95%"]
    publish("constraints.md", "level", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
