"""The paper's kernels, as inner products φ(a, b) scaled so that φ(a, a) = 1.

φ(a, b) = ∫ K_h(a − u) K_h(b − u) du (Kwon and Mbakop, equation 3.20), and Φ is the product of the
unscaled φ(a, a) over a split's columns. With d = |a − b| / 2h, the scaled φ is exp(−d²) for the
Gaussian kernel and max(1 − d, 0) for the uniform one.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, complete_rows

KernelName = Literal["gaussian", "uniform"]

REACH = {"gaussian": 13.0, "uniform": 2.0}
"""Bandwidths of distance beyond which φ is zero to double precision."""


def silverman(column: Column) -> float:
    """h = s N^(−1/6), with s the standard deviation."""
    # A column with one observed value still needs a scale when "missing" is its other answer.
    return (column.sd or abs(column.high) or 1.0) * column.nobs ** (-1 / 6)


@dataclass(frozen=True)
class Kernel:
    """A product kernel: `name` on the columns that have a bandwidth, equality on the others."""

    name: KernelName
    bandwidths: Mapping[int, float]
    columns: tuple[Column, ...]

    def log_scale(self, wanted: Sequence[int]) -> float:
        """ln √Φ, which turns scaled singular values into the paper's units."""
        width = 2 * math.sqrt(math.pi) if self.name == "gaussian" else 2.0
        used = (self.bandwidths[index] for index in wanted if index in self.bandwidths)
        return -0.5 * sum(math.log(width * bandwidth) for bandwidth in used)

    def top(self, index: int) -> float:
        """A column's largest value in `rows`."""
        column = self.columns[index]
        if not column.missing_is_answer:
            return column.high
        return column.high + max(2 * REACH[self.name] * self.bandwidths[index], abs(column.high))

    def rows(self, chunk: Chunk, wanted: Sequence[int]) -> Chunk:
        """Complete rows, with a continuous "missing" answer placed out of every value's reach."""
        part = complete_rows(chunk, self.columns, wanted)
        return part.with_columns(
            [
                np.nan_to_num(values, nan=self.top(index))
                if index in self.bandwidths and self.columns[index].missing_is_answer
                else values
                for values, index in zip(part.columns, wanted, strict=True)
            ]
        )

    def gram(self, wanted: Sequence[int], rows: Sequence[Array], others: Sequence[Array]) -> Array:
        """(rows, others) φ between the two sets of rows, both given as the wanted columns."""
        gram = np.ones((len(rows[0]), len(others[0])))
        for index, one, other in zip(wanted, rows, others, strict=True):
            if index not in self.bandwidths:
                gram *= one[:, None] == other
                continue
            distance = np.abs(one[:, None] - other)
            np.minimum(distance, REACH[self.name] * self.bandwidths[index], out=distance)
            distance /= 2 * self.bandwidths[index]
            if self.name == "gaussian":
                np.square(distance, out=distance)
                gram *= np.exp(np.negative(distance, out=distance), out=distance)
            else:
                gram *= np.subtract(1, distance, out=distance)
        # Products of many small factors would slow the algebra as subnormal numbers.
        gram[gram < 1e-30] = 0.0
        return gram
