import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import MixRankResults
from mixrank.simulate import paper_design

LSAT7 = mixrank.datasets.load("lsat7")
SURVEY = pd.read_csv(Path(__file__).parents[1] / "data" / "survey_sample.csv")

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


@pytest.fixture(params=["calibrated", "svt", "ks", "design"], scope="module")
def results(request):
    if request.param == "design":
        design = {"weights": "w", "strata": "stratum", "psu": "psu"}
        return mixrank.estimate("a + b", SURVEY, method="svt", bandwidth={"a": 0.5}, **design)
    return mixrank.estimate(".", LSAT7, freq="count", method=request.param)


@pytest.mark.parametrize(
    "restore",
    [lambda r: MixRankResults.from_json(r.to_json()), lambda r: pickle.loads(pickle.dumps(r))],
)
def test_a_result_is_restored_whole(results, restore):
    restored = restore(results)
    assert restored == results
    assert str(restored.summary(full=True)) == str(results.summary(full=True))
    assert restored.lower_bound(0.6) == results.lower_bound(0.6)
    assert restored.required_nobs(0.01) == results.required_nobs(0.01)
    pd.testing.assert_frame_equal(restored.splits, results.splits)


def test_a_result_cannot_be_changed(results):
    before = results.to_json()
    with pytest.raises(dataclasses.FrozenInstanceError):
        results.n_components = 9
    with pytest.raises(ValueError, match="read-only"):
        results.singular_values[0] = 9
    results.items.pop("type")
    results.options.clear()
    results.dropped["other"] = 1
    assert results.to_json() == before


def test_a_result_holds_no_rows():
    sizes = [
        len(mixrank.estimate(".", paper_design(3).sample(n, 0)).to_json()) for n in (500, 50_000)
    ]
    assert sizes[1] < 1.2 * sizes[0]


def test_tidy_agrees_with_the_attributes(results):
    tidy = results.tidy()
    assert list(tidy.columns) == [
        *("classes", "singular_value", "conf_low", "conf_high", "tail_norm", "threshold"),
        *("p_value", "criterion", "selected", "strength"),
    ]
    assert tidy.loc[tidy["selected"], "classes"].tolist() == [results.n_components]
    shown = tidy.dropna(subset="singular_value")
    assert np.array_equal(shown["tail_norm"], results.tail_norms[: len(shown)])
    assert np.array_equal(shown["conf_high"], results.conf_int()["upper"][: len(shown)])
    pvalues = [] if results.pvalues is None else results.pvalues.tolist()
    assert tidy["p_value"].dropna().tolist() == pvalues


def test_glance():
    row = mixrank.estimate(".", LSAT7, freq="count").glance().iloc[0]
    assert row.dropna().to_dict() == {
        "checked_components": 3,
        "verdict": "unclear",
        "n_joined_blocks": 0,
        "method": "calibrated",
        "n_components": 3,
        "lower_bound": 2,
        "ceiling": 4,
        "at_ceiling": False,
        "nobs": 1000,
        "n_dropped": 0,
        "n_items": 5,
        "n_splits": 20,
        "alpha": 0.05,
        "effective_nobs": 1000,
    }
