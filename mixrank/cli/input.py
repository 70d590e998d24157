"""From FILE, FORMULA and the data flags to the arguments of `mixrank.estimate`."""

import sys
from argparse import Namespace
from typing import Any

from mixrank.errors import MixRankError, warn
from mixrank.files.options import OTHER_COLUMNS, Options
from mixrank.files.reading import load
from mixrank.files.table import Table, listing, quote
from mixrank.formula.names import ColumnNames
from mixrank.formula.terms import resolve
from mixrank.sample.advice.column_roles import frequency_column, why_not_an_item

_ROLES = ("freq", "weights", "strata", "psu")
_MAX_NAMED = 40


def read_survey(arguments: Namespace) -> dict[str, Any]:
    """Read the file. Only the columns that the analysis uses can stop it."""
    roles = {role: name for role in _ROLES if (name := getattr(arguments, role)) is not None}
    options = Options(
        sheet=arguments.sheet,
        header_row=arguments.header_row,
        separator=arguments.separator,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        na_values=_missing_codes(arguments.na, list(roles.values())),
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
    frame = table.frame()
    counted = "freq" in roles or "weights" in roles
    counts = None if counted else frequency_column(frame)
    doubt = (
        f"Column {counts!r} looks like a frequency column, since every row has another pattern of "
        f"answers. If it counts respondents, pass freq={counts!r}"
    )
    formula = arguments.formula
    if formula is None:
        if counts is not None:
            raise MixRankError(f"{doubt}; if not, name the items in a formula.")
        used = formula = _plausible_items(table, roles, arguments.missing)
    else:
        sides = resolve(formula, ColumnNames(frame.columns), set(roles.values()))
        used = [name for side in sides for item in side for term in item for name in term.sources]
        if counts is not None:
            warn(f"{doubt}; as it is, each row counts once.")
    table.select([*used, *roles.values()]).vouch_for_columns()
    return {"formula": formula, "data": frame, "missing": arguments.missing, **roles}


def _missing_codes(flags: list[str], design: list[str]) -> dict[Any, list[str]]:
    """Codes by column. A count, a weight or an id of 99 is not a missing answer."""
    general: list[str] = []
    by_column: dict[Any, list[str]] = {name: [] for name in design}
    for flag in flags:
        column, _, codes = flag.rpartition("=")
        listed = codes.split(",")
        if any(map(str.isalpha, codes)):
            listed.append(codes)  # a label may itself have a comma in it
        (by_column.setdefault(column, []) if column else general).extend(listed)
    by_column[OTHER_COLUMNS] = []
    return {name: own + ([] if name in design else general) for name, own in by_column.items()}


def _plausible_items(table: Table, roles: dict[str, str], missing: str) -> list[str]:
    items: list[str] = []
    left_out: dict[str, list[str]] = {}
    for column in table.columns:
        if column.name in roles.values():
            continue
        mistyped, tabulated = bool(column.problem), "freq" in roles
        if reason := why_not_an_item(
            column.name, column.values, mistyped=mistyped, missing=missing, tabulated=tabulated
        ):
            left_out.setdefault(reason, []).append(quote(column.name))
        else:
            items.append(column.name)
    reasons = "; ".join(f"{listing(names, _MAX_NAMED)} ({why})" for why, names in left_out.items())
    if len(items) < 2:
        found = f"only {quote(items[0])} looks" if items else "no column looks"
        raise MixRankError(
            f"At least two items are needed, and {found} like one. "
            f"Left out: {reasons or 'the design columns'}. Name the items in a formula."
        )
    if left_out:
        warn(f"Left out {reasons}. To choose the items yourself, give a formula.")
    return items
