"""Wrote this folder, with the release that it is named for.

It adds to ../7ffc5b0, in the same form, the fits whose stored estimates had records of their own:
free items, imputed groups, covariates of transitions, and the command line's second steps.
"""

import contextlib
import gzip
import io
import json
import runpy
import warnings
from pathlib import Path

import pandas as pd

import mixrank
from mixrank import cli

HERE = Path(__file__).parent
PEOPLE = HERE.parent / "00bae8d" / "people.csv"
EARLIER = runpy.run_path(str(HERE.parent / "7ffc5b0" / "generate.py"))
ITEMS = "a + b + c + d"


def from_the_command_line(*flags):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        cli.main(["classes", str(PEOPLE), ITEMS, "--format", "json", *flags])
    return mixrank.ClassResults.from_json(printed.getvalue())


def fits(data):
    classes = mixrank.fit_classes
    copies = [data.assign(a=data["a"].mask(data.index % 9 == at, data["h"] % 2)) for at in range(2)]
    panel = data.assign(id=data.index // 3, time=data.index % 3)
    panel["sex"] = panel.groupby("id")["sex"].transform("first")
    waves = {"id": "id", "time": "time"}
    steps = "--classes 2 --covariates age+sex --over sex --direct a --outcomes h+colour --adjust w"
    return {
        "second-steps": from_the_command_line(*steps.split()),
        "invariance": from_the_command_line("--classes", "2", "--groups", "sex", "--invariance"),
        "imputed-groups": classes(ITEMS, copies, 2, groups="sex", free=["a"]),
        "imputed-schools": classes(ITEMS, copies, 2, within="school", n_types=2),
        "free-measurements": classes(
            "a + b + score + age", data, 2, density="normal", groups="sex", free=["score", "age"]
        ),
        "traits-in-groups": classes(f"{ITEMS} + rating", data, 2, ratings="ordinal", groups="sex"),
        "free-waves": mixrank.fit_transitions(
            ITEMS, panel, 2, free=["a"], covariates="sex", **waves
        ),
        "equal-transitions": mixrank.fit_transitions(
            ITEMS, panel, 2, equal_transitions=True, **waves
        ),
    }


def main():
    warnings.simplefilter("ignore", mixrank.MixRankWarning)
    data = pd.read_csv(PEOPLE)
    stored = {
        name: {"json": fit.to_json(), "returned": [*EARLIER["returned"](fit, data.head(12))]}
        for name, fit in fits(data).items()
    }
    with open(HERE / "stored.json.gz", "xb") as file:  # A stored file is never rewritten.
        file.write(gzip.compress(json.dumps(stored).encode(), mtime=0))


if __name__ == "__main__":
    main()
