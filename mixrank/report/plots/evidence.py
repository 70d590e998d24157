"""The evidence for each number of classes, and the spectrum."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from mixrank.core.options import LEVEL
from mixrank.core.rows import Array
from mixrank.report import wording
from mixrank.report.plots import canvas, legends
from mixrank.report.plots.canvas import BLUE, GREY, ORANGE
from mixrank.report.record import FitRecord
from mixrank.report.wording import SMALLEST_PVALUE

_PAST_ESTIMATE = 4
_LEAST_SPECTRUM = 10
_MOST_LABELLED = 8
_SIDE_WIDTH = 30
_TITLE_WIDTH = 68


def plot_evidence(record: FitRecord, ax: Axes | None) -> Axes:
    ax, decision = canvas.axes(ax), record.decision
    estimate, bound = decision.n_components, record.lower_bound()
    if decision.pvalues is not None and decision.alpha is not None:
        drawn = _draw_tests(ax, decision.pvalues, decision.alpha, estimate)
        _draw_strengths(ax, record, drawn)
    elif decision.criteria is not None:
        drawn = _draw_criteria(ax, decision.criteria, wording.criterion(record))
    else:
        drawn = _draw_tail_norms(ax, record)
    name = "estimate, at the ceiling" if record.at_ceiling else "estimate"
    ax.axvspan(estimate - 0.4, estimate + 0.4, color=BLUE, alpha=0.12, lw=0, label=name)
    ax.axvline(bound, color=GREY, ls=":", zorder=1, label=f"{LEVEL:.0%} lower bound")
    if (checks := record.checks) and checks.n_components < estimate and checks.verdict != "trait":
        number, name = checks.n_components, "after the checks"
        ax.axvspan(number - 0.4, number + 0.4, color=ORANGE, alpha=0.12, lw=0, label=name)
    ax.set_xlim(0.5, max(drawn, estimate + 1, bound) + 0.5)
    ax.xaxis.set_major_locator(canvas.whole_numbers())
    ax.set_xlabel("Number of classes, m")
    (title,), properties = canvas.literal([wording.headline(record)], 4 * _TITLE_WIDTH)
    title = textwrap.fill(title, _TITLE_WIDTH)
    ax.set_title(f"{title}\n{wording.rule(record)}", fontsize="medium", **properties)
    legends.below(ax)
    return ax


def _draw_tests(ax: Axes, pvalues: Sequence[float], alpha: float, estimate: int) -> int:
    floor = min(SMALLEST_PVALUE, alpha / 10)
    values = np.array(pvalues)
    heights = np.maximum(values, floor)
    _draw_points(ax, heights, values <= alpha, ("rejected", "not rejected"), values < floor)
    if len(values) <= _MOST_LABELLED:
        for m, (value, height) in enumerate(zip(values, heights, strict=True), 1):
            if value < floor:  # Its marker says so.
                continue
            above = alpha < height < 4 * alpha  # Clear of the level's line.
            ax.annotate(
                wording.pvalue(value),
                (m, height),
                xytext=(8, 4 if above else -4),
                textcoords="offset points",
                va="bottom" if above else "top",
                fontsize="small",
            )
    if len(values) < estimate:
        box = {"facecolor": "white", "edgecolor": "none"}
        ax.text(estimate, 1, "cannot be\ntested", ha="center", va="top", size="small", bbox=box)
    ax.axhline(alpha, color=ORANGE, ls="--", label=f"alpha = {alpha:.3g}")
    ax.set(yscale="log", ylim=(floor / 2.5, 2), ylabel="p-value of at most m classes")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(NullLocator())
    return len(values)


def _draw_strengths(ax: Axes, record: FitRecord, count: int) -> None:
    """Bars whose full height, a strength of 1, is that of the axes."""
    strengths = {m: s for m in range(1, count + 1) if (s := record.strength(m)) is not None}
    if not strengths:
        return
    style: dict[str, Any] = {"color": GREY, "alpha": 0.25, "zorder": 0.5}
    name, place = "strength (right scale)", ax.get_xaxis_transform()
    ax.bar([*strengths], [*strengths.values()], 0.3, label=name, transform=place, **style)
    # A sliver on the right edge: twin axes would be a second one in the user's figure.
    scale = ax.inset_axes((1, 0, 1e-6, 1), xticks=[], yticks=[0, 0.5, 1], ylim=(0, 1))
    scale.yaxis.tick_right()
    scale.yaxis.set_label_position("right")
    scale.tick_params(colors=GREY)
    scale.grid(False)
    scale.set_ylabel("Strength of the next contrast", color=GREY)


def _draw_criteria(ax: Axes, criteria: Sequence[float], name: str) -> int:
    ax.plot(np.arange(1, len(criteria) + 1), criteria, "o-", color=BLUE, label=name)
    ax.set_ylabel(f"{name} (smaller is better)")
    return len(criteria)


def _draw_tail_norms(ax: Axes, record: FitRecord) -> int:
    decision, threshold = record.decision, record.threshold()
    tails = np.array(decision.guarantee.tail_norms[: decision.n_components + _PAST_ESTIMATE])
    _draw_points(ax, tails, tails >= threshold, ("counted", "not counted"), np.zeros(1, bool))
    ax.axhline(threshold, color=ORANGE, ls="--", label="threshold")
    ax.set(ylim=(0, 1.1 * tails.max(initial=threshold)), ylabel="Tail norm from rank m on")
    return len(tails)


def _draw_points(
    ax: Axes, heights: Array, filled: Array, names: tuple[str, str], clipped: Array
) -> None:
    classes = np.arange(1, len(heights) + 1)
    ax.plot(classes, heights, color=BLUE, lw=1, alpha=0.5)
    for chosen, name, face in zip((filled, ~filled), names, (BLUE, "white"), strict=True):
        for marker, points in (("o", chosen & ~clipped), ("v", chosen & clipped)):
            if points.any():
                text = name if marker == "o" else f"{name}, below the scale"
                x, y = classes[points], heights[points]
                ax.plot(x, y, marker, color=BLUE, mfc=face, ms=7, clip_on=False, label=text)


def plot_spectrum(record: FitRecord, ax: Axes | None) -> Axes:
    ax, guarantee = canvas.axes(ax), record.decision.guarantee
    length = max(_LEAST_SPECTRUM, record.decision.n_components + _PAST_ESTIMATE)
    values, tails = np.array(guarantee.singular_values[:length]), guarantee.tail_norms[:length]
    ranks, radius = np.arange(1, len(values) + 1), guarantee.radius(LEVEL)
    lower = np.maximum(values - radius, 0.0)
    kind = ", approximate" if record.design else ""
    band = f"{LEVEL:.0%} band (simultaneous{kind})"
    ax.bar(ranks, values + radius - lower, 1.0, lower, color=BLUE, alpha=0.18, lw=0, label=band)
    ax.plot(ranks, values, ".-", color=BLUE, lw=1, clip_on=False, label="singular value")
    places, heights = np.arange(1, len(tails) + 1), np.array(tails)
    reaches = heights >= record.threshold()
    for chosen, name, face in ((reaches, "counted", ORANGE), (~reaches, "not counted", "none")):
        if chosen.any():
            style: dict[str, Any] = {"color": ORANGE, "mfc": face, "clip_on": False}
            ax.plot(places[chosen], heights[chosen], "D", label=f"tail norm, {name}", **style)
    own = record.decision.threshold is not None
    name = wording.threshold_name(record) if own else "theorem's threshold"
    ax.axhline(record.threshold(), color=ORANGE, ls="--", label=name)
    ax.set(
        xlim=(0.5, max(len(tails), 1) + 0.5), xlabel="Rank", ylabel="Singular value or tail norm"
    )
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(canvas.whole_numbers())
    subject = "Projected spectrum" if guarantee.truncated else "Spectrum"
    sides, properties = canvas.literal(wording.sides(record, _SIDE_WIDTH - 8), _SIDE_WIDTH)
    title = f"{subject} of the split\n{' | '.join(sides)}\nEach tail norm above the line is a class"
    ax.set_title(title, fontsize="medium", **properties)
    legends.below(ax)
    return ax
