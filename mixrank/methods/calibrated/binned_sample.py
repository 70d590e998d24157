"""The sample as the default method reads it: each answer replaced by its bin."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from mixrank.core.binning import Binning
from mixrank.core.design_variance import ready_to_sum
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Design, Sample
from mixrank.methods.calibrated import constants
from mixrank.methods.calibrated.column_features import binning_of, features_of


@dataclass(frozen=True)
class BinnedSample:
    sample: Sample
    binnings: list[Binning]

    @classmethod
    def of(cls, sample: Sample) -> BinnedSample:
        binnings = [binning_of(column) for column in sample.columns]
        rows = sample.rows.map(partial(_bin, binnings=binnings, design=sample.design))
        return cls(replace(sample, rows=rows), binnings)

    def features(self, degree: int) -> list[Array]:
        """For each column, (bins + 1, features): polynomials, or all contrasts if it is nominal."""
        most = constants.MAX_FEATURES
        return [features_of(b, degree if b.ordered else most) for b in self.binnings]


def _bin(chunk: Chunk, binnings: Sequence[Binning], design: Design | None) -> Chunk:
    binned = chunk.with_columns(
        [binning.bins(values) for binning, values in zip(binnings, chunk.columns, strict=True)]
    )
    return ready_to_sum(binned, [binning.size for binning in binnings], design)
