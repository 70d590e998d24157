"""Replicate weights and calibration, as the loadings of `core/design_variance.py`.

Each row carries its loadings beside its weight, so that any variance is still one sum over rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixrank.core.design_variance import second_stage_coefficients, stratum_coefficients
from mixrank.core.distinct_rows import pattern_ids
from mixrank.core.linear_algebra import eigenvalues, eigh
from mixrank.core.rows import Array, Rows, add_all, spans
from mixrank.core.sample import Design
from mixrank.errors import MixRankError, keyword
from mixrank.sample.answers import Answers, on_rows
from mixrank.sample.records import Records, RowRule
from mixrank.sample.survey import UnitIndex
from mixrank.sample.weighting import Calibration, Replicates, to_fill_in

MAX_TOTALS = 500

# These bound Σ c (w_r / w − 1)², whose mean is 1 under every method.
_LEAST_SPREAD, _MOST_SPREAD = 0.6, 1.6
_ROUNDING = 2e-3
_SLICE_ROWS = 4_096

_Cell = tuple[int, tuple[str, ...]]
"""A calibration's cell is a term's number, and an answer to each of its categorical columns."""


@dataclass(frozen=True)
class ReplicateLoadings:
    """The loadings of replicate weights, each scaled to the full sample's total weight.

    The variance of a mean is then the one that computing it again under each would give.
    """

    totals: Array
    """These are the (replicates,) total weights over that of the full sample."""
    scales: Array
    centred: bool

    def __call__(self, records: Records, kept: Array | None) -> Array:
        assert records.factors is not None
        factors = records.factors if kept is None else records.factors[:, kept]
        loadings = factors / self.totals[:, None]
        loadings -= loadings[self.scales > 0].mean(axis=0) if self.centred else 1.0
        loadings *= np.sqrt(self.scales)[:, None]
        return loadings.T


def replicated(
    design: Design, records: Rows[Records], rule: RowRule, given: Replicates
) -> tuple[Design, ReplicateLoadings, list[str]]:
    """Return the design, its loadings and warnings, in two passes or three.

    The loadings are those of sampling with replacement, for tests of a model. A finite-population
    correction that the replicates hold goes into the design, for standard errors.
    """
    (mass, totals, gram), whole = records.total(partial(_replicate_sums, rule=rule))
    scales = np.full(len(totals), given.scales or given.usual_scale or _jackknife_scales(records))
    sizes = np.sqrt(np.diag(gram)).clip(min=1e-150)
    rank = np.count_nonzero(eigenvalues(gram / np.outer(sizes, sizes)) > 1e-10)
    if rank < 2:
        raise MixRankError(
            "The replicate weights are all alike in the rows used, so they give no variance. Check "
            "those columns, or use rows from more PSUs."
        )
    df = max(min(given.df or rank - 1.0, design.df if design.psu_rows is None else np.inf), 1.0)
    shares = design.squared_shares
    # Unknown PSUs are taken to be as few as these degrees of freedom allow.
    shares = shares if design.psu_rows is not None else max(shares, 1 / (df + 1))
    is_left = totals > 1e-12 * mass
    # A bootstrap of a finite population may draw some PSUs more often than others.
    is_centred = given.centred or "bootstrap" in given.method
    changes = partial(_changes, rule=rule, scales=scales, unit=totals.mean() / mass)
    unsampled = _unsampled(scales, *records.total(partial(changes, is_centred=is_centred)))
    loadings = ReplicateLoadings(
        np.where(is_left, totals / mass, 1), scales * is_left / unsampled, given.centred
    )
    design = replace(design, df=float(df), squared_shares=shares, is_replicated=True)
    design = replace(design, unsampled=unsampled if unsampled.min() < 1 else None)
    spread = scales @ (whole[2] * whole[0] / whole[1].clip(min=1e-150) ** 2 - 1)
    doubt = (
        f"The replicate weights vary {spread:.2g} times as much as "
        f"{keyword('replicate_method', given.method)} implies, so the variances may be off by that "
        "factor. Check the method, and that the columns are whole weights, not multipliers, and "
        "belong to these weights. Less variation is right only if they hold a finite-population "
        "correction."
    )
    is_usual = given.scales or _LEAST_SPREAD < spread < _MOST_SPREAD
    return design, loadings, [] if is_usual else [doubt]


def _replicate_sums(
    records: Records, rule: RowRule
) -> tuple[tuple[float, Array, Array], tuple[float, Array, Array]]:
    """Sum w, w F and w F F′ over the rows kept, and w, w F and w F² over all, for the factors F."""
    factors, mass, kept = records.factors, records.masses(), rule.kept(records)
    assert factors is not None and mass is not None
    mass = mass * records.weighted
    used = mass if kept is None else mass * kept
    rooted = (factors[:, at] * np.sqrt(used[at]) for at in spans(len(used), _SLICE_ROWS))
    whole = float(mass.sum()), factors @ mass, np.einsum("rn,rn,n->r", factors, factors, mass)
    return (float(used.sum()), factors @ used, add_all(part @ part.T for part in rooted)), whole


def _unsampled(scales: Array, total: float, changes: Array, kept: Array) -> Array:
    """Return the (replicates,) share of the variance that a finite-population correction has left.

    Under every method a row's Σ c (w_r / w − 1)² is about 1, and with the correction it is the
    share of its stratum that was not drawn. A replicate has the mean of that over the rows that it
    changes, which for a jackknife is exact. Strata that were taken whole change in no replicate,
    so they are taken to vary as the others do.
    """
    shares = np.divide(kept, changes, out=np.ones(len(scales)), where=kept > 0)
    shares *= scales @ (changes / shares) / total
    return np.where((shares > 0) & (shares < 1 - _ROUNDING), shares, 1.0)


def _changes(
    records: Records, rule: RowRule, scales: Array, unit: float, is_centred: bool
) -> tuple[float, Array, Array]:
    """Sum w², w² d and w² d (c′d) over the rows kept, for d = (F / `unit` − 1)²."""
    factors, mass, kept = records.factors, records.masses(), rule.kept(records)
    assert factors is not None and mass is not None
    squares = mass * records.weight * (records.weighted if kept is None else kept)

    def sums(at: slice) -> tuple[Array, Array]:
        scaled = factors[:, at] / unit
        changes = (scaled - (scaled.mean(axis=0) if is_centred else 1)) ** 2
        return changes @ squares[at], changes @ (squares[at] * (scales @ changes))

    return float(squares.sum()), *add_all(map(sums, spans(len(squares), _SLICE_ROWS)))


def _jackknife_scales(records: Rows[Records]) -> Array:
    """Return (n − 1) / n for each replicate of a stratified jackknife.

    A replicate drops one of a stratum's n PSUs, and raises the others by the inverse of that.
    """
    rows, total, squares, others = records.total(_raised)
    mean = total / rows.clip(min=1)
    if others.any() or not rows.all() or np.any(squares / rows - mean**2 > _ROUNDING**2):
        raise MixRankError(
            "These replicate weights were adjusted after the jackknife, so they do not show how "
            f"many PSUs each stratum has. Give {to_fill_in('replicate_scale')} the multiplier "
            "(n - 1) / n of each replicate, from the survey's documentation."
        )
    return 1 / mean


def _raised(records: Records) -> Array:
    assert records.factors is not None
    factors = records.factors[:, records.weighted]
    raised = factors * (factors > 1 + _ROUNDING)
    others = (factors != 0) & (factors < 1 - _ROUNDING)
    return np.sum([raised > 0, raised, raised**2, others], axis=2)


@dataclass(frozen=True)
class CalibrationLoadings:
    """The loadings A and G of a calibration, in the notation of `core/design_variance.py`.

    Weights that were made to match known totals of some variables leave no error in those. So a
    score varies only by its residual from a weighted regression on them (Deville and Särndal 1992).
    """

    given: Calibration
    design: Design
    index: UnitIndex
    cells: tuple[_Cell, ...] = ()
    basis: Array | None = None
    """This (1 + cells, q) matrix makes the variables orthonormal under the weights."""
    totals: tuple[Array, Array] | None = None
    """These are the totals of C by stratum and by PSU."""
    variance: Array | None = None
    """This is the (q, q) matrix C′M C."""

    @classmethod
    def of(
        cls,
        records: Rows[Records],
        given: Calibration,
        design: Design,
        index: UnitIndex,
        copies: int,
    ) -> CalibrationLoadings:
        """Compute the loadings in four passes. Each respondent has `copies` rows."""
        units = design.stratum_units / (copies if design.psu_rows is None else 1)
        loadings = cls(given, replace(design, stratum_units=units), index)
        if not given.projections:
            loadings = replace(loadings, cells=(*sorted(records.total(loadings._cells)),))
            _check_count(len(loadings.cells))
            gram = records.total(loadings._gram) / copies
            sizes = np.sqrt(np.diag(gram)).clip(min=1e-150)
            values, vectors = eigh(gram / np.outer(sizes, sizes))
            kept = values > 1e-12 * values[-1]
            basis = vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]
            loadings = replace(loadings, basis=basis)
        of_strata, of_psus = records.total(loadings._totals)
        loadings = replace(loadings, totals=(of_strata / copies, of_psus / copies))
        return replace(loadings, variance=records.total(loadings._variance) / copies)

    def __call__(self, records: Records, kept: Array | None) -> Array:
        projections, weighted = self._matrices(records, kept)
        spread = self._spread(records, kept, weighted)
        return np.hstack([projections, spread - projections @ self.variance / 2])

    def _terms(
        self, records: Records, rows: Array | None
    ) -> Iterator[tuple[list[_Cell], Array, Array]]:
        """Yield for each term its cells, each row's place among those, and each row's number."""
        for number, term in enumerate(self.given.terms):
            values, keys = np.ones(len(records) if rows is None else np.count_nonzero(rows)), []
            for name in term:
                answers = _complete(records, name, rows)
                if answers.storage == "number" and name not in self.given.categories:
                    values = values * answers.values
                else:
                    keys.append(answers)
            codes = [np.unique(key.values, return_inverse=True)[1] for key in keys]
            places, count = pattern_ids([np.zeros(len(values), int), *codes])
            _check_count(count)
            examples = np.unique(places, return_index=True)[1]
            cells = [(number, tuple(key.label_at(at) for key in keys)) for at in examples]
            yield cells, places, values

    def _cells(self, records: Records) -> dict[_Cell, int]:
        return {cell: 1 for cells, _, _ in self._terms(records, records.weighted) for cell in cells}

    def _variables(self, records: Records, rows: Array | None) -> Array:
        """Return the (rows, 1 + cells) model matrix of the calibration."""
        columns = {cell: at for at, cell in enumerate(self.cells, 1)}
        count = len(records) if rows is None else np.count_nonzero(rows)
        variables = np.zeros((count, 1 + len(columns)))
        variables[:, 0] = 1
        for cells, places, values in self._terms(records, rows):
            column_of = np.array([columns[cell] for cell in cells], dtype=int)
            variables[np.arange(count), column_of[places]] = values
        return variables

    def _gram(self, records: Records) -> Array:
        variables = self._variables(records, records.weighted)
        return variables.T * np.asarray(records.masses())[records.weighted] @ variables

    def _matrices(self, records: Records, rows: Array | None) -> tuple[Array, Array]:
        """Return the (rows, q) matrices A and C."""
        if self.given.projections:
            projections, weighted = (
                np.array([_complete(records, name, rows).values for name in names], float).T
                for names in (self.given.projections, self.given.columns)
            )
            return projections, weighted
        projections = self._variables(records, rows) @ self.basis
        return projections, projections * on_rows(np.asarray(records.weight), rows)[:, None]

    def _weighted(self, records: Records) -> tuple[Array | None, Array, Array]:
        """Return the rows where C is not 0, C on them, and C times their counts."""
        # R gives the rows outside a subset no weight.
        rows = records.in_design if self.given.projections else records.weighted
        weighted = self._matrices(records, rows)[1]
        freq = 1 if records.freq is None else on_rows(records.freq, rows)[:, None]
        return rows, weighted, weighted * freq

    def _totals(self, records: Records) -> tuple[Array, ...]:
        rows, _, counted = self._weighted(records)
        sizes = len(self.design.stratum_units), len(self.index.keys)
        return tuple(
            np.array([np.bincount(places, column, size) for column in counted.T], float).T
            for places, size in zip(self.index.locate(records, rows), sizes, strict=True)
        )

    def _variance(self, records: Records) -> Array:
        rows, weighted, counted = self._weighted(records)
        return counted.T @ self._spread(records, rows, weighted)

    def _spread(self, records: Records, rows: Array | None, weighted: Array) -> Array:
        """Return the (rows, q) matrix M C."""
        assert self.totals is not None
        (stratum, psu), (by_stratum, by_psu) = self.index.locate(records, rows), self.totals
        of_units, of_strata = (c[stratum, None] for c in stratum_coefficients(self.design))
        centre = of_strata * by_stratum[stratum]
        if self.design.psu_rows is None:
            return of_units * weighted - centre
        of_rows, of_psus = second_stage_coefficients(self.design, stratum, psu)
        return of_rows[:, None] * weighted + (of_units - of_psus[:, None]) * by_psu[psu] - centre


def _complete(records: Records, name: str, rows: Array | None) -> Answers:
    answers = records.auxiliary[name].only(rows)
    if not np.isfinite(answers.filled(np.nan)).all():
        raise MixRankError(
            f"The calibration column {name!r} is missing or infinite in a row that has a weight. "
            "Give the values that the weights were calibrated with, or leave it out."
        )
    return answers


def _check_count(count: int) -> None:
    if count > MAX_TOTALS:
        raise MixRankError(
            f"calibration names more than {MAX_TOTALS} totals. Check that no column is an id or a "
            "measurement inside C(), or leave out the finest terms, which is cautious."
        )
