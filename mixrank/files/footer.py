"""Summary rows and notes below a table."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from mixrank.files.header_rows import NUMBER, is_word
from mixrank.sample.wording import folded

# These match `folded` text.
_SUMMARY = re.compile(
    r"((grand|overall|column|item) )?(totals?|sum|mean|average|avg|median|variance|"
    r"(standard|std|st) ?(deviation|dev|error|err)|minimum|maximum)( (score|value)s?)?|std|"
    r"gesamt|summe|mittelwert|durchschnitt|standardabweichung|totale|totaal|gemiddelde?|"
    r"moyenne|somme|ecart type|mediane|mediana|promedio|suma|soma|desviacion \w+|desvio padrao|"
    r"итого|всего|среднее|合计|平均值?|合計"
)
# A respondent may have such a name, so the row's numbers or its neighbours must agree.
_PERHAPS_SUMMARY = re.compile(
    r"n|m|mw|sd|se|sem|var|min|max|mode|range|count|media|anzahl|valid( n)?|missing|percent|"
    r"\d\d|skewness|kurtosis|"
)
_MIN_ROWS = 20
_MAX_ROWS = _MAX_COLUMNS = 50
_USUAL_ROWS = 200


def occurrences(column: pa.Array, cell: str) -> int:
    return pc.sum(pc.equal(pc.utf8_trim_whitespace(column), cell)).as_py()


def footer_rows(columns: Sequence[pa.Array], typical: float) -> range:
    """The positions of the last rows, if they hold no respondents. A row fills `typical` cells."""
    length = start = len(columns[0])
    doubtful = 0
    for i in range(length - 1, 0, -1)[:_MAX_ROWS]:
        stripped = (column[i].as_py().strip() for column in columns)
        cells = {j: cell for j, cell in enumerate(stripped) if cell}
        first = min(cells, default=0)
        label = cells.get(first, "")
        is_label = not NUMBER.match(label) and occurrences(columns[first], label) == 1
        perhaps = is_label and _PERHAPS_SUMMARY.fullmatch(folded(label))
        if (is_label and _SUMMARY.fullmatch(folded(label))) or _are_statistics(columns, i, cells):
            start = i
        elif perhaps and any(map(NUMBER.match, cells.values())):
            doubtful += 1
            if start < length or doubtful > 1 or str(i) in cells.values():
                start = i
        elif len(cells) <= typical / 2 and all(
            is_word(cell)
            and not re.fullmatch(r"\S*\d\S*", cell)
            and occurrences(columns[j], cell) == 1
            for j, cell in cells.items()
        ):
            start = i
        else:
            break
    return range(start, length)


def _are_statistics(columns: Sequence[pa.Array], i: int, cells: dict[int, str]) -> bool:
    """Whether most of a row's cells below ratings or tick boxes are fractions, or their sums."""
    odd, judged = 0, 0
    for j, cell in list(cells.items())[:_MAX_COLUMNS] if i >= _MIN_ROWS else ():
        usual = {text.strip() for text in columns[j][: min(i // 2, _USUAL_ROWS)].to_pylist()}
        are_ratings = all(re.fullmatch(r"\d?|10|NA", text) for text in usual)
        if not any(usual) or not (are_ratings or (len(usual) == 2 and "" in usual)):
            continue
        judged += 1
        if re.fullmatch(r"\d*[.,]\d*[1-9]\d*|[\d.,]+ ?%", cell):
            odd += cell not in usual
        elif re.fullmatch(r"\d{2,15}", cell) and cell not in usual:
            above = pc.value_counts(pc.utf8_trim_whitespace(columns[j][:i])).to_pylist()
            odd += int(cell) == sum(_worth(v["values"]) * v["counts"] for v in above)
    return odd >= max(2, judged / 2)


def _worth(cell: str) -> int:
    """What a cell adds to its column's total. A mark counts as one."""
    return int(cell) if cell.isdecimal() and len(cell) < 16 else int(is_word(cell))
