"""How often the default estimator is right, beside its rivals on the same samples.

    python -m benchmarks.accuracy [mixrank] [gaussian] [stepmix] [binary] [bootstrap] [--jobs N]

Each part named is measured again and stored in benchmarks/results; the tables of
docs/accuracy.md are then rewritten from what is stored. With no part, that is all it does.
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks import bootstrap_test, rivals
from benchmarks.designs import Cell, harder_cells, paper_cells, small_class_cells, wider_cells
from benchmarks.pages import RESULTS, publish
from mixrank.simulate import Mixture, study

SEED = 0
PAPER_SAMPLES, SAMPLES = 1000, 400
# The rivals are slower, so they get the first few samples.
RIVALS = {
    "gaussian": ("Gaussian mixture", 100),
    "stepmix": ("StepMix", 50),
    "binary": ("latent classes", 200),
    "bootstrap": ("bootstrap", 40),
}
KEYS = ["design", "nobs"]


def measure_mixrank(jobs: int) -> None:
    others = wider_cells() + harder_cells() + small_class_cells()
    tables = []
    for cells, samples in ((paper_cells(), PAPER_SAMPLES), (others, SAMPLES)):
        for design, nobs in cells:
            tables.append(study(design, nobs, samples=samples, seed=SEED, n_jobs=jobs))
            print(design.name, nobs, tables[-1]["frequency"].tolist(), flush=True)
    pd.concat(tables).round(5).to_csv(RESULTS / "accuracy.csv", index=False)


def rival_selection(part: str, design: Mixture, nobs: int, draw: int) -> int:
    # Stopping one past the truth is kind to a rival, which could only go further wrong.
    data, most = design.sample(nobs, [SEED, nobs, draw]), design.n_components + 1
    if part in ("gaussian", "stepmix"):
        return rivals.select(data, rivals.rival_for(data)[1], range(1, most + 1))
    select = bootstrap_test.by_bic if part == "binary" else bootstrap_test.by_bootstrap
    return select(data.to_numpy(), most, np.random.default_rng(draw))


def measure_rival(part: str, jobs: int) -> None:
    (name, samples), cells, rows = RIVALS[part], harder_cells(), []
    if part in ("gaussian", "stepmix"):
        cells = paper_cells() + wider_cells()
        cells = [(d, n) for d, n in cells if rivals.rival_for(d.sample(n, SEED))[0] == name]
    for design, nobs in cells:
        draws = (delayed(rival_selection)(part, design, nobs, draw) for draw in range(samples))
        found = np.array(Parallel(jobs)(draws))
        right, over = np.mean(found == design.n_components), np.mean(found > design.n_components)
        rows.append((design.name, nobs, name, samples, right, over))
        print(*rows[-1], flush=True)
    stored = pd.read_csv(RESULTS / "rivals.csv")
    table = pd.concat([stored[stored["rival"] != name], pd.DataFrame(rows, columns=stored.columns)])
    table.to_csv(RESULTS / "rivals.csv", index=False)


def publish_cells(name: str, cells: list[Cell], found: pd.DataFrame, columns: list[str]) -> None:
    part = found.loc[[(design.name, nobs) for design, nobs in cells], columns].reset_index()
    part = part.rename(columns={"design": "Design", "nobs": "N"})
    shares = [column for column in columns if "ight" in column or "many" in column]
    table = part.astype(str).assign(**part[shares].map("{:.3f}".format))
    means = part[shares].mean().map("**{:.3f}**".format).to_dict()
    table.loc[len(table)] = dict.fromkeys(table, "") | means | {"Design": "**mean**"}
    publish("accuracy.md", name, table)


def report() -> None:
    own = pd.read_csv(RESULTS / "accuracy.csv").set_index(KEYS)
    excess = own["n_components"] - own["true_components"]
    stored = pd.read_csv(RESULTS / "rivals.csv").set_index(KEYS)
    bic, bootstrap = (stored[(stored["rival"] == "bootstrap") == flag] for flag in (False, True))
    found = pd.DataFrame(
        {
            "Classes": own["true_components"].groupby(KEYS).first(),
            "Right": (own["frequency"] * (excess == 0)).groupby(KEYS).sum(),
            "Too many": (own["frequency"] * (excess > 0)).groupby(KEYS).sum(),
            "BIC right": bic["right"],
            "BIC too many": bic["too_many"],
            "BIC over": bic["rival"],
            "Bootstrap right": bootstrap["right"],
            "Bootstrap too many": bootstrap["too_many"],
        }
    )
    columns = list(found)
    publish_cells("paper", paper_cells(), found, columns[:6])
    publish_cells("wider", wider_cells(), found, columns[:6])
    publish_cells("harder", harder_cells(), found, columns[:5] + columns[6:])
    publish_cells("small class", small_class_cells(), found, columns[:3])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=["mixrank", *RIVALS, []])
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for part in arguments.parts:
        if part == "mixrank":
            measure_mixrank(arguments.jobs)
        else:
            measure_rival(part, arguments.jobs)
    report()


if __name__ == "__main__":
    main()
