"""A likelihood-ratio test of m classes against m + 1, with a reference law in closed form.

A rank test sees only the pairs of items that its split separates, and takes a departure of either
sign as evidence. A further class can only add covariance, between all the items at once. In a small
sample it pays to use that.

The fits are to a table of few cells an item. Items that are independent within classes stay so when
their answers are merged, so the table follows a latent class model exactly, whatever the items'
distributions are. Every class gets one more row of average answers. That prior keeps probabilities
away from 0, where a class could fit a few rows perfectly.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mixrank.core.binning import Binning, mid_ranks
from mixrank.core.rows import Array, Chunk, Gathered
from mixrank.core.sample import complete_rows
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.columns import BinnedSample
from mixrank.count.calibrated.stage import simes
from mixrank.engine.em import Fits, maximise
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.starts import Problem

# The Tracy-Widom law for real matrices, as a shifted gamma law with its first three moments.
_SHAPE, _SCALE, _SHIFT = 46.446, 0.186054, 9.84801

_TOLERANCE = 0.01  # Of the log-likelihood, whose critical values are above 5.
_FIRST_CYCLES, _KEPT, _CYCLES = 3, 4, 20


class RatioTest:
    """The test on one coarse table, whose fits it keeps from one class upwards.

    Parameters are (classes, 1 + cells): a class's share, then its probability of each cell.
    """

    def __init__(self, table: Chunk) -> None:
        self.freq = table.masses()
        self.sizes = [int(column.max()) + 1 for column in table.columns]
        self._problem = Problem(Model.of(Layout.of_sizes(self.sizes)), table)
        cells = (c == np.arange(n)[:, None] for c, n in zip(table.columns, self.sizes, strict=True))
        self._indicators = np.vstack([np.ones(len(table)), *cells])
        self._counted = np.ascontiguousarray((self._indicators * self.freq).T)
        average = self._counted.sum(axis=0) / self.freq.sum()
        self._prior = constants.PRIOR_ROWS * average
        self._path = [average[None, None]]

    @classmethod
    def of(cls, binned: BinnedSample, order: Sequence[int]) -> RatioTest | None:
        """Return None where it does not apply. The items' `order` must ignore their places."""
        if not _applies(binned) or (table := coarse_table(binned, order)) is None:
            return None
        contrasts = sum(int(column.max()) for column in table.columns)
        if len(table.columns) < constants.RATIO_ITEMS or contrasts > constants.RATIO_CONTRASTS:
            return None
        return cls(table)

    def can_test(self, classes: int) -> bool:
        """Tell whether the larger model has fewer parameters than the table has cells."""
        sizes = self.sizes
        width = sum(sizes) - len(sizes) + 1
        return classes <= constants.RATIO_CLASSES and (classes + 1) * width < math.prod(sizes)

    def combined(self, classes: int, by_rank: float, enough: float = 0.0) -> float:
        """Return the p-value of so many classes, by the rank tests alone if that is `enough`."""
        shares = np.array([1 - constants.RATIO_SHARE, constants.RATIO_SHARE])
        if (alone := by_rank / float(shares[0])) <= max(constants.SETTLED, enough):
            return alone
        return simes(np.array([by_rank, self.pvalue(classes)]), shares)

    def pvalue(self, classes: int) -> float:
        smaller, larger = self.pair(classes)
        sound = [fit for fit in larger if self.members(fit).min() >= constants.RARE_ROWS]
        if not sound:
            return 1.0
        statistic = 2 * bounded_total(self.logliks(sound[0]) - self.logliks(smaller), self.freq)
        return ratio_tail(statistic, sum(self.sizes) - len(self.sizes), self.members(smaller))

    def pair(self, classes: int) -> tuple[Array, Array]:
        """Return the best fit with so many classes, and the best few with one more."""
        while len(self._path) <= classes:
            starts = self._problem.divided(self._path[-1][0], 2, 3)
            rough = self._fit(starts, _FIRST_CYCLES).best(_KEPT, _TOLERANCE / 10)
            self._path.append(self._fit(rough.parameters).best(_KEPT).parameters)
        smaller, larger = self._path[classes - 1 : classes + 1]
        if classes > 1:
            # A smaller fit that stopped at a local maximum would pass for evidence.
            starts = np.array([np.delete(larger[0], at, axis=0) for at in range(classes + 1)])
            starts[..., 0] /= starts[..., 0].sum(axis=1, keepdims=True)
            smaller = self._fit(np.concatenate([smaller[:1], starts])).best(1).parameters
        return smaller[0], larger

    def members(self, parameters: Array) -> Array:
        """Return the number of rows in each class, without the prior's."""
        rows = self.freq.sum() + len(parameters) * constants.PRIOR_ROWS
        return np.maximum(parameters[:, 0] * rows - constants.PRIOR_ROWS, 0)

    def logliks(self, parameters: Array) -> Array:
        """Return each row's ln P(answers)."""
        return np.logaddexp.reduce(np.log(parameters) @ self._indicators)

    def _fit(self, starts: Array, cycles: int = _CYCLES) -> Fits:
        return maximise(self._problem.model, self._step, starts, cycles, _TOLERANCE)

    def _step(self, parameters: Array) -> tuple[Array, Array]:
        """Take one EM step, the engine's `Step`, for the log-likelihood plus the log prior."""
        logs = np.log(parameters)
        joint = np.exp(logs.reshape(-1, logs.shape[2]) @ self._indicators)
        joint = joint.reshape(*logs.shape[:2], -1)
        total = joint.sum(axis=1) + 1e-300
        joint /= total[:, None]
        counts = (joint.reshape(-1, len(self.freq)) @ self._counted).reshape(logs.shape)
        counts += self._prior
        members = counts[..., :1].copy()
        counts /= members
        counts[..., :1] = members / members.sum(axis=1, keepdims=True)
        return np.log(total) @ self.freq + (logs @ self._prior).sum(axis=1), counts


def bounded_total(gains: Array, freq: Array) -> float:
    """Add up the rows' gains. The handful that gain most count only as much as the next row."""
    order = np.argsort(-gains)
    most = gains[order[np.searchsorted(np.cumsum(freq[order]), constants.HANDFUL + 0.5)]]
    return float(np.minimum(gains, most) @ freq)


def ratio_tail(statistic: float, contrasts: int, members: Array) -> float:
    """Return P(2 ln ratio ≥ statistic), for d `contrasts` in all and classes of these sizes.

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


def _applies(binned: BinnedSample) -> bool:
    """Tell whether the sample is small and simple, and its items have few answers."""
    sample, most = binned.sample, (constants.MOST_CELLS, constants.ORDERED_CELLS)
    contrasts = np.array([max(binning.size - 1, 0) for binning in binned.binnings])
    kept = np.minimum(contrasts, [most[binning.ordered] - 1 for binning in binned.binnings])
    return (
        sample.nobs <= constants.RATIO_ROWS
        and constants.RATIO_ITEMS <= len(sample.items) <= constants.RATIO_CONTRASTS
        # A likelihood takes the rows as independent and not imputed, and all items as independent.
        and not (sample.design or sample.fixed_split or sample.imputed)
        # Where the table would merge many answers, the rank tests' smooth features do better.
        and bool(kept.sum() >= constants.KEPT_CONTRASTS * contrasts.sum())
    )


def coarse_table(binned: BinnedSample, order: Sequence[int]) -> Chunk | None:
    """Return the distinct complete rows, with a column for each item that varies, in `order`.

    None if most rows lack an answer, since the rank tests can then use far more of them.
    """
    sample = binned.sample
    rows = Chunk.joined(sample.rows.total(Gathered.of).parts)
    rows = complete_rows(rows, sample.columns, range(len(sample.columns)))
    if 2 * rows.nobs < sample.nobs:
        return None
    freq, items = rows.masses(), []
    for item in order:
        cells = [_cells(rows.columns[c], binned.binnings[c], freq) for c in sample.items[item]]
        patterns = np.unique(cells, axis=1, return_inverse=True)[1].ravel()
        items.append(_commonest(patterns, freq))
    distinct, places = np.unique(items, axis=1, return_inverse=True)
    return Chunk(tuple(distinct[distinct.any(axis=1)]), np.bincount(places.ravel(), freq))


def _cells(bins: Array, binning: Binning, freq: Array) -> Array:
    """Return each row's cell: low, middle or high if ordered, while nominal answers stay."""
    if binning.size < 2:
        return np.zeros(len(bins), int)
    # An answer that is too rare for a bin takes a cell of its own.
    cells = np.append(np.arange(binning.size), -1)
    count = binning.size - binning.missing_is_answer
    if binning.ordered and count > constants.ORDERED_CELLS:
        mass = np.bincount(bins + 1, freq, count + 1)[1 : count + 1]
        cells[:count] = np.floor(mid_ranks(mass) * constants.ORDERED_CELLS + 1e-9)
    return cells[bins]


def _commonest(codes: Array, freq: Array) -> Array:
    """Number the codes from the most frequent, with the rare and the surplus ones in one cell.

    Equally frequent codes are kept or pooled together, so their labels play no part.
    """
    counts = np.bincount(codes, freq)
    ranked = np.append(np.sort(counts)[::-1], np.zeros(constants.MOST_CELLS))
    surplus = ranked[constants.MOST_CELLS - 1] if len(counts) > constants.MOST_CELLS else 0
    kept = int(np.count_nonzero(counts > max(surplus, constants.HANDFUL)))
    return np.argsort(np.argsort(-counts, kind="stable")).clip(max=kept)[codes]
