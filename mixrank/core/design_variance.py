"""The variance of a total of per-row scores, under the sample design.

With n_h units in stratum h, whose weighted totals of the scores are t_hi, it is as in R's survey
package:

    V = Σ_h (1 − f_h) n_h / (n_h − 1) Σ_i (t_hi − t̄_h)(t_hi − t̄_h)′

Units are PSUs if there are any, else rows. A stratum's only unit is compared with zero. The
fraction f_h is 0 unless the population is finite. If the PSUs are finite too, each adds f_h times
the same sum over its own rows.

Replicate weights and calibration act through the rows' *loadings* l, as U = Σ w l s′:

- Replicate r has the loading √c_r (w_r / w − 1), and V = U′U. If the replicates hold a
  finite-population correction, it is taken out of the loadings, and V = U′ diag(1 − f) U.
- Calibration replaces the weighted scores x by their residuals x − C A′x. The loadings are A and
  G = M C − A C′M C / 2, where x′M x is V above. That V becomes V − U_A′U_G − U_G′U_A.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mixrank.core.distinct_rows import collapse
from mixrank.core.rows import Additive, Array, Chunk, add, add_all, run_ends, spans
from mixrank.core.sample import Design

_BATCH_ENTRIES = 1 << 21


@dataclass(frozen=True)
class GroupSquares:
    """The sum Σ c_g t_g t_g′ over groups g with totals t_g, which may span parts of the data.

    A group is added to the sum as soon as all of its rows have been seen, so only the totals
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
        """Start the sum from partial totals (entries, dimensions) that are sorted by group."""
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        if len(starts) < len(groups):
            totals, rows_seen = np.add.reduceat(totals, starts), np.add.reduceat(rows_seen, starts)
            groups, rows, coefficients = groups[starts], rows[starts], coefficients[starts]
        done = rows_seen >= rows
        squares = _squares(totals[done], coefficients[done].clip(min=0), diagonal)
        if (negative := done & (coefficients < 0)).any():
            squares -= _squares(totals[negative], -coefficients[negative], diagonal)
        open_ = (values[~done] for values in (groups, totals, rows_seen, rows, coefficients))
        return cls(squares, *open_)

    def __add__(self, other: GroupSquares) -> GroupSquares:
        fields = ("groups", "totals", "rows_seen", "rows", "coefficients")
        joined = {name: np.concatenate([vars(self)[name], vars(other)[name]]) for name in fields}
        order = np.argsort(joined["groups"], kind="stable")
        in_order = {name: values[order] for name, values in joined.items()}
        merged = GroupSquares.of(**in_order, diagonal=self.squares.ndim == 1)
        np.add(merged.squares, self.squares + other.squares, out=merged.squares)
        return merged


def _squares(totals: Array, coefficients: Array, diagonal: bool) -> Array:
    scaled = totals * np.sqrt(coefficients)[:, None]
    return np.sum(scaled**2, axis=0) if diagonal else scaled.T @ scaled


class ImplicitScores(Protocol):
    """The d scores of some rows, known only through the sums that a variance needs."""

    def squares(self, factor: Array) -> Array:
        """Return Σ factor × s s′, or its diagonal."""

    def totals(self, ends: Array) -> Array:
        """Return the (runs, d) weighted totals of the rows between these (1 + runs,) places."""

    def along(self, loadings: Array) -> Array:
        """Return the (L, d) weighted totals along each column of the (rows, L) loadings."""


@dataclass(frozen=True)
class _ScoreMatrix:
    """Scores that are held in full, as (d, rows) `values`."""

    values: Array
    mass: Array

    def squares(self, factor: Array) -> Array:
        return _squares(self.values.T, factor, False)

    def totals(self, ends: Array) -> Array:
        rows = slice(ends[0], ends[-1])
        weighted = self.values[:, rows] * self.mass[rows]
        return np.add.reduceat(weighted, ends[:-1] - ends[0], axis=1).T

    def along(self, loadings: Array) -> Array:
        return (self.values * self.mass @ loadings).T


@dataclass(frozen=True)
class ScoreSums(Additive):
    """The sums over some rows that the variance of d scores needs. Parts of the data add up."""

    nobs: float
    total: Array
    """The weighted total of the scores has shape (d,)."""
    rows: Array | None
    """Where rows are the units, this is the (d, d) sum Σ c t t′ over them."""
    psus: GroupSquares | None
    strata: GroupSquares | None
    loaded: Array | None = None
    """Under replicate weights or calibration, this is the (L, d) matrix U."""

    @classmethod
    def of(cls, part: Chunk, scores: Array, design: Design | None) -> ScoreSums:
        """Sum the unweighted (d, rows) `scores` of rows that are `in_design_order`."""
        mass = part.masses()
        return cls.through(part, part.nobs, scores @ mass, _ScoreMatrix(scores, mass), design)

    @classmethod
    def through(
        cls,
        part: Chunk,
        nobs: float,
        total: Array,
        scores: ImplicitScores,
        design: Design | None,
        diagonal: bool = False,
    ) -> ScoreSums:
        """Sum scores that are too many to hold, or whose sums are cheaper than they are."""
        factor, loaded = part.squared_masses(), None
        if design is not None and (design.is_replicated or design.is_calibrated):
            assert part.loadings is not None
            loaded = scores.along(part.loadings)
            if design.is_replicated:
                return cls(nobs, total, None, None, None, loaded)
        if design is None or part.stratum is None:
            return cls(nobs, total, scores.squares(factor), None, None, loaded)
        of_units, of_strata = stratum_coefficients(design)

        def by_group(groups: Array, ends: Array, sizes: Array, factors: Array) -> GroupSquares:
            """Sum the squared totals of the runs between these `ends`, each times its factor."""

            def of_batch(batch: slice) -> GroupSquares:
                edges = ends[batch.start : batch.stop + 1]
                totals = scores.totals(edges) if edges[1:].size else np.zeros((0, len(total)))
                ids, seen = groups[edges[:-1]], np.diff(edges)
                return GroupSquares.of(ids, totals, seen, sizes[ids], factors[batch], diagonal)

            batches = spans(len(ends) - 1, max(_BATCH_ENTRIES // len(total), 1))
            return add_all(map(of_batch, batches))

        ends = run_ends(part.stratum)
        stratum = part.stratum[ends[:-1]]
        strata = by_group(part.stratum, ends, design.stratum_rows, of_strata[stratum])
        if part.psu is None or design.psu_rows is None:
            rows = scores.squares(factor * of_units[part.stratum])
            return cls(nobs, total, rows, None, strata, loaded)
        ends = run_ends(part.psu)
        stratum = part.stratum[ends[:-1]]
        of_rows, of_psus = second_stage_coefficients(design, stratum, part.psu[ends[:-1]])
        psus = by_group(part.psu, ends, design.psu_rows, of_units[stratum] - of_psus)
        if design.second_stage is None:
            return cls(nobs, total, None, psus, strata, loaded)
        rows = scores.squares(factor * np.repeat(of_rows, np.diff(ends)))
        return cls(nobs, total, rows, psus, strata, loaded)

    def variance(self, design: Design | None, diagonal: bool = False) -> Array:
        """Return the (d, d) V once every part is added, or the `diagonal` that was summed."""

        def product(left: Array, right: Array) -> Array:
            return np.sum(left * right, axis=0) if diagonal else np.dot(left.T, right)

        if design is not None and design.is_replicated:
            assert self.loaded is not None
            unsampled = 1.0 if design.unsampled is None else design.unsampled[:, None]
            return product(self.loaded * unsampled, self.loaded)
        variance = add(self.rows, None if self.psus is None else self.psus.squares)
        if self.strata is not None:
            variance = variance - self.strata.squares
        else:
            simple = _coefficients(np.array([self.nobs]), 1.0)
            of_units, of_all = simple if design is None else stratum_coefficients(design)
            variance = of_units * variance
            variance -= product(of_all * self.total[None], self.total[None])
        if self.loaded is None:
            return variance
        explained = product(*np.split(self.loaded, 2))
        return variance - explained - explained.T


def of_process(design: Design | None) -> Design | None:
    """Return the design under which a model is tested.

    No finite population fits a model exactly. So the test is of the process behind the population,
    of which that population's own totals are no known facts.
    """
    if design is None or design.unsampled is None:
        return design
    return replace(design, unsampled=None, second_stage=None, is_calibrated=False)


def stratum_coefficients(design: Design) -> tuple[Array, Array]:
    """Return the (strata,) factors in V of a unit's squared total, and of its stratum's."""
    unsampled = 1.0 if design.unsampled is None else design.unsampled
    return _coefficients(design.stratum_units, unsampled)


def second_stage_coefficients(design: Design, stratum: Array, psu: Array) -> tuple[Array, Array]:
    """Return the (rows,) factors in V of a row's square, and of its PSU's squared total."""
    if design.second_stage is None or design.unsampled is None:
        return np.zeros(1), np.zeros(1)
    unsampled, drawn = design.second_stage[:, psu]
    return _coefficients(drawn, unsampled * (1 - design.unsampled[stratum]))


def _coefficients(units: Array, scale: Array | float) -> tuple[Array, Array]:
    factors = scale * _unit_factors(units)
    return factors, np.where(units > 1, factors / np.maximum(units, 1), 0.0)


def centred_in_strata(totals: Array, design: Design) -> Array:
    """Turn (PSUs, d) totals into the deviations whose squares add up to V."""
    units = design.stratum_units.astype(int)
    means = np.add.reduceat(totals, np.cumsum(units) - units) * ((units > 1) / units)[:, None]
    factors = np.sqrt(_unit_factors(units))
    return (totals - np.repeat(means, units, axis=0)) * np.repeat(factors, units)[:, None]


def _unit_factors(units: Array) -> Array:
    return np.where(units > 1, units / np.maximum(units - 1, 1), 1.0)


def in_design_order(chunk: Chunk) -> Chunk:
    """Sort the rows by stratum and PSU, as `ScoreSums` needs them."""
    groups = chunk.stratum if chunk.psu is None else chunk.psu
    return chunk if groups is None else chunk.take(np.argsort(groups, kind="stable"))


def ready_to_sum(binned: Chunk, sizes: Sequence[int], design: Design | None) -> Chunk:
    """Collapse rows of codes into patterns with counts, or sort them if there is a design."""
    return collapse(binned, sizes) if design is None else in_design_order(binned)
