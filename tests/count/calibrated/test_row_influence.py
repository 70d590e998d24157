"""No handful of rows decides the count, and a small class still does."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mixrank
from mixrank.simulate import Mixture, latent_class

# These tests are of the count, and the checks would take most of their time.
estimate = partial(mixrank.estimate, checks=False)

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

SHARES = [0.45, 0.35, 0.2]
THREE = [[0.85] * 6, [0.85] * 3 + [0.15] * 3, [0.15] * 6]


def with_rows(data, *rows):
    return pd.concat([data, pd.DataFrame(rows, columns=data.columns)], ignore_index=True)


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("nobs", [200, 20_000])
def test_an_answer_of_a_few_refusers_gets_no_feature(nobs, rows):
    clean = latent_class(SHARES, THREE).sample(nobs, 0).map(["no", "yes"].__getitem__)
    before = estimate(".", clean)
    after = estimate(".", with_rows(clean, *[["Prefer not to say"] * 6] * rows))
    assert (after.n_components, after.ceiling) == (before.n_components, before.ceiling) == (3, 8)


def test_a_stray_code_joins_the_nearest_answer():
    clean = latent_class(SHARES, THREE).sample(900, 0)
    stray, plain = (estimate(".", with_rows(clean, [code] * 6), na_values=[]) for code in (9, 1))
    assert stray.pvalues.to_numpy() == pytest.approx(plain.pvalues.to_numpy())
    assert (stray.n_components, stray.ceiling) == (3, 8)


@pytest.mark.parametrize("item", [stats.norm(), [0.3, 0.4, 0.3], {"a": 0.5, "b": 0.3, "c": 0.2}])
def test_one_blank_row_is_no_category(item):
    clean = latent_class([1], [[item] * 2]).sample(300, 1)
    before = estimate(".", clean)
    after = estimate(".", with_rows(clean, [np.nan] * 2), missing="category")
    assert after.pvalues[1] == pytest.approx(before.pvalues[1], abs=0.02)


@pytest.mark.parametrize("keywords", [{}, {"psu": "psu"}, {"weights": "w", "strata": "psu"}])
@pytest.mark.parametrize("seed", range(2))
def test_three_rows_that_tick_the_same_rare_items_are_no_class(seed, keywords):
    clean = latent_class(SHARES, [row + [0.02] * 4 for row in THREE]).sample(900, seed)
    data = with_rows(clean, *[[0] * 6 + [1] * 4] * 3)
    data = data.assign(psu=data.index % 90, w=1 + data.index % 3)
    assert estimate(list(clean), data, alpha=0.01, **keywords).n_components == 3


@pytest.mark.parametrize("weight", [300, 1e12])
def test_a_huge_weight_is_capped_with_a_note(weight):
    data = latent_class(SHARES, THREE).sample(900, 0).assign(w=1.0)
    data.loc[:1, "w"] = weight
    found = estimate(".", data, weights="w", alpha=0.01)
    assert found.n_components == 3
    assert "weight of 2 row(s)" in found.notes[0]


def test_heavy_rows_that_are_no_handful_keep_their_weight():
    data = latent_class(SHARES, THREE).sample(900, 0).assign(w=1.0, n=1)
    data.loc[0, ["w", "n"]] = 50, 5
    assert not estimate(".", data, weights="w", freq="n").notes


def test_an_item_that_a_handful_vary_on_is_named():
    data = latent_class([1, 1], [[0.1] * 3, [0.9] * 3]).sample(300, 0).assign(odd=0, other=0)
    data.loc[:2, ["odd", "other"]] = 1
    found = estimate(".", data)
    assert (found.n_components, found.at_ceiling) == (2, True)
    assert "do not use 'odd' and 1 other" in found.notes[0]
    assert estimate("odd + other", data).n_components == 1


@pytest.mark.parametrize("seed", range(2))
def test_a_class_of_two_percent_shows(seed):
    rare = [[0.2] * 6 + [0.02] * 4, [0.8] * 6 + [0.02] * 4, [0.5] * 6 + [0.9] * 4]
    data = latent_class([0.58, 0.4, 0.02], rare).sample(1000, seed)
    assert estimate(".", data, alpha=0.01).n_components == 3


MIXED = Mixture(
    [0.6, 0.4],
    {
        "yes": [0.15, 0.85],
        "rare": [0.01, 0.01],
        "seldom": [0.02, 0.02],
        "rating": [[0.6, 0.25, 0.1, 0.05], [0.05, 0.1, 0.25, 0.6]],
        "word": [{"a": 0.8, "b": 0.19, "c": 0.01}, {"a": 0.19, "b": 0.8, "c": 0.01}],
        "score": [stats.norm(0), stats.norm(2)],
    },
)
NUMBER = st.sampled_from([1, -9, 0, 3, 99, 1e6, np.nan])
ANY_ROW = st.tuples(*[NUMBER] * 4, st.sampled_from(["c", "a", "refused", None]), NUMBER)


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    st.integers(0, 10**6),
    st.lists(ANY_ROW, min_size=1, max_size=3) | ANY_ROW.map(lambda row: [row] * 3),
    st.sampled_from(["drop", "pairwise", "category"]),
    st.sampled_from([{}, {"weights": "w"}, {"weights": "w", "psu": "psu"}]),
    st.sampled_from([1, 8, 1e4]),
)
def test_any_three_rows_leave_the_estimate(seed, rows, missing, keywords, weight):
    data = with_rows(MIXED.sample(900, seed), *rows)
    items = list(data)
    data = data.assign(w=np.where(data.index < 900, 1, weight), psu=data.index % 100)
    assert estimate(items, data, missing=missing, alpha=0.001, **keywords).n_components == 2
