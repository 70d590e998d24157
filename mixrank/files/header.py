"""Where the column names stand among the first rows of a sheet or text file."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile, islice, pairwise, takewhile

from mixrank.errors import MixRankError
from mixrank.files.header_rows import NUMBER, PLACEHOLDER, Head, Row, is_word
from mixrank.files.table import listing, name_rows, quote
from mixrank.files.words import tidy
from mixrank.sample.wording import folded

HEAD_ROWS = 200
_MAX_CAPTION_ROWS = 3
_MAX_TITLE_ROWS = 10


@dataclass(frozen=True)
class Header:
    names: list[str]
    last_row: int  # the data begin after this row
    typical: float  # how many cells a row of data fills
    written: list[Sequence[str]] = field(default_factory=list)  # the cells of its rows
    row: int | None = None  # the row with the names, unless they were made up or put together

    def headings(self, cells_in: Callable[[int], Sequence[str]], width: int) -> list[str]:
        """The names as they were typed, from a function that gives the cells in a row."""
        cells = self.names if self.row is None else cells_in(self.row)
        # R gives its row names no cell in the header.
        before = [""] * (len(self.names) - len(cells))
        return [*before, *cells, *[""] * width][:width]


def first_rows(rows: Iterable[Row], header_row: int | None) -> list[Row]:
    """Enough rows to find the header in."""
    rows = dropwhile(lambda row: not "".join(row[1]).strip(), rows)
    return list(islice(rows, HEAD_ROWS + (header_row or 0)))


def find_header(rows: Sequence[Row], header_row: int | None, notes: list[str]) -> Header:
    """Find the names, and note the rows around them that are no data."""
    head = Head(rows, header_row or 0)
    if header_row == 0:
        width = max(max(cells) for cells in head.filled.values()) + 1
        return Header([f"column_{j + 1}" for j in range(width)], 0, head.typical)
    if header_row is not None and header_row not in head.filled:
        raise MixRankError(
            f"header_row={header_row} points at an empty row. Count the file's rows from 1."
        )
    pairs = list(islice(pairwise(head.filled), (header_row or 0) + _MAX_TITLE_ROWS))
    pairs = [pair for pair in pairs if header_row in (None, pair[0])]
    if header_row is None:
        pairs = list(takewhile(lambda pair: head.looks_like_names(pair[0]), pairs))
    taken = next((list(pair) for pair in pairs if head.continues_names(*pair)), None)
    taken = taken or [header_row or _likeliest_row(head, notes)]
    number = taken[0]
    names = _names_from_two(head, *taken) if taken[1:] else head.cells[number]
    names = [" ".join(tidy(name).split()) for name in names]
    if header_row is None and (above := [row for row in head.filled if row < number]):
        first = " ".join(head.filled[above[0]].values())
        notes.append(
            f"The column names were taken from row {number}, skipping {name_rows(above)} "
            f"({quote(first)}). If they are elsewhere, give their row as header_row."
        )
    if taken[1:]:
        notes.append(
            f"The column names were put together from {name_rows(taken)}, as in "
            f"{quote(max(names, key=lambda name: ' - ' in name))}."
        )
    below = head.below(taken[-1])[:_MAX_CAPTION_ROWS]
    last_sure = max(filter(head.has_import_ids, below), default=0)
    captions = list(takewhile(lambda row: row <= last_sure or head.looks_like_captions(row), below))
    if captions:
        first = listing(map(quote, head.filled[captions[0]].values()), 3)
        notes.append(
            f"Skipped {name_rows(captions)} below the column names, "
            f"as units or question texts ({first})."
        )
    rows_taken = [*taken, *captions]
    written = [head.cells[row] for row in rows_taken]
    return Header(names, rows_taken[-1], head.typical, written, None if taken[1:] else number)


def _names_from_two(head: Head, upper: int, lower: int) -> list[str]:
    """Each is the question and its part, or the question alone if it has one column."""
    questions, parts = [""], head.filled[lower]
    for j in range(max(head.seen) + 1):
        questions.append(head.filled[upper].get(j, questions[-1] if j in parts else ""))
    columns = Counter(questions)
    names = []
    for j, question in enumerate(questions[1:]):
        part = parts.get(j, "")
        is_whole = question and (columns[question] == 1 or PLACEHOLDER.fullmatch(folded(part)))
        names.append(question if is_whole else " - ".join(filter(None, [question, part])))
    return names


def _likeliest_row(head: Head, notes: list[str]) -> int:
    # Import ids stand in the last of up to three header rows, whatever the others look like.
    top = list(head.filled)[:3]
    if any(map(head.has_import_ids, top[1:])) and len(head.filled[top[0]]) >= head.typical:
        return top[0]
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


def _could_be_names(head: Head, row: int) -> bool:
    """Whether a row that looks like data may be names after all, such as years or 1, 2, 3."""
    cells = head.filled[row]
    if len(set(cells.values())) < len(cells):
        return False
    if head.has_word_above_numbers(row):
        return True
    numbers = [cell for cell in cells.values() if NUMBER.match(cell)]
    if not all(cell.isdecimal() and len(cell) < 10 for cell in numbers):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(numbers)}
    return not numbers or steps == {1} or (len(steps) == 1 and not head.recurring(row))
