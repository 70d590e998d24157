"""The user's waves as a panel of respondents, and what it shows before any model is fitted.

The waves are stacked and coded as one sample, so that an item has the same codes at every wave. The
coded rows are then put back side by side, and the design becomes that of the respondents.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, chain, pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, Chunk, Gathered, LocalRows, complete_in
from mixrank.core.sample import Design
from mixrank.count.calibrated.estimator import pvalues_up_to
from mixrank.errors import MixRankError, keyword, quietly, warned
from mixrank.formula.covariates import Covariates, named_in, resolve_covariates
from mixrank.formula.names import ColumnNames, listed
from mixrank.formula.terms import (
    Item,
    Resolved,
    Term,
    is_several,
    plain_term,
    resolve,
    sources_of,
    written,
)
from mixrank.sample.advice.column_names import TRIAL
from mixrank.sample.advice.recognition import Assumption, Draft, recognised
from mixrank.sample.answers import EVERY_ITEM, as_list, codes_by_column, split_codes
from mixrank.sample.build import Prepared, Selection, code, opened, prepare, select
from mixrank.sample.frames import Frame
from mixrank.sample.groups import Units, split_keys
from mixrank.sample.items.codebook import Codebook, Source
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.limits import MIN_ROWS
from mixrank.sample.measurements import with_measurements
from mixrank.sample.records import Missing, Records, RowRule, checked_roles
from mixrank.sample.second_step import SecondStep, read_second_step
from mixrank.sample.wave_items import Pairing, compare_waves
from mixrank.sample.waves import MAX_WAVES, Waves, from_long, from_wide, trial_runs
from mixrank.sample.weighting import Replicates, Weighting

PLACE = "(place)"
"""This column numbers the rows of the stacked waves."""
_MISSED, _USED = "missed wave", "(used)"


@dataclass(frozen=True)
class WaveSample:
    """A coded panel, both as stacked waves and as respondents."""

    waves: Waves
    formulas: list[str]
    sources: list[list[str]]
    """These are each wave's columns in wide data."""
    covariates: Covariates | None
    stacked: Prepared
    """This has a row for each wave that a respondent answered, in memory."""
    prepared: Prepared
    """This has the respondents' number and design."""
    places: Array
    """These are the places of the stacked rows in the frame of the waves."""
    persons: Array
    """These are the places of the respondents who are used, among all of that frame's."""
    rows: Chunk
    """These are the rows of those respondents. Each column is a (waves, respondents) array."""
    units: Units
    """These are their groups and schools."""
    imputed: tuple[WaveSample, ...] = ()
    """There is one for each imputation. This panel's own rows are the first's."""

    @classmethod
    def of(
        cls,
        formulas: Any,
        data: Any,
        keywords: DataKeywords,
        person: Any,
        time: Any,
        covariates: Any,
        measured: Collection[str] | None = (),
        groups: Any = None,
        within: Any = None,
        paired: Any = None,
        varying: Any = None,
    ) -> WaveSample:
        """Check and code wide data, or long data with these columns of the `person` and `time`.

        `measured` names the ratings to take as measurements, and None stands for all of them.
        `groups` and `within` name columns that belong to the person. `paired` and `varying` are as
        for `fit_transitions`.
        """
        frame, keywords, chosen = opened(data, keywords)
        keys = [str(name) for name in (person, time) if name is not None]
        units = {role: n for role, n in (("by", groups), ("within", within)) if n is not None}
        reserved = {*checked_roles(keywords.roles | units, frame.names).values(), *keys}
        if keys and (paired is not None or varying is not None):
            raise MixRankError(
                f"{keyword('paired')} and {keyword('varying')} are for wide data. In long data an "
                "item or a covariate is one column. Leave them out."
            )
        formulas = _listed(formulas, person, time)
        varying = _checked_varying(varying, frame.names, len(formulas))
        names = ColumnNames([*frame.names.names, *(n for n in varying if n not in frame.names)])
        of_varying = [*dict.fromkeys(chain(*varying.values()))]
        # The codes under a varying covariate's name hold in all its columns, and none are sought.
        given = keywords.na_values if isinstance(keywords.na_values, Mapping) else {}
        if settled := [name for name in varying if name in given]:
            spread = {c: [given[n], given.get(c)] for n in settled for c in varying[n]}
            kept_codes = {name: own for name, own in given.items() if name not in settled}
            keywords = replace(keywords, na_values=kept_codes | spread)
        apart = {*reserved, *of_varying, *named_in([covariates], names, reserved)}
        draft, assumed = _recognised(formulas, frame, keywords, apart, keys)
        adopted = ["na_values", "imputations"] if keys else ["na_values", "imputations", "psu"]
        keywords = replace(keywords, **{name: getattr(draft.keywords, name) for name in adopted})
        roles = checked_roles(keywords.roles | units, frame.names)
        pairing = _pairing(draft.sides, paired, frame)
        columns = [*filter(None, chain(*pairing.sources))]
        if covariates is not None:
            taken = {*reserved, *columns, *of_varying} - {*varying}
            covariates = resolve_covariates(covariates, names, taken)
        further = [] if covariates is None else covariates.sources
        if unused := [name for name in varying if name not in further]:
            raise MixRankError(
                f"{listed(unused)} is named in {keyword('varying')}, but is no covariate. Add it "
                f"to {keyword('covariates')}."
            )
        others = [*roles.values(), *(name for name in further if name not in varying)]
        if both := [name for name in (*others, *keys, *of_varying) if name in columns]:
            raise MixRankError(
                f"Column {listed(both)} is an item, and has another use too. Take it out of the "
                "items."
            )

        labels = frame.value_labels
        codes = codes_by_column(keywords.na_values, labels, frame.names, columns, of_varying)
        named = split_codes(keywords.na_values, frame.names)[1]
        # Each wave's own codes go before the waves are stacked, and no more are sought after.
        na_values = {EVERY_ITEM: [], **{name: named[name] for name in others if name in named}}
        for name, sources in pairing.columns.items():
            first, *later = (codes[source].listed for source in sources if source)
            na_values[name] = [c for c in first if all(c in listing for listing in later)]
        written_out = (item for item in chain(*pairing.items) if not item[0].selected)
        is_real = ~trial_runs(frame, [*sources_of(written_out), *others, *keys])
        if keys:
            by_role = roles.get("imputations"), roles.get("subset")
            may_vary = {*further} - {*roles.values()}
            waves = from_long(
                frame, columns, others, keys[0], keys[1], is_real, *by_role, may_vary=may_vary
            )
        else:
            waves = from_wide(frame, pairing, codes, others, rows=is_real, varying=varying)
            na_values |= {name: [] for name in (*pairing.recoded(), *settled)}
            for name in varying:  # Its labels must not conflict.
                waves.declared(name)
        waves.frame[PLACE] = np.arange(len(waves.frame))

        inner = replace(keywords, missing="pairwise", na_values=na_values, unrelated_rows=True)
        items = Resolved([pairing.stacked_items()])
        selection = select(items, waves.frame, inner, place=PLACE, **units)
        selection = selection.only(partial(_attended, origins=waves.origins))
        stacked, warnings = code(selection, copies=len(waves.labels))
        warned(warnings)
        stacked = with_measurements(stacked, measured)
        kept = [source for source in stacked.codebook.others if source.name in (*others, *settled)]
        kept += [Source.of(name, codes[name], {}) for name in columns]
        trials = draft.first.census.excluded.get(TRIAL, 0) // len(stacked.sample.each)
        stacked = replace(
            stacked,
            codebook=replace(stacked.codebook, others=(*kept,), chosen=chosen),
            dropped=stacked.dropped | {TRIAL: trials * len(waves.labels)},
            notes=(*(assumption.warning for assumption in assumed), *stacked.notes),
            assumed=tuple(assumption.fact for assumption in assumed),
            unrelated_rows=keywords.unrelated_rows,
        )
        formulas = [written([wave]) for wave in pairing.items]
        by_wave = [] if keys else [*map(list, pairing.sources)]
        make = partial(cls, waves, formulas, by_wave, covariates)
        every = [make(*_unstacked(waves, selection, one, keywords.missing)) for one in stacked.each]
        if not every[1:]:
            return every[0]
        stacked = _as_imputations([panel.stacked for panel in every])
        prepared = _as_imputations([panel.prepared for panel in every])
        return replace(every[0], stacked=stacked, prepared=prepared, imputed=(*every,))

    @property
    def each(self) -> Sequence[WaveSample]:
        """Return the panel of each imputation, or else this one."""
        return self.imputed or [self]

    @property
    def cells(self) -> Array:
        """Return the (waves, respondents) places in the frame of the waves, missed ones too."""
        return np.add.outer(range(0, len(self.waves.frame), self.waves.respondents), self.persons)

    @property
    def design_rows(self) -> Chunk:
        """Return the respondents' weights and design, with their numbers as the only column."""
        return self.units.rows

    @property
    def counts(self) -> Array:
        """Return the respondents' frequencies."""
        return replace(self.design_rows, weight=None).masses()

    @property
    def attendance(self) -> Array:
        """Return (waves, respondents) booleans, which are true where they answered any item."""
        return np.any([complete_in([column]) for column in self.rows.columns], axis=0)

    @property
    def asked(self) -> Array:
        """Return (items, waves) booleans, which are true where somebody answered the item."""
        asked = np.array([complete_in([column]).any(axis=1) for column in self.rows.columns])
        return np.array([asked[[*item]].any(axis=0) for item in self.stacked.sample.items])

    def further(
        self, wanted: Covariates, beside: Sequence[Term], what: str, places: Array, book: Codebook
    ) -> tuple[SecondStep, Chunk]:
        """Read more columns at these `places` of the stacked waves, with the items of a codebook.

        Also return the step's columns in all the rows of the waves, which are missing elsewhere.
        The design is left out, since it is that of the respondents.
        """
        frame = self.waves.frame.copy(deep=False)
        frame[_USED] = np.isin(frame[PLACE], places)
        roles = {r: name for r, name in self.stacked.roles.items() if r in ("freq", "imputations")}
        roles["subset"], beside = _USED, [plain_term(PLACE), *beside]
        step = read_second_step(
            wanted, beside, frame, replace(book, chosen=None), roles, Weighting(), "category", what
        )
        read = Chunk.joined(step.sample.stacked.rows.total(Gathered.of).parts).columns
        columns = (
            _spread(column, read[step.first_place].astype(int), len(frame)) for column in read
        )
        return step, Chunk(tuple(columns))

    def answered(self) -> tuple[int, ...]:
        """Count the respondents who answered at each wave."""
        return tuple(map(int, self.attendance @ self.counts))

    def check_steps(self, is_tied: bool) -> None:
        """Refuse a transition matrix that too few respondents show."""
        attended, labels = self.attendance, self.waves.labels
        pairs = (attended[:-1] & attended[1:]) @ self.counts
        if (pairs.sum() if is_tied else pairs.min()) >= MIN_ROWS:
            return
        at, remedy = int(np.argmax(pairs < MIN_ROWS)), "Leave out a wave, or check the ids."
        if pairs.sum() >= MIN_ROWS:
            remedy = (
                f"Pass {keyword('equal_transitions', True)}, which uses every step however few "
                f"took it, or leave out the thin waves, as {keyword('subset')} does in long data."
            )
        raise MixRankError(
            f"Only {pairs[at]:.0f} respondents answered at both wave {labels[at]} and wave "
            f"{labels[at + 1]}, and at least {MIN_ROWS} are needed to see who moves. {remedy}"
        )

    def check_codings(self, free: Collection[int]) -> Iterator[str]:
        """Refuse a column that the waves code differently, unless it is `free`, and yield notes."""
        for at, term in enumerate(self.stacked.terms):
            if at not in free:
                column, values = self.stacked.sample.columns[at], self.rows.columns[at]
                declared, labels = self.waves.declared(term.name), self.waves.labels
                yield from compare_waves(term, column, values, self.counts, labels, declared)


def _listed(formulas: Any, person: Any, time: Any) -> list[Any]:
    """Return the formula of each wave in wide data, or the one of long data."""
    both = f"{keyword('id')} and {keyword('time')}"
    if (person is None) != (time is None):
        raise MixRankError(f"Long data need both {both}. Give both, or neither for wide data.")
    if person is not None:
        return [formulas]
    if not is_several(formulas) or not 2 <= len(formulas := [*formulas]) <= MAX_WAVES:
        raise MixRankError(
            f"For wide data, give a list of from 2 to {MAX_WAVES} formulas, one a wave, as in "
            f"['a1 + b1', 'a2 + b2']. For long data, give one formula with {both}."
        )
    return formulas


def _checked_varying(varying: Any, names: ColumnNames, waves: int) -> dict[str, list[str]]:
    """Return the columns of each covariate of wide data that changes between the waves."""
    given = varying if isinstance(varying, Mapping) else dict.fromkeys(as_list(varying))
    checked = {str(name): [*map(str, as_list(columns))] for name, columns in given.items()}
    for name, columns in checked.items():
        if len(columns) != waves or (name in names and name not in columns):
            example = {"stress": [f"stress{at + 1}" for at in range(min(waves, 5))]}
            raise MixRankError(
                f"A covariate that varies needs a name that no other column has, and a column for "
                f"each of the {waves} waves, as in {keyword('varying', example)}."
            )
        for column in columns:
            names.position(column, keyword("varying"))
    return checked


def _pairing(waves: list[list[Item]], paired: Any, frame: Frame) -> Pairing:
    if paired is None or paired is True:
        return Pairing.of(waves, frame.variable_labels)
    sets = [] if paired is False else [*paired] if is_several(paired) else [paired]
    sets = sets if any(map(is_several, sets)) else [sets]
    return Pairing.as_given(waves, [[*map(str, as_list(names))] for names in sets])


def _spread(values: Array, places: Any, shape: Any) -> Array:
    """Put coded values at these places of an array, whose other entries are missing."""
    spread = np.full(shape, np.nan if values.dtype.kind == "f" else -1, values.dtype)
    spread[places] = values
    return spread


def _recognised(
    formulas: list[Any], frame: Frame, keywords: DataKeywords, reserved: set[str], keys: list[str]
) -> tuple[Draft, list[Assumption]]:
    """Act on what the user's own columns and rows show. The draft has a side for each wave."""
    waves, left_out = [], list[tuple[str, str]]()
    for formula in formulas:
        items, *others = resolve(formula, frame.names, reserved, 1)
        if others:
            raise MixRankError("'|' has no meaning in the items of a wave. Join them with '+'.")
        waves.append(items)
        left_out += formula.left_out if isinstance(formula, Resolved) else ()
    counts = Counter(chain(*map(sources_of, waves)))
    if twice := [name for name, count in counts.items() if count > 1]:
        raise MixRankError(
            f"Column {listed(twice)} is in two waves. Give each wave its own columns."
        )
    # The rows of one person are known to belong together.
    if keys and keywords.psu is None and keys[0] not in {*counts, *keywords.roles.values()}:
        keywords = replace(keywords, psu=keys[0])
    return recognised(Draft(frame, waves, keywords, left_out=(*left_out,)))


def _attended(records: Records, origins: Array) -> Records:
    """Leave out the waves that a respondent missed, which do not count as rows that were lost."""
    rows = origins[records.keys["place"].values] >= 0
    rule = RowRule("pairwise", [range(len(records.answers))], every_row=True)
    rows = rows if (kept := rule.kept(records)) is None else rows & kept
    missed = records.count(records.eligible) - records.count(rows)
    return replace(records, eligible=rows, excluded=records.excluded | {_MISSED: missed})


def _unstacked(
    waves: Waves, selection: Selection, stacked: Prepared, missing: Missing
) -> tuple[Prepared, Prepared, Array, Array, Chunk, Units]:
    """Put one data set's waves side by side, and return the fields from `stacked` to `units`."""
    rows, keys = split_keys(stacked.keyed[0], stacked.roles)
    places, count, sample = keys.pop("place").astype(int), len(waves.labels), stacked.sample
    wave, person = np.divmod(places, waves.respondents)
    if empty := [label for at, label in enumerate(waves.labels) if at not in wave]:
        raise MixRankError(
            f"Nobody answered any item at wave {empty[0]}, so its classes cannot be found. Leave "
            f"that wave out, or check its columns and {keyword('na_values')}."
        )
    persons, first, place = np.unique(person, return_index=True, return_inverse=True)
    columns = [_spread(values, (wave, place), (count, len(persons))) for values in rows.columns]
    # An item that nobody answered at some wave was not asked there.
    has_answer = np.array([complete_in([column]) for column in columns])
    asked = has_answer.any(axis=2)
    used = np.all(has_answer[asked], axis=0) | (missing == "pairwise")
    if missing == "raise" and not used.all():
        raise MixRankError(
            f"Some respondents lack answers or whole waves. Use {keyword('missing', 'fiml')} to "
            "keep them."
        )
    people = rows.take(first[used]).with_columns([np.arange(np.count_nonzero(used))])
    nobs = int(people.nobs)
    if people.weight is not None:
        people = replace(people, weight=people.weight * nobs / people.masses().sum())
    units = Units.of(selection, people, {role: key[first[used]] for role, key in keys.items()})

    dropped = {reason: rows // count for reason, rows in stacked.dropped.items()}
    missed = stacked.dropped.get(_MISSED, 0)
    eligible = (sample.nobs + missed + stacked.dropped.get("missing answers", 0)) // count
    dropped |= {_MISSED: 0, "missing answers": eligible - nobs}
    design = sample.design and _of_respondents(sample.design, people, count)
    prepared = replace(
        stacked,
        sample=replace(sample, nobs=nobs, design=design),
        missing=missing,
        dropped={reason: rows for reason, rows in dropped.items() if rows},
        missing_counts=tuple(
            max(-(-(rows + missed - (count - at) * eligible) // at), 0)
            for rows, at in zip(stacked.missing_counts, asked.sum(axis=1).tolist(), strict=True)
        ),
    )
    if not used.all():  # A row that is dropped keeps its place in the stacked design.
        rows = replace(rows, weight=used[place] * (1.0 if rows.weight is None else rows.weight))
    # A calibration is of the respondents, so it does not hold for their waves one by one.
    of_waves = sample.design and replace(sample.design, is_calibrated=False)
    stacked = replace(stacked, sample=replace(sample, rows=LocalRows(rows), design=of_waves))
    answers = people.with_columns([column[:, used] for column in columns])
    return stacked, prepared, places, persons[used], answers, units


def _of_respondents(design: Design, rows: Chunk, waves: int) -> Design:
    """Convert the design of the stacked rows, in which each respondent is sampled at every wave."""
    stratum = np.zeros(len(rows), int) if rows.stratum is None else rows.stratum
    stored = np.bincount(stratum, minlength=len(design.stratum_rows))
    effective = rows.masses().sum() ** 2 / rows.squared_masses().sum()
    design = replace(design, stratum_rows=stored, effective_nobs=effective)
    if rows.psu is not None and design.psu_rows is not None:
        psu_rows = np.bincount(rows.psu, minlength=len(design.psu_rows))
        return replace(design, psu_rows=psu_rows, df=min(design.df, rows.nobs))
    df = max(rows.nobs - np.count_nonzero(stored), 1.0)
    df = min(df, design.df) if design.is_replicated else df
    return replace(design, stratum_units=design.stratum_units / waves, df=float(df))


def _as_imputations(every: list[Prepared]) -> Prepared:
    samples = tuple(prepared.sample for prepared in every)
    return replace(every[0], sample=replace(samples[0], imputed=samples))


def wave_pvalues(panel: WaveSample, most: int) -> tuple[list[float], list[float]]:
    """Test for at most 1 to `most` classes within every wave, and for so many that carry over.

    Two waves are independent given the class at either, so the table of one against the next has
    the rank of the transition matrix at most. An item that remembers its own last answer would
    raise that, so the two sides have different items, unless a wave has only one. The p-values
    leave out any calibration and finite population.
    """
    sample, rows = panel.stacked.sample, panel.rows
    items = sorted(range(len(sample.items)), key=sample.item_name)
    design = {"freq": rows.freq, "weights": rows.weight, "strata": rows.stratum, "psu": rows.psu}
    design = {role: values for role, values in design.items() if values is not None}
    keywords = DataKeywords.among({role: role for role in design})
    if (whole := panel.prepared.sample.design) is not None and whole.is_replicated:
        weights = (1 + np.asarray(rows.loadings).T) * rows.weight
        design |= (replicates := {f"replicate {at}": values for at, values in enumerate(weights)})
        given = Replicates((*replicates,), "loadings", scales=(1.0,) * len(weights), df=whole.df)
        keywords = replace(keywords, replicates=given)

    def tested(*sides: tuple[int, Sequence[int]]) -> list[float]:
        """Test one side or two, each of which is a wave and some of the items."""
        data = dict(design)

        def term(at: int, wave: int) -> Term:
            name, kind, values = f"{at} at {wave}", sample.columns[at].kind, rows.columns[at][wave]
            data[name] = np.where(complete_in([values]), values, np.nan)
            return Term(name, (name,), kind=None if kind == "binary" else kind)

        terms = [[tuple(term(at, t) for at in sample.items[i]) for i in side] for t, side in sides]
        with quietly():
            try:
                coded = prepare(Resolved(terms), pd.DataFrame(data), keywords).sample
                return pvalues_up_to(coded, most, by_rank_alone=True)[0]
            except MixRankError:  # Too few answered both, or nothing varies.
                return []

    asked = [[at for at in items if own[at]] for own in panel.asked.T]
    between = []
    for wave, (before, after) in enumerate(pairwise(asked)):
        both = [at for at in before if at in after and before[1:] and after[1:]]
        for one, other in [(both[::2], both[1::2]), (both[1::2], both[::2])][: 1 + bool(both)]:
            sides = [at for at in before if at not in other], [at for at in after if at not in one]
            between.append(tested(*enumerate(sides, wave)))
    return _combined([*map(tested, enumerate(asked))]), _combined(between)


def _combined(tests: Sequence[list[float]]) -> list[float]:
    """Combine the p-values of each rank by Bonferroni's rule, among the tests that can show it."""
    by_rank = ([p for p in pvalues if p is not None] for pvalues in zip_longest(*tests))
    return [*accumulate((min(max(float(min(ps)), 0) * len(ps), 1.0) for ps in by_rank), max)]
