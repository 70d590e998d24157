"""Regressions of binomial and count responses."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from mixrank import ClassResults, MixRankWarning, fit_regressions, fit_trajectories

pytestmark = pytest.mark.filterwarnings("error::mixrank.MixRankWarning")

PERSONS, WAVES = 150, 4
FAMILIES = "binomial", "poisson", "negative_binomial", "zero_inflated"


def drawn(family, intercepts=(-0.5, 2.0)):
    generator = np.random.default_rng(0)
    person, time = np.divmod(np.arange(PERSONS * WAVES), WAVES)
    members, z = 1 * (person % 5 < 2), generator.normal(size=len(person))
    rates = np.exp(np.take(intercepts, members) + np.take([0.3, -0.1], members) * time + 0.4 * z)
    if family == "negative_binomial":
        rates *= generator.gamma(2, 1 / 2, len(z))
    if family == "zero_inflated":
        rates *= generator.random(len(z)) > 0.25
    y = (
        generator.binomial(5, rates / (1 + rates))
        if family == "binomial"
        else generator.poisson(rates)
    )
    return pd.DataFrame({"id": person, "time": time, "z": z, "y": y, "no": 5 - y})


def log_probabilities(family, y, rates, further):
    if family == "binomial":
        return stats.binom.logpmf(y, 5, rates / (1 + rates))
    if family == "negative_binomial":
        return stats.nbinom.logpmf(y, 1 / further, 1 / (1 + further * rates))
    further = further if family == "zero_inflated" else 0
    return np.log(further * (y == 0) + (1 - further) * stats.poisson.pmf(y, rates))


@pytest.mark.parametrize(
    ("family", "variances"), [*((f, "equal") for f in FAMILIES), ("negative_binomial", "varying")]
)
def test_the_fit_and_its_errors_are_those_of_the_dense_likelihood(family, variances):
    data = drawn(family)
    formula = "cbind(y, no) ~ time" if family == "binomial" else "y ~ time"
    fit = fit_regressions(formula, data, 2, id="id", shared="z", family=family, variances=variances)
    y, time, z = data[["y", "time", "z"]].to_numpy().T.reshape(3, PERSONS, WAVES, 1)

    def logliks(theta):
        rates = np.exp(theta[1:3] + theta[3:5] * time + theta[5] * z)
        logs = log_probabilities(family, y, rates, theta[6:]).sum(axis=1)
        return special.logsumexp(logs, 1, [1 - theta[0], theta[0]])

    def scores(theta):
        steps = 1e-5 * np.eye(len(theta))
        return np.array([logliks(theta + h) - logliks(theta - h) for h in steps]) / 2e-5

    theta = optimize.root(lambda at: scores(at).sum(axis=1), 1.02 * fit.params).x
    inverse = np.linalg.inv(optimize.approx_fprime(theta, lambda t: scores(t).sum(axis=1), 1e-5))
    sandwich = np.diag(inverse @ scores(theta) @ scores(theta).T @ inverse)
    assert fit.n_params == len(theta) == 6 + (family in FAMILIES[2:]) + (variances == "varying")
    assert fit.llf == pytest.approx(logliks(theta).sum(), abs=1e-5)
    assert fit.params.to_numpy() == pytest.approx(theta, abs=1e-4)
    assert np.diag(fit.cov_params()) == pytest.approx(sandwich, rel=2e-2)
    assert theta[:6] == pytest.approx([0.4, -0.5, 2, 0.3, -0.1, 0.4], abs=0.3)
    assert ClassResults.from_json(fit.to_json()) == fit


def test_a_zero_inflated_curve_is_the_mean_with_the_extra_zeros():
    data = drawn("zero_inflated")
    fit = fit_trajectories("y ~ time", data, 1, id="id", family="zero_inflated")
    intercept, _, inflation = fit.params
    assert fit.profiles["estimate"].iloc[0] == pytest.approx((1 - inflation) * np.exp(intercept))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_level_without_events_has_no_estimate_and_leaves_the_others_alone(family):
    data = drawn(family).assign(site=lambda d: np.array([*"abc"])[d["id"] % 3])
    data["y"] = (data["y"] > 3 if family == "binomial" else data["y"]) * (data["site"] != "c")
    with pytest.warns(MixRankWarning, match=r"no finite estimate for 'site\[c\]'\. That"):
        effects = fit_regressions("y ~ z + site", data, 1, family=family).effects
    others = fit_regressions("y ~ z + site", data[data["site"] != "c"], 1, family=family).effects
    numbers = ["estimate", "std_error"]
    assert effects[numbers].iloc[3].isna().all()
    assert effects[numbers][:3].to_numpy() == pytest.approx(others[numbers].to_numpy(), abs=2e-3)


def test_complete_separation_leaves_no_estimate():
    data = drawn("poisson").assign(y=lambda d: d["z"] > 0.3)
    with pytest.warns(MixRankWarning, match="called separation"):
        assert fit_regressions("y ~ z", data, 1, family="binomial").effects["estimate"].isna().all()


def test_one_far_value_of_a_term_is_no_separation():
    data = drawn("poisson").assign(y=lambda d: d["y"] > 1)
    far = pd.concat([data, pd.DataFrame({"y": [True], "z": [50_000.0]})])
    near, far = (fit_regressions("y ~ z", d, 1, family="binomial").params for d in (data, far))
    assert far.to_numpy() == pytest.approx(near.to_numpy(), abs=1e-4)


def test_a_class_that_never_has_the_event_has_a_curve_of_0():
    data = drawn("poisson", intercepts=(-50, 2))[:200]
    with pytest.warns(MixRankWarning, match="In class 1, there is no finite estimate"):
        fit = fit_trajectories("y ~ time", data, 2, id="id", shared="z", family="poisson")
    assert not fit.profiles.query("`class` == 1")["estimate"].any()
    assert fit.effects["estimate"].isna().tolist() == [True, True, False, False, False]
    fixed = [("(Intercept)[class 1]", -15), ("time[class 1]", 0)]
    held = fit_trajectories(
        "y ~ time", data, 2, id="id", shared="z", family="poisson", constraints=fixed
    )
    assert held.effects["estimate"].tolist()[:2] == pytest.approx([-15, 0], abs=1e-6)
    assert ClassResults.from_json(fit.to_json()) == fit


def test_classes_of_single_binary_answers_are_warned_of():
    data = drawn("poisson").assign(y=lambda d: d["y"] > 1)[:40]
    with pytest.warns(MixRankWarning) as warnings:
        fit_regressions("y ~ z", data, 2, family="binomial")
    assert any("one yes or no from each person" in str(each.message) for each in warnings)
