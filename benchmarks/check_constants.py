"""What each constant of the checks is worth: the answers that are right when it is changed.

    python -m benchmarks.check_constants FOLDER [--samples 6] [--jobs N]

FOLDER is as for benchmarks.real_panel. Rewrites the tables of docs/checks.md.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.dependent_designs import DEPENDENT, TRAITS
from benchmarks.designs import harder_cells, small_class_cells, wider_cells
from benchmarks.pages import publish
from benchmarks.real_panel import read
from mixrank.core.row_table import row_table
from mixrank.errors import MixRankWarning
from mixrank.methods.calibrated.estimator import Options, count_classes
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.selection import constants, procedure
from mixrank.selection.candidates import Candidate
from mixrank.selection.link_search import LinkSearch
from mixrank.selection.profile_models import ProfileModels

RULE: dict[str, dict[str, Any]] = {
    "none": {},
    "traits must lead by half a class, not one": {"TRAIT_MARGIN": 0.5},
    "by two": {"TRAIT_MARGIN": 2},
    "classes must lead by nothing, not half a class": {"CLASS_MARGIN": 0},
    "by a whole class": {"CLASS_MARGIN": 1},
    "evidence is capped at 300 rows, not 1,000": {"ENOUGH_ROWS": 300},
    "it has no cap": {"ENOUGH_ROWS": math.inf},
    "`min_sd` is 0, not 0.05": {"MIN_SD": 0.0},
    "it is 0.1": {"MIN_SD": 0.1},
    "no valley between discrete answers is a gap": {"VALLEY": 0},
    "one of 0.75 is, not only 0.5": {"VALLEY": 0.75},
    "a dip between measurements must reach 0.5, not 0.9": {"DIP": 0.5},
    "profile classes need no dip": {"DIP": 1 + 1e-9},
}
LINKS: dict[str, dict[str, Any]] = {
    "none": {},
    "a part must gain 1.5 standard deviations, not 2.5": {"STANDARD_DEVIATIONS": 1.5},
    "pairs are tested at 0.1, not 0.01": {"PAIR_LEVEL": 0.1},
    "the likelihood ratio need not confirm a pair": {"CONFIRMING_LEVEL": 1e9},
    "no further search from outstanding pairs": {"APART": math.inf},
    "one link at a time": {"ABOUT_AS_CLEAR": (1e9, 1e9)},
    "the search never gives up early": {"LATER_GAINS": 1e9},
    "blocks get no further links": {"COMPLETING_Z": math.inf},
    "no class is tried in place of a block": {"IN_ONE_CLASS": (2, 2)},
    "a class must lead any block alike": {"CLASS_LEADS": (0, 0, 0)},
}
Case = tuple[str, pd.DataFrame, Callable[[Any], bool]]


def cases(folder: Path, samples: int) -> Iterator[Case]:
    """Each with its suite, and whether some findings are right."""

    def has(classes: int) -> Callable[[Any], bool]:
        return lambda found: found.n_components == classes and found.verdict != "trait"

    def is_trait(found: Any) -> bool:
        return found.verdict == "trait"

    for data in read(folder / "panel").values():
        yield "Real groups", data.drop(columns="group"), has(data["group"].nunique())
    for data in read(folder / "traits").values():
        yield "Real scales", data, is_trait
    independent = harder_cells() + small_class_cells() + wider_cells()[:8]
    for draw in range(samples):
        for design in DEPENDENT:
            yield "Dependent items", design.sample(design.nobs, [1, draw]), has(design.n_components)
        for traits in TRAITS:
            yield "Traits", traits.sample(traits.nobs, [1, draw]), is_trait
        for source, nobs in independent:
            yield "Independent items", source.sample(nobs, [1, draw]), has(source.n_components)


def remembered(function: Callable[..., Any], key: Callable[..., Any]) -> Callable[..., Any]:
    """So that a change repeats only the fits that it can alter."""
    known: dict[Any, Any] = {}

    def recalled(*arguments: Any) -> Any:
        if (name := key(*arguments)) not in known:
            known[name] = function(*arguments), arguments  # An id is unique while its owner lives.
        return known[name][0]

    return recalled


def outcomes(suite: str, data: pd.DataFrame, is_right: Callable[[Any], bool]) -> list[tuple]:
    warnings.simplefilter("ignore", MixRankWarning)
    sample = prepare(list(data), data, DataKeywords()).sample
    count = remembered(
        partial(count_classes, options=Options()),
        lambda s: str([*map(s.item_name, range(len(s.items)))]),
    )
    changes = [("rule", *each) for each in RULE.items()]
    if suite in ("Dependent items", "Independent items"):
        changes += [("links", *each) for each in LINKS.items()]
    of_links = [name for change in LINKS.values() for name in change]
    keys: list[tuple[Any, str, Callable[..., Any]]] = [
        (procedure, "class_path", lambda *_: 0),
        (LinkSearch, "best", lambda _: tuple(getattr(constants, name) for name in of_links)),
        (Candidate, "shifted", lambda model, traits: (id(model), traits)),
        (ProfileModels, "of", lambda *_: constants.MIN_SD),
    ]
    found, rows = [], row_table(sample)
    with ExitStack() as patches:
        for owner, name, key in keys:
            patches.enter_context(
                mock.patch.object(owner, name, remembered(getattr(owner, name), key))
            )
        for table, name, change in changes:
            with mock.patch.dict(vars(constants), change):
                findings = procedure.run_checks(sample, rows, count(sample), count)
            found.append((table, name, suite, is_right(findings)))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=6)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    each = (delayed(outcomes)(*case) for case in cases(arguments.folder, arguments.samples))
    rows = [row for own in Parallel(arguments.jobs)(each) for row in own]
    found = pd.DataFrame(rows, columns=["table", "Change", "suite", "right"])
    for name, own in found.groupby("table"):
        table = own.pivot_table("right", "Change", "suite", "sum", sort=False)
        sizes = own[own["Change"] == "none"]["suite"].value_counts()
        table.columns = [f"{suite}, of {sizes[suite]}" for suite in table]
        publish("checks.md", f"worth of the {name}", table.reset_index())


if __name__ == "__main__":
    main()
