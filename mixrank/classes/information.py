"""The information matrix, the sandwich, and whether the items identify the classes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixrank.classes.items import Layout
from mixrank.classes.scores import RowScores, free_directions, free_scores, narrow_slices, softmax
from mixrank.core.design_variance import ScoreSums
from mixrank.core.rows import Array, Chunk, Rows, add, spans
from mixrank.core.sample import Design

MAX_PARAMETERS = 5_000
_SINGULAR = 1e-7


@dataclass(frozen=True)
class Information:
    """Sums over rows, for P free parameters."""

    outer: Array
    """(P, P) Σ w s s′."""
    products: Array
    """(classes, cells, cells) Σ w pₖ rₖ rₖ′."""
    design_sums: ScoreSums | None

    @classmethod
    def of(
        cls,
        binned: Rows[Chunk],
        layout: Layout,
        parameters: Array,
        directions: Any,
        design: Design | None,
    ) -> Information:
        """One pass. Under a `design`, the rows must be in its order."""
        return binned.total(
            partial(
                _sums, layout=layout, parameters=parameters, directions=directions, design=design
            )
        )

    def __add__(self, other: Information) -> Information:
        sums = add(self.design_sums, other.design_sums)
        return Information(self.outer + other.outer, self.products + other.products, sums)

    def observed(self, layout: Layout, directions: Any) -> Array:
        """(P, P) J."""
        between, cells = layout.owner[:, None] != layout.owner, len(layout.owner)
        matrix = self.outer.copy()
        for at, products in enumerate(self.products):
            own = directions[:, at * cells : (at + 1) * cells]
            rows = np.flatnonzero(own.getnnz(axis=1))
            matrix[np.ix_(rows, rows)] -= own[rows] @ (own[rows] @ (products * between)).T
        return matrix

    def score_variance(self, design: Design | None) -> Array:
        """(P, P) V, the variance of the total score."""
        return self.outer if self.design_sums is None else self.design_sums.variance(design)


def _sums(
    chunk: Chunk, layout: Layout, parameters: Array, directions: Any, design: Design | None
) -> Information:
    count, (classes, cells) = directions.shape[0], parameters.shape
    outer, products, sums = np.zeros((count, count)), np.zeros((classes, cells, cells)), None
    for part in narrow_slices(chunk, parameters.size):
        rows, mass = RowScores.of(layout, parameters, part.columns), part.masses()
        posterior = softmax(rows.log_joint)
        for at, weights in enumerate(posterior * mass):
            inside = weights > 1e-12
            rooted = rows.cells(at)[:, inside] * np.sqrt(weights[inside])
            products[at] += rooted @ rooted.T
        scores = free_scores(rows, posterior, directions)
        if design is not None:
            sums = add(sums, ScoreSums.of(part, scores, design))
        scores *= np.sqrt(mass)
        outer += scores @ scores.T
    return Information(outer, products, sums)


@dataclass(frozen=True)
class Inverse:
    """Of an information matrix, on the directions in which the likelihood is curved."""

    matrix: Array
    """(P, P)."""
    flat: Array
    """(P, flat directions) the others."""

    @classmethod
    def of(cls, information: Array) -> Inverse:
        """The argument is overwritten."""
        from scipy.linalg import eigh

        scale = np.abs(np.diag(information)).clip(min=1e-300) ** -0.5
        information *= scale
        information *= scale[:, None]
        values, vectors = eigh(information.T, overwrite_a=True, driver="evr")
        count = np.count_nonzero(values <= _SINGULAR)
        vectors *= scale[:, None]
        flat = vectors[:, :count] / np.linalg.norm(vectors[:, :count], axis=0)
        curved = vectors[:, count:]
        curved /= np.sqrt(values[count:])
        return cls(curved @ curved.T, flat)

    def std_errors(self, gradients: Any, variance: Array) -> Array:
        """(n,) the root of the diagonal of G J⁻¹ V J⁻¹ G′, for sparse gradients G (n, P).

        It is NaN for a quantity that changes along a flat direction.
        """
        found = []
        for span in spans(gradients.shape[0], 256):
            part = gradients[span]
            solved = part @ self.matrix
            errors = np.sqrt(np.sum(solved @ variance * solved, axis=1).clip(min=0))
            drift = np.linalg.norm(part @ self.flat, axis=1)
            size = np.sqrt(np.ravel(part.multiply(part).sum(axis=1)))
            found.append(np.where(drift > 1e-3 * size, np.nan, errors))
        return np.concatenate(found)


def is_identified(layout: Layout, classes: int) -> bool:
    """Whether almost all parameters are the only ones nearby that give their distribution.

    Kruskal's condition is enough (Allman, Matias and Rhodes 2009). Where it fails, the Jacobian
    of the patterns' probabilities must have full rank at a generic point (Goodman 1974).
    """
    sizes = [len(item.cells) for item in layout.items]
    if classes == 1:
        return True
    count = layout.parameter_count(classes)
    if count > layout.free_parameters(classes):
        return False
    thirds = [1, 1, 1]
    for size in sorted(sizes, reverse=True):
        thirds[thirds.index(min(thirds))] *= size
    if sum(min(third, classes) for third in thirds) >= 2 * classes + 2 or count > MAX_PARAMETERS:
        return True
    generator = np.random.default_rng(0)
    parameters = layout.normalised(generator.uniform(0.1, 1, (classes, layout.starts[-1])) ** 2)
    drawn = generator.choice(math.prod(sizes), min(math.prod(sizes), 20 * count), replace=False)
    bins = [np.zeros(0)] * len(layout.margins)
    for item, cells in zip(layout.items, np.unravel_index(drawn, sizes), strict=True):
        for column, values in zip(item.columns, np.array(item.cells)[cells].T, strict=True):
            bins[column] = values
    rows = RowScores.of(layout, parameters, bins)
    directions = free_directions(layout, parameters, np.zeros(parameters.shape, dtype=bool))
    jacobian = free_scores(rows, softmax(rows.log_joint), directions)
    return bool(np.linalg.matrix_rank(jacobian, tol=1e-10) == count)
