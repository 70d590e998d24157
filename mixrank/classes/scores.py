"""Derivatives of the log-likelihood, row by row.

Write each probability as θ (1 + δ). A class's likelihood has one factor an item, so with posterior
pₖ the score of δ is s = pₖ rₖ, where rₖ (cells,) is 1 on the row's cells and on the share. The
observed information is then (Louis 1982)

    J = Σ w s s′ − Σ w pₖ rₖ rₖ′ in each class, leaving out the products within one item.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.classes.indicators import Indicators
from mixrank.classes.items import Layout
from mixrank.core.rows import Array, Chunk

# A cell that a class expects fewer respondents in is taken to be exactly 0.
BOUNDARY_COUNT = 0.01
_SLICE_ENTRIES = 1 << 19


@dataclass(frozen=True)
class RowScores:
    """Some rows under parameters (classes, cells)."""

    indicators: Indicators
    chances: Array
    """(classes, codes)."""
    dense: Array
    """(codes, rows)."""
    log_joint: Array
    """(classes, rows) ln P(class, answers)."""

    @classmethod
    def of(cls, layout: Layout, parameters: Array, bins: Sequence[Array]) -> RowScores:
        indicators = Indicators.of(layout, bins)
        chances, dense = indicators.chances(parameters), indicators.dense()
        return cls(indicators, chances, dense, np.log(chances) @ dense)

    def cells(self, at: int) -> Array:
        """(cells, rows) rₖ. An incomplete pattern of a block is spread over the cells that fit."""
        return self.indicators.spread(self.dense.T, self.chances[[at]]).T


def softmax(logs: Array) -> Array:
    """Over the first axis."""
    values = np.exp(np.maximum(logs - logs.max(axis=0), -200))
    return values / values.sum(axis=0)


def narrow_slices(chunk: Chunk, width: int) -> Iterator[Chunk]:
    """Few enough rows that `width` numbers for each take little memory."""
    return chunk.slices(max(_SLICE_ENTRIES // width, 512))


def on_boundary(parameters: Array, nobs: float) -> Array:
    """(classes, cells)."""
    expected = nobs * parameters * parameters[:, :1]
    expected[:, 0] = nobs * parameters[:, 0]
    return expected < BOUNDARY_COUNT


def free_directions(layout: Layout, parameters: Array, fixed: Array) -> Any:
    """Sparse T (free parameters, classes × cells), whose rows are the changes of δ allowed.

    Each raises one cell at the cost of the largest of its item, so that probabilities still add up
    to 1. Cells that are `fixed` (classes, cells) do not move.
    """
    from scipy import sparse

    classes, cells = parameters.shape
    group = (
        layout.owner + (1 + len(layout.items)) * np.arange(classes)[:, None] * (layout.owner > 0)
    ).ravel()
    values = parameters.ravel()
    largest = np.zeros(group.max() + 1, dtype=int)
    ascending = np.argsort(values, kind="stable")
    largest[group[ascending]] = ascending
    free = np.flatnonzero(~fixed.ravel() & (largest[group] != np.arange(len(values))))
    payer, rows = largest[group[free]], np.arange(len(free))
    entries = np.append(np.ones(len(free)), -values[free] / values[payer])
    places = np.tile(rows, 2), np.append(free, payer)
    return sparse.csr_matrix((entries, places), (len(free), classes * cells))


def free_scores(rows: RowScores, posterior: Array, directions: Any) -> Array:
    """(free parameters, rows) T s."""
    return directions @ np.vstack([rows.cells(at) * p for at, p in enumerate(posterior)])
