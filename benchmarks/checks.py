"""How often the checks are right: with dependent items, with traits, and with neither.

    python -m benchmarks.checks [dependence] [traits] [clean] [--samples 200] [--jobs N]

Rewrites the tables of docs/checks.md.
"""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.dependent_designs import DEPENDENT, TRAITS
from benchmarks.designs import harder_cells, paper_cells, small_class_cells, wider_cells
from benchmarks.pages import publish
from benchmarks.surveys import CLASSES, SURVEYS, Survey
from mixrank import MixRankWarning, estimate
from mixrank.api.results import record_of

SEED = 0
LINKED = sum(bool(design.groups) for design in DEPENDENT)


def checked(source: Any, nobs: int, draw: int) -> dict[str, Any]:
    is_survey = isinstance(source, Survey)
    data = source.sample(draw) if is_survey else source.sample(nobs, [SEED, nobs, draw])
    items = [name for name in data if name not in ("psu", "strata", "weights")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixRankWarning)
        results = estimate(items, data, **source.keywords if is_survey else {})
    found = record_of(results).checked.findings
    return vars(found) | {"named": found.blocks == tuple(getattr(source, "groups", ()))}


def measure(source: Any, nobs: int, samples: int, jobs: int) -> pd.DataFrame:
    draws = (delayed(checked)(source, nobs, draw) for draw in range(samples))
    return pd.DataFrame(Parallel(jobs)(draws))


def shares(**events: pd.Series) -> dict[str, float]:
    return {name.replace("_", " "): event.mean() for name, event in events.items()}


def publish_shares(name: str, rows: Sequence[dict[str, Any]]) -> None:
    table = pd.DataFrame(rows)
    numbers = table.select_dtypes(float)
    means = numbers.mean().map("**{:.2f}**".format).to_dict()
    table = table.astype(str).assign(**numbers.map("{:.2f}".format))
    table.loc[len(table)] = dict.fromkeys(table, "") | means | {"Design": "**mean**"}
    publish("checks.md", name, table)


def dependence(samples: int, jobs: int) -> None:
    rows = []
    for design in DEPENDENT:
        found, truth = measure(design, design.nobs, samples, jobs), design.n_components
        rows.append(
            {"Design": design.name, "N": design.nobs, "Classes": truth}
            | shares(
                Recommended_right=found["n_components"] == truth,
                Pairs_right=found["named"],
                Estimate_right=found["estimate"] == truth,
            )
        )
        print(*rows[-1].values(), flush=True)
    publish_shares("dependence", rows[:LINKED])
    publish_shares("gradations", rows[LINKED:])


def traits(samples: int, jobs: int) -> None:
    rows = []
    for design in TRAITS:
        found = measure(design, design.nobs, samples, jobs)
        is_trait = found["verdict"] == "trait"
        rows.append(
            {"Design": design.name, "N": design.nobs}
            | shares(
                Called_a_trait=is_trait,
                With_the_right_number=is_trait & (found["traits"] == design.traits),
                Called_classes=found["verdict"] == "classes",
            )
        )
        print(*rows[-1].values(), flush=True)
    publish_shares("traits", rows)


def clean(samples: int, jobs: int) -> None:
    suites: dict[str, Sequence[tuple[Any, int]]] = {
        "The paper's": paper_cells(),
        "Other": wider_cells(),
        "Weak or small classes": harder_cells() + small_class_cells(),
        "Complex samples": [(survey, survey.nobs) for survey in SURVEYS],
    }
    rows = []
    for name, cells in suites.items():
        rates = {}
        for source, nobs in cells:
            found = measure(source, nobs, samples, jobs)
            right = found[found["estimate"] == getattr(source, "n_components", CLASSES)]
            items = f", {source.items} {source.kind}" if isinstance(source, Survey) else ""
            cell = f"{source.name}{items}, N = {nobs:,}"
            rates[cell] = shares(
                Changes_a_right_estimate=right["n_components"] != right["estimate"],
                Joins_items=found["blocks"].map(bool),
                Called_a_trait=found["verdict"] == "trait",
                Called_classes=found["verdict"] == "classes",
            )
            print(cell, *rates[cell].values(), flush=True)
        table = pd.DataFrame(rates).T
        row = {"Designs": f"{name} ({len(cells)})", **table.mean().map("{:.3f}".format)}
        for column in table.columns[:3]:
            worst = table[column].max()
            row[column] += f"; at most {worst:.2f}" + f" ({table[column].idxmax()})" * int(
                worst > 0.05
            )
        rows.append(row)
    publish("checks.md", "clean", pd.DataFrame(rows))


def main() -> None:
    parts = {part.__name__: part for part in (dependence, traits, clean)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*parts, []])
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.samples, arguments.jobs)


if __name__ == "__main__":
    main()
