"""The rule for the recommended number, on samples whose truth is known."""

import numpy as np
import pytest
from checks.support import RATING, draw, findings, table_of, words

from mixrank import estimate, fit_classes
from mixrank.checks import constants
from mixrank.checks.candidates import Score, class_path
from mixrank.checks.rule import elbow, recommended, separate_groups
from mixrank.engine.specification import Specification

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def answer(data, **keywords):
    checks = estimate(".", data, **keywords).checks
    return checks.n_components, checks.verdict


def test_separate_counts_along_a_line_are_no_trait():
    generator = np.random.default_rng(1)
    days = generator.choice([0, 8, 150], 1000, p=[0.8, 0.1, 0.1])
    results = estimate(".", generator.poisson(days[:, None], (1000, 4)))
    assert (results.checks.n_components, results.checks.verdict) == (3, "classes")
    assert "look like distinct kinds" in words(results)


def test_a_gap_changes_the_verdict_and_no_number(monkeypatch):
    data = draw([[1.3] * 14, [-1.3] * 14], 300, trait=0.5)
    number, verdict = answer(data)
    monkeypatch.setattr(constants, "VALLEY", 0)
    assert verdict == "classes" != answer(data)[1] and answer(data)[0] == number


def scores(*deviances, nobs=500):
    """Of 1, 2, ... classes, each with ten more parameters."""
    return [Score(Specification(), k, 10 * k, nobs, d, 0) for k, d in enumerate(deviances, 1)]


def test_the_tests_number_stands_within_one_of_bics_and_else_the_elbow():
    path = scores(1000, 700, 450, 380, 350, 335, 325)  # A class costs 62 in BIC, which takes 4.
    assert [recommended(count, path, path[0], None) for count in (3, 5, 6)] == [
        (3, "rank"),
        (5, "rank"),
        (3, "elbow"),
    ]
    large = scores(*(10 * each.deviance for each in path), nobs=10_000)
    assert recommended(6, large, large[0], None) == (3, "elbow")


def test_the_tests_number_stands_past_the_largest_fit():
    path = scores(*range(1600, 0, -100))
    assert recommended(25, path, path[0], None) == (25, "tests")


def test_three_weak_classes_stand_where_bic_sees_none():
    path = scores(1000, 950, 910, 900)
    assert recommended(3, path, path[0], None) == (3, "tests")


def test_a_tiny_gain_makes_no_elbow():
    assert elbow(scores(1000, 700, 650, 630, 629.9)) == 2


def test_many_correlated_measurements_get_factors():
    means = 1.2 * np.random.default_rng(0).normal(size=(3, 20))
    fit = fit_classes(".", draw(means, 200, trait=0.5, cuts=None))
    assert (fit.n_classes, fit.specification["traits"]) == (3, 1)


def test_no_more_classes_are_recommended_than_the_items_identify():
    data = draw([[1.5] * 4, [0] * 4, [-1.5] * 4], 20_000)
    results = estimate(".", data.value_counts().reset_index(), freq="count")
    assert results.n_components == 3 and results.checks.n_components == 2


@pytest.mark.parametrize("cuts", [(0.0,), RATING, None])
@pytest.mark.parametrize(("nobs", "items"), [(80, 40), (3000, 4)])
def test_the_bands_of_a_trait_have_no_gaps(cuts, nobs, items):
    """Neither many items on few rows, nor the steps between a few answers, may pass for one."""
    table = table_of(draw([[0] * items], nobs, trait=0.4, cuts=cuts))
    every = (model.fit.probabilities[:, table.rows.columns[0]] for model in class_path(table, 4))
    assert {separate_groups(table, chances, 1.0) for chances in every} == {1}


def test_tilted_classes_are_found_where_independent_ones_would_be_slices():
    data = draw([[0.8, -0.8, 0, 0], [-0.8, 0.8, 0, 0]], 400, trait=0.85, cuts=None)
    assert answer(data) == (2, "classes")
    agreement = np.corrcoef(fit_classes(".", data).predict(data), data["q1"] > data["q2"])[0, 1]
    assert abs(agreement) > 0.97


@pytest.mark.parametrize("nobs", [3_000, 20_000])
def test_the_answer_does_not_follow_the_rows_upward(nobs):
    scale = draw([[0] * 8], nobs, [[0, 1]], 0.15, RATING, trait=0.5)
    results = estimate(".", scale)
    assert (results.checks.n_components, results.checks.n_traits) == (2, 1)
    classes = draw([[1.5, -1.5] * 3, [-1.5, 1.5] * 3], nobs, trait=0.4, cuts=None)
    assert answer(classes + 0.04 * classes**2) == (2, "classes")


def test_missing_answers_do_not_flip_it():
    data = draw([[0] * 8], 1500, [[0, 1, 2, 3], [4, 5, 6, 7]], 0.55, RATING)
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.04)
    assert len({answer(data, missing=m) for m in ("drop", "pairwise", "category")}) == 1


def test_weak_classes_of_independent_items_stand_though_icl_would_drop_them():
    data = draw([[0.45] * 10, [-0.45] * 10, [0.45, -0.45] * 5], 1500, cuts=None)
    results = estimate(".", data)
    assert (results.checks.n_components, findings(results)["rule"]) == (3, "rank")
    assert results.checks.specification["covariances"] == "zero"


def test_what_the_user_says_of_the_model_is_kept():
    data = draw([[1.3] * 6, [-1.3] * 6, [1.3, -1.3] * 3], 600, trait=0.3, cuts=None)
    found = {d: fit_classes(".", data, density=d) for d in ("histogram", "t")}
    assert [fit.n_classes for fit in found.values()] == [3, 3]
    assert [fit.specification.get("density") for fit in found.values()] == ["histogram", "t"]


def test_four_weak_classes_are_not_traded_for_the_elbow():
    means = [[a] * 5 + [b] * 5 for a in (-0.85, 0.85) for b in (-0.85, 0.85)]
    fits = [estimate(".", draw(means, 200, seed=seed)) for seed in range(10)]
    kept = [fit.checks.n_components == 4 for fit in fits if fit.n_components == 4]
    assert len(kept) > 4 and np.mean(kept) > 0.75


def test_a_tendency_not_to_answer_is_no_further_trait():
    data = draw([[0] * 8], 1500, trait=0.55, cuts=RATING)
    silent = draw([[0] * 8], 1500, trait=0.7, cuts=(1.3,), seed=1) == 1
    assert findings(estimate(".", data.mask(silent), missing="category"))["traits"] == 1


def test_weights_do_not_make_the_checks_draw_among_few_patterns():
    data = draw([[1] * 5, [-1] * 5], 8000).assign(w=np.linspace(1, 2, 8000))
    assert findings(estimate(".", data, weights="w"))["thinned_to"] is None


def test_two_peaks_along_the_trait_are_classes():
    assert answer(draw([[1.5] * 6, [-1.5] * 6], 1000, trait=0.8, cuts=None)) == (2, "classes")


def test_many_measurements_of_one_trait_on_few_rows_are_no_classes():
    assert answer(draw([[0] * 16], 300, trait=0.45, cuts=None)) == (2, "trait")
