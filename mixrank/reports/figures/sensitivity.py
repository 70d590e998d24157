"""The estimate against alpha or delta, from the stored fit alone."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mixrank.core.rows import Array
from mixrank.count.svt.thresholds import threshold
from mixrank.errors import MixRankError
from mixrank.reports import wording
from mixrank.reports.figures.shapes import Chart, Layer
from mixrank.reports.record import FitRecord

_TICKS = (1e-4, 0.001, 0.01, 0.05, 0.2, 0.5)
_POINTS = 400


def sensitivity(record: FitRecord) -> Chart:
    decision = record.decision
    tested = decision.pvalues is not None
    name, chosen = ("alpha", decision.alpha) if tested else ("delta", record.options.get("delta"))
    if chosen is None or decision.criteria is not None:
        raise MixRankError(
            f"{wording.criterion(record)} has no level to vary, so there is no sensitivity plot. "
            "Use criterion='sht', or kind='evidence'."
        )
    low, high = min(_TICKS[0], chosen), max(_TICKS[-1], chosen)
    levels = np.union1d(np.geomspace(low, high, _POINTS), [chosen])
    if decision.pvalues is not None:
        untestable = len(decision.pvalues) < decision.n_components
        most = decision.n_components if untestable else decision.ceiling
        levels, counts = _by_alpha(levels, decision.pvalues, most)
        basis = "from the p-values of this fit"
    else:
        counts = _by_delta(levels, record)
        basis = "on the deciding split only, at this fit's bandwidths"
        basis = basis if any(decision.guarantee.bandwidths) else "on the deciding split only"
    unknown = Layer("unknown", (levels[-1], high), label="more classes; refit to see")
    return Chart(
        title=f"The estimate against {name}",
        subtitle=basis,
        xlabel=name,
        ylabel="Classes, at least",
        layers=[
            *([unknown] if levels[-1] < high else []),
            Layer("steps", levels, counts, "estimate"),
            Layer("own", (chosen,), (decision.n_components,), f"this fit: {name} = {chosen:.3g}"),
        ],
        xlim=(low, high),
        ylim=(0.5, counts.max() + 1.5),
        log="x",
        counted="y",
        xticks=_TICKS if low == _TICKS[0] else None,
    )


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
