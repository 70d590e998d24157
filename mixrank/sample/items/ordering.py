"""The order of a column's labels."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush

from mixrank.sample.reading.answers import as_number


def natural_order(labels: Iterable[str]) -> list[str]:
    return sorted(labels, key=_natural_key)


def _natural_key(label: str) -> tuple[int, float, list[str], str]:
    """Numerals by value, then text, with "2 good" before "10 best"."""
    if not math.isnan(number := as_number(label)):
        return 0, number, [], label
    pieces = re.split(r"([0-9]+)", label.casefold())
    return 1, 0.0, [piece.zfill(20) if piece.isdigit() else piece for piece in pieces], label


def category_order(
    labels: Iterable[str], neighbours: Iterable[tuple[str, str]]
) -> tuple[list[str], bool]:
    """The labels in an order that keeps each category before its neighbour, if there is one.

    Also tells whether that settles their order. Where it does not, the natural order decides.
    """
    used = set(labels)
    sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(used, ()))
    for earlier, later in neighbours:
        sorter.add(later, earlier)
    try:
        sorter.prepare()
    except CycleError:
        return natural_order(used), False
    order, settled = [], True
    ready: list[tuple[bool, tuple[int, float, list[str], str]]] = []
    while sorter.is_active():
        for label in sorter.get_ready():
            heappush(ready, (label in used, _natural_key(label)))
        is_used, (*_, label) = heappop(ready)
        if is_used:
            order.append(label)
            settled = settled and not ready
        sorter.done(label)
    return order, settled
