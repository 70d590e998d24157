"""The scikit-learn estimator: its conventions, and its numbers against the fit's own."""

import numpy as np
import pytest
from inference import plain
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from mixrank import fit_classes
from mixrank.sklearn import LatentClasses

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

DATA = plain.three_classes(600)
X = DATA.filter(like="q")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks():
    """One class keeps their sixty fits quick."""
    expected = {"check_sample_weight_equivalence_on_dense_data": "It has fewer than ten rows."}
    check_estimator(LatentClasses(1, density="normal"), expected_failed_checks=expected)


def test_a_weight_counts_as_repeats_and_the_score_is_the_likelihood():
    data, weights = DATA[["q0", "q1", "q2", "y"]], 1 + np.arange(600) % 2
    weighted = LatentClasses(2, density="normal").fit(data.to_numpy(), sample_weight=weights)
    repeated = fit_classes([*data], data.loc[data.index.repeat(weights)], 2, density="normal")
    score = weighted.score(data.to_numpy(), sample_weight=weights)
    assert score == pytest.approx(repeated.llf / repeated.nobs)
    assert (weighted.predict(data.to_numpy()) + 1).tolist() == repeated.predict(data).tolist()


def test_a_pipeline_takes_text_and_a_row_without_answers():
    text = X.assign(q0=X["q0"].map({0: "no", 1: "yes"}))
    text.loc[0] = np.nan
    steps = LatentClasses(2).set_output(transform="pandas"), LogisticRegression()
    pipeline = make_pipeline(*steps).fit(text, DATA["member"] == 0)
    assert pipeline.score(text, DATA["member"] == 0) > 0.85
    first, shares = pipeline[0].transform(text).iloc[0], pipeline[0].results_.shares["estimate"]
    assert first.to_dict() == {"latentclasses0": shares[1], "latentclasses1": shares[2]}


def test_a_search_finds_the_number_of_classes():
    search = GridSearchCV(LatentClasses(), {"n_classes": [1, 2]}, cv=2).fit(plain.two_classes())
    assert search.best_estimator_.n_classes_ == 2
