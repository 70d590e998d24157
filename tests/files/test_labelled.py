"""SPSS, Stata, SAS and Parquet files: labels, measurement levels and declared missing codes."""

import gzip
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from mixrank import MixRankError

PARTIES = {1: "Red", 2: "Blue", 3: "Green"}
OFTEN = {1: "Never", 2: "Sometimes", 3: "Always"}
AGES = {age: f"{age} years" for age in range(20, 40)}


@pytest.fixture
def spss(tmp_path):
    def save(values, labels=None, measure=None, missing=None):
        pyreadstat.write_sav(
            pd.DataFrame({"x": values}),
            str(tmp_path / "x.sav"),
            variable_value_labels={"x": labels} if labels else None,
            variable_measure={"x": measure} if measure else None,
            missing_ranges={"x": missing} if missing else None,
        )
        return tmp_path / "x.sav"

    return save


def kind(column):
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return "numbers"
    return "ordered" if column.cat.ordered else "unordered"


@pytest.mark.parametrize(
    "values, labels, measure, expected_kind, expected",
    [
        ([3, 1, 2], PARTIES, "nominal", "unordered", ["Green", "Red", "Blue"]),
        ([3, 1, 2], PARTIES, "ordinal", "ordered", ["Green", "Red", "Blue"]),
        ([3, 1, 2], PARTIES, None, "unordered", ["Green", "Red", "Blue"]),
        ([3, 1, 2], OFTEN, None, "ordered", ["Always", "Never", "Sometimes"]),
        ([3, 1, 2], OFTEN, "nominal", "unordered", ["Always", "Never", "Sometimes"]),
        ([1, 2, 3, 4], {1: "Left", 4: "Right"}, None, "numbers", None),
        ([1, 2, 3, 4], {1: "Left", 4: "Right"}, "ordinal", "ordered", None),
        ([1, 2, 3], None, "nominal", "unordered", None),
        ([0.5, 1.5, 2], None, "nominal", "numbers", None),
        (list(range(0, 5000, 100)), {0: "No income"}, "nominal", "numbers", None),
        (list(AGES), AGES, None, "numbers", None),
        (["b", "a"], {"a": "Ant", "b": "Bee"}, None, "unordered", ["Bee", "Ant"]),
    ],
)
def test_types(heard, spss, values, labels, measure, expected_kind, expected):
    frame, said = heard(spss(values, labels, measure))
    assert (kind(frame["x"]), frame["x"].tolist(), said) == (expected_kind, expected or values, "")
    assert frame.attrs == ({"value_labels": {"x": labels}} if labels else {})


def test_categories_follow_the_codes_and_not_the_alphabet(heard, spss):
    assert list(heard(spss([3, 1, 2], OFTEN, "ordinal"))[0]["x"].cat.categories) == [
        *OFTEN.values()
    ]


def test_two_codes_with_one_label_stay_two_answers(heard, spss):
    frame, said = heard(spss([1, 2, 3], {1: "Red", 2: "Other", 3: "Other"}))
    assert frame["x"].tolist() == ["Red", "Other (2)", "Other (3)"]
    assert frame.attrs["value_labels"]["x"][3] == "Other (3)"
    assert "kept apart" in said


def test_declared_missing_codes(heard, listed, spss):
    path = spss([1, 9, 2, 97], PARTIES | {9: "Refused"}, missing=[9, {"lo": 90, "hi": 99}])
    frame, said = heard(path)
    assert (listed(frame["x"]), said) == (["Red", None, "Blue", None], "")


@pytest.mark.parametrize("na_values", [9, "don't know", {"x": [9]}])
def test_an_undeclared_doubt_is_pointed_out(heard, listed, spss, na_values):
    path = spss([1, 9, 2], PARTIES | {9: "Don't know"})
    assert 'does not declare 9 ("Don\'t know")' in heard(path)[1]
    frame, said = heard(path, na_values=na_values)
    assert (listed(frame["x"]), said) == (["Red", None, "Blue"], "")


def test_as_number_gives_the_codes(heard, spss):
    assert heard(spss([3, 1], PARTIES, "nominal"), as_number="x")[0]["x"].tolist() == [3, 1]


def test_stata_lettered_missing_values(heard, listed, tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"x": [1, "a", 2]}),
        str(tmp_path / "x.dta"),
        variable_value_labels={"x": {1: "Red", 2: "Blue", "a": "Refused"}},
        missing_user_values={"x": ["a"]},
    )
    assert listed(heard(tmp_path / "x.dta")[0]["x"]) == ["Red", None, "Blue"]


WRITERS = {
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
    "dta": pyreadstat.write_dta,
    "old dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "xpt": pyreadstat.write_xport,
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_the_content_tells_the_format(heard, listed, tmp_path, write):
    path = tmp_path / "misnamed é.csv"
    write(pd.DataFrame({"N": [0, np.nan, 2.5], "S": ["Yes", "", "yes"]}), str(path))
    for source in (path, gzip.compress(path.read_bytes())):
        frame, _ = heard(source)
        assert (listed(frame["N"]), listed(frame["S"])) == ([0, None, 2.5], ["Yes", None, "Yes"])
    with pytest.raises(MixRankError, match="cannot be read"):
        heard(path.read_bytes()[:150] if write is not WRITERS["por"] else path.read_bytes()[:470])


def test_parquet_keeps_its_types(heard):
    original = pd.DataFrame(
        {
            "size": pd.Categorical(["s", "l", None], ["s", "l"], ordered=True),
            "count": pd.array([1, None, 3], "Int64"),
            "ticked": [True, False, True],
        }
    )
    pd.testing.assert_frame_equal(heard(original.to_parquet())[0], original)


def test_an_impossible_date_costs_only_its_column(heard, tmp_path):
    data = pd.DataFrame({"a": [1, 2], "good": [1.39e10] * 2, "bad": [1.39e10, 6.3e12]})
    formats = {"good": "DATETIME20", "bad": "DATETIME20"}
    pyreadstat.write_sav(data, str(tmp_path / "s.sav"), variable_format=formats)
    frame, said = heard(tmp_path / "s.sav")
    assert (list(frame), frame["good"].dt.year.tolist()) == (["a", "good"], [2023, 2023])
    assert "as_number='bad'" in said
    assert heard(tmp_path / "s.sav", as_number="bad")[0]["bad"].tolist() == data["bad"].tolist()


def test_stata_dates_in_any_display_format(heard, tmp_path):
    data = pd.DataFrame({"day": [21_945.0, 0], "n": [1, 2]})
    pyreadstat.write_dta(
        data, str(path := tmp_path / "s.dta"), variable_format={"day": "%tdDD/NN/YY"}
    )
    assert heard(path)[0]["day"].tolist() == [pd.Timestamp("2020-01-31"), pd.Timestamp("1960")]
    assert heard(path, as_number="day")[0]["day"].tolist() == [21_945, 0]


def test_parquet_keeps_categories_that_are_numbers(heard):
    data = pd.DataFrame(
        {"a": pd.Categorical([3, 1, None]), "b": pd.Categorical([1, 2, 2], ordered=True)}
    )
    frame, _ = heard(data.to_parquet())
    assert frame.dtypes.tolist() == data.dtypes.tolist()


@pytest.mark.parametrize("in_dictionary", [True, ["level"], ["plain"], False])
def test_parquet_keeps_the_order_of_categories_or_says_that_it_is_lost(heard, in_dictionary):
    answers, order = ["hi", "lo", "mid"], ["lo", "mid", "hi"]
    level = pd.Categorical(answers, order, ordered=True)
    data = pd.DataFrame({"level": level, "plain": level.as_unordered()})
    frame, said = heard(data.to_parquet(use_dictionary=in_dictionary))
    assert frame["level"].tolist() == answers
    if in_dictionary in (True, ["level"]):
        assert (frame["level"].dtype, said) == (level.dtype, "")
    else:
        assert not frame["level"].cat.ordered
        assert said.startswith("In column 'level', the categories are marked as ordered, but")


def test_parquet_text_that_only_pandas_records_as_ordered_is_not_sorted_by_the_alphabet(heard):
    level = pd.Categorical(["hi", "lo"], ["lo", "hi"], ordered=True)
    table, file = pa.table(pd.DataFrame({"level": level})), io.BytesIO()
    pq.write_table(table.cast(pa.schema({"level": pa.string()}, table.schema.metadata)), file)
    frame, said = heard(file.getvalue())
    assert (frame["level"].cat.ordered, "order is lost" in said) == (False, True)
