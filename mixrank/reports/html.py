"""A report as HTML: a fragment for a notebook, or a whole page that needs no script or network.

A summary has inline styles that set no colours, so that it suits any page that it lands in. A paper
is always a whole page, and takes its look from classes and the style sheet alone.
"""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from html import escape
from importlib import resources
from pathlib import Path

from mixrank.reports.document import Block, Bullets, Facts, Picture, Reference, Section, Table
from mixrank.reports.words import printable, styled_runs, title_case, when

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>
"""
# The classes keep MathJax, in notebooks and R Markdown, from reading "$" in a name as a formula.
_FRAGMENT = (
    '<div class="mixrank-summary tex2jax_ignore mathjax_ignore" '
    'style="max-width:48em;line-height:1.4;text-align:left;overflow-wrap:anywhere">'
)
_CELL = "padding:.15em 1.2em .15em 0;vertical-align:top"
# A summary's styles, by an element's class or else its tag.
_INLINE = {
    **dict.fromkeys(["h3", "h4"], "margin:1em 0 .3em"),
    "p": "margin:.5em 0",
    "ul": "margin:.5em 0;padding-left:1.2em",
    "table": "border-collapse:collapse;table-layout:auto;margin:.5em 0",
    "headings": "border-bottom:1px solid",
    "l": f"{_CELL};text-align:left;white-space:nowrap",
    "r": f"{_CELL};text-align:right;white-space:nowrap",
    "w": f"{_CELL};text-align:left",
}


def render(sections: Sequence[Section]) -> str:
    """Return a summary as a fragment."""
    return f"{_FRAGMENT}\n{_HtmlWriter(is_paper=False).sections(sections)}\n</div>"


def page(sections: Sequence[Section], is_paper: bool) -> str:
    """Return a paper or a summary as a whole page, with its pictures inside it."""
    body = _HtmlWriter(is_paper).sections(sections) if is_paper else render(sections)
    title = f"<title>{_escaped(sections[0].title)}</title>"
    return f"{_head(is_paper)}</style>\n{title}\n</head>\n<body>\n{body}\n</body>\n</html>\n"


def is_report(path: Path) -> bool:
    """Return whether the file begins as a paper's page does, as far as its font."""
    return path.read_text(encoding="utf-8").startswith(_head(is_paper=True).partition(";")[0])


def _head(is_paper: bool) -> str:
    sheet = resources.files(__package__) / "styles" / ("paper.css" if is_paper else "summary.css")
    return _HEAD + sheet.read_text(encoding="utf-8")


def _escaped(text: str) -> str:
    """Escape to ASCII, since a fragment that is saved to a file cannot declare its encoding."""
    return escape(printable(text)).encode("ascii", "xmlcharrefreplace").decode()


@cache
def _opening(tag: str, kind: str, scope: str, is_paper: bool) -> str:
    """Open an element, whose `kind` is a class in a paper and chooses a summary's inline style."""
    style = None if is_paper else _INLINE.get(kind or tag)
    look = f' style="{style}"' if style else when(kind, f' class="{kind}"')
    return f'<{tag} scope="{scope}"{look}>' if scope else f"<{tag}{look}>"


@dataclass(frozen=True)
class _HtmlWriter:
    is_paper: bool

    def sections(self, sections: Sequence[Section]) -> str:
        top, markup = 1 if self.is_paper else 3, []
        for at, section in enumerate(sections):
            level = top + bool(at) + section.is_subsection
            markup += [self._element(f"h{level}", _escaped(section.title))]
            markup += map(self._block, section.blocks)
        return "\n".join(markup)

    def _element(self, tag: str, *markup: str, kind: str = "", scope: str = "") -> str:
        separator = "\n" if tag in ("table", "tbody", "ul", "figure") else ""
        return separator.join([_opening(tag, kind, scope, self.is_paper), *markup, f"</{tag}>"])

    def _text(self, text: str, is_heading: bool = False) -> str:
        if not self.is_paper:
            return _escaped(text)
        runs = styled_runs(text, is_heading)
        markup = "".join(f"<i>{_escaped(run)}</i>" if it else _escaped(run) for run, it in runs)
        return f"<b>{markup}</b>" if getattr(text, "is_marked", False) else markup

    def _block(self, block: Block) -> str:
        match block:
            case Table() if not block.number:
                return self._table(block)
            case Table():
                parts = map(self._table, block.paper_parts)
                scrolling = (self._element("div", part, kind="scroll") for part in parts)
                return self._exhibit(block, *scrolling)
            case Picture():
                source = f"data:image/png;base64,{base64.b64encode(block.as_png()).decode()}"
                return self._exhibit(block, f'<img alt="{_escaped(block.title)}" src="{source}">')
            case Facts():
                return self._element("table", *(self._row(row, "lw", "row") for row in block.rows))
            case Bullets():
                entries = (self._element("li", self._text(entry)) for entry in block.entries)
                return self._element("ul", *entries)
            case Reference():
                start, italic, end = map(_escaped, block)
                return self._element("p", f"{start}<i>{italic}</i>{end}", kind="reference")
        return self._element("p", self._text(block))

    def _exhibit(self, block: Table | Picture, *markup: str) -> str:
        """Set a paper's exhibit between its title and its note, and a summary's above both."""
        if not self.is_paper:
            caption = _escaped(f"{block.title}. {block.note}".strip())
            return self._element("figure", *markup, self._element("figcaption", caption))
        caption = f"<b>{block.number}</b><i>{_escaped(title_case(block.title))}</i>"
        note = self._element("p", f"<i>Note.</i> {self._text(block.note)}", kind="note")
        heading = self._element("figcaption", caption)
        return self._element("figure", heading, *markup, when(block.note, note))

    def _table(self, table: Table) -> str:
        head = self._element("thead", self._row(table.header, table.align, "col"))
        body = self._element("tbody", *(self._row(row, table.align) for row in table.rows))
        return self._element(
            "table", head, body, kind=when(self.is_paper and table.is_wide, "wide")
        )

    def _row(self, row: Sequence[str], align: str, scope: str = "") -> str:
        """Set a row. With the `scope` "col" its cells are headings, and with "row" its first is."""
        cells = (
            self._element("th", self._text(text, is_heading=True), kind=kind, scope=scope)
            if scope == "col" or (scope and not at)
            else self._element("td", self._text(text), kind=kind)
            for at, (text, kind) in enumerate(zip(row, align, strict=True))
        )
        return self._element("tr", *cells, kind=when(scope == "col", "headings"))
