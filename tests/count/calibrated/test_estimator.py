import itertools
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import mixrank
from mixrank import MixRankError, MixRankWarning
from mixrank.simulate import Mixture, latent_class, paper_design, study

# These tests are of the count, and the checks would take most of their time.
estimate = partial(mixrank.estimate, checks=False)

seeded = settings(derandomize=True, deadline=None, max_examples=12, database=None)


def random_survey(seed):
    """Two to seven items of random types, from one to three classes that overlap."""
    rng = np.random.default_rng(seed)
    classes, nobs = rng.integers(1, 4), rng.integers(80, 400)
    member = rng.integers(0, classes, nobs)
    data = {}
    for at in range(rng.integers(2, 8)):
        values = rng.normal(size=classes)[member] + rng.normal(size=nobs)
        kind = rng.choice(["score", "yes", "rating", "label"])
        if kind != "score":
            levels = 2 if kind == "yes" else rng.integers(3, 7)
            values = np.digitize(
                values, np.quantile(values, np.sort(rng.uniform(0.1, 0.9, levels - 1)))
            )
        data[f"{kind}{at}"] = np.array(list("dbfaec"))[values] if kind == "label" else values
    return pd.DataFrame(data), rng


def assert_same(one, other):
    assert (one.n_components, one.ceiling) == (other.n_components, other.ceiling)
    assert one.pvalues.to_numpy() == pytest.approx(other.pvalues.to_numpy(), rel=1e-5, abs=1e-12)


@seeded
@given(st.integers(0, 10**6))
def test_the_order_and_names_of_rows_and_columns_do_not_matter(seed):
    data, rng = random_survey(seed)
    shuffled = data.iloc[rng.permutation(len(data)), rng.permutation(data.shape[1])]
    assert_same(estimate(".", data), estimate(".", shuffled.set_axis(range(data.shape[1]), axis=1)))


@seeded
@given(st.integers(0, 10**6))
def test_codes_labels_and_increasing_transforms_do_not_matter(seed):
    data, rng = random_survey(seed)
    recode = {
        "score": lambda x: np.exp(3 * x),
        "yes": lambda x: x.map({0: "yes", 1: "no"}),
        "rating": lambda x: 100 - x**2,
        "label": lambda x: x.map(dict(zip("abcdef", rng.permutation(list("uvwxyz")), strict=True))),
    }
    assert_same(estimate(".", data), estimate(".", data.apply(lambda x: recode[x.name[:-1]](x))))


@seeded
@given(st.integers(0, 10**6))
@example(28)  # Its products are nearly dependent.
def test_counts_equal_repeated_rows(seed):
    data, rng = random_survey(seed)
    counts = rng.integers(0, 4, len(data))
    repeated = data.loc[data.index.repeat(counts)]
    assert_same(estimate(".", data.assign(n=counts), freq="n"), estimate(".", repeated))


@seeded
@given(st.integers(0, 10**6))
def test_the_scale_of_weights_does_not_matter(seed):
    data, rng = random_survey(seed)
    data = data.assign(w=rng.lognormal(size=len(data)), cluster=rng.integers(0, 40, len(data)))
    design = {"weights": "w", "psu": "cluster"}
    assert_same(estimate(".", data, **design), estimate(".", data.eval("w = w * 731.7"), **design))


def test_invariance_holds_past_the_exact_tally():
    data = paper_design(1).sample(9000, 0)
    assert_same(estimate(".", data), estimate("x2 + x1", np.exp(data[::-1])))


def test_a_two_by_two_table_gets_the_more_cautious_of_two_textbook_tests():
    table = np.array([[40, 25], [22, 33]])
    data = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "n": table.ravel()})
    rows = data.loc[data.index.repeat(data["n"])]
    products = (rows["a"] - rows["a"].mean()) * (rows["b"] - rows["b"].mean())
    pearson = stats.chi2_contingency(table, correction=False).pvalue
    expected = max(pearson, stats.ttest_1samp(products, 0).pvalue)
    assert estimate("a + b", data, freq="n").pvalues[1] == pytest.approx(expected)


@pytest.mark.parametrize(("name", "classes"), [("lsat6", 2), ("lsat7", 3), ("mobility", 7)])
def test_published_tables(name, classes):
    found = estimate(".", mixrank.datasets.load(name), freq="count")
    assert found.n_components == classes
    assert found.pvalues.is_monotonic_increasing
    assert (found.pvalues <= 0.05).tolist() == [True] * (classes - 1) + [False]


def population(probabilities, total=10**9):
    rows = np.array(list(itertools.product([0, 1], repeat=len(probabilities[0]))))
    by_class = np.where(rows[:, None], probabilities, 1 - np.array(probabilities)).prod(axis=2)
    return pd.DataFrame(rows).assign(n=np.rint(by_class.mean(axis=1) * total))


@pytest.mark.parametrize(
    ("probabilities", "classes", "ceiling"),
    [
        ([[0.3] * 4], 1, 4),
        ([[p] * 4 for p in (1 / 3, 1 / 2, 2 / 3)], 3, 4),
        ([[p] * 10 for p in (0.05, 0.3, 0.5, 0.7, 0.95)], 5, 32),
        ([list(corner) * 2 for corner in itertools.product([0.1, 0.9], repeat=3)], 8, 8),
        (np.random.default_rng(1).uniform(0.05, 0.95, (7, 10)), 7, 32),
        ([[0.1] * 3, [0.5] * 3, [0.9] * 3], 2, 2),
    ],
)
def test_exact_population_tables(probabilities, classes, ceiling):
    found = estimate(".", population(probabilities), freq="n")
    assert (found.n_components, found.ceiling) == (classes, ceiling)
    assert found.at_ceiling == (classes == ceiling)


@pytest.mark.parametrize("classes", [12, 20])
def test_features_grow_with_the_classes(classes):
    steps = [[stats.uniform(start)] * 2 for start in range(classes)]
    found = estimate(".", latent_class([1] * classes, steps).sample(20_000, 0), alpha=0.001)
    assert (found.n_components, found.at_ceiling, found.notes) == (classes, False, ())


def test_running_out_of_features_is_not_called_a_ceiling():
    values = np.random.default_rng(0).normal(size=3000)
    found = estimate(".", pd.DataFrame({"a": values, "b": values}))
    assert (found.n_components, found.at_ceiling) == (33, False)
    assert "There may be more" in " ".join(found.notes)


def test_identical_binary_columns_lower_the_ceiling():
    data = latent_class([1, 1], [[0.1] * 2, [0.9] * 2]).sample(300, 0)
    found = estimate("x1:c1 + x2:c2", data.assign(c1=data["x1"], c2=data["x2"]))
    assert (found.n_components, found.ceiling) == (2, 2)


def test_two_informative_items_among_many():
    means = [[mean, -mean] + [0] * 22 for mean in (-2.5, 0, 2.5)]
    design = latent_class([1] * 3, [[stats.norm(mean) for mean in row] for row in means])
    found = estimate(".", design.sample(800, 0), alpha=0.001)
    best = found.splits.nlargest(1, "n_components").iloc[0]
    assert (found.n_components, best["left"], best["right"]) == (3, "x1", "x2")
    assert len(found.splits[~found.splits["left"].str.contains("+", regex=False)]) == 24 * 23 / 2


def test_three_classes_that_differ_only_in_spread():
    design = latent_class([1] * 3, [[stats.norm(0, sd)] * 8 for sd in (1, 3, 9)])
    assert estimate(".", design.sample(1000, 0), alpha=0.001).n_components == 3


def dependent_items(nobs=4000):
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(nobs, 3)).repeat(2, axis=1)
    values = 3 * rng.integers(0, 2, (nobs, 1)) + shared + 0.5 * rng.normal(size=(nobs, 6))
    return pd.DataFrame(values, columns=list("abcdef"))


def test_dependence_within_classes_raises_the_estimate_and_blocks_cure_it():
    apart = mixrank.estimate(".", dependent_items())
    assert apart.n_components > 5
    assert apart.checks.formula == "a:b + c:d + e:f"
    assert estimate("a:b + c:d + e:f", dependent_items(), alpha=0.001).n_components == 2


def test_a_given_split_is_respected():
    assert estimate("a + b + c + d | e + f", dependent_items(), alpha=0.001).n_components == 2


def test_gaps_that_come_together_do_not_add_classes():
    design = latent_class([1, 1], [[stats.norm(0)] * 6, [stats.norm(1.5)] * 6])
    data = design.sample(6000, 0)
    # Three booklets, and nobody answers everything.
    for booklet, skipped in enumerate((["x1", "x2"], ["x3", "x4"], ["x5", "x6"])):
        data.loc[booklet::3, skipped] = np.nan
    found = estimate(".", data, missing="pairwise", alpha=0.001)
    assert (found.n_components, found.nobs) == (2, 6000)
    assert found.splits["nobs"].min() == 2000


def test_missing_as_an_answer_shows_a_class_of_non_respondents():
    data = latent_class([1], [[stats.norm(), [0.2, 0.5, 0.3]] * 2]).sample(900, 0)
    skips = np.random.default_rng(0).random(data.shape) < np.resize([0.05, 0.6], 900)[:, None]
    assert estimate(".", data.mask(skips), missing="category", alpha=0.001).n_components == 2
    assert estimate(".", data.mask(skips), missing="pairwise", alpha=0.001).n_components == 1


@pytest.mark.parametrize(
    ("design", "nobs"),
    [
        (paper_design(3), 300),
        (latent_class([1, 1], [[0.2] * 4, [0.7] * 4]), 400),
        (latent_class([1], [[0.03] * 4]), 200),
        (Mixture([1], {"a": [stats.cauchy()], "b": [[0.9, 0.05, 0.03, 0.02]]}), 60),
    ],
)
def test_level_and_power(design, nobs):
    shares = study(design, nobs, samples=150).set_index("n_components")["frequency"]
    assert shares[design.n_components] >= 0.9


def test_weights_undo_informative_sampling():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 2, (4000, 2)), columns=["a", "b"])
    data["w"] = np.where(data["a"] == data["b"], 1, 4)
    drawn = data[rng.random(len(data)) < 1 / data["w"]]
    assert estimate("a + b", drawn).n_components == 2
    assert estimate("a + b", drawn, weights="w").n_components == 1


def test_rows_repeated_within_psus_add_no_evidence():
    data = latent_class([1], [[0.5] * 3]).sample(60, 3).assign(cluster=range(60))
    repeated = data.loc[data.index.repeat(200)]
    assert estimate(". - cluster", repeated, psu=False).n_components == 2
    assert estimate(".", repeated, psu="cluster").n_components == 1


def test_automatic_alpha_shrinks_with_the_sample():
    levels = [
        estimate(".", paper_design(3).sample(nobs, 0), alpha="auto").glance()["alpha"][0]
        for nobs in (100, 10_000)
    ]
    assert levels == pytest.approx([0.05, 0.01])


@pytest.mark.parametrize("alpha", [0, 1, -0.1, 5, "strict", None, True, [0.05]])
def test_bad_alpha(alpha):
    with pytest.raises(MixRankError, match="alpha"):
        estimate(".", paper_design(3).sample(50, 0), alpha=alpha)


def test_small_and_degenerate_samples_get_an_answer_or_a_refusal():
    accepted = []

    @settings(seeded, max_examples=60)
    @given(st.integers(0, 10**6), st.sampled_from(["drop", "pairwise", "category"]))
    def attempt(seed, missing):
        data, rng = random_survey(seed)
        data = data.head(rng.integers(10, 40)).copy()
        data["copy"] = data.iloc[:, 0]
        data["lone"] = np.arange(len(data)) == 3
        data = data.iloc[:, rng.permutation(data.shape[1])[: rng.integers(2, 7)]]
        data = data.mask(rng.random(data.shape) < rng.choice([0, 0.1, 0.5]))
        data = data.assign(w=rng.lognormal(0, 3, len(data)), cluster=rng.integers(0, 6, len(data)))
        design = [{}, {"weights": "w"}, {"psu": "cluster"}, {"strata": "cluster"}][rng.integers(4)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MixRankWarning)
            try:
                model = mixrank.MixRank.from_formula(
                    ". - w - cluster", data, missing=missing, **design
                )
            except MixRankError:
                return
            for method in ("calibrated", "svt"):
                found = model.fit(method)
                assert 1 <= found.n_components <= found.ceiling
                assert 1 <= found.lower_bound() <= found.ceiling
                assert found.pvalues is None or found.pvalues.between(0, 1).all()
                assert mixrank.MixRankResults.from_json(found.to_json()) == found
                assert str(found.n_components) in str(found.summary(full=True))
            accepted.append(seed)

    attempt()
    assert len(accepted) >= 30
