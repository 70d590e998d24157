"""A bound on what a few rows can contribute to a rank test.

Whitening gives a direction that n rows carry on both sides a correlation near 1, however small n
is. It then counts as a class, or its huge variance hides the real ones. Such a direction shows in

    A = E[f f′ |g|²],

which is t I for t features g independent of f, but has an eigenvalue a near N / n along it. With v
the eigenvector, n is estimated by N |v′ E[f g′]|² / a, and on both sides v is scaled by

    min(1, (c / (a − t))^¼),  where c = max(c₀, √N / `ROOT_DIVISOR`) max(1, n / `HANDFUL`)³.

A handful of rows then add about c each to N times the statistic, in place of N in all, while a
dozen are hardly held back. Any scaling keeps the rank, and as N grows this one ceases to act.
"""

from __future__ import annotations

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.moments import Moments
from mixrank.core.rows import Array
from mixrank.count.calibrated import constants


def fourth_by_side(moments: Moments) -> Array:
    """(p², q²) the mean of vec(f f′) vec(g g′)′, for the raw features."""
    assert moments.fourth is not None
    p, q = moments.cross.shape
    return moments.fourth.reshape(p, q, p, q).swapaxes(1, 2).reshape(p * p, q * q)


def shrinkage(
    fourth: Array, left: Array, right: Array, cross: Array, sizes: Array, nobs: Array
) -> tuple[Array, Array]:
    """(splits, s, s) and (splits, t, t), the scalings of the whitened features.

    `fourth` is (splits, p², q²); the whitening bases are (splits, p, s) and (splits, q, t), of
    which `sizes` (splits, 2) columns are in use; `cross` (splits, s, t) is the whitened E[f g′].
    """
    return (
        _scaling(_kurtosis(fourth, left, right), cross, sizes[:, 1:], nobs[:, None]),
        _scaling(
            _kurtosis(fourth.swapaxes(1, 2), right, left),
            cross.swapaxes(1, 2),
            sizes[:, :1],
            nobs[:, None],
        ),
    )


def _kurtosis(fourth: Array, own: Array, other: Array) -> Array:
    splits, raw, _ = own.shape
    squared_norm = (other @ other.swapaxes(1, 2)).reshape(splits, -1, 1)
    return own.swapaxes(1, 2) @ (fourth @ squared_norm).reshape(splits, raw, raw) @ own


def _scaling(kurtosis: Array, cross: Array, others: Array, nobs: Array) -> Array:
    values, vectors = eigh(kurtosis)
    signal = nobs * np.sum((vectors.swapaxes(1, 2) @ cross) ** 2, axis=2)
    # Eigenvectors that share an eigenvalue are arbitrary, so they share their signal too.
    tied = np.abs(values[:, :, None] - values[:, None]) < 1e-7
    carriers = np.sum(tied * signal[:, None], axis=2) / tied.sum(axis=2) / values.clip(min=1)
    allowed = np.maximum(constants.ROW_INFLUENCE, np.sqrt(nobs) / constants.ROOT_DIVISOR)
    allowed = allowed * np.maximum(carriers / constants.HANDFUL, 1) ** 3
    scales = np.maximum((values - others) / allowed, 1.0) ** -0.25
    return vectors * scales[:, None] @ vectors.swapaxes(1, 2)
