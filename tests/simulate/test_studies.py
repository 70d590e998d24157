import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixrank
from mixrank import MixRankError, MixRankWarning
from mixrank.simulate import Mixture, latent_class, paper_design, study


@pytest.mark.parametrize(
    ("number", "classes", "means", "covariance"),
    [
        (1, 3, [1, 1], 1 / 3),
        (2, 3, [1.5, 1.5], 2 / 3),
        (3, 3, [0, 0], 6),
        (4, 5, [2.5, 2.5], 2),
        (5, 3, [1, 1, 1 / 2, 1 / 2, 2 / 3, 2 / 3, 1 / 4, 1 / 4], 1 / 3),
    ],
)
def test_the_papers_designs_have_their_moments(number, classes, means, covariance):
    data = paper_design(number).sample(200_000, 0)
    assert paper_design(number).n_components == classes
    assert data.mean().tolist() == pytest.approx(means, abs=0.02)
    assert data["x1"].cov(data["x2"]) == pytest.approx(covariance, rel=0.04)


def test_every_way_to_give_a_distribution():
    items = {
        "yes": [0.0, 0.5],
        "rating": [[1, 0, 0], [0, 0.5, 0.5]],
        "colour": [{"red": 1.0}, {"green": 0.25, "blue": 0.75}],
        "count": [stats.poisson(1), stats.poisson(5)],
    }
    data = Mixture([3, 1], items).sample(80_000, 0)
    second = data[data["colour"] != "red"]
    assert len(second) / len(data) == pytest.approx(0.25, abs=0.01)
    assert second[["yes", "rating", "count"]].mean().tolist() == pytest.approx(
        [0.5, 1.5, 5], rel=0.03
    )
    assert data.loc[data["colour"] == "red", ["yes", "rating"]].to_numpy().max() == 0


@pytest.mark.parametrize("options", [{"alpha": 0.3}, {"method": "svt", "delta": 0.4}])
def test_a_study_counts_what_estimate_finds(options):
    table = study(3, 130, samples=10, seed=4, **options).set_index("n_components")
    samples = (paper_design(3).sample(130, [4, 130, draw]) for draw in range(10))
    fits = (mixrank.estimate(".", data, checks=False, **options) for data in samples)
    found = pd.Series([fit.n_components for fit in fits])
    shares = found.value_counts(normalize=True).reindex(table.index, fill_value=0)
    assert table["frequency"].tolist() == pytest.approx(shares.tolist())
    assert table["mc_error"].tolist() == pytest.approx(np.sqrt(shares * (1 - shares) / 10).tolist())


def test_the_table_depends_on_the_seed_and_not_on_the_workers():
    one, two = (study([1, 2], [100, 200], samples=30, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert not one.equals(study([1, 2], [100, 200], samples=30, seed=1))


def test_samples_in_which_nothing_varies_are_counted_aloud():
    with pytest.warns(MixRankWarning, match="fewer than two items"):
        table = study(latent_class([1], [[0.001, 0.001]]), 20, samples=5)
    assert table["frequency"].tolist() == [1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: paper_design(6), "from 1 to 5"),
        (lambda: latent_class([1, -1], [[0.5] * 2] * 2), "none negative"),
        (lambda: latent_class([1, 0], [[0.5] * 2] * 2), "weight 0"),
        (lambda: latent_class([1, 1], [[0.5] * 2]), "each of the 2 classes"),
        (lambda: latent_class([1, 1], [[0.5] * 2, [0.5]]), "same number of items"),
        (lambda: latent_class([1], [[0.5]]), "at least two items"),
        (lambda: latent_class([1], [[1.5, 0.5]]), "item 'x1'"),
        (lambda: latent_class([1], [[0.5, [0.5, 0.4]]]), "add up to 0.9"),
        (lambda: paper_design(1).sample(10, seed=-1), "seed"),
        (lambda: study(1, 3), "nobs"),
        (lambda: study([], 100), "empty"),
        (lambda: study(1, 100, samples=0), "samples"),
        (lambda: study(1, 100, n_jobs=0), "n_jobs"),
        (lambda: study(1, 100, delta=0.1), "method='svt'"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(MixRankError, match=words):
        call()


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_joblibs_other_backends_give_the_same_table(backend):
    with joblib.parallel_config(backend=backend):
        found = study(3, 100, samples=30, n_jobs=2)
    assert found.equals(study(3, 100, samples=30))
