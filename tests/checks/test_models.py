import itertools

import numpy as np
import pytest
from checks.support import RATING, draw, table_of, two_classes
from scipy import optimize, special, stats

import mixrank
from mixrank.checks.candidates import class_path
from mixrank.checks.link_search import pair_tests

# The expected-information score statistics of the two-class fit, computed from poLCA's.
LSAT7_SCORES = [1.0522, 1.0368, 6.228, 4.7231, 6.9288, 0.3709, 3.0425, 0.1423, 0.0549, 0.0498]


def test_the_score_statistics_of_the_lsat():
    table = table_of(mixrank.datasets.load("lsat7"), freq="count")
    pairs = [*itertools.combinations(range(5), 2)]
    found = {test.pair: test.statistic for test in pair_tests(class_path(table, 2)[1], pairs, 1)}
    assert [found[pair] for pair in pairs] == pytest.approx(LSAT7_SCORES, rel=0.03, abs=0.03)


@pytest.mark.parametrize("cuts", [(0.0,), RATING])
def test_the_score_test_has_its_law(cuts):
    pairs, statistics = [(0, 1), (2, 3), (4, 5)], []
    for seed in range(60):
        table = table_of(two_classes(6, 0.6, nobs=600, cuts=cuts, seed=seed))
        statistics += [test.statistic for test in pair_tests(class_path(table, 2)[1], pairs, 1)]
    assert stats.kstest(statistics, stats.chi2(1).cdf).pvalue > 0.01
    assert np.mean(statistics) == pytest.approx(1, abs=0.25)


def test_clusters_do_not_pass_for_a_dependent_pair():
    """Each cluster has its own shift on each item, so any two items look related by chance."""
    pairs, rejected = [(0, 1), (2, 3), (4, 5)], {"aware": 0, "naive": 0}
    for seed in range(20):
        school = np.arange(1500) % 30
        shifts = np.random.default_rng(100 + seed).normal(0, 0.8, (30, 6))[school]
        data = two_classes(6, 1.2, cuts=None, seed=seed) + shifts
        tables = {"aware": table_of(data.assign(s=school), psu="s"), "naive": table_of(data)}
        for name, table in tables.items():
            tests = pair_tests(class_path(table, 2)[1], pairs, 1)
            rejected[name] += sum(test.log_pvalue < np.log(0.05) for test in tests)
    assert rejected["aware"] <= 6 < 20 <= rejected["naive"]


@pytest.mark.parametrize("gaps", [0.0, 0.2])
def test_a_table_link_is_a_block(gaps):
    data = two_classes(5, groups=[[0, 1]], share=0.4)
    data = data.mask(np.random.default_rng(1).random(data.shape) < gaps).dropna(thresh=2)
    model = class_path(table_of(data, missing="pairwise"), 2)[1].refitted({(0, 1): "table"})
    block = mixrank.fit_classes("q1:q2 + q3 + q4 + q5", data, 2, missing="pairwise")
    assert -model.deviance / 2 == pytest.approx(block.llf, abs=0.1)


def test_trend_links_reach_the_maximum_of_their_likelihood():
    table = table_of(draw([[0, 0, 0]], groups=[[0, 1, 2]], share=0.5, cuts=(-0.5, 0.5)))
    model = class_path(table, 1)[0].refitted({(0, 1): "trend", (1, 2): "trend"})
    cells = np.indices((3, 3, 3)).reshape(3, -1)
    u = [item.contrasts[0][codes] for item, codes in zip(table.items, cells, strict=True)]
    features = np.vstack([cells == 1, cells == 2, u[0] * u[1], u[1] * u[2]]).T
    observed = np.ravel_multi_index(table.codes, (3, 3, 3))
    best = optimize.minimize(
        lambda b: -2 * special.log_softmax(features @ b)[observed] @ table.mass, np.zeros(8)
    )
    assert model.deviance == pytest.approx(best.fun, abs=0.2)
    assert model.parameters == 8
