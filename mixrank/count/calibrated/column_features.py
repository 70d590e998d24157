"""Features of one column: orthonormal functions of its bins, the smoothest first.

They depend on the column only through ranks and frequencies, so no recoding changes them.
"""

from __future__ import annotations

import numpy as np

from mixrank.core.binning import Binning, mid_ranks
from mixrank.core.rows import Array
from mixrank.core.sample import Column
from mixrank.count.calibrated import constants

# Lighter bins would have the same rank after rounding, and no polynomial could tell them apart.
_LEAST_SHARE = 1e-12


def features_of(binning: Binning, count: int) -> Array:
    """(bins + 1, features) with mean 0 and unit covariance. The last row, of zeros, serves gaps."""
    if binning.size < 2:
        return np.zeros((binning.size + 1, 1))  # One feature that never varies keeps the shapes.
    shares = np.maximum(binning.mass / binning.mass.sum(), _LEAST_SHARE)
    count = min(count, binning.size - 1)
    if not binning.ordered:
        # Each answer against the rarer ones, so that the noisiest contrasts come last.
        raw = np.eye(binning.size)[:, np.argsort(-shares.round(12), kind="stable")[:count]]
    else:
        observed = shares[: binning.size - binning.missing_is_answer]
        degree = min(count, len(observed) - 1)
        raw = _polynomials(2 * mid_ranks(observed) - 1, observed, degree)
        if binning.missing_is_answer:
            raw = np.insert(np.vstack([raw, np.zeros(degree)]), min(1, degree), 0, 1)
            raw[-1, min(1, degree)] = 1
    root = np.sqrt(shares)[:, None]
    basis, triangle = np.linalg.qr(np.hstack([root, root * raw[:, :count]]))
    basis = (basis * np.where(np.diag(triangle) < 0, -1, 1))[:, 1:] / root
    return np.vstack([basis, np.zeros(count)])


def _polynomials(scores: Array, shares: Array, degree: int) -> Array:
    """Orthonormal polynomials by the Lanczos recurrence, which is stable at any degree."""
    basis = np.ones((len(scores), degree + 1)) / np.sqrt(shares.sum())
    for at in range(1, degree + 1):
        vector, earlier = scores * basis[:, at - 1], basis[:, :at]
        for _ in range(2):
            vector = vector - earlier @ ((shares * vector) @ earlier)
        basis[:, at] = vector / np.sqrt(shares @ vector**2)
    return basis[:, 1:]


def fine_binning(column: Column) -> Binning:
    """Every answer, but at most `BINS` of an ordered column.

    Those are equal steps in the angle of the rank: narrow in the tails, where small classes are.
    """
    ordered, bins = column.kind != "nominal", np.arange(len(column.mass))
    if ordered and len(bins) > constants.BINS:
        angles = np.arccos(1 - 2 * mid_ranks(column.mass).clip(max=1)) / np.pi
        bins = np.unique(np.floor(angles * constants.BINS), return_inverse=True)[1]
    return Binning.of(column, bins, ordered)


def without_rare_bins(fine: Binning, mass: Array, rows: Array) -> Binning:
    """No feature is left to a handful of rows. `mass` and `rows` are those of the `fine` bins.

    An ordered column's thin ends join their neighbours. A nominal one's rare answers share a bin.
    If that bin, or "missing", is still rare, it gets the mean of every feature, as a gap does.
    """
    enough = min(constants.RARE_ROWS, rows.sum() / 10)
    if fine.ordered:
        observed = rows[: fine.size - fine.missing_is_answer]
        low = int(np.argmax(np.cumsum(observed) >= enough))
        high = len(observed) - 1 - int(np.argmax(np.cumsum(observed[::-1]) >= enough))
        groups = (np.arange(len(observed)).clip(low, high) - low).clip(min=0)
        if observed.sum() < 2 * enough:
            groups[:] = 0
        groups = np.append(groups, [groups[-1] + 1] * fine.missing_is_answer).astype(int)
    else:
        # An answer as common as the median respondent's is not rare.
        ranked = np.sort(rows)
        typical = ranked[np.searchsorted(np.cumsum(ranked), rows.sum() / 2)]
        enough = min(enough, max(typical, 2))
        groups = _pool_rare(mass, rows >= enough)
    if fine.missing_is_answer or not fine.ordered:
        last = groups == groups.max()
        if rows[last].sum() < enough:
            groups[last] = -1
    return fine.merged(groups, mass)


def _pool_rare(mass: Array, common: Array) -> Array:
    """A last bin for the answers that are too rare, or too many, to have a feature each.

    Answers that are equally frequent are kept or pooled together, so their labels play no part.
    """
    mass = np.where(common, mass.round(6), -1)
    if np.count_nonzero(common) > constants.MAX_FEATURES + 1:
        common = mass >= np.sort(mass)[-constants.MAX_FEATURES]
    return np.unique(np.where(common, np.arange(len(mass)), len(mass)), return_inverse=True)[1]
