"""A column of text by its distinct spellings, and answers in words with one spelling each."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mixrank.errors import keyword
from mixrank.files.table import listing, quote
from mixrank.sample.advice.missing_codes import MISSING_AMONG_WORDS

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
