"""Covariances of all columns' features, computed once and shared by every split."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixrank.core.linear_algebra import block_sums
from mixrank.core.rows import Array, Chunk, add_all
from mixrank.core.sample import Sample
from mixrank.count.calibrated import constants


def leading_features(features: Sequence[Array]) -> list[Array]:
    """Each column's first features, as many as `TOTAL_FEATURES` has room for, but at least two."""
    counts = np.array([table.shape[1] for table in features])
    caps = np.arange(2, max(counts.max(), 2) + 1)
    fitting = np.minimum.outer(caps, counts).sum(axis=1) <= constants.TOTAL_FEATURES
    return [table[:, : caps[fitting].max(initial=2)] for table in features]


def _sum_covariances(chunk: Chunk, features: Sequence[Array], gaps: bool) -> tuple[Array, ...]:
    tables = [np.ascontiguousarray(table.T) for table in features]

    def sums(part: Chunk) -> tuple[Array, ...]:
        root = np.sqrt(part.masses())
        values = np.vstack(
            [table.take(bins, axis=1) for table, bins in zip(tables, part.columns, strict=True)]
        )
        values *= root
        observed = (np.array(part.columns) >= 0) * 1.0 if gaps else np.ones((1, len(part)))
        weighted, counted = observed * root, observed if part.freq is None else observed * part.freq
        return values @ values.T, weighted @ weighted.T, counted @ observed.T

    return add_all(sums(part) for part in chunk.slices(4096))


@dataclass(frozen=True)
class Covariances:
    """Each over the rows where both columns are observed."""

    features: list[Array]
    """For each column, (bins + 1, features)."""
    starts: Array
    """(columns + 1,) where each column's features start in `matrix`."""
    matrix: Array
    """(all features, all features)."""
    overlap: Array
    """(columns, columns) the share of the rows that have both."""
    effective_nobs: float

    @classmethod
    def of(cls, sample: Sample, features: list[Array]) -> Covariances:
        """One pass over binned rows."""
        gaps = any(column.has_missing for column in sample.columns)
        sums = sample.stacked.rows.total(partial(_sum_covariances, features=features, gaps=gaps))
        sizes = [table.shape[1] for table in features]
        mass, overlap = (np.broadcast_to(each, (len(sizes), len(sizes))) for each in sums[1:])
        mass = np.repeat(np.repeat(mass, sizes, axis=0), sizes, axis=1)
        matrix, starts = sums[0] / mass.clip(min=1e-9), np.cumsum([0, *sizes])
        return cls(features, starts, matrix, overlap / sample.nobs, sample.effective_nobs)

    def span(self, column: int, count: int) -> Array:
        start = self.starts[column]
        return np.arange(start, min(start + count, self.starts[column + 1]))

    def strengths(self, first_columns: Sequence[int]) -> Array:
        """(items, items) the sum of squared covariances. Items are runs of columns."""
        starts = self.starts[list(first_columns)]
        squares = block_sums(self.matrix**2, starts)
        np.fill_diagonal(squares, 0)
        return squares
