from itertools import zip_longest

import dense
import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import MixRankError
from mixrank.count.bounds import theorem
from mixrank.count.svt import split_search
from mixrank.simulate import latent_class, paper_design

DATA = paper_design(2).sample(300, 0)


@pytest.fixture(scope="module")
def results():
    return mixrank.estimate(".", DATA)


def dense_pair(data, a, b):
    return dense.fit(*([(data[name], dense.silverman(data[name]))] for name in (a, b)))


@pytest.mark.filterwarnings("ignore:The tables")
@pytest.mark.parametrize("method", ["calibrated", "svt", "ks"])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_statements_rest_on_the_guaranteed_threshold(method, level):
    found, expected = mixrank.estimate(".", DATA, method=method), dense_pair(DATA, "x1", "x2")
    delta = (1 - level) / 2
    radius = expected.threshold("guaranteed", delta)
    assert found.lower_bound(level, "theorem") == expected.n_components("guaranteed", delta)
    assert found.detectable(level) == pytest.approx(2 * radius)
    band, values = found.conf_int(level).head(5), expected.singular_values[:5]
    assert band["upper"].to_numpy() == pytest.approx(values + radius)
    assert band["lower"].to_numpy() == pytest.approx(np.maximum(values - radius, 0))


@pytest.mark.parametrize(
    ("items", "search", "splits"),
    [(5, "pairs", 10), (5, "partitions", 15), (5, "auto", 25), (14, "partitions", 2**13 - 1)],
)
def test_the_correction_counts_every_split_that_could_be_visited(items, search, splits):
    data = latent_class([1, 1], [[0.05] * items, [0.95] * items]).sample(200, 0)
    found = mixrank.estimate(".", data, method="svt", search=search)
    variance = (1 - found.tail_norms[0] ** 2) * 200 / 199
    expected = dense.Dense(None, None, variance, None, 1.0, 200)
    assert found.detectable() == pytest.approx(2 * expected.threshold("guaranteed", 0.025 / splits))


def test_the_bound_of_a_test_is_that_of_the_papers_method():
    data = latent_class([1] * 3, [[0.05] * 6, [0.95] * 6, [0.05, 0.95] * 3]).sample(4000, 0)
    default, paper = mixrank.estimate(".", data), mixrank.estimate(".", data, method="svt")
    assert default.lower_bound(method="theorem") == paper.lower_bound() == 3


def test_a_design_uses_mcdiarmids_bound_on_the_shares_of_psus():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.integers(0, 3, 400), "b": rng.integers(0, 3, 400)})
    data = data.assign(w=rng.uniform(1, 5, 400), cluster=np.arange(400) % 40)
    found = mixrank.estimate("a + b", data, weights="w", psu="cluster")
    shares = data.groupby("cluster")["w"].sum() / data["w"].sum()
    assert found.detectable(0.9) == pytest.approx(
        2 * np.sqrt((shares**2).sum()) * (1 + np.sqrt(np.log(10)))
    )
    table = data.pivot_table("w", "a", "b", "sum") / data["w"].sum()
    assert found.singular_values == pytest.approx(np.linalg.svd(table, compute_uv=False))


def test_required_nobs_inverts_detectable():
    found = mixrank.estimate(".", DATA)
    assert found.required_nobs(found.detectable() * (1 + 1e-9)) == found.nobs
    assert 60 < found.required_nobs(found.detectable() / 10) / found.nobs < 100


def test_the_band_covers_the_population_spectrum():
    shares, answers = np.array([0.6, 0.4]), np.array([[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]])
    truth = np.linalg.svd(answers.T @ np.diag(shares) @ answers, compute_uv=False)
    design = latent_class(shares, [[row, row] for row in answers])
    fits = [mixrank.estimate(".", design.sample(400, seed), method="svt") for seed in range(60)]
    bands = [fit.conf_int(0.8) for fit in fits]
    covered = [((band["lower"] <= truth) & (truth <= band["upper"])).all() for band in bands]
    assert np.mean(covered) >= 0.8
    bounds = [fit.lower_bound(0.8) for fit in fits]
    assert max(bounds) == 2


@pytest.mark.parametrize("level", [0, 1, 95, "high", None])
def test_bad_levels(results, level):
    with pytest.raises(MixRankError, match="level"):
        results.lower_bound(level)


@pytest.mark.parametrize("strength", [0, -1, float("inf"), 1e-300])
def test_bad_strengths(results, strength):
    with pytest.raises(MixRankError, match="strength"):
        results.required_nobs(strength)


def test_rough_spectra_pick_the_pair_that_decides_the_bound(monkeypatch):
    generator = np.random.default_rng(0)
    centres = np.array([[0, 0, 0, 0, 0], [1, 4, 0, 4, 1], [1, 8, 1, -4, 2]])
    values = centres[generator.integers(3, size=5000)] + generator.normal(size=(5000, 5))
    sample = mixrank.MixRank(values)._prepared.sample
    whole = theorem.guarantee_of(theorem.default_search(sample))
    monkeypatch.setattr(theorem, "_KERNEL_ROWS", 1)
    screened = theorem.guarantee_of(theorem.default_search(sample))
    assert (len(whole.tails), len(screened.tails)) == (10, 2)
    assert screened.deciding_split == whole.deciding_split == ((1,), (3,))
    assert screened.singular_values == whole.singular_values
    assert screened.radius(0.95) == whole.radius(0.95)


@pytest.mark.parametrize("nobs", [2000, 20_000])
def test_partitions_left_blank_change_no_statement(nobs, monkeypatch):
    generator = np.random.default_rng(1)
    chances = generator.uniform(0.1, 0.9, (3, 7))[generator.integers(3, size=nobs)]
    sample = mixrank.MixRank(generator.random((nobs, 7)) < chances)._prepared.sample
    blanks = []
    idle = split_search._idle
    monkeypatch.setattr(split_search, "_idle", lambda *a: blanks.append(idle(*a)) or blanks[0])
    quick = theorem.guarantee_of(theorem.default_search(sample))
    monkeypatch.setattr(split_search, "_idle", lambda *a: set())
    whole = theorem.guarantee_of(theorem.default_search(sample))
    assert blanks[0]
    assert quick.deciding_split == whole.deciding_split
    assert quick.tail_norms == whole.tail_norms
    largest = [list(map(max, zip_longest(*each.tails, fillvalue=0))) for each in (quick, whole)]
    assert largest[0] == largest[1]
