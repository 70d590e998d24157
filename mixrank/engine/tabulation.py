"""From a coded sample to its model, and to the table of distinct rows that is searched."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mixrank.core.binning import quantile_bins, slice_means, stand_ins
from mixrank.core.distinct_rows import Patterns
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, Sample
from mixrank.engine.families import FAMILIES
from mixrank.engine.families.linked import blocks_of
from mixrank.engine.family import as_matrix
from mixrank.engine.layout import ColumnBins, Item, Layout, Scale, contrasts_of
from mixrank.engine.model import Model
from mixrank.engine.specification import Specification
from mixrank.errors import MixRankError, keyword

MAX_BLOCK_PATTERNS = 2_000
MAX_LINKED_PATTERNS = 20_000
MAX_CELLS = 10_000
MAX_PATTERNS, MAX_MEASURED_PATTERNS = 200_000, 20_000
# A continuous column has at most so many bins, by its place in the model.
_MOST_BINS, _BINS_IN_A_TREND, _BINS_IN_A_TABLE = 20, 7, 4
_EXAMPLES = 8
# A unit ignores the first share of the rows at each end, and the second share makes a heap.
_OUTER, _HEAP = 0.025, 0.05


def tabulate(sample: Sample, wanted: Specification) -> tuple[Model, Chunk, bool]:
    """Return the model, the distinct rows of bins with their masses, and whether those are all.

    `wanted` numbers the items as the sample does. It takes one pass. Past `MAX_PATTERNS` the table
    is a sample of the rows, from which a fit can start.
    """
    bins, names = _bins_for(sample, wanted), [column.name for column in sample.columns]
    groups = [tuple(sorted(item, key=names.__getitem__)) for item in sample.items]
    order = sorted(range(len(groups)), key=lambda at: names[groups[at][0]])
    groups = [groups[at] for at in order]
    table, blocks = sample.rows.total(partial(_patterns, bins=bins, groups=groups))
    items = []
    for group in groups:
        if len(group) == 1:
            items.append(Item(group, tuple(zip(range(bins[group[0]].size)))))
        elif blocks[group].complete:
            items.append(Item(group, _block_cells(blocks[group])))
        else:
            raise MixRankError(
                f"The block {':'.join(names[at] for at in group)!r} has more than "
                f"{MAX_BLOCK_PATTERNS:,} answer patterns, too many to give each a probability. "
                "Put fewer columns in it, or replace it by one score."
            )
    layout = Layout(bins, tuple(items))
    links = {tuple(sorted(map(order.index, link))): kind for link, kind in wanted.links.items()}
    _check_size(layout, links, [sample.item_name(at) for at in order])
    rows = _as_rows(table, layout)

    def contrasts(at: int) -> Array:
        codes, size = layout.items[at].codes(rows.columns), layout.sizes[at]
        mass = np.bincount(codes.astype(int) + 1, rows.masses(), size + 1)[1:] + 1e-100
        column = sample.columns[groups[at][0]]
        is_ordered = len(groups[at]) == 1 and column.kind != "nominal"
        return contrasts_of(mass, (size - column.missing_is_answer) * is_ordered)

    return Model.of(layout, replace(wanted, links=links), contrasts), rows, table.complete


def table_for(sample: Sample, layout: Layout) -> tuple[Chunk, bool]:
    """Return the distinct rows as `tabulate` does, but in a layout that is given."""
    groups = [item.columns for item in layout.items]
    table = sample.rows.total(partial(_patterns, bins=layout.columns, groups=groups))[0]
    return _as_rows(table, layout), table.complete


def _as_rows(table: Patterns, layout: Layout) -> Chunk:
    order = np.argsort([at for item in layout.items for at in item.columns])
    pairs = zip(order, layout.columns, strict=True)
    return Chunk(tuple(table.columns[at] - (not bins.scale) for at, bins in pairs), table.mass)


def _bins_for(sample: Sample, wanted: Specification) -> tuple[ColumnBins, ...]:
    def most_bins(item: int) -> int:
        kinds = {kind for link, kind in wanted.links.items() if item in link}
        if "table" in kinds or len(sample.items[item]) > 1:
            return _BINS_IN_A_TABLE
        return _BINS_IN_A_TREND if kinds else _MOST_BINS

    pairs = enumerate(zip(sample.columns, sample.item_of, strict=True))
    measured = {at for kind in FAMILIES for at in kind.measures(sample, wanted)}
    return tuple(
        ColumnBins.measuring(scale_of(column))
        if at in measured
        else _bins_of(column, sample.effective_nobs, most_bins(item))
        for at, (column, item) in pairs
    )


def scale_of(column: Column) -> Scale:
    """Return a scale whose unit is the standard deviation once the outermost values are drawn in.

    The rounding is the usual step between values. Where one value is heaped, as 0 days is, it is at
    least the distance from there that takes in the nearest twentieth of the other rows.
    """
    values, shares = column.values.astype(float), column.mass / column.mass.sum()
    inner = values.clip(*values[np.searchsorted(np.cumsum(shares), [_OUTER, 1 - _OUTER])])
    inner = inner if np.ptp(inner) else values
    origin = float(shares @ inner)
    unit = math.sqrt(shares @ (inner - origin) ** 2)
    rounding = float(np.median(np.diff(values))) if len(values) > 1 else 0.0
    if shares.max() >= max(_HEAP, 2 * np.median(shares)):
        distances = np.abs(values - values[shares.argmax()])
        order = np.argsort(distances, kind="stable")[1:]
        enough = np.searchsorted(np.cumsum(shares[order]), _HEAP * (1 - shares.max()))
        reach = stand_ins(values, column.mass)[order[enough]] - values[shares.argmax()]
        rounding = max(rounding, abs(float(reach)))
    return Scale(origin, unit or 1.0, rounding)


def _bins_of(column: Column, nobs: float, most: int) -> ColumnBins:
    extra = column.missing_is_answer
    if column.discrete:
        return ColumnBins(column.levels, None, extra)
    bins = quantile_bins(column.mass, lambda share: max(round((share * nobs) ** (1 / 3)), 3), most)
    ends = np.flatnonzero(np.diff(bins))
    below, above = column.values[ends], column.values[ends + 1]
    # Halfway, so that no edge is a respondent's value, unless no double lies between the two.
    halfway = (below + above) / 2
    edges = np.where(halfway < above, halfway, below)
    examples = slice_means(column.values, column.mass, bins, _EXAMPLES)
    if np.array_equal(column.values, column.values.round()) and column.levels < column.nobs / 2:
        examples = examples.round()
    lowest = np.nextafter(np.append(-np.inf, edges), np.inf)
    examples = examples.clip(lowest[:, None], np.append(edges, np.inf)[:, None])
    return ColumnBins(len(ends) + 1 + extra, tuple(edges.tolist()), extra, as_matrix(examples))


def _check_size(layout: Layout, links: Collection[tuple[int, ...]], names: Sequence[str]) -> None:
    if (cells := sum(layout.sizes)) > MAX_CELLS:
        raise MixRankError(
            f"The items have {cells:,} answers and bins in all, and the limit for fitting classes "
            f"is {MAX_CELLS:,}. Use fewer items, or merge rare answers: "
            f"{names[int(np.argmax(layout.sizes))]!r} has {max(layout.sizes):,}."
        )
    for block in blocks_of(links):
        if math.prod(layout.only(block).sizes) > MAX_LINKED_PATTERNS:
            raise MixRankError(
                f"The links join {', '.join(repr(names[at]) for at in block)} in one table of more "
                f"than {MAX_LINKED_PATTERNS:,} answer patterns. Link fewer of them, or use "
                f"{keyword('traits', 1)}."
            )


def _patterns(
    chunk: Chunk, bins: Sequence[ColumnBins], groups: Sequence[tuple[int, ...]]
) -> tuple[Patterns, dict[tuple[int, ...], Patterns]]:
    # Patterns take no negative codes.
    pairs = zip(bins, chunk.columns, strict=True)
    binned = chunk.with_columns([own.bins(values) + (not own.scale) for own, values in pairs])
    blocks = {g: Patterns.of(binned.select(g), MAX_BLOCK_PATTERNS) for g in groups if len(g) > 1}
    most = MAX_MEASURED_PATTERNS if any(own.scale for own in bins) else MAX_PATTERNS
    return Patterns.of(binned.select([at for g in groups for at in g]), most), blocks


def _block_cells(patterns: Patterns) -> tuple[tuple[int, ...], ...]:
    """Return the complete patterns that occur, and one for each incomplete one that fits none."""
    bins = np.transpose(patterns.columns).astype(int) - 1
    cells = bins[(bins >= 0).all(axis=1)]
    commonest = [np.argmax(np.bincount(c + 1, patterns.mass, 2)[1:]) for c in bins.T]
    for pattern in bins[(bins < 0).any(axis=1)]:
        if not np.all((cells == pattern) | (pattern < 0), axis=1).any():
            cells = np.vstack([cells, np.where(pattern < 0, commonest, pattern)])
    return tuple(sorted(map(tuple, cells.tolist())))
