"""The default classes on real data with known groups, and on real scales, beside two peers.

    python -m benchmarks.real_panel FOLDER [panel] [scales] [likelihoods] [times]

FOLDER holds ``panel/NAME.csv``, whose last column ``group`` is the known group, and
``traits/NAME.csv``. docs/real-data.md names their sources, and its tables are rewritten, with
one each in docs/profiles.md and docs/performance.md. The comparisons with mclust need R and that
package.
"""

import subprocess
import time
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import mixrank
from benchmarks.data_parts import run_parts
from benchmarks.pages import publish
from benchmarks.timing import on_one_thread, seconds
from benchmarks.timing import times as ratio_of
from mixrank.api.results import record_of
from mixrank.engine.posterior import posterior_of
from mixrank.engine.search import Search
from mixrank.engine.specification import Specification
from mixrank.engine.starts import Problem
from mixrank.engine.tabulation import tabulate
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords

# Those on which the log-likelihoods are compared.
MEASUREMENTS = "ais crabs diabetes ecoli flea hawks olive penguins seeds wdbc".split()  # noqa: SIM905
MOST_CLASSES = 9  # mclust's default.
MCLUST = 'suppressMessages(library(mclust)); items <- read.csv(file("stdin")); cat({})'
# With its four newest models too, mclust takes over ten minutes on wdbc's 30 items.
SWEEP = """Mclust(items, verbose = FALSE, modelNames = setdiff(
  mclust.options("emModelNames"), c("VEE", "EVE", "VVE", "EVV")))"""
FORMS = {
    "EEI": ("equal", "zero"),
    "VVI": ("varying", "zero"),
    "EEE": ("equal", "equal"),
    "VVV": ("varying", "varying"),
}


def read(folder: Path) -> dict[str, pd.DataFrame]:
    return {path.stem: pd.read_csv(path) for path in sorted(folder.glob("*.csv"))}


def by_mclust(items: pd.DataFrame, numbers: str) -> np.ndarray:
    """The `numbers` are R code."""
    command, text = ["Rscript", "-e", MCLUST.format(numbers)], items.to_csv(index=False)
    found = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    return np.array(found.stdout.replace("NA", "nan").split(), dtype=float)


def by_bic(items: pd.DataFrame) -> np.ndarray:
    """Independent items, with classes added until BIC has twice failed to fall.

    It calls the engine, since `fit_classes` would spend minutes on standard errors.
    """
    sample = prepare(list(items), items, DataKeywords()).sample
    model, table, _ = tabulate(sample, Specification())
    search, bics = Search(Problem(model, table)), []
    while not bics or len(bics) < min(np.argmin(bics) + 3, MOST_CLASSES):
        classes = len(bics) + 1
        bics.append(model.count(classes) * np.log(len(items)) - 2 * search.best(classes).loglik[0])
    best = search.best(1 + int(np.argmin(bics))).parameters[0]
    bins = model.layout.bins(sample.rows.total(attrgetter("columns")))
    return 1 + posterior_of(model, best, bins).argmax(axis=0)


def is_of_measurements(classes: mixrank.ClassResults) -> bool:
    return np.mean([column.kind == "continuous" for column in record_of(classes).columns]) > 3 / 4


def measure(name: str, data: pd.DataFrame) -> dict[str, Any]:
    """Score each method on the rows that have an answer. mclust takes only complete ones."""
    items = data.drop(columns="group").dropna(how="all")
    groups, model = data["group"][items.index], mixrank.MixRank.from_formula(list(items), items)
    classes = model.fit_classes()
    record = record_of(classes)
    is_measured = is_of_measurements(classes)
    row = {
        "Data": name,
        "Rows × items": f"{len(items):,} × {items.shape[1]}",
        "kind": "measurements" if is_measured else "answers",
        "Groups": groups.nunique(),
        "Rule": record.findings.rule,
    }
    given = classes if classes.n_classes == row["Groups"] else model.fit_classes(row["Groups"])
    found = {"mixrank": classes.predict(items), "given": given.predict(items)}
    if is_measured:
        complete = items.dropna()
        found["peer"] = pd.Series(by_mclust(complete, f"{SWEEP}$classification"), complete.index)
    else:
        found["peer"] = pd.Series(by_bic(items), items.index)
    row |= {"mixrank number": classes.n_classes, "peer number": int(found["peer"].max())}
    row |= {method: adjusted_rand_score(groups[own.index], own) for method, own in found.items()}
    print(*row.values(), f"{time.process_time():.0f}", flush=True)
    return row


def in_all(found: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for kind, own in found.groupby("kind"):
        peer = "mclust by BIC" if kind == "measurements" else "plain classes by BIC"
        for method, name in {"mixrank": "mixrank", "peer": peer}.items():
            off = (own[f"{method} number"] - own["Groups"]).abs()
            counts = (f"{(off <= most).sum()} of {len(own)}" for most in (0, 1))
            rows.append([kind, name, *counts, f"{own[method].mean():.3f}"])
        rows.append([kind, "mixrank, given the number", "", "", f"{own['given'].mean():.3f}"])
    return pd.DataFrame(rows, columns=["Data", "Method", "Right number", "Within one", "Mean ARI"])


def panel(folder: Path) -> None:
    found = pd.DataFrame([measure(*each) for each in read(folder / "panel").items()])
    publish("real-data.md", "panel in all", in_all(found))
    for kind, own in found.groupby("kind"):
        table = own[["Data", "Rows × items", "Groups", "Rule"]].copy()
        peer = "mclust" if kind == "measurements" else "Plain classes by BIC"
        for method, name in {"mixrank": "mixrank", "peer": peer}.items():
            table[name] = own[f"{method} number"].astype(str) + own[method].map(" ({:.2f})".format)
        publish("real-data.md", str(kind), table.assign(Given=own["given"].map("{:.2f}".format)))


def scales(folder: Path) -> None:
    verdicts: dict[str, list[str]] = {"trait": [], "unclear": [], "classes": []}
    for name, items in read(folder / "traits").items():
        verdicts[mixrank.estimate(list(items), items).checks.verdict].append(name)
    rows = [[verdict, len(names), ", ".join(names)] for verdict, names in verdicts.items()]
    publish("real-data.md", "scales", pd.DataFrame(rows, columns=["Verdict", "Scales", "Which"]))


def likelihoods(folder: Path) -> None:
    """mclust's BIC is 2 ℓ − q ln N, so an equal one needs the same count of parameters too."""
    data, rows = read(folder / "panel"), []
    for form, (variances, covariances) in FORMS.items():
        leads = []
        for name in MEASUREMENTS:
            items = data[name].dropna().drop(columns="group")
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


def times(folder: Path) -> None:
    """Time the default fit beside the sweep that an analyst would otherwise run."""
    on_one_thread()
    found = []
    for name, data in read(folder / "panel").items():
        items = data.drop(columns="group").dropna(how="all")
        fit = partial(mixrank.fit_classes, list(items), items)
        row = {
            "name": name,
            "measured": is_of_measurements(fit()),
            "ours": seconds(fit, rounds=1)[0],
        }
        if row["measured"]:
            row["sweep"] = by_mclust(items.dropna(), f"sum(system.time({SWEEP})[1:2])")[0]
        else:
            # With `links` given, the table recommends nothing.
            plain = {"links": [], "density": "histogram"}
            table = partial(mixrank.compare_classes, list(items), items, 8, **plain)
            row["sweep"], row["path"] = seconds(table, partial(fit, 8, **plain), rounds=1)
        print(*row.values(), flush=True)
        found.append(row)
    every, rows = pd.DataFrame(found).set_index("name"), []
    for is_measured, column, against in (
        (True, "sweep", "mclust, ten models of 1–9 classes"),
        (False, "sweep", "`compare_classes`, 1–8 plain classes"),
        (False, "path", "`fit_classes`, 8 plain classes"),
    ):
        own = every[every["measured"] == is_measured]
        work = f"{len(own)} sets of {'measurements' if is_measured else 'answers'}"
        rows.append(
            [
                *ratio_of(work, against, own["ours"].sum(), own[column].sum()),
                f"{own['ours'].median():.1f} s",
                f"{own['ours'].max():.1f} s, `{own['ours'].idxmax()}`",
            ]
        )
    columns = ["Data", "Against", "In all", "Ratio", "Median set", "Slowest set"]
    publish("performance.md", "default", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    run_parts(__doc__, panel, scales, likelihoods, times)
