"""The forms that a figure takes.

R's saved fits hold these by field name and must draw for ever, so a field or a role may be added,
but none may change its meaning.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from mixrank.core.rows import Array
from mixrank.reports.words import label

# Fits users' texts into a width. It is the drawer's, as only that knows which letters it lacks.
Shorten = Callable[[Sequence[str], int], list[str]]


def shortened(texts: Sequence[str], columns: int) -> list[str]:
    return [label(text, columns) for text in texts]


Role = Literal[
    "path", "points", "clipped", "criterion", "values", "tails", "steps", "own",  # Through (x, y).
    "band", "strength",  # Bars at x, from base up to y. A strength of 1 fills the height.
    "estimate", "checked", "unknown",  # The span between two x.
    "cutoff", "bound",  # A line at one y, and at one x.
    "series", "marks", "ribbon", "whiskers",  # In the colour of a series; the last two from base.
    "members",  # Thin lines in the colour of a series, which a NaN breaks.
    "zero",  # A quiet line at one y.
    "flow", "block",  # Like a ribbon, but half and wholly opaque.
    "above", "below", "over",  # The label, written by (x, y).
]  # fmt: skip


@dataclass(frozen=True)
class Layer:
    """A layer has marks of one look, which each drawer chooses by the role."""

    role: Role
    x: Array | Sequence[float] = ()
    y: Array | Sequence[float] = ()
    label: str | None = None
    filled: bool = True
    base: Array | None = None
    series: int = 0


@dataclass(frozen=True, kw_only=True)
class Figure:
    title: str
    subtitle: str = ""
    xlabel: str = ""
    ylabel: str = ""


@dataclass(frozen=True, kw_only=True)
class Chart(Figure):
    layers: list[Layer]
    xlim: tuple[float, float]
    ylim: tuple[float, float]
    log: Literal["", "x", "y"] = ""
    counted: Literal["x", "y", ""] = "x"
    """This axis has whole numbers."""
    xticks: tuple[float, ...] | None = None
    xnames: list[str] | None = None
    """These stand at the ticks in place of numbers."""
    is_low: bool = False
    """A low chart leaves room for others on its page."""
    right_label: str | None = None
    """This labels the scale of the strengths."""


@dataclass(frozen=True, kw_only=True)
class Heatmap(Figure):
    """A heat map. `x`, `y`, `values`, `marked` and `texts` have an entry for each cell."""

    columns: list[str]
    rows: list[str]
    x: Array
    y: Array
    """Rows count from 0, which is at the top unless `upward`."""
    values: Array
    marked: Array
    texts: list[str]
    """These are empty if the cells are too many to write in."""
    scale: Literal["count", "correlation"] = "count"
    scale_label: str
    limit: float
    """Counts run from 1 to this, and correlations from its negative."""
    framed: bool = True
    """The marked cells get a frame if this is true."""
    upward: bool = False
    label_step: int = 1


@dataclass(frozen=True, kw_only=True)
class Triangle(Heatmap):
    """A cell for each pair of items, of which the first has no row and the last no column."""

    names: list[str]
    """These are the full names of all the items."""
    items: Array
    """These are the positions of the items that are drawn."""
    hatched: bool = False
    """The ground is hatched if some pair has no cell."""


@dataclass(frozen=True, kw_only=True)
class ProfilePlot(Figure):
    """The choice of the profile lines to draw, and the words around them."""

    shown: Array
    labels: list[str]
    keys: list[str]
    offsets: Array
    """Each class is this far from the height of a line, so that equal values stay apart."""
    joined: bool
    """If this is true a class's points are joined, and else each line's range is shaded."""
    ticks: list[str] = field(default_factory=list)
    """These are a rating scale's answers, evenly spaced from 0 to 1."""
    xlim: tuple[float, float]
    """These are the ends of the lower axis."""
    upper: int
    """So many of the first lines have an axis of their own on top, with 0 and 1 at `xlim`."""
    upper_label: str
    centred: bool
    """If this is true, 0 on the lower axis is the sample's mean, and gets a line."""


@dataclass(frozen=True, kw_only=True)
class Tree(Figure):
    """The leaves are at y = 0, 1, ... from the top, and merge as x falls from their number to 1."""

    labels: list[str]
    x0: Array
    y0: Array
    x1: Array
    y1: Array
    """Each line runs from (x0, y0) to (x1, y1)."""
    x: Array
    y: Array
    texts: list[str]
    """Each text stands at its fork (x, y)."""


def padded(values: Array) -> tuple[float, float]:
    """Return limits with a margin around the values."""
    low, high = float(values.min()), float(values.max())
    margin = 0.05 * (high - low or abs(high) or 1.0)
    return low - margin, high + margin
