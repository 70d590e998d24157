"""Class membership regressed on covariates, in two steps (Bakk and Kuha 2018).

With the profiles held at their fitted values, β maximises Σ w ln Σₖ πₖ(x) P(answers | k), where
πₖ(x) ∝ exp(βₖ′x) and β₁ = 0. Its score is (pₖ − πₖ) x, with p the posterior given x too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from mixrank.classes.estimates import Estimate, critical_value, degrees_of_freedom, wald
from mixrank.classes.scores import RowScores, softmax
from mixrank.classes.two_step import FirstStep, through_posterior
from mixrank.core.rows import Array, Chunk, add_all
from mixrank.core.sample import Column
from mixrank.errors import MixRankError

MAX_TERMS = 200
_STEPS = 60
# Terms are standardised. A direction with less information than this is not determined.
_LEAST_INFORMATION = 1e-3


@dataclass(frozen=True)
class Term:
    """A column of the model matrix: a product of numbers and of indicators of answers."""

    name: str
    factors: tuple[tuple[int, int | None], ...]
    """Each a column's place in the rows, and the code of its answer if it is discrete."""


def terms_of(groups: Sequence[dict[int, Column]]) -> list[Term]:
    """Each group of columns is a product. A discrete column's first answer is its reference."""
    terms: list[Term] = []
    for group in groups:
        choices = [
            [(f"{column.name}[{label}]", (at, code)) for code, label in enumerate(column.labels)][
                1:
            ]
            if column.discrete
            else [(column.name, (at, None))]
            for at, column in group.items()
        ]
        if len(terms) + math.prod(map(len, choices)) > MAX_TERMS:
            raise MixRankError(
                f"With {':'.join(c.name for c in group.values())!r} the covariates have more than "
                f"{MAX_TERMS} terms. Use fewer, or merge their answers."
            )
        for chosen in product(*choices):
            terms.append(Term(":".join(name for name, _ in chosen), tuple(f for _, f in chosen)))
    return terms


def regress(first: FirstStep, terms: Sequence[Term]) -> tuple[list[Estimate], list[str]]:
    """The log odds of each class against class 1, and warnings."""
    from scipy.special import stdtr

    matrix = _ModelMatrix.of(first, terms)
    others, size = len(first.parameters) - 1, 1 + len(terms)
    shares = first.parameters[:, 0]
    beta = np.zeros((others, size))
    beta[:, 0] = np.log(shares[1:] / shares[0])
    beta, information, settled = _maximise(first, matrix, beta)

    values, vectors = np.linalg.eigh(information)
    curved = values > _LEAST_INFORMATION
    # From standardised terms back to the user's.
    back = np.kron(np.eye(others), matrix.to_original)
    solve = back @ (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
    variance = first.variance(
        partial(_equations, matrix=matrix, beta=beta, shares=shares), beta.size, uses_shares=False
    )
    errors = np.sqrt(np.sum(solve @ variance * solve, axis=1).clip(min=0))
    lost = np.linalg.norm(back @ vectors[:, ~curved], axis=1) > 1e-3 * np.linalg.norm(back, axis=1)
    errors[lost] = np.nan

    names, critical, found = (
        ["(Intercept)", *(t.name for t in terms)],
        critical_value(first.design),
        [],
    )
    places = product(range(2, others + 2), names)
    for (number, name), value, error in zip(places, back @ beta.ravel(), errors, strict=True):
        pvalue = (
            float(2 * stdtr(degrees_of_freedom(first.design), -abs(value) / error))
            if error > 0
            else None
        )
        found.append(Estimate(number, name, "", *wald(value, error, critical), pvalue))
    warnings = []
    if lost.any():
        culprits = [
            name for name, each in zip(names, lost.reshape(others, -1).T, strict=True) if each.any()
        ]
        listed = ", ".join(map(repr, [name for name in culprits if name != names[0]] or culprits))
        warnings.append(
            f"The covariates separate the classes through {listed}: some class does not occur at "
            "some of their values, so those coefficients have no finite estimate and no standard "
            "error. Merge rare answers, leave the covariate out, or fit fewer classes."
        )
    elif not settled:
        warnings.append("The regression did not converge. Use fewer covariates or fewer classes.")
    return found, warnings


@dataclass(frozen=True)
class _ModelMatrix:
    """The intercept and the terms, standardised. A row that lacks a covariate is all 0."""

    terms: Sequence[Term]
    means: Array
    sds: Array

    @classmethod
    def of(cls, first: FirstStep, terms: Sequence[Term]) -> _ModelMatrix:
        """Two passes, since squares must be taken about the mean. Refuses dependent terms."""
        matrix = cls(terms, np.zeros(len(terms)), np.ones(len(terms)))
        gram = first.rows.total(matrix.gram)
        matrix = cls(terms, gram[0, 1:] / (gram[0, 0] or 1), matrix.sds)
        gram = first.rows.total(matrix.gram)
        if not gram[0, 0]:
            raise MixRankError(
                "No row has all the covariates. Leave out those that are most missing."
            )
        covariance = gram[1:, 1:] / gram[0, 0]
        sds = np.sqrt(np.diag(covariance))
        _check_independent(terms, covariance, sds, matrix.means)
        return cls(terms, matrix.means, sds)

    def __call__(self, part: Chunk) -> Array:
        """(1 + terms, rows)."""
        values = np.ones((1 + len(self.terms), len(part)))
        for row, term in zip(values[1:], self.terms, strict=True):
            for at, code in term.factors:
                column = part.columns[at]
                row *= column if code is None else np.where(column < 0, np.nan, column == code)
        values[1:] = (values[1:] - self.means[:, None]) / self.sds[:, None]
        return np.where(np.isnan(values).any(axis=0), 0.0, values)

    def gram(self, chunk: Chunk) -> Array:
        rooted = (self(part) * np.sqrt(part.masses()) for part in chunk.slices(8_192))
        return add_all(each @ each.T for each in rooted)

    @property
    def to_original(self) -> Array:
        back = np.diag(np.append(1, 1 / self.sds))
        back[0, 1:] = -self.means / self.sds
        return back


def _check_independent(terms: Sequence[Term], covariance: Array, sds: Array, means: Array) -> None:
    for at, term in enumerate(terms):
        if sds[at] <= 1e-13 * abs(means[at]):
            raise MixRankError(
                f"The covariate {term.name!r} is constant in the rows used, so it has no effect to "
                "estimate. Leave it out, or merge that answer with another."
            )
        correlation = covariance[: at + 1, : at + 1] / np.outer(sds[: at + 1], sds[: at + 1])
        weights = np.linalg.solve(correlation[:at, :at], correlation[:at, at])
        if 1 - weights @ correlation[:at, at] < 1e-10:
            partners = ", ".join(
                repr(terms[each].name) for each in np.flatnonzero(abs(weights) > 1e-6).tolist()
            )
            raise MixRankError(
                f"The covariate {term.name!r} is collinear with {partners}, so their effects "
                "cannot be told apart. Leave one of them out."
            )


def _maximise(first: FirstStep, matrix: _ModelMatrix, beta: Array) -> tuple[Array, Array, bool]:
    """Newton's method with step halving, a pass a step: β, its information, and if it settled."""

    def evaluate(beta: Array) -> tuple[float, Array, Array, Array]:
        each = partial(_derivatives, matrix=matrix, beta=beta, shares=first.parameters[:, 0])
        return first.total(each, beta.size)

    loglik, score, observed, complete = evaluate(beta)
    length = 1.0
    for _ in range(_STEPS):
        # Away from the top the observed information may be indefinite; EM's never is.
        curvature = observed if np.linalg.eigvalsh(observed)[0] > 0 else complete
        step = np.linalg.solve(curvature + 1e-10 * np.eye(len(score)), score)
        if step @ score < 1e-11 * max(abs(loglik) / 1000, 1):
            return beta, observed, True
        trial = beta + length * step.reshape(beta.shape) / max(np.abs(step).max() / 5, 1)
        found = evaluate(trial)
        if found[0] >= loglik - 1e-12 * abs(loglik):
            beta, length, (loglik, score, observed, complete) = trial, 1.0, found
        else:
            length /= 4
    return beta, observed, False


def _log_priors(values: Array, beta: Array) -> Array:
    logits = np.vstack([np.zeros(values.shape[1]), beta @ values])
    return logits - np.logaddexp.reduce(logits, axis=0)


def _derivatives(
    part: Chunk, rows: RowScores, matrix: _ModelMatrix, beta: Array, shares: Array
) -> tuple[float, Array, Array, Array]:
    """The log-likelihood, its score, and the observed and complete-data information."""
    values = matrix(part)
    mass, log_priors = part.masses() * values[0], _log_priors(values, beta)
    log_joint = rows.log_joint - np.log(shares)[:, None] + log_priors
    priors, posterior = np.exp(log_priors), softmax(log_joint)

    def spread(chances: Array) -> Array:
        """Σ w (diag(p) − p p′) ⊗ x x′, without class 1."""
        weighted = (chances[1:, None] * values).reshape(beta.size, len(mass))
        own = np.kron(np.eye(len(beta)), np.ones((len(values),) * 2)) * np.tile(
            weighted * mass @ values.T, len(beta)
        )
        return own - weighted * mass @ weighted.T

    score = ((posterior - priors)[1:] * mass @ values.T).ravel()
    complete = spread(priors)
    return (
        np.logaddexp.reduce(log_joint, axis=0) @ mass,
        score,
        complete - spread(posterior),
        complete,
    )


def _equations(
    part: Chunk, log_joint: Array, matrix: _ModelMatrix, beta: Array, shares: Array
) -> tuple[Array, Array]:
    values = matrix(part)
    log_priors = _log_priors(values, beta)
    posterior = softmax(log_joint - np.log(shares)[:, None] + log_priors)
    classes, count = posterior.shape
    scores = ((posterior - np.exp(log_priors))[1:, None] * values).reshape(beta.size, count)
    derivatives = np.eye(classes)[1:, None, :, None] * values[:, None]
    return scores, through_posterior(posterior, derivatives.reshape(beta.size, classes, count))
