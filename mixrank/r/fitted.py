"""R's requests about a result that it holds, which it sends back as JSON.

`ask` gives any public property or method of the result, and `apply_classes` those that read rows.

R's `model.matrix()` makes the columns of a regression. R first asks which variables its formula
stands for (`selection.py`). It then gets them back, coded and on the rows that can be used, and
lastly sends the model matrix.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from json import loads
from typing import Any

import numpy as np
import pandas as pd

import mixrank
from mixrank.api.class_results import ClassResults, by_row, results_of
from mixrank.api.membership import membership
from mixrank.api.path_members import own_paths
from mixrank.api.report import counted_again, tabled_again, tested_for_invariance
from mixrank.api.results import record_of
from mixrank.api.second_steps import (
    coded_covariates,
    curve,
    with_covariates,
    with_outcome,
    with_outcomes,
    with_patterns,
)
from mixrank.core.options import LEVEL, check_flag, check_probability
from mixrank.core.rows import Chunk, Gathered
from mixrank.core.sample import DISCRETE
from mixrank.errors import MixRankError, quietly
from mixrank.files.r_wire import Record, unbox
from mixrank.formula.covariates import Covariate, Covariates
from mixrank.formula.terms import plain_term
from mixrank.inference.covariates import Grid
from mixrank.inference.estimates import Estimate, select
from mixrank.inference.first_step import FirstStep, loglik_and_overlap
from mixrank.r import replies
from mixrank.r.requests import unpack_rows
from mixrank.r.selection import RColumns, further_terms, operands_of
from mixrank.reports.figures.classes import shares
from mixrank.reports.figures.count import elbow, figure
from mixrank.reports.figures.paths import curves
from mixrank.reports.paper.files import checked_path
from mixrank.results import comparison as nested_fits
from mixrank.results import frames, storage
from mixrank.results.parameters import at_level
from mixrank.results.records import ClassRecord
from mixrank.sample import model_matrix as grids
from mixrank.sample.second_step import read_second_step


def opened(json: Any) -> Any:
    """Open the JSON of any result. That of the first release names no kind."""
    text = unbox(json)
    return getattr(mixrank, loads(text).get("kind", "MixRankResults")).from_json(text)


def _tables_at(record: ClassRecord, level: float, names: Any) -> Record:
    results = results_of(moved := at_level(record, level))
    return {
        name: frames.variances(moved) if name == "variances" else getattr(results, name)
        for name in np.atleast_1d(names)
    }


def _figures_at(record: ClassRecord, level: float = LEVEL, **chosen: Any) -> Record:
    return replies.class_figures(at_level(record, level), level=level, **chosen)


# What R asks of a result's record, and Python's users get in other ways.
_QUESTIONS: dict[str, Callable[..., Any]] = {
    "summary": replies.summary_at,
    "details": partial(replies.summary_at, full=True),
    "figure": figure,
    "elbow": elbow,
    "tables_at": _tables_at,
    "figures_at": _figures_at,
}


def ask(json: Any, name: Any, arguments: Any) -> Any:
    """Give a result's public property, or call its public method."""
    results, name, arguments = opened(json), unbox(name), dict(unbox(arguments))
    if name in _QUESTIONS:
        return _QUESTIONS[name](record_of(results), **arguments)
    value = getattr(results, name)
    return value(**arguments) if callable(value) else value


def intervals(level: Any, table: Record) -> pd.DataFrame:
    """Move the intervals in a `table` of the numeric fields of `Estimate` to another level."""
    level = check_probability("level", unbox(level), LEVEL)
    rows = pd.DataFrame(table, dtype=float).astype(object).replace({np.nan: None})
    moved = [Estimate(**row).at(level) for row in rows.to_dict("records")]
    bounds = [(row.conf_low, row.conf_high) for row in moved]
    return pd.DataFrame(bounds, columns=["conf_low", "conf_high"], dtype=float)


def anova(jsons: Any) -> Record:
    """Test the terms of one fit, or each of several fits against the one before it."""
    first, *others = records = [record_of(opened(json)) for json in jsons]
    if not others:
        return {"table": nested_fits.term_tests(first)}
    table, reasons = nested_fits.likelihood_ratios(records)
    return {"table": table, "reasons": [*reasons]}


def report(path: Any, results: Any, options: Any) -> None:
    """Write a report. With no results, only check its path."""
    target = checked_path(unbox(path))
    if given := [*map(opened, dict(results).values())]:
        mixrank.report(target, *given, **dict(unbox(options)))


def apply_classes(
    json: Any,
    verb: Any,
    sample: Record,
    na_values: Any,
    formula: Any,
    adjust: Any = None,
    options: Any = (),
    own: Any = None,
) -> Any:
    """Apply fitted classes to rows, by one of their methods or by a step that R has prepared."""
    record, given = _with_coding(record_of(opened(json)), adjust or formula), dict(unbox(options))
    items = replies.formulas_of(record.paths).answers if record.paths else record.sources
    data = unpack_rows(sample, unbox(na_values), items)[0]

    def regressed() -> ClassRecord:
        return with_covariates(record, covariates_of(formula), data, given=_grids(formula), **given)

    def compared() -> ClassRecord:
        return with_outcomes(record, covariates_of(formula), data, covariates_of(adjust))

    def modelled(record: ClassRecord) -> ClassRecord:
        response, *others = covariates_of(formula).products
        if others:
            raise MixRankError("The formula needs one outcome and its terms, as in y ~ x + z.")
        wanted, first = (covariates_of(terms) or Covariates(()) for terms in (adjust, own))
        return with_outcome(record, response, data, wanted, first, **given)

    def predicted() -> Record:
        step = curve(record, covariates_of(formula), data, given=_grids(formula), **given)[0]
        table, nobs = frames.predicted_shares(step), getattr(step.regression, "nobs", None)
        rows = step.rows("prediction")
        return replies.second_step(step, table, rows, nobs) | {"figure": shares(step, rows[0].item)}

    verbs: dict[str, Callable[[], Any]] = {
        "membership": lambda: by_row(record, data, **given),
        "persons": lambda: membership(record, data, **given),
        "curves": lambda: curves(at_level(record, **given), own=own_paths(record, data)),
        "table": lambda: mixrank.compare_classes(ClassResults(record), data, **given),
        "waves": lambda: _by_wave(record, data),
        "fitted_rows": lambda: _fitted_rows(record, data),
        "code": lambda: _coded_variables(record, data, formula),
        "regress": lambda: replies.regression(regressed()),
        "outcome": lambda: _outcomes(compared(), **given),
        "effects": lambda: _effects(
            modelled(record.with_rows((), (), "effect", outcome_families={}))
        ),
        "shares": predicted,
        "with_covariates": regressed,
        # These give what a report needs, as JSON.
        "regressed": lambda: storage.dump(regressed()),
        "compared": lambda: storage.dump(compared()),
        "modelled": lambda: storage.dump(modelled(record)),
        "tested": lambda: storage.dump(with_patterns(tested_for_invariance(record, data), data)),
        "counted": lambda: storage.dump(counted_again(record, data)),
        "tabled": lambda: storage.dump(tabled_again(record, data)),
    }
    name = unbox(verb)
    return verbs[name]() if name in verbs else getattr(results_of(record), name)(data, **given)


def _outcomes(record: ClassRecord, pairwise: Any = False) -> Record:
    tests = select(record.tests, "outcome")
    table = frames.outcomes(record, check_flag("pairwise", pairwise), len(tests) > 1)
    rows = record.rows("difference") if pairwise else record.rows("outcome", "slope")
    return replies.second_step(record, table, rows, min(test.nobs or 0 for test in tests))


def _effects(record: ClassRecord) -> Record:
    rows, nobs = record.rows("effect"), select(record.tests, "effect")[0].nobs
    reply = replies.second_step(record, frames.outcome_effects(record), rows, nobs)
    return reply | {"family": [*record.outcome_families.values()]}


def _by_wave(record: ClassRecord, data: pd.DataFrame) -> pd.DataFrame:
    """Classify each person at each wave. The persons of wide data are R's rows, from 1."""
    results = results_of(record)
    table = results.predict(data).to_frame().join(results.predict_proba(data).add_prefix("prob_"))
    if "id" not in record.keys:
        rows = table.index.set_levels(table.index.levels[0] + 1, level=0)
        table.index = rows.rename("row", level=0)
    return table


def _is_matrix(sent: Any) -> bool:
    return isinstance(sent, dict) and "terms" in sent


def covariates_of(sent: Any) -> Any:
    """Return what a request's `formula` stands for: a model matrix, Python's syntax or nothing."""
    if not _is_matrix(sent):
        return sent and further_terms(**sent)
    pairs = zip(sent["terms"], sent["columns"], strict=True)
    products = tuple((Covariate(name, plain_term(column)),) for name, column in pairs)
    terms = dict(zip([*sent["terms"], *sent["columns"]], [*sent["wholes"]] * 2, strict=True))
    groups = tuple(sent["groups"]) if "groups" in sent else None
    return Covariates(products, unbox(sent["intercept"]), [*sent["products"]], groups, terms)


def _with_coding(record: ClassRecord, sent: Any) -> ClassRecord:
    """Add the labels and the notes that came of coding the covariates, if R did that."""
    if not _is_matrix(sent):
        return record
    labels = record.variable_labels | dict(unbox(sent["labels"]))
    return replace(record, variable_labels=labels).with_notes(*sent["notes"])


def _grids(sent: Any) -> list[Grid]:
    """Return the rows of R's model matrix at which to predict the shares."""

    def grid(name: Any, levels: Any, is_numeric: Any, rows: Any) -> Grid:
        return Grid(unbox(name), [*levels], unbox(is_numeric), rows.reshape(len(levels), -1))

    return [grid(**fields) for fields in sent["grids"]] if _is_matrix(sent) else []


def _coded_variables(record: ClassRecord, data: pd.DataFrame, sent: Record) -> Record:
    """Code the variables that R's terms use, and say which rows they are on."""
    selection = sent["selection"]
    variables = operands_of(**selection)[1]
    used = tuple((variables[number - 1],) for number in sent["used"].tolist())
    covariates = Covariates(used, originals=tuple(sent["originals"].tolist()))
    RColumns.of(selection).check_apart_from(covariates, selection["items"].tolist())
    coded = coded_covariates(record, covariates, data, [*sent["over"]], unbox(sent["at"]))
    return {
        "rows": coded.frame.index.to_numpy() + 1,
        "frame": coded.frame,
        "masses": coded.masses.astype(float),
        "examples": [replace(grid, rows=grid.rows[:, -1] + 1) for grid in coded.examples],
        "labels": coded.variable_labels,
        "notes": coded.warnings,
    }


def _fitted_rows(record: ClassRecord, data: pd.DataFrame) -> Record:
    """Find the rows that were fitted: their places and answers from 1, and their masses."""
    if record.imputations is not None:
        raise MixRankError(
            "These classes are pooled over imputations, so they have no one set of rows. Use "
            "predict() with one completed data set."
        )
    name = max(map(str, data.columns), key=len) + " row"
    data = data.assign(**{name: np.arange(len(data))})
    wanted = Covariates(((Covariate(name, plain_term(name)),),))
    with quietly():
        step = read_second_step(
            wanted, [], data, record.codebook, record.roles, record.weighting, record.missing, "row"
        )
    # The name in the fit's call may since have been given to other data.
    fit, grouping = record.fit, record.grouping
    first = FirstStep(fit.model, np.array(fit.parameters), step.sample.rows)
    fitted = fit.path[-1].loglik if grouping is None else grouping.checksum
    is_same = math.isclose(first.total(loglik_and_overlap)[0], fitted, rel_tol=1e-8)
    if step.sample.nobs != record.nobs or not is_same:
        raise MixRankError(
            f"These are not the {record.nobs:,} rows that the classes were fitted to. Give the "
            "fitted data as `data`, or use predict() for other rows."
        )
    usable = step.sample.rows.map(partial(grids.complete_rows, step.first_place))
    rows = Chunk.joined(usable.total(Gathered.of).parts)
    rows = rows.take(np.argsort(rows.columns[-1]))
    columns = zip(record.codebook.entries, rows.columns, strict=False)
    return {
        "rows": rows.columns[-1].astype(int) + 1,
        "masses": rows.masses().astype(float),
        "answers": {e.name: codes.astype(int) + 1 for e, codes in columns if e.kind in DISCRETE},
    }
