"""Where the column names stand among the first rows of a sheet or text file."""

import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice, pairwise

from mixrank.errors import MixRankError
from mixrank.files.numerals import PATTERNS
from mixrank.files.table import check_width, listing, name_rows, quote
from mixrank.files.words import tidy
from mixrank.sample.advice.missing_codes import MISSING_AMONG_NUMBERS

# A row's number as an editor shows it, and its cells.
Row = tuple[int, Sequence[str]]

HEAD_ROWS = 200
_HEAD_CELLS = 50_000
_MAX_CAPTION_ROWS = 3
_NUMBER = re.compile("|".join(PATTERNS.values()))
_MISSING = re.compile(MISSING_AMONG_NUMBERS)


def is_word(cell: str) -> bool:
    return not _NUMBER.match(cell) and not _MISSING.match(cell)


@dataclass(frozen=True)
class Header:
    names: list[str]
    last_row: int  # the data begin after this row
    typical: float  # how many cells a row of data fills


class _Head:
    """The first rows that hold anything, and what is usual in each of their columns."""

    def __init__(self, rows: Sequence[Row], skipped: int) -> None:
        width = max((len(cells) for _, cells in rows), default=0)
        check_width(width)
        # In a very wide table a few rows tell as much as many do in a narrow one.
        rows = rows[: skipped + max(30, _HEAD_CELLS // (width + 1))]
        self.cells = dict(rows)
        filled = (
            (number, {j: cell.strip() for j, cell in enumerate(cells) if cell.strip()})
            for number, cells in rows
        )
        self.filled = {number: cells for number, cells in filled if cells}
        if not self.filled:
            raise MixRankError("The file is empty. Check that it was saved or exported in full.")
        self.typical = statistics.median_high(map(len, self.filled.values()))
        self.seen: dict[int, Counter[str]] = {}
        # Copies count once, so that a header which is repeated further down stays novel.
        for cells in {tuple(cells.items()) for cells in self.filled.values()}:
            for j, cell in cells:
                self.seen.setdefault(j, Counter())[cell] += 1
        self.numeric = {j for j, seen in self.seen.items() if _mostly_numbers(seen)}

    def recurring(self, number: int) -> int:
        return sum(self.seen[j][cell] > 1 for j, cell in self.filled[number].items())

    def has_word_above_numbers(self, number: int) -> bool:
        cells = self.filled[number]
        return any(is_word(cells[j]) for j in self.numeric & cells.keys())

    def looks_like_names(self, number: int) -> bool:
        cells = self.filled[number]
        if any(_NUMBER.match(cells[j]) for j in self.numeric & cells.keys()):
            return False
        return self.recurring(number) < len(cells) / 2

    def looks_like_captions(self, number: int) -> bool:
        """Units or question texts: words seen nowhere else, above numbers or a few categories."""
        cells = self.filled[number]
        if self.recurring(number) or not all(map(is_word, cells.values())):
            return False
        if len(set(cells.values())) == 1 and len(cells) >= self.typical:
            return False  # somebody who refused every question
        categorical = [j for j in cells if len(self.seen[j]) <= self.seen[j].total() / 4]
        return len(self.numeric & cells.keys()) >= 2 or len(categorical) >= 5


def _mostly_numbers(seen: Counter[str]) -> bool:
    others = [cell for cell in seen if not cell.isdecimal() and not _NUMBER.match(cell)]
    numbers = seen.total() - sum(seen[cell] for cell in others)
    words = sum(seen[cell] for cell in others if not _MISSING.match(cell))
    return numbers > 0 and numbers >= words


def first_rows(rows: Iterable[Row], header_row: int | None) -> list[Row]:
    """Enough rows to find the header in."""
    rows = dropwhile(lambda row: not "".join(row[1]).strip(), rows)
    return list(islice(rows, HEAD_ROWS + (header_row or 0)))


def find_header(rows: Sequence[Row], header_row: int | None, notes: list[str]) -> Header:
    """Find the names, and note the rows around them that are no data."""
    head = _Head(rows, header_row or 0)
    if header_row == 0:
        width = max(max(cells) for cells in head.filled.values()) + 1
        return Header([f"column_{j + 1}" for j in range(width)], 0, head.typical)
    if header_row is not None and header_row not in head.filled:
        raise MixRankError(
            f"header_row={header_row} points at an empty row. Count the file's rows from 1."
        )
    number = header_row or _likeliest_row(head, notes)
    names = [" ".join(tidy(cell).split()) for cell in head.cells[number]]
    if header_row is None and (above := [row for row in head.filled if row < number]):
        first = " ".join(head.filled[above[0]].values())
        notes.append(
            f"The column names were taken from row {number}, skipping {name_rows(above)} "
            f"({quote(first)}). If they are elsewhere, give their row as header_row."
        )
    captions = []
    for row in [row for row in head.filled if row > number][:_MAX_CAPTION_ROWS]:
        if not head.looks_like_captions(row):
            break
        captions.append(row)
    if captions:
        first = listing(map(quote, head.filled[captions[0]].values()), 3)
        notes.append(
            f"Skipped {name_rows(captions)} below the column names, "
            f"as units or question texts ({first})."
        )
    return Header(names, max([number, *captions]), head.typical)


def _likeliest_row(head: _Head, notes: list[str]) -> int:
    wide = [row for row, cells in head.filled.items() if len(cells) > head.typical / 2]
    candidates: dict[int, tuple[int, bool, int]] = {}
    gaps, previous = 0, wide[0]
    for row in wide:
        cells = head.filled[row]
        gaps += any(not "".join(head.cells.get(r, "x")).strip() for r in range(previous, row))
        previous = row
        if head.looks_like_names(row):
            # R and pandas leave the first name blank. Titles are set off by a gap or by "#".
            comment = cells.get(0, "").startswith("#")
            candidates[row] = (len(cells.keys() | {0}), not comment, gaps)
        elif len(cells.keys() | {0}) >= head.typical:
            break
    else:
        # No row looks like data, so nothing speaks for a later row either.
        return next((row for row in candidates if candidates[row][1]), wide[0])
    if candidates:
        best = max(candidates, key=candidates.__getitem__)
        if candidates[best][0] >= len(cells) or not head.has_word_above_numbers(row):
            return best
    if not _could_be_names(head, row):
        raise MixRankError(
            f"Row {row} looks like data ({listing(map(quote, cells.values()), 3)}), and no "
            f"column names stand above it. Pass header_row=0 if the file has none, or their "
            f"row, as in header_row={row}."
        )
    if not all(map(is_word, cells.values())) or head.recurring(row):
        notes.append(
            f"Row {row} ({listing(map(quote, cells.values()), 3)}) was taken as the column "
            "names. If it is data, pass header_row=0."
        )
    return row


def _could_be_names(head: _Head, row: int) -> bool:
    """Whether a row that looks like data may be names after all, such as years or 1, 2, 3."""
    cells = head.filled[row]
    if len(set(cells.values())) < len(cells):
        return False
    if head.has_word_above_numbers(row):
        return True
    numbers = [cell for cell in cells.values() if _NUMBER.match(cell)]
    if not all(cell.isdecimal() and len(cell) < 10 for cell in numbers):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(numbers)}
    return not numbers or steps == {1} or (len(steps) == 1 and not head.recurring(row))
