"""The distinct patterns of the coarse items, which all the checks' models are fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixrank.checks import constants
from mixrank.checks.coarse_items import CoarseItem
from mixrank.classes.items import Item, Layout, Margin
from mixrank.core.blocks import block_sums
from mixrank.core.patterns import pattern_ids
from mixrank.core.rows import Array, Chunk

_RELATED_LEVEL = 0.05


@dataclass(frozen=True)
class AnswerTable:
    """Cells are numbered as in `Layout`, so cell 0 stands for the classes' shares."""

    items: Sequence[CoarseItem]
    rows: Chunk
    """The respondents, with their weights and PSUs."""
    pattern_of: Array
    """(rows,)."""
    codes: Array
    """(items, patterns) with -1 for a gap."""
    mass: Array
    """(patterns,) which adds up to the number of respondents."""

    @classmethod
    def of(cls, items: Sequence[CoarseItem], rows: Chunk) -> AnswerTable:
        pattern_of, count = pattern_ids([item.codes + 1 for item in items])
        codes = np.empty((len(items), count), dtype=np.intp)
        codes[:, pattern_of] = [item.codes for item in items]
        mass = np.bincount(pattern_of, rows.masses(), count)
        return cls(items, rows, pattern_of, codes, mass * (rows.nobs / mass.sum()))

    def only(self, items: Sequence[int]) -> AnswerTable:
        return AnswerTable.of([self.items[at] for at in items], self.rows)

    @cached_property
    def nobs(self) -> float:
        return self.rows.nobs

    @cached_property
    def sizes(self) -> list[int]:
        return [item.size for item in self.items]

    @cached_property
    def layout(self) -> Layout:
        return Layout(
            tuple(Margin(size, None, False) for size in self.sizes),
            tuple(Item((at,), tuple(zip(range(size)))) for at, size in enumerate(self.sizes)),
        )

    @cached_property
    def indicators(self) -> Array:
        """(cells, patterns)."""
        return self.indicators_of(self.codes)

    def indicators_of(self, codes: Array) -> Array:
        starts = self.layout.starts
        matrix = np.zeros((starts[-1] + 1, codes.shape[1]))
        matrix[0] = 1
        matrix[np.where(codes < 0, -1, codes + starts[1:-1, None]), np.arange(codes.shape[1])] = 1
        return matrix[:-1]

    @cached_property
    def contrasts(self) -> Array:
        """(contrasts, cells) of all the items."""
        from scipy.linalg import block_diag

        return block_diag(np.zeros((0, 1)), *(item.contrasts for item in self.items))

    @cached_property
    def contrast_starts(self) -> Array:
        """(1 + items,) each item's first contrast, then the number of them."""
        return np.cumsum([0, *(len(item.contrasts) for item in self.items)])

    @cached_property
    def contrast_owner(self) -> Array:
        return np.repeat(np.arange(len(self.items)), np.diff(self.contrast_starts))

    @cached_property
    def values(self) -> Array:
        """(contrasts, patterns), 0 at a gap."""
        return self.contrasts @ self.indicators

    @cached_property
    def answered(self) -> Array:
        """(items, patterns) 1 or 0."""
        return (self.codes >= 0).astype(float)

    @cached_property
    def has_gaps(self) -> bool:
        return not self.answered.all()

    @cached_property
    def pair_nobs(self) -> Array:
        """(items, items) the respondents who answered both."""
        return self.answered * self.mass @ self.answered.T

    def free_parameters(self, classes: int) -> int:
        return self.layout.free_parameters(classes)

    def variances(self, values: Array) -> tuple[Array, Array]:
        """Of the weighted totals of values (n, patterns): under the design, and if it were simple.

        Strata are ignored, which can only overstate the variance.
        """
        centred = values - (values @ self.mass / self.nobs)[:, None]
        simple, rows = centred**2 @ self.mass, self.rows
        if rows.weight is None and rows.psu is None:
            return simple, simple
        mass = rows.masses() * (self.nobs / rows.masses().sum())
        if rows.psu is None:
            squares = mass**2 / (1 if rows.freq is None else rows.freq)
            return centred**2 @ np.bincount(self.pattern_of, squares), simple
        totals = self._by_psu(mass) @ centred.T
        return np.sum(totals**2, axis=0) * len(totals) / max(len(totals) - 1, 1), simple

    def _by_psu(self, mass: Array) -> Array:
        from scipy import sparse

        return sparse.csr_matrix((mass, (self._psus, self.pattern_of)))

    @cached_property
    def _psus(self) -> Array:
        assert self.rows.psu is not None
        return np.unique(self.rows.psu, return_inverse=True)[1]

    @cached_property
    def design_df(self) -> float:
        return 1e9 if self.rows.psu is None else max(float(self._psus.max()), 1.0)


def related_items(items: Sequence[CoarseItem], rows: Chunk) -> tuple[list[CoarseItem], int]:
    """Up to `MOST_ITEMS` of those that are related to another, and how many are.

    An item that is related to none says nothing of classes or of dependence. It is judged by
    Pearson's χ² with each other item, and by their sum.
    """
    from scipy.special import chdtrc

    table = AnswerTable.of(items, rows)
    starts, sizes = table.layout.starts[1:-1] - 1, np.array(table.sizes)
    owner = table.layout.owner[1:] - 1
    # Single precision, since there may be thousands of cells.
    rooted = table.indicators[1:].astype(np.float32) * np.sqrt(table.mass, dtype=np.float32)
    counts = (rooted @ rooted.T).astype(float)
    margins = np.add.reduceat(counts, starts, axis=1)[:, owner]
    expected = margins * margins.T / table.pair_nobs[np.ix_(owner, owner)].clip(min=1e-9)
    terms = (counts - expected) ** 2 / expected.clip(min=1e-9)
    statistics = block_sums(terms, starts)
    np.fill_diagonal(statistics, 0)
    df = np.outer(sizes - 1, sizes - 1)
    best = chdtrc(df, statistics).min(axis=1) * (len(items) - 1)
    total, total_df = statistics.sum(axis=1), df.sum(axis=1) - np.diag(df)
    related = np.minimum(best, chdtrc(total_df, total)) < _RELATED_LEVEL / len(items)
    strength = ((total - total_df) / np.sqrt(total_df)).round(3)
    order = np.argsort(-strength, kind="stable")
    chosen = np.sort(order[related[order]][: constants.MOST_ITEMS])
    return [items[at] for at in chosen], int(related.sum())
