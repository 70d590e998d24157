"""An e-value against "fewer than m classes", from held-out rows.

Let f = (c, a) and g = (c, b) be fixed features of the two sides in ℝᵐ, with |a|, |b| ≤ R. With
fewer than m classes E[f g′] is singular, so some unit x has E[W] = 0 for W = (x′f)(x′g), and

    W ≥ (f′g − |f| |g|) / 2 ≥ −R².

So E(x) = Π (1 + λ Wᵢ) has mean 1 for a stake λ < 1 / R². The least E(x) over all unit x is at most
that one, and is therefore an e-value. Under a design, W is a unit's weighted total.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from mixrank.core.linear_algebra import eigenvalues
from mixrank.core.rows import Array
from mixrank.count.held_out import constants
from mixrank.count.held_out.divisions import Part, Table
from mixrank.count.held_out.variates import Variates


def log_e_value(table: Table, variates: Variates, classes: int) -> float:
    """Against "fewer than `classes`": the mean over a few stakes, all fixed in training."""
    count, training, rows = classes - 1, variates.training, variates.held_out.rows
    if len(variates.left) < count or not len(rows):
        return -np.inf
    sides = variates.left[:count], variates.right[:count]
    (a, b), mass = (side.take(training.rows, axis=1) for side in sides), table.mass(training)
    correlations = ((a * b) @ mass / mass.sum()).clip(min=1e-6)
    # Every direction gets the mean of the weakest, so that the range is spent on that one.
    scales = np.sqrt(correlations.min() / correlations)[:, None]
    radii = np.linalg.norm(scales) * np.array(constants.RADII)
    weakest = int(np.argmin(correlations))
    radius, stakes = _best_bet(table, training, a * scales, b * scales, weakest, radii)
    constant = np.full(len(rows), np.sqrt(correlations.min()))
    held_out = (side.take(rows, axis=1) * scales for side in sides)
    f, g = (np.vstack([constant, side * _onto_ball(side, radius)]) for side in held_out)
    logs = certified_minimum(table, variates.held_out, f, g, stakes)
    return float(np.logaddexp.reduce(logs) - np.log(len(logs)))


def _onto_ball(side: Array, radius: Array | float) -> Array:
    """The factor for each row of (m, rows) that makes it no longer than the radius."""
    return radius / np.maximum(radius, np.sqrt(_inner(side, side)))


def _inner(a: Array, b: Array) -> Array:
    return np.einsum("mr,mr->r", a, b)


def _best_bet(
    table: Table, training: Part, a: Array, b: Array, weakest: int, radii: Array
) -> tuple[float, Array]:
    """The radius at which a bet on the weakest direction grows fastest, and the stakes for it.

    The first of the stakes judges the radii.
    """
    products = (
        a[weakest] * b[weakest] * _onto_ball(a, radii[:, None]) * _onto_ball(b, radii[:, None])
    )
    totals, freq = _unit_totals(table, training, products)
    kelly = np.maximum(totals @ freq, 0) / (totals**2 @ freq + 1e-300)
    allowed = constants.MOST_STAKED / (radii**2 * table.heaviest_unit)
    stakes = np.minimum(np.outer(kelly, constants.STAKES), allowed[:, None])
    best = int(np.argmax((np.log1p(stakes[:, :1] * totals) @ freq).round(9)))
    return float(radii[best]), stakes[best]


def certified_minimum(table: Table, part: Part, f: Array, g: Array, stakes: Array) -> Array:
    """(stakes,) a lower bound on ln E(x) over all unit x, for features (m, rows of the part).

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
    for stake, each in zip(stakes, kappa, strict=True):
        scaled = totals * (stake * np.sqrt(each * freq))
        forms.append(stake * linear - scaled @ scaled.T)
    return eigenvalues(np.array(forms))[:, 0]


def _unit_totals(table: Table, part: Part, values: Array) -> tuple[Array, Array]:
    """(d, units) weighted totals of values (d, rows of the part), and (units,) their counts."""
    if table.psu is None:
        return values * table.weight[part.rows], part.freq
    starts = np.flatnonzero(np.diff(table.psu[part.rows], prepend=-1))
    return np.add.reduceat(values * table.mass(part), starts, axis=1), np.ones(len(starts))


@cache
def _symmetric_basis(size: int) -> tuple[Array, Array, Array]:
    """(size (size + 1) / 2, size, size) orthonormal symmetric matrices, and each one's entry."""
    i, j = np.triu_indices(size)
    basis, at = np.zeros((len(i), size, size)), np.arange(len(i))
    basis[at, i, j] = basis[at, j, i] = np.where(i == j, 1, 0.5**0.5)
    return basis, i, j
