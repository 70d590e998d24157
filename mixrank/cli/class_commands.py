"""The subcommands that fit classes. Each returns its report."""

import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import mixrank
from mixrank.api.applied_classes import membership
from mixrank.api.class_results import ClassResults, class_record_of
from mixrank.api.comparison_results import ClassComparison, comparison_record_of
from mixrank.api.grouped_classes import with_invariance
from mixrank.api.report import counted_again, tabled_again, tested_for_invariance
from mixrank.api.second_steps import with_covariates, with_outcomes
from mixrank.api.wave_fits import row_chances, with_wave_invariance
from mixrank.cli.common import as_asked, as_table, picture_path, printed, typed
from mixrank.cli.input import read_table, survey_in
from mixrank.cli.output_files import draw, output_path
from mixrank.cli.saved_rows import TABLES, own_columns, save_rows
from mixrank.cli.terminal import in_flags
from mixrank.core.options import check_whole
from mixrank.errors import MixRankError
from mixrank.formula.syntax import split_covariates
from mixrank.reports.classes.record import ClassRecord
from mixrank.reports.paper import files
from mixrank.reports.paper.outline import Analysis

_TABLE = "max_classes", "bootstrap", "seed", "n_jobs", "vlmr"
# A flag, and the one that it means nothing without.
_NEEDS = {
    "adjust": "outcomes",
    "plot_items": "plot",
    "invariance": "groups",
    **dict.fromkeys(("reference", "one_step", "over", "direct"), "covariates"),
    **dict.fromkeys(_TABLE, "report"),
}


def classes(arguments: Namespace) -> str:
    picture, papers = picture_path(arguments), _papers(arguments)
    members = output_path(arguments.save, "--save", TABLES)
    arguments.formula, covariates = split_covariates(arguments.formula)
    if None not in (covariates, arguments.covariates):
        raise MixRankError("Covariates are given twice. Put them after '~' or in --covariates.")
    arguments.covariates = covariates or arguments.covariates
    _check_companions(arguments)
    model = _model(arguments)
    model.update(free=_free(arguments.free), n_types=arguments.n_types)
    start = None if arguments.start is None else _stored_classes(arguments.start)
    table = read_table(arguments)
    names = [column.name for column in table.columns]
    outcomes = [
        o for text in arguments.outcomes for o in ([text] if text in names else text.split(","))
    ]
    further = [*filter(None, [arguments.covariates, arguments.adjust]), *outcomes]
    sample = survey_in(table, arguments, further)
    cells = [] if members is None else own_columns(table, members, sample, further)
    del table  # It holds the whole file, and the fit needs the memory.
    results = mixrank.fit_classes(**sample, n_classes=arguments.n_classes, start=start, **model)
    if arguments.names is not None:
        results = results.rename(_names(arguments.names))
    record, data = class_record_of(results), sample["data"]
    record = _with_second_steps(record, outcomes, data, arguments)
    if arguments.invariance:
        record = with_invariance(record, data)
    if members is not None:
        if arguments.cut is not None:
            check_whole("cut", arguments.cut, 1, results.n_classes)
        save_rows(cells, membership(record, data, arguments.cut), members)
    if picture is not None:
        draw(lambda: _plot(record, arguments), picture)
    if papers:
        models = tabled_again(record, data, **typed(arguments, _TABLE))
        _write(
            papers,
            Analysis(counted_again(record, data), models, tested_for_invariance(record, data)),
        )
    if arguments.format == "json" and (found := record.regression) is not None:
        # The curve of a numeric covariate is at respondents' own values.
        curves = tuple(each for each in found.curves if not each.is_numeric)
        record = replace(record, regression=replace(found, curves=curves))
    return printed(record, arguments, sample["formula"], arguments.covariates)


def transitions(arguments: Namespace) -> str:
    picture, papers = picture_path(arguments), _papers(arguments)
    members = output_path(arguments.save, "--save", TABLES)
    waves = [arguments.formula, *arguments.later]
    if len(waves) == 1 and arguments.id is None:
        raise MixRankError(
            "Give a formula for each wave of wide data, or --id and --time for long data."
        )
    if len(waves) > 1 and arguments.id is not None:
        raise MixRankError("Long data have one formula. Leave out the others, or --id and --time.")
    if arguments.later:
        arguments.formula = " + ".join(f"({wave})" for wave in waves)
    table = read_table(arguments)
    further = [*filter(None, [arguments.covariates])]
    sample = survey_in(table, arguments, further)
    formula, data = sample.pop("formula"), sample["data"]
    results = mixrank.fit_transitions(
        waves if arguments.later else formula,
        **sample,
        **_model(arguments),
        **typed(arguments, ("n_classes", "equal_transitions", "covariates")),
        free=_free(arguments.free),
    )
    if arguments.names is not None:
        results = results.rename(_names(arguments.names))
    record = class_record_of(results)
    if arguments.invariance:
        record = with_wave_invariance(record, data)
    if members is not None:
        cells = own_columns(table, members, sample | {"formula": formula}, further)
        save_rows(cells, row_chances(record, data), members)
    if picture is not None:
        kind = arguments.plot_kind or "flow"
        draw(lambda: results.plot(kind=kind, scale=arguments.plot_scale), picture)
    if papers:
        _write(papers, Analysis(classes=tested_for_invariance(record, data)))
    return printed(record, arguments, formula, arguments.covariates)


def compare_classes(arguments: Namespace) -> str:
    picture, papers = picture_path(arguments), _papers(arguments)
    options = _model(arguments) | typed(arguments, _TABLE)
    found = mixrank.compare_classes(**survey_in(read_table(arguments), arguments), **options)
    record = comparison_record_of(found)
    record = replace(record, notes=tuple(map(in_flags, record.notes)))
    table = ClassComparison(record)
    if picture is not None:
        draw(table.plot, picture)
    _write(papers, Analysis(models=record))
    if arguments.format == "html":
        return files.as_html(Analysis(models=record))
    if arguments.format == "csv":
        return as_table(table.tidy(), "csv")
    return as_asked(table, arguments)


def _check_companions(arguments: Namespace) -> None:
    def is_given(name: str) -> bool:
        value = getattr(arguments, name)
        return value is not None and value is not False and value != []

    if arguments.cut is not None and not is_given("save"):
        raise MixRankError("--cut merges the classes that --save writes. Add --save FILE.")
    needs = _NEEDS | ({"plot_kind": "covariates"} if arguments.plot_kind == "shares" else {})
    for name, other in needs.items():
        if is_given(name) and not is_given(other):
            flag = "--jobs" if name == "n_jobs" else f"--{name.replace('_', '-')}"
            raise MixRankError(f"This {flag} goes with --{other}. Add that, or leave it out.")


def _model(arguments: Namespace) -> dict[str, Any]:
    forms = "traits", "density", "variances", "covariances", "min_sd", "ratings", "starts"
    return {
        "links": _links(arguments.links),
        **typed(arguments, filter(arguments.__contains__, forms)),
    }


def _free(text: str | None) -> list[str] | str | None:
    return text if text in (None, "all") else _listed(str(text))


def _with_second_steps(
    record: ClassRecord, outcomes: list[str], data: Any, arguments: Namespace
) -> ClassRecord:
    if arguments.covariates is not None:
        has_curves = arguments.report or arguments.plot_kind == "shares"
        over = [arguments.over] if arguments.over else None if has_curves else []
        options = typed(arguments, ("reference", "one_step"))
        direct = (flag.partition("=") for flag in arguments.direct)
        options["direct"] = {
            item: _listed(terms) if terms else None for item, _, terms in direct
        } or None
        record = with_covariates(record, arguments.covariates, data, over=over, **options)
    return with_outcomes(record, outcomes, data, arguments.adjust) if outcomes else record


def _plot(record: ClassRecord, arguments: Namespace) -> Any:
    from mixrank.reports.plots.kinds import plot_classes, plot_shares

    if arguments.plot_kind != "shares":
        items = None if arguments.plot_items is None else _listed(arguments.plot_items)
        kind = arguments.plot_kind or "profiles"
        return plot_classes(record, kind, None, items=items, scale=arguments.plot_scale)
    if arguments.plot_scale is not None:
        raise MixRankError("The shares plot has no scale to choose. Leave out --plot-scale.")
    if record.regression is None or not record.regression.curves:
        raise MixRankError("No covariate can be varied alone. Name one that can in --over.")
    return plot_shares(record, record.regression.curves[0], None)


def _papers(arguments: Namespace) -> list[Path]:
    return [files.checked_path(name, "--report") for name in arguments.report]


def _write(papers: list[Path], analysis: Analysis) -> None:
    for path in papers:
        files.write(path, analysis.reworded(in_flags), "--report")


def _listed(text: str) -> list[str]:
    """A comma in a name comes after a backslash."""
    return [name.replace(r"\,", ",").strip() for name in re.split(r"(?<!\\),", text)]


def _names(text: str) -> list[str] | dict[str, str]:
    """From ``Low,High`` or ``2=High,1=Low``."""
    names = _listed(text)
    if not all(re.match(r"\d+=", name) for name in names):
        return names
    pairs = dict(name.split("=", 1) for name in names)
    if len(pairs) < len(names):
        raise MixRankError("A class is given two names. Name each class once.")
    return pairs


def _links(flags: list[str]) -> dict[tuple[str, ...], str | None] | None:
    """From ``a,b`` or ``a,b=table``."""
    parts = (re.split(r"=(trend|table)$", flag) for flag in flags)
    return {tuple(_listed(names)): kind[0] if kind else None for names, *kind in parts} or None


def _stored_classes(path: str) -> ClassResults:
    try:
        return ClassResults.from_json(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise MixRankError(
            f"Cannot open {path!r} for --start: {error.strerror}. Give a file that 'mixrank "
            "classes --format json' wrote."
        ) from None
