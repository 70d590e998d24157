"""Who is in which class: a fit applied to the user's rows, under every structure.

A plain fit takes each row by itself. With groups a row also needs its group, with schools the other
rows of its school, and with waves the person's other waves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixrank.api.path_members import posterior_by_person
from mixrank.core.options import check_flag, check_whole
from mixrank.core.rows import Array, Chunk, complete_in
from mixrank.engine.layout import Layout
from mixrank.engine.panel_search import classified
from mixrank.engine.posterior import posterior_of
from mixrank.errors import MixRankError, explains_failures, keyword, warn, warned
from mixrank.files.r_session import in_python
from mixrank.formula.names import ColumnNames, listed
from mixrank.formula.terms import resolve
from mixrank.inference.bch import inverted
from mixrank.inference.tree import Group, cut
from mixrank.results import frames
from mixrank.results.records import ClassRecord
from mixrank.sample import waves as stacking
from mixrank.sample.answers import Answers, ColumnCodes, as_number, read_answers, trimmed
from mixrank.sample.frames import NUMBERING, check_can_append, comes_from, frame_of, per_row
from mixrank.sample.items.codebook import Novelties
from mixrank.sample.wave_items import Pairing
from mixrank.sample.wording import spelling

CLASS = "latent_class"
# An answer that nobody in a class gave might as well have been given by so many of its members.
_UNSEEN_MEMBERS = 0.5

Columns = Mapping[str, pd.Series]
Tabulate = Callable[[Array, Array | None], pd.DataFrame]
"""Takes the posterior, and which rows have one if not all do, to the `added_columns`."""


def added_columns(record: ClassRecord, merged: Sequence[Group], weights: bool = False) -> list[str]:
    stems = ("prob", "bch") if weights else ("prob",)
    return [CLASS, *(f"{stem}_{name}" for stem in stems for name in group_names(record, merged))]


def groups_at(record: ClassRecord, n_classes: Any) -> list[Group]:
    """Return the classes that are merged where the tree is cut to leave so many."""
    count = record.n_classes if n_classes is None else n_classes
    return cut(record.fit, check_whole("n_classes", count, 1, record.n_classes))


def group_names(record: ClassRecord, merged: Sequence[Group]) -> list[Any]:
    if not record.names:
        return [*range(1, len(merged) + 1)]
    return [record.name_of(*(at + 1 for at in classes)) for classes in merged]


@explains_failures
def membership(
    record: ClassRecord,
    data: Any,
    n_classes: Any = None,
    append: bool = False,
    weights: Any = False,
) -> Any:
    """Give the `added_columns` of each row. They are missing where it has no answer."""
    merged, data = groups_at(record, n_classes), in_python(data)[0]
    table = partial(
        _table, record, merged, _bch(record) if check_flag("weights", weights) else None
    )
    if record.paths is not None:
        return _of_persons(record, data, table, append)
    # A pass of its own, since a warning raised on a Dask worker would not reach the user.
    items = frame_of(data).read(record.codebook.sources, "an item of the fit")
    novelties, strange, vetoed, blank = items.total(partial(_doubts, record))
    warnings = [*novelties.warnings(record.codebook), *about_blocks(record, strange)]
    if vetoed:
        warnings.append(
            f"In {vetoed:,} row(s), a fitted chance of 0 decided the class against the other "
            "answers: nobody in a class gave some answer, so that one answer rules the class out. "
            "Treat those rows' classes with caution, or fit again with them included."
        )
    if blank:
        warnings.append(f"{blank:,} row(s) have no answer to any item, and were given no class.")
    warned(warnings)
    names = [*record.codebook.sources, *_further_columns(record, data)]
    return per_row(data, names, partial(_membership, record, names, table, blank > 0), append)


def _bch(record: ClassRecord) -> Array:
    """Return the (classes, likeliest) BCH weights, which add up to 1 in each row of the data."""
    if record.grouping is not None:
        raise MixRankError(
            "With groups or schools, a row's likeliest class rests on more than its answers, so "
            "its BCH weights could bias a later model. Use regress_outcome, which allows for that."
        )
    joint = np.array(record.fit.classification)
    return joint.sum(axis=0)[:, None] * inverted(joint, "there are no BCH weights")


def _membership(
    record: ClassRecord, names: Sequence[str], table: Tabulate, has_blanks: bool, series: Any
) -> pd.DataFrame:
    columns = dict(zip(names, series, strict=True))
    posterior = _classified(record, bins := _bins(record, columns), columns)[0][:, 0]
    return table(posterior, _has_answers(bins) if has_blanks else None)


def _of_persons(record: ClassRecord, data: Any, tabulate: Tabulate, append: bool) -> Any:
    """Give one row for each person, or with `append` repeat it on each of their rows."""
    posterior, person, ids = posterior_by_person(record, data)
    is_known = ~np.isnan(posterior[0])
    table = tabulate(posterior, None if is_known.all() and min(person) >= 0 else is_known)
    if ids is not None and not append:
        return table.set_axis(ids)
    by_row = table.reindex(person).reset_index(drop=True)
    return per_row(data, frame_of(data).names.distinct[:1], lambda _: by_row, append)


def _table(
    record: ClassRecord,
    merged: Sequence[Group],
    bch: Array | None,
    posterior: Array,
    is_known: Array | None,
) -> pd.DataFrame:
    parts = [posterior] if bch is None else [posterior, bch[:, posterior.argmax(axis=0)]]
    columns = [part[[*classes]].sum(axis=0) for part in parts for classes in merged]
    likeliest: Any = np.argmax(columns[: len(merged)], axis=0) + 1
    if record.names:
        likeliest = pd.Categorical.from_codes(likeliest - 1, group_names(record, merged))
    names = added_columns(record, merged, bch is not None)
    table = pd.DataFrame(dict(zip(names, [likeliest, *columns], strict=True)))
    if is_known is None:
        return table
    table = table if record.names else table.astype({CLASS: "Int64"})
    return table[is_known].reindex(table.index)


@explains_failures
def school_types(record: ClassRecord, data: Any) -> pd.DataFrame:
    """Give each school's likeliest type, and its probability of each."""
    if record.schools is None:
        raise MixRankError(
            f"This needs classes that were fitted with {keyword('within')}. Fit them so first."
        )
    data = in_python(data)[0]
    if record.waves is not None:
        return _by_wave(record, _stacked(record, data), data)[1]
    columns = frame_of(data).whole([*record.codebook.sources, *_further_columns(record, data)])
    return _classified(record, _bins(record, columns), columns)[1]


def _bins(record: ClassRecord, columns: Columns) -> list[Array]:
    codebook = record.codebook
    return record.fit.layout.bins(codebook.encode([columns[name] for name in codebook.sources]))


def _has_answers(bins: Sequence[Array]) -> Array:
    return np.any([complete_in([column]) for column in bins], axis=0)


# Where a row's class should not be trusted.


def _doubts(record: ClassRecord, columns: Columns) -> tuple[Novelties, Array, int, int]:
    """Find new answers; and count the rows that have a new pattern of each block, those whose class
    would be another but for a probability of about 0, and those with no answer."""
    codebook, bins, vetoed = record.codebook, _bins(record, columns), 0
    model, fitted = record.fit.model.by_row(np.array(record.fit.parameters))
    least = (_UNSEEN_MEMBERS / (record.nobs * model.shares(fitted))).clip(max=0.5)
    if ((raised := model.mapped("off_boundary", fitted, least[:, None])) != fitted).any():
        one, other = (posterior_of(model, at, bins).argmax(axis=0) for at in (fitted, raised))
        vetoed = int(np.count_nonzero(one != other))
    answers = codebook.read([columns[name] for name in codebook.sources])
    novelties = Novelties.of(codebook, answers) + Novelties.of_texts(codebook, columns)
    return novelties, strange_patterns(model.layout, bins), vetoed, int(np.sum(~_has_answers(bins)))


def strange_patterns(layout: Layout, bins: Sequence[Array]) -> Array:
    """Count for each item the rows that fit none of its cells."""
    counts = np.zeros(len(layout.items), dtype=int)
    for at, item in enumerate(layout.items):
        if len(item.columns) > 1:
            places, fitting = item.patterns(bins)
            counts[at] = np.array([len(cells) == 0 for cells in fitting], dtype=bool)[places].sum()
    return counts


def about_blocks(record: ClassRecord, strange: Sequence[int] | Array) -> Iterator[str]:
    for name, rows in zip(record.layout_names(), strange, strict=True):
        if rows:
            yield (
                f"In {rows:,} row(s), the block {name!r} has a pattern of answers that the fitted "
                "sample never gave. It was treated as missing there. Check how its columns are "
                "coded, or fit again with those rows included."
            )


# Groups and schools.


def _further_columns(record: ClassRecord, data: Any) -> list[str]:
    """Name the columns to read besides the items, and warn of unknown groups and schools."""
    frame, names = frame_of(data), []
    if record.schools is not None and comes_from(data, "dask"):
        raise MixRankError(
            "A row's class depends on its whole school, which Dask may divide. Pass data.compute()."
        )
    for units, what, problem in (
        (record.groups, "groups", "missing or is no group of the fit"),
        (record.schools, "schools", "missing"),
    ):
        if units is not None:
            names.append(units.column)
            column = frame.read([units.column], f"the {what} of the fit")
            if rows := column.total(partial(_count_unknown, record, what)):
                warn(
                    f"In {rows:,} row(s), {units.column!r} is {problem}, so their classes rest on "
                    "their own answers and the pooled shares. Fill it in to use it."
                )
    if record.schools is not None:
        others = NUMBERING, *map(record.roles.get, ("freq", "weights", "imputations"))
        names += [name for name in others if name and name in frame.names]
    return [*dict.fromkeys(names)]


def _count_unknown(record: ClassRecord, what: str, columns: Columns) -> int:
    return int(
        np.sum((_groups(record, columns) if what == "groups" else _schools(record, columns)[0]) < 0)
    )


def _read(record: ClassRecord, name: str, columns: Columns, ids: bool = False) -> Answers:
    """Read a column of the design with the value labels and missing codes that the fit had."""
    known = (source.meanings for source in record.codebook.others if source.name == name)
    return read_answers(columns[name], name, next(known, ColumnCodes()), ids)


def _groups(record: ClassRecord, columns: Columns) -> Array:
    """Give each row's group from 0, or -1 where that is not known."""
    assert record.groups is not None
    answers, labels = _read(record, record.groups.column, columns), record.groups.labels
    # A number is a group's code, even where it reads like another group's label.
    by_label = {spelling(label): at for at, label in enumerate(labels)}
    by_label |= {label: at for at, label in enumerate(labels)}
    keys = zip(record.groups.keys, labels, strict=True)
    numbers = (answers.number_of(key) if key == label else as_number(key) for key, label in keys)
    by_number = {number: at for at, number in enumerate(numbers) if not np.isnan(number)}
    if answers.storage == "number":
        codes, values = pd.factorize(answers.values)
        found = [by_number.get(value, -1) for value in values.tolist()]
    else:
        codes = answers.values
        texts = (text if text in by_label else spelling(text) for text in answers.labels)
        found = [by_label.get(t, by_number.get(answers.number_of(t), -1)) for t in texts]
    places = np.array([*found, -1])[codes]
    return places if answers.missing is None else np.where(answers.missing, -1, places)


def _schools(record: ClassRecord, columns: Columns) -> tuple[Array, pd.Index]:
    """Give each row's school from 0, or -1 where that is not known; and the schools' ids."""
    assert record.schools is not None
    name = record.schools.column
    is_known = ~pd.isna(columns[name]).to_numpy()
    if (missing := _read(record, name, columns, ids=True).missing) is not None:
        is_known = is_known & ~missing
    places = np.full(len(is_known), -1)
    places[is_known], ids = pd.factorize(trimmed(columns[name][is_known]), sort=True)
    return places, pd.Index(ids, name=name)


def _masses(record: ClassRecord, columns: Columns, role: str) -> Array | None:
    if (name := record.roles.get(role, "")) not in columns:
        return None
    answers = _read(record, name, columns).as_numbers(name, role)
    values = answers.values.clip(min=0).astype(float)
    return values if answers.missing is None else np.where(answers.missing, 0, values)


def _classified(
    record: ClassRecord, bins: Sequence[Array], columns: Columns
) -> tuple[Array, pd.DataFrame]:
    """Give the (classes, waves, respondents) posterior, and that of any schools' types.

    A row with no school is a school of its own. A school is classified in each imputation, and its
    probabilities are the mean of those.
    """
    model, parameters, count = record.fit.model, np.array(record.fit.parameters), bins[0].shape[-1]
    if not count:
        return np.zeros((record.n_classes, model.structure.waves, 0)), pd.DataFrame()
    if record.grouping is None:
        return posterior_of(model, parameters, bins)[:, None], pd.DataFrame()
    rows = Chunk((np.arange(count),))
    group = np.zeros(count, dtype=int) if record.groups is None else _groups(record, columns)
    if record.schools is None:
        return classified(model, parameters, bins, rows, group, None)[0], pd.DataFrame()
    school, ids = _schools(record, columns)
    freq, weight = (_masses(record, columns, role) for role in ("freq", "weights"))
    rows = replace(
        rows, freq=None if freq is None else np.where(school < 0, 1, freq), weight=weight
    )
    school[school < 0] = len(ids) + np.arange(np.count_nonzero(school < 0))
    numbers = columns.get(NUMBERING, columns.get(record.roles.get("imputations", ""), 0 * school))
    unit, keys = pd.factorize(school + (1 + pd.factorize(numbers)[0]) * count)
    posterior, of_types = classified(model, parameters, bins, rows, group, unit)
    types = pd.DataFrame(of_types.T).groupby(keys % count).mean().to_numpy()[: len(ids)]
    table = pd.DataFrame(types, ids, [f"prob_{at + 1}" for at in range(len(of_types))])
    table.insert(0, "type", types.argmax(axis=1) + 1)
    return posterior, table


# Waves.


def _stacked(record: ClassRecord, data: Any) -> stacking.Waves:
    """Stack the waves of new rows, as the fitted ones were."""
    fitted, codebook, frame = record.waves, record.codebook, frame_of(data)
    assert fitted is not None
    others = _further_columns(record, data)
    if fitted.id is None:
        names = ColumnNames(record.sources)
        items = [resolve(wave, names, (), 1)[0] for wave in fitted.formulas]
        pairing = Pairing(items, fitted.sources)
        stored = {source.name: source.meanings for source in codebook.others}
        codes = {name: stored.get(name, ColumnCodes()) for name in record.sources}
        known = {entry.name: entry.labels for entry in codebook.entries}
        return stacking.from_wide(frame, pairing, codes, others, known)
    numberings = (n for n in (NUMBERING, record.roles.get("imputations")) if n and n in frame.names)
    keys = fitted.id, str(fitted.column), ~stacking.trial_runs(frame, record.sources)
    waves = stacking.from_long(
        frame, codebook.sources, others, *keys, next(numberings, None), None, fitted.labels
    )
    if record.subset is None and waves.other_times:
        raise MixRankError(
            f"The fit has no wave {waves.other_times[0]!r}. Its waves are {listed(fitted.labels)}."
        )
    return waves


def _by_wave(
    record: ClassRecord, waves: stacking.Waves, data: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the posterior on an index of the respondent and the wave, and that of any types."""
    codebook, labels, persons = record.codebook, frames.labels_of(record, "wave"), waves.persons
    if persons is None:
        persons = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(waves.respondents)
    answers = codebook.read([waves.frame[name] for name in codebook.sources])
    warned([*Novelties.of(codebook, answers).warnings(codebook)])
    bins = [
        np.where(waves.origins < 0, column.missing, values).reshape(len(labels), -1)
        for column, values in zip(
            record.fit.layout.columns, _bins(record, waves.frame), strict=True
        )
    ]
    posterior, types = _classified(record, bins, waves.frame[: waves.respondents])
    if (is_blank := ~_has_answers(bins).any(axis=0)).any():
        warn(f"{is_blank.sum():,} person(s) have no answer at any wave, and got no class.")
        posterior[..., is_blank] = np.nan
    table = pd.DataFrame(posterior.T.reshape(-1, record.n_classes), persons.repeat(len(labels)))
    return table.set_index(pd.Index(labels * len(persons), name="wave"), append=True), types


@explains_failures
def posterior_by_wave(record: ClassRecord, data: Any) -> pd.DataFrame:
    """Give each respondent's posterior at each wave, on an index of the respondent and the wave."""
    data = in_python(data)[0]
    return _by_wave(record, _stacked(record, data), data)[0]


def likeliest(record: ClassRecord, posterior: pd.DataFrame) -> pd.Series:
    """Give the class with the highest probability in each row that has any."""
    found = pd.Series(frames.classes(record, posterior.to_numpy().argmax(axis=1) + 1), name=CLASS)
    if (is_blank := posterior.isna().any(axis=1).to_numpy()).any():
        found = (found if record.names else found.astype("Int64")).mask(is_blank)
    return found.set_axis(posterior.index)


@explains_failures
def wave_membership(record: ClassRecord, data: Any, append: bool = False) -> Any:
    """Give the likeliest class and the posterior for each row of long data, or for each wave of
    wide data in columns that end in the wave."""
    if comes_from(data := in_python(data)[0], "dask"):
        raise MixRankError("Waves are classified in memory. Pass data.compute().")
    waves, labels = _stacked(record, data), frames.labels_of(record, "wave")
    names = [f"prob_{record.name_of(k)}" for k in record.numbers]
    posterior = _by_wave(record, waves, data)[0].set_axis(names, axis=1)

    def with_class(table: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([likeliest(record, table), table], axis=1)

    def by_row(series: Any) -> pd.DataFrame:
        if waves.persons is None:
            parts = (
                posterior[at :: len(labels)].reset_index(drop=True) for at in range(len(labels))
            )
            named = zip(map(with_class, parts), labels, strict=True)
            added = pd.concat([part.add_suffix(f"_wave{w}") for part, w in named], axis=1)
        else:
            origins = waves.origins.reshape(len(labels), -1).T.ravel()
            known = posterior.set_axis(origins)[origins >= 0]
            added = with_class(known.reindex(range(len(series[0]))))
        if append:
            check_can_append(added, frame_of(data).names)
        return added

    return per_row(data, record.sources, by_row, append)
