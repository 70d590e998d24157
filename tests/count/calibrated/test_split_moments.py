"""Large samples, whose fourth moments come from some of the rows."""

from itertools import combinations

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from mixrank import MixRank
from mixrank.core.moments import moments_of, sum_products
from mixrank.core.rows import Chunk
from mixrank.core.sample import Design
from mixrank.count.calibrated import constants, split_moments
from mixrank.count.calibrated.columns import BinnedSample
from mixrank.count.calibrated.constants import Stage
from mixrank.count.calibrated.estimator import sequential_test
from mixrank.count.calibrated.sides import Side
from mixrank.count.calibrated.split_moments import SideValues, SplitValues, thinned_sums

ROWS, BINS = 20_000, 6


def side(terms, degree=3):
    """One score, and its products over distinct columns."""
    tables = [np.append(own, 0)[:, None] ** np.arange(1, degree + 1) for own in terms]
    return Side(tuple(range(len(terms))), tables, 1, degree=degree)


@pytest.mark.parametrize("rows", [1, 500, 10**6])
def test_joint_tables_give_the_sums_of_products(rows):
    generator = np.random.default_rng(0)
    terms, bins = generator.normal(size=(4, BINS)), generator.integers(-1, BINS, size=(4, 50))
    own = np.where(bins < 0, 0, np.take_along_axis(terms, bins, axis=1))
    expected = [sum(map(np.prod, combinations(row, k))) for k in range(5) for row in own.T]
    found = SideValues.of(side(terms, 4), 5, rows).of_rows(list(bins))
    assert found[:5].ravel() == pytest.approx(expected)
    assert not found[5].any()


def both_ways(terms, bins, weight, table_rows):
    sides = (SideValues.of(side(own), 3, table_rows) for own in (terms[:3], terms[3:]))
    split, chunk = SplitValues(*sides), Chunk(tuple(bins), weight=weight)
    exact = sum_products(chunk, split.of_rows, split.products, None)
    return moments_of(exact, None), moments_of(thinned_sums(chunk, split, 0.1), None)


@pytest.mark.parametrize("table_rows", [500, ROWS])
@pytest.mark.parametrize("weighted", [False, True])
def test_second_moments_are_exact_and_variances_close(table_rows, weighted):
    generator = np.random.default_rng(1)
    terms, bins = generator.normal(size=(6, BINS)), generator.integers(BINS, size=(6, ROWS))
    weight = generator.lognormal(size=ROWS) if weighted else None
    exact, thinned = both_ways(terms, bins, weight, table_rows)
    for name in ("nobs", "effective_nobs", "left", "right", "cross"):
        assert getattr(thinned, name) == pytest.approx(getattr(exact, name), abs=1e-6)
    assert np.diag(thinned.covariance) == pytest.approx(np.diag(exact.covariance), rel=0.1)


@pytest.mark.parametrize("table_rows", [500, ROWS])
def test_a_handful_of_outlying_rows_are_all_drawn(table_rows):
    generator = np.random.default_rng(2)
    terms, bins = generator.normal(size=(6, BINS)), generator.integers(BINS - 1, size=(6, ROWS))
    terms[:, -1], bins[:, [10, 5_000, 19_000]] = 20, BINS - 1
    exact, thinned = both_ways(terms, bins, None, table_rows)
    assert thinned.covariance[-1, -1] == pytest.approx(exact.covariance[-1, -1], rel=1e-3)


@pytest.fixture
def answers(monkeypatch):
    monkeypatch.setattr(constants, "STAGES", (Stage(6, 2, degree=4, crossed=2),))
    monkeypatch.setattr(constants, "THINNED_FROM", 9_000)
    monkeypatch.setattr(constants, "FOURTH_ROWS", 3_000)
    generator = np.random.default_rng(3)
    values = generator.normal(size=(ROWS, 6)) + generator.integers(2, size=(ROWS, 1))
    return pd.DataFrame(values.round(1)).add_prefix("x")


def last_pvalue(data, **keywords):
    sample = MixRank(data, **keywords)._prepared.sample
    evidence = sequential_test(BinnedSample.of(sample), 0.01)
    assert evidence.rank == 1
    return evidence.pvalues[-1]


@pytest.mark.parametrize(
    "case", ["plain", "gaps", "weights", "dask", "strata", "psus", "replicates"]
)
def test_the_p_value_is_nearly_that_from_all_rows(answers, case, monkeypatch):
    generator = np.random.default_rng(4)
    psu = np.digitize(answers["x0"] + generator.normal(size=ROWS), np.linspace(-1, 2, 39))
    design = answers.mask(generator.random(answers.shape) < 0.03).assign(p=psu)
    replicates = pd.DataFrame(psu[:, None] != np.arange(40)).add_prefix("r") * 1.0
    data, keywords = {
        "strata": (design, {"strata": "p", "missing": "pairwise"}),
        "psus": (
            dd.from_pandas(design.assign(s=psu % 4), 2),
            {"strata": "s", "psu": "p", "missing": "pairwise"},
        ),
        "replicates": (
            answers.assign(w=1).join(replicates),
            {"weights": "w", "replicates": [*replicates], "replicate_method": "jk1"},
        ),
        "plain": (answers, {}),
        "gaps": (answers.mask(generator.random(answers.shape) < 0.03), {"missing": "pairwise"}),
        "weights": (answers.assign(w=generator.lognormal(size=ROWS)), {"weights": "w"}),
        "dask": (dd.from_pandas(answers, 2), {}),
    }[case]
    calls = []
    monkeypatch.setattr(
        split_moments, "thinned_sums", lambda *given: calls.append(1) or thinned_sums(*given)
    )
    thinned = last_pvalue(data, **keywords)
    assert calls
    monkeypatch.setattr(constants, "THINNED_FROM", 10**9)
    assert thinned == pytest.approx(last_pvalue(data, **keywords), abs=0.05)


def test_the_draw_ignores_order_and_counts(answers):
    counts = np.arange(ROWS) % 500 // 499 + 1
    repeated = answers.loc[answers.index.repeat(counts)].iloc[::-1, ::-1]
    assert last_pvalue(repeated) == pytest.approx(last_pvalue(answers.assign(n=counts), freq="n"))


@pytest.mark.parametrize("table_rows", [500, ROWS])
def test_the_variance_between_psus_comes_from_all_the_rows(table_rows):
    generator = np.random.default_rng(5)
    terms, bins = generator.normal(size=(6, BINS)), generator.integers(BINS, size=(6, ROWS))
    psu = np.sort(generator.integers(90, size=ROWS))
    design = Design(np.full(9, 10), np.bincount(psu // 10), np.bincount(psu), 0, 0, 81)
    split = SplitValues(
        *(SideValues.of(side(own), 3, table_rows) for own in (terms[:3], terms[3:]))
    )
    chunk = Chunk(tuple(bins), None, generator.lognormal(size=ROWS), psu // 10, psu)
    exact = moments_of(sum_products(chunk, split.of_rows, split.products, design), design)
    thinned = moments_of(thinned_sums(chunk, split, 0.1, design), design)
    assert thinned.covariance == pytest.approx(exact.covariance, rel=1e-4, abs=1e-9)
