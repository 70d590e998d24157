"""A column of written cells as numbers, words, dates or truth values.

The work is done once for each distinct spelling, and the spellings of one worded answer are merged.
People write numbers with either decimal mark, with thousands marks and with units. Where the column
and its neighbours leave two readings, the column gets a problem, which stops a fit that uses it.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixrank.errors import keyword
from mixrank.files.table import FileColumn, Options, listing, quote
from mixrank.files.variables import are_whole, narrowed
from mixrank.sample.advice.missing_codes import (
    MISSING_AMONG_NUMBERS,
    MISSING_AMONG_WORDS,
    not_given,
)
from mixrank.sample.items.order import scale_order
from mixrank.sample.items.questions import find_separator
from mixrank.sample.limits import MAX_SCALE_POINTS

_SHORT_WORDS = {"no", "ja", "si", "sí", "ok", "da", "ne", "dk"}
_FEW = 100


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    # Arrow compiles the pattern on every call, which costs more than a few matches in Python.
    if len(texts) < _FEW:
        search = re.compile(pattern, re.ASCII).search
        return np.array([bool(search(text)) for text in texts.to_pylist()], dtype=bool)
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def all_match(texts: pa.Array, pattern: str) -> bool:
    return bool(matches(texts[:1], pattern).all() and matches(texts, pattern).all())


def _on_non_ascii(texts: pa.Array, change: Callable[[str], str]) -> pa.Array:
    special = pc.invert(pc.string_is_ascii(texts))
    if not pc.any(special).as_py():
        return texts
    changed = [change(text) for text in pc.filter(texts, special).to_pylist()]
    return pc.replace_with_mask(texts, special, pa.array(changed, texts.type))


def tidy(text: str) -> str:
    """Remove what cannot be seen: outer spaces, and the difference between forms of an accent."""
    return re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", text)).strip()


def plain(texts: pa.Array) -> pa.Array:
    """Give full-width letters, special spaces and minus signs their ASCII forms."""
    return _on_non_ascii(texts, lambda text: unicodedata.normalize("NFKC", text).replace("−", "-"))


class Spellings:
    """A column of text as its distinct cells, so that the work is done once for each."""

    def __init__(self, cells: pa.Array) -> None:
        encoded = pc.dictionary_encode(cells)
        self.written = encoded.dictionary
        texts = _on_non_ascii(pc.utf8_trim_whitespace(self.written), tidy)
        self.texts = pc.replace_substring(pc.replace_substring(texts, "\r\n", "\n"), "\r", "\n")
        self.of_row = encoded.indices.to_numpy()

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.of_row, minlength=len(self.texts))

    def declared(self, codes: Iterable[str]) -> np.ndarray:
        """Say which spellings are blank, or among the user's missing codes in lower case."""
        words = pa.array(["", *codes], self.texts.type)
        return pc.is_in(pc.utf8_lower(self.texts), words).to_numpy(zero_copy_only=False)

    def distinct(self, chosen: np.ndarray) -> list[str]:
        return sorted(set(pc.filter(self.texts, chosen).to_pylist()))

    def show(self, chosen: np.ndarray) -> str:
        return listing(map(quote, self.distinct(chosen)))

    def expand(self, texts: pa.Array, missing: np.ndarray) -> pd.Series:
        """Turn one text for each spelling into one for each row."""
        return pc.if_else(missing, None, texts).take(self.of_row).to_pandas()


def read_words(cells: Spellings, missing: np.ndarray, notes: list[str]) -> pd.Series:
    """Return a column of answers in words, without the markers that mean no answer."""
    markers = matches(cells.texts, MISSING_AMONG_WORDS) & ~missing
    namibia = markers & matches(cells.texts, "^NA$")
    if namibia.any() and _are_two_letter_codes(pc.filter(cells.texts, ~markers & ~missing)):
        markers &= ~namibia
        notes.append(
            "'NA' stands among other two-letter codes and was kept as an answer. "
            f"If it means no answer, pass {keyword('na_values', 'NA')}."
        )
    if markers.any():
        notes.append(
            f"{cells.show(markers)} was read as missing. "
            f"If it is an answer, name the column in {keyword('as_text')}."
        )
    missing = missing | markers
    return cells.expand(_merge_spellings(cells, missing, notes), missing)


def _are_two_letter_codes(texts: pa.Array) -> bool:
    texts = pc.filter(texts, ~matches(texts, "^(NO|SI|JA|DK)$"))
    return bool(matches(texts, "^[A-Z]{2}$").sum() > len(texts) / 2)


def _merge_spellings(cells: Spellings, missing: np.ndarray, notes: list[str]) -> pa.Array:
    """Give each answer its commonest spelling."""
    keys = pc.utf8_lower(plain(cells.texts))
    if matches(keys, r"\s\s|[\t\r\n]|\.$").any():  # looking is much faster than replacing
        keys = pc.replace_substring_regex(keys, r"\s\s+|[\t\r\n]", " ")
        keys = pc.replace_substring_regex(keys, r"(\pL)\.$", r"\1")
    group = pc.dictionary_encode(keys).indices.to_numpy()
    sizes = np.bincount(group[~missing], minlength=len(group))
    shared = np.flatnonzero((sizes[group] > 1) & ~missing)
    if not len(shared):
        return cells.texts
    texts, written, key_of = (array.to_pylist() for array in (cells.texts, cells.written, keys))
    n_answers = int(np.count_nonzero(sizes))
    commonest: dict[str, int] = {}
    merged, kept = [], []
    for i in shared[np.argsort(-cells.counts[shared], kind="stable")]:
        usual = commonest.setdefault(key_of[i], i)
        if usual == i:
            continue
        if texts[i] != texts[usual] and _case_may_matter(key_of[i], n_answers):
            kept.append(f"{quote(texts[i])} and {quote(texts[usual])}")
        else:
            merged.append(f"{quote(written[i])} as {quote(texts[usual])}")
            texts[i] = texts[usual]
    if merged:
        notes.append(
            f"spellings of one answer were merged, reading {listing(merged, 3)}. "
            f"To keep them apart, name the column in {keyword('as_text')}."
        )
    if kept:
        notes.append(
            f"codes that differ only in case were kept apart: {listing(kept, 3)}. "
            "If they are one answer, spell them alike in the file."
        )
    return pa.array(texts, cells.texts.type)


def _case_may_matter(key: str, n_answers: int) -> bool:
    """Say whether this may be an identifier (x7Kq) or a genotype (Aa), which differ by case."""
    if re.fullmatch(r"\S*\d\S*", key):
        return True
    return n_answers == 1 if len(key) == 1 else len(key) == 2 and key not in _SHORT_WORDS


_ISO_DATE = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?)?$"
# Zero-padded to three digits or more, or too long for a float to hold: a code, not a quantity.
_IDENTIFIER = r"^(0[0-9]{2,}|[0-9]{16,})$"
_SURE_POINT = re.compile(r"(?m)^-?(0\.[0-9]+|[0-9]+\.([0-9]{1,2}|[0-9]{4,}))$")
_PROBE_ROWS = 500
_FAST_PROBE_ROWS = 50
_SPACE = "[ '’]"
_UNIT = r"^(?P<before>[$€£¥]?) ?(?P<number>[-+]?[0-9.,][0-9.,' ]*?) ?(?P<after>[%€$£°\pL/²³]{0,6})$"


def _pattern(decimal: str, thousands: str) -> str:
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}(([{thousands}][0-9]{{3}})+|({_SPACE}[0-9]{{3}})+))"
    digits = rf"({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return rf"^[-+]?({digits}([eE][-+]?[0-9]+)?|[iI]nf(inity)?)$"


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
"""These match a number, by its decimal mark."""


@dataclass(frozen=True)
class Context:
    """What the rest of the file says about each column."""

    columns: Sequence[pa.Array]
    rows: np.ndarray  # the number that an editor shows beside each row
    separator: str | None

    @cached_property
    def decimals(self) -> set[str]:
        """Return the decimal marks that some column proves."""
        proven = set()
        for cells in self.columns:
            texts = pc.utf8_trim_whitespace(pc.unique(cells[:_PROBE_ROWS]))
            texts = pc.filter(texts, matches(texts, "[0-9]"))
            point, comma = (matches(texts, PATTERNS[mark]) for mark in ".,")
            if point.all() != comma.all():
                proven.add("." if point.all() else ",")
        return proven

    @property
    def points_are_usual(self) -> bool:
        return self.separator in (",", None) and "," not in self.decimals


class _Doubt(Exception):
    """The column can be read in two ways. The message continues "Column 'x' ..."."""


def read_cells(name: str, cells: pa.Array, context: Context, options: Options) -> FileColumn:
    """Type one column."""
    words, is_text = options.missing_words(name), name in options.text_columns
    if not is_text and (numbers := _plain_numbers(cells, words, context, options.decimal)):
        plain_values = _without_codes(numbers.to_numpy(False, writable=True), name, options)
        return FileColumn(name, pd.Series(plain_values, copy=False))
    spellings = Spellings(cells)
    missing = spellings.declared(words)
    if is_text:
        return FileColumn(name, spellings.expand(spellings.texts, missing))
    notes: list[str] = []
    try:
        values = _NumberColumn(name, spellings, missing, context, options).read(notes)
    except _Doubt as doubt:
        return FileColumn(name, spellings.expand(spellings.texts, missing), problem=str(doubt))
    if values is None:
        values = _truths_or_dates(spellings, missing)
    if values is None:
        values = read_words(spellings, missing, notes)
    return FileColumn(name, values, notes=notes)


def _without_codes(numbers: np.ndarray, name: str, options: Options) -> np.ndarray:
    codes = options.missing_numbers(name)
    return narrowed(np.where(np.isin(numbers, codes), np.nan, numbers) if codes else numbers)


def _plain_numbers(
    cells: pa.Array, absent: Iterable[str], context: Context, decimal: str | None
) -> pa.Array | None:
    """Convert numbers as programs write them, which leave nothing to decide, or give None."""
    probe = "\n".join(cells[:_FAST_PROBE_ROWS].to_pylist())
    if re.search(r"[^-+.0-9eNA\n]", probe):
        return None
    if "." in probe and (
        decimal == "," or not (decimal or _SURE_POINT.search(probe) or context.points_are_usual)
    ):
        return None
    kind = pa.float64() if "." in probe else pa.int64()
    blank = pc.is_in(cells, pa.array(["", "NA", *absent]))
    if pc.any(blank).as_py():
        cells = pc.if_else(blank, None, cells)
    try:
        numbers = pc.cast(cells, kind)
    except pa.ArrowInvalid:
        return None
    if kind == pa.int64():
        longest = pc.max(pc.binary_length(cells)).as_py() or 0
        padded = longest > 2 and (
            pc.any(pc.and_not(pc.starts_with(cells, "0"), pc.equal(cells, "0"))).as_py()
        )
        if padded or longest > 15:
            return None
    return numbers


def _truths_or_dates(cells: Spellings, missing: np.ndarray) -> pd.Series | None:
    missing = missing | matches(cells.texts, "^(NA|NaT|#N/A)$")
    if all_match(pc.filter(cells.texts, ~missing), "(?i)^(true|false)$"):
        truth = matches(cells.texts, "(?i)^true$")[cells.of_row]
        if missing.any():
            return pd.Series(pd.arrays.BooleanArray(truth, missing[cells.of_row]))
        return pd.Series(truth)
    if all_match(pc.filter(cells.texts, ~missing), _ISO_DATE):
        try:
            dates = pc.cast(pc.if_else(missing, None, cells.texts), pa.timestamp("us"))
        except pa.ArrowInvalid:
            return None
        return dates.take(cells.of_row).to_pandas()
    return None


class _NumberColumn:
    """The decision whether a column holds numbers, and how they are written."""

    def __init__(
        self, name: str, cells: Spellings, missing: np.ndarray, context: Context, options: Options
    ) -> None:
        self.name, self.cells, self.context, self.options = name, cells, context, options
        self.forced = name in options.number_columns
        self.texts = plain(cells.texts)
        self.markers = matches(self.texts, MISSING_AMONG_NUMBERS) & ~missing
        words = ~missing & ~self.markers & ~matches(self.texts, "[0-9]")
        if 0 < words.sum() <= MAX_SCALE_POINTS and (~missing & ~self.markers & ~words).any():
            texts = pc.filter(self.texts, words).to_pylist()
            self.markers[words] = np.isin(texts, not_given(texts))
        self.answers = ~missing & ~self.markers

    def read(self, notes: list[str]) -> pd.Series | None:
        """Return the numbers, or None for a column of words."""
        fits = self._fits()
        if not (fits["."] | fits[","]).any():
            if not self.answers.any() and not self._none().any():
                self._check_markers(np.empty(0), notes)
                return pd.Series(np.full(len(self.cells.of_row), np.nan))
            if self._strip_unit(notes):
                fits = self._fits()
        numeric = fits["."] | fits[","]
        if not self.forced and not self._holds_numbers(numeric, notes):
            return None
        if (words := self.answers & ~numeric).any():
            notes.append(f"{self.cells.show(words)} is no number and was read as missing.")
        values, decimal = np.full(len(numeric), np.nan), self._decimal(fits, notes)
        marks = f"{_SPACE}|[{',' if decimal == '.' else '.'}]"
        bare = pc.replace_substring_regex(pc.filter(self.texts, numeric), marks, "")
        values[numeric] = pc.replace_substring(bare, decimal, ".").cast(pa.float64()).to_numpy()
        self._check_markers(values[numeric], notes)
        values = _without_codes(values, self.name, self.options)
        return pd.Series(values[self.cells.of_row], copy=False)

    def _fits(self) -> dict[str, np.ndarray]:
        return {mark: matches(self.texts, PATTERNS[mark]) & self.answers for mark in PATTERNS}

    def _none(self) -> np.ndarray:
        return self.markers & matches(self.texts, "(?i)^none$")

    def _strip_unit(self, notes: list[str]) -> bool:
        """Take off the unit, if every answer is a number with the same one."""
        answers = pc.filter(self.texts, self.answers)
        if len(answers) < 2 or not all_match(answers, "^[-+$€£¥.,0-9]"):
            return False
        if (parts := pc.extract_regex(answers, _UNIT)).null_count:
            return False
        sides = [
            text for side in ("before", "after") for text in parts.field(side).unique().tolist()
        ]
        bare, unit = parts.field("number"), "".join(sides)
        if len(sides) > 2 or not unit or not any(all_match(bare, p) for p in PATTERNS.values()):
            return False
        self.texts = pc.replace_with_mask(self.texts, pa.array(self.answers), bare)
        notes.append(f"the unit {quote(unit)} after or before every number was left off.")
        return True

    def _holds_numbers(self, numeric: np.ndarray, notes: list[str]) -> bool:
        words = self.answers & ~numeric
        if not numeric.any():
            return False
        if words.any() and self.cells.counts[words].sum() > self.cells.counts[numeric].sum():
            return False
        codes = matches(self.texts, _IDENTIFIER) & numeric
        if codes.any() and all_match(pc.filter(self.texts, numeric), "^[0-9]+$"):
            if self.cells.counts[self.answers].max() > 1:
                notes.append(
                    f"codes such as {self._first(codes)} were kept as text, digit for digit. "
                    f"If they are quantities, name the column in {keyword('as_number')}."
                )
            return False
        if not words.any():
            return True
        if self._are_labels():
            return False
        if numeric.sum() <= MAX_SCALE_POINTS and self.cells.counts[words].min() > 2:
            notes.append(
                f"{self.cells.show(words)} recurs among numbers, so the answers were read as "
                "unordered text. If it means no answer, pass "
                f"{keyword('na_values', self.cells.distinct(words))}."
            )
            return False
        word = pc.filter(self.cells.texts, words)[0].as_py()
        others = self.cells.counts[words].sum() - 1
        raise _Doubt(
            f"holds numbers, but has the text {self._first(words)}"
            f"{f' and text in {others} more rows' if others else ''}. Correct the file, or pass "
            f"{keyword('na_values', word[:60])} if that means no answer, "
            f"{keyword('as_number', self.name)} to read all its text as missing, or "
            f"{keyword('as_text', self.name)} if the answers are categories."
        )

    def _are_labels(self) -> bool:
        """Say whether these are lists of codes ("1,3,4") or points of a scale ("5 - Always")."""
        cells: Counter[str] = Counter()
        for at in np.flatnonzero(self.answers)[:_PROBE_ROWS]:
            cells[self.cells.texts[at].as_py()] += self.cells.counts[at]
        if all(re.fullmatch(r"\d{1,2}([,;| ] ?\d{1,2})*[,;]?", cell) for cell in cells):
            return find_separator(cells) is not None
        return scale_order(cells) is not None

    def _decimal(self, fits: dict[str, np.ndarray], notes: list[str]) -> str:
        only = {".": fits["."] & ~fits[","], ",": fits[","] & ~fits["."]}
        if given := self.options.decimal:
            if (wrong := only["," if given == "." else "."]).any():
                raise _Doubt(
                    f"has {self._first(wrong)}, which is no number with "
                    f"{keyword('decimal', given)}. Correct the file, or give the other mark."
                )
            return given
        if only["."].any() and only[","].any():
            raise _Doubt(
                f"mixes a decimal point, {self._first(only['.'])}, with a decimal comma, "
                f"{self._first(only[','])}. Correct the file, or pass "
                f"{keyword('as_text', self.name)} if the answers are categories."
            )
        if only[","].any() and (self.context.separator == "," or "." in self.context.decimals):
            notes.append(
                f"{self._first(only[','])} was read as a number with a decimal comma. "
                f"If it is a list of answers, name the column in {keyword('as_text')}."
            )
        for mark in only:
            if only[mark].any():
                return mark
        marked = fits["."] & matches(self.texts, "[.,]")
        return self._decimal_from_context(marked, notes) if marked.any() else "."

    def _decimal_from_context(self, marked: np.ndarray, notes: list[str]) -> str:
        """Decide on marks that all have three digits after them, and so may group thousands."""
        points_only = not (marked & matches(self.texts, ",")).any()
        if points_only and self.context.points_are_usual:
            return "."
        if len(self.context.decimals) == 1:
            return next(iter(self.context.decimals))
        if points_only and self.context.separator != ";":
            notes.append(
                "points before three digits were read as decimal points. "
                f"If they group thousands, pass {keyword('decimal', ',')}."
            )
            return "."
        raise _Doubt(
            f"has {self._first(marked)}, whose mark may be a decimal mark or group thousands. "
            f"Name the file's decimal mark: {keyword('decimal', '.')} or {keyword('decimal', ',')}."
        )

    def _check_markers(self, numbers: np.ndarray, notes: list[str]) -> None:
        counts_from_one = are_whole(numbers) and numbers.min() == 1
        if counts_from_one and not self.forced and (none := self._none()).any():
            raise _Doubt(
                f"has {self._first(none)} among whole numbers from 1, where it may mean zero or "
                f"no answer. Write 0 in the file, or pass {keyword('na_values', 'None')}."
            )
        unusual = self.markers & ~matches(self.texts, "^(NA|NaN|nan)$")
        if unusual.any():
            notes.append(f"{self.cells.show(unusual)} was read as missing.")

    def _first(self, chosen: np.ndarray) -> str:
        """Show the first cell with one of these spellings, and its row."""
        row = int(np.argmax(chosen[self.cells.of_row]))
        text = self.cells.texts[int(self.cells.of_row[row])].as_py()
        return f"{quote(text)} (row {self.context.rows[row]})"
