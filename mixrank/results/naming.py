"""Classes named, and put in another order.

Names are kept apart from the estimates, so only a new order changes the table: it is a map over
the two columns that hold classes.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from mixrank.core.options import is_number
from mixrank.errors import MixRankError
from mixrank.formula.names import listed
from mixrank.inference.estimates import ClassNote, Estimate
from mixrank.results.records import ClassRecord


def number_of(record: ClassRecord, given: Any) -> int:
    """Find a class by its name, or else by its number."""
    if isinstance(given, str) and given in record.names:
        return record.names.index(given) + 1
    number = int(given) if isinstance(given, str) and given.isdecimal() else given
    if is_number(number) and number in record.numbers:
        return int(number)
    names = f", or one of {listed(record.names)}" if record.names else ""
    raise MixRankError(
        f"There is no class {given!r:.60}. Give a number from 1 to {record.n_classes}{names}."
    )


def renamed(record: ClassRecord, names: Any) -> ClassRecord:
    if hasattr(names, "to_dict"):  # A Series.
        names = names.tolist()
    if isinstance(names, Mapping):
        new = {number_of(record, key): name for key, name in names.items()}
        if len(new) < len(names):
            raise MixRankError("A class is given two names. Name each class once.")
    else:
        is_ordered = isinstance(names, Iterable) and not isinstance(names, (str, bytes, set))
        new = dict(enumerate(names, 1)) if is_ordered else {}
        if len(new) != record.n_classes:
            raise MixRankError(
                f"There are {record.n_classes} classes, so give a list of {record.n_classes} "
                "names, or a dict from the classes' numbers to their names."
            )
    if len(new) < record.n_classes:
        new = {k: new.get(k, record.heading_of(k)) for k in record.numbers}
    for name in new.values():
        if not isinstance(name, str) or not name.strip():
            raise MixRankError(f"{name!r:.60} is no name for a class. Give text that is not blank.")
        if re.search("[\ud800-\udfff]", name):
            raise MixRankError(f"{name!a:.60} is not valid Unicode text. Type the name again.")
        if [*new.values()].count(name) > 1:
            raise MixRankError(f"Two classes are named {name!r:.60}. Give each its own name.")
    return replace(_reordered(record, [*new]), names=tuple(map(str, new.values())))


def _reordered(record: ClassRecord, numbers: Sequence[int]) -> ClassRecord:
    """Put the classes that have these `numbers` first, second and so on."""
    new = {0: 0} | {old: at for at, old in enumerate(numbers, 1)}
    notes = {
        str(ClassNote(*parts)): ClassNote(*(x if isinstance(x, str) else new[x] for x in parts))
        for parts in record.class_notes
    }
    fit = record.fit.reordered(np.array(numbers) - 1)
    return replace(
        record,
        fit=replace(fit, estimates=_renumbered(record.estimates, new)),
        notes=tuple(str(notes.get(note, note)) for note in record.notes),
        class_notes=tuple(note.parts for note in notes.values()),
    )


def _renumbered(rows: Sequence[Estimate], new: Mapping[int, int]) -> tuple[Estimate, ...]:
    """Map the two columns of classes, and sort the rows as if the fit had had that order."""
    places, seen, placed = dict[Any, int](), Counter[Any](), []
    for row in rows:
        row = replace(row, number=new[row.number], versus=new[row.versus])
        if row.component == "difference" and row.number > row.versus:
            row = _negated(row)
        # Two quantities have the same keys if an answer is labelled "(missing)".
        keys = row.component, row.group, row.type, row.wave, row.item, row.level, row.term
        seen[keys, row.number, row.versus] += 1
        quantity = places.setdefault((keys, seen[keys, row.number, row.versus]), len(places))
        if row.component.endswith("coefficient"):
            order = places.setdefault(row.component, quantity), row.versus, row.number, quantity
        elif row.component == "difference":
            order = quantity, row.number, row.versus, 0
        else:
            order = quantity, row.versus, row.number, 0
        placed.append((order, row))
    return tuple(row for _, row in sorted(placed, key=itemgetter(0)))


def _negated(row: Estimate) -> Estimate:
    """Turn a difference round, so that the earlier class is first."""
    centre, low, high = (x and -x for x in (row.estimate, row.conf_high, row.conf_low))
    return replace(
        row, number=row.versus, versus=row.number, estimate=centre, conf_low=low, conf_high=high
    )
