import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sample.support import beside, prepared, ratings
from statsmodels.datasets import anes96, fair

import mixrank
from mixrank import MixRankError, MixRankWarning

RNG = np.random.default_rng(0)

RATINGS = [1, 2, 3, 4, 5] * 40


ORDINARY = {
    "children": lambda n: RNG.poisson(2, n),
    "visits": lambda n: RNG.negative_binomial(0.4, 0.03, n),
    "0 to 10": lambda n: RNG.binomial(10, 0.7, n),
    "1 to 9": lambda n: RNG.integers(1, 10, n),
    "-3 to 3": lambda n: RNG.integers(-3, 4, n),
    "no midpoint": lambda n: RNG.choice([-2, -1, 1, 2], n),
    "signs": lambda n: RNG.choice([-1, 0, 1], n),
    "1, 5, 9": lambda n: RNG.choice([1, 5, 9], n),
    "thirds": lambda n: RNG.choice([0, 33, 66, 99], n),
    "minutes": lambda n: RNG.choice([30, 60, 90], n),
    "days a week": lambda n: RNG.choice([0, 1, 2, 3, 4, 5, 7], n),
    "ages": lambda n: RNG.normal(79, 8, n).clip(65).round(),
    "percentiles": lambda n: RNG.integers(1, 100, n),
    "cylinders": lambda n: RNG.choice([3, 4, 5, 6, 8], n),
    "scores": lambda n: RNG.normal(size=n).round(1),
    "income": lambda n: RNG.normal(10_000, 3_000, n).round(),
}


@pytest.mark.parametrize("rows", [100, 2_000, 20_000])
def test_ordinary_columns_pass_in_silence(rows):
    data = {name: draw(rows) for name, draw in ORDINARY.items()}
    assert prepared(data, [*data]).notes == ()


@pytest.mark.parametrize("survey", [anes96, fair])
def test_real_surveys_pass_in_silence(survey):
    data = survey.load_pandas().data.drop(columns="logpopul", errors="ignore")
    assert prepared(data, [*data]).notes == ()


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 2, "3", "typo"], "mixes numbers with text ('typo')"),
        (["Yes", "yes ", "No"], "both 'Yes' and 'yes '"),
        (["AA", "Aa", "aa"], None),
        (["None", "Some", "Skipped breakfast", "Missing teeth"], None),
        (["DE", "DK", "FR", "SE", "NO"], None),
        (["None", "Some", "Don't know"], """na_values=["Don't know"]"""),
        (["Oui", "Non", "Ne sait pas"], "na_values=['Ne sait pas']"),
        (["None", "Many", "1", "2"], None),
    ],
)
def test_labels(values, expected):
    assert [expected in note for note in beside(values * 10).notes] == [True] * bool(expected)


def test_spellings_of_one_answer_are_one_answer():
    column = beside(["Yes", "Yes", "yes ", " YES", "No"] * 10).sample.columns[0]
    assert (column.kind, column.labels, column.mass.tolist()) == ("binary", ("No", "Yes"), [10, 40])


def test_header_rows_among_the_respondents_are_refused():
    with pytest.raises(MixRankError, match="header rows were read as respondents"):
        beside(["Red", "Blue"] * 10 + ['{"ImportId":"QID1"}'])


@pytest.mark.parametrize(
    ("usual", "rare", "is_slip"),
    [
        (["Agree", "Disagree"], "Agre", True),
        (["Yes", "No"], "Yse", True),
        (["Strongly agree", "Neutral"], "Stronlgy agree", True),
        (["Zufrieden", "Unzufrieden"], "Zufriden", True),
        ([1, 2, 3, 4, 5], 44, True),
        (["Never", "Sometimes", "Often"], "<b>Often</b>", True),
        (["Agree", "Neutral"], "Disagree", False),
        (["Employed", "Retired"], "Unemployed", False),
        (["Male", "Other"], "Female", False),
        (["Group A", "Group B"], "Group C", False),
        (["Wave 1", "Wave 2"], "Wave 11", False),
        ([1, 2, 3, 4, 5], 6, False),
    ],
)
def test_a_one_off_misspelling(usual, rare, is_slip):
    notes = beside([*usual * 20, rare]).notes
    assert [f"na_values={[str(rare)]}" in note for note in notes] == [True] * is_slip
    assert not beside([*usual, rare] * 20).notes


def test_columns_with_one_fault_share_one_warning_that_points_at_the_caller():
    data = pd.DataFrame({name: RNG.permutation([*RATINGS, 99]) for name in "abc"})
    with pytest.warns(MixRankWarning, match="In 'a', 'b', 'c', 99 was taken") as caught:
        mixrank.MixRank(data)
    assert [warning.filename for warning in caught] == [__file__]


DATA = ratings()


def notes(data, formula=".", **keywords):
    """They are the same in memory and on Dask."""
    found = prepared(data, formula, **keywords).notes
    assert prepared(dd.from_pandas(data, 7), formula, **keywords).notes == found
    return found


def test_what_is_seen_in_the_first_rows_is_said_of_those():
    data = ratings(2500)
    assert "in the first 2,000 rows" in notes(data.assign(v=data.sum(axis=1)), ". + v")[0]


@pytest.mark.parametrize("answers", [["no", "yes", "yes"], ["no", "yes", "once"]])
def test_a_filter_question(answers):
    data = DATA.assign(smokes=answers * 100, brand=DATA["q1"].sample(frac=1, random_state=0).array)
    data.loc[data["smokes"] == "no", "brand"] = None
    assert "removed all who answered 'no', who skip 'brand'" in notes(data)[0]
    assert not notes(data, ". - brand")
    assert not notes(data, ". + smokes:brand", missing="category")
