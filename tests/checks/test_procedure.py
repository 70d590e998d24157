import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from checks.support import RATING, draw, two_classes, words
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import mixrank
from mixrank import MixRankError, MixRankResults, estimate
from mixrank.checks import constants

PAIR = two_classes(groups=[[1, 4]], share=0.7)


def test_a_dependent_pair_is_named_joined_and_counted_again():
    results = estimate(".", PAIR)
    checks = results.checks
    assert (results.n_components, checks.n_components) == (4, 2)
    assert (checks.blocks, checks.n_traits) == ((("q2", "q5"),), None)
    assert checks.formula == "q1 + q2:q5 + q3 + q4 + q6 + q7"
    again = estimate(checks.formula, PAIR)
    assert (again.n_components, again.checks.blocks) == (2, ())
    assert "Model 2 classes, with links between q2 and q5" in words(results)
    assert "not tests with a guarantee" in words(results)
    assert "no guarantee, recommended 2 classes" in results.methods_sentence()
    row = results.glance().iloc[0]
    assert (row["n_components"], row["checked_components"], row["n_joined_blocks"]) == (4, 2, 1)


def test_the_classes_follow_the_checks():
    classes = mixrank.fit_classes(".", PAIR)
    by_hand = mixrank.fit_classes("q1 + q2:q5 + q3 + q4 + q6 + q7", PAIR, 2)
    assert classes.llf == pytest.approx(by_hand.llf, abs=1e-6)
    assert classes.predict(PAIR).equals(by_hand.predict(PAIR))
    assert "dependence is allowed between q2 and q5" in words(classes)
    assert mixrank.fit_classes(".", PAIR, 2).llf < classes.llf - 50


@pytest.mark.parametrize(
    ("data", "blocks"),
    [
        (two_classes(8, groups=[[0, 1, 2]], share=0.5, cuts=None), [("q1", "q2", "q3")]),
        (
            two_classes(groups=[[0, 1], [2, 3]], share=0.6, cuts=RATING),
            [("q1", "q2"), ("q3", "q4")],
        ),
        (
            two_classes(groups=[[0, 1]], share=0.6, cuts=(-0.6, 0.6)).map("bca".__getitem__),
            [("q1", "q2")],
        ),
    ],
    ids=["a continuous triple", "two pairs of ratings", "a nominal pair"],
)
def test_other_groups(data, blocks):
    checks = estimate(".", data).checks
    assert (list(checks.blocks), checks.n_components) == (blocks, 2)


def test_an_answer_that_is_repeated_on_three_items():
    for seed in range(3):
        data = two_classes(8, seed=seed)
        repeats = np.random.default_rng(seed + 10).random(len(data)) < 0.5
        data.loc[repeats, "q2"] = data.loc[repeats, "q3"] = data["q1"]
        assert estimate(".", data).checks.blocks == (("q1", "q2", "q3"),)


@pytest.mark.parametrize("cuts", [(0.0,), RATING, None])
def test_a_class_that_rests_on_three_items_is_a_class(cuts):
    means = [[1] * 8, [-1] * 8, [1] * 3 + [-1] * 5]
    for seed in range(3):
        results = estimate(".", draw(means, cuts=cuts, seed=seed), alpha=0.01)
        assert (results.checks.n_components, results.checks.blocks) == (3, ())


def test_a_class_that_rests_on_two_continuous_items_is_a_class():
    means = [[0, 0, 0, 0], [2, 2, 0, 0], [0, 2, 2, 2]]
    counts = [
        estimate(".", draw(means, 500, cuts=None, seed=seed)).checks.n_components
        for seed in range(8)
    ]
    assert counts.count(3) >= 7


def test_classes_on_two_of_many_items_are_kept():
    results = estimate(".", draw([[m, -m] + [0] * 8 for m in (-2.5, 0, 2.5)], cuts=None))
    assert (results.checks.n_components, results.checks.blocks) == (3, ())
    assert "too few related items" in words(results)


def test_among_four_items_the_other_pair_may_fit_as_well():
    results = estimate(".", two_classes(4, nobs=4000, groups=[[1, 2]], share=0.6))
    assert results.checks.blocks in [(("q1", "q4"),), (("q2", "q3"),)]
    assert "joining the other two often fits as well" in words(results)


def test_no_verdict_is_given_on_classes_that_the_blocks_explain_away():
    results = estimate(".", draw([[0] * 6], groups=[[0, 1], [2, 3], [4, 5]], share=0.8))
    assert (results.checks.n_components, results.checks.verdict) == (1, "unclear")
    assert "No second class is needed" in words(results) and "gap" not in words(results)


@pytest.mark.parametrize("traits", [1, 3])
def test_traits_are_no_classes(traits):
    groups = np.arange(4 * traits).reshape(traits, 4).tolist()
    data = draw([[0] * 4 * traits], 800 if traits > 1 else 8000, groups, 0.55, RATING)
    results = estimate(".", data)
    assert (results.checks.verdict, results.checks.n_traits) == ("trait", traits)
    assert "seem to differ by degree" in words(results)
    assert results.checks.specification["traits"] == 0


def test_a_skewed_trait_is_no_class():
    generator = np.random.default_rng(0)
    values = 1.5 * generator.exponential(size=(3000, 1)) + generator.normal(size=(3000, 7))
    assert estimate(".", values).checks.verdict != "classes"


def test_a_triple_among_few_items_is_no_gradation():
    checks = estimate(
        ".", two_classes(5, 1.5, nobs=800, groups=[[0, 1, 2]], share=0.5, cuts=None)
    ).checks
    assert checks.blocks == (("q1", "q2", "q3"),)


def test_unrelated_items_do_not_identify_classes_beside_a_pair():
    data = draw([[1.2] * 3 + [0] * 4, [-1.2] * 3 + [0] * 4], groups=[[0, 1]], share=0.6, cuts=None)
    results = estimate(".", data)
    assert (results.checks.blocks, results.checks.n_components) == ((), 2)


def test_correlated_measurements_get_a_profile_model():
    data = draw([[1.3] * 5, [-1.3] * 5, [1.3, -1.3] * 2 + [0]], 900, trait=0.3, cuts=None)
    results = estimate(".", data)
    assert results.n_components > 3 == results.checks.n_components
    assert MixRankResults.from_json(results.to_json()) == results
    model = {"density": "normal", "covariances": "equal"}
    assert model.items() <= results.checks.specification.items()


def same(first, second):
    assert {*map(frozenset, first.checks.blocks)} == {*map(frozenset, second.checks.blocks)}
    one, other = first._record.checked.findings, second._record.checked.findings
    assert (one.n_components, one.verdict) == (other.n_components, other.verdict)


def test_order_counts_and_dask_change_nothing():
    results = estimate(".", PAIR)
    same(results, estimate(".", PAIR.iloc[::-1, ::-1]))
    same(results, estimate(".", PAIR.value_counts().reset_index(), freq="count"))
    same(results, estimate(".", dd.from_pandas(PAIR, 3)))


@pytest.mark.parametrize("missing", ["pairwise", "category"])
def test_gaps(missing):
    data = PAIR.mask(np.random.default_rng(0).random(PAIR.shape) < 0.1)
    checks = estimate(".", data, missing=missing).checks
    assert (checks.blocks, checks.n_components) == ((("q2", "q5"),), 2)


def test_weights_undo_a_dependence_that_the_sampling_made():
    data = two_classes(nobs=5000)
    weight = np.where(data["q1"] == data["q2"], 1, 4)
    data = data.assign(w=weight)[np.random.default_rng(0).random(5000) < 1 / weight]
    assert estimate(". - w", data).checks.blocks == (("q1", "q2"),)
    assert estimate(".", data, weights="w").checks.blocks == ()


def test_the_formula_keeps_the_users_blocks_markers_and_names():
    data = two_classes(8, groups=[[0, 1], [2, 3]], share=0.7).rename(columns={"q4": "it's 4"})
    checks = estimate(". + q1:q2 + C(q3) + sqrt(q8)", data).checks
    assert checks.blocks == (("q3", "it's 4"),)
    assert checks.formula == "C(q3):`it's 4` + q5 + q6 + q7 + q1:q2 + sqrt(q8)"
    assert estimate(checks.formula, data).n_components == 2


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_the_formula_of_a_list_of_options_can_be_used():
    data = two_classes(8, groups=[[0, 1]], share=0.7)
    tools = data[["q6", "q7", "q8"]].apply(lambda row: ";".join(row.index[row == 1]), axis=1)
    data = data.iloc[:, :5].assign(tools=tools)
    checks = estimate(". + options(tools)", data).checks
    assert checks.formula == "q1:q2 + q3 + q4 + q5 + options(tools, ';')"
    assert len(estimate(checks.formula, data).items) == 8


def test_the_cost_is_bounded_and_the_report_says_where(monkeypatch):
    monkeypatch.setattr(constants, "MOST_ROWS", 700)
    monkeypatch.setattr(constants, "MOST_ITEMS", 6)
    results = estimate(".", two_classes(9, groups=[[3, 7]], share=0.7, cuts=None))
    assert results.checks.blocks == (("q4", "q8"),)
    assert "of the 1,500 cases, at random" in words(results)
    assert "the 6 most related items of 9" in words(results)


@pytest.mark.parametrize(
    ("formula", "data", "said"),
    [
        ("q1 + q2 + q5 | q3 + q4", PAIR, "were not run, because '|'"),
        (".", draw([[0] * 4]), "nothing to check"),
    ],
)
def test_where_there_is_nothing_to_check(formula, data, said):
    results = estimate(formula, data)
    assert (results.checks.n_components, results.checks.verdict) == (
        results.n_components,
        "unclear",
    )
    assert said in words(results)
    with pytest.raises(MixRankError, match="no dependence to draw"):
        results.plot("dependence", Figure().subplots())


def test_the_switch():
    without = estimate(".", PAIR, checks=False)
    assert without.checks is None
    assert estimate(".", PAIR, method="ks").checks is None
    assert without.pvalues.equals(estimate(".", PAIR).pvalues)
    with pytest.raises(MixRankError, match="go with method='calibrated'"):
        estimate(".", PAIR, method="svt", checks=True)
    with pytest.raises(MixRankError, match="True or False"):
        estimate(".", PAIR, checks="no")


def test_the_checks_are_stored_and_drawn():
    results = estimate(".", PAIR.rename(columns={"q2": "<b>$x$"}))
    for restored in (
        MixRankResults.from_json(results.to_json()),
        pickle.loads(pickle.dumps(results)),
    ):
        assert restored.checks == results.checks
    assert "&lt;b&gt;$x$ and q5" in results.summary(full=True).as_html()
    ax = results.plot("dependence", Figure().subplots())
    values = ax.images[0].get_array()
    assert np.unravel_index(values.argmax(), values.shape) == (3, 1)
    assert [patch.get_xy() for patch in ax.patches] == [(0.5, 2.5)]
    assert ax.get_xticklabels()[1].get_text() == "<b>$x$"


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_small_odd_samples_get_a_sound_answer():
    accepted = []

    @settings(max_examples=30, derandomize=True, deadline=None)
    @given(st.integers(0, 10**6), st.sampled_from(["drop", "pairwise", "category"]))
    def attempt(seed, missing):
        generator = np.random.default_rng(seed)
        nobs, items = int(generator.integers(25, 250)), int(generator.integers(2, 7))
        values = draw(3 * generator.normal(size=(3, items)), nobs, [[0, 1]], 0.99, None, seed=seed)
        kinds = [
            np.asarray,
            np.round,
            lambda x: x > np.quantile(x, 0.9),
            lambda x: np.round(x).astype(str),
        ]
        data = pd.DataFrame({name: kinds[generator.integers(4)](x) for name, x in values.items()})
        data = data.mask(generator.random(data.shape) < generator.choice([0, 0.2]))
        data = data.assign(w=generator.lognormal(0, 1, nobs), psu=generator.integers(0, 15, nobs))
        design = {"weights": "w", "psu": "psu"} if seed % 3 == 0 else {}
        formula = "starts_with('q')" + " + q1:q3" * (items > 3 and seed % 2)
        try:
            results = estimate(formula, data, missing=missing, **design)
        except MixRankError:
            return
        assert 1 <= results.checks.n_components <= constants.MOST_CLASSES
        assert MixRankResults.from_json(results.to_json()) == results
        accepted.append(seed)

    attempt()
    assert len(accepted) >= 20
