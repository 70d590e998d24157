"""The recommended model of trajectories or regressions: its random effects, and its classes.

Random effects that are left out come back as parallel bands, and a skewed population is fitted
better by several normal classes than by one (Bauer and Curran 2003). So BIC chooses the random
effects, and a number of classes counts only if no two of them are just one skewed group.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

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
    """Whether it may be recommended: no class has collapsed, and no two are one group."""


def candidate(name: str, rows: PersonRows, classes: int, by_shape: bool) -> Candidate:
    fit, sample, count = rows.fit(classes), rows.sample, rows.problem.model.count(classes)
    # Unequal weights leave the evidence of fewer persons.
    effect, charge = sample.nobs / sample.effective_nobs, math.log(sample.effective_nobs)
    pairs = combinations(range(classes), 2) if by_shape else ()
    gains = (rows.problem.gain_over_one_group(fit.parameters[0], *pair) for pair in pairs)
    is_sound = not rows.problem.faults(fit.parameters[0])
    is_distinct = is_sound and all(2 * gain / effect > charge for gain in gains)
    bic = float(count * charge - 2 * fit.loglik[0] / effect)
    return Candidate(name, classes, float(fit.loglik[0]), count, bic, is_distinct or classes == 1)


def candidates(
    models: Mapping[str, PersonRows], by_shape: bool, most: int | None
) -> list[Candidate]:
    """Add classes to all the models until that has twice in a row given no better choice."""
    tried: list[Candidate] = []
    for classes in range(
        1, min(most or MOST_CLASSES, *(m.most_classes for m in models.values())) + 1
    ):
        tried += [candidate(name, rows, classes, by_shape) for name, rows in models.items()]
        if recommended(tried).classes <= classes - 2:
            break
    return tried


def recommended(tried: list[Candidate]) -> Candidate:
    return min((fit for fit in tried if fit.is_distinct), key=lambda fit: fit.bic)
