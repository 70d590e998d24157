"""Samples on which a plain search for links goes astray. Only public names are used."""

import numpy as np
import pytest
from checks.support import RATING, draw, findings, two_classes

from mixrank import estimate

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def with_copies(data, groups, chance, seed):
    """In some rows, a group's other items repeat the answer to its first."""
    generator = np.random.default_rng(seed)
    for first, *others in groups:
        rows = generator.random(len(data)) < chance
        for other in others:
            data.iloc[rows, other] = data.iloc[rows, first]
    return data


def assert_found(data, classes, *blocks):
    """The model behind the correlations must have the true classes, as the count does."""
    results = estimate(".", data)
    assert [":".join(block) for block in results.checks.blocks] == list(blocks)
    assert results.checks.n_components == findings(results)["fitted_classes"] == classes


def test_a_triple_that_is_stronger_than_the_classes_does_not_pass_for_classes():
    assert_found(two_classes(7, 0.7, nobs=2000, groups=[[0, 1, 2]], share=0.9), 2, "q1:q2:q3")


def test_a_class_that_stood_in_for_a_link_is_given_up():
    data = two_classes(4, 0.4, nobs=3000, groups=[[0, 2]], share=0.9, cuts=RATING, seed=56)
    assert_found(data, 2, "q1:q3")


@pytest.mark.parametrize("seed", [0, 2])
def test_links_that_later_ones_made_needless_are_dropped(seed):
    data = two_classes(9, 1.0, nobs=500, groups=[[0, 1, 2, 3]], share=0.7, seed=seed)
    assert_found(data, 2, "q1:q2:q3:q4")


def test_a_block_does_not_swallow_a_class():
    data = draw([[0.7] * 7, [-0.7] * 7, np.resize([0.7, -0.7], 7)], 2000)
    assert_found(with_copies(data, [[3, 4]], 0.21, seed=100), 3, "q4:q5")


def test_copied_ratings_get_a_free_table_and_no_further_class():
    data = two_classes(6, 0.7, nobs=2000, cuts=RATING)
    assert_found(with_copies(data, [[2, 3]], 0.49, seed=100), 2, "q3:q4")


def test_among_four_ratings_the_true_pair_is_found():
    data = two_classes(4, cuts=RATING, nobs=3000, groups=[[1, 2]], share=0.6)
    assert_found(data, 2, "q2:q3")
