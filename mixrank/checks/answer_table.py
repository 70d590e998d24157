"""The distinct patterns of the coarse items, which all the checks' models are fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixrank.checks import constants
from mixrank.checks.coarse_items import CoarseItem
from mixrank.core.design_variance import ScoreSums, in_design_order
from mixrank.core.distinct_rows import pattern_ids
from mixrank.core.linear_algebra import block_sums
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Design
from mixrank.engine.correlations import Scored
from mixrank.engine.indicators import Indicators
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.specification import Specification
from mixrank.engine.starts import FAR, Problem

_RELATED_LEVEL = 0.05


@dataclass(frozen=True)
class AnswerTable:
    items: Sequence[CoarseItem]
    rows: Chunk
    """The respondents, with their patterns as the one column."""
    design: Design | None
    codes: Array
    """(items, patterns) with -1 for a gap."""
    mass: Array
    """(patterns,) which adds up to the number of respondents."""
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
        """Of the independent items."""
        return Problem(Model.of(Layout.of_sizes(self.sizes)), Chunk(tuple(self.codes), self.mass))

    def model(self, wanted: Specification) -> Model:
        return Model.of(self.problem.model.layout, wanted, lambda at: self.items[at].contrasts)

    def read(self, model: Model) -> list[Any]:
        """Many models have the same family for the same items, so each is read once."""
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
        """(contrasts, patterns), 0 at a gap."""
        return self.scored.values(self.codes)

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """(contrasts, rows) with NaN at a gap, and a measurement's own values in place of its
        cells'; and (contrasts,) the longest step between neighbouring values of each."""
        values, steps = [], []
        for item, codes in zip(self.items, self.codes[:, self.rows.columns[0]], strict=True):
            own = np.where(codes < 0, np.nan, item.contrasts[:, codes])
            values += list(own) if item.values is None else [item.values.clip(-FAR, FAR)]
            steps += list(np.diff(np.sort(item.contrasts)).max(axis=1) * (item.values is None))
        return np.array(values), np.array(steps)

    @cached_property
    def gaps(self) -> Array | None:
        """(items, patterns) 0 at a gap and else 1, if there are any."""
        return None if self.codes.min() >= 0 else (self.codes >= 0).astype(float)

    @cached_property
    def pair_nobs(self) -> Array:
        """(items, items) the respondents who answered both."""
        answered = (self.codes >= 0).astype(float)
        return answered * self.mass @ answered.T

    def variances(self, values: Array) -> tuple[Array, Array]:
        """Of the totals of values (n, patterns): under the design, and if it were simple."""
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
    """Up to `MOST_ITEMS` of those that are related to another, and how many are.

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
    related = np.minimum(best, chdtrc(total_df, total)) < _RELATED_LEVEL / len(items)
    strength = ((total - total_df) / np.sqrt(total_df)).round(3)
    order = np.argsort(-strength, kind="stable")
    chosen = np.sort(order[related[order]][: constants.MOST_ITEMS])
    return [items[at] for at in chosen], int(related.sum())
