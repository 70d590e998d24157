"""The classes' profiles, one line of the picture for each item."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixrank.core.options import LEVEL, check_choice
from mixrank.core.rows import Array
from mixrank.errors import MixRankError
from mixrank.formula.names import listed
from mixrank.reports import words as phrases
from mixrank.reports.classes.profile_lines import Line, class_keys, profile_lines, sample_moments
from mixrank.reports.classes.record import ClassRecord
from mixrank.reports.figures.groups import in_stratum
from mixrank.reports.figures.shapes import Profiles, Shorten, padded, shortened
from mixrank.sample.reading.column_codes import as_list

MOST_LINES = 80
_MOST_JOINED = 100  # Points. With more, joining them makes a tangle.
_LABEL_WIDTH = 52
_MEANINGS = {
    "chance": "item-response probability",
    "rating": "mean rating, from the lowest answer (0) to the highest (1)",
    "mean": "mean in the item's own units",
    "z": "mean as a z-score (sample mean 0, SD 1)",
}


def profiles(
    record: ClassRecord,
    most: int = MOST_LINES,
    shorten: Shorten = shortened,
    *,
    items: Any = None,
    group: Any = None,
    scale: Any = None,
    level: float = LEVEL,
) -> tuple[Profiles, list[Line]]:
    """Return the figure, which shows at most `most` lines, and all the lines that it chooses from.

    `level` is that of the record's own intervals.
    """
    # A group's z-scores are against the whole sample, so that groups can be compared.
    moments, record = sample_moments(record), in_stratum(record, group)
    lines = [*profile_lines(record, level)]
    wanted = _lines_of(lines, items)
    spreads = [-_spread(lines[at], moments) for at in wanted]
    shown = wanted[np.sort(np.argsort(spreads, kind="stable")[:most])]
    discrete = [at for at in shown if lines[at].kind != "mean"]
    measured = [at for at in shown if lines[at].kind == "mean"]
    if scale is not None:
        check_choice("scale", scale, ("units", "z"))
        if all(lines[at].kind != "mean" for at in wanted):
            raise MixRankError(
                f"scale={scale!r} is for continuous items, and this plot has none. Leave it out, "
                "or write N(x) in the formula to fit a rating as a measurement."
            )
    names = {lines[at].item for at in measured}
    is_z = bool(names) and (scale == "z" if scale else not _share_a_scale(record, names, moments))
    if is_z:
        lines = [
            _as_z(each, *moments[each.item]) if each.kind == "mean" else each for each in lines
        ]
    lower, classes = [lines[at] for at in measured or discrete], record.n_classes
    upper = [lines[at] for at in discrete if measured]
    answers = _shared_answers(record, lower)
    columns = max(60 // max(len(answers), 1), 6)
    figure = Profiles(
        title=f"Profiles of {phrases.classes(classes, 'latent')}",
        subtitle=f"the {most} lines of {len(wanted):,} that differ most" * (len(wanted) > most),
        xlabel=_axis_label(lower, {"rating": "mean rating"} if answers else _MEANINGS),
        shown=np.array(discrete + measured),
        labels=shorten([line.text for line in upper + lower], _LABEL_WIDTH),
        keys=shorten(class_keys(record), _LABEL_WIDTH),
        offsets=(np.arange(classes) - (classes - 1) / 2) * min(0.12, 0.5 / classes),
        joined=len(shown) * classes <= _MOST_JOINED,
        ticks=[textwrap.fill(text, columns) for text in shorten(answers, 3 * columns)],
        xlim=_limits(lower, is_z) if measured else (0.0, 1.0),
        upper=len(upper),
        upper_label=_axis_label(upper, _MEANINGS),
        centred=is_z,
    )
    return figure, lines


def _spread(line: Line, moments: dict[str, tuple[float, float]]) -> float:
    """Means count in two standard deviations, as the two answers of an even split are 1 apart."""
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


def _as_z(line: Line, mean: float, sd: float) -> Line:
    values, interval = (line.values - mean) / sd, (line.interval - mean) / sd
    return replace(line, kind="z", values=values, interval=interval)


def _shared_answers(record: ClassRecord, lines: Sequence[Line]) -> Sequence[str]:
    """Return the answers of the rating scale, if all the lines are ratings on the same one."""
    names = {line.item for line in lines}
    answers, *others = {entry.labels for entry in record.codebook.entries if entry.name in names}
    return answers if not others and all(line.kind == "rating" for line in lines) else ()


def _axis_label(lines: Sequence[Line], meanings: dict[str, str]) -> str:
    with_interval = {line.kind for line in lines if np.isfinite(line.interval).any()}
    text = ";\n".join(
        meanings[kind] + f", with its {LEVEL:.0%} interval" * (kind in with_interval)
        for kind in dict.fromkeys(line.kind for line in lines)
    )
    return text[:1].upper() + text[1:]


def _limits(lines: Sequence[Line], with_zero: bool) -> tuple[float, float]:
    values = np.concatenate([np.append(line.values, line.interval) for line in lines])
    return padded(np.append(values[np.isfinite(values)], [0.0] * with_zero))


def _lines_of(lines: Sequence[Line], items: Any) -> Array:
    known = [*dict.fromkeys(line.item for line in lines)]
    names = known if items is None else [*dict.fromkeys(map(str, as_list(items)))]
    if (absent := [name for name in names if name not in known]) or not names:
        raise MixRankError(
            f"The fit has no item {listed(absent) or 'to draw in an empty list'}. Choose among "
            f"{listed(known)}."
        )
    return np.array([at for name in names for at, line in enumerate(lines) if line.item == name])
