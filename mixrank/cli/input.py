"""From FILE, FORMULA and the data flags to the arguments of `mixrank.estimate`."""

import re
import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from mixrank.cli.items import first_rows, plausible_items
from mixrank.errors import MixRankError
from mixrank.files.options import OTHER_COLUMNS, Options
from mixrank.files.reading import load
from mixrank.files.table import Table, quote
from mixrank.formula.names import ColumnNames, listed
from mixrank.formula.terms import Resolved, resolve_beside, resolve_covariates, sources_of
from mixrank.sample.advice.column_roles import frequency_column
from mixrank.sample.keywords import ROLES
from mixrank.sample.reading.answers import as_label
from mixrank.sample.reading.column_codes import ColumnCodes
from mixrank.sample.reading.dtypes import read_answers
from mixrank.sample.reading.frames import frame_of

_ROLES = (*ROLES, "by")


def read_table(arguments: Namespace) -> Table:
    design = [
        name for role in _ROLES if (name := getattr(arguments, role, None)) and "=" not in name
    ]
    options = Options(
        sheet=arguments.sheet,
        header_row=arguments.header_row,
        separator=arguments.separator,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        na_values=_missing_codes(arguments.na, design),
        as_text=arguments.as_text,
        as_number=arguments.as_number,
    )
    if arguments.file == "-" and sys.stdin is None:
        raise MixRankError("Standard input is closed. Pipe a file in, or give its name.")
    table = load(sys.stdin.buffer if arguments.file == "-" else arguments.file, options)
    if len(table.columns) == 1:
        raise MixRankError(
            f"The file has one column, {quote(table.columns[0].name)}, and at least two items are "
            "needed. If it is a text file with more, name what parts them, as in separator=':'."
        )
    return table


def survey_in(table: Table, arguments: Namespace, covariates: str | None = None) -> dict[str, Any]:
    """Only the columns that the analysis uses can stop it."""
    roles = {role: name for role in _ROLES if (name := getattr(arguments, role, None)) is not None}
    # Whether COLUMN=VALUE is itself a column's name shows only in the file.
    choice = roles.pop("subset") if "=" in roles.get("subset", "") else None
    frame = table.frame()
    names = ColumnNames(frame.columns)
    chosen = None
    if choice is not None:
        roles["subset"] = choice if choice in names else choice.partition("=")[0]
        chosen = None if choice in names else _chosen_rows(frame, names, choice)
    counted = "freq" in roles or "weights" in roles
    seen = first_rows(table)
    counts = None if counted else frequency_column(list(seen.values()))
    doubt = (
        f"Column {counts!r} looks like a frequency column, since every row has another pattern of "
        f"answers. If it counts respondents, pass freq={counts!r}"
    )
    if arguments.formula is None:
        if counts is not None:
            raise MixRankError(f"{doubt}; if not, name the items in a formula.")
        formula = plausible_items(table, seen, roles, arguments.missing)
    else:
        formula = resolve_beside(arguments.formula, covariates, names, set(roles.values()))
        if counts is not None:
            said = f"{doubt}; as it is, each row counts once."
            formula = Resolved(formula.sides, (*formula.warnings, said))
    items = [item for side in formula.sides for item in side]
    if covariates is not None:
        items += resolve_covariates(covariates, names, {*roles.values(), *sources_of(items)})
    table.select([*dict.fromkeys([*sources_of(items), *roles.values()])]).vouch_for_columns()
    if choice is not None and chosen is not None:
        frame[choice], roles["subset"] = chosen, choice
    return {"formula": formula, "data": frame, "missing": arguments.missing, **roles}


def _chosen_rows(frame: pd.DataFrame, names: ColumnNames, choice: str) -> pd.Series:
    """From ``COLUMN=VALUE,VALUE``. It is missing where the column is."""
    name, _, values = choice.partition("=")
    column = frame.iloc[:, names.position(name, "subset")]
    answers = read_answers(
        column, name, ColumnCodes.of([], frame_of(frame).value_labels.get(name, {}))
    )
    known, chosen = column.notna(), np.zeros(len(frame), dtype=bool)
    for value in [values] if values in answers.labels else values.split(","):
        rows = answers.equal_to(value.strip()) & known.to_numpy()
        if not rows.any():
            raise MixRankError(
                f"No row has {value!r} in column {name!r}. Its values include "
                f"{listed(map(as_label, column.dropna().unique()), 8)}."
            )
        chosen |= rows
    return pd.Series(chosen, frame.index, "boolean").where(known)


def _missing_codes(flags: list[str], design: list[str]) -> dict[Any, list[str]]:
    """Codes by column. A count, a weight or an id of 99 is not a missing answer."""
    general: list[str] = []
    by_column: dict[Any, list[str]] = {name: [] for name in design}
    for flag in flags:
        *before, codes = re.split(r"(?<!\\)=", flag)
        column, given = "=".join(before), re.split(r"(?<!\\),", codes)
        if any(map(str.isalpha, codes)):
            given.append(codes)  # a label may itself have a comma in it
        given = [re.sub(r"\\([,=])", r"\1", code) for code in given]
        (by_column.setdefault(column, []) if column else general).extend(given)
    by_column[OTHER_COLUMNS] = []
    return {name: own + ([] if name in design else general) for name, own in by_column.items()}
