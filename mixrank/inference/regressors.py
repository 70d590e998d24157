"""A model matrix as orthonormal columns, on which a year and its square are easy to fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from mixrank.core.rows import Array, Chunk, Rows, add_all
from mixrank.errors import MixRankError

MAX_TERMS = 200
# Rounding leaves less than this share of the length of a column that the others make up.
_DEPENDENT = 1e-11
# A direction of the orthonormal basis with less information than this is not determined.
LEAST_INFORMATION = 1e-3


@dataclass(frozen=True)
class Regressor:
    """One column of a model matrix."""

    INTERCEPT: ClassVar[str] = "(Intercept)"

    name: str
    is_product: bool = False
    """A product that the other regressors make up is left out, and not refused."""
    term: str = ""
    """The formula's term that it belongs to. The regressors of one term are tested together."""


@dataclass(frozen=True)
class Basis:
    """An orthonormal basis of the regressors.

    It reads rows whose last columns say whether the row is complete, and then hold the regressors.
    """

    width: int
    kept: list[int]
    """The regressors that the others do not make up."""
    to_original: Array
    """The (kept, kept) map from coefficients on the basis to those of the regressors."""
    means: Array
    """The (kept,) means of the basis, which are also the coefficients closest to a constant 1."""

    @classmethod
    def of(cls, rows: Rows[Chunk], regressors: Sequence[Regressor]) -> Basis:
        """Find the basis in one pass by QR decomposition. Squares would lose half the digits."""
        root = rows.total(partial(_Root.of, width=len(regressors))).matrix
        if not np.isfinite(root).all():
            raise MixRankError(
                "Some terms of the covariates are infinite or undefined, as a polynomial with more "
                "terms than the column has values is. Use fewer terms, or rescale the columns."
            )
        root = root / abs(root[0, 0])
        ones, columns = root[:, 0], root[:, 1:]
        kept = _independent(ones, columns, regressors)
        orthonormal, triangle = np.linalg.qr(columns[:, kept])
        return cls(len(regressors), kept, _inverse(triangle), ones @ orthonormal)

    def is_complete(self, part: Chunk) -> Array:
        return part.columns[-self.width - 1]

    def __call__(self, part: Chunk) -> Array:
        """Return the (kept, rows) basis, with a mean square of 1 and 0 in incomplete rows."""
        return self.to_original.T @ np.array([part.columns[at - self.width] for at in self.kept])

    def squares(self, part: Chunk, mass: Array) -> Array:
        return (values := self(part)) * mass @ values.T


def lie_along(contrasts: Array, directions: Array) -> Array:
    """Say which of the (n, d) contrasts change along any of the (d, m) unit directions."""
    return np.linalg.norm(contrasts @ directions, axis=1) > 1e-3 * np.linalg.norm(contrasts, axis=1)


def about_left_out(regressors: Sequence[Regressor], basis: Basis) -> Iterator[str]:
    if left_out := [r.name for at, r in enumerate(regressors) if at not in basis.kept]:
        yield (
            f"No estimate exists for {', '.join(map(repr, left_out))}, since the other terms make "
            "up that product, as where no row has some combination of answers. The others are "
            "estimated without it. Merge rare answers to avoid this."
        )


@dataclass(frozen=True)
class _Root:
    """The R of a QR decomposition of the weighted rows, which adds up over parts of them."""

    matrix: Array

    @classmethod
    def of(cls, chunk: Chunk, width: int) -> _Root:
        rooted = (
            np.array(p.columns[-width - 1 :]) * np.sqrt(p.masses()) for p in chunk.slices(8_192)
        )
        return add_all([cls(np.zeros((width + 1, width + 1)))] + [cls(_root(r.T)) for r in rooted])

    def __add__(self, other: _Root) -> _Root:
        return _Root(_root(np.vstack([self.matrix, other.matrix])))


def _root(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r")) if len(matrix) else matrix


def _inverse(triangle: Array) -> Array:
    from scipy.linalg import solve_triangular

    return solve_triangular(triangle, np.eye(len(triangle)))


def _independent(ones: Array, columns: Array, regressors: Sequence[Regressor]) -> list[int]:
    """List the regressors to keep. Products give way to the others, and later ones to earlier."""
    kept: list[int] = []
    lengths = np.array([np.hypot.reduce(column) for column in columns.T])
    units = columns / np.where(lengths > 0, lengths, 1)
    for at in sorted(range(len(regressors)), key=lambda at: regressors[at].is_product):
        triangle = _root(units[:, [*kept, at]])
        if abs(triangle[-1, -1]) > _DEPENDENT:
            kept.append(at)
        elif regressors[at].is_product:
            continue
        elif np.linalg.norm(units[:, at] - ones * (ones @ units[:, at])) <= _DEPENDENT:
            raise MixRankError(
                f"The covariate {regressors[at].name!r} is constant in the rows used, so it has no "
                "effect to estimate. Leave it out, or merge that answer with another."
            )
        else:
            weights = _inverse(triangle[:-1, :-1]) @ triangle[:-1, -1]
            partners = [regressors[each].name for each in np.compress(abs(weights) > 1e-6, kept)]
            named = ", ".join(repr(name) for name in partners if name != Regressor.INTERCEPT)
            raise MixRankError(
                f"The covariate {regressors[at].name!r} is collinear with {named}, so their "
                "effects cannot be told apart. Leave one of them out."
            )
    return sorted(kept)
