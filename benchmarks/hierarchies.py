"""Groups, schools and waves: coverage, the tests' level and power, the rank tests, and time.

python -m benchmarks.hierarchies [coverage] [covariates] [ratios] [tests] [ranks] [time]
    [--samples N] [--jobs N]

There are three classes and six binary items, and a tenth of the answers are missing. A clustered
sample has weights, and 60 PSUs whose own shares and transitions scatter about the true ones.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from timeit import repeat
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtrc

import mixrank
from benchmarks.pages import publish
from mixrank.inference.grouping import first_kept
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.panel import WaveSample, wave_pvalues

PROFILES = np.array([[0.85] * 6, [0.85] * 3 + [0.15] * 3, [0.15] * 6])
SHARES = np.array([[0.6, 0.25, 0.15], [0.2, 0.3, 0.5], [0.2, 0.65, 0.15]])
MOVES = np.array([[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.3, 0.6]])
ITEMS, PSUS, SHIFT, DIRECT = list("abcdef"), 60, 0.5, 0.6
DESIGN = {"weights": "w", "psu": "psu"}
Found = dict[str, Any]


def drawn(chances: np.ndarray, rng: np.random.Generator, psu: Any = None) -> np.ndarray:
    """A class for each row of chances. Rows of one PSU that have the same chances scatter alike."""
    if psu is not None:
        kinds, kind = np.unique(chances, axis=0, return_inverse=True)
        chances = np.array([rng.dirichlet(15 * each, PSUS) for each in kinds])[kind.ravel(), psu]
    return (rng.random(len(chances))[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


def answers(classes: np.ndarray, rng: np.random.Generator, push: Any = 0.0) -> pd.DataFrame:
    """`push` is added to the log odds of the first item."""
    chances = PROFILES[classes]
    chances[:, 0] = 1 / (1 + (1 / chances[:, 0] - 1) * np.exp(-push))
    given = pd.DataFrame(1.0 * (rng.random(chances.shape) < chances), columns=ITEMS)
    return given.mask(rng.random(chances.shape) < 0.1)


def groups(
    seed: int, clustered: bool, push: float = 0, direct: float = 0, nobs: int = 1500
) -> pd.DataFrame:
    rng = np.random.default_rng([1, seed])
    group, psu = rng.integers(3, size=nobs), rng.integers(PSUS, size=nobs)
    classes = drawn(SHARES[group], rng, psu if clustered else None)
    x = rng.normal(SHIFT * classes)
    return answers(classes, rng, push * (group == 1) + direct * x).assign(
        g=group, x=x, psu=psu, w=rng.uniform(0.4, 2, nobs)
    )


def schools(
    seed: int, clustered: bool, types: int = 2, count: int = 120, size: int = 20
) -> pd.DataFrame:
    rng = np.random.default_rng([2, seed])
    psu = np.arange(count) % PSUS
    kind = drawn(np.full((count, types), 1 / types), rng, psu if clustered else None)
    school = np.repeat(np.arange(count), rng.integers(size // 2, 3 * size // 2 + 1, count))
    classes = drawn(SHARES[kind[school]], rng)
    weights = rng.uniform(0.4, 2, count)[school]
    return answers(classes, rng).assign(
        school=school, x=rng.normal(SHIFT * classes), psu=psu[school], w=weights
    )


def panel(
    seed: int,
    clustered: bool,
    waves: int = 3,
    moves: np.ndarray = MOVES,
    push: float = 0,
    nobs: int = 1500,
) -> pd.DataFrame:
    """Long data. A tenth leave at each step, if there are few."""
    rng, parts = np.random.default_rng([3, seed]), []
    persons = {"id": np.arange(nobs), "psu": rng.integers(PSUS, size=nobs)}
    persons |= {"w": rng.uniform(0.4, 2, nobs), "x": rng.normal(size=nobs)}
    chances, stays = np.tile(SHARES[0], (nobs, 1)), np.ones(nobs, bool)
    for wave in range(waves):
        classes = drawn(chances, rng, persons["psu"] if clustered else None)
        parts.append(answers(classes, rng, push * (wave == 1)).assign(**persons, time=wave)[stays])
        chances, stays = moves[classes], stays & (rng.random(nobs) > 0.1 * (waves == 3))
    return pd.concat(parts, ignore_index=True)


def fitted(
    data: pd.DataFrame, clustered: bool = False, n_classes: int | None = 3, **more: Any
) -> Any:
    warnings.simplefilter("ignore", mixrank.MixRankWarning)
    more |= {"missing": "fiml", **(DESIGN if clustered else {})}
    if "time" in data:
        return mixrank.fit_transitions(ITEMS, data, n_classes, id="id", time="time", **more)
    return mixrank.fit_classes(ITEMS, data, n_classes, **more)


def aligned(fit: Any) -> Any:
    """In the order of the truth."""
    own = fit.profiles.query("level == '1'").pivot_table("estimate", "class", "item").to_numpy()
    order = linear_sum_assignment(((PROFILES[:, None] - own) ** 2).sum(axis=2))[1]
    return fit.rename({int(k) + 1: f"c{at}" for at, k in enumerate(order)})


def covers(table: pd.DataFrame, truth: Any) -> float:
    truth = np.broadcast_to(np.ravel(truth), len(table))
    return float(np.mean((table["conf_low"] <= truth) & (truth <= table["conf_high"])))


def coverage(seed: int, clustered: bool) -> Found:
    def profiles(fit: Any) -> float:
        return covers(
            fit.profiles.query("level == '1'"), np.resize(PROFILES.T, len(fit.profiles) // 2)
        )

    data = groups(seed, clustered)
    fit, free = (aligned(fitted(data, clustered, groups="g", free=own)) for own in (None, "all"))
    found = {"Groups: shares": covers(fit.group_shares, SHARES), "Groups: profiles": profiles(fit)}
    found["Groups: free profiles"] = profiles(free)
    data = groups(seed, clustered, direct=DIRECT)
    table = aligned(fitted(data, clustered)).regress("x", data, direct=["a"])
    found["A direct effect"] = covers(table.tail(1), DIRECT)

    fit = aligned(fitted(data := schools(seed, clustered), clustered, within="school", n_types=2))
    first = fit.group_shares["estimate"][::3].to_numpy()
    found["Schools: sizes of the types"] = covers(fit.types, [0.5, 0.5])
    found["Schools: shares"] = covers(
        fit.group_shares, SHARES[:2][:: 1 if first[0] > first[1] else -1]
    )
    found["Schools: profiles"] = profiles(fit)

    fit = aligned(fitted(panel(seed, clustered), clustered, covariates="x"))
    found["Waves: first shares"] = covers(fit.shares, SHARES[0])
    found["Waves: transitions"] = covers(fit.transitions, [MOVES, MOVES])
    found["Waves: profiles"] = profiles(fit)
    return found | {"Waves: a covariate with no effect": covers(fit.coefficients, 0)}


def covariates(seed: int, clustered: bool) -> Found:
    def covered(data: pd.DataFrame, **more: Any) -> float:
        table = aligned(fitted(data, clustered, **more)).regress("x", data)
        return covers(table.query("term == 'x'"), [SHIFT, 2 * SHIFT])

    return {
        "Groups": covered(groups(seed, clustered), groups="g"),
        "Schools": covered(schools(seed, clustered), within="school", n_types=2),
    }


def tests(seed: int, clustered: bool, push: float) -> Found:
    found = {}
    for name, data, more in (
        ("Groups", groups(seed, clustered, push), {"groups": "g"}),
        ("Waves", panel(seed, clustered, push=push), {}),
    ):
        items = fitted(data, clustered, **more).invariance(data).items
        found[f"{name}: the first item"] = items["p_value"][0] <= 0.05
        found[f"{name}: each other item"] = np.mean(items["p_value"][1:] <= 0.05)
    return found


def ratios(seed: int, draw: Callable[..., pd.DataFrame], clustered: bool) -> Found:
    data = draw(seed, clustered)
    models = fitted(data, clustered, **({"groups": "g"} if "g" in data else {})).invariance(data)[0]
    plain = chdtrc(models["df"][1], 2 * (models["llf"][0] - models["llf"][1]))
    return {
        "Invariance": models["p_value"][1] <= 0.05,
        "Without Bartlett's factor": np.nan if clustered else plain <= 0.05,
        "Equal transitions": np.nan if "g" in data else models["p_value"][2] <= 0.05,
    }


# Each with its number of samples, as a multiple of the usual one.
RATIOS = {
    "Groups": (2.5, groups, False),
    "Groups, N = 400": (0.25, partial(groups, nobs=400), False),
    "Groups, clustered": (0.25, groups, True),
    "Groups, first item differs": (0.25, partial(groups, push=0.8), False),
    "Waves": (0.25, panel, False),
}


def type_count(seed: int, types: int, count: int) -> Found:
    data = schools(seed, False, types, count)
    path = fitted(data, within="school", n_types=types + 1).type_path
    return {"Rank": first_kept(path["rank_p"].dropna()), "BIC": path["bic"].argmin() + 1}


def state_count(seed: int, states: int, nobs: int) -> Found:
    rows = {1: [1, 1, 1], 2: [0, 2, 2], 3: [0, 1, 2]}[states]
    data = panel(seed, False, 2, MOVES[rows], nobs=nobs)
    sample = WaveSample.of(ITEMS, data, DataKeywords(missing="fiml"), "id", "time", None)
    tested = wave_pvalues(sample, 19)
    return {"Rank": first_kept(tested[1]), "Classes": max(map(first_kept, tested))}


def times() -> pd.DataFrame:
    def seconds(data: pd.DataFrame, **more: Any) -> float:
        return min(repeat(partial(fitted, data, **more), number=1, repeat=5))

    lines: dict[str, Found] = {}
    for nobs in (2_000, 100_000):
        data, pupils = groups(0, False, nobs=nobs), schools(0, False, count=nobs // 20)
        plain, of_pupils, two = (
            seconds(data),
            seconds(pupils, psu="school"),
            seconds(panel(0, False, 2, nobs=nobs // 10)),
        )
        lines[f"N = {nobs:,}"] = {
            "3 groups": seconds(data, groups="g") / plain,
            "3 groups, all items free": seconds(data, groups="g", free="all") / plain,
            "Schools of 20, 2 types": seconds(pupils, within="school", n_types=2) / of_pupils,
            "Schools of 20, types by rank": seconds(pupils, within="school") / of_pupils,
            "20 waves against 2, with N / 10 persons": seconds(panel(0, False, 20, nobs=nobs // 10))
            / two,
        }
    return pd.DataFrame(lines).map("{:.1f}".format).rename_axis("Fit").reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["coverage", "covariates", "ratios", "tests", "ranks", "time"]
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, kinds = parser.parse_args(), {"Simple": False, "Clustered": True}

    def run(trial: Callable[..., Found], *settings: Any, times: float = 1) -> pd.DataFrame:
        seeds = range(round(times * arguments.samples))
        trials = (delayed(trial)(seed, *settings) for seed in seeds)
        return pd.DataFrame(Parallel(arguments.jobs)(trials))

    def show(name: str, stub: str, columns: dict[str, pd.Series]) -> None:
        table = pd.DataFrame(columns).map("{:.3f}".format, na_action="ignore").fillna("")
        publish("groups.md", name, table.rename_axis(stub).reset_index())

    if "coverage" in arguments.parts:
        show("coverage", "Estimate", {k: run(coverage, v).mean() for k, v in kinds.items()})
    if "covariates" in arguments.parts:
        show("covariates", "After", {k: run(covariates, v).mean() for k, v in kinds.items()})
    if "ratios" in arguments.parts:
        found = {}
        for name, (multiple, *settings) in RATIOS.items():
            trials = run(ratios, *settings, times=multiple)
            found[f"{name} ({len(trials):,})"] = trials.mean()
        show("ratios", "Samples", dict(pd.DataFrame(found).T.items()))
    if "tests" in arguments.parts:
        levels = {k: run(tests, v, 0.0).mean() for k, v in kinds.items()}
        show("tests", "Test", levels | {"First item differs": run(tests, False, 0.8).mean()})
    if "ranks" in arguments.parts:
        lines = {}
        for truth in (1, 2, 3):
            for count in (30, 120):
                lines[f"{truth} type(s), {count} schools"] = truth, run(type_count, truth, count)
        for truth in (1, 2, 3):
            for nobs in (500, 3000):
                lines[f"{truth} state(s) carry over, N = {nobs:,}"] = (
                    truth,
                    run(state_count, truth, nobs),
                )
        columns = {
            "Rank: too many": {k: np.mean(t["Rank"] > n) for k, (n, t) in lines.items()},
            "Rank: right": {k: np.mean(t["Rank"] == n) for k, (n, t) in lines.items()},
            "BIC: right": {
                k: np.mean(t["BIC"] == n) if "BIC" in t else np.nan for k, (n, t) in lines.items()
            },
            "Chose 3 classes": {
                k: np.mean(t["Classes"] == 3) if "Classes" in t else np.nan
                for k, (_, t) in lines.items()
            },
        }
        show("ranks", "Truth", {name: pd.Series(each) for name, each in columns.items()})
    if "time" in arguments.parts:
        publish("groups.md", "time", times())


if __name__ == "__main__":
    main()
