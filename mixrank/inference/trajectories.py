"""Classes of regressions fitted to some persons, and their rows of the table of estimates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixrank.core.rows import Chunk, Gathered
from mixrank.core.sample import Sample
from mixrank.engine.em import Fits
from mixrank.engine.regression_search import RegressionProblem
from mixrank.engine.search import Search
from mixrank.inference.estimates import MANY_DEGREES, Estimate, tested
from mixrank.inference.fit import Earlier, Tabulated
from mixrank.inference.grouping import ClassFit


@dataclass(frozen=True)
class PersonRows(Tabulated):
    """A sample as one model of regressions sees it. Every person is a row of its table."""

    problem: RegressionProblem
    guides: Sequence[PersonRows] = ()
    """The classes of these simpler models are further starts."""
    _fits: dict[tuple[int, bool], Fits] = field(default_factory=dict)

    @classmethod
    def of(cls, sample: Sample, wanted: Any, starts: int = 0) -> PersonRows:
        rows = Chunk.joined(sample.stacked.rows.total(Gathered.of).parts)
        return cls(
            sample, RegressionProblem(wanted, Chunk(rows.columns, rows.masses())), True, starts
        )

    @cached_property
    def search(self) -> Search:
        return self.problem.search(*(guide.search for guide in self.guides))

    def fit(self, classes: int, is_final: bool = False) -> Fits:
        """Return the best fit of so many classes. Unless it is final, it may lack some digits."""
        if (classes, is_final) not in self._fits:
            start = self.fit(classes) if is_final else self.search.best(classes)
            self._fits[classes, is_final] = self.problem.finish(start, is_final)
        return self._fits[classes, is_final]

    def path(
        self, classes: int, earlier: Earlier | None = None, all_final: bool = False
    ) -> list[Fits]:
        path = [
            self._restarted(self.fit(k, True)) if all_final or k == classes else self.fit(k)
            for k in range(1, classes + 1)
        ]
        return self._in_order(path, [])


def on_own_scales(fit: ClassFit) -> ClassFit:
    """Give the effects their tests, and take curves and variances back from their links."""
    family: Any = fit.model.families[0]

    def shown(row: Estimate) -> Estimate:
        value, error, df = row.estimate, row.std_error, row.df or MANY_DEGREES
        if row.component == "profile" and value is not None:
            ends = (row.conf_low, value, row.conf_high)
            low, mean, high = (
                x if x is None else float(family.mean(np.clip(x, -1e300, 1e300))) for x in ends
            )
            if error:
                error = float(
                    np.diff(family.mean(value + error * np.array([-1e-4, 1e-4])))[0] / 2e-4
                )
            return replace(row, estimate=mean, std_error=error, conf_low=low, conf_high=high)
        if value is None or error is None or row.conf_high is None:
            return row
        if row.term in family.terms:
            return replace(row, p_value=tested(value, error, df).p_value)
        if not row.term.startswith("var("):
            return row
        # Near 0 the logarithm of a variance has no useful interval.
        if (reach := row.conf_high - value) >= value:
            return replace(row, conf_low=0.0)
        ratio = math.exp(reach / value)
        return replace(row, conf_low=value / ratio, conf_high=value * ratio)

    with np.errstate(over="ignore"):
        return replace(fit, estimates=tuple(map(shown, fit.estimates)))
