"""What a loaded record must satisfy beyond its fields' types and ranges: its parts fit together.

A damaged file is refused here, so that it cannot raise a stray error later.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from mixrank.checks.constants import MOST_CLASSES
from mixrank.checks.findings import Findings
from mixrank.count.bounds.concentration import MAX_DIAMETER, Guarantee
from mixrank.count.decision import Decision, first_accepted
from mixrank.count.methods import checked_options, option_names
from mixrank.engine.posterior import posterior_of
from mixrank.engine.structures import Hierarchy
from mixrank.inference.estimates import AXES, POOLED, Component, pivot, runs, select
from mixrank.inference.parameters import unpacked
from mixrank.results.comparison import ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.results.parameters import named_vector, rows_of
from mixrank.results.records import ClassRecord, SampleRecord

# Some sums are taken in single precision.
_ROUNDING = 1e-5
# Each quantity of these components has a row for every class.
_BY_CLASS: tuple[Component, ...] = (
    *("share", "profile", "transition", "prediction"),
    *("one_step_share", "one_step_profile", "outcome"),
)


def require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"wrong {what}")


def _within(values: Iterable[float | None], low: float = 0, high: float = math.inf) -> bool:
    """Say whether the values that are given lie in a range, up to rounding."""
    low, high = low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
    return all(low <= value <= high for value in values if value is not None)


def _are_items(group: Sequence[int], items: int) -> bool:
    return len(set(group)) == len(group) > 0 and all(0 <= item < items for item in group)


def _check_sample(record: SampleRecord) -> None:
    items, rows = [c.item for c in record.columns], record.nobs + sum(record.dropped.values())
    require(items == sorted(items) and set(items) == {*range(items[-1] + 1)}, "items")
    require(all(column.levels >= len(column.labels) for column in record.columns), "levels")
    require(all(column.missing <= rows for column in record.columns), "numbers of missing answers")
    require(record.imputations is None or len(record.imputations.labels) > 1, "imputations")
    if (design := record.design) is not None:
        units, replicates = design.n_psu or record.nobs, design.weighting.replicates
        require((design.psu is None) == (design.n_psu is None), "PSUs")
        require(design.n_strata <= (design.n_psu or math.inf), "strata")
        require(_within([design.effective_nobs], 1, record.nobs), "effective N")
        most = math.inf if replicates else min(units, record.nobs)
        require(_within([design.df], 1, most), "degrees of freedom")
        require(not replicates or len(replicates.scales) in (0, len(replicates.columns)), "scales")


def checked_count(record: FitRecord) -> FitRecord:
    _check_sample(record)
    checked_options(record.method, record.options)
    require(record.options.keys() == {*option_names(record.method)}, "options")
    _check_guarantee(record.decision.guarantee, record)
    if (held_out := record.held_out) is not None:
        require(_within(held_out.strengths, 0, 1), "strengths")
        require(_within([held_out.thinned_to], 1, record.nobs), "rows of the bound")
    _check_decision(record.decision, record)
    if record.checked is not None:
        require(record.checked.findings.estimate == record.decision.n_components, "checked count")
        _check_findings(record.checked.findings, len(record.item_names()), record.nobs)
    return record


def _check_decision(decision: Decision, record: FitRecord) -> None:
    items, splits = len(record.item_names()), decision.findings
    for left, right in (decision.guarantee.deciding_split, *(found.split for found in splits)):
        require(left and right and _are_items(left + right, items), "splits")
    require(all(found.nobs <= record.nobs for found in splits), "rows of a split")
    pvalues = [*(decision.pvalues or ()), *(found.p_value for found in splits)]
    require(_within(pvalues, -_ROUNDING, 1), "p-values")
    is_test = record.method == "calibrated" or record.options.get("criterion") == "sht"
    require((decision.alpha is not None) == (decision.pvalues is not None) == is_test, "alpha")
    if decision.alpha is not None:
        tested = first_accepted(decision.pvalues or (), decision.alpha)
        require(decision.n_components in (tested, max(tested, record.lower_bound())), "tests")
    require((decision.criteria is not None) == (record.method == "ks" and not is_test), "criteria")
    require((decision.threshold is None) == (record.method != "svt"), "threshold")


def _check_guarantee(guarantee: Guarantee, record: SampleRecord) -> None:
    splits, shares = len(guarantee.nobs), guarantee.squared_shares
    require(guarantee.deciding < splits == len(guarantee.tails), "deciding split")
    require(_within(guarantee.nobs, 1, record.nobs), "rows of a split")
    # The largest is N / (N − 1), at two rows.
    require(len(guarantee.variances) == splits and _within(guarantee.variances, 0, 2), "variances")
    require((shares is None) == (record.design is None), "shares")
    require(shares is None or (len(shares) == splits and _within(shares, 0, 1)), "shares")
    require(_within([guarantee.diameter], 0, MAX_DIAMETER), "diameter")
    require(len(guarantee.bandwidths) == len(record.columns), "bandwidths")
    shown = np.array([guarantee.singular_values, guarantee.tail_norms]) / guarantee.scale
    for norms in (*guarantee.tails, *shown):
        require(_within(norms, 0, 1) and _within(-np.diff(norms), -_ROUNDING), "spectrum")


def _check_findings(found: Findings, items: int, nobs: int) -> None:
    groups = [*found.blocks, *(link.items for link in found.links), found.tie]
    groups += filter(None, [found.examined, sum(found.blocks, ())])
    require(all(group is None or _are_items(group, items) for group in groups), "checked items")
    require(all(any({*k.items} <= {*b} for b in found.blocks) for k in found.links), "links")
    require(len(found.examined) <= found.related <= items, "related items")
    require(len(found.dependence) == math.comb(len(found.examined), 2), "dependence")
    require(_within(found.dependence, -1, 1), "correlations")
    # A profile model, a second count and the bands of traits are not held to the estimate.
    require(_within([found.n_components], 1, max(found.estimate, MOST_CLASSES)), "checked count")
    most = max(found.estimate, found.n_components)
    require(_within([found.fitted_classes, found.groups], 1, most), "checked count")
    require(_within([found.factors], 0, items) and _within([found.traits], 1, items), "traits")
    require(_within([found.thinned_to], 1, nobs), "checked rows")


def checked_classes(record: ClassRecord) -> ClassRecord:
    _check_sample(record)
    _check_layout(record)
    _check_fit(record)
    _check_grouping(record)
    _check_table(record)
    _check_estimates(record)
    require(len({*record.names}) == len(record.names) in (0, record.n_classes), "names")
    named = {part for parts in record.class_notes for part in parts if isinstance(part, int)}
    require(named <= {*record.numbers}, "classes of the notes")
    if record.findings is not None:
        require(record.findings.n_components == record.n_classes, "recommended number")
        _check_findings(record.findings, len(record.item_names()), record.eligible)
    return record


def _check_layout(record: ClassRecord) -> None:
    """Require that the columns, the codebook and the model's layout describe the same items."""
    layout, entries = record.fit.layout, record.codebook.entries
    used = sorted(at for item in layout.items for at in item.columns)
    require(used == [*range(len(record.columns))], "columns")
    for entry, bins, column in zip(entries, layout.columns, record.columns, strict=True):
        require((entry.name, entry.kind) == (column.name, column.kind), "columns")
        require(len(entry.numbers) == len(entry.labels), "codebook")
        require(entry.transform or [s.name for s in entry.sources] == [entry.name], "codebook")
        require(entry.span is None or entry.span[0] <= entry.span[1], "ranges")
        answers = len(entry.labels) if bins.edges is None else len(bins.edges) + 1
        require(bins.scale or bins.size == answers + entry.missing_is_answer, "bins")
        require(not bins.examples or np.shape(bins.examples)[0] == answers, "bins")
        require((bins.edges is None) != (entry.kind == "continuous"), "bins")
        require(np.all(np.diff(bins.edges or ()) > 0), "bins")
        require(not bins.scale or (bins.edges, bins.size) == ((), 0), "scales")
    for item in layout.items:
        sizes = [layout.columns[at].size for at in item.columns]
        cells = np.reshape(item.cells, (len(item.cells), len(sizes)))
        require(np.all((cells >= 0) & (cells < sizes)), "cells")


def _check_fit(record: ClassRecord) -> None:
    """Require valid parameters of the model, and that all else about the fit has their shape."""
    fit, model, classes = record.fit, record.fit.model, record.n_classes
    parameters, items = np.array(fit.parameters), [*range(len(fit.layout.items))]
    require(sorted(at for family in model.families for at in family.items) == items, "families")
    require({*model.free, *(at for r in fit.residuals for at in r.items)} <= {*items}, "items")
    require(parameters.shape == (fit.path[-1].classes, model.spans[-1].stop), "parameters")
    sets = len(record.imputations.labels) if record.imputations else 0
    require([np.shape(one.parameters) for one in fit.imputed] == [parameters.shape] * sets, "sets")
    with np.errstate(all="raise", under="ignore"):
        require(np.allclose(parameters, model.normalised(parameters)), "parameters")
        drawn = model.sample(parameters, 2, np.random.default_rng(0))
        require(np.isfinite(posterior_of(model, parameters, drawn)).all(), "parameters")
    for step in fit.path:
        require(0 <= step.entropy <= 1 and 0 <= step.smallest_share <= 1, "path")
        require(step.loglik <= 1e-6 or fit.layout.measured, "path")
        require(min(step.parameters, step.classes - 1, step.assignment or 0) >= 0, "path")
        require(0 <= step.reached <= step.starts, "path")
    require(all(pair.value >= 0 for pair in fit.residuals), "residuals")
    for table in (fit.classification, fit.classification if fit.overlap is None else fit.overlap):
        require(np.shape(table) == (classes, classes) and np.min(table) >= 0, "classification")
        # Those who missed a wave, and weighted schools, count otherwise in the shares.
        is_close = np.allclose(np.sum(table, axis=0), model.shares(parameters), atol=0.01)
        require(is_close or record.grouping, "classification")
    if fit.covariance is not None:
        unpacked(fit.covariance, int(named_vector(record).is_stored.sum()))


def _check_grouping(record: ClassRecord) -> None:
    """Require that the groups, schools and waves are those of the model's structure."""
    structure, axes = record.fit.model.structure, record.axes
    require(bool(axes) == bool(record.grouping) == isinstance(structure, Hierarchy), "structure")
    for axis in AXES:
        require(len({*axes.get(axis, "1")}) == getattr(structure, f"{axis}s", 1), f"{axis}s")
    require(not record.groups or len(record.groups.keys) == len(record.groups.labels), "groups")
    if (schools := record.schools) is not None:
        require(schools.count > 0 and _within(schools.pvalues, 0, 1), "schools")
        require(all(fit.name.isdecimal() for fit in schools.path), "numbers of types")
    if (waves := record.waves) is not None:
        require(len(waves.answered) == len(waves.labels), "waves")
        widths = [len(record.codebook.sources)] * len(waves.labels) if waves.id is None else []
        require([*map(len, waves.sources)] == widths, "waves")
        require(_within(waves.within_pvalues + waves.carry_over_pvalues, 0, 1), "tests")
        require(all(fit.name.isdecimal() for fit in waves.path), "numbers of classes")
    tested = [model.test is not None for model in record.invariance_models]
    require(all(tested[1:]) and not any(tested[:1]), "tests of invariance")


def _check_table(record: ClassRecord) -> None:
    """Require that the table of estimates has the rows that the frames and reports read."""
    classes, axes, names = record.n_classes, record.axes, [c.name for c in record.columns]
    limits = {"number": classes, "versus": classes} | {a: len(axes.get(a, ())) for a in AXES}
    for key, most in limits.items():
        require(all(getattr(row, key) <= most for row in record.estimates), f"{key} of a row")
    for component in _BY_CLASS:
        for run in runs(record.rows(component)):
            require([row.number for row in run] == [*record.numbers], "classes of the estimates")
            require(len(pivot(run, "item", "level", "versus", *AXES)) == 1, "keys of the estimates")
    places = pivot(record.rows("share"), *AXES)
    require(len(places[0, 0, 0]) == classes, "shares")
    require(all(row.estimate is not None for row in record.rows("share")), "shares")
    require(len(record.detailed("share")) == classes * math.prod(map(len, axes.values())), "shares")
    steps = len(axes.get("wave", "1")) - 1
    require(len(record.rows("transition", group=0, type=0)) == steps * classes**2, "transitions")
    for rows in (record.rows("profile", **POOLED), *pivot(record.rows("profile"), *AXES).values()):
        by_item = pivot(rows, "item")
        require([*by_item] == names, "profiles")
        for entry in record.codebook.entries:
            levels = [run[0].level for run in runs(by_item[entry.name])]
            require(
                levels[: len(entry.labels) or 2] == [*(entry.labels or ("mean", "sd"))], "profiles"
            )
            require(len(levels) >= len(entry.labels) + entry.missing_is_answer, "profiles")
    require(all(row.item in names for row in record.rows("one_step_profile")), "profiles")
    require(not record.regression or record.rows("coefficient"), "coefficients")
    for name in record.numeric_covariates:
        np.array([row.level for row in record.rows("prediction", item=name)], dtype=float)
    require(all(test.nobs for test in select(record.tests, "outcome")), "tests of outcomes")
    require({t.item for t in select(record.tests, "invariance")} <= {*record.item_names()}, "tests")


def _check_estimates(record: ClassRecord) -> None:
    """Require that each estimate lies in its interval, and is what the parameters say."""
    for row in record.estimates:
        ends = [end for end in (row.conf_low, row.estimate, row.conf_high) if end is not None]
        require(ends == sorted(ends) and (row.size is None or _within(ends, 0, 1)), "intervals")
    require(all((row.estimate or 0) >= 0 for row in record.rows("profile", level="sd")), "profiles")
    # The means of imputations' estimates are not quite those of the mean of their parameters.
    if record.imputations is None:
        named = named_vector(record)
        values = named.values(np.array(record.fit.parameters)).tolist()
        for found, value in zip(rows_of(record, named.keys), values, strict=True):
            # A probability on the boundary is shown as 0.
            if found is not None and found.estimate:
                require(
                    math.isclose(found.estimate, value, rel_tol=1e-6, abs_tol=1e-6), "estimates"
                )


def checked_comparison(record: ComparisonRecord) -> ComparisonRecord:
    pvalues = list[float | None](record.rank_pvalues)
    for series in record.series:
        numbers = [*range(1, len(series.evidence) + 1)]
        require([fit.n_classes for fit in series.fits] == numbers, "fits")
        require({fit.nobs for fit in series.fits} == {record.sample.nobs}, "rows")
        require(_within([test.draws for test in series.evidence], 0, record.bootstrap), "draws")
        pvalues += [p for test in series.evidence for p in (test.vlmr_p, test.blrt_p)]
    require(_within(pvalues, -_ROUNDING, 1), "p-values")
    return record
