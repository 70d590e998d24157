"""A paper as one web page, with its pictures inside it and no script."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from mixrank.reports.document import Bullets, Facts, Picture, Reference, Table
from mixrank.reports.html import as_text
from mixrank.reports.paper import typesetting
from mixrank.reports.paper.outline import Paper, Piece

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>
body {font: 17px/1.5 "Times New Roman", Times, serif; color: #111; background: #fff;
  max-width: 56em; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word}
h1, h2, h3 {line-height: 1.25; break-after: avoid}
h1 {font-size: 1.5em; text-align: center}
h2 {font-size: 1.2em; text-align: center; margin-top: 2em}
h3 {font-size: 1.05em; margin-top: 2em}
figure {margin: 2em 0; break-inside: avoid}
figcaption > * {display: block; margin-bottom: .3em}
img {display: block; max-width: min(100%, 44em); margin: .5em 0}
.scroll {overflow-x: auto; margin: .5em 0}
table {border-collapse: collapse; min-width: 55%; font-size: .9em;
  border-top: 1px solid; border-bottom: 1px solid; font-variant-numeric: tabular-nums}
table.wide {font-size: .78em}
th {font-weight: normal; border-bottom: 1px solid; vertical-align: bottom}
th, td {padding: .2em .55em; text-align: left}
td {vertical-align: top}
.r {text-align: right; white-space: nowrap}
.note {font-size: .9em; margin: .4em 0}
.reference {padding-left: 2em; text-indent: -2em; margin: .4em 0}
@page wide {size: landscape}
@media print {body {font-size: 11pt} figure:has(.wide) {page: wide}}
</style>"""


def is_report(path: Path) -> bool:
    """Return whether the page begins as `render` begins one, as far as its font."""
    return path.read_text(encoding="utf-8").startswith(_HEAD.partition(";")[0])


def render(paper: Paper) -> str:
    title, numbers = as_text(paper.title), Counter[str]()
    lines = [_HEAD, f"<title>{title}</title>", "</head>", "<body>", f"<h1>{title}</h1>"]
    for section in paper.sections:
        lines.append(f"<h{section.level + 1}>{as_text(section.title)}</h{section.level + 1}>")
        lines += [line for block in section.blocks for line in _block(block, numbers)]
    return "\n".join([*lines, "</body>", "</html>", ""])


def _text(text: str, is_heading: bool = False) -> str:
    pieces = typesetting.pieces(text, is_heading)
    html = "".join(f"<i>{as_text(p)}</i>" if italic else as_text(p) for p, italic in pieces)
    return f"<b>{html}</b>" if getattr(text, "is_marked", False) else html


def _block(block: Piece, numbers: Counter[str]) -> Iterator[str]:
    if isinstance(block, (Table, Picture)):
        kind, caption = (
            "Table" if isinstance(block, Table) else "Figure",
            as_text(typesetting.caption(block)),
        )
        numbers[kind] += 1
        yield f"<figure><figcaption><b>{kind} {numbers[kind]}</b><i>{caption}</i></figcaption>"
        if isinstance(block, Table):
            yield from (line for part in typesetting.parts(block) for line in _table(part))
        else:
            picture = base64.b64encode(typesetting.as_png(block)).decode()
            yield f'<img alt="{caption}" src="data:image/png;base64,{picture}">'
        yield (
            f'<p class="note"><i>Note.</i> {_text(block.note)}</p>' * bool(block.note) + "</figure>"
        )
    elif isinstance(block, Bullets):
        yield from ("<ul>", *(f"<li>{_text(entry)}</li>" for entry in block.entries), "</ul>")
    elif isinstance(block, Facts):
        yield from (f"<p><b>{as_text(name)}.</b> {_text(text)}</p>" for name, text in block.rows)
    elif isinstance(block, Reference):
        start, italic, end = map(as_text, (block.start, block.italic, block.end))
        yield f'<p class="reference">{start}<i>{italic}</i>{end}</p>'
    else:
        yield f"<p>{_text(block)}</p>"


def _table(table: Table) -> Iterator[str]:
    classes = [' class="r"' * (kind == "r") for kind in table.align]
    wide = ' class="wide"' * (len(table.header) > typesetting.WIDE_COLUMNS)
    heads = (
        f'<th scope="col"{c}>{_text(h, True)}</th>'
        for h, c in zip(table.header, classes, strict=True)
    )
    yield f'<div class="scroll"><table{wide}><thead><tr>{"".join(heads)}</tr></thead><tbody>'
    for row in table.rows:
        cells = (f"<td{c}>{_text(cell)}</td>" for cell, c in zip(row, classes, strict=True))
        yield f"<tr>{''.join(cells)}</tr>"
    yield "</tbody></table></div>"
