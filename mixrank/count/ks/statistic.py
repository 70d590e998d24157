"""Kleibergen and Paap's rk statistic on several tables, and its large-sample laws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixrank.core.linear_algebra import eigh, svd
from mixrank.core.quadratic_forms import quadratic_form_tail
from mixrank.core.rows import Array
from mixrank.count.ks.tables import Table

# The pseudo-inverse drops eigenvalues below this share of the largest proportion.
_SINGULAR = 1e-12
_DRAWS = 2_048


@dataclass(frozen=True)
class Statistic:
    """rk(r) of one table: the squared length of `contrasts` applied to its entries."""

    table: Table
    contrasts: Array
    """(s − r)(t − r) rows, with unit variance in a simple random sample, or zero."""
    value: float
    covariance: Array
    """Of the contrasts under the design; one without variance counts as an average one."""

    @property
    def df(self) -> int:
        return len(self.contrasts)

    @property
    def design_effect(self) -> float:
        return float(np.trace(self.covariance)) / self.df


def rk(table: Table, rank: int, covariance: Array | None, fitted: bool) -> Statistic:
    """rk(r) = N λ′ Ω⁺ λ (Kleibergen and Paap 2006; Kasahara and Shimotsu 2014).

    For the table P (s, t) with singular vectors U and V after the first r, λ = vec(U′ P V), and
    Ω is N times its covariance in a simple random sample. `covariance` (s t, s t) is that of the
    table's entries under a survey design.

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
        spread = contrasts @ covariance @ contrasts.T
        spread += np.diag(~varies) * np.trace(spread) / varies.sum()
    return Statistic(table, contrasts, float(np.sum((contrasts @ entries) ** 2)), spread)


def _fitted(table: Table, rank: int) -> Array:
    """Correspondence analysis's table of this rank, with at least one row in each cell."""
    observed = table.proportions
    scale = np.outer(np.sqrt(observed.sum(axis=1)), np.sqrt(observed.sum(axis=0)))
    left, values, right = svd(observed / scale)
    fitted = (left[:, :rank] * values[:rank]) @ right[:rank] * scale
    return np.maximum(fitted, 1 / table.effective_nobs)


class Laws:
    """Statistics and p-values for tables from one sample. `df` is a survey design's, if any."""

    def __init__(self, tables: Sequence[Table], covariance: Array, df: float | None) -> None:
        self.tables = tables
        self.covariance = covariance
        self.df = df

    def statistics(self, rank: int, fitted: bool) -> dict[int, Statistic]:
        """By position, for the tables large enough to contradict this rank."""
        return {
            at: rk(t, rank, None if self.df is None else self.covariance[t.cells, t.cells], fitted)
            for at, t in enumerate(self.tables)
            if min(t.proportions.shape) > rank
        }

    def tail(self, statistic: Statistic, value: float) -> float:
        """P(rk ≥ value): χ², or Rao and Scott's weighted χ² under a design."""
        from scipy.special import chdtrc

        if self.df is None:
            return float(chdtrc(statistic.df, value))
        return self._weighted_tail(value, statistic.covariance)

    def ave_pvalue(self, statistics: Sequence[Statistic]) -> float:
        """The sum is a quadratic form in all the tables' contrasts, which are jointly normal."""
        if len(statistics) == 1:
            return self.tail(statistics[0], statistics[0].value)
        half = np.vstack(
            [each.contrasts @ self.covariance[each.table.cells] for each in statistics]
        )
        joint = np.vstack([each.contrasts @ half.T[each.table.cells] for each in statistics])
        start = 0
        for each in statistics:
            joint[start : start + each.df, start : start + each.df] = each.covariance
            start += each.df
        return self._weighted_tail(sum(each.value for each in statistics), joint)

    def max_pvalue(self, statistics: Sequence[Statistic]) -> float:
        """Bonferroni's sum, times the share of it that is not counted twice.

        Only that share is simulated, so a p-value can be far smaller than 1 / draws.
        """
        largest = max(each.value for each in statistics)
        tails = [self.tail(each, largest) for each in statistics]
        if len(statistics) == 1 or sum(tails) < 1 / _DRAWS:
            return sum(tails)
        drawn = [
            np.sum((s.contrasts @ self._draws[s.table.cells]) ** 2, axis=0) for s in statistics
        ]
        exceeds = np.array(drawn) >= largest
        share = (1 + exceeds.any(axis=0).sum()) / (1 + exceeds.sum())
        return float(np.clip(share * sum(tails), max(tails), 1.0))

    def _weighted_tail(self, value: float, covariance: Array) -> float:
        df = np.inf if self.df is None else self.df
        return float(quadratic_form_tail(np.array(value), covariance, df))

    @cached_property
    def _draws(self) -> Array:
        """Normal errors of the entries. The symmetric root does not depend on rounding."""
        values, vectors = eigh(self.covariance)
        root = (vectors * np.sqrt(values * (values > _SINGULAR * values[-1]))) @ vectors.T
        return root @ np.random.default_rng(0).standard_normal((len(root), _DRAWS))
