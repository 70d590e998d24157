"""From a formula and a frame to a coded `Sample`, with what a report says about how it was made.

`select` reads the items and counts the eligible rows in a first pass, which is made again if codes,
ids, tick boxes or their kin show in it. `code` types the items in a second pass, and adds the
design. It gives each part of the data to an `Encoder`: at once in memory, and in each later pass on
Dask.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import Any, Generic, TypeVar

import numpy as np

from mixrank.core.rows import Chunk, Rows
from mixrank.core.sample import Column, Design, Sample
from mixrank.errors import MixRankError, warned
from mixrank.formula.terms import Item, Resolved, Term, formula_warnings, resolve, written
from mixrank.sample import subset
from mixrank.sample.advice.doubts import about_columns, doubts, order_note, row_warnings
from mixrank.sample.advice.recognition import Draft, FirstPass, recognised
from mixrank.sample.answers import codes_by_column, keeps_codes, on_rows, split_codes
from mixrank.sample.frames import Frame, frame_of
from mixrank.sample.imputations import Imputations
from mixrank.sample.items import exclusions
from mixrank.sample.items.codebook import Codebook, Entry, Source
from mixrank.sample.items.coding import Coding, code_term, detached, typed_alike
from mixrank.sample.items.questions import regrouped
from mixrank.sample.items.summary import Census, Description
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.limits import MAX_MAGNITUDE, MIN_ROWS
from mixrank.sample.loadings import CalibrationLoadings, ReplicateLoadings, replicated
from mixrank.sample.records import KEYS, Missing, Records, RowRule, checked_roles, read
from mixrank.sample.survey import UnitIndex, design_of, design_warnings, with_finite_population
from mixrank.sample.weighting import Weighting

_SAFE_WEIGHTS = (1e-20, 1e20)


@dataclass(frozen=True)
class Prepared:
    """A sample, with what a report says about how it was made."""

    sample: Sample
    roles: dict[str, str]
    missing: Missing
    dropped: dict[str, int]
    missing_counts: tuple[int, ...]
    """For each column, so many eligible rows lack an answer to it."""
    notes: tuple[str, ...]
    codebook: Codebook
    terms: tuple[Term, ...]
    """There is one for each column."""
    variable_labels: tuple[tuple[str, str], ...] = ()
    keyed: tuple[Rows[Chunk], ...] = ()
    """If there are groups or schools, these are each imputation's rows, which end in their keys."""
    weighting: Weighting = Weighting()  # noqa: RUF009
    imputations: Imputations | None = None
    assumed: tuple[str, ...] = ()
    """This says what was made of the data unasked."""
    unrelated_rows: bool = False

    @property
    def each(self) -> list[Prepared]:
        """Return one for each imputation, or else this one."""
        return [
            replace(self, sample=sample, keyed=self.keyed[at : at + 1])
            for at, sample in enumerate(self.sample.each)
        ]

    def formula(self, marks_ordinal: bool = False, blocks: Sequence[Sequence[int]] = ()) -> str:
        """Write the items as a formula, with each of the `blocks` of items joined into one."""
        sample = self.sample.joined(blocks)
        terms = [self.terms[at] for at in self.sample.joined_order(blocks)]
        terms = [
            replace(term, kind="ordinal") if marks_ordinal and column.kind == "ordinal" else term
            for term, column in zip(terms, sample.columns, strict=True)
        ]
        sides = sample.fixed_split or [range(len(sample.items))]
        return written([[tuple(terms[at] for at in sample.items[i]) for i in s] for s in sides])


@dataclass(frozen=True)
class Selection:
    """The items and the eligible rows, read but not yet coded."""

    frame: Frame
    keywords: DataKeywords
    roles: dict[str, str]
    sides: list[list[Item]]
    first: FirstPass
    said: list[str]
    """These warnings have been given."""
    warnings: list[str]
    """These warnings are still to be given."""
    chosen: str | None
    """If the subset was given beside the data, these are its rows, packed."""
    imputations: Imputations | None
    imputed: list[Rows[Records]]
    """These are the records of each imputation."""
    assumed: tuple[str, ...] = ()

    def only(self, narrow: Callable[[Records], Records]) -> Selection:
        """Leave fewer of the rows eligible, by a function of each part."""
        first = self.first.on(self.first.records.map(narrow))
        return replace(self, first=first, imputed=[rows.map(narrow) for rows in self.imputed])


@dataclass(frozen=True)
class _Keyed(DataKeywords):
    """The data keywords, with the columns of the roles in `KEYS`."""

    keys: dict[str, Any] = field(default_factory=dict)

    @property
    def roles(self) -> dict[str, Any]:
        return super().roles | {role: name for role, name in self.keys.items() if name is not None}


def prepare(formula: Any, data: Any, keywords: DataKeywords) -> Prepared:
    """Check and code the data, and give the warnings."""
    prepared, warnings = code(select(formula, data, keywords))
    warned(warnings)
    return prepared


def opened(data: Any, keywords: DataKeywords) -> tuple[Frame, DataKeywords, str | None]:
    """Return the frame, keywords that all name its columns, and any subset beside it, packed."""
    frame, chosen = frame_of(data), None
    if subset.is_beside(keywords.subset):
        rows = subset.chosen_rows(keywords.subset, data, frame)
        frame, chosen = subset.with_chosen(frame, rows), subset.packed(rows)
        keywords = replace(keywords, subset=subset.BESIDE)
    elif keywords.subset == subset.BESIDE and subset.BESIDE not in frame.names:
        raise MixRankError(subset.NOT_STORED)
    return frame, keywords.resolved(frame.names), chosen


def select(
    formula: Any, data: Any, keywords: DataKeywords, by: Any = None, **keys: Any
) -> Selection:
    """Find the items and the eligible rows. `by` and the `keys` name columns, as in `KEYS`."""
    frame, keywords, chosen = opened(data, keywords)
    keywords = replace(_Keyed(**vars(keywords)), keys={"by": by, **keys})
    reserved = set(checked_roles(keywords.roles, frame.names).values())
    sides = resolve(formula, frame.names, reserved, 1 if "place" in keys else 2)
    # What became of the formula is said at once, since it may explain a refusal.
    said = warned(formula_warnings(formula, sides, frame.names))
    left_out = formula.left_out if isinstance(formula, Resolved) else ()
    draft, assumed = recognised(Draft(frame, sides, keywords, left_out=left_out))
    sides, keywords, roles, first = draft.sides, draft.keywords, draft.roles, draft.first
    imputations, frame, notes = draft.imputed
    said += [*notes, *(assumption.warning for assumption in assumed)]
    warnings = list(exclusions.check_eligible(first.census, roles, keywords.missing))
    sides, changes = regrouped(sides, first.records, first.census, keywords.missing)
    if changes:
        said += warned(changes)
        first = FirstPass.of(frame, sides, roles, keywords.na_values)
    frames = [] if imputations is None else imputations.frames(frame)
    every = first.records, *(read(one, first.terms, roles, first.codes) for one in frames)
    records, *imputed = with_safe_weights(every, first.census.largest_weight)
    first = replace(first, records=records)
    warnings += [] if keywords.unrelated_rows else first.respondents.warnings()
    facts = tuple(assumption.fact for assumption in assumed)
    return Selection(
        frame, keywords, roles, sides, first, said, warnings, chosen, imputations, imputed, facts
    )


def code(
    selection: Selection, like: Mapping[int, Coding] | None = None, copies: int = 1
) -> tuple[Prepared, list[str]]:
    """Type and code the items. Return the sample, and the warnings that are still to be given.

    `like` has codings to follow, by term. Each respondent has `copies` rows, as in stacked waves.
    """
    frame, keywords, roles = selection.frame, selection.keywords, selection.roles
    first, sides, missing = selection.first, selection.sides, keywords.missing
    terms, codes, records, census = first.terms, first.codes, first.records, first.census
    fewest = 1 if copies > 1 else 2
    usable = exclusions.usable_terms(_numbered(sides), terms, records, census, missing, fewest)
    layout, kept, reading = usable.layout, usable.kept, frame.reading_notes
    unit, sets = _mean_weight(kept, roles), max(len(selection.imputed), 1)
    typed = typed_alike(terms, kept.profiles)
    codings = {
        at: code_term(typed[at], profile, unit, missing == "category", (like or {}).get(at))
        for at, profile in kept.profiles.items()
    }
    warnings = selection.warnings + usable.warnings
    warnings += about_columns(
        (terms[at].name, doubt)
        for at, coding in codings.items()
        for doubt in doubts(terms[at], kept.profiles[at], coding, reading.about(terms[at].sources))
    )
    seen = {terms[at].name: census.terms[at] for at in codings}
    warnings += row_warnings([item for side in sides for item in side], seen)
    notes = about_columns((c.column.name, note) for c in codings.values() for note in order_note(c))

    encoder = Encoder(usable.rule, codings)
    sample, keyed, of_design = encoder.sample(
        records, kept, selection.imputed, roles, keywords.weighting, copies
    )
    warnings += of_design
    columns = tuple(_of_one_imputation(coding.column, sets) for coding in codings.values())
    items, left = tuple(tuple(item) for side in _numbered(layout) for item in side), len(layout[0])
    split = (tuple(range(left)), tuple(range(left, len(items)))) if layout[1:] else None
    described = partial(replace, columns=columns, items=items, fixed_split=split)

    entries = (Entry.of(terms[at], codings[at], kept.profiles[at], codes) for at in codings)
    # Covariates are read later, with the missing codes that were given for them by name.
    named = split_codes(keywords.na_values, frame.names)[1]
    if keeps_codes(keywords.na_values):
        named = {name: [] for term in terms for name in term.sources} | named
    design = [name for role, name in roles.items() if role not in keywords.weighting.roles]
    others = codes_by_column(named, frame.value_labels, frame.names, [], [*design, *named])
    sources = tuple(Source.of(name, meanings, {}) for name, meanings in others.items())
    prepared = Prepared(
        described(sample, imputed=(*map(described, sample.imputed),)),
        dict(roles),
        missing,
        dropped_rows(census, kept.nobs, sets),
        tuple(census.terms[at].total_missing // sets for at in codings),
        # `mixrank.read` has warned of its own notes already.
        (*reading.file, *reading.on_columns(codes), *selection.said, *warnings, *notes),
        Codebook(tuple(entries), sources, selection.chosen),
        tuple(terms[at] for at in codings),
        tuple(frame.labels_of(terms[at].name for at in codings).items()),
        keyed,
        keywords.weighting,
        selection.imputations,
        selection.assumed,
        keywords.unrelated_rows,
    )
    return prepared, warnings


def dropped_rows(census: Census, nobs: int, imputations: int) -> dict[str, int]:
    """Count the rows of one imputation that are not among the `nobs` kept in all, by reason."""
    dropped = {"missing answers": census.eligible - nobs, **census.excluded}
    return {reason: -(-rows // imputations) for reason, rows in dropped.items() if rows}


def _of_one_imputation(column: Column, imputations: int) -> Column:
    mass, missing_mass = column.mass / imputations, column.missing_mass / imputations
    return replace(column, mass=mass, nobs=column.nobs // imputations, missing_mass=missing_mass)


def _numbered(sides: list[list[Any]]) -> exclusions.Places:
    numbers = count()
    return [[[next(numbers) for _ in item] for item in side] for side in sides]


def _mean_weight(kept: Description, roles: Mapping[str, str]) -> float:
    if (unit := kept.mass / kept.nobs) < 1 / MAX_MAGNITUDE:
        raise MixRankError(
            f"The weights in column {roles['weights']!r} are too far apart to compute with. Check "
            "the largest."
        )
    return unit


def with_safe_weights(every: Sequence[Rows[Records]], largest: float) -> list[Rows[Records]]:
    """Rescale the weights if their squares would overflow or vanish."""
    is_safe = _SAFE_WEIGHTS[0] < largest < _SAFE_WEIGHTS[1]
    return [records if is_safe else records.map(Rescaler(largest)) for records in every]


@dataclass(frozen=True)
class Rescaler:
    """The step that divides one part's weights by a number."""

    unit: float

    def __call__(self, records: Records) -> Records:
        return replace(records, weight=np.asarray(records.weight) / self.unit)


_Coder = TypeVar("_Coder", bound=Coding | Entry)


@dataclass(frozen=True)
class Encoder(Generic[_Coder]):
    """The step from one part's `Records` to its coded rows under the design."""

    rule: RowRule
    coders: Mapping[int, _Coder]
    """There is one for each term that is used."""
    unit: float = 1.0
    """This is the mean weight."""
    index: UnitIndex | None = None
    replicates: ReplicateLoadings | None = None
    calibration: CalibrationLoadings | None = None

    def __call__(self, records: Records) -> Chunk:
        kept, loadings = self.rule.kept(records), self.replicates or self.calibration
        stratum, psu = (
            self.index.locate(records, kept) if self.index and records.ids else (None,) * 2
        )
        return Chunk(
            tuple(coder.encode(records.answers[at], kept) for at, coder in self.coders.items()),
            None if records.freq is None else detached(on_rows(records.freq, kept), records.freq),
            None if records.weight is None else on_rows(records.weight, kept) / self.unit,
            stratum,
            psu if "psu" in records.ids else None,
            None if loadings is None else loadings(records, kept),
        )

    def _with_keys(self, records: Records) -> Chunk:
        rows, kept = self(records), self.rule.kept(records)
        keys = (answers.only(kept).keys() for answers in records.keys.values())
        return rows.with_columns([*rows.columns, *keys])

    def sample(
        self,
        records: Rows[Records],
        kept: Description,
        imputed: Sequence[Rows[Records]],
        roles: Mapping[str, str],
        weighting: Weighting,
        copies: int,
    ) -> tuple[Sample, tuple[Rows[Chunk], ...], list[str]]:
        """Code the `records`, or each of those `imputed`, under its own design.

        Return a sample that describes no columns, the rows with their keys as in `Prepared`, and
        the design's warnings.
        """
        describe = partial(Description.of, rule=self.rule, terms=self.rule.terms[:1])
        samples, keyed, warnings = [], [], []
        for rows, used in [(rows, rows.total(describe)) for rows in imputed] or [(records, kept)]:
            if used.nobs < MIN_ROWS:
                raise MixRankError(
                    f"An imputation has {used.nobs} usable row(s), and at least {MIN_ROWS} are "
                    "needed. Check the subset and the missing answers."
                )
            encoder, design, doubts = self._under_design(rows, used, roles, weighting, copies)
            samples.append(Sample((), (), rows.map(encoder), used.nobs, design))
            warnings.append(doubts)
            if roles.keys() & KEYS:
                keyed.append(rows.map(encoder._with_keys))
        return replace(samples[0], imputed=(*samples,) if imputed else ()), (*keyed,), warnings[0]

    def _under_design(
        self,
        records: Rows[Records],
        kept: Description,
        roles: Mapping[str, str],
        weighting: Weighting,
        copies: int,
    ) -> tuple[Encoder[_Coder], Design | None, list[str]]:
        """Return the encoder of one data set, its design, and the warnings about that."""
        if kept.groups is None:
            return self, None, []
        unit, (design, index, lonely) = _mean_weight(kept, roles), design_of(kept.groups, roles)
        replicates, calibration, doubts = None, None, list[str]()
        if weighting.replicates is not None:
            design, replicates, doubts = replicated(
                design, records, self.rule, weighting.replicates
            )
        if weighting.fpc:
            design = with_finite_population(design, records, weighting.fpc, index, copies)
        if (given := weighting.calibration) is not None:
            calibration = CalibrationLoadings.of(records, given, design, index, copies)
            design = replace(design, is_calibrated=True)
        encoder = Encoder(self.rule, self.coders, unit, index, replicates, calibration)
        return encoder, design, [*doubts, *design_warnings(design, lonely, roles)]
