"""The coded sample that every method reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from operator import methodcaller
from typing import Literal

from mixrank.core.rows import Array, Chunk, Rows, Several, complete_in

Kind = Literal["binary", "ordinal", "nominal", "continuous", "count"]

DISCRETE = ("binary", "ordinal", "nominal")
"""Answers of these kinds are coded as levels, and those of any other pass as numbers."""


@dataclass(frozen=True)
class Column:
    """One column's type and marginal distribution, over the rows used."""

    name: str
    kind: Kind
    values: Array
    """A discrete column has its codes 0, 1, ...; any other its distinct values or quantiles."""
    mass: Array
    """This is the weight of the rows at each value, or since the previous quantile."""
    levels: int
    """The column has at most so many distinct answers, with "missing" if that is one."""
    nobs: int
    """So many rows have an observed value."""
    missing_mass: float = 0.0
    missing_is_answer: bool = False
    """If "missing" is an answer, it is a discrete column's last level, and NaN in any other."""
    low: float = 0.0
    high: float = 0.0
    sd: float = 0.0
    labels: tuple[str, ...] = ()
    """A discrete column has the user's text for each observed answer."""

    @property
    def discrete(self) -> bool:
        return self.kind in DISCRETE

    @property
    def has_missing(self) -> bool:
        """Whether some rows lack an answer, and "missing" does not count as one."""
        return self.missing_mass > 0 and not self.missing_is_answer


@dataclass(frozen=True)
class Design:
    """A survey design. Units are PSUs if there are any, else rows."""

    stratum_units: Array
    """Each stratum has so many units, including those with no row in the analysis."""
    stratum_rows: Array
    """Each stratum has so many stored rows, which tells when a sum over it is complete."""
    psu_rows: Array | None
    squared_shares: float
    """This is the sum over units of their squared shares of the total weight."""
    effective_nobs: float
    """This is Kish's effective sample size."""
    df: float
    unsampled: Array | None = None
    """In a finite population, these are the (strata,) shares of the units that were not drawn.
    Under replicate weights, they are the (replicates,) shares of the variance that each keeps."""
    second_stage: Array | None = None
    """Rows drawn from finite PSUs give (2, PSUs) the share not drawn, and the number drawn."""
    is_replicated: bool = False
    is_calibrated: bool = False
    """This flag and `is_replicated` say what the rows' `loadings` are."""

    @property
    def has_clusters(self) -> bool:
        return self.psu_rows is not None or self.is_replicated


@dataclass(frozen=True)
class Sample:
    """Columns, the items they form, and the rows. Weights are scaled to a mean of one."""

    columns: tuple[Column, ...]
    items: tuple[tuple[int, ...], ...]
    """An item has one column, or several if it is a block."""
    rows: Rows[Chunk]
    nobs: int
    design: Design | None = None
    fixed_split: tuple[tuple[int, ...], tuple[int, ...]] | None = None
    """These items stand left and right of ``|``, if the formula has one."""
    imputed: tuple[Sample, ...] = ()
    """Each imputation is a sample with the same columns. This one's rows are the first's."""

    @property
    def each(self) -> tuple[Sample, ...]:
        """The sample of each imputation, or this sample alone."""
        return self.imputed or (self,)

    @property
    def stacked(self) -> Sample:
        """All imputations as one sample of the same size, for means but not for variances."""
        if not self.imputed:
            return self
        rows = Several(tuple(each.rows for each in self.imputed))
        return replace(self, rows=rows.map(partial(_shared, among=len(self.imputed))), imputed=())

    @property
    def effective_nobs(self) -> float:
        return self.nobs if self.design is None else self.design.effective_nobs

    @cached_property
    def item_of(self) -> list[int]:
        """The item that each column belongs to."""
        return [number for number, item in enumerate(self.items) for _ in item]

    def columns_of(self, items: Sequence[int]) -> tuple[int, ...]:
        return tuple(column for item in items for column in self.items[item])

    def item_name(self, item: int) -> str:
        return ":".join(self.columns[column].name for column in self.items[item])

    def joined(self, blocks: Sequence[Sequence[int]]) -> Sample:
        """Make each of these groups of items one item, in the place of its first."""
        groups, order = self._groups(blocks), self.joined_order(blocks)
        numbers = count()
        return replace(
            self,
            columns=tuple(self.columns[at] for at in order),
            items=tuple(tuple(next(numbers) for _ in self.columns_of(group)) for group in groups),
            rows=self.rows.map(methodcaller("select", order)),
            imputed=tuple(each.joined(blocks) for each in self.imputed),
        )

    def joined_order(self, blocks: Sequence[Sequence[int]]) -> list[int]:
        """Return where the columns of the `joined` sample stand in this one."""
        return [column for group in self._groups(blocks) for column in self.columns_of(group)]

    def _groups(self, blocks: Sequence[Sequence[int]]) -> list[Sequence[int]]:
        """Return the blocks, and each other item on its own, in the order of the items."""
        joined = {item for block in blocks for item in block}
        others = ([item] for item in range(len(self.items)) if item not in joined)
        return sorted([*blocks, *others], key=min)

    def capacity(self, items: Sequence[int]) -> int:
        """Return the most distinct answer patterns that these items can take in this sample."""
        patterns = 1
        for column in self.columns_of(items):
            patterns = min(patterns * self.columns[column].levels, self.nobs)
        return patterns


def _shared(chunk: Chunk, among: int) -> Chunk:
    return replace(chunk, freq=replace(chunk, weight=None).masses() / among)


def complete_rows(chunk: Chunk, columns: Sequence[Column], wanted: Sequence[int]) -> Chunk:
    """Return the wanted columns, on the rows that have an answer in all of them."""
    incomplete = [chunk.columns[at] for at in wanted if columns[at].has_missing]
    part = chunk.select(wanted)
    return part.take(complete_in(incomplete)) if incomplete else part
