"""Kasahara and Shimotsu's estimators: the rank of tables of proportions, by test or criterion.

Each table gives Kleibergen and Paap's statistic `rk` at each rank. `TableRanks` combines the tables
by their mean or their maximum, and picks a rank by sequential tests or an information criterion.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from mixrank.core.keywords import declared
from mixrank.core.linear_algebra import eigh, svd
from mixrank.core.options import check_probability, check_whole
from mixrank.core.quadratic_forms import quadratic_form_tail
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.count.decision import (
    MethodDecision,
    MethodOptions,
    SplitFinding,
    first_accepted,
    named_columns,
)
from mixrank.count.ks.tables import MAX_SIDE, TwoWayTable, binnings_of, plan_tables, tabulate
from mixrank.errors import keyword, warn

# The pseudo-inverse drops eigenvalues below this share of the largest proportion.
_SINGULAR = 1e-12
_DRAWS = 2_048

# Cochran's rule for χ² tests.
_SMALL_COUNT = 5
_SMALL_SHARE = 0.2
_AMPLE_COUNT = 10

CRITERIA = ("sht", "aic", "bic", "hq")


@dataclass(frozen=True)
class KsOptions(MethodOptions):
    """The options of ``method="ks"``."""

    criterion: str = declared(CRITERIA, "tests, or which criterion", "sht")
    bins: int = declared(int, "bins for each continuous item", 4)
    combine: str = declared(("ave", "max"), "mean or maximum over splits", "ave")
    alpha: float = declared("LEVEL", "the level of each test", 0.05)

    def __post_init__(self) -> None:
        super().__post_init__()
        bins = check_whole("bins", self.bins, 2, MAX_SIDE)
        self.settle(bins=bins, alpha=check_probability("alpha", self.alpha, 0.05))


@dataclass(frozen=True)
class RankStatistic:
    """The rk(r) of one table, which is the squared length of `contrasts` times its entries."""

    table: TwoWayTable
    contrasts: Array
    """Each of the (s − r)(t − r) rows has unit variance in a simple random sample, or is zero."""
    value: float
    covariance: Array
    """This is the contrasts' under the design. One without variance counts as an average one."""

    @property
    def df(self) -> int:
        return len(self.contrasts)

    @property
    def design_effect(self) -> float:
        return float(np.trace(self.covariance)) / self.df


def rk(table: TwoWayTable, rank: int, covariance: Array | None, fitted: bool) -> RankStatistic:
    """Compute rk(r) = N λ′ Ω⁺ λ (Kleibergen and Paap 2006; Kasahara and Shimotsu 2014).

    For the table P (s, t) with singular vectors U and V after the first r, λ = vec(U′ P V), and
    Ω is N times its covariance in a simple random sample. `covariance` is that of all the
    tables' entries under a survey design.

    The published statistic takes each cell's variance from its own count, so a cell that is empty
    by chance looks certain. With `fitted` it comes from a table of this rank, as in Pearson's χ².
    """
    left, _, right = svd(table.proportions)
    rotation = np.kron(left[:, rank:].T, right[rank:])
    entries = table.proportions.ravel()
    if fitted:
        omega = (rotation * _fitted(table, rank).ravel()) @ rotation.T
    else:
        remainder = rotation @ entries
        omega = (rotation * entries) @ rotation.T - np.outer(remainder, remainder)
    values, vectors = eigh(omega)
    varies = values > _SINGULAR * entries.max()
    scales = np.sqrt(table.effective_nobs * varies / np.where(varies, values, 1.0))
    contrasts = (vectors * scales).T @ rotation
    spread = np.eye(len(values))
    if covariance is not None and varies.any():
        spread = contrasts @ covariance[table.cells, table.cells] @ contrasts.T
        spread += np.diag(~varies) * np.trace(spread) / varies.sum()
    return RankStatistic(table, contrasts, float(np.sum((contrasts @ entries) ** 2)), spread)


def _fitted(table: TwoWayTable, rank: int) -> Array:
    """Return correspondence analysis's table of this rank, with at least one row in each cell."""
    observed = table.proportions
    scale = np.outer(np.sqrt(observed.sum(axis=1)), np.sqrt(observed.sum(axis=0)))
    left, values, right = svd(observed / scale)
    fitted = (left[:, :rank] * values[:rank]) @ right[:rank] * scale
    return np.maximum(fitted, 1 / table.effective_nobs)


class RankChoice(NamedTuple):
    """A number of classes, with the p-values or the criteria for 1, 2, ... classes."""

    estimate: int
    values: list[float]


class TableRanks:
    """The rk of every table at every rank. One pass over the data serves all the criteria."""

    def __init__(self, sample: Sample, bins: int) -> None:
        self.sample, self.bins, self.plans = sample, bins, plan_tables(sample, bins)
        self.binnings = binnings_of(sample, self.plans)
        self.tables, self.covariance, self.df = tabulate(sample, self.plans, self.binnings)
        self.ceilings = [max(min(table.proportions.shape), 1) for table in self.tables]
        counts = [table.proportions.ravel() * table.effective_nobs for table in self.tables]
        self.counts = np.concatenate(counts).round(6)
        self.sparse_share = np.count_nonzero(self.counts < _SMALL_COUNT) / max(len(self.counts), 1)
        self.is_sparse = self.sparse_share > _SMALL_SHARE
        self._statistics: dict[bool, list[list[RankStatistic]]] = {}

    def select(self, options: KsOptions, table: int | None = None) -> RankChoice:
        """Choose from all tables, or from one. Where a cell is small, both rk must reject."""
        if options.criterion != "sht":
            return self._minimise(options, table)
        published = self.test(options, table)
        if not np.any(self.counts < _AMPLE_COUNT):
            return published
        checked = self.test(options, table, fitted=True)
        pvalues = [*map(max, published.values, checked.values)]
        return RankChoice(first_accepted(pvalues, options.alpha), pvalues)

    def test(
        self, options: KsOptions, table: int | None = None, fitted: bool = False
    ) -> RankChoice:
        pvalue = self.ave_pvalue if options.combine == "ave" else self.max_pvalue
        pvalues = [*map(pvalue, self.statistics(table, fitted))]
        return RankChoice(first_accepted(pvalues, options.alpha), pvalues)

    def _minimise(self, options: KsOptions, table: int | None) -> RankChoice:
        scores = [[_penalised(s, options.criterion) for s in at] for at in self.statistics(table)]
        # A table too small to contradict a rank fits it perfectly, and adds 0 to the mean.
        is_mean = options.combine == "ave"
        criteria = [*(sum(at) / len(scores[0]) if is_mean else max(at) for at in scores), 0.0]
        return RankChoice(1 + int(np.argmin(criteria)), criteria)

    def statistics(
        self, table: int | None = None, fitted: bool = False
    ) -> list[list[RankStatistic]]:
        """For rank 1, 2, ..., return the rk of all tables that could contradict it, or of one."""
        if fitted not in self._statistics:
            covariance = None if self.df is None else self.covariance
            self._statistics[fitted] = [
                [rk(t, rank, covariance, fitted) for rank in range(1, ceiling)]
                for t, ceiling in zip(self.tables, self.ceilings, strict=True)
            ]
        by_table = self._statistics[fitted]
        by_rank = zip_longest(*(by_table if table is None else [by_table[table]]))
        return [[statistic for statistic in at if statistic is not None] for at in by_rank]

    def tail(self, statistic: RankStatistic, value: float) -> float:
        """Return P(rk ≥ value) by the χ² law, or by Rao and Scott's weighted χ² under a design."""
        from scipy.special import chdtrc

        if self.df is None:
            return float(chdtrc(statistic.df, value))
        return self._weighted_tail(value, statistic.covariance)

    def ave_pvalue(self, statistics: Sequence[RankStatistic]) -> float:
        """Test the sum, a quadratic form in all the tables' contrasts, which are jointly normal."""
        if len(statistics) == 1:
            return self.tail(statistics[0], statistics[0].value)
        half = np.vstack([s.contrasts @ self.covariance[s.table.cells] for s in statistics])
        joint = np.vstack([s.contrasts @ half.T[s.table.cells] for s in statistics])
        start = 0
        for s in statistics:
            joint[start : start + s.df, start : start + s.df] = s.covariance
            start += s.df
        return self._weighted_tail(sum(s.value for s in statistics), joint)

    def max_pvalue(self, statistics: Sequence[RankStatistic]) -> float:
        """Test the maximum by Bonferroni's sum, times the share of it that is not counted twice.

        Only that share is simulated, so a p-value can be far smaller than 1 / draws.
        """
        largest = max(s.value for s in statistics)
        tails = [self.tail(s, largest) for s in statistics]
        if len(statistics) == 1 or sum(tails) < 1 / _DRAWS:
            return sum(tails)
        drawn = (s.contrasts @ self._draws[s.table.cells] for s in statistics)
        exceeds = np.array([np.sum(contrasts**2, axis=0) for contrasts in drawn]) >= largest
        share = (1 + exceeds.any(axis=0).sum()) / (1 + exceeds.sum())
        return float(np.clip(share * sum(tails), max(tails), 1.0))

    def _weighted_tail(self, value: float, covariance: Array) -> float:
        df = np.inf if self.df is None else self.df
        return float(quadratic_form_tail(np.array(value), covariance, df))

    @cached_property
    def _draws(self) -> Array:
        """Normal errors of the entries, from the symmetric root, which rounding does not affect."""
        values, vectors = eigh(self.covariance)
        root = (vectors * np.sqrt(values * (values > _SINGULAR * values[-1]))) @ vectors.T
        return root @ np.random.default_rng(0).standard_normal((len(root), _DRAWS))


def _penalised(statistic: RankStatistic, criterion: str) -> float:
    # Below e rows the penalty of Hannan and Quinn would be negative.
    log_nobs = math.log(max(statistic.table.effective_nobs, math.e))
    penalty = {"aic": 2.0, "bic": log_nobs, "hq": 2 * math.log(log_nobs)}[criterion]
    return statistic.value / max(statistic.design_effect, 1e-12) - penalty * statistic.df


def decide(sample: Sample, choices: Sequence[KsOptions]) -> list[MethodDecision]:
    """Estimate the number of classes under options that share `bins`, at the cost of one."""
    ranks = TableRanks(sample, choices[0].bins)
    notes = _plan_notes(ranks)
    if ranks.is_sparse:
        notes.append(
            f"The tables of {keyword('method', 'ks')} are too sparse to trust: "
            f"{ranks.sparse_share:.0%} of their cells hold fewer than {_SMALL_COUNT} rows, so its "
            "tests may find too few classes and its criteria too many. Lower bins, merge rare "
            f"answers, or use {keyword('method', 'calibrated')}."
        )
        warn(notes[-1])
    return [_decision(ranks, options, notes) for options in choices]


def _decision(ranks: TableRanks, options: KsOptions, notes: list[str]) -> MethodDecision:
    is_tested, findings = options.criterion == "sht", []
    for at, (plan, table) in enumerate(zip(ranks.plans, ranks.tables, strict=True)):
        shown, values = ranks.select(options, at)
        pvalue = values[max(shown - 2, 0)] if values and is_tested else None
        finding = SplitFinding(plan.split, shown, ranks.ceilings[at], table.nobs, p_value=pvalue)
        findings.append(finding)
    estimate, values = ranks.select(options)
    return MethodDecision(
        n_components=estimate,
        ceiling=max(ranks.ceilings),
        findings=findings,
        search=_search_phrase(ranks),
        pvalues=values if is_tested else None,
        criteria=None if is_tested else values,
        alpha=options.alpha if is_tested else None,
        notes=notes + _estimate_notes(ranks, options, estimate),
    )


def _search_phrase(ranks: TableRanks) -> str:
    sample, count = ranks.sample, len(ranks.tables)
    if sample.fixed_split is None and len(sample.items) > 2:
        return "1 two-way table" if count == 1 else f"{count} two-way tables"
    height, width = sorted(ranks.tables[0].proportions.shape)
    return f"the {'given split' if sample.fixed_split else 'one pair'} ({height} by {width} cells)"


def _plan_notes(ranks: TableRanks) -> list[str]:
    columns = ranks.sample.columns
    finest: dict[int, int] = {}
    tied = set()
    for (at, groups), binning in ranks.binnings.items():
        finest[at] = max(finest.get(at, 0), binning.size)
        if not columns[at].discrete and binning.size - binning.missing_is_answer < groups:
            tied.add(at)
    merged = {at for at in finest if columns[at].discrete and finest[at] < columns[at].levels}
    unused = set(range(len(columns))) - set(finest)
    remarks = {
        "Tied values stay in one bin, which left fewer bins than asked for in": tied,
        "To keep the tables small, answers were merged in": merged,
        "To keep the tables small, the estimate does not use": unused,
    }
    named = {text: named_columns([columns[at] for at in some]) for text, some in remarks.items()}
    notes = [f"{text} {names}." for text, names in named.items() if names]
    if max(ranks.ceilings) < 2:
        notes.append("No table has two rows and two columns, so nothing could be tested.")
    return notes


def _estimate_notes(ranks: TableRanks, options: KsOptions, estimate: int) -> list[str]:
    notes = []
    if options.criterion == "sht" and (published := ranks.test(options).estimate) > estimate:
        notes.append(
            f"The published test alone would give {published} classes, but it rejects too often "
            "where cells are small. It was checked with variances from the fitted table."
        )
    if estimate >= max(ranks.ceilings) and _more_bins_help(ranks, estimate):
        notes.append(
            f"With {keyword('bins', ranks.bins)} the tables cannot show more than {estimate} "
            "classes, though the items may. Raise bins to look for more."
        )
    return notes


def _more_bins_help(ranks: TableRanks, estimate: int) -> bool:
    finer = plan_tables(ranks.sample, min(2 * max(estimate, ranks.bins), MAX_SIDE))
    cells = ([math.prod(n for _, n in side) for side in (plan.left, plan.right)] for plan in finer)
    return finer != ranks.plans and any(min(sides) > estimate for sides in cells)
