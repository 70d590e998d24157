"""A paper as a Word file, with real tables, and styles that a journal's template can change.

Importing this module needs python-docx, which is an extra.
"""

from __future__ import annotations

import io
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import IO, Any

from docx import Document
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt

from mixrank.reports.document import Block, Bullets, Picture, Reference, Section, Table
from mixrank.reports.words import printable, styled_runs, title_case, when, width

# In points: US Letter, with margins of an inch.
_PAGE, _MARGIN = (612, 792), 72
_TALLEST_PICTURE = 520
_SIZES = (10, 9, 8, 7)
# A letter's mean width in ems, and the points that a cell needs beside its text.
_LETTER, _PADDING = 0.52, 9
# A number may not wrap, even in bold and in the wider font that stands in for a missing one.
_DIGIT = 0.66
_NARROWEST_NAME, _WIDEST_NAME = 14, 44
_UNBROKEN_ROWS = 24
# Each style's size, whether it is bold and centred, and the points before and after it.
_STYLES = {
    "Normal": (12, False, False, 0, 8),
    "Title": (14, True, True, 0, 12),
    "Heading 1": (12, True, True, 18, 8),
    "Heading 2": (12, True, False, 14, 6),
    "Caption": (12, False, False, 14, 6),
    "Table Text": (10, False, False, 2, 2),
    "Table Note": (10, False, False, 6, 14),
    "Bibliography": (12, False, False, 0, 6),
}


def is_report(path: Path) -> bool:
    """Return whether `write` made this document, and no word processor has saved it since."""
    document = Document(str(path))
    about = document.core_properties
    is_unedited = about.created == about.modified and not (about.author or about.last_modified_by)
    return is_unedited and all(name in document.styles for name in _STYLES)


def write(sections: Sequence[Section], file: IO[bytes]) -> None:
    writer = _WordWriter(printable(sections[0].title))
    for section in sections[1:]:
        writer.paragraph(f"Heading {1 + section.is_subsection}").add_run(section.title)
        for block in section.blocks:
            writer.add(block)
    writer.document.save(file)


def _element(tag: str, *children: Any, **attributes: Any) -> Any:
    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    element.extend(children)
    return element


def _rule(side: str) -> Any:
    return _element(side, val="single", sz=6, space=0, color="000000")


class _WordWriter:
    def __init__(self, title: str) -> None:
        self.document: Any = Document()
        self._is_wide = False
        about, now = self.document.core_properties, datetime.now(timezone.utc)
        about.title, about.author, about.comments = title[:255], "", ""
        about.created = about.modified = now
        self._set_styles()
        section = self.document.sections[0]
        section.left_margin = section.right_margin = Pt(_MARGIN)
        section.top_margin = section.bottom_margin = Pt(_MARGIN)
        section.page_width, section.page_height = map(Pt, _PAGE)
        number = section.header.paragraphs[0]
        number.alignment = 2
        number._p.append(_element("fldSimple", _element("r", _element("t")), instr="PAGE"))
        self.paragraph("Title").add_run(title)

    def _set_styles(self) -> None:
        styles = self.document.styles
        for name, (size, is_bold, is_centred, before, after) in _STYLES.items():
            if name not in styles:
                styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            style = styles[name]
            # The template's theme fonts, colours and rules would win over what is set here.
            for old in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
                old.getparent().remove(old)
            style.font.name, style.font.size, style.font.bold = "Times New Roman", Pt(size), is_bold
            layout = style.paragraph_format
            layout.space_before, layout.space_after = Pt(before), Pt(after)
            layout.alignment, layout.line_spacing = int(is_centred), 1.15 if size > 10 else 1
        styles["Caption"].paragraph_format.keep_with_next = True
        styles["Table Note"].paragraph_format.keep_together = True
        hanging = styles["Bibliography"].paragraph_format
        hanging.left_indent, hanging.first_line_indent = Pt(36), Pt(-36)

    def paragraph(self, style: str = "Normal", is_wide: bool = False) -> Any:
        if is_wide != self._is_wide:
            self._turn_the_page(is_wide)
        return self.document.add_paragraph(style=style)

    def _turn_the_page(self, is_wide: bool) -> None:
        section, self._is_wide = self.document.add_section(), is_wide
        section.orientation = WD_ORIENT.LANDSCAPE if is_wide else WD_ORIENT.PORTRAIT
        section.page_width, section.page_height = map(Pt, _PAGE[:: -1 if is_wide else 1])

    def add(self, block: Block) -> None:
        if isinstance(block, (Table, Picture)):
            self._exhibit(block)
        elif isinstance(block, Bullets):
            for entry in block.entries:
                _write(self.paragraph("List Bullet"), entry)
        elif isinstance(block, Reference):
            paragraph = self.paragraph("Bibliography")
            for at, text in enumerate(block):
                paragraph.add_run(text).italic = at == 1
        else:
            _write(self.paragraph(), str(block))

    def _exhibit(self, block: Table | Picture) -> None:
        parts = block.paper_parts if isinstance(block, Table) else []
        is_wide = any(part.is_wide for part in parts)
        caption, title = self.paragraph("Caption", is_wide), printable(title_case(block.title))
        caption.add_run(f"{block.number}\n").bold = True
        caption.add_run(title).italic = True
        if isinstance(block, Picture):
            self._picture(block, title)
        for at, part in enumerate(parts):
            if at:  # Word would join two tables that touch.
                self.paragraph("Table Text", is_wide)
            self._table(part, _PAGE[is_wide] - 2 * _MARGIN)
        note = self.paragraph("Table Note", is_wide)
        note.add_run(when(block.note, "Note. ")).italic = True
        _write(note, block.note)

    def _picture(self, picture: Picture, title: str) -> None:
        paragraph = self.paragraph()
        paragraph.paragraph_format.keep_with_next = True
        shape = paragraph.add_run().add_picture(io.BytesIO(picture.as_png()))
        across, tall = shape.width.pt, shape.height.pt
        scale = min((_PAGE[0] - 2 * _MARGIN) / across, _TALLEST_PICTURE / tall, 0.85)
        shape.width, shape.height = Pt(across * scale), Pt(tall * scale)
        shape._inline.docPr.set("descr", title)

    def _table(self, table: Table, room: float) -> None:
        size, widths = _fitted(table, room)
        made, style = self.document.add_table(0, len(widths)), self.document.styles["Table Text"]
        made.autofit = False
        margins = (_element(side, w=10 * _PADDING - 10, type="dxa") for side in ("left", "right"))
        (layout,) = made._tbl.tblPr.xpath("w:tblLayout")
        layout.addprevious(_element("tblBorders", _rule("top"), _rule("bottom")))
        layout.addnext(_element("tblCellMar", *margins))
        for column, points in zip(made.columns, widths, strict=True):
            column.width = Pt(points)
        lines = (table.header, *table.rows)
        for at, line in enumerate(lines):
            row = made.add_row()
            properties = ["cantSplit"] if at else ["cantSplit", "tblHeader"]
            row._tr.get_or_add_trPr().extend(map(_element, properties))
            for cell, text, kind in zip(row.cells, line, table.align, strict=True):
                if not at:
                    cell._tc.get_or_add_tcPr().append(_element("tcBorders", _rule("bottom")))
                    cell.vertical_alignment = 3
                paragraph = cell.paragraphs[0]
                paragraph._p.style, paragraph.alignment = style.style_id, 2 if kind == "r" else 0
                is_kept = len(lines) <= _UNBROKEN_ROWS or not 3 <= at < len(lines) - 2
                paragraph.paragraph_format.keep_with_next = is_kept
                _write(paragraph, text, not at, size if size != _SIZES[0] else None)


def _write(paragraph: Any, text: str, is_heading: bool = False, size: int | None = None) -> None:
    for piece, is_italic in styled_runs(text, is_heading):
        run = paragraph.add_run(piece)
        run.italic, run.bold = is_italic or None, getattr(text, "is_marked", False) or None
        if size is not None:
            run.font.size = Pt(size)


def _fitted(table: Table, room: float) -> tuple[int, list[float]]:
    """Return the largest type at which no number wraps, and the columns' widths in points."""
    least, most = [], []
    for at, (heading, kind) in enumerate(zip(table.header, table.align, strict=True)):
        longest = max((width(row[at]) for row in table.rows), default=0)
        word = min(max(map(width, heading.split() or [""])), _NARROWEST_NAME)
        least.append(max(word, longest if kind == "r" else min(longest, _NARROWEST_NAME)))
        whole_heading = min(width(heading), _NARROWEST_NAME)
        most.append(max(whole_heading, least[-1], min(longest, _WIDEST_NAME)))

    def widths(letters: list[int], size: int) -> list[float]:
        ems = (_DIGIT if kind == "r" else _LETTER for kind in table.align)
        return [count * em * size + _PADDING for count, em in zip(letters, ems, strict=True)]

    size = next((size for size in _SIZES if sum(widths(least, size)) <= room), _SIZES[-1])
    narrow, wide = widths(least, size), widths(most, size)
    share = min(max((room - sum(narrow)) / (sum(wide) - sum(narrow) + 1e-9), 0), 1)
    points = [a + share * (b - a) for a, b in zip(narrow, wide, strict=True)]
    return size, [column * min(room / sum(points), 1.8) for column in points]
