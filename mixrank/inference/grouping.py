"""What a fit keeps of its model, groups, schools and waves: plain values, and no rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from msgspec import Meta

from mixrank.core.options import LEVEL
from mixrank.core.rows import Array
from mixrank.engine.family import Matrix, as_matrix
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.parameters import Parameters
from mixrank.inference.estimates import Estimate, JointTest, NonNegative, Probability, Whole
from mixrank.inference.residuals import Residual
from mixrank.inference.sandwich import MAX_PARAMETERS


@dataclass(frozen=True)
class Step:
    """The best fit of one number of classes."""

    classes: Annotated[int, Meta(ge=1)]
    loglik: float
    parameters: Whole
    entropy: Probability
    """1 + Σ w p ln p / (N ln classes); 1 for a single class."""
    smallest_share: float
    converged: bool
    proper: bool = True
    """False if a class has collapsed, so that only a variance's floor bounds the likelihood."""
    assignment: NonNegative | None = None
    """−Σ w ln p over each row's likeliest class."""
    starts: Whole = 0
    """The random starts that were run."""
    reached: Whole = 0
    """How many of those reached the best log-likelihood."""


@dataclass(frozen=True)
class Imputed:
    """What a second step needs of one imputation's fit."""

    parameters: Matrix
    loglik: float
    """The log-likelihood of the overall plain model, by which its rows are known again."""
    nobs: int


@dataclass(frozen=True)
class ClassFit:
    """A fitted model with its estimates. What is None was not kept by a fit stored in format 1."""

    model: Model
    parameters: Matrix
    """(classes, width)."""
    path: tuple[Step, ...]
    estimates: tuple[Estimate, ...]
    tests: tuple[JointTest, ...]
    classification: Matrix
    """(likeliest class, true class) the expected share of all rows."""
    residuals: tuple[Residual, ...]
    identified: bool
    overlap: Matrix | None
    """(classes, classes) the mean of p p′ over the rows."""
    covariance: str | None
    """The packed covariance of the model's `Parameters`, unless they are too many."""
    imputed: tuple[Imputed, ...] = ()
    """The fits that this one is pooled over, if any."""

    @property
    def layout(self) -> Layout:
        return self.model.layout

    @property
    def has_std_errors(self) -> bool:
        return self.identified and self.path[-1].parameters <= MAX_PARAMETERS

    def reordered(self, order: Array) -> ClassFit:
        """Put the classes in this order, in all but the `estimates`."""
        order = np.asarray(order)
        named = Parameters.of(self.model, len(order), covariance=self.covariance)

        def in_order(parameters: Matrix) -> Matrix:
            return as_matrix(self.model.reordered(np.array(parameters), order))

        def square(table: Matrix) -> Matrix:
            return as_matrix(np.array(table)[np.ix_(order, order)])

        return replace(
            self,
            model=self.model.with_classes_in(order),
            parameters=in_order(self.parameters),
            classification=square(self.classification),
            overlap=self.overlap and square(self.overlap),
            covariance=self.covariance and named.reordered(self.covariance, order),
            imputed=tuple(replace(i, parameters=in_order(i.parameters)) for i in self.imputed),
        )


@dataclass(frozen=True)
class Alternative:
    """A model that was fitted beside the chosen one."""

    name: str
    loglik: float
    parameters: int
    test: JointTest | None = None
    """The test against the model before it."""


@dataclass(frozen=True)
class GroupRecord:
    """The observed groups."""

    column: str
    labels: tuple[str, ...]
    keys: tuple[str, ...]
    """What the data hold for each, which for a number with a value label is not the label."""


@dataclass(frozen=True)
class SchoolRecord:
    """The schools, and the choice of the number of their types."""

    column: str
    count: Annotated[int, Meta(ge=1)]
    path: tuple[Alternative, ...]
    """The fits with 1, 2, ... types."""
    pvalues: tuple[float, ...]
    """Those of the rank tests of at most 1, 2, ... types."""
    counted: bool
    """Whether those tests gave the number."""


@dataclass(frozen=True)
class WaveRecord:
    """The waves, and the choice of the number of classes."""

    column: str | None
    """The time in long data."""
    labels: tuple[str, ...]
    formulas: tuple[str, ...]
    """One for each wave of wide data, or one for long data."""
    sources: tuple[tuple[str, ...], ...]
    """For each wave of wide data, the columns that stand for the codebook's, or "" if unasked."""
    id: str | None
    answered: tuple[int, ...]
    """The respondents at each wave."""
    path: tuple[Alternative, ...]
    """The fits with 1, 2, ... classes, if the rank tests chose the number."""
    within_pvalues: tuple[float, ...]
    """Those of the rank tests of at most 1, 2, ... classes within each wave."""
    carry_over_pvalues: tuple[float, ...]
    """Those of the rank tests of at most 1, 2, ... states that the next wave depends on."""
    counted: bool


@dataclass(frozen=True)
class Grouping:
    """The groups, schools and waves of a fit, of which it has at least one."""

    checksum: float
    """The rows' log-likelihood under the overall plain model, by which they are known again."""
    groups: GroupRecord | None = None
    schools: SchoolRecord | None = None
    waves: WaveRecord | None = None
    invariance: tuple[Alternative, ...] = ()
    """The models of a test of invariance, each nested in the one before."""

    @property
    def roles(self) -> dict[str, str]:
        """The columns of the groups and the schools, by their roles in a sample."""
        given = {"by": self.groups, "within": self.schools}
        return {role: units.column for role, units in given.items() if units is not None}


def first_kept(pvalues: Sequence[float]) -> int:
    """Return the first number that its test does not reject, or that has none."""
    return next(number for number, p in enumerate([*pvalues, math.inf], 1) if p > 1 - LEVEL)
