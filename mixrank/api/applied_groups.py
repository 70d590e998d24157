"""Who is in which class, where that depends on a row's group or on the others in its school."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array
from mixrank.engine.nested import Nested
from mixrank.engine.posterior import chances_of
from mixrank.engine.structures.multilevel import Types
from mixrank.engine.structures.nesting import Panel
from mixrank.errors import MixRankError, warned
from mixrank.reports.classes.group_tables import grouping_of
from mixrank.reports.classes.record import ClassRecord
from mixrank.sample.reading.answers import Answers, as_number
from mixrank.sample.reading.column_codes import ColumnCodes
from mixrank.sample.reading.dtypes import read_answers
from mixrank.sample.reading.frames import Frame, comes_from
from mixrank.sample.reading.stacking import NUMBERING


def sources(record: ClassRecord, data: Any, frame: Frame) -> list[str]:
    """The columns to read, the items' first."""
    grouping = grouping_of(record, "groups", "types")
    name = str(grouping.column)
    place = frame.names.position(
        name, f"the {'groups' if grouping.kind == 'groups' else 'schools'} of the fit"
    )
    if grouping.kind == "types" and comes_from(data, "dask"):
        raise MixRankError(
            "A row's class depends on its whole school, which Dask may divide. Pass data.compute()."
        )
    if rows := frame.select([place]).total(partial(_unknown, record)):
        what = "missing or is no group of the fit" if grouping.kind == "groups" else "missing"
        warned(
            [
                f"In {rows:,} row(s), {name!r} is {what}, so their classes rest on their own "
                "answers and the pooled shares. Fill it in to use it."
            ]
        )
    others = [NUMBERING, *map(record.roles.get, ("freq", "weights", "imputations"))]
    others = [own for own in others if own and own in frame.names and grouping.kind == "types"]
    return [*dict.fromkeys([*record.codebook.sources, name, *map(str, others)])]


def _read(record: ClassRecord, name: str, column: pd.Series, ids: bool = False) -> Answers:
    """Read a column of the design with the value labels and missing codes that the fit had."""
    known = (source.meanings for source in record.codebook.others if source.name == name)
    return read_answers(column, name, next(known, ColumnCodes()), ids)


def _places(record: ClassRecord, column: pd.Series) -> Array:
    """Give each row's group or school from 0, or -1 where that is not known."""
    grouping = grouping_of(record, "groups", "types")
    answers = _read(record, str(grouping.column), column, ids=grouping.kind == "types")
    if grouping.kind == "types":
        places = pd.factorize(column, sort=True)[0]
    else:
        # A number is a group's code, even where it reads like another group's label.
        by_label = {each.label: at for at, each in enumerate(grouping.strata)}
        numbers = (
            answers.number_of(each.key) if each.key == each.label else as_number(each.key)
            for each in grouping.strata
        )
        by_number = {number: at for at, number in enumerate(numbers) if not np.isnan(number)}
        if answers.storage == "number":
            codes, values = pd.factorize(answers.values)
            found = [by_number.get(value, -1) for value in values.tolist()]
        else:
            codes = answers.values
            found = [
                by_label.get(t, by_number.get(answers.number_of(t), -1)) for t in answers.labels
            ]
        places = np.array([*found, -1])[codes]
    return places if answers.missing is None else np.where(answers.missing, -1, places)


def _unknown(record: ClassRecord, series: list[pd.Series]) -> int:
    return int(np.sum(_places(record, series[0]) < 0))


def chances(record: ClassRecord, columns: Mapping[str, pd.Series], bins: Sequence[Array]) -> Array:
    """(classes, rows)."""
    if (grouping := grouping_of(record, "groups", "types")).kind == "types":
        return of_schools(record, columns)[0]
    places = _places(record, columns[str(grouping.column)])
    found = np.empty((record.n_classes, len(places)))
    for at, parameters in enumerate(
        [record.fit.parameters, *(s.parameters for s in grouping.strata)], -1
    ):
        if (rows := places == at).any():
            found[:, rows] = chances_of(
                record.fit.model, np.array(parameters), [b[rows] for b in bins]
            )
    return found


def of_schools(record: ClassRecord, columns: Mapping[str, pd.Series]) -> tuple[Array, pd.DataFrame]:
    """Give the (classes, rows) posterior, and the schools'. A row with no school is one of its own.

    A school is classified in each imputation, and its probabilities are the mean of those.
    """
    grouping, codebook = grouping_of(record, "types"), record.codebook
    bins = record.fit.layout.bins(codebook.encode([columns[name] for name in codebook.sources]))
    column = columns[str(grouping.column)]
    if not len(column):
        return np.zeros((record.n_classes, 0)), pd.DataFrame()
    is_known, school = _places(record, column) >= 0, np.empty(len(column), int)
    school[is_known], ids = pd.factorize(column[is_known], sort=True)
    school[~is_known] = np.arange(len(ids), len(ids) + np.count_nonzero(~is_known))
    numbers = columns.get(NUMBERING, columns.get(record.roles.get("imputations", ""), school * 0))
    unit, keys = pd.factorize(school + (1 + pd.factorize(numbers)[0]) * len(school))
    freq, weight = (_masses(record, columns, role, len(unit)) for role in ("freq", "weights"))
    freq = np.where(is_known, freq, 1)
    panel = Panel(tuple(column[None] for column in bins), freq * weight, unit, int(unit.max()) + 1)
    means = (panel.totals(panel.mass) + 1e-100) / (panel.totals(freq * (weight > 0)) + 1e-100)
    structure, plain = (
        Types(panel, record.n_classes, len(grouping.strata), means),
        np.array([s.parameters for s in grouping.strata]),
    )
    own = np.append([max(s.size.estimate or 0, 1e-100) for s in grouping.strata], plain[..., 0])[
        None
    ]
    nested = Nested(record.fit.model, structure)
    logs = nested.by_row(nested.logs(nested.packed(own[0], plain[0])[None])[0])
    types = pd.DataFrame(structure.of_schools(logs, own)[1][0].T)
    types = types.groupby(keys % len(school)).mean().to_numpy()[: len(ids)].T
    table = {"type": types.argmax(axis=0) + 1} | {
        f"prob_{at}": each for at, each in enumerate(types, 1)
    }
    index = pd.Index(ids, name=grouping.column)
    return structure.expect(logs, own).posterior[0, :, 0], pd.DataFrame(table, index)


def _masses(record: ClassRecord, columns: Mapping[str, pd.Series], role: str, rows: int) -> Array:
    if (name := record.roles.get(role, "")) not in columns:
        return np.ones(rows)
    answers = _read(record, name, columns[name]).as_numbers(name, role)
    values = answers.values.clip(min=0).astype(float)
    return values if answers.missing is None else np.where(answers.missing, 0, values)
