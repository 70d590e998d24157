import numpy as np
import pandas as pd
import pytest
from sample.support import answers, assert_same_fit, beside, coded, doubts, prepared

import mixrank
from mixrank import MixRankError, MixRankWarning

GAPPY = answers(100).astype({"a": float, "b": float})
GAPPY.loc[0:9, "a"] = None
GAPPY.loc[5:14, ["b", "c"]] = None
GAPPY.loc[[5, 20], "x"] = None


@pytest.mark.parametrize(
    ("formula", "missing", "dropped"),
    [
        (".", "drop", 16),
        ("a + x", "drop", 11),
        (".", "pairwise", 1),
        ("a:x + b + c", "pairwise", 1),
        ("a + x | b + c", "pairwise", 1),
        (".", "category", 0),
    ],
)
def test_rows_dropped(formula, missing, dropped):
    result = prepared(GAPPY, formula, missing)
    assert result.dropped == ({"missing answers": dropped} if dropped else {})
    assert result.sample.nobs == len(coded(result)[0]) == 100 - dropped
    assert result.missing_counts[0] == 10


def test_dropping_equals_dropna():
    found, expected = (
        mixrank.estimate(".", data, missing="drop") for data in (GAPPY, GAPPY.dropna())
    )
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())


def test_missing_as_a_category_equals_one_more_label():
    data = GAPPY[["a", "b", "c"]]
    found = mixrank.estimate("C(.)", data, missing="category", method="svt")
    expected = mixrank.estimate("C(.)", data.fillna({"a": 2, "b": 6, "c": "z"}), method="svt")
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())


def test_gaps_are_marked_under_pairwise():
    a, _, _, x = coded(prepared(GAPPY.fillna({"x": 99}), missing="pairwise", na_values=99))
    assert np.flatnonzero(a == -1).tolist() == [*range(9)]
    assert np.flatnonzero(np.isnan(x)).tolist() == [19]


def test_raise():
    with pytest.raises(MixRankError, match="10 in 'a'"):
        prepared(GAPPY, missing="raise")
    assert prepared(GAPPY.dropna(), missing="raise").dropped == {}
    with pytest.raises(MixRankError, match="missing='omit' is not available"):
        prepared(GAPPY, missing="omit")


@pytest.mark.parametrize(
    ("values", "na_values"),
    [
        ([1, 2, 3, 0], 0),
        ([1, 2, 3, 99], np.array([98, 99])),
        ([1, 2, 3, 99], np.array(99)),
        ([1, 2, 3, 99], range(90, 100)),
        ([1, 2, 3, 99], "99"),
        ([1, 2, 3, 99], {"v": 99.0}),
        ([1, 2, 3, np.inf], [np.inf]),
        (np.array([1, 2, 3, 99.9], dtype="float32"), 99.9),
        (["1", "2", "3", "99.0"], 99),
        ([1, 2, 3, "refused"], "refused"),
        (["a", "b", "c", " refused "], {"refused"}),
        (["None", "Some", "Very", "?"], [None, "?"]),
        (pd.Categorical([1, 2, 3, 9]), [9]),
    ],
)
def test_na_values(values, na_values):
    data = pd.DataFrame({"v": pd.concat([pd.Series(values)] * 10), "other": [5, 6] * 20})
    result = prepared(data, na_values=na_values)
    assert (result.dropped, doubts(result)) == ({"missing answers": 10}, ())
    assert coded(result)[0].tolist() == [0, 1, 2] * 10


@pytest.mark.parametrize("na_values", [9, "Refused"])
@pytest.mark.parametrize("values", [[1, 2, 9], pd.Categorical(["Yes", "No", "Refused"])])
def test_a_code_and_its_label_are_missing_together(values, na_values):
    data = pd.DataFrame({"v": pd.Series(values).repeat(10), "other": [0, 1] * 15})
    data.attrs["value_labels"] = {"v": {1: "Yes", 2: "No", 9: "Refused"}, "other": None}
    assert prepared(data, na_values=na_values).dropped == {"missing answers": 10}


def test_na_values_reach_design_columns_only_by_name():
    data = answers(20).assign(w=[99, 1] * 10)
    assert prepared(data, weights="w", na_values=99).dropped == {}
    assert prepared(data, weights="w", na_values={"w": 99}).dropped == {"missing weight": 10}
    with pytest.raises(MixRankError, match=r"'W' \(given as a key of na_values\)"):
        prepared(data, na_values={"W": 99})


def test_losing_most_rows_is_warned_of():
    data = answers(100)
    data.loc[:50, "x"] = None
    with pytest.warns(MixRankWarning, match=r"Only 49 of 100 rows .*51 in 'x'.*pairwise"):
        mixrank.MixRank(data, missing="drop")
    assert prepared(data[2:]).notes[0].startswith("49 of 98 rows (50%) were dropped")


def test_only_one_complete_row():
    data = answers(100)
    data.loc[1:50, "x"] = data.loc[51:, "c"] = None
    with pytest.raises(MixRankError, match=r"Only 1 of 100 .*too few complete rows"):
        prepared(data)
    assert mixrank.estimate(".", data, missing="pairwise").nobs == 100
    with pytest.raises(MixRankError, match="Fewer than 10 rows answer two"):
        prepared(data, "x + c", "pairwise")


@pytest.mark.parametrize(
    ("extra", "state"),
    [(7, "constant"), ([7, None] * 150, "constant"), (None, "empty"), (" ", "empty")],
)
def test_a_column_that_does_not_vary_is_left_out_and_costs_no_rows(extra, state):
    data = answers().assign(extra=extra)
    with pytest.warns(MixRankWarning, match=f"'extra' is {state} and was left out"):
        found = mixrank.estimate("a:extra + b + c", data)
    assert any("'extra'" in note for note in found.notes)
    pd.testing.assert_frame_equal(found.tidy(), mixrank.estimate("a + b + c", data).tidy())


def test_a_column_that_varies_only_in_dropped_rows_costs_no_rows():
    data = answers(100).assign(extra=[1, None, None] + [0] * 97)
    data.loc[0, "x"] = None
    result = prepared(data)
    assert result.notes == ("Column 'extra' is constant in the rows used and was left out.",)
    assert result.dropped == {"missing answers": 1}


def test_a_ticked_or_blank_box_varies_if_missing_is_an_answer():
    ticked, plain = (
        answers().assign(a=lambda d, no=no: d["a"].map({1: 1, 0: no})) for no in (None, 2)
    )
    assert beside(ticked["a"], missing="category").sample.columns[0].kind == "binary"
    found, expected = (mixrank.estimate(".", d, missing="category") for d in (ticked, plain))
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())


@pytest.mark.parametrize("formula", ["a + flat", "a + b | flat"])
def test_too_few_items_that_vary(formula):
    with pytest.raises(MixRankError, match="constant or empty in the rows used: 'flat'"):
        prepared(answers().assign(flat=1), formula)


def test_the_order_of_rows_does_not_matter():
    shuffled = GAPPY.sample(frac=1, random_state=0)
    assert_same_fit(*(mixrank.estimate(".", d, missing="pairwise") for d in (GAPPY, shuffled)))
