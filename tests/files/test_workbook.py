import datetime
import io
import re
import struct
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from mixrank import MixRankError

ROWS = [["a", "b"], *([i, i % 2] for i in range(20))]


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_a_table_among_notes(heard, listed, workbook):
    day = datetime.datetime(2020, 1, 31)
    rows = [
        ["A title"],
        [],
        [None, "size", "ticked", "day", 2020],
        [None, 1.234, True, day, 1],
        [None, "2.5", False, day, "#N/A"],
        [None, 1e-9, True, None, 2.0],
        [None, None, "Ask the office"],
    ]
    frame, said = heard(workbook(data=rows))
    assert {name: listed(frame[name]) for name in frame} == {
        "size": [1.234, 2.5, 1e-9],
        "ticked": [True, False, True],
        "day": [pd.Timestamp(day), pd.Timestamp(day), None],
        "2020": [1, None, 2],
    }
    assert "skipping row 1" in said
    assert "row 7 below the table" in said


def test_typed_numbers_are_never_read_as_thousands(heard, workbook):
    path = workbook(data=[["a", "b"], [1.234, "0,5"], [2.345, "1,5"]])
    for options in ({}, {"decimal": ","}):
        assert heard(path, **options)[0].to_dict("list") == {"a": [1.234, 2.345], "b": [0.5, 1.5]}


def test_a_cover_sheet_is_passed_over_aloud(heard, workbook):
    frame, said = heard(workbook(cover=[["Read me"]], data=ROWS))
    assert frame.shape == (20, 2)
    assert "Read the sheet 'data', and not 'cover'" in said


@pytest.mark.parametrize("sheet", ["second", 2, "2"])
def test_a_sheet_by_name_or_number(heard, workbook, sheet):
    frame, said = heard(workbook(first=ROWS, second=ROWS[:4]), sheet=sheet)
    assert (len(frame), said) == (3, "")


def test_an_unknown_sheet(heard, workbook):
    with pytest.raises(MixRankError, match=r"no sheet 'third'\. Give one of 'first'"):
        heard(workbook(first=ROWS), sheet="third")


def packed(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


SMALL = [["a", "b"], [1, "x"], [2.5, "y"]]


def ods(first_cell=""):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        return f'<table:table-cell {first_cell} office:value-type="float" office:value="{value}">'

    rows = ("".join(cell(value) + "</table:table-cell>" for value in row) for row in SMALL)
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    return packed(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<office:document-content><table:table table:name="data">{body}'
            "</table:table></office:document-content>",
        }
    )


def xlsb(*merged):
    """Each merged range is its first and last row, then its first and last column."""

    def record(kind, body=b""):
        return (
            bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128])
            + bytes([len(body)])
            + body
        )

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    sheet = record(148, struct.pack("<4I", 0, 2, 0, 1)) + record(145)
    for i, row in enumerate(SMALL):
        sheet += record(0, struct.pack("<I", i) + bytes(13))
        for j, value in enumerate(row):
            kind, body = (
                (6, wide(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
            )
            sheet += record(kind, struct.pack("<2I", j, 0) + body)
    sheet += record(146)
    if merged:
        ranges = b"".join(record(176, struct.pack("<4I", *corners)) for corners in merged)
        sheet += record(177, struct.pack("<I", len(merged))) + ranges + record(178)
    listed = record(156, struct.pack("<2I", 0, 1) + wide("rId1") + wide("data"))
    return packed(
        {
            "[Content_Types].xml": "<Types/>",
            "xl/workbook.bin": listed + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="rId1" '
            'Target="worksheets/sheet1.bin"/></Relationships>',
            "xl/worksheets/sheet1.bin": sheet + record(130),
        }
    )


@pytest.mark.parametrize(
    "content", [Path(__file__).parent / "data/small.xls", ods(), xlsb()], ids=["xls", "ods", "xlsb"]
)
def test_other_kinds_of_workbook(heard, content):
    frame, said = heard(content)
    assert (frame.to_dict("list"), said) == ({"a": [1, 2.5], "b": ["x", "y"]}, "")


def changed(path, change):
    book = openpyxl.load_workbook(path)
    change(book.worksheets[0])
    book.save(path)
    return path


def test_a_hidden_sheet_is_named(heard, workbook):
    path = changed(
        workbook(data=ROWS, summary=ROWS[:3]), lambda s: setattr(s, "sheet_state", "hidden")
    )
    assert "not the hidden sheet 'data'" in heard(path)[1]
    assert len(heard(path, sheet="data")[0]) == 20


def test_merged_cells(heard, listed, workbook):
    def merge(sheet):
        sheet.merge_cells("B2:B4")
        sheet.merge_cells("A6:B6")

    frame, said = heard(changed(workbook(data=ROWS), merge))
    assert listed(frame["b"])[:6] == [0, 0, 0, 1, None, 1]
    assert "down a column, from row 2" in said
    assert "across columns, in row 6" in said
    assert "save it as .xlsx" in heard(ods('table:number-rows-spanned="2"'))[1]


@pytest.mark.skipif(sys.version_info < (3, 11), reason="needs python-calamine 0.12")
def test_merged_cells_in_a_binary_workbook(heard):
    frame, said = heard(xlsb((1, 2, 1, 1)))
    assert frame["b"].tolist() == ["x", "x"]
    assert "down a column, from row 2" in said


def respelled(path, pattern, replacement):
    """The workbook with its sheet's XML written in another valid way."""
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            if "worksheets/" in name:
                text, changes = re.subn(pattern, replacement, text)
                assert changes
                text = text.replace("<worksheet ", '<worksheet xmlns:x="urn:x" ')
            new.writestr(name, text)
    return copy.getvalue()


ADDRESS_LAST = r'<c (r="\w+")([^>]*?)(/?)>', r"<c\2 \1\3>"


@pytest.mark.parametrize(
    "spelling",
    [
        ("<c ", "<c "),
        ADDRESS_LAST,
        (r'(\w+)="([^"]*)"', r"\1='\2'"),
        (r"<(/?)(row|c|f|v)\b", r"<\1x:\2"),
        (r"(<f>|<v|</c>)", r"\n  \1"),
    ],
)
def test_cells_without_a_value_are_explained(heard, workbook, spelling):
    said = heard(respelled(workbook(data=[*ROWS, [1, "=A22"], [2, "#DIV/0!"]]), *spelling))[1]
    assert "B22 hold formulas that were saved without their values" in said
    assert "B23 hold errors" in said


def test_escaped_characters(heard, workbook):
    frame, _ = heard(workbook(data=[["a", "b"], [1, "yes"], [2, "yes_x000D_"], [3, "no"]]))
    assert frame["b"].tolist() == ["yes", "yes", "no"]


def test_a_cell_far_from_the_table_is_refused_before_it_fills_the_memory(heard, workbook):
    path = changed(workbook(data=ROWS), lambda sheet: sheet.cell(1300, 16384, "x"))
    for content in (path, respelled(path, *ADDRESS_LAST)):
        with pytest.raises(MixRankError, match="as far as XFD1300"):
            heard(content)
