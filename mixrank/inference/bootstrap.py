"""The parametric bootstrap likelihood-ratio test of one class more (McLachlan 1987).

A sample is drawn from the smaller fit, and gets the missing answers of rows drawn from the data.
Both models start on it from the data's fits, and the larger also from each division of the
smaller's classes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np

from mixrank.core.distinct_rows import pattern_ids
from mixrank.core.rows import Array, Chunk, complete_in, spans
from mixrank.core.sample import Sample
from mixrank.core.workers import Workers, progress
from mixrank.engine import search
from mixrank.engine.em import maximise
from mixrank.engine.model import Model
from mixrank.engine.starts import Problem
from mixrank.errors import MixRankError, keyword
from mixrank.inference.fit import Tabulated

ALPHA = 0.05
FEWEST_DRAWS = 19
"""With fewer samples the test could never reject."""
MOST_ROWS = 200_000
# The drawing stops once the verdict would change with a chance below this.
_DOUBT = 1e-3
_SECONDS_TO_START, _SECONDS_A_BATCH = 3.0, 0.5


@dataclass(frozen=True)
class Bootstrap:
    """The settings of the test."""

    most_draws: int
    seed: int
    workers: Workers

    def test(
        self, rows: Tabulated, null: Array, other: Array, statistic: float
    ) -> tuple[float, int]:
        """Return the p-value and the samples drawn, which no number of processes changes."""
        draws, beyond = _Draws.of(rows, null, other, statistic, self.seed), 0
        results = progress(self._results(draws), self.most_draws, f"bootstrap of {len(other)}")
        for done, passes in enumerate(results, 1):
            beyond += passes
            if is_settled(beyond, done, self.most_draws):
                break
        return (1 + beyond) / (1 + done), done

    def _results(self, draws: _Draws) -> Iterator[bool]:
        """Draw in rounds, so that an early stop wastes little. Quick work stays in this process."""
        started = monotonic()
        yield from draws([0])
        seconds, rest = monotonic() - started, range(1, self.most_draws)
        size = min(max(int(_SECONDS_A_BATCH / (seconds + 1e-3)), 1), FEWEST_DRAWS // 2)
        is_slow = seconds * self.most_draws > _SECONDS_TO_START
        while rest:
            batches = [rest[span] for span in spans(len(rest), size)][: self.workers.count]
            for found in (self.workers.map if is_slow else map)(draws, batches):
                yield from found
                rest = rest[len(found) :]


def check_possible(sample: Sample) -> None:
    instead = f"Leave out {keyword('bootstrap')}, and go by the rank test, which"
    if sample.imputed:
        raise MixRankError(
            "The bootstrap test takes every answer as observed, so with imputations it would find "
            f"too many classes. {instead} is pooled."
        )
    if sample.design is not None:
        raise MixRankError(
            "The bootstrap test draws independent rows of equal weight, so under weights, strata "
            f"or PSUs it would find too many classes. {instead} allows for the design."
        )
    if sample.nobs > MOST_ROWS:
        raise MixRankError(
            f"The bootstrap test takes at most {MOST_ROWS:,} rows, and there are {sample.nobs:,}. "
            f"{instead} needs no bootstrap."
        )


def is_settled(beyond: int, done: int, most: int) -> bool:
    """Whether the other draws would hardly change the verdict at the level `ALPHA`.

    Under the null hypothesis the data's statistic is one more draw, so the number of further draws
    that pass it is beta-binomial.
    """
    from scipy.stats import betabinom

    if not FEWEST_DRAWS <= done < most:
        return False
    allowed = int(ALPHA * (1 + most) + 1e-9) - 1 - beyond
    will_reject = betabinom.cdf(allowed, most - done, 1 + beyond, 1 + done - beyond)
    return abs(will_reject - (1 + beyond <= ALPHA * (1 + done) + 1e-9)) < _DOUBT


@dataclass(frozen=True)
class _Draws:
    """A function that says whether each of some numbered samples reaches the data's statistic."""

    model: Model
    null: Array
    other: Array
    statistic: float
    nobs: int
    patterns: Array
    """The (columns, patterns) marks of missing answers."""
    probabilities: Array
    """The (patterns,) share of the rows that has each."""
    seed: int

    @classmethod
    def of(cls, rows: Tabulated, null: Array, other: Array, statistic: float, seed: int) -> _Draws:
        model, table = rows.problem.model, rows.problem.table
        missing = np.array([~complete_in([column]) for column in table.columns])
        patterns, places = np.unique(missing, axis=1, return_inverse=True)
        mass = np.bincount(places.ravel(), table.masses())
        return cls(
            model, null, other, statistic, rows.sample.nobs, patterns, mass / mass.sum(), seed
        )

    def __call__(self, numbers: Sequence[int]) -> list[bool]:
        from threadpoolctl import threadpool_limits

        # One thread, because the rounding of a matrix product depends on how many share it.
        with threadpool_limits(1):
            return [*map(self._passes, numbers)]

    def _passes(self, number: int) -> bool:
        model, classes = self.model, len(self.other)
        problem = Problem(model, self._table(np.random.default_rng([self.seed, classes, number])))
        effort = search.effort_for(problem, classes)
        tolerance = effort.tolerance * self.nobs
        null = maximise(
            model, problem.step, model.as_start(self.null)[None], effort.cycles, tolerance
        )
        # A tie counts against the larger model.
        goal = float(null.loglik[0]) + self.statistic / 2 - 10 * tolerance
        other = search.grown(
            problem, null, effort, tolerance, model.as_start(self.other)[None], goal
        )
        return bool(other.loglik[0] >= goal)

    def _table(self, generator: np.random.Generator) -> Chunk:
        drawn = self.model.sample(self.null, self.nobs, generator)
        counts = generator.multinomial(self.nobs, self.probabilities)
        parts = zip(self.model.layout.columns, drawn, self.patterns.repeat(counts, 1), strict=True)
        columns = [np.where(is_missing, bins.missing, own) for bins, own, is_missing in parts]
        ids, _ = pattern_ids([column + 1 for column in columns])
        _, rows, counts = np.unique(ids, return_index=True, return_counts=True)
        return Chunk(tuple(column[rows] for column in columns), counts.astype(float))
