"""From FILE, FORMULA and the flags of the sample to the arguments of the Python functions.

Unlike `mixrank.read`, a command knows which columns the analysis uses. Only those can stop it or be
warned of, and the codes of --na cover only its items.
"""

import re
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count, dropwhile, takewhile
from typing import Any

import numpy as np
import pandas as pd

from mixrank.cli.arguments import Flags
from mixrank.errors import MixRankError, keyword, quietly
from mixrank.files.cells import PATTERNS
from mixrank.files.reading import load
from mixrank.files.table import OTHER_COLUMNS, FileColumn, FileTable, Options, quote
from mixrank.formula.covariates import named_in, resolve_beside, resolve_covariates, split_response
from mixrank.formula.names import ColumnNames, listed
from mixrank.formula.terms import Resolved, options_term, plain_term, sources_of, written
from mixrank.sample.advice import column_roles
from mixrank.sample.advice.column_names import status_columns
from mixrank.sample.answers import EVERY_ITEM, ColumnCodes, as_label, read_answers
from mixrank.sample.build import select
from mixrank.sample.items.questions import lists_options, only_mark, ticks_of
from mixrank.sample.items.summary import PREVIEW_ROWS, ColumnSummary
from mixrank.sample.keywords import ROLES, DataKeywords
from mixrank.sample.visits import Formulas

_ROLES = (*ROLES, "by", "groups", "within", "id", "time")
_ADDED = re.compile(r"(?:latent_class|prob_\d+)(_\d+)?")


class _NaCodes:
    """What --na says.

    The general codes cover the items: an id, an age or a count of 99 is no missing answer. Those
    that are words also cover any column of numbers, where they can be nothing else.
    """

    def __init__(self, flags: Flags) -> None:
        self.general: list[str] = []
        self.by_column: dict[str, list[str]] = {}
        for flag in flags.get("na_values", ()):
            *before, codes = re.split(r"(?<!\\)=", flag)
            column, given = "=".join(before), re.split(r"(?<!\\),", codes)
            if given[1:] and any(map(str.isalpha, codes)):
                given.append(codes)  # a label may itself have a comma in it
            given = [re.sub(r"\\([,=])", r"\1", code) for code in given]
            is_general = column in ("", EVERY_ITEM)
            (self.general if is_general else self.by_column.setdefault(column, [])).extend(given)
        self.words = [code for code in self.general if not _is_numeral(code)]
        self._options = Options.among(flags)

    def options(self, shared: list[str]) -> Options:
        """Return the reader's options, with `shared` codes for every column."""
        codes: dict[Any, Any] = {name: own + shared for name, own in self.by_column.items()}
        return replace(self._options, na_values=codes | {OTHER_COLUMNS: shared})

    def as_items(self, table: FileTable, names: Collection[str]) -> FileTable:
        """Read these columns again, if there are more codes than the words that all began with."""
        is_new = self.general != self.words
        return table.retyped(names, self.options(self.general)) if is_new else table

    def as_others(self, table: FileTable, names: Collection[str]) -> FileTable:
        """Read again, without the general codes, those of these columns that hold words."""
        columns = table.select(names).columns if self.words else []
        return table.retyped({c.name for c in columns if _is_worded(c)}, self.options([]))

    def na_values(self, names: ColumnNames, items: Iterable[str]) -> dict[str, list[str]]:
        """Return the keyword of the Python functions."""
        if not self.general:
            return self.by_column
        keys = items if EVERY_ITEM in names else [EVERY_ITEM]
        return self.by_column | {key: self.by_column.get(key, []) + self.general for key in keys}


def _is_numeral(text: str) -> bool:
    return any(re.match(pattern, text.strip()) for pattern in PATTERNS.values())


def _is_worded(column: FileColumn) -> bool:
    """Say whether a column holds words. One with a problem holds numbers and a typo."""
    if column.problem or column.values.dtype.kind in "iuf":
        return False
    return not all(map(_is_numeral, set(map(as_label, column.values.dropna()))))


def read_table(flags: Flags) -> FileTable:
    codes = _NaCodes(flags)
    if flags["file"] == "-" and sys.stdin is None:
        raise MixRankError("Standard input is closed. Pipe a file in, or give its name.")
    file = sys.stdin.buffer if flags["file"] == "-" else flags["file"]
    table = load(file, codes.options(codes.words))
    if len(table.columns) == 1 and "paths" not in flags:
        raise MixRankError(
            f"The file has one column, {quote(table.columns[0].name)}, and at least two items are "
            "needed. If it is a text file with more, name what parts them, as in "
            f"{keyword('separator', ':')}."
        )
    return table


def survey_in(table: FileTable, flags: Flags) -> Flags:
    """Return the flags as Python takes them, with `data` and the columns `used` as values."""
    codes, names = _NaCodes(flags), ColumnNames(column.name for column in table.columns)
    varying = flags.get("varying", {})
    known = ColumnNames([*names.names, *(name for name in varying if name not in names)])
    further = [*filter(None, map(flags.get, ("covariates", "adjust")))]
    for left, right in (split_response(text, names) for text in flags.get("outcomes", ())):
        further.append(left if right is None else f"{right} + {left}")
    roles = {role: flags[role] for role in _ROLES if role in flags}
    given: Flags = {}
    for role in ("psu", "imputations"):
        if roles.get(role) == "none" and "none" not in names:
            given[role] = False
            del roles[role]
    choice, chosen = roles.get("subset", ""), None
    if "=" in choice and choice not in names:
        name, _, values = choice.partition("=")
        roles["subset"], at = name, names.position(name, "subset")
        chosen = _chosen_rows(codes.as_others(table, [name]).columns[at], values)
    roles |= DataKeywords.among(flags | roles | given).resolved(names).weighting.roles
    formula: Any
    terms: list[str] = []
    if "paths" in flags:
        model = Formulas.of(flags["paths"], names, set(roles.values()))
        formula, items, terms = flags["formula"], model.answers, model.sources
        table = codes.as_items(table, items)
    elif flags.get("formula") is None:
        apart = {*roles.values(), *named_in(further, names, set(roles.values()))}
        table = codes.as_items(table, {*names.names} - apart)
        formula = _plausible_items(table, apart, roles, flags.get("missing"))
        items = sources_of(chain(*formula.sides))
    else:
        formula = resolve_beside(flags["formula"], further, known, set(roles.values()))
        table = codes.as_items(table, {*(items := sources_of(chain(*formula.sides)))})
    reserved = {*roles.values(), *items}
    others = [n for text in further for n in resolve_covariates(text, known, reserved).sources]
    others = [n for name in others for n in varying.get(name) or [name] if n in names]
    others += [name for name in terms if name not in items]
    used = {*items, *others, roles.get("weights"), roles.get("freq")}
    others += roles.values()
    table = codes.as_others(table, [name for name in others if name not in items])
    table.select([*items, *others]).vouch_for_columns()
    frame = table.frame()
    if chosen is not None:
        frame[choice] = chosen
        # The user's own choice of statuses takes the place of leaving out the previews.
        if roles["subset"] in status_columns(names, items):
            del frame[roles["subset"]]
    given |= {"na_values": codes.na_values(names, items), "is_selected": not flags.get("formula")}
    return flags | given | {"formula": formula, "data": frame, "used": used}


def formula_of(flags: Flags) -> str:
    """Write the formula of an analysis. If none was typed, it has the recognised items."""
    items = flags["formula"]
    if flags.get("is_selected"):
        with quietly():
            items = select(items, flags["data"], DataKeywords.among(flags))
    items = items if isinstance(items, str) else written(items.sides)
    sign = "; membership ~ " if "paths" in flags else " ~ "
    return sign.join(filter(None, [items, flags.get("covariates")]))


def _chosen_rows(read: FileColumn, values: str) -> pd.arrays.BooleanArray:
    """Say which rows have one of ``VALUE,VALUE``. The answer is missing where the column is."""
    name, column = read.name, read.values
    answers = read_answers(column, name, ColumnCodes.of([], read.labels))
    known, chosen = column.notna(), np.zeros(len(column), dtype=bool)
    for value in [values] if values in answers.labels else values.split(","):
        rows = answers.equal_to(value.strip()) & known.to_numpy()
        if not rows.any():
            raise MixRankError(
                f"No row has {value!r} in column {name!r}. Its values include "
                f"{listed(map(as_label, column.dropna().unique()), 8)}."
            )
        chosen |= rows
    return pd.arrays.BooleanArray(chosen, ~known.to_numpy())


def _plausible_items(
    table: FileTable, apart: Collection[str], roles: Collection[str], missing: str | None
) -> Resolved:
    """Select the columns that may be answers, as ``.`` does, with the reasons against the others.

    The library joins the options of a question among them, and finds totals and frequencies.
    """
    names = [column.name for column in table.columns]
    seen = {c.name: first for c in table.columns if (first := _look_at(c, PREVIEW_ROWS))}
    counts: list[str | None] = []
    if {"freq", "weights"}.isdisjoint(roles):  # The library settles whether these are counts.
        counts += column_roles.frequency_names([*seen])
        counts.append(column_roles.frequency_column([*seen.values()]))

    def reason_against(column: FileColumn) -> str | None:
        if (whole := _look_at(column)) is None:
            is_time = pd.api.types.infer_dtype(column.values).startswith(("date", "time", "period"))
            return column_roles.TIME.what if is_time else "not one plain value a row"
        if len(whole.levels) < 2 and only_mark(whole) is None:
            return "constant" if len(whole.levels) else "empty"
        # A typo must be heard of, unless the name shows that the column is no item.
        find = column_roles.role_by_name if column.problem else column_roles.role_of
        role = find(whole, names, "freq" in roles or any(counts))
        if role == column_roles.OPTION_LIST:
            has_boxes = _has_boxes(column.name, seen)
            return "a list of options that also have a column each" if has_boxes else None
        if role and not column_roles.is_size(role, whole, [*seen.values()]):
            return role.reason
        is_sparse = whole.missing > len(whole.values) / 2 and only_mark(whole) is None
        return "mostly missing" if is_sparse and missing in ("drop", "raise") else None

    left_out = {name: "added by mixrank" for name in _added_earlier(seen) if name not in apart}
    skipped = {*apart, *left_out, *counts}
    for column in table.columns:
        if column.name not in skipped and (reason := reason_against(column)):
            left_out[column.name] = reason
    items = [name for name in names if name not in apart and name not in left_out]
    left_out |= column_roles.background_among(items, table.variable_labels, len(items))
    items = [name for name in items if name not in left_out]
    lists = {name for name in items if name in seen and lists_options(seen[name])}
    if len(items) < 2 and not lists:
        reasons = column_roles.reasons_in_words(left_out)
        found = f"only {quote(items[0])} looks" if items else "no column looks"
        raise MixRankError(
            f"At least two items are needed, and {found} like one. Left out: "
            f"{reasons or 'the design columns'}. Name the items in a formula."
        )
    terms = (options_term(n) if n in lists else plain_term(n, selected=True) for n in items)
    return Resolved([[(term,) for term in terms]], (), (*left_out.items(),))


def _look_at(column: FileColumn, rows: int | None = None) -> ColumnSummary | None:
    values = column.values.iloc[:rows]
    if column.problem:  # Numbers with a typo are judged as numbers.
        numbers = pd.to_numeric(values.astype(object), errors="coerce")
        if numbers.nunique() > 1:
            values = numbers.fillna(numbers.median()).where(values.notna())
    try:
        return ColumnSummary(column.name, read_answers(values, column.name, ColumnCodes()))
    except MixRankError:
        return None


def _has_boxes(name: str, seen: Mapping[str, ColumnSummary]) -> bool:
    """Say whether a list of options is followed by a box for each: tools, tools/saw, tools/axe."""
    named = re.compile(rf"{re.escape(name)}\s*[/._:\[]").match
    ticks = (ticks_of(column) for other, column in seen.items() if named(other))
    return sum(rows is not None and rows.sum() > 2 for rows in ticks) > 1


def _added_earlier(seen: Mapping[str, ColumnSummary]) -> list[str]:
    """Return the columns that --save added. Items may be called prob_1 too, but do not add to 1."""
    added = []
    for run in {name[1] or "" for name in map(_ADDED.fullmatch, seen) if name}:
        label = f"latent_class{run}"
        numbered = list(takewhile(seen.__contains__, (f"prob_{k}{run}" for k in count(1))))
        probabilities = _adding_to_one(numbered, seen)
        if label in seen:
            # A class may have any name, so named probabilities are known by their place.
            _, *following = dropwhile(label.__ne__, seen)
            named = takewhile(re.compile(f"(?s)prob_.*{run}").fullmatch, following)
            added += [label, *probabilities, *_adding_to_one(list(named), seen)]
        elif not all(seen[name].whole for name in probabilities):
            added += probabilities
    return list(dict.fromkeys(added))


def _adding_to_one(names: Sequence[str], seen: Mapping[str, ColumnSummary]) -> list[str]:
    names = list(takewhile(lambda name: seen[name].numbers is not None, names))
    totals = np.cumsum([seen[name].values for name in names], axis=0)
    # They may have been rounded since, and a row without answers has none.
    whole = [k for k, total in enumerate(totals, 1) if not (abs(total - 1) > 0.02).any()]
    return names[: max(whole, default=0)]
