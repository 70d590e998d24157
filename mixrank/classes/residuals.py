"""Bivariate residuals: how far each pair of items is from independence within the classes.

For answers a and b of two items, a row's score for a dependence is

    s = Σₖ pₖ (1[a] − θₖ(a)) (1[b] − θₖ(b)),  or 0 if it lacks either item.

Its total U has mean 0 if answers are missing at random. With no gaps it is the observed count less
the expected count E, so that Σ U² / E is Pearson's χ² (Vermunt and Magidson 2005). Under a design
that is divided by the pair's mean design effect (Rao and Scott 1981).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations, combinations_with_replacement

import numpy as np

from mixrank.classes.items import Layout
from mixrank.classes.scores import RowScores, narrow_slices, softmax
from mixrank.core.blocks import block_sums
from mixrank.core.design_variance import ScoreSums
from mixrank.core.rows import Array, Chunk, Rows, add_all
from mixrank.core.sample import Design


@dataclass(frozen=True)
class Residual:
    """χ² over its degrees of freedom."""

    items: tuple[int, int]
    """In the order of the layout."""
    value: float
    df: int


def residuals(
    binned: Rows[Chunk], layout: Layout, parameters: Array, design: Design | None
) -> Iterator[Residual]:
    """One pass. Under a `design`, the rows must be in its order."""
    each = partial(_sums, layout=layout, parameters=parameters, design=design)
    totals, members, simple, sums = binned.total(each)
    owner, starts = layout.owner[1:] - 1, layout.starts[1:-1] - 1
    expected = sum(
        np.outer(chances, chances) * both[np.ix_(owner, owner)]
        for chances, both in zip(parameters[:, 1:], members, strict=True)
    )

    def pooled(squares: Array) -> Array:
        return block_sums(squares.reshape(totals.shape) / np.maximum(expected, 1e-12), starts)

    statistics = pooled(totals**2)
    if sums is not None and simple is not None:
        # Few PSUs may give an effect far below 1 by chance.
        statistics /= (pooled(sums.variance(design)) / (pooled(simple) + 1e-300)).clip(min=1)
    freedom = [max(len(item.cells) - 1, 1) for item in layout.items]
    answered = members.sum(axis=0) > 0
    for a, b in combinations(range(len(freedom)), 2):
        if answered[a, b]:
            df = freedom[a] * freedom[b]
            yield Residual((a, b), float(statistics[a, b]) / df, df)


def _sums(
    chunk: Chunk, layout: Layout, parameters: Array, design: Design | None
) -> tuple[Array, Array, Array | None, ScoreSums | None]:
    """(cells, cells) U; (classes, items, items) Σ w p over the rows that answered both; and under a
    design, Σ w s² and the sums for the variance of U."""
    return add_all(
        _sums_of_part(part, RowScores.of(layout, parameters, part.columns), layout, design)
        for part in narrow_slices(chunk, parameters.size)
    )


def _sums_of_part(
    part: Chunk, rows: RowScores, layout: Layout, design: Design | None
) -> tuple[Array, Array, Array | None, ScoreSums | None]:
    posterior, mass, cells = softmax(rows.log_joint), part.masses(), int(layout.starts[-1])
    answered = np.add.reduceat(rows.cells(0), layout.starts[1:-1]).round()
    by_cell = answered[layout.owner[1:] - 1]
    centred = [
        rows.cells(k)[1:] - own[1:cells, None] * by_cell for k, own in enumerate(rows.chances)
    ]

    def total(span: slice) -> Array:
        rooted = []
        for values, weights in zip(centred, posterior[:, span] * mass[span], strict=True):
            inside = weights > 1e-12
            rooted.append(values[:, span][:, inside] * np.sqrt(weights[inside]))
        stacked = np.hstack(rooted)
        return stacked @ stacked.T

    def squares(factor: Array) -> Array:
        found = np.zeros((cells - 1, cells - 1))
        for j, k in combinations_with_replacement(range(len(posterior)), 2):
            weights = posterior[j] * posterior[k] * factor * (1 + (j != k))
            inside = weights > 1e-9
            rooted = centred[j][:, inside] * centred[k][:, inside] * np.sqrt(weights[inside])
            found += rooted @ rooted.T
        return found.ravel()

    totals = total(slice(None))
    members = np.array([answered * weights @ answered.T for weights in posterior * mass])
    if design is None:
        return totals, members, None, None
    sums = ScoreSums.of_each(part, totals.ravel(), lambda s: total(s).ravel(), squares, design)
    return totals, members, squares(mass), sums
