"""Fitted classes applied to the user's rows: who is in which."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixrank.api import applied_groups as nested
from mixrank.core.options import check_whole
from mixrank.core.rows import Array, Gathered
from mixrank.engine.posterior import chances_of
from mixrank.errors import explains_failures, warned
from mixrank.files.r_session import in_python
from mixrank.inference.membership import Doubts, has_answers
from mixrank.inference.tree import Group, cut
from mixrank.reports.classes.group_tables import grouping_of
from mixrank.reports.classes.record import ClassRecord
from mixrank.sample.items.novelties import Novelties
from mixrank.sample.reading.frames import frame_of
from mixrank.sample.reading.row_outputs import per_row

CLASS = "latent_class"


def added_columns(record: ClassRecord, groups: Sequence[Group]) -> list[str]:
    return [CLASS, *(f"prob_{name}" for name in group_names(record, groups))]


def groups_at(record: ClassRecord, n_classes: Any) -> list[Group]:
    count = record.n_classes if n_classes is None else n_classes
    return cut(record.fit, check_whole("n_classes", count, 1, record.n_classes))


def group_names(record: ClassRecord, groups: Sequence[Group]) -> list[Any]:
    if not record.names:
        return [*range(1, len(groups) + 1)]
    return [record.name_of(*(at + 1 for at in group)) for group in groups]


@explains_failures
def membership(record: ClassRecord, data: Any, n_classes: Any = None, append: bool = False) -> Any:
    """Give the `added_columns` of each row. They are missing where it has no answer."""
    groups, data = groups_at(record, n_classes), in_python(data)[0]
    codebook, frame = record.codebook, frame_of(data)
    places = [frame.names.position(name, "an item of the fit") for name in codebook.sources]
    # A pass of its own, since a warning raised on a Dask worker would not reach the user.
    novelties, doubts = frame.select(places).total(partial(_doubts, record=record))
    warned([*novelties.warnings(codebook), *map(record.in_names, _about_rows(record, doubts))])
    each = partial(_membership, record=record, groups=groups, blank=doubts.blank > 0)
    if record.grouping is None:
        return per_row(data, codebook.sources, partial(each, names=codebook.sources), append)
    names = nested.sources(record, data, frame)
    return per_row(data, names, partial(each, names=names), append)


@explains_failures
def school_types(record: ClassRecord, data: Any) -> pd.DataFrame:
    grouping_of(record, "types")
    frame = frame_of(data := in_python(data)[0])
    names = nested.sources(record, data, frame)
    read = frame.select([*map(frame.names.position, names)]).total(Gathered.of).parts[0]
    return nested.of_schools(record, dict(zip(names, read, strict=True)))[1]


def _doubts(series: list[pd.Series], record: ClassRecord) -> tuple[Novelties, Doubts]:
    codebook, layout = record.codebook, record.fit.layout
    answers, columns = codebook.read(series), dict(zip(codebook.sources, series, strict=True))
    bins = layout.bins(codebook.encode(series))
    return (
        Novelties.of(codebook, answers) + Novelties.of_texts(codebook, columns),
        Doubts.of(record.fit.model, np.array(record.fit.parameters), record.nobs, bins),
    )


def _about_rows(record: ClassRecord, doubts: Doubts) -> Iterator[str]:
    yield from about_blocks(record, doubts.strange)
    if doubts.vetoed:
        yield (
            f"In {doubts.vetoed:,} row(s), a fitted chance of 0 decided the class against the "
            "other answers: nobody in a class gave some answer, so that one answer rules the class "
            "out. Treat those rows' classes with caution, or fit again with them included."
        )
    if doubts.blank:
        yield f"{doubts.blank:,} row(s) have no answer to any item, and were given no class."


def about_blocks(record: ClassRecord, strange: Sequence[int] | Array) -> Iterator[str]:
    for name, rows in zip(record.layout_names(), strange, strict=True):
        if rows:
            yield (
                f"In {rows:,} row(s), the block {name!r} has a pattern of answers that the fitted "
                "sample never gave. It was treated as missing there. Check how its columns are "
                "coded, or fit again with those rows included."
            )


def _membership(
    series: list[pd.Series],
    names: Sequence[str],
    record: ClassRecord,
    groups: Sequence[Group],
    blank: bool,
) -> pd.DataFrame:
    layout, codebook = record.fit.layout, record.codebook
    bins = layout.bins(codebook.encode(series[: len(codebook.sources)]))
    if record.grouping is None:
        chances = chances_of(record.fit.model, np.array(record.fit.parameters), bins)
    else:
        chances = nested.chances(record, dict(zip(names, series, strict=True)), bins)
    chances = np.array([chances[[*group]].sum(axis=0) for group in groups])
    likeliest: Any = chances.argmax(axis=0) + 1
    if record.names:
        likeliest = pd.Categorical.from_codes(likeliest - 1, group_names(record, groups))
    table = pd.DataFrame(
        dict(zip(added_columns(record, groups), [likeliest, *chances], strict=True))
    )
    if not blank:
        return table
    table = table if record.names else table.astype({CLASS: "Int64"})
    return table[has_answers(bins)].reindex(table.index)
