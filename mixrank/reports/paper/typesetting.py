"""What the Word file and the web page set alike."""

from __future__ import annotations

import re
from collections.abc import Iterator

from mixrank.reports.document import Picture, Table, in_parts
from mixrank.reports.words import printable

CLASSES_ACROSS = 6
WIDE_COLUMNS = 9
"""A table with more needs a page of its own, turned on its side."""
DPI = 200
_SYMBOL = re.compile(r"(?<![\w'’-])((?:[pN](?= [=<>] ))|F(?=\(\d))")
_HEADING_SYMBOL = re.compile(r"(?<![\w'’-])(p|SE|df|OR|F|G(?=²)|LL)(?![a-zA-Z0-9_])")
_SMALL_WORDS = {"of", "the", "on", "by", "and", "in", "for"}


def pieces(text: str, is_heading: bool = False) -> Iterator[tuple[str, bool]]:
    """Each with whether it is a statistic's symbol, which APA sets in italics."""
    parts = (_HEADING_SYMBOL if is_heading else _SYMBOL).split(printable(text))
    return ((part, at % 2 == 1) for at, part in enumerate(parts) if part)


def caption(exhibit: Table | Picture) -> str:
    """In title case, but for what follows "by", which may be a user's text."""
    own, by, rest = exhibit.title.partition(" by ")
    is_own = rest in ("class", "number of classes")
    words = re.split(r"([ -])", own + by + rest * is_own)
    return "".join(w if w in _SMALL_WORDS else w[:1].upper() + w[1:] for w in words) + rest * (
        not is_own
    )


def parts(table: Table) -> list[Table]:
    return [*in_parts(table, CLASSES_ACROSS)]


def as_png(picture: Picture) -> bytes:
    from mixrank.reports.plots.canvas import saved

    return saved(picture.draw, "png", DPI)
