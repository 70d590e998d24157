"""What `summary()` returns: a report's sections as the object that statsmodels users know.

It pickles as plain values, so that a stored summary does not depend on the classes of `document`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from mixrank.core.options import check_flag
from mixrank.reports import html, latex, restore_summary, sheets, text
from mixrank.reports.document import Block, Bullets, Cell, Facts, Section, Table


def summary(sections: Sequence[Section], full: bool) -> Summary:
    """Return the summary. Unless it is `full`, it ends by saying how to get the details."""
    if check_flag("full", full):
        return Printout(sections)
    *kept, last = (section for section in sections if not section.is_detail)
    more = "For the details, ask for the full summary (full=True, or --full)."
    return Printout([*kept, replace(last, blocks=(*last.blocks, more))])


class Printout(Summary):
    """A summary with renderers of its own, since statsmodels' neither wrap nor escape names."""

    def __init__(self, sections: Sequence[Section], extra_txt: str | None = None) -> None:
        super().__init__()
        self._sections, self.extra_txt = sections, extra_txt
        self._grids = [b for s in sections for b in s.blocks if isinstance(b, Facts | Table)]
        self.tables = [SimpleTable(b.rows, getattr(b, "header", None)) for b in self._grids]

    def as_text(self) -> str:
        """Return the report as text, 80 columns wide."""
        return text.render(self._with_remarks())

    def as_html(self) -> str:
        """Return the report as an HTML fragment."""
        return html.render(self._with_remarks())

    def as_latex(self) -> str:
        """Return the report as a LaTeX fragment, which needs no package."""
        return latex.render(self._with_remarks())

    def as_csv(self) -> str:
        """Return the tables, one below the other, with each number in a cell of its own."""
        return sheets.as_csv(row for block in self._grids for row in (*sheets.grid(block), []))

    def __repr__(self) -> str:
        return self.as_text()

    def __reduce__(self) -> tuple[Any, ...]:
        sections = [{"title": s.title, "blocks": [*map(_plain, s.blocks)]} for s in self._sections]
        return restore_summary, ({"format": 1, "sections": sections, "extra_txt": self.extra_txt},)

    def _with_remarks(self) -> Sequence[Section]:
        if not self.extra_txt:
            return self._sections
        return [*self._sections, Section("Remarks", tuple(self.extra_txt.splitlines()))]


def from_plain(plain: dict[str, Any]) -> Printout:
    """Undo `Printout.__reduce__`."""
    sections = [Section(s["title"], tuple(map(_block, s["blocks"]))) for s in plain["sections"]]
    return Printout(sections, plain["extra_txt"])


def _plain(block: Block) -> Any:
    if isinstance(block, Table):
        rows = [[*map(_plain_cell, row)] for row in block.rows]
        return {"header": [*map(str, block.header)], "rows": rows, "align": block.align}
    if isinstance(block, Facts):
        return {"facts": [[*map(str, row)] for row in block.rows]}
    return {"bullets": [*map(str, block.entries)]} if isinstance(block, Bullets) else str(block)


def _plain_cell(cell: str) -> Any:
    if not isinstance(cell, Cell):
        return str(cell)
    return [str(cell), {part: np.asarray(value).item() for part, value in cell.values.items()}]


def _block(plain: Any) -> Block:
    if isinstance(plain, str):
        return plain
    if "header" in plain:
        rows = (tuple(c if isinstance(c, str) else Cell.of(*c) for c in r) for r in plain["rows"])
        return Table(tuple(plain["header"]), tuple(rows), plain["align"])
    return Facts(plain["facts"]) if "facts" in plain else Bullets(plain["bullets"])
