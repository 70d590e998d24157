"""The items as the checks see them: one column each, with a few cells.

Any function of an item keeps it independent of the others within classes, so coarsening can hide
a class but cannot make a dependence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.checks import constants
from mixrank.core.binning import quantile_bins
from mixrank.core.distinct_rows import pattern_ids
from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, Sample
from mixrank.engine.families.profiles import measurable
from mixrank.engine.layout import contrasts_of
from mixrank.engine.tabulation import scale_of


@dataclass(frozen=True)
class CoarseItem:
    item: int
    """Its number in the sample."""
    codes: Array
    """(rows,) with -1 for a gap."""
    contrasts: Array
    """(contrasts, cells) orthonormal: the normal scores if it is ordered, else all of them."""
    is_ordered: bool = False
    """If so, any second contrast is that of giving no answer."""
    values: Array | None = None
    """(rows,) of a continuous column: in the units of its `Scale`, with NaN for a gap."""

    @property
    def size(self) -> int:
        return self.contrasts.shape[1]


def coarse_items(sample: Sample, table: Chunk) -> list[CoarseItem]:
    """Those that still vary, in the order of their names."""
    mass = table.masses()
    counts = np.ones(len(table)) if table.freq is None else table.freq
    bins = min(max(round(0.6 * table.nobs ** (1 / 3)), 3), constants.ORDERED_CELLS)
    # Two or three items have only their own table to show classes in, so it is made finer.
    bins = max(bins, min(round((table.nobs / 4) ** (1 / len(sample.items))), 2 * bins))
    found, measured = [], measurable(sample)
    for item in sorted(range(len(sample.items)), key=sample.item_name):
        columns = sorted(sample.items[item], key=lambda at: sample.columns[at].name)
        parts = [_column(sample.columns[at], table.columns[at], counts, bins) for at in columns]
        codes, ordered = parts[0] if len(parts) == 1 else _block(parts, counts, mass, bins)
        if codes.max() > 0:
            values = None
            if item in measured:
                column = sample.columns[columns[0]]
                origin, unit, _ = scale_of(column.values, column.mass)
                values = (table.columns[columns[0]].astype(float) - origin) / unit
            found.append(
                CoarseItem(item, codes, _contrasts(codes, ordered, mass), ordered > 1, values)
            )
    return found


def _column(column: Column, values: Array, counts: Array, bins: int) -> tuple[Array, int]:
    """The codes, and how many of the first cells are in order."""
    if column.kind == "nominal":
        return _pooled(values, counts), 0
    if column.discrete:
        gaps = (values < 0) | (column.missing_is_answer & (values == column.levels - 1))
        bins = max(bins, constants.ORDERED_CELLS)
    else:
        gaps = np.isnan(values)
    codes = np.full(len(values), -1)
    codes[~gaps] = _binned(values[~gaps], counts[~gaps], bins)
    ordered = int(codes.max()) + 1
    if column.missing_is_answer and counts[gaps].sum() >= constants.FEWEST_IN_A_CELL:
        codes[gaps] = ordered
    return codes, ordered


def _binned(values: Array, counts: Array, bins: int) -> Array:
    """Neighbouring values share a cell if there are too many, or if one is too rare."""
    codes = np.unique(values, return_inverse=True)[1]
    sizes = np.bincount(codes, counts)
    if len(sizes) > 4 * bins:
        codes = quantile_bins(sizes, lambda _: bins, bins)[codes]
        sizes = np.bincount(codes, counts)
    while len(sizes) > bins or (len(sizes) > 1 and sizes.min() < constants.FEWEST_IN_A_CELL):
        together = sizes[1:] + sizes[:-1]
        rare = np.minimum(sizes[1:], sizes[:-1]) < constants.FEWEST_IN_A_CELL
        codes = codes - (codes > np.lexsort((together, ~rare))[0])
        sizes = np.bincount(codes, counts)
    return codes


def _pooled(values: Array, counts: Array) -> Array:
    """The commonest answers in that order, then all the others; a gap if those are too few."""
    given = values >= 0
    sizes = np.bincount(values[given], counts[given], 1)
    order = np.argsort(-sizes, kind="stable")
    kept = int(np.count_nonzero(sizes >= constants.FEWEST_IN_A_CELL))
    if np.count_nonzero(sizes) > constants.NOMINAL_CELLS:
        kept = min(kept, constants.NOMINAL_CELLS - 1)
    others = kept if sizes[order[kept:]].sum() >= constants.FEWEST_IN_A_CELL else -1
    lookup = np.full(len(sizes) + 1, -1)
    lookup[order] = np.where(np.arange(len(sizes)) < kept, np.arange(len(sizes)), others)
    return lookup[values]


def _block(
    parts: Sequence[tuple[Array, int]], counts: Array, mass: Array, bins: int
) -> tuple[Array, int]:
    """A user's block: its patterns if they are few, else its first principal component."""
    complete = np.all([codes >= 0 for codes, _ in parts], axis=0)
    codes = np.full(len(mass), -1)
    patterns, count = pattern_ids([own[complete] for own, _ in parts])
    if count <= constants.NOMINAL_CELLS:
        codes[complete] = patterns
        return _pooled(codes, counts), 0
    scores = np.vstack([_contrasts(own, order, mass)[:, own[complete]] for own, order in parts])
    direction = eigh(scores * mass[complete] @ scores.T)[1][:, -1]
    direction *= np.sign(direction[np.argmax(np.abs(direction).round(9))])
    codes[complete] = _binned((direction @ scores).round(9), counts[complete], bins)
    return codes, int(codes.max()) + 1


def _contrasts(codes: Array, ordered: int, mass: Array) -> Array:
    return contrasts_of(np.bincount(codes[codes >= 0], mass[codes >= 0]), ordered)
