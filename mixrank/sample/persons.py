"""The sample of persons behind trajectories and regressions.

The user's rows are reduced to a frame with one row for each person. It has their weights and
design, any covariates of membership or outcomes, and their number in place of the response. That
frame is coded like any other, and then each number gives way to the person's lines.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, Chunk, Gathered, LocalRows, complete_in
from mixrank.core.sample import DISCRETE, Column, Sample
from mixrank.count.calibrated.estimator import pvalues_up_to
from mixrank.engine.families.regressions import LEADING
from mixrank.engine.family import Matrix, as_matrix
from mixrank.errors import MixRankError, keyword, quietly
from mixrank.formula.covariates import Covariates
from mixrank.formula.names import ColumnNames, in_formula, listed
from mixrank.formula.terms import Resolved, Term, plain_term, sources_of
from mixrank.inference.regressors import Basis, Regressor
from mixrank.sample import subset
from mixrank.sample.advice.column_names import status_columns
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
from mixrank.sample.build import Encoder, Prepared, dropped_rows, opened, prepare, with_safe_weights
from mixrank.sample.frames import NUMBERING, Columns, Frame, frame_of
from mixrank.sample.imputations import Imputations
from mixrank.sample.items.codebook import Codebook, Entry, Novelties, Source
from mixrank.sample.items.coding import check_values, count_levels
from mixrank.sample.items.exclusions import check_eligible
from mixrank.sample.items.summary import Census, Description
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.limits import MIN_ROWS
from mixrank.sample.model_matrix import MOST_VALUES
from mixrank.sample.records import RowRule, checked_roles, read
from mixrank.sample.second_step import SecondStep, _code, read_second_step
from mixrank.sample.visits import TIME, Formulas, Paths, by_person, persons_of, usable
from mixrank.sample.weighting import Weighting

MAX_OCCASIONS = 50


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
            chosen, count = subset.unpacked(book.chosen) if book.chosen else (), frame.count_rows()
            frame = subset.with_chosen(
                frame, chosen if len(chosen) == count else np.ones(count, bool)
            )
        roles = {role: n for role, n in roles.items() if role != "imputations" or n in frame.names}
        roles |= {"imputations": NUMBERING} if NUMBERING in frame.names else {}
        codes = {source.name: source.meanings for source in book.others}
        return cls(frame, Formulas.of(paths, ColumnNames(paths.columns)), codes, roles, missing)

    @cached_property
    def of_rows(self) -> tuple[Array, pd.Index | None]:
        """The person of each of the user's rows, and the persons' ids."""
        person = self.formulas.paths.id
        return persons_of(
            self.frame, [*filter(None, [person and self.roles.get("imputations"), person])]
        )

    @property
    def count(self) -> int:
        return int(self.of_rows[0].max(initial=-1)) + 1

    @cached_property
    def columns(self) -> Columns:
        return self.formulas.long_columns(self.frame, self.codes)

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
        return {name: column[rows] for name, column in self.columns.items()}, person[rows]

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

    @cached_property
    def lines(self) -> Array:
        return by_person(self.design[0], self.inside[1][self.coded[1]], self.count)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.inside[1][self.coded[1]], minlength=self.count)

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
                        f"{as_label(ids.get_level_values(-1)[varies.argmax()])!r}, but weights, "
                        "design columns, covariates of membership and outcomes belong to a person. "
                        "Give each person one value, such as the first."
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
        roles, persons = self.roles, self
        if "imputations" in roles:  # This leaves out any data from before imputation.
            counted = roles["imputations"], self.formulas.sources, "freq" in roles
            persons = replace(self, frame=Imputations.of(self.frame, *counted)[1])
        table = persons.table(book.sources[0], [*wanted.sources, *sources_of([(*beside,)])])
        step = read_second_step(wanted, beside, table, book, roles, design, "pairwise", what)
        return replace(step, sample=persons.attached(step.sample))

    def attached(self, sample: Sample) -> Sample:
        """Put the persons' lines in place of their numbers, in a sample of their `table`."""

        def with_lines(rows: Chunk) -> Chunk:
            return rows.with_columns([self.lines[rows.columns[0].astype(int)], *rows.columns[1:]])

        imputed = tuple(map(self.attached, sample.imputed))
        return replace(sample, rows=sample.rows.map(with_lines), imputed=imputed)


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
        roles, imputations, notes = checked_roles(keywords.roles, frame.names), None, list[str]()
        formulas = Formulas.of(asked, frame.names, {*roles.values(), str(asked.id)})
        _check(formulas, frame, keywords)
        if "imputations" in roles:
            counted = roles["imputations"], formulas.sources, "freq" in roles
            imputations, frame, notes = Imputations.of(frame, *counted)
        codes, recognised = _codes(formulas, frame, roles, keywords.na_values)
        used = tuple(name for name in frame.names.names if name in formulas.sources)
        asked = replace(
            asked,
            columns=used,
            knots={},
            rank_pvalues=(),
            candidates=(),
            response=formulas.responses[0].name,
        )
        draft = Persons(frame, formulas, codes, roles, keywords.missing)
        formulas = Formulas.of(replace(asked, time=_time_of(draft)), ColumnNames(used))
        paths = replace(formulas.paths, entries=_entries(draft, formulas))
        persons = replace(draft, formulas=replace(formulas, paths=paths))

        name, rule = paths.response, RowRule("pairwise", [[0]], every_row=True)
        entry = Entry(name, "continuous", (Source(name, (), {}),), None, (), (), False)
        table, of_table = frame_of(persons.table(name)), {n: codes[n] for n in roles.values()}
        frames = [table, *(imputations.frames(table) if imputations else ())]
        every = [
            read(f, [plain_term(name)], roles, of_table | {name: ColumnCodes()}) for f in frames
        ]
        census, sets = every[0].total(Census.of), max(len(frames) - 1, 1)
        warnings = [*notes, *(note.warning for note in about_codes(recognised))]
        records, *imputed = with_safe_weights(every, census.largest_weight)
        if (kept := records.total(partial(Description.of, rule=rule))).nobs < MIN_ROWS * sets:
            raise MixRankError(
                f"Only {kept.nobs // sets} person(s) have a usable row, and at least {MIN_ROWS} "
                "are needed. Check the id, the subset and the missing values."
            )
        sample, _, of_design = Encoder(rule, {0: entry}).sample(
            records, kept, imputed, roles, keywords.weighting, 1
        )
        rows = Chunk.joined(sample.stacked.rows.total(Gathered.of).parts)
        column = _column(
            name, persons.lines[rows.columns[0].astype(int)], rows.masses(), sample.nobs
        )
        sample, described = (
            persons.attached(sample),
            partial(replace, columns=(column,), items=((0,),)),
        )
        warnings += [*check_eligible(census, roles, "pairwise"), *of_design]
        warnings += [*persons.warnings(), *_about_ties(persons)]
        facts = [note.fact for note in about_codes(recognised)]
        if labels := paths.entries[0].labels:
            facts.append(f"In {name!r}, {labels[1]!r} was taken as 1, and {labels[0]!r} as 0.")
        prepared = Prepared(
            described(sample, imputed=(*map(described, sample.imputed),)),
            roles,
            keywords.missing,
            dropped_rows(census, kept.nobs, sets),
            (census.terms[0].total_missing // sets,),
            (*frame.reading_notes.file, *frame.reading_notes.on_columns(used), *warnings),
            Codebook((entry,), tuple(Source.of(n, c, {}) for n, c in codes.items()), chosen),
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
        return replace(self.persons.formulas.paths, rows=rows, rows_per_person=ends)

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
        persons, time, grid = self.persons, self.paths.time, {}
        if time is None:
            return {}
        low, high = self._lines[:, 2].min(), self._lines[:, 2].max()
        digits = 1 - int(np.floor(np.log10((high - low) / MOST_VALUES or 1)))
        spread = np.linspace(low + 10.0**-digits, high - 10.0**-digits, MOST_VALUES).round(digits)
        # Each person counts by their weight, however many rows they have.
        mass = np.bincount(self.numbers, self.rows.masses() / self.counts, persons.count)
        used = np.flatnonzero(persons.coded[1])
        mass = mass[persons.inside[1][used]]
        if persons.formulas.fixed.sources == [time]:
            used, mass = used[:1], np.ones(1)
        columns = {name: column.iloc[used] for name, column in persons.inside[0].items()}
        is_factor = persons.formulas.time_term.kind in DISCRETE
        for label, value in (self.occasions or {as_label(t): t for t in spread.tolist()}).items():
            held = pd.Series(np.full(len(used), label if is_factor else value))
            lines, fixed, _, _ = persons.formulas.lines(
                persons.formulas.coded(columns | {time: held})
            )
            grid[label] = tuple((mass @ lines[:, LEADING:][:, : len(fixed)] / mass.sum()).tolist())
        return grid

    def rank_pvalues(self, most: int) -> tuple[float, ...]:
        """Test for at most 1 to so many classes, within which the occasions are independent.

        That needs shared occasions, and no term but the time. Else there are no tests.
        """
        persons, (lines, *_), name = self.persons, self.persons.design, self.paths.response
        if len(self.occasions) < 2 or persons.formulas.fixed.sources != [self.paths.time]:
            return ()
        table, person = persons.table(name).drop(columns=name), persons.inside[1][persons.coded[1]]
        terms = [Term(f"({at})", (f"({at})",)) for at in range(len(self.occasions))]
        for term, time in zip(terms, self.occasions.values(), strict=True):
            values, rows = np.full(persons.count, np.nan), lines[:, 2] == time
            values[person[rows]] = lines[rows, 0]
            table[term.name] = values
        keywords = replace(self.keywords, missing="pairwise", na_values=[], unrelated_rows=True)
        with quietly():
            try:
                sample = prepare(Resolved([[(term,) for term in terms]]), table, keywords).sample
                pvalues = pvalues_up_to(sample, most, by_rank_alone=True)[0]
            except MixRankError:  # Too few persons have two occasions, or nothing varies.
                return ()
        return () if (lines[:, 1] != 1).any() else tuple(map(float, pvalues))


def _check(formulas: Formulas, frame: Frame, keywords: DataKeywords) -> None:
    paths = formulas.paths
    if not frame.count_rows():
        raise MixRankError("The data have no rows.")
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
    """Return the time that is given, or the formula's first column that changes in a person."""
    formulas, (columns, person) = persons.formulas, persons.inside
    paths, names = formulas.paths, formulas.fixed.sources
    if not paths.is_over_time:
        return None
    if 0 < len(np.unique(person)) == len(person):
        raise MixRankError(
            f"No value of {paths.id!r} is in more than one row, so there is only one wave and "
            "nobody has a trajectory. Give the column that is the same in all rows of a person."
        )
    changing = (name for name in names if (columns[name].groupby(person).nunique() > 1).any())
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
    amounts = formulas.responses * (
        formulas.paths.family != "binomial" or formulas.responses[1:] != []
    )
    if time and formulas.time_term.kind not in DISCRETE:
        answers, amounts = (
            read_answers(columns[time], time, codes[time]),
            [*amounts, formulas.time_term],
        )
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
    records = read(
        frame_of(pd.DataFrame({n: c.array for n, c in columns.items()})), terms, {}, codes
    )
    kept, entries = records.total(partial(Description.of, rule=rule)), []
    if not kept.nobs:
        raise MixRankError("No row has the response and every term. Check the missing values.")
    for at, term in enumerate(terms):
        check_values(term, profile := kept.profiles[at])
        if count_levels(profile) < 2:
            raise MixRankError(f"{term.name!r} is constant in the rows used. Check that column.")
        entries.append(Entry.of(term, _code(term, profile, 1.0), profile, codes))
    return tuple(entries)


def _column(name: str, lines: Array, mass: Array, nobs: int) -> Column:
    """Describe the response over all the persons' rows."""
    y, mass = np.concatenate(lines.tolist())[:, 0], mass.repeat([*map(len, lines)])
    (values, places), sd = np.unique(y, return_inverse=True), float(np.cov(y, aweights=mass)) ** 0.5
    ends = {"low": values[0], "high": values[-1], "sd": sd}
    return Column(
        name, "continuous", values, np.bincount(places, mass), max(len(values), 2), nobs, **ends
    )


def _about_ties(persons: Persons) -> Iterator[str]:
    paths, person = persons.formulas.paths, persons.inside[1][persons.coded[1]]
    is_repeat = pd.DataFrame({"person": person, "time": persons.design[0][:, 2]}).duplicated()
    if paths.time and is_repeat.any():
        ids, first = persons.of_rows[1], person[is_repeat.argmax()]
        who = "" if ids is None else f", as of {as_label(ids.get_level_values(-1)[first])!r}"
        yield (
            f"{is_repeat.sum():,} row(s) repeat a person and a value of {paths.time!r}{who}. Each "
            "was used as a measurement of its own. If they are copies, remove them; if two persons "
            f"share an id, tell them apart; and for stacked imputations pass "
            f"{keyword('imputations')}."
        )
