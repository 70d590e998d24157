import numpy as np
import pandas as pd
import pytest
from sample.support import answers, beside, doubts, prepared
from statsmodels.datasets import anes96, fair

import mixrank
from mixrank import MixRankWarning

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
        (list(range(-3, 4)) * 30, [-9], 5),
        (AGES, [999], 1),
        (AGES, [99], 8),
        (AGES, [-9], 1),
        (AGES, [-1], 1),
        (RNG.normal(size=500).tolist(), [99], 1),
        (RNG.normal(size=500).tolist(), [-9], 10),
        (INCOMES, [9999999], 1),
        (INCOMES, [-9], 100),
    ],
)
def test_a_code_far_from_the_answers(plain, codes, times):
    (note,) = beside(plain + codes * times).notes
    assert "Column 'v'" in note
    assert f"na_values={codes}" in note
    assert not doubts(beside(plain + codes * times, na_values=codes))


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
    "scores": lambda n: RNG.normal(size=n).round(1),
    "income": lambda n: RNG.normal(10_000, 3_000, n).round(),
}


@pytest.mark.parametrize("rows", [100, 2_000, 20_000])
def test_ordinary_columns_pass_in_silence(rows):
    assert prepared({name: draw(rows) for name, draw in ORDINARY.items()}).notes == ()


@pytest.mark.parametrize("survey", [anes96, fair])
def test_real_surveys_pass_in_silence(survey):
    data = survey.load_pandas().data
    assert prepared(data.drop(columns="logpopul", errors="ignore")).notes == ()


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 2, "3", "typo"], "mixes numbers with text ('typo')"),
        (["Yes", "yes ", "No"], "both 'Yes' and 'yes '"),
        (["1.0", "2.0", "nan"], "na_values=['nan']"),
        (["1", "2", "3", "99"], "na_values=[99]"),
        (["AA", "Aa", "aa"], None),
        (["None", "Some", "Skipped breakfast", "Missing teeth"], None),
        (["DE", "DK", "FR", "SE", "NO"], None),
        (["None", "Some", "Don't know"], """na_values=["Don't know"]"""),
        (["Ja", "Nein", "Weiß nicht", "k.A."], "na_values=['k.A.', 'Weiß nicht']"),
        (["Oui", "Non", "Ne sait pas"], "na_values=['Ne sait pas']"),
        (["Sí", "No", "No sabe / No contesta"], "na_values=['No sabe / No contesta']"),
        (["Red", "Blue", "I'd rather not say"], "rather not say"),
        (["1 Yes", "2 No", "9 REFUSED"], "na_values=['9 REFUSED']"),
        (["Red", "Blue", "-99", "999"], "na_values=[-99, 999]"),
        (["None", "Many", "1", "2"], None),
        (["Red", "Blue", '{"ImportId":"QID1"}'], "header rows were read as respondents"),
    ],
)
def test_labels(values, expected):
    assert [expected in note for note in beside(values * 10).notes] == [True] * bool(expected)


@pytest.mark.parametrize(
    ("name", "values", "remedy"),
    [
        ("cluster", np.arange(300) // 10, "psu='cluster'"),
        ("school_id", np.arange(300) // 50, "psu='school_id'"),
        ("wardID", [f"w{n // 10}" for n in range(300)], "psu='wardID'"),
        ("Unnamed: 0", np.arange(300), "looks like an id"),
        ("row", np.arange(9_000) * 3 // 2, "looks like an id"),
        ("count", np.arange(300) % 7, "freq='count'"),
        ("sampling_weight", np.linspace(1, 2, 300), "weights='sampling_weight'"),
        ("N", np.arange(300) % 7, "freq='N'"),
        ("WTMEC2YR", np.linspace(1e3, 9e4, 300), "weights='WTMEC2YR'"),
        ("SDMVSTRA", np.arange(300) % 7, "strata='SDMVSTRA'"),
        ("v", np.arange(300) // 10, "psu='v'"),
        ("Progress", np.arange(300) % 7, "a record of the survey tool"),
        ("when", [f"{1 + n % 9}/02/2020" for n in range(300)], "a date"),
        ("income", np.repeat(np.arange(1, 25), np.arange(1, 25)), None),
        ("party_id", np.arange(300) % 7, None),
        ("school", np.arange(300) % 3, None),
        ("weight", np.linspace(50, 90, 300), None),
        ("freq1", np.arange(300) % 5, None),
    ],
)
def test_a_design_column_swept_in_by_the_dot(name, values, remedy):
    data = answers(len(values)).assign(**{name: values})
    assert [remedy in note for note in prepared(data).notes] == [True] * bool(remedy)
    assert not prepared(data, list(data)).notes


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


def test_a_code_without_a_label_among_labelled_answers():
    data = pd.DataFrame(
        {"v": pd.Categorical(["Low", "High", "9999", "Other"] * 20), "b": [0, 1] * 40}
    )
    data.attrs["value_labels"] = {"v": {1: "Low", 2: "High", 98: "Other", 9999: "9999"}}
    (note,) = prepared(data).notes
    assert "na_values=[9999]" in note


def test_columns_with_one_fault_share_one_warning_that_points_at_the_caller():
    data = pd.DataFrame({name: RNG.permutation([*RATINGS, 99]) for name in "abc"})
    with pytest.warns(MixRankWarning, match="'a' has .* The same holds for 'b', 'c'") as caught:
        mixrank.MixRank(data)
    assert [warning.filename for warning in caught] == [__file__]
