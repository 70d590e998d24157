import dataclasses
import pickle
from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from checks.support import RATING, two_classes
from inference import plain
from matplotlib.figure import Figure
from results.test_stored import STORED, opened_despite_damage, unpickled
from sample.support import answers

from mixrank import (
    ClassResults,
    MixRankError,
    MixRankResults,
    MixRankWarning,
    datasets,
    fit_classes,
)

MIXED = answers(400).assign(d=plain.two_classes(400)["x1"], age=np.arange(400) % 50)
FIT = fit_classes("a:d + I(b > 2) + c + x ~ age", MIXED, 2)


def test_chances_follow_bayess_rule_on_the_users_index():
    data = plain.two_classes()
    fit = fit_classes(".", data, 2)
    new = data.head(50).mask(np.random.default_rng(0).random((50, 5)) < 0.5).iloc[:, ::-1]
    new = new.assign(x1=data["x1"])
    new = new.set_axis([f"r{n // 2}" for n in range(50)])
    joint = plain.joint(plain.logits_of(fit), new.iloc[:, ::-1].to_numpy())
    expected = pd.DataFrame(
        joint / joint.sum(axis=1, keepdims=True), new.index, pd.Index([1, 2], name="class")
    )
    pd.testing.assert_frame_equal(fit.predict_proba(new), expected)
    assert fit.predict(new).tolist() == expected.idxmax(axis=1).tolist()
    augmented = fit.augment(new)
    pd.testing.assert_frame_equal(augmented.iloc[:, :5], new)
    assert list(augmented)[5:] == ["latent_class", "prob_1", "prob_2"]
    assert len(fit.augment(new[:0])) == 0


def test_entropy_and_the_classification_table_come_from_the_rows_chances():
    chances = FIT.predict_proba(MIXED)
    assert FIT.entropy == pytest.approx(1 + (chances * np.log2(chances)).sum().sum() / len(MIXED))
    expected = chances.groupby(FIT.predict(MIXED)).mean()
    assert FIT.classification.to_numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize("verb", ["predict_proba", "predict", "augment"])
def test_a_dask_frame_gives_a_dask_frame(verb):
    data = MIXED.drop(columns="c").assign(c=MIXED["c"].astype("string[pyarrow]"))
    found = getattr(FIT, verb)(dd.from_pandas(data, 3)).compute()
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(getattr(FIT, verb)(data)))


@pytest.mark.parametrize("container", [pd.DataFrame, lambda data: dd.from_pandas(data, 2)])
def test_an_answer_never_seen_is_named_and_counts_as_missing(container):
    new = MIXED.head(6)
    with pytest.warns(MixRankWarning, match="'c' has answers .* 'pink'"):
        found = FIT.predict_proba(container(new.assign(c="pink")))
    assert np.asarray(found) == pytest.approx(FIT.predict_proba(new.assign(c=None)).to_numpy())


def test_new_data_are_refused_by_the_name_of_the_column_at_fault():
    with pytest.raises(MixRankError, match="no column 'b'"):
        FIT.predict(MIXED.drop(columns="b"))
    with pytest.raises(MixRankError, match="'x' holds the text 'high'"):
        FIT.predict(MIXED.assign(x="high"))
    with pytest.raises(MixRankError, match="already have a column 'latent_class'"):
        FIT.augment(FIT.augment(MIXED))


@pytest.mark.parametrize(
    "restore",
    [lambda r: ClassResults.from_json(r.to_json()), lambda r: pickle.loads(pickle.dumps(r))],
)
def test_classes_are_restored_whole(restore):
    restored = restore(FIT)
    assert restored == FIT
    assert str(restored.summary(full=True)) == str(FIT.summary(full=True))
    pd.testing.assert_frame_equal(restored.augment(MIXED), FIT.augment(MIXED))
    pd.testing.assert_frame_equal(restored.regress("age", MIXED), FIT.coefficients)


def test_classes_of_format_1_open_whole_from_json_and_from_a_pickle():
    stored = ClassResults.from_json((STORED / "classes-format-1.json").read_text())
    assert pickle.loads((STORED / "classes-format-1.pickle").read_bytes()) == stored
    assert (stored.n_classes, stored.nobs, stored.llf) == (2, 400, pytest.approx(-1750.395185))
    assert stored.shares["std_error"][1] == pytest.approx(0.0256, abs=1e-5)
    assert stored.coefficients["p_value"][1] == pytest.approx(0.020827, abs=1e-6)
    assert "a:d" in set(stored.residuals["item1"]) and "0.631" in str(stored.summary(full=True))
    assert stored.plot(Figure().subplots()).has_data()
    new = pd.DataFrame({"a": [0, 1], "d": 0, "b": [1, 5], "c": ["red", "blue"], "x": [0, 3.0]})
    assert stored.predict(new).tolist() == [1, 2]


def test_damage_is_refused_on_loading_or_does_no_harm():
    for fit in opened_despite_damage(FIT):
        assert "latent classes" in str(fit.summary(full=True))
        assert len(fit.profiles) and len(fit.path) == len(fit.classification)


def test_each_result_refuses_the_others_json():
    with pytest.raises(MixRankError, match="JSON of 'ClassResults'"):
        MixRankResults.from_json(FIT.to_json())


def test_a_model_pickled_without_labels_is_refused():
    with pytest.raises(MixRankError, match="Make it again"):
        unpickled("model").fit_classes(2)


def test_a_result_cannot_be_changed_and_holds_no_rows():
    before = FIT.to_json()
    with pytest.raises(dataclasses.FrozenInstanceError):
        FIT.n_classes = 9
    FIT.profiles.pop("estimate")
    FIT.dropped["other"] = 1
    assert FIT.to_json() == before
    small, large = (len(fit_classes(".", plain.two_classes(n), 2).to_json()) for n in (300, 30_000))
    assert large < 1.1 * small


def test_the_notes_follow_the_answer_and_say_what_the_checks_left_open():
    fit = fit_classes(".", datasets.load("lsat7"), freq="count")
    lines = str(fit.summary(full=True)).splitlines()
    titles = [title for title, rule in pairwise(lines) if rule == "-" * 80]
    assert titles[:3] == ["Notes", "Item-response probabilities", "What was used"]
    assert "may be kinds or degrees" in " ".join(" ".join(lines).split())
    assert "BIC prefers the one with 2 classes" in " ".join(lines)
    assert "prefers" not in str(FIT.summary(full=True))


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_more_parameters_than_rows_are_noted():
    data = pd.DataFrame(np.random.default_rng(0).integers(0, 4, (60, 12)))
    assert "73 parameters for 60 cases" in " ".join(fit_classes(".", data, 2).notes)
    assert "parameters for" not in " ".join(fit_classes(".", data, 1).notes)


def test_the_users_labels_stay_text_in_every_report():
    data = plain.two_classes().rename(columns={"x1": "$a_<b>"})
    data["$a_<b>"] = data["$a_<b>"].map({0: "no", 1: "yes <i>100%</i> $x$"})
    fit = fit_classes(".", data, 2)
    summary = fit.summary(full=True)
    assert "yes <i>100%</i> $x$" in summary.as_text()
    assert max(map(len, summary.as_text().splitlines())) <= 80
    assert "&lt;i&gt;100%" in summary.as_html() and "<i>" not in summary.as_html()
    assert r"100\%" in summary.as_latex() and "$x$" not in summary.as_latex()
    first = fit.plot(Figure().subplots()).get_yticklabels()[0]
    assert (first.get_text(), first.get_parse_math()) == ("$a_<b> = yes <i>100%</i> $x$", False)


def test_the_plot_draws_each_classs_chances_and_mean_ratings():
    fit = fit_classes("a + b + c + x", MIXED, 2)
    ax = fit.plot(Figure().subplots())
    names = [text.get_text() for text in ax.get_yticklabels()]
    assert names == ["a = 1", "b (rating)", "c = blue", "c = green", "c = red", "x"]
    drawn = next(line for line in ax.lines if line.get_label().startswith("Class 2")).get_xdata()
    second = fit.profiles.query("`class` == 2").set_index(["item", "level"])["estimate"]
    ax.figure.draw_without_rendering()
    on_top = np.interp(drawn[:2], ax.get_xlim(), ax.child_axes[0].get_xlim())
    assert on_top == pytest.approx([second["a", "1"], second["b"] @ np.linspace(0, 1, 5)], abs=1e-4)
    assert drawn[-1] == pytest.approx(second["x", "mean"])


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_a_counted_fit_keeps_what_the_count_had_to_say():
    data = plain.two_classes().iloc[:, :3]
    notes = " ".join(
        fit_classes(".", data.assign(w=[500] + [1] * (len(data) - 1)), weights="w").notes
    )
    assert "so the tests used a lower one" in notes


@pytest.mark.parametrize("nobs", [400, 1200])
def test_dependent_ratings_cost_an_automatic_fit_few_parameters(nobs):
    data = two_classes(size=1, nobs=nobs, groups=[[0, 1, 2]], share=0.7, cuts=RATING)
    fit = fit_classes(".", data)
    assert set().union(*fit.specification["links"]) == {"q1", "q2", "q3"}
    block = fit_classes(". + q1:q2:q3", data, 2)
    assert fit.n_classes == 2 and fit.n_params < block.n_params / 2 and fit.bic < block.bic
