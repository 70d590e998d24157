"""Heat maps of the pairs of items: the classes that each shows, and the dependence left in it."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from mixrank.errors import MixRankError
from mixrank.reports.figures.shapes import Shorten, Triangle
from mixrank.reports.record import FitRecord
from mixrank.reports.words import classes

_MOST_NAMED = 60
_NAME_WIDTH = 28
_MOST_WITH_COUNTS, _MOST_WITH_CORRELATIONS = 16, 12  # Items whose cells have room for a number.
_LEAST_SCALE = 0.3  # So that noise looks faint.


def pairs(record: FitRecord, shorten: Shorten) -> Triangle:
    names = record.item_names()
    found = {
        (min(pair), max(pair)): finding
        for finding in record.decision.findings
        if len(pair := finding.split[0] + finding.split[1]) == 2
    }
    items = list(range(len(names)))
    if found and len(names) > _MOST_NAMED:
        items = sorted({item for pair in found for item in pair})
    counts = np.array([finding.n_components for finding in found.values()], dtype=int)
    at_ceiling = counts >= [finding.ceiling for finding in found.values()]
    keys, texts = _share(names, items), []
    if hatched := len(found) < math.comb(len(items), 2):
        keys.append("hatched: not examined")
    if len(items) <= _MOST_WITH_COUNTS:
        texts = [f"{n}+" if full else f"{n}" for n, full in zip(counts, at_ceiling, strict=True)]
        keys += ["+: at the pair's ceiling"] if at_ceiling.any() else []
    return Triangle(
        title="What each pair shows, uncorrected for the others",
        subtitle="; ".join(keys),
        values=counts,
        marked=at_ceiling,
        framed=False,
        texts=texts,
        scale_label="Classes shown",
        limit=int(counts.max(initial=2)),
        hatched=hatched,
        **_layout(names, items, found, shorten),
    )


def dependence(record: FitRecord, shorten: Shorten) -> Triangle:
    if record.checked is None or record.checked.findings.skipped is not None:
        cause = "has no checks" if record.checked is None else "gave the checks no model to fit"
        raise MixRankError(
            f"This result {cause}, so there is no dependence to draw. That takes the default "
            "method with its checks, related items and no '|'. Or draw kind='pairs'."
        )
    names, found = record.item_names(), record.checked.findings
    items = sorted(found.examined)
    examined = ((min(pair), max(pair)) for pair in combinations(found.examined, 2))
    cells = dict(sorted(zip(examined, found.dependence, strict=True)))
    values = np.array([*cells.values()])
    joined = {pair for block in found.blocks for pair in combinations(sorted(block), 2)}
    written = values if len(items) <= _MOST_WITH_CORRELATIONS else ()
    return Triangle(
        title=f"Dependence between items within {classes(found.fitted_classes)}",
        subtitle="; ".join(["outlined: joined in a block"] * bool(joined) + _share(names, items)),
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
    """The fields of a `Triangle` that say where each pair is."""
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


def _share(names: Sequence[str], items: Sequence[int]) -> list[str]:
    return [f"{len(items):,} of {len(names):,} items"] * (len(items) < len(names))
