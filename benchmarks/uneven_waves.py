"""Coverage where waves have one item, their own items, covariates that vary, or an outcome.

    python -m benchmarks.uneven_waves [--samples 100]

The table of docs/transitions.md is rewritten.
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import mixrank
from benchmarks.pages import publish

NOBS, PSU_SIZE, WAVES, STARTS, RESTARTED = 1_500, 25, 5, 20, 20
SLOPE, DESIGN = 0.8, {"weights": "w", "psu": "psu"}
FIRST = np.array([[0.1] * 5, [0.85, 0.85, 0.85, 0.15, 0.15], [0.85, 0.15, 0.15, 0.85, 0.85]])
OWN, TWO = [[*"pqrsu"], ["a2", "b2", "c2"]], [["a1", "b1", "c1"], ["a2", "b2", "c2"]]


def panel(seed: int, nobs: int = NOBS, telling: str = "a1") -> pd.DataFrame:
    """Draw two classes k at each wave. Items p to u show three at the first, of 45, 35 and 20%."""
    rng, psu = np.random.default_rng(seed), np.arange(nobs) // PSU_SIZE
    # A third of the persons start as the first of their PSU does.
    like = np.where(rng.random(nobs) < 1 / 3, psu * PSU_SIZE, np.arange(nobs))
    three = rng.choice(3, nobs, p=[0.45, 0.35, 0.2])[like]
    data, k = {"psu": psu, "w": rng.uniform(0.4, 2, nobs), "three": three}, 1 * (three == 1)
    data |= dict(zip(OWN[0], 1.0 * (rng.random((5, nobs)) < FIRST[three].T), strict=True))
    for wave in range(1, WAVES + 1):
        z = data[f"z{wave}"] = rng.normal(size=nobs)
        k = k if wave == 1 else 1 * (rng.random(nobs) < expit(4 * k - 2.3 + SLOPE * z))
        data |= {f"{item}{wave}": 1.0 * (rng.random(nobs) < 0.12 + 0.76 * k) for item in "abc"}
        data[f"k{wave}"] = k
    table = pd.DataFrame(data).assign(y=data["k2"] + data["k1"] / 2 + rng.normal(size=nobs))
    # Who misses the second wave depends on an earlier answer. Other gaps are by chance.
    table.loc[rng.random(nobs) < 0.05 + 0.3 * table[telling], TWO[1]] = np.nan
    gaps = ["b1", "q", "a3", "a4", "a5", "c2", "z2", "y"]
    table[gaps] = table[gaps].mask(rng.random((nobs, len(gaps))) < 0.1)
    return table


def trial(seed: int, truth: pd.DataFrame) -> Iterator[dict[str, Any]]:
    data, moved = panel(seed), truth.groupby("k1")["k2"].mean().to_numpy()

    def rows(name: str, table: pd.DataFrame, true: Any, reached: float = np.nan) -> Iterator[Any]:
        for row, value in zip(table.itertuples(), true, strict=True):
            covers = row.conf_low <= value <= row.conf_high
            yield {
                "Estimates": name,
                "Bias": row.estimate - value,
                "Coverage": covers,
                "Best": reached,
            }

    def fitted(waves: Any, data: pd.DataFrame, classes: Any, **more: Any) -> tuple[Any, float]:
        fit = mixrank.fit_transitions(waves, data, classes, **DESIGN, **more)
        if seed >= RESTARTED:
            return fit, np.nan
        best = mixrank.fit_transitions(waves, data, classes, starts=STARTS, **DESIGN, **more)
        return fit, float(fit.llf > best.llf - 0.01)

    single = [[f"a{wave + 1}"] for wave in range(WAVES)]
    fit, reached = fitted(single, data, 2, equal_transitions=True)
    table = fit.transitions.query("wave == 1 and to == 2")
    yield from rows("One item: moves", table, moved, reached)

    fit, reached = fitted(OWN, panel(seed, telling="p"), [3, 2], paired=False)
    ones = fit.profiles.query("level == '1'").pivot(
        index="class", columns="item", values="estimate"
    )
    kinds = abs(ones[OWN[0]].to_numpy()[:, None] - FIRST).sum(axis=2).argmin(axis=1)
    table = fit.transitions[fit.transitions["to"] == ones["a2"].idxmax()]
    yield from rows("Own items: moves", table, moved[1 * (kinds == 1)], reached)

    varying = {"covariates": "z", "varying": {"z": ["z1", "z2"]}, "at": {"z": [1]}}
    fit = mixrank.fit_transitions(TWO, data, 2, **DESIGN, **varying)
    yield from rows("A covariate that varies: slopes", fit.coefficients, [0, SLOPE, -SLOPE])
    at = expit(np.array([0, 4]) - 2.3 + SLOPE)
    yield from rows("Its moves at a value", fit.transitions_at.query("to == 2"), at)
    means = truth.dropna(subset="a2").groupby("k2")["y"].mean()
    yield from rows("An outcome's means", fit.outcome("y", data), means)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    warnings.simplefilter("ignore", mixrank.MixRankWarning)
    truth = panel(10**6, 10**6)
    found = [row for seed in range(parser.parse_args().samples) for row in trial(seed, truth)]
    table = pd.DataFrame(found).groupby("Estimates", sort=False).mean()
    shown = (
        table.map("{:.3f}".format)
        .replace("nan", "")
        .rename(columns={"Best": "At the best maximum"})
    )
    publish("transitions.md", "uneven", shown.reset_index())


if __name__ == "__main__":
    main()
