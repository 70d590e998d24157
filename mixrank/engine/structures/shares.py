"""What the engine asks of a structure, and the structures under which rows are independent.

A structure is the distribution of the classes. It takes the families' ln P(answers | class), and
gives the likelihood and the posterior. Like a family's, its parameters are an array (classes,
width), with a leading axis of starts where EM runs several side by side.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.family import BOUNDARY_COUNT, Statistics, draw_cells, simplex_steps


class Expectation(NamedTuple):
    """The result of an E-step."""

    loglik: Array
    """(starts,)."""
    weights: Array
    """(starts, classes, rows) the expected mass in each class, of the rows of the families."""
    statistics: Any
    """What the structure's M-step needs."""


class Structure(ABC):
    """The distribution of the classes.

    By default its parameters are probabilities θ, and its scores are by the δ in θ (1 + δ).
    """

    name: ClassVar[str]
    """Its fields are stored under this name."""
    factors_by_row: ClassVar[bool] = False
    """Whether the likelihood is a product over the rows that the families read."""
    waves = 1
    """A respondent is classified so many times."""
    copy_column = -1
    """The column that says which copy of a free item a row answered."""

    @property
    def copies(self) -> int:
        """A free item has so many sets of parameters, one for each group or wave."""
        return 1

    @cached_property
    def size(self) -> int:
        """A class's scores have so many coordinates."""
        return self.neutral(1).shape[1]

    @abstractmethod
    def neutral(self, classes: int) -> Array:
        """Return (classes, width) parameters that favour nothing."""

    @abstractmethod
    def count(self, classes: int) -> int:
        """Count its free parameters."""

    @abstractmethod
    def expectation(self, data: Any, logs: Array, parameters: Array, mass: Array) -> Expectation:
        """Take the E-step from (starts, classes, rows) ln P(answers | class), perhaps in place."""

    @abstractmethod
    def m_step(self, statistics: Any, parameters: Array) -> Array:
        """Return each start's next parameters, which are no worse than these."""

    @abstractmethod
    def shares(self, parameters: Array) -> Array:
        """Return the (..., classes) shares in the whole population."""

    def shares_by_copy(self, parameters: Array) -> Array:
        """Return the (..., copies, classes) joint probabilities of a group or wave and a class."""
        return self.shares(parameters)[..., None, :]

    @abstractmethod
    def directions(self, parameters: Array, members: Array) -> Any:
        """Return the (free, classes × size) steps allowed, for classes of (classes,) sizes."""

    def draw(
        self, parameters: Array, rows: int, generator: np.random.Generator, group: Any = None
    ) -> tuple[Array, Array]:
        """Draw the (rows,) groups, unless they are given, and the (waves, rows) classes."""
        group = np.zeros(rows, int)
        return group, draw_cells(self.shares(parameters)[None], group, generator)[None]

    def reordered(self, parameters: Array, order: Array) -> Array:
        """Put the classes in this order."""
        return parameters[order]

    def with_classes_in(self, order: Array) -> Structure:
        """Return the structure of the parameters that have been `reordered`."""
        return self

    def unconstrained(self, parameters: Array) -> Array:
        """Return the parameters in coordinates along which EM may be extrapolated."""
        return np.sqrt(parameters)

    def constrained(self, coordinates: Array) -> Array:
        """Return valid parameters from any such coordinates."""
        return self.m_step(coordinates**2, coordinates)

    def metric(self, parameters: Array) -> Array:
        """Return the weight of a squared change in each of those coordinates."""
        return np.ones(parameters.shape)

    def off_boundary(self, parameters: Array, least: Array) -> Array:
        """Return the parameters as they are, since a class that is empty is meant to be."""
        return parameters

    def perturbed(self, parameters: Array, steps: Array) -> Array:
        """Move the parameters by (classes, size) steps in the coordinates of the scores."""
        return parameters * (1 + steps)


class RowStructure(Structure):
    """A structure that adds a term ln P(class) to each row by itself.

    Its likelihood can be summed over any parts of the rows, and so runs on Dask. Its `scores` give
    the information in one pass.
    """

    factors_by_row = True

    @abstractmethod
    def read(self, columns: Sequence[Array]) -> Any:
        """Return the `data` that the other methods take, from all the columns of some rows."""

    @abstractmethod
    def e_step(self, data: Any, parameters: Array) -> tuple[Array, Statistics]:
        """Return (starts, classes, rows or 1) ln P(class), and the way to its statistics."""

    def expectation(self, data: Any, logs: Array, parameters: Array, mass: Array) -> Expectation:
        term, statistics = self.e_step(data, parameters)
        logs += term
        return Expectation(bayes(logs, mass) @ mass, logs, statistics(logs))

    def starts(self, data: Any, members: Array, choices: Array) -> Array:
        """Return a start for each of the (starts, classes) choices among (n, rows) weights."""
        neutral = self.neutral(choices.shape[1])[None]
        statistics = self.e_step(data, neutral)[1]
        return np.concatenate([self.m_step(statistics(members[c][None]), neutral) for c in choices])

    @abstractmethod
    def scores(self, data: Any, parameters: Array, k: int) -> Array:
        """Return the (size, rows) derivatives of class k's own term by that class's coordinates."""

    def second_order(
        self, data: Any, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        """Return the (size, size) Σ w (∂²f) / f of class k, given Σ w s s′ of its `scores` s."""
        return 0 * products

    def common(self, data: Any, parameters: Array, mass: Array) -> tuple[Array, Array] | None:
        """Return the (classes × size, rows) scores and Σ w ∂² of a term that all classes share."""
        return None


@dataclass(frozen=True)
class Shares(RowStructure):
    """One share for each class, the same for every row. Its data are (rows, 1) ones."""

    name = "shares"

    def neutral(self, classes: int) -> Array:
        return np.full((classes, self.copies), 1 / classes)

    def count(self, classes: int) -> int:
        return (classes - 1) * self.copies

    def read(self, columns: Sequence[Array]) -> Array:
        return np.ones((len(columns[0]), 1))

    def e_step(self, data: Array, parameters: Array) -> tuple[Array, Statistics]:
        return np.log(parameters), lambda weights: weights @ data

    def m_step(self, statistics: Array, parameters: Array) -> Array:
        counts = statistics + 1e-100
        return np.maximum(counts / np.add.reduce(counts, -2, keepdims=True), 1e-100)

    def starts(self, data: Array, members: Array, choices: Array) -> Array:
        return self.m_step((members @ data)[choices], self.neutral(choices.shape[1]))

    def metric(self, parameters: Array) -> Array:
        return 1 / parameters

    def directions(self, parameters: Array, members: Array) -> Any:
        columns = np.indices(parameters.shape)[1].ravel()
        is_empty = (members < BOUNDARY_COUNT).repeat(self.copies)
        return simplex_steps(parameters.ravel(), columns, is_empty)

    def scores(self, data: Array, parameters: Array, k: int) -> Array:
        return data.T

    def shares(self, parameters: Array) -> Array:
        return parameters[..., 0]


@dataclass(frozen=True)
class GroupShares(Shares):
    """Shares that differ between groups. Its data are (rows, groups) indicators."""

    sizes: tuple[float, ...]
    """The groups' shares of the rows."""
    copy_column: int

    @property
    def copies(self) -> int:
        return len(self.sizes)

    def read(self, columns: Sequence[Array]) -> Array:
        return np.eye(self.copies)[columns[self.copy_column]]

    def e_step(self, data: Array, parameters: Array) -> tuple[Array, Statistics]:
        logs, statistics = super().e_step(data, parameters)
        return logs @ data.T, statistics

    def shares(self, parameters: Array) -> Array:
        return parameters @ self.sizes

    def shares_by_copy(self, parameters: Array) -> Array:
        return (parameters * self.sizes).swapaxes(-1, -2)


class LogOdds(Structure):
    """The coordinates of a structure whose parameters may take any value."""

    def unconstrained(self, parameters: Array) -> Array:
        return parameters

    def constrained(self, coordinates: Array) -> Array:
        return coordinates

    def perturbed(self, parameters: Array, steps: Array) -> Array:
        return parameters + steps


@dataclass(frozen=True)
class Logit(LogOdds, RowStructure):
    """Shares that follow covariates x, as πₖ(x) ∝ exp(βₖ′x) with β₁ = 0.

    The covariates are the rows' last columns, and its data are those, as (width, rows).
    """

    name = "logit"
    means: tuple[float, ...]
    """The covariates' means."""

    def neutral(self, classes: int) -> Array:
        return np.zeros((classes, len(self.means)))

    def count(self, classes: int) -> int:
        return (classes - 1) * len(self.means)

    def read(self, columns: Sequence[Array]) -> Array:
        return np.array(columns[-len(self.means) :], dtype=float)

    def e_step(self, data: Array, parameters: Array) -> tuple[Array, Statistics]:
        logs = log_shares(data, parameters)

        def statistics(weights: Array) -> tuple[Array, Array, _Largest]:
            mass, priors = weights.sum(axis=1), np.exp(logs)
            return (
                (weights - priors * mass[:, None]) @ data.T,
                np.array([information(data, *start) for start in zip(priors, mass, strict=True)]),
                _Largest(float(np.sqrt(np.sum(data**2, axis=0).max(initial=0)))),
            )

        return logs, statistics

    def m_step(self, statistics: tuple[Array, Array, _Largest], parameters: Array) -> Array:
        """Take as much of Newton's step as is sure to gain.

        Where the step changes some row's log odds by d, the curvature grows by at most exp(d) on
        the way, so that part is ln(1 + d) / d.
        """
        gradient, curvature, longest = statistics
        free = slice(len(self.means), None)
        curvature = curvature[:, free, free] + 1e-10 * np.eye(self.count(parameters.shape[1]))
        steps = np.zeros_like(parameters)
        solved = np.linalg.solve(curvature, gradient[:, 1:].reshape(len(steps), -1, 1))
        steps[:, 1:] = solved.reshape(steps[:, 1:].shape)
        apart = np.linalg.norm(steps[:, :, None] - steps[:, None], axis=-1).max(axis=(1, 2))
        change = longest.value * apart[:, None, None] + 1e-300
        return parameters + steps * np.log1p(change) / change

    def directions(self, parameters: Array, members: Array) -> Any:
        return np.eye(parameters.size)[len(self.means) :]

    def scores(self, data: Array, parameters: Array, k: int) -> Array:
        return data

    def second_order(
        self, data: Any, parameters: Array, k: int, weights: Array, products: Array
    ) -> Array:
        return products

    def common(self, data: Array, parameters: Array, mass: Array) -> tuple[Array, Array]:
        priors = np.exp(log_shares(data, parameters))
        scores = -(priors[:, None] * data).reshape(parameters.size, len(mass))
        return scores, -information(data, priors, mass)

    def shares(self, parameters: Array) -> Array:
        return np.exp(log_shares(np.array(self.means)[:, None], parameters))[..., 0]


@dataclass(frozen=True)
class _Largest:
    """A maximum that can be added up over parts of the rows, as statistics are."""

    value: float

    def __add__(self, other: _Largest) -> _Largest:
        return _Largest(max(self.value, other.value))


def bayes(logs: Array, mass: Array | float = 1.0) -> Array:
    """Turn (..., classes, rows) ln P(class, answers) into the posterior times `mass`, in place.

    The result is the (..., rows) ln P(answers).
    """
    top = logs.max(axis=-2)
    # Most models need no shift. The floor keeps out subnormal numbers, which are slow.
    if top.size and -300 < top.min() <= top.max() < 300:
        top = np.zeros(1)
        np.maximum(logs, -500, out=logs)
    else:
        np.maximum(logs - top[..., None, :], -200, out=logs)
    np.exp(logs, out=logs)
    total = np.add.reduce(logs, -2)
    logs *= (mass / total)[..., None, :]
    return np.log(total) + top


def log_shares(values: Array, beta: Array) -> Array:
    """Return the (..., classes, rows) log probabilities of a multinomial logit."""
    logits = beta @ values
    logits -= logits.max(axis=-2, keepdims=True)
    return logits - np.log(np.exp(logits).sum(axis=-2, keepdims=True))


def information(values: Array, probabilities: Array, mass: Array) -> Array:
    """Return a logit's Σ w (diag(p) − p p′) ⊗ x x′, for (classes, rows) probabilities p."""
    classes, width = len(probabilities), len(values)
    weighted = (probabilities[:, None] * values).reshape(classes * width, len(mass))
    diagonal = np.kron(np.eye(classes), np.ones((width, width)))
    return diagonal * np.tile(weighted * mass @ values.T, classes) - weighted * mass @ weighted.T
