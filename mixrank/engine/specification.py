"""Which model of the items is wanted. Each family reads its own switch here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

LinkKind = Literal["trend", "table"]
Links = Mapping[tuple[int, ...], LinkKind]


@dataclass(frozen=True)
class ProfileForm:
    """How the continuous items are distributed within classes, where that is no histogram."""

    density: Literal["normal", "t"]
    variances: Literal["equal", "varying"]
    covariances: Literal["zero", "equal", "varying"]
    min_sd: float = 0.0
    """No class is narrower, in any direction, than this share of the items' spread."""


@dataclass(frozen=True)
class Specification:
    """By default the items are independent within classes, with a probability for each cell."""

    links: Links = field(default_factory=dict)
    """The sets of items that depend on each other, numbered as in the layout."""
    traits: int = 0
    ordinal: bool = False
    profile: ProfileForm | None = None
    counts: tuple[int, ...] = ()
    """These columns are counts, of the `count_family`."""
    count_family: str = "poisson"
