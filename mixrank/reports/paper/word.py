"""A paper as a Word file, with real tables, and styles that a journal's template can change."""

from __future__ import annotations

import io
from collections import Counter
from datetime import datetime, timezone
from pathlib import Path
from typing import IO, Any

from mixrank.reports.document import Bullets, Facts, Picture, Reference, Table
from mixrank.reports.paper import typesetting
from mixrank.reports.paper.outline import Paper, Piece
from mixrank.reports.words import printable, width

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
    from docx import Document

    document = Document(str(path))
    about = document.core_properties
    is_unedited = about.created == about.modified and not (about.author or about.last_modified_by)
    return is_unedited and all(name in document.styles for name in _STYLES)


def write(paper: Paper, file: IO[bytes]) -> None:
    writer = _Writer(printable(paper.title))
    for section in paper.sections:
        writer.paragraph(f"Heading {section.level}").add_run(section.title)
        for block in section.blocks:
            writer.add(block)
    writer.document.save(file)


def _element(tag: str, *children: Any, **attributes: Any) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    element.extend(children)
    return element


def _rule(side: str) -> Any:
    return _element(side, val="single", sz=6, space=0, color="000000")


def _points(points: float) -> Any:
    from docx.shared import Pt

    return Pt(points)


class _Writer:
    def __init__(self, title: str) -> None:
        from docx import Document

        self.document, self._numbers, self._is_wide = Document(), Counter[str](), False
        about, now = self.document.core_properties, datetime.now(timezone.utc)
        about.title, about.author, about.comments = title[:255], "", ""
        about.created = about.modified = now
        self._set_styles()
        section = self.document.sections[0]
        section.left_margin = section.right_margin = _points(_MARGIN)
        section.top_margin = section.bottom_margin = _points(_MARGIN)
        section.page_width, section.page_height = map(_points, _PAGE)
        number = section.header.paragraphs[0]
        number.alignment = 2
        number._p.append(_element("fldSimple", _element("r", _element("t")), instr="PAGE"))
        self.paragraph("Title").add_run(title)

    def _set_styles(self) -> None:
        from docx.enum.style import WD_STYLE_TYPE

        styles = self.document.styles
        for name, (size, is_bold, is_centred, before, after) in _STYLES.items():
            style = (
                styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            )
            # The template's theme fonts, colours and rules would win over what is set here.
            for old in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
                old.getparent().remove(old)
            style.font.name, style.font.size, style.font.bold = (
                "Times New Roman",
                _points(size),
                is_bold,
            )
            layout = style.paragraph_format
            layout.space_before, layout.space_after = _points(before), _points(after)
            layout.alignment, layout.line_spacing = int(is_centred), 1.15 if size > 10 else 1
        styles["Caption"].paragraph_format.keep_with_next = True
        styles["Table Note"].paragraph_format.keep_together = True
        hanging = styles["Bibliography"].paragraph_format
        hanging.left_indent, hanging.first_line_indent = _points(36), _points(-36)

    def paragraph(self, style: str = "Normal", is_wide: bool = False) -> Any:
        if is_wide != self._is_wide:
            self._turn_the_page(is_wide)
        return self.document.add_paragraph(style=style)

    def _turn_the_page(self, is_wide: bool) -> None:
        from docx.enum.section import WD_ORIENT

        section, self._is_wide = self.document.add_section(), is_wide
        section.orientation = WD_ORIENT.LANDSCAPE if is_wide else WD_ORIENT.PORTRAIT
        section.page_width, section.page_height = map(_points, _PAGE[:: -1 if is_wide else 1])

    def add(self, block: Piece) -> None:
        if isinstance(block, (Table, Picture)):
            self._exhibit(block)
        elif isinstance(block, Bullets):
            for entry in block.entries:
                _write(self.paragraph("List Bullet"), entry)
        elif isinstance(block, Facts):
            for name, text in block.rows:
                (paragraph := self.paragraph()).add_run(f"{name}. ").bold = True
                _write(paragraph, text)
        elif isinstance(block, Reference):
            paragraph = self.paragraph("Bibliography")
            for at, text in enumerate((block.start, block.italic, block.end)):
                paragraph.add_run(text).italic = at == 1
        else:
            _write(self.paragraph(), block)

    def _exhibit(self, block: Table | Picture) -> None:
        kind = "Table" if isinstance(block, Table) else "Figure"
        parts = typesetting.parts(block) if isinstance(block, Table) else []
        is_wide = any(len(part.header) > typesetting.WIDE_COLUMNS for part in parts)
        self._numbers[kind] += 1
        caption, title = self.paragraph("Caption", is_wide), printable(typesetting.caption(block))
        caption.add_run(f"{kind} {self._numbers[kind]}\n").bold = True
        caption.add_run(title).italic = True
        if isinstance(block, Picture):
            self._picture(block, title)
        for at, part in enumerate(parts):
            if at:  # Word would join two tables that touch.
                self.paragraph("Table Text", is_wide)
            self._table(part, _PAGE[is_wide] - 2 * _MARGIN)
        note = self.paragraph("Table Note", is_wide)
        note.add_run("Note. " * bool(block.note)).italic = True
        _write(note, block.note)

    def _picture(self, picture: Picture, title: str) -> None:
        paragraph = self.paragraph()
        paragraph.paragraph_format.keep_with_next = True
        shape = paragraph.add_run().add_picture(io.BytesIO(typesetting.as_png(picture)))
        room = (
            (_PAGE[0] - 2 * _MARGIN) / shape.width.pt,
            _TALLEST_PICTURE / shape.height.pt,
        )
        scale = min(*room, 0.85)
        shape.width, shape.height = (
            _points(shape.width.pt * scale),
            _points(shape.height.pt * scale),
        )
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
            column.width = _points(points)
        lines = (table.header, *table.rows)
        for at, line in enumerate(lines):
            row = made.add_row()
            row._tr.get_or_add_trPr().extend(
                map(_element, ["cantSplit", "tblHeader"][: 2 - bool(at)])
            )
            for cell, text, kind in zip(row.cells, line, table.align, strict=True):
                if not at:
                    cell._tc.get_or_add_tcPr().append(_element("tcBorders", _rule("bottom")))
                    cell.vertical_alignment = 3
                paragraph = cell.paragraphs[0]
                paragraph._p.style, paragraph.alignment = style.style_id, 2 * (kind == "r")
                is_kept = len(lines) <= _UNBROKEN_ROWS or not 3 <= at < len(lines) - 2
                paragraph.paragraph_format.keep_with_next = is_kept
                _write(paragraph, text, not at, size if size != _SIZES[0] else None)


def _write(paragraph: Any, text: str, is_heading: bool = False, size: int | None = None) -> None:
    for piece, is_italic in typesetting.pieces(text, is_heading):
        run = paragraph.add_run(piece)
        run.italic, run.bold = is_italic or None, getattr(text, "is_marked", False) or None
        if size is not None:
            run.font.size = _points(size)


def _fitted(table: Table, room: float) -> tuple[int, list[float]]:
    """The largest type at which no number wraps, and the columns' widths in points."""
    least, most = [], []
    for at, (heading, kind) in enumerate(zip(table.header, table.align, strict=True)):
        longest = max((width(row[at]) for row in table.rows), default=0)
        word = min(max(map(width, heading.split() or [""])), _NARROWEST_NAME)
        least.append(max(word, longest if kind == "r" else min(longest, _NARROWEST_NAME)))
        most.append(
            max(min(width(heading), _NARROWEST_NAME), least[-1], min(longest, _WIDEST_NAME))
        )

    def widths(letters: list[int], size: int) -> list[float]:
        ems = (_DIGIT if kind == "r" else _LETTER for kind in table.align)
        return [count * em * size + _PADDING for count, em in zip(letters, ems, strict=True)]

    size = next((size for size in _SIZES if sum(widths(least, size)) <= room), _SIZES[-1])
    narrow, wide = widths(least, size), widths(most, size)
    share = min(max((room - sum(narrow)) / (sum(wide) - sum(narrow) + 1e-9), 0), 1)
    found = [a + share * (b - a) for a, b in zip(narrow, wide, strict=True)]
    return size, [each * min(room / sum(found), 1.8) for each in found]
