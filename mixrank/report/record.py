"""Everything that a fit keeps: plain values, and no rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mixrank.core.options import LEVEL
from mixrank.methods.decision import Decision
from mixrank.methods.held_out.bound import HeldOut


@dataclass(frozen=True)
class ColumnRecord:
    name: str
    kind: str
    levels: int
    missing: int
    """Rows that lack this answer, whether or not they were dropped for it."""
    item: int
    labels: tuple[str, ...] = ()
    """The first answers of a discrete column, in the order in which they were taken."""


@dataclass(frozen=True)
class DesignRecord:
    weights: str | None
    strata: str | None
    psu: str | None
    n_strata: int
    n_psu: int | None
    effective_nobs: float
    df: float


@dataclass(frozen=True)
class FitRecord:
    method: str
    options: dict[str, Any]
    nobs: int
    freq: str | None
    missing: str
    dropped: dict[str, int]
    columns: tuple[ColumnRecord, ...]
    design: DesignRecord | None
    decision: Decision
    notes: tuple[str, ...]
    """On the data; the method's own are in `decision`."""
    held_out: HeldOut | None = None
    """None after svt, and in a result stored in format 1."""

    def lower_bound(self, level: float = LEVEL) -> int:
        """The bound that the fit reports: held out if it has one, else the theorem's."""
        return (self.held_out or self.decision.guarantee).lower_bound(level)

    def strength(self, classes: int) -> float | None:
        """Of the contrast that would make one class more than `classes`."""
        strengths = () if self.held_out is None else self.held_out.strengths
        return strengths[classes - 1] if classes <= len(strengths) else None

    @property
    def all_notes(self) -> tuple[str, ...]:
        return (*self.notes, *self.decision.notes)

    @property
    def at_ceiling(self) -> bool:
        return self.decision.at_ceiling

    @property
    def has_gaps(self) -> bool:
        return any(column.missing for column in self.columns)

    def item_names(self) -> list[str]:
        """A block is named by its columns, as ``a:b``."""
        columns: dict[int, list[str]] = {}
        for column in self.columns:
            columns.setdefault(column.item, []).append(column.name)
        return [":".join(names) for names in columns.values()]

    def threshold(self) -> float:
        """svt's own threshold; for a test, the one behind the theorem's 95% bound."""
        if self.decision.threshold is not None:
            return self.decision.threshold
        return self.decision.guarantee.radius(LEVEL)
