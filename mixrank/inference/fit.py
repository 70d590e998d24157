"""From a coded sample to fitted classes under a plain model, for each imputation and pooled."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mixrank.core.rows import Array, Chunk, LocalRows, Rows, add_all
from mixrank.core.sample import Sample
from mixrank.core.workers import progress
from mixrank.engine import search
from mixrank.engine.em import Fits, parts_of
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.parameters import MAX_KEPT, Parameters
from mixrank.engine.posterior import Posterior, posterior_of
from mixrank.engine.specification import Specification
from mixrank.engine.starts import Problem
from mixrank.engine.tabulation import table_for, tabulate
from mixrank.errors import MixRankError, keyword
from mixrank.inference.description import (
    class_fit,
    entropy,
    plain_covariances,
    plain_estimates,
    pooled_fit,
    sharpness,
)
from mixrank.inference.first_step import FirstStep, binned_in_order
from mixrank.inference.grouping import ClassFit, Step
from mixrank.inference.residuals import residuals

MAX_CLASSES = 50

Earlier = Callable[[Layout, Chunk], Array]
"""Takes rows of this layout's bins to their (classes, rows) posterior under another fit."""


@dataclass(frozen=True)
class Tabulated:
    """A sample as one model sees it. The table of imputations is that of all together."""

    sample: Sample
    problem: Problem
    complete: bool
    """Whether the problem's table has all the distinct rows."""
    starts: int = 0
    """Random starts for each final fit of `path`."""

    @classmethod
    def of(cls, sample: Sample, wanted: Specification | Model, starts: int = 0) -> Tabulated:
        if isinstance(wanted, Model):
            model, (table, complete) = wanted, table_for(sample.stacked, wanted.layout)
        else:
            model, table, complete = tabulate(sample.stacked, wanted)
        return cls(sample, Problem(model, table), complete, starts)

    @property
    def most_classes(self) -> int:
        return min(len(self.problem.table), MAX_CLASSES)

    def check_holds(self, classes: int) -> None:
        if classes > self.most_classes:
            raise MixRankError(
                f"{keyword('n_classes', int(classes))} is more than the {self.most_classes} "
                "distinct patterns of answers. Fit fewer classes, or add items."
            )

    @cached_property
    def binned(self) -> Rows[Chunk]:
        """The rows of bins in design order. The table lacks the PSUs and the squared weights."""
        if self.sample.design is None and self.complete:
            return LocalRows(self.problem.table)
        return self.sample.rows.map(partial(binned_in_order, layout=self.problem.model.layout))

    def path(
        self, classes: int, earlier: Earlier | None = None, all_final: bool = False
    ) -> list[Fits]:
        """Fit 1 to so many classes, from the largest down; or just those of the `earlier` fit."""
        problem = self.problem
        model, table = problem.model, problem.table
        if earlier is None:
            path, members = search.fit_path(problem, classes, all_final), []
        else:
            members = [earlier(model.layout, table) * table.masses()]
            path = [search.refitted(problem, problem.started(members[0]))]
        path, final = self.on_all_rows(path), slice(0 if all_final else -1, None)
        path[final] = map(self._restarted, path[final])
        return self._in_order(path, members)

    def _restarted(self, fit: Fits) -> Fits:
        """Return the best of this fit and the random starts, with how many of them reached it."""
        problem, classes, every = self.problem, fit.parameters.shape[1], [fit]
        if not self.starts or classes == 1:
            return fit
        for generators in search.random_starts(classes, self.starts):
            found = search.from_random(problem, generators, classes)
            every += self.on_all_rows([found.only([at]) for at in range(len(generators))])
        fits = Fits.joined(every)
        if at := search.winner([*fits.loglik], [*map(problem.faults, fits.parameters)]):
            fit = search.refitted(problem, fits.parameters[at]) if self.complete else every[at]
        reached = search.reached(fits.loglik[1:], fit.loglik[0])
        return replace(fit, starts=self.starts, reached=reached)

    def following(self, starts: Sequence[Array]) -> list[Fits]:
        """Go on from these fits of the same model, whose classes keep their order."""
        problem = self.problem
        path = [search.refitted(problem, problem.model.as_start(start)) for start in starts]
        return self._in_order(self.on_all_rows(path), [*map(problem.members, starts)])

    def imputations(self, path: Sequence[Fits]) -> Iterator[tuple[Tabulated, Sequence[Fits]]]:
        """Yield each imputation's rows and fits, from the `path` of all; or else just these."""
        if not self.sample.imputed:
            yield self, path
        for sample in progress(self.sample.imputed, len(self.sample.imputed), "imputations"):
            rows = self.of(sample, self.problem.model)
            pairs = zip(rows.following([fit.parameters[0] for fit in path]), path, strict=True)
            yield rows, [replace(own, starts=f.starts, reached=f.reached) for own, f in pairs]

    def on_all_rows(self, path: list[Fits]) -> list[Fits]:
        """Finish the fits on all the rows, if the table has only some."""
        if self.complete:
            return path
        sample = self.sample
        return search.on_all_rows(self.problem.model, sample.stacked.rows, sample.nobs, path)

    def _in_order(self, path: list[Fits], members: Sequence[Array]) -> list[Fits]:
        model, table = self.problem.model, self.problem.table

        def order(at: int, parameters: Array) -> Array:
            if not members:
                return np.argsort(-model.shares(parameters).round(9), kind="stable")
            return search.aligned(members[at], posterior_of(model, parameters, table.columns))

        return [
            replace(f, parameters=f.parameters[:, order(at, f.parameters[0])])
            for at, f in enumerate(path)
        ]


def fit_classes(
    sample: Sample,
    classes: int,
    wanted: Specification,
    earlier: Earlier | None = None,
    starts: int = 0,
) -> ClassFit:
    """Fit so many classes of a plain model, with so many random `starts` besides the search."""
    rows = Tabulated.of(sample, wanted, starts)
    rows.check_holds(classes)
    fits = [described(*each) for each in rows.imputations(rows.path(classes, earlier))]
    return pooled_fit(fits, sample)


def described(rows: Tabulated, fits: Sequence[Fits]) -> ClassFit:
    """Describe the last of these fits, with the others as its path."""
    sample, problem, model, binned = rows.sample, rows.problem, rows.problem.model, rows.binned
    path = [fit.parameters[0] for fit in fits]
    sums = binned.total(partial(_sharpness, model, path))
    steps = (
        Step(
            len(parameters),
            float(fit.loglik[0]),
            model.seen_count(problem.table.columns, len(parameters)),
            entropy(doubts[0], sample.nobs, len(parameters)),
            float(model.shares(parameters).min()),
            bool(fit.gain[0] < search.CONVERGED * sample.nobs),
            proper=not problem.collapsed(parameters).any(),
            assignment=max(float(doubts[1]), 0.0),
            starts=fit.starts,
            reached=fit.reached,
        )
        for fit, parameters, (doubts, _, _) in zip(fits, path, sums, strict=True)
    )
    first, sandwich = FirstStep.of_fit(sample, binned, model, path[-1])
    covariances = plain_covariances(sandwich)
    estimates = plain_estimates(sample, model, path[-1], covariances, first)
    stored = np.flatnonzero(Parameters(model, len(path[-1])).is_stored)
    covariance = covariances[0][np.ix_(stored, stored)] if len(stored) <= MAX_KEPT else None
    pairs = residuals(binned, model, path[-1], sample.design) if model.layout.items[1:] else ()
    return class_fit(sandwich, steps, estimates, covariance, sums[-1], pairs)


def _sharpness(model: Model, path: list[Array], chunk: Chunk) -> list[Any]:
    return add_all(
        [sharpness(Posterior.of(model, at, data).probabilities, part.masses()) for at in path]
        for part in parts_of(model, chunk)
        for data in [model.read(part.columns)]
    )
