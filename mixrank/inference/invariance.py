"""Whether groups or waves share their profiles: likelihood-ratio tests, and a score test an item.

A score test holds the freer model's total score, at the stricter fit, against its variance. The
rows' own scores estimate that badly where an answer is rare in some class, so it is the expected
information, which is found on rows drawn from the stricter fit. Under a design both tests are
divided by the design effect of those scores (Rao and Scott 1984).

A likelihood ratio is too large on average where a class has few members in a group. So it is also
divided by Bartlett's factor, its mean over its degrees of freedom, which is found by fitting both
models to samples of the drawn rows. The score statistic of each sample is a control variate: its
mean is known, and it follows the ratio so closely that a few samples are enough.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mixrank.core.design_variance import of_process
from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array, add_all
from mixrank.core.sample import Design
from mixrank.engine.family import BOUNDARY_COUNT
from mixrank.engine.panel_search import PanelFit, PanelProblem
from mixrank.engine.posterior import gradients
from mixrank.engine.structures.panel import Panel
from mixrank.inference.estimates import JointTest, degrees_of_freedom, keyed, score_test
from mixrank.inference.grouping import Alternative
from mixrank.inference.panel_fit import candidate
from mixrank.inference.residuals import moments
from mixrank.inference.sandwich import PanelScores, check_size, respondents, score_sums

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_A_ROW = 20_000, 100_000, 10
# A probability is tested only if it is expected so often among the drawn rows.
_LEAST_DRAWN = 10
_SLICE_ROWS = 2_000
_MOST_SAMPLES, _TOLERANCE = 20, 1e-6
# Bartlett's factor exceeds 1 by the order of the degrees of freedom over the rows.
_AMPLE_ROWS_A_DEGREE = 200


def invariance(
    shared: PanelFit, free: Sequence[int], design: Design | None, names: Sequence[str]
) -> tuple[tuple[Alternative, ...], tuple[JointTest, ...]]:
    """Return the nested models, and the tests of the items that are not `free`.

    The `shared` fit has the same profiles throughout, and one type of school.
    """
    problem, every, design = shared.problem, range(len(names)), of_process(design)
    check_size(problem.with_free(every))
    ladder = {"invariant": shared}
    if 0 < len(free) < len(names):
        ladder = {"partial": shared.freed(free)} | ladder
    loosest, stricter = shared.freed(every), next(iter(ladder.values()))
    if loosest.loglik < stricter.loglik:
        loosest = loosest.problem.best([stricter.within(loosest.problem)])
    ladder = {"free": loosest} | ladder
    if (waves := problem.structure.waves) != 2:
        tied = problem.with_structure(equal_shares=waves == 1, equal_transitions=waves > 1)
        ladder["equal transitions" if waves > 1 else "equal shares"] = tied.best(
            [shared.within(tied)]
        )
    models, tests = [candidate(loosest, "free")], list[JointTest]()
    for (_, freer), (name, fit) in pairwise(ladder.items()):
        departure = _Departure(fit, freer.problem, design)
        if freer is loosest:
            tests += departure.of_items(names)
        ratio, df = 2 * (freer.loglik - fit.loglik), freer.problem.count - fit.problem.count
        ratio /= departure.bartlett_factor(df) * departure.mean_effect()
        test = JointTest.of(name, ratio, df, df * degrees_of_freedom(design))
        models.append(replace(candidate(fit, name), test=test))
    return tuple(models), keyed(tests, component="invariance")


class _Efficient(NamedTuple):
    """The freer model's scores, less what the stricter fit's own explain."""

    total: Array
    information: Array
    whole: Array
    """The information's diagonal before anything was taken out."""
    variance: Array | None
    """The variance under the design, if there is one."""
    slopes: Array
    """The coefficients of the regression on the stricter fit's scores."""


def _refitted(fit: PanelFit, problem: PanelProblem, panel: Panel) -> PanelFit:
    """Fit a model to other rows, starting from a fit that it contains."""
    return replace(problem, panel=panel).best([fit.within(problem, fit.loose_profiles)], _TOLERANCE)


@dataclass(frozen=True)
class _Departure:
    """The evidence against a fit, in the direction of a freer model."""

    fit: PanelFit
    freer: PanelProblem
    design: Design | None

    @property
    def _nobs(self) -> float:
        return float(self.freer.panel.mass.sum())

    @property
    def _draws(self) -> int:
        return int(np.clip(_DRAWS_A_ROW * self._nobs, _FEWEST_DRAWS, _MOST_DRAWS))

    @cached_property
    def _both(self) -> list[PanelScores]:
        """The scores of the fit's own model and of the freer one, both at the fit."""
        nobs = self._draws * BOUNDARY_COUNT / _LEAST_DRAWN
        both = (self.fit.problem, self.fit.parameters), (self.freer, self.fit.within(self.freer))
        return [PanelScores(p, at, p.model.directions(at, nobs)) for p, at in both]

    @cached_property
    def _on_drawn(self) -> list[PanelScores]:
        panel = self.fit.problem.drawn(self.fit.parameters, self._draws)
        return [replace(s, problem=replace(s.problem, panel=panel)) for s in self._both]

    @cached_property
    def _efficient(self) -> _Efficient:
        (stricter, freer), drawn = self._both, self._on_drawn
        parts = (
            np.vstack([scores.of_rows(*part.columns) for scores in drawn]) * np.sqrt(part.masses())
            for part in respondents(drawn[0].problem.panel, None).slices(_SLICE_ROWS)
        )
        information = add_all(part @ part.T for part in parts) * self._nobs / self._draws
        own = stricter.directions.shape[0]
        scale = np.sqrt(np.diag(information)[:own]) + 1e-150
        inverse = np.linalg.pinv(information[:own, :own] / np.outer(scale, scale), 1e-10, True)
        slopes = information[own:, :own] / scale @ inverse / scale
        sums = score_sums(
            respondents(self.freer.panel, self.design),
            self.design,
            lambda *rows: freer.of_rows(*rows) - slopes @ stricter.of_rows(*rows),
            stricter.width + freer.width,
        )
        left = information[own:, own:] - slopes @ information[:own, own:]
        variance = None if self.design is None else sums.variance(self.design)
        return _Efficient(sums.total, left, np.diag(information)[own:], variance, slopes)

    def _whitening(self, chosen: Array, rank: int) -> Array:
        """Return the map from the freer model's `chosen` scores to at most `rank` white ones."""
        left, whole = self._efficient.information, self._efficient.whole
        basis = np.eye(len(left))[chosen] / np.sqrt(whole[chosen, None] + 1e-300)
        spreads, axes = eigh(basis @ left @ basis.T)
        kept = (spreads > 1e-6) & (np.arange(len(spreads)) >= len(spreads) - rank)
        return axes.T[kept] @ basis / np.sqrt(spreads[kept, None])

    @cached_property
    def _whitening_of_all(self) -> Array:
        own, freer = (each.directions.shape[0] for each in self._both)
        return self._whitening(np.ones(freer, bool), freer - own)

    def mean_effect(self) -> float:
        """Return the design effect, or 1 where few PSUs or rare answers give less by chance."""
        if self.design is None:
            return 1.0
        whiten, variance = self._whitening_of_all, self._efficient.variance
        return max(float(np.sum(whiten @ variance * whiten)) / max(len(whiten), 1), 1.0)

    def bartlett_factor(self, df: int) -> float:
        """Give the ratio's mean over `df`, but at least 1: parameters on the boundary lower the
        mean, and leave the tail too long for a smaller factor."""
        effective = self._nobs / self.mean_effect()
        if effective > _AMPLE_ROWS_A_DEGREE * df:
            return 1.0
        whiten, panel, excess = self._whitening_of_all, self._on_drawn[0].problem.panel, []
        samples = round(self._draws / max(effective, 10))
        for first in range(min(samples, _MOST_SAMPLES)):
            chosen = slice(first, None, samples)
            sample, rows = panel.take(chosen), panel.rows.take(chosen)
            strict = _refitted(self.fit, self.fit.problem, sample)
            ratio = 2 * (_refitted(strict, self.freer, sample).loglik - strict.loglik)
            own, freer = (
                add_all(scores.of_rows(*p.columns).sum(axis=1) for p in rows.slices(_SLICE_ROWS))
                for scores in self._on_drawn
            )
            score = whiten @ (freer - self._efficient.slopes @ own)
            excess.append(ratio - df + len(whiten) - score @ score * self._nobs / len(rows))
        if len(excess) < 2 or (mean := float(np.mean(excess))) <= 0:
            return 1.0
        # Shrunk by its own variance, as James and Stein would, so that noise alone changes little.
        return 1 + max(mean - float(np.var(excess, ddof=1)) / len(excess) / mean, 0.0) / df

    def of_items(self, names: Sequence[str]) -> Iterator[JointTest]:
        (own, freer), (total, _, _, variance, _) = map(_owners, self._both), self._efficient
        for at, name in enumerate(names):
            if at in self.fit.model.free:
                continue
            rank = int(np.sum(freer == at) - np.sum(own == at))
            whiten = self._whitening(freer == at, rank) if rank > 0 else np.zeros((0, len(total)))
            effects = None if variance is None else whiten @ variance @ whiten.T
            yield score_test(name, whiten @ total, effects, self.design)


def _owners(scores: PanelScores) -> Array:
    """Return for each direction the one item whose own distribution it changes, or else -1."""
    model, layout = scores.problem.model, scores.problem.model.layout.features

    def margins(parameters: Array) -> Array:
        return np.ravel([moments(model.plain, plain) for plain in model.by_copy(parameters)])

    changes = np.abs(gradients(model, scores.parameters, scores.directions, margins))
    by_item = layout.sums(changes.reshape(-1, len(layout.owner), changes.shape[1]).max(axis=0).T)
    is_changed = by_item > 1e-5 * by_item.max(axis=1, keepdims=True)
    return np.where(is_changed.sum(axis=1) == 1, is_changed.argmax(axis=1), -1)
