"""Constrained fits, against a general optimiser on the dense likelihood."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from scipy.stats import norm, poisson

import mixrank
from mixrank import MixRankError, MixRankWarning

ITEMS = "a + b + c + d"
# Class 1 is the smaller, so the free fit has the other order.
TESTS = [("a=1[class 1]", "b=1[class 1]"), ("d=0[class 2]", 1), ("c=1[class 2]", 0.1)]
# Hui and Walter (1980): the Mantoux and Tine tests in a school district and in a sanatorium.
TUBERCULOSIS = pd.DataFrame(
    {
        "place": ["school"] * 4 + ["sanatorium"] * 4,
        "mantoux": [1, 1, 0, 0] * 2,
        "tine": [1, 0, 1, 0] * 2,
        "n": [14, 4, 9, 528, 887, 31, 37, 367],
    }
)


def patients(nobs=600):
    rng = np.random.default_rng(3)
    x = rng.normal(size=nobs)
    ill = rng.random(nobs) < expit(x - 1)
    rates = np.where(ill[:, None], [0.85, 0.85, 0.7, 0.8], [0.1, 0.2, 0.1, 0])
    data = pd.DataFrame(1.0 * (rng.random(rates.shape) < rates), columns=[*"abcd"])
    return data.assign(
        b=data.b.mask(rng.random(nobs) < 0.1),
        x=x,
        y=3 * ill + rng.normal(size=nobs),
        z=rng.normal(size=nobs) * (1 + ill),
        w=rng.uniform(0.3, 3, nobs),
        psu=np.arange(nobs) // 10,
    )


DATA = patients()
ANSWERS = DATA[[*"abcd"]].to_numpy()


@cache
def fitted():
    return mixrank.fit_classes(ITEMS, DATA, 2, constraints=TESTS)


def densities(answers, rates):
    """Return the (rows, classes) probabilities of binary answers, of which some are missing."""
    answers, rates = np.asarray(answers)[:, None], np.asarray(rates)
    return np.prod(np.where(answers == 1, rates, np.where(answers == 0, 1 - rates, 1)), axis=2)


def best(logliks, start, weights=1.0):
    found = minimize(lambda at: -np.sum(weights * logliks(at)), start, method="BFGS", tol=1e-4)
    return found.x, -found.fun


def slopes(function, at, step=1e-4):
    steps = step * np.eye(len(at))
    return np.array([(function(at + s) - function(at - s)) / (2 * step) for s in steps])


def errors(fit):
    return pd.Series(np.sqrt(np.diag(fit.cov_params())), fit.params.index)


def of_tests(logits):
    share, both, c, d, a, b = expit(logits)
    rates = [[both, both, c, d], [a, b, 0.1, 0]]
    return np.log(densities(ANSWERS, rates) @ [1 - share, share])


def test_the_maximum_and_its_test_are_those_of_the_dense_likelihood():
    fit, (logits, loglik) = fitted(), best(of_tests, [1, 1, 1, 1, -1, -1])
    assert (fit.llf, fit.n_params) == (pytest.approx(loglik, abs=1e-5), 6)
    assert fit.params["share[class 2]"] == pytest.approx(expit(logits[0]), abs=1e-4)
    assert fit.params["a=1[class 1]"] == fit.params["b=1[class 1]"]
    assert [*fit.params[["c=1[class 2]", "d=1[class 2]"]]] == [0.1, 0]
    intervals = fit.conf_int()
    assert [*intervals.loc["c=1[class 2]"], *intervals.loc["d=1[class 2]"]] == [0.1, 0.1, 0, 0]
    assert [*intervals.loc["a=1[class 1]"]] == [*intervals.loc["b=1[class 1]"]]
    test = fit.glance().iloc[0]
    ratio = 2 * (mixrank.fit_classes(ITEMS, DATA, 2).llf - loglik)
    assert (test.lr_statistic, test.lr_df) == (pytest.approx(ratio, abs=1e-4), 3)
    text = " ".join(fit.summary().as_text().split())
    assert "a=1[class 1] = b=1[class 1]; d=0[class 2] = 1; c=1[class 2] = 0.1" in text
    assert f"Chi2(3) = {ratio:.2f}" in text
    assert "conservative" in text
    assert "estimated as 0" not in text


def test_standard_errors_are_the_dense_sandwich_under_a_design():
    fit = mixrank.fit_classes(ITEMS, DATA, start=fitted(), weights="w", psu="psu")
    weights = (DATA.w / DATA.w.mean()).to_numpy()
    logits, _ = best(of_tests, [1, 1, 1, 1, -1, -1], weights)
    bread = np.linalg.inv(slopes(lambda at: slopes(of_tests, at) @ weights, logits))
    totals = (slopes(of_tests, logits) * weights).reshape(6, 60, 10).sum(axis=2)
    expected = (
        np.sqrt(np.diag(bread @ np.cov(totals) @ bread) * 60) * expit(logits) * expit(-logits)
    )
    names = ["share[class 2]", *(f"{i}=1[class 1]" for i in "bcd"), "a=1[class 2]", "b=1[class 2]"]
    found = errors(fit)
    assert [*found[names]] == pytest.approx(expected, rel=2e-3)
    assert found["a=1[class 1]"] == pytest.approx(found["b=1[class 1]"])
    assert [*found[["c=1[class 2]", "d=1[class 2]"]]] == [0, 0]


def test_copies_of_each_row_in_its_own_psu_add_no_evidence():
    given = {"start": fitted(), "constraints": [("a=1[class 1]", "c=1[class 1]")]}
    once = mixrank.fit_classes(ITEMS, DATA, **given).glance().iloc[0]
    copies = pd.concat([DATA.assign(psu=DATA.index)] * 4, ignore_index=True)
    often = mixrank.fit_classes(ITEMS, copies, psu="psu", **given).glance().iloc[0]
    # The design's variance is centred, which lowers it by the statistic over the rows.
    expected = once.lr_statistic / (1 - once.lr_statistic / 600)
    assert (often.lr_statistic, often.lr_df_resid) == (pytest.approx(expected, 0.005), 599)


def test_the_count_goes_by_rank():
    halves = [("share[class 1]", "share[class 2]"), ("share[class 2]", 0.5)]
    data = DATA.assign(e=pd.cut(DATA.y, [-9, 0, 2, 9], labels=[*"lmn"]).astype(str))
    constraints = [*halves, ("e=n[class 1]", 1), ("e=l[class 1]", 0)]
    fit = mixrank.fit_classes(ITEMS + " + e", data, start=fitted(), constraints=constraints)
    assert (fit.n_params, fit.glance().lr_df[0]) == (13 - 1 - 2, 3)


def test_constraints_identify_what_two_tests_cannot():
    given = {"freq": "n", "constraints": [("mantoux=1[class 1]", 0), ("tine=1[class 1]", 0)]}
    fit = mixrank.fit_classes("mantoux + tine", TUBERCULOSIS, 2, **given)
    # Among those whom one test finds, the other is positive as often as its sensitivity says.
    assert fit.params["tine=1[class 2]"] == pytest.approx(901 / 936, abs=1e-5)
    assert errors(fit)["tine=1[class 2]"] == pytest.approx((901 * 35 / 936**3) ** 0.5, rel=1e-3)
    assert "cannot be tested" in " ".join(fit.summary().as_text().split())
    with pytest.warns(MixRankWarning, match="Even with the constraints"):
        mixrank.fit_classes(
            "mantoux + tine",
            TUBERCULOSIS,
            start=fit,
            freq="n",
            constraints=[("tine=1[class 1]", 0)],
        )


def test_hui_and_walters_tests_in_two_groups():
    def logliks(logits):
        school, sanatorium, sensitivity, *false = expit(logits)
        both = densities(TUBERCULOSIS[["mantoux", "tine"]], [false, [sensitivity] * 2])
        share = np.repeat([school, sanatorium], 4)
        return np.log((1 - share) * both[:, 0] + share * both[:, 1])

    given = {
        "freq": "n",
        "groups": "place",
        "constraints": ("mantoux=1[class 2]", "tine=1[class 2]"),
    }
    with pytest.warns(MixRankWarning, match="another order: class 2"):
        fit = mixrank.fit_classes("mantoux + tine", TUBERCULOSIS, 2, **given)
    logits, loglik = best(logliks, [-3, 1, 3, -3, -3], TUBERCULOSIS.n)
    assert (fit.llf, fit.n_params) == (pytest.approx(loglik, abs=1e-4), 5)
    assert fit.params["tine=1[class 2]"] == pytest.approx(expit(logits[2]), abs=1e-4)
    # A start says which class is meant, though the other order fits better.
    start = fit.rename({2: "ill", 1: "well"})
    pinned = mixrank.fit_classes("mantoux + tine", TUBERCULOSIS, start=start, starts=2, **given)
    assert pinned.llf < fit.llf - 0.5
    assert pinned.params["tine=1[well]"] == pinned.params["mantoux=1[well]"] < 0.1
    with pytest.raises(MixRankError, match="no constraints"):
        fit.invariance(TUBERCULOSIS)


def test_means_and_variances():
    def logliks(at):
        means, sds = [[at[1], at[3]], [at[2], at[3]]], np.exp([[0, at[4]], [0, at[5]]])
        logs = norm.logpdf(DATA[["y", "z"]].to_numpy()[:, None], means, sds).sum(axis=2)
        return logsumexp(logs, axis=1, b=expit([-at[0], at[0]]))

    constraints = [
        ("mean(z)[class 1]", "mean(z)[class 2]"),
        ("var(y)[class 1]", "var(y)[class 2]", 1),
    ]
    fit = mixrank.fit_classes("y + z", DATA, 2, variances="varying", constraints=constraints)
    assert (fit.llf, fit.n_params) == (pytest.approx(best(logliks, [-1, 0, 3, 0, 0, 1])[1]), 6)
    assert fit.params["mean(y)[class 2]"] == pytest.approx(3, abs=0.3)


def test_counts():
    counts = np.random.default_rng(0).poisson(np.where(DATA[["y"]] > 1.5, [4, 4], [1, 0]))

    def logliks(at):
        rates = [[np.exp(at[1]), 0], np.exp(at[[2, 2]])]
        return np.log(poisson.pmf(counts[:, None], rates).prod(axis=2) @ expit([-at[0], at[0]]))

    formula, data = "Count(u) + Count(v)", pd.DataFrame(counts, columns=["u", "v"])
    constraints = [("mean(u)[class 2]", "mean(v)[class 2]"), ("mean(v)[class 1]", 0)]
    fit = mixrank.fit_classes(formula, data, 2, constraints=constraints)
    assert (fit.llf, fit.n_params) == (pytest.approx(best(logliks, [-1.0, 0, 1])[1]), 3)
    with pytest.raises(MixRankError, match="impossible"):
        mixrank.fit_classes(formula, data, 2, constraints=[*constraints, ("mean(u)[class 2]", 0)])


def test_the_effects_of_regressions():
    data = DATA.assign(v=DATA.z + 3 * DATA.x * DATA.a)[:200]
    x, v = data.x.to_numpy()[:, None], data.v.to_numpy()[:, None]

    def logliks(at):
        densities = norm.pdf(v, at[1] + x * [0, at[2]], np.exp(at[3]))
        return np.log(densities @ expit([-at[0], at[0]]))

    constraints = [("x[class 1]", 0), ("(Intercept)[class 1]", "(Intercept)[class 2]")]
    fit = mixrank.fit_regressions("v ~ x", data, 2, constraints=constraints)
    assert (fit.llf, fit.n_params) == (pytest.approx(best(logliks, [-1.0, 0, 3, 0])[1]), 4)
    assert [*fit.effects.loc[1, "estimate":"conf_high"]] == [0, 0, 0, 0]


def test_an_absorbing_state_holds_under_covariates():
    rng = np.random.default_rng(0)
    ill = rng.random(400) < 0.3
    states = np.repeat([ill, ill | (rng.random(400) < 0.3)], 3, axis=0).T
    names = [f"{item}{wave}" for wave in (1, 2) for item in "abc"]
    data = pd.DataFrame(1 * (rng.random((400, 6)) < np.where(states, 0.8, 0.2)), columns=names)

    def logliks(logits):
        share, onset, *rates = expit(logits)
        first, second = (densities(w, np.reshape(rates, (2, 3))) for w in np.hsplit(data.values, 2))
        later = second @ [[1 - onset, 0], [onset, 1]]
        return np.log(first * later @ [1 - share, share])

    waves, never = [names[:3], names[3:]], "transition[class 2 -> class 1, wave 1]"
    data_with = data.assign(x=rng.normal(size=400))
    fit = mixrank.fit_transitions(waves, data_with, 2, covariates="x", constraints=[(never, 0)])
    loglik = best(logliks, [-1] * 5 + [1] * 3)[1]
    assert (fit.llf, fit.n_params) == (pytest.approx(loglik, abs=1e-4), 8)
    assert [*fit.transitions.iloc[2, 3:]] == [0, 0, 0, 0]
    assert [*fit.coefficients["from"].dropna()] == [1]
    assert fit.coefficients.std_error.notna().all()
    with pytest.raises(MixRankError, match="only at 0 or 1"):
        mixrank.fit_transitions(waves, data_with, 2, covariates="x", constraints=[(never, 0.1)])


def test_imputations_pool_the_test():
    rng = np.random.default_rng(0)
    frames = [DATA.assign(b=DATA.b.fillna(DATA.a.where(rng.random(600) < 0.7, 0))) for _ in "ab"]
    fit = mixrank.fit_classes(ITEMS, frames, start=fitted())
    assert [*fit.conf_int().loc["c=1[class 2]"]] == [0.1, 0.1]
    assert fit.params["a=1[class 1]"] == fit.params["b=1[class 1]"]
    assert np.isfinite(fit.glance().lr_df_resid[0])


def test_names_storage_and_the_specification_keep_them():
    fit = pickle.loads(pickle.dumps(fitted().rename({2: "well", 1: "ill"})))
    assert fit.params["a=1[ill]"] == fit.params["b=1[ill]"] > 0.7
    assert fit.specification["constraints"][1] == ("d=0[class 1]", 1)
    again = mixrank.fit_classes(data=DATA, **fit.specification)
    assert [*again.params] == pytest.approx([*fit.params], abs=1e-5)
    assert (fit.predict(DATA[DATA.d == 1]) == "ill").all()
    document = json.loads(fit.to_json())
    document["fit"]["model"]["constraints"][2]["value"] = 0.2
    with pytest.raises(MixRankError, match="damaged"):
        mixrank.ClassResults.from_json(json.dumps(document))


def test_covariates_in_one_step_keep_them():
    def logliks(at):
        both, c, d, a, b = expit(at[2:])
        share = expit(at[0] + at[1] * DATA.x.to_numpy())
        ill, well = densities(ANSWERS, [[both, both, c, d], [a, b, 0.1, 0]]).T
        return np.log((1 - share) * ill + share * well)

    found = fitted().regress("x", DATA, one_step=True)
    assert found.attrs["llf"] == pytest.approx(best(logliks, [1, -1, 1, 1, 1, -1, -1])[1], abs=1e-4)
    assert found.attrs["n_params"] == 7
    with pytest.raises(MixRankError, match="cannot keep"):
        fitted().regress("x", DATA, direct=["a"])


def test_a_report_says_what_was_constrained(tmp_path):
    text = mixrank.report(tmp_path / "r.html", fitted()).read_text(encoding="utf-8")
    assert "a=1[class 1] = b=1[class 1]" in text
    assert "against the free model" in text


@pytest.mark.parametrize(
    ("constraints", "cause"),
    [
        ([("a[class 1]", 0)], r"no parameter.*'a=1\[class 1\]'"),
        ([("a=1[class 1]", 1.2)], "cannot hold"),
        ([("a=1[class 1]", 0.2), ("a=0[class 1]", 0.7)], r"0.7\) contradicts"),
        (
            [("a=1[class 1]", 0), ("b=1[class 1]", 1), ("a=1[class 1]", "b=1[class 1]")],
            "contradicts",
        ),
        ([("a=1[class 1]", "a=1[class 1]")], "twice"),
        ([(0.2, "a=1[class 1]")], "is no constraint"),
        ([("share[class 2]", 0)], "class 2 empty"),
        ([("a=1[class 1]", "a=1[class 2]", 0)], "impossible"),
        ([("var(y)", 0)], "above 0"),
        ([("var(y)", 1e-12)], "floor"),
    ],
)
def test_refusals_name_the_cause(constraints, cause):
    with pytest.raises(MixRankError, match=cause):
        mixrank.fit_classes(
            "a + b + y", DATA, start=fitted(), density="normal", constraints=constraints
        )


def test_what_cannot_have_constraints_says_why():
    with pytest.raises(MixRankError, match="need their number"):
        mixrank.fit_classes(ITEMS, DATA, constraints=TESTS)
    with pytest.raises(MixRankError, match="give them to fit_classes"):
        mixrank.compare_classes(ITEMS, DATA, constraints=TESTS)
    with pytest.raises(MixRankError, match="types of school"):
        mixrank.fit_classes(ITEMS, DATA, 2, within="psu", constraints=TESTS)
    with pytest.raises(MixRankError, match="start has constraints"):
        mixrank.fit_classes("a + b + c", DATA, start=fitted())
    with pytest.raises(MixRankError, match=r"average.*group s"):
        mixrank.fit_classes(
            "mantoux + tine",
            TUBERCULOSIS,
            2,
            freq="n",
            groups="place",
            constraints=[("share[class 2]", 0.5)],
        )


def test_a_share_that_the_data_contradict_is_stored_whole():
    fit = mixrank.fit_classes("a + b + c + d", DATA, 2, constraints=[("share[class 2]", 0.05)])
    assert abs(fit.predict_proba(DATA).mean().iloc[1] - 0.05) > 0.02
    assert mixrank.ClassResults.from_json(fit.to_json()) == fit
