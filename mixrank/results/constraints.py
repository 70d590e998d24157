"""The rows of a constrained fit's table that its constraints fix, or hold equal."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mixrank.inference.estimates import MANY_DEGREES, Estimate, proportion, wald
from mixrank.results.parameters import named_vector, rows_of
from mixrank.results.records import ClassRecord


def with_constrained_rows(record: ClassRecord) -> ClassRecord:
    """Give a fixed value an interval of no width, and equal proportions one interval.

    A proportion's own interval would take the one for an estimate on the boundary, and would count
    only one class's members for the others.
    """
    if not (model := record.fit.model).constraints:
        return record
    named, restriction = named_vector(record), model.restriction(record.n_classes)
    is_fixed, (before, values) = restriction.is_fixed, restriction.examples
    exact, new = named.values(np.array(record.fit.parameters)), dict[Any, Estimate]()
    alike: dict[Any, list[Estimate]] = {}
    for at, row in enumerate(rows_of(record, named.keys)):
        if row is not None and is_fixed[at]:
            value = exact[at] if row.size is None else round(exact[at], 10)
            new[row] = replace(row, **wald(value, 0.0, row.df or MANY_DEGREES)._asdict())
        elif row is not None and row.size is not None and np.ptp(before[:, at]) > 1e-9:
            alike.setdefault((*values[:, at].round(9),), []).append(row)
    for first, *others in alike.values():
        if others and first.estimate is not None and first.std_error is not None:
            size, df = sum(row.size or 0 for row in (first, *others)), first.df or MANY_DEGREES
            numbers = proportion(first.estimate, first.std_error, size, df)._asdict()
            new |= {row: replace(row, **numbers) for row in (first, *others)}
    if record.has_equal_transitions:  # The table repeats the matrix that all steps share.
        steps = range(2, model.structure.waves)
        repeated = [pair for pair in new.items() if pair[0].component == "transition"]
        by_keys = {(r.group, r.wave, r.versus, r.number): r for r in record.rows("transition")}
        for row, changed in repeated:
            new |= {
                by_keys[row.group, t, row.versus, row.number]: replace(changed, wave=t)
                for t in steps
            }
    rows = tuple(new.get(row, row) for row in record.estimates)
    return replace(record, fit=replace(record.fit, estimates=rows))
