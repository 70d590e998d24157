"""Tests of the rank of the covariance between two sides, for a stack of splits at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.linear_algebra import svd
from mixrank.core.moments import Moments
from mixrank.core.quadratic_forms import power_traces, quadratic_form_tail, tail_from_traces
from mixrank.core.rows import Array
from mixrank.count.calibrated.row_influence import fourth_by_side, shrinkage

# A feature must keep this share of the variance of the terms that it is made of. Below it,
# rounding would swamp its fourth moments.
_DEPENDENT = 1e-7
_NEGLIGIBLE = 1e-18
_KEPT_ENTRIES = 1 << 18


def whiten(second_moments: Array, order: Sequence[int]) -> Array:
    """(p, found) coefficients of centred, orthonormal features, by Gram-Schmidt in the given order.

    `second_moments` (p, p) start with the constant. A feature that depends on those before it is
    skipped.
    """
    if (basis := _whiten_at_once(second_moments, order)) is not None:
        return basis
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


def _whiten_at_once(second_moments: Array, order: Sequence[int]) -> Array | None:
    """By Cholesky's factor, if no feature is to be skipped."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    index = np.array([-1, *order]) + 1
    root, failed = dpotrf(second_moments[index][:, index])
    if failed or np.any(np.diag(root) ** 2 <= _NEGLIGIBLE / _DEPENDENT):
        return None
    basis = np.zeros((len(second_moments), len(order)))
    basis[index] = dtrtri(root)[0][:, 1:]
    return basis if np.all(2 * _DEPENDENT * np.diag(second_moments) @ basis**2 < 1) else None


@dataclass(frozen=True)
class _Decomposition:
    """The singular value decomposition of every split, with s and t leading features."""

    sizes: Array
    """(splits, 2) s and t."""
    values: Array
    """(splits, min(s, t))."""
    vectors: tuple[Array, Array]
    """(splits, p, s) and (splits, q, t), as coefficients of the raw features."""
    grams: tuple[Array, Array]
    """(splits, s, s) and (splits, t, t) their covariances: I, unless some were shrunk."""


class RankTests:
    """Tests of "the rank is at most k", for splits whose features come in a fixed order.

    With f and g whitened and then scaled by `shrinkage`, and σ₁ ≥ σ₂ ≥ ... the singular values of
    the mean of f g′, the statistic is Σ σⱼ² over j > k. If U and V hold the singular vectors after
    the first k, its limit is |z|² for a normal z with the covariance of vec(U′ f g′ V) (Robin and
    Smith 2000). That covariance is estimated twice: from the fourth moments under the design, and
    as if U′f and V′g were independent, which gives the usual χ² if nothing was shrunk. The larger
    p-value counts. The first is right in large samples; the second guards it where a cell that is
    empty by chance makes a variance look tiny.
    """

    def __init__(
        self,
        moments: Sequence[Moments],
        bases: Sequence[tuple[Array, Array]],
        floors: Array,
        df: float,
    ) -> None:
        """`bases` come from `whiten`; `floors` (splits, 2) are the fewest features to use."""
        self.moments = moments
        self.floors = floors
        self.df = df
        self.ranks = np.array([[basis.shape[1] for basis in pair] for pair in bases])
        self.nobs = np.array([each.effective_nobs for each in moments])
        self._bases = [_stack([pair[side] for pair in bases]) for side in (0, 1)]
        self._cross = np.array([each.cross for each in moments])
        self._fourth = np.array([fourth_by_side(each) for each in moments])
        self._decompositions: dict[int, _Decomposition] = {}
        self._rotated: dict[int, tuple[int, Array]] = {}
        self._pvalues: dict[tuple[int, int], Array] = {}

    def pvalues(self, size: int, rank: int) -> Array:
        """(splits,) with `size` features a side.

        A weak true direction can sort behind a noisy one and so be counted twice. It then fails
        to reject the rank before, which is why that test's p-value counts too.
        """
        size = min(size, int(self.ranks.max()))
        ranks = range(max(rank - 1, 0), rank + 1)
        return np.max([self._test(size, each) for each in ranks], axis=0)

    def _decompose(self, size: int) -> _Decomposition:
        if size not in self._decompositions:
            sizes = np.minimum(np.maximum(self.floors, size), self.ranks)
            used = [np.arange(count.max(initial=1)) < count[:, None, None] for count in sizes.T]
            left, right = (
                b[:, :, : u.shape[2]] * u for b, u in zip(self._bases, used, strict=True)
            )
            cross = _t(left) @ self._cross @ right
            one, other = shrinkage(self._fourth, left, right, cross, sizes, self.nobs)
            one, other = one * used[0], other * used[1]
            u, values, v = svd(_t(one) @ cross @ other)
            one, other = one @ u, other @ _t(v)
            vectors, grams = (left @ one, right @ other), (_t(one) @ one, _t(other) @ other)
            self._decompositions[size] = _Decomposition(sizes, values, vectors, grams)
        return self._decompositions[size]

    def _test(self, size: int, rank: int) -> Array:
        if (size, rank) not in self._pvalues:
            found = self._decompose(size)
            statistics = np.sum(found.values[:, rank:] ** 2, axis=1)
            independent = self._if_independent(found, rank, statistics)
            estimated = self._by_fourth_moments(size, rank, statistics)
            testable = found.sizes.min(axis=1) > rank
            pvalues = np.where(testable, np.maximum(independent, estimated), 1.0)
            self._pvalues[size, rank] = pvalues
        return self._pvalues[size, rank]

    def _if_independent(self, found: _Decomposition, rank: int, statistics: Array) -> Array:
        one, other = (power_traces(gram[:, rank:, rank:]) for gram in found.grams)
        return tail_from_traces(self.nobs * statistics, one * other, np.inf)

    def _by_fourth_moments(self, size: int, rank: int, statistics: Array) -> Array:
        if rank >= min(vectors.shape[2] for vectors in self._decompose(size).vectors):
            return np.ones(len(statistics))
        return quadratic_form_tail(statistics, self._covariances(size, rank), self.df)

    def _covariances(self, size: int, rank: int) -> Array:
        """(splits, d, d) of U′ f g′ V. Higher ranks' are parts of it, so a small one is kept."""
        lowest, whole = self._rotated.get(size, (rank, None))
        if whole is None or rank < lowest:
            left, right = (vectors[:, :, rank:] for vectors in self._decompose(size).vectors)
            rotated = map(_rotate, (each.covariance for each in self.moments), left, right)
            shape = -1, *(left.shape[2], right.shape[2]) * 2
            lowest, whole = rank, np.array(list(rotated)).reshape(shape)
            if whole.size <= _KEPT_ENTRIES:
                self._rotated[size] = lowest, whole
        rest = slice(rank - lowest, None)
        part = whole[:, rest, rest, rest, rest]
        return part.reshape(len(part), part.shape[1] * part.shape[2], -1)


def _t(stacked: Array) -> Array:
    return stacked.swapaxes(1, 2)


def _stack(bases: Sequence[Array]) -> Array:
    stacked = np.zeros((len(bases), len(bases[0]), max(1, *(basis.shape[1] for basis in bases))))
    for padded, basis in zip(stacked, bases, strict=True):
        padded[:, : basis.shape[1]] = basis
    return stacked


def _rotate(covariance: Array, left: Array, right: Array) -> Array:
    """(s t, s t) the covariance of left′ X right, from that (p q, p q) of X."""
    for _ in range(2):
        rotated = (left.T @ covariance.reshape(len(left), -1)).reshape(
            left.shape[1], len(right), -1
        )
        covariance = (right.T @ rotated).reshape(left.shape[1] * right.shape[1], -1).T
    return covariance
