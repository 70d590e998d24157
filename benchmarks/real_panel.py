"""The default classes on real data with known groups, and on real scales, beside two peers.

    python -m benchmarks.real_panel FOLDER [panel] [likelihoods]

FOLDER holds ``panel/NAME.csv``, whose last column ``group`` is the known group, and
``traits/NAME.csv``. docs/real-data.md names their sources, and its tables are rewritten, with
one in docs/profiles.md. The comparisons with mclust need R and that package.
"""

import argparse
import subprocess
import time
import warnings
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import mixrank
from benchmarks.pages import publish
from mixrank.engine.parts import Specification
from mixrank.engine.posterior import chances_of
from mixrank.engine.search import Search
from mixrank.engine.starts import Problem
from mixrank.engine.tabulation import tabulate
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords

MEASUREMENTS = "ais crabs diabetes ecoli flea hawks olive penguins seeds wdbc".split()  # noqa: SIM905
MOST_CLASSES = 9  # mclust's default.
MCLUST = 'suppressMessages(library(mclust)); items <- read.csv(file("stdin")); cat({})'
# With its four newest models too, mclust takes over ten minutes on wdbc's 30 items.
CLASSIFICATION = """Mclust(items, verbose = FALSE, modelNames = setdiff(
  mclust.options("emModelNames"), c("VEE", "EVE", "VVE", "EVV")))$classification"""
FORMS = {
    "EEI": ("equal", "zero"),
    "VVI": ("varying", "zero"),
    "EEE": ("equal", "equal"),
    "VVV": ("varying", "varying"),
}


def read(folder: Path) -> dict[str, pd.DataFrame]:
    """Complete rows, so that every method classifies the same ones."""
    return {path.stem: pd.read_csv(path).dropna() for path in sorted(folder.glob("*.csv"))}


def by_mclust(items: pd.DataFrame, numbers: str) -> np.ndarray:
    """The `numbers` are R code."""
    command, text = ["Rscript", "-e", MCLUST.format(numbers)], items.to_csv(index=False)
    found = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    return np.array(found.stdout.replace("NA", "nan").split(), dtype=float)


def by_bic(items: pd.DataFrame) -> np.ndarray:
    """Independent items, with classes added until BIC has twice failed to fall.

    It calls the engine, since `fit_classes` would spend minutes on standard errors.
    """
    sample = prepare(".", items, DataKeywords()).sample
    model, table, _ = tabulate(sample, Specification())
    search, bics = Search(Problem(model, table)), []
    while not bics or len(bics) < min(np.argmin(bics) + 3, MOST_CLASSES):
        classes = len(bics) + 1
        bics.append(model.count(classes) * np.log(len(items)) - 2 * search.best(classes).loglik[0])
    best = search.best(1 + int(np.argmin(bics))).parameters[0]
    bins = model.layout.bins(sample.rows.total(attrgetter("columns")))
    return 1 + chances_of(model, best, bins).argmax(axis=0)


def measure(name: str, data: pd.DataFrame) -> dict[str, Any]:
    items, groups = data.drop(columns="group"), data["group"]
    start = time.perf_counter()
    classes = mixrank.fit_classes(".", items)
    row: dict[str, Any] = {"seconds": time.perf_counter() - start, "groups": groups.nunique()}
    model = mixrank.MixRank(items)
    found = {"mixrank": classes.predict(items)}
    row |= {"mixrank number": classes.n_classes, "verdict": model.fit().checks.verdict}
    found["given"] = model.fit_classes(row["groups"], density="auto").predict(items)
    found["BIC"] = by_bic(items)
    row["BIC number"] = found["BIC"].max()
    if name in MEASUREMENTS:
        found["mclust"] = by_mclust(items, CLASSIFICATION).astype(int)
        row["mclust number"] = found["mclust"].max()
    print(name, f"{time.perf_counter() - start:.0f} s in all", flush=True)
    return row | {method: adjusted_rand_score(groups, own) for method, own in found.items()}


def each_data_set(found: pd.DataFrame, shapes: dict[str, str]) -> pd.DataFrame:
    def cell(row: pd.Series, method: str) -> str:
        if pd.isna(row.get(method)):
            return ""
        return f"{row[f'{method} number']:.0f} ({row[method]:.2f})"

    return pd.DataFrame(
        {
            "Data": name,
            "Rows × items": shapes[name],
            "Groups": row["groups"],
            "mixrank": cell(row, "mixrank"),
            "Verdict": row["verdict"],
            "mclust": cell(row, "mclust"),
            "Plain classes by BIC": cell(row, "BIC"),
            "Number given": f"{row['given']:.2f}",
            "Seconds": f"{row['seconds']:.0f}",
        }
        for name, row in found.iterrows()
    )


def in_all(found: pd.DataFrame) -> pd.DataFrame:
    methods = {"mixrank": "mixrank", "mclust": "mclust by BIC", "BIC": "plain classes by BIC"}
    parts = {"measurements": found[found.index.isin(MEASUREMENTS)], "all": found}
    rows = []
    for part, own in parts.items():
        for method in (m for m in methods if m in own and own[m].notna().all()):
            off = (own[f"{method} number"] - own["groups"]).abs()
            counts = (f"{(off <= most).sum()} of {len(own)}" for most in (0, 1))
            rows.append([part, methods[method], *counts, f"{own[method].mean():.2f}"])
        rows.append([part, "mixrank, given the number", "", "", f"{own['given'].mean():.2f}"])
    return pd.DataFrame(rows, columns=["Data", "Method", "Right number", "Within one", "Mean ARI"])


def scales(data: dict[str, pd.DataFrame], shapes: dict[str, str]) -> pd.DataFrame:
    rows = []
    for name, items in data.items():
        fit = mixrank.estimate(".", items)
        checks = fit.checks
        rows.append([name, shapes[name], fit.n_components, checks.verdict, checks.n_traits or ""])
    columns = ["Scale", "Rows × items", "Estimate", "Verdict", "Traits"]
    return pd.DataFrame(rows, columns=columns)


def panel(folder: Path) -> None:
    groups, traits = read(folder / "panel"), read(folder / "traits")
    shapes = {
        name: f"{len(data):,} × {data.shape[1] - ('group' in data)}"
        for name, data in (groups | traits).items()
    }
    found = pd.DataFrame([measure(*each) for each in groups.items()], list(groups))
    publish("real-data.md", "panel", each_data_set(found, shapes))
    publish("real-data.md", "panel in all", in_all(found))
    publish("real-data.md", "scales", scales(traits, shapes))


def likelihoods(folder: Path) -> None:
    """mclust's BIC is 2 ℓ − q ln N, so an equal one needs the same count of parameters too."""
    data, rows = read(folder / "panel"), []
    for form, (variances, covariances) in FORMS.items():
        leads = []
        for name in MEASUREMENTS:
            items = data[name].drop(columns="group")
            items = items.loc[:, items.nunique() > 12]
            theirs = by_mclust(items, f'mclustBIC(items, 2:4, "{form}", verbose = FALSE)')
            fit = mixrank.fit_classes(".", items, 4, variances=variances, covariances=covariances)
            leads += list((-fit.path["bic"][1:] - theirs) / 2)
            print(form, name, np.round(leads[-3:], 2), flush=True)
        own = pd.Series(leads)
        counts = own > 0.01, own.abs() <= 0.01, own < -0.01, own.isna()
        rows.append([form, *(each.sum() for each in counts)])
    columns = ["Model", "Higher", "The same", "Lower", "mclust has no fit"]
    publish("profiles.md", "against mclust", pd.DataFrame(rows, columns=columns))


def main() -> None:
    parts = {part.__name__: part for part in (panel, likelihoods)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", choices=[*parts, []])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mixrank.MixRankWarning)
    for name in arguments.parts or parts:
        parts[name](arguments.folder)


if __name__ == "__main__":
    main()
