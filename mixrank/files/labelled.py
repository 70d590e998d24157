"""Stored values, with their labels and measurement level, as a column of the right type."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixrank.errors import keyword
from mixrank.files.cells import Context, Spellings, read_cells, read_words, tidy
from mixrank.files.table import FileColumn, FileTable, Options, listing, quote
from mixrank.files.variables import Variable, among, as_code, narrowed, to_arrow
from mixrank.sample.advice.missing_codes import means_no_answer, not_given
from mixrank.sample.items.order import scale_order
from mixrank.sample.limits import MAX_SCALE_POINTS

# SPSS marks a new variable as nominal by itself below this many values, whatever it measures.
_MAX_UNLABELLED_CATEGORIES = 24
_LABELLED_SHARE = 0.8
_DEGREE = re.compile(
    r"(?i)\d|\b((dis)?agree|(dis|un)?(satisfied|likely|important|happy)|never|rarely|seldom|"
    r"sometimes|often|always|very|somewhat|strongly|slightly|extremely|not at all|low|medium|"
    r"moderate(ly)?|high|mild|severe(ly)?|poor|fair|good|excellent|less|more)\b"
)


def labelled_table(
    stored: Sequence[tuple[str, Variable, pd.Series]],
    options: Options,
    notes: list[str],
    variables: Callable[[], list[Variable]],
) -> FileTable:
    """Type the columns of a format with labels, from each one's name, description and values."""
    columns = [FileColumn.typed(partial(read_variable, *column), options) for column in stored]
    labels = telling_labels({name: variable for name, variable, _ in stored})
    return FileTable(columns, notes, variables=variables, variable_labels=labels)


def telling_labels(variables: Mapping[str, Variable]) -> dict[str, str]:
    """Return the variable labels that say more than their columns' names."""
    labels = {name: variable.label.strip() for name, variable in variables.items()}
    return {name: label for name, label in labels.items() if label not in ("", name)}


def read_variable(name: str, variable: Variable, values: pd.Series, options: Options) -> FileColumn:
    """Type a variable's values, without the codes that it declares missing."""
    if variable.missing:
        values = values.mask(among(values, variable.missing))
    column = read_stored(name, values, options, variable.value_labels, variable.measure)
    column.notes += variable.notes
    return column


def read_stored(
    name: str,
    values: pd.Series,
    options: Options,
    labels: Mapping[Any, str] | None = None,
    measure: str | None = None,
) -> FileColumn:
    """Type one column of a format that stores types. `measure` is SPSS's level, if declared."""
    words, numbers = options.missing_words(name), options.missing_numbers(name)
    as_text, as_number = name in options.text_columns, name in options.number_columns
    values, labels = values.reset_index(drop=True), labels or {}

    def is_missing(value: Any) -> bool:
        return str(value).strip().lower() in words or value in numbers

    if isinstance(values.dtype, pd.CategoricalDtype):
        # Categories that were made from labelled codes are still known by those.
        levels = values.cat.categories
        code_of = {text: code for code, text in labels.items() if text in levels}
        if not as_number and not as_text:
            absent = [x for x in levels if is_missing(x) or is_missing(code_of.get(x, x))]
            return FileColumn(
                name, values.cat.remove_categories(absent), {**labels} if code_of else {}
            )
        values = values.astype(object)
        if as_number and code_of.keys() == set(levels):
            values = values.map(code_of)
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "string":
        cells = to_arrow(values).cast(pa.large_string()).fill_null("")
        if as_number or as_text:
            return read_cells(name, cells, Context([], np.arange(len(cells)) + 1, None), options)
        spellings, notes = Spellings(cells), list[str]()
        if not labels:
            return FileColumn(
                name, read_words(spellings, spellings.declared(words), notes), {}, notes
            )
        labels = {tidy(str(code)): tidy(label) or str(code) for code, label in labels.items()}
        values = spellings.expand(spellings.texts, spellings.declared(words))
        values = values.mask(values.isin([code for code in labels if is_missing(labels[code])]))
        present = sorted(values.dropna().unique())
        return _categories(name, values, present, labels, ordered=measure == "ordinal")
    if kind not in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return FileColumn(name, values)
    if values.dtype == object:
        values = pd.to_numeric(values)
    # Stata and SAS also label their lettered missing values.
    labels = {
        as_code(code): text
        for code, label in labels.items()
        if not isinstance(code, str) and code == code and (text := tidy(str(label)))
    }
    if absent := [*numbers, *(code for code in labels if is_missing(labels[code]))]:
        values = values.mask(values.isin(absent))
    if values.dtype == np.float64:
        values = pd.Series(narrowed(values.to_numpy()))
    if as_text:
        return FileColumn(name, values.map(lambda code: str(as_code(code)), na_action="ignore"))
    if as_number or not (labels or measure in ("nominal", "ordinal")):
        return FileColumn(name, values, labels)
    return _read_codes(name, values, labels, measure)


def _read_codes(
    name: str, values: pd.Series, labels: dict[Any, str], measure: str | None
) -> FileColumn:
    present = [as_code(code) for code in np.sort(values.dropna().unique())]
    named = [code for code in present if code in labels]
    answers = [code for code in named if not means_no_answer(labels[code])]
    many = len(present) > MAX_SCALE_POINTS
    # "18 years" for 18 names a quantity, and so does any long list that is declared a scale.
    own_number = sum(bool(re.search(rf"\b{code}\b", labels[code])) for code in answers)
    quantity = (
        many and measure != "nominal" and (measure == "scale" or own_number > len(answers) / 2)
    )
    if answers and len(named) >= _LABELLED_SHARE * len(present) and not quantity:
        degrees = sum(bool(_DEGREE.search(labels[code])) for code in answers)
        reads_as_scale = not many and degrees >= len(answers) / 2
        ordered = measure in ("ordinal", "scale") or (measure != "nominal" and reads_as_scale)
        return _categories(name, values, present, labels, ordered=ordered)
    notes = _undeclared({code: labels[code] for code in named})
    if (
        measure in ("nominal", "ordinal")
        and 0 < len(present) <= _MAX_UNLABELLED_CATEGORIES
        and all(isinstance(code, int) for code in present)
    ):
        values = _categorical(values, present, present, ordered=measure == "ordinal")
    return FileColumn(name, values, labels, notes)


def _categories(
    name: str, values: pd.Series, present: list[Any], labels: dict[Any, str], *, ordered: bool
) -> FileColumn:
    shown = {code: labels.get(code, str(code)) for code in present}
    notes = _undeclared(shown)
    every = labels | shown
    uses = Counter(label.lower() for label in every.values())
    if shared := [code for code, label in every.items() if uses[label.lower()] > 1]:
        every |= {code: f"{every[code]} ({code})" for code in shared}
        if len(set(every.values())) < len(every):
            every = {code: f"{code}: {label}" for code, label in (labels | shown).items()}
        if both := [quote(every[code]) for code in shared if code in shown]:
            notes.append(f"codes that share a label were kept apart, as {listing(both)}.")
    levels = [every[code] for code in present]
    return FileColumn(name, _categorical(values, present, levels, ordered=ordered), every, notes)


def _categorical(
    values: pd.Series, codes: list[Any], levels: list[Any], ordered: bool
) -> pd.Series:
    positions = pd.Index(codes).get_indexer(values)
    return pd.Series(pd.Categorical.from_codes(positions, levels, ordered=ordered))


def _undeclared(labels: Mapping[Any, str]) -> list[str]:
    """Return a note on labels such as "Don't know", which a fit takes for answers."""
    doubtful = {*filter(means_no_answer, labels.values())} - {*not_given([*labels.values()])}
    codes = [f"{code} ({quote(text)})" for code, text in labels.items() if text in doubtful]
    if not codes:
        return []
    return [
        f"the file does not declare {listing(codes)} as missing, so that counts as an answer. "
        f"If it is none, list the code in {keyword('na_values')}."
    ]


def as_factor(values: pd.Categorical) -> Any:
    """Return an R factor, or its text if it holds a rating scale, since R makes any text one."""
    used = values.categories[np.flatnonzero(np.bincount(values.codes.astype(np.intp) + 1)[1:])]
    answers = [label for label in used[: 2 * MAX_SCALE_POINTS] if not means_no_answer(label)]
    if values.ordered or len(answers) < 3 or scale_order(answers) is None:
        return values
    return values.astype(values.categories.dtype)
