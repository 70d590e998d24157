import itertools
import tracemalloc
from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import MixRankError
from mixrank.count.svt import split_operator as operators
from mixrank.simulate import latent_class, paper_design

THREE_NORMALS = pd.read_csv(Path(__file__).parents[2] / "data" / "three_normals.csv")
THRESHOLDS = ["plugin", "guaranteed", "closed_form"]


def svt(formula, data, **options):
    return mixrank.estimate(formula, data, method="svt", **options)


def assert_equals_dense(data, left, right, kernel="gaussian", bandwidth=None):
    def side(names):
        return [
            (
                data[name].to_numpy(),
                (bandwidth or dense.silverman(data[name]))
                if data[name].dtype.kind == "f"
                else None,
            )
            for name in names
        ]

    def terms(names):
        return " + ".join(f"N({n})" if data[n].dtype.kind == "f" else f"C({n})" for n in names)

    expected = dense.fit(side(left), side(right), kernel)
    model = mixrank.MixRank.from_formula(f"{terms(left)} | {terms(right)}", data)
    tolerance = 1e-8 * np.sqrt(expected.phi)
    for threshold in THRESHOLDS:
        found = model.fit("svt", kernel=kernel, bandwidth=bandwidth, threshold=threshold)
        count = len(found.singular_values)
        assert found.singular_values == pytest.approx(
            expected.singular_values[:count], abs=tolerance
        )
        assert found.tail_norms == pytest.approx(expected.tail_norms[:count], abs=tolerance)
        assert found.threshold == pytest.approx(expected.threshold(threshold), abs=tolerance)
        assert found.n_components == expected.n_components(threshold)


@pytest.mark.parametrize(
    ("data", "freq", "values", "tails", "thresholds"),
    [
        (
            THREE_NORMALS,
            None,
            [0.0982533838, 0.0697120059, 0.0361128642],
            [0.0786105640, 0.0363298364],
            [0.0365748560, 0.0384093889, 0.0447963866],
        ),
        (
            mixrank.datasets.load("mobility"),
            "count",
            [0.2192106147, 0.0366633864, 0.0206594910],
            [0.0468121545, 0.0291062519],
            [0.0452459984, 0.0459300686, 0.0484300924],
        ),
    ],
)
def test_check_values(data, freq, values, tails, thresholds):
    fits = [svt(".", data, freq=freq, threshold=threshold) for threshold in THRESHOLDS]
    assert fits[0].singular_values[:3] == pytest.approx(values, abs=1e-10)
    assert fits[0].tail_norms[1:3] == pytest.approx(tails, abs=1e-10)
    assert [fit.threshold for fit in fits] == pytest.approx(thresholds, abs=1e-10)
    assert fits[0].n_components == 2


def test_silverman_bandwidths():
    assert svt(".", THREE_NORMALS).items["bandwidth"].tolist() == pytest.approx(
        [0.9929412780, 0.9579639196], abs=1e-10
    )


def with_outliers(data, *outliers):
    data = data.copy()
    data.iloc[: len(outliers), 0] = outliers
    return data


BASE = THREE_NORMALS.head(150)
AWKWARD = {
    "plain": (BASE, None),
    "ties": (BASE.round(0), None),
    "outlier": (with_outliers(BASE, 1e9), None),
    "outliers near each other": (with_outliers(BASE, 1e15, 1e15 + 0.25, -1e90), 0.3),
    "offset": (BASE + 1e12, 0.5),
    "offset, Silverman": (BASE - 1e7, None),
    "tiny units": (BASE * 1e-40, None),
    "huge units": (BASE * 1e40, None),
    "small bandwidth": (BASE, 0.02),
    "tiny bandwidth": (BASE, 1e-7),
    "tiny bandwidth, ties": (BASE.round(1), 1e-7),
    "large bandwidth": (BASE, 4.0),
    "huge bandwidth": (BASE, 1e4),
    "on a line": (BASE.assign(x2=BASE["x1"] * 2), 5.0),
}


@pytest.mark.parametrize("kernel", ["gaussian", "uniform"])
@pytest.mark.parametrize("case", AWKWARD)
def test_pairs_equal_the_dense_formulas(case, kernel):
    data, bandwidth = AWKWARD[case]
    assert_equals_dense(data, ["x1"], ["x2"], kernel, bandwidth)


def mixed(nobs, seed=0):
    data = paper_design(5).sample(nobs, seed)
    return data.assign(b=(data["x5"] > 1) * 1, r=data["x6"].round().clip(-1, 3).astype(int))


@pytest.mark.parametrize("kernel", ["gaussian", "uniform"])
@pytest.mark.parametrize("bandwidth", [None, 6.0])
@pytest.mark.parametrize(
    ("left", "right"),
    [
        (["x1"], ["r"]),
        (["b"], ["x2"]),
        (["x1", "x3"], ["x2"]),
        (["x1", "x3"], ["x2", "x4"]),
        (["x1", "b"], ["x2", "r"]),
        (["r", "b"], ["x2", "x1"]),
    ],
)
def test_multivariate_and_mixed_sides_equal_the_dense_formulas(left, right, bandwidth, kernel):
    assert_equals_dense(mixed(120), left, right, kernel, bandwidth)


@pytest.mark.parametrize(
    ("left", "right", "kernel", "bandwidth"),
    [(["x1", "x3"], ["x2", "x4"], "uniform", None), (["x1"], ["x2"], "gaussian", 0.003)],
)
def test_leading_values_of_large_operators_equal_the_dense_formulas(left, right, kernel, bandwidth):
    assert_equals_dense(mixed(620), left, right, kernel, bandwidth)


def test_sparse_table_equals_the_dense_formulas():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 12, (700, 6)), columns=list("abcdef"))
    data.iloc[:120] = rng.integers(0, 3, (120, 1))
    assert_equals_dense(data, list("abc"), list("def"))


def test_bandwidths_by_column():
    found = svt(".", BASE, bandwidth={"x2": 0.4})
    x1, x2 = BASE["x1"], BASE["x2"]
    expected = dense.fit([(x1, dense.silverman(x1))], [(x2, 0.4)])
    assert found.singular_values[:4] == pytest.approx(expected.singular_values[:4], abs=1e-10)


def test_counts_equal_repeated_rows():
    counted = BASE.head(60).assign(n=np.arange(60) % 4)
    repeated = counted.loc[counted.index.repeat(counted["n"])].drop(columns="n")
    for kernel in ("gaussian", "uniform"):
        one, other = svt(".", counted, freq="n", kernel=kernel), svt(".", repeated, kernel=kernel)
        assert one.tail_norms[:6] == pytest.approx(other.tail_norms[:6], rel=1e-9)
        assert one.threshold == pytest.approx(other.threshold, rel=1e-9)


def test_pairwise_uses_the_rows_complete_on_each_pair():
    data = mixed(200)[["x1", "x2", "x3"]].mask(np.random.default_rng(1).random((200, 3)) < 0.2)
    splits = svt(".", data, missing="pairwise", bandwidth=2.0).splits
    for row in splits.itertuples():
        alone = svt([row.left, row.right], data, bandwidth=2.0).splits.iloc[0]
        assert (row.nobs, row.tail_norm, row.threshold) == pytest.approx(
            (alone.nobs, alone.tail_norm, alone.threshold), rel=1e-9
        )


@pytest.mark.parametrize("kernel", ["gaussian", "uniform"])
def test_a_missing_answer_is_unlike_every_value(kernel):
    data = BASE.mask(np.random.default_rng(2).random(BASE.shape) < 0.2)
    found = svt(".", data, missing="category", bandwidth=0.7, kernel=kernel)
    far = data.fillna(1e6)
    expected = dense.fit([(far["x1"], 0.7)], [(far["x2"], 0.7)], kernel)
    assert found.singular_values[:5] == pytest.approx(expected.singular_values[:5], abs=1e-9)


def population(shares, probabilities, total):
    """The exact table of binary items, as counts."""
    rows = np.array(list(itertools.product([0, 1], repeat=len(probabilities[0]))))
    by_class = np.where(rows[:, None], probabilities, 1 - np.array(probabilities)).prod(axis=2)
    return pd.DataFrame(rows).add_prefix("x").assign(n=np.rint(by_class @ shares * total))


def test_the_papers_four_binary_items_need_partitions():
    table = population([1 / 3] * 3, [[p] * 4 for p in (1 / 3, 1 / 2, 2 / 3)], 3 * 6**4 * 10**7)
    by_pairs = svt(".", table, freq="n", search="pairs")
    assert (by_pairs.n_components, by_pairs.ceiling, by_pairs.at_ceiling) == (2, 2, True)
    by_partitions = svt(".", table, freq="n", search="partitions")
    assert (by_partitions.n_components, by_partitions.ceiling) == (3, 4)
    assert sorted(by_partitions.splits["n_components"]) == [2, 2, 2, 2, 3, 3, 3]
    assert svt(".", table, freq="n").lower_bound() == 3


@pytest.mark.parametrize(
    ("name", "search", "expected"),
    [
        ("lsat6", "pairs", 1),
        ("lsat6", "partitions", 1),
        ("lsat7", "pairs", 2),
        ("lsat7", "partitions", 1),
        ("lsat7", "auto", 2),
    ],
)
def test_lsat(name, search, expected):
    data = mixrank.datasets.load(name)
    assert svt(".", data, freq="count", search=search).n_components == expected


def test_lsat7s_second_class_is_in_the_dense_formulas():
    data = mixrank.datasets.load("lsat7")
    rows = data.loc[data.index.repeat(data["count"])]
    assert dense.fit([(rows["Q2"], None)], [(rows["Q3"], None)]).n_components() == 2


def test_twelve_items_are_exhaustive():
    design = latent_class([1, 1], [[0.1] * 12, [0.9] * 12])
    found = svt(".", design.sample(2000, 0), search="partitions")
    assert len(found.splits.drop_duplicates(["left", "right"])) == 2047
    assert found.n_components == 2


def test_search_beyond_twelve_items_finds_what_no_pair_shows():
    # Only four items tell the classes apart, and only a split with two of them a side shows all.
    informative = [[0.02] * 4, [0.98] * 4, [0.02, 0.02, 0.98, 0.98], [0.98, 0.98, 0.02, 0.02]]
    data = latent_class([1] * 4, [row + [0.03] * 10 for row in informative]).sample(20_000, 0)
    found = svt(".", data)
    assert found.n_components == 4
    assert "search of" in str(found.summary(full=True))
    shuffled = svt(list(data.columns[::-1]), data)
    assert shuffled.tail_norms[:4] == pytest.approx(found.tail_norms[:4])


def test_partitions_that_cannot_pass_are_listed_without_being_decomposed():
    data = pd.DataFrame(np.random.default_rng(0).integers(0, 5, (300, 6)))
    splits = svt(".", data, search="partitions").splits
    assert len(splits) == 31
    assert (splits["n_components"] == 1).all()
    assert splits["tail_norm"].notna().sum() == 1


@pytest.mark.parametrize(
    ("formula", "kernel", "closeness"),
    [("x1 + x2", "uniform", 0.01), ("x1:x3 + x2:x4", "gaussian", 0.03)],
)
def test_truncation_only_lowers_tail_norms_and_says_so(monkeypatch, formula, kernel, closeness):
    data = mixed(700)
    exact = svt(formula, data, kernel=kernel)
    monkeypatch.setattr(operators, "EXACT_ROWS", 500)
    projected = svt(formula, data, kernel=kernel)
    assert np.all(projected.tail_norms[:10] <= exact.tail_norms[:10] + 1e-12)
    assert projected.singular_values[0] == pytest.approx(exact.singular_values[0], rel=closeness)
    assert projected.threshold >= exact.threshold
    assert not exact.notes
    assert "projection" in projected.notes[0]


def test_a_large_sample_needs_no_square_matrix():
    data = paper_design(3).sample(60_000, 0)
    tracemalloc.start()
    found = svt(".", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.n_components, found.notes) == (3, ())
    assert peak < len(data) ** 2 / 10


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"delta": 0}, "delta"),
        ({"delta": 0.7}, "at most 0.5"),
        ({"delta": "small"}, "delta"),
        ({"delta": float("nan")}, "delta"),
        ({"kernel": "box"}, "'uniform'"),
        ({"threshold": 0.1}, "'plugin'"),
        ({"search": "all"}, "'partitions'"),
        ({"bandwidth": -1}, "positive"),
        ({"bandwidth": [1, 2]}, "positive"),
        ({"bandwidth": {"x1": 0}}, "positive"),
        ({"bandwidth": {"x9": 1}}, "not a continuous item"),
        ({"alpha": 0.05}, "option of method='calibrated'"),
        ({"detla": 0.05}, "no option 'detla'"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(MixRankError, match=words):
        svt(".", BASE, **options)
