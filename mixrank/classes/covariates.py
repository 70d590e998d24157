"""Class membership regressed on covariates, in two steps (Bakk and Kuha 2018).

With the profiles held at their fitted values, β maximises Σ w ln Σₖ πₖ(x) P(answers | k), where
πₖ(x) ∝ exp(βₖ′x) and β₁ = 0. Its score is (pₖ − πₖ) x, with p the posterior given x too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.classes import few_psus
from mixrank.classes.estimates import Estimate, degrees_of_freedom, tested
from mixrank.classes.regressors import Basis, Regressor
from mixrank.classes.scores import RowScores, softmax
from mixrank.classes.two_step import FirstStep, through_posterior
from mixrank.core.linear_algebra import eigenvalues, eigh
from mixrank.core.rows import Array, Chunk

_STEPS = 60
# The regressors are orthonormal. A direction with less information than this is not determined.
_LEAST_INFORMATION = 1e-3


def regress(first: FirstStep, regressors: Sequence[Regressor]) -> tuple[list[Estimate], list[str]]:
    """The log odds of each class against class 1, and warnings. The rows are as in `Basis`."""
    basis, shares = Basis.of(first.rows, regressors), first.parameters[:, 0]
    logit = _Logit(basis, shares, np.outer(np.log(shares[1:] / shares[0]), basis.means))
    logit, information, settled = _maximise(first, logit)

    values, vectors = eigh(information)
    curved = values > _LEAST_INFORMATION
    back = np.kron(np.eye(len(shares) - 1), basis.to_original)
    solve = back @ (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
    variance = first.variance(logit.equations, logit.beta.size, uses_shares=False)
    variances = np.sum(solve @ variance * solve, axis=1).clip(min=0)
    seen, df = few_psus.allowance(first, logit.working_information, back)
    separated = np.linalg.norm(back @ vectors[:, ~curved], axis=1) > 1e-3 * np.linalg.norm(
        back, axis=1
    )
    lone = (seen < few_psus.LEAST_SEEN) & ~separated
    errors = np.sqrt(variances / np.where(separated | lone, np.nan, seen))

    names = [regressors[at].name for at in basis.kept]
    numbers = np.column_stack(
        [back @ logit.beta.ravel(), errors, df.clip(max=degrees_of_freedom(first.design))]
    )
    found = []
    for number, own in enumerate(np.split(numbers, len(shares) - 1), 2):
        known = dict(zip(basis.kept, own, strict=True))
        found += [
            Estimate(number, regressor.name, "", *tested(*known.get(at, [np.nan] * 3)))
            for at, regressor in enumerate(regressors)
        ]
    warnings = [*_warnings(names, separated, lone, settled)]
    if left_out := [each.name for at, each in enumerate(regressors) if at not in basis.kept]:
        warnings.append(
            f"No estimate exists for {', '.join(map(repr, left_out))}, since the other terms make "
            "up that product, as where no row has some combination of answers. The others are "
            "estimated without it. Merge rare answers to avoid this."
        )
    return found, warnings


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


@dataclass(frozen=True)
class _Logit:
    basis: Basis
    shares: Array
    """(classes,) of the fit, which the covariates' own take the place of."""
    beta: Array
    """(classes − 1, columns of the basis)."""

    def _chances(self, values: Array, log_joint: Array) -> tuple[Array, Array]:
        """(classes, rows) π(x), and ln P(class, answers | x)."""
        logits = np.vstack([np.zeros(values.shape[1]), self.beta @ values])
        logits -= np.logaddexp.reduce(logits, axis=0)
        return np.exp(logits), log_joint - np.log(self.shares)[:, None] + logits

    def derivatives(self, part: Chunk, rows: RowScores) -> tuple[float, Array, Array, Array]:
        """The log-likelihood, its score, and the observed and complete-data information."""
        values, mass = self.basis(part), part.masses() * self.basis.is_complete(part)
        priors, log_joint = self._chances(values, rows.log_joint)
        posterior, complete = softmax(log_joint), _spread(priors, values, mass)
        return (
            np.logaddexp.reduce(log_joint, axis=0) @ mass,
            ((posterior - priors)[1:] * mass @ values.T).ravel(),
            complete - _spread(posterior, values, mass),
            complete,
        )

    def equations(self, part: Chunk, log_joint: Array) -> tuple[Array, Array]:
        values = self.basis(part)
        priors, log_joint = self._chances(values, log_joint)
        posterior = softmax(log_joint)
        classes, count = posterior.shape
        scores = ((posterior - priors)[1:, None] * values).reshape(self.beta.size, count)
        derivatives = np.eye(classes)[1:, None, :, None] * values[:, None]
        return scores, through_posterior(
            posterior, derivatives.reshape(self.beta.size, classes, count)
        )

    def working_information(self, part: Chunk, mass: Array) -> Array:
        """What these rows would carry if their classes were known."""
        values = self.basis(part)
        return _spread(self._chances(values, np.zeros((1, 1)))[0], values, mass)


def _spread(chances: Array, values: Array, mass: Array) -> Array:
    """Σ w (diag(p) − p p′) ⊗ x x′, without class 1."""
    others, width = len(chances) - 1, len(values)
    weighted = (chances[1:, None] * values).reshape(others * width, len(mass))
    own = np.kron(np.eye(others), np.ones((width, width)))
    return own * np.tile(weighted * mass @ values.T, others) - weighted * mass @ weighted.T


def _maximise(first: FirstStep, logit: _Logit) -> tuple[_Logit, Array, bool]:
    """Newton's method with step halving, a pass a step: β, its information, and if it settled."""
    loglik, score, observed, complete = first.total(logit.derivatives, logit.beta.size)
    length = 1.0
    for _ in range(_STEPS):
        # Away from the top the observed information may be indefinite; EM's never is.
        curvature = observed if eigenvalues(observed)[0] > 0 else complete
        step = np.linalg.solve(curvature + 1e-10 * np.eye(len(score)), score)
        if step @ score < 1e-11 * max(abs(loglik) / 1000, 1):
            return logit, observed, True
        step *= length / max(np.abs(step).max() / 5, 1)
        trial = _Logit(logit.basis, logit.shares, logit.beta + step.reshape(logit.beta.shape))
        found = first.total(trial.derivatives, logit.beta.size)
        if found[0] >= loglik - 1e-12 * abs(loglik):
            logit, length, (loglik, score, observed, complete) = trial, 1.0, found
        else:
            length /= 4
    return logit, observed, False
