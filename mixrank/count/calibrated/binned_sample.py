"""The sample as the default method reads it: answers in bins, with no row standing out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixrank.core.binning import Binning
from mixrank.core.design_variance import of_process, ready_to_sum
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, Design, Sample
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.column_features import features_of, fine_binning, without_rare_bins
from mixrank.count.calibrated.weight_cap import Tally, with_capped_weights


@dataclass(frozen=True)
class BinnedSample:
    sample: Sample
    """Its rows hold bins, and a column's `levels` leave out the answers too rare to count."""
    binnings: list[Binning]
    capped_rows: int
    """Those whose weight was lowered."""

    @classmethod
    def of(cls, sample: Sample) -> BinnedSample:
        fine = [fine_binning(column) for column in sample.columns]
        samples, every, capped = zip(*(_tallied(each, fine) for each in sample.each), strict=True)
        tallies = [np.mean(own, axis=0) for own in zip(*every, strict=True)]
        binnings = [
            without_rare_bins(b, mass, rows) for b, (mass, rows) in zip(fine, tallies, strict=True)
        ]
        columns = tuple(map(_with_levels, sample.columns, fine, binnings))
        binned = tuple(
            replace(s, rows=s.rows.map(partial(_bin, binnings, s.design)), columns=columns)
            for s in samples
        )
        return cls(replace(binned[0], imputed=sample.imputed and binned), binnings, max(capped))

    def features(self, degree: int) -> list[Array]:
        """For each column, (bins + 1, features): polynomials, or all contrasts if it is nominal."""
        return [features_of(b, degree if b.ordered else b.size) for b in self.binnings]


def _tallied(sample: Sample, fine: Sequence[Binning]) -> tuple[Sample, Tally, int]:
    sample = replace(sample, design=of_process(sample.design))
    if sample.design is None or math.isclose(sample.design.effective_nobs, sample.nobs):
        return sample, [np.array([each.mass, each.mass]) for each in fine], 0
    return with_capped_weights(sample, fine)


def _with_levels(column: Column, fine: Binning, binning: Binning) -> Column:
    if fine.size < column.levels or binning.size > constants.MAX_FEATURES:
        return column  # It has more answers than features, rare or not.
    return replace(column, levels=max(binning.size, 1))


def _bin(binnings: Sequence[Binning], design: Design | None, chunk: Chunk) -> Chunk:
    binned = chunk.with_columns(
        [binning.bins(values) for binning, values in zip(binnings, chunk.columns, strict=True)]
    )
    return ready_to_sum(binned, [binning.size for binning in binnings], design)
