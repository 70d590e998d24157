"""What each subcommand does. Each returns its report."""

import json
import re
import textwrap
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import mixrank
from mixrank.api.count_results import record_of
from mixrank.cli.arguments import METHOD_OPTIONS
from mixrank.cli.class_commands import classes, compare_classes, transitions
from mixrank.cli.common import as_table, picture_path, printed, typed
from mixrank.cli.input import read_table, survey_in
from mixrank.cli.output_files import draw
from mixrank.cli.terminal import in_flags
from mixrank.count.registry import checked_options
from mixrank.errors import MixRankError
from mixrank.formula.names import common_start
from mixrank.reports.labels import label


def example(arguments: Namespace) -> str:
    data = mixrank.datasets.load(arguments.name)
    items = " + ".join(data.columns.drop("count"))
    report = _estimate(arguments, lambda _: {"formula": items, "data": data, "freq": "count"})
    if arguments.format != "text":
        return report
    credit = textwrap.fill(f"Data: {mixrank.datasets.describe(arguments.name)}", 80)
    return f"{report.rstrip()}\n\n{credit}"


def fit(arguments: Namespace) -> str:
    return _estimate(arguments, lambda _: survey_in(read_table(arguments), arguments))


def compare(arguments: Namespace) -> str:
    table = mixrank.compare(**survey_in(read_table(arguments), arguments))
    table["notes"] = table["notes"].map(in_flags, na_action="ignore")
    if arguments.format != "text":
        return as_table(table, arguments.format)
    if arguments.by is None:
        return _with_notes_below(table)
    groups = table.groupby(arguments.by, sort=False)
    return "\n\n".join(
        f"{label(arguments.by)} = {label(str(value))}\n"
        + _with_notes_below(rows.drop(columns=arguments.by))
        for value, rows in groups
    )


def _with_notes_below(table: pd.DataFrame) -> str:
    # Notes are sentences, too long for a column. Those on the data begin every row's.
    texts = table["notes"].fillna("") + " "
    shared = re.sub(r"(?s)(.*\. )?.*", r"\1", common_start(texts.tolist()), count=1)
    methods_by_note = {shared.strip(): ["all methods"]}
    for row, text in zip(table.itertuples(), texts, strict=True):
        if own := text.removeprefix(shared).strip():
            methods_by_note.setdefault(own, []).append(f"{row.method} {row.criterion}".strip())
    notes = [
        textwrap.fill(f"{', '.join(methods)}: {note}", 80, subsequent_indent="  ")
        for note, methods in methods_by_note.items()
        if note
    ]
    return "\n\n".join([as_table(table.drop(columns="notes"), "text"), *notes])


def simulate(arguments: Namespace) -> str:
    designs = [_design(text) for text in arguments.designs]
    options = typed(arguments, ("samples", "seed", "n_jobs", *METHOD_OPTIONS))
    table = mixrank.simulate.study(designs, arguments.nobs, method=arguments.method, **options)
    return as_table(table, arguments.format)


COMMANDS = {
    command.__name__.replace("_", "-"): command
    for command in (example, fit, classes, compare_classes, transitions, compare, simulate)
}


def _estimate(arguments: Namespace, sample: Callable[[Namespace], dict[str, Any]]) -> str:
    # Flags are checked first, since reading and fitting may take long.
    options = typed(arguments, METHOD_OPTIONS)
    checked_options(arguments.method, options)
    picture = picture_path(arguments)
    given = sample(arguments)
    results = mixrank.estimate(**given, method=arguments.method, checks=arguments.checks, **options)
    if picture is not None:
        draw(lambda: results.plot(arguments.plot_kind or "evidence"), picture)
    return printed(record_of(results), arguments, given["formula"])


def _design(text: str) -> Any:
    if text.isdecimal():
        return mixrank.simulate.paper_design(int(text))
    remedy = "See 'mixrank simulate --help' for an example."
    try:
        given = json.loads(Path(text).expanduser().read_bytes())
    except OSError as error:
        raise MixRankError(
            f"Cannot open the design {text!r}: {error.strerror}. Give 1 to 5, or a JSON file."
        ) from None
    except (ValueError, RecursionError) as error:
        raise MixRankError(f"The design {text!r} is not valid JSON ({error}). {remedy}") from None
    if not isinstance(given, dict) or given.keys() != {"weights", "probabilities"}:
        raise MixRankError(
            f'The design {text!r} must have just "weights" and "probabilities". {remedy}'
        )
    return mixrank.simulate.latent_class(**given, name=Path(text).stem)
