import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sample.support import DESIGN, answers, prepared, with_design
from scipy import stats

import mixrank
from mixrank import MixRankError
from mixrank.core.distinct_rows import row_table
from mixrank.count.bounds.held_out import (
    DIVISIONS,
    HeldOut,
    certified_minimum,
    held_out_bound,
    largest_mean,
    log_e_value,
)
from mixrank.count.bounds.variates import SortedRows, Subsample, Variates, learn_variates
from mixrank.simulate import latent_class, paper_design

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def bound(data, formula=".", **keywords):
    return held_out_bound(prepared(data, formula, **{"psu": False} | keywords).sample)


def assert_same(one, other):
    assert one.log_e_values == pytest.approx(other.log_e_values, rel=1e-5)
    assert one.strengths[:2] == pytest.approx(other.strengths[:2], rel=1e-4)
    assert one.log_e_values


def with_gaps(data):
    return data.mask(np.random.default_rng(0).random(data.shape) < 0.05)


@pytest.mark.parametrize(("name", "least"), [("lsat7", 2), ("mobility", 4)])
def test_published_tables(name, least):
    found = mixrank.estimate(".", mixrank.datasets.load(name), freq="count")
    assert found.n_components >= found.lower_bound() == found.lower_bound(0.95, "held_out") >= least
    assert found.lower_bound(method="theorem") == 1


@pytest.mark.parametrize("number", [2, 3, 4])
def test_it_reaches_the_truth_and_stops_there(number):
    design = paper_design(number)
    found = bound(design.sample(500, 0))
    assert found.lower_bound(0.5) == found.lower_bound(0.999) == design.n_components


def test_only_an_unbroken_run_counts():
    stored = HeldOut((9.0, 2.0, 8.0), (), None)
    assert [stored.lower_bound(level) for level in (0.5, 0.95, 0.99999)] == [4, 2, 1]


@pytest.mark.parametrize("keywords", [{}, DESIGN])
@pytest.mark.parametrize("missing", ["drop", "pairwise", "category"])
def test_order_counts_and_partitions_do_not_matter(missing, keywords):
    data = with_gaps(answers(900))
    data = with_design(data).assign(p=np.arange(900) % 40) if keywords else data
    counts = np.arange(len(data)) % 3
    repeated = data.loc[data.index.repeat(counts)].reset_index(drop=True)
    keywords = {**keywords, "missing": missing}
    expected = bound(repeated, **keywords)
    assert_same(bound(data.assign(n=counts), freq="n", **keywords), expected)
    assert_same(bound(repeated.sample(frac=1, random_state=0).iloc[:, ::-1], **keywords), expected)
    assert_same(bound(dd.from_pandas(repeated, 3), **keywords), expected)


def test_names_and_increasing_transforms_do_not_matter():
    data = paper_design(5).sample(500, 0)
    assert_same(bound(np.exp(data.to_numpy()[:, ::-1])), bound(data))


def test_a_large_sample_is_thinned_alike_in_any_order_and_says_so(monkeypatch):
    monkeypatch.setattr(row_table, "__defaults__", (500,))
    data = answers(2000).round(2)
    counts = np.arange(len(data)) % 3 + 1
    repeated = data.loc[data.index.repeat(counts)].iloc[::-1, ::-1]
    found = bound(data.assign(n=counts), freq="n")
    assert_same(found, bound(repeated))
    assert 420 < found.thinned_to < 580
    assert bound(dd.from_pandas(data, 4)).lower_bound(0.95) == 2
    assert "used a random" in " ".join(str(mixrank.estimate(".", data).summary(full=True)).split())


def test_thinning_draws_respondents_and_not_patterns():
    data = answers(3000)[["a", "x"]].assign(n=1)
    data.loc[0, "n"] = 3000
    table = row_table(prepared(data, freq="n").sample, 600)
    assert table.chunk.freq.max() / table.thinned_to == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("missing", ["pairwise", "category"])
def test_nothing_is_learnt_from_the_held_out_rows(missing):
    training, probe = with_gaps(answers(200)), answers(5, 1)
    other = answers(300, 2)
    # They turn a binary item ordinal, an ordinal one continuous, and another binary one nominal.
    wild = other.assign(a=other["a"] * 7, b=other["b"] / 3, c="pink", x=-other["x"] * 100)
    found = []
    for held_out in (other, wild):
        data = pd.concat([training, probe, held_out], ignore_index=True)
        data["d"] = np.where(data["x"].abs() > 20, "far", np.where(data["x"] > 1, "up", "down"))
        sample = prepared(data.astype({"c": "category", "d": "category"}), missing=missing).sample
        rows = sample.rows.part
        # Row numbers as PSUs keep the table in the order of the frame.
        table = SortedRows.of(
            type(rows)(rows.columns, np.ones(len(rows)), psu=np.arange(len(rows))), sample.columns
        )
        parts = [Subsample(at, np.ones(len(at))) for at in np.split(np.arange(len(rows)), [200])]
        variates = learn_variates(sample, table, parts, np.random.default_rng(0))
        found.append(variates.left[:2, :205] * variates.right[:2, :205])
    assert found[0] == pytest.approx(found[1], abs=1e-5)


def dependent_items():
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(1500, 3)).repeat(2, axis=1)
    values = 3 * rng.integers(0, 2, (1500, 1)) + shared + 0.5 * rng.normal(size=(1500, 6))
    return pd.DataFrame(values, columns=list("abcdef"))


def test_blocks_and_a_given_split_are_respected():
    formulas = (".", "a:b + c:d + e:f", "a + b + c + d | e + f")
    found = [bound(dependent_items(), formula).lower_bound(0.95) for formula in formulas]
    assert found[0] > 2
    assert found[1:] == [2, 2]


def test_gaps_that_come_together_add_no_classes():
    data = latent_class([1, 1], [[stats.norm(0)] * 6, [stats.norm(2)] * 6]).sample(4500, 0)
    for booklet, skipped in enumerate((["x1", "x2"], ["x3", "x4"], ["x5", "x6"])):
        data.loc[booklet::3, skipped] = np.nan
    assert bound(data, missing="pairwise").lower_bound(0.95) == 2


def test_weights_undo_informative_sampling():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 2, (4000, 2)), columns=["a", "b"])
    data["w"] = np.where(data["a"] == data["b"], 1, 4)
    drawn = data[rng.random(len(data)) < 1 / data["w"]]
    assert bound(drawn, "a + b").lower_bound(0.95) == 2
    assert bound(drawn, weights="w").lower_bound(0.5) == 1


def test_rows_repeated_within_psus_add_no_evidence():
    data = latent_class([1], [[0.5] * 3]).sample(60, 3).assign(cluster=range(60))
    repeated = data.loc[data.index.repeat(200)]
    assert bound(repeated, ". - cluster").lower_bound(0.95) == 2
    assert bound(repeated, psu="cluster").lower_bound(0.5) == 1


def test_strength_is_the_correlation_of_the_halves():
    # Each of two items agrees with the class with probability .9, so they correlate .8².
    data = latent_class([1, 1], [[0.1] * 2, [0.9] * 2]).sample(20_000, 0)
    assert mixrank.estimate(".", data).tidy()["strength"][0] == pytest.approx(0.64, abs=0.015)


def test_a_bound_that_the_fit_lacks_is_refused():
    found = mixrank.estimate(".", paper_design(3).sample(300, 0), method="svt")
    assert found.lower_bound() == found.lower_bound(method="theorem")
    with pytest.raises(MixRankError, match="default method"):
        found.lower_bound(method="held_out")
    with pytest.raises(MixRankError, match="'theorem'"):
        found.lower_bound(method="best")


def test_the_largest_running_mean_counts():
    assert largest_mean(np.log([2, 10, 3, 1]).tolist()) == pytest.approx(np.log(6))
    assert largest_mean([-np.inf, np.log(10)]) == pytest.approx(np.log(5))


def test_a_doubtful_step_gets_more_divisions(monkeypatch):
    design = latent_class([1] * 3, [[0.7] * 10, [0.7] * 5 + [0.3] * 5, [0.3] * 10])
    data = design.sample(500, 0)
    assert bound(data).lower_bound(0.95) == 3
    monkeypatch.setattr("mixrank.count.bounds.held_out.MOST_DIVISIONS", DIVISIONS)
    assert bound(data).lower_bound(0.95) == 2


def test_few_psus_are_all_bet_on_at_the_most_that_is_safe():
    design = latent_class([1, 1], [[0.2] * 6, [0.8] * 6])
    data = design.sample(900, 0).assign(cluster=np.arange(900) % 28)
    assert bound(data, psu="cluster").lower_bound(0.945) == 2


ROWS = 120


def table_of(rng, kind, rows=ROWS):
    freq = rng.integers(1, 4, rows).astype(float)
    weight = np.ones(rows) if kind == "plain" else rng.lognormal(0, 0.5, rows)
    psu = np.arange(rows) // 4 if kind == "psu" else None
    return SortedRows(np.zeros((1, rows), int), freq, weight, psu)


@pytest.mark.parametrize("kind", ["plain", "weights", "psu"])
@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("noise", [0.2, 1, 10])
def test_the_certified_minimum_never_exceeds_a_brute_force_one(kind, size, noise):
    rng = np.random.default_rng(size)
    table, shared = table_of(rng, kind), rng.normal(size=(size - 1, ROWS))
    sides = (shared + noise * rng.normal(size=shared.shape) for _ in range(2))
    f, g = (np.vstack([np.full(ROWS, 0.7), s / np.linalg.norm(s, axis=0).clip(1)]) for s in sides)
    stakes = np.array([0.05, 0.5, 0.95]) / table.heaviest_unit
    certified = certified_minimum(table, Subsample(np.arange(ROWS), table.freq), f, g, stakes)

    x = rng.normal(size=(4000, size))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    products, counts = (x @ f) * (x @ g) * table.weight, table.freq
    if kind == "psu":
        products, counts = (
            (products * counts).reshape(len(x), -1, 4).sum(axis=2),
            np.ones(ROWS // 4),
        )
    brute = np.array([(np.log1p(stake * products) @ counts).min() for stake in stakes])
    assert np.all(certified <= brute + 1e-9)
    # Nor is it idly low.
    assert certified[0] >= brute[0] - 0.1 * abs(brute[0]) - 0.05


@pytest.mark.parametrize("kind", ["plain", "weights", "psu"])
def test_the_mean_is_at_most_one_when_training_was_misled(kind):
    rng, half = np.random.default_rng(0), 24
    table = table_of(rng, kind, 2 * half)
    table.freq[:] = 1
    parts = [Subsample(rows, np.ones(half)) for rows in np.split(np.arange(2 * half), 2)]
    e_values = []
    for _ in range(300):
        left, right = rng.standard_t(3, size=(2, 1, 2 * half))
        right[:, :half] = left[:, :half]
        e_values.append(np.exp(log_e_value(table, Variates(left, right, *parts), 2)))
    assert 0.01 < np.mean(e_values) <= 1
