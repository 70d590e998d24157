"""The rank tests on two-way tables, where textbook formulas give the answers."""

import numpy as np
import pytest
from scipy import stats

from mixrank.core.moments import moments_of, sum_products
from mixrank.core.rows import Chunk
from mixrank.count.calibrated.rank_test import RankTests, whiten


def rank_tests(table, df=1e9):
    table = np.array(table, dtype=float)
    chunk = Chunk(tuple(np.indices(table.shape).reshape(2, -1)), table.ravel())

    def features(part):
        sides = zip(part.columns, table.shape, strict=True)
        return [np.vstack([np.ones(len(part)), np.eye(size)[1:, codes]]) for codes, size in sides]

    moments = moments_of(sum_products(chunk, features, table.size, None, fourth=True), None)
    bases = [whiten(gram, range(len(gram) - 1)) for gram in (moments.left, moments.right)]
    return RankTests([moments], [bases], np.array([table.shape]), df)


def students(table):
    a, b = np.indices((2, 2)).reshape(2, -1).repeat(np.ravel(table), axis=1)
    return stats.ttest_1samp((a - a.mean()) * (b - b.mean()), 0).pvalue


def pearsons(table):
    return stats.chi2_contingency(table, correction=False).pvalue


def test_an_empty_cell_does_not_pass_for_certainty():
    table = [[180, 10], [10, 0]]
    assert students(table) < 0.05
    assert rank_tests(table).pvalues(1, 0)[0] == pytest.approx(pearsons(table))


def test_a_chance_pair_of_rare_answers_does_not_pass_for_evidence():
    table = [[178, 10], [10, 2]]
    assert rank_tests(table, df=199).pvalues(1, 0)[0] == pytest.approx(students(table))
    assert students(table) > 2 * pearsons(table)


def test_the_larger_pvalue_counts_above_a_half_too():
    table = [[177, 11], [11, 1]]
    assert 0.5 < pearsons(table) < students(table) - 0.02
    assert rank_tests(table, df=199).pvalues(1, 0)[0] == pytest.approx(students(table))


def test_few_degrees_of_freedom_weaken_the_evidence():
    table = [[60, 40], [40, 60]]
    t = stats.t.isf(students(table) / 2, 199)
    assert rank_tests(table, df=5).pvalues(1, 0)[0] == pytest.approx(2 * stats.t.sf(t, 5))


def test_a_rank_is_not_rejected_by_a_split_that_accepts_the_one_before():
    # Two equal canonical correlations: χ² = 4.5 on 1 degree of freedom, but 9 on 4.
    table = np.full((3, 3), 60) + 10 * np.eye(3) * 1.66
    assert stats.chi2.sf(stats.chi2_contingency(table).statistic / 2, 1) < 0.05 < pearsons(table)
    assert rank_tests(table).pvalues(2, 1)[0] >= pearsons(table) - 1e-9


def test_a_feature_that_depends_on_earlier_ones_is_skipped():
    x, y = np.random.default_rng(0).normal(size=(2, 50))
    features = np.array([np.ones(50), x, 3 * x + 1 + 1e-6 * y**2, y])
    whitened = whiten(features @ features.T / 50, range(3)).T @ features
    assert np.cov(whitened, bias=True) == pytest.approx(np.eye(2))
    assert np.corrcoef(whitened[1], y)[0, 1] > 0.9
