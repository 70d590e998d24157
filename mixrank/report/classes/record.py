"""Everything that fitted classes keep, and its stored form."""

from __future__ import annotations

import math
from dataclasses import dataclass

from mixrank.inference.estimates import Estimate
from mixrank.inference.fit import ClassFit
from mixrank.report.record import SampleRecord
from mixrank.sample.items.codebook import Codebook


@dataclass(frozen=True)
class ClassRecord(SampleRecord):
    fit: ClassFit
    codebook: Codebook
    counted: bool
    """Whether mixrank's estimate gave the number of classes."""
    coefficients: tuple[Estimate, ...] = ()
    """Of the covariates in the formula, if it had any."""
    outcomes: tuple[Estimate, ...] = ()
    """Those that the command line was asked for."""

    @property
    def n_classes(self) -> int:
        return len(self.fit.path)

    def aic(self, classes: int) -> float:
        step = self.fit.path[classes - 1]
        return 2 * step.parameters - 2 * step.loglik

    def bic(self, classes: int) -> float:
        step = self.fit.path[classes - 1]
        return math.log(self.nobs) * step.parameters - 2 * step.loglik
