"""What the user says about the rows, beside the formula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mixrank.sample.reading.records import Missing

ROLES = ("freq", "weights", "strata", "psu", "subset")


@dataclass(frozen=True)
class DataKeywords:
    """The data keywords of `mixrank.MixRank`, as given."""

    freq: Any = None
    weights: Any = None
    strata: Any = None
    psu: Any = None
    missing: Missing = "drop"
    na_values: Any = None
    subset: Any = None

    @property
    def roles(self) -> dict[str, Any]:
        """The columns that describe the rows, by keyword."""
        return {role: name for role in ROLES if (name := getattr(self, role)) is not None}
