import pickle
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixrank
from mixrank import MixRank, MixRankError, MixRankResults, MixRankWarning
from mixrank.core.rows import add
from mixrank.count.ks import estimator as ks
from mixrank.simulate import latent_class, paper_design

pytestmark = pytest.mark.filterwarnings("ignore:The tables of method='ks' are too sparse")

MOBILITY = mixrank.datasets.load("mobility")
LSAT7 = mixrank.datasets.load("lsat7")


def fit(data, formula=".", **keywords):
    return mixrank.estimate(formula, data, method="ks", **keywords)


def dense_rk(counts, rank):
    """Kleibergen and Paap's own form, with their normalised bases and column-major vec."""
    table = np.asarray(counts, dtype=float) / np.sum(counts)
    u, _, vt = np.linalg.svd(table)

    def basis(vectors):
        corner = vectors[rank:, rank:]
        values, axes = np.linalg.eigh(corner @ corner.T)
        return vectors[:, rank:] @ np.linalg.inv(corner) @ (axes * np.sqrt(values)) @ axes.T

    a, b = basis(u), basis(vt.T)
    p, rotation = table.ravel("F"), np.kron(b.T, a.T)
    remainder = (a.T @ table @ b).ravel("F")
    omega = rotation @ (np.diag(p) - np.outer(p, p)) @ rotation.T
    return np.sum(counts) * remainder @ np.linalg.pinv(omega, 1e-10) @ remainder


def statistics(results, shape):
    """rk, recovered from AIC."""
    ranks = np.arange(1, min(shape))
    return results.tidy()["criterion"].to_numpy()[: len(ranks)] + 2 * (shape[0] - ranks) * (
        shape[1] - ranks
    )


def frame_of(counts):
    rows, columns = np.indices(np.shape(counts)).reshape(2, -1)
    return pd.DataFrame({"a": rows, "b": columns, "count": np.ravel(counts)})


def three_level_items(items, nobs, seed=0):
    classes = [[[0.6, 0.25, 0.15]] * items, [[0.15, 0.25, 0.6]] * items]
    return latent_class([1, 1], classes).sample(nobs, seed)


def test_mobility_statistics():
    expected = [644.337, 206.239, 94.585, 72.168, 35.673, 12.329, 2.273]
    results = fit(MOBILITY, freq="count", criterion="aic")
    assert statistics(results, (8, 8)) == pytest.approx(expected, abs=5e-4)
    pvalues = stats.chi2.sf(expected, np.arange(7, 0, -1) ** 2)
    assert fit(MOBILITY, freq="count").pvalues.to_numpy() == pytest.approx(pvalues, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("options", "classes"),
    [
        ({}, 7),
        ({"alpha": 0.001}, 6),
        ({"criterion": "aic"}, 8),
        ({"criterion": "bic"}, 3),
        ({"criterion": "hq"}, 3),
        ({"combine": "max"}, 7),
    ],
)
def test_mobility_estimates(options, classes):
    results = fit(MOBILITY, freq="count", **options)
    assert (results.n_components, results.ceiling) == (classes, 8)
    assert (results.pvalues is None) == ("criterion" in options)
    assert MixRankResults.from_json(results.to_json()) == results


@pytest.mark.parametrize("shape", [(2, 5), (6, 3), (4, 7), (5, 5)])
@pytest.mark.parametrize("empty", [0, 2])
def test_agrees_with_the_dense_formula(shape, empty):
    counts = np.random.default_rng(shape).integers(5, 80, shape)
    counts[range(empty), range(empty)] = 0
    expected = [dense_rk(counts, rank) for rank in range(1, min(shape))]
    results = fit(frame_of(counts), freq="count", criterion="aic")
    assert statistics(results, shape) == pytest.approx(expected, rel=1e-7)


def test_a_singular_covariance_gets_the_pseudo_inverse():
    results = fit(frame_of(np.diag([500, 300, 200])), freq="count", criterion="aic")
    # Only the diagonal varies, so rk is N q / (1 - q), with q the mass past the first r cells.
    assert statistics(results, (3, 3)) == pytest.approx([1000, 250])
    assert fit(frame_of(np.diag([100] * 4)), freq="count").n_components == 4


@pytest.mark.parametrize(("criterion", "penalty"), [("bic", np.log(3498)), ("hq", 4.198446)])
def test_penalties(criterion, penalty):
    criteria = fit(MOBILITY, freq="count", criterion=criterion).tidy()["criterion"]
    assert criteria[[5, 7]].tolist() == pytest.approx([12.329 - 4 * penalty, 0], abs=2e-3)


@pytest.mark.parametrize("bins", [2, 4, 8])
def test_continuous_items_are_cut_at_quantiles(bins):
    data = paper_design(1).sample(800, 1)
    counts = pd.crosstab(pd.qcut(data["x1"], bins), pd.qcut(data["x2"], bins)).to_numpy()
    expected = [dense_rk(counts, rank) for rank in range(1, bins)]
    results = fit(data, "x1 + I(x2**3)", bins=bins, criterion="aic")
    assert statistics(results, (bins, bins)) == pytest.approx(expected, rel=1e-7)


def test_tied_values_stay_in_one_bin():
    data = paper_design(1).sample(800, 1)
    data["x1"] = data["x1"].clip(lower=data["x1"].quantile(0.6))
    groups = pd.cut(data["x1"].rank(method="min"), [0, 1, 600, 800])
    counts = pd.crosstab(groups, pd.qcut(data["x2"], 4)).to_numpy()
    results = fit(data, criterion="aic")
    assert statistics(results, (3, 4)) == pytest.approx([dense_rk(counts, r) for r in (1, 2)])
    assert any("Tied values" in note and "'x1'" in note for note in results.notes)


@pytest.mark.parametrize("formula", ["Q1 + Q2 | Q3 + Q4 + Q5", "Q1:Q2 + Q3:Q4:Q5"])
def test_a_side_of_several_columns_has_a_row_for_each_pattern(formula):
    counts = LSAT7.pivot_table("count", ["Q1", "Q2"], ["Q3", "Q4", "Q5"]).to_numpy()
    results = fit(LSAT7, formula, freq="count", criterion="aic")
    assert statistics(results, (4, 8)) == pytest.approx([dense_rk(counts, r) for r in (1, 2, 3)])


@pytest.mark.parametrize(("combine", "function"), [("ave", np.mean), ("max", np.max)])
def test_more_items_combine_all_groupings(combine, function):
    names = ["Q1", "Q2", "Q3", "Q4", "Q5"]
    tables = [
        LSAT7.pivot_table("count", list(left), list(right), "sum").to_numpy()
        for left, right in combinations(combinations(names, 2), 2)
        if not set(left) & set(right)
    ]
    results = fit(LSAT7, freq="count", criterion="aic", combine=combine)
    expected = [function([dense_rk(table, rank) for table in tables]) for rank in (1, 2, 3)]
    assert len(results.splits) == 15
    assert statistics(results, (4, 4)) == pytest.approx(expected)


@pytest.mark.parametrize("combine", ["ave", "max"])
def test_the_joint_law_of_independent_items(combine):
    """Three independent items give three asymptotically independent statistics."""
    data = pd.DataFrame(np.random.default_rng(3).integers(0, 4, (40_000, 3)), columns=list("abc"))
    values = [dense_rk(pd.crosstab(data[a], data[b]).to_numpy(), 1) for a, b in ("ab", "ac", "bc")]
    expected = {
        "ave": stats.chi2.sf(sum(values), 27),
        "max": 1 - stats.chi2.cdf(max(values), 9) ** 3,
    }
    assert fit(data, combine=combine).pvalues[1] == pytest.approx(expected[combine], abs=0.02)


@pytest.mark.parametrize("combine", ["ave", "max"])
def test_the_joint_law_does_not_count_a_table_twice(combine):
    """With c a copy of b, the tables a × b and a × c are one piece of evidence."""
    data = pd.DataFrame(np.random.default_rng(1).integers(0, 4, (2000, 2)), columns=["a", "b"])
    evidence = ks.TableRanks(MixRank(data.assign(c=data["b"]))._prepared.sample, 4)
    twins = [evidence.statistics(at)[0][0] for at in range(3) if (0,) in evidence.plans[at].split]
    pvalue = getattr(evidence, f"{combine}_pvalue")(twins)
    assert len(twins) == 2
    assert pvalue == pytest.approx(fit(data).pvalues[1], rel=0.01)


@pytest.mark.parametrize("combine", ["ave", "max"])
def test_order_of_rows_and_columns_is_irrelevant(combine):
    data = paper_design(5).sample(600, 2).join(three_level_items(6, 600).add_suffix("_level"))
    shuffled = data.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=1)
    expected = fit(data, combine=combine).pvalues.tolist()
    assert fit(shuffled, combine=combine).pvalues.tolist() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "data", [LSAT7, three_level_items(8, 300).assign(count=np.arange(300) % 4)]
)
def test_frequencies_are_repeated_rows(data):
    rows = data.loc[data.index.repeat(data["count"])].drop(columns="count")
    assert fit(rows).pvalues.tolist() == pytest.approx(fit(data, freq="count").pvalues.tolist())


def with_gaps(data, share=0.2):
    return data.mask(np.random.default_rng(5).random(data.shape) < share)


def test_pairwise_uses_the_rows_complete_on_each_table():
    data = with_gaps(pd.DataFrame(np.random.default_rng(2).integers(0, 4, (900, 3))))
    tables = [pd.crosstab(data[a], data[b]).to_numpy() for a, b in combinations(range(3), 2)]
    results = fit(data, missing="pairwise", criterion="aic")
    expected = [np.mean([dense_rk(table, rank) for table in tables]) for rank in (1, 2, 3)]
    assert statistics(results, (4, 4)) == pytest.approx(expected)
    assert sorted(results.splits["nobs"]) == sorted(table.sum() for table in tables)


def test_items_never_answered_together_show_nothing():
    data = pd.DataFrame(np.random.default_rng(2).integers(0, 2, (300, 4)), columns=list("abcd"))
    data = data.where(np.arange(300)[:, None] % 2 == [0, 0, 1, 1])
    results = fit(data, missing="pairwise")
    assert results.n_components == 1
    assert any("nothing could be tested" in note for note in results.notes)


def test_missing_as_an_answer_is_one_more_bin():
    data = with_gaps(paper_design(1).sample(1000, 1))
    ranks = (data.rank() - 0.5) / data.count()
    counts = pd.crosstab(*(np.floor(4 * ranks[name]).fillna(4) for name in data)).to_numpy()
    results = fit(data, missing="category", criterion="aic")
    assert statistics(results, (5, 5)) == pytest.approx([dense_rk(counts, r) for r in range(1, 5)])


@pytest.mark.parametrize("items", [2, 4])
def test_copies_within_a_cluster_add_no_evidence(items):
    data = three_level_items(items, 1500).assign(unit=range(1500))
    plain = fit(data, ". - unit").pvalues.tolist()
    assert fit(pd.concat([data] * 5), psu="unit").pvalues.tolist() == pytest.approx(plain, abs=3e-3)
    plain = fit(data, ". - unit", criterion="aic").tidy()["criterion"].dropna().tolist()
    copied = fit(pd.concat([data] * 5), psu="unit", criterion="aic").tidy()["criterion"].dropna()
    assert copied.tolist() == pytest.approx(plain, rel=2e-3, abs=0.01)


def test_a_design_matches_the_linearised_wald_test():
    generator = np.random.default_rng(4)
    data = pd.DataFrame(generator.integers(0, 2, (600, 2)), columns=["a", "b"])
    data = data.assign(w=generator.uniform(1, 4, 600), psu=np.arange(600) % 30)
    table = data.pivot_table("w", "a", "b", "sum").to_numpy() / data["w"].sum()
    u, values, vt = np.linalg.svd(table)
    scores = data["w"] * (u[data["a"], 1] * vt[1, data["b"]] - values[1]) / data["w"].sum()
    totals = scores.groupby(data["psu"]).sum()
    variance = 10 * totals.groupby(totals.index % 3).var().sum()
    results = fit(data.assign(stratum=data["psu"] % 3), weights="w", psu="psu", strata="stratum")
    assert results.pvalues[1] == pytest.approx(stats.f.sf(values[1] ** 2 / variance, 1, 27))


@dataclass
class PickledParts:
    parts: list
    passes: list

    def map(self, function):
        return PickledParts(
            [pickle.loads(pickle.dumps(function))(p) for p in self.parts], self.passes
        )

    def total(self, function):
        self.passes.append(function)
        return reduce(add, self.map(function).parts)


@pytest.mark.parametrize("design", [{}, {"psu": "unit"}])
def test_one_pass_over_parts_gives_the_same_evidence(design):
    data = paper_design(5).sample(500, 0).iloc[:, :4]
    data = data.assign(unit=np.arange(500) % 40) if design else data
    sample = MixRank(data, **design)._prepared.sample
    whole = sample.rows.part
    rows = PickledParts([whole.take(slice(*ends)) for ends in [(0, 0), (0, 170), (170, 500)]], [])
    split = ks.TableRanks(replace(sample, rows=rows), 4).select(ks.KsOptions())[1]
    assert split == pytest.approx(ks.TableRanks(sample, 4).select(ks.KsOptions())[1])
    assert len(rows.passes) == 1


def test_many_items_are_spread_over_the_tables():
    results = fit(latent_class([1, 1], [[0.3] * 300, [0.7] * 300]).sample(400, 0), criterion="bic")
    used = " + ".join([*results.splits["left"], *results.splits["right"]]).split(" + ")
    assert (len(results.splits), len(set(used)), results.n_components) == (64, 256, 2)
    assert any("does not use" in note and "43 other" in note for note in results.notes)


def test_a_wide_side_shrinks_to_what_the_sample_can_fill():
    data = latent_class([1, 1], [[0.3] * 40, [0.7] * 40]).sample(1000, 0)
    results = fit(data, " + ".join(data.columns[:20]) + " | " + ":".join(data.columns[20:]))
    assert (results.n_components, results.ceiling) == (2, 8)
    assert any("does not use" in note and "33 other" in note for note in results.notes)


def test_many_levels_are_merged():
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"a": generator.integers(0, 1000, 20_000)})
    data["b"] = generator.integers(0, 2, 20_000) + 2 * (data["a"] >= 500)
    data["a"] = pd.Categorical(data["a"], ordered=True)
    results = fit(data, criterion="bic")
    assert results.n_components == 2
    assert "(4 by 32 cells)" in results._record.decision.search
    assert any("merged in 'a'" in note for note in results.notes)


def test_a_sparse_table_is_warned_of():
    with pytest.warns(MixRankWarning, match="too sparse to trust"):
        results = fit(paper_design(1).sample(200, 0), bins=8)
    assert any("too sparse" in note for note in results.notes)
    assert fit(MOBILITY, freq="count").notes == ()


def test_cells_empty_by_chance_do_not_make_a_class():
    counts = [[290, 140, 28, 14], [150, 60, 17, 9], [30, 19, 0, 0], [15, 9, 0, 0]]
    results = fit(frame_of(counts), freq="count")
    assert stats.chi2.sf(dense_rk(counts, 1), 9) < 0.001
    assert results.n_components == 1
    assert any("published test alone would give" in note for note in results.notes)


def test_the_check_on_small_cells_is_pearson_s():
    counts = [[90, 60, 30], [50, 20, 22], [12, 9, 1]]
    expected = stats.chi2_contingency(counts).pvalue
    assert stats.chi2.sf(dense_rk(counts, 1), 4) < expected / 2
    assert fit(frame_of(counts), freq="count").pvalues[1] == pytest.approx(expected, rel=0.05)


def test_a_ceiling_set_by_bins_is_explained():
    data = paper_design(4).sample(1000, 0)
    assert any("Raise bins" in note for note in fit(data).notes)
    assert not any(
        "Raise bins" in note for note in fit(MOBILITY, freq="count", criterion="aic").notes
    )


@pytest.mark.parametrize(
    "options",
    [{"criterion": "AIC"}, {"bins": 1}, {"bins": 33}, {"bins": 2.5}, {"combine": 1}, {"alpha": 1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(MixRankError, match=f"^{next(iter(options))}="):
        fit(MOBILITY, freq="count", **options)


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_the_bound_finds_the_related_pair_wherever_it_stands():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(3000, 12))).add_prefix("x")
    data[["x10", "x11"]] += 6 * rng.integers(0, 3, (3000, 1))
    bounds = [
        mixrank.estimate(".", d, method="ks").lower_bound(method="theorem")
        for d in (data, data.iloc[:, ::-1])
    ]
    assert bounds == [3, 3]
