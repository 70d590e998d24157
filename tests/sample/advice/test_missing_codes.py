import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sample.support import beside, doubts, prepared, ratings

from mixrank import MixRankError

RNG = np.random.default_rng(0)

RATINGS = [1, 2, 3, 4, 5] * 40

AGES = list(range(18, 86)) * 5

INCOMES = RNG.lognormal(10, 0.5, 20_000).round().tolist()


@pytest.mark.parametrize(
    ("plain", "codes", "times"),
    [
        (RATINGS, [99], 1),
        (RATINGS, [-9], 1),
        (RATINGS, [9], 1),
        (RATINGS, [-1], 1),
        (RATINGS, [7, 8, 9], 3),
        (RATINGS, [-99, -9, 98, 99], 1),
        (RATINGS, [9999999], 1),
        ([1, 2] * 30, [9], 1),
        (list(range(1, 8)) * 30, [9], 6),
        (list(range(1, 10)) * 10, [99], 1),
        (list(range(11)) * 10, [77, 88, 99], 1),
        (AGES, [999], 1),
        (AGES, [-9], 1),
        (AGES, [-1], 1),
        (RNG.normal(size=500).tolist(), [99], 1),
        (RNG.normal(size=500).tolist(), [-9], 10),
        (INCOMES, [9999999], 1),
        (INCOMES, [-9], 100),
    ],
)
def test_a_code_far_from_the_answers(plain, codes, times):
    found = beside(plain + codes * times)
    assert found.assumed == (f"In 'v', {', '.join(map(str, codes))} was taken to mean no answer.",)
    assert found.missing_counts[0] == len(codes) * times
    assert not doubts(beside(plain + codes * times, na_values=codes))
    for nothing in ([], {"v": []}, {".": []}):
        assert beside(plain + codes * times, na_values=nothing).missing_counts[0] == 0


@pytest.mark.parametrize(
    ("plain", "code"), [(AGES, 99), (list(range(-3, 4)) * 30, -9), ([0, 1, 2, 3, 4] * 40, 8)]
)
def test_a_code_within_reach_is_refused_unless_another_column_has_it_too(plain, code):
    values = plain + [code] * 8
    with pytest.raises(MixRankError, match=f"na_values={{'v': \\[{code}\\]}}.*{{'v': \\[\\]}}"):
        beside(values)
    assert beside(values, na_values={"v": code}).missing_counts[0] == 8
    assert beside(values, na_values={"v": []}).missing_counts[0] == 0
    assert prepared({"v": values, "u": RNG.permutation(values)}).missing_counts == (8, 8)


@pytest.mark.parametrize(
    ("answers", "not_given"),
    [
        (["1.0", "2.0"], ["nan"]),
        (["1", "2", "3"], ["99", "?"]),
        (["Ja", "Nein", "Weiß nicht"], ["k.A.", "Keine Angabe"]),
        (["Sí", "No", "No sabe"], ["No sabe / No contesta"]),
        (["Red", "Blue"], ["I'd rather not say", "Prefer not to answer this question"]),
        (["1 Yes", "2 No", "8 Don't know"], ["9 REFUSED"]),
        (["Red", "Blue"], ["-99", "999"]),
        (["Yes", "No", "Not sure"], ["Declined", "No response", "Don't know/Refused (VOL.)"]),
        (["Yes", "No"], ["N/A", "Not applicable", "NA", "."]),
        (["Improved", "Stayed the same", "Declined"], []),
        (["Accepted", "Refused", "Pending"], ["No answer"]),
        (["Complete response", "Partial response", "No response"], []),
        (["Took it", "Forgot", "I declined to take it", "My doctor refused"], []),
        (["EU", "AS", "NA"], []),
    ],
)
def test_words_for_no_answer_are_missing_and_others_stay_answers(answers, not_given):
    found = beside([*answers, *not_given] * 11)
    assert sorted(found.sample.columns[0].labels) == sorted(answers)
    assert found.missing_counts[0] == 11 * len(not_given)


def test_a_code_without_a_label_among_labelled_answers():
    data = pd.DataFrame(
        {"v": pd.Categorical(["Low", "High", "9999", "Other"] * 20), "b": [0, 1] * 40}
    )
    data.attrs["value_labels"] = {"v": {1: "Low", 2: "High", 98: "Other", 9999: "9999"}}
    assert prepared(data).assumed == ("In 'v', 9999 was taken to mean no answer.",)


DATA = ratings()

ROWS = np.arange(len(DATA))


def notes(data, formula=".", **keywords):
    """They are the same in memory and on Dask."""
    found = prepared(data, formula, **keywords).notes
    assert prepared(dd.from_pandas(data, 7), formula, **keywords).notes == found
    return found


def test_zeros_after_a_break_off():
    data = DATA.copy()
    for row in range(20):
        data.iloc[row, 1 + row % 4 :] = 0
    with pytest.raises(MixRankError, match=r"20 of the 20 rows.*na_values=\[0\].*na_values=\[\]"):
        prepared(data)
    with pytest.raises(MixRankError, match=r"na_values={'q2': \[0\], 'q3': \[0\],"):
        prepared(data.assign(smokes=ROWS % 2))
    assert not notes(data, na_values=[])
    assert not notes(data, na_values=0, missing="pairwise")
    assert not notes(DATA - 1)


def test_a_code_is_judged_among_the_rows_of_the_subset():
    data = ratings().assign(adult=np.arange(300) < 200)
    data.loc[:9, "q1"], data.loc[299, "q1"] = 99, 150
    assert prepared(data, subset="adult").sample.columns[0].labels == ("1", "2", "3", "4", "5")


def test_a_word_for_no_answer_that_only_a_late_partition_has():
    data = ratings(4_000).assign(q1=["Yes", "No"] * 1_990 + ["Refused"] * 20)
    assert prepared(dd.from_pandas(data, 4)).sample.columns[0].labels == ("No", "Yes")
