"""What the checks found, as plain values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mixrank.engine.parts import LinkKind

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
    """Whether the number is of main classes, with gradations within them."""
    z: float | None = None
    """Vuong's, positive for classes. None if they were not compared with traits."""
    traits: int | None = None
    """In the model that the classes were compared with."""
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

    def named_links(self, names: Sequence[str]) -> dict[tuple[str, ...], str]:
        """As `fit_classes` takes them, for items with these names."""
        return {tuple(names[at] for at in link.items): link.kind for link in self.links}
