"""The criteria on which all the checks' models compete. Smaller is better."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mixrank.checks import constants
from mixrank.core.rows import Array
from mixrank.engine.posterior import Posterior
from mixrank.engine.specification import Specification


@dataclass(frozen=True)
class Score:
    """Of one fit. Under a design, its sums over rows are divided by the design effect."""

    wanted: Specification
    classes: int
    parameters: int
    nobs: float
    deviance: float
    """−2 Σ w ln P(answers)."""
    confusion: float
    """−2 Σ w p ln p, over each row's chances p of the classes."""

    @classmethod
    def of(cls, fit: Posterior, mass: Array, effect: float) -> Score:
        model, classes, entropies = fit.model, len(fit.chances), fit.chances * np.log(fit.chances)
        sums = (float(-2 * each @ mass / effect) for each in (fit.logliks, entropies.sum(axis=0)))
        return cls(model.specification, classes, model.count(classes), float(mass.sum()), *sums)


def bic(score: Score) -> float:
    """Schwarz's (1978)."""
    return score.deviance + score.parameters * math.log(score.nobs)


# The others are as at most ENOUGH_ROWS rows would have them, so that more rows add no detail.


def capped_bic(score: Score) -> float:
    return _cap(score) * score.deviance + score.parameters * math.log(_cap(score) * score.nobs)


def icl(score: Score) -> float:
    """BIC with a charge for classes that overlap (Biernacki, Celeux and Govaert 2000)."""
    return capped_bic(score) + _cap(score) * score.confusion


def _cap(score: Score) -> float:
    return min(constants.ENOUGH_ROWS / score.nobs, 1)
