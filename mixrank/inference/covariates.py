"""Class membership regressed on covariates, in two steps (Bakk and Kuha 2018).

With the profiles held at their fitted values, β maximises Σ w ln Σₖ πₖ(x) P(answers | k), where
πₖ(x) ∝ exp(βₖ′x) and β₁ = 0. Its score is (pₖ − πₖ) x, with p the posterior given x too.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column
from mixrank.engine.em import maximise, passing_over
from mixrank.engine.families.direct import Direct
from mixrank.engine.family import Statistics
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.parts import Part
from mixrank.engine.posterior import bayes, chances_of, directions
from mixrank.engine.structures.logit import Logit, information, log_shares
from mixrank.inference import few_psus
from mixrank.inference.estimates import (
    Estimate,
    JointTest,
    degrees_of_freedom,
    proportion,
    student,
    tested,
    wald_test,
)
from mixrank.inference.one_step import Joint, one_step
from mixrank.inference.regressors import Basis, Regressor
from mixrank.inference.sandwich import Information
from mixrank.inference.two_step import FirstStep, through_posterior

_CYCLES, _TOLERANCE = 200, 1e-10
# The regressors are orthonormal. A direction with less information than this is not determined.
_LEAST_INFORMATION = 1e-3


@dataclass(frozen=True)
class Grid:
    """Some values of one covariate, with the others at their means."""

    name: str
    levels: Sequence[str]
    is_numeric: bool
    rows: Array
    """(levels, regressors)."""


@dataclass(frozen=True)
class Curve:
    """The classes' shares along a `Grid`."""

    name: str
    is_numeric: bool
    shares: tuple[Estimate, ...]
    """By value, which is the level, and class."""


@dataclass(frozen=True)
class Regression:
    coefficients: tuple[Estimate, ...]
    """Log odds, by class and regressor."""
    reference: int
    """The class that they are against."""
    terms: tuple[str, ...]
    """Of each regressor. Empty in a fit stored in format 1, as the tests are."""
    tests: tuple[JointTest, ...]
    nobs: int | None
    joint: Joint | None
    """If the profiles were fitted again with the covariates."""
    curves: tuple[Curve, ...]

    @property
    def term_tests(self) -> list[JointTest]:
        """Less the intercept's, which has no name."""
        return [test for test in self.tests if test.name]


def regress(
    first: FirstStep,
    regressors: Sequence[Regressor],
    nobs: int,
    reference: int = 1,
    grids: Sequence[Grid] = (),
    columns: Sequence[Column] | None = None,
    direct: Mapping[int, Collection[str]] | None = None,
) -> tuple[Regression, list[str]]:
    """With warnings. The rows are as in `Basis`, and `nobs` of them are complete.

    Given the items' `columns`, it goes on to fit everything in one step, in which
    some terms may have a `direct` effect on items of the layout.
    """
    basis, shares = Basis.of(first.rows, regressors), first.model.shares(first.parameters)
    structure, classes = _OnBasis(tuple(basis.means), basis), len(shares)
    beta, inverse, flat, settled = _second_step(first, structure)
    joint = None
    if columns is None:
        equations = _Equations(basis, shares, beta).scores
        covariance = inverse @ first.variance(equations, len(inverse), uses_shares=False) @ inverse
    else:
        acting = dict(
            _acting(first.model.layout, basis, regressors, *each) for each in (direct or {}).items()
        )
        beta, covariance, joint = one_step(
            first, structure, beta, basis.is_complete, columns, nobs, acting
        )
        settled = settled and joint.converged

    def allowed_for(contrasts: Array) -> tuple[Array, Array, Array, Array]:
        """Of these (n, classes) contrasts of each regressor: the map from the basis, which are
        separated, the share of the variance that is seen, and the degrees of freedom."""
        back = np.kron(contrasts[:, 1:], basis.to_original)
        seen, df = few_psus.allowance(
            first, _Equations(basis, shares, beta).working_information, back
        )
        separated = np.linalg.norm(back @ flat, axis=1) > 1e-3 * np.linalg.norm(back, axis=1)
        return back, separated, seen, df.clip(max=degrees_of_freedom(first.design))

    others = [k for k in range(classes) if k != reference - 1]
    back, separated, seen, df = allowed_for(
        np.eye(classes)[others] - np.eye(classes)[reference - 1]
    )
    lone = (seen < few_psus.LEAST_SEEN) & ~separated
    values, plain = back @ beta[1:].ravel(), back @ covariance @ back.T
    shown = _inflated(plain, np.where(separated | lone, np.nan, seen))

    numbers = np.column_stack([values, np.sqrt(np.diag(shown).clip(min=0)), df])
    estimates = []
    for k, own in zip(others, np.split(numbers, classes - 1), strict=True):
        known = dict(zip(basis.kept, own, strict=True))
        estimates += [
            Estimate(k + 1, regressor.name, "", *tested(*known.get(at, [np.nan] * 3)))
            for at, regressor in enumerate(regressors)
        ]
    # Each class against the mean of all, so that no reference is favoured.
    _, *of_all = allowed_for(np.eye(classes) - 1 / classes)
    apart, seen_of_all, df_of_all = (
        np.tile(x.reshape(classes, -1).mean(axis=0), classes - 1) for x in of_all
    )
    is_sound = (apart == 0) & (seen_of_all >= few_psus.LEAST_SEEN)
    pooled = _inflated(plain, np.where(is_sound, seen_of_all, np.nan))
    terms = np.array([regressors[at].term for at in basis.kept] * (classes - 1), dtype=object)
    tests = [
        wald_test(term, values[own], pooled[np.ix_(own, own)], float(df_of_all[own].mean()))
        for term in dict.fromkeys(terms)
        for own in [terms == term]
    ]
    odds = np.zeros((classes, len(basis.kept)))
    odds[others] = values.reshape(len(others), -1)
    sizes = float(df.min()), first.overlap.sum() / first.weight_effect
    curves = [_curve(grid, grid.rows[:, basis.kept], odds, others, shown, *sizes) for grid in grids]

    names = [regressors[at].name for at in basis.kept]
    warnings = [*_warnings(names, separated, lone, settled)]
    if left_out := [each.name for at, each in enumerate(regressors) if at not in basis.kept]:
        warnings.append(
            f"No estimate exists for {', '.join(map(repr, left_out))}, since the other terms make "
            "up that product, as where no row has some combination of answers. The others are "
            "estimated without it. Merge rare answers to avoid this."
        )
    of_regressors = tuple(each.term for each in regressors)
    found = Regression((*estimates,), reference, of_regressors, (*tests,), nobs, joint, (*curves,))
    return found, warnings


def _acting(
    layout: Layout, basis: Basis, regressors: Sequence[Regressor], item: int, terms: Collection[str]
) -> tuple[Direct, list[str]]:
    """The family of an item on which these terms act, and the names of their regressors."""
    chosen = [place for place, at in enumerate(basis.kept) if regressors[at].term in terms]
    own, kept = np.linalg.inv(basis.to_original)[:, chosen], [basis.kept[place] for place in chosen]
    means = basis.means @ own
    scales = np.linalg.norm(own - np.outer(basis.means, means), axis=0)
    family = Direct(layout, (item,), tuple(at - basis.width for at in kept), (*means,), (*scales,))
    return family, [regressors[at].name for at in kept]


def _inflated(covariance: Array, seen: Array) -> Array:
    return covariance / np.sqrt(np.outer(seen, seen))


def _second_step(first: FirstStep, structure: _OnBasis) -> tuple[Array, Array, Array, bool]:
    """β on the basis; its information's inverse; the flat directions; and whether it settled."""
    basis, shares = structure.basis, first.model.shares(first.parameters)
    held: Any = _Held(len(shares))
    model = Model(Layout((), ()), structure, (held,))
    rows = first.rows.map(partial(_with_densities, first.model, first.parameters, basis))
    start = np.outer(np.log(shares / shares[0]), basis.means)
    tolerance = _TOLERANCE * max(first.overlap.sum() / 1000, 1)
    fit = maximise(model, passing_over(model, rows), start[None], _CYCLES, tolerance)
    beta, settled = fit.parameters[0], bool(fit.gain[0] < tolerance)
    found = Information.of(rows, model, beta, directions(model, beta, 1), None)
    values, vectors = eigh(found.observed)
    curved = values > _LEAST_INFORMATION
    inverse = (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
    # One step of Newton's method takes EM's answer to the last digits.
    beta[1:] += settled * (inverse @ found.score).reshape(beta[1:].shape)
    return beta, inverse, vectors[:, ~curved], settled


def _curve(
    grid: Grid,
    rows: Array,
    beta: Array,
    others: Sequence[int],
    covariance: Array,
    df: float,
    nobs: float,
) -> Curve:
    """The `covariance` is of the `others`' coefficients. Intervals are made on the logit scale."""
    from scipy.special import expit, logit

    found = []
    for level, x, shares in zip(grid.levels, rows, np.exp(log_shares(rows.T, beta)).T, strict=True):
        slopes = np.kron((np.diag(shares) - np.outer(shares, shares))[:, others], x)
        errors = np.sqrt(np.sum(slopes @ covariance * slopes, axis=1).clip(min=0))
        for k, (share, error) in enumerate(zip(shares.clip(1e-15, 1 - 1e-15), errors, strict=True)):
            reach = student(df) * error / (share * (1 - share))
            low, high = expit(logit(share) + np.array([-reach, reach])).tolist()
            numbers = proportion(share, error, nobs, df)
            if error >= 0:
                numbers = numbers._replace(conf_low=min(low, share), conf_high=max(high, share))
            found.append(Estimate(k + 1, grid.name, level, *numbers))
    return Curve(grid.name, grid.is_numeric, tuple(found))


def _warnings(names: Sequence[str], separated: Array, lone: Array, settled: bool) -> Iterator[str]:
    def named(chosen: Array) -> str:
        columns = np.ravel(chosen.reshape(-1, len(names)).any(axis=0))
        culprits = [name for name, is_chosen in zip(names, columns, strict=True) if is_chosen]
        return ", ".join(map(repr, [n for n in culprits if n != Regressor.INTERCEPT] or culprits))

    if separated.any():
        yield (
            f"The covariates separate the classes through {named(separated)}: some class does not "
            "occur at some of their values, so those coefficients have no finite estimate and no "
            "standard error. Merge rare answers, leave the covariate out, or fit fewer classes."
        )
    elif not settled:
        yield "The regression did not converge. Use fewer covariates or fewer classes."
    if lone.any():
        yield (
            f"The effect of {named(lone)} rests on about one PSU, so it cannot be told from that "
            "PSU's own, and has no standard error. Merge rare answers, or leave the covariate out."
        )


def _with_densities(model: Model, parameters: Array, basis: Basis, chunk: Chunk) -> Chunk:
    """ln P(answers | class), up to a constant, in place of the items. Incomplete rows weigh 0."""
    logs = np.log(
        chances_of(model, parameters, model.layout.bins(chunk.columns)).T / model.shares(parameters)
    )
    return Chunk(
        (*logs.T, *chunk.columns[-basis.width :]), chunk.masses() * basis.is_complete(chunk)
    )


@dataclass(frozen=True)
class _OnBasis(Logit):
    basis: Basis

    def read(self, columns: Sequence[Array]) -> Array:
        return self.basis(Chunk(tuple(columns)))


@dataclass(frozen=True)
class _Held(Part):
    """In place of the families: their densities, in the first columns, with no parameters."""

    classes: int
    depth = 1

    def blank(self, classes: int) -> Array:
        return np.zeros((classes, 0))

    def count(self, classes: int) -> int:
        return 0

    def read(self, columns: Sequence[Array]) -> Array:
        return np.array(columns[: self.classes])

    def expect(self, data: Array, parameters: Array) -> tuple[Array, Statistics]:
        return np.tile(data, (len(parameters), 1, 1)), lambda _: None

    def maximised(self, statistics: None, parameters: Array) -> Array:
        return parameters

    def directions(self, parameters: Array, members: Array) -> Array:
        return np.zeros((0, 0))

    def scores(self, data: Array, parameters: Array, k: int) -> Array:
        return data[:0]


@dataclass(frozen=True)
class _Equations:
    basis: Basis
    shares: Array
    """(classes,) of the fit, which the covariates' own take the place of."""
    beta: Array

    def scores(self, part: Chunk, posterior: Array) -> tuple[Array, Array]:
        values, (classes, count) = self.basis(part), posterior.shape
        logs = log_shares(values, self.beta)
        bayes(posterior := np.log(posterior / self.shares[:, None]) + logs)
        scores = ((posterior - np.exp(logs))[1:, None] * values).reshape(self.beta[1:].size, count)
        derivatives = np.eye(classes)[1:, None, :, None] * values[:, None]
        return scores, through_posterior(
            posterior, derivatives.reshape(len(scores), classes, count)
        )

    def working_information(self, part: Chunk, mass: Array) -> Array:
        """What these rows would carry if their classes were known."""
        values = self.basis(part)
        return information(values, np.exp(log_shares(values, self.beta))[1:], mass)
