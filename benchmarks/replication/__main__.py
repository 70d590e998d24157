"""Repeat the paper's experiments, and rewrite the tables and figures of docs/replication.md."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from benchmarks import pages
from benchmarks.replication import experiments, figures
from benchmarks.replication.tables import tables_of
from mixrank import MixRankWarning
from mixrank.core.workers import progress

_STORED = ("designs", "readings", "implied", "bandwidths", "boxes")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.replication", description=__doc__)
    parser.add_argument("--samples", type=int, default=1000, help="for each design and size")
    parser.add_argument("--jobs", type=int, help="workers; -1 is one a core")
    parser.add_argument("--stored", action="store_true", help="use the stored simulations")
    options = parser.parse_args(arguments)
    if options.samples < 1:
        parser.error("--samples must be at least 1")
    folder, images = pages.RESULTS, pages.ROOT / "docs" / "images"

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixRankWarning)
        if not options.stored:
            _simulate(folder, options.samples, options.jobs)
        results = {name: pd.read_csv(folder / f"replication-{name}.csv") for name in _STORED}
        for name, table in tables_of(results).items():
            pages.publish("replication.md", name, table)
    figures.draw_boxes(results["boxes"], images / "replication-singular-values.png")
    figures.draw_curves(
        results["bandwidths"], results["designs"], images / "replication-curves.png"
    )


def _simulate(folder: Path, samples: int, jobs: int | None) -> None:
    cell, boxes = delayed(experiments.simulate_cell), delayed(experiments.simulate_boxes)
    work = [cell(design, nobs, samples) for design in range(1, 6) for nobs in experiments.SIZES]
    work += [boxes(design, nobs, samples) for design in (2, 1) for nobs in (500, 4000)]
    done = list(progress(Parallel(jobs, return_as="generator")(work), len(work), "experiments"))
    folder.mkdir(parents=True, exist_ok=True)
    for name in _STORED:
        table = pd.DataFrame([row for tables in done for row in tables.get(name, ())])
        table.to_csv(folder / f"replication-{name}.csv", index=False, float_format="%.5g")


if __name__ == "__main__":
    main()
