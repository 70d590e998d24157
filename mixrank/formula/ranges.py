"""Blocks that look as if ``a:b`` had been meant as the columns from a to b."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from mixrank.formula.names import ColumnNames, in_formula, listed


def range_doubts(items: Sequence[Sequence[str]], names: ColumnNames) -> Iterator[str]:
    """`items` lists the columns that each item names."""
    used = {name for item in items for name in item}
    only_pairs = all(len(item) == 2 for item in items)
    for item in items:
        if len(item) != 2:
            continue
        first, last = sorted(map(names.position, item))
        between = names.names[first + 1 : last]
        numbered_alike = len({re.sub(r"\d.*", "", name) for name in (*item, *between)}) == 1
        if between and used.isdisjoint(between) and (numbered_alike or only_pairs):
            yield (
                f"In {':'.join(map(in_formula, item))}, ':' joins two columns into one item and "
                f"is no range, so {listed(between)} between them went unused. For a range, list "
                "the columns with '+', or select them, as with starts_with()."
            )
