"""The search's log-likelihoods against published ones, and against many random starts.

    python -m benchmarks.published_fits FOLDER [published] [scores]

FOLDER holds the CSV files named below, whose sources are in docs/real-data.md and docs/profiles.md.
The tables of docs/profiles.md are rewritten.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import mixrank
from benchmarks.data_parts import run_parts
from benchmarks.pages import publish

SAME, STARTS = 0.01, 50
FORMS = {
    "EEI": {"variances": "equal", "covariances": "zero"},
    "VVI": {"variances": "varying", "covariances": "zero"},
    "EEE": {"variances": "equal", "covariances": "equal"},
    "VVV": {"variances": "varying", "covariances": "varying"},
}
ITEMS = {
    "published/yik": "attitude + motivation + effort + efficacy + concept",
    "published/lsay_outcomes": "enjoym + goodm + undrstdm + nervousm + scaredm",
    "lsay": "starts_with('ab39')",
    "cheating": ". - GPA",
    "election": "ends_with('G') + ends_with('B')",
    "panel/penguins": ". - group",
    "panel/diabetes": ". - group",
}
# By program, file and model, the log-likelihoods of 2, 3, ... classes. "complete" drops the rows
# with gaps. Mplus's are published in immerse-ucsb/lca-bookdown. The others are from poLCA 1.6.0.2,
# with 30 to 50 starts, and mclust 6.0.0.
PUBLISHED = {
    ("Mplus", "published/pisa", "EEI"): [-1996.513, -1952.978, -1889.426, -1870.913],
    ("Mplus", "published/pisa", "VVI"): [-1988.990, -1877.965, -1851.345, -1825.332],
    ("Mplus", "published/pisa", "EEE"): [-1950.111, -1930.362, -1840.854, -1830.680],
    ("Mplus", "published/yik", "EEI"): [-1865.603, -1846.969, -1829.876, -1819.063, -1809.358],
    ("Mplus", "published/yik", "VVI"): [-1857.000, -1830.841, -1810.816, -1793.119, -1779.349],
    ("Mplus", "published/lsay_outcomes", ""): [
        -7316.556,
        -7122.103,
        -7062.701,
        -7054.654,
        -7052.275,
    ],
    ("Mplus", "lsay", ""): [-8785.317, -8693.569, -8664.090, -8662.386, -8661.541],
    ("poLCA", "carcinoma", ""): [-317.257, -293.705, -289.286],
    ("poLCA", "values", ""): [-504.468, -503.301],
    ("poLCA", "gss82", ""): [-2783.268, -2754.545, -2746.621],
    ("poLCA", "cheating", ""): [-440.027],
    ("poLCA", "myocardial", ""): [-180.698],
    ("poLCA", "lsat6", ""): [-2467.406],
    ("poLCA", "lsat7", ""): [-2660.297, -2652.156],
    ("poLCA", "dentistry", ""): [-7465.385, -7411.227, -7405.013],
    ("poLCA", "election", ""): [None, -21311.536],
    ("poLCA", "election", "complete"): [None, -16714.659, None, -16047.828, -15864.678],
    ("mclust", "panel/penguins", "EEI"): [-5352.125, -5263.405, -5170.732],
    ("mclust", "panel/penguins", "VVI"): [-5325.758, -5230.176, -5109.862],
    ("mclust", "panel/penguins", "EEE"): [-5141.161, -5055.154, -5049.577],
    ("mclust", "panel/penguins", "VVV"): [-5074.472, -5016.583, -4995.848],
    ("mclust", "panel/diabetes", "EEI"): [-2559.816, -2464.383, -2424.021],
    ("mclust", "panel/diabetes", "VVI"): [-2461.780, -2364.137, -2339.310],
    ("mclust", "panel/diabetes", "EEE"): [-2473.144, -2445.890, -2380.176],
    ("mclust", "panel/diabetes", "VVV"): [-2365.209, -2303.492, -2295.051],
}


def leads(folder: Path, name: str, model: str, theirs: list[float | None]) -> np.ndarray:
    """Return mixrank's log-likelihoods less the other program's."""
    data = pd.read_csv(folder / f"{name}.csv")
    if name.endswith("yik"):  # The published analysis is of z-scores.
        data = data.iloc[:, :5].apply(lambda scores: (scores - scores.mean()) / scores.std())
    table = mixrank.compare_classes(
        ITEMS.get(name, "."),
        data,
        len(theirs) + 1,
        freq="count" if "count" in data else None,
        missing="drop" if model == "complete" else "fiml",
        **FORMS.get(model, {}),
    )
    return np.array([fit.llf for fit in table.fits.values()][1:]) - np.array(theirs, dtype=float)


def counts(found: list[float]) -> dict[str, object]:
    own = pd.Series(found).dropna()
    return {
        "Higher": (own > SAME).sum(),
        "The same": (own.abs() <= SAME).sum(),
        "Lower": (own < -SAME).sum(),
        "Largest shortfall": f"{max(0, -own.min()):.2f}",
    }


def published(folder: Path) -> None:
    found: dict[str, list[float]] = {}
    for (program, name, model), theirs in PUBLISHED.items():
        found.setdefault(program, []).extend(own := leads(folder, name, model, theirs))
        print(name, model, own.round(3), flush=True)
    rows = [{"Program": program, **counts(own)} for program, own in found.items()]
    publish("profiles.md", "published", pd.DataFrame(rows))


def scale_scores(folder: Path) -> dict[str, pd.DataFrame]:
    """Return scale scores that the search was not tuned on: the first 400 rows of each."""

    def means(name: str, *sizes: int) -> pd.DataFrame:
        items, ends = pd.read_csv(folder / f"{name}.csv"), np.cumsum([0, *sizes])
        return pd.DataFrame(
            {f"s{a}": items.iloc[:, a:b].mean(axis=1, skipna=False) for a, b in pairwise(ends)}
        )

    bfi = pd.read_csv(folder / "bfi.csv")
    scales = "A2 A3", "C1 C2 C3", "E3 E4 E5", "N1 N2 N3 N4 N5"
    every = {
        "bfi": pd.DataFrame({s[0]: bfi[s.split()].mean(axis=1, skipna=False) for s in scales}),
        "conspiracist": means("traits/conspiracist", 3, 3, 3, 3, 3),
        "coping": means("traits/coping", 2, 3, 4, 4),
        "gratitude": means("traits/gratitude", 2, 3, 3),
        "ptsd": means("traits/ptsd", 5, 2, 5, 5),
        "tipi": pd.read_csv(folder / "traits/scores_tipi.csv"),
    }
    return {name: data.dropna()[:400] for name, data in every.items()}


def scores(folder: Path) -> None:
    """Hold the search alone against the best of the search and many random starts."""
    rows = []
    for model in ("EEI", "VVI", "EEE"):
        found: list[float] = []
        for name, data in scale_scores(folder).items():
            formula = f"N({' + '.join(data)})"
            alone, best = (
                mixrank.compare_classes(formula, data, 5, starts=starts, **FORMS[model]).tidy()[1:]
                for starts in (0, STARTS)
            )
            # A collapsed fit falls short of any proper one, and two cannot be compared.
            own = (alone["llf"] - best["llf"]).mask(alone["caution"] != "", -np.inf)
            found.extend(own := own.mask(best["caution"] != ""))
            print(name, model, own.round(2).tolist(), best["starts_reached"].tolist(), flush=True)
        rows.append({"Model": model, **counts(found), "No proper fit": np.isnan(found).sum()})
    publish("profiles.md", "random starts", pd.DataFrame(rows).drop(columns="Higher"))


if __name__ == "__main__":
    run_parts(__doc__, published, scores)
