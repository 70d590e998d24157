"""The second and fourth moments of many splits' features, in one pass."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixrank.core.distinct_rows import collapse, name_order
from mixrank.core.moments import Moments, Sums, moments_of, pooled_moments, sum_products
from mixrank.core.progress import progress
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Design
from mixrank.core.splits import Split
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.binned_sample import BinnedSample
from mixrank.count.calibrated.side_features import Side
from mixrank.count.calibrated.side_values import SideValues, SplitValues
from mixrank.count.calibrated.thinned_moments import (
    drawn_share,
    in_order_of_content,
    thinned_sums,
)


@dataclass(frozen=True)
class SplitFeatures:
    """The side with more features is on the left, so that a family's splits stack compactly."""

    items: Split
    left: Side
    right: Side

    @classmethod
    def of(cls, items: Split, one: Side, other: Side) -> SplitFeatures:
        return cls(items, *sorted((one, other), key=lambda side: -side.size))


def within_budget(family: Sequence[SplitFeatures]) -> tuple[list[SplitFeatures], set[int]]:
    """The family with its widest nominal sides cut down, and the columns that were cut."""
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
    """The splits of a family are padded to one size, so that they can be stacked."""
    jobs = [
        (split, max(s.left.size for s in family), max(s.right.size for s in family))
        for family in families
        for split in family
    ]
    sample, sizes = binned.sample, [binning.size for binning in binned.binnings]
    add_up = partial(
        _sum_splits,
        jobs=jobs,
        sizes=sizes,
        gaps=[column.has_missing for column in sample.columns],
        order=name_order(sample.columns),
    )
    by_imputation = [
        [
            moments_of(sums, s.design)
            for sums in s.rows.total(partial(add_up, nobs=s.nobs, design=s.design))
        ]
        for s in sample.each
    ]
    pooled = map(pooled_moments, zip(*by_imputation, strict=True))
    return [[next(pooled) for _ in family] for family in families]


def _sum_splits(
    chunk: Chunk,
    jobs: Sequence[tuple[SplitFeatures, int, int]],
    sizes: Sequence[int],
    gaps: Sequence[bool],
    order: Sequence[int],
    nobs: int,
    design: Design | None,
) -> list[Sums]:
    portion = chunk.nobs / nobs
    is_large = drawn_share(chunk, portion) < 1
    if is_large:
        chunk = in_order_of_content(chunk, order)
    sums = []
    for split, height, width in progress(jobs, len(jobs), "splits"):
        columns = split.left.columns + split.right.columns
        part = chunk.select(columns)
        if design is None and len(columns) < len(sizes):
            part = collapse(part, [sizes[column] for column in columns])
        values = SplitValues(
            SideValues.of(split.left, height, len(part)),
            SideValues.of(split.right, width, len(part)),
        )
        with_gaps = [at for at, column in enumerate(columns) if gaps[column]]
        weighted = part
        if is_large and with_gaps and part.stratum is None:
            part, with_gaps = (weighted := part.take(_is_complete(part, with_gaps))), []
        elif is_large and with_gaps:
            weight = _is_complete(part, with_gaps) * (1.0 if part.weight is None else part.weight)
            weighted = replace(part, weight=weight)
        if is_large and (share := drawn_share(weighted, portion)) < 1:
            sums.append(thinned_sums(weighted, values, share, design))
        else:
            features = partial(_features, values=values, gaps=with_gaps)
            sums.append(sum_products(part, features, values.products, design, fourth=True))
    return sums


def _features(part: Chunk, values: SplitValues, gaps: list[int]) -> tuple[Array, Array]:
    """A row with a gap is kept, as zeros, since a design counts the rows that it has seen."""
    left, right = values.of_rows(part)
    if gaps:
        complete = _is_complete(part, gaps)
        left *= complete
        right *= complete
    return left, right


def _is_complete(part: Chunk, gaps: list[int]) -> Array:
    return np.logical_and.reduce([part.columns[at] >= 0 for at in gaps])
