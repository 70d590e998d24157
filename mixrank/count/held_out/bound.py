"""The bound: e-values against 1, 2, ... classes, averaged over divisions of the rows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mixrank.core.distinct_rows import ROWS, RowTable, row_table
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.count.held_out import constants
from mixrank.count.held_out.divisions import Table
from mixrank.count.held_out.e_values import log_e_value
from mixrank.count.held_out.variates import Variates, learn_variates


@dataclass(frozen=True)
class HeldOut:
    """What a fit keeps, to state the bound at any level."""

    log_e_values: tuple[float, ...]
    """The `largest_mean` against "at most m classes", for m = 1, 2, ..., while it is positive."""
    strengths: tuple[float, ...]
    """The held-out correlation of the first, second, ... pair of variates."""
    thinned_to: int | None
    """The respondents used, if the sample had too many distinct rows."""

    def lower_bound(self, level: float) -> int:
        """1 + the e-values in an unbroken run that reach 1 / (1 − level)."""
        reached = [value >= -math.log1p(-level) for value in self.log_e_values]
        return 1 + [*reached, False].index(False)


def can_hold_out(sample: Sample) -> bool:
    """The answers must be observed, and it must be known which rows were drawn together."""
    design = sample.design
    return not (sample.imputed or (design and design.is_replicated and design.psu_rows is None))


def held_out_bound(sample: Sample, rows: RowTable | None = None) -> HeldOut:
    """One pass, unless the sample's table of `rows` is at hand."""
    rows = rows or row_table(sample)
    table = Table.of(rows.chunk, sample.columns)
    is_small = sample.nobs <= constants.FEW_FROM_ROWS
    first = constants.DIVISIONS if is_small else constants.FEW_DIVISIONS

    def learnt_in(divisions: range) -> list[Variates | None]:
        generators = (np.random.default_rng([constants.SEED, at]) for at in divisions)
        return [learn_variates(sample, table, table.divide(each), each) for each in generators]

    def settled(bets: list[Variates | None], classes: int) -> list[float]:
        return [log_e_value(table, each, classes) if each else -np.inf for each in bets]

    running = learnt_in(range(first))
    strengths, log_e_values = _strengths(table, [each for each in running if each]), []
    # Whether a large sample is thinned depends on all its rows, so each way gets half the stake.
    charge = math.log(2) * (sample.nobs > ROWS)
    for classes in range(2, constants.MOST_VARIATES + 2):
        logs, (low, high) = settled(running, classes), constants.DOUBTFUL
        if is_small and math.log(low) < largest_mean(logs) < math.log(high):
            more = learnt_in(range(len(running), constants.MOST_DIVISIONS))
            running, logs = running + more, logs + settled(more, classes)
        if (evidence := largest_mean(logs) - charge) <= 0:
            break
        log_e_values.append(evidence)
        # Dropping a division that has lost can only lower the later means.
        running = [each if log > 0 else None for each, log in zip(running, logs, strict=True)]
    return HeldOut(tuple(log_e_values), strengths, rows.thinned_to)


def largest_mean(logs: list[float]) -> float:
    """ln of the largest mean of the first 1, 2, ... e-values, from their logarithms.

    The divisions are exchangeable, so these means are a martingale in reverse. The chance that any
    of them reaches 1 / α is then at most α, however many are drawn (Ville's inequality).
    """
    return float(np.max(np.logaddexp.accumulate(logs) - np.log(np.arange(1, len(logs) + 1))))


def _strengths(table: Table, learnt: list[Variates]) -> tuple[float, ...]:
    """Each contrast's mean over the divisions that have it, and at least 0."""
    totals, counts = np.zeros((2, constants.MOST_VARIATES))
    for variates in learnt:
        found = _correlations(table, variates)
        totals[: len(found)] += found
        counts[: len(found)] += 1
    return tuple((totals[counts > 0] / counts[counts > 0]).clip(0, 1).tolist())


def _correlations(table: Table, variates: Variates) -> Array:
    mass, rows = table.mass(variates.held_out), variates.held_out.rows
    if not mass.any():
        return np.zeros(0)
    shares = mass / mass.sum()
    a, b = (side.take(rows, axis=1) for side in (variates.left, variates.right))
    for side in (a, b):
        side -= (side @ shares)[:, None]
    return (a * b) @ shares / np.sqrt((a**2 @ shares) * (b**2 @ shares) + 1e-18)
