"""The numbers in Python's pictures, for R to draw with its own graphics."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mixrank.model import MixRank
from mixrank.r_data.columns import Record, pack_frame
from mixrank.report.classes.profile_lines import profile_lines
from mixrank.report.classes.record import ClassRecord
from mixrank.results import MixRankResults


def pairs(results: MixRankResults) -> Record:
    """What each pair of items shows. The items are factors, which keeps their order."""
    record = results._record
    rows = [
        (*sorted(pair), finding.n_components, finding.n_components >= finding.ceiling)
        for finding in record.decision.findings
        if len(pair := finding.split[0] + finding.split[1]) == 2
    ]
    types = {"item1": int, "item2": int, "n_components": int, "at_ceiling": bool}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    for side in ("item1", "item2"):
        table[side] = pd.Categorical.from_codes(table[side], record.item_names())
    return pack_frame(table)


def dependence(results: MixRankResults) -> Record:
    """What is left between each pair of items within the checks' classes."""
    title = results.plot("dependence", _off_screen()).get_title()  # Refuses if there is none.
    record = results._record
    assert record.checked is not None
    found, names = record.checked.findings, record.item_names()
    joined = {frozenset(pair) for block in found.blocks for pair in combinations(block, 2)}
    rows = [
        (*sorted(pair), value, frozenset(pair) in joined)
        for pair, value in zip(combinations(found.examined, 2), found.dependence, strict=True)
    ]
    table = pd.DataFrame(sorted(rows), columns=["item1", "item2", "correlation", "joined"])
    examined = [names[item] for item in sorted(found.examined)]
    for side in ("item1", "item2"):
        table[side] = pd.Categorical([names[item] for item in table[side]], examined)
    return {"pairs": pack_frame(table), "title": title}


def sensitivity(results: MixRankResults) -> Record:
    """The steps of the estimate against alpha or delta."""
    ax = results.plot("sensitivity", _off_screen())
    steps, own = ax.lines
    levels, counts = steps.get_data()
    return {
        "points": pack_frame(pd.DataFrame({"x": levels, "y": counts})),
        "own": np.ravel(own.get_xydata()),
        "xlim": np.array(ax.get_xlim()),
        "xlab": ax.get_xlabel(),
        "title": ax.get_title(),
    }


def refitted(model: MixRank, options: Record) -> Record:
    """The svt estimate for each delta and each multiple of the bandwidths."""
    ax = _off_screen()
    model.plot_sensitivity(ax, **options)
    counts = np.asarray(ax.images[0].get_array())
    deltas, multiples = (
        [float(label.get_text()) for label in labels]
        for labels in (ax.get_yticklabels(), ax.get_xticklabels())
    )
    cells = pd.MultiIndex.from_product([deltas, multiples or [np.nan]], names=["delta", "multiple"])
    own = np.zeros(counts.shape, dtype=bool)
    column, row = np.add(ax.patches[0].get_xy(), 0.5).round().astype(int)
    own[row, column] = True
    table = pd.DataFrame({"n_components": counts.ravel(), "own": own.ravel()})
    return pack_frame(table.set_axis(cells))


def profiles(record: ClassRecord) -> pd.DataFrame:
    """One row for each line of the profile plot and each class, on a scale from 0 to 1."""
    unknown = np.full((2, record.n_classes), np.nan)
    rows = [
        (number, line.text, line.kind, at + 1, value, *interval)
        for number, line in enumerate(profile_lines(record), start=1)
        for at, (value, interval) in enumerate(
            zip(line.values, (unknown if line.interval is None else line.interval).T, strict=True)
        )
    ]
    return pd.DataFrame(rows, columns=["line", "label", "kind", "class", "value", "lower", "upper"])


def _off_screen() -> Any:
    """Axes that open no window. Reading them back keeps R's picture equal to Python's."""
    from matplotlib.figure import Figure

    return Figure().subplots()
