"""What several subcommands do alike with their flags and their results."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mixrank.api.count_results import MixRankResults
from mixrank.api.transition_results import results_of
from mixrank.cli.output_files import PICTURES, output_path
from mixrank.cli.terminal import in_flags
from mixrank.cli.web_page import web_page
from mixrank.errors import MixRankError
from mixrank.formula.terms import Resolved
from mixrank.formula.writing import written
from mixrank.reports.classes.record import ClassRecord
from mixrank.reports.record import FitRecord


def typed(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The flags that were typed. The library keeps the defaults of the others."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def picture_path(arguments: Namespace) -> Path | None:
    for name in ("kind", "scale"):
        if arguments.plot is None and getattr(arguments, f"plot_{name}", None) is not None:
            raise MixRankError(f"--plot-{name} needs a file to draw in. Add --plot FILE.")
    return output_path(arguments.plot, "--plot", PICTURES)


def printed(
    record: FitRecord | ClassRecord,
    arguments: Namespace,
    formula: Any,
    covariates: str | None = None,
) -> str:
    record, form = replace(record, notes=tuple(map(in_flags, record.notes))), arguments.format
    results = results_of(record) if isinstance(record, ClassRecord) else MixRankResults(record)
    if form == "html":
        items = written(formula.sides) if isinstance(formula, Resolved) else formula
        source = getattr(arguments, "file", None) or arguments.name
        return web_page(results, source, " ~ ".join(filter(None, [items, covariates])))
    return as_asked(results, arguments)


def as_asked(results: Any, arguments: Namespace) -> str:
    if arguments.format == "json":
        return str(results.to_json())
    return str(getattr(results.summary(arguments.full), f"as_{arguments.format}")())


def as_table(table: pd.DataFrame, form: str) -> str:
    if form == "json":
        return table.to_json(orient="records", indent=2, double_precision=15)
    if form == "csv":
        return table.to_csv(index=False, lineterminator="\n")
    return table.to_string(index=False, float_format="{:.3g}".format, na_rep="")
