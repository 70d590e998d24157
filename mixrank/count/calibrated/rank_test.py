"""Tests of the rank of the covariance between two sides, for a stack of splits at once.

Each side's features are whitened (`whiten`), directions that a few rows carry are scaled down
(`_scaling`), and the trailing singular values of the cross-moments are tested (`RankTests`).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mixrank.core.linear_algebra import eigh, svd
from mixrank.core.moments import Moments
from mixrank.core.quadratic_forms import power_traces, tail_from_traces
from mixrank.core.rows import Array
from mixrank.count.calibrated import constants

# A feature must keep this share of the variance of the terms that it is made of. Below it,
# rounding would swamp its fourth moments.
_DEPENDENT = 1e-7
_NEGLIGIBLE = 1e-18


def whiten(second_moments: Array, order: Sequence[int]) -> Array:
    """Return (p, kept) coefficients of centred, orthonormal features, by Gram-Schmidt in `order`.

    `second_moments` (p, p) start with the constant. A feature that depends on those before it is
    skipped.
    """
    basis = np.zeros((len(second_moments), len(order)))
    squares = np.diag(second_moments)
    residual = second_moments - np.outer(second_moments[0], second_moments[0])
    coefficients = np.eye(len(second_moments))
    coefficients[0] -= second_moments[0]
    kept = 0
    for feature in (at + 1 for at in order):
        variance = residual[feature, feature]
        if variance <= _DEPENDENT * (coefficients[:, feature] ** 2 @ squares) + _NEGLIGIBLE:
            continue
        overlap = residual[feature] / np.sqrt(variance)
        basis[:, kept] = coefficients[:, feature] / np.sqrt(variance)
        residual -= overlap[:, None] * overlap
        coefficients -= basis[:, kept, None] * overlap
        kept += 1
    return basis[:, :kept]


class _Decomposition(NamedTuple):
    """The singular value decomposition of every split, with s and t leading features."""

    testable: Array
    """Each split can test the ranks below this, which is the less of its own s and t."""
    values: Array
    vectors: tuple[Array, Array]
    """These are (splits, p, s) and (splits, q, t) coefficients of the raw features."""
    grams: tuple[Array, Array]
    """The vectors' covariances are I, unless some directions were scaled down."""


class RankTests:
    """Tests of "the rank is at most k", for splits whose features come in a fixed order.

    With f and g whitened and then scaled by `_scaling`, and σ₁ ≥ σ₂ ≥ ... the singular values of
    the mean of f g′, the statistic is Σ σⱼ² over j > k. If U and V hold the singular vectors after
    the first k, its limit is |z|² for a normal z with the covariance of vec(U′ f g′ V) (Robin and
    Smith 2000). That covariance is estimated twice: from the fourth moments under the design, and
    as if U′f and V′g were independent, which gives the usual χ² if nothing was shrunk. The larger
    p-value counts. The first is right in large samples; the second guards it where a cell that is
    empty by chance makes a variance look tiny.
    """

    def __init__(
        self, moments: Sequence[Moments], bases: Sequence[Sequence[Array]], floors: Array, df: float
    ) -> None:
        """Take each split's `bases` from `whiten`, and the (splits, 2) fewest features to use."""
        self.moments, self.floors, self.df = moments, floors, df
        self.ranks = np.array([[basis.shape[1] for basis in pair] for pair in bases])
        self.nobs = np.array([split.effective_nobs for split in moments])
        self._bases = [_stack(side) for side in zip(*bases, strict=True)]
        self._cross = np.array([split.cross for split in moments])
        p, q = moments[0].cross.shape
        # The (splits, p², q²) means of vec(f f′) vec(g g′)′, for the raw features.
        by_side = [np.asarray(s.fourth).reshape(p, q, p, q).swapaxes(1, 2) for s in moments]
        self._fourth = np.array(by_side, order="C").reshape(-1, p * p, q * q)
        self._decompositions: dict[int, _Decomposition] = {}
        self._rotated: dict[int, tuple[int, list[Array]]] = {}
        self._pvalues: dict[tuple[int, int], Array] = {}

    def pvalues(self, size: int, rank: int) -> Array:
        """Return each split's p-value of this rank, with `size` features a side.

        A weak true direction can sort behind a noisy one and so be counted twice. It then fails
        to reject the rank before, which is why that test's p-value counts too.
        """
        size = min(size, int(self.ranks.max()))
        ranks = range(max(rank - 1, 0), rank + 1)
        return np.max([self._test(size, tested) for tested in ranks], axis=0)

    def _decompose(self, size: int) -> _Decomposition:
        if size not in self._decompositions:
            sizes = np.minimum(np.maximum(self.floors, size), self.ranks)
            used = [np.arange(count.max(initial=1)) < count[:, None, None] for count in sizes.T]
            left, right = (b[..., : u.shape[2]] * u for b, u in zip(self._bases, used, strict=True))
            cross = _t(left) @ self._cross @ right
            one = _scaling(self._fourth, left, right, cross, self.nobs) * used[0]
            other = _scaling(_t(self._fourth), right, left, _t(cross), self.nobs) * used[1]
            u, values, v = svd(_t(one) @ cross @ other)
            one, other = one @ u, other @ _t(v)
            vectors, grams = (left @ one, right @ other), (_t(one) @ one, _t(other) @ other)
            self._decompositions[size] = _Decomposition(sizes.min(axis=1), values, vectors, grams)
        return self._decompositions[size]

    def _covariances(self, size: int, rank: int) -> Iterator[Array]:
        """Yield each split's covariance of vec(U′ f g′ V), which is part of a lower rank's."""
        if size not in self._rotated or rank < self._rotated[size][0]:
            trailing = (side[:, :, rank:] for side in self._decompose(size).vectors)
            self._rotated[size] = rank, [*map(_rotate, self.moments, *trailing)]
        lowest, covariances = self._rotated[size]
        for covariance in covariances:
            part = covariance[(slice(rank - lowest, None),) * 4]
            yield part.reshape(part.shape[0] * part.shape[1], -1)

    def _test(self, size: int, rank: int) -> Array:
        if (size, rank) not in self._pvalues:
            testable, values, _, grams = self._decompose(size)
            pvalues = np.ones(len(values))
            if testable.max() > rank:
                statistics = np.sum(values[:, rank:] ** 2, axis=1)
                one, other = (power_traces(gram[:, rank:, rank:]) for gram in grams)
                independent = tail_from_traces(self.nobs * statistics, one * other, np.inf)
                traces = np.transpose([*map(power_traces, self._covariances(size, rank))])
                estimated = tail_from_traces(statistics, traces, self.df)
                pvalues = np.where(testable > rank, np.maximum(independent, estimated), 1.0)
            self._pvalues[size, rank] = pvalues
        return self._pvalues[size, rank]


def _scaling(fourth: Array, basis: Array, other: Array, cross: Array, nobs: Array) -> Array:
    """Return the (splits, s, s) scaling of a side's features that bounds a few rows' influence.

    Whitening gives a direction that n rows carry on both sides a correlation near 1, however small
    n is. It then counts as a class, or its huge variance hides the real ones. It shows in

        A = E[f f′ |g|²],

    which is t I for t features g independent of f, but has an eigenvalue a near N / n along it.
    With v the eigenvector, n is estimated by N |v′ E[f g′]|² / a, and v is scaled by

        min(1, (c / (a − t))^¼),  where c = max(c₀, √N / `ROOT_DIVISOR`) max(1, n / `HANDFUL`)³.

    A handful of rows then add about c each to N times the statistic, in place of N in all, while a
    dozen are hardly held back. Any scaling keeps the rank, and as N grows this one ceases to act.

    `fourth` is (splits, p², q²). The whitening `basis` is (splits, p, s) and the `other` side's is
    (splits, q, t), with zeros in unused columns. `cross` is the whitened (splits, s, t) E[f g′].
    """
    (splits, raw, _), nobs = basis.shape, nobs[:, None]
    others = other.any(axis=1).sum(axis=1, keepdims=True)
    squared_norm = (other @ _t(other)).reshape(splits, -1, 1)
    values, vectors = eigh(_t(basis) @ (fourth @ squared_norm).reshape(splits, raw, raw) @ basis)
    signal = nobs * np.sum((_t(vectors) @ cross) ** 2, axis=2)
    # Eigenvectors that share an eigenvalue are arbitrary, so they share their signal too.
    tied = np.abs(values[:, :, None] - values[:, None]) < 1e-7
    carriers = np.sum(tied * signal[:, None], axis=2) / tied.sum(axis=2) / values.clip(min=1)
    allowed = np.maximum(constants.ROW_INFLUENCE, np.sqrt(nobs) / constants.ROOT_DIVISOR)
    allowed = allowed * np.maximum(carriers / constants.HANDFUL, 1) ** 3
    scales = np.maximum((values - others) / allowed, 1.0) ** -0.25
    return vectors * scales[:, None] @ _t(vectors)


def _t(stacked: Array) -> Array:
    return stacked.swapaxes(1, 2)


def _stack(bases: Sequence[Array]) -> Array:
    stacked = np.zeros((len(bases), len(bases[0]), max(1, *(basis.shape[1] for basis in bases))))
    for padded, basis in zip(stacked, bases, strict=True):
        padded[:, : basis.shape[1]] = basis
    return stacked


def _rotate(moments: Moments, left: Array, right: Array) -> Array:
    """Return the (s, t, s, t) covariance of left′ X right, where X is the mean of f g′."""
    covariance = moments.covariance
    for _ in range(2):
        rotated = left.T @ covariance.reshape(len(left), -1)
        rotated = rotated.reshape(left.shape[1], len(right), -1)
        covariance = (right.T @ rotated).reshape(left.shape[1] * right.shape[1], -1).T
    return covariance.T.reshape((left.shape[1], right.shape[1]) * 2)
