"""The second and fourth moments of many splits' features, in one pass.

A side's features come from tables of its columns' bins, by as few look-ups as possible.

A test's statistic needs every row. Its variance, a fourth moment, is needed only to about 1%, and
costs ten times as much. So in a large sample it is a Horvitz-Thompson sum over rows that are drawn
with a probability proportional to their part in it: the squared weight times |f|² |g|², for
features whitened on a pilot sample. A direction that a few rows carry is rare in the pilot, or
absent. Those rows then have such a large part that all of them are drawn, and the bound on their
influence in `rank_test.py` sees them. The totals of PSUs, strata and replicates are second moments
too, and come from all the rows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mixrank.core.design_variance import ScoreSums
from mixrank.core.distinct_rows import collapse, distinct_rows, hashes_of, name_order
from mixrank.core.linear_algebra import eigh
from mixrank.core.moments import (
    Moments,
    Sums,
    moments_of,
    pooled_moments,
    row_products,
    row_squares,
    run_totals,
    sum_products,
)
from mixrank.core.rows import Array, Chunk, add, complete_in, run_ends, spans
from mixrank.core.sample import Column, Design
from mixrank.core.splits import Split
from mixrank.core.workers import progress
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.columns import BinnedSample
from mixrank.count.calibrated.sides import Side

# A joint table of several columns should stay in the cache, and serve many rows with each cell.
_MOST_CELLS = 1 << 13
_ROWS_PER_CELL = 8
_PILOT_ROWS = 2_000
_RIDGE = 1e-9
_BLOCK_ROWS = 1 << 17
_CACHED_ROWS = 1 << 12
# With fewer, the squares of the PSUs' totals cost as much as those of all the rows.
_ROWS_A_GROUP = 8
Grams = tuple[Array, Array, Array]
"""These are the weighted sums of f f′, g g′ and f g′."""


@dataclass(frozen=True)
class SplitFeatures:
    """A split's two sides, with the larger on the left, so that a family stacks compactly."""

    items: Split
    left: Side
    right: Side

    @classmethod
    def of(cls, items: Split, one: Side, other: Side) -> SplitFeatures:
        return cls(items, *sorted((one, other), key=lambda side: -side.size))


def within_budget(family: Sequence[SplitFeatures]) -> tuple[list[SplitFeatures], set[int]]:
    """Cut down the family's widest nominal sides, and say which columns were cut."""
    width = max((split.right.size for split in family), default=0)
    width = min(width, math.isqrt(constants.MAX_PRODUCTS) - 1)
    height = constants.MAX_PRODUCTS // (1 + width) - 1
    limits = [pair for split in family for pair in ((split.left, height), (split.right, width))]
    cut = {side.columns[0] for side, most in limits if side.size > most}
    kept = [SplitFeatures(s.items, s.left.leading(height), s.right.leading(width)) for s in family]
    return kept, cut


def split_moments(
    binned: BinnedSample, families: Sequence[Sequence[SplitFeatures]]
) -> list[list[Moments]]:
    """Return each split's moments. A family's are padded to one size, so that they stack."""
    jobs = [
        (split, max(s.left.size for s in family), max(s.right.size for s in family))
        for family in families
        for split in family
    ]
    sample, sizes = binned.sample, [binning.size for binning in binned.binnings]
    add_up = partial(_sum_splits, jobs, sizes, sample.columns, sample.nobs)
    by_imputation = [
        [moments_of(sums, s.design) for sums in s.rows.total(partial(add_up, s.design))]
        for s in sample.each
    ]
    pooled = map(pooled_moments, zip(*by_imputation, strict=True))
    return [[next(pooled) for _ in family] for family in families]


def _sum_splits(
    jobs: Sequence[tuple[SplitFeatures, int, int]],
    sizes: Sequence[int],
    described: Sequence[Column],
    nobs: int,
    design: Design | None,
    chunk: Chunk,
) -> list[Sums]:
    """Sum one part of a sample of `nobs` rows, for each split and the sizes it is padded to."""
    portion = chunk.nobs / nobs
    is_large = drawn_share(chunk, portion) < 1
    if is_large:
        chunk = in_order_of_content(chunk, name_order(described))
    sums = []
    for split, height, width in progress(jobs, len(jobs), "splits"):
        columns = split.left.columns + split.right.columns
        part = chunk.select(columns)
        if design is None and len(columns) < len(sizes):
            part = collapse(part, [sizes[column] for column in columns])
        left = SideValues.of(split.left, height, len(part))
        values = SplitValues(left, SideValues.of(split.right, width, len(part)))
        incomplete = [at for at, column in enumerate(columns) if described[column].has_missing]
        weighted = part
        if is_large and incomplete:
            complete = complete_in(part.select(incomplete).columns)
            if part.stratum is None:
                weighted = part = part.take(complete)
            else:
                weight = 1.0 if part.weight is None else part.weight
                weighted = replace(part, weight=complete * weight)
        if is_large and (share := drawn_share(weighted, portion)) < 1:
            sums.append(thinned_sums(weighted, values, share, design))
        else:
            features = partial(values.of_rows, incomplete=incomplete)
            sums.append(sum_products(part, features, values.products, design, fourth=True))
    return sums


@dataclass(frozen=True)
class SideValues:
    """Look-up tables for a side's features. Neighbouring columns share one, of summed terms."""

    side: Side
    size: int
    """The side's features are padded with zeros to so many."""
    groups: list[list[int]]
    """A group holds the positions, among the side's columns, of those that share a table."""
    tables: list[Array]
    """Each group has a (cells, terms) table."""

    @classmethod
    def of(cls, side: Side, size: int, rows: int) -> SideValues:
        """Make tables that pay for themselves over so many `rows`."""
        most = min(_MOST_CELLS, rows // _ROWS_PER_CELL)
        groups, tables = list[list[int]](), list[Array]()
        for at, table in enumerate(side.tables):
            # The row for no answer comes first, so that the bin -1 needs no wrapping.
            table = np.concatenate([table[-1:], table[:-1]])
            if tables and len(tables[-1]) * len(table) <= most:
                groups[-1].append(at)
                tables[-1] = (tables[-1][:, None] + table).reshape(-1, table.shape[1])
            else:
                groups.append([at])
                tables.append(table)
        return cls(side, size, groups, tables)

    def cells(self, bins: Sequence[Array]) -> list[Array]:
        """Return each row's place in each group's table."""
        by_group = []
        for first, *others in self.groups:
            cells = bins[first].astype(np.int16) + 1
            for at in others:
                cells *= len(self.side.tables[at])
                cells += bins[at]
                cells += 1
            by_group.append(cells.astype(np.intp))
        return by_group

    def of_rows(self, bins: Sequence[Array]) -> Array:
        """Return the (1 + size, rows) values: a constant, the features, and zeros."""
        if len(self.groups) == 1:
            return self.of_cells.take(self.cells(bins)[0], axis=1)
        return next(self.in_slices(bins, max(len(bins[0]), 1)))

    def in_slices(self, bins: Sequence[Array], rows: int) -> Iterator[Array]:
        """Yield `of_rows` for so many rows at a time."""
        cells = self.cells(bins)
        for span in spans(len(bins[0]), rows):
            terms = self.tables[0].take(cells[0][span], axis=0)
            for table, places in zip(self.tables[1:], cells[1:], strict=True):
                terms += table.take(places[span], axis=0)
            yield self._from_terms(terms.T, [column[span] for column in bins])

    @cached_property
    def of_cells(self) -> Array:
        """The (1 + size, cells) values of every cell, for a side that is one group."""
        shape = [len(table) for table in self.side.tables]
        bins = np.indices(shape).reshape(len(shape), -1) - 1
        return self._from_terms(self.tables[0].T, list(bins))

    def _from_terms(self, terms: Array, bins: Sequence[Array]) -> Array:
        side = self.side
        values = np.empty((1 + self.size, terms.shape[1]), terms.dtype)
        values[0], values[1 + side.size :] = 1, 0
        values[1 : 1 + side.scores] = terms[: side.scores]
        overlaps = terms[side.scores : side.scores + len(side.crossed)]
        powers = terms[side.scores + len(side.crossed) :].copy()
        rest = iter(values[1 + side.scores :])
        for factors in side.interactions:
            next(rest)[:] = math.prod(table.take(bins[at]) for at, table in factors)
        # Newton's identities give sums of products over distinct columns from sums of powers.
        np.negative(powers[::2], out=powers[::2])
        symmetric = [values[1]]
        for degree in range(2, side.degree + 1):
            row = np.multiply(symmetric[-1], values[1], out=next(rest))
            for lower, power in zip(symmetric[-2::-1], powers, strict=False):
                row += lower * power
            row += powers[degree - 2]
            row *= 1 / degree
            symmetric.append(row)
        for (one, other), overlap in zip(side.crossed, overlaps, strict=True):
            np.subtract(values[1 + one] * values[1 + other], overlap, out=next(rest))
        return values


@dataclass(frozen=True)
class SplitValues:
    """The features of rows that hold the left side's columns and then the right side's."""

    left: SideValues
    right: SideValues

    @property
    def products(self) -> int:
        return (1 + self.left.size) * (1 + self.right.size)

    def bins(self, part: Chunk) -> tuple[Sequence[Array], Sequence[Array]]:
        count = len(self.left.side.columns)
        return part.columns[:count], part.columns[count:]

    def of_rows(self, part: Chunk, incomplete: Sequence[int] = ()) -> tuple[Array, Array]:
        """Return both sides' features. Rows may lack answers in the `incomplete` columns.

        Such a row is kept, as zeros, since a design counts the rows that it has seen.
        """
        both = map(SideValues.of_rows, (self.left, self.right), self.bins(part))
        left, right = (np.asarray(values, float) for values in both)
        if incomplete:
            complete = complete_in(part.select(incomplete).columns)
            left *= complete
            right *= complete
        return left, right


def drawn_share(part: Chunk, portion: float) -> float:
    """Return the share of a part's rows to draw, or 1 if drawing saves little.

    The part is this `portion` of the sample.
    """
    rows = len(part) if part.weight is None else np.count_nonzero(part.weight)
    if rows < max(constants.THINNED_FROM * portion, 4 * _PILOT_ROWS):
        return 1.0
    groups = _finest_groups(part)
    changes = 0 if groups is None else np.count_nonzero(groups[1:] != groups[:-1])
    if _ROWS_A_GROUP * changes > len(part):
        return 1.0
    return constants.FOURTH_ROWS * portion / rows


def in_order_of_content(chunk: Chunk, order: Sequence[int]) -> Chunk:
    """Sort the rows within the design's order, so that the draw depends only on their content."""
    hashes, groups = hashes_of(chunk, order), _finest_groups(chunk)
    if groups is None:
        return distinct_rows(chunk, hashes)
    keys = groups.astype(np.uint64) << np.uint64(32) | hashes >> np.uint64(32)
    return chunk.take(np.argsort(keys))


def _finest_groups(part: Chunk) -> Array | None:
    return part.stratum if part.psu is None else part.psu


def thinned_sums(
    part: Chunk, split: SplitValues, share: float, design: Design | None = None
) -> Sums:
    """Sum rows that are `in_order_of_content`, of which the incomplete ones have no weight."""
    tabulated = len(split.left.groups) == len(split.right.groups) == 1
    if not tabulated:
        # Single precision is quicker, and as valid: the rounded features still belong to one side.
        sides = split.left, split.right
        split = SplitValues(*(replace(s, tables=[t.astype("f") for t in s.tables]) for s in sides))
    generator = np.random.default_rng(0)
    used = part if part.weight is None or part.weight.all() else part.take(part.weight > 0)
    pilot = used.take(generator.integers(len(used), size=_PILOT_ROWS))
    whitening = [_whitening(side) for side in split.of_rows(pilot)]
    rate, total = share / np.median(pilot.squared_masses()), None
    for block in part.slices(_BLOCK_ROWS):
        scores = _DrawnScores(block, split)
        (left, right, cross), leverage = (_by_cells if tabulated else _by_rows)(scores, whitening)
        squares = block.squared_masses()
        # Half of the probability is the same for all rows, so that none stands for very many.
        scores.draw((leverage + 1) * squares * (rate / 2), generator)
        products = ScoreSums.through(block, 0.0, cross.ravel(), scores, design)
        fourth = scores.squares(squares) if products.rows is None else None
        total = add(total, Sums(float(squares.sum()), left, right, products, fourth))
    assert total is not None
    return replace(total, products=replace(total.products, nobs=used.nobs))


class _DrawnScores:
    """The `ImplicitScores` f ⊗ g of a block of rows.

    Their squares come from the rows that are drawn, and the totals that a design needs from all.
    """

    def __init__(self, block: Chunk, split: SplitValues) -> None:
        self.block, self.split, groups = block, split, _finest_groups(block)
        self.needs_rows = groups is not None or block.loadings is not None
        self._ends = None if groups is None else run_ends(groups)
        self._totals = np.zeros((0 if self._ends is None else len(self._ends) - 1, split.products))
        self._loaded: Array | None = None

    def gather(self, span: slice, weighted: Array, right: Array) -> None:
        """Add to the design's totals some rows' weighted left features times their right ones."""
        if self._ends is not None:
            inner = self._ends - span.start
            first, last = np.searchsorted(inner, [1, right.shape[1]])
            ends = np.concatenate([[0], inner[first:last], [right.shape[1]]])
            self._totals[first - 1 : last] += run_totals(weighted, right, ends)
        if self.block.loadings is not None:
            single = weighted, right, self.block.loadings[span]
            f, g, loadings = (values.astype(np.float32, copy=False) for values in single)
            self._loaded = add(self._loaded, (row_products(f, g) @ loadings).T.astype(float))

    def gather_cells(self, cells: Array, left: Array, right: Array) -> bool:
        """Get the design's totals by counting the two sides' cells, if that is quicker."""
        from scipy import sparse

        block, size = self.block, left.shape[1] * right.shape[1]
        if size * max(len(self._totals), _ROWS_A_GROUP) > len(block):
            return False
        starts = np.arange(len(block) + 1)
        counts = sparse.csr_matrix((block.masses(), cells, starts), (len(block), size))
        products = np.kron(left, right).T
        if self._ends is not None:
            by_run = sparse.csr_matrix((counts.data, cells, self._ends), (len(self._totals), size))
            self._totals = by_run.toarray() @ products
        if block.loadings is not None:
            self._loaded = (counts.T @ block.loadings).T @ products
        return True

    def draw(self, probabilities: Array, generator: np.random.Generator) -> None:
        self._drawn = np.flatnonzero(generator.random(len(probabilities)) < probabilities)
        self._probabilities = probabilities[self._drawn].clip(max=1)

    def squares(self, factor: Array) -> Array:
        left, right = self.split.of_rows(self.block.take(self._drawn))
        return row_squares(left, right, factor[self._drawn] / self._probabilities)

    def totals(self, ends: Array) -> Array:
        assert self._ends is not None
        places = np.searchsorted(self._ends, ends)
        return np.add.reduceat(self._totals[: places[-1]], places[:-1])

    def along(self, loadings: Array) -> Array:
        assert self._loaded is not None
        return self._loaded


def _whitening(features: Array) -> Array:
    """Return the (p, p) W for which |W f|² has a mean of 1 over these (p, rows) features."""
    gram = features @ features.T / features.shape[1]
    scales = np.maximum(np.diag(gram), _RIDGE) ** -0.5
    values, vectors = eigh(gram * np.outer(scales, scales))
    values = values.clip(min=0)
    return (vectors / np.sqrt((values + _RIDGE) * np.sum(values / (values + _RIDGE)))).T * scales


def _leverage(whitening: Array, features: Array) -> Array:
    whitened = whitening.astype(features.dtype) @ features
    return np.einsum("fr,fr->r", whitened, whitened)


def _by_rows(scores: _DrawnScores, whitening: list[Array]) -> tuple[Grams, Array]:
    """Return the block's sums, and each of its rows' |f|² |g|²."""
    block, split = scores.block, scores.split
    (left, right), mass = split.bins(block), block.masses()
    is_plain, leverage = bool(np.all(mass == 1)), np.empty(len(block))
    ff, gg, fg = (np.zeros(()),) * 3
    slices = split.left.in_slices(left, _CACHED_ROWS), split.right.in_slices(right, _CACHED_ROWS)
    for span, f, g in zip(spans(len(block), _CACHED_ROWS), *slices, strict=True):
        leverage[span] = _leverage(whitening[0], f) * _leverage(whitening[1], g)
        # Distinct arrays, since BLAS is slower at so narrow a matrix times its own transpose.
        mass_f, mass_g = (x.astype(float) if is_plain else x * mass[span] for x in (f, g))
        f, g = f.astype(float), g.astype(float)
        ff, gg, fg = ff + mass_f @ f.T, gg + mass_g @ g.T, fg + mass_f @ g.T
        scores.gather(span, mass_f, g)
    return (ff, gg, fg), leverage


def _by_cells(scores: _DrawnScores, whitening: list[Array]) -> tuple[Grams, Array]:
    """Do as `_by_rows` where each side has one table, so that the rows need only be counted."""
    from scipy import sparse

    block, split = scores.block, scores.split
    f, g, (left, right) = split.left.of_cells, split.right.of_cells, split.bins(block)
    (rows,), (columns,), mass = split.left.cells(left), split.right.cells(right), block.masses()
    of_left, of_right = np.ascontiguousarray(f.T), np.ascontiguousarray(g.T)
    table = sparse.coo_matrix((mass, (rows, columns)), (len(of_left), len(of_right)))
    sums = (
        (f * np.bincount(rows, mass, len(of_left))) @ of_left,
        (g * np.bincount(columns, mass, len(of_right))) @ of_right,
        f @ (table @ of_right),
    )
    if scores.needs_rows and not scores.gather_cells(rows * len(of_right) + columns, f, g):
        # Single precision is twice as fast, and ample for a variance.
        one, other = of_left.astype(np.float32), of_right.astype(np.float32)
        single_mass = None if block.mass is None else mass.astype(np.float32)[:, None]
        for span in spans(len(block), 4 * _CACHED_ROWS):
            weighted = one.take(rows[span], axis=0, mode="clip")
            if single_mass is not None:
                weighted *= single_mass[span]
            scores.gather(span, weighted.T, other.take(columns[span], axis=0, mode="clip").T)
    return sums, _leverage(whitening[0], f).take(rows) * _leverage(whitening[1], g).take(columns)
