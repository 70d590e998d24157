import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixrank
from mixrank.api.results import record_of
from mixrank.results.comparison import likelihood_ratios

_GENERATOR = np.random.default_rng(0)
_CLASS = _GENERATOR.integers(2, size=(400, 1))
DATA = pd.DataFrame(_GENERATOR.normal(3 * _CLASS, size=(400, 3)), columns=[*"xyz"])
DATA[[*"abcde"]] = _GENERATOR.binomial(2, 0.2 + 0.6 * _CLASS, (400, 5))
DATA["g"], DATA["school"] = np.arange(400) % 2, np.arange(400) // 10
RATINGS = "O(a) + O(b) + O(c) + O(d) + O(e)"


def compared(formula, *models, n_classes=2):
    fits = (mixrank.fit_classes(formula, DATA, n_classes, **model) for model in models)
    return likelihood_ratios([*map(record_of, fits)])


def test_covariances_get_the_test_of_a_diagonal_matrix():
    table, _ = compared("x + y + z", {"covariances": "equal"}, {"density": "normal"}, n_classes=1)
    chi2 = -400 * np.log(np.linalg.det(DATA[[*"xyz"]].corr()))
    assert table["statistic"][1] == pytest.approx(chi2, rel=1e-4)
    assert np.log(table["p_value"][1]) == pytest.approx(stats.chi2.logsf(chi2, 3), rel=1e-4)


@pytest.mark.parametrize(
    ("formula", "one", "other", "reason"),
    [
        (RATINGS, {"ratings": "ordinal"}, {}, None),
        (RATINGS, {"links": [("a", "b")]}, {"links": {("a", "b"): "table"}}, None),
        (RATINGS, {"groups": "g"}, {"groups": "g", "free": ["a"]}, None),
        (RATINGS, {"links": [("a", "c")]}, {"links": {("a", "b"): "table"}}, "neither"),
        (RATINGS, {"groups": "g", "free": ["c"]}, {"groups": "g", "free": [*"ab"]}, "neither"),
        (RATINGS, {}, {"traits": 1}, "neither|identified"),
        (RATINGS, {}, {}, "as many"),
        (RATINGS, {"psu": "school"}, {"psu": "school", "links": [("a", "b")]}, "design"),
        (
            "x + y + z",
            {"variances": "varying"},
            {"covariances": "equal", "density": "t"},
            "as many|neither",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_only_nested_models_of_independent_rows_get_a_p_value(formula, one, other, reason):
    table, reasons = compared(formula, one, other)
    assert np.isnan(table["p_value"][1]) == bool(reasons) == bool(reason)
    assert reason is None or any(words in reasons[0] for words in reason.split("|"))


def test_bins_and_densities_are_not_compared():
    with pytest.raises(mixrank.MixRankError, match="histograms"):
        compared("x + y + z", {"density": "histogram"}, {"density": "normal"})
