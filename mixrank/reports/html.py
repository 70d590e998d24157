"""A report as an HTML fragment. Styles are inline and set no colours, to suit any page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape

from mixrank.reports.document import Block, Bullets, Facts, Section, Table
from mixrank.reports.words import printable

# The classes keep MathJax, in notebooks and R Markdown, from reading "$" in a name as a formula.
_OPENING = (
    '<div class="mixrank-summary tex2jax_ignore mathjax_ignore" '
    'style="max-width:48em;line-height:1.4;text-align:left;overflow-wrap:anywhere">'
)
_TABLE = '<table style="border-collapse:collapse;table-layout:auto;margin:.5em 0">'
_CELL = "padding:.15em 1.2em .15em 0;vertical-align:top"
_ALIGN = {
    "l": "text-align:left;white-space:nowrap",
    "r": "text-align:right;white-space:nowrap",
    "w": "text-align:left",
}


def render(sections: Sequence[Section], markup: Mapping[int, Sequence[str]] | None = None) -> str:
    """`markup` holds further lines, by the number of sections that they follow."""
    lines = [_OPENING]
    for at, section in enumerate(sections):
        tag = "h4" if at else "h3"
        lines.append(f'<{tag} style="margin:1em 0 .3em">{as_text(section.title)}</{tag}>')
        for block in section.blocks:
            lines += _block(block)
        lines += (markup or {}).get(at + 1, ())
    return "\n".join([*lines, "</div>"])


def _block(block: Block) -> list[str]:
    if isinstance(block, Table):
        return _table(block)
    if isinstance(block, Facts):
        rows = [
            "<tr>" + _cell("th", name, "l", ' scope="row"') + _cell("td", text, "w") + "</tr>"
            for name, text in block.rows
        ]
        return [_TABLE, *rows, "</table>"]
    if isinstance(block, Bullets):
        entries = [f"<li>{as_text(entry)}</li>" for entry in block.entries]
        return ['<ul style="margin:.5em 0;padding-left:1.2em">', *entries, "</ul>"]
    return [f'<p style="margin:.5em 0">{as_text(block)}</p>']


def _table(table: Table) -> list[str]:
    def cells(tag: str, row: Sequence[str], scope: str = "") -> str:
        return "".join(_cell(tag, *cell, scope) for cell in zip(row, table.align, strict=True))

    header = cells("th", table.header, ' scope="col"')
    return [
        _TABLE,
        f'<thead><tr style="border-bottom:1px solid">{header}</tr></thead>',
        "<tbody>",
        *(f"<tr>{cells('td', row)}</tr>" for row in table.rows),
        "</tbody>",
        "</table>",
    ]


def _cell(tag: str, text: str, align: str, scope: str = "") -> str:
    return f'<{tag}{scope} style="{_CELL};{_ALIGN[align]}">{as_text(text)}</{tag}>'


def as_text(text: str) -> str:
    """In ASCII, since a fragment saved to a file cannot declare its encoding."""
    return escape(printable(text)).encode("ascii", "xmlcharrefreplace").decode()
