import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sample.support import prepared
from scipy import stats

import mixrank
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.columns import BinnedSample
from mixrank.count.calibrated.estimator import CalibratedOptions, count_classes, pvalues_up_to
from mixrank.count.calibrated.likelihood_ratio import RatioTest, bounded_total, ratio_tail
from mixrank.simulate import latent_class

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

WEAK = latent_class([1] * 3, [[0.7] * 10, [0.7] * 5 + [0.3] * 5, [0.3] * 10])


def ratio_test(data, formula=".", **keywords):
    sample = prepared(data, formula, **keywords).sample
    return RatioTest.of(BinnedSample.of(sample), range(len(sample.items)))


def test_it_finds_a_class_that_the_rank_tests_miss_and_the_report_says_so(monkeypatch):
    data = WEAK.sample(200, 10)
    found = mixrank.estimate(".", data, checks=False)
    assert found.n_components == 3
    assert "likelihood-ratio test shares the level" in " ".join(
        str(found.summary(full=True)).split()
    )
    assert "and a likelihood-ratio test at" in found.methods_sentence()
    table = mixrank.compare_classes(".", data, 3)
    assert "approximate likelihood-ratio test" in " ".join(str(table.summary(full=True)).split())
    by_rank = pvalues_up_to(prepared(data).sample, 2, by_rank_alone=True)
    monkeypatch.setattr(constants, "RATIO_ROWS", 0)
    assert by_rank == pvalues_up_to(prepared(data).sample, 2) == (by_rank[0], False)
    alone = mixrank.estimate(".", data, checks=False)
    assert alone.n_components == 2
    assert "likelihood-ratio" not in str(alone.summary(full=True))


@pytest.mark.parametrize("chances", [[[0.3] * 10], [[0.2] * 8, [0.7] * 8]])
def test_it_holds_its_level(chances):
    design = latent_class([1] * len(chances), chances)
    pvalues = [ratio_test(design.sample(300, seed)).pvalue(len(chances)) for seed in range(25)]
    assert np.sum(np.less(pvalues, 0.1)) <= 4
    assert min(pvalues) < 0.4


def test_the_law_is_that_of_a_gaussian_matrix_with_more_tries_for_more_rows():
    noise = np.random.default_rng(0).normal(size=(4000, 12, 12))
    largest = np.linalg.eigvalsh((noise + noise.swapaxes(1, 2)) / 2**0.5)[:, -1]
    critical = np.quantile(largest, 0.95) ** 2 / 2
    once = ratio_tail(critical, 12, np.array([40.0]))
    assert once == pytest.approx(0.05, abs=0.015)
    assert ratio_tail(critical, 12, np.array([400.0, 100.0])) == pytest.approx(1 - (1 - once) ** 3)


def test_the_two_kinds_of_test_share_the_level():
    test = ratio_test(WEAK.sample(200, 10))
    assert test.combined(2, 1.0) == pytest.approx(test.pvalue(2) / 0.75)
    assert test.combined(3, 0.01) == pytest.approx(0.04)
    assert test.combined(3, 1e-6) == pytest.approx(4e-6)


def test_order_labels_counts_and_partitions_do_not_matter():
    words = [{"a": 0.6, "b": 0.3, "c": 0.1}, {"a": 0.4, "b": 0.3, "c": 0.3}]
    data = latent_class([1, 1], [[0.35] * 5 + [words[0]] * 2, [0.65] * 5 + [words[1]] * 2])
    data = data.sample(200, 0).astype(str)
    counted = data.value_counts().rename("n").reset_index()
    relabelled = data.replace({"a": "z", "0": "y"}).iloc[::-1, ::-1].add_prefix("other")
    expected = pvalues_up_to(prepared(data).sample, 2)[0]
    for same in (
        prepared(counted, freq="n"),
        prepared(relabelled),
        prepared(dd.from_pandas(data, 2)),
    ):
        assert pvalues_up_to(same.sample, 2)[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("rows", [3, 4])
def test_a_few_odd_rows_are_no_class(rows):
    design = latent_class([1], [[0.1] * 14])
    for seed in range(3):
        data = design.sample(300, seed)
        data.iloc[:rows] = 1
        assert ratio_test(data).pvalue(1) > 0.05


def test_a_handful_of_rows_gain_no_more_than_the_next():
    assert bounded_total(np.array([1.0, 50, 9, -1]), np.array([4.0, 1, 2, 5])) == 2


def test_the_smaller_fit_is_also_started_from_the_larger():
    test = ratio_test(latent_class([1, 1], [[0.2] * 8, [0.8] * 8]).sample(300, 0))
    expected = test.pvalue(2)
    # Two copies of one class are a fixed point of EM.
    stuck = test._path[0].repeat(2, axis=1)
    stuck[..., 0] = 0.5
    test._path[1] = stuck
    assert test.pvalue(2) == pytest.approx(expected, abs=0.05)


def test_a_block_is_one_item():
    data = latent_class([1, 1], [[0.2] * 7, [0.8] * 7]).sample(500, 0)
    data["copy"] = data["x1"].where(np.arange(500) % 10 > 0, 1 - data["x1"])
    formula = "x1:copy + x2 + x3 + x4 + x5 + x6 + x7"
    assert ratio_test(data).pvalue(2) < 1e-6 < 0.05 < ratio_test(data, formula).pvalue(2)
    assert count_classes(prepared(data, formula).sample, CalibratedOptions()) == 2


def test_it_applies_only_to_small_simple_samples_of_few_answers():
    data = WEAK.sample(200, 0)
    gappy = data.mask(np.eye(200, 10, dtype=bool))
    assert ratio_test(data) and ratio_test(gappy) and ratio_test(gappy, missing="category")
    assert not ratio_test(data.mask(np.tile(np.eye(10, dtype=bool), (20, 1))), missing="fiml")
    assert not ratio_test(data.assign(w=np.arange(200) % 3 + 1), weights="w")
    assert not ratio_test(data.assign(p=np.arange(200) % 40), psu="p")
    stacked = pd.concat([data.assign(i=1), gappy.fillna(1).astype(int).assign(i=2)])
    assert not ratio_test(stacked, imputations="i")
    assert not ratio_test(data, "x1 + x2 + x3 | x4 + x5 + x6")
    assert not ratio_test(data.assign(n=11), freq="n")
    assert not ratio_test(data.iloc[:, :5])
    assert not ratio_test(latent_class([1], [[stats.norm()] * 6]).sample(200, 0))
