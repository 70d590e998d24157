"""Kasahara and Shimotsu's estimators: the rank of tables of proportions, by test or criterion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from mixrank.core.options import check_choice, check_probability, check_whole
from mixrank.core.sample import Sample
from mixrank.count.calibrated.sequential_test import item_strengths
from mixrank.count.decision import Decision, SplitFinding
from mixrank.count.ks.layout import MAX_SIDE, layouts_of
from mixrank.count.ks.statistic import Laws, Statistic
from mixrank.count.ks.tables import binnings_of, tabulate
from mixrank.count.svt.bound import default_guarantee
from mixrank.errors import warn

Criterion = Literal["sht", "aic", "bic", "hq"]
Combine = Literal["ave", "max"]

# Cochran's rule for χ² tests.
_SMALL_COUNT = 5
_SMALL_SHARE = 0.2
_AMPLE_COUNT = 10


@dataclass
class Options:
    """The options of ``method="ks"``."""

    criterion: Criterion = "sht"
    bins: int = 4
    combine: Combine = "ave"
    alpha: float = 0.05

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, get_args(Criterion))
        self.bins = check_whole("bins", self.bins, 2, MAX_SIDE)
        check_choice("combine", self.combine, get_args(Combine))
        self.alpha = check_probability("alpha", self.alpha, 0.05)


class Selection(NamedTuple):
    estimate: int
    values: list[float]
    """P-values or criteria, for 1, 2, ... classes."""


class Evidence:
    """rk of every table at every rank: one pass over the data serves all the criteria."""

    def __init__(self, sample: Sample, bins: int) -> None:
        self.sample = sample
        self.bins = bins
        self.layouts = layouts_of(sample, bins)
        self.binnings = binnings_of(sample, self.layouts)
        self.tables, covariance, df = tabulate(sample, self.layouts, self.binnings)
        self.laws = Laws(self.tables, covariance, df)
        self.ceilings = [max(min(table.proportions.shape), 1) for table in self.tables]
        self.counts = np.concatenate(
            [(table.proportions.ravel() * table.effective_nobs).round(6) for table in self.tables]
        )
        self._statistics: dict[bool, list[dict[int, Statistic]]] = {}

    def select(self, options: Options, table: int | None = None) -> Selection:
        """From all tables, or from one. Where a cell is small, both forms of rk must reject."""
        if options.criterion != "sht":
            return self._minimise(options, table)
        published = self.test(options, table)
        if not np.any(self.counts < _AMPLE_COUNT):
            return published
        pvalues = np.maximum(published.values, self.test(options, table, fitted=True).values)
        return _first_accepted(pvalues.tolist(), options.alpha)

    def test(self, options: Options, table: int | None = None, fitted: bool = False) -> Selection:
        pvalue = self.laws.ave_pvalue if options.combine == "ave" else self.laws.max_pvalue
        return _first_accepted(list(map(pvalue, self.statistics(table, fitted))), options.alpha)

    def _minimise(self, options: Options, table: int | None) -> Selection:
        scores = [[_penalised(s, options.criterion) for s in at] for at in self.statistics(table)]
        # A table too small to contradict a rank fits it perfectly, and adds 0 to the mean.
        criteria = [
            sum(each) / len(scores[0]) if options.combine == "ave" else max(each) for each in scores
        ] + [0.0]
        return Selection(1 + int(np.argmin(criteria)), criteria)

    def statistics(self, table: int | None = None, fitted: bool = False) -> list[list[Statistic]]:
        """For rank 1, 2, ...: of all the tables that could contradict it, or of one."""
        if fitted not in self._statistics:
            ranks = range(1, max(self.ceilings))
            self._statistics[fitted] = [self.laws.statistics(rank, fitted) for rank in ranks]
        if table is None:
            return [list(found.values()) for found in self._statistics[fitted]]
        return [[found[table]] for found in self._statistics[fitted] if table in found]

    @property
    def sparse_share(self) -> float:
        return np.count_nonzero(self.counts < _SMALL_COUNT) / max(len(self.counts), 1)

    @property
    def is_sparse(self) -> bool:
        return self.sparse_share > _SMALL_SHARE


def _first_accepted(pvalues: list[float], alpha: float) -> Selection:
    return Selection(1 + [*(pvalue > alpha for pvalue in pvalues), True].index(True), pvalues)


def _penalised(statistic: Statistic, criterion: Criterion) -> float:
    # Below e rows the penalty of Hannan and Quinn would be negative.
    log_nobs = math.log(max(statistic.table.effective_nobs, math.e))
    penalty = {"aic": 2.0, "bic": log_nobs, "hq": 2 * math.log(log_nobs)}[criterion]
    return statistic.value / max(statistic.design_effect, 1e-12) - penalty * statistic.df


def fit(sample: Sample, options: Options) -> Decision:
    return fit_each(sample, [options])[0]


def fit_each(sample: Sample, choices: Sequence[Options]) -> list[Decision]:
    """Decisions for options that share `bins`, at the cost of one."""
    evidence = Evidence(sample, choices[0].bins)
    guarantee, notes = default_guarantee(sample, lambda: item_strengths(sample))
    notes += _layout_notes(evidence)
    if evidence.is_sparse:
        notes.append(_sparse_warning(evidence))
        warn(notes[-1])
    decisions = []
    for options in choices:
        estimate, values = evidence.select(options)
        tested = options.criterion == "sht"
        decisions.append(
            Decision(
                n_components=estimate,
                ceiling=max(evidence.ceilings),
                findings=[_finding(evidence, at, options) for at in range(len(evidence.tables))],
                search=_search_phrase(evidence),
                guarantee=guarantee,
                pvalues=values if tested else None,
                criteria=None if tested else values,
                alpha=options.alpha if tested else None,
                notes=notes + _estimate_notes(evidence, options, estimate),
            )
        )
    return decisions


def _finding(evidence: Evidence, table: int, options: Options) -> SplitFinding:
    estimate, values = evidence.select(options, table)
    return SplitFinding(
        evidence.layouts[table].split,
        estimate,
        evidence.ceilings[table],
        evidence.tables[table].nobs,
        p_value=values[max(estimate - 2, 0)] if values and options.criterion == "sht" else None,
    )


def _search_phrase(evidence: Evidence) -> str:
    sample, count = evidence.sample, len(evidence.tables)
    if sample.fixed_split is None and len(sample.items) > 2:
        return "1 two-way table" if count == 1 else f"{count} two-way tables"
    height, width = sorted(evidence.tables[0].proportions.shape)
    return f"the {'given split' if sample.fixed_split else 'one pair'} ({height} by {width} cells)"


def _layout_notes(evidence: Evidence) -> list[str]:
    columns = evidence.sample.columns
    finest: dict[int, int] = {}
    tied = set()
    for (at, groups), binning in evidence.binnings.items():
        finest[at] = max(finest.get(at, 0), binning.size)
        if not columns[at].discrete and binning.size - binning.missing_is_answer < groups:
            tied.add(at)
    merged = {at for at in finest if columns[at].discrete and finest[at] < columns[at].levels}
    remarks = {
        "Tied values stay in one bin, which left fewer bins than asked for in": tied,
        "To keep the tables small, answers were merged in": merged,
        "To keep the tables small, the estimate does not use": set(range(len(columns)))
        - set(finest),
    }
    notes = []
    for remark, found in remarks.items():
        if found:
            first = min(columns[at].name for at in found)
            others = f" and {len(found) - 1:,} other column(s)" if len(found) > 1 else ""
            notes.append(f"{remark} {first!r}{others}.")
    if max(evidence.ceilings) < 2:
        notes.append("No table has two rows and two columns, so nothing could be tested.")
    return notes


def _sparse_warning(evidence: Evidence) -> str:
    return (
        f"The tables of method='ks' are too sparse to trust: {evidence.sparse_share:.0%} of their "
        f"cells hold fewer than {_SMALL_COUNT} rows, so its tests may find too few classes and its "
        "criteria too many. Lower bins, merge rare answers, or use method='calibrated'."
    )


def _estimate_notes(evidence: Evidence, options: Options, estimate: int) -> list[str]:
    notes = []
    if options.criterion == "sht" and (published := evidence.test(options).estimate) > estimate:
        notes.append(
            f"The published test alone would give {published} classes, but it rejects too often "
            "where cells are small. It was checked with variances from the fitted table."
        )
    if estimate >= max(evidence.ceilings) and _more_bins_help(evidence, estimate):
        notes.append(
            f"With bins={evidence.bins} the tables cannot show more than {estimate} classes, "
            "though the items may. Raise bins to look for more."
        )
    return notes


def _more_bins_help(evidence: Evidence, estimate: int) -> bool:
    finer = layouts_of(evidence.sample, min(2 * max(estimate, evidence.bins), MAX_SIDE))
    return finer != evidence.layouts and any(
        all(math.prod(groups for _, groups in side) > estimate for side in (each.left, each.right))
        for each in finer
    )
