"""Class membership regressed on covariates, in two steps (Bakk and Kuha 2018).

With the profiles held at their fitted values, β maximises Σ w ln Σₖ πₖ(x) P(answers | k), where
πₖ(x) ∝ exp(βₖ′x) and β₁ = 0. Its score is (pₖ − πₖ) x, with p the posterior given x too.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mixrank.core.linear_algebra import eigh
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column
from mixrank.engine.em import maximise, passing_over
from mixrank.engine.families.direct import Direct
from mixrank.engine.family import Family, Statistics
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.structures.shares import Logit, bayes, information, log_shares
from mixrank.inference import few_psus
from mixrank.inference.description import MISSING_LABEL
from mixrank.inference.estimates import (
    Estimate,
    JointTest,
    predicted_proportion,
    tested,
    wald_test,
)
from mixrank.inference.first_step import FirstStep, through_posterior
from mixrank.inference.one_step import Joint, one_step
from mixrank.inference.regressors import (
    LEAST_INFORMATION,
    Basis,
    Regressor,
    about_left_out,
    lie_along,
)
from mixrank.inference.sandwich import Information

_CYCLES, _TOLERANCE = 200, 1e-10


@dataclass(frozen=True)
class Grid:
    """Some values of one covariate, with the others at their means."""

    name: str
    levels: Sequence[str]
    is_numeric: bool
    rows: Array
    """The (levels, regressors) model matrix."""


@dataclass(frozen=True)
class Regression:
    """What a regression of the classes keeps besides its rows of the table of estimates."""

    nobs: int | None
    numeric: tuple[str, ...]
    """The covariates whose predictions are over numbers."""
    joint: Joint | None
    """The fit in one step, if the profiles were fitted again with the covariates."""


def regress(
    first: FirstStep,
    regressors: Sequence[Regressor],
    nobs: int,
    reference: int = 1,
    grids: Sequence[Grid] = (),
    columns: Sequence[Column] | None = None,
    direct: Mapping[int, Collection[str]] | None = None,
) -> tuple[tuple[tuple[Estimate, ...], tuple[JointTest, ...], Regression], list[str]]:
    """Return the estimates, the tests of each term and the record; and warnings.

    The rows are as in `Basis`, and `nobs` of them are complete. Given the items' `columns`, it goes
    on to fit everything in one step, in which some terms may have a `direct` effect on some items.
    """
    basis, classes = Basis.of(first.rows, regressors), len(first.parameters)
    structure, kept = _OnBasis(tuple(basis.means), basis), [regressors[at] for at in basis.kept]
    beta, inverse, flat, converged = _second_step(first, structure)
    equations, joint = _Equations(basis, first.model, first.parameters, beta), None
    of_joint: Sequence[Estimate] = ()
    if columns is None:
        variance = first.variance(equations.scores, len(inverse), uses_shares=False)
        covariance = inverse @ variance @ inverse
    else:
        acting = [
            _acting(first.model.layout, columns, basis, kept, item, terms)
            for item, terms in (direct or {}).items()
        ]
        beta, covariance, joint, of_joint = one_step(
            first, structure, beta, basis.is_complete, columns, nobs, acting
        )
        equations, converged = replace(equations, beta=beta), converged and joint.converged

    others = [k for k in range(classes) if k != reference - 1]
    against = np.eye(classes)[others] - np.eye(classes)[reference - 1]
    back, separated, seen, df = _allowance(first, equations, flat, against)
    lone = (seen < few_psus.LEAST_SEEN) & ~separated
    values, plain = back @ beta[1:].ravel(), back @ covariance @ back.T
    shown = _inflated(plain, np.where(separated | lone, np.nan, seen))
    numbers = np.full((len(others), len(regressors), 3), np.nan)
    numbers[:, basis.kept] = np.reshape(
        np.transpose([values, np.sqrt(np.diag(shown).clip(min=0)), df]), (len(others), -1, 3)
    )
    coefficient = partial(Estimate, component="coefficient", versus=reference)
    estimates = [
        coefficient(*tested(*row), number=k + 1, item=regressor.term, term=regressor.name)
        for k, rows in zip(others, numbers, strict=True)
        for regressor, row in zip(regressors, rows, strict=True)
    ]
    odds = np.zeros((classes, len(kept)))
    odds[others] = values.reshape(len(others), -1)
    size = first.overlap.sum() / first.weight_effect
    for grid in grids:
        on_kept = replace(grid, rows=grid.rows[:, basis.kept])
        estimates += _predictions(on_kept, odds, others, shown, float(df.min()), size)
    tests = _term_tests(first, equations, flat, kept, values, plain)

    warnings = [*_warnings([regressor.name for regressor in kept], separated, lone, converged)]
    warnings += about_left_out(regressors, basis)
    regression = Regression(nobs, tuple(grid.name for grid in grids if grid.is_numeric), joint)
    return ((*estimates, *of_joint), (*tests,), regression), warnings


def _allowance(
    first: FirstStep, equations: _Equations, flat: Array, contrasts: Array
) -> tuple[Array, Array, Array, Array]:
    """Describe these (n, classes) contrasts of each regressor's coefficients.

    Return their map from the basis; which of them lie along the `flat` directions, as under
    separation; and the share of the variance that the PSUs show, with its degrees of freedom.
    """
    back = np.kron(contrasts[:, 1:], equations.basis.to_original)
    seen, df = few_psus.allowance(first, equations.working_information, back)
    return back, lie_along(back, flat), seen, df


def _term_tests(
    first: FirstStep,
    equations: _Equations,
    flat: Array,
    regressors: Sequence[Regressor],
    values: Array,
    covariance: Array,
) -> Iterator[JointTest]:
    """Test that each term has no effect on any class."""
    classes = len(equations.beta)
    # The allowance is that of each class against the mean of all, so that no reference is favoured.
    separated, seen, df = (
        np.tile(by_class.reshape(classes, -1).mean(axis=0), classes - 1)
        for by_class in _allowance(first, equations, flat, np.eye(classes) - 1 / classes)[1:]
    )
    is_sound = (separated == 0) & (seen >= few_psus.LEAST_SEEN)
    covariance = _inflated(covariance, np.where(is_sound, seen, np.nan))
    terms = np.array([regressor.term for regressor in regressors] * (classes - 1), dtype=object)
    for term in dict.fromkeys(terms):
        own = terms == term
        test = wald_test(term, values[own], covariance[np.ix_(own, own)], float(df[own].mean()))
        yield replace(test, component="coefficient")


def _acting(
    layout: Layout,
    columns: Sequence[Column],
    basis: Basis,
    regressors: Sequence[Regressor],
    item: int,
    terms: Collection[str],
) -> Direct:
    """Make the family of an item on which these terms act. The `regressors` are the basis's."""
    chosen = [at for at, regressor in enumerate(regressors) if regressor.term in terms]
    on_basis = np.linalg.inv(basis.to_original)[:, chosen]
    means = basis.means @ on_basis
    return Direct(
        layout,
        (item,),
        design=tuple(basis.kept[at] - basis.width for at in chosen),
        means=tuple(means),
        scales=tuple(np.linalg.norm(on_basis - np.outer(basis.means, means), axis=0)),
        answers=(*columns[layout.items[item].columns[0]].labels, MISSING_LABEL),
        terms=tuple(regressors[at].name for at in chosen),
    )


def _inflated(covariance: Array, seen: Array) -> Array:
    return covariance / np.sqrt(np.outer(seen, seen))


def _second_step(first: FirstStep, structure: _OnBasis) -> tuple[Array, Array, Array, bool]:
    """Return β on the basis, its information's inverse, the flat directions, and convergence."""
    basis, shares = structure.basis, first.model.shares(first.parameters)
    layout = Layout((), ())
    model = Model(layout, structure, (_Held(layout, (), design=tuple(range(len(shares)))),))
    rows = first.rows.map(partial(_with_densities, first.model, first.parameters, basis))
    start = np.outer(np.log(shares / shares[0]), basis.means)
    tolerance = _TOLERANCE * max(first.overlap.sum() / 1000, 1)
    fit = maximise(model, passing_over(model, rows), start[None], _CYCLES, tolerance)
    beta, converged = fit.parameters[0], bool(fit.gain[0] < tolerance)
    sums = Information.of(rows, model, beta, model.directions(beta, 1), None)
    values, vectors = eigh(sums.observed)
    curved = values > LEAST_INFORMATION
    inverse = (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
    # One step of Newton's method takes EM's answer to the last digits.
    beta[1:] += converged * (inverse @ sums.score).reshape(beta[1:].shape)
    return beta, inverse, vectors[:, ~curved], converged


def _predictions(
    grid: Grid, beta: Array, others: Sequence[int], covariance: Array, df: float, nobs: float
) -> Iterator[Estimate]:
    """Yield the shares along a grid, with intervals that are made on the logit scale.

    The `covariance` is that of the coefficients of the `others`, the classes but the reference.
    """
    predicted = np.exp(log_shares(grid.rows.T, beta)).T
    for level, x, shares in zip(grid.levels, grid.rows, predicted, strict=True):
        slopes = np.kron((np.diag(shares) - np.outer(shares, shares))[:, others], x)
        errors = np.sqrt(np.sum(slopes @ covariance * slopes, axis=1).clip(min=0))
        for k, (share, error) in enumerate(zip(shares, errors, strict=True)):
            numbers = predicted_proportion(share, error, nobs, df)
            yield Estimate(
                *numbers, component="prediction", number=k + 1, item=grid.name, level=level
            )


def _warnings(
    names: Sequence[str], separated: Array, lone: Array, converged: bool
) -> Iterator[str]:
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
    elif not converged:
        yield "The regression did not converge. Use fewer covariates or fewer classes."
    if lone.any():
        yield few_psus.about_lone(named(lone))


def _with_densities(model: Model, parameters: Array, basis: Basis, chunk: Chunk) -> Chunk:
    """Put ln P(answers | class) in place of the items, and give incomplete rows no weight."""
    logs = model.log_densities(model.read(model.layout.bins(chunk.columns)), parameters[None])[0][0]
    logs -= logs.max(axis=0)
    return Chunk((*logs, *chunk.columns[-basis.width :]), chunk.masses() * basis.is_complete(chunk))


@dataclass(frozen=True)
class _OnBasis(Logit):
    basis: Basis

    def read(self, columns: Sequence[Array]) -> Array:
        return self.basis(Chunk(tuple(columns)))


@dataclass(frozen=True)
class _Held(Family):
    """A stand-in for the fitted families: its design is their log densities, and it is fixed."""

    def prepare(self, responses: Sequence[Array], design: Array) -> Array:
        return design

    def neutral(self, classes: int) -> Array:
        return np.zeros((classes, 0))

    def e_step(self, data: Array, parameters: Array) -> tuple[Array, Statistics]:
        return np.tile(data, (len(parameters), 1, 1)), lambda _: None

    def m_step(self, statistics: None, parameters: Array) -> Array:
        return parameters

    def scores(self, data: Array, parameters: Array, k: int) -> Array:
        return data[:0]

    def second_order(self, *arguments: Any) -> Array:
        return np.zeros((0, 0))

    def probabilities(self, parameters: Array) -> Array:
        return parameters

    def draw(self, parameters: Array, members: Array, generator: np.random.Generator) -> Array:
        return np.zeros((0, len(members)))


@dataclass(frozen=True)
class _Equations:
    """The scores of β, in which the logit's shares take the place of the fitted model's."""

    basis: Basis
    model: Model
    parameters: Array
    beta: Array

    def scores(self, part: Chunk, posterior: Array) -> tuple[Array, Array]:
        values, (classes, count) = self.basis(part), posterior.shape
        logs = log_shares(values, self.beta)
        priors = self.parameters[:, self.model.spans[0]] @ self.model.parts[0].read(part.columns).T
        bayes(posterior := np.log(posterior / priors) + logs)
        scores = ((posterior - np.exp(logs))[1:, None] * values).reshape(self.beta[1:].size, count)
        derivatives = np.eye(classes)[1:, None, :, None] * values[:, None]
        return scores, through_posterior(
            posterior, derivatives.reshape(len(scores), classes, count)
        )

    def working_information(self, part: Chunk, mass: Array) -> Array:
        """Return the information that these rows would carry if their classes were known."""
        values = self.basis(part)
        return information(values, np.exp(log_shares(values, self.beta))[1:], mass)
