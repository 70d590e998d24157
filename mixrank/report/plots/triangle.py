"""Axes with a cell for each pair of items. The first item has no row, and the last no column."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.axes import Axes

from mixrank.report.labels import width
from mixrank.report.plots import canvas
from mixrank.report.record import FitRecord

MOST_NAMED = 60
_NAME_WIDTH = 28


def axes(ax: Axes | None, record: FitRecord, items: Sequence[int]) -> Axes:
    every, size = record.item_names(), len(items) - 1
    names, properties = canvas.literal([every[item] for item in items], _NAME_WIDTH)
    if len(set(names)) < len(names):
        names = [f"{name} [{item + 1}]" for item, name in zip(items, names, strict=True)]
    inches = min(2.4 + 0.3 * size, 7.5) + 0.07 * max(map(width, names))
    ax = canvas.axes(ax, (max(inches + 1.4, 6.4), inches + 0.6))
    step = math.ceil(size / MOST_NAMED)
    ticks = range(0, size, step)
    properties["fontsize"] = "small" if size <= 25 else "x-small"
    crowded = size > 1 and max(map(width, names)) * size > 40
    ax.set_xticks(ticks, names[:-1:step], rotation=90 * crowded, **properties)
    ax.set_yticks(ticks, names[1::step], **properties)
    return ax


def share_of_items(record: FitRecord, items: Sequence[int]) -> list[str]:
    """For a title, if some are not drawn."""
    count = len(record.item_names())
    return [f"{len(items):,} of {count:,} items"] * (len(items) < count)
