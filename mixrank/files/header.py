"""Where the column names stand among the first rows of a sheet or text file.

Titles may come above them, and units or question texts below. A row is judged against what is usual
in each column: names are words that are seen nowhere else, and often stand above numbers.
"""

import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice, pairwise, takewhile

from mixrank.errors import MixRankError, keyword
from mixrank.files.cells import PATTERNS, tidy
from mixrank.files.table import check_width, listing, name_rows, quote
from mixrank.sample.advice.column_names import IMPORT_ID
from mixrank.sample.advice.missing_codes import MISSING_AMONG_NUMBERS, means_no_answer
from mixrank.sample.items.order import is_on_a_scale
from mixrank.sample.wording import plain_words

HEAD_ROWS = 200
_MAX_CAPTION_ROWS = 3
_MAX_TITLE_ROWS = 10

# A row's number as an editor shows it, and its cells.
Row = tuple[int, Sequence[str]]

NUMBER = re.compile("|".join(PATTERNS.values()))
# What stands below a question that has no parts.
_PLACEHOLDER = re.compile(r"response|antwort|reponse|respuesta|resposta|risposta|reactie")
_HEAD_CELLS = 50_000
# With fewer rows, a word that is seen only once tells little.
_ENOUGH_ROWS = 20
_MISSING = re.compile(MISSING_AMONG_NUMBERS)


def is_word(cell: str) -> bool:
    return not NUMBER.match(cell) and not _MISSING.match(cell)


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
        self.is_long = len(self.filled) >= _ENOUGH_ROWS
        self.seen: dict[int, Counter[str]] = {}
        # Copies count once, so that a header which is repeated further down stays novel.
        self.copies = Counter(tuple(cells.items()) for cells in self.filled.values())
        for cells in self.copies:
            for j, cell in cells:
                self.seen.setdefault(j, Counter())[cell] += 1
        self.numeric = {j for j, seen in self.seen.items() if _mostly_numbers(seen)}

    def below(self, number: int) -> list[int]:
        return [row for row in self.filled if row > number]

    def recurring(self, number: int) -> int:
        """Count a row's cells that recur. Neighbours do not count, as a caption may repeat."""
        cells, rows = self.filled[number], list(self.filled)
        at = rows.index(number)
        near = [self.filled[row] for row in rows[max(at - 1, 0) : at + 2] if self.is_long]
        near = [other for other in near if other != cells]
        return sum(
            self.seen[j][cell] > 1 + sum(other.get(j) == cell for other in near) * is_word(cell)
            for j, cell in cells.items()
        )

    def is_copied(self, number: int) -> bool:
        """Say whether a whole row recurs, as the first answers of a sorted file do."""
        cells = self.filled[number]
        return self.filled.get(number + 1) == cells or self.copies[tuple(cells.items())] > 3

    def has_word_above_numbers(self, number: int) -> bool:
        cells = self.filled[number]
        return any(is_word(cells[j]) for j in self.numeric & cells.keys())

    def has_import_ids(self, number: int) -> bool:
        cells = self.filled[number].values()
        return sum(bool(IMPORT_ID.match(cell)) for cell in cells) > len(cells) / 2

    def looks_like_names(self, number: int) -> bool:
        cells = self.filled[number]
        if any(NUMBER.match(cells[j]) for j in self.numeric & cells.keys()):
            return False
        return self.recurring(number) < len(cells) / 2

    def looks_like_captions(self, number: int) -> bool:
        """Say whether a row has words seen nowhere else, above numbers or a few categories."""
        cells = self.filled[number]
        words = set(cells.values())
        if self.recurring(number) or self.is_copied(number) or not all(map(is_word, words)):
            return False
        if all(_PLACEHOLDER.fullmatch(plain_words(word)) for word in words):
            return True
        if (len(words) == 1 and len(cells) >= self.typical) or all(map(means_no_answer, words)):
            return False  # somebody who refused every question
        given = Counter(j for row in self.filled.values() for j in row)
        categorical = {j for j in cells if len(self.seen[j]) <= given[j] / 4}
        numeric = self.numeric & cells.keys()
        if len(numeric) >= 2 or len(categorical) >= 5:
            return True
        if not self.is_long or len(cells) < 0.9 * len(self.seen) or len(categorical | numeric) < 2:
            return False
        # Over so few columns it may be somebody's rare answers, so the wording decides.
        if any(map(is_on_a_scale, words)):
            return False
        are_scales = all(is_on_a_scale(self.seen[j].most_common(1)[0][0]) for j in categorical)
        is_worded = any(word.endswith(("?", "？")) or len(word.split()) > 2 for word in words)
        return len(words) > 2 or are_scales or is_worded

    def continues_names(self, upper: int, lower: int) -> bool:
        """Say whether `upper` has questions, each over a few columns, and `lower` their parts."""
        questions, parts = self.filled[upper], self.filled[lower]
        repeated = Counter(questions.values())
        unnamed = {j for j in self.seen if repeated[questions.get(j, "")] != 1}
        if len(questions) < 2 or len(self.filled) < 5 or not unnamed or unnamed - parts.keys():
            return False
        if self.is_copied(upper) or self.filled.get(lower + 1) == parts:
            return False
        if any(j - 1 in questions and j - 1 not in parts for j in unnamed - questions.keys()):
            return False
        if any(parts[j] == parts.get(j - 1) for j in unnamed):
            return False  # A first respondent's ticks, since the parts of a question differ.
        # If the lower row names every column once, the upper one is a title.
        if len(set(parts.values())) == len(self.seen):
            return any(_PLACEHOLDER.fullmatch(plain_words(part)) for part in parts.values())
        # An option's text stands both above its column and in it.
        labels = sum(
            (self.seen[j][part] == 1 and is_word(part)) or self._is_box(j, lower)
            for j, part in parts.items()
        )
        return self.looks_like_names(upper) and labels >= 0.8 * len(parts)

    def _is_box(self, j: int, start: int) -> bool:
        cells = {cells.get(j) for row, cells in self.filled.items() if row > start}
        return None in cells and len(cells) <= 2


def _mostly_numbers(seen: Counter[str]) -> bool:
    others = [cell for cell in seen if not cell.isdecimal() and not NUMBER.match(cell)]
    numbers = seen.total() - sum(seen[cell] for cell in others)
    words = sum(seen[cell] for cell in others if not _MISSING.match(cell))
    return numbers > 0 and numbers >= words


@dataclass(frozen=True)
class Header:
    """The column names that were found, and the rows that they take up."""

    names: list[str]
    last_row: int  # the data begin after this row
    typical: float  # how many cells a row of data fills
    written: list[Sequence[str]]  # the cells of all the header's rows
    typed: Sequence[str]  # the names as they were typed, unless they were made up or put together


def first_rows(rows: Iterable[Row], header_row: int | None) -> list[Row]:
    """Return enough rows to find the header in."""
    rows = dropwhile(lambda row: not "".join(row[1]).strip(), rows)
    return list(islice(rows, HEAD_ROWS + (header_row or 0)))


def find_header(rows: Sequence[Row], header_row: int | None, notes: list[str]) -> Header:
    """Find the names, and note the rows around them that are no data."""
    head = _Head(rows, header_row or 0)
    if header_row == 0:
        width = max(max(cells) for cells in head.filled.values()) + 1
        names = [f"column_{j + 1}" for j in range(width)]
        return Header(names, 0, head.typical, [], names)
    if header_row is not None and header_row not in head.filled:
        raise MixRankError(
            f"{keyword('header_row', header_row)} points at an empty row. Count the file's rows "
            "from 1."
        )
    pairs = list(islice(pairwise(head.filled), (header_row or 0) + _MAX_TITLE_ROWS))
    pairs = [pair for pair in pairs if header_row in (None, pair[0])]
    if header_row is None:
        pairs = list(takewhile(lambda pair: head.looks_like_names(pair[0]), pairs))
    taken = next((list(pair) for pair in pairs if head.continues_names(*pair)), None)
    taken = taken or [header_row or _likeliest_row(head, notes)]
    number = taken[0]
    typed = _names_from_two(head, *taken) if taken[1:] else head.cells[number]
    names = [" ".join(tidy(name).split()) for name in typed]
    if header_row is None and (above := [row for row in head.filled if row < number]):
        first = " ".join(head.filled[above[0]].values())
        notes.append(
            f"The column names were taken from row {number}, skipping {name_rows(above)} "
            f"({quote(first)}). If they are elsewhere, give their row as {keyword('header_row')}."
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
    return Header(names, rows_taken[-1], head.typical, written, names if taken[1:] else typed)


def _names_from_two(head: _Head, upper: int, lower: int) -> list[str]:
    """Name each column by its question and its part, or by the question if that has one column."""
    questions, parts = [""], head.filled[lower]
    for j in range(max(head.seen) + 1):
        questions.append(head.filled[upper].get(j, questions[-1] if j in parts else ""))
    columns = Counter(questions)
    names = []
    for j, question in enumerate(questions[1:]):
        part = parts.get(j, "")
        is_whole = question and (
            columns[question] == 1 or _PLACEHOLDER.fullmatch(plain_words(part))
        )
        names.append(question if is_whole else " - ".join(filter(None, [question, part])))
    return names


def _likeliest_row(head: _Head, notes: list[str]) -> int:
    # Import ids stand in the last of up to three header rows, whatever the others look like.
    top = list(head.filled)[:3]
    if any(map(head.has_import_ids, top[1:])) and len(head.filled[top[0]]) >= head.typical:
        return top[0]
    wide = [row for row, cells in head.filled.items() if len(cells) > head.typical / 2]
    candidates: dict[int, tuple[int, bool, int]] = {}
    blank_rows, previous = 0, wide[0]
    for row in wide:
        cells = head.filled[row]
        blank_rows += any(not "".join(head.cells.get(r, "x")).strip() for r in range(previous, row))
        previous = row
        if head.looks_like_names(row):
            # R and pandas leave the first name blank. Titles are set off by a blank row or by "#".
            comment = cells.get(0, "").startswith("#")
            candidates[row] = (len(cells.keys() | {0}), not comment, blank_rows)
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
            f"column names stand above it. Pass {keyword('header_row', 0)} if the file has none, "
            f"or their row, as in {keyword('header_row', row)}."
        )
    if not all(map(is_word, cells.values())) or head.recurring(row):
        notes.append(
            f"Row {row} ({listing(map(quote, cells.values()), 3)}) was taken as the column "
            f"names. If it is data, pass {keyword('header_row', 0)}."
        )
    return row


def _could_be_names(head: _Head, row: int) -> bool:
    """Say whether a row that looks like data may be names after all, such as years or 1, 2, 3."""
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
