"""A heat map of the number of classes that each pair of items shows."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from mixrank.report.plots import canvas, triangle
from mixrank.report.record import FitRecord

_MOST_WRITTEN = 16


def plot_pairs(record: FitRecord, ax: Axes | None) -> Axes:
    every = record.item_names()
    pairs = [(f.split[0] + f.split[1], f) for f in record.decision.findings]
    pairs = [(pair, finding) for pair, finding in pairs if len(pair) == 2]
    items = list(range(len(every)))
    if pairs and len(every) > triangle.MOST_NAMED:
        items = sorted({item for pair, _ in pairs for item in pair})
    place = {item: at for at, item in enumerate(items)}
    size = len(items) - 1
    counts, ceilings = np.full((2, size, size), np.nan)
    for pair, finding in pairs:
        cell = place[max(pair)] - 1, place[min(pair)]
        counts[cell], ceilings[cell] = finding.n_components, finding.ceiling

    ax, keys = triangle.axes(ax, record, items), triangle.share_of_items(record, items)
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

    title = "What each pair shows, uncorrected for the others"
    ax.set_title(f"{title}\n{'; '.join(keys)}".strip(), fontsize="medium")
    return ax
