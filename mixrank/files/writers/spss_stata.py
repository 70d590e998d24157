"""SPSS's .sav, and Stata's .dta in the format of Stata 14, which is the first with Unicode.

pyreadstat writes both. Each holds only numbers and text, and has strict names. SPSS declares a few
codes as missing, whereas Stata has the missing values .a to .z, so the two kinds are translated.
"""

import math
import mmap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import regex

from mixrank.errors import MixRankError
from mixrank.files.dates import as_counted_by, with_dates
from mixrank.files.table import listing
from mixrank.files.variables import LETTERED, Variable, among, are_whole, as_cell, as_code, to_arrow
from mixrank.files.writers.adapting import blanked, renamed, told_apart, with_plain_values
from mixrank.sample.answers import as_number

_STATA_WHOLE, _STATA_DOUBLE = 2_147_483_621, 2.0**1023  # Its missing values start here.
_STATA_NAME_BYTES = 129


def _first_bytes(text: str, limit: int) -> str:
    return text.encode()[:limit].decode(errors="ignore")


@dataclass(frozen=True)
class _Program:
    """What a program allows in names and labels."""

    name: str
    forbidden: str
    """This matches what a name may not have."""
    needs_prefix: str
    """This matches the start of a reserved word, or of a name with a wrong first character."""
    compared: Callable[[str], str]
    cut: Callable[[str, int], str]
    longest_name: int
    longest_label: int
    value_label_bytes: int

    def named(self, variables: Sequence[Variable]) -> list[Variable]:
        """Give the variables allowed names. An old name becomes the label, if there is none."""
        variables = told_apart(variables)
        given = [variable.name for variable in variables]
        names, taken = given.copy(), set[str]()
        # A name that is allowed as it is has the first claim.
        for at in sorted(range(len(given)), key=lambda at: self._allowed(given[at]) != given[at]):
            suffixes = chain([""], (f"_{number}" for number in count(2)))
            tried = (self._allowed(given[at], suffix) for suffix in suffixes)
            names[at] = next(name for name in tried if self.compared(name) not in taken)
            taken.add(self.compared(names[at]))
            if names[at] != given[at] and not variables[at].label:
                variables[at] = replace(variables[at], label=given[at])
        return renamed(variables, names, f"{self.name} does not allow")

    def _allowed(self, name: str, suffix: str = "") -> str:
        name = regex.sub(self.forbidden, "_", name)
        name = "v" + name if regex.match(self.needs_prefix, name) else name
        name = self.cut(name, self.longest_name - len(suffix))
        return regex.sub(self.forbidden, "_", name) + suffix

    def plain(self, variable: Variable) -> Variable:
        """Return a variable as numbers or as text, with the labels that fit."""
        variable = variable if variable.program == self.name else with_dates(variable)
        variable = with_plain_values(_as_codes(variable), 2**53)
        # R and Parquet let any code have a label, whatever the column holds.
        fitting = {
            as_cell(code) if variable.is_text else code: text
            for code, text in variable.value_labels.items()
            if variable.is_text
            or (LETTERED.fullmatch(code) if isinstance(code, str) else variable.is_number)
        }
        if len(fitting) < len(variable.value_labels):
            variable = variable.changed(
                "labels of codes that the column cannot hold were not saved."
            )
        if (label := self.cut(variable.label, self.longest_label)) != variable.label:
            variable = variable.changed(f"the variable label was cut to fit {self.name}.")
        limit = self.value_label_bytes
        if (labels := {c: _first_bytes(text, limit) for c, text in fitting.items()}) != fitting:
            variable = variable.changed(f"value labels were cut to {self.name}'s {limit:,} bytes.")
        variable = as_counted_by(self.name, replace(variable, label=label, value_labels=labels))
        if variable.is_text and pc.any(pc.match_substring(variable.values, "\0")).as_py():
            note = f"NUL characters, which end a text in {self.name}, were saved as spaces."
            return variable.changed(note, values=pc.replace_substring(variable.values, "\0", " "))
        return variable


SPSS = _Program(
    "SPSS",
    forbidden=r"[^\pL\pM\p{Nd}_.@#$]+|\.$",
    needs_prefix=r"(?i)\PL|(all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with)$",
    compared=str.casefold,
    cut=_first_bytes,
    longest_name=64,
    longest_label=255,
    value_label_bytes=120,
)
STATA = _Program(
    "Stata",
    forbidden=r"[^\pL\p{Nd}_]+",
    needs_prefix=r"\d|(alias|_all|_b|byte|_coef|_cons|double|float|if|in|int|long|_n|_N|_pi|_pred|"
    r"_r_(b|ci|cri|crlb|crub|df|lb|p|se|ub|z|z_abs)|_rc|_se|_skip|str\d+|strL|using|_weight|with)$",
    compared=str,
    cut=lambda text, limit: text[:limit],
    longest_name=32,
    longest_label=80,
    value_label_bytes=32_000,
)


def _as_codes(variable: Variable) -> Variable:
    """Turn worded categories and truth values into numbers with value labels."""
    values, labels = variable.values, variable.value_labels
    if pa.types.is_boolean(values.type):
        labels = labels or {0: "False", 1: "True"}
        return replace(variable, values=values.cast(pa.int8()), value_labels=labels)
    levels: list[Any] = (
        values.dictionary.to_pylist() if pa.types.is_dictionary(values.type) else [None]
    )
    if not all(isinstance(level, str) for level in levels):
        return variable
    # Categories that were made from labelled codes get those back.
    known = {text: code for code, text in labels.items() if not isinstance(code, str)}
    codes = pd.Series([known.get(level, as_number(level)) for level in levels], dtype=float)
    if not known or not np.isfinite(codes).all() or not codes.is_unique:
        codes, labels = np.arange(1.0, len(levels) + 1), dict(enumerate(levels, 1))
    return replace(variable, values=to_arrow(codes).take(values.indices), value_labels=labels)


def _declared_codes(variable: Variable) -> list[Any]:
    """Return the missing codes of a numeric variable that occur, are labelled or are listed."""
    known = [*variable.values.unique().drop_null().to_pylist(), *variable.value_labels]
    known += (low for low, high in variable.missing if low == high)
    codes = pd.Series([code for code in known if not isinstance(code, str)], dtype=float)
    return sorted({*map(as_code, codes[among(codes, variable.missing)])})


def _recoded(variable: Variable, new: Mapping[Any, Any], what: str) -> Variable:
    """Put numbers or letters such as ".a" in the place of codes, and label each as its code was.

    A declared code that `new` lacks becomes a plain missing value.
    """
    old, labels = pd.Series(variable.numbers), variable.value_labels
    moved = old[variable.is_declared].map(new).dropna()
    letters = {row: code for row, code in moved.items() if isinstance(code, str)}
    numbers = old.mask(variable.is_declared).fillna(moved.drop(list(letters)).astype(float))
    declared = _declared_codes(variable)
    pairs = listing((f"{code} as {target}" for code, target in new.items()), 26)
    if rest := [code for code in declared if code not in new]:
        pairs += f"; and {listing(rest)} as plain missing values"
    changed = replace(
        variable,
        values=to_arrow(numbers),
        letters=variable.letters | letters,
        value_labels={code: text for code, text in labels.items() if code not in declared}
        | {target: labels.get(code, as_cell(code)) for code, target in new.items()},
        missing=[],
    )
    return changed.changed(f"declared missing codes were saved as {what}: {pairs}.")


def _write(
    writer: str, named: Mapping[str, Variable], column: Any, path: Path, **more: Any
) -> None:
    """Call pyreadstat. `column` gives the values of a numeric variable as that takes them."""
    import pyreadstat

    columns = {
        name: v.values.fill_null("").to_pandas().astype(object) if v.is_text else column(v)
        for name, v in named.items()
    }
    try:
        getattr(pyreadstat, writer)(
            pd.DataFrame(columns, copy=False),
            str(path),
            column_labels=[variable.label or None for variable in named.values()],
            variable_value_labels={n: v.value_labels for n, v in named.items() if v.value_labels},
            variable_format={name: v.display for name, v in named.items() if v.display},
            **more,
        )
    except pyreadstat.ReadstatError as error:
        raise MixRankError(
            f"Cannot write the {path.suffix} file ({error}). Check that the folder for temporary "
            "files has room, or save the table as .parquet or .csv."
        ) from None


def write_sav(variables: Sequence[Variable], path: Path) -> None:
    _write(
        "write_sav",
        {variable.name: variable for variable in variables},
        lambda variable: variable.numbers,
        path,
        missing_ranges={v.name: [{"lo": lo, "hi": hi} for lo, hi in v.missing] for v in variables},
        variable_measure={v.name: v.measure for v in variables if v.measure},
        row_compress=True,
    )


def for_spss(variable: Variable) -> Variable:
    if pa.types.is_dictionary(kind := variable.values.type):
        variable = replace(variable, measure="ordinal" if kind.ordered else "nominal")
    if not (variable := SPSS.plain(variable)).is_text:
        variable = _with_codes_for_letters(variable)
        display = variable.display or _spss_display(variable.numbers)
        return _with_few_missing_codes(replace(variable, display=display))
    if pc.any(pc.ends_with(variable.values, " ")).as_py():
        variable = variable.changed("spaces at the end of a text are lost in SPSS's padding.")
    # Among text, SPSS declares three codes of eight bytes. A format would fix the width.
    kept = [(lo, hi) for lo, hi in variable.missing if lo == hi and len(lo.encode()) <= 8][:3]
    others = replace(variable, missing=[pair for pair in variable.missing if pair not in kept])
    variable = blanked(variable, others.is_declared, "SPSS cannot declare them too")
    return replace(variable, display="", missing=kept)


def _spss_display(numbers: np.ndarray) -> str:
    given = numbers[np.isfinite(numbers)]
    given = given[abs(given) < 1e16]
    decimals = next((d for d in range(4) if (given == given.round(d)).all()), 4)
    return f"F{max(8, len(f'{-abs(given).max(initial=0):.{decimals}f}'))}.{decimals}"


def _beyond_all_values(variable: Variable) -> int:
    labelled = (code for code in variable.value_labels if not isinstance(code, str))
    used = np.abs([*variable.numbers, *labelled, *(b for pair in variable.missing for b in pair)])
    return int(10 ** len(str(int(used[used < 1e15].max(initial=99)))))


def _with_codes_for_letters(variable: Variable) -> Variable:
    """Declare codes beyond every value, so that .a is 101 among answers up to 99."""
    if not (letters := _letters(variable)):
        return variable
    numbers, labels = variable.numbers.copy(), variable.value_labels
    numbered = {code: text for code, text in labels.items() if code not in letters}
    start = _beyond_all_values(variable)
    codes = {
        letter: start + f"{ascii_lowercase}_".find(letter[-1].lower()) + 1 for letter in letters
    }
    numbers[list(variable.letters)] = [codes[letter] for letter in variable.letters.values()]
    return variable.changed(
        f"missing values such as .a or n/a were saved as declared missing codes from {start + 1} "
        "on, with labels that tell them apart.",
        values=to_arrow(numbers),
        value_labels=numbered | {code: labels.get(key, key) for key, code in codes.items()},
        missing=[*variable.missing, (min(codes.values()), max(codes.values()))],
        letters={},
    )


def _with_few_missing_codes(variable: Variable) -> Variable:
    """Bring the missing codes down to the three, or the range and one code, that SPSS declares."""
    declared = variable.missing
    if sum(1 if low == high else 2 for low, high in declared) <= 3:
        return variable
    span = [(min(low for low, _ in declared), max(high for _, high in declared))]
    known = pd.Series([*np.unique(variable.numbers), *variable.value_labels], dtype=float)
    if span != [(-math.inf, math.inf)] and (among(known, span) == among(known, declared)).all():
        note = "the missing codes are too many for SPSS, and were declared as one range."
        return variable.changed(note, missing=span)
    start = _beyond_all_values(variable)
    new = {code: start + number for number, code in enumerate(_declared_codes(variable), 1)}
    variable = _recoded(variable, new, "one range, since SPSS cannot declare so many")
    return replace(variable, missing=[(start + 1, start + len(new))] if new else [])


def write_dta(variables: Sequence[Variable], path: Path) -> None:
    # pyreadstat names a set of labels by its variable and a count. That can be too long, or the
    # same for q1 and q11, so it gets short names, and the true ones are put in afterwards.
    named = {f"v{number}_": variable for number, variable in enumerate(variables, start=1)}
    letters = {name: used for name, variable in named.items() if (used := _letters(variable))}
    _write("write_dta", named, _stata_column, path, missing_user_values=letters, version=14)
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
        content.seek(content.find(b"<varnames>") + len(b"<varnames>"))
        content.write(b"".join(v.name.encode().ljust(_STATA_NAME_BYTES, b"\0") for v in variables))


def for_stata(variable: Variable) -> Variable:
    if (variable := STATA.plain(variable)).measure:
        variable = variable.changed("the measurement level was not saved, since Stata has none.")
    if variable.is_text:
        variable = blanked(variable, variable.is_declared, "Stata has no missing codes for text")
        return _with_stata_codes(variable)
    if codes := _declared_codes(variable):
        taken = {letter.lower() for letter in _letters(variable)}
        free = (f".{letter}" for letter in ascii_lowercase if f".{letter}" not in taken)
        variable = _recoded(
            variable, dict(zip(codes, free, strict=False)), "Stata's missing values"
        )
    if (beyond := abs(numbers := variable.numbers) >= _STATA_DOUBLE).any():
        note = "numbers that are infinite to Stata were saved as missing."
        variable = variable.changed(note, values=to_arrow(np.where(beyond, np.nan, numbers)))
    if not variable.display and are_whole(variable.numbers, 1e16) and not are_whole(numbers, 1e8):
        variable = replace(variable, display="%17.0f")  # or else an id is shown as 1.235e+11
    return _with_stata_codes(variable)


def _with_stata_codes(variable: Variable) -> Variable:
    """Keep the labels that Stata can hold, and spell .a as the bare "a" that pyreadstat wants."""
    bare = {code: code[-1].lower() for code in _letters(variable) if code[-1:].isalpha()}
    letters = {row: bare[code] for row, code in variable.letters.items() if code in bare}
    if len(letters) < len(variable.letters):
        variable = variable.changed("the missing value ._ was saved as a plain missing value.")
    labels = {
        bare.get(code, code): text
        for code, text in variable.value_labels.items()
        if variable.is_number
        and (code in bare or (isinstance(code, int) and abs(code) < _STATA_WHOLE))
    }
    if len(labels) < len(variable.value_labels):
        variable = variable.changed(
            "labels on text, fractions or very large codes were not saved, since Stata has none."
        )
    return replace(variable, letters=letters, value_labels=labels)


def _letters(variable: Variable) -> list[str]:
    """Return the lettered missing values of a numeric variable that occur or have a label."""
    labelled = (code for code in variable.value_labels if isinstance(code, str))
    return sorted({*variable.letters.values(), *labelled})


def _stata_column(variable: Variable) -> pd.Series:
    numbers = pd.Series(variable.numbers)
    if _letters(variable):
        numbers = numbers.astype(object)
        numbers.iloc[list(variable.letters)] = list(variable.letters.values())
    # Stata's times need doubles, even where the first ones would fit.
    elif are_whole(variable.numbers, _STATA_WHOLE) and "%tc" not in variable.display:
        return numbers.astype("Int32")
    return numbers
