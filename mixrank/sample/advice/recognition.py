"""What mixrank recognises in the data and acts on, as a table of rules.

`RULES` lists them in the order in which they are tried. Each looks for one sign in the summaries of
the first pass, and then changes the `Draft` and says so, or refuses data that can be read in two
ways. After a change the first pass is made again. `doubts.py` has the signs that only bring a
warning, and docs/data.md describes both for users.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

from mixrank.core.rows import LocalRows, Rows
from mixrank.errors import MixRankError, keyword, warn
from mixrank.formula.names import grouped, listed
from mixrank.formula.terms import Item, Term, options_term, plain_term, sources_of
from mixrank.sample.advice import column_roles, missing_codes
from mixrank.sample.advice.column_names import TRIAL, status_columns
from mixrank.sample.advice.respondents import Respondents, copies_in, telling_columns
from mixrank.sample.answers import EVERY_ITEM, ColumnCodes, NotAnswers, keeps_codes, split_codes
from mixrank.sample.frames import Frame
from mixrank.sample.imputations import Imputations
from mixrank.sample.items import questions
from mixrank.sample.items.summary import Census, ColumnSummary
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.limits import MIN_ROWS
from mixrank.sample.records import Records, checked_roles, codes_in_use, read

_MOST_IN_A_TABLE = 30
_unrelated = partial(keyword, "psu", False)


class Assumption(NamedTuple):
    """The fact stands in the first lines of a result, and its warning adds how to undo it."""

    fact: str
    override: str

    @property
    def warning(self) -> str:
        return f"{self.fact} {self.override}"


@dataclass(frozen=True)
class FirstPass:
    """The terms' rows as they were read, and what one pass over them showed."""

    terms: list[Term]
    codes: dict[str, ColumnCodes]
    records: Rows[Records]
    census: Census
    respondents: Respondents

    @classmethod
    def of(
        cls, frame: Frame, sides: list[list[Item]], roles: Mapping[str, str], na_values: Any
    ) -> FirstPass:
        terms = list(chain(*chain(*sides)))
        codes = codes_in_use(frame, terms, roles, na_values)
        named = {name for term in terms if not term.selected for name in term.sources}
        telling, by = telling_columns(frame.names, roles, named), roles.get("by")
        records = read(frame, terms, roles, codes, telling if by is None else [*telling, by])
        census, respondents = records.total(partial(_look, terms, telling, by))
        census.check_parts_agree(terms, roles)
        if telling and not isinstance(records, LocalRows):
            # Partitions are read anew in each pass, and no later one needs those columns.
            records = read(frame, terms, roles, codes)
        return cls(terms, codes, records, census, respondents)

    def on(self, records: Rows[Records]) -> FirstPass:
        """Make the pass again, over the same records with fewer of them eligible."""
        census, _ = records.total(partial(_look, self.terms, (), None))
        return replace(self, records=records, census=census)


def _look(
    terms: Sequence[Term], telling: Sequence[str], by: str | None, records: Records
) -> tuple[Census, Respondents]:
    return Census.of(records, [term.name for term in terms]), Respondents.of(records, telling, by)


@dataclass
class Draft:
    """A reading of the data, which the rules change."""

    whole: Frame
    sides: list[list[Item]]
    keywords: DataKeywords
    left_out: tuple[tuple[str, str], ...] = ()
    """The selected columns that are no items, with the reasons."""
    assumed: list[Assumption] = field(default_factory=list)

    @cached_property
    def roles(self) -> dict[str, str]:
        return checked_roles(self.keywords.roles, self.whole.names)

    @cached_property
    def imputed(self) -> tuple[Imputations | None, Frame, list[str]]:
        """The imputations, the frame without the data before imputation, and notes."""
        if (column := self.roles.get("imputations")) is None:
            return None, self.whole, []
        items = sources_of(chain(*self.sides))
        return Imputations.of(self.whole, column, items, "freq" in self.roles)

    @cached_property
    def first(self) -> FirstPass:
        return FirstPass.of(self.imputed[1], self.sides, self.roles, self.keywords.na_values)

    @property
    def swept(self) -> dict[str, Term]:
        """The plain columns that a selection took in."""
        return {t.name: t for t, *_ in chain(*self.sides) if t.selected and t.transform is None}

    def seen(self, names: Collection[str]) -> list[ColumnSummary]:
        return [column for column in self.first.census.terms if column.name in names]

    def assume(self, fact: str, override: str) -> None:
        """Say an assumption at once, since it may explain a later refusal."""
        self.assumed.append(Assumption(fact, override))
        warn(self.assumed[-1].warning)

    def change(self, terms: questions.Changes, **keywords: Any) -> None:
        """Rewrite some terms or set some keywords, and forget what was read without them."""
        if terms or keywords:
            self.sides = questions.with_changes(self.sides, terms)
            self.keywords = replace(self.keywords, **keywords)
            for reading in ("roles", "imputed", "first"):
                vars(self).pop(reading, None)

    def leave_out(self, reasons: Mapping[str, str]) -> bool:
        """Leave out those of these columns that were selected, and tell whether there were any.

        A pattern that selects nothing but such columns has asked for them.
        """
        swept = self.swept
        wider = {"", *(term.pattern for name, term in swept.items() if name not in reasons)}
        names = [name for name in reasons if name in swept and swept[name].pattern in wider]
        self.change({name: [] for name in names})
        self.left_out += tuple((name, reasons[name]) for name in names)
        if names and (sum(map(len, self.sides)) < 2 or not all(self.sides)):
            raise MixRankError(
                "At least two items are needed, and too few of the selected columns look like one. "
                f"Left out: {column_roles.reasons_in_words(dict(self.left_out))}. Name the items "
                "in the formula."
            )
        return bool(names)


def recognised(draft: Draft) -> tuple[Draft, list[Assumption]]:
    """Act on everything whose meaning is plain, and refuse what is ambiguous."""
    _dates_and_objects(draft)
    _counts_of_patterns(draft)
    # With too few rows the caller refuses, and says why.
    for rule in RULES if draft.first.census.eligible >= MIN_ROWS else ():
        rule(draft)
    return draft, draft.assumed


def _dates_and_objects(draft: Draft) -> None:
    """A selected column that cannot be read as answers is left out."""
    while True:
        try:
            _ = draft.first
            return
        except NotAnswers as error:
            if not draft.leave_out({error.column: error.what}):
                raise


def _counts_of_patterns(draft: Draft) -> None:
    """A column such as "count" is the frequency, if the table lists each pattern just once."""
    if draft.keywords.unrelated_rows or {"freq", "weights"} & draft.roles.keys():
        return
    names, taken = draft.whole.names.distinct, {*draft.first.codes} - {*draft.swept}
    for name in column_roles.frequency_names([name for name in names if name not in taken]):
        items = list(chain(*questions.with_changes(draft.sides, {name: []})))
        # The formula may name only some of the items whose patterns the table lists.
        others: list[Item] = [(plain_term(other),) for other in names if other != name]
        for table in [items, others] if len(others) <= _MOST_IN_A_TABLE else [items]:
            try:
                *seen, counts = replace(
                    draft, sides=[table, [(plain_term(name),)]]
                ).first.census.terms
            except MixRankError:
                continue
            if column_roles.counts_patterns(counts, seen):
                draft.assume(
                    f"No two rows answer alike, so column {name!r} was taken to count respondents.",
                    f"If each row is one respondent, pass {_unrelated()}.",
                )
                return draft.change({name: []}, freq=name)


def _rows_that_belong_together(draft: Draft) -> None:
    """Numbered data sets are pooled as imputations, and rows with one id are a cluster."""
    keywords, respondents = draft.keywords, draft.first.respondents
    if keywords.unrelated_rows:
        return
    if (name := respondents.numbering(partial(_copies, draft))) is not None:
        draft.assume(
            f"Column {name!r} was taken to number stacked imputations, which were pooled.",
            f"If it does not, pass {keyword('imputations', False)}.",
        )
        draft.change({name: []}, imputations=name)
    # Replicate weights give the variance whatever the clusters are.
    elif keywords.replicates is None and (name := respondents.repeated_id()) is not None:
        if keywords.fpc is not None or respondents.ids[name].isna().any():
            raise MixRankError(
                f"The ids in column {name!r} repeat, and the rows of one person are not "
                f"independent. Give every row its id and pass {keyword('psu', name)}, or keep one "
                f"row for each id. If the rows are unrelated, pass {_unrelated()}."
            )
        draft.assume(
            f"The ids in column {name!r} repeat, so the rows of one id were taken as a cluster.",
            f"If they are unrelated, pass {_unrelated()}. If they are waves, see fit_transitions.",
        )
        draft.change({name: []}, psu=name)


def _columns_that_are_no_items(draft: Draft) -> None:
    """Selected ids, weights, free text and records are left out, and then the background."""
    columns, names = draft.seen(draft.swept), draft.whole.names.names
    draft.leave_out(
        column_roles.unlike_answers(columns, draft.first.census.terms, names, draft.roles)
    )
    labels, items = draft.whole.variable_labels, sum(map(len, draft.sides))
    draft.leave_out(column_roles.background_among([*draft.swept], labels, items))


def _codes_for_no_answer(draft: Draft) -> None:
    """Plain codes are missing. Doubtful ones are refused, as zeros after a break-off are."""
    first, frame, na_values = draft.first, draft.imputed[1], draft.keywords.na_values
    if keeps_codes(na_values):
        return
    of_items, named = split_codes(na_values, frame.names)
    pairs = zip(first.terms, first.census.terms, strict=True)
    terms = [t for t, column in pairs if t.transform or missing_codes.may_hold_codes(column)]
    if codes := missing_codes.recognised_codes(frame, terms, draft.roles, first.codes, named):
        for assumption in about_codes(codes):
            draft.assume(*assumption)
        keys = [EVERY_ITEM] if EVERY_ITEM not in frame.names else sources_of(chain(*draft.sides))
        given = named | {key: [*of_items, *named.get(key, [])] for key in keys if of_items}
        given |= {name: [*given.get(name, []), *more] for name, more in codes.items()}
        draft.change({}, na_values=given)
    plain = {term.name for term in first.terms if term.transform is None} - {*named}
    missing_codes.check_break_offs(draft.seen(plain))


def about_codes(codes: Mapping[str, list[Any]]) -> Iterator[Assumption]:
    """Yield an assumption for each list of codes that some columns were found to have."""
    for text, names in grouped((n, ", ".join(map(repr, codes[n]))) for n in codes).items():
        yield Assumption(
            f"In {listed(names)}, {text} was taken to mean no answer.",
            f"Fit with {keyword('na_values', {names[0]: []})} to keep a column as it stands.",
        )


def _options_and_totals(draft: Draft) -> None:
    """Selected lists are split, a question's options are joined, and totals are left out."""
    if not (columns := draft.seen({n for n, term in draft.swept.items() if term.kind is None})):
        return
    # Options that are marked or blank are joined later, whether they were selected or named.
    choices = (
        options
        for options in questions.single_choices(columns)
        if len(options) < len(columns) and not any(map(questions.only_mark, options))
    )
    changes, notes = questions.joined_choices(choices, draft.whole.names.names)
    changes = {
        c.name: [options_term(c.name)] for c in columns if questions.lists_options(c)
    } | changes
    apart = {term.name for term, *others in chain(*draft.sides) if not others}
    derived = column_roles.derived_columns(draft.seen(apart - {*changes}))
    totals = {d.name: f"a function of {listed(d.sources)}" for d in derived if d.summarises}
    for note in notes:
        draft.assume(note, "To keep them apart, name them in the formula.")
    draft.change(changes)
    draft.leave_out(totals)


def _unexplained_copies(draft: Draft) -> None:
    """The same respondents several times over are refused, if no column says why."""
    if (copies := _copies(draft)) > 1:
        raise MixRankError(
            f"The rows seem to be the same respondents {copies} times over, as stacked imputations "
            "or waves are, which would give too many classes and too small standard errors. Pass "
            f"the column that numbers the imputations as {keyword('imputations')}, or that of the "
            f"respondents as {keyword('psu')}. If the rows are unrelated, pass {_unrelated()}."
        )


def _copies(draft: Draft) -> int:
    """Return how often the respondents seem to repeat, where nothing given explains it."""
    records, keywords = draft.first.records, draft.keywords
    may_repeat = not draft.roles.keys().isdisjoint(["freq", "psu", "by", "imputations"])
    may_repeat = may_repeat or keywords.unrelated_rows or keywords.replicates is not None
    return 1 if may_repeat or not isinstance(records, LocalRows) else records.total(copies_in)


def _what_was_left_out(draft: Draft) -> None:
    """The columns left out are named, and the trial runs that the reader left out are counted."""
    names, reasons = draft.whole.names, dict(draft.left_out)
    if in_order := {name: reasons[name] for name in names.names if name in reasons}:
        draft.assume(
            f"Left out {column_roles.reasons_in_words(in_order)}.",
            "To keep a column as an item, name it in the formula.",
        )
    if count := draft.first.census.excluded.get(TRIAL):
        name, subset = status_columns(names, draft.roles.values())[0], keyword("subset")
        draft.assume(
            f"Left out {count:,} row(s) that the survey tool marks as preview, test or spam.",
            f"To keep them, remove its column {name!r} from the data, or give it as {subset}.",
        )


RULES: tuple[Callable[[Draft], None], ...] = (
    _rows_that_belong_together,
    _columns_that_are_no_items,
    _codes_for_no_answer,
    _options_and_totals,
    _unexplained_copies,
    _what_was_left_out,
)
