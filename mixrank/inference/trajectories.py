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
from mixrank.inference.estimates import MANY_DEGREES, Estimate, links, student, tested
from mixrank.inference.fit import Earlier, Tabulated
from mixrank.inference.grouping import ClassFit

_LARGEST_LOG = 500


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


def on_own_scales(fit: ClassFit, link: Any) -> ClassFit:
    """Test the effects, take the curves back from the `link`, and keep variances above 0."""
    terms = getattr(fit.model.families[0], "terms", ())

    def shown(row: Estimate) -> Estimate:
        value, error, df = row.estimate, row.std_error, row.df or MANY_DEGREES
        if row.component == "profile" and link and value is not None:
            return _from_link(row, link, value, error)
        if value is None or not error:
            return row
        if row.term in terms:
            return replace(row, p_value=tested(value, error, df).p_value)
        # Near 0, the logarithm of a variance has no useful interval.
        if row.term.startswith("var(") and (row.conf_low or 0) > 0:
            return _from_link(row, "log", math.log(value), error / value)
        return row.in_range()

    return replace(fit, estimates=tuple(map(shown, fit.estimates)))


def _from_link(row: Estimate, link: Any, centre: float, error: float | None) -> Estimate:
    """Give a row the numbers that have this centre and standard error on a link's scale."""
    steps = np.array([-1, 0, 1]) * student(row.df or MANY_DEGREES) * (error or 0)
    low, value, high = links(link)[1]((centre + steps).clip(max=_LARGEST_LOG)).tolist()
    if error is None:
        return replace(row, estimate=value)
    error *= value * (1 - value if link == "logit" else 1)
    return replace(row, estimate=value, std_error=error, conf_low=low, conf_high=high, link=link)
