"""The stored form of a count of classes: its migrations, and what makes a file sound."""

from __future__ import annotations

import math

from mixrank.methods.registry import checked_options, option_names
from mixrank.report import tables, wording
from mixrank.report.record import FitRecord
from mixrank.report.sections import sections
from mixrank.report.storage import Document, Format, require


def dump(record: FitRecord) -> str:
    decision = record.decision
    headline = {
        "n_components": decision.n_components,
        "lower_bound": record.lower_bound(),
        "ceiling": decision.ceiling,
        "at_ceiling": record.at_ceiling,
        "pvalues": decision.pvalues,
        "checks": record.checks,
    }
    return FORMAT.dump(record, headline)


def _check(record: FitRecord) -> None:
    decision, guarantee = record.decision, record.decision.guarantee
    checked_options(record.method, record.options)
    require(record.options.keys() == {*option_names(record.method)}, "options")
    items = [column.item for column in record.columns]
    count = len(set(items))
    require(count > 1 and items == sorted(items) and set(items) == set(range(count)), "items")
    require(min(decision.n_components, record.nobs, *guarantee.nobs) >= 1, "counts")
    splits = [guarantee.deciding_split, *(finding.split for finding in decision.findings)]
    sides = (side for split in splits for side in split)
    require(all(side and min(side) >= 0 and max(side) < count for side in sides), "splits")
    require(decision.findings and min(f.n_components for f in decision.findings) >= 1, "findings")
    require(all(0 <= round(p, 9) <= 1 for p in decision.pvalues or ()), "pvalues")
    is_test = record.method == "calibrated" or record.options.get("criterion") == "sht"
    require((decision.alpha is not None) == (decision.pvalues is not None) == is_test, "alpha")
    if decision.alpha is not None and decision.pvalues is not None:
        kept = [*(pvalue > decision.alpha for pvalue in decision.pvalues), True]
        require(0 < decision.alpha < 1 and decision.n_components == 1 + kept.index(True), "tests")
    require((decision.criteria is not None) == (record.method == "ks" and not is_test), "criteria")
    require((decision.threshold is None) == (record.method != "svt"), "threshold")
    require(0 <= guarantee.deciding < len(guarantee.nobs), "deciding split")
    require(len(guarantee.variances) == len(guarantee.nobs), "variances")
    shares = guarantee.nobs if guarantee.squared_shares is None else guarantee.squared_shares
    require(len(shares) == len(guarantee.nobs) and min(*shares, guarantee.scale) > 0, "shares")
    require(len(guarantee.bandwidths) == len(record.columns), "bandwidths")
    require(len(guarantee.tail_norms) == len(guarantee.singular_values), "spectrum")
    require(min(*guarantee.variances, guarantee.diameter, guarantee.log_family) >= 0, "variances")
    if record.held_out is not None:
        require(all(0 <= each <= 1 for each in record.held_out.strengths), "strengths")
    if record.checked is not None:
        found = record.checked.findings
        groups = [found.examined, *found.blocks, found.tie or ()]
        require(all(0 <= item < count for group in groups for item in group), "checked items")
        require(len(found.dependence) == math.comb(len(found.examined), 2), "dependence")
        require(1 <= found.n_components <= decision.n_components, "checked count")
    # Whatever else a report needs is found by making one.
    for report in (sections, wording.methods_sentence, tables.items, tables.tidy, tables.glance):
        report(record)


def _from_version_1(document: Document) -> Document:
    """It has no held-out bound, and so keeps the theorem's. Nor has it labels or checks."""
    columns = [column | {"labels": []} for column in document["columns"]]
    return document | {"columns": columns, "held_out": None, "subset": None, "checked": None}


FORMAT = Format("MixRankResults", FitRecord, _check, [_from_version_1])
