"""What the plots share: axes, colours, and a way to draw users' names as they are."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.ticker import MaxNLocator

from mixrank.errors import MixRankError
from mixrank.reports.figures.shapes import Figure
from mixrank.reports.words import label, printable

# From Okabe and Ito's palette. Shape or line style repeats every difference of colour.
BLUE, ORANGE, GREY, PALE = "#0072B2", "#D55E00", "#595959", "#E3E3E3"
_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "black", "#56B4E9")
_MARKERS = "os^DvPX<>*h"
_SIZE = (6.4, 4.6)
_OFF_SCREEN = ContextVar("off_screen", default=False)


def look_of(series: int) -> tuple[str, str]:
    """Its colour and its marker. The markers' cycle is longer, so many classes still differ."""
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
        ax.set_ylabel(figure.ylabel)


def shortened(texts: Sequence[str], columns: int) -> list[str]:
    """A letter that no font has is spelled as an escape: empty boxes would not tell names apart."""
    texts = [printable(text) for text in texts]
    escapes = {ord(character): ascii(character)[1:-1] for character in _fonts(texts)[1]}
    return [label(text.translate(escapes), columns) for text in texts]


def key(text: str | None) -> str | None:
    """A legend would leave out a label that starts with an underscore."""
    return f" {text}" if text and text.startswith("_") else text


def literal(texts: Sequence[str]) -> dict[str, Any]:
    """The text properties that draw users' texts letter for letter."""
    return {"parse_math": False, "usetex": False, "fontfamily": _fonts(texts)[0]}


def _fonts(texts: Sequence[str]) -> tuple[list[str], set[str]]:
    """The default font with those that fill in for it, and the letters that all of them lack."""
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
    return families, lacking


def _drawn_by(path: str, characters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # matplotlib's list of fonts can outlive their files.
        return set()
    return {character for character in characters if font.get_char_index(ord(character))}
