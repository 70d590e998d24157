"""What the user says about the rows, beside the formula."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, get_args

from mixrank.core.options import check_choice
from mixrank.sample.reading.records import Missing

MissingOption = Literal[Missing, "fiml"]

ROLES = ("freq", "weights", "strata", "psu", "subset")


@dataclass(frozen=True)
class DataKeywords:
    """The data keywords of `mixrank.MixRank`, as given."""

    freq: Any = None
    weights: Any = None
    strata: Any = None
    psu: Any = None
    missing: Any = "drop"
    """A `MissingOption`, which is kept as a `Missing`."""
    na_values: Any = None
    subset: Any = None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, get_args(MissingOption))
        if self.missing == "fiml":  # What analysts call it, where a likelihood is fitted.
            object.__setattr__(self, "missing", "pairwise")

    @property
    def roles(self) -> dict[str, Any]:
        """The columns that describe the rows, by keyword."""
        return {role: name for role in ROLES if (name := getattr(self, role)) is not None}
