"""What python-calamine does not tell of a sheet: why cells are blank, and how far they reach."""

import io
import re
import zipfile
from xml.etree import ElementTree

from mixrank.errors import MixRankError
from mixrank.files.table import listing, quote

# The library takes 32 bytes for each cell of the rectangle round a sheet's values.
MAX_EMPTY_CELLS = 20_000_000

_CELL = rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"'
_BLANKS = {
    _CELL + rb'(?![^>]*t="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>': (
        "hold formulas that were saved without their values, and were read as missing. "
        "Open the file in a spreadsheet program and save it again."
    ),
    _CELL + rb'[^>]*t="e"': "hold errors such as #N/A, and were read as missing.",
}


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
        return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (KeyError, StopIteration):
        return b""


def _check_reach(xml: bytes, title: str) -> None:
    count, right, bottom = 0, (0, b"", b""), (0, b"", b"")
    for cell in re.finditer(_CELL + rb"[^>]*(?<!/)>", xml):
        count += 1
        right = max(right, (len(cell[1]), cell[1], cell[2]))
        bottom = max(bottom, (int(cell[2]), cell[1], cell[2]))
    width = sum((letter - 64) * 26**at for at, letter in enumerate(reversed(right[1])))
    if width * bottom[0] > MAX_EMPTY_CELLS + 5 * count:
        corners = dict.fromkeys(b"".join(cell[1:]).decode() for cell in (right, bottom))
        raise MixRankError(
            f"The sheet {quote(title)} reaches as far as {' and '.join(corners)}, but is nearly "
            "all empty. Delete the cells that are far from the table, or name another sheet."
        )
