"""Fitted classes on their rows, and the variance of a second step that uses them.

A second step solves Σ w g(β, θ̂) = 0. Since θ̂ − θ ≈ J⁻¹ Σ w s, its equations vary like the total
of

    g + D J⁻¹ s,  where D = Σ w ∂g/∂θ

(Murphy and Topel 1985). That total's variance is taken under the design.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mixrank.core.design_variance import ScoreSums, in_design_order
from mixrank.core.rows import Array, Chunk, LocalRows, Rows, add, add_all, complete_in
from mixrank.core.sample import Design, Sample
from mixrank.engine.em import HeldRows, maximise
from mixrank.engine.family import BOUNDARY_COUNT
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.panel_search import PanelProblem
from mixrank.engine.posterior import Posterior, gradients, narrow_slices
from mixrank.engine.structures.panel import Panel
from mixrank.engine.structures.shares import GroupShares
from mixrank.inference.grouping import ClassFit
from mixrank.inference.sandwich import Information, Inverse, PanelScores, Sandwich, is_identified

_DRAWN_ROWS, _LEAST_DRAWS = 20_000, 5

Equations = Callable[[Chunk, Array], tuple[Array, Array]]
"""Takes rows and their posterior to g, and to its (d, classes, rows) slopes in ln P(class, x)."""
Influence = Callable[[Chunk, Posterior], Array]
"""Takes rows and their posterior to the (d, rows) effect of each through the first step."""


@dataclass(frozen=True)
class FirstStep:
    """Fitted classes, on rows in design order whose first columns are the items'.

    Each row is taken by itself, so a hierarchy gives way to its overall plain model.
    """

    model: Model
    parameters: Array
    rows: Rows[Chunk]
    design: Design | None = None
    directions: Any = None
    inverse: Inverse | None = None
    """None if the classes have no standard errors."""
    overlap: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """(classes, classes) Σ w p p′ over the rows of the fit."""
    stand_in: FirstStep | None = None
    """If these rows are not those of the fit, the same classes on rows that stand for those."""
    weight_effect: float = 1.0
    """By how much the fit's unequal weights raise a variance."""

    def __post_init__(self) -> None:
        vars(self)["model"], vars(self)["parameters"] = self.model.by_row(self.parameters)

    @classmethod
    def of_fit(
        cls, sample: Sample, binned: Rows[Chunk], model: Model, parameters: Array
    ) -> tuple[FirstStep, Sandwich]:
        """Return a plain model on the rows that it was fitted to, and its sandwich there."""
        identified, design = is_identified(model, len(parameters)), sample.design
        sandwich = Sandwich.of(binned, model, parameters, sample.nobs, design, identified)
        rows = sample.rows.map(in_design_order)
        return cls(model, parameters, rows, design, sandwich.directions, sandwich.inverse), sandwich

    @cached_property
    def overlaps(self) -> Array:
        """The (groups, classes, classes) `overlap` in each group if items are free, or of all."""
        return self.total(self._overlaps) if self.model.free else self.overlap[None]

    def _overlaps(self, part: Chunk, rows: Posterior) -> Array:
        weights = rows.data[0].T * part.masses()
        return weights[:, None] * rows.probabilities @ rows.probabilities.T

    def total(self, function: Callable[[Chunk, Posterior], Any], width: int = 1) -> Any:
        """Sum a function that makes about `width` numbers a row and class, in one pass."""
        return self.rows.total(partial(_total, function, self.model, self.parameters, width))

    def variance(
        self,
        equations: Equations,
        size: int,
        uses_shares: bool = True,
        of_fit: Equations | None = None,
    ) -> Array:
        """Return the variance of the total of `size` equations, or NaN where there is none.

        The equations may have a second part, `of_fit`, which is summed over the rows of the fit.
        """
        if self.inverse is None:
            return np.full((size, size), np.nan)
        parts: list[tuple[FirstStep, list[Equations]]] = [(self, [equations])]
        parts += [] if self.stand_in is None else [(self.stand_in, [])]
        parts[-1][1].extend(filter(None, [of_fit]))
        slopes = add_all([step.total(partial(_slopes, own), size) for step, own in parts if own])
        slopes[:, : len(self.parameters) * self.model.structure.size] *= uses_shares
        through, unsure = self.influence(slopes)

        def variance_of(step: FirstStep, own: list[Equations], through: Influence | None) -> Array:
            sums = step.total(partial(_score_sums, own, through, step.design), size)
            return sums.variance(step.design)

        variance = variance_of(*parts[-1], through)
        if self.stand_in is not None:
            variance = self.weight_effect * variance + variance_of(*parts[0], None)
        return np.where(unsure[:, None] | unsure, np.nan, variance)

    def influence(self, slopes: Array) -> tuple[Influence, Array]:
        """For D in the plain model's coordinates, give D J⁻¹ s and which of its rows drift."""
        assert self.inverse is not None
        free = (self.directions @ slopes.T).T
        through = (self.directions.T @ (free @ self.inverse.matrix).T).T
        return partial(_through_scores, through), self.inverse.drifts(free)


def _through_scores(through: Array, part: Chunk, rows: Posterior) -> Array:
    return through @ rows.weighted_scores()


def through_posterior(posterior: Array, derivatives: Array) -> Array:
    """Turn (d, classes, rows) derivatives by the posterior into those by ln P(class, answers)."""
    return posterior * (derivatives - np.sum(derivatives * posterior, axis=1, keepdims=True))


def _total(function: Any, model: Model, parameters: Array, width: int, chunk: Chunk) -> Any:
    return add_all(
        function(part, Posterior.of(model, parameters, model.read(model.layout.bins(part.columns))))
        for part in narrow_slices(
            chunk, parameters.shape[1] + (width + model.depth) * len(parameters)
        )
    )


def _slopes(equations: list[Equations], part: Chunk, rows: Posterior) -> Array:
    """Return the (d, coordinates) D."""
    derivatives = add_all([terms(part, rows.probabilities)[1] for terms in equations])
    return rows.slopes(derivatives * part.masses())


def _score_sums(
    equations: list[Equations],
    through: Influence | None,
    design: Design | None,
    part: Chunk,
    rows: Posterior,
) -> ScoreSums:
    scores: Any = None if through is None else through(part, rows)
    for terms in equations:
        scores = add(scores, terms(part, rows.probabilities)[0])
    return ScoreSums.of(part, scores, design)


def binned_in_order(chunk: Chunk, layout: Layout) -> Chunk:
    return in_design_order(chunk.with_columns(layout.bins(chunk.columns[: len(layout.columns)])))


def loglik_and_overlap(part: Chunk, rows: Posterior) -> tuple[float, Array]:
    mass, posterior = part.masses(), rows.probabilities
    return float(rows.logliks @ mass), posterior * mass @ posterior.T


def first_step(
    fit: ClassFit,
    nobs: int,
    effective_nobs: float,
    missing: Sequence[float],
    sample: Sample,
    fitted_loglik: float,
) -> FirstStep:
    """Put a fit on a sample whose first columns are its items, in two passes.

    The fit had `nobs` rows, of which these shares lacked each column. If the sample is another, the
    fit's uncertainty is found on rows drawn from it, since a subgroup cannot stand for the whole.
    """
    rows = sample.rows.map(in_design_order)
    first = FirstStep(fit.model, np.array(fit.parameters), rows, sample.design)
    model, parameters, stand_in = first.model, first.parameters, None
    loglik, overlap = first.total(loglik_and_overlap)
    is_same = sample.nobs == nobs and math.isclose(loglik, fitted_loglik, rel_tol=1e-9)
    if not is_same:
        generator, columns = np.random.default_rng(0), []
        drawn = model.sample(parameters, _DRAWN_ROWS, generator)
        for column, bins, share in zip(model.layout.columns, drawn, missing, strict=True):
            is_missing = generator.random(_DRAWN_ROWS) < share
            columns.append(column.values(np.where(is_missing, column.missing, bins)))
        rows = LocalRows(Chunk(tuple(columns), np.full(_DRAWN_ROWS, nobs / _DRAWN_ROWS)))
        stand_in = FirstStep(model, parameters, rows)
        if fit.overlap is None:
            overlap = stand_in.total(loglik_and_overlap)[1]
        else:
            overlap = nobs * np.array(fit.overlap)
    # A cell that is seldom drawn would seem to be undetermined.
    size = nobs if is_same else min(nobs, _DRAWN_ROWS * BOUNDARY_COUNT / _LEAST_DRAWS)
    free, inverse = model.directions(parameters, size), None
    if fit.has_std_errors:
        binned = rows.map(partial(binned_in_order, layout=model.layout))
        information = Information.of(binned, model, parameters, free, None)
        # On other rows, or averaged over groups or schools, the fit is no maximum, and only the
        # outer product is sure to be positive.
        is_maximum = is_same and model is fit.model
        inverse = Inverse.of(information.observed if is_maximum else information.outer)
    first = replace(first, directions=free, inverse=inverse, overlap=overlap)
    return replace(first, stand_in=stand_in, weight_effect=nobs / effective_nobs)


@dataclass(frozen=True, kw_only=True)
class PanelStep(FirstStep):
    """Classes that were fitted with groups or schools, whose own likelihood gives J and s.

    The plain model's would overstate the variance, since groups help to tell classes apart. The
    posterior is still the overall one, unless items are free: then it is that of a row's own group.
    """

    scores: PanelScores
    place: int
    """The rows' histories, schools and groups are in three columns from this one."""

    @classmethod
    def of(
        cls, first: FirstStep, model: Model, start: Array, rows: Chunk, panel: Panel
    ) -> PanelStep:
        """Extend the `first` step on the fitted `rows`, of which the `panel` is made.

        The `start` has the fitted profiles, from which the structure's parameters are found again.
        """
        fit = PanelProblem(model, panel, holds_profiles=True).best([start])
        directions = model.directions(fit.parameters, panel.mass.sum())
        scores, place = PanelScores(fit.problem, fit.parameters, directions), len(rows.columns)
        added = [*panel.rows.columns, panel.group[panel.rows.columns[0]]]
        changed: dict[str, Any] = {
            "rows": LocalRows(in_design_order(rows.with_columns([*rows.columns, *added]))),
            "inverse": Inverse.of(scores.information()),
        }
        step = cls(**vars(first) | changed, scores=scores, place=place)
        if not model.free:
            return step
        model, parameters = model.given_group(fit.parameters, place + 2)
        step = replace(step, model=model, parameters=parameters)
        return replace(step, overlap=step.overlaps.sum(axis=0))

    def influence(self, slopes: Array) -> tuple[Influence, Array]:
        assert self.inverse is not None
        scores, model = self.scores, self.scores.problem.model

        def log_priors(at: Array) -> Array:
            return np.log(model.by_copy(at)[..., 0].T.ravel() if model.free else model.shares(at))

        of_priors = gradients(model, scores.parameters, scores.directions, log_priors)
        by_priors, by_profiles = np.hsplit(slopes, [len(of_priors)])
        of_profiles = scores.directions[:, -by_profiles.shape[1] :]
        free = by_priors @ of_priors + (of_profiles @ by_profiles.T).T
        through = free @ self.inverse.matrix

        def of_rows(part: Chunk, rows: Posterior) -> Array:
            return through @ scores.of_rows(*part.columns[self.place : self.place + 2])

        return of_rows, self.inverse.drifts(free)


@dataclass(frozen=True, kw_only=True)
class WaveStep(FirstStep):
    """The classes of a panel's last wave, on a row for each respondent.

    Those who missed that wave have a posterior of 0, and count only in the panel's scores. They may
    have left because of their earlier answers, so the shares π are fitted again to the others. A
    change in the profiles θ then moves those by −J_ππ⁻¹ J_πθ.
    """

    scores: PanelScores
    of_profiles: Any
    """The panel's directions, in the coordinates of this wave's profiles."""
    information: Array
    """J_ππ beside J_πθ."""
    place: int
    """From this column on, the rows have their histories, their schools and whether they came."""

    @classmethod
    def of(
        cls, problem: PanelProblem, at: Array, columns: Sequence[Array], design: Design | None
    ) -> WaveStep:
        """Make it from a fit's parameters, and the respondents' `columns` at the last wave."""
        from scipy import sparse

        whole, panel, place = problem.model, problem.panel, len(columns)
        present, nobs = problem.structure.present[-1], panel.mass.sum()
        came = np.any([complete_in([column]) for column in columns[: len(panel.columns)]], axis=0)
        rows = panel.rows.with_columns([*columns, *panel.rows.columns, 1 * came, 0 * came])
        model = replace(whole.released, structure=GroupShares((1.0,), place + 3))
        plain = whole.by_copy(at)[-1, present]
        binned = rows.with_columns(model.layout.bins(rows.columns))
        held = replace(HeldRows.of(model, binned), holds_profiles=True)
        start = model.packed(np.full((len(plain), 1), 1 / len(plain)), plain)
        parameters = maximise(model, held, start[None], 500, 1e-13 * nobs).parameters[0]

        scores = PanelScores(problem, at, directions := whole.directions(at, nobs))
        blocks = whole.split_steps(np.arange(directions.shape[1]), len(at))[1:]
        pairs = zip(whole.blocks, blocks, strict=True)
        kept = [own[present].ravel() for b, own in pairs if b.copy in (None, panel.waves - 1)]
        of_profiles = directions[:, np.hstack(kept)]
        of_shares = model.structure.directions(parameters[:, :1], nobs * parameters[:, 0])
        both = sparse.block_diag([of_shares, of_profiles], "csr")
        observed = Information.of(LocalRows(binned), model, parameters, both, None).observed
        step = cls(
            *(model, parameters, LocalRows(in_design_order(rows)), design, of_shares),
            Inverse.of(scores.information()),
            weight_effect=1.0 if design is None else nobs / design.effective_nobs,
            scores=scores,
            of_profiles=of_profiles,
            information=observed[: of_shares.shape[0]],
            place=place,
        )
        return replace(step, overlap=step.total(loglik_and_overlap)[1])

    def total(self, function: Callable[[Chunk, Posterior], Any], width: int = 1) -> Any:
        def of_those_who_came(part: Chunk, rows: Posterior) -> Any:
            posterior = rows.probabilities * part.columns[self.place + 2]
            return function(part, replace(rows, probabilities=posterior))

        return super().total(of_those_who_came, width)

    def influence(self, slopes: Array) -> tuple[Influence, Array]:
        assert self.inverse is not None
        by_shares, by_profiles = np.hsplit(slopes, [len(self.parameters)])
        own, crossed = np.hsplit(self.information, [len(self.information)])
        of_shares = (self.directions @ by_shares.T).T @ np.linalg.pinv(own)
        free = (self.of_profiles @ by_profiles.T).T - of_shares @ crossed
        through = free @ self.inverse.matrix

        def of_rows(part: Chunk, rows: Posterior) -> Array:
            scores = self.scores.of_rows(*part.columns[self.place : self.place + 2])
            return of_shares @ (self.directions @ rows.probabilities) + through @ scores

        return of_rows, self.inverse.drifts(free)
