"""Features of one column: orthonormal functions of its bins, the smoothest first.

They depend on the column only through ranks and frequencies, so no recoding changes them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mixrank.core.binning import Binning
from mixrank.core.quantiles import mid_ranks
from mixrank.core.rows import Array
from mixrank.core.sample import Column
from mixrank.methods.calibrated import constants


def features_of(binning: Binning, count: int) -> Array:
    """(bins + 1, features) with mean 0 and unit covariance. The last row, of zeros, serves gaps."""
    shares = binning.mass / binning.mass.sum()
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


def binning_of(column: Column) -> Binning:
    extra = [column.missing_mass] if column.missing_is_answer else []
    if column.kind == "nominal":
        mass = np.append(column.mass, extra)
        bins = _pool_rare(mass)
        lookup = np.append(bins, -1).astype(np.int8)
        return Binning(np.bincount(bins, mass), False, False, lookup=lookup)
    # Bins are equal steps in the angle of the rank: narrow in the tails, where small classes are.
    bins = np.arange(len(column.mass))
    if len(bins) > constants.BINS:
        bins = np.unique(
            np.floor(_angle(mid_ranks(column.mass)) * constants.BINS), return_inverse=True
        )[1]
    mass = np.bincount(bins, column.mass)
    binning = Binning(np.append(mass, extra), True, bool(extra))
    if column.discrete:
        lookup = np.concatenate([bins, [len(mass)] * len(extra), [-1]])
        return replace(binning, lookup=lookup.astype(np.int8))
    return replace(binning, edges=column.values[np.flatnonzero(np.diff(bins))])


def _angle(ranks: Array) -> Array:
    return np.arccos(1 - 2 * ranks) / np.pi


def _pool_rare(mass: Array) -> Array:
    """One bin for the answers that are too rare, or too many, to have a feature each."""
    mass = mass.round(6)
    ranked = np.sort(mass)[::-1]
    rare = mass < constants.RARE_ROWS
    if len(mass) > constants.MAX_FEATURES + 1:
        rare |= mass <= ranked[constants.MAX_FEATURES]
    if rare.all():  # Nothing stands out, so pool by position.
        return np.arange(len(mass)) % (constants.MAX_FEATURES + 1)
    return np.unique(np.where(rare, len(mass), np.arange(len(mass))), return_inverse=True)[1]
