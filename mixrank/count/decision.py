"""What every method of counting takes and hands back.

The fields of `Decision` and `SplitFinding` are stored, under these names.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta

from mixrank.core.keywords import Keywords
from mixrank.core.sample import Column
from mixrank.core.splits import Split
from mixrank.count.bounds.concentration import Guarantee, Norm

_Classes = Annotated[int, Meta(ge=1)]


class MethodOptions(Keywords):
    """A method's options, which are checked on creation and stored with its count."""

    def settle(self, **checked: Any) -> None:
        """Replace some of the user's values by their plain, checked forms."""
        vars(self).update(checked)


@dataclass(frozen=True)
class SplitFinding:
    """What one split shows by the method's own rule, uncorrected for the other splits."""

    split: Split
    n_components: _Classes
    ceiling: _Classes
    nobs: Annotated[int, Meta(ge=0)]
    tail_norm: Norm | None = None
    """svt gives the last tail norm counted, or the second if none after the first was."""
    threshold: Norm | None = None
    p_value: float | None = None
    """A test gives that of the last number of classes rejected, or of one class if none was."""


@dataclass(frozen=True)
class MethodDecision:
    """A method's number of classes, with its evidence."""

    n_components: _Classes
    ceiling: _Classes
    findings: Annotated[list[SplitFinding], Meta(min_length=1)]
    search: str
    """This phrase says which splits were examined."""
    threshold: Norm | None = None
    """svt gives the deciding split's threshold."""
    pvalues: list[float] | None = None
    """The tests are of "at most m classes", for m = 1, 2, ..."""
    criteria: list[float] | None = None
    """An information criterion has these values for m = 1, 2, ... classes."""
    alpha: Annotated[float, Meta(gt=0, lt=1)] | None = None
    notes: list[str] = field(default_factory=list)
    has_ratio_test: bool = False
    """A likelihood-ratio test may have shared the level with the rank tests."""

    @property
    def at_ceiling(self) -> bool:
        return self.n_components >= self.ceiling

    def bound_by_tests(self, level: float) -> int:
        """Return the first number of classes that the tests do not reject at this confidence."""
        return first_accepted(self.pvalues or (), 1 - level)


@dataclass(frozen=True, kw_only=True)
class Decision(MethodDecision):
    """A method's decision, together with what the theorem guarantees about the same sample."""

    guarantee: Guarantee


def first_accepted(pvalues: Sequence[float], alpha: float) -> int:
    """Return the least number of classes whose p-value is above `alpha`, or the first untested."""
    return 1 + [*(pvalue > alpha for pvalue in pvalues), True].index(True)


def named_columns(columns: Sequence[Column]) -> str:
    """Name the first of these columns in a note, and count the others. None gives no text."""
    others = f" and {len(columns) - 1:,} other column(s)" if columns[1:] else ""
    return repr(min(column.name for column in columns)) + others if columns else ""
