import numpy as np
import pytest

from mixrank.count.calibrated.pvalues import cauchy_combination, simes


@pytest.mark.parametrize("pvalue", [1e-200, 1e-9, 0.03, 0.7])
def test_repeating_a_test_changes_nothing(pvalue):
    assert cauchy_combination(np.full(5, pvalue), 5) == pytest.approx(pvalue, rel=1e-9)
    assert simes(np.full(4, pvalue), np.array([0.1, 0.2, 0.3, 0.4])) == pytest.approx(pvalue)


def test_one_small_pvalue_pays_for_the_other_tests():
    assert cauchy_combination(np.array([1e-8]), 100) == pytest.approx(1e-6)
    assert simes(np.array([0.9, 0.01]), np.array([0.75, 0.25])) == pytest.approx(0.04)


def test_a_pvalue_of_one_does_not_outweigh_the_evidence():
    assert cauchy_combination(np.array([1e-6, 1.0]), 2) < 3e-6
