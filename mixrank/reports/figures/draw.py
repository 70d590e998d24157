"""Draws each form of `shapes` with matplotlib. Nothing here computes a statistic."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Rectangle
from matplotlib.ticker import NullLocator

from mixrank.core.options import check_choice
from mixrank.core.rows import Array
from mixrank.errors import MixRankError
from mixrank.reports.figures import canvas
from mixrank.reports.figures.canvas import BLUE, GREY, ORANGE, PALE
from mixrank.reports.figures.classes import ProfileLine, kinds_of, profiles, shares, tree
from mixrank.reports.figures.count import elbow, figure, refits
from mixrank.reports.figures.paths import curves, effects
from mixrank.reports.figures.shapes import Chart, Heatmap, Layer, ProfilePlot, Tree, Triangle
from mixrank.reports.words import when, width
from mixrank.results.comparison import ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.results.records import ClassRecord

_LEVEL_LETTERS = 56
_POINT = {"ls": "none", "clip_on": False}
_STYLES: dict[str, dict[str, Any]] = {
    "path": {"color": BLUE, "lw": 1, "alpha": 0.5},
    "points": {"color": BLUE, "marker": "o", "ms": 7, **_POINT},
    "clipped": {"color": BLUE, "marker": "v", "ms": 7, **_POINT},
    "criterion": {"color": BLUE, "marker": "o"},
    "values": {"color": BLUE, "marker": ".", "lw": 1, "clip_on": False},
    "tails": {"color": ORANGE, "marker": "D", **_POINT},
    "steps": {"color": BLUE, "lw": 2, "drawstyle": "steps-post"},
    "own": {"color": ORANGE, "marker": "D", **_POINT},
    "series": {"lw": 1.5, "ms": 5},
    "marks": {"ms": 8, **_POINT},
    "ribbon": {"alpha": 0.15, "lw": 0},
    "members": {"lw": 0.5, "alpha": 0.25, "marker": ".", "ms": 1.5, "zorder": 0.8},
    "zero": {"color": GREY, "lw": 0.8, "zorder": 1},
    "flow": {"alpha": 0.35, "lw": 0},
    "block": {"lw": 0},
    "whiskers": {"lw": 1.2},
    "band": {"color": BLUE, "alpha": 0.18, "lw": 0},
    "strength": {"color": GREY, "alpha": 0.25, "zorder": 0.5},
    "estimate": {"color": BLUE, "alpha": 0.12, "lw": 0},
    "checked": {"color": ORANGE, "alpha": 0.12, "lw": 0},
    "unknown": {"color": PALE, "lw": 0},
    "cutoff": {"color": ORANGE, "ls": "--"},
    "bound": {"color": GREY, "ls": ":", "zorder": 1},
    "above": {"va": "bottom", "xytext": (8, 4), "textcoords": "offset points"},
    "below": {"va": "top", "xytext": (8, -4), "textcoords": "offset points"},
    "over": {"ha": "center", "va": "top", "bbox": {"facecolor": "white", "edgecolor": "none"}},
}
_MARGIN = 0.02


def plot(record: FitRecord, kind: str, ax: Axes | None) -> Axes:
    return _draw(figure(record, kind, canvas.shortened), ax)


def plot_sensitivity(refit: Callable[..., FitRecord], ax: Axes | None) -> Axes:
    ax = None if ax is None else canvas.axes(ax)  # Refused before the fits, which are slow.
    return _draw(refits(refit), ax)


def plot_classes(record: ClassRecord, kind: str, ax: Axes | None, **chosen: Any) -> Axes:
    """Draw fitted classes. The profiles' items, group and scale can be `chosen`, or the members'
    `own` paths for the curves of trajectories."""
    kinds: dict[str, Callable[..., Any]] = {"profiles": profiles, "tree": tree, **kinds_of(record)}
    kinds |= {} if record.paths is None else {"profiles": curves, "effects": effects}
    check_choice("kind", kind, [*kinds])
    chosen = {name: value for name, value in chosen.items() if value is not None}
    if chosen.keys() - {"own"} and kinds[kind] is not profiles:
        raise MixRankError(
            f"The {kind} plot has no items or group to choose, and no scale. Leave them out"
            f"{when(record.paths is None, ', or draw the profiles')}."
        )
    return _draw(kinds[kind](record, shorten=canvas.shortened, **chosen), ax)


def plot_shares(record: ClassRecord, covariate: str, ax: Axes | None) -> Axes:
    return _draw(shares(record, covariate, canvas.shortened), ax)


def plot_elbow(record: ComparisonRecord, criteria: Any, ax: Axes | None) -> Axes:
    return _draw(elbow(record, criteria), ax)


def as_png(content: Callable[..., Any], for_print: bool) -> bytes:
    """Draw a report's figure. One `for_print` is finer, and leaves its title to the caption."""

    def drawn() -> Axes:
        ax = _draw(content(shorten=canvas.shortened), None)
        if for_print:
            ax.set_title("")
        return ax

    return canvas.saved(drawn, "png", 200 if for_print else 120)


def _draw(
    content: Chart | Heatmap | Tree | tuple[ProfilePlot, list[ProfileLine]], ax: Axes | None
) -> Axes:
    if isinstance(content, tuple):
        return _draw_profiles(*content, ax)
    if isinstance(content, Tree):
        return _draw_tree(content, ax)
    return _draw_chart(content, ax) if isinstance(content, Chart) else _draw_grid(content, ax)


def _draw_chart(chart: Chart, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax, (6.4, 3.7)) if chart.is_low else canvas.axes(ax)
    for layer in chart.layers:
        _draw_layer(ax, layer)
    axis = {"x": ax.xaxis, "y": ax.yaxis}
    if chart.log:
        ax.set(**{f"{chart.log}scale": "log"})
        axis[chart.log].set_major_formatter("{x:g}")
        axis[chart.log].set_minor_locator(NullLocator())
    ax.set(xlim=chart.xlim, ylim=chart.ylim)
    if chart.xticks:
        ax.set_xticks(chart.xticks)
    if chart.xnames:
        ax.set_xticklabels(chart.xnames, fontsize="small", **canvas.literal(chart.xnames))
        if sum(map(len, chart.xnames)) > _LEVEL_LETTERS:
            for text in ax.get_xticklabels():
                text.set(rotation=35, ha="right", rotation_mode="anchor")
    if chart.counted:
        axis[chart.counted].set_major_locator(canvas.whole_numbers())
    if chart.right_label:
        _right_scale(ax, chart.right_label)
    canvas.titles(ax, chart)
    canvas.legend_below(ax)
    return ax


def _draw_layer(ax: Axes, layer: Layer) -> None:
    x, y, style = np.asarray(layer.x), np.asarray(layer.y), _STYLES[layer.role]
    named = {"label": canvas.key(layer.label), **style}
    colour, marker = canvas.look_of(layer.series)
    match layer.role:
        case "series" | "marks":
            face = colour if layer.filled else "white"
            every = len(x) // 13 + 1 if layer.role == "series" else 1
            ax.plot(x, y, color=colour, marker=marker, mfc=face, markevery=every, **named)
        case "ribbon" | "flow" | "block":
            ax.fill_between(x, np.asarray(layer.base), y, color=colour, **named)
        case "members":
            ax.plot(x, y, color=colour, **named)
        case "whiskers":
            ax.vlines(x, np.asarray(layer.base), y, color=colour, **named)
        case "band":
            ax.bar(x, y - layer.base, 1.0, layer.base, **named)
        case "strength":
            ax.bar(x, y, 0.3, transform=ax.get_xaxis_transform(), **named)
        case "estimate" | "checked" | "unknown":
            ax.axvspan(*x, **named)
        case "cutoff" | "zero":
            ax.axhline(*y, **named)
        case "bound":
            ax.axvline(*x, **named)
        case "above" | "below" | "over":
            ax.annotate(str(layer.label), (x[0], y[0]), fontsize="small", **style)
        case _:
            hollow = "none" if layer.role == "tails" else "white"  # A singular value shows through.
            ax.plot(x, y, mfc=style["color"] if layer.filled else hollow, **named)


def _right_scale(ax: Axes, label: str) -> None:
    # A sliver on the right edge: twin axes would be a second one in the user's figure.
    scale = ax.inset_axes((1, 0, 1e-6, 1), xticks=[], yticks=[0, 0.5, 1], ylim=(0, 1))
    scale.yaxis.tick_right()
    scale.yaxis.set_label_position("right")
    scale.tick_params(colors=GREY)
    scale.grid(False)
    scale.set_ylabel(label, color=GREY)


def _draw_grid(grid: Heatmap, ax: Axes | None) -> Axes:
    frame: dict[str, Any] = {"lw": 2.5, "color": ORANGE}
    if isinstance(grid, Triangle):
        ax, frame = _triangle_axes(grid, ax), {"lw": 1.5, "color": "black"}
    else:
        ax = canvas.axes(ax)
        ax.set_yticks(range(len(grid.rows)), grid.rows)
        columns = [column for column in grid.columns if column]
        ax.set_xticks(range(len(columns)), columns)
    dark = _shade(ax, grid)
    ax.grid(False)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    size = "small" if grid.scale == "correlation" else None
    for x, y, text, light in zip(grid.x, grid.y, grid.texts, dark, strict=False):
        ax.text(x, y, text, ha="center", va="center", size=size, color="white" if light else "k")
    for at in np.flatnonzero(grid.marked & grid.framed):
        corner = grid.x[at] - 0.5, grid.y[at] - 0.5
        ax.add_patch(Rectangle(corner, 1, 1, fill=False, clip_on=False, **frame))
    canvas.titles(ax, grid)
    return ax


def _shade(ax: Axes, grid: Heatmap) -> Array:
    """Colour the cells, and return which are dark."""
    cells = np.full((len(grid.rows), len(grid.columns)), np.nan)
    cells[grid.y, grid.x] = grid.values
    style: dict[str, Any] = {"aspect": "auto", "origin": "lower" if grid.upward else "upper"}
    if grid.scale == "correlation":
        drawn = ax.imshow(cells, "PuOr_r", vmin=-grid.limit, vmax=grid.limit, **style)
        ax.figure.colorbar(drawn, ax=ax, label=grid.scale_label, shrink=0.6)
        return np.abs(grid.values) > 0.6 * grid.limit
    most, ticks = int(grid.limit), canvas.whole_numbers()
    colours = ListedColormap(colormaps["YlGnBu"](np.linspace(0.1, 0.85, most)))
    norm = BoundaryNorm(np.arange(most + 1) + 0.5, most)
    drawn = ax.imshow(cells, colours, norm, interpolation="nearest", **style)
    bar = ax.figure.colorbar(drawn, ax=ax, label=grid.scale_label, ticks=ticks, shrink=0.6)
    bar.minorticks_off()
    return grid.values - 1 > 0.55 * (most - 1)


def _triangle_axes(grid: Triangle, ax: Axes | None) -> Axes:
    size, step, names = len(grid.rows), grid.label_step, [*grid.columns, *grid.rows]
    widest = max(map(width, names))
    inches = min(2.4 + 0.3 * size, 7.5) + 0.07 * widest
    ax = canvas.axes(ax, (max(inches + 1.4, 6.4), inches + 0.6))
    style = {"fontsize": "small" if size <= 25 else "x-small", **canvas.literal(names)}
    angle = 90 if size > 1 and widest * size > 40 else 0
    ax.set_xticks(range(0, size, step), grid.columns[::step], rotation=angle, **style)
    ax.set_yticks(range(0, size, step), grid.rows[::step], **style)
    if grid.hatched:
        edges = np.arange(size + 1) - 0.5
        hatching = {"hatch": "///", "facecolor": "none", "edgecolor": "silver", "lw": 0}
        ax.fill_between(edges, edges, edges[-1], step="post", zorder=-1).set(**hatching)
    return ax


def _draw_profiles(figure: ProfilePlot, every: list[ProfileLine], ax: Axes | None) -> Axes:
    lines, (low, high), upper = [every[at] for at in figure.shown], figure.xlim, figure.upper
    height = max(3.4, 1.5 + 0.24 * len(lines), 1.2 + 0.22 * len(figure.keys))
    ax = canvas.axes(ax, (7.6, height + 0.8 if upper else height))
    places = np.arange(len(lines))
    # (lines, 3, classes) each value and its bounds, at their places on the lower axis.
    drawn = np.array([[line.values, *line.interval] for line in lines])
    drawn[:upper] = low + (high - low) * drawn[:upper]
    for at, key in enumerate(figure.keys):
        colour, marker = canvas.look_of(at)
        (values, *bounds), heights = drawn[:, :, at].T, places + figure.offsets[at]
        if figure.joined:
            path = np.insert([values, heights], [upper] if upper else [], np.nan, axis=1)
            ax.plot(*path, color=colour, lw=1, alpha=0.45)
        ax.plot(values, heights, marker, color=colour, ms=5.5, label=canvas.key(key), clip_on=False)
        ax.hlines(heights, *bounds, color=colour, lw=1.2)
    if not figure.joined:
        ends = np.nanmin(drawn[:, 0], axis=1), np.nanmax(drawn[:, 0], axis=1)
        ax.hlines(places, *ends, color=PALE, lw=9, zorder=0.8)
    if figure.centred:
        ax.vlines(0, upper - 0.5, len(lines) - 0.5, color=GREY, lw=0.8, ls=":", zorder=0.9)
    if upper:
        ax.axhline(upper - 0.5, color="black", lw=0.8)
        both_ways: Any = lambda x: (x - low) / (high - low), lambda p: low + (high - low) * p
        top = ax.secondary_xaxis("top", functions=both_ways)
        top.set_xlabel(figure.upper_label, fontsize="small")
    style = {"fontsize": "small", **canvas.literal([*figure.labels, *figure.ticks])}
    ax.set_yticks(places, figure.labels, **style)
    if figure.ticks:
        ax.set_xticks(np.linspace(0, 1, len(figure.ticks)), figure.ticks, **style)
    margin = _MARGIN * (high - low)
    ax.set(xlim=(low - margin, high + margin), ylim=(len(lines) - 0.5, -0.5))
    ax.grid(axis="y", color=PALE, lw=0.6)
    ax.set_axisbelow(True)
    canvas.titles(ax, figure)
    if upper or "\n" in figure.xlabel:
        ax.xaxis.label.set_fontsize("small")
    canvas.legend_beside(ax)
    return ax


def _draw_tree(tree: Tree, ax: Axes | None) -> Axes:
    count = len(tree.labels)
    ax = canvas.axes(ax, (max(6.4, 1.5 + 0.45 * count), max(3.2, 1.4 + 0.3 * count)))
    ax.plot([tree.x0, tree.x1], [tree.y0, tree.y1], color=BLUE, lw=1.6)
    for x, y, text in zip(tree.x, tree.y, tree.texts, strict=True):
        ax.annotate(text, (x, y), (4, 3), textcoords="offset points", fontsize="small")
    ax.set_yticks(range(count), tree.labels, fontsize="small", **canvas.literal(tree.labels))
    ax.set(xlim=(count, 1 - 0.12 * count), ylim=(count - 0.5, -0.5))
    ax.set_xticks(range(1, count + 1, 1 + count // 25))
    canvas.titles(ax, tree)
    return ax
