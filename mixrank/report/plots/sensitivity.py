"""How the estimate moves with alpha, delta and the bandwidth."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import NullLocator

from mixrank.core.progress import progress
from mixrank.core.rows import Array
from mixrank.errors import MixRankError
from mixrank.methods.svt.thresholds import threshold
from mixrank.report import wording
from mixrank.report.plots import canvas, legends
from mixrank.report.plots.canvas import BLUE, ORANGE, PALE
from mixrank.report.record import FitRecord

_LEVELS = (1e-4, 0.5)
_POINTS = 400
_MULTIPLES = (0.25, 0.5, 1.0, 2.0, 4.0)
_DELTAS = (0.01, 0.05, 0.2, 0.5)


def plot_level(record: FitRecord, ax: Axes | None) -> Axes:
    """From the stored fit alone, against alpha or delta."""
    decision = record.decision
    tested = decision.pvalues is not None
    name, chosen = ("alpha", decision.alpha) if tested else ("delta", record.options.get("delta"))
    if chosen is None or decision.criteria is not None:
        raise MixRankError(
            f"{wording.criterion(record)} has no level to vary, so there is no sensitivity plot. "
            "Use criterion='sht', or kind='evidence'."
        )
    ax = canvas.axes(ax)
    low, high = min(_LEVELS[0], chosen), max(_LEVELS[1], chosen)
    levels = np.union1d(np.geomspace(low, high, _POINTS), [chosen])
    if decision.pvalues is not None:
        untestable = len(decision.pvalues) < decision.n_components
        most = decision.n_components if untestable else decision.ceiling
        levels, counts = _by_alpha(levels, decision.pvalues, most)
        basis = "from the p-values of this fit"
        if levels[-1] < high:
            ax.axvspan(levels[-1], high, color=PALE, lw=0, label="more classes; refit to see")
    else:
        counts = _by_delta(levels, record)
        basis = "on the deciding split only, at this fit's bandwidths"
        basis = basis if any(decision.guarantee.bandwidths) else "on the deciding split only"
    ax.step(levels, counts, where="post", color=BLUE, lw=2, label="estimate")
    here = f"this fit: {name} = {chosen:.3g}"
    ax.plot(chosen, decision.n_components, "D", color=ORANGE, clip_on=False, label=here)
    ax.set(xscale="log", xlim=(low, high), xlabel=name)
    ax.set(ylim=(0.5, counts.max() + 1.5), ylabel="Classes, at least")
    if low == _LEVELS[0]:
        ax.set_xticks([0.0001, 0.001, 0.01, 0.05, 0.2, 0.5])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_locator(canvas.whole_numbers())
    ax.set_title(f"The estimate against {name}\n{basis}", fontsize="medium")
    legends.below(ax)
    return ax


def _by_alpha(levels: Array, pvalues: Sequence[float], most: int) -> tuple[Array, Array]:
    """The levels at which the stored p-values settle the estimate, and the estimate at each."""
    steps = np.maximum.accumulate(np.array(pvalues, dtype=float))
    inside = steps[(steps > levels[0]) & (steps < levels[-1])]
    levels = np.union1d(levels, [*inside, *np.nextafter(inside, 0)])
    counts = 1 + np.searchsorted(steps, levels, side="right")
    # Past the last p-value the next test is unknown, unless there is none to run.
    settled = (counts <= len(steps)) | (counts >= most)
    return levels[settled], counts[settled]


def _by_delta(deltas: Array, record: FitRecord) -> Array:
    guarantee = record.decision.guarantee
    limits = np.array([_threshold(record, math.log(delta)) for delta in deltas]) * guarantee.scale
    return np.maximum((np.array(guarantee.tail_norms) >= limits[:, None]).sum(axis=1), 1)


def _threshold(record: FitRecord, log_delta: float) -> float:
    guarantee, name = record.decision.guarantee, record.options["threshold"]
    at = guarantee.deciding
    shares = None if guarantee.squared_shares is None else np.array(guarantee.squared_shares[at])
    nobs, variance = np.array(guarantee.nobs[at]), np.array(guarantee.variances[at])
    return float(threshold(name, log_delta, nobs, variance, shares, guarantee.diameter))


def plot_sensitivity(refit: Callable[..., FitRecord], ax: Axes | None) -> Axes:
    """Refitting svt for each bandwidth and delta."""
    record = refit()
    ax, chosen = canvas.axes(ax), record.options["delta"]
    by_column = zip(record.columns, record.decision.guarantee.bandwidths, strict=True)
    bandwidths = {column.name: h for column, h in by_column if h is not None}
    multiples, deltas = _MULTIPLES if bandwidths else (1.0,), sorted({*_DELTAS, chosen})

    def estimate(delta: float, multiple: float) -> int:
        if (delta, multiple) == (chosen, 1.0):
            return record.decision.n_components
        scaled = {name: h * multiple for name, h in bandwidths.items()}
        return refit(delta=delta, bandwidth=scaled or "silverman").decision.n_components

    cells = list(product(deltas, multiples))
    found = [estimate(*cell) for cell in progress(cells, len(cells), "fits")]
    counts = np.reshape(found, (len(deltas), len(multiples)))
    canvas.count_map(ax, counts, "Classes, at least", counts.astype(str), origin="lower")
    corner = multiples.index(1.0) - 0.5, deltas.index(chosen) - 0.5
    ax.add_patch(Rectangle(corner, 1, 1, fill=False, lw=2.5, edgecolor=ORANGE, clip_on=False))
    ax.set_yticks(range(len(deltas)), [f"{delta:.3g}" for delta in deltas])
    ax.set_ylabel("delta")
    if bandwidths:
        ax.set_xticks(range(len(multiples)), [f"{multiple:g}" for multiple in multiples])
        ax.set_xlabel("Bandwidths, as a multiple of the fit's")
    else:
        ax.set(xticks=[], xlabel="No item is continuous, so there is no bandwidth")
    title = f"The svt estimate, refitted\n{wording.threshold_name(record)}; the fit's own is framed"
    ax.set_title(title, fontsize="medium")
    return ax
