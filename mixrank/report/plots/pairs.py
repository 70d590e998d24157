"""A heat map of the number of classes that each pair of items shows."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes

from mixrank.report.labels import width
from mixrank.report.plots import canvas
from mixrank.report.record import FitRecord

_NAME_WIDTH = 28
_MOST_WRITTEN = 16
_MOST_NAMED = 50


def plot_pairs(record: FitRecord, ax: Axes | None) -> Axes:
    every = record.item_names()
    pairs = [(f.split[0] + f.split[1], f) for f in record.decision.findings]
    pairs = [(pair, finding) for pair, finding in pairs if len(pair) == 2]
    items = list(range(len(every)))
    if pairs and len(every) > _MOST_NAMED:
        items = sorted({item for pair, _ in pairs for item in pair})
    place = {item: at for at, item in enumerate(items)}
    names, properties = canvas.literal([every[item] for item in items], _NAME_WIDTH)
    if len(set(names)) < len(names):
        names = [f"{name} [{item + 1}]" for item, name in zip(items, names, strict=True)]
    # A triangle: the first item has no row and the last no column.
    size = len(names) - 1
    counts, ceilings = np.full((2, size, size), np.nan)
    for pair, finding in pairs:
        cell = place[max(pair)] - 1, place[min(pair)]
        counts[cell], ceilings[cell] = finding.n_components, finding.ceiling

    inches = min(2.4 + 0.3 * size, 7.5) + 0.07 * max(map(width, names))
    ax = canvas.axes(ax, (max(inches + 1.4, 6.4), inches + 0.6))
    keys = [f"{len(items):,} of {len(every):,} items"] if len(items) < len(every) else []
    if np.isnan(counts[np.tril_indices(size)]).any():
        edges = np.arange(size + 1) - 0.5
        hatching = {"hatch": "///", "facecolor": "none", "edgecolor": "silver", "lw": 0}
        ax.fill_between(edges, edges, edges[-1], step="post", zorder=-1).set(**hatching)
        keys.append("hatched: not examined")
    texts = None
    if size < _MOST_WRITTEN:
        marks = np.where(counts >= ceilings, "+", "")
        texts = np.char.add(np.char.mod("%.0f", counts), marks)
        keys += ["+: at the pair's ceiling"] if (marks == "+").any() else []
    canvas.count_map(ax, counts, "Classes shown", texts)

    step = math.ceil(size / _MOST_NAMED)
    ticks = range(0, size, step)
    properties["fontsize"] = "small" if size <= 25 else "x-small"
    crowded = size > 1 and max(map(width, names)) * size > 40
    ax.set_xticks(ticks, names[:-1:step], rotation=90 * crowded, **properties)
    ax.set_yticks(ticks, names[1::step], **properties)
    title = "What each pair shows, uncorrected for the others"
    ax.set_title(f"{title}\n{'; '.join(keys)}".strip(), fontsize="medium")
    return ax
