"""The items as the checks see them, with a few cells each, and the table of their patterns.

Any function of an item keeps it independent of the others within classes, so coarsening can hide
a class but cannot make a dependence.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixrank.checks import constants
from mixrank.core.binning import quantile_bins
from mixrank.core.design_variance import ScoreSums, in_design_order
from mixrank.core.distinct_rows import pattern_ids
from mixrank.core.linear_algebra import block_sums, eigh
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, Design, Sample
from mixrank.engine.families.profiles import measurable
from mixrank.engine.families.tables import Indicators
from mixrank.engine.families.traits import Scored
from mixrank.engine.layout import Layout, Scale, contrasts_of
from mixrank.engine.model import Model
from mixrank.engine.specification import Specification
from mixrank.engine.starts import FAR, Problem
from mixrank.engine.tabulation import scale_of


@dataclass(frozen=True)
class CoarseItem:
    """An item as one column with a few cells."""

    item: int
    """It has this number in the sample."""
    codes: Array
    """Each row has this cell, or -1 if its answer is missing."""
    contrasts: Array
    """Its orthonormal (contrasts, cells) are its normal scores if it is ordered, and else all."""
    is_ordered: bool = False
    """If so, any second contrast is that of giving no answer."""
    values: Any = None
    scale: Scale | None = None
    """An item that a profile model can take keeps its (rows,) values, and has a scale."""

    @property
    def size(self) -> int:
        return self.contrasts.shape[1]


def coarse_items(sample: Sample, table: Chunk) -> list[CoarseItem]:
    """Return the items that still vary when they are coarsened, in the order of their names."""
    mass = table.masses()
    counts = np.ones(len(table)) if table.freq is None else table.freq
    bins = min(max(round(0.6 * table.nobs ** (1 / 3)), 3), constants.ORDERED_CELLS)
    # Two or three items have only their own table to show classes in, so it is made finer.
    bins = max(bins, min(round((table.nobs / 4) ** (1 / len(sample.items))), 2 * bins))
    items, measured = [], measurable(sample)
    for item in sorted(range(len(sample.items)), key=sample.item_name):
        columns = sorted(sample.items[item], key=lambda at: sample.columns[at].name)
        parts = [_column(sample.columns[at], table.columns[at], counts, bins) for at in columns]
        codes, ordered = parts[0] if len(parts) == 1 else _block(parts, counts, mass, bins)
        if codes.max() > 0:
            items.append(CoarseItem(item, codes, _contrasts(codes, ordered, mass), ordered > 1))
            if item in measured:
                column, values = sample.columns[columns[0]], table.columns[columns[0]].astype(float)
                items[-1] = replace(items[-1], values=values, scale=scale_of(column))
    return items


def _column(column: Column, values: Array, counts: Array, bins: int) -> tuple[Array, int]:
    """Return the codes, and how many of the first cells are in order."""
    if column.kind == "nominal":
        return _pooled(values, counts), 0
    if column.discrete:
        missing = (values < 0) | (column.missing_is_answer & (values == column.levels - 1))
        bins = max(bins, constants.ORDERED_CELLS)
    else:
        missing = np.isnan(values)
    codes = np.full(len(values), -1)
    codes[~missing] = _binned(values[~missing], counts[~missing], bins)
    ordered = int(codes.max()) + 1
    if column.missing_is_answer and counts[missing].sum() >= constants.FEWEST_IN_A_CELL:
        codes[missing] = ordered
    return codes, ordered


def _binned(values: Array, counts: Array, bins: int) -> Array:
    """Give neighbouring values one cell if there are too many, or if one is too rare."""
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
    """Number the answers from the commonest, and pool the rest, or drop them if they are few."""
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
    """Code a user's block by its patterns if they are few, else by its principal component."""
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


@dataclass(frozen=True)
class AnswerTable:
    """The distinct patterns of the coarse items, which the checks' models are fitted to."""

    items: Sequence[CoarseItem]
    rows: Chunk
    """These are the respondents, with their patterns as the one column."""
    design: Design | None
    codes: Array
    """The (items, patterns) cells are -1 for a missing answer."""
    mass: Array
    """The patterns' weights add up to the number of respondents."""
    _read: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, items: Sequence[CoarseItem], rows: Chunk, design: Design | None = None
    ) -> AnswerTable:
        pattern_of, count = pattern_ids([item.codes + 1 for item in items])
        codes = np.empty((len(items), count), dtype=np.intp)
        codes[:, pattern_of] = [item.codes for item in items]
        unit = rows.masses().sum() / rows.nobs
        rows = replace(
            rows, columns=(pattern_of,), weight=None if rows.weight is None else rows.weight / unit
        )
        return cls(items, rows, design, codes, np.bincount(pattern_of, rows.masses(), count))

    def only(self, items: Sequence[int]) -> AnswerTable:
        return AnswerTable.of([self.items[at] for at in items], self.rows, self.design)

    @cached_property
    def nobs(self) -> float:
        return self.rows.nobs

    @cached_property
    def sizes(self) -> list[int]:
        return [item.size for item in self.items]

    @cached_property
    def problem(self) -> Problem:
        """This is the problem of independent items."""
        return Problem(Model.of(Layout.of_sizes(self.sizes)), Chunk(tuple(self.codes), self.mass))

    def model(self, wanted: Specification) -> Model:
        return Model.of(self.problem.model.layout, wanted, lambda at: self.items[at].contrasts)

    def read(self, model: Model) -> list[Any]:
        """Read the patterns, but only once for a family that many models have."""
        keys = [(part.name, getattr(part, "items", ())) for part in model.parts]
        for part, key in zip(model.parts, keys, strict=True):
            if key not in self._read:
                self._read[key] = part.read(self.problem.table.columns)
        return [self._read[key] for key in keys]

    @cached_property
    def scored(self) -> Scored:
        return Scored.of([item.contrasts for item in self.items])

    @cached_property
    def values(self) -> Array:
        """The (contrasts, patterns) values are 0 for a missing answer."""
        return self.scored.values(self.codes)

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """These are the rows as (contrasts, rows) points, and each contrast's longest step.

        A measurement has its own values in place of its cells'. A missing answer is NaN.
        """
        values, steps = [], []
        for item in self.items:
            if item.scale is None:
                values += list(np.where(item.codes < 0, np.nan, item.contrasts[:, item.codes]))
            else:
                values.append(item.scale.standardised(item.values).clip(-FAR, FAR))
            steps += list(np.diff(np.sort(item.contrasts)).max(axis=1) * (item.scale is None))
        return np.array(values), np.array(steps)

    @cached_property
    def answered(self) -> Array | None:
        """If any answer is missing, these (items, patterns) are 0 there, and else 1."""
        return None if self.codes.min() >= 0 else (self.codes >= 0).astype(float)

    @cached_property
    def pair_nobs(self) -> Array:
        """So many respondents answered each of the (items, items) pairs."""
        answered = (self.codes >= 0).astype(float)
        return answered * self.mass @ answered.T

    def variances(self, values: Array) -> tuple[Array, Array]:
        """Return the variances of (n, patterns) values' totals, with the design and without."""
        centred = values - (values @ self.mass / self.nobs)[:, None]
        simple = centred**2 @ self.mass
        if self.design is None:
            return simple, simple
        rows = in_design_order(self.rows)
        sums = ScoreSums.of(rows, centred.take(rows.columns[0], axis=1), self.design)
        return np.diag(sums.variance(self.design)), simple

    @property
    def design_df(self) -> float:
        return self.design.df if self.design is not None and self.design.has_clusters else 1e9


def related_items(items: Sequence[CoarseItem], rows: Chunk) -> tuple[list[CoarseItem], int]:
    """Return up to `MOST_ITEMS` of the items that are related to another, and how many are.

    An item that is related to none says nothing of classes or of dependence. It is judged by
    Pearson's χ² with each other item, and by their sum.
    """
    from scipy.special import chdtrc

    table = AnswerTable.of(items, rows)
    layout, sizes = table.problem.model.layout, np.array(table.sizes)
    starts, owner = layout.starts[:-1], layout.owner
    # Single precision, since there may be thousands of cells.
    rooted = Indicators.of(layout, list(table.codes)).dense().astype(np.float32)
    rooted *= np.sqrt(table.mass, dtype=np.float32)
    counts = (rooted @ rooted.T).astype(float)
    margins = np.add.reduceat(counts, starts, axis=1)[:, owner]
    expected = margins * margins.T / table.pair_nobs[np.ix_(owner, owner)].clip(min=1e-9)
    terms = (counts - expected) ** 2 / expected.clip(min=1e-9)
    statistics = block_sums(terms, starts)
    np.fill_diagonal(statistics, 0)
    df = np.outer(sizes - 1, sizes - 1)
    best = chdtrc(df, statistics).min(axis=1) * (len(items) - 1)
    total, total_df = statistics.sum(axis=1), df.sum(axis=1) - np.diag(df)
    related = np.minimum(best, chdtrc(total_df, total)) < constants.RELATED_LEVEL / len(items)
    strength = ((total - total_df) / np.sqrt(total_df)).round(3)
    order = np.argsort(-strength, kind="stable")
    chosen = np.sort(order[related[order]][: constants.MOST_ITEMS])
    return [items[at] for at in chosen], int(related.sum())
