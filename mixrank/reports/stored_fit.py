"""The stored form of a count of classes: its migrations, and what makes a file sound."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import get_args

from mixrank.checks.constants import MOST_CLASSES
from mixrank.checks.findings import Findings
from mixrank.core.sample import Kind
from mixrank.count.decision import Decision
from mixrank.count.held_out.bound import HeldOut
from mixrank.count.registry import checked_options, option_names
from mixrank.count.svt.confidence import Guarantee
from mixrank.count.svt.thresholds import MAX_DIAMETER
from mixrank.reports import schema, tables, wording
from mixrank.reports.record import FitRecord, SampleRecord
from mixrank.reports.sections import sections
from mixrank.reports.storage import Document, Format, require

# Some sums are taken in single precision.
_ROUNDING = 1e-5


def check_sample(record: SampleRecord) -> None:
    """For a `Format.check`: what any result says of its data must be possible."""
    require(record.nobs >= 1 and _within(record.dropped.values()), "numbers of rows")
    rows = record.nobs + sum(record.dropped.values())
    items = [column.item for column in record.columns]
    require(items and items == sorted(items) and set(items) == {*range(items[-1] + 1)}, "items")
    for column in record.columns:
        require(column.kind in get_args(Kind), "types")
        require(column.levels >= max(len(column.labels), 2), "levels")
        require(0 <= column.missing <= rows, "numbers of missing answers")
    if (design := record.design) is not None:
        units = math.inf if design.n_psu is None else design.n_psu
        require((design.psu is None) == (design.n_psu is None), "PSUs")
        require(1 <= design.n_strata <= units, "strata")
        require(_within([design.effective_nobs], 1, record.nobs), "effective N")
        replicates = design.weighting.replicates
        most = min(units, record.nobs) if replicates is None else math.inf
        require(_within([design.df], 1, most), "degrees of freedom")
        if replicates is not None:
            require(len(replicates.scales) in (0, len(replicates.columns)), "replicates")
    require(record.imputations is None or len(record.imputations.labels) > 1, "imputations")


def _check(record: FitRecord) -> None:
    check_sample(record)
    checked_options(record.method, record.options)
    require(record.options.keys() == {*option_names(record.method)}, "options")
    items = len(record.item_names())
    _check_splits(record.decision, items, record.nobs)
    _check_guarantee(record.decision.guarantee, record)
    if record.held_out is not None:
        _check_held_out(record.held_out, record.nobs)
    _check_decision(record)
    if record.checked is not None:
        require(record.checked.findings.estimate == record.decision.n_components, "checked count")
        check_findings(record.checked.findings, items, record.nobs)
    # Whatever else a report needs is found by making one.
    for report in (sections, wording.methods_sentence, tables.items, tables.tidy, tables.glance):
        report(record)


def _check_decision(record: FitRecord) -> None:
    decision = record.decision
    require(min(decision.n_components, decision.ceiling) >= 1, "counts")
    require(_within(decision.pvalues or (), -_ROUNDING, 1), "pvalues")
    is_test = record.method == "calibrated" or record.options.get("criterion") == "sht"
    require((decision.alpha is not None) == (decision.pvalues is not None) == is_test, "alpha")
    if decision.alpha is not None and decision.pvalues is not None:
        kept = [*(pvalue > decision.alpha for pvalue in decision.pvalues), True]
        counts = 1 + kept.index(True), max(1 + kept.index(True), record.lower_bound())
        require(0 < decision.alpha < 1 and decision.n_components in counts, "tests")
    require((decision.criteria is not None) == (record.method == "ks" and not is_test), "criteria")
    require((decision.threshold is None) == (record.method != "svt"), "threshold")
    require(_within([decision.threshold]), "threshold")


def _check_splits(decision: Decision, items: int, nobs: int) -> None:
    require(decision.findings, "findings")
    for left, right in (decision.guarantee.deciding_split, *(f.split for f in decision.findings)):
        require(left and right and _are_items(left + right, items), "splits")
    for found in decision.findings:
        require(found.n_components >= 1 and found.ceiling >= 1, "counts of a split")
        require(_within([found.nobs], 0, nobs), "rows of a split")
        require(_within([found.tail_norm, found.threshold]), "norms of a split")
        require(_within([found.p_value], -_ROUNDING, 1), "p-value of a split")


def _check_guarantee(guarantee: Guarantee, record: SampleRecord) -> None:
    splits, shares = len(guarantee.nobs), guarantee.squared_shares
    require(0 <= guarantee.deciding < splits, "deciding split")
    require(_within(guarantee.nobs, 1, record.nobs), "rows of a split")
    # The largest is N / (N − 1), at two rows.
    require(len(guarantee.variances) == splits and _within(guarantee.variances, 0, 2), "variances")
    require((shares is None) == (record.design is None), "shares")
    if shares is not None:
        require(len(shares) == splits and min(shares) > 0 and _within(shares, 0, 1), "shares")
    require(guarantee.scale > 0 and guarantee.log_family >= 0, "scale")
    require(_within([guarantee.diameter], 0, MAX_DIAMETER), "diameter")
    require(len(guarantee.bandwidths) == len(record.columns), "bandwidths")
    require(_within(guarantee.bandwidths), "bandwidths")
    require(len(guarantee.tails) == splits, "tail norms")
    require(len(guarantee.tail_norms) == len(guarantee.singular_values), "spectrum")
    shown = guarantee.singular_values, guarantee.tail_norms
    for norms in (*guarantee.tails, *([each / guarantee.scale for each in n] for n in shown)):
        steps = (larger - smaller for larger, smaller in pairwise(norms))
        require(_within(norms, 0, 1) and _within(steps, -_ROUNDING), "spectrum")


def _check_held_out(held_out: HeldOut, nobs: int) -> None:
    require(all(value > 0 for value in held_out.log_e_values), "e-values")
    require(_within(held_out.strengths, 0, 1), "strengths")
    require(_within([held_out.thinned_to], 1, nobs), "rows of the bound")


def check_findings(found: Findings, items: int, nobs: int) -> None:
    require(all(any({*k.items} <= {*b} for b in found.blocks) for k in found.links), "links")
    groups = found.examined, sum(found.blocks, ()), found.tie or ()
    require(all(_are_items(group, items) for group in groups), "checked items")
    require(len(found.examined) <= found.related <= items, "related items")
    require(len(found.dependence) == math.comb(len(found.examined), 2), "dependence")
    require(_within(found.dependence, -1, 1), "correlations")
    # A profile model, a second count and the bands of traits are not held to the estimate.
    require(_within([found.n_components], 1, max(found.estimate, MOST_CLASSES)), "checked count")
    most = max(found.estimate, found.n_components)
    require(_within([found.fitted_classes, found.groups], 1, most), "checked count")
    require(_within([found.factors], 0, items), "factors")
    require(_within([found.traits], 1, items), "traits")
    require(_within([found.thinned_to], 1, nobs), "checked rows")


def _are_items(group: Sequence[int], items: int) -> bool:
    return len(set(group)) == len(group) and all(0 <= item < items for item in group)


def _within(values: Iterable[float | None], low: float = 0, high: float = math.inf) -> bool:
    """Up to rounding, and for those that are given."""
    low, high = low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
    return all(low <= value <= high for value in values if value is not None)


def _from_version_1(document: Document) -> Document:
    """It has no held-out bound, and so keeps the theorem's. Nor has it labels or checks."""
    columns = [column | {"labels": []} for column in document["columns"]]
    return document | {"columns": columns, "held_out": None, "subset": None, "checked": None}


def _from_version_2(document: Document) -> Document:
    """It kept the checks' blocks, but not the links within them, and its verdict had a z."""
    if (checked := document["checked"]) is not None:
        lacking: Document = {"links": [], "profile": None, "lead": None, "groups": 1}
        checked = checked | {"findings": checked["findings"] | lacking, "unjoined": None}
    decision = document["decision"] | {"has_ratio_test": False}
    return with_later_sample_keys(document) | {"checked": checked, "decision": decision}


def _from_version_3(document: Document) -> Document:
    """Name the rule that gave the checks' number, which a flag and the verdict implied."""
    if (checked := document["checked"]) is not None:
        found = dict(checked["findings"])
        rule = "traits" if found["verdict"] == "trait" else "tests"
        if found.pop("graded"):
            rule = "profile" if found["profile"] else "gradations"
        found |= {"rule": rule, "factors": 0, "estimate": document["decision"]["n_components"]}
        checked = checked | {"findings": found}
    return with_latest_sample_keys(document) | {"checked": checked}


def with_latest_sample_keys(document: Document) -> Document:
    """Add what counts of format 3, classes of format 2 and transitions of format 1 lack."""
    return document | {"assumed": [], "unrelated_rows": False, "spreads": {}, "means": {}}


def with_later_sample_keys(document: Document) -> Document:
    """For counts of format 2 and classes of format 1."""
    weighting: Document = {"replicates": None, "calibration": None, "fpc": []}
    design = document["design"] and document["design"] | {"weighting": weighting}
    return document | {"design": design, "variable_labels": {}, "imputations": None}


FORMAT = Format(schema.COUNT, _check, [_from_version_1, _from_version_2, _from_version_3])
dump = FORMAT.dump
