import numpy as np
import pandas as pd
import pytest
from sample.support import answers, assert_same_fit, beside, coded, prepared

import mixrank
from mixrank import MixRankError


@pytest.mark.parametrize(
    ("values", "term", "kind", "levels"),
    [
        ([0, 1], "v", "binary", 2),
        ([0.5, 2.25], "v", "binary", 2),
        (["yes", "no"], "v", "binary", 2),
        ([0, 1, 2], "v", "ordinal", 3),
        ([1, 6, 12], "v", "ordinal", 3),
        ([10**6, 10**9, 10**12], "v", "ordinal", 3),
        (list(np.arange(12.0)), "v", "ordinal", 12),
        (list(range(13)), "v", "continuous", 13),
        (list(range(-128, 128)), "O(v)", "ordinal", 256),
        ([1, 1.5, 2], "v", "continuous", 3),
        (["a", "b", "c"], "v", "nominal", 3),
        ([1, 2, 3], "C(v)", "nominal", 3),
        ([1, 1.5, 2], "O(v)", "ordinal", 3),
        ([0, 1], "N(v)", "continuous", 2),
        (["1.5", " 2", "3e1"], "N(v)", "continuous", 3),
        (list(range(1000)), "C(v)", "nominal", 1000),
    ],
)
def test_types(values, term, kind, levels):
    result = beside(values * 10, formula=f"{term} + other")
    column = result.sample.columns[0]
    assert (column.kind, column.levels) == (kind, levels)
    assert np.unique(coded(result)[0], return_counts=True)[1].tolist() == column.mass.tolist()


@pytest.mark.parametrize("method", ["calibrated", "svt"])
@pytest.mark.parametrize("codes", [(1, 2), (1, 0), ("yes", "no"), (False, True), (-0.5, 7.0)])
def test_codes_are_labels(codes, method):
    data = answers()[["a", "b", "c"]]
    recoded = data.assign(a=np.array(codes)[data["a"]], b=data["b"] - 1)
    assert_same_fit(*(mixrank.estimate(".", frame, method=method) for frame in (data, recoded)))


def test_a_two_level_item_beside_a_five_level_one():
    results = mixrank.estimate("a + b", answers())
    assert (results.n_components, results.ceiling, results.at_ceiling) == (2, 2, True)


def test_scores_heaped_on_three_values():
    rng = np.random.default_rng(1)
    chance = rng.choice([0.15, 0.85], (2000, 1))
    scores = np.array([1, 6, 12])[rng.binomial(2, chance, (2000, 3))]
    for formula in (".", "N(.)"):
        results = mixrank.estimate(formula, scores)
        assert results.n_components == 2
        assert not prepared(scores, formula).notes


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("rows", [500, 150_000])
def test_a_continuous_column_is_summarised(offset, rows):
    rng = np.random.default_rng(0)
    values, weights = offset + rng.exponential(size=rows), rng.uniform(1, 3, rows)
    data = pd.DataFrame({"v": values, "other": np.arange(rows) % 2, "w": weights})
    column = prepared(data, weights="w").sample.columns[0]
    variance = np.cov(values - offset, aweights=weights, ddof=0) * rows / (rows - 1)
    assert column.sd == pytest.approx(np.sqrt(variance), rel=1e-7)
    assert (column.low, column.high, column.nobs) == (values.min(), values.max(), rows)
    assert column.mass.sum() == pytest.approx(rows)


def test_the_remedy_is_a_formula_that_works():
    data = pd.DataFrame({"net pay": [f"{n}.5" for n in range(20)], "b": [0, 1] * 10})
    with pytest.raises(MixRankError, match=r"write N\(`net pay`\)"):
        prepared(data)
    assert prepared(data, "N(`net pay`) + b").sample.columns[0].high == 19.5


@pytest.mark.parametrize(
    "levels",
    [np.arange(-100, 100, dtype=np.int8), 2**60 + np.arange(3), np.array([0.1, 1.1, 2.1])],
    ids=["wider than their type", "beyond a float", "fractions"],
)
def test_levels_one_apart_are_coded_in_their_order(levels):
    result = beside(np.tile(levels, 5), formula="O(v) + other")
    assert coded(result)[0].tolist() == [*range(len(levels))] * 5
