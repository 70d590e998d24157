"""Second moments from all the rows of a large sample, and fourth moments from some of them.

A test's statistic needs every row. Its variance, a fourth moment, is needed only to about 1%, and
costs ten times as much. So it is a Horvitz-Thompson sum over rows that are drawn with a chance
proportional to their part in it: the squared weight times |f|² |g|², for features whitened on a
pilot sample. A direction that a few rows carry is rare in the pilot, or absent. Those rows then
have such a large part that all of them are drawn, and `row_influence` sees them. The totals of
PSUs, strata and replicates are second moments too, and come from all the rows.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mixrank.core.design_variance import ScoreSums
from mixrank.core.distinct_rows import distinct_rows, hashes_of
from mixrank.core.linear_algebra import eigh
from mixrank.core.moments import Sums, row_squares, run_totals
from mixrank.core.rows import Array, Chunk, add, add_all, run_ends, spans
from mixrank.core.sample import Design
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.side_values import SplitValues

_PILOT_ROWS = 2_000
_RIDGE = 1e-9
_BLOCK_ROWS = 1 << 17
_CACHED_ROWS = 1 << 12
# With fewer, the squares of the PSUs' totals cost as much as those of all the rows.
_ROWS_A_GROUP = 8

Grams = tuple[Array, Array, Array]
"""The weighted sums of f f′, g g′ and f g′."""


def drawn_share(part: Chunk, portion: float) -> float:
    """Of the rows of a part that is this `portion` of the sample; 1 if drawing saves little."""
    rows = len(part) if part.weight is None else np.count_nonzero(part.weight)
    if rows < max(constants.THINNED_FROM * portion, 4 * _PILOT_ROWS):
        return 1.0
    groups = _finest_groups(part)
    if groups is not None and _ROWS_A_GROUP * np.count_nonzero(groups[1:] != groups[:-1]) > len(
        part
    ):
        return 1.0
    return constants.FOURTH_ROWS * portion / rows


def in_order_of_content(chunk: Chunk, order: Sequence[int]) -> Chunk:
    """Which rows are drawn then depends on nothing else. They stay in the design's order."""
    hashes, groups = hashes_of(chunk, order), _finest_groups(chunk)
    if groups is None:
        return distinct_rows(chunk, hashes)
    return chunk.take(
        np.argsort(groups.astype(np.uint64) << np.uint64(32) | hashes >> np.uint64(32))
    )


def _finest_groups(part: Chunk) -> Array | None:
    return part.stratum if part.psu is None else part.psu


def thinned_sums(
    part: Chunk, split: SplitValues, share: float, design: Design | None = None
) -> Sums:
    """For rows `in_order_of_content`, of which any with a gap have no weight."""
    tabulated = len(split.left.groups) == len(split.right.groups) == 1
    if not tabulated:
        split = SplitValues(split.left.in_single_precision(), split.right.in_single_precision())
    generator = np.random.default_rng(0)
    used = part if part.weight is None or part.weight.all() else part.take(part.weight > 0)
    pilot = used.take(generator.integers(len(used), size=_PILOT_ROWS))
    whitening = [_whitening(side) for side in split.of_rows(pilot)]
    rate, found = share / np.median(pilot.squared_masses()), list[Sums]()
    for block in part.slices(_BLOCK_ROWS):
        scores = _Scores(block, split)
        (left, right, cross), leverage = (_by_cells if tabulated else _by_rows)(scores, whitening)
        squares = block.squared_masses()
        # Half of the chance is the same for all rows, so that none stands for very many.
        scores.draw((leverage + 1) * squares * (rate / 2), generator)
        products = ScoreSums.through(block, used.nobs * (not found), cross.ravel(), scores, design)
        fourth = scores.squares(squares) if products.rows is None else None
        found = [add_all([*found, Sums(float(squares.sum()), left, right, products, fourth)])]
    return found[0]


class _Scores:
    """The `Scores` f ⊗ g of a block of rows. Their squares come from the rows that are drawn, and
    the totals that a design needs are gathered from all of them."""

    def __init__(self, block: Chunk, split: SplitValues) -> None:
        self.block, self.split, groups = block, split, _finest_groups(block)
        self.needs_rows = groups is not None or block.loadings is not None
        self._ends = None if groups is None else run_ends(groups)
        self._totals = np.zeros((0 if self._ends is None else len(self._ends) - 1, split.products))
        self._loaded: Array | None = None

    def gather(self, span: slice, weighted: Array, right: Array) -> None:
        """From some rows' weighted features on the left, and their features on the right."""
        if self._ends is not None:
            inner = self._ends - span.start
            first, last = np.searchsorted(inner, [1, right.shape[1]])
            ends = np.concatenate([[0], inner[first:last], [right.shape[1]]])
            self._totals[first - 1 : last] += run_totals(weighted, right, ends)
        if self.block.loadings is not None:
            f, g, loadings = (
                x.astype(np.float32, copy=False)
                for x in (weighted, right, self.block.loadings[span])
            )
            found = (f[:, None] * g).reshape(self.split.products, -1) @ loadings
            self._loaded = add(self._loaded, found.T.astype(float))

    def gather_cells(self, cells: Array, left: Array, right: Array) -> bool:
        """From each row's cell of the two sides' table, if counting those is quicker."""
        from scipy import sparse

        block, size = self.block, left.shape[1] * right.shape[1]
        if size * max(len(self._totals), _ROWS_A_GROUP) > len(block):
            return False
        counts = sparse.csr_matrix(
            (block.masses(), cells, np.arange(len(block) + 1)), (len(block), size)
        )
        products = np.kron(left, right).T
        if self._ends is not None:
            by_run = sparse.csr_matrix((counts.data, cells, self._ends), (len(self._totals), size))
            self._totals = by_run.toarray() @ products
        if block.loadings is not None:
            self._loaded = (counts.T @ block.loadings).T @ products
        return True

    def draw(self, chances: Array, generator: np.random.Generator) -> None:
        self._drawn = np.flatnonzero(generator.random(len(chances)) < chances)
        self._chances = chances[self._drawn].clip(max=1)

    def squares(self, factor: Array) -> Array:
        left, right = self.split.of_rows(self.block.take(self._drawn))
        return row_squares(left, right, factor[self._drawn] / self._chances)

    def totals(self, ends: Array) -> Array:
        assert self._ends is not None
        places = np.searchsorted(self._ends, ends)
        return np.add.reduceat(self._totals[: places[-1]], places[:-1])

    def along(self, loadings: Array) -> Array:
        assert self._loaded is not None
        return self._loaded


def _whitening(features: Array) -> Array:
    """(p, p) W such that |W f|² has a mean of 1 over these (p, rows) features."""
    gram = features @ features.T / features.shape[1]
    scales = np.maximum(np.diag(gram), _RIDGE) ** -0.5
    values, vectors = eigh(gram * np.outer(scales, scales))
    values = values.clip(min=0)
    return (vectors / np.sqrt((values + _RIDGE) * np.sum(values / (values + _RIDGE)))).T * scales


def _leverage(whitening: Array, features: Array) -> Array:
    whitened = whitening.astype(features.dtype) @ features
    return np.einsum("fr,fr->r", whitened, whitened)


def _by_rows(scores: _Scores, whitening: list[Array]) -> tuple[Grams, Array]:
    """The block's sums, and its rows' (rows,) |f|² |g|²."""
    block, split = scores.block, scores.split
    (left, right), mass = split.bins(block), block.masses()
    is_plain, leverage = bool(np.all(mass == 1)), np.empty(len(block))
    ff, gg, fg = (np.zeros(()),) * 3
    for span, f, g in zip(
        spans(len(block), _CACHED_ROWS),
        split.left.in_slices(left, _CACHED_ROWS),
        split.right.in_slices(right, _CACHED_ROWS),
        strict=True,
    ):
        leverage[span] = _leverage(whitening[0], f) * _leverage(whitening[1], g)
        # Distinct arrays, since BLAS is slower at so narrow a matrix times its own transpose.
        mass_f, mass_g = (each.astype(float) if is_plain else each * mass[span] for each in (f, g))
        f, g = f.astype(float), g.astype(float)
        ff, gg, fg = ff + mass_f @ f.T, gg + mass_g @ g.T, fg + mass_f @ g.T
        scores.gather(span, mass_f, g)
    return (ff, gg, fg), leverage


def _by_cells(scores: _Scores, whitening: list[Array]) -> tuple[Grams, Array]:
    """`_by_rows` where each side has one table, so that the rows need only be counted."""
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
        each = None if block.mass is None else mass.astype(np.float32)[:, None]
        for span in spans(len(block), 4 * _CACHED_ROWS):
            weighted = one.take(rows[span], axis=0, mode="clip")
            if each is not None:
                weighted *= each[span]
            scores.gather(span, weighted.T, other.take(columns[span], axis=0, mode="clip").T)
    return sums, _leverage(whitening[0], f).take(rows) * _leverage(whitening[1], g).take(columns)
