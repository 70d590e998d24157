"""Everything that a fit keeps: plain values, and no rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mixrank.core.options import LEVEL
from mixrank.methods.decision import Decision


@dataclass(frozen=True)
class ColumnRecord:
    name: str
    kind: str
    levels: int
    missing: int
    """Rows that lack this answer, whether or not they were dropped for it."""
    item: int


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

    @property
    def all_notes(self) -> tuple[str, ...]:
        return (*self.notes, *self.decision.notes)

    @property
    def at_ceiling(self) -> bool:
        return self.decision.at_ceiling

    def item_names(self) -> list[str]:
        """A block is named by its columns, as ``a:b``."""
        columns: dict[int, list[str]] = {}
        for column in self.columns:
            columns.setdefault(column.item, []).append(column.name)
        return [":".join(names) for names in columns.values()]

    def threshold(self) -> float:
        """svt's own threshold; for a test, the one behind the 95% lower bound."""
        if self.decision.threshold is not None:
            return self.decision.threshold
        return self.decision.guarantee.radius(LEVEL)
