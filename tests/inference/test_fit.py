import itertools
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from inference import plain
from sample.support import DESIGN, answers, with_design
from scipy import optimize, stats

import mixrank
from mixrank import ClassResults, MixRankError, MixRankWarning, fit_classes
from mixrank.engine import em, search, tabulation
from mixrank.engine.families import tables as indicators
from mixrank.simulate import latent_class

LSAT6, LSAT7 = (mixrank.datasets.load(name) for name in ("lsat6", "lsat7"))
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]


def with_gaps(data, share=0.15):
    return data.mask(np.random.default_rng(0).random(data.shape) < share)


def assert_same(one, other, rtol=1e-6):
    assert one.llf == pytest.approx(other.llf, rel=1e-10)
    pd.testing.assert_frame_equal(one.shares, other.shares, rtol=rtol)
    one, other = (each.profiles.set_index(["item", "level", "class"]) for each in (one, other))
    pd.testing.assert_frame_equal(one.sort_index(), other.sort_index(), rtol=rtol, atol=rtol)


# poLCA 1.6.0.2's best of many random starts, of which 30% reach the last.
@pytest.mark.parametrize(
    ("data", "loglik", "bic", "shares", "entropy"),
    [
        (LSAT6, -2467.40552, 5010.7964, [0.66046, 0.33954], 0.3143),
        (LSAT7, -2660.29683, 5396.579, [0.68218, 0.31782], 0.4963),
        (LSAT7, -2652.15609, 5421.744, [0.65502, 0.32398, 0.02100], 0.6447),
    ],
)
def test_polcas_fits(data, loglik, bic, shares, entropy):
    fit = fit_classes(".", data, len(shares), freq="count")
    assert (fit.llf, fit.bic, fit.entropy) == pytest.approx((loglik, bic, entropy), abs=1e-3)
    assert fit.shares["estimate"].tolist() == pytest.approx(shares, abs=1e-3)
    assert fit.aic == pytest.approx(-2 * loglik + 2 * (6 * len(shares) - 1), abs=1e-3)
    assert fit.path["n_classes"].tolist() == [*range(1, len(shares) + 1)]
    assert fit.path["converged"].all()


def test_bivariate_residuals_of_lsat7():
    found = fit_classes(".", LSAT7, 2, freq="count").residuals.set_index(["item1", "item2"])["bvr"]
    assert found[[("Q1", "Q2"), ("Q1", "Q4"), ("Q4", "Q5")]].tolist() == pytest.approx(
        [0.3827, 3.4892, 0.0325], abs=1e-3
    )


@pytest.mark.parametrize("designed", [False, True])
def test_standard_errors_are_the_sandwich_of_numerical_derivatives(designed):
    data = with_design(with_gaps(plain.two_classes(), 0.3).dropna(how="all", ignore_index=True))
    values = data.iloc[:, :5].to_numpy()
    fit = fit_classes(
        "starts_with('x')", data, 2, missing="pairwise", **(DESIGN if designed else {})
    )
    weights, logits = data["w"].to_numpy() if designed else np.ones(len(data)), plain.logits_of(fit)
    assert np.isnan(values).sum(axis=1).max() >= 4
    assert fit.nobs == len(data)
    assert fit.llf == pytest.approx(weights @ plain.row_logliks(logits, values) / weights.mean())

    scores = plain.scores(lambda at: plain.row_logliks(at, values), logits)
    assert weights @ scores == pytest.approx(0, abs=1e-3)
    inverse = np.linalg.inv(
        plain.information(lambda at: weights @ plain.row_logliks(at, values), logits)
    )
    middle = plain.design_variance(scores, data) if designed else scores.T @ scores
    expected = np.sqrt(np.diag(inverse @ middle @ inverse)) * stats.logistic.pdf(logits)
    found = np.append(fit.shares["std_error"][2], fit.profiles.query("level == '1'")["std_error"])
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_block_is_one_item_whose_levels_are_its_patterns():
    data = plain.two_classes()
    block = fit_classes("x1:x2 + x3 + x4 + x5", data, 2)
    joined = fit_classes("C(both) + x3 + x4 + x5", data.assign(both=2 * data["x1"] + data["x2"]), 2)
    assert (block.llf, block.bic) == pytest.approx((joined.llf, joined.bic))
    pd.testing.assert_frame_equal(block.shares, joined.shares, rtol=1e-4)
    summed = joined.profiles.query("level in ['2', '3']").groupby("class")["estimate"].sum()
    found = block.profiles.query("item == 'x1' and level == '1'")["estimate"]
    assert found.tolist() == pytest.approx(summed.tolist(), abs=1e-5)
    assert block.residuals["item1"][0] == "x1:x2"


def test_a_block_with_a_gap_counts_with_its_other_answers():
    data = plain.two_classes()
    # Random answers keep every cell of the block off the boundary.
    data.iloc[::2, :2] = np.random.default_rng(0).integers(0, 2, (len(data[::2]), 2))
    data = with_gaps(data)
    fit = fit_classes("x1:x2 + x3 + x4 + x5", data, 2, missing="pairwise")
    values = data.to_numpy()
    cells = np.array([*itertools.product([0, 1], repeat=2)])
    fits = np.all((values[:, None, :2] == cells) | np.isnan(values[:, None, :2]), axis=2)

    def loglik(at):
        tables = np.exp(np.vstack([[0, 0], at[7:].reshape(3, 2)]))
        return np.log(
            np.sum(
                plain.joint(at[:7], values[:, 2:]) * (fits @ (tables / tables.sum(axis=0))), axis=1
            )
        )

    start = np.r_[0, [-1, 1] * 3, [0] * 6]
    best = optimize.minimize(lambda at: -loglik(at).sum(), start, jac="3-point")
    assert np.abs(best.x).max() < 5
    assert fit.llf == pytest.approx(-best.fun, abs=1e-5)
    scores, inverse = (
        plain.scores(loglik, best.x),
        np.linalg.inv(plain.information(lambda at: loglik(at).sum(), best.x)),
    )
    expected = np.sqrt((inverse @ scores.T @ scores @ inverse)[0, 0]) * stats.logistic.pdf(
        best.x[0]
    )
    assert fit.shares["std_error"][1] == pytest.approx(expected, rel=1e-3)


def test_a_continuous_item_needs_no_shape():
    shapes = [stats.expon(1e6), stats.uniform(1e6 + 1, 6)]
    design = latent_class(
        [0.6, 0.4], [[*row, shape] for row, shape in zip(plain.TRUTH.tolist(), shapes, strict=True)]
    )
    found = fit_classes(".", design.sample(5000, 0), 2).profiles.query("item == 'x6'")
    truth = np.transpose([[s.mean(), s.std(), *s.ppf([0.25, 0.5, 0.75])] for s in shapes]).ravel()
    assert found["level"].tolist()[::2] == ["mean", "sd", "25%", "50%", "75%"]
    assert np.all(np.abs(found["estimate"] - truth) < 3.5 * found["std_error"])
    assert found["std_error"].max() < 0.1


def test_with_one_class_the_errors_are_the_textbook_ones():
    data = answers(400)
    found = fit_classes("a + x", data, 1, density="histogram").profiles.set_index(["item", "level"])
    wilson = stats.binomtest(int(data["a"].sum()), 400).proportion_ci(method="wilson")
    assert found.loc[("a", "1"), ["conf_low", "conf_high"]].tolist() == pytest.approx(wilson)
    assert found.loc[("x", "mean"), NUMBERS[:2]].tolist() == pytest.approx(
        [data["x"].mean(), stats.sem(data["x"])]
    )
    assert found.loc[("x", "50%"), "estimate"] == pytest.approx(data["x"].median(), abs=0.01)


@pytest.mark.parametrize("keywords", [{}, DESIGN])
@pytest.mark.parametrize("missing", ["drop", "pairwise", "category"])
def test_order_counts_and_partitions_do_not_matter(missing, keywords):
    data = with_gaps(answers(500).assign(d=plain.two_classes(500)["x1"]), 0.05)
    data, counts = with_design(data), np.arange(500) % 3
    repeated = data.loc[data.index.repeat(counts)].reset_index(drop=True)
    keywords = {**keywords, "missing": missing, "n_classes": 2}
    expected = fit_classes("a:d + b + c + x", repeated, **keywords)
    assert_same(
        fit_classes("a:d + b + c + x", data.assign(n=counts), freq="n", **keywords), expected
    )
    assert_same(
        fit_classes("x + c + b + d:a", repeated.sample(frac=1, random_state=0), **keywords),
        expected,
    )
    assert_same(fit_classes("a:d + b + c + x", dd.from_pandas(repeated, 3), **keywords), expected)


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [(tabulation, "MAX_PATTERNS", 150), (indicators, "_DENSE_ENTRIES", 0)],
)
def test_the_routes_for_large_samples_reach_the_same_fit(monkeypatch, module, limit, value):
    data = with_gaps(answers(900).assign(d=plain.two_classes(900)["x1"]), 0.05)
    expected = fit_classes("a:d + b + c + x", data, 2, missing="pairwise")
    monkeypatch.setattr(module, limit, value)
    monkeypatch.setattr(em.Family, "part_rows", 100)
    found = fit_classes("a:d + b + c + x", data, 2, missing="pairwise")
    assert found.path["llf"].tolist() == pytest.approx(expected.path["llf"].tolist(), abs=1e-3)
    pd.testing.assert_frame_equal(found.shares, expected.shares, atol=1e-4)


def test_without_a_number_it_takes_the_estimate_and_says_so():
    fit = mixrank.MixRank(LSAT7, freq="count").fit_classes()
    assert fit.n_classes == mixrank.estimate(".", LSAT7, freq="count").n_components == 3
    assert "3, as recommended" in str(fit.summary())


def test_weights_undo_informative_sampling():
    data = plain.two_classes(20_000).assign(w=lambda d: 1 + 3 * d["x1"])
    drawn = data[np.random.default_rng(0).random(len(data)) < 1 / data["w"]]
    assert fit_classes(".", drawn, 2, weights="w").shares["estimate"][2] == pytest.approx(
        0.4, abs=0.02
    )
    assert fit_classes(". - w", drawn, 2).shares["estimate"][2] < 0.3


@pytest.mark.parametrize(
    ("formula", "classes"), [("x1 + x2", 2), ("x1 + x2 + x3", 3), ("x1 + x2 + x3 + x4", 3)]
)
def test_classes_that_the_items_cannot_identify(formula, classes):
    # Four binary items have 15 degrees of freedom for 14 parameters, and still fail (Goodman).
    with pytest.warns(MixRankWarning, match="cannot identify"):
        fit = fit_classes(formula, plain.two_classes(), classes)
    assert fit.shares["std_error"].isna().all()
    assert not fit.glance()["identified"][0]


def test_five_binary_items_identify_four_classes():
    with warnings.catch_warnings(record=True):
        assert fit_classes(".", plain.two_classes(), 4).glance()["identified"][0]


def test_a_nearly_empty_class_and_the_boundary_are_named():
    data = latent_class([1, 1], [[0.1] * 6 + [0] * 4, [0.9] * 6 + [0] * 4]).sample(500, 0)
    data.iloc[:3, 6:] = 1
    with pytest.warns(MixRankWarning, match="Class 3 is nearly empty"):
        fit = fit_classes(".", data, 3)
    assert "such as" in fit.notes[-1] and "boundary" in fit.notes[-1]
    zero = fit.profiles.query("item == 'x7' and level == '1' and `class` == 1").iloc[0]
    assert zero[NUMBERS[:3]].tolist() == [0, 0, 0]
    assert 0.005 < zero["conf_high"] < 0.03


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(search, "EFFORTS", [(np.inf, search.Effort(1, 1, 1, (), 1))])
    with pytest.warns(MixRankWarning) as caught:
        fit = fit_classes(".", LSAT7, 3, freq="count")
    assert any("not converged" in str(each.message) for each in caught)
    assert "3*" in str(fit.summary(full=True))


def test_two_classes_that_are_one_have_no_errors_for_their_shares():
    exact = pd.DataFrame([*itertools.product([0, 1], repeat=5)]).assign(n=100)
    with pytest.warns(MixRankWarning, match="flat in some directions"):
        assert fit_classes(".", exact, 2, freq="n").shares["std_error"].isna().all()


@pytest.mark.parametrize("classes", [0, -1, 2.5, "3", True, 51, 33])
def test_a_number_of_classes_out_of_range(classes):
    with pytest.raises(MixRankError, match="n_classes"):
        fit_classes(".", LSAT7, classes, freq="count")


def test_a_block_with_too_many_patterns_is_refused(monkeypatch):
    monkeypatch.setattr(tabulation, "MAX_BLOCK_PATTERNS", 5)
    with pytest.raises(MixRankError, match="'b:c' has more than 5"):
        fit_classes("a + b:c + x", answers(), 2)


def test_small_and_degenerate_samples_get_classes_or_a_refusal():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixRankWarning)
        fits, regressions, outcomes = np.sum([degenerate_trial(seed) for seed in range(40)], axis=0)
    assert fits >= 28 and regressions >= 15 and outcomes >= 15


def degenerate_trial(seed):
    """Whether there was a fit, a regression and an outcome."""
    rng = np.random.default_rng(seed)
    data = answers(rng.integers(10, 50), seed).assign(
        copy=lambda d: d["a"], lone=lambda d: d.index == 3
    )
    data = data.mask(rng.random(data.shape) < rng.choice([0, 0.1, 0.5]))
    data = data.assign(
        w=rng.lognormal(0, 3, len(data)),
        g=rng.integers(0, 6, len(data)),
        z=rng.normal(size=len(data)),
    )
    design = [{}, {"weights": "w"}, {"psu": "g"}, {"strata": "g"}][rng.integers(4)]
    formula = rng.choice(
        ["a + b + c + x + copy + lone", "a:x + b:c + copy", "a + copy + lone", "a + b | c + x"]
    )
    missing = ["drop", "pairwise", "category"][seed % 3]
    try:
        fit = fit_classes(str(formula), data, 1 + seed % 4, missing=missing, **design)
    except MixRankError as error:
        assert error.__cause__ is None
        return [False] * 3
    assert fit.shares["estimate"].sum() == pytest.approx(1, abs=1e-2)
    chances = pd.concat([fit.shares, fit.profiles.query("item != 'x'")])[NUMBERS].dropna()
    assert np.all((chances["conf_low"] >= 0) & (chances["conf_high"] <= 1))
    assert np.all(chances["estimate"].between(chances["conf_low"], chances["conf_high"]))
    assert ClassResults.from_json(fit.to_json()) == fit
    totals = fit.predict_proba(data).dropna().sum(axis=1)
    assert len(totals) >= fit.nobs and totals.to_numpy() == pytest.approx(1)
    done = [True]
    for second_step in (fit.regress, fit.outcome):
        try:
            done.append(np.isfinite(second_step("z", data)["estimate"]).all())
        except MixRankError as error:
            assert error.__cause__ is None
            done.append(False)
    return done
