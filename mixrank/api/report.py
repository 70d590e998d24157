"""`report`: a whole analysis as a paper, with whatever it lacks computed from the data."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from mixrank.api.class_arguments import ModelArguments
from mixrank.api.class_results import ClassResults, TransitionResults
from mixrank.api.compare_classes import TableOptions, compare_classes, tabled
from mixrank.api.comparison_results import ClassComparison
from mixrank.api.count_results import MixRankResults
from mixrank.api.estimate import counted, prepared_from
from mixrank.api.hierarchies import specification_in, why_no_invariance, with_invariance
from mixrank.api.results import record_of
from mixrank.api.second_steps import with_covariates, with_outcomes, with_patterns
from mixrank.core.options import check_flag
from mixrank.core.sample import DISCRETE
from mixrank.errors import MixRankError, explains_failures, keyword, quietly
from mixrank.inference.sandwich import MAX_PARAMETERS
from mixrank.reports.classes.paths import terms
from mixrank.reports.paper import files
from mixrank.reports.paper.outline import Analysis
from mixrank.results.comparison import ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.results.records import ClassRecord, SampleRecord
from mixrank.sample.build import Prepared
from mixrank.sample.keywords import DataKeywords


def report(
    path: str | os.PathLike[str],
    *results: MixRankResults | ClassComparison | ClassResults | TransitionResults,
    data: Any = None,
    covariates: str | Sequence[Any] | None = None,
    reference: Any = None,
    one_step: bool = False,
    direct: Any = None,
    outcomes: Any = None,
    adjust: str | Sequence[Any] | None = None,
    items: Sequence[Any] | None = None,
    title: str | None = None,
    complete: bool = True,
) -> Path:
    """Write a paper's methods, results, tables, figures and references, in APA style.

    Parameters
    ----------
    path : path
        ``.docx`` gives a Word file, which needs the extra ``word``, and ``.html`` one web page.
        The tables alone, with every number as a number, go to the sheets of ``.xlsx``, one below
        the other to ``.csv``, or each to a CSV file of its own in an existing folder.
    *results
        What `estimate`, `compare_classes` and `fit_classes` gave: at most one of each. Or what
        `fit_transitions` gave, and perhaps its table. A fit of trajectories or regressions stands
        for that of `fit_classes`, and has no count.
    data : DataFrame, optional
        The fitted data, which covariates and outcomes need.
    covariates, reference, one_step, direct
        As for `ClassResults.regress`. The shares are predicted over the first six covariates.
    outcomes, adjust
        As for `ClassResults.outcome`. An outcome may also be the formula of a
        `ClassResults.regress_outcome`, whose shared terms are then those of `adjust`.
    items : list of str, optional
        As for `ClassResults.plot`.
    title : str, optional
        Of the report.
    complete : bool
        With `data`, also compute the count and the table of models, where they
        are not among the results; the tests of invariance over groups or waves; and the
        commonest patterns of answers, for the appendix.

    Returns
    -------
    pathlib.Path
        The path.

    Raises
    ------
    MixRankError
        If the path is a file other than an earlier report, or the results are of two samples.
    """
    target, analysis = files.checked_path(path), _analysis_of(results)
    classes, models, count = analysis.classes, analysis.models, analysis.count
    if title is not None and not isinstance(title, str):
        raise MixRankError(f"title={title!r:.40} is not text. Give text, or leave it out.")
    if (covariates is None and (reference is not None or one_step or direct is not None)) or (
        outcomes is None and adjust is not None
    ):
        raise MixRankError(
            f"reference, {keyword('one_step')} and direct go with covariates, and adjust goes with "
            "outcomes. Add those, or leave these out."
        )
    if covariates is not None or outcomes is not None:
        if classes is None or data is None:
            raise MixRankError(
                "Covariates and outcomes need fitted classes and their rows. Pass a fit, such as "
                "table.fits[3], and data=."
            )
        if covariates is not None:
            classes = with_covariates(
                classes, covariates, data, reference, one_step, over=None, direct=direct
            )
        if outcomes is not None:
            classes = with_outcomes(classes, outcomes, data, adjust)
    fit = classes or (models and models.sample)
    if items is not None and fit and fit.paths:
        raise MixRankError("Trajectories and regressions have no items to choose. Leave them out.")
    if check_flag("complete", complete) and data is not None and fit:
        if fit.paths is not None:
            models = models or tabled_again(fit, data)
        elif not fit.has_waves:
            count, models = count or counted_again(fit, data), models or tabled_again(fit, data)
        classes = classes and with_patterns(tested_for_invariance(classes, data), data)
    _check_alike([r for r in (count, models.sample if models else None, classes) if r])
    files.write(target, Analysis(count, models, classes, items, title), "report")
    return target


def _analysis_of(results: Sequence[Any]) -> Analysis:
    kinds = MixRankResults, ClassComparison, ClassResults, TransitionResults
    records: dict[type, Any] = {type(r): record_of(r) for r in results if type(r) in kinds}
    if not 0 < len(records) == len(results) or (
        TransitionResults in records and records.keys() & {MixRankResults, ClassResults}
    ):
        given = ", ".join(type(result).__name__ for result in results) or "nothing"
        raise MixRankError(
            f"A report takes at most one result each of estimate, compare_classes and fit_classes, "
            f"or one of fit_transitions with its table, and was given {given}. Put the results "
            "after the path, and name the others, as in data=data."
        )
    classes = records.get(ClassResults) or records.get(TransitionResults)
    return Analysis(records.get(MixRankResults), records.get(ClassComparison), classes)


def _check_alike(records: Sequence[SampleRecord]) -> None:
    """Refuse results that one Method section cannot describe."""
    facts = [
        ({c.name for c in r.columns}, _terms(r), r.roles, r.missing, r.eligible) for r in records
    ]
    subjects = "items", "terms", "design", keyword("missing"), "rows"
    for what, first, *others in zip(subjects, *facts, strict=True):
        if any(other != first for other in others):
            raise MixRankError(
                f"These results differ in their {what}, so one report cannot describe them. Make "
                "them with the same formula and data arguments, or write two reports."
            )
    for pair in combinations(records, 2):
        if name := _answered_differently(*pair):
            raise MixRankError(
                f"These results are of different samples, since their answers to {name!r} differ, "
                "so one report cannot describe them. Make them from the same data, and pass those "
                "as data=, or write two reports."
            )


def _terms(record: SampleRecord) -> Any:
    """Return what a table of trajectories or regressions must share with the reported fit.

    A table of waves must have its waves.
    """
    if isinstance(record, ClassRecord) and record.waves is not None:
        return record.waves.labels, {*record.sources}
    if not isinstance(record, ClassRecord) or (asked := record.paths) is None:
        return None
    spreads = asked.variances, asked.covariances, asked.by_time
    return terms(record), asked.id, asked.family, spreads, asked.rows


def _answered_differently(one: SampleRecord, two: SampleRecord) -> str | None:
    """Return an item that two results of as many rows coded alike and yet summarise differently."""
    if one.nobs != two.nobs or not (one.spreads and two.spreads):
        return None
    is_discrete = {column.name: column.kind in DISCRETE for column in two.columns}
    alike = (c.name for c in one.columns if (c.kind in DISCRETE) == is_discrete[c.name])
    differing = (n for n in alike if not math.isclose(one.spreads[n], two.spreads[n], rel_tol=1e-6))
    return next(differing, None)


def tested_for_invariance(fit: ClassRecord, data: Any) -> ClassRecord:
    """Add the tests of invariance over groups or waves, unless the free model is too large."""
    if not (copies := len(fit.axes.get(fit.free_axis, ()))) or fit.invariance_models:
        return fit
    if fit.fit.model.constraints:
        return fit.with_notes("Invariance was not tested, since the model has constraints.")
    if reason := why_no_invariance(fit):
        return fit.with_notes(f"Invariance was not tested, since {reason}.")
    free_parameters = copies * fit.fit.model.plain.count(fit.n_classes)
    if free_parameters + fit.fit.path[-1].parameters > MAX_PARAMETERS:
        return fit.with_notes("Invariance was not tested, since the free model would be too large.")
    return with_invariance(fit, data)


def counted_again(fit: ClassRecord, data: Any) -> FitRecord:
    """Count the classes in the fit's items."""
    with quietly():
        return counted(_prepared_again(fit, specification_in(fit, data), data), checks=False)


@explains_failures
def tabled_again(fit: ClassRecord, data: Any, **options: Any) -> ComparisonRecord:
    """Make the table of the fit's model, by default with at least one class more."""
    if fit.paths is not None:
        # The rule looks two classes past its choice.
        options = {"max_classes": fit.n_classes + 1 + fit.counted} | options
        with quietly():
            table = compare_classes(
                ClassResults(fit), data, starts=fit.fit.path[-1].starts, **options
            )
        _check_alike([fit, (models := record_of(table)).sample])
        return models
    wanted = specification_in(fit, data)
    settings = TableOptions(starts=wanted.get("starts", 0), **options)
    settings = replace(settings, max_classes=settings.most(fit.n_classes))
    with quietly():
        prepared = _prepared_again(fit, wanted, data)
        return tabled(prepared, [ModelArguments.among(wanted)], settings, recommends=False)


def _prepared_again(fit: ClassRecord, arguments: dict[str, Any], data: Any) -> Prepared:
    """Code the data as the fit's `arguments` say, and refuse another sample before any work."""
    prepared = prepared_from(arguments["formula"], data, DataKeywords.among(arguments))
    if (given := SampleRecord.of(prepared).eligible) != fit.eligible:
        raise MixRankError(
            f"The classes were fitted to data with {fit.eligible:,} rows, and these have "
            f"{given:,}, so their count would be of another sample. Pass the fitted data, or "
            "complete=False."
        )
    return prepared
