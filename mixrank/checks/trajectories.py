"""The recommended model of trajectories or regressions: its random effects, and its classes.

Random effects that are left out come back as parallel bands, and a skewed population is fitted
better by several normal classes than by one (Bauer and Curran 2003). So BIC chooses the random
effects, and a number of classes counts only if the persons thin out between every two of them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mixrank.checks import constants
from mixrank.checks.rule import _density
from mixrank.core.rows import Array
from mixrank.inference.trajectories import PersonRows

MOST_CLASSES = 10


@dataclass(frozen=True)
class Candidate:
    """The best fit of one number of classes with one set of random effects."""

    name: str
    classes: int
    loglik: float
    parameters: int
    bic: float
    is_distinct: bool
    """Whether it may be recommended: no class has collapsed, and it has any valleys it needs."""


def candidate(name: str, rows: PersonRows, classes: int, needs_valleys: bool) -> Candidate:
    fit, sample, count = rows.fit(classes), rows.sample, rows.problem.model.count(classes)
    # Unequal weights leave the evidence of fewer persons.
    deviance = -2 * fit.loglik[0] * sample.effective_nobs / sample.nobs
    is_distinct = not rows.problem.faults(fit.parameters[0]) and (
        not needs_valleys or least_valley(rows, fit.parameters[0]) > constants.STANDARD_DEVIATIONS
    )
    bic = float(deviance + count * math.log(sample.effective_nobs))
    return Candidate(name, classes, float(fit.loglik[0]), count, bic, is_distinct or classes == 1)


def candidates(
    models: Mapping[str, PersonRows], needs_valleys: bool, most: int | None
) -> list[Candidate]:
    """Add classes to all the models until that has twice in a row given no better choice."""
    tried: list[Candidate] = []
    for classes in range(
        1, min(most or MOST_CLASSES, *(m.most_classes for m in models.values())) + 1
    ):
        tried += [candidate(name, rows, classes, needs_valleys) for name, rows in models.items()]
        if recommended(tried).classes <= classes - 2:
            break
    return tried


def recommended(tried: list[Candidate]) -> Candidate:
    return min((fit for fit in tried if fit.is_distinct), key=lambda fit: fit.bic)


def least_valley(rows: PersonRows, parameters: Array) -> float:
    """Return the depth of the shallowest valley between two classes, in standard errors.

    A person's place on the line from one class's effects, at 0, to the other's, at 1, is where
    their likelihood is highest. Its logarithm is a parabola along that line.
    """
    problem, least = rows.problem, math.inf
    family, own = problem.family, parameters[:, problem.model.spans[1]]
    data, members = family.read(problem.table.columns), problem.members(parameters)
    effect, terms = rows.sample.nobs / rows.sample.effective_nobs, len(family.terms)
    for a, b in combinations(range(len(own)), 2):
        along = np.tile((own[a] + own[b]) / 2, (3, 1))
        along[[0, 2], :terms] = own[[a, b], :terms]
        first, middle, last = family.e_step(data, along[None])[0][0]
        places = 0.5 + (last - first) / (4 * (2 * middle - first - last)).clip(min=1e-9)
        heights, sides = _density(places, (members[a] + members[b]) / effect, 0.1)
        # The variance of such a kernel sum is its mean over √2.
        depths = (sides - heights) / np.sqrt((sides + heights + 1e-9) / math.sqrt(2))
        least = min(least, depths.max())
    return least
