"""Wide or long data as one frame with every wave of every respondent, one wave below the other."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mixrank.core.rows import Array
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import in_formula
from mixrank.sample.advice.column_names import status_columns, trial_rows
from mixrank.sample.answers import Answers, ColumnCodes, as_label, read_answers, trimmed
from mixrank.sample.frames import Frame, factorized_labels, stacked
from mixrank.sample.subset import true_rows
from mixrank.sample.transforms import evaluate
from mixrank.sample.wave_items import Matched, Pairing
from mixrank.sample.wave_order import in_time_order

MAX_WAVES = 100


@dataclass(frozen=True)
class Waves:
    """The stacked waves, not yet coded."""

    frame: pd.DataFrame
    """Its items have the names of the first wave's."""
    labels: list[str]
    persons: pd.Index | None
    """These are the respondents' ids, in long data."""
    origins: Array
    """This is the user's row behind each of the frame's, or -1 where long data have none."""
    matched: Mapping[str, Matched] = field(default_factory=dict)
    """In wide data, this says how the columns of each item were matched."""
    varying: Sequence[str] = ()
    """These further columns change between a person's waves."""
    other_times: Sequence[str] = ()
    """These times in long data are none of the waves."""

    @property
    def respondents(self) -> int:
        return len(self.frame) // len(self.labels)

    def declared(self, name: str) -> Collection[str]:
        """Return the answers that an item's labels provide for. Refuse labels that conflict."""
        if (matched := self.matched.get(name)) is None:
            return ColumnCodes.of([], self.frame.attrs["value_labels"].get(name, {})).codes
        if matched.conflict and not name.startswith("I("):
            raise MixRankError(
                f"The waves label the item {name!r} differently: {matched.conflict}. Give the same "
                "answers the same labels. If the codes mean the same at each wave, write "
                f"I({in_formula(name)}) and so on."
            )
        return matched.declared


def trial_runs(frame: Frame, in_use: Sequence[str]) -> Array:
    """Return (rows,) booleans that are true where a survey tool marks a preview, a test or spam."""
    names = status_columns(frame.names, in_use)
    statuses = frame.whole(names) if names else {}
    marks = (trial_rows(column, name) for name, column in statuses.items())
    return np.any([np.zeros(frame.count_rows(), bool), *marks], axis=0)


def from_wide(
    frame: Frame,
    pairing: Pairing,
    codes: Mapping[str, ColumnCodes],
    others: Sequence[str] = (),
    known: Mapping[str, Collection[str]] | None = None,
    rows: Array | None = None,
    varying: Mapping[str, Sequence[str]] | None = None,
) -> Waves:
    """Stack wide data. Each wave's columns have their own `codes`, and `others` are the person's.

    `known` has the labels of a fit's items. Only the `rows` that are true are taken. Each of the
    `varying` covariates has a column for each wave.
    """
    read, count = frame.whole([*codes, *others]), len(pairing.sources)
    if rows is not None and not rows.all():
        read = {name: column[rows] for name, column in read.items()}
    answers = {name: _answers(read[name], name, meanings) for name, meanings in codes.items()}
    by_wave = {**pairing.columns, **(varying or {})}
    matched = {
        name: Matched.of({n: answers[n] for n in names if n}, (known or {}).get(name, ()))
        for name, names in by_wave.items()
    }
    for name, terms in pairing.recoded().items():
        parts = []
        for term in terms.values():
            values = answers[term.sources[0]]
            if term.transform is not None:
                values = evaluate(term.name, term.transform, {n: answers[n] for n in term.sources})
            values = values.as_numbers(term.name, "An item that has a transform at some wave")
            # What is undefined must be refused later, and not pass for no answer.
            defined = np.where(np.isnan(values.values), np.inf, values.values)
            parts.append(pd.Series(replace(values, values=defined).filled(np.nan)))
        matched[name] = Matched(stacked(parts), {}, set())
        by_wave[name] = [terms[at].name if at in terms else "" for at in range(count)]
    columns = {name: _at_waves(item.column, by_wave[name]) for name, item in matched.items()}
    made = frame.holding(columns | {name: stacked([read[name]] * count) for name in others})
    made.attrs["value_labels"] |= {name: item.value_labels for name, item in matched.items()}
    labels = [str(at + 1) for at in range(count)]
    origins = np.arange(len(made)) % (len(made) // count or 1)
    return Waves(made, labels, None, origins, matched, [*(varying or ())])


def _at_waves(column: pd.Series, names: Sequence[str]) -> pd.Series:
    """Lay out a column that stacks the distinct `names`, of which a wave has one or none."""
    distinct = pd.Index([*dict.fromkeys(filter(None, names))])
    rows, places = len(column) // len(distinct), distinct.get_indexer(names)
    # The labels of a wave without a name are negative, so its answers are missing.
    return column.reindex(np.add.outer(places * rows, range(rows)).ravel()).reset_index(drop=True)


def _answers(column: pd.Series, name: str, meanings: ColumnCodes) -> Answers:
    """Read a column without the labels of its codes for no answer, which another wave may reuse."""
    answers = read_answers(column, name, meanings)
    codes = {label: code for label, code in answers.codes.items() if not meanings.is_missing(label)}
    return replace(answers, codes=codes)


def from_long(
    frame: Frame,
    sources: Sequence[str],
    others: Sequence[str],
    person: str,
    time: str,
    is_real: Array,
    imputations: str | None = None,
    subset: str | None = None,
    labels: Sequence[str] | None = None,
    may_vary: Collection[str] = (),
) -> Waves:
    """Stack long data, at the waves with these `labels`, or else at those of the `subset`'s rows.

    A person is in the subset if any of their rows is, and their other rows count as missed waves.
    The rows where `is_real` is false are left out altogether. The `others` are the person's, and
    so hold at missed waves too, but for those that `may_vary` and do.
    """
    keys = [*filter(None, [imputations]), person]
    read = frame.whole([*sources, *others, *keys, time])
    read[person], chosen = trimmed(read[person]), is_real
    if subset is not None:
        meanings = ColumnCodes.of([], frame.value_labels.get(subset, {}))
        chosen = is_real & true_rows(read_answers(read[subset], subset, meanings), subset)
    for name, role in ((person, "id"), (time, "time")):
        if blank := int(read[name][chosen].isna().sum()):
            raise MixRankError(
                f"The {role} column {name!r} is missing in {blank:,} row(s), which then belong to "
                "no person or wave. Fill it in, or remove those rows."
            )
    known = np.flatnonzero(read[person].notna().to_numpy() & is_real)
    read = {name: column.take(known).reset_index(drop=True) for name, column in read.items()}
    chosen = chosen[known]
    labels = [*(labels or _waves_in(read[time][chosen], time, frame))]
    # One who is in several imputations counts as several persons.
    ids = pd.MultiIndex.from_arrays([read[n] for n in keys]) if keys[1:] else pd.Index(read[person])
    who, persons = ids.factorize()
    persons = persons.set_names(keys)
    time_codes, times = factorized_labels(read[time][chosen])
    when = pd.Index(labels).get_indexer(times)[time_codes]
    used = np.flatnonzero(chosen)[when >= 0]
    places = when[when >= 0] * len(persons) + who[used]
    if (twice := pd.Series(places).duplicated()).any():
        at = used[twice.argmax()]
        raise MixRankError(
            f"The person {as_label(read[person][at])!r} has two rows at the wave "
            f"{as_label(read[time][at])!r}, and {twice.sum():,} row(s) repeat a person and a wave. "
            f"Keep one row for each, or check that {person!r} tells people apart. If the rows are "
            f"stacked imputations, pass {keyword('imputations')}."
        )
    rows = np.full(len(labels) * len(persons), -1)
    rows[places] = used
    columns, varying = {}, []
    # Those who are outside the subset keep their place in the design.
    is_inside = np.bincount(who, chosen)[who] > 0
    for name in others:
        grouped = read[name][chosen | ~is_inside].groupby(who[chosen | ~is_inside])
        if not (varies := (grouped.nunique() > 1) & (np.bincount(who, chosen) > 0)).any():
            columns[name] = stacked([grouped.first()] * len(labels))
        elif name in may_vary:
            varying.append(name)
        else:
            raise MixRankError(
                f"Column {name!r} changes between the waves of the person "
                f"{as_label(persons.get_level_values(-1)[varies.argmax()])!r}, but weights, design "
                "columns, groups and schools belong to a person. Give each person one value, such "
                "as the first wave's."
            )
    by_wave = {n: read[n].reindex(rows).reset_index(drop=True) for n in (*sources, *varying)}
    origins, left = np.append(known, -1)[rows], [t for t in times if t not in labels]
    return Waves(frame.holding(by_wave | columns), labels, persons, origins, {}, varying, left)


def _waves_in(times: pd.Series, name: str, frame: Frame) -> list[str]:
    distinct = times.drop_duplicates()
    if not 2 <= len(distinct) <= MAX_WAVES:
        raise MixRankError(
            f"The time column {name!r} has {len(distinct):,} different value(s), and from 2 to "
            f"{MAX_WAVES} waves are needed. Give a column that numbers the waves."
        )
    return in_time_order(distinct, name, frame.value_labels.get(name, {}))
