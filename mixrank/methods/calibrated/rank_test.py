"""Tests of the rank of the covariance between two sides, for a stack of splits at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mixrank.core.moments import Moments
from mixrank.core.quadratic_forms import quadratic_form_tail
from mixrank.core.rows import Array

# A feature must keep this share of the variance of the terms that it is made of. Below it,
# rounding would swamp its fourth moments.
_DEPENDENT = 1e-7
_NEGLIGIBLE = 1e-18


def whiten(second_moments: Array, order: Sequence[int]) -> Array:
    """Coefficients of centred, orthonormal features, by Gram-Schmidt in the given order.

    A feature that depends on those before it is skipped.
    """
    basis = np.zeros((len(second_moments), len(order)))
    squares = np.diag(second_moments)
    residual = second_moments - np.outer(second_moments[0], second_moments[0])
    coefficients = np.eye(len(second_moments))
    coefficients[0] -= second_moments[0]
    found = 0
    for feature in (at + 1 for at in order):
        variance = residual[feature, feature]
        if variance <= _DEPENDENT * (coefficients[:, feature] ** 2 @ squares) + _NEGLIGIBLE:
            continue
        overlap = residual[feature] / np.sqrt(variance)
        basis[:, found] = coefficients[:, feature] / np.sqrt(variance)
        residual -= overlap[:, None] * overlap
        coefficients -= basis[:, found, None] * overlap
        found += 1
    return basis[:, :found]


class RankTests:
    """Splits with features in a fixed order. A view of size d uses the first d of each side.

    "Rank k" is tested by the sum of squared canonical correlations after the first k, against two
    laws: the χ² that holds if the remaining directions are independent, and the weighted χ² of
    Robin and Smith from the estimated covariance. The larger p-value counts. The second is right
    in large samples; the first guards it where an empty cell makes a variance look tiny.
    """

    def __init__(
        self,
        moments: Sequence[Moments],
        bases: Sequence[tuple[Array, Array]],
        floors: Array,
        df: float,
    ) -> None:
        self.moments = moments
        self.floors = floors
        self.df = df
        self.ranks = np.array([[basis.shape[1] for basis in pair] for pair in bases])
        self.nobs = np.array([each.effective_nobs for each in moments])
        self._bases = [_stack([pair[side] for pair in bases]) for side in (0, 1)]
        self._cross = np.array([each.cross for each in moments])
        self._views: dict[int, tuple[Array, Array, Array, Array]] = {}
        self._pvalues: dict[tuple[int, int, float], Array] = {}

    def pvalues(self, size: int, rank: int, share: float = 1.0) -> Array:
        """Of "at most this rank", as if the sample were `share` of its size.

        A weak true direction can sort behind a noisy one and so be counted twice. It then fails
        to reject the rank before, which is why that test's p-value counts too.
        """
        size = min(size, int(self.ranks.max()))
        ranks = range(max(rank - 1, 0), rank + 1)
        return np.max([self._test(size, each, share) for each in ranks], axis=0)

    def _view(self, size: int) -> tuple[Array, Array, Array, Array]:
        if size not in self._views:
            sizes = np.minimum(np.maximum(self.floors, size), self.ranks)
            left, right = (
                basis[:, :, : count.max()] * (np.arange(count.max()) < count[:, None, None])
                for basis, count in zip(self._bases, sizes.T, strict=True)
            )
            u, values, v = np.linalg.svd(left.swapaxes(1, 2) @ self._cross @ right)
            self._views[size] = sizes, values, left @ u, right @ v.swapaxes(1, 2)
        return self._views[size]

    def _test(self, size: int, rank: int, share: float) -> Array:
        from scipy.special import chdtrc

        if (size, rank, share) in self._pvalues:
            return self._pvalues[size, rank, share]
        sizes, values, left, right = self._view(size)
        statistics = share * np.sum(values[:, rank:] ** 2, axis=1)
        freedom = np.prod(np.maximum(sizes - rank, 0), axis=1)
        pvalues = np.where(freedom > 0, chdtrc(freedom.clip(min=1), self.nobs * statistics), 1.0)
        # The second law can only raise a p-value, and above a half that changes nothing.
        open_ = np.flatnonzero(pvalues < 0.5).tolist()
        if open_:
            covariances = np.array(
                [
                    _rotate(self.moments[at].covariance, left[at, :, rank:], right[at, :, rank:])
                    for at in open_
                ]
            )
            robust = quadratic_form_tail(statistics[open_], covariances, self.df)
            pvalues[open_] = np.maximum(pvalues[open_], robust)
        self._pvalues[size, rank, share] = pvalues
        return pvalues


def _stack(bases: Sequence[Array]) -> Array:
    stacked = np.zeros((len(bases), len(bases[0]), max(basis.shape[1] for basis in bases)))
    for padded, basis in zip(stacked, bases, strict=True):
        padded[:, : basis.shape[1]] = basis
    return stacked


def _rotate(covariance: Array, left: Array, right: Array) -> Array:
    """The covariance of left' X right, from that of X."""
    for _ in range(2):
        rotated = (left.T @ covariance.reshape(len(left), -1)).reshape(
            left.shape[1], len(right), -1
        )
        covariance = (right.T @ rotated).reshape(left.shape[1] * right.shape[1], -1).T
    return covariance
