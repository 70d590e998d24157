"""What the user says about the rows, beside the formula."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, get_args

from mixrank.core.keywords import Keywords, declared
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import ColumnNames
from mixrank.formula.terms import sources_of
from mixrank.sample.frames import NUMBERING
from mixrank.sample.weighting import Calibration, ReplicateMethod, Replicates, Weighting, named_by

ROLES = ("freq", "weights", "strata", "psu", "subset", "imputations")
"""The keywords that each name one column."""


@dataclass(frozen=True)
class DataKeywords(Keywords):
    """The keywords that describe the rows. The docstring of `mixrank.MixRank` explains them."""

    freq: Any = declared("COLUMN", "how many respondents each row stands for")
    weights: Any = declared("COLUMN", "sampling weights")
    strata: Any = declared("COLUMN", "strata of the survey design")
    psu: Any = declared(
        "COLUMN", "primary sampling units (clusters); none if rows whose ids repeat are unrelated"
    )
    missing: Any = declared(
        ("fiml", "pairwise", "drop", "raise", "category"),
        "for a missing answer: use the answers that the row has (fiml, or pairwise, which is the "
        "same), drop the row, stop, or count it as an answer",
        "fiml",
    )
    na_values: Any = declared("CODES", "codes or words that mean no answer")
    subset: Any = declared("COLUMN", "only the rows where it is true or 1")
    replicates: Any = declared("FORMULA", "replicate weights, as in \"starts_with('repw')\"")
    replicate_method: Any = declared(get_args(ReplicateMethod), "how they were made")
    fay: Any = declared(float, "Fay's coefficient, such as 0.5")
    replicate_scale: Any = declared("NUMBERS", "multiplies each replicate's squared deviation")
    calibration: Any = declared("FORMULA", "the variables whose totals the weights match")
    fpc: Any = declared(
        "COLUMN", "each stratum's PSUs in the population; or 'N1 + N2' for two stages"
    )
    imputations: Any = declared(
        "COLUMN", "numbers the data sets of stacked imputations; none if the rows are not stacked"
    )
    unrelated_rows: bool = False
    """Whether the user gave ``psu=False`` or ``imputations=False``: no rows belong together."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.missing == "fiml":  # What analysts call it, where a likelihood is fitted.
            object.__setattr__(self, "missing", "pairwise")
        for role in ("psu", "imputations"):
            if getattr(self, role) is False:
                object.__setattr__(self, role, None)
                object.__setattr__(self, "unrelated_rows", True)

    def resolved(self, names: ColumnNames) -> DataKeywords:
        """Replace each selection by the columns that it stands for, unless that has been done."""
        self._check_companions()
        single = {
            str(name) for role in ROLES if isinstance(name := getattr(self, role), (str, int))
        }
        found: dict[str, Any] = {}
        if self.imputations is None and NUMBERING in names:
            found["imputations"] = NUMBERING
        if self.replicates is not None and not isinstance(self.replicates, Replicates):
            columns = (*sources_of(named_by(self.replicates, "replicates", names, single)),)
            options = self.replicate_method, self.fay, self.replicate_scale
            found["replicates"] = Replicates.of(columns, *options)
        if self.calibration is not None and not isinstance(self.calibration, Calibration):
            found["calibration"] = Calibration.of(
                named_by(self.calibration, "calibration", names, single)
            )
        if self.fpc is not None:
            found["fpc"] = (*sources_of(named_by(self.fpc, "fpc", names, single)),)
            if not 0 < len(found["fpc"]) <= 1 + (self.psu is not None):
                raise MixRankError(
                    "fpc names one column for the PSUs of each stratum and, with "
                    f"{keyword('psu')}, perhaps a second for the rows of each PSU. Give no more "
                    "than those."
                )
        return replace(self, **found)

    def _check_companions(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        for name in ("replicate_method", "fay", "replicate_scale"):
            if name in given and self.replicates is None:
                raise MixRankError(
                    f"{keyword(name)} goes with {keyword('replicates')}. Add that, or leave it out."
                )
        for name in ("replicates", "calibration", "fpc"):
            if name in given and self.weights is None:
                raise MixRankError(
                    f"{name} needs the full sample's final weights. Give {keyword('weights')}, "
                    "with a column of ones if they are all equal."
                )
            if name in given and name != "replicates" and self.replicates is not None:
                raise MixRankError(
                    f"Replicate weights give the whole variance, so {name} has nothing to add. "
                    "Leave out one of the two."
                )

    @property
    def weighting(self) -> Weighting:
        """Return what decides the variance, once the keywords are `resolved`."""
        return Weighting(self.replicates, self.calibration, self.fpc or ())

    @property
    def roles(self) -> dict[str, Any]:
        """Return the columns that describe the rows, once the keywords are `resolved`."""
        single = {role: name for role in ROLES if (name := getattr(self, role)) is not None}
        return single | self.weighting.roles
