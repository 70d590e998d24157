"""One pass that counts the eligible rows, and keeps what the warnings need."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from mixrank.core.rows import Rows
from mixrank.formula.terms import Item, Term
from mixrank.sample.advice.respondents import Respondents, telling_columns
from mixrank.sample.items.eligibility import Census
from mixrank.sample.reading.column_codes import ColumnCodes
from mixrank.sample.reading.dtypes import read_answers
from mixrank.sample.reading.frames import Frame
from mixrank.sample.reading.preview import Preview, Seen
from mixrank.sample.reading.reader import codes_in_use, read, reader
from mixrank.sample.reading.records import Records
from mixrank.sample.reading.subset import true_rows


@dataclass(frozen=True)
class FirstPass:
    terms: list[Term]
    codes: dict[str, ColumnCodes]
    records: Rows[Records]
    census: Census
    seen: list[Seen]
    """The first rows of each term."""
    respondents: Respondents

    @classmethod
    def of(
        cls, frame: Frame, sides: list[list[Item]], roles: Mapping[str, str], na_values: Any
    ) -> FirstPass:
        terms = [term for side in sides for item in side for term in item]
        codes = codes_in_use(frame, terms, roles, na_values)
        records = read(frame, terms, roles, codes)
        telling = telling_columns(frame.names, roles)
        names = list(dict.fromkeys([*codes, *telling]))
        if not telling:
            census, preview = records.total(first_look)
            respondents = Respondents({}, {})
        else:
            parts = frame.select([frame.names.position(name) for name in names])
            each = partial(
                _of_columns,
                names=names,
                telling=telling,
                read=reader(terms, roles, codes),
                codes=codes,
                roles=roles,
            )
            census, preview, respondents = parts.total(each)
        for role, variety in census.ids.items():
            variety.check_parts_agree(roles[role])
        for term, variety in zip(terms, census.terms, strict=True):
            variety.check_parts_agree(term.name)
        seen = [Seen(t.name, answers) for t, answers in zip(terms, preview.answers, strict=True)]
        return cls(terms, codes, records, census, seen, respondents)


def first_look(records: Records) -> tuple[Census, Preview]:
    return Census.of(records), Preview.of(records)


def _of_columns(
    series: list[pd.Series],
    names: list[str],
    telling: list[str],
    read: Callable[[list[pd.Series]], Records],
    codes: Mapping[str, ColumnCodes],
    roles: Mapping[str, str],
) -> tuple[Census, Preview, Respondents]:
    records, columns = read(series[: len(codes)]), dict(zip(names, series, strict=True))
    if (name := roles.get("subset")) is not None:
        rows = true_rows(read_answers(columns[name], name, codes[name]), name)
        columns = {key: values[rows] for key, values in columns.items()}
    beside = [columns[name] for name in telling]
    return *first_look(records), Respondents.of(telling, beside, columns.get(roles.get("by", "")))
