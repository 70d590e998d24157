"""A summary in the two forms that users get: statsmodels' kind of object, and a whole web page.

The object pickles as plain values, so that a stored one does not depend on the classes of
`document`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from mixrank._version import __version__
from mixrank.core.options import check_flag
from mixrank.reports import count, html, latex, sheets, text
from mixrank.reports.classes.sections import sections as class_sections
from mixrank.reports.document import Block, Bullets, Cell, Facts, Picture, Section, Table
from mixrank.reports.figures.classes import kinds_of, profiles
from mixrank.reports.figures.count import dependence, evidence
from mixrank.reports.figures.paths import curves
from mixrank.reports.words import when
from mixrank.results.count import FitRecord
from mixrank.results.migrations.pickles import pickled
from mixrank.results.records import ClassRecord

_CLASSES_ACROSS_A_PAGE = 7
_PROFILES = (
    "Each symbol is a class, and the further apart the symbols on a line, the more the classes "
    "differ on that item. The numbers are in the table below."
)
_TESTS = (
    "A point below the dashed line rejects that number as too few. The estimate is the first "
    "number that is not rejected."
)
_DEPENDENCE = (
    "Pale cells agree with independent items. These classes are those of the checks' own model, so "
    "their number may differ from those above."
)


def summary(sections: Sequence[Section], full: bool) -> Summary:
    """Return the summary. Unless it is `full`, it ends by saying how to get the details."""
    if check_flag("full", full):
        return Printout(sections)
    *kept, last = (section for section in sections if not section.is_detail)
    more = "For the details, ask for the full summary (full=True, or --full)."
    return Printout([*kept, replace(last, blocks=(*last.blocks, more))])


def web_page(record: FitRecord | ClassRecord, source: str, formula: str) -> str:
    """Return the full summary as a page to hand over, with its figures and its origin."""
    origin = Facts((("Data", source), ("Formula", formula), ("Made by", f"mixrank {__version__}")))
    about: tuple[Block, ...] = (origin,)
    if isinstance(record, ClassRecord):
        sections = class_sections(record, _CLASSES_ACROSS_A_PAGE)
        pictures = [Picture("The profile of each class", _PROFILES, partial(profiles, record))]
        if record.paths is not None:
            pictures = [Picture(curves(record).title, "", partial(curves, record))]
        for chart in kinds_of(record).values():
            pictures.append(Picture(chart(record).title, "", partial(chart, record)))
    else:
        sections, tests = count.sections(record), when(record.decision.pvalues is not None, _TESTS)
        about += (f"For a methods section: {count.methods_sentence(record)}",)
        title = "The evidence for each number of classes"
        pictures = [Picture(title, tests, partial(evidence, record))]
        if record.checked is not None and record.checked.findings.can_join:
            title = "The dependence between items within classes"
            pictures.append(Picture(title, _DEPENDENCE, partial(dependence, record)))
    at = int(sections[1].title == "Notes")  # The figures follow the answer and any notes.
    sections[at] = replace(sections[at], blocks=(*sections[at].blocks, *pictures))
    return html.page([*sections, Section("About this report", about)], is_paper=False)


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
        return pickled("Summary", {"format": 1, "sections": sections, "extra_txt": self.extra_txt})

    def _with_remarks(self) -> Sequence[Section]:
        if not self.extra_txt:
            return self._sections
        return [*self._sections, Section("Remarks", tuple(self.extra_txt.splitlines()))]


def from_plain(plain: dict[str, Any]) -> Printout:
    """Rebuild a pickled summary. Stored ones hold format 1, so that must keep its meaning."""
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
