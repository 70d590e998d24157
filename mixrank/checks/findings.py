"""What the checks found, as plain values."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from msgspec import Meta

from mixrank.engine.specification import LinkKind, ProfileForm, Specification

_Count = Annotated[int, Meta(ge=1)]
Verdict = Literal["classes", "trait", "unclear"]
Rule = Literal["tests", "rank", "elbow", "profile", "gradations", "traits"]
"""The number came from the rank tests alone; from those with BIC near; from the elbow; or from ICL
among profile models. Only results of version 0.1 have the last two."""


@dataclass(frozen=True)
class Link:
    items: tuple[int, ...]
    kind: LinkKind


@dataclass(frozen=True)
class Findings:
    """What the checks found. Items are numbered as in the sample."""

    n_components: _Count
    """This number of classes is recommended."""
    estimate: _Count
    """It would take so many to make the items independent."""
    rule: Rule = "tests"
    verdict: Verdict = "unclear"
    skipped: Literal["one class", "split", "unrelated"] | None = None
    """If no model was fitted, this is why."""
    blocks: tuple[tuple[int, ...], ...] = ()
    links: tuple[Link, ...] = ()
    """These links within the blocks can be fitted."""
    profile: ProfileForm | None = None
    """The continuous items have this form, unless they have histograms."""
    factors: Annotated[int, Meta(ge=0)] = 0
    """So many traits give that profile model its covariances."""
    groups: _Count = 1
    """Valleys keep the classes apart in so many groups."""
    traits: _Count | None = None
    """If the items measure traits, they measure so many."""
    can_join: bool = False
    """Whether there are enough related items to tell a dependent pair from a class."""
    examined: tuple[int, ...] = ()
    """These items are in the models."""
    related: Annotated[int, Meta(ge=0)] = 0
    """So many items are related to another. Those past a limit were not examined."""
    fitted_classes: _Count = 1
    dependence: tuple[float, ...] = ()
    """Each pair of the examined items, in turn, has this correlation within those classes."""
    thinned_to: _Count | None = None
    """So many respondents were used, if the sample had too many distinct rows."""
    tie: tuple[int, ...] | None = None
    lead: float | None = None
    z: float | None = None
    """Only results of version 0.1 have these three, which the stored format describes."""

    @property
    def wanted(self) -> Specification:
        """This model goes with the number."""
        if self.rule == "gradations":
            return Specification(traits=1, ordinal=True)
        links = {link.items: link.kind for link in self.links}
        return Specification(links, self.factors, profile=self.profile)

    def under(self, family: Specification, measured: Collection[int]) -> Findings:
        """Return these with a model of the continuous items. A profile model's take no links."""
        taken = {*measured} if family.profile else set()
        links = tuple(link for link in self.links if taken.isdisjoint(link.items))
        return replace(self, profile=family.profile, factors=family.traits, links=links)
