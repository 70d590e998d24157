"""A heat map of the dependence that is left between items within the classes."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from mixrank.errors import MixRankError
from mixrank.report.phrases import classes
from mixrank.report.plots import canvas, triangle
from mixrank.report.record import FitRecord

_MOST_WRITTEN = 12
# So that noise looks faint.
_LEAST_SCALE = 0.3


def plot_dependence(record: FitRecord, ax: Axes | None) -> Axes:
    if record.checked is None or record.checked.findings.skipped is not None:
        cause = "has no checks" if record.checked is None else "gave the checks no model to fit"
        raise MixRankError(
            f"This result {cause}, so there is no dependence to draw. That takes the default "
            "method with its checks, related items and no '|'. Or draw kind='pairs'."
        )
    found = record.checked.findings
    items = sorted(found.examined)
    place = {item: at for at, item in enumerate(items)}
    values = np.full((len(items) - 1,) * 2, np.nan)
    for pair, value in zip(combinations(found.examined, 2), found.dependence, strict=True):
        values[place[max(pair)] - 1, place[min(pair)]] = value

    ax = triangle.axes(ax, record, items)
    limit = max(float(np.nanmax(np.abs(values))), _LEAST_SCALE)
    drawn = ax.imshow(values, "PuOr_r", vmin=-limit, vmax=limit, aspect="auto")
    ax.figure.colorbar(drawn, ax=ax, label="Correlation (Cramér's V if nominal)", shrink=0.6)
    canvas.bare(ax)
    for row, column in np.argwhere(~np.isnan(values)) if len(values) < _MOST_WRITTEN else ():
        value = values[row, column]
        colour = "white" if abs(value) > 0.6 * limit else "black"
        text = f"{round(value, 2) + 0.0:.2f}".replace("0.", ".")
        ax.text(column, row, text, ha="center", va="center", size="small", color=colour)
    for a, b in (pair for block in found.blocks for pair in combinations(block, 2)):
        corner = place[a] - 0.5, place[b] - 1.5
        ax.add_patch(Rectangle(corner, 1, 1, fill=False, lw=1.5, color="black", clip_on=False))
    keys = ["outlined: joined in a block"] * bool(found.blocks)
    keys += triangle.share_of_items(record, items)
    title = f"Dependence between items within {classes(found.fitted_classes)}"
    ax.set_title(f"{title}\n{'; '.join(keys)}".strip(), fontsize="medium")
    return ax
