"""Draws heat maps."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Rectangle

from mixrank.core.rows import Array
from mixrank.reports.figures.shapes import Grid, Triangle
from mixrank.reports.plots import canvas
from mixrank.reports.words import width


def draw_grid(grid: Grid, ax: Axes | None) -> Axes:
    frame: dict[str, Any] = {"lw": 2.5, "color": canvas.ORANGE}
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


def _shade(ax: Axes, grid: Grid) -> Array:
    """Colours the cells, and says which are dark."""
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
    crowded = size > 1 and widest * size > 40
    ax.set_xticks(range(0, size, step), grid.columns[::step], rotation=90 * crowded, **style)
    ax.set_yticks(range(0, size, step), grid.rows[::step], **style)
    if grid.hatched:
        edges = np.arange(size + 1) - 0.5
        hatching = {"hatch": "///", "facecolor": "none", "edgecolor": "silver", "lw": 0}
        ax.fill_between(edges, edges, edges[-1], step="post", zorder=-1).set(**hatching)
    return ax
