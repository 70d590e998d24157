"""Two-way tables of proportions and the covariance of all their cells, in one pass."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate

import numpy as np

from mixrank.core.binning import Binning
from mixrank.core.design_variance import ScoreSums, of_process, ready_to_sum
from mixrank.core.distinct_rows import cell_keys
from mixrank.core.moments import Sums, imputed_df, moments_of, pooled_moments, sum_products
from mixrank.core.rows import Array, Chunk, add_all
from mixrank.core.sample import Design, Sample
from mixrank.count.ks.layout import Cut, Layout, cut_column

_SLICE_ROWS = 8_192


@dataclass(frozen=True)
class Table:
    """Proportions among the rows complete on it, without its empty rows and columns."""

    proportions: Array
    nobs: int
    effective_nobs: float
    """Kish's, under a survey design."""
    cells: slice
    """Where its entries, row by row, stand in the joint covariance."""


def binnings_of(sample: Sample, layouts: Sequence[Layout]) -> dict[Cut, Binning]:
    cuts = dict.fromkeys(cut for layout in layouts for cut in layout.left + layout.right)
    return {(at, groups): cut_column(sample.columns[at], groups) for at, groups in cuts}


def tabulate(
    sample: Sample, layouts: Sequence[Layout], binnings: Mapping[Cut, Binning]
) -> tuple[list[Table], Array, float | None]:
    """The tables, and the joint covariance of their entries under the sample's design, with its
    degrees of freedom unless the sample is simple."""
    position = {cut: at for at, cut in enumerate(binnings)}
    members = [[position[cut] for cut in layout.left + layout.right] for layout in layouts]
    add_up = partial(_sum_cells, binnings=binnings, members=members)
    samples = (replace(each, design=of_process(each.design)) for each in sample.each)
    found = [
        (each.rows.total(partial(add_up, design=each.design)), each.design) for each in samples
    ]
    moments = pooled_moments([moments_of(sums, design) for (sums, _), design in found])
    counts = np.mean([counts for (_, counts), _ in found], axis=0)
    covariance = moments.covariance
    if sample.design is None:
        covariance = covariance * (1 - 1 / sample.nobs)  # The published statistic divides by N.

    tables, start, kept = [], 1, 0
    jacobians = []
    for layout, nobs in zip(layouts, counts.tolist(), strict=True):
        shape = [math.prod(binnings[c].size for c in side) for side in (layout.left, layout.right)]
        index = start + np.arange(math.prod(shape)).reshape(shape)
        start += index.size
        shares = moments.cross[index, 0]
        index = index[np.ix_(shares.any(axis=1), shares.any(axis=0))]
        total = float(shares.sum()) or 1.0
        proportions = moments.cross[index, 0] / total
        # With gaps, a proportion is a ratio to the table's own total, which varies too.
        jacobian = np.zeros((index.size, len(covariance)))
        jacobian[:, index.ravel()] = (np.eye(index.size) - proportions.reshape(-1, 1)) / total
        jacobians.append(jacobian)
        effective = nobs * moments.effective_nobs / moments.nobs
        tables.append(Table(proportions, round(nobs), effective, slice(kept, kept + index.size)))
        kept += index.size
    jacobian = np.vstack(jacobians)
    df = None if sample.design is None else sample.design.df
    if sample.imputed:
        df = imputed_df(moments.imputed_share, len(sample.imputed), df or sample.nobs - 1.0)
    return tables, jacobian @ covariance @ jacobian.T, df


def _sum_cells(
    chunk: Chunk,
    binnings: Mapping[Cut, Binning],
    members: Sequence[Sequence[int]],
    design: Design | None,
) -> tuple[Sums, Array]:
    sizes = [binning.size for binning in binnings.values()]
    binned = chunk.with_columns([b.bins(chunk.columns[at]) for (at, _), b in binnings.items()])
    binned = ready_to_sum(binned, sizes, design)
    shapes = [[sizes[at] for at in table] for table in members]
    starts = list(accumulate(map(math.prod, shapes), initial=1))
    counts = np.zeros(len(members))

    def indicators(part: Chunk) -> tuple[Array, Array]:
        values = np.zeros((starts[-1], len(part)), dtype=np.float32)
        values[0] = 1
        for number, table in enumerate(members):
            columns = [part.columns[at] for at in table]
            rows = np.flatnonzero(np.min(columns, axis=0) >= 0)
            values[starts[number] + cell_keys(columns, shapes[number])[rows], rows] = 1
            counts[number] += len(rows) if part.freq is None else part.freq[rows].sum()
        return values, values[:1]

    if design is None and binned.freq is None:
        return add_all(_count_pairs(indicators(p)[0]) for p in binned.slices(_SLICE_ROWS)), counts
    return sum_products(binned, indicators, starts[-1], design), counts


def _count_pairs(indicators: Array) -> Sums:
    """`sum_products` for plain rows, by one product in single precision, which counts exactly."""
    pairs = (indicators @ indicators.T).astype(float)
    nobs = pairs[0, 0]
    return Sums(nobs, pairs, pairs[:1, :1], ScoreSums(nobs, pairs[0], pairs, None, None))
