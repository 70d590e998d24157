"""Weights so far apart that a light row vanishes in a sum or in a square."""

import numpy as np
import pandas as pd
import pytest
from sample.support import answers, ratings

from mixrank import MixRankError, MixRankResults, estimate

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning", "error::RuntimeWarning")


def beside_light_rows(heavy, light, weight, **options):
    """The count with the light rows, and without them."""
    data = pd.concat([heavy.assign(w=1.0), light.assign(w=weight)], ignore_index=True)
    found = estimate(".", data, weights="w", checks=False, **options)
    assert MixRankResults.from_json(found.to_json()) == found
    return found.n_components, estimate(".", heavy, checks=False, **options).n_components


@pytest.mark.parametrize("method", ["calibrated", "ks"])
def test_ratings_that_only_light_rows_give(method):
    heavy, light = ratings(600, 2), ratings(100, 2, seed=1) + 5
    assert beside_light_rows(heavy, light, 1e-200, method=method) == (2, 2)


def test_a_scale_on_which_one_answer_has_nearly_all_the_weight():
    heavy = ratings(600, 4).assign(q1=5)
    light = ratings(100, 4, seed=1).assign(q1=[6, 7, 8, 9] * 25)
    data = pd.concat([heavy.assign(w=1.0), light.assign(w=1e-40)], ignore_index=True)
    # The light rows hold the same two classes again, with other answers to q1.
    assert 2 <= estimate(".", data, weights="w", checks=False).n_components <= 4


def test_light_rows_at_the_top_of_a_continuous_item():
    for seed in range(4):
        heavy = answers(300, seed)[["b", "x"]]
        weights = np.random.default_rng(seed).uniform(1, 2, 300) * np.where(
            heavy["x"] > 4, 1e-30, 1
        )
        assert estimate(".", heavy.assign(w=weights), weights="w", checks=False).n_components == 2


def test_nominal_answers_that_only_light_rows_give():
    light = answers(20, 1).assign(c=[*"abcdefghij"] * 2)
    assert beside_light_rows(answers(), light, 1e-20, alpha=0.01) == (2, 2)


def test_a_few_rows_beside_which_all_others_vanish_are_refused():
    data = answers().assign(w=[1e200] + [1.0] * 299)
    with pytest.raises(MixRankError, match="too far apart"):
        estimate(".", data, weights="w")
