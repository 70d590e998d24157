"""The sample of persons behind trajectories and regressions.

The user's rows are reduced to a frame with one row for each person. It has their weights and
design, any covariates of membership or outcomes, and their number in place of the response. That
frame is coded like any other, and then each number gives way to the person's lines.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, Chunk, complete_in
from mixrank.core.sample import Sample
from mixrank.errors import MixRankError
from mixrank.formula.covariates import Covariates
from mixrank.formula.names import ColumnNames, listed
from mixrank.formula.terms import Term, sources_of
from mixrank.inference.regressors import Regressor
from mixrank.sample import subset
from mixrank.sample.advice.column_names import status_columns
from mixrank.sample.answers import (
    ColumnCodes,
    as_label,
    read_answers,
    trimmed,
)
from mixrank.sample.frames import NUMBERING, Columns, Frame, frame_of
from mixrank.sample.imputations import Imputations
from mixrank.sample.items.codebook import Codebook, Novelties
from mixrank.sample.second_step import SecondStep, read_second_step
from mixrank.sample.visits import Formulas, Paths, usable
from mixrank.sample.weighting import Weighting


@dataclass(frozen=True)
class Persons:
    """The user's data under a model: their persons, and the long rows of those."""

    frame: Frame
    formulas: Formulas
    codes: Mapping[str, ColumnCodes]
    roles: Mapping[str, str]
    missing: str = "pairwise"

    @classmethod
    def again(
        cls, paths: Paths, book: Codebook, roles: Mapping[str, str], data: Any, missing: str
    ) -> Persons:
        """Read the fitted data or new persons as the fit's were read."""
        frame = frame_of(data)
        if roles.get("subset") == subset.BESIDE and subset.BESIDE not in frame.names:
            frame = subset.found_again(frame, book.chosen)
        roles = {role: n for role, n in roles.items() if role != "imputations" or n in frame.names}
        roles |= {"imputations": NUMBERING} if NUMBERING in frame.names else {}
        codes = {source.name: source.meanings for source in book.others}
        return cls(frame, Formulas.of(paths, ColumnNames(paths.columns)), codes, roles, missing)

    @cached_property
    def of_rows(self) -> tuple[Array, pd.Index | None]:
        """The person of each of the user's rows, or -1 without an id; and the persons' ids."""
        if (name := self.formulas.paths.id) is None:
            return np.arange(self.frame.count_rows()), None
        # One who is in several imputations counts as several persons.
        keys = [*filter(None, [self.roles.get("imputations")]), name]
        read = self.frame.whole(keys)
        read[name] = trimmed(read[name])
        known = read[name].notna().to_numpy()
        ids = pd.MultiIndex.from_arrays([read[key][known] for key in keys])
        person = np.full(len(read[name]), -1)
        person[known], ids = (ids if keys[1:] else ids.get_level_values(0)).factorize(sort=True)
        return person, ids.set_names(keys)

    def named(self, person: Any) -> str:
        ids = self.of_rows[1]
        return (
            f"in row {person + 1}"
            if ids is None
            else repr(as_label(ids.get_level_values(-1)[person]))
        )

    @property
    def count(self) -> int:
        return int(self.of_rows[0].max(initial=-1)) + 1

    @cached_property
    def _chosen(self) -> Array:
        """The marks of the user's rows that are in the subset."""
        if (name := self.roles.get("subset")) is None:
            return np.ones(len(self.of_rows[0]), bool)
        column = read_answers(self.frame.whole([name])[name], name, self.codes[name])
        return subset.true_rows(column, name)

    @cached_property
    def inside(self) -> tuple[Columns, Array]:
        """The long columns on the rows of the subset, and the person of each."""
        copies = len(self.formulas.waves) or 1
        rows, person = np.tile(self._chosen, copies), np.tile(self.of_rows[0], copies)
        columns = self.formulas.long_columns(self.frame, self.codes)
        return {name: column[rows] for name, column in columns.items()}, person[rows]

    @cached_property
    def coded(self) -> tuple[Chunk, Array]:
        """The coded rows of the subset, and the marks of those that are used."""
        rows = self.formulas.coded(self.inside[0])
        return rows, usable(rows, self.inside[1], self.formulas, self.missing)

    @cached_property
    def design(self) -> tuple[Array, list[Regressor], int, list[Regressor]]:
        if not self.coded[1].any():
            raise MixRankError("No row has the response and every term. Check the missing values.")
        return self.formulas.lines(self.coded[0].take(self.coded[1]))

    @property
    def owners(self) -> Array:
        """The person of each row that is used."""
        return self.inside[1][self.coded[1]]

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.owners, minlength=self.count)

    @cached_property
    def lines(self) -> Array:
        """Each person's lines in the order of time, as one object. Some may have none."""
        lines, ends = self.design[0], [0, *self.counts.cumsum().tolist()]
        lines = lines[np.lexsort((lines[:, 0], lines[:, 2], self.owners))]
        return np.fromiter((lines[a:b] for a, b in pairwise(ends)), object, self.count)

    def warnings(self) -> Iterator[str]:
        """Warn of values that the fit never saw, and of responses that could not be used."""
        formulas, rows = self.formulas, self.coded[0]
        book = Codebook(formulas.paths.entries, ())
        answers = [entry.read(self.inside[0]) for entry in book.entries]
        yield from Novelties.of(book, answers).warnings(book)
        answered = rows.take(complete_in(rows.columns[: len(formulas.responses)]))
        pairs = zip(book.entries, answered.columns, strict=True)
        if lacking := [entry.name for entry, column in pairs if not complete_in([column]).all()]:
            yield (
                f"{np.count_nonzero(~complete_in(answered.columns)):,} of {len(answered):,} "
                f"responses lack {listed(lacking)}, and were left out. Fill it in to use them."
            )

    def table(self, response: str, others: Sequence[str] = ()) -> pd.DataFrame:
        """Return one row for each person, with the columns of the roles and these `others`."""
        names = [*self.roles.values(), *others]
        names += status_columns(self.frame.names, {*names, *self.formulas.sources})
        names = [n for n in names if n not in (response, self.roles.get("subset"))]
        (person, ids), columns = self.of_rows, self.frame.whole(names) if names else {}
        for name, column in columns.items():
            columns[name] = column = column.reset_index(drop=True)
            if ids is not None:
                grouped = column[person >= 0].groupby(person[person >= 0])
                if (varies := grouped.nunique() > 1).any():
                    raise MixRankError(
                        f"Column {name!r} changes between the rows of the person "
                        f"{self.named(varies.argmax())}, but weights, design columns, covariates "
                        "of membership and outcomes belong to a person. Give each one value."
                    )
                columns[name] = grouped.first()
        if "subset" in self.roles:
            is_inside = np.isin(np.arange(self.count), person[self._chosen])
            columns[self.roles["subset"]] = pd.Series(is_inside)
        numbers = np.where(self.counts > 0, np.arange(self.count), np.nan)
        table = self.frame.holding(columns | {response: pd.Series(numbers)})
        table.attrs["value_labels"].pop(response, None)
        return table

    def second_step(
        self,
        wanted: Covariates,
        beside: Sequence[Term],
        book: Codebook,
        design: Weighting,
        what: str,
    ) -> SecondStep:
        """Read the persons' covariates or outcomes, as `read_second_step` does those of rows."""
        persons = self.imputed()[0]
        table = persons.table(book.sources[0], [*wanted.sources, *sources_of([(*beside,)])])
        step = read_second_step(wanted, beside, table, book, self.roles, design, "pairwise", what)
        return replace(step, sample=persons.attached(step.sample))

    def imputed(self) -> tuple[Persons, Imputations | None, list[str]]:
        """Leave out any data from before imputation, and return the imputations and notes too."""
        if (column := self.roles.get("imputations")) is None:
            return self, None, []
        found = Imputations.of(self.frame, column, self.formulas.sources, "freq" in self.roles)
        return replace(self, frame=found[1]), found[0], found[2]

    def attached(self, sample: Sample) -> Sample:
        """Put the persons' lines in place of their numbers, in a sample of their `table`."""

        def with_lines(rows: Chunk) -> Chunk:
            return rows.with_columns([self.lines[rows.columns[0].astype(int)], *rows.columns[1:]])

        imputed = tuple(map(self.attached, sample.imputed))
        return replace(sample, rows=sample.rows.map(with_lines), imputed=imputed)
