"""R's requests that fit classes, or that use fitted ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import mixrank
from mixrank.api.applied_classes import membership, school_types
from mixrank.api.class_results import ClassResults, class_record_of
from mixrank.api.compare_classes import NO_COVARIATES
from mixrank.api.comparison_results import ClassComparison, comparison_record_of
from mixrank.api.count_results import MixRankResults
from mixrank.api.report import counted_again, tabled_again, tested_for_invariance
from mixrank.api.second_steps import curve, with_covariates, with_outcomes
from mixrank.api.transition_results import TransitionResults, results_of
from mixrank.api.wave_fits import row_chances
from mixrank.core.options import check_flag, check_whole, generator_of
from mixrank.files import r_wire as wire
from mixrank.files.r_columns import Record, pack_frame
from mixrank.r import figures
from mixrank.r.covariates import coded_variables, covariates_of, grids_of, with_coding
from mixrank.r.fits import basis_of, describe_classes, describe_comparison, record_in, texts
from mixrank.r.fitted_rows import fitted_rows
from mixrank.r.requests import Request, unpack_rows
from mixrank.reports.classes import model_tables
from mixrank.reports.paper.files import checked_path
from mixrank.results import frames as tables
from mixrank.results.records import ClassRecord


def _model(sent: Any) -> Record:
    wanted = dict(wire.unbox(sent))
    if wanted.get("links") is not None:
        wanted["links"] = {tuple(link["items"]): link["kind"] or None for link in wanted["links"]}
    if wanted.get("start") is not None:
        wanted["start"] = ClassResults.from_json(wanted["start"])
    return wanted


def _fit_classes(request: Record, n_classes: Any, model: Any = ()) -> Record:
    sent = Request.of(request)
    classes = mixrank.fit_classes(**sent.keywords, n_classes=wire.unbox(n_classes), **_model(model))
    record = class_record_of(classes)
    if sent.covariates is not None:
        record = with_covariates(record, sent.covariates, sent.keywords["data"])
    return describe_classes(record.with_notes(*sent.notes))


def _fit_transitions(request: Record, later: Any, covariates: Any, options: Any) -> Record:
    """The request has the first wave's formula, and `later` has the others."""
    sent = Request.of(request, later)
    waves: list[Any] = [sent.keywords.pop("formula"), *sent.later]
    given = {**sent.keywords, **_model(options), "covariates": covariates_of(covariates)}
    found = mixrank.fit_transitions(
        waves if sent.later or given.get("id") is None else waves[0], **given
    )
    return describe_classes(class_record_of(found).with_notes(*sent.notes))


def _compare_classes(request: Record, options: Any) -> Record:
    sent = Request.of(request)
    if sent.covariates is not None:
        raise mixrank.MixRankError(NO_COVARIATES)
    record = comparison_record_of(mixrank.compare_classes(**sent.keywords, **_model(options)))
    every = (
        replace(s, fits=(*(f.with_notes(*sent.notes) for f in s.fits),)) for s in record.series
    )
    return describe_comparison(
        replace(record, series=(*every,), notes=(*record.notes, *sent.notes))
    )


def _rename(json: Any, names: Any, keys: Any) -> Record:
    given = [*names] if keys is None else dict(zip(keys, names, strict=True))
    return describe_classes(class_record_of(results_of(record_in(json)).rename(given)))


def _profiles(json: Any, items: Any, group: Any = None, scale: Any = None) -> Record:
    figure, points = figures.of_classes(
        record_in(json), items=wire.unbox(items), group=wire.unbox(group), scale=wire.unbox(scale)
    )
    return {"figure": figure, "points": pack_frame(points)}


def _elbow(json: Any, criteria: Any) -> Record:
    record = comparison_record_of(ClassComparison.from_json(wire.unbox(json)))
    return figures.of_models(record, wire.unbox(criteria))


def _cov_params(json: Any) -> Record:
    if (record := record_in(json)).has_waves:
        raise mixrank.MixRankError(
            "vcov() takes no transitions, as their fit keeps no covariances. Use tidy() for the "
            "standard errors, and confint() for the intervals."
        )
    table = ClassResults(record).cov_params()
    return {"names": texts(table.index), "values": table.to_numpy(float).ravel()}


def _tree(json: Any) -> Record:
    """For classes that R saved before it kept their tree."""
    record = record_in(json)
    return {"figure": figures.of_tree(record), "table": pack_frame(ClassResults(record).tree)}


def _simulate(json: Any, options: Record) -> Record:
    record, given = record_in(json), wire.unbox(options)
    if not record.has_waves:
        return pack_frame(ClassResults(record).simulate(**given))
    nobs, generator = check_whole("nobs", given.get("nobs"), 1), generator_of(given["seed"])
    return pack_frame(model_tables.simulated_waves(record, nobs, generator))


def _apply_classes(
    json: Any,
    verb: Any,
    sample: Record,
    na_values: Any,
    formula: Any,
    n_classes: Any = None,
    adjust: Any = None,
    options: Any = (),
) -> Any:
    record, given = with_coding(record_in(json), adjust or formula), dict(wire.unbox(options))
    data = unpack_rows(sample, wire.unbox(na_values), record.sources)[0]

    def regressed() -> ClassRecord:
        return with_covariates(
            record, covariates_of(formula), data, given=grids_of(formula), **given
        )

    def compared() -> ClassRecord:
        return with_outcomes(record, covariates_of(formula), data, covariates_of(adjust))

    def coefficients() -> Record:
        found = regressed()
        table: Any = tables.coefficients(found)
        own = found.regression
        assert own is not None
        direct = [] if own.joint is None else [each.value for each in own.joint.direct]
        return pack_frame(table) | {
            "attributes": {k: np.asarray(v) for k, v in table.attrs.items()},
            "basis": basis_of(found, [*own.coefficients, *direct], own.nobs),
        }

    def outcomes() -> Record:
        found, pairwise = compared(), check_flag("pairwise", given.get("pairwise", False))
        rows = [
            row
            for each in found.outcomes
            for row in ([d.value for d in each.differences] if pairwise else each.estimates)
        ]
        return pack_frame(tables.outcomes(found, pairwise, len(found.outcomes) > 1)) | {
            "basis": basis_of(found, rows, min(each.nobs for each in found.outcomes))
        }

    def shares() -> Record:
        found, own = curve(record, covariates_of(formula), data, given=grids_of(formula), **given)
        return pack_frame(tables.predicted_shares(found, own)) | {
            "figure": figures.of_shares(found, own),
            "basis": basis_of(found, own.shares, getattr(found.regression, "nobs", None)),
        }

    def waves() -> Record:
        results = TransitionResults(record)
        table = (
            results.predict(data).to_frame().join(results.predict_proba(data).add_prefix("prob_"))
        )
        if not record.keys:
            table.index = table.index.set_levels(table.index.levels[0] + 1, level=0).rename(
                "row", level=0
            )
        return pack_frame(table)

    verbs: dict[str, Callable[[], Any]] = {
        "membership": lambda: pack_frame(
            row_chances(record, data)
            if record.has_waves
            else membership(record, data, wire.unbox(n_classes))
        ),
        "types": lambda: pack_frame(school_types(record, data)),
        "waves": waves,
        "fitted_rows": lambda: fitted_rows(record, data),
        "invariance": lambda: {
            name: pack_frame(table)
            for name, table in results_of(record).invariance(data)._asdict().items()
        },
        "code": lambda: coded_variables(record, data, formula),
        "regress": coefficients,
        "outcome": outcomes,
        "shares": shares,
        "with_covariates": lambda: describe_classes(regressed()),
        # These give what a report needs, as JSON.
        "regressed": lambda: ClassResults(regressed()).to_json(),
        "compared": lambda: ClassResults(compared()).to_json(),
        "tested": lambda: results_of(tested_for_invariance(record, data)).to_json(),
        "counted": lambda: MixRankResults(counted_again(record, data)).to_json(),
        "tabled": lambda: ClassComparison(tabled_again(record, data)).to_json(),
    }
    return verbs[wire.unbox(verb)]()


def _report(path: Any, results: Any, options: Any) -> None:
    """With no results, it only checks the path."""
    kinds: dict[str, Any] = {
        "count": MixRankResults,
        "models": ClassComparison,
        "classes": ClassResults,
        "transitions": TransitionResults,
    }
    target = checked_path(wire.unbox(path))
    if opened := [kinds[kind].from_json(text) for kind, text in dict(wire.unbox(results)).items()]:
        mixrank.report(target, *opened, **dict(wire.unbox(options)))


ACTIONS: dict[str, Callable[..., Any]] = {
    action.__name__.removeprefix("_"): action
    for action in (
        *(_fit_classes, _compare_classes, _apply_classes, _rename, _cov_params, _simulate),
        *(_fit_transitions, _tree, _profiles, _elbow, _report),
    )
}
