"""With no option, messy data give the result of clean ones. Each has a known truth."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import MixRankError

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

ITEMS = [*"abcdef"]


def survey(rows=1000, seed=1):
    """Two equal classes, the answers that 8% of the people withhold, and the class."""
    rng = np.random.default_rng(seed)
    high = rng.random(rows) < 0.5
    answers = rng.random((rows, 6)) < np.where(high, 0.85, 0.15)[:, None]
    withheld = (rng.random(rows) < 0.08)[:, None] & (rng.random((rows, 6)) < 0.7)
    data = pd.DataFrame(answers.astype(float), columns=ITEMS)
    return data, withheld, high


DATA, WITHHELD, HIGH = survey()
RNG = np.random.default_rng(2)
AGE = RNG.normal(40 + 8 * HIGH, 10).round().clip(18)
LACKING = RNG.random(len(DATA)) < 0.1


def missing_given_a(data, seed=0):
    gaps = (data[["a"]].to_numpy() == 1) & (np.random.default_rng(seed).random(data.shape) < 0.2)
    return data.mask(gaps).assign(a=data["a"])


def first_lines(result):
    return " ".join(str(result.summary()).partition("-" * 80)[0].split())


def test_answers_missing_at_random_leave_the_shares_unbiased():
    data, _, high = survey(4000)
    classes = mixrank.fit_classes(ITEMS, missing_given_a(data), 2)
    number = classes.profiles.query("item == 'b' and level == '1'").set_index("class")["estimate"]
    assert classes.nobs == 4000
    assert classes.shares["estimate"][number.idxmax()] == pytest.approx(high.mean(), abs=0.02)


def test_every_function_keeps_every_row_that_has_an_answer():
    data = DATA.mask(WITHHELD)
    rows = int(data.notna().any(axis=1).sum())
    assert (data.notna().sum(axis=1) == 1).any()
    assert mixrank.estimate(ITEMS, data, checks=False).nobs == rows
    assert mixrank.MixRank(data).fit_classes(2).nobs == rows
    assert mixrank.compare_classes(ITEMS, data, max_classes=2).nobs == rows
    assert set(mixrank.compare(ITEMS, data)["nobs"]) == {rows}


def test_the_count_holds_its_level_when_gaps_depend_on_another_answer():
    counts = [
        mixrank.estimate(ITEMS, missing_given_a(survey(2500, seed)[0], seed), checks=False)
        for seed in range(12)
    ]
    assert sorted(each.n_components for each in counts)[:-1] == [2] * 11


def test_a_few_gaps_do_not_cost_a_small_sample_its_likelihood_ratio_test():
    data = DATA[:300].copy()
    data.loc[:4, "a"] = None
    assert '"has_ratio_test": true' in mixrank.estimate(ITEMS, data, checks=False).to_json()


@pytest.mark.parametrize("code", [99, 9, -9, "Refused", "Prefer not to say"])
def test_a_code_for_no_answer_makes_no_class(code):
    given = DATA.replace({0.0: "No", 1.0: "Yes"}) if isinstance(code, str) else DATA
    clean, coded = (mixrank.fit_classes(ITEMS, given.mask(WITHHELD, each)) for each in (None, code))
    assert (coded.n_classes, coded.llf) == (2, pytest.approx(clean.llf))
    assert f"{code!r} was taken to mean no answer" in first_lines(coded)
    stored = mixrank.ClassResults.from_json(coded.to_json())
    assert first_lines(stored) == first_lines(coded)
    pd.testing.assert_frame_equal(
        stored.predict_proba(given.mask(WITHHELD, code)), clean.predict_proba(given.mask(WITHHELD))
    )


def test_codes_are_found_in_any_partition():
    data = DATA.copy()
    data.iloc[-3:, 0] = 99
    lazy = mixrank.fit_classes(ITEMS, dd.from_pandas(data, 4), 2)
    assert lazy.llf == pytest.approx(mixrank.fit_classes(ITEMS, data.replace(99, np.nan), 2).llf)


def test_a_code_does_not_pass_through_a_transform_unless_the_formula_asks_for_it():
    data, rest = DATA.mask(WITHHELD, 99), "b + c + d + e + f"
    plain, through = (mixrank.fit_classes(f"{a} + {rest}", data, 2) for a in ("a", "I(a > 0)"))
    assert through.llf == pytest.approx(plain.llf)
    asked = mixrank.fit_classes(f"I(a == 99) + {rest}", data, 2)
    assert set(asked.profiles["level"][:4]) == {"0", "1"}


def test_dont_know_stays_an_answer_but_is_no_amount():
    data = DATA.assign(a=DATA["a"].mask(LACKING, 8), age=np.where(LACKING, 998, AGE))
    data.attrs["value_labels"] = {"a": {8: "Don't know"}, "age": {998: "Don't know"}}
    classes = mixrank.fit_classes(ITEMS, data, 2)
    assert "Don't know" in set(classes.profiles["level"])
    assert classes.outcome("age", data)["estimate"].max() < 50


def test_a_code_in_new_rows_is_not_the_nearest_answer():
    ratings = DATA.assign(a=1 + DATA["a"] + DATA["b"] * RNG.integers(0, 2, len(DATA)), f=AGE)
    classes = mixrank.fit_classes(ITEMS, ratings, 2)
    coded, blank = (classes.predict_proba(ratings[:9].assign(a=x, f=x)) for x in (999, np.nan))
    pd.testing.assert_frame_equal(coded, blank)


def test_the_user_can_keep_the_codes_and_a_refit_keeps_them_too():
    data = DATA.mask(WITHHELD, 99)
    kept = mixrank.fit_classes(ITEMS, data, 2, na_values=[])
    assert "99" in set(kept.profiles["level"])
    assert mixrank.fit_classes(data=data, **kept.specification).llf == pytest.approx(kept.llf)


@pytest.mark.parametrize(
    ("code", "declared"), [(-99, -99), (-99, None), (999, None), (99, 99), (-5, -5), (0.5e6, 0.5e6)]
)
@pytest.mark.parametrize("term", ["age", "log(age)"])
def test_a_code_reaches_no_covariate_or_outcome(code, declared, term):
    clean = DATA.assign(age=np.where(LACKING, np.nan, AGE))
    coded = clean.fillna(code)
    classes = mixrank.fit_classes(ITEMS, coded, 2, na_values=declared)
    for step in (classes.regress, classes.outcome):
        pd.testing.assert_frame_equal(step(term, coded), step(term, clean))


def test_an_items_code_that_is_an_ordinary_value_of_a_covariate_stays():
    data = DATA.assign(years=RNG.integers(5, 18, len(DATA)), female=HIGH ^ (AGE % 3 == 0))
    plain = mixrank.fit_classes(ITEMS, data, 2).regress("years + female", data)
    declared = mixrank.fit_classes(ITEMS, data, 2, na_values=9).regress("years + female", data)
    pd.testing.assert_frame_equal(declared, plain)


@pytest.mark.parametrize("years", [RNG.integers(1, 10, 1000), np.where(LACKING, 9, AGE - 30)])
def test_an_items_code_that_may_be_a_value_of_a_covariate_is_refused(years):
    data = DATA.assign(years=years)
    with pytest.raises(MixRankError, match=r"'years' holds 9, .* could be a real value"):
        mixrank.fit_classes(ITEMS, data, 2, na_values=9).regress("years", data)
    settled = mixrank.fit_classes(ITEMS, data, 2, na_values={".": 9, "years": []})
    plain = mixrank.fit_classes(ITEMS, data, 2)
    pd.testing.assert_frame_equal(settled.regress("years", data), plain.regress("years", data))


def stacked(name, sets=5):
    one = DATA[:400].assign(**{".id": range(400)})
    return pd.concat([one.assign(**{name: at + 1}) for at in range(sets)], ignore_index=True)


@pytest.mark.parametrize("name", [".imp", "Imputation_", "_mi_m", "imp"])
@pytest.mark.parametrize("formula", [".", ITEMS])
def test_stacked_imputations_are_pooled(name, formula):
    one, pooled = (mixrank.fit_classes(formula, d, 2) for d in (DATA[:400], stacked(name)))
    assert (pooled.nobs, [*pooled.profiles["item"].unique()]) == (400, ITEMS)
    np.testing.assert_allclose(pooled.shares["std_error"], one.shares["std_error"], rtol=1e-3)
    assert f"{name!r} was taken to number stacked imputations" in first_lines(pooled)


def test_stacked_rows_with_ids_are_clustered_and_without_them_refused():
    data = stacked("copy").drop(columns="copy")
    one, clustered = (mixrank.fit_classes(ITEMS, d, 2) for d in (DATA[:400], data))
    np.testing.assert_allclose(clustered.shares["std_error"], one.shares["std_error"], rtol=0.01)
    with pytest.raises(MixRankError, match=r"5 times over.*psu=False"):
        mixrank.fit_classes(ITEMS, data[ITEMS], 2)
    unrelated = mixrank.fit_classes(ITEMS, stacked(".imp"), 2, imputations=False)
    assert unrelated.nobs == mixrank.fit_classes(data=data, **unrelated.specification).nobs == 2000


@pytest.mark.parametrize("name", ["mi", "imp"])
def test_a_balanced_column_with_such_a_name_numbers_nothing(name):
    assert mixrank.fit_classes(ITEMS, DATA.assign(**{name: [0, 1] * 500}), 2).nobs == 1000


def test_imputations_of_the_incomplete_rows_alone_are_refused():
    parts = [DATA.assign(_mi_m=0), *(DATA[:100].assign(_mi_m=at) for at in (1, 2, 3))]
    with pytest.raises(MixRankError, match="mi convert flong"):
        mixrank.fit_classes(ITEMS, pd.concat(parts), 2)


@pytest.mark.parametrize("formula", [".", "Q1 + Q2 + Q3 + Q4 + Q5"])
def test_a_table_of_patterns_is_read_with_its_counts(formula):
    found = mixrank.estimate(formula, mixrank.datasets.load("lsat7"), checks=False)
    assert (found.nobs, found.n_components) == (1000, 3)
    assert "'count' was taken to count respondents" in first_lines(found)
    assert mixrank.estimate(ITEMS, DATA.assign(count=AGE), checks=False).nobs == 1000


def test_an_export_gives_the_classes_of_its_questions_and_respondents():
    old = RNG.random(1000) < 0.5
    export = DATA.assign(
        StartDate=pd.Timestamp("2024-05-01"),
        Status=["Survey Preview"] * 20 + ["Spam"] * 5 + ["IP Address"] * 975,
        Progress=RNG.integers(90, 101, 1000),
        ResponseId=[f"R_{at}" for at in range(1000)],
        age=np.where(old, 70, 30) + RNG.integers(0, 15, 1000),
        employment=np.where(old ^ (RNG.random(1000) < 0.1), "retired", "working"),
        total=DATA.sum(axis=1),
    )
    found, clean = mixrank.fit_classes(".", export), mixrank.fit_classes(ITEMS, DATA[25:])
    assert (found.n_classes, found.llf) == (2, pytest.approx(clean.llf))
    assert "Left out 25 row(s)" in first_lines(found) and "(background)" in first_lines(found)
    pd.testing.assert_frame_equal(found.outcome("age", export), clean.outcome("age", export[25:]))
