"""A t model's standard deviations are those of the classes' values."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import ClassResults, MixRankError
from mixrank.api.results import record_of
from mixrank.api.second_steps import with_covariates

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

ITEMS = ["a", "b", "flat"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    high, group = rng.random((2, 400)) < [[0.4], [0.5]]
    frame = pd.DataFrame({name: rng.normal(2.0 * high) for name in "ab"})
    flat = rng.uniform(0, 1 + group)
    return frame.assign(flat=flat, group=1 * group, w=rng.integers(1, 4, 400), x=rng.random(400))


def sds(profiles, column="estimate"):
    return profiles.query("level == 'sd' and item == 'flat'")[column].to_numpy()


@pytest.mark.parametrize("variances", ["equal", "varying"])
def test_they_are_those_of_the_weighted_values(data, variances):
    data = data.assign(flat=data["flat"].mask(data.index < 40))
    fit = mixrank.fit_classes(ITEMS, data, 2, density="t", variances=variances, weights="w")
    seen = data.dropna()
    weights = fit.predict_proba(seen).to_numpy().T * seen["w"].to_numpy()
    each = np.array([np.cov(seen["flat"], aweights=w, ddof=0) for w in weights])
    if variances == "equal":
        each[:] = np.average(each, weights=weights.sum(axis=1))
        assert each[0] <= np.cov(seen["flat"], aweights=seen["w"], ddof=0)
    assert sds(fit.profiles) == pytest.approx(each**0.5)
    said = " ".join(str(ClassResults.from_json(fit.to_json()).summary(full=True)).split())
    assert "those of the values" in said
    assert ("pooled over the classes" in said) == (variances == "equal")


def test_an_item_that_the_classes_share_has_the_textbook_error(data):
    fit = mixrank.fit_classes(ITEMS, data, 2, density="t")
    squares = (data["flat"] - data["flat"].mean()) ** 2
    expected = squares.sem() / (2 * squares.mean() ** 0.5)
    assert sds(fit.profiles, "std_error") == pytest.approx([expected] * 2, rel=0.03)


def test_groups_imputations_and_one_step_models_have_them(data):
    whole = pytest.approx([data["flat"].std(ddof=0)] * 2, rel=0.01)
    grouped = mixrank.fit_classes(ITEMS, data, 2, density="t", groups="group", free="all")
    for group, own in data.groupby("group"):
        found = sds(grouped.profiles[grouped.profiles["group"].astype(int) == group])
        assert found == pytest.approx([own["flat"].std(ddof=0)] * 2, rel=0.01)
    sets = [data.assign(a=data["a"] + shift * (data.index < 40)) for shift in (-0.3, 0, 0.3)]
    assert sds(mixrank.fit_classes(ITEMS, sets, 2, density="t").profiles) == whole
    record = record_of(mixrank.fit_classes(ITEMS, data, 2, density="t"))
    joint = with_covariates(record, "x", data, one_step=True)
    own = joint.rows("one_step_profile", item="flat", level="sd")
    assert [each.estimate for each in own] == whole
    assert 0.01 < own[0].std_error < 0.03


def test_a_fit_that_stored_implied_ones_opens_and_says_so():
    path = Path(__file__).parents[1] / "data" / "stored" / "281eac3" / "t-profiles.json.gz"
    stored = ClassResults.from_json(gzip.decompress(path.read_bytes()))
    assert sds(stored.profiles) == pytest.approx([stored.params["var(flat)"] ** 0.5] * 2)
    assert sds(stored.profiles)[0] > 1.1 * 12**-0.5  # The item is uniform from 0 to 1.
    assert "that the t distribution implies" in " ".join(str(stored.summary(full=True)).split())
    document = json.loads(stored.to_json())
    next(row for row in document["fit"]["estimates"] if row["level"] == "sd")["estimate"] = -1.0
    with pytest.raises(MixRankError, match="damaged"):
        ClassResults.from_json(json.dumps(document))
