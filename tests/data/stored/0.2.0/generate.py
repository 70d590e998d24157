"""Wrote this folder, with the version that it is named for.

It holds counts of format 4, classes of format 3, and comparisons and transitions of format 2, in
the form of ../7ffc5b0. It has the fits of that folder and of ../281eac3, and each new model.
"""

import gzip
import json
import pickle
import runpy
import warnings
from pathlib import Path

import pandas as pd

import mixrank

HERE = Path(__file__).parent
FIRST, SECOND = (
    runpy.run_path(str(HERE.parent / at / "generate.py")) for at in ("7ffc5b0", "281eac3")
)
ITEMS = "a + b + c + d"


def new_fits(data):
    classes, moves, paths = mixrank.fit_classes, mixrank.fit_transitions, mixrank.fit_trajectories
    panel = data.assign(id=data.index // 4, time=data.index % 4)
    panel[["sex", "school"]] = panel.groupby("id")[["sex", "school"]].transform("first")
    waves = {"id": "id", "time": "time"}
    curves = paths("score ~ time", panel, 2, id="id", random="~ time", shared="sex")
    steps = "--classes", "2", "--outcomes", "score ~ sex"
    return {
        "count-checked": mixrank.estimate("a + b + c + d + e + score + age", data),
        "count-svt": mixrank.estimate("score + age", data, method="svt"),
        "count-ks": mixrank.estimate(ITEMS, data, method="ks"),
        "recommended": classes("a + b + c + d + e + score + age", data),
        "histograms": classes("a:b + c + score + colour", data, 2, density="histogram"),
        "factors": classes("score + age + rating + count", data, 2, density="normal", traits=1),
        **{
            family: classes("a + b + Count(count) + Count(rating)", data, 2, counts=family)
            for family in ("poisson", "negative_binomial", "zero_inflated")
        },
        "constraints": classes(ITEMS, data, 2, constraints=[("a=1[class 2]", "b=1[class 2]")]),
        "groups-and-schools": classes(ITEMS, data, 2, groups="sex", within="school", n_types=2),
        "outcome-model": SECOND["from_the_command_line"](*steps),
        "trajectories": curves,
        "recommended-trajectories": paths("score ~ bs(time, df=3)", panel, id="id"),
        "binomial-trajectories": paths("a ~ time", panel, 2, id="id", family="binomial"),
        "regressions": mixrank.fit_regressions("score ~ age", data, 2, variances="varying"),
        "varying-covariates": moves(ITEMS, panel, 2, covariates="age", at={"age": [40]}, **waves),
        "uneven-waves": moves(["a + b + c + d", "e + g + rating"], data, [3, 2], paired=False),
        "waves-in-groups": moves(ITEMS, panel, 2, groups="sex", **waves),
        "comparison-of-waves": mixrank.compare_classes(ITEMS, panel, 2, **waves),
        "comparison-of-trajectories": mixrank.compare_classes(curves, panel, 2),
    }


def main():
    warnings.simplefilter("ignore", mixrank.MixRankWarning)
    data = pd.read_csv(HERE.parent / "00bae8d" / "people.csv")
    prepared = FIRST["models"](data)
    results = FIRST["fits"](data, prepared) | SECOND["fits"](data) | new_fits(data)
    rows = data.assign(id=data.index // 4, time=data.index % 4).head(12)
    stored = {
        name: {"json": fit.to_json(), "returned": [*FIRST["returned"](fit, rows)]}
        for name, fit in results.items()
    }
    checks = {name: fit.checks for name, fit in results.items() if name.startswith("count")}
    summaries = [(s, s.as_text()) for s in (fit.summary(full=True) for fit in results.values())]
    pickled = {"results": results, "models": prepared, "checks": checks, "summaries": summaries}
    contents = {
        "stored.json.gz": json.dumps(stored).encode(),
        "objects.pickle.gz": pickle.dumps(pickled),
    }
    for name, content in contents.items():
        with open(HERE / name, "xb") as file:  # A stored file is never rewritten.
            file.write(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    main()
