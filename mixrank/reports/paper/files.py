"""Writes a paper to the kind of file that its path names, and only over an earlier report."""

from __future__ import annotations

import hashlib
import io
import json
import os
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mixrank.errors import MixRankError, warn
from mixrank.files.output import check_replaceable, writing
from mixrank.files.table import listing, quote
from mixrank.reports import html, sheets
from mixrank.reports.document import Section, Table
from mixrank.reports.paper.outline import Analysis, outline

SUFFIXES = (".docx", ".html", ".htm", ".xlsx", ".csv")
_LAST_LINE = "These tables were written by mixrank."
# In a folder: each table's name and checksum, by which the next report knows what it may replace.
_RECEIPT = ".mixrank-tables.json"
_TABLE = re.compile(r"[1-9][0-9]?-[a-z][a-z0-9-]*\.csv")


def checked_path(name: Any, asked_by: str = "the report") -> Path:
    """Return the path if a report may be written there. Call it before the work starts."""
    if not isinstance(name, (str, os.PathLike)):
        raise MixRankError(
            f"The path of the report comes first, and a {type(name).__name__} is none. Write "
            "report('paper.docx', table, classes)."
        )
    path = Path(name).expanduser()
    if not (path.is_dir() or path.suffix.lower() in SUFFIXES):
        raise MixRankError(
            f"Cannot tell how to write {str(name)!r}. End it in {', '.join(SUFFIXES)}, or name a "
            "folder that exists."
        )
    if not path.parent.is_dir():
        raise MixRankError(
            f"There is no folder {str(path.parent)!r} for the report. Make it first."
        )
    if path.suffix.lower() == ".docx" and find_spec("docx") is None:
        raise MixRankError(
            "A Word file needs python-docx, which is not installed. Run `pip install python-docx`, "
            "which is mixrank's extra `word`, or write .html."
        )
    check_replaceable(path, asked_by, _is_report, "a report")
    return path


def _is_report(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix == ".docx":
        from mixrank.reports import word

        return word.is_report(path)
    if suffix == ".csv":
        return path.read_bytes().endswith(_csv([(_LAST_LINE,)]))
    return sheets.is_report(path) if suffix == ".xlsx" else html.is_report(path)


def as_html(analysis: Analysis) -> str:
    return html.page(outline(analysis), is_paper=True)


def write(path: Path, analysis: Analysis, asked_by: str) -> None:
    """Write the paper to a path that `checked_path` has passed, in the format that it names."""
    paper = outline(analysis)
    tables = [block for section in paper for block in section.blocks if isinstance(block, Table)]
    if path.is_dir():
        names = (name.lower().replace(" ", "-") + ".csv" for name in sheets.short_names(tables))
        contents = {name: _csv(sheets.grid(t)) for name, t in zip(names, tables, strict=True)}
        _write_folder(path, contents, asked_by)
    else:
        check_replaceable(path, asked_by, _is_report, "a report")
        _write_file(path, _content(path.suffix.lower(), paper, tables), asked_by)


def _content(suffix: str, paper: list[Section], tables: list[Table]) -> bytes:
    file = io.BytesIO()
    if suffix == ".docx":
        from mixrank.reports import word

        word.write(paper, file)
    elif suffix == ".xlsx":
        sheets.write_workbook(tables, file)
    elif suffix == ".csv":
        titled = ([(f"{t.number}. {t.title}",), *sheets.grid(t), ()] for t in tables)
        return _csv([line for lines in titled for line in lines] + [(_LAST_LINE,)])
    else:
        return html.page(paper, is_paper=True).encode()
    return file.getvalue()


def _write_file(path: Path, content: bytes, asked_by: str) -> None:
    with writing(path, asked_by) as file:
        file.write(content)


def _write_folder(folder: Path, contents: dict[str, bytes], asked_by: str) -> None:
    """Write these tables, and remove those of the last report that nobody has changed."""
    try:
        earlier = dict(json.loads((folder / _RECEIPT).read_bytes()))
    except (OSError, ValueError, TypeError):
        earlier = {}
    receipt = {name: _checksum(content) for name, content in contents.items()}

    def is_own(path: Path) -> bool:
        return _checksum(path.read_bytes()) in (earlier.get(path.name), receipt.get(path.name))

    for name in contents:
        check_replaceable(folder / name, asked_by, is_own, "a table")
    for name, content in contents.items():
        _write_file(folder / name, content, asked_by)
    left = []
    for path in sorted(folder.glob("*.csv")):
        if path.name not in contents and _TABLE.fullmatch(path.name) and path.is_file():
            if path.name in earlier and is_own(path):
                path.unlink()
            else:
                left.append(quote(path.name))
    _write_file(folder / _RECEIPT, json.dumps(receipt, indent=1).encode(), asked_by)
    if left:
        warn(
            f"The folder also holds {listing(left, 20)}, which are named like tables but are no "
            "part of this report. They were left as they are."
        )


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _csv(lines: list[sheets.Line]) -> bytes:
    return sheets.as_csv(lines).encode()
