"""CSV, TSV and their kin, which pyarrow cuts into cells.

Its parser wants rows of one length, and sets the others aside. Titles, footnotes and rows whose
last blank cells Excel left off are such, so each other length is parsed in its turn.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mixrank.errors import MixRankError, keyword
from mixrank.files.cells import matches
from mixrank.files.grid import CellGrid, tabulate, trim
from mixrank.files.header import HEAD_ROWS, Header, Row, find_header, first_rows
from mixrank.files.source import to_utf8
from mixrank.files.table import FileTable, Options, check_width, name_rows

# On a tie the earlier wins: commas turn up inside cells more often than tabs or semicolons.
_SEPARATORS = "\t;|,"
_SNIFF_BYTES = 1 << 20
_LINE_END = r"\r\n?|\n"


class _OpenQuote(MixRankError):
    """A quotation mark is not closed, and would swallow the rows below it."""


def read_delimited(data: bytes, options: Options) -> FileTable:
    notes: list[str] = []
    text, separator = to_utf8(data, options.encoding), options.separator
    if re.match(rb"[^\n]*\r\r\n", text):  # as a Python program on Windows often writes
        text = text.replace(b"\r\r\n", b"\r\n")
    if re.match(rb"\s*(<[!?a-zA-Z][^,;\t\r\n]*>(\s*<|[\r\n])|\[\s*[{\[]|\{\s*\")", text):
        raise MixRankError("The file holds HTML, XML or JSON, not a table. Save it as CSV or xlsx.")
    if hint := re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=[\r\n])', text):
        separator, text = separator or hint[1].decode(), text[hint.end() :]
    separator = separator or _find_separator(text)
    text = _without_padding(text, separator)
    head = _head(text, separator, options.header_row)
    header = _allow_for_row_names(find_header(head, options.header_row, notes), head)
    first = next((row for row, _ in head if row > header.last_row), len(text) + 2)
    width = len(header.names)
    grid, lengths = _cut(text[_line_start(text, first) :], separator, width, first, notes)
    if grid.columns[width:] and (is_long := matches(grid.columns.pop(), r"\S")).any():
        raise MixRankError(
            f"Row {grid.rows[is_long][0]} has {lengths[is_long][0]} cells, but there are {width} "
            "column names. Put quotation marks around any cell that holds the separator. If the "
            f"table was misread, give {keyword('header_row')} or separator."
        )
    short = grid.rows[lengths <= max((j for j in range(width) if header.names[j]), default=0)]
    grid = trim(grid, header, notes, partial(_bare_lines, text))
    if len(short) and len(ragged := np.intersect1d(short, grid.rows)):
        notes.append(
            f"There are fewer cells than column names in {name_rows(ragged)}. The last columns "
            "were read as missing there; if another cell was lost, correct the file."
        )
    return tabulate(grid, header, separator, options, notes, lambda: grid)


def _find_separator(text: bytes) -> str:
    """Return the character that cuts most of the first lines into the same number of cells."""
    start = text[:_SNIFF_BYTES].decode(errors="ignore").encode().lstrip(b"\r\n")
    start = start[: _line_start(start, HEAD_ROWS + 1)]

    def agreement(separator: str) -> float:
        uncut, others = _parse(_without_padding(start, separator), separator, 1)
        blank = f'{separator} \t"'
        lengths = Counter(row.actual_columns for row in others if row.text.strip(blank))
        rows = lengths.total() + matches(uncut[0], r"\S").sum()
        # Rows of another length count for half: a ragged table is still a table.
        return (max(lengths.values(), default=0) + lengths.total()) / (2 * max(rows, 1))

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    # Decimal commas can cut every row of data evenly, and titles lower every score alike.
    for separator in "\t;":
        if scores[separator] > 0.5 and scores[separator] >= 0.9 * scores[best]:
            return separator if best == "," and scores[best] < 1 else best
    if scores[best] < 0.5 and agreement(" ") > 0.9:
        return " "
    return best if scores[best] else ","


def _without_padding(text: bytes, separator: str) -> bytes:
    """Remove the spaces that align columns, and those that would hide a cell's opening quote."""
    if separator == " ":
        return re.sub(rb'("[^"]*")|(?<![^\r\n]) +| +(?![^ \r\n])', rb"\1", text)
    if b'"' not in text or not re.search(rb' "[^,;\t|\r\n]', text):
        return text
    start = rb"(^|[%b\r\n])" % re.escape(separator.encode())
    return re.sub(start + rb' *("[^"]*(?:""[^"]*)*"?)', rb"\1\2", text)


def _head(text: bytes, separator: str, header_row: int | None) -> list[Row]:
    """Return the first rows. They may take many more lines, as Qualtrics's question texts do."""
    lines = HEAD_ROWS + (header_row or 0) + 1
    while True:
        start = text[: _line_start(text, lines + 1)]
        width = max((row.actual_columns for row in _parse(start, separator, 1)[1]), default=1)
        check_width(width)
        try:
            head = first_rows(_rows(*_cut(start, separator, width, 1, [])), header_row)
            if len(head) >= HEAD_ROWS + (header_row or 0) or start == text:
                return head
        except _OpenQuote:
            if start == text:
                raise
        lines *= 2


def _rows(grid: CellGrid, lengths: np.ndarray) -> Iterator[Row]:
    by_row = zip(*(column.tolist() for column in grid.columns), strict=True)
    for row, length, cells in zip(grid.rows.tolist(), lengths, by_row, strict=True):
        yield row, cells[:length]


def _allow_for_row_names(header: Header, head: list[Row]) -> Header:
    """Add the blank name that R's write.table leaves out above the names of its rows."""
    below = [cells for row, cells in head if row > header.last_row and "".join(cells).strip()]
    if (
        len(below) > 1
        and all(len(cells) == len(header.names) + 1 for cells in below)
        and any(cells[-1].strip() for cells in below)
        and len({cells[0] for cells in below}) == len(below)
    ):
        return replace(header, names=["", *header.names], typed=["", *header.typed])
    return header


def _line_start(text: bytes, line: int) -> int:
    ends = re.finditer(_LINE_END.encode(), text)
    return next((end.end() for end in islice(ends, line - 2, None)), len(text)) if line > 1 else 0


def _bare_lines(text: bytes) -> list[int]:
    return [number for number, line in enumerate(text.splitlines(), 1) if not line.strip(b" ")]


def _cut(
    text: bytes, separator: str, width: int, first_line: int, notes: list[str]
) -> tuple[CellGrid, np.ndarray]:
    """Return the cells, and how many each row has. Any beyond `width` are joined in one column."""
    columns, others = _parse(text, separator, width)
    lengths = np.full(len(columns[0]) + len(others), width)
    by_length = defaultdict(list)
    for row in others:
        lengths[row.number - 1] = row.actual_columns
        by_length[row.actual_columns].append(row.text)
    if others:
        parts = {
            n: _parse("\n".join(rows).encode(), separator, n)[0] for n, rows in by_length.items()
        }
        tables = [_fitted(part, width) for _, part in sorted([(width, columns), *parts.items()])]
        order = lengths.argsort(kind="stable").argsort()
        table = pa.concat_tables(tables, promote_options="default").take(order)
        columns = [column.fill_null("").combine_chunks() for column in table.columns]
    grid = CellGrid(columns, first_line + np.arange(len(lengths)))
    if b'"' in text and len(lines := text.splitlines(keepends=True)) > len(lengths):
        grid = _numbered_by_lines(grid, lengths, lines, separator, notes)
    return grid, lengths


def _fitted(columns: list[pa.Array], width: int) -> pa.Table:
    if columns[width:]:
        columns = [*columns[:width], pc.binary_join_element_wise(*columns[width:], "")]
    return pa.table(columns, names=[*map(str, range(len(columns)))])


def _numbered_by_lines(
    grid: CellGrid, lengths: np.ndarray, lines: list[bytes], separator: str, notes: list[str]
) -> CellGrid:
    """Allow for line breaks within cells, and refuse those that come from a stray quote."""
    counts = [pc.count_substring_regex(column, _LINE_END).to_numpy() for column in grid.columns]
    breaks, first = np.sum(counts, axis=0), grid.rows[0]
    rows = grid.rows + np.cumsum(breaks) - breaks
    for at, j in np.argwhere(np.transpose(counts)).tolist():
        own = lines[rows[at] - first : rows[at] - first + breaks[at] + 1]
        # The parser reads on after any closing mark, but a true one ends its cell.
        if b'"%b"' % grid.columns[j][at].as_py().encode().replace(b'"', b'""') not in b"".join(own):
            raise _OpenQuote(
                f"Row {rows[at]} opens a quotation mark that is not closed. Correct that row in "
                "the file."
            )
        if all(line.count(separator.encode()) == lengths[at] - 1 > 0 for line in own):
            notes.append(
                f"Quotation marks join rows {rows[at]} to {rows[at] + breaks[at]} into one. If "
                "these are separate rows, remove the marks from the file."
            )
    return CellGrid(grid.columns, rows)


def _parse(
    text: bytes, separator: str, width: int
) -> tuple[list[pa.Array], list[pyarrow.csv.InvalidRow]]:
    """Return the columns of the rows with `width` cells, which empty lines join; and the rest."""
    names, others = [str(j) for j in range(width)], []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        others.append(row)
        return "skip"

    text = text or b"\n"
    parsing = pyarrow.csv.ParseOptions(
        delimiter=separator, newlines_in_values=b'"' in text, ignore_empty_lines=False
    )
    reading = pyarrow.csv.ReadOptions(column_names=names, block_size=max(1 << 22, 1000 * width))
    typing = pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, "str"))
    try:
        table = pyarrow.csv.read_csv(pa.BufferReader(text), reading, parsing, typing)
    except pa.ArrowInvalid:
        # Only a single thread numbers the rows, and only a single block holds a cell of any size.
        reading.use_threads, reading.block_size = False, len(text) + 1
        parsing.invalid_row_handler = set_aside
        table = pyarrow.csv.read_csv(pa.BufferReader(text), reading, parsing, typing)
    return [column.combine_chunks() for column in table.columns], others
