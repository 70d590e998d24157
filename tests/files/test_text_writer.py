"""A file's own cells, as --save writes them to CSV."""

import csv
import datetime
import decimal
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixrank.files.reading import load
from mixrank.files.table import Options
from mixrank.files.writers import text

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
DATA = Path(__file__).parent / "data"


def columns(content, **options):
    """Each as its heading and then its cells."""
    content = content.encode() if isinstance(content, str) else content
    table = load(io.BytesIO(content) if isinstance(content, bytes) else content, Options(**options))
    saved = map(text.adapt, table.variables())
    found = [[variable.name, *variable.values.fill_null("").to_pylist()] for variable in saved]
    assert {len(column) - 1 for column in found} == {len(table.frame())}
    return found


CELLS = st.text(' ,;\t"\r\naé0.', max_size=5) | st.sampled_from(["1.10", "007", "NA", " 1,50 "])


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(
    cells=st.lists(st.tuples(CELLS, CELLS), min_size=3, max_size=5),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_kept(cells, separator, encoding, quoting):
    rows = [["id", " x ", "x", ""], *([str(i), *pair, "1"] for i, pair in enumerate(cells))]
    file = io.StringIO()
    csv.writer(file, delimiter=separator, quoting=quoting).writerows([["A poll"], *rows])
    options = {"separator": separator, "header_row": 2, "encoding": encoding}
    assert columns(file.getvalue().encode(encoding), **options) == np.array(rows).T.tolist()


@pytest.mark.parametrize(
    "content, expected",
    [
        (
            'sep= \n"a" "b"\n"r1" 01 2\n"r2"  3 4\n',
            [["", "r1", "r2"], ["a", "01", "3"], ["b", "2", "4"]],
        ),
        ("a;b\nr1;1,0;2\nr2;3;4\n", [["", "r1", "r2"], ["a", "1,0", "3"], ["b", "2", "4"]]),
        ('a, b\r 1, "x, y"\r 2\r3,z\r', [["a", " 1", " 2", "3"], [" b", "x, y", "", "z"]]),
        ("sep=;\na;b;\n1;2;\n3;4;", [["a", "1", "3"], ["b", "2", "4"], ["", "", ""]]),
    ],
)
def test_other_layouts_of_text(content, expected):
    assert columns(content) == expected


def test_a_file_without_names_gets_those_that_the_fit_uses():
    assert columns("1,2\n3,4\n", header_row=0) == [["column_1", "1", "3"], ["column_2", "2", "4"]]


def test_a_workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [
        ["A title"],
        [None, "size", "size", "day", "team"],
        ["R1", 1.234, " 007 ", datetime.date(2020, 1, 31), "red"],
        ["R2", 123456789012345, "#N/A", None, None],
        [],
        ["R3", 99, True, datetime.datetime(2020, 1, 31, 8, 30), "blue"],
        ["Total", 5],
    ]:
        book.active.append(row)
    book.active.merge_cells("E3:E4")
    book.save(file)
    assert columns(file.getvalue(), decimal=",", na_values=99) == [
        ["", "R1", "R2", "R3"],
        ["size", "1.234", "123456789012345", "99"],
        ["size", " 007 ", "#N/A", "TRUE"],
        ["day", "2020-01-31", "", "2020-01-31 08:30:00"],
        ["team", "red", "red", "blue"],
    ]


@pytest.mark.parametrize("opened", [Path, Path.read_bytes])
def test_spss_blanks_declared_codes_and_keeps_dates_that_cannot_be(tmp_path, opened):
    data = {"q": [1, 9, None], "id": [2.0**53, None, 7], "word": ["N/A", "x", " X"]}
    data |= {"day": [1.39e10, None, 1.39e10], "bad": [1.39e10, 6.3e12, None]}
    pyreadstat.write_sav(
        pd.DataFrame(data),
        str(tmp_path / "s.sav"),
        variable_value_labels={"q": {1: "Yes", 9: "Refused"}},
        missing_ranges={"q": [9], "word": ["x"]},
        variable_format={"day": "DATETIME20", "bad": "DATETIME20"},
    )
    assert columns(opened(tmp_path / "s.sav")) == [
        ["q", "1", "", ""],
        ["id", "9007199254740992", "", "7"],
        ["word", "N/A", "", " X"],
        ["day", "2023-04-04 15:06:40", "", "2023-04-04 15:06:40"],
        ["bad", "13900000000", "6300000000000", ""],
    ]


def test_stata_keeps_lettered_missing_values_and_short_floats(tmp_path):
    path, marked = tmp_path / "s.dta", np.float32(7.25)
    data = pd.DataFrame({"x": np.float32([1.1, np.nan, 2]), "y": np.float32([1.1, marked, np.nan])})
    data["day"] = pd.to_datetime(["2020-01-31", "1987-05-19", None])  # the second is day 10,000
    data.to_stata(path, write_index=False, convert_dates={"day": "td"})
    content = path.read_bytes().replace(marked.tobytes(), np.uint32(0x7F000800).tobytes())
    content = content.replace(np.float64(1e4).tobytes(), np.uint64(0x7FE002 << 40).tobytes())
    assert columns(content) == [
        ["x", "1.1", "", "2"],
        ["y", "1.1", ".a", ""],
        ["day", "2020-01-31", ".b", ""],
    ]


def test_parquet():
    file, long = io.BytesIO(), 2**60 + 1
    stored = {
        "id": [long, None],
        "price": [decimal.Decimal("1.10"), None],
        "short": pa.array([1.1, 1e30], pa.float32()),
        "word": [" N/A", None],
        "many": [[1, None], None],
        "day": [datetime.date(9999, 12, 31), None],
        "ticked": [True, None],
    }
    pq.write_table(pa.table(stored), file)
    assert columns(file.getvalue()) == [
        ["id", str(long), ""],
        ["price", "1.10", ""],
        ["short", "1.1", "1e+30"],
        ["word", " N/A", ""],
        ["many", "[1, ]", ""],
        ["day", "9999-12-31", ""],
        ["ticked", "True", ""],
    ]
    data = {"a": pd.Categorical([long, None]), "b": pd.array([None, long], "Int64")}
    assert columns(pd.DataFrame(data, ["R1", "R2"]).to_parquet()) == [
        ["", "R1", "R2"],
        ["a", str(long), ""],
        ["b", "", str(long)],
    ]


def test_r():
    assert columns(DATA / "survey.rds") == [
        ["id", "1", "2", "3", "4"],
        ["weight", "1.5", "", "2", "0.25"],
        ["ticked", "True", "", "False", "True"],
        ["town", "Köln", "", "Málaga", "NA-town"],
        ["region", "north", "", "south", "north"],
        ["size", "small", "large", "", "small"],
        ["day", "2020-01-31", "", "1960-02-01", "2024-12-24"],
        ["serial", "9007199254740993", "", "1", "2"],
        ["party", "1", "2", "", ""],
        ["income", "100.5", "0", "300", ".a"],
        ["nested", "1", "2", "3", "[4, 5]"],
    ]
    assert columns(DATA / "row_names.rds") == [
        ["", "R07", "R03"],
        ["n", "2.5", "1000000000000000"],
        ["when", "2020-01-31 12:00:00+01:00", ""],
        ["pair", "[1, 3]", "[2, 4]"],
        ["inner", "[a, 0.5]", "[b, ]"],
    ]


def test_an_r_duration_keeps_its_units():
    assert columns(DATA / "described.rds")[-1] == ["took", "1.5", "30"]
