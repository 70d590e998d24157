"""The held-out bound: e-values against 1, 2, ... classes, averaged over divisions of the rows.

`variates.py` learns from a third of the rows, and the others settle a bet against too few classes.
Let f = (c, a) and g = (c, b) be fixed features of the two sides in ℝᵐ, with |a|, |b| ≤ R. With
fewer than m classes E[f g′] is singular, so some unit x has E[W] = 0 for W = (x′f)(x′g), and

    W ≥ (f′g − |f| |g|) / 2 ≥ −R².

So E(x) = Π (1 + λ Wᵢ) has mean 1 for a stake λ < 1 / R². The least E(x) over all unit x is at most
that one, and is therefore an e-value. Under a design, W is a unit's weighted total.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Annotated

import numpy as np
from msgspec import Meta

from mixrank.core.distinct_rows import ROWS, RowTable, row_table
from mixrank.core.linear_algebra import eigenvalues
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.count.bounds.concentration import Norm
from mixrank.count.bounds.variates import (
    MOST_VARIATES,
    SortedRows,
    Subsample,
    Variates,
    learn_variates,
)

# None of these numbers bears on the validity of the bound.
SEED = 0
# A large sample needs less averaging, and its cost is bounded by thinning.
DIVISIONS, FEW_DIVISIONS, FEW_FROM_ROWS = 12, 4, 5_000
# In a small sample, an e-value in this range gets further divisions. One below it gets none.
DOUBTFUL, MOST_DIVISIONS = (2, 100), 36
RADII = (0.7, 1.2, 2.0, 3.0, 4.5)  # Multiples of the root mean square length of the variates.
# Shares of the best stake in training. None passes `MOST_STAKED` of the one that could lose all.
STAKES, MOST_STAKED = (0.55, 0.3, 0.95), 0.95


@dataclass(frozen=True)
class HeldOut:
    """What a fit keeps, so that it can state the held-out bound at any level."""

    log_e_values: tuple[Annotated[float, Meta(gt=0)], ...]
    """Each is the `largest_mean` against at most m = 1, 2, ... classes, while it is positive."""
    strengths: tuple[Norm, ...]
    """These are the held-out correlations of the first, second, ... pair of variates."""
    thinned_to: Annotated[int, Meta(ge=1)] | None
    """So many respondents were used, if the sample had too many distinct rows."""

    def lower_bound(self, level: float) -> int:
        """Return 1 + the number of e-values in an unbroken run that reach 1 / (1 − level)."""
        reached = [value >= -math.log1p(-level) for value in self.log_e_values]
        return 1 + [*reached, False].index(False)


def can_hold_out(sample: Sample) -> bool:
    """Tell whether the answers are observed, and it is known which rows were drawn together."""
    design = sample.design
    return not (sample.imputed or (design and design.is_replicated and design.psu_rows is None))


def held_out_bound(sample: Sample, rows: RowTable | None = None) -> HeldOut:
    """Compute the e-values in one pass, or in none if the sample's table of `rows` is at hand."""
    return Bets(sample, rows or row_table(sample)).held_out()


class Bets:
    """The variates of each division of the rows, learnt when they are first needed."""

    def __init__(self, sample: Sample, rows: RowTable) -> None:
        self.sample, self.thinned_to = sample, rows.thinned_to
        self.table = SortedRows.of(rows.chunk, sample.columns)
        self.is_small = sample.nobs <= FEW_FROM_ROWS
        self.first = self._learnt_in(range(DIVISIONS if self.is_small else FEW_DIVISIONS))

    def _learnt_in(self, divisions: range) -> list[Variates | None]:
        generators = (np.random.default_rng([SEED, at]) for at in divisions)
        return [
            learn_variates(self.sample, self.table, self.table.divide(g), g) for g in generators
        ]

    def _settled(self, bets: list[Variates | None], classes: int) -> list[float]:
        return [log_e_value(self.table, bet, classes) if bet else -np.inf for bet in bets]

    def at_least(self, classes: int, level: float) -> int:
        """Return so many classes, or the bound at a level above ½ if that is higher."""
        if largest_mean(self._settled(self.first, classes + 1)) <= math.log(DOUBTFUL[0]):
            return classes
        return max(classes, self.held_out().lower_bound(level))

    def held_out(self) -> HeldOut:
        running, log_e_values, (low, high) = self.first, [], map(math.log, DOUBTFUL)
        # Whether a large sample is thinned depends on all rows, so each way gets half the stake.
        charge = math.log(2) if self.sample.nobs > ROWS else 0.0
        for classes in range(2, MOST_VARIATES + 2):
            logs = self._settled(running[: len(self.first)], classes)
            if largest_mean(logs) > low:
                logs += self._settled(running[len(self.first) :], classes)
            if self.is_small and low < largest_mean(logs) < high:
                more = self._learnt_in(range(len(running), MOST_DIVISIONS))
                running, logs = running + more, logs + self._settled(more, classes)
            if (evidence := largest_mean(logs) - charge) <= 0:
                break
            log_e_values.append(evidence)
            # Dropping a division that has lost can only lower the later means.
            logs += [0.0] * (len(running) - len(logs))
            running = [bet if log > 0 else None for bet, log in zip(running, logs, strict=True)]
        strengths = _strengths(self.table, [bet for bet in self.first if bet])
        return HeldOut(tuple(log_e_values), strengths, self.thinned_to)


def largest_mean(logs: list[float]) -> float:
    """Return ln of the largest mean of the first 1, 2, ... e-values, from their logarithms.

    The divisions are exchangeable, so these means are a martingale in reverse. The chance that any
    of them reaches 1 / α is then at most α, however many are drawn (Ville's inequality).
    """
    return float(np.max(np.logaddexp.accumulate(logs) - np.log(np.arange(1, len(logs) + 1))))


def _strengths(table: SortedRows, learnt: list[Variates]) -> tuple[float, ...]:
    """Return each contrast's mean correlation over the divisions that have it, and at least 0."""
    totals, counts = np.zeros((2, MOST_VARIATES))
    for variates in learnt:
        correlations = _correlations(table, variates)
        totals[: len(correlations)] += correlations
        counts[: len(correlations)] += 1
    return tuple((totals[counts > 0] / counts[counts > 0]).clip(0, 1).tolist())


def _correlations(table: SortedRows, variates: Variates) -> Array:
    mass, rows = table.mass(variates.held_out), variates.held_out.rows
    if not mass.any():
        return np.zeros(0)
    shares = mass / mass.sum()
    a, b = (side.take(rows, axis=1) for side in (variates.left, variates.right))
    for side in (a, b):
        side -= (side @ shares)[:, None]
    return (a * b) @ shares / np.sqrt((a**2 @ shares) * (b**2 @ shares) + 1e-18)


def log_e_value(table: SortedRows, variates: Variates, classes: int) -> float:
    """Return ln of an e-value against fewer than `classes`: a mean over stakes set in training."""
    count, training, rows = classes - 1, variates.training, variates.held_out.rows
    if len(variates.left) < count or not len(rows):
        return -np.inf
    sides = variates.left[:count], variates.right[:count]
    (a, b), mass = (side.take(training.rows, axis=1) for side in sides), table.mass(training)
    correlations = ((a * b) @ mass / mass.sum()).clip(min=1e-6)
    # Every direction gets the mean of the weakest, so that the range is spent on that one.
    scales = np.sqrt(correlations.min() / correlations)[:, None]
    radii = np.linalg.norm(scales) * np.array(RADII)
    weakest = int(np.argmin(correlations))
    radius, stakes = _best_bet(table, training, a * scales, b * scales, weakest, radii)
    constant = np.full(len(rows), np.sqrt(correlations.min()))
    held_out = (side.take(rows, axis=1) * scales for side in sides)
    f, g = (np.vstack([constant, side * _onto_ball(side, radius)]) for side in held_out)
    logs = certified_minimum(table, variates.held_out, f, g, stakes)
    return float(np.logaddexp.reduce(logs) - np.log(len(logs)))


def _onto_ball(side: Array, radii: Array | float) -> Array:
    """Return, for each radius, the factors that make no column of `side` longer than it."""
    radius = np.asarray(radii)[..., None]
    return radius / np.maximum(radius, np.sqrt(_inner(side, side)))


def _inner(a: Array, b: Array) -> Array:
    return np.einsum("mr,mr->r", a, b)


def _best_bet(
    table: SortedRows, training: Subsample, a: Array, b: Array, weakest: int, radii: Array
) -> tuple[float, Array]:
    """Return the radius at which a bet on the weakest direction grows fastest, and its stakes.

    The first of the stakes judges the radii.
    """
    products = a[weakest] * b[weakest] * _onto_ball(a, radii) * _onto_ball(b, radii)
    totals, freq = _unit_totals(table, training, products)
    kelly = np.maximum(totals @ freq, 0) / (totals**2 @ freq + 1e-300)
    allowed = MOST_STAKED / (radii**2 * table.heaviest_unit)
    stakes = np.minimum(np.outer(kelly, STAKES), allowed[:, None])
    best = int(np.argmax((np.log1p(stakes[:, :1] * totals) @ freq).round(9)))
    return float(radii[best]), stakes[best]


def certified_minimum(
    table: SortedRows, part: Subsample, f: Array, g: Array, stakes: Array
) -> Array:
    """For each stake, bound ln E(x) from below over all unit x, for (m, rows) features.

    If λW ≥ −β then ln(1 + λW) ≥ λW − κ λ²W², with κ = (−β − ln(1 − β)) / β², and each unit has its
    own β. Write y for the m(m + 1)/2 coordinates of x x′, a unit vector. W is linear in y, so ΣW²
    is a quadratic form in it, and so is ΣW = x′Sx |x|². The least eigenvalue of their weighted
    difference is the bound.
    """
    basis, i, j = _symmetric_basis(len(f))
    coordinates = (f[i] * g[j] + f[j] * g[i]) * np.where(i == j, 0.5, 0.5**0.5)[:, None]
    totals, freq = _unit_totals(table, part, coordinates)
    if table.psu is None:
        lengths = np.sqrt(_inner(f, f) * _inner(g, g))
        lowest = (_inner(f, g) - lengths) / 2 * table.weight[part.rows]
    else:
        lowest = eigenvalues(np.tensordot(totals.T, basis, 1))[:, 0]
    flat = basis.reshape(len(basis), -1)
    linear = (basis @ (totals @ freq @ flat).reshape(basis.shape[1:])).reshape(flat.shape) @ flat.T
    beta = np.maximum(-stakes[:, None] * lowest, 1e-3)
    kappa = (-beta - np.log1p(-beta)) / beta**2
    forms = []
    for stake, curvature in zip(stakes, kappa, strict=True):
        scaled = totals * (stake * np.sqrt(curvature * freq))
        forms.append(stake * linear - scaled @ scaled.T)
    return eigenvalues(np.array(forms))[:, 0]


def _unit_totals(table: SortedRows, part: Subsample, values: Array) -> tuple[Array, Array]:
    """Return the (d, units) weighted totals of a part's (d, rows) values, and the units' counts."""
    if table.psu is None:
        return values * table.weight[part.rows], part.freq
    starts = np.flatnonzero(np.diff(table.psu[part.rows], prepend=-1))
    return np.add.reduceat(values * table.mass(part), starts, axis=1), np.ones(len(starts))


@cache
def _symmetric_basis(size: int) -> tuple[Array, Array, Array]:
    """Return an orthonormal basis of the symmetric matrices, and each one's row and column."""
    i, j = np.triu_indices(size)
    basis, at = np.zeros((len(i), size, size)), np.arange(len(i))
    basis[at, i, j] = basis[at, j, i] = np.where(i == j, 1, 0.5**0.5)
    return basis, i, j
