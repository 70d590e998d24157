"""The classes' profiles, one line of the picture for each item."""

from __future__ import annotations

import textwrap
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from mixrank.core.options import LEVEL
from mixrank.report import phrases
from mixrank.report.classes.profile_lines import profile_lines
from mixrank.report.classes.record import ClassRecord
from mixrank.report.plots import canvas, legends

# Okabe and Ito's palette. The markers' cycle is longer, so many classes still differ.
_COLOURS = (canvas.BLUE, canvas.ORANGE, "#009E73", "#CC79A7", "#E69F00", "black", "#56B4E9")
_MARKERS = "os^DvPX<>*h"
_MOST_LINES = 80
_MOST_JOINED = 100  # Points. With more, joining them makes a tangle.
_MEANINGS = {
    "chance": f"chance of the answer, with its {LEVEL:.0%} interval",
    "rating": "mean rating, from the lowest answer (0) to the highest (1)",
    "rank": "mean rank of the value in the sample",
}


def plot_profiles(record: ClassRecord, ax: Axes | None) -> Axes:
    every = list(profile_lines(record))
    kept = np.sort(
        np.argsort([-np.ptp(line.values) for line in every], kind="stable")[:_MOST_LINES]
    )
    lines, classes = [every[at] for at in kept], record.n_classes
    ax = canvas.axes(ax, (7.6, max(3.4, 1.5 + 0.24 * len(lines), 1.2 + 0.22 * classes)))
    places = np.arange(len(lines))
    styles = zip(record.fit.shares, cycle(_COLOURS), cycle(_MARKERS))
    for at, (share, colour, marker) in enumerate(styles):
        heights = places + (at - (classes - 1) / 2) * min(0.12, 0.5 / classes)
        values = [line.values[at] for line in lines]
        if len(lines) * classes <= _MOST_JOINED:
            ax.plot(values, heights, color=colour, lw=1, alpha=0.45)
        name = f"Class {share.number} ({share.estimate:.0%})"
        ax.plot(values, heights, marker, color=colour, ms=5.5, label=name, clip_on=False)
        ranged = [
            (h, *line.interval[:, at])
            for h, line in zip(heights, lines, strict=True)
            if line.interval is not None
        ]
        if ranged:
            ax.hlines(*np.transpose(ranged), color=colour, lw=1.2)
    if len(lines) * classes > _MOST_JOINED:
        ends = np.transpose([(line.values.min(), line.values.max()) for line in lines])
        ax.hlines(places, *ends, color=canvas.PALE, lw=9, zorder=0.8)
    texts, properties = canvas.literal([line.text for line in lines], 52)
    ax.set_yticks(places, texts, fontsize="small", **properties)
    ax.set(xlim=(-0.02, 1.02), ylim=(len(lines) - 0.5, -0.5))
    ax.grid(axis="y", color=canvas.PALE, lw=0.6)
    ax.set_axisbelow(True)
    _label_scale(ax, record, list(dict.fromkeys(line.kind for line in lines)))
    cut = f"\nthe {len(lines)} lines of {len(every):,} that differ most" * (len(every) > len(lines))
    ax.set_title(f"Profiles of {phrases.classes(classes, 'latent')}{cut}", fontsize="medium")
    legends.beside(ax)
    return ax


def _label_scale(ax: Axes, record: ClassRecord, kinds: list[str]) -> None:
    scales = {entry.labels for entry in record.codebook.entries}
    if kinds == ["rating"] and len(scales) == 1:
        scale = scales.pop()
        columns = max(60 // len(scale), 6)
        texts, properties = canvas.literal(scale, 3 * columns)
        texts = [textwrap.fill(text, columns) for text in texts]
        ax.set_xticks(np.linspace(0, 1, len(texts)), texts, fontsize="small", **properties)
        ax.set_xlabel("Mean rating")
    else:
        meaning = ";\n".join(_MEANINGS[kind] for kind in kinds)
        ax.set_xlabel(meaning[0].upper() + meaning[1:], fontsize="small" if kinds[1:] else None)
