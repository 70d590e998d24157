"""The small pieces of every report's prose: numbers and lists in words, and users' own text.

A user's text may be of any length and hold any character, so it is made visible and cut to size
here before a report shows it.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from mixrank.engine.specification import ProfileForm, Specification

SMALLEST_PVALUE = 1e-4
# Invisible, but part of the spelling of Persian and Indic words.
_JOINERS = "\u200c\u200d"
_LONGEST_NAME = 120
_SYMBOL = re.compile(r"(?<![\w'’-])((?:[pN](?= [=<>] ))|F(?=\(\d))")
_HEADING_SYMBOL = re.compile(r"(?<![\w'’-])(p|SE|df|OR|F|G(?=²)|LL)(?![a-zA-Z0-9_])")
_SMALL_WORDS = {"of", "the", "on", "by", "and", "in", "for"}


def when(condition: object, text: str) -> str:
    """Return the text if the condition holds, and else nothing."""
    return text if condition else ""


def sentences(*texts: str) -> str:
    """Join the texts that are not empty into a paragraph."""
    return " ".join(filter(None, texts))


def pvalue(value: float) -> str:
    return f"< {SMALLEST_PVALUE:.4f}" if value < SMALLEST_PVALUE else f"{value:.4f}"


def span(numbers: Sequence[int]) -> str:
    """Give the least and the largest, as "19 to 99", or one number if they are the same."""
    return " to ".join(f"{number:,}" for number in sorted({min(numbers), max(numbers)}))


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def classes(number: int, adjective: str = "") -> str:
    noun = f"{adjective} class".strip()
    return counted(number, noun, noun + "es")


def in_words(parts: Iterable[str]) -> str:
    """Join the parts that are not empty as "a, b and c"."""
    *first, last = [*filter(None, parts)] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def printable(text: str) -> str:
    """Spell control characters as escapes, so that they cannot move or hide other text."""
    return text if text.isprintable() else "".join(map(_visible, text))


def _visible(character: str) -> str:
    if character.isprintable() or character in _JOINERS:
        return character
    return " " if unicodedata.category(character) == "Zs" else ascii(character)[1:-1]


def width(text: str) -> int:
    """Return the columns that the text takes on a terminal."""
    return len(text) if text.isascii() else sum(map(_columns, text))


def _columns(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def head(text: str, columns: int) -> str:
    """Return the longest start of the text that fits in so many columns."""
    for at, character in enumerate(text):
        columns -= _columns(character)
        if columns < 0:
            return text[:at]
    return text


def label(name: str, columns: int = _LONGEST_NAME) -> str:
    """Fit a name to the columns. It loses its middle, since a battery's names differ at one end."""
    text = printable(name)
    if width(text) <= columns:
        return text if text.strip() else repr(text)
    start = head(text, (columns - 2) // 2)
    return f"{start}...{head(text[::-1], columns - 3 - width(start))[::-1]}"


def joined(names: Sequence[str], separator: str, columns: int) -> str:
    """Join as many names as fit in the columns, at least one, and count the rest."""
    shown: list[str] = []
    for name in map(label, names):
        columns -= width(name + separator)
        if shown and columns < 0:
            return separator.join([*shown, f"{len(names) - len(shown):,} more"])
        shown.append(name)
    return separator.join(shown)


def inert(cell: str) -> str:
    """Mark as text a name such as "=A1", which a spreadsheet would run as a formula."""
    try:
        float(cell.replace(",", ""))
    except ValueError:
        return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return cell


COUNTS = {
    "poisson": ("Poisson, with a mean for each class", ""),
    "negative_binomial": (
        "negative binomial, with a mean for each class and one dispersion for each item",
        " Its variance is the mean plus the dispersion times the squared mean.",
    ),
    "zero_inflated": (
        "zero-inflated Poisson, with a rate for each class and one share of extra zeros for each "
        "item",
        " The inflation is the share of extra zeros, and the rate is the mean without them.",
    ),
}
"""Each family of count items has its description, and a note on its further estimates."""


def profile_in_words(profile: ProfileForm, factors: int = 0) -> str:
    density = "normal" if profile.density == "normal" else "t (with long tails)"
    if factors:
        covariances = f"covariances from {counted(factors, 'factor')}"
    else:
        form = when(profile.covariances != profile.variances, f"{profile.covariances} ")
        covariances = f"{form}covariances"
    return f"{density}, with {profile.variances} variances and {covariances}"


def model_in_words(wanted: Specification) -> str:
    """Describe a model that mixrank chose, less its links, in a clause that follows "3 classes"."""
    if wanted.profile is None:
        return when(wanted.traits, ", with one trait within them")
    return f", in which the continuous items are {profile_in_words(wanted.profile, wanted.traits)}"


def styled_runs(text: str, is_heading: bool = False) -> Iterator[tuple[str, bool]]:
    """Yield the text in runs, each with whether APA sets it in italics, as a statistic's symbol."""
    runs = (_HEADING_SYMBOL if is_heading else _SYMBOL).split(printable(text))
    return ((run, at % 2 == 1) for at, run in enumerate(runs) if run)


def title_case(title: str) -> str:
    """Capitalise a caption, except for what follows "by", which may be a user's text."""
    start, by, rest = title.partition(" by ")
    ours, theirs = (title, "") if rest in ("class", "number of classes") else (start + by, rest)
    words = re.split(r"([ -])", ours)
    return "".join(w if w in _SMALL_WORDS else w[:1].upper() + w[1:] for w in words) + theirs
