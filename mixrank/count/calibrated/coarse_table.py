"""A small simple sample as a table of few cells an item, for the likelihood-ratio test.

Items that are independent within classes stay so when their answers are merged. So the table
follows a latent class model exactly, whatever the items' distributions are.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mixrank.core.binning import Binning, mid_ranks
from mixrank.core.rows import Array, Chunk, Gathered
from mixrank.core.sample import Sample, complete_rows
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.binned_sample import BinnedSample


def is_small_and_simple(sample: Sample) -> bool:
    """A likelihood takes the rows as independent and not imputed, and all items as independent."""
    return (
        sample.nobs <= constants.RATIO_ROWS
        and constants.RATIO_ITEMS <= len(sample.items) <= constants.RATIO_CONTRASTS
        and sample.design is None
        and sample.fixed_split is None
        and not sample.imputed
    )


def has_few_answers(binned: BinnedSample) -> bool:
    """Where the table would merge many answers, the rank tests' smooth features do better."""
    contrasts = np.array([max(each.size - 1, 0) for each in binned.binnings])
    cells = [
        constants.ORDERED_CELLS if b.ordered else constants.MOST_CELLS for b in binned.binnings
    ]
    kept = np.minimum(contrasts, np.subtract(cells, 1))
    return bool(kept.sum() >= constants.KEPT_CONTRASTS * contrasts.sum())


def coarse_table(binned: BinnedSample, order: Sequence[int]) -> Chunk | None:
    """The distinct complete rows, with a column for each item that varies, in this `order`.

    None if most rows lack an answer, since the rank tests can then use far more of them.
    """
    sample = binned.sample
    rows = Chunk.joined(sample.rows.total(Gathered.of).parts)
    rows = complete_rows(rows, sample.columns, range(len(sample.columns)))
    if 2 * rows.nobs < sample.nobs:
        return None
    freq, items = rows.masses(), []
    for item in order:
        cells = [_cells(rows.columns[c], binned.binnings[c], freq) for c in sample.items[item]]
        patterns = np.unique(cells, axis=1, return_inverse=True)[1].ravel()
        items.append(_commonest(patterns, freq))
    distinct, places = np.unique(items, axis=1, return_inverse=True)
    return Chunk(tuple(distinct[distinct.any(axis=1)]), np.bincount(places.ravel(), freq))


def _cells(bins: Array, binning: Binning, freq: Array) -> Array:
    """(rows,) an ordered column's low, middle or high answers. A nominal one keeps its own."""
    if binning.size < 2:
        return np.zeros(len(bins), int)
    # An answer that is too rare for a bin takes a cell of its own.
    cells = np.append(np.arange(binning.size), -1)
    count = binning.size - binning.missing_is_answer
    if binning.ordered and count > constants.ORDERED_CELLS:
        mass = np.bincount(bins + 1, freq, count + 1)[1 : count + 1]
        cells[:count] = np.floor(mid_ranks(mass) * constants.ORDERED_CELLS + 1e-9)
    return cells[bins]


def _commonest(codes: Array, freq: Array) -> Array:
    """(rows,) numbered from the most frequent, with the rare and the surplus ones in one cell.

    Equally frequent codes are kept or pooled together, so their labels play no part.
    """
    counts = np.bincount(codes, freq)
    ranked = np.append(np.sort(counts)[::-1], np.zeros(constants.MOST_CELLS))
    surplus = ranked[constants.MOST_CELLS - 1] if len(counts) > constants.MOST_CELLS else 0
    kept = int(np.count_nonzero(counts > max(surplus, constants.HANDFUL)))
    return np.argsort(np.argsort(-counts, kind="stable")).clip(max=kept)[codes]
