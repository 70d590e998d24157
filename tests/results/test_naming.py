"""Names, labels, and what follows them."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from inference import plain
from matplotlib.figure import Figure
from sample.support import DESIGN, with_design

import mixrank
from mixrank import ClassResults, MixRankError, MixRankWarning, fit_classes
from mixrank.api.results import record_of
from mixrank.api.second_steps import with_covariates, with_outcomes
from mixrank.inference.estimates import ClassNote

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
ITEMS = "starts_with('q')"
DATA = with_design(plain.three_classes())
FIT = fit_classes(ITEMS, DATA, 3, missing="fiml", **DESIGN)
ORDER = {3: "Mixed", 1: "Low", 2: "High"}
NAMED = FIT.rename(ORDER)


def test_every_table_has_the_names_in_their_order():
    names = ["Mixed", "Low", "High"]
    assert NAMED.names == tuple(names) and FIT.names is None
    assert NAMED.shares.index.tolist() == NAMED.classification.columns.tolist() == names
    assert NAMED.shares.to_numpy().tolist() == FIT.shares.loc[[3, 1, 2]].to_numpy().tolist()
    assert NAMED.classification.loc["Low", "High"] == FIT.classification.loc[1, 2]
    assert NAMED.profiles["class"].cat.categories.tolist() == names
    assert NAMED.params["q0=1[High]"] == FIT.params["q0=1[class 2]"]
    assert {*NAMED.tree.iloc[0, 1:3]} < {*names}
    text = str(NAMED.summary(full=True))
    assert "Mixed" in text and "Class 1" not in text and "Mixed" in repr(NAMED)


@pytest.mark.parametrize(
    ("formula", "model"),
    [
        (ITEMS, {}),
        (ITEMS, {"links": [("q0", "q5")]}),
        (ITEMS, {"ratings": "ordinal"}),
        (f"{ITEMS} + y + age", {"variances": "varying", "covariances": "equal"}),
    ],
)
def test_reordered_classes_equal_a_fit_in_that_order(formula, model):
    def fitted(**more):
        return fit_classes(formula, DATA, 3, missing="fiml", **model, **more)

    named = fitted().rename(ORDER)
    again = fitted(start=named)
    assert again.names == named.names
    close = {"atol": 2e-4, "rtol": 2e-3}
    pd.testing.assert_frame_equal(named.profiles, again.profiles, **close)
    pd.testing.assert_frame_equal(named.cov_params(), again.cov_params(), **close)
    assert ClassResults.from_json(named.to_json()) == named == pickle.loads(pickle.dumps(named))


def test_second_steps_are_the_same_before_and_after_reordering():
    def stepped(fit, reference):
        record = with_covariates(record_of(fit), "age + sex", DATA, reference, True, None)
        return ClassResults(with_outcomes(record, ["y", "vote"], DATA))

    early, late = stepped(FIT, 2).rename(ORDER), stepped(NAMED, "High")
    pd.testing.assert_frame_equal(early.coefficients, late.coefficients, rtol=2e-2, atol=1e-3)
    for one, other in zip(
        early.summary(full=True).tables, late.summary(full=True).tables, strict=True
    ):
        assert [row[:2] for row in one.data] == [row[:2] for row in other.data]
    differences = [record_of(fit).rows("difference") for fit in (early, late)]
    assert differences[0]
    for a, b in zip(*differences, strict=True):
        assert (a.item, a.level, a.number, a.versus) == (b.item, b.level, b.number, b.versus)
        assert a.conf_low == pytest.approx(b.conf_low, abs=1e-6)


def test_predictions_have_the_names():
    likeliest = NAMED.predict(DATA)
    assert likeliest.tolist() == FIT.predict(DATA).map(ORDER).tolist()
    assert likeliest.cat.categories.tolist() == NAMED.predict_proba(DATA).columns.tolist()
    assert NAMED.augment(DATA)["prob_High"].tolist() == pytest.approx(FIT.predict_proba(DATA)[2])
    assert any("+" in name for name in NAMED.predict(DATA, 2).cat.categories)
    assert NAMED.predict(dd.from_pandas(DATA, 2)).compute().tolist() == likeliest.tolist()
    with pytest.raises(MixRankError, match="'prob_Low'"):
        NAMED.augment(DATA.assign(prob_Low=0))


def test_notes_and_warnings_follow_but_leave_a_users_words():
    said = ClassNote("Class ", 3, " and class ", [1, 2], " gave 'class 3' in 3 classes.")
    assert said == "Class 3 and class 1, 2 gave 'class 3' in 3 classes."
    record = record_of(FIT).with_notes(said)
    note = ClassResults(record).rename(ORDER).rename({"Low": "Least"}).notes[-1]
    assert note == "Class 'Mixed' and class 'Least', 'High' gave 'class 3' in 3 classes."
    assert ClassResults.from_json(ClassResults(record).to_json()).rename(ORDER).notes[-1] == (
        note.replace("Least", "Low")
    )
    with pytest.warns(MixRankWarning, match="are in class 'Mixed', 'High' to"):
        NAMED.outcome("y", DATA.assign(y=DATA["y"].where(DATA["member"] == 0)))


def test_a_list_names_and_part_of_a_dict_keeps_the_order():
    assert FIT.rename(["a", "b", "c"]).shares.to_numpy().tolist() == FIT.shares.to_numpy().tolist()
    assert FIT.rename({3: "Mixed", 2: "High"}).names == ("Class 1", "High", "Mixed")


@pytest.mark.parametrize(
    ("names", "said"),
    [
        (["a", "b"], "list of 3"),
        ("abc", "list of 3"),
        ({"a", "b", "c"}, "list of 3"),
        (["a", "a", "b"], "Two classes"),
        (["a", " ", "b"], "not blank"),
        ([1, 2, 3], "Give text"),
        ({4: "a"}, "no class 4"),
        ({1: "a", "1": "b"}, "two names"),
    ],
)
def test_bad_names(names, said):
    with pytest.raises(MixRankError, match=said):
        FIT.rename(names)


def test_names_are_drawn_letter_for_letter():
    named = FIT.rename(["_first", r"$\nothing$", "c"])
    for ax in (
        named.plot(Figure().subplots()),
        named.plot_shares("age", DATA, ax=Figure().subplots()),
    ):
        ax.figure.draw_without_rendering()
        keys = [text.get_text().split()[0] for text in ax.get_legend().get_texts()]
        assert keys == [*named.names]


def test_a_mean_rating_has_its_interval_and_items_can_be_chosen():
    ax = FIT.plot(Figure().subplots(), items=["q5", "q1"])
    assert [text.get_text() for text in ax.get_yticklabels()] == ["q5 (rating)", "q1 = 1"]
    names, slopes = ["q5=2[class 1]", "q5=3[class 1]"], np.array([0.5, 1])
    error = np.sqrt(slopes @ FIT.cov_params().loc[names, names] @ slopes)
    share = FIT.regress("age", DATA).iloc[0]
    (low, _), (high, _) = ax.collections[0].get_segments()[0]
    assert (low + high) / 2 == pytest.approx(FIT.params[names] @ slopes)
    critical = (share["conf_high"] - share["estimate"]) / share["std_error"]
    assert (high - low) / 2 == pytest.approx(critical * error, rel=0.02)
    with pytest.raises(MixRankError, match="no item 'q9'"):
        FIT.plot(items=["q9"])


def test_variable_labels_are_shown_and_stored():
    data = DATA.copy()
    data.attrs["variable_labels"] = {"q0": "Sleeps badly", "age": "Age in years", "y": "Unused"}
    fit = ClassResults.from_json(fit_classes(f"{ITEMS} ~ age", data, 2).to_json())
    assert fit.profiles["label"].unique()[:2].tolist() == ["Sleeps badly", "q1"]
    assert "Sleeps badly" in (text := str(fit.summary(full=True))) and "Age in years" in text
    assert fit.plot(Figure().subplots()).get_yticklabels()[0].get_text() == "Sleeps badly = 1"
    assert "Unused" not in fit.to_json() and "label" not in FIT.profiles
    assert "Sleeps badly" in str(mixrank.estimate(ITEMS, data, checks=False).summary(full=True))


def test_a_subset_may_be_booleans():
    young = DATA["age"] < 50
    data = DATA.assign(young=young)
    wanted = fit_classes(ITEMS, data, 2, subset="young", **DESIGN)
    for subset in (young, young[::-1], young.to_numpy(), young.astype("boolean").where(young)):
        fit = fit_classes(ITEMS, DATA, 2, subset=subset, **DESIGN)
        pd.testing.assert_frame_equal(fit.shares, wanted.shares)
    pd.testing.assert_frame_equal(fit.regress("sex", DATA), wanted.regress("sex", data))
    assert fit_classes(data=DATA, **fit.specification).llf == fit.llf
    assert mixrank.estimate(ITEMS, DATA, subset=young, checks=False).nobs == fit.nobs
    assert len(fit.outcome("y", DATA[young])) == 2
    with pytest.raises(MixRankError, match="other rows, or in another order"):
        fit.regress("sex", DATA[::-1])
    stored = ClassResults.from_json(fit.to_json())
    with pytest.raises(MixRankError, match="does not keep who was chosen"):
        stored.regress("sex", DATA)
    with_flags = DATA.assign(**{"(subset)": young})
    pd.testing.assert_frame_equal(stored.regress("sex", with_flags), wanted.regress("sex", data))
    with pytest.raises(MixRankError, match="With Dask"):
        mixrank.estimate(ITEMS, dd.from_pandas(DATA, 2), subset=young)
