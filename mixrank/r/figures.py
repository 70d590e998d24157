"""Figures as the lists that R keeps in a fit and draws with its own graphics."""

from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixrank.errors import MixRankError
from mixrank.files.r_columns import Record, pack_frame
from mixrank.inference.covariates import Curve
from mixrank.reports.figures.classes import kinds_of, profiles, shares, tree
from mixrank.reports.figures.count import Refits, elbow, figure
from mixrank.reports.figures.shapes import Chart
from mixrank.results.comparison import ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.results.records import ClassRecord

# Fewer than in Python, as R's device does not grow with them.
_MOST_LINES = 40


def of_fit(record: FitRecord, kind: str) -> Record:
    try:
        return _plain(figure(record, kind))
    except MixRankError as error:
        return {"refusal": str(error)}


def of_classes(record: ClassRecord, **chosen: Any) -> tuple[Record, pd.DataFrame]:
    """The figure, and a row for each class on each line that it chooses from."""
    shape, lines = profiles(record, _MOST_LINES, **chosen)
    rows = [
        (number, line.text, line.kind, at, *numbers)
        for number, line in enumerate(lines, start=1)
        for at, numbers in enumerate(zip(line.values, *line.interval, strict=True), start=1)
    ]
    names = ["line", "label", "kind", "class", "value", "lower", "upper"]
    return _plain(shape), pd.DataFrame(rows, columns=names)


def of_tree(record: ClassRecord) -> Record:
    try:
        return _plain(tree(record))
    except MixRankError as error:
        return {"refusal": str(error)}


def of_groups(record: ClassRecord) -> Record:
    return {kind: _plain(chart(record)) for kind, chart in kinds_of(record).items()}


def of_shares(record: ClassRecord, curve: Curve) -> Record:
    return _plain(shares(record, curve))


def of_models(record: ComparisonRecord, criteria: Any = None) -> Record:
    return _plain(elbow(record, criteria))


def of_refits(grid: Refits) -> Record:
    """The cells as a frame, with the figure beside its columns, which 0.1.0 ignores."""
    settings = {"delta": np.take(grid.deltas, grid.y), "multiple": np.take(grid.multiples, grid.x)}
    table = pd.DataFrame({**settings, "n_components": grid.values, "own": grid.marked})
    return {**pack_frame(table), "figure": _plain(grid)}


def as_released(record: FitRecord, kind: str) -> Record:
    """The pairs, dependence or sensitivity, as the R package 0.1.0 asks for them."""
    shape = figure(record, kind)
    title = f"{shape.title}\n{shape.subtitle}".strip()
    if isinstance(shape, Chart):
        *_, steps, own = shape.layers
        points = pack_frame(pd.DataFrame({"x": steps.x, "y": steps.y}))
        axis = {"xlim": np.array(shape.xlim), "xlab": shape.xlabel}
        return {"points": points, "own": np.append(own.x, own.y), "title": title, **axis}
    sides = {"item1": shape.items[shape.x], "item2": shape.items[shape.y + 1]}
    levels = shape.names if kind == "pairs" else [shape.names[item] for item in shape.items]
    names = np.array(shape.names, dtype=object)
    table = pd.DataFrame({side: pd.Categorical(names[at], levels) for side, at in sides.items()})
    if kind == "pairs":
        return pack_frame(table.assign(n_components=shape.values, at_ceiling=shape.marked))
    table = table.assign(correlation=shape.values, joined=shape.marked)
    return {"pairs": pack_frame(table), "title": title}


def _plain(value: Any) -> Any:
    """Records become lists, and runs of texts or numbers become vectors."""
    if is_dataclass(value):
        return {name: _plain(field) for name, field in vars(value).items()}
    if isinstance(value, list):
        texts = all(isinstance(each, str) for each in value)
        return np.array(value, dtype=object) if texts else [_plain(each) for each in value]
    if isinstance(value, tuple | np.ndarray):
        vector = np.asarray(value)
        return vector.astype(np.int32) if vector.dtype.kind == "i" else vector
    return value
