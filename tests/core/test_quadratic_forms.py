import numpy as np
import pytest
from scipy import stats

from mixrank.core.quadratic_forms import quadratic_form_tail


@pytest.mark.parametrize("dimensions", [1, 4, 9])
def test_equal_variances_give_the_chi_square(dimensions):
    found = quadratic_form_tail(np.array(30.0), 2.5 * np.eye(dimensions), 1e12)
    assert found == pytest.approx(stats.chi2.sf(12, dimensions), rel=1e-5)


def test_one_dimension_gives_students_test():
    assert quadratic_form_tail(np.array(9.0), np.eye(1), 12) == pytest.approx(2 * stats.t.sf(3, 12))


def test_unequal_variances_agree_with_simulation():
    variances = np.array([3, 1, 0.5, 0.1])
    draws = np.random.default_rng(0).chisquare(1, (400_000, 4)) @ variances
    for level in (0.05, 0.01):
        found = quadratic_form_tail(np.quantile(draws, 1 - level), np.diag(variances), 1e9)
        assert found == pytest.approx(level, rel=0.1)
