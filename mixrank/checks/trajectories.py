"""The recommended model of trajectories or regressions: its random effects, and its classes.

Random effects that are left out come back as parallel bands, and a skewed population is fitted
better by several normal classes than by one (Bauer and Curran 2003). So BIC chooses the random
effects, and a number of classes counts only if no two of them are just one skewed group.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

from mixrank.inference.trajectories import PersonRows

MOST_CLASSES = 10


@dataclass(frozen=True)
class TriedFit:
    """The best fit of one number of classes with one set of random effects."""

    name: str
    classes: int
    loglik: float
    parameters: int
    bic: float
    is_distinct: bool
    """Whether it may be recommended: no class has collapsed, and so many classes are distinct."""


def candidates_of(models: Mapping[str, PersonRows], classes: int, by_shape: bool) -> list[TriedFit]:
    """Fit so many classes of each model. The best of those fits says whether they are distinct."""
    sample, tried = next(iter(models.values())).sample, []
    # Unequal weights leave the evidence of fewer persons.
    effect, charge = sample.nobs / sample.effective_nobs, math.log(sample.effective_nobs)
    for name, rows in models.items():
        fit, count = rows.fit(classes), rows.problem.model.count(classes)
        loglik, is_sound = float(fit.loglik[0]), not rows.problem.faults(fit.parameters[0])
        bic = float(count * charge - 2 * loglik / effect)
        tried.append(TriedFit(name, classes, loglik, count, bic, is_sound or classes == 1))
    rows = models[recommended(tried).name]
    pairs, parameters = combinations(range(classes), 2), rows.fit(classes).parameters[0]
    gains = (rows.problem.gain_over_one_group(parameters, *pair) for pair in pairs)
    if by_shape and not all(2 * gain / effect > charge for gain in gains):
        return [replace(fit, is_distinct=False) for fit in tried]
    return tried


def candidates(
    models: Mapping[str, PersonRows], by_shape: bool, most: int | None
) -> list[TriedFit]:
    """Add classes until BIC turns, or until that has twice in a row given no better choice."""
    tried: list[TriedFit] = []
    most = min(most or MOST_CLASSES, *(rows.most_classes for rows in models.values()))
    for classes in range(1, most + 1):
        tried += candidates_of(models, classes, by_shape)
        # Two classes may gain nothing where three lie in a row.
        has_turned = classes > 2 and min(tried, key=lambda fit: fit.bic).classes < classes
        if has_turned or recommended(tried).classes <= classes - 2:
            break
    return tried


def recommended(tried: list[TriedFit]) -> TriedFit:
    return min(tried, key=lambda fit: (not fit.is_distinct, fit.bic))
