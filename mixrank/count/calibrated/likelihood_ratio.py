"""A likelihood-ratio test of m classes against m + 1, with a reference law in closed form.

A rank test sees only the pairs of items that its split separates, and takes a departure of either
sign as evidence. A further class can only add covariance, between all the items at once. In a small
sample it pays to use that.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.binned_sample import BinnedSample
from mixrank.count.calibrated.coarse_table import (
    coarse_table,
    has_few_answers,
    is_small_and_simple,
)
from mixrank.count.calibrated.pvalues import simes
from mixrank.count.calibrated.smoothed_fits import SmoothedFits

# The Tracy-Widom law for real matrices, as a shifted gamma law with its first three moments.
_SHAPE, _SCALE, _SHIFT = 46.446, 0.186054, 9.84801


@dataclass(frozen=True)
class RatioTest:
    fits: SmoothedFits

    @classmethod
    def of(cls, binned: BinnedSample, order: Sequence[int]) -> RatioTest | None:
        """None where it does not apply. `order` is one of the items that ignores their places."""
        if not (is_small_and_simple(binned.sample) and has_few_answers(binned)):
            return None
        if (table := coarse_table(binned, order)) is None:
            return None
        contrasts = sum(int(column.max()) for column in table.columns)
        if len(table.columns) < constants.RATIO_ITEMS or contrasts > constants.RATIO_CONTRASTS:
            return None
        return cls(SmoothedFits(table))

    def can_test(self, classes: int) -> bool:
        """The larger model must have fewer parameters than the table has cells."""
        sizes = self.fits.sizes
        width = sum(sizes) - len(sizes) + 1
        return classes <= constants.RATIO_CLASSES and (classes + 1) * width < math.prod(sizes)

    def combined(self, classes: int, by_rank: float) -> float:
        """The p-value of so many classes, given that of the rank tests."""
        shares = np.array([1 - constants.RATIO_SHARE, constants.RATIO_SHARE])
        if (alone := by_rank / float(shares[0])) <= constants.SETTLED:
            return alone
        return simes(np.array([by_rank, self.pvalue(classes)]), shares)

    def pvalue(self, classes: int) -> float:
        fits = self.fits
        smaller, larger = fits.pair(classes)
        sound = [fit for fit in larger if fits.members(fit).min() >= constants.RARE_ROWS]
        if not sound:
            return 1.0
        statistic = 2 * bounded_total(fits.logliks(sound[0]) - fits.logliks(smaller), fits.freq)
        return ratio_tail(statistic, sum(fits.sizes) - len(fits.sizes), fits.members(smaller))


def bounded_total(gains: Array, freq: Array) -> float:
    """Of the rows' gains. The handful of rows that gain most count only as much as the next one."""
    order = np.argsort(-gains)
    most = gains[order[np.searchsorted(np.cumsum(freq[order]), constants.HANDFUL + 0.5)]]
    return float(np.minimum(gains, most) @ freq)


def ratio_tail(statistic: float, contrasts: int, members: Array) -> float:
    """P(2 ln ratio ≥ statistic), for items with d `contrasts` in all and classes of these sizes.

    Dividing a class into two near halves gains λ²/2, where λ is the largest eigenvalue of the
    standardised covariances within it. That is close to a d × d Gaussian symmetric matrix, for
    which (λ − 2√(d − ½)) d^⅙ has the Tracy-Widom law. A class can also be divided unevenly, in more
    ways the larger it is, so one of n rows counts as √(n / `ROWS_PER_TRY`) independent tries. That
    allowance is empirical: `benchmarks/ratio_level.py` measures it.
    """
    from scipy.special import gammainc

    excess = math.sqrt(2 * max(statistic, 0)) - 2 * math.sqrt(contrasts - 0.5)
    below = gammainc(_SHAPE, max(excess * contrasts ** (1 / 6) + _SHIFT, 0) / _SCALE)
    return float(1 - below ** max(np.sqrt(members / constants.ROWS_PER_TRY).sum(), 1))
