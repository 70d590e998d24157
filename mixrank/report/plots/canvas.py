"""What the plots share: axes, colours, and a way to draw users' names as they are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps, font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ft2font import FT2Font
from matplotlib.ticker import MaxNLocator

from mixrank.core.rows import Array
from mixrank.errors import MixRankError
from mixrank.report.labels import label, printable

# From Okabe and Ito's palette. Shape or line style repeats every difference of colour.
BLUE, ORANGE, GREY, PALE = "#0072B2", "#D55E00", "#595959", "#E3E3E3"
_SIZE = (6.4, 4.6)


def axes(ax: Axes | None, size: tuple[float, float] = _SIZE) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise MixRankError(
            f"ax is a {type(ax).__name__}. Give one matplotlib Axes, as plt.subplots() makes, or "
            "leave it out."
        )
    return ax


def whole_numbers() -> MaxNLocator:
    return MaxNLocator(nbins=12, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def literal(texts: Sequence[str], columns: int) -> tuple[list[str], dict[str, Any]]:
    """Users' texts cut to size, with the text properties that draw them letter for letter.

    Installed fonts fill in for the default one, and a letter that none has is spelled as an
    escape, because a row of empty boxes would not tell two names apart.
    """
    texts = [printable(text) for text in texts]
    families = list(rcParams["font.family"])
    lacking = {character for text in texts for character in text if not character.isascii()}
    lacking -= _drawn_by(font_manager.findfont(font_manager.FontProperties()), lacking)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        if not lacking:
            break
        usable = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if usable and (found := _drawn_by(font.fname, lacking)):
            families.append(font.name)
            lacking -= found
    escapes = {ord(character): ascii(character)[1:-1] for character in lacking}
    properties = {"parse_math": False, "usetex": False, "fontfamily": families}
    return [label(text.translate(escapes), columns) for text in texts], properties


def _drawn_by(path: str, characters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # matplotlib's list of fonts can outlive their files.
        return set()
    return {character for character in characters if font.get_char_index(ord(character))}


def bare(ax: Axes) -> None:
    ax.grid(False)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def count_map(
    ax: Axes,
    counts: Array,
    title: str,
    texts: Array | None,
    origin: Literal["upper", "lower"] = "upper",
) -> None:
    """A heat map of numbers of classes, darker for more. NaN is left blank."""
    most = int(np.nanmax(counts, initial=2))
    colours = colormaps["YlGnBu"](np.linspace(0.1, 0.85, most))
    norm = BoundaryNorm(np.arange(most + 1) + 0.5, most)
    scale = ListedColormap(colours)
    drawn = ax.imshow(counts, scale, norm, aspect="auto", interpolation="nearest", origin=origin)
    bar = ax.figure.colorbar(drawn, ax=ax, label=title, ticks=whole_numbers(), shrink=0.6)
    bar.minorticks_off()
    bare(ax)
    if texts is not None:
        for row, column in np.argwhere(~np.isnan(counts)):
            dark = counts[row, column] - 1 > 0.55 * (most - 1)
            colour = "white" if dark else "black"
            ax.text(column, row, texts[row, column], ha="center", va="center", color=colour)
