"""What a loaded record must satisfy beyond its fields' types and ranges: its parts fit together.

A damaged file is refused here, so that it cannot raise a stray error later.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from mixrank.checks.constants import MOST_CLASSES
from mixrank.checks.findings import Findings
from mixrank.core.rows import Array
from mixrank.count.bounds.concentration import MAX_DIAMETER, Guarantee
from mixrank.count.decision import Decision, first_accepted
from mixrank.count.methods import checked_options, option_names
from mixrank.engine.posterior import chances_of
from mixrank.inference import continuous, natural
from mixrank.inference.estimates import Estimate
from mixrank.inference.grouping import Grouping
from mixrank.results.comparison import ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.results.records import ClassRecord, SampleRecord

# Some sums are taken in single precision.
_ROUNDING = 1e-5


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
    fit, layout, entries = record.fit, record.fit.layout, record.codebook.entries
    names = [column.name for column in record.columns]
    used = sorted(at for item in layout.items for at in item.columns)
    require(used == list(range(len(names))) and names == [e.name for e in entries], "columns")
    for entry, margin, column in zip(entries, layout.margins, record.columns, strict=True):
        answers = len(entry.labels) if margin.edges is None else len(margin.edges) + 1
        require(margin.size == answers + entry.missing_is_answer, "bins")
        require(not margin.examples or np.shape(margin.examples)[:1] == (answers,), "bins")
        require((margin.edges is None) != (entry.kind == "continuous"), "bins")
        require(all(a < b for a, b in pairwise(margin.edges or ())), "bins")
        require(margin.scale is None or (margin.edges == () and margin.scale.unit > 0), "scales")
        require(entry.kind == column.kind and len(entry.numbers) == len(entry.labels), "codebook")
        require(entry.transform or [s.name for s in entry.sources] == [entry.name], "codebook")
    for item in layout.items:
        cells, sizes = np.array(item.cells), [layout.margins[at].size for at in item.columns]
        require(
            cells.shape[1] == len(sizes) and cells.min() >= 0 and np.all(cells < sizes), "cells"
        )
    parameters = np.array(fit.parameters)
    model, claimed = fit.model, [at for family in fit.model.families for at in family.items]
    require(sorted(claimed) == list(range(len(layout.items))), "families")
    measured = [at for family, _ in model.profiles(parameters) for at in family.items]
    require(measured == layout.measured, "families")
    require(parameters.shape == (fit.path[-1].classes, model.spans[-1].stop), "parameters")
    with np.errstate(all="raise", under="ignore"):
        sound = model.proper(parameters)
        drawn = chances_of(model, parameters, model.sample(parameters, 2, np.random.default_rng(0)))
    require(np.allclose(parameters, sound) and np.isfinite(drawn).all(), "parameters")
    for estimates in (fit.shares, fit.profiles):
        numbers = [*range(1, record.n_classes + 1)] * (len(estimates) // record.n_classes)
        require(estimates and [each.number for each in estimates] == numbers, "estimates")
    # Only an item that a group or a wave was not asked has no pooled estimate.
    known = fit.shares if record.grouping and record.grouping.free else fit.shares + fit.profiles
    require(all(each.estimate is not None for each in known), "estimates")
    require({each.name for each in fit.profiles} == set(names), "profiles")
    require(len({*record.names}) == len(record.names) in (0, record.n_classes), "names")
    named = {part for parts in record.class_notes for part in parts if isinstance(part, int)}
    require(named <= {*record.numbers}, "classes of the notes")
    _check_numbers(record, parameters)
    if record.findings is not None:
        require(record.findings.n_components == record.n_classes, "recommended number")
        _check_findings(record.findings, len(record.item_names()), record.eligible)
    if record.grouping is not None:
        _check_grouping(record, record.grouping)
    if fit.covariance is not None:
        size = np.count_nonzero(
            natural.is_free(model, record.n_classes, len(natural.values(model, parameters)))
        )
        natural.unpacked(fit.covariance, int(size))
    return record


def _check_numbers(record: ClassRecord, parameters: Array) -> None:
    """Each lies in its range, and the shares and chances are those of the parameters."""
    fit, entries = record.fit, record.codebook.entries
    shares, chances = natural.shown(fit.model, parameters, record.nobs)
    for step in fit.path:
        require(0 <= step.entropy <= 1 and 0 <= step.smallest_share <= 1, "path")
        require(step.loglik <= 1e-6 or fit.layout.measured, "path")
        require(step.parameters >= 0 and step.classes >= 1, "path")
        require(0 <= step.reached <= step.starts and (step.assignment or 0) >= 0, "path")
    require(all(each.value >= 0 and each.df > 0 for each in fit.residuals), "residuals")
    require(all(0 <= at < len(fit.layout.items) for r in fit.residuals for at in r.items), "pairs")
    require(all(e.span is None or e.span[0] <= e.span[1] for e in entries), "ranges")
    for table in (fit.classification, fit.classification if fit.overlap is None else fit.overlap):
        require(np.shape(table) == (record.n_classes,) * 2 and np.min(table) >= 0, "classification")
        # Those who missed a wave, and weighted schools, count otherwise in the shares.
        is_plain = record.grouping is None
        require(
            not is_plain or np.allclose(np.sum(table, axis=0), shares, atol=0.01), "classification"
        )
    for each in record.estimates:
        ends = [end for end in (each.conf_low, each.estimate, each.conf_high) if end is not None]
        require(ends == sorted(ends), "intervals")
        require(max(each.number, each.versus) <= record.n_classes, "estimates")

    sets = 0 if record.imputations is None else len(record.imputations.labels)
    require(
        [np.shape(each.parameters) for each in fit.imputed] == [parameters.shape] * sets,
        "imputations",
    )
    require(
        all(0 <= (e.fmi or 0) <= 1 and (e.df or 1) > 0 for e in (*fit.shares, *fit.profiles)),
        "estimates",
    )
    # The means of imputations' estimates are not quite those of the mean of their parameters.
    if sets or any(each.estimate is None for each in fit.profiles):
        return
    if fit.layout.measured:
        names = [record.layout_names()[at] for at in fit.layout.measured]
        stated = [each.estimate for name in names for each in fit.profiles if each.name == name]
        kept = np.array(stated, float).reshape(len(names), -1, record.n_classes)
        fitted = continuous.fitted(fit.model, parameters).reshape(kept.shape)
        if continuous.has_tails(fit.model, parameters):
            # Only the rows could check a t model's standard deviations.
            fitted[:, 1] = np.abs(kept[:, 1])
        require(np.allclose(kept, fitted, atol=1e-9 * np.ptp(fitted)), "profiles")

    starts = np.cumsum([0, *(margin.size for margin in fit.layout.margins)])
    groups = [(fit.shares, shares)] + [
        ([each for each in fit.profiles if each.name == entry.name], chances.T[start:stop].ravel())
        for entry, (start, stop) in zip(entries, pairwise(starts), strict=True)
        if entry.kind != "continuous"
    ]
    for estimates, expected in groups:
        # Sorted, since an answer may have the label that "missing" has.
        found = sorted((each.number, each.estimate or 0.0) for each in estimates)
        wanted = sorted((at % record.n_classes + 1, p) for at, p in enumerate(expected))
        require(np.allclose(found, wanted, rtol=0, atol=1e-6), "shares or chances")
        require(
            all(0 <= (e.conf_low or 0) <= (e.conf_high or 1) <= 1 for e in estimates), "intervals"
        )


def _check_grouping(record: ClassRecord, grouping: Grouping) -> None:
    model, size, strata = record.fit.model, record.n_classes, grouping.strata
    require(len({each.label for each in strata}) == len(strata) > 0, "strata")
    require({*grouping.free} <= {*range(len(model.layout.items))}, "free items")
    require((grouping.kind == "waves") == (grouping.chain is not None), "waves")
    require(all(0 <= p <= 1 for p in grouping.pvalues), "tests")
    for each in strata:
        own = np.array(each.parameters)
        require(own.shape == np.shape(record.fit.parameters), "strata")
        with np.errstate(all="raise", under="ignore"):
            require(np.allclose(own, model.proper(own)), "strata")
        require(
            _agree(each.shares, own[:, 0], record) and 0 <= (each.size.estimate or 0) <= 1, "strata"
        )
        require(len(each.profiles) == len(record.fit.profiles) * bool(grouping.free), "strata")
    if (chain := grouping.chain) is not None:
        moves = np.array(chain.moves)
        require(moves.shape == (len(strata) - 1, size, size) and moves.min() >= 0, "transitions")
        require(np.allclose(moves.sum(axis=2), 1), "transitions")
        require(
            _agree([each.value for each in chain.transitions], moves.ravel(), record), "transitions"
        )
        require(len(chain.sources) == len(strata) * (chain.id is None), "waves")


def _agree(estimates: Sequence[Estimate], chances: Array, record: ClassRecord) -> bool:
    """One that is on the boundary is shown as 0, perhaps in some imputations only."""
    tolerance = 1e-6 if record.imputations is None else 1e-2
    pairs = zip(estimates, chances, strict=True)
    return all(not each.estimate or abs(each.estimate - p) < tolerance for each, p in pairs)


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
