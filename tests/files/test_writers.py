"""A file's variables, saved in each format that has types and labels."""

import datetime
import decimal
import io
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import mixrank
from mixrank.files.reading import load
from mixrank.files.table import Options
from mixrank.files.variables import Variable
from mixrank.files.writers import FORMATS, write_variables

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
DATA = Path(__file__).parent / "data"
DAY, MOMENT = datetime.date(2020, 1, 31), datetime.datetime(1950, 1, 31, 8, 30, 15)


@pytest.fixture
def save(tmp_path):
    """From variables, a path, bytes or text to the new file and the warnings as one text."""

    def saved(source, ending, **options):
        if not isinstance(source, list):
            source = source.encode() if isinstance(source, str) else source
            source = io.BytesIO(source) if isinstance(source, bytes) else source
            source = load(source, Options(**options)).variables()
        path = tmp_path / f"out{ending}"
        with warnings.catch_warnings(record=True) as caught, path.open("wb") as file:
            warnings.simplefilter("error")
            warnings.simplefilter("always", mixrank.MixRankWarning)
            write_variables(source, ending, file)
        return path, "\n".join(str(warning.message) for warning in caught)

    return saved


def opened(path):
    return getattr(pyreadstat, f"read_{path.suffix[1:]}")(str(path), user_missing=True)


def cells(path):
    """By column, as another library reads them, with None for what is missing or blank."""
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pydict()
    if path.suffix == ".xlsx":
        return {
            name: rest
            for name, *rest in zip(*openpyxl.load_workbook(path).active.values, strict=True)
        }
    columns = opened(path)[0].items()
    return {name: [None if pd.isna(v) or v == "" else v for v in each] for name, each in columns}


def variable(name="x", values=(1, 2), **fields):
    return Variable(name, values if isinstance(values, pa.Array) else pa.array(values), **fields)


@pytest.fixture
def spss(tmp_path):
    data = {"q": [1, 2, 9], "pay": [10.5, -2, None], "word": ["a", "zz", "é"]}
    data |= {"day": [DAY, None, DAY], "at": [MOMENT] * 3, "time": [MOMENT.time()] * 3}
    pyreadstat.write_sav(
        pd.DataFrame(data),
        str(tmp_path / "s.sav"),
        column_labels={"q": "Zufrieden?", "day": "Day of birth"},
        variable_value_labels={"q": {1: "Ja", 2: "Nö", 9: "Refused"}, "word": {"a": "Apple"}},
        missing_ranges={"q": [9], "pay": [{"lo": -np.inf, "hi": -1}], "word": ["zz"]},
        variable_measure={"q": "ordinal", "pay": "scale"},
        variable_format={"pay": "DOLLAR8.2", "day": "EDATE10"},
    )
    return tmp_path / "s.sav"


@pytest.fixture
def stata(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"q": [1.0, "b", None], "month": [700.0] * 3, "day": [DAY] * 3}),
        str(tmp_path / "s.dta"),
        variable_value_labels={"q": {1: "Yes", "b": "Refused"}},
        missing_user_values={"q": ["b"]},
        variable_format={"month": "%tm"},
    )
    return tmp_path / "s.dta"


@pytest.mark.parametrize("source", ["spss", "stata"])
def test_a_file_is_the_same_in_its_own_format(save, request, source):
    source = request.getfixturevalue(source)
    path, said = save(source, source.suffix, na_values=[1, 2])
    assert (cells(path), said) == (cells(source), "")
    for key in ("column_labels", "variable_value_labels", "missing_ranges", "variable_measure"):
        assert getattr(opened(path)[1], key) == getattr(opened(source)[1], key)
    assert opened(path)[1].original_variable_types == opened(source)[1].original_variable_types


@pytest.mark.parametrize("ending", [".dta", ".xlsx", ".parquet"])
def test_codes_and_dates_pass_to_other_formats(save, spss, ending):
    day = datetime.datetime(2020, 1, 31) if ending == ".xlsx" else DAY
    time = datetime.timedelta(seconds=30_615) if ending == ".xlsx" else MOMENT.time()
    path, said = save(spss, ending)
    expected = cells(spss) | {"day": [day, None, day], "time": [time] * 3}
    if ending == ".dta":
        expected |= {"q": [1, 2, "a"], "pay": [10.5, "a", None], "word": ["a", None, "é"]}
    assert cells(path) == expected
    assert ("declared missing codes" in said) == (ending != ".parquet")


def test_stata_is_told_the_labels_that_it_can_hold(save, spss):
    path, said = save(spss, ".dta")
    with pd.read_stata(path, iterator=True) as reader:
        assert reader.read()["q"].dropna().tolist() == ["Ja", "Nö"]
        assert opened(path)[1].variable_value_labels["q"]["a"] == "Refused"
        assert reader.variable_labels()["q"] == "Zufrieden?"
    assert "In column 'word', labels on text" in said
    assert "In columns 'q', 'pay', the measurement level" in said


def test_parquet_reads_as_its_source_did(save, spss):
    path, _ = save(spss, ".parquet")
    before, after = (mixrank.read(p, columns=["q", "pay", "word"]) for p in (spss, path))
    pd.testing.assert_frame_equal(before, after)
    assert before.attrs == after.attrs
    assert pd.read_parquet(path).attrs["variable_labels"]["day"] == "Day of birth"


def test_the_codebook_is_listed_and_not_taken_for_the_data(save):
    labels = {code: f"Land {code}" for code in range(1, 50)}
    own = variable("land", [1, 2, 9], label="=Land", value_labels=labels, missing=[(8, 9)])
    path, _ = save([own, variable("n", [4, 5, 6])], ".xlsx")
    rows = list(openpyxl.load_workbook(path)["Codebook"].values)
    assert (rows[1], len(rows)) == (("land", "=Land", None, "8 to 9", 1, "Land 1"), 51)
    assert mixrank.read(path).dropna().to_dict("list") == {
        "land": ["Land 1", "Land 2"],
        "n": [4, 5],
    }


@pytest.mark.parametrize(
    "ending, kept, note",
    [(".sav", 102, "from 101 on"), (".xlsx", ".b", "as text"), (".parquet", None, "plain missing")],
)
def test_lettered_missing_values_elsewhere(save, stata, ending, kept, note):
    path, said = save(stata, ending)
    assert (cells(path)["q"], cells(path)["month"]) == ([1, kept, None], [700] * 3)
    assert note in said and "In column 'month', Stata's periods" in said
    if ending == ".sav":
        assert opened(path)[1].variable_value_labels["q"] == {1: "Yes", 102: "Refused"}
        assert mixrank.read(path)["q"].count() == 1


def test_from_r(save):
    path, said = save(DATA / "survey.rds", ".sav")
    saved, about = cells(path), opened(path)[1]
    assert (saved["region"], saved["ticked"]) == ([2, None, 1, 2], [1, None, 0, 1])
    assert about.variable_value_labels["region"] == {1: "south", 2: "north", 3: "west"}
    assert [about.variable_measure[name] for name in ("region", "size")] == ["nominal", "ordinal"]
    assert about.missing_ranges["party"] == [{"lo": 90, "hi": np.inf}, {"lo": 9, "hi": 9}]
    assert (saved["day"][0], saved["serial"][0]) == (DAY, "9007199254740993")
    assert "'serial', the numbers were saved as text" in said and "'nested', values that" in said

    path, said = save(DATA / "row_names.rds", ".dta")
    assert cells(path)["column_1"] == ["R07", "R03"]
    assert cells(path)["when"][0] == datetime.datetime(2020, 1, 31, 12) and "Europe/Oslo" in said

    path, said = save(DATA / "described.rds", ".dta")
    assert (cells(path)["asked"], cells(path)["took"]) == ([1, "r"], [54e5, 108e6])
    assert opened(path)[1].variable_value_labels["asked"] == {1: "Yes", "r": "Refused"}
    assert opened(path)[1].variable_value_labels["same"] == {3: "Three"}
    assert "'took', durations were saved as milliseconds" in said


def test_categories_in_parquet_get_their_codes_back(save):
    data = pd.DataFrame({"q": pd.Categorical(["No", "7", "Yes"]), "n": pd.Categorical([5, 3, 5])})
    data.attrs["value_labels"] = {"q": {0: "No", 4: "Yes"}}
    assert cells(save(data.to_parquet(), ".sav")[0]) == {"q": [0, 7, 4], "n": [5, 3, 5]}
    again, _ = save(data.to_parquet(), ".parquet")
    pd.testing.assert_frame_equal(mixrank.read(again), data, check_categorical=False)


@pytest.mark.parametrize("ending", [".xlsx", ".sav", ".dta", ".parquet"])
def test_parquets_own_types(save, ending):
    stored = {
        "id": [2**60 + 1, None],
        "price": [decimal.Decimal("1.10"), None],
        "many": [[1, 2], None],
        "none": [None, None],
        "word": ["a", "b"],
    }
    file = io.BytesIO()
    pq.write_table(pa.table(stored), file)
    path, said = save(file.getvalue(), ending)
    if ending == ".parquet":
        assert (cells(path), said, pd.read_parquet(path)["id"][0]) == (stored, "", 2**60 + 1)
    else:
        plain = {"id": [str(2**60 + 1), None], "price": [1.1, None], "many": ["[1, 2]", None]}
        assert cells(path) == stored | plain
        assert "'id'" in said and "'many'" in said


@pytest.mark.parametrize(
    "typed, numbers",
    [
        (["1", " -2", ""], [1, -2, None]),
        (["0.50", "1e-04", "NA"], [0.5, 1e-4, None]),
        (["1,5", "2,25", "+3"], [1.5, 2.25, 3]),
        (["99", "99.0", "0.30000000000000004"], [99, 99, 0.1 + 0.2]),
        (["", "", ""], None),
        (["01", "02", "10"], None),
        (["1234567890123456", "1", "2"], None),
        (["1.1", "1.10", "2"], None),
        (["1.234,5", "2,5", "1"], None),
        (["+4712345678", "+4612345678", "1"], None),
        (["12E3", "13E4", "1"], None),
        (["1e+999", "1", "2"], None),
        (["1", "NA", ""], [1, None, None]),
        (["1", "2", "?"], [1, 2, None]),
        (["12%", "9%", "1%"], None),
        (["1", "2", "3x"], None),
    ],
)
def test_cells_become_numbers_only_if_nothing_is_lost(save, typed, numbers):
    text = "id;x\n" + "".join(f"{row};{cell}\n" for row, cell in enumerate(typed))
    path, _ = save(text, ".parquet", na_values=99)
    assert cells(path) == {"id": [0, 1, 2], "x": numbers or [cell or None for cell in typed]}


def test_the_mark_that_groups_thousands_is_no_decimal_mark(save):
    path, said = save("a;b;c\n1.234;1,5;1\n2.500;2,5;2\n", ".parquet", as_text="c")
    assert cells(path) == {"a": ["1.234", "2.500"], "b": [1.5, 2.5], "c": ["1", "2"]}
    assert said.startswith("In column 'a', the cells were saved as text")


def test_text_in_excel_is_only_text(save):
    texts = ["=1+1", "{=A1}", "http://example.org", "12", " a\nb ", "<r>a & b</r>"]
    path, _ = save([variable("=x", texts)], ".xlsx")
    found = [cell for (cell,) in openpyxl.load_workbook(path).active]
    assert [cell.value for cell in found] == ["=x", *texts]
    assert {(cell.data_type, cell.hyperlink) for cell in found} == {("s", None)}
    assert cells(save(path, ".parquet", header_row=1)[0]) == {"=x": texts}


NAMES = ["a b", "a_b", "A_B", "1st", "with", "q", "q", "", "é" * 40, "é" * 41, "größe", "x."]


@pytest.mark.parametrize(
    "ending, renamed",
    [
        (".sav", {0: "a_b_3", 2: "A_B_2", 8: "é" * 32, 9: "é" * 31 + "_2"}),
        (".dta", {0: "a_b_2", 8: "é" * 32, 9: "é" * 30 + "_2"}),
    ],
)
def test_names_that_are_not_allowed(save, ending, renamed):
    renamed |= {3: "v1st", 4: "vwith", 5: "q_column_6", 6: "q_column_7", 7: "column_8", 11: "x_"}
    path, said = save([variable(name, [at]) for at, name in enumerate(NAMES)], ending)
    assert cells(path) == {renamed.get(at, name): [at] for at, name in enumerate(NAMES)}
    assert all(f"{NAMES[at]!r} as {name!r}" in said for at, name in renamed.items())
    assert opened(path)[1].column_labels[:2] == ["a b", None]


def test_stata_gives_each_variable_its_own_labels(save):
    names = ["q11", *"abcdefghi", "q1", "n" * 32]
    path, said = save([variable(name, value_labels={1: name}) for name in names], ".dta")
    assert (opened(path)[1].variable_value_labels, said) == ({n: {1: n} for n in names}, "")


@pytest.mark.parametrize("ending, label, value", [(".sav", 127, 60), (".dta", 80, 300)])
def test_long_labels_are_cut_between_characters(save, ending, label, value):
    path, said = save([variable(label="é" * 300, value_labels={1: "é" * 300})], ending)
    about = opened(path)[1]
    assert about.column_labels == ["é" * label] and "variable label was cut" in said
    assert about.variable_value_labels == {"x": {1: "é" * value}}
    assert ("value labels were cut" in said) == (value < 300)


@pytest.mark.parametrize(
    "ending, fields, expected, note",
    [
        (".dta", {"values": [1.5, 2], "value_labels": {1.5: "a", 2: "b"}}, [1.5, 2], "fractions"),
        (".dta", {"values": [np.inf, 2**31]}, [None, 2**31], "infinite"),
        (".dta", {"values": [None, 1], "letters": {0: "._"}}, [None, 1], "._ was saved"),
        (".dta", {"values": ["a\0b"]}, ["a b"], "NUL"),
        (".dta", {"values": ["é" * 2000, None]}, ["é" * 2000, None], ""),
        (".sav", {"values": ["a "]}, ["a"], "spaces at the end"),
        (".sav", {"value_labels": {"one": "a"}}, [1, 2], "cannot hold"),
        (".sav", {"missing": [(n, n) for n in (6, 7, 8, 9)]}, [1, 2], "as one range"),
        (".sav", {"missing": [(n, n) for n in (0, 7, 8, 9)]}, [1, 2], "8 as 103, 9 as 104"),
        (".sav", {"values": ["é" * 5], "missing": [("é" * 5,) * 2]}, [None], "as blank cells"),
        (".sav", {"values": [datetime.date(1500, 1, 1)]}, [datetime.date(1500, 1, 1)], "1582"),
        (".xlsx", {"values": [datetime.date(1899, 1, 1)]}, ["1899-01-01"], "cannot show"),
        (".xlsx", {"values": [10**15, 1]}, [str(10**15), "1"], "all their digits"),
        (".xlsx", {"values": [1234567890123457.0]}, ["1234567890123457"], "all their digits"),
        (".xlsx", {"values": [1e15, 0.1 + 0.7]}, [1e15, 0.7999999999999999], ""),
        (".xlsx", {"values": [-np.inf, 1]}, ["-inf", 1], "infinities"),
        (".xlsx", {"values": np.float32([1.1, 2**30])}, [1.1, 2**30], ""),
        (".parquet", {"values": [6e12], "program": "SPSS", "display": "DATE9"}, [6e12], "beyond"),
        (".parquet", {"values": [21_945], "program": "SAS", "display": "YYMMDD10."}, [DAY], ""),
        (
            ".parquet",
            {"values": [9], "missing": [(9, 9)], "program": "SPSS", "display": "DATE9"},
            [None],
            "among dates",
        ),
    ],
)
def test_what_a_format_cannot_hold_is_named(save, ending, fields, expected, note):
    path, said = save([variable(**fields)], ending)
    assert cells(path) == {"x": expected}
    assert (said.startswith("In column 'x', ") and note in said) if note else not said


def test_too_many_columns_for_stata_are_refused_before_any_is_adapted():
    with pytest.raises(mixrank.MixRankError, match="32,768 columns"):
        FORMATS[".dta"].check([variable()] * 32_768)


@pytest.mark.parametrize(
    "ending, variables, cause",
    [
        (".xlsx", [variable(values=pa.nulls(2**20))], "1,048,576 rows"),
        (".xlsx", [variable()] * 16_385, "16,385 columns"),
        (".xlsx", [variable(values=["😀" * 16_384])], "'x' has a text of 32,768 characters"),
        (".xlsx", [variable(values=[[10] * 9_000])], "'x' has a text of 36,000 characters"),
        (".sav", [variable(values=["é" * 16_384])], "'x' has a text of 32,768 bytes"),
    ],
)
def test_what_cannot_be_adapted_is_refused(save, ending, variables, cause):
    with pytest.raises(mixrank.MixRankError, match=rf"{cause}.*Save it as \.parquet"):
        save(variables, ending)
