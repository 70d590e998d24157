"""The search and the table of models on scores that are heaped on a few values."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import mixrank
from mixrank import ClassComparison, compare_classes, fit_classes
from mixrank.engine.starts import _banded

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def words(result):
    return " ".join(str(result.summary(full=True)).split())


def with_a_heap(rows=240, share=0.3):
    """Return means of four ratings of one trait, where some rows tick 3 throughout one scale."""
    generator = np.random.default_rng(0)
    ratings = (
        2.7 + 0.5 * generator.normal(size=(rows, 1, 1)) + generator.normal(0, 0.6, (rows, 3, 4))
    )
    ratings = ratings.round().clip(1, 4)
    ratings[generator.random(rows) < share, 0] = 3
    return pd.DataFrame(ratings.mean(axis=2), columns=["a", "b", "c"])


def test_the_search_finds_classes_that_are_the_values_of_one_item_and_says_so():
    generator = np.random.default_rng(1)
    trait = generator.normal(size=(200, 1))
    data = pd.DataFrame(trait + 0.8 * generator.normal(size=(200, 5)), columns=[*"abcde"])
    labels = (0.8 * data["c"]).round().clip(-2, 1)
    data["c"] = labels + 0.2 * generator.normal(size=200)
    means = data.groupby(labels).mean()
    covariance = np.cov((data - means.loc[labels].to_numpy()).T, ddof=0)
    known = special.logsumexp(
        [
            stats.multivariate_normal(mean, covariance).logpdf(data) + np.log(np.mean(labels == k))
            for k, mean in means.iterrows()
        ],
        axis=0,
    )
    fit = fit_classes([*"abcde"], data, 4, covariances="equal")
    assert fit.llf >= known.sum()
    assert "little more than ranges of 'c'" in words(fit)


def test_classes_that_differ_on_every_item_get_no_such_note():
    data = np.random.default_rng(0).normal(size=(80, 3)) + 8 * (np.arange(80) % 2)[:, None]
    assert "ranges of" not in words(fit_classes(".", pd.DataFrame(data), 2, density="normal"))


def test_the_bands_of_an_item_are_its_best_k_means():
    generator = np.random.default_rng(1)
    values, mass = generator.integers(7, size=60) ** 1.5, generator.uniform(1, 3, 60)

    def left(codes):
        means = np.bincount(codes, mass * values) / np.bincount(codes, mass)
        return mass @ (values - means[codes]) ** 2

    cuts = np.unique(values)[:-1]
    least = min(left(1 * (values > a) + (values > b)) for a in cuts for b in cuts if a < b)
    codes, share = _banded(values, mass, 3)
    assert (left(codes), share * left(0 * codes)) == pytest.approx((least, least))


def test_a_proper_maximum_is_preferred_to_a_collapsed_one(monkeypatch):
    data = with_a_heap(share=0.2)
    proper = fit_classes("N(a + b + c)", data, 3, variances="varying")
    monkeypatch.setattr("mixrank.engine.starts.Problem.faults", lambda *_: 0)
    collapsed = fit_classes("N(a + b + c)", data, 3, variances="varying")
    assert collapsed.llf > proper.llf + 5 and "almost no spread" in words(collapsed)
    assert proper.params.filter(like="var(").min() > 1.1 * 0.25**2 / 12


@pytest.fixture(scope="module")
def table():
    """Its second class lies far off, on one value of two items."""
    data = pd.DataFrame(np.random.default_rng(0).normal(20, 2, (90, 3)), columns=[*"abc"])
    data.loc[:9, ["a", "c"]] = 0
    with pytest.warns(mixrank.MixRankWarning, match="With 2 classes, a variance is held"):
        return compare_classes("a + b + c", data, 2, variances="varying")


def test_nothing_chooses_a_fit_on_its_floor(table, tmp_path):
    rows = table.tidy()
    assert rows["bic"].idxmin() == 1 and np.isnan(rows["vlmr_p"][1])
    assert rows["caution"].tolist() == ["", "variance at its floor"]
    assert set(table.choices["n_classes"]) == {1}
    mixrank.report(tmp_path / "report.html", table)
    for text in (words(table), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "Nothing may choose 2 classes" in text
    lines = table.plot(Figure().subplots()).lines
    assert {x for line in lines for x in line.get_xdata()} == {1}


def test_the_note_names_every_floored_variance(table):
    said = " ".join(table.fits[2].notes)
    assert "'a' in class 1, 2; 'c' in class 1, 2." in said


def test_a_table_of_format_1_passes_over_its_collapsed_fit_and_keeps_its_own_tests(table):
    stored = Path(__file__).parents[1] / "data" / "stored" / "281eac3" / "collapsed-table.json.gz"
    old = ClassComparison.from_json(gzip.decompress(stored.read_bytes()))
    assert old.tidy()["caution"].equals(table.tidy()["caution"])
    assert "in the form that Mplus uses" in words(old) and "twice the entropy" in words(old)


def test_with_a_sum_among_the_items_no_fit_is_chosen(tmp_path):
    data = with_a_heap(80, 0).assign(total=lambda d: d["a"] + d["b"])
    table = compare_classes("N(a + b + total)", data, 2, covariances="equal")
    assert table.choices.empty and "No fit can be chosen" in words(table)
    assert "none recommended" in repr(table)
    assert ClassComparison.from_json(table.to_json()) == table
    assert mixrank.report(tmp_path / "report.html", table).exists()


def test_the_automatic_model_does_not_sit_on_a_heap():
    fit = fit_classes("N(a + b + c)", with_a_heap(120, 0.45), 2, density="auto")
    assert "almost no spread" not in words(fit)
    assert not (fit.params.filter(like="var(") < 2 * 0.25**2 / 12).any()
