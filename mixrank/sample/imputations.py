"""Stacked imputations: which there are, and the rows of each."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixrank.core.rows import Array, Rows, add_all
from mixrank.errors import MixRankError, keyword
from mixrank.sample.frames import NUMBERING, Columns, Frame, factorized_labels
from mixrank.sample.items.order import natural_order

MAX_IMPUTATIONS = 200
# mice, SPSS, SAS and Stata give the data before imputation the number 0.
_HAS_ORIGINAL = re.compile(r"\.imp|_?imputation_|_mi_m|_mj", re.IGNORECASE)


@dataclass(frozen=True)
class Imputations:
    """Some imputed data sets. Called on a part of the stacked data, it keeps their rows."""

    column: str
    labels: tuple[str, ...]

    @classmethod
    def of(
        cls, frame: Frame, column: str, items: Sequence[str], has_counts: bool
    ) -> tuple[Imputations, Frame, list[str]]:
        """Find the imputations in one pass, and return them, the frame of their rows, and notes."""
        tallies = frame.read([column, *items]).total(partial(_tallies, column=column, items=items))
        original, notes = tallies.pop("0", None), []
        if original is not None:
            is_least_complete = all(original[1] > missing for _, missing in tallies.values())
            if is_least_complete or _HAS_ORIGINAL.fullmatch(column):
                notes.append(
                    f"The {original[0]:,} rows where {column!r} is 0 were taken for the data "
                    "before imputation, and not used."
                )
            else:
                tallies["0"] = original
        used = cls(column, (*natural_order(tallies),))
        used._check([tallies[label][0] for label in used.labels], has_counts)
        return used, used._rows_of(frame) if notes else frame, notes

    def _check(self, rows: Sequence[int], has_counts: bool) -> None:
        is_list = self.column == NUMBERING
        where = "The list" if is_list else f"The imputations column {self.column!r}"
        if len(rows) < 2:
            raise MixRankError(
                f"{where} has {len(rows)} imputed data set(s), and pooling needs at least two. "
                f"Give them all, or give one as a plain frame without {keyword('imputations')}."
            )
        if len(rows) > MAX_IMPUTATIONS:
            raise MixRankError(
                f"{where} has {len(rows):,} imputed data sets, and the limit is {MAX_IMPUTATIONS}. "
                f"Give the first {MAX_IMPUTATIONS}."
            )
        if len(set(rows)) > 1 and not has_counts:
            raise MixRankError(
                f"{where} has data sets of {min(rows):,} and of {max(rows):,} rows, so they are "
                "not imputations of one sample. Give every respondent once in each; from Stata, "
                "export them with 'mi convert flong'."
            )

    def frames(self, frame: Frame) -> list[Frame]:
        """Split the stacked data into one frame for each imputation."""
        return [replace(self, labels=(label,))._rows_of(frame) for label in self.labels]

    def _rows_of(self, frame: Frame) -> Frame:
        def fetch(positions: dict[str, int]) -> Rows[Columns]:
            numbering = {self.column: frame.names.position(self.column)}
            return frame.fetch(numbering | positions).map(self)

        return replace(frame, fetch=fetch)

    def __call__(self, columns: Columns) -> Columns:
        codes, labels = factorized_labels(columns[self.column])
        rows = np.flatnonzero(np.isin(labels, self.labels)[codes])
        return {name: column.iloc[rows] for name, column in columns.items()}


def _tallies(columns: Columns, column: str, items: Sequence[str]) -> dict[str, Array]:
    """Count each imputation's rows, and its missing answers to the items."""
    if unnumbered := int(columns[column].isna().sum()):
        raise MixRankError(
            f"The imputations column {column!r} is missing in {unnumbered:,} row(s). Give every "
            "row the number of its data set."
        )
    if column != NUMBERING and columns[column].nunique() > MAX_IMPUTATIONS + 1:
        raise MixRankError(
            f"The imputations column {column!r} has more than {MAX_IMPUTATIONS} different values. "
            "Give the column that numbers the data sets, not the respondents."
        )
    codes, labels = factorized_labels(columns[column])
    missing = sum(columns[name].isna().to_numpy(int) for name in (column, *items))
    counts = np.array([np.bincount(codes), np.bincount(codes, missing)], dtype=int)
    # The numbers 1 and "1" have one label.
    return add_all([{}, *({label: pair} for label, pair in zip(labels, counts.T, strict=True))])
