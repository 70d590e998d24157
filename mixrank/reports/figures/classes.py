"""What the figures of fitted classes show: their profiles, their tree, and their shares.

The shares are drawn over a covariate, by group, type or wave, and as a flow between the waves.
"""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mixrank.core.options import LEVEL, check_choice
from mixrank.core.rows import Array
from mixrank.core.sample import DISCRETE
from mixrank.engine.parameters import Key
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import listed
from mixrank.inference.estimates import POOLED, Estimate, degrees_of_freedom, pivot, runs, student
from mixrank.inference.tree import Group, merges
from mixrank.reports.figures.shapes import (
    Chart,
    Layer,
    ProfilePlot,
    Shorten,
    Tree,
    padded,
    shortened,
)
from mixrank.reports.words import classes, label, when
from mixrank.results.parameters import named_vector
from mixrank.results.records import ClassRecord
from mixrank.sample.answers import as_label, as_list

_MOST_ANSWERS = 6
_MOST_LINES = 80
_MOST_JOINED = 100  # Points. With more, joining them makes a tangle.
_LABEL_WIDTH = 52
_MEANINGS = {
    "chance": "item-response probability",
    "rating": "mean rating, from the lowest answer (0) to the highest (1)",
    "mean": "mean in the item's own units",
    "z": "mean as a z-score (sample mean 0, SD 1)",
}
_SPACE, _HALF_WIDTH, _CURVE_POINTS = 0.03, 0.07, 25


@dataclass(frozen=True)
class ProfileLine:
    """One answer, rating or mean, with a point for each class."""

    item: str
    text: str
    kind: str
    values: Array
    """These are the classes' probabilities or ratings from 0 to 1, or a continuous item's means."""
    interval: Array
    """The (2, classes) bounds are NaN where there is no interval."""


def profiles(
    record: ClassRecord,
    most: int = _MOST_LINES,
    shorten: Shorten = shortened,
    *,
    items: Any = None,
    group: Any = None,
    scale: Any = None,
    level: float = LEVEL,
) -> tuple[ProfilePlot, list[ProfileLine]]:
    """Return the figure, which shows at most `most` lines, and all the lines that it chooses from.

    `level` is that of the record's own intervals.
    """
    # A group's z-scores are against the whole sample, so that groups can be compared.
    moments = {name: (mean, record.spreads[name] or 1.0) for name, mean in record.means.items()}
    moments, place = moments or record.implied_moments, _place(record, group)
    lines = [*_profile_lines(record, level, **place)]
    wanted = _lines_of(lines, items)
    spreads = [-_spread(lines[at], moments) for at in wanted]
    shown = wanted[np.sort(np.argsort(spreads, kind="stable")[:most])]
    discrete = [at for at in shown if lines[at].kind != "mean"]
    measured = [at for at in shown if lines[at].kind == "mean"]
    if scale is not None:
        check_choice("scale", scale, ("units", "z"))
        if all(lines[at].kind != "mean" for at in wanted):
            raise MixRankError(
                f"{keyword('scale', scale)} is for continuous items, and this plot has none. Leave "
                "it out, or write N(x) in the formula to fit a rating as a measurement."
            )
    names = {lines[at].item for at in measured}
    is_z = bool(names) and (scale == "z" if scale else not _share_a_scale(record, names, moments))
    if is_z:
        lines = [_as_z(line, moments) for line in lines]
    lower, count = [lines[at] for at in measured or discrete], record.n_classes
    upper = [lines[at] for at in discrete if measured]
    answers = _shared_answers(record, lower)
    columns = max(60 // max(len(answers), 1), 6)
    figure = ProfilePlot(
        title=f"Profiles of {classes(count, 'latent')}",
        subtitle=when(len(wanted) > most, f"the {most} lines of {len(wanted):,} that differ most"),
        xlabel=_axis_label(lower, {"rating": "mean rating"} if answers else _MEANINGS),
        shown=np.array(discrete + measured),
        labels=shorten([line.text for line in upper + lower], _LABEL_WIDTH),
        keys=shorten(class_keys(record, **place), _LABEL_WIDTH),
        offsets=_offsets(count, 0.5),
        joined=len(shown) * count <= _MOST_JOINED,
        ticks=[textwrap.fill(text, columns) for text in shorten(answers, 3 * columns)],
        xlim=_limits(lower, is_z) if measured else (0.0, 1.0),
        upper=len(upper),
        upper_label=_axis_label(upper, _MEANINGS),
        centred=is_z,
    )
    return figure, lines


def class_keys(record: ClassRecord, **place: int) -> list[str]:
    """Return the legend, with the shares overall or in a `place` such as ``group=2``."""
    shares = record.rows("share", **POOLED | place)
    return [f"{label(record.heading_of(s.number), 32)} ({s.estimate:.0%})" for s in shares]


def _profile_lines(record: ClassRecord, level: float, **place: int) -> Iterator[ProfileLine]:
    """Yield the lines overall, or in a `place`. `level` is that of the record's own intervals."""
    rows = record.rows("profile", **POOLED | place) or record.rows("profile", **POOLED)
    by_item, entries = pivot(rows, "item"), record.codebook.entries
    reach = _reach(record, level, place)
    is_mixed = len({entry.labels for entry in entries}) > 1
    for column, entry in enumerate(entries):
        lines = runs(by_item[entry.name])
        # (levels, 3, classes): each estimate and its bounds.
        numbers = np.array([_numbers(run) for run in lines])
        if np.isnan(numbers[:, 0]).all():
            continue
        name = label(record.titled(entry.name), 40 if record.variable_labels else 26)
        shown: list[int] | Array = [-1] if entry.missing_is_answer or entry.kind == "binary" else []
        if entry.kind not in DISCRETE:
            yield ProfileLine(entry.name, name, "mean", numbers[0, 0], numbers[0, 1:])
        elif entry.kind == "ordinal":
            scores, answers = np.linspace(0, 1, len(entry.labels)), numbers[: len(entry.labels), 0]
            answered = np.where(answers.sum(axis=0) > 0, answers.sum(axis=0), np.nan)
            means = scores @ answers / answered
            half = reach(column, (scores[:, None] - means) / answered)
            interval = np.clip(means + np.outer([-1, 1], half), 0, 1)
            text = name + when(is_mixed, " (rating)")
            yield ProfileLine(entry.name, text, "rating", means, interval)
        elif entry.kind == "nominal":
            spreads = np.fmax.reduce(numbers[:, 0], axis=1) - np.fmin.reduce(numbers[:, 0], axis=1)
            shown = np.sort(np.argsort(-spreads, kind="stable")[:_MOST_ANSWERS])
        for at in shown:
            text = f"{name} = {label(lines[at][0].level, 24)}"
            yield ProfileLine(entry.name, text, "chance", numbers[at, 0], numbers[at, 1:])


def _numbers(rows: Sequence[Estimate]) -> Array:
    """Return the (3, rows) estimates and their bounds."""
    return np.array([(e.estimate, e.conf_low, e.conf_high) for e in rows], dtype=float).T


def _reach(
    record: ClassRecord, level: float, place: dict[str, Any]
) -> Callable[[int, Array], Array]:
    """Return a function that gives half the interval of a function of a column's probabilities.

    It takes the column, and the (answers, classes) slopes in those probabilities.
    """
    fit, named = record.fit, named_vector(record)
    if fit.covariance is None or all(e.kind != "ordinal" for e in record.codebook.entries):
        return lambda *_: np.full(record.n_classes, np.nan)
    whole, places = named.covariance(fit.covariance), {key: at for at, key in enumerate(named.keys)}
    shares = record.rows("share", **POOLED)
    critical = student(min(row.df or degrees_of_freedom(record.design) for row in shares), level)

    def reach(column: int, of_answers: Array) -> Array:
        start = sum(bins.size for bins in fit.layout.columns[:column])
        slopes = fit.layout.by_column[start : start + len(of_answers)].T @ of_answers
        cells, variances = np.flatnonzero(slopes.any(axis=1)), []
        for number, slope in enumerate(slopes[cells].T, 1):
            # Only a free item has probabilities of its own in a group or at a wave.
            keys = [Key("profile", number, cell=cell) for cell in cells.tolist()]
            at = [places.get(key._replace(**place), places[key]) for key in keys]
            variances.append(slope @ whole[np.ix_(at, at)] @ slope)
        return critical * np.sqrt(np.clip(variances, 0, None))

    return reach


def _place(record: ClassRecord, given: Any) -> dict[str, int]:
    """Return the key of the wave that the user named, or else of the group, or else of the type."""
    if given is None:
        return {}
    for axis in ("wave", "group", "type"):
        if labels := record.axes.get(axis):
            check_choice("The group or wave", as_label(given), labels)
            return {axis: labels.index(as_label(given)) + 1}
    raise MixRankError(
        f"This needs classes that were fitted with {keyword('groups')}. Fit them so first."
    )


def _spread(line: ProfileLine, moments: dict[str, tuple[float, float]]) -> float:
    """Return how far the classes differ. Two SDs count as 1, as two even answers are 1 apart."""
    unit = 2 * moments[line.item][1] if line.kind == "mean" else 1.0
    return float(np.nanmax(line.values) - np.nanmin(line.values)) / unit


def _share_a_scale(
    record: ClassRecord, names: set[str], moments: dict[str, tuple[float, float]]
) -> bool:
    """Say whether each item's values cover at least half of the range that they cover together."""
    ranges = [
        entry.span or moments[entry.name][0] + moments[entry.name][1] * np.array([-3, 3])
        for entry in record.codebook.entries
        if entry.name in names
    ]
    return bool(2 * np.ptp(ranges, axis=1).min() >= np.ptp(ranges))


def _as_z(line: ProfileLine, moments: dict[str, tuple[float, float]]) -> ProfileLine:
    if line.kind != "mean":
        return line
    mean, sd = moments[line.item]
    values, interval = (line.values - mean) / sd, (line.interval - mean) / sd
    return replace(line, kind="z", values=values, interval=interval)


def _shared_answers(record: ClassRecord, lines: Sequence[ProfileLine]) -> Sequence[str]:
    """Return the answers of the rating scale, if all the lines are ratings on the same one."""
    names = {line.item for line in lines}
    answers, *others = {entry.labels for entry in record.codebook.entries if entry.name in names}
    return answers if not others and all(line.kind == "rating" for line in lines) else ()


def _axis_label(lines: Sequence[ProfileLine], meanings: dict[str, str]) -> str:
    with_interval = {line.kind for line in lines if np.isfinite(line.interval).any()}
    text = ";\n".join(
        meanings[kind] + when(kind in with_interval, f", with its {LEVEL:.0%} interval")
        for kind in dict.fromkeys(line.kind for line in lines)
    )
    return text[:1].upper() + text[1:]


def _limits(lines: Sequence[ProfileLine], with_zero: bool) -> tuple[float, float]:
    values = np.concatenate([np.append(line.values, line.interval) for line in lines])
    return padded(np.append(values[np.isfinite(values)], [0.0] if with_zero else []))


def _lines_of(lines: Sequence[ProfileLine], items: Any) -> Array:
    known = [*dict.fromkeys(line.item for line in lines)]
    names = known if items is None else [*dict.fromkeys(map(str, as_list(items)))]
    if (absent := [name for name in names if name not in known]) or not names:
        raise MixRankError(
            f"The fit has no item {listed(absent) or 'to draw in an empty list'}. Choose among "
            f"{listed(known)}."
        )
    return np.array([at for name in names for at, line in enumerate(lines) if line.item == name])


def tree(record: ClassRecord, shorten: Shorten = shortened) -> Tree:
    """Show the order in which the classes merge."""
    if not (steps := merges(record.fit)):
        raise MixRankError("A single class has no tree to draw. Fit two or more.")
    leaves: dict[Group, Group] = {(at,): (at,) for at in range(record.n_classes)}
    for merge in steps:
        order = leaves[merge.joined] = leaves[merge.first] + leaves[merge.second]
    tips: dict[Group, tuple[int, float]] = {
        (leaf,): (record.n_classes, place) for place, leaf in enumerate(order)
    }
    lines, forks = [], []
    for done, merge in enumerate(steps, 1):
        (xa, ya), (xb, yb), x = tips[merge.first], tips[merge.second], record.n_classes - done
        lines += [(xa, ya, x, ya), (xb, yb, x, yb), (x, ya, x, yb)]
        forks.append((x, (ya + yb) / 2))
        tips[merge.joined] = forks[-1]
    (x0, y0, x1, y1), keys = np.array(lines, dtype=float).T, class_keys(record)
    return Tree(
        title="How the classes merge",
        subtitle="each fork gives the share of its smaller branch that is taken for the other",
        xlabel="Classes left",
        labels=shorten([keys[leaf] for leaf in order], _LABEL_WIDTH),
        x0=x0,
        y0=y0,
        x1=x1,
        y1=y1,
        x=np.array(forks)[:, 0],
        y=np.array(forks)[:, 1],
        texts=[f"{merge.confusion:.1%}" for merge in steps],
    )


def shares(record: ClassRecord, covariate: str, shorten: Shorten = shortened) -> Chart:
    """Show the classes' predicted shares over the values of a covariate."""
    rows = record.rows("prediction", item=covariate)
    levels = [row.level for row in rows if row.number == 1]
    is_line = covariate in record.numeric_covariates and len(levels) > 1
    chart = series_chart(record, rows, covariate, levels, is_line, shorten)
    subtitle = f"{chart.subtitle}, and any other covariates at their means"
    return replace(chart, title="Predicted class prevalence", subtitle=subtitle)


def kinds_of(record: ClassRecord) -> dict[str, Callable[..., Chart]]:
    """Return the figures that the fit has for its groups, types and waves, by their kinds."""
    kinds: dict[str, Any] = {f"{axis}s": partial(_shares_by, axis) for axis in record.axes}
    return kinds | ({"flow": _flow} if record.waves else {})


def _shares_by(axis: str, record: ClassRecord, shorten: Shorten = shortened) -> Chart:
    """Show the shares in each group, type or wave, pooled over any other axes."""
    rows = [row for row in record.rows("share") if record.axes_of([row]) == [axis]]
    name = record.keys["groups"] if axis == "group" else axis.title()
    chart = series_chart(record, rows, name, record.axes[axis], False, shorten)
    return replace(chart, title=f"Class prevalence in each {axis}")


def series_chart(
    record: ClassRecord,
    rows: Sequence[Estimate],
    column: str,
    levels: Sequence[str],
    is_line: bool,
    shorten: Shorten,
    keys: Sequence[str] = (),
) -> Chart:
    """Chart each class's estimates at the `levels` of a column, which are numbers if it `is_line`.

    The vertical axis is that of shares, and the legend has the classes' names unless given `keys`.
    """
    places = np.array(levels if is_line else range(len(levels)), dtype=float)
    offsets = np.zeros(record.n_classes) if is_line else _offsets(record.n_classes, 0.6)
    layers = []
    for at, name in enumerate(shorten(keys, 40) or _class_names(record, shorten)):
        x, (y, low, high) = places + offsets[at], _numbers(rows[at :: record.n_classes])
        layers.append(Layer("ribbon" if is_line else "whiskers", x, high, base=low, series=at))
        layers.append(Layer("series" if is_line else "marks", x, y, name, series=at))
    return Chart(
        title="",
        subtitle=f"with {LEVEL:.0%} intervals",
        xlabel=shorten([record.titled(column)], 70)[0],
        ylabel="Prevalence",
        layers=layers,
        xlim=padded(places) if is_line else (-0.5, len(levels) - 0.5),
        ylim=(0.0, min(0.05 + float(np.nanmax([layer.y for layer in layers])), 1.0)),
        is_low=True,
        counted="x" if is_line and np.all(places % 1 == 0) else "",
        xticks=None if is_line else tuple(places.tolist()),
        xnames=None if is_line else shorten(levels, 24),
    )


def _flow(record: ClassRecord, shorten: Shorten = shortened) -> Chart:
    """Show the classes at each wave as blocks, from the top, and the transitions as bands."""
    waves, count = record.axes["wave"], record.n_classes
    by_wave = [row.estimate for row in record.rows("share", group=0, type=0) if row.wave]
    # A class with nobody in it has no transitions.
    pooled = [row.estimate or 0.0 for row in record.rows("transition", group=0, type=0)]
    sizes = np.array(by_wave).reshape(-1, count)
    height = 1 + _SPACE * (count - 1)
    tops = height - (np.cumsum(sizes + _SPACE, axis=1) - sizes - _SPACE)
    across = np.linspace(0, 1, _CURVE_POINTS)
    smooth_step, layers = across**2 * (3 - 2 * across), []
    for step, flows in enumerate(sizes[:-1, :, None] * np.reshape(pooled, (-1, count, count))):
        leaving = tops[step][:, None] - (np.cumsum(flows, axis=1) - flows)
        arriving = tops[step + 1] - (np.cumsum(flows, axis=0) - flows)
        x = step + _HALF_WIDTH + across * (1 - 2 * _HALF_WIDTH)
        for at in np.ndindex(*flows.shape):
            top = leaving[at] + smooth_step * (arriving[at] - leaving[at])
            layers.append(Layer("flow", x, top, base=top - flows[at], series=at[0]))
    names = _class_names(record, shorten)
    for wave, k in np.ndindex(*sizes.shape):
        x, top = wave + _HALF_WIDTH * np.array([-1, 1]), np.full(2, tops[wave, k])
        name = None if wave else names[k]
        layers.append(Layer("block", x, top, name, base=top - sizes[wave, k], series=k))
    return Chart(
        title="Moves between the classes",
        subtitle="each band is as wide as its share of all respondents",
        xlabel="Wave",
        ylabel="Share",
        layers=layers,
        xlim=(-2 * _HALF_WIDTH, len(waves) - 1 + 2 * _HALF_WIDTH),
        ylim=(0.0, height),
        counted="",
        xticks=tuple(map(float, range(len(waves)))),
        xnames=shorten(waves, 24),
    )


def _class_names(record: ClassRecord, shorten: Shorten) -> list[str]:
    return shorten([*map(record.heading_of, record.numbers)], 32)


def _offsets(count: int, room: float) -> Array:
    """Return each class's offset from a common place, so that equal values stay apart."""
    return (np.arange(count) - (count - 1) / 2) * min(0.12, room / count)
