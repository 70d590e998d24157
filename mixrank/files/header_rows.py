"""The first rows of a table, and which of them look like names, captions or data."""

import re
import statistics
from collections import Counter
from collections.abc import Sequence

from mixrank.errors import MixRankError
from mixrank.files.numerals import PATTERNS
from mixrank.files.table import check_width
from mixrank.sample.advice.missing_codes import MISSING_AMONG_NUMBERS, means_no_answer
from mixrank.sample.advice.platform_records import IMPORT_ID
from mixrank.sample.items.rating_scales import is_on_a_scale
from mixrank.sample.wording import folded

# A row's number as an editor shows it, and its cells.
Row = tuple[int, Sequence[str]]

NUMBER = re.compile("|".join(PATTERNS.values()))
# What stands below a question that has no parts.
PLACEHOLDER = re.compile(r"response|antwort|reponse|respuesta|resposta|risposta|reactie")
_HEAD_CELLS = 50_000
# With fewer rows, a word that is seen only once tells little.
_ENOUGH_ROWS = 20
_MISSING = re.compile(MISSING_AMONG_NUMBERS)


def is_word(cell: str) -> bool:
    return not NUMBER.match(cell) and not _MISSING.match(cell)


class Head:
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
        """A caption may repeat the name above it, so words that only a neighbour has are novel."""
        cells, rows = self.filled[number], list(self.filled)
        at = rows.index(number)
        near = [self.filled[row] for row in rows[max(at - 1, 0) : at + 2] if self.is_long]
        near = [other for other in near if other != cells]
        return sum(
            self.seen[j][cell] > 1 + sum(other.get(j) == cell for other in near) * is_word(cell)
            for j, cell in cells.items()
        )

    def is_copied(self, number: int) -> bool:
        """In a sorted file, the first answers recur only in copies of their whole row."""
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
        """Units or question texts: words seen nowhere else, above numbers or a few categories."""
        cells = self.filled[number]
        words = set(cells.values())
        if self.recurring(number) or self.is_copied(number) or not all(map(is_word, words)):
            return False
        if all(PLACEHOLDER.fullmatch(folded(word)) for word in words):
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
        """Whether `upper` has questions, each over a few columns, and `lower` their parts."""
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
            return any(PLACEHOLDER.fullmatch(folded(part)) for part in parts.values())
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
