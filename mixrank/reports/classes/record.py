"""Everything that fitted classes keep, and its stored form."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from mixrank.checks.findings import Findings
from mixrank.inference.covariates import Regression
from mixrank.inference.criteria import criteria
from mixrank.inference.estimates import Estimate
from mixrank.inference.fit import ClassFit, Step
from mixrank.inference.grouping import Grouping
from mixrank.inference.outcomes import Outcome
from mixrank.reports.record import SampleRecord
from mixrank.sample.items.codebook import Codebook

# Quoted text is matched first, so that a user's own words stay as they are.
_CLASS_NUMBERS = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*")|\b([Cc]lass )(\d+(?:, \d+)*)\b(?![.,]\d|%)"""
)


@dataclass(frozen=True)
class ClassRecord(SampleRecord):
    fit: ClassFit
    codebook: Codebook
    formula: str | None
    """None in a fit stored in format 1."""
    counted: bool
    """Whether mixrank's estimate gave the number of classes."""
    regression: Regression | None = None
    """On the covariates in the formula, or those of a report."""
    outcomes: tuple[Outcome, ...] = ()
    """Those of a report."""
    names: tuple[str, ...] = ()
    """Of the classes, if they have been given any."""
    grouping: Grouping | None = None
    """With groups, schools or waves, `fit` is of a row whose group, type or wave is not known."""
    findings: Findings | None = None
    """If the checks recommended the number of classes. Version 0.1 kept only a note."""

    @property
    def n_classes(self) -> int:
        return len(self.fit.parameters)

    @property
    def numbers(self) -> range:
        return range(1, self.n_classes + 1)

    @property
    def coefficients(self) -> tuple[Estimate, ...]:
        return () if self.regression is None else self.regression.coefficients

    @property
    def has_waves(self) -> bool:
        return self.grouping is not None and self.grouping.kind == "waves"

    @property
    def keys(self) -> dict[str, str]:
        """The columns given as groups, within, id and time."""
        if (grouping := self.grouping) is None or grouping.column is None:
            return {}
        if grouping.chain is not None:
            return {"id": str(grouping.chain.id), "time": grouping.column}
        return {"groups" if grouping.kind == "groups" else "within": grouping.column}

    @property
    def sources(self) -> list[str]:
        """The columns of the items, at all waves."""
        waves = self.grouping.chain.sources if self.grouping and self.grouping.chain else ()
        return [name for wave in waves or [self.codebook.sources] for name in wave]

    @property
    def is_pseudo(self) -> bool:
        """Whether the likelihood leaves out some of the design. Types of school model theirs."""
        schools = self.grouping.column if self.grouping and self.grouping.kind == "types" else None
        design = self.design
        return design is not None and (design.weights, design.strata, design.psu) != (
            None,
            None,
            schools,
        )

    def name_of(self, *numbers: int) -> str:
        """In a table's column of classes. Several are a merged class."""
        plain = "+".join(map(str, numbers))
        name = "+".join(self.names[k - 1] for k in numbers) if self.names else plain
        # Where a name has a plus sign itself, only the numbers tell a merged class from another.
        is_ambiguous = len(numbers) > 1 and any("+" in each for each in self.names)
        return f"{name} ({plain})" if is_ambiguous else name

    def heading_of(self, number: int) -> str:
        return self.names[number - 1] if self.names else f"Class {number}"

    def in_names(self, text: str) -> str:
        """A message, which always numbers the classes, with their names."""
        return respelled(text, lambda k: repr(self.name_of(k))) if self.names else text

    @property
    def named_notes(self) -> tuple[str, ...]:
        return tuple(map(self.in_names, self.notes))

    def layout_names(self) -> list[str]:
        """The items', in the order of the layout."""
        names = self.item_names()
        return [names[self.columns[item.columns[0]].item] for item in self.fit.layout.items]

    def aic(self, step: Step) -> float:
        return criteria(step, self.nobs)["aic"]

    def bic(self, step: Step) -> float:
        return criteria(step, self.nobs)["bic"]


def respelled(text: str, spelling: Callable[[int], object]) -> str:
    """With another spelling for each number in "class 2" or "class 1, 3"."""

    def numbers(found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0]
        return found[1] + ", ".join(str(spelling(int(k))) for k in found[2].split(", "))

    return _CLASS_NUMBERS.sub(numbers, text)
