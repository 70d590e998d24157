"""Whatever the user passes as data, as named pandas columns in one or more parts.

pandas, polars and Arrow give one part in this process. Dask gives one for each partition, which
stays on its worker. The data are only read, and only in the columns that are asked for.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, Gathered, LocalRows, Rows, add_all
from mixrank.core.workers import is_watched, progress
from mixrank.errors import MixRankError
from mixrank.formula.names import ColumnNames, listed
from mixrank.sample.answers import as_label

Columns = dict[str, pd.Series]

NUMBERING = "(imputation)"
"""This column numbers the frames of a list."""

_NOTES_KEY = "mixrank_notes"
_FAN_IN = 8


@dataclass(frozen=True)
class ReadingNotes:
    """What `mixrank.read` said about a file. It travels with the frame, so that reports repeat it.

    The notes speak of the file, so they stay true whatever is done to the frame.
    """

    file: list[str] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    """Each of these continues "In column 'x', ..."."""

    @classmethod
    def of(cls, frame: pd.DataFrame) -> ReadingNotes:
        notes = frame.attrs.get(_NOTES_KEY)
        is_ours = isinstance(notes, Mapping) and notes.keys() == {"file", "columns"}
        return cls(**notes) if is_ours else cls()

    def attach(self, frame: pd.DataFrame) -> None:
        """Keep the notes in the frame as plain lists and dicts, which Parquet can hold."""
        if self.file or self.columns:
            frame.attrs[_NOTES_KEY] = asdict(self)

    def about(self, names: Iterable[str]) -> str:
        return " ".join(note for name in names for note in self.columns.get(name, ()))

    def on_columns(self, names: Iterable[str]) -> list[str]:
        """Word each note once, for all of these columns that have it."""
        by_note: dict[str, list[str]] = {}
        for name in names:
            for note in self.columns.get(name, ()):
                by_note.setdefault(note, []).append(name)
        return [
            f"In {'columns' if columns[1:] else 'column'} {listed(columns, 5)}, {note}"
            for note, columns in by_note.items()
        ]


@dataclass(frozen=True)
class Frame:
    """The user's data, from any library."""

    names: ColumnNames
    fetch: Callable[[dict[str, int]], Rows[Columns]]
    """This gets the columns that have some names and positions, part by part."""
    value_labels: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict)
    reading_notes: ReadingNotes = field(default_factory=ReadingNotes)
    variable_labels: Mapping[str, str] = field(default_factory=dict)

    def read(self, names: Iterable[str], role: str = "") -> Rows[Columns]:
        """Get these columns, part by part. The refusal of an absent one names its `role`."""
        return self.fetch({name: self.names.position(name, role) for name in names})

    def whole(self, names: Sequence[str]) -> Columns:
        """Get these columns with all their rows in this process."""
        parts = self.read(names).total(Gathered.of).parts
        return {name: stacked([part[name] for part in parts]) for name in dict.fromkeys(names)}

    def count_rows(self) -> int:
        first = self.names.names[0]
        return self.fetch({first: 0}).total(lambda columns: len(columns[first]))

    def labels_of(self, names: Iterable[str]) -> dict[str, str]:
        return {name: self.variable_labels[name] for name in names if name in self.variable_labels}

    def holding(self, columns: Columns) -> pd.DataFrame:
        """Make a pandas frame of other columns, with the labels of this one."""
        data = pd.DataFrame(columns, copy=False)
        data.attrs = {key: dict(getattr(self, key)) for key in ("value_labels", "variable_labels")}
        return data


def comes_from(data: Any, library: str) -> bool:
    """Recognise another library's object without importing that library."""
    return any(kind.__module__.split(".")[0] == library for kind in type(data).__mro__)


def frame_of(data: Any) -> Frame:
    data = _tabulated(data)
    if isinstance(data, pd.DataFrame):
        fetch, notes = partial(_from_pandas, data), ReadingNotes.of(data)
        values, titles = _kept(data, "value_labels", Mapping), _kept(data, "variable_labels", str)
        titles = {name: text.strip() for name, text in titles.items() if text.strip()}
        return Frame(ColumnNames(data.columns), fetch, values, notes, titles)
    if comes_from(data, "dask") and getattr(data, "ndim", None) == 2:
        return Frame(ColumnNames(data.columns), partial(_from_dask, data))
    if comes_from(data, "polars") and hasattr(data, "lazy"):
        return Frame(ColumnNames(data.collect_schema().names()), partial(_from_polars, data))
    if comes_from(data, "pyarrow") and hasattr(data, "column_names"):
        return Frame(ColumnNames(data.column_names), partial(_from_arrow, data))
    if isinstance(data, (str, os.PathLike)):
        raise MixRankError(
            "The data are given as text. Pass the formula first and a DataFrame second; "
            "mixrank.read(path) reads one from a file."
        )
    raise MixRankError(
        f"The data are a {type(data).__name__}. Give a pandas, polars or Dask DataFrame, or a "
        "2-D array."
    )


def _tabulated(data: Any) -> Any:
    """Make a frame of an array, a list or a mapping, and leave anything else as it is."""
    if comes_from(data, "dask") and getattr(data, "ndim", 0) == 2 and not hasattr(data, "columns"):
        from dask.dataframe import from_dask_array

        return from_dask_array(data)
    if not isinstance(data, (np.ndarray, list, tuple, Mapping)):
        return data
    if isinstance(data, np.ndarray) and data.ndim != (1 if data.dtype.names else 2):
        raise MixRankError(
            f"The data are an array with {data.ndim} dimension(s). Give a 2-D array, with one row "
            "for each respondent and one column for each item."
        )
    try:
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}  # This keeps their masks.
        return pd.DataFrame(data, copy=False)
    except (TypeError, ValueError, AttributeError, OverflowError, NotImplementedError) as error:
        raise MixRankError(
            f"The data do not form a table ({error}). Give columns of equal length."
        ) from None


def _kept(frame: pd.DataFrame, key: str, kind: Any) -> dict[str, Any]:
    """Return the labels in a frame's attrs, ignoring what other software keeps under this key."""
    labels = frame.attrs.get(key)
    by_column = labels.items() if isinstance(labels, Mapping) else ()
    return {str(name): value for name, value in by_column if isinstance(value, kind)}


def _from_pandas(frame: pd.DataFrame, positions: dict[str, int]) -> Rows[Columns]:
    frame = pd.DataFrame(frame, copy=False)  # Else pandas copies all its attrs for each column.
    return LocalRows({name: frame.iloc[:, at] for name, at in positions.items()})


def _from_dask(frame: Any, positions: dict[str, int]) -> Rows[Columns]:
    # Selecting first lets Dask read only these columns from disk.
    return DaskRows(frame[[frame.columns[at] for at in positions.values()]].to_delayed())


def _from_arrow(table: Any, positions: dict[str, int]) -> Rows[Columns]:
    return LocalRows({name: _arrow_series(table.column(at)) for name, at in positions.items()})


def _arrow_series(column: Any) -> pd.Series:
    return pd.Series(pd.arrays.ArrowExtensionArray(column), copy=False)


def _from_polars(frame: Any, positions: dict[str, int]) -> Rows[Columns]:
    import polars

    # polars reads some names as patterns, so the columns are taken by position.
    selected = frame.lazy().select(polars.nth([*positions.values()])).collect()
    return LocalRows({column.name: _polars_series(column) for column in selected.get_columns()})


def _polars_series(column: Any) -> pd.Series:
    import polars

    if (dtype := column.dtype) == polars.Enum:
        codes = column.to_physical().cast(polars.Int32).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, list(dtype.categories), True))
    # Arrow has neither objects nor integers of 128 bits.
    if dtype.is_nested() or dtype == polars.Object or str(dtype).endswith("Int128"):
        return pd.Series(column.to_list(), dtype=object)
    return _arrow_series(column.to_arrow())


class DaskRows:
    """Partitions that stay on the workers. Only sums, added up there, reach the client.

    Each partition's `Columns` go through the `steps` in turn. This is no dataclass, whose fields
    Dask would search and copy.
    """

    def __init__(self, partitions: list[Any], *steps: Callable[[Any], Any]) -> None:
        self.partitions, self.steps = partitions, steps

    def map(self, function: Callable[[Any], Any]) -> DaskRows:
        return DaskRows(self.partitions, *self.steps, function)

    def total(self, function: Callable[[Any], Any]) -> Any:
        from dask import delayed

        # A partition is one task, so that no coded rows are kept or sent between workers.
        steps = delayed(DaskRows([], *self.steps, function), traverse=False, pure=False)
        summarise, merge = delayed(DaskRows._apply, pure=False), delayed(add_all, pure=False)
        values = summaries = [summarise(steps, partition) for partition in self.partitions]
        while len(values) > 1:
            values = [merge(values[at : at + _FAN_IN]) for at in range(0, len(values), _FAN_IN)]
        return _compute(values[0], summaries)

    def _apply(self, partition: pd.DataFrame) -> Any:
        part = {str(label): column for label, column in pd.DataFrame(partition, copy=False).items()}
        for step in self.steps:
            part = step(part)
        return part


def _compute(total: Any, summaries: list[Any]) -> Any:
    """Run on the scheduler in force, with a progress bar over the partitions."""
    from dask import delayed
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    if not is_watched():
        return total.compute()

    client: Any = getattr(get_scheduler(), "__self__", None)
    if not hasattr(client, "compute"):
        keys = {summary.key for summary in summaries}
        bar = progress(keys, len(keys), "partitions")
        next(bar)
        with Callback(posttask=lambda key, *_: key in keys and next(bar, None)):
            return total.compute()

    from distributed import as_completed

    # Waiting on the summaries themselves would keep all of them in the workers' memory.
    signal = delayed(lambda summary: None, pure=False)
    result, *signals = client.compute([total, *map(signal, summaries)])
    try:
        for done in progress(as_completed(signals, loop=client.loop), len(signals), "partitions"):
            if done.status != "finished":
                break
        return result.result()
    finally:
        client.cancel([result, *signals])


def stacked(columns: Sequence[pd.Series]) -> pd.Series:
    """Put columns one below the other. Categories keep their order if one column has them all."""
    kinds = [c.dtype for c in columns if isinstance(c.dtype, pd.CategoricalDtype)]
    widest = max(kinds, key=lambda kind: len(kind.categories), default=None)
    if widest is not None and all(c.dropna().isin(widest.categories).all() for c in columns):
        columns = [column.astype(object).astype(widest) for column in columns]
    return pd.concat(columns, ignore_index=True)


def factorized_labels(column: pd.Series) -> tuple[Array, Array]:
    """Return each row's position among the column's distinct values, and the labels of those."""
    codes, values = pd.factorize(column)
    return codes, np.array([*map(as_label, values)], dtype=object)


def as_one_frame(data: Any) -> Any:
    """Stack and number a list of imputed frames, and leave anything else as it is."""
    is_list = isinstance(data, (list, tuple)) and len(data) > 0
    if not (is_list and all(hasattr(e, "columns") and not isinstance(e, pd.Series) for e in data)):
        return data
    frames = [*map(frame_of, data)]
    names = frames[0].names.distinct
    for number, frame in enumerate(frames, 1):
        if others := sorted({*names} ^ {*frame.names.distinct}):
            raise MixRankError(
                f"Frames 1 and {number} of the list differ in the columns {listed(others)}. A list "
                "stands for imputations of one data set, so give each the same columns."
            )
    sets = [frame.whole(names) for frame in frames]
    columns = {name: stacked([one[name] for one in sets]) for name in names}
    lengths = [len(one[names[0]]) if names else 0 for one in sets]
    columns[NUMBERING] = pd.Series(np.repeat(np.arange(1, len(sets) + 1), lengths))
    return frames[0].holding(columns)


def check_can_append(added: Iterable[str], names: Container[str]) -> None:
    if taken := [name for name in added if name in names]:
        raise MixRankError(
            f"The data already have a column {taken[0]!r}, which augment would add. Rename or "
            "remove it, or use predict and predict_proba."
        )


def per_row(
    data: Any,
    names: Sequence[str],
    function: Callable[[list[pd.Series]], pd.DataFrame],
    append: bool = False,
) -> Any:
    """Compute outputs for each row from the named columns, on the index of `data`.

    With `append`, they follow the columns of `data`. A Dask frame gives a Dask frame, which is not
    yet computed. Appending to a polars frame or an Arrow table gives one of those. Anything else
    gives a pandas frame.
    """
    data = _tabulated(data)
    if comes_from(data, "dask"):
        on_part = partial(per_row, names=names, function=function, append=append)
        data = data if append else data[[label for label in data.columns if str(label) in names]]
        return data.map_partitions(on_part, meta=on_part(data._meta))
    outputs = frame_of(data).read(names).total(lambda part: function([part[n] for n in names]))
    if not append:
        return outputs.set_axis(data.index) if isinstance(data, pd.DataFrame) else outputs
    if isinstance(data, pd.DataFrame):
        return data.assign(**{name: values.array for name, values in outputs.items()})
    if comes_from(data, "polars"):
        import polars

        return data.with_columns(polars.from_pandas(outputs).get_columns())
    import pyarrow

    for name, values in outputs.items():
        data = data.append_column(name, pyarrow.array(values))
    return data
