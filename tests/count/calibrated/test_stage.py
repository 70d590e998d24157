"""Safeguards of the level and of the power that show only in a whole fit."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixrank
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.stage import StageTests, cauchy_combination, simes
from mixrank.simulate import latent_class, study

# These tests are of the count, and the checks would take most of their time.
estimate = partial(mixrank.estimate, checks=False)


def test_screened_pairs_pay_for_all_pairs(monkeypatch):
    monkeypatch.setattr(constants, "RATIO_ROWS", 0)
    shares = study(latent_class([1], [[0.5] * 30]), 300, samples=20, alpha=0.2)["frequency"]
    assert shares[0] >= 0.8


def test_pvalues_never_fall(monkeypatch):
    raw = iter([0.03, 0.001, 0.5])
    monkeypatch.setattr(StageTests, "pvalue", lambda *given: next(raw))
    found = estimate(".", latent_class([1], [[stats.norm()] * 2]).sample(100, 0))
    assert found.pvalues.tolist() == [0.03, 0.03, 0.5]


def test_agreement_within_a_block_does_not_take_up_its_sides_features():
    rng = np.random.default_rng(0)
    member = rng.integers(0, 2, (300, 1))
    twins = rng.integers(0, 2, (300, 14)).repeat(3, axis=1)
    data = pd.DataFrame(np.hstack([rng.binomial(1, 0.25 + 0.5 * member, (300, 6)), twins]))
    blocks = [":".join(f"x{at + n}" for n in range(3)) for at in range(6, 48, 3)]
    sides = [" + ".join([*(f"x{n}" for n in range(at, 6, 2)), *blocks[at::2]]) for at in (0, 1)]
    assert estimate(" | ".join(sides), data.add_prefix("x")).splits["p_value"].iloc[-1] < 0.01


@pytest.mark.parametrize("pvalue", [1e-200, 1e-9, 0.03, 0.7])
def test_repeating_a_test_changes_nothing(pvalue):
    assert cauchy_combination(np.full(5, pvalue), 5) == pytest.approx(pvalue, rel=1e-9)
    assert simes(np.full(4, pvalue), np.array([0.1, 0.2, 0.3, 0.4])) == pytest.approx(pvalue)


def test_one_small_pvalue_pays_for_the_other_tests():
    assert cauchy_combination(np.array([1e-8]), 100) == pytest.approx(1e-6)
    assert simes(np.array([0.9, 0.01]), np.array([0.75, 0.25])) == pytest.approx(0.04)


def test_a_pvalue_of_one_does_not_outweigh_the_evidence():
    assert cauchy_combination(np.array([1e-6, 1.0]), 2) < 3e-6
