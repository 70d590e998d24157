"""A summary as plain text, 80 columns wide. In a wider table, users' names wrap first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from mixrank.reports.document import Block, Bullets, Facts, Row, Section, Table
from mixrank.reports.words import head, printable, width

_WIDTH = 80
_GAP = "  "
_NARROWEST = 8


def render(sections: Sequence[Section]) -> str:
    lines: list[str] = []
    for section in sections:
        title = _wrap(section.title, _WIDTH)
        lines += ["", *title, "-" * _WIDTH] if lines else [*title, "=" * _WIDTH]
        for at, block in enumerate(section.blocks):
            lines += [""] if at else []
            lines += _block(block)
    return "\n".join(line.rstrip() for line in lines)


def _block(block: Block) -> list[str]:
    if isinstance(block, Table):
        return _table(block)
    if isinstance(block, Facts):
        indent = max(width(name) for name, _ in block.rows)
        entries = [(name.ljust(indent) + _GAP, text) for name, text in block.rows]
    elif isinstance(block, Bullets):
        entries = [("- ", text) for text in block.entries]
    else:
        entries = [("", str(block))]
    return [
        (" " * len(lead) if at else lead) + line
        for lead, text in entries
        for at, line in enumerate(_wrap(text, _WIDTH - len(lead)))
    ]


def _table(table: Table) -> list[str]:
    rows = (table.header, *table.rows)
    widths = [max(map(width, map(printable, cells))) for cells in zip(*rows, strict=True)]
    while sum(widths) + len(_GAP) * (len(widths) - 1) > _WIDTH:
        names = [at for at, kind in enumerate(table.align) if kind == "w"]
        shrinkable = [at for at in names if widths[at] > _NARROWEST] or range(len(widths))
        widths[max(shrinkable, key=widths.__getitem__)] -= 1
    return [line for row in rows for line in _row(row, widths, table.align)]


def _row(row: Row, widths: Sequence[int], align: str) -> Iterator[str]:
    cells = [_wrap(cell, columns, " ") for cell, columns in zip(row, widths, strict=True)]
    for parts in zip_longest(*cells, fillvalue=""):
        pads = (" " * (columns - width(part)) for part, columns in zip(parts, widths, strict=True))
        yield _GAP.join(
            pad + part if kind == "r" else part + pad
            for part, pad, kind in zip(parts, pads, align, strict=True)
        )


def _wrap(text: str, columns: int, hanging: str = "") -> list[str]:
    """Wrap by columns: `textwrap` counts characters, and a Chinese one takes two columns."""
    text = printable(text)
    lines = []
    while len(line := head(text, columns)) < len(text):
        space = text.rfind(" ", len(hanging) + 1, len(line) + 1)
        cut = space if space > 0 else len(line)
        lines.append(text[:cut])
        text = hanging + text[cut:].lstrip(" ")
    return [*lines, text]
