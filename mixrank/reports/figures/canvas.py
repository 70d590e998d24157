"""What all the plots share: axes, colours, legends, and a way to draw users' names as they are.

A legend stands outside the axes, where it covers no data, in room that the axes give up.
"""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, ScaledTranslation

from mixrank.errors import MixRankError
from mixrank.reports.figures.shapes import Figure
from mixrank.reports.words import label, printable

# From Okabe and Ito's palette. Shape or line style repeats every difference of colour.
BLUE, ORANGE, GREY, PALE = "#0072B2", "#D55E00", "#595959", "#E3E3E3"
_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "black", "#56B4E9")
_MARKERS = "os^DvPX<>*h"
_SIZE = (6.4, 4.6)
_OFF_SCREEN = ContextVar("off_screen", default=False)
_LEGEND: dict[str, Any] = {
    "fontsize": "small",
    "frameon": False,
    "borderaxespad": 0.3,
    "columnspacing": 1.2,
    "handletextpad": 0.5,
}
# A legend may reach under the labels of the vertical axis.
_WIDEST = 1.2
_MOST_GIVEN_UP = 0.7


def look_of(series: int) -> tuple[str, str]:
    """Return a series' colour and marker. There are more markers, so many classes still differ."""
    return _COLOURS[series % len(_COLOURS)], _MARKERS[series % len(_MARKERS)]


def saved(draw: Callable[[], Axes], form: str, dpi: int, **options: Any) -> bytes:
    """Return the plot as a file. The drawing opens no window, and leaves pyplot as it was."""
    token, file = _OFF_SCREEN.set(True), io.BytesIO()
    try:
        figure: Any = draw().figure
    finally:
        _OFF_SCREEN.reset(token)
    unsigned = {"metadata": {"Software": None}} if form == "png" else {}
    figure.savefig(file, format=form, dpi=dpi, bbox_inches="tight", **unsigned | options)
    return file.getvalue()


def _new_figure(**settings: Any) -> Any:
    if not _OFF_SCREEN.get():
        from matplotlib import pyplot

        return pyplot.figure(**settings)
    from matplotlib import figure
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    return FigureCanvasAgg(figure.Figure(**settings)).figure


def axes(ax: Axes | None, size: tuple[float, float] = _SIZE) -> Axes:
    if ax is None:
        ax = _new_figure(figsize=size, layout="constrained").subplots()
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise MixRankError(
            f"ax is a {type(ax).__name__}. Give one matplotlib Axes, as plt.subplots() makes, or "
            "leave it out."
        )
    return ax


def whole_numbers() -> MaxNLocator:
    return MaxNLocator(nbins=12, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def titles(ax: Axes, figure: Figure) -> None:
    title = f"{figure.title}\n{figure.subtitle}".strip()
    ax.set_title(title, fontsize="medium", **literal([title]))
    if figure.xlabel:
        ax.set_xlabel(figure.xlabel, **literal([figure.xlabel]))
    if figure.ylabel:
        ax.set_ylabel(figure.ylabel, **literal([figure.ylabel]))


def shortened(texts: Sequence[str], columns: int) -> list[str]:
    """Fit the texts to the columns, with escapes for letters that would be drawn as empty boxes."""
    texts = [printable(text) for text in texts]
    escapes = {ord(character): ascii(character)[1:-1] for character in _fonts(texts)[1]}
    return [label(text.translate(escapes), columns) for text in texts]


def key(text: str | None) -> str | None:
    """Guard a label that starts with an underscore, which a legend would leave out."""
    return f" {text}" if text and text.startswith("_") else text


def literal(texts: Sequence[str]) -> dict[str, Any]:
    """Return the text properties that draw users' texts letter for letter."""
    return {"parse_math": False, "usetex": False, "fontfamily": _fonts(texts)[0]}


def _fonts(texts: Sequence[str]) -> tuple[list[str], set[str]]:
    """Return the default font with those that fill in for it, and the letters that all lack."""
    families = list(rcParams["font.family"])
    lacking = {character for text in texts for character in text if not character.isascii()}
    lacking -= _drawn_by(font_manager.findfont(font_manager.FontProperties()), lacking)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        if not lacking:
            break
        usable = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if usable and (drawn := _drawn_by(font.fname, lacking)):
            families.append(font.name)
            lacking -= drawn
    return families, lacking


def _drawn_by(path: str, characters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # matplotlib's list of fonts can outlive their files.
        return set()
    return {character for character in characters if font.get_char_index(ord(character))}


def legend_below(ax: Axes) -> None:
    """Put the legend under the axis label, in as many columns as fit."""
    column = _legend(ax, loc="upper center").get_window_extent().width
    labels = ax.xaxis.get_tightbbox()
    depth = 0.0 if labels is None else max(ax.bbox.y0 - labels.y0, 0.0)
    lowered = ScaledTranslation(0, -depth / ax.figure.dpi, ax.figure.dpi_scale_trans)
    place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + lowered}
    columns = max(int(_WIDEST * ax.bbox.width / column), 1)
    legend = _legend(ax, loc="upper center", ncols=columns, **place)
    scales = [box.x1 - ax.bbox.x1 for inset in ax.child_axes if (box := inset.get_tightbbox())]
    _make_room(ax, legend, depth + legend.get_window_extent().height, max([0.0, *scales]))


def legend_beside(ax: Axes) -> None:
    """Put the legend to the right, in as many columns as the height needs."""
    style = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    columns = math.ceil(_legend(ax, **style).get_window_extent().height / ax.bbox.height)
    legend = _legend(ax, ncols=columns, **style)
    _make_room(ax, legend, 0.0, legend.get_window_extent().width)


def _legend(ax: Axes, **style: Any) -> Legend:
    legend = ax.legend(**_LEGEND, **style)
    for text in legend.get_texts():
        text.set(**literal([text.get_text()]))
    return legend


def _make_room(ax: Axes, legend: Legend, bottom: float, right: float) -> None:
    """Free so many pixels for the legend, unless the constrained layout does that itself."""
    if ax.figure.get_constrained_layout() and ax.get_subplotspec() is not None:
        return
    outer = ax.get_axes_locator()
    outer = outer.outer if isinstance(outer, _Inside) else outer
    ax.set_axes_locator(_Inside(ax, legend, bottom / ax.figure.dpi, right / ax.figure.dpi, outer))


@dataclass
class _Inside:
    """Places axes inside their slot. A position set once would be undone by `tight_layout`."""

    ax: Axes
    legend: Legend
    bottom: float
    """This room and that on the `right` are in inches."""
    right: float
    outer: Any
    """This is the locator that the axes had, if any."""

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        slot = ax.get_position(original=True) if self.outer is None else self.outer(ax, renderer)
        if ax.get_legend() is not self.legend:
            return slot
        width, height = ax.figure.bbox.size / ax.figure.dpi
        bottom = min(self.bottom / height, _MOST_GIVEN_UP * slot.height)
        right = min(self.right / width, _MOST_GIVEN_UP * slot.width)
        return Bbox.from_extents(slot.x0, slot.y0 + bottom, slot.x1 - right, slot.y1)

    def get_subplotspec(self) -> Any:
        """Return the axes' place in the grid, for which `tight_layout` asks a locator."""
        return self.ax.get_subplotspec()
