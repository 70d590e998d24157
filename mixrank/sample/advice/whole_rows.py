"""Warnings that come from looking at the first rows of all the items together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mixrank.formula.names import in_formula, listed
from mixrank.formula.terms import Item
from mixrank.sample.advice import column_roles
from mixrank.sample.advice.derived_columns import derived_columns
from mixrank.sample.advice.doubts import about_columns
from mixrank.sample.items.tick_boxes import single_choices
from mixrank.sample.reading.preview import Seen, in_rows

_BREAK_OFFS = 3
_TO_THE_END = 0.9


def row_warnings(
    items: Sequence[Item], seen: Mapping[str, Seen], names: Sequence[str], roles: Mapping[str, str]
) -> list[str]:
    """`seen` has the terms in use, by name. `names` are all the columns of the data."""
    terms = [term for item in items for term in item if term.name in seen]
    plain = [term for term in terms if term.transform is None]
    counts = None
    if "freq" not in roles and "weights" not in roles and any(term.selected for term in plain):
        counts = column_roles.frequency_column([seen[term.name] for term in plain])
    findings = {}
    for term in plain:
        column, role = seen[term.name], None
        if term.selected and term.name == counts:
            role = column_roles.FREQUENCY
        elif term.selected and len(column.levels):
            role = column_roles.role_of(column, names, tabulated="freq" in roles)
        elif term.kind is None and column_roles.lists_options(column):
            role = column_roles.OPTION_LIST
        if role and (advice := column_roles.advice(role, column)):
            findings[term.name] = advice
    # Within a block, columns may depend on each other.
    apart = [
        seen[term.name]
        for term, *others in items
        if not others and term.name in seen and term.name not in findings
    ]
    related = list(_relations(apart))
    zeros = list(_break_offs([seen[term.name] for term in plain]))
    return about_columns(findings.items()) + related + zeros


def _relations(columns: list[Seen]) -> Iterator[str]:
    if len(columns) < 3:
        return
    for options in list(single_choices(columns)):
        columns = [column for column in columns if column not in options]
        written = " + ".join(in_formula(option.name) for option in options)
        yield (
            f"Columns {listed(option.name for option in options)} exclude each other "
            f"{in_rows(options[0])}, like the options of one question, which can show as extra "
            f"classes. To make them one item, write choice({written})."
        )
    for derived in derived_columns(columns):
        yield (
            f"Column {derived.name!r} is a function of {listed(derived.sources)} "
            f"{in_rows(columns[0])}, which can show as extra classes. Leave it out, or join them "
            "in one block with ':'."
        )


def _break_offs(columns: Sequence[Seen]) -> Iterator[str]:
    """Zeros on rating scales that, once they begin in a row, go on to its end."""
    zeroed = [c for c in columns if c.answers.storage == "number" and 0 in c.levels]
    scales = [
        c for c in zeroed if 2 < len(c.levels) <= column_roles.FEW_ANSWERS and c.levels[0] == 0
    ]
    if len(scales) < 2:
        return
    zeros = np.array([column.values == 0 for column in scales])  # (columns, rows)
    rows = zeros.any(axis=0)
    to_the_end = rows & (zeros[1:] >= zeros[:-1]).all(axis=0)
    long_runs = np.count_nonzero(to_the_end & zeros[-2])
    if (
        long_runs >= _BREAK_OFFS
        and to_the_end.sum() >= _TO_THE_END * rows.sum()
        and len(columns) > 2
    ):
        codes = [0] if len(scales) == len(zeroed) else {column.name: [0] for column in scales}
        yield (
            f"Columns {listed(column.name for column in scales)} have zeros that look like "
            f"break-offs: {in_rows(scales[0])}, {to_the_end.sum():,} of the {rows.sum():,} rows "
            "with a 0 have only zeros from there on. They count as answers. If 0 means no answer, "
            f"pass na_values={codes}."
        )
