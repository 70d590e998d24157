"""The variance of a total of per-row scores, under the sample design.

With n_h units in stratum h, whose weighted totals of the scores are t_hi, it is the estimator for
sampling with replacement, as in R's survey package:

    V = Σ_h n_h / (n_h − 1) Σ_i (t_hi − t̄_h)(t_hi − t̄_h)′

Units are PSUs if there are any, else rows. A stratum's only unit is compared with zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mixrank.core.patterns import collapse
from mixrank.core.rows import Array, Chunk, add, add_all, runs, spans
from mixrank.core.sample import Design

_BATCH_ENTRIES = 1 << 21


@dataclass(frozen=True)
class GroupSquares:
    """Σ c_g t_g t_g' over groups g with totals t_g, where a group may span parts of the data.

    A group is folded into the sum as soon as all of its rows have been seen, so only the totals
    of groups that are still open are kept. `squares` is a matrix, or only its diagonal.
    """

    squares: Array
    groups: Array
    totals: Array
    rows_seen: Array
    rows: Array
    coefficients: Array

    @classmethod
    def of(
        cls,
        groups: Array,
        totals: Array,
        rows_seen: Array,
        rows: Array,
        coefficients: Array,
        diagonal: bool = False,
    ) -> GroupSquares:
        """From partial totals (entries × dimensions), sorted by group."""
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        if len(starts) < len(groups):
            totals, rows_seen = np.add.reduceat(totals, starts), np.add.reduceat(rows_seen, starts)
            groups, rows, coefficients = groups[starts], rows[starts], coefficients[starts]
        done = rows_seen >= rows
        scaled = totals[done] * np.sqrt(coefficients[done])[:, None]
        open_ = (values[~done] for values in (groups, totals, rows_seen, rows, coefficients))
        return cls(np.sum(scaled**2, axis=0) if diagonal else scaled.T @ scaled, *open_)

    def __add__(self, other: GroupSquares) -> GroupSquares:
        fields = ("groups", "totals", "rows_seen", "rows", "coefficients")
        joined = [np.concatenate([getattr(self, name), getattr(other, name)]) for name in fields]
        order = np.argsort(joined[0], kind="stable")
        groups, totals, seen, rows, coefficients = (values[order] for values in joined)
        merged = GroupSquares.of(groups, totals, seen, rows, coefficients, self.squares.ndim == 1)
        np.add(merged.squares, self.squares + other.squares, out=merged.squares)
        return merged


@dataclass(frozen=True)
class ScoreSums:
    """What the variance needs of a part of the rows, for d scores. Parts add up."""

    nobs: float
    total: Array
    """(d,) the weighted total."""
    rows: Array | None
    """(d, d) Σ c t t′ over rows, where they are the units."""
    psus: GroupSquares | None
    strata: GroupSquares | None

    @classmethod
    def of(cls, part: Chunk, scores: Array, design: Design | None) -> ScoreSums:
        """From unweighted `scores` of shape (d, rows), for rows that are `in_design_order`."""

        def squares(factor: Array) -> Array:
            scaled = scores * np.sqrt(factor)
            return scaled @ scaled.T

        total = scores @ part.masses()
        return cls.of_factored(part, part.nobs, total, lambda: scores, squares, design)

    @classmethod
    def of_factored(
        cls,
        part: Chunk,
        nobs: float,
        total: Array,
        scores: Callable[[], Array],
        squares: Callable[[Array], Array],
        design: Design | None,
    ) -> ScoreSums:
        """For scores whose `squares`, Σ factor × s s′, are cheaper than the `scores` themselves."""
        weighted = cache(lambda: (scores() * part.masses()).T)

        def by_group(groups: Array, stored: Array, coefficients: Array) -> GroupSquares:
            return GroupSquares.of(groups, weighted(), np.ones(len(part)), stored, coefficients)

        return cls._of(part, nobs, total, by_group, squares, design)

    @classmethod
    def of_each(
        cls,
        part: Chunk,
        total: Array,
        total_of: Callable[[slice], Array],
        squares: Callable[[Array], Array],
        design: Design | None,
    ) -> ScoreSums:
        """For the variances alone, of scores that are too many to hold for each row.

        `total_of` gives the weighted total of some rows, and `squares` gives Σ factor × s².
        """

        def by_group(groups: Array, stored: Array, coefficients: Array) -> GroupSquares:
            def of_runs(some: list[slice]) -> GroupSquares:
                at = np.array([span.start for span in some], dtype=int)
                totals = np.array([total_of(span) for span in some]).reshape(len(at), len(total))
                seen = np.array([span.stop for span in some]) - at
                return GroupSquares.of(groups[at], totals, seen, stored[at], coefficients[at], True)

            every = runs(groups)
            batches = spans(len(every), max(_BATCH_ENTRIES // len(total), 1))
            return add_all(of_runs(every[batch]) for batch in batches)

        return cls._of(part, part.nobs, total, by_group, squares, design)

    @classmethod
    def _of(
        cls,
        part: Chunk,
        nobs: float,
        total: Array,
        by_group: Callable[[Array, Array, Array], GroupSquares],
        squares: Callable[[Array], Array],
        design: Design | None,
    ) -> ScoreSums:
        factor = part.squared_masses()
        if design is None or part.stratum is None:
            return cls(nobs, total, squares(factor), None, None)
        units = design.stratum_units[part.stratum]
        centring = np.where(units > 1, _unit_factors(units) / units, 0.0)
        strata = by_group(part.stratum, design.stratum_rows[part.stratum], centring)
        if part.psu is None or design.psu_rows is None:
            return cls(nobs, total, squares(factor * _unit_factors(units)), None, strata)
        psus = by_group(part.psu, design.psu_rows[part.psu], _unit_factors(units))
        return cls(nobs, total, None, psus, strata)

    def __add__(self, other: ScoreSums) -> ScoreSums:
        return ScoreSums(*add(tuple(vars(self).values()), tuple(vars(other).values())))

    def variance(self, design: Design | None) -> Array:
        """(d, d) V or its diagonal, once every part has been added."""
        squares = self.rows if self.psus is None else self.psus.squares
        assert squares is not None
        if self.strata is not None:
            return squares - self.strata.squares
        units = np.array(self.nobs if design is None else design.stratum_units[0])
        product = np.multiply if squares.ndim == 1 else np.outer
        return (squares - product(self.total, self.total / max(units, 1))) * _unit_factors(units)


def centred_in_strata(totals: Array, design: Design) -> Array:
    """(PSUs, d) totals as the deviations whose squares add up to V."""
    units = design.stratum_units.astype(int)
    means = np.add.reduceat(totals, np.cumsum(units) - units) * ((units > 1) / units)[:, None]
    factors = np.sqrt(_unit_factors(units))
    return (totals - np.repeat(means, units, axis=0)) * np.repeat(factors, units)[:, None]


def _unit_factors(units: Array) -> Array:
    return np.where(units > 1, units / np.maximum(units - 1, 1), 1.0)


def in_design_order(chunk: Chunk) -> Chunk:
    """Rows sorted by stratum and PSU, as `ScoreSums` needs them."""
    groups = chunk.stratum if chunk.psu is None else chunk.psu
    return chunk if groups is None else chunk.take(np.argsort(groups, kind="stable"))


def ready_to_sum(binned: Chunk, sizes: Sequence[int], design: Design | None) -> Chunk:
    """Rows of codes as patterns with counts; under a design, in its order."""
    return collapse(binned, sizes) if design is None else in_design_order(binned)
