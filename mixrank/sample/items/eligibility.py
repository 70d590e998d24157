"""Which rows are eligible, and which columns vary."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixrank.core.rows import Array, add, spans
from mixrank.errors import MixRankError
from mixrank.formula.terms import Term
from mixrank.sample.reading.answers import Answers
from mixrank.sample.reading.records import Records


@dataclass(frozen=True)
class Variety:
    """Up to two of a column's values, which tells an empty or a constant column."""

    examples: frozenset[Any]
    gaps: int
    readings: frozenset[Any]
    """How the parts were read: "labels", or as numbers, with the labels that they are ranks of."""

    @classmethod
    def of(cls, answers: Answers, records: Records, rows: Array | None) -> Variety:
        answered = answers.on(rows)
        examples = _examples(answers.values, answered)
        gaps = 0 if answers.missing is None else records.count(rows) - records.count(answered)
        reading: Any = tuple(answers.labels) if answers.storage == "number" else "labels"
        if reading == "labels":
            examples = {answers.labels[code] for code in examples}
        return cls(frozenset(examples), gaps, frozenset([reading] if examples else []))

    def __add__(self, other: Variety) -> Variety:
        examples = list(self.examples | other.examples)[:2]
        readings = list(self.readings | other.readings)[:2]
        return Variety(frozenset(examples), self.gaps + other.gaps, frozenset(readings))

    def check_parts_agree(self, name: str) -> None:
        if len(self.readings) < 2:
            return
        if "labels" in self.readings:
            raise MixRankError(
                f"Column {name!r} holds numbers in some partitions and text in others. Give it "
                "one dtype, or list the text in na_values."
            )
        raise MixRankError(
            f"Column {name!r} has different categories in different partitions, so they cannot be "
            "numbered. List them all with .cat.set_categories()."
        )


def _examples(values: Array, rows: Array | None) -> set[Any]:
    found: set[Any] = set()
    for span in spans(len(values)):
        some = values[span] if rows is None else values[span][rows[span]]
        if len(some):
            ends = some.min().item(), some.max().item()
            # An undefined transform must not pass as constant: it is refused later.
            found.update((-math.inf, math.inf) if math.isnan(ends[0]) else ends)
        if len(found) > 1:
            break
    return found


@dataclass(frozen=True)
class Census:
    terms: list[Variety]
    ids: dict[str, Variety]
    eligible: int
    excluded: dict[str, int]
    largest_weight: float

    @classmethod
    def of(cls, records: Records) -> Census:
        return cls(
            [Variety.of(answers, records, records.eligible) for answers in records.answers],
            {
                role: Variety.of(ids, records, records.in_design)
                for role, ids in records.ids.items()
            },
            records.count(records.eligible),
            records.excluded,
            1.0 if records.weight is None else float(np.max(records.weight, initial=0.0)),
        )

    def __add__(self, other: Census) -> Census:
        return Census(
            add(self.terms, other.terms),
            add(self.ids, other.ids),
            self.eligible + other.eligible,
            add(self.excluded, other.excluded),
            max(self.largest_weight, other.largest_weight),
        )

    def check_parts_agree(self, terms: Sequence[Term], roles: Mapping[str, str]) -> None:
        for role, variety in self.ids.items():
            variety.check_parts_agree(roles[role])
        for term, variety in zip(terms, self.terms, strict=True):
            variety.check_parts_agree(term.name)
