"""What new rows hold that the fitted sample did not."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, add
from mixrank.formula.names import listed
from mixrank.formula.syntax import OPTION, Node, column_name, is_call
from mixrank.sample.advice.missing_codes import means_no_answer, means_none
from mixrank.sample.items.codebook import Codebook, Entry
from mixrank.sample.reading.answers import Answers, on_rows
from mixrank.sample.reading.dtypes import read_answers
from mixrank.sample.reading.ticks import cell_texts, pieces
from mixrank.sample.wording import folded

Kind = Literal["unknown", "moved", "option", "spelling"]

_MOST_TEXTS = 100
# Of rows from the fitted population, about 2 in N lie outside the range of the N fitted ones.
_OUTSIDE_SHARE = 0.25
_RECODE = "Recode them if they are another spelling of a known answer."
_WARNINGS: dict[Kind, str] = {
    "unknown": "has answers that the fitted sample never gave: {}. They were treated as missing. "
    + _RECODE,
    "moved": "has answers that the fitted sample never gave: {}. Each was counted as the nearest "
    "one that it gave. If one means no answer, make it missing first.",
    "option": "lists options that the fit has no item for: {}. They were ignored. Recode them if "
    "they are known options with another spelling or separator.",
    "spelling": "has answers that differ only in capitals or punctuation from a text that the "
    "formula compares it with: {}. They were counted as other answers. " + _RECODE,
}


@dataclass(frozen=True)
class Novelties:
    """Parts of the data add up."""

    texts: Mapping[tuple[str, Kind], frozenset[str]]
    """A few of each kind, by the column."""
    ranges: dict[str, Array]
    """By continuous item: its values, those outside the fitted range, and those far outside."""

    @classmethod
    def of(
        cls, codebook: Codebook, answers: Sequence[Answers], rows: Array | None = None
    ) -> Novelties:
        """From each entry's `answers`, on these rows."""
        texts: dict[tuple[str, Kind], frozenset[str]] = {}
        ranges = {}
        for entry, given in zip(codebook.entries, answers, strict=False):
            codes, unknown, moved = entry.code(given.only(rows))
            texts[entry.name, "unknown"], texts[entry.name, "moved"] = unknown, moved
            if entry.span is not None:
                low, high = entry.span
                beyond = np.maximum(low - codes, codes - high)
                tests = ~np.isnan(beyond), beyond > 0, beyond > high - low
                ranges[entry.name] = np.count_nonzero(tests, axis=1)
        return cls(texts, ranges)

    @classmethod
    def of_texts(
        cls, codebook: Codebook, columns: Mapping[str, pd.Series], rows: Array | None = None
    ) -> Novelties:
        """In the columns whose text an item searches, where a novelty would pass for a no."""
        texts: dict[tuple[str, Kind], frozenset[str]] = {}
        for source, (separator, sought) in _searches(codebook.entries).items():
            meanings = codebook.source(source).meanings
            labels, codes = cell_texts(read_answers(columns[source], source, meanings))
            cells = [labels[at] for at in np.unique(on_rows(codes, rows)).tolist() if at >= 0]
            if separator is None:
                alike = set(map(folded, sought))
                texts[source, "spelling"] = (
                    frozenset(c for c in cells if folded(c) in alike) - sought
                )
                continue
            known = {piece for option in sought for piece in pieces(option, separator)}
            new = {piece for cell in cells for piece in pieces(cell, separator)} - known
            texts[source, "option"] = frozenset(
                piece for piece in new if not means_none(piece) and not means_no_answer(piece)
            )
        return cls(texts, {})

    def __add__(self, other: Novelties) -> Novelties:
        none: frozenset[str] = frozenset()
        texts = {
            key: frozenset(
                sorted(self.texts.get(key, none) | other.texts.get(key, none))[:_MOST_TEXTS]
            )
            for key in {**self.texts, **other.texts}
        }
        return Novelties(texts, add(self.ranges, other.ranges))

    def warnings(self, codebook: Codebook) -> Iterator[str]:
        for (name, kind), texts in self.texts.items():
            if texts:
                yield f"Column {name!r} " + _WARNINGS[kind].format(listed(sorted(texts), 5))
        for entry in codebook.entries:
            given, outside, far = self.ranges.get(entry.name, (0, 0, 0))
            if entry.span is not None and (far or outside > _OUTSIDE_SHARE * given):
                yield (
                    f"In column {entry.name!r}, {outside:,} of {given:,} values lie outside the "
                    f"fitted range of about {entry.span[0]:.4g} to {entry.span[1]:.4g}, where the "
                    "fit can say little. Check that they are on the fitted scale, and are no codes "
                    "for a missing answer."
                )


def searched_columns(codebook: Codebook) -> list[str]:
    """Those that `Novelties.of_texts` reads."""
    return list(_searches(codebook.entries))


def _searches(entries: Sequence[Entry]) -> dict[str, tuple[str | None, set[str]]]:
    """By column: its separator if it lists options, and the texts that are sought in it."""
    found: dict[str, tuple[str | None, set[str]]] = {}
    for entry in entries:
        if entry.transform is None:
            continue
        if is_call(entry.transform, OPTION):
            separator, option = (child.text for child in entry.transform.children)
            found.setdefault(entry.sources[0].name, (separator, set()))[1].add(option)
        for column, text in _comparisons(entry.transform):
            found.setdefault(column, (None, set()))[1].add(text)
    return found


def _comparisons(node: Node) -> Iterator[tuple[str, str]]:
    if node.kind == "chain" and len(node.children) == 2:
        for text, other in (node.children, node.children[::-1]):
            if text.kind == "string" and (column := column_name(other)) is not None:
                yield column, text.text
    for child in node.children:
        yield from _comparisons(child)
