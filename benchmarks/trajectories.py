"""Trajectories and regressions: against other programs, against known truths, and their speed.

    python -m benchmarks.trajectories FOLDER [published peers choice coverage growth speed]

FOLDER holds the CSV files of growth/, whose sources are in docs/trajectory-accuracy.md. For `peers`
`Rscript` must have lme4 and flexmix, and for `speed` lcmm. The tables of that page are rewritten.
"""

import io
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mixrank
from benchmarks.data_parts import run_parts
from benchmarks.pages import publish
from benchmarks.timing import on_one_thread, peak_bytes, processor_time
from mixrank.api.results import record_of

PAGE = "trajectory-accuracy.md"
CHOICE_SAMPLES, COVERAGE_SAMPLES, PERSONS = 20, 200, 300
TIMES = np.arange(5)
QUADRATIC = "age65 + I(age65**2)"
PAQUID = {"formula": f"normMMSE ~ {QUADRATIC}", "id": "ID", "shared": "CEP", "random": QUADRATIC}
HLME = {"formula": "Y ~ Time", "id": "ID", "shared": "X1 + Time:X1", "random": "Time"}
CESD = {"formula": [f"CESD_{at}" for at in range(9)], "degree": 2, "by_time": True}
SCIENCE = {"formula": [f"sci{at}" for at in range(7, 13)], "by_time": True, "random": "time"}
# For 1, 2, ... classes, the published log-likelihoods and numbers of parameters.
PUBLISHED = [
    ("paquid", "lcmm", PAQUID, [(-8920.623, 11), (-8899.228, 15), (-8891.351, 19)]),
    ("data_hlme", "lcmm", HLME, [(-790.51, 8), (-773.82, 13)]),
    (
        "paquid_wide",
        "Mplus, no random effect",
        CESD | {"random": None},
        [(-7482.948, 12), (-7136.516, 16), (-7017.442, 20), (-6963.415, 24)],
    ),
    (
        "paquid_wide",
        "Mplus, random intercept",
        CESD | {"random": "1"},
        [(-7066.069, 13), (-7013.857, 17), (-6965.661, 21)],
    ),
    (
        "lsay_science",
        "Mplus",
        SCIENCE | {"variances": "varying", "covariances": "varying"},
        [(-63865.663, 11), (-63370.056, 21), (-63254.481, 31), (-63192.375, 41)],
    ),
]


def published(folder: Path) -> None:
    rows = []
    for name, program, model, fits in PUBLISHED:
        data = pd.read_csv(folder / "growth" / f"{name}.csv")
        for classes, (loglik, count) in enumerate(fits, 1):
            # The classes of this model share the random effects' variances, but not the covariance.
            is_tied = name == "lsay_science" and classes > 1
            names = (f"var({term})[class {{}}]" for term in ("Intercept", "time") if is_tied)
            ties = [tuple(map(tied.format, range(1, classes + 1))) for tied in names] or None
            fit = mixrank.fit_trajectories(data=data, n_classes=classes, constraints=ties, **model)
            if is_tied:
                print("Slopes:", fit.effects.query("term == 'time'")["estimate"].round(1).tolist())
            ours = {"llf": fit.llf, "n_params": fit.n_params}
            if name == "data_hlme" and classes > 1:
                ours = fit.regress("X2 + X3", data, one_step=True).attrs
            both = f"{loglik} ({count})", f"{ours['llf']:.3f} ({ours['n_params']})"
            rows.append((f"`{name}`", program, classes, *both))
    columns = ["Data", "Program", "Classes", "Published", "mixrank"]
    publish(PAGE, "published", pd.DataFrame(rows, columns=columns))


def in_r(code: str, path: Path) -> np.ndarray:
    """Run some R on the data frame `d`, and return the numbers that it prints."""
    code = f"d <- read.csv(commandArgs(TRUE)); options(digits = 12); set.seed(1); {code}"
    done = subprocess.run(["Rscript", "-e", code, path], capture_output=True, text=True, check=True)
    return np.loadtxt(io.StringIO(done.stdout), ndmin=2)


def peers(folder: Path) -> None:
    """One class against lme4, and mixtures of regressions against flexmix's best of ten starts."""
    rows = []
    for name in ("chicks", "exercise", "pbc_bilirubin"):
        data = pd.read_csv(path := folder / "growth" / f"{name}.csv")
        code = "cat(logLik(lme4::lmer(y ~ time + (time | id), d, REML = FALSE)))"
        fit = mixrank.fit_trajectories("y ~ time", data, 1, id="id", random="time")
        rows.append((name, "lme4", "random slopes", 1, in_r(code, path).item(), fit.llf))
        for person, model in (("id", "by person"), (None, "by row")):
            code = (
                "suppressMessages(library(flexmix)); for (k in 2:3) cat(logLik(stepFlexmix("
                f"y ~ time {'| id' if person else ''}, data = d, k = k, nrep = 10, verbose = FALSE"
                ")), '')"
            )
            for classes, theirs in enumerate(in_r(code, path)[0], 2):
                fit = mixrank.fit_regressions(
                    "y ~ time", data, classes, id=person, variances="varying"
                )
                rows.append((name, "flexmix", model, classes, theirs, fit.llf))
    table = pd.DataFrame(rows, columns=["Data", "Program", "Model", "Classes", "Theirs", "mixrank"])
    publish(PAGE, "peers", table.round(3))


def long(y: np.ndarray) -> pd.DataFrame:
    """Turn (persons, times) responses into long data."""
    person, time = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"id": person, "time": time, "y": y.ravel()}).dropna()


def growing(draw: Callable, n: int, level: float, slope: float, noise: float) -> np.ndarray:
    """Draw one population with these standard deviations, from a function of a shape."""
    return level * draw((n, 1)) + slope * draw((n, 1)) * TIMES + noise * draw((n, len(TIMES)))


def dropping_out(rng: np.random.Generator, y: np.ndarray) -> np.ndarray:
    """After each wave, 15% of those who are left drop out."""
    return np.where(rng.geometric(0.15, (len(y), 1)) > TIMES, y, np.nan)


def three(rng: np.random.Generator, n: int, shares: tuple = (0.4, 0.35, 0.25)) -> np.ndarray:
    """Draw the mean curves of persons who are steady, rising or falling."""
    return np.array([0 * TIMES, 1.5 + 0.75 * TIMES, 4.5 - 0.75 * TIMES])[rng.choice(3, n, p=shares)]


def populations(rng: np.random.Generator, n: int) -> dict[tuple[str, int], np.ndarray]:
    normal = partial(growing, rng.standard_normal, n)
    skewed = partial(growing, lambda shape: rng.standard_gamma(2, shape) / 2**0.5, n)
    return {
        ("Random slopes", 1): normal(1, 0.3, 0.7),
        ("Exponential levels", 1): rng.exponential(size=(n, 1)) + normal(0, 0.1, 0.5),
        ("A log-normal response", 1): np.exp(0.4 * normal(1, 0.3, 0.7) + 0.1 * TIMES),
        ("All parts skewed, with drop-out", 1): dropping_out(rng, skewed(1, 0.3, 0.7)),
        ("A floor, with a quarter of the rows on it", 1): (1 + normal(1, 0.3, 0.7)).clip(min=0),
        ("Three classes, random slopes", 3): three(rng, n) + normal(0.7, 0.2, 0.7),
        ("Three classes of 70, 20 and 10%, with drop-out", 3): dropping_out(
            rng, three(rng, n, (0.7, 0.2, 0.1)) + normal(0.7, 0, 0.7)
        ),
        ("Three classes, no random effects", 3): three(rng, n) + normal(0, 0, 1),
    }


def choice(_: Path) -> None:
    found = []
    for seed in range(CHOICE_SAMPLES):
        for (name, truth), y in populations(np.random.default_rng([1, seed]), PERSONS).items():
            paths = record_of(fit := mixrank.fit_trajectories("y ~ time", long(y), id="id")).paths
            by_bic = min(paths.candidates, key=lambda each: each.bic).classes
            found.append((name, truth, fit.n_classes, by_bic, paths.at_least))
    rows = [
        {
            "Population": name,
            "Classes": truth,
            "Recommended is right": f"{np.mean(own['ours'] == truth):.0%}",
            "BIC alone is right": f"{np.mean(own['bic'] == truth):.0%}",
            "The rank tests' “at least”": ", ".join(
                f"{k:.0f} classes in {count} samples"
                for k, count in own["least"].value_counts().items()
            ),
        }
        for (name, truth), own in pd.DataFrame(
            found, columns=["name", "truth", "ours", "bic", "least"]
        ).groupby(["name", "truth"], sort=False)
    ]
    publish(PAGE, "choice", pd.DataFrame(rows))


def covered(seed: int, has_design: bool) -> dict[str, list[bool]]:
    """Fit two classes with random slopes and drop-out, and say which intervals hold the truth.

    Under the design, 60 PSUs share some of the level, and the rising class is drawn twice as often.
    """
    rng, n = np.random.default_rng([seed, has_design]), 600
    psu = np.arange(n) // 10
    is_rising = rng.random(n) < (0.6 / 1.3 if has_design else 0.3)
    x, shared = rng.normal(size=(n, 1)), 0.4 * has_design
    y = is_rising[:, None] * (2 + 0.75 * TIMES) + 0.5 * x + shared * rng.normal(size=(60, 1))[psu]
    y = y + growing(rng.standard_normal, n, (0.49 - shared**2) ** 0.5, 0.25, 0.7)
    data = long(dropping_out(rng, y))
    persons = pd.DataFrame({"x": x[:, 0], "w": 2.0 - is_rising, "psu": psu, "stratum": psu // 20})
    design = {"weights": "w", "psu": "psu", "strata": "stratum"} if has_design else {}
    fit = mixrank.fit_trajectories(
        "y ~ time", data.join(persons, "id"), 2, id="id", shared="x", random="time", **design
    )

    def inside(table: pd.DataFrame, truth: object) -> list[bool]:
        low, high = table.filter(regex="low|high|upper").to_numpy().T
        return [*((low <= truth) & (truth <= high))]

    return {
        "Shares": inside(fit.shares[1:], 0.3),
        "Effects": inside(fit.effects, np.array([0, 0, 2, 0.75, 0.5])),
        "Curves": inside(
            fit.profiles,
            np.outer(2 + 0.75 * TIMES, [0, 1]).ravel()
            + 0.5 * np.average(x[:, 0], weights=persons["w"] ** has_design),
        ),
        "Variances": inside(fit.conf_int()[-4:], np.array([0.49, 0, 0.0625, 0.49])),
    }


def coverage(_: Path) -> None:
    rows = []
    for name, has_design in (("Simple", False), ("Weights, strata and PSUs", True)):
        every = pd.DataFrame([covered(seed, has_design) for seed in range(COVERAGE_SAMPLES)])
        rows.append({"Sample": name} | {k: f"{np.mean([*every[k]]):.1%}" for k in every})
    publish(PAGE, "coverage", pd.DataFrame(rows))


def timed(work: Callable[[], object]) -> float:
    start = processor_time()
    work()
    return processor_time() - start


def growth(_: Path) -> None:
    """Fit three classes with random slopes. In the last sample, one person has 50,000 rows."""
    on_one_thread()
    rows, rng = [], np.random.default_rng(0)
    for persons, more in ((1_000, 0), (10_000, 0), (100_000, 0), (10_000, 50_000)):
        data = long(three(rng, persons) + growing(rng.standard_normal, persons, 0.7, 0.2, 0.7))
        extra = {"id": 0, "time": rng.uniform(0, 4, more), "y": rng.normal(0, 0.7, more)}
        data = pd.concat([data, pd.DataFrame(extra)]) if more else data
        fit = partial(mixrank.fit_trajectories, "y ~ time", data, 3, id="id", random="time")
        megabytes = peak_bytes(fit) / 1e6
        rows.append((f"{persons:,}", f"{len(data):,}", f"{timed(fit):.1f}", f"{megabytes:.0f}"))
    publish(PAGE, "growth", pd.DataFrame(rows, columns=["Persons", "Rows", "Seconds", "Peak MB"]))


def speed(folder: Path) -> None:
    """Hold the table of 1 to 4 classes against lcmm with its one default start for each."""
    on_one_thread()
    data, tables = pd.read_csv(path := folder / "growth" / "paquid.csv"), []
    code = (
        "suppressMessages(library(lcmm)); d$square <- d$age65^2; terms <- ~ age65 + square; "
        "model <- list(normMMSE ~ age65 + square + CEP, random = terms, subject = 'ID', data = d); "
        "for (k in 1:4) { more <- if (k > 1) list(mixture = terms, ng = k, B = one); "
        "time <- system.time(fit <- do.call(hlme, c(model, more, verbose = FALSE))); "
        "if (k == 1) one <- fit; cat(fit$loglik, sum(time[1:2]), fill = TRUE) }"
    )
    logliks, seconds = in_r(code, path).T

    def table() -> None:
        one = mixrank.fit_trajectories(data=data, n_classes=1, **PAQUID)
        tables.append(mixrank.compare_classes(one, data, 4).tidy())

    ours, theirs = timed(table), seconds.sum()
    rows = [
        (name, *(f"{value:.3f}" for value in values), f"{time:.1f}", f"{time / theirs:.2f}")
        for name, values, time in (("lcmm", logliks, theirs), ("mixrank", tables[0]["llf"], ours))
    ]
    columns = ["Program", "1 class", "2", "3", "4", "Seconds", "Share of lcmm's time"]
    publish(PAGE, "speed", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    run_parts(__doc__, published, peers, choice, coverage, growth, speed)
