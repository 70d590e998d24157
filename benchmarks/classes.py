"""The class model: whether it finds the best fit, and whether its intervals cover.

python -m benchmarks.classes [search] [coverage] [--jobs N]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import mixrank
from benchmarks.pages import publish

SEARCH_SAMPLES, RANDOM_STARTS = 100, 30
COVERAGE_SAMPLES, NOBS = 300, 1500
# Name: items, answers, classes, classes fitted, rows.
HARD = {
    "8 binary, 4 classes, N = 300": (8, 2, 4, 4, 300),
    "12 binary, 5 classes, N = 500": (12, 2, 5, 5, 500),
    "6 of three answers, 4 classes, N = 400": (6, 3, 4, 4, 400),
    "10 binary, 3 classes fitted as 4, N = 500": (10, 2, 3, 4, 500),
}


def best_of_random_starts(codes: np.ndarray, classes: int, generator: np.random.Generator) -> float:
    """Plain EM, which shares no code with mixrank, until no start gains 1e-5 in a step."""
    patterns, counts = np.unique(codes, axis=0, return_counts=True)
    answers = np.eye(codes.max() + 1)[patterns].reshape(len(patterns), -1).T
    chances = generator.dirichlet(
        np.ones(codes.max() + 1), (RANDOM_STARTS, classes, codes.shape[1])
    )
    chances, shares = (
        chances.reshape(RANDOM_STARTS, classes, -1),
        np.ones((RANDOM_STARTS, classes, 1)) / classes,
    )
    best, last = -np.inf, np.full(RANDOM_STARTS, -np.inf)
    for _ in range(3000):
        joint = shares * np.exp(np.log(chances + 1e-15) @ answers)
        total = joint.sum(axis=1, keepdims=True)
        loglik, members = np.log(total[:, 0]) @ counts, joint * (counts / total)
        best, rising = max(best, loglik.max()), loglik - last > 1e-5
        if not rising.any():
            break
        members, last = members[rising], loglik[rising]
        sizes = members.sum(axis=2, keepdims=True) + 1e-300
        shares, chances = sizes / len(codes), members @ answers.T / sizes
    return best


def lead(name: str, draw: int) -> float:
    """mixrank's log-likelihood less the random starts', for uneven classes with random profiles."""
    items, answers, classes, fitted, nobs = HARD[name]
    generator = np.random.default_rng([1, draw])
    profiles = generator.dirichlet(np.ones(answers), (classes, items))
    member = generator.choice(classes, nobs, p=generator.dirichlet(np.full(classes, 3)))
    codes = (generator.random((nobs, items, 1)) > profiles[member].cumsum(axis=2)).sum(axis=2)
    codes = codes[:, np.ptp(codes, axis=0) > 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixrank.MixRankWarning)
        ours = mixrank.fit_classes(".", codes, fitted).llf
    return ours - best_of_random_starts(codes, fitted, generator)


def search(jobs: int) -> None:
    rows = []
    for name in HARD:
        leads = np.array(
            Parallel(jobs)(delayed(lead)(name, draw) for draw in range(SEARCH_SAMPLES))
        )
        shares = np.mean(leads > -0.01), np.mean(leads > 0.01)
        rows.append([name, *(f"{share:.2f}" for share in shares), f"{max(-leads.min(), 0):.2f}"])
        print(*rows[-1], flush=True)
    columns = ["Samples", "At least as good", "Better", "Largest shortfall"]
    publish("classes.md", "search", pd.DataFrame(rows, columns=columns))


YES = np.array(
    [[0.85, 0.8, 0.85, 0.8, 0.85, 0.8], [0.85, 0.8, 0.85, 0.2, 0.15, 0.2], [0.15, 0.2] * 3]
)
SCORES, OUTCOMES, SLOPES = np.array([0, 1, 2.0]), np.array([1, 0, 2.0]), np.array([0, 0.6, -0.6])
INTERCEPTS = np.array([0, -0.7, -1.5])


def survey(psus: int, informative: bool, nobs: int, seed: int) -> pd.DataFrame:
    """Three classes that follow a logit in x, with six binary items, a score and an outcome.

    A PSU's members share part of x, and part of the noise in each item, in the score and in the
    outcome. Under informative weights, a yes to the first item makes a row a third as likely.
    """
    generator = np.random.default_rng([2, seed])
    size = nobs * (2 if informative else 1)
    psu = np.arange(size) % psus if psus else np.arange(size)
    noise = 0.1**0.5 * generator.normal(size=(psu.max() + 1, 9))[psu] + 0.9**0.5 * generator.normal(
        size=(size, 9)
    )
    x = noise[:, 8]
    member = np.argmax(INTERCEPTS + SLOPES * x[:, None] + generator.gumbel(size=(size, 3)), axis=1)
    data = pd.DataFrame(special.ndtr(noise[:, :6]) < YES[member]).astype(int).add_prefix("q")
    data = data.assign(score=SCORES[member] + noise[:, 6], y=OUTCOMES[member] + noise[:, 7], x=x)
    data = data.assign(psu=psu, member=member, w=1 + 2.0 * informative * data["q0"])
    return data[generator.random(size) < 1 / data["w"]]


def true_shares() -> np.ndarray:
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    odds = np.exp(INTERCEPTS + SLOPES * nodes[:, None])
    return weights @ (odds / odds.sum(axis=1, keepdims=True)) / weights.sum()


def covered(psus: int, informative: bool, seed: int) -> dict[str, float]:
    data = survey(psus, informative, NOBS, seed)
    keywords = {"psu": "psu" if psus else None, "weights": "w" if informative else None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixrank.MixRankWarning)
        fit = mixrank.fit_classes("starts_with('q') + score", data, 3, **keywords)
        slopes, means = fit.regress("x", data).query("term == 'x'"), fit.outcome("y", data)
    level = dict(list(fit.profiles.groupby("level")))
    # The fitted classes, as numbers of the true ones.
    chances = level["1"]["estimate"].to_numpy().reshape(6, 3).T
    order = np.argmin(np.abs(chances[:, None] - YES).sum(axis=2), axis=1)
    checks = {
        "Shares": (fit.shares, true_shares()[order]),
        "Chances": (level["1"], YES[order].T.ravel()),
        "Means": (level["mean"], SCORES[order]),
        "SDs": (level["sd"], 1),
        "Medians": (level["50%"], SCORES[order]),
        "Slopes": (slopes, SLOPES[order[1:]] - SLOPES[order[0]]),
        "Outcome": (means, OUTCOMES[order]),
    }
    return {
        name: np.mean((t["conf_low"] <= truth) & (truth <= t["conf_high"]))
        for name, (t, truth) in checks.items()
    }


def coverage(jobs: int) -> None:
    samples = {"Simple": (0, False), "30 PSUs": (30, False), "Informative weights": (0, True)}
    samples["30 PSUs and weights"] = 30, True
    rows = {}
    for name, design in samples.items():
        found = Parallel(jobs)(delayed(covered)(*design, seed) for seed in range(COVERAGE_SAMPLES))
        rows[name] = pd.DataFrame(found).mean().map("{:.3f}".format)
        print(name, *rows[name], flush=True)
    publish("classes.md", "coverage", pd.DataFrame(rows).T.reset_index(names="Sample"))


def main() -> None:
    parts = {part.__name__: part for part in (search, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*parts, []])
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.jobs)


if __name__ == "__main__":
    main()
