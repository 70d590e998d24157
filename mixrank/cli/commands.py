"""What each subcommand does. Each takes the flags that were typed, and returns its report."""

import json
import re
import textwrap
from collections.abc import Callable, Collection
from inspect import signature
from pathlib import Path
from typing import Any

import pandas as pd

import mixrank
from mixrank.api.class_results import by_row, results_of
from mixrank.api.fit_trajectories import RegressionArguments, TrajectoryArguments
from mixrank.api.hierarchies import with_invariance
from mixrank.api.report import counted_again, tabled_again, tested_for_invariance
from mixrank.api.results import record_of
from mixrank.api.second_steps import with_covariates, with_outcomes, with_patterns
from mixrank.cli.arguments import KNOWN, METHOD_OPTIONS, TABLE_OPTIONS, Flags, flag_of
from mixrank.cli.input import formula_of, read_table, survey_in
from mixrank.cli.outputs import check_outputs, draw, own_columns, save_rows, write_papers
from mixrank.core.options import check_whole
from mixrank.count.methods import checked_options
from mixrank.errors import MixRankError
from mixrank.files.variables import Variable
from mixrank.formula.names import common_start
from mixrank.formula.syntax import split_covariates
from mixrank.reports.paper.files import as_html
from mixrank.reports.paper.outline import Analysis
from mixrank.reports.words import label
from mixrank.results.records import ClassRecord

# Each flag means nothing without another.
_NEEDS = {
    **dict.fromkeys(("plot_kind", "plot_scale", "plot_items"), "plot"),
    **dict.fromkeys(("reference", "one_step", "over", "direct"), "covariates"),
    "adjust": "outcomes",
    **dict.fromkeys(("cut", "bch_weights"), "save"),
}


def run(command: str, flags: Flags) -> str:
    """Check the flags and the outputs first, since reading and fitting may take long."""
    needs = _NEEDS
    if command == "classes":
        flags["formula"], covariates = split_covariates(flags.get("formula"))
        if covariates is not None and "covariates" in flags:
            raise MixRankError("Covariates are given twice. Put them after '~' or in --covariates.")
        flags |= {} if covariates is None else {"covariates": covariates}
        needs = needs | {"invariance": "groups"}
    if command in ("classes", "trajectories", "regressions"):
        needs = needs | dict.fromkeys(TABLE_OPTIONS, "report")
    shares = [("plot_kind", "covariates")] if flags.get("plot_kind") == "shares" else []
    for name, other in [*needs.items(), *shares]:
        if name in flags and other not in flags:
            raise MixRankError(
                f"This {flag_of(name)} goes with --{other}. Add --{other} {KNOWN[other].takes}, "
                "or leave it out."
            )
    checked_options(flags.get("method", "calibrated"), _among(flags, METHOD_OPTIONS))
    flags |= {n: dict(flags[n]) for n in ("links", "direct", "varying", "at") if n in flags}
    if flags.get("later"):
        if "id" in flags:
            raise MixRankError(
                "Long data have one formula. Leave out the others, or --id and --time."
            )
        waves, paired = [flags["formula"], *flags["later"]], flags.get("paired", True)
        flags |= {"waves": waves, "formula": " + ".join(f"({wave})" for wave in waves)}
        flags["paired"] = paired != [["none"]] and paired
    return _COMMANDS[command](flags | check_outputs(flags))


def _among(flags: Flags, names: Collection[str]) -> Flags:
    return {name: value for name, value in flags.items() if name in names}


def _call(function: Callable[..., Any], flags: Flags) -> Any:
    """Call a Python function with the flags that are its keywords."""
    return function(**_among(flags, [*signature(function).parameters, *METHOD_OPTIONS]))


def example(flags: Flags) -> str:
    data = mixrank.datasets.load(flags["name"])
    items = " + ".join(data.columns.drop("count"))
    report = _count(
        flags | {"formula": items, "data": data, "freq": "count", "file": flags["name"]}
    )
    credit = textwrap.fill(f"Data: {mixrank.datasets.describe(flags['name'])}", 80)
    return f"{report.rstrip()}\n\n{credit}" if flags["format"] == "text" else report


def fit(flags: Flags) -> str:
    return _count(survey_in(read_table(flags), flags))


def _count(flags: Flags) -> str:
    results = _call(mixrank.estimate, flags)
    draw(lambda: results.plot(flags.get("plot_kind", "evidence")), flags)
    return _printed(results, flags)


def classes(flags: Flags) -> str:
    if "start" in flags:
        content = _content(
            flags["start"], "--start", "a file that 'mixrank classes --format json' wrote"
        )
        flags["start"] = mixrank.ClassResults.from_json(content)
    return _with_second_steps(mixrank.fit_classes, flags)


def trajectories(flags: Flags) -> str:
    paths = TrajectoryArguments.among(flags).paths(flags["formula"])
    return _with_second_steps(mixrank.fit_trajectories, flags | {"paths": paths})


def regressions(flags: Flags) -> str:
    paths = RegressionArguments.among(flags).paths(flags["formula"])
    return _with_second_steps(mixrank.fit_regressions, flags | {"paths": paths})


def _with_second_steps(function: Callable[..., Any], flags: Flags) -> str:
    """Fit classes by this function, and relate them to any covariates and outcomes."""
    table = read_table(flags)
    names = [column.name for column in table.columns]
    given = ([t] if t in names or "~" in t else t.split(",") for t in flags.get("outcomes", ()))
    flags = survey_in(table, flags | {"outcomes": [name for part in given for name in part]})
    cells, data = own_columns(table, flags), flags["data"]
    del table  # It holds the whole file, and the fit needs the memory.
    record = _named(_call(function, {"waves": flags["formula"]} | flags), flags)
    if "covariates" in flags and not record.has_waves:
        has_curves = flags["report"] or flags.get("plot_kind") == "shares"
        over = [flags["over"]] if flags.get("over") else None if has_curves else []
        options = _among(flags, ("reference", "one_step", "direct"))
        record = with_covariates(record, flags["covariates"], data, over=over, **options)
    if flags["outcomes"]:
        record = with_outcomes(record, flags["outcomes"], data, flags.get("adjust"))
    return _described(record, cells, flags)


def transitions(flags: Flags) -> str:
    if not flags["later"] and "id" not in flags:
        raise MixRankError(
            "Give a formula for each wave of wide data, or --id and --time for long data."
        )
    return _with_second_steps(mixrank.fit_transitions, flags)


def _described(record: ClassRecord, cells: list[Variable], flags: Flags) -> str:
    """Write the files that were asked for about fitted classes, and return their report."""
    data, cut = flags["data"], flags.get("cut")
    if "invariance" in flags:
        record = with_invariance(record, data)
    if flags["report"] or "full" in flags:
        record = with_patterns(record, data)
    if "save" in flags:
        check_whole("cut", flags.get("cut", 1), 1, record.n_classes)
        save_rows(cells, by_row(record, data, cut, "bch_weights" in flags), flags["save"])
    draw(lambda: _plot(record, flags), flags)
    if flags["report"]:
        count = models = None
        if not record.has_waves:
            models = tabled_again(record, data, **_among(flags, TABLE_OPTIONS))
            count = None if record.paths else counted_again(record, data)
        write_papers(Analysis(count, models, tested_for_invariance(record, data)), flags)
    return _printed(results_of(record), flags)


def _named(results: Any, flags: Flags) -> ClassRecord:
    """Return the record of a fit under the names in ``Low,High`` or ``2=High,1=Low``."""
    if (names := flags.get("names")) and all(re.match(r"\d+=", name) for name in names):
        names = dict(name.split("=", 1) for name in names)
        if len(names) < len(flags["names"]):
            raise MixRankError("A class is given two names. Name each class once.")
    return record_of(results.rename(names) if names else results)


def _plot(record: ClassRecord, flags: Flags) -> Any:
    from mixrank.reports.figures.draw import plot_shares

    if flags.get("plot_kind") != "shares":
        chosen = _among(flags, ("plot_kind", "plot_items", "plot_scale"))
        if record.paths and record.paths.time and chosen.get("plot_kind", "profiles") == "profiles":
            chosen["data"] = flags["data"]
        return results_of(record).plot(**{n.removeprefix("plot_"): chosen[n] for n in chosen})
    if "plot_scale" in flags:
        raise MixRankError("The shares plot has no scale to choose. Leave out --plot-scale.")
    if not (predictions := record.rows("prediction")):
        raise MixRankError("No covariate can be varied alone. Name one that can in --over.")
    return plot_shares(record, predictions[0].item, None)


def compare_classes(flags: Flags) -> str:
    flags = survey_in(read_table(flags), flags)
    table = _call(
        mixrank.compare_classes, flags | {"formula": flags.get("waves", flags["formula"])}
    )
    draw(table.plot, flags)
    write_papers(analysis := Analysis(models=record_of(table)), flags)
    if flags["format"] == "html":
        return as_html(analysis)
    return _as_table(table.tidy(), "csv") if flags["format"] == "csv" else _printed(table, flags)


def compare(flags: Flags) -> str:
    table = _call(mixrank.compare, survey_in(read_table(flags), flags))
    if flags["format"] != "text":
        return _as_table(table, flags["format"])
    if (by := flags.get("by")) is None:
        return _with_notes_below(table)
    return "\n\n".join(
        f"{label(by)} = {label(str(value))}\n{_with_notes_below(rows.drop(columns=by))}"
        for value, rows in table.groupby(by, sort=False)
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
    return "\n\n".join([_as_table(table.drop(columns="notes"), "text"), *notes])


def simulate(flags: Flags) -> str:
    flags["designs"] = [*map(_design, flags["designs"])]
    return _as_table(_call(mixrank.simulate.study, flags), flags["format"])


def _design(text: str) -> Any:
    if text.isdecimal():
        return mixrank.simulate.paper_design(int(text))
    remedy = "See 'mixrank simulate --help' for an example."
    content = _content(text, "a design", "1 to 5, or a JSON file")
    try:
        given = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise MixRankError(f"The design {text!r} is not valid JSON ({error}). {remedy}") from None
    if not isinstance(given, dict) or given.keys() != {"weights", "probabilities"}:
        raise MixRankError(
            f'The design {text!r} must have just "weights" and "probabilities". {remedy}'
        )
    return mixrank.simulate.latent_class(**given, name=Path(text).stem)


def _content(name: str, purpose: str, wanted: str) -> bytes:
    try:
        return Path(name).expanduser().read_bytes()
    except OSError as error:
        raise MixRankError(
            f"Cannot open {name!r} for {purpose}: {error.strerror}. Give {wanted}."
        ) from None


def _printed(results: Any, flags: Flags) -> str:
    if flags["format"] == "json":
        return str(results.to_json())
    if flags["format"] == "html":
        from mixrank.reports.printout import web_page

        # The file's folders are the user's own business.
        name = "standard input" if flags["file"] == "-" else Path(flags["file"]).name
        return web_page(record_of(results), name, formula_of(flags))
    return str(getattr(results.summary("full" in flags), f"as_{flags['format']}")())


def _as_table(table: pd.DataFrame, form: str) -> str:
    if form == "json":
        return table.to_json(orient="records", indent=2, double_precision=15)
    if form == "csv":
        return table.to_csv(index=False, lineterminator="\n")
    return table.to_string(index=False, float_format="{:.3g}".format, na_rep="")


_COMMANDS = {
    command.__name__.replace("_", "-"): command
    for command in (
        *(example, fit, classes, compare_classes, transitions, trajectories, regressions),
        *(compare, simulate),
    )
}
