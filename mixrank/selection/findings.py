"""What the checks found, as plain values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from mixrank.engine.parts import LinkKind, Profile, Specification

Verdict = Literal["classes", "trait", "unclear"]


@dataclass(frozen=True)
class Link:
    items: tuple[int, ...]
    kind: LinkKind


@dataclass(frozen=True)
class Findings:
    """Items are numbered as in the sample."""

    n_components: int
    """The number to work with."""
    verdict: Verdict = "unclear"
    skipped: Literal["one class", "split", "unrelated"] | None = None
    """Why no model was fitted."""
    blocks: tuple[tuple[int, ...], ...] = ()
    links: tuple[Link, ...] = ()
    """Those within the blocks that can be fitted."""
    tie: tuple[int, ...] | None = None
    """Another pair that would do as well as the one pair joined."""
    graded: bool = False
    """Whether the number is of main classes, within which the items vary together."""
    profile: Profile | None = None
    """Their model, unless that is ordinal items with one trait."""
    lead: float | None = None
    """Of classes over traits alone, in BIC or ICL. None if they were not compared."""
    z: float | None = None
    """In place of the lead, in a result stored in format 2: Vuong's statistic."""
    groups: int = 1
    """At least so many are kept apart by gaps."""
    traits: int | None = None
    """That the items would measure, if they measure traits."""
    can_join: bool = False
    """Whether there are enough related items to tell a dependent pair from a class."""
    examined: tuple[int, ...] = ()
    """The items in the models."""
    related: int = 0
    """Items that are related to another. Those past a limit were not examined."""
    fitted_classes: int = 1
    dependence: tuple[float, ...] = ()
    """The correlation within those classes, for each pair of the examined items in turn."""
    thinned_to: int | None = None
    """The respondents used, if the sample had too many distinct rows."""

    @property
    def wanted(self) -> Specification:
        """The model that goes with the number."""
        if self.profile is not None:
            return Specification(profile=self.profile)
        if self.graded:
            return Specification(traits=1, ordinal=True)
        return Specification({link.items: link.kind for link in self.links})
