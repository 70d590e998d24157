"""What python-calamine does not tell of a sheet: why cells are blank, and how far they reach."""

import io
import re
import zipfile
from xml.etree import ElementTree

from mixrank.errors import MixRankError
from mixrank.files.table import listing, quote

# The library takes 32 bytes for each cell of the rectangle round a sheet's values.
MAX_EMPTY_CELLS = 20_000_000

# These match cells as Excel writes them, which is how `_sheet` returns them.
_CELL = rb'<c r="([A-Z]+)(\d+)"'
_FORMULA = rb"\s*<f\b[^>]*(?:/>|>[^<]*</f>)"
_ERROR = _CELL + rb"""[^>]*\st\s*=\s*["']e["']"""
_BLANKS = {
    _CELL + rb"""(?![^>]*["']str["'])[^>]*>%b\s*(?:<v ?/>|<v></v>)?\s*</c>""" % _FORMULA: (
        "hold formulas that were saved without their values, and were read as missing. "
        "Open the file in a spreadsheet program and save it again."
    ),
    _ERROR: "hold errors such as #N/A, and were read as missing.",
}
_UNUSUAL_CELL = rb'<(?:c(?! r="[A-Z]+\d+")|\w+:c)[\s/>]'
_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["']""")


def inspect(data: bytes, title: str) -> list[str]:
    """Notes on cells that will be read as blank. Refuses a sheet that would fill the memory."""
    if not data.startswith(b"PK"):
        return []
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "content.xml" in archive.namelist():
        spans = re.search(rb'number-rows-spanned="(?!1")', archive.read("content.xml"))
        note = "The file has cells merged over rows. In an .ods file only the first has the value."
        return [f"{note} To fill the others, save it as .xlsx."] if spans else []
    xml = _sheet(archive, title)
    _check_reach(xml, title)
    found = {why: re.findall(pattern, xml) for pattern, why in _BLANKS.items()}
    return [
        f"The cells {listing(b''.join(cell).decode() for cell in cells)} {why}"
        for why, cells in found.items()
        if cells
    ]


def errors(data: bytes, title: str) -> list[tuple[int, int, str]]:
    """The row, the column and the text of each cell such as #N/A, counted from 1."""
    xml = _sheet(zipfile.ZipFile(io.BytesIO(data)), title) if data.startswith(b"PK") else b""
    found = re.findall(_ERROR + rb"[^>]*>(?:%b)?\s*<v>([^<]*)" % _FORMULA, xml)
    return [(int(row), _number(letters), text.decode()) for letters, row, text in found]


def _sheet(archive: zipfile.ZipFile, title: str) -> bytes:
    """Nothing for .xlsb, which is not XML."""
    try:
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{name}"))
            for name in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        sheet = next(s for s in book.iterfind(".//{*}sheet") if s.get("name") == title)
        key = next(value for name, value in sheet.items() if name.endswith("}id"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (KeyError, StopIteration):
        return b""
    return _addressed(xml) if re.search(_UNUSUAL_CELL, xml) else xml


def _addressed(xml: bytes) -> bytes:
    """With each cell's address first. Programs may put it anywhere, or leave it to be counted."""
    row = column = 0

    def rewritten(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = _ADDRESS.search(tag[2])
        if tag[1] == b"row":
            row, column = int(given[2]) if given else row + 1, 0
            return tag[0]
        row, column = (int(given[2]), _number(given[1].upper())) if given else (row, column + 1)
        return b'<c r="%b%d"%b>' % (_letters(column), row, _ADDRESS.sub(b"", tag[2]))

    return re.sub(rb"<(row|c)(?=[\s/>])([^>]*)>", rewritten, re.sub(rb"<(/?)\w+:", rb"<\1", xml))


def _number(letters: bytes) -> int:
    return sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))


def _letters(number: int) -> bytes:
    return _letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""


def _check_reach(xml: bytes, title: str) -> None:
    count, right, bottom = 0, (0, b"", b""), (0, b"", b"")
    for cell in re.finditer(_CELL + rb"[^>]*(?<!/)>", xml):
        count += 1
        right = max(right, (len(cell[1]), cell[1], cell[2]))
        bottom = max(bottom, (int(cell[2]), cell[1], cell[2]))
    if _number(right[1]) * bottom[0] > MAX_EMPTY_CELLS + 5 * count:
        corners = dict.fromkeys(b"".join(cell[1:]).decode() for cell in (right, bottom))
        raise MixRankError(
            f"The sheet {quote(title)} reaches as far as {' and '.join(corners)}, but is nearly "
            "all empty. Delete the cells that are far from the table, or name another sheet."
        )
