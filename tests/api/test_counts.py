"""Count items, from the formula to the stored fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import mixrank
from mixrank import ClassResults, MixRankError, MixRankWarning, fit_classes

pytestmark = pytest.mark.filterwarnings("error::mixrank.MixRankWarning")

RATES = np.array([[1.0, 2.0, 0.5], [7.0, 9.0, 5.0]])
ITEMS = "Count(a + b + c)"


def drawn(family="poisson", rates=RATES, size=300):
    generator = np.random.default_rng(0)
    members = 1 * (generator.random(size) < 0.35)
    means = rates[members]
    if family == "negative_binomial":
        means = means * generator.gamma(3, 1 / 3, means.shape)
    if family == "zero_inflated":
        means = means * (generator.random(means.shape) > 0.2)
    data = pd.DataFrame(generator.poisson(means), columns=[*"abc"])
    return data.assign(
        x=generator.normal(2 * members),
        yes=generator.random(size) < 0.2 + 0.6 * members,
        group=generator.integers(2, size=size),
        w=generator.uniform(0.5, 1.5, size),
    )


def log_probabilities(family, counts, rates, further):
    if family == "negative_binomial":
        return stats.nbinom.logpmf(counts, 1 / further, 1 / (1 + further * rates))
    return np.log(further * (counts == 0) + (1 - further) * stats.poisson.pmf(counts, rates))


def words(result):
    return " ".join(str(result.summary(full=True)).split())


def test_five_counts_in_three_classes_take_17_parameters_however_they_are_asked_for():
    generator = np.random.default_rng(1)
    rates = np.array([[0.3, 0.5, 0.2, 0.4, 0.3], [2, 3, 0.5, 1, 0.4], [5, 6, 4, 7, 3]])
    members = generator.choice(3, 800, p=[0.6, 0.3, 0.1])
    data = pd.DataFrame(generator.poisson(rates[members]), columns=[*"abcde"])
    fit = fit_classes("Count(.)", data)
    assert (fit.n_classes, fit.n_params) == (3, 17)
    means = fit.profiles.query("level == 'mean'")
    assert np.all(abs(means["estimate"] - rates.T.ravel()) < 3 * means["std_error"])
    assert fit_classes([*data], data, start=fit, counts="poisson").llf == pytest.approx(fit.llf)
    assert "Count items Poisson" in words(fit)


@pytest.mark.parametrize("family", ["negative_binomial", "zero_inflated"])
def test_the_fit_and_its_errors_are_those_of_the_dense_weighted_likelihood(family):
    data = drawn(family)
    data["a"] = data["a"].mask(data.index % 5 == 0)
    fit = fit_classes(ITEMS, data, 2, counts=family, weights="w")
    counts, weights = data[[*"abc"]].to_numpy()[:, None], data["w"].to_numpy() / data["w"].mean()

    def logliks(theta):
        logs = log_probabilities(family, counts, theta[1:7].reshape(3, 2).T, theta[7:])
        return weights * special.logsumexp(np.nansum(logs, 2), 1, [1 - theta[0], theta[0]])

    def scores(theta):
        return np.array([logliks(theta + h) - logliks(theta - h) for h in 1e-5 * np.eye(10)]) / 2e-5

    theta = optimize.root(lambda at: scores(at).sum(axis=1), 1.02 * fit.params).x
    inverse = np.linalg.inv(optimize.approx_fprime(theta, lambda t: scores(t).sum(axis=1), 1e-5))
    variances = np.diag(inverse @ np.cov(scores(theta)) @ inverse) * len(data)
    assert fit.n_params == 10
    assert fit.llf == pytest.approx(logliks(theta).sum(), abs=1e-5)
    assert fit.params.to_numpy() == pytest.approx(theta, rel=1e-3)
    assert np.diag(fit.cov_params()) == pytest.approx(variances, rel=1e-2)
    rows = fit.simulate(20_000, seed=0)
    means, sds = (fit.profiles.query(f"item == 'b' and level == '{x}'") for x in ("mean", "sd"))
    square = np.dot([1 - theta[0], theta[0]], means["estimate"] ** 2 + sds["estimate"].values ** 2)
    assert rows["b"].dtype == np.int64
    assert (rows["b"] ** 2).mean() == pytest.approx(square, rel=0.05)


@pytest.mark.parametrize("family", ["negative_binomial", "zero_inflated"])
def test_on_the_boundary_the_fit_is_the_poisson_one(family):
    generator = np.random.default_rng(0)
    rates = np.array([[2.0, 3.0, 0.0], [8.0, 9.0, 4.0]])[np.arange(300) % 3 // 2]
    data = pd.DataFrame(generator.binomial(12, rates / 12), columns=[*"abc"])
    fit, poisson = fit_classes(ITEMS, data, 2, counts=family), fit_classes(ITEMS, data, 2)
    assert fit.llf == pytest.approx(poisson.llf, abs=1e-5)
    zeros = fit.profiles.query(
        "level in ('dispersion', 'inflation') or (item == 'c' & `class` == 1)"
    )
    assert not zeros[["estimate", "std_error"]].to_numpy().any()
    assert "On the boundary: the " in words(fit)
    assert ClassResults.from_json(fit.to_json()) == fit


def test_counts_in_the_billions_keep_their_dispersion():
    data = drawn("negative_binomial", np.full((2, 3), 1e9))
    fit = fit_classes(ITEMS, data, 1, counts="negative_binomial")
    assert fit.params.tolist() == pytest.approx([1e9] * 3 + [1 / 3] * 3, 0.2)


def test_a_poisson_fit_warns_of_overdispersion_and_the_table_finds_the_family():
    data = drawn("negative_binomial")
    table = mixrank.compare_classes(ITEMS, data, 2, counts=["poisson", "negative_binomial"])
    assert "vary more than these Poisson classes allow" in words(table.models["poisson"][2])
    assert table.best.specification["counts"] == "negative_binomial"
    assert table.best.n_classes == 2


def test_counts_stand_beside_other_items_and_are_fitted_again_from_their_specification():
    data = drawn("zero_inflated", size=150)
    fit = fit_classes(f"{ITEMS} + x + yes", data, 2, counts="zero_inflated", density="normal")
    assert fit.n_params == 1 + 9 + 3 + 2
    again = fit_classes(data=data, start=fit, **fit.specification)
    assert again.llf == pytest.approx(fit.llf, abs=1e-4)
    assert fit_classes(ITEMS, data, start=fit).specification["counts"] == "zero_inflated"
    assert "Links" not in words(fit)


def test_the_checks_link_no_count():
    data = drawn()
    data["twin"] = data["b"] + (data.index % 3 == 0)
    checks = mixrank.estimate("Count(a + b + c + twin) + yes", data).checks
    assert ("b", "twin") in checks.blocks
    assert checks.specification["links"] is None


def test_a_free_count_has_the_average_of_its_groups_rates_overall():
    data = drawn()
    data["c"] *= data["group"]
    fit = fit_classes(ITEMS, data, 2, groups="group", free=["c"])
    own = fit.params["mean(c)[class 2, group 1]"]
    assert fit.params["mean(c)[class 2]"] == pytest.approx(own * data["group"].mean(), rel=1e-3)


def test_a_new_number_that_is_no_count_is_missing():
    fit = fit_classes(ITEMS, drawn(), 2)
    new = pd.DataFrame({"a": [-3, 2.5, np.nan], "b": 4, "c": 2})
    with pytest.warns(MixRankWarning, match="'-3', '2.5'. They were treated as missing"):
        posterior = fit.predict_proba(new).to_numpy()
    assert np.all(posterior == posterior[2])


@pytest.mark.parametrize(
    ("formula", "first", "keywords", "message"),
    [
        (ITEMS, -1, {"na_values": []}, r"Count\(a\) has the negative value -1"),
        (ITEMS, 2.5, {}, "fractional values, such as 2.5"),
        (ITEMS, 1e13, {}, "the limit for a count"),
        (ITEMS, "10+", {}, r"Count\(a\) needs numbers"),
        (ITEMS, None, {"missing": "category"}, "no place for 'missing'"),
        (ITEMS, 1, {"links": [("a", "b")]}, "no link, block or trait"),
        (ITEMS, 1, {"traits": 1}, "no link, block or trait"),
        ("Count(a):b + c", 1, {}, "no link, block or trait"),
        ("a + b + yes", 1, {"counts": "poisson"}, "there is none. Mark them"),
        ("a + b + x", 1, {"counts": "poisson"}, "there is none. Mark them"),
        ("a + b + N(c)", 1, {"counts": "poisson"}, "there is none. Mark them"),
    ],
)
def test_what_a_count_cannot_be_is_refused(formula, first, keywords, message):
    data = drawn()
    data["a"] = [first, *data["a"][1:]]
    with pytest.raises(MixRankError, match=message):
        fit_classes(formula, data, 2, **keywords)
