"""What the figures of the number of classes show: those of a count, and the criteria's elbow.

All but `refits` need only the stored result, and no rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np

from mixrank.core.options import LEVEL, check_choice
from mixrank.core.rows import Array
from mixrank.core.workers import progress
from mixrank.count.bounds import concentration
from mixrank.errors import MixRankError, keyword
from mixrank.reports.count import criterion, headline, rule, sides, threshold_name
from mixrank.reports.figures.shapes import (
    Chart,
    Heatmap,
    Layer,
    Shorten,
    Triangle,
    padded,
    shortened,
)
from mixrank.reports.model_table import has_collapsed_fit
from mixrank.reports.words import SMALLEST_PVALUE, classes, pvalue, when
from mixrank.results.comparison import COLLAPSED, CRITERIA, ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.sample.answers import as_list

_PAST_ESTIMATE = 4
_MOST_LABELLED = 8
_LEAST_RANKS = 10
_SIDE_WIDTH = 30
_TICKS = (1e-4, 0.001, 0.01, 0.05, 0.2, 0.5)
_POINTS = 400
_MULTIPLES = (0.25, 0.5, 1.0, 2.0, 4.0)
_DELTAS = (0.01, 0.05, 0.2, 0.5)
_MOST_NAMED = 60
_NAME_WIDTH = 28
_MOST_WITH_COUNTS, _MOST_WITH_CORRELATIONS = 16, 12  # Items whose cells have room for a number.
_LEAST_SCALE = 0.3  # So that noise looks faint.


def figure(record: FitRecord, kind: str, shorten: Shorten = shortened) -> Chart | Triangle:
    """Return a count's figure of this kind, or refuse a kind that does not apply to it."""
    check_choice("kind", kind, list(KINDS))
    return KINDS[kind](record, shorten)


def evidence(record: FitRecord, shorten: Shorten) -> Chart:
    """Show the p-value, the criterion or the tail norm of each number of classes."""
    decision, strengths = record.decision, {}
    estimate, bound = decision.n_components, record.lower_bound()
    if decision.pvalues is not None and decision.alpha is not None:
        floor = min(SMALLEST_PVALUE, decision.alpha / 10)
        layers = _tests(np.array(decision.pvalues), decision.alpha, floor, estimate)
        ylabel, ylim = "p-value of at most m classes", (floor / 2.5, 2.0)
        strengths = {m: s for m in layers[0].x if (s := record.strength(int(m))) is not None}
    elif decision.criteria is not None:
        values, name = np.array(decision.criteria), criterion(record)
        layers = [Layer("criterion", np.arange(1, len(values) + 1), values, name)]
        ylabel, ylim = f"{name} (smaller is better)", padded(values)
    else:
        tails, cutoff = np.array(decision.guarantee.tail_norms), record.threshold()
        tails = tails[: estimate + _PAST_ESTIMATE]
        layers = _path(tails, tails >= cutoff, "counted", np.zeros(1, bool))
        layers.append(Layer("cutoff", y=(cutoff,), label="threshold"))
        ylabel, ylim = "Tail norm from rank m on", (0, 1.1 * tails.max(initial=cutoff))
    if strengths:
        label = "strength (right scale)"
        layers.append(Layer("strength", tuple(strengths), tuple(strengths.values()), label))
    name = "estimate, at the ceiling" if record.at_ceiling else "estimate"
    layers.append(Layer("estimate", (estimate - 0.4, estimate + 0.4), label=name))
    layers.append(Layer("bound", (bound,), label=f"{LEVEL:.0%} lower bound"))
    if record.checked and (number := record.checked.findings.n_components) < estimate:
        layers.append(Layer("checked", (number - 0.4, number + 0.4), label="recommended"))
    return Chart(
        title=headline(record),
        subtitle=rule(record),
        xlabel="Number of classes, m",
        ylabel=ylabel,
        right_label="Strength of the next contrast" if strengths else None,
        layers=layers,
        xlim=(0.5, max(len(layers[0].x), estimate + 1, bound) + 0.5),
        ylim=ylim,
        log="" if decision.pvalues is None else "y",
    )


def _tests(pvalues: Array, alpha: float, floor: float, estimate: int) -> list[Layer]:
    layers = _path(np.maximum(pvalues, floor), pvalues <= alpha, "rejected", pvalues < floor)
    for m, value in enumerate(pvalues.tolist() if len(pvalues) <= _MOST_LABELLED else (), 1):
        if value >= floor:  # Otherwise its marker says so.
            above = alpha < value < 4 * alpha  # Clear of the level's line.
            layers.append(Layer("above" if above else "below", (m,), (value,), pvalue(value)))
    if len(pvalues) < estimate:
        layers.append(Layer("over", (estimate,), (1,), "cannot be\ntested"))
    return [*layers, Layer("cutoff", y=(alpha,), label=f"alpha = {alpha:.3g}")]


def _path(heights: Array, filled: Array, filled_name: str, clipped: Array) -> list[Layer]:
    layers = [Layer("path", np.arange(1, len(heights) + 1), heights)]
    for fill, name in ((True, filled_name), (False, f"not {filled_name}")):
        chosen = filled == fill
        layers += _points("points", heights, chosen & ~clipped, name, fill)
        layers += _points("clipped", heights, chosen & clipped, f"{name}, below the scale", fill)
    return layers


def _points(role: Any, heights: Array, chosen: Array, name: str, filled: bool) -> list[Layer]:
    """Return a layer of the chosen heights, which stand at x = 1, 2, ..., if any are chosen."""
    places = np.flatnonzero(chosen)
    return [Layer(role, places + 1, heights[places], name, filled)] if len(places) else []


def spectrum(record: FitRecord, shorten: Shorten) -> Chart:
    """Show the singular values and the tail norms of the deciding split."""
    guarantee, threshold = record.decision.guarantee, record.threshold()
    length = max(_LEAST_RANKS, record.decision.n_components + _PAST_ESTIMATE)
    values = np.array(guarantee.singular_values[:length])
    tails = np.array(guarantee.tail_norms[:length])
    ranks, radius = np.arange(1, len(values) + 1), guarantee.radius(LEVEL)
    lower, upper = np.maximum(values - radius, 0.0), values + radius
    band = f"{LEVEL:.0%} band (simultaneous{', approximate' if record.design else ''})"
    line = "theorem's threshold" if record.decision.threshold is None else threshold_name(record)
    subject = "Projected spectrum" if guarantee.truncated else "Spectrum"
    split = shorten(sides(record, _SIDE_WIDTH - 8), _SIDE_WIDTH)
    return Chart(
        title=f"{subject} of the split\n{' | '.join(split)}",
        subtitle="Each tail norm above the line is a class",
        xlabel="Rank",
        ylabel="Singular value or tail norm",
        layers=[
            Layer("band", ranks, upper, band, base=lower),
            Layer("values", ranks, values, "singular value"),
            *_points("tails", tails, tails >= threshold, "tail norm, counted", True),
            *_points("tails", tails, tails < threshold, "tail norm, not counted", False),
            Layer("cutoff", y=(threshold,), label=line),
        ],
        xlim=(0.5, max(len(tails), 1) + 0.5),
        ylim=(0, padded(np.concatenate([lower, upper, tails, [threshold]]))[1]),
    )


def sensitivity(record: FitRecord, _: Shorten) -> Chart:
    """Show the estimate against alpha or delta."""
    decision = record.decision
    tested = decision.pvalues is not None
    name, chosen = ("alpha", decision.alpha) if tested else ("delta", record.options.get("delta"))
    if chosen is None or decision.criteria is not None:
        raise MixRankError(
            f"{criterion(record)} has no level to vary, so there is no sensitivity plot. "
            f"Use {keyword('criterion', 'sht')}, or {keyword('kind', 'evidence')}."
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
        fixed = when(any(decision.guarantee.bandwidths), ", at this fit's bandwidths")
        basis = f"on the deciding split only{fixed}"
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
    """Return the levels at which the stored p-values settle the estimate, and its values there."""
    steps = np.maximum.accumulate(np.array(pvalues, dtype=float))
    inside = steps[(steps > levels[0]) & (steps < levels[-1])]
    levels = np.union1d(levels, [*inside, *np.nextafter(inside, 0)])
    counts = 1 + np.searchsorted(steps, levels, side="right")
    # Past the last p-value the next test is unknown, unless there is none to run.
    settled = (counts <= len(steps)) | (counts >= most)
    return levels[settled], counts[settled]


def _by_delta(deltas: Array, record: FitRecord) -> Array:
    guarantee, name = record.decision.guarantee, record.options["threshold"]
    at = guarantee.deciding
    shares = None if guarantee.squared_shares is None else np.array(guarantee.squared_shares[at])
    split = np.array(guarantee.nobs[at]), np.array(guarantee.variances[at]), shares
    limits = [concentration.threshold(name, x, *split, guarantee.diameter) for x in np.log(deltas)]
    reached = np.array(guarantee.tail_norms) >= guarantee.scale * np.array(limits)[:, None]
    return np.maximum(reached.sum(axis=1), 1)


@dataclass(frozen=True, kw_only=True)
class Refits(Heatmap):
    deltas: tuple[float, ...]
    multiples: tuple[float, ...]
    """These are one NaN if there is no bandwidth."""


def refits(refit: Callable[..., FitRecord]) -> Refits:
    """Show the svt estimate, refitted for each bandwidth and delta."""
    record = refit()
    chosen = record.options["delta"]
    by_column = zip(record.columns, record.decision.guarantee.bandwidths, strict=True)
    bandwidths = {column.name: h for column, h in by_column if h is not None}
    multiples, deltas = _MULTIPLES if bandwidths else (1.0,), sorted({*_DELTAS, chosen})

    def estimate(delta: float, multiple: float) -> int:
        if (delta, multiple) == (chosen, 1.0):
            return record.decision.n_components
        scaled = {name: h * multiple for name, h in bandwidths.items()}
        return refit(delta=delta, bandwidth=scaled or "silverman").decision.n_components

    cells = list(product(deltas, multiples))
    counts = [estimate(*cell) for cell in progress(cells, len(cells), "fits")]
    y, x = np.divmod(np.arange(len(cells)), len(multiples))
    return Refits(
        title="The svt estimate, refitted",
        subtitle=f"{threshold_name(record)}; the fit's own is framed",
        xlabel="Bandwidths, as a multiple of the fit's"
        if bandwidths
        else "No item is continuous, so there is no bandwidth",
        ylabel="delta",
        columns=[f"{multiple:g}" for multiple in multiples] if bandwidths else [""],
        rows=[f"{delta:.3g}" for delta in deltas],
        x=x,
        y=y,
        upward=True,
        values=np.array(counts),
        marked=np.array([cell == (chosen, 1.0) for cell in cells]),
        texts=[str(count) for count in counts],
        scale_label="Classes, at least",
        limit=max(2, *counts),
        deltas=tuple(deltas),
        multiples=multiples if bandwidths else (np.nan,),
    )


def pairs(record: FitRecord, shorten: Shorten) -> Triangle:
    """Show how many classes each pair of items shows alone."""
    names = record.item_names()
    examined = {
        (min(pair), max(pair)): finding
        for finding in record.decision.findings
        if len(pair := finding.split[0] + finding.split[1]) == 2
    }
    items = list(range(len(names)))
    if examined and len(names) > _MOST_NAMED:
        items = sorted({item for pair in examined for item in pair})
    counts = np.array([finding.n_components for finding in examined.values()], dtype=int)
    at_ceiling = counts >= [finding.ceiling for finding in examined.values()]
    hatched, texts = len(examined) < math.comb(len(items), 2), []
    if len(items) <= _MOST_WITH_COUNTS:
        texts = [f"{n}+" if full else f"{n}" for n, full in zip(counts, at_ceiling, strict=True)]
    plus = when(texts and at_ceiling.any(), "+: at the pair's ceiling")
    keys = _how_many(names, items), when(hatched, "hatched: not examined"), plus
    return Triangle(
        title="What each pair shows, uncorrected for the others",
        subtitle="; ".join(filter(None, keys)),
        values=counts,
        marked=at_ceiling,
        framed=False,
        texts=texts,
        scale_label="Classes shown",
        limit=int(counts.max(initial=2)),
        hatched=hatched,
        **_layout(names, items, examined, shorten),
    )


def dependence(record: FitRecord, shorten: Shorten) -> Triangle:
    """Show the dependence that the checks' classes leave in each pair of items."""
    if record.checked is None or record.checked.findings.skipped is not None:
        cause = "has no checks" if record.checked is None else "gave the checks no model to fit"
        raise MixRankError(
            f"This result {cause}, so there is no dependence to draw. That takes the default "
            f"method with its checks, related items and no '|'. Or draw {keyword('kind', 'pairs')}."
        )
    names, findings = record.item_names(), record.checked.findings
    items = sorted(findings.examined)
    examined = ((min(pair), max(pair)) for pair in combinations(findings.examined, 2))
    cells = dict(sorted(zip(examined, findings.dependence, strict=True)))
    values = np.array([*cells.values()])
    joined = {pair for block in findings.blocks for pair in combinations(sorted(block), 2)}
    written = values if len(items) <= _MOST_WITH_CORRELATIONS else ()
    keys = when(joined, "outlined: joined in a block"), _how_many(names, items)
    return Triangle(
        title=f"Dependence between items within {classes(findings.fitted_classes)}",
        subtitle="; ".join(filter(None, keys)),
        values=values,
        marked=np.array([pair in joined for pair in cells], dtype=bool),
        texts=[f"{round(value, 2) + 0.0:.2f}".replace("0.", ".") for value in written],
        scale="correlation",
        scale_label="Correlation (Cramér's V if nominal)",
        limit=float(np.nanmax(np.abs(values), initial=_LEAST_SCALE)),
        **_layout(names, items, cells, shorten),
    )


def _layout(
    names: list[str], items: list[int], cells: Collection[tuple[int, int]], shorten: Shorten
) -> dict[str, Any]:
    """Return the fields of a `Triangle` that say where each pair is."""
    labels = shorten([names[item] for item in items], _NAME_WIDTH)
    if len(set(labels)) < len(labels):
        labels = [f"{label} [{item + 1}]" for item, label in zip(items, labels, strict=True)]
    first, second = np.searchsorted(items, np.reshape([*cells], (-1, 2))).T
    return {
        "names": names,
        "items": np.array(items),
        "columns": labels[:-1],
        "rows": labels[1:],
        "x": first,
        "y": second - 1,
        "label_step": math.ceil((len(items) - 1) / _MOST_NAMED),
    }


def _how_many(names: Sequence[str], items: Sequence[int]) -> str:
    return when(len(items) < len(names), f"{len(items):,} of {len(names):,} items")


def elbow(record: ComparisonRecord, criteria: Any = None) -> Chart:
    """Show the criteria against the number of classes: by default four, or several models' BIC."""
    several = len(record.series) > 1
    names = as_list(criteria) or (["bic"] if several else ["aic", "bic", "abic", "caic"])
    for name in names:
        check_choice("criteria", name, [*CRITERIA])
    layers: list[Layer] = []
    chosen = record.choices()
    subtitle = "smaller is better, and a filled symbol marks a criterion's choice"
    if has_collapsed_fit(record):
        subtitle = (
            "smaller is better; fits with a variance at its floor are left out"
            if chosen
            else "every fit has a variance at its floor, so none is chosen"
        )
    for at, (series, name) in enumerate((s, name) for s in record.series for name in names):
        y = np.array([values[name] for values in series.criteria()])
        key = series.name + when(names[1:], f", {CRITERIA[name]}") if several else CRITERIA[name]
        shown = np.flatnonzero([why != COLLAPSED or not chosen for why in series.cautions])
        if len(shown):
            layers.append(Layer("series", shown + 1.0, y[shown], key, False, series=at))
        if (choice := chosen.get(name)) and choice.model == series.name:
            x = np.array([choice.classes])
            layers.append(Layer("marks", x, y[x - 1], series=at))
    return Chart(
        title="Information criteria by number of classes",
        subtitle=subtitle,
        xlabel="Number of classes",
        ylabel=CRITERIA[names[0]] if len(names) == 1 else "Information criterion",
        layers=layers,
        is_low=not several,
        xlim=(0.7, record.most + 0.3),
        ylim=padded(np.concatenate([layer.y for layer in layers])),
    )


KINDS: dict[str, Callable[[FitRecord, Shorten], Chart | Triangle]] = {
    "evidence": evidence,
    "spectrum": spectrum,
    "pairs": pairs,
    "sensitivity": sensitivity,
    "dependence": dependence,
}
