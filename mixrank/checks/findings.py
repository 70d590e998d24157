"""What the checks found, as plain values."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

from mixrank.engine.specification import LinkKind, ProfileForm, Specification

Verdict = Literal["classes", "trait", "unclear"]
Rule = Literal["tests", "rank", "elbow", "profile", "gradations", "traits"]
"""The rank tests alone; those, with BIC near; the elbow; or ICL among profile models. Only results
of version 0.1 have the last two."""


@dataclass(frozen=True)
class Link:
    items: tuple[int, ...]
    kind: LinkKind


@dataclass(frozen=True)
class Findings:
    """Items are numbered as in the sample."""

    n_components: int
    """The recommended number of classes."""
    estimate: int
    """The number that it would take to make the items independent."""
    rule: Rule = "tests"
    verdict: Verdict = "unclear"
    skipped: Literal["one class", "split", "unrelated"] | None = None
    """Why no model was fitted."""
    blocks: tuple[tuple[int, ...], ...] = ()
    links: tuple[Link, ...] = ()
    """Those within the blocks that can be fitted."""
    profile: ProfileForm | None = None
    """Of the continuous items, unless they have histograms."""
    factors: int = 0
    """The traits that give that profile model its covariances."""
    groups: int = 1
    """Gaps keep the classes apart in so many groups."""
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
    tie: tuple[int, ...] | None = None
    lead: float | None = None
    z: float | None = None
    """Only results of version 0.1 have these three, which the stored format describes."""

    @property
    def wanted(self) -> Specification:
        """The model that goes with the number."""
        if self.rule == "gradations":
            return Specification(traits=1, ordinal=True)
        links = {link.items: link.kind for link in self.links}
        return Specification(links, self.factors, profile=self.profile)

    def under(self, family: Specification, measured: Collection[int]) -> Findings:
        """Return these with a model of the continuous items. A profile model's take no links."""
        taken = {*measured} if family.profile else set()
        links = tuple(link for link in self.links if taken.isdisjoint(link.items))
        return replace(self, profile=family.profile, factors=family.traits, links=links)
