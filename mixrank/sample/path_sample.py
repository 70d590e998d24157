"""The sample that trajectories or regressions are fitted to.

It settles what the user left open, which is the time, the missing codes and each variable's coding.
It then gives a family its basis, its occasions and the times of its curves.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, Chunk, Gathered, LocalRows
from mixrank.core.sample import DISCRETE, Column
from mixrank.count.calibrated.estimator import pvalues_up_to
from mixrank.engine.families.regressions import LEADING
from mixrank.engine.family import Matrix, as_matrix
from mixrank.errors import MixRankError, keyword, quietly
from mixrank.formula.covariates import Covariates
from mixrank.formula.names import ColumnNames, in_formula, listed
from mixrank.formula.terms import Resolved, Term, plain_term
from mixrank.inference.regressors import Basis, Regressor
from mixrank.sample.advice.missing_codes import recognised_codes
from mixrank.sample.advice.recognition import about_codes
from mixrank.sample.answers import (
    ColumnCodes,
    as_label,
    codes_by_column,
    keeps_codes,
    read_answers,
    split_codes,
)
from mixrank.sample.build import Prepared, opened, prepare
from mixrank.sample.frames import Frame, frame_of
from mixrank.sample.items.codebook import Codebook, Entry, Source
from mixrank.sample.items.coding import check_values, count_levels
from mixrank.sample.items.exclusions import check_eligible
from mixrank.sample.items.summary import Census, Description
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.limits import MIN_ROWS
from mixrank.sample.model_matrix import MOST_VALUES
from mixrank.sample.persons import Persons
from mixrank.sample.records import RowRule, checked_roles, read
from mixrank.sample.second_step import code_further, read_second_step
from mixrank.sample.visits import TIME, Formulas, Paths

MAX_OCCASIONS = 50
# A time changes within persons at least this share as often as any other column.
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class PathSample:
    """The persons that a model is to be fitted to."""

    persons: Persons
    keywords: DataKeywords
    prepared: Prepared
    rows: Chunk
    """Those of all imputations together. Their one column has the persons' numbers."""

    @classmethod
    def of(cls, asked: Paths, data: Any, keywords: DataKeywords) -> tuple[PathSample, list[str]]:
        """Check and code the data, and return the warnings too."""
        frame, keywords, chosen = opened(data, keywords)
        roles, formulas = (
            checked_roles(keywords.roles, frame.names),
            _formulas(asked, frame, keywords),
        )
        codes, recognised = _codes(formulas, frame, roles, keywords.na_values)
        draft, imputations, warnings = Persons(
            frame, formulas, codes, roles, keywords.missing
        ).imputed()
        used, name = (
            (*filter(formulas.sources.__contains__, frame.names.names),),
            formulas.responses[0].name,
        )
        asked = replace(asked, columns=used, response=name, time=_time_of(draft), knots={})
        formulas = Formulas.of(asked, ColumnNames(used))
        paths = replace(asked, entries=_entries(draft, formulas))
        persons = replace(draft, formulas=replace(formulas, paths=paths))
        if (count := np.count_nonzero(persons.counts)) < MIN_ROWS and "freq" not in roles:
            raise MixRankError(
                f"Only {count} person(s) have a usable row, and at least {MIN_ROWS} are needed. "
                "Check the id, the subset and the missing values."
            )

        entry = Entry(name, "continuous", (Source(name, (), {}),), None, (), (), False)
        book = Codebook((entry,), tuple(Source.of(n, c, {}) for n, c in codes.items()), chosen)
        table, design = persons.table(name), keywords.weighting
        step = read_second_step(Covariates(()), (), table, book, roles, design, "pairwise", name)
        rows = Chunk.joined(step.sample.stacked.rows.total(Gathered.of).parts)
        lines, sample = persons.lines[rows.columns[0].astype(int)], persons.attached(step.sample)
        described = partial(replace, columns=(_column(name, lines, rows.masses()),), items=((0,),))
        warnings += [note.warning for note in about_codes(recognised)]
        warnings += check_eligible(step.records.total(Census.of), roles, keywords.missing)
        warnings += [*step.of_design, *persons.warnings(), *_about_ties(persons)]
        facts = [note.fact for note in about_codes(recognised)]
        if labels := paths.entries[0].labels:
            facts.append(f"In {name!r}, {labels[1]!r} was taken as 1, and {labels[0]!r} as 0.")
        prepared = Prepared(
            described(sample, imputed=(*map(described, sample.imputed),)),
            roles,
            keywords.missing,
            step.unused,
            (step.unused.get("missing answers", 0),),
            (*frame.reading_notes.file, *frame.reading_notes.on_columns(used), *warnings),
            book,
            (plain_term(name),),
            tuple(frame.labels_of(used).items()),
            weighting=keywords.weighting,
            imputations=imputations,
            assumed=tuple(facts),
            unrelated_rows=keywords.unrelated_rows,
        )
        return cls(persons, keywords, prepared, rows), warnings

    @cached_property
    def numbers(self) -> Array:
        return self.rows.columns[0].astype(int)

    @cached_property
    def counts(self) -> Array:
        return self.persons.counts[self.numbers]

    @cached_property
    def _lines(self) -> Array:
        return np.concatenate(self.persons.lines[self.numbers].tolist())

    @property
    def paths(self) -> Paths:
        rows = round(float(self.counts @ replace(self.rows, weight=None).masses()))
        ends = int(self.counts.min()), int(self.counts.max())
        paths = replace(self.persons.formulas.paths, rank_pvalues=(), candidates=())
        return replace(paths, rows=rows, rows_per_person=ends)

    def basis(self, first: int, regressors: Sequence[Regressor]) -> Matrix:
        """Return the orthonormal basis of the regressors that start at this column of x and z."""
        time, times = self.paths.time, len(np.unique(self._lines[:, 2]))
        variables = self.persons.formulas.fixed.variables
        of_time = {"", *(v.name for v in variables if v.term.sources == (time,))}
        if time and (needed := sum(r.term in of_time for r in regressors)) > times:
            raise MixRankError(
                f"The curve has {needed} terms, and the data have only {times} wave(s), or values "
                f"of {time!r}. Use fewer terms: a line needs two waves, and a quadratic three."
            )
        columns = self._lines.T[LEADING + first :][: len(regressors)]
        rows = LocalRows(Chunk((np.ones(len(self._lines), bool), *columns)))
        # A product that the other terms make up is refused like any other term.
        return as_matrix(Basis.of(rows, [Regressor(r.name) for r in regressors]).to_original)

    @cached_property
    def occasions(self) -> dict[str, float]:
        """The times by their labels, if there are few and each is that of several persons."""
        values, rows = np.unique(self._lines[:, 2], return_counts=True)
        formulas = self.persons.formulas
        if formulas.paths.time and formulas.time_term.kind in DISCRETE:
            labels = formulas.paths.entries[formulas.terms.index(formulas.time_term)].labels
            return {labels[int(value)]: value for value in values.tolist()}
        is_shared = formulas.paths.time and len(values) <= MAX_OCCASIONS and rows.min() >= 3
        return {as_label(value): value for value in values.tolist()} if is_shared else {}

    @cached_property
    def grid(self) -> dict[str, tuple[float, ...]]:
        """The mean of the design at each of the `occasions`, or else at some round times."""
        persons, formulas, time, grid = self.persons, self.persons.formulas, self.paths.time, {}
        if time is None:
            return {}
        low, high = self._lines[:, 2].min(), self._lines[:, 2].max()
        digits = 1 - int(np.floor(np.log10((high - low) / MOST_VALUES or 1)))
        spread = np.linspace(low + 10.0**-digits, high - 10.0**-digits, MOST_VALUES).round(digits)
        # Each person counts by their weight, however many rows they have.
        mass: Array = np.bincount(self.numbers, self.rows.masses() / self.counts, persons.count)
        used, mass = np.flatnonzero(persons.coded[1]), mass[persons.owners]
        if formulas.fixed.sources == [time]:
            used, mass = used[:1], np.ones(1)
        columns = {name: column.iloc[used] for name, column in persons.inside[0].items()}
        is_factor = formulas.time_term.kind in DISCRETE
        for label, value in (self.occasions or {as_label(t): t for t in spread.tolist()}).items():
            held = pd.Series(np.full(len(used), label if is_factor else value))
            lines, fixed, _, _ = formulas.lines(formulas.coded(columns | {time: held}))
            grid[label] = tuple((mass @ lines[:, LEADING:][:, : len(fixed)] / mass.sum()).tolist())
        return grid

    def rank_pvalues(self, most: int) -> tuple[float, ...]:
        """Test for at most 1 to so many classes, within which the occasions are independent.

        That needs shared occasions, and no term but the time. Else there are no tests.
        """
        persons, (lines, *_), name = self.persons, self.persons.design, self.paths.response
        if len(self.occasions) < 2 or persons.formulas.fixed.sources != [self.paths.time]:
            return ()
        table = persons.table(name).drop(columns=name)
        terms = [Term(f"({at})", (f"({at})",)) for at in range(len(self.occasions))]
        for term, time in zip(terms, self.occasions.values(), strict=True):
            values, rows = np.full(persons.count, np.nan), lines[:, 2] == time
            values[persons.owners[rows]] = lines[rows, 0]
            table[term.name] = values
        keywords = replace(self.keywords, missing="pairwise", na_values=[], unrelated_rows=True)
        with quietly():
            try:
                sample = prepare(Resolved([[(term,) for term in terms]]), table, keywords).sample
                pvalues = pvalues_up_to(sample, most, by_rank_alone=True)[0]
            except MixRankError:  # Too few persons have two occasions, or nothing varies.
                return ()
        return () if (lines[:, 1] != 1).any() else tuple(map(float, pvalues))


def _formulas(paths: Paths, frame: Frame, keywords: DataKeywords) -> Formulas:
    """Read the formulas, and refuse what does not go with them."""
    reserved = {*map(str, keywords.roles.values()), str(paths.id)}
    formulas = Formulas.of(paths, frame.names, reserved)
    if both := [name for name in formulas.answers if name in reserved]:
        raise MixRankError(f"{listed(both)} is the response, and has another use too. Give it one.")
    if paths.id is not None:
        frame.names.position(paths.id, "id")
    elif paths.is_over_time and not formulas.waves:
        raise MixRankError(f"Long data need {keyword('id')}, the column that tells persons apart.")
    if paths.degree != 1 and isinstance(paths.formula, str) and "~" in paths.formula:
        raise MixRankError(
            f"{keyword('degree')} goes with a list of columns. In a formula, write the powers out, "
            "as in 'y ~ age + I(age**2)'."
        )
    if keywords.missing == "category":
        raise MixRankError(
            f"A missing response or term is no category here. Leave out {keyword('missing')}."
        )
    return formulas


def _codes(
    formulas: Formulas, frame: Frame, roles: Mapping[str, str], na_values: Any
) -> tuple[dict[str, ColumnCodes], dict[str, list[Any]]]:
    """Say what the codes mean in each column, and which of them were recognised unasked."""
    responses = formulas.answers
    named, labels = split_codes(na_values, frame.names)[1], frame.value_labels
    others = [*formulas.sources, *roles.values(), *named]
    codes = codes_by_column(na_values, labels, frame.names, responses, others)
    variables = (v.term for v in formulas.fixed.variables if {*v.term.sources} <= {*codes})
    terms = [*map(plain_term, responses), *variables]
    named = ({name: [] for name in responses} if keeps_codes(na_values) else {}) | named
    found = recognised_codes(frame, terms, roles, codes, named)
    for name, more in found.items():
        codes[name] = ColumnCodes.of([*codes[name].listed, *more], labels.get(name, {}))
    return codes, found


def _time_of(persons: Persons) -> str | None:
    """Return the time that is given, or the formula's first column that tells the waves apart."""
    formulas, (columns, person) = persons.formulas, persons.inside
    paths, names = formulas.paths, formulas.fixed.sources
    if not paths.is_over_time:
        return None
    if len(np.unique(person)) == len(person):
        raise MixRankError(
            "No person has more than one row, so there is only one wave and nobody has a "
            f"trajectory. Give as {keyword('id')} the column that is the same in a person's rows."
        )
    changes = {n: (columns[n].groupby(person).nunique() - 1).clip(lower=0).sum() for n in names}
    changing = (n for n in names if changes[n] > _NEARLY_ALL * max(changes.values()))
    time = TIME if formulas.waves else paths.time or next(changing, None)
    if time not in names and (time or names):
        raise MixRankError(
            f"The formula needs the time, which is a column that changes within persons. Write it "
            f"after the '~', as in 'y ~ {in_formula(time or 'age')}'."
        )
    return time


def _entries(persons: Persons, formulas: Formulas) -> tuple[Entry, ...]:
    """Code each variable by the rows that have them all."""
    (columns, _), terms, time = persons.inside, formulas.terms, formulas.paths.time
    codes = {name: persons.codes.get(name, ColumnCodes()) for name in columns}
    if formulas.waves:  # The waves' codes for no answer have been taken out.
        labelled = ColumnCodes(codes=persons.codes[formulas.waves[0]].codes)
        codes |= {terms[0].name: labelled, TIME: ColumnCodes()}
    is_binary = formulas.paths.family == "binomial" and len(formulas.responses) == 1
    amounts = [] if is_binary else [*formulas.responses]
    if time and formulas.time_term.kind not in DISCRETE:
        amounts.append(formulas.time_term)
        answers = read_answers(columns[time], time, codes[time])
        if text := [label for label in answers.labels if np.isnan(answers.number_of(label))]:
            raise MixRankError(
                f"The time {time!r} holds text, such as {text[0][:60]!r}, which says nothing of "
                "how far apart the waves are. Give the times as numbers, or write "
                f"C({in_formula(time)}) for a free mean at each wave."
            )
    for name in (term.name for term in amounts if term.transform is None):
        read_answers(columns[name], name, codes[name]).as_numbers(name, "The response")
    terms = [replace(term, kind="continuous") if term in amounts else term for term in terms]
    rule = RowRule("drop", [range(len(terms))])
    frame = frame_of(pd.DataFrame({name: column.array for name, column in columns.items()}))
    kept, entries = read(frame, terms, {}, codes).total(partial(Description.of, rule=rule)), []
    if not kept.nobs:
        raise MixRankError("No row has the response and every term. Check the missing values.")
    for at, term in enumerate(terms):
        check_values(term, profile := kept.profiles[at])
        if count_levels(profile) < 2:
            raise MixRankError(f"{term.name!r} is constant in the rows used. Check that column.")
        entries.append(Entry.of(term, code_further(term, profile, 1.0), profile, codes))
    return tuple(entries)


def _column(name: str, lines: Array, mass: Array) -> Column:
    """Describe the response over all the persons' rows."""
    y, weights = np.concatenate(lines.tolist())[:, 0], mass.repeat([*map(len, lines)])
    (values, places), sd = np.unique(y, return_inverse=True), np.cov(y, aweights=weights) ** 0.5
    counts = max(len(values), 2), round(mass.sum())
    return Column(name, "continuous", values, np.bincount(places, weights), *counts, sd=float(sd))


def _about_ties(persons: Persons) -> Iterator[str]:
    is_repeat = pd.MultiIndex.from_arrays([persons.owners, persons.design[0][:, 2]]).duplicated()
    if (time := persons.formulas.paths.time) and is_repeat.any():
        yield (
            f"{is_repeat.sum():,} row(s) repeat a person and a value of {time!r}, first for the "
            f"person {persons.named(persons.owners[is_repeat.argmax()])}. Each was used as a "
            "measurement of its own. If they are copies, remove them; if two persons share an id, "
            f"tell them apart; and for stacked imputations pass {keyword('imputations')}."
        )
