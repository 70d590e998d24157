"""Odds ratios, joint tests, one step, predicted shares, and adjusted and pairwise outcomes."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from inference import plain
from sample.support import DESIGN, with_design
from scipy import optimize, special, stats
from statsmodels.stats.multitest import multipletests

from mixrank import MixRankError, MixRankWarning, fit_classes

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
ITEMS = "starts_with('q')"
DATA = plain.three_classes()
SURVEY = with_design(DATA)
FIT = fit_classes(ITEMS, DATA, 3, missing="fiml")
DESIGNED = fit_classes(ITEMS, SURVEY, 3, missing="fiml", **DESIGN)
# Items that give the class away, so that textbook methods apply.
SURE = DATA.drop(columns=DATA.filter(like="q")).assign(
    **{f"q{at}": DATA["member"] for at in range(3)}
)
CERTAIN = fit_classes("C(q0) + C(q1) + C(q2)", SURE, 3)
SURE["k"] = CERTAIN.predict(SURE)


def test_odds_ratios_and_joint_tests_are_those_of_a_multinomial_logit():
    found = CERTAIN.regress("age + region", SURE)
    model = smf.mnlogit("k ~ age + region", SURE).fit(disp=0, cov_type="HC0")
    wanted = model.params.loc[["Intercept", "age", "region[T.north]", "region[T.west]"]]
    assert found["odds_ratio"].tolist() == pytest.approx(
        np.exp(wanted.T.to_numpy().ravel()), rel=1e-5
    )
    assert found["odds_ratio_low"].tolist() == pytest.approx(np.exp(found["conf_low"]))
    test = model.wald_test(np.eye(8)[[1, 2, 5, 6]], scalar=True)
    row = found.iloc[2]
    assert (row["statistic"], row["df"]) == (pytest.approx(test.statistic, rel=2e-3), 4)
    assert row["joint_p_value"] == pytest.approx(stats.chi2.sf(row["statistic"], 4))
    assert found.notna().all(axis=None) and row["df_resid"] == np.inf


def test_another_reference_turns_the_odds_and_keeps_the_tests():
    first, third = (DESIGNED.regress("age + region", SURVEY, reference=k) for k in (1, 3))
    assert third["class"].unique().tolist() == [1, 2]
    own, other = third[:4].reset_index(), first[4:].reset_index()
    assert own["estimate"].tolist() == pytest.approx(-other["estimate"])
    assert own["std_error"].tolist() == pytest.approx(other["std_error"])
    assert third["statistic"][1] == pytest.approx(first["statistic"][1], rel=1e-9)
    assert third["joint_p_value"][1] == pytest.approx(first["joint_p_value"][1], rel=1e-9)
    row = first.iloc[2]
    assert row["joint_p_value"] == pytest.approx(stats.f.sf(*row[["statistic", "df", "df_resid"]]))
    with pytest.raises(MixRankError, match="no class 'Low'"):
        FIT.regress("age", DATA, reference="Low")


def test_a_term_with_more_columns_than_the_design_can_test_gets_no_test():
    data = DATA.assign(p=DATA.index % 4, many=(DATA.index // 7 % 6).astype(str))
    found = fit_classes(ITEMS, data, 2, psu="p").regress("many + age", data).set_index("term")
    assert found["joint_p_value"].notna().tolist() == [True] + [False] * 5 + [True]


@pytest.mark.parametrize(("fit", "data"), [(FIT, DATA), (DESIGNED, SURVEY)])
def test_one_step_maximises_the_joint_likelihood(fit, data):
    data = data.assign(x=((data["age"] - 40) / 10).mask(data.index % 9 == 0))
    found, model = fit.regress("x", data, one_step=True), plain.Dense(fit, data, data.get("w"))
    x, given = np.c_[np.ones(len(data)), data["x"].fillna(0)], data["x"].notna().to_numpy()

    def logliks(at):
        shares = special.softmax(x @ np.c_[[0, 0], at[:4].reshape(2, 2).T], axis=1)
        return np.log(np.sum(shares * model.by_class(np.append([0, 0], at[4:])), axis=1)) * given

    start = np.append(fit.regress("x", data)["estimate"], model.at[2:])
    best = optimize.minimize(lambda at: -model.weights @ logliks(at), start, tol=1e-5)
    assert found["estimate"].tolist() == pytest.approx(best.x[:4], abs=2e-4)
    assert (found.attrs["llf"], found.attrs["n_params"]) == (pytest.approx(-best.fun), len(start))
    inverse = np.linalg.inv(plain.information(lambda at: model.weights @ logliks(at), best.x))
    errors = np.sqrt(np.diag(inverse @ model.variance(plain.scores(logliks, best.x)) @ inverse))
    # Few PSUs add a correction.
    assert found["std_error"].tolist() == pytest.approx(
        errors[:4], rel=0.03 if "p" in data else 2e-3
    )


def test_one_step_warns_when_a_covariate_moves_the_classes():
    rng = np.random.default_rng(0)
    data = DATA.assign(
        x=DATA["q2"].fillna(0) + DATA["q3"].fillna(0) + rng.normal(0, 0.8, len(DATA))
    )
    with pytest.warns(MixRankWarning, match="covariates moved the classes"):
        fit_classes(ITEMS, data, 2, missing="fiml").regress("x", data, one_step=True)


def test_predicted_shares_hold_the_other_covariates_at_their_weighted_means():
    terms, data = "age * sex + I(age**2)", SURVEY.assign(age=SURVEY["age"].round())
    found = DESIGNED.predict_shares(terms, data, at=[30.2, 50])
    beta = DESIGNED.regress(terms, data)["estimate"].to_numpy().reshape(2, -1)
    men = np.average(data["sex"] == "m", weights=data["w"])
    assert found["value"].unique().tolist() == [30, 50]
    for age, rows in found.groupby("value"):
        wanted = special.softmax(np.append(0, beta @ [1, age, men, age * men, age**2]))
        assert rows["estimate"].tolist() == pytest.approx(wanted)
    lazy = DESIGNED.predict_shares(terms, dd.from_pandas(data, 3), at=[30.2, 50])
    pd.testing.assert_frame_equal(lazy, found, rtol=1e-5)


def test_predicted_shares_of_a_factor_alone_are_its_table():
    found, table = CERTAIN.predict_shares("region", SURE), pd.crosstab(SURE["region"], SURE["k"])
    shares = table.div(sizes := table.sum(axis=1), axis=0)
    assert found["value"].unique().tolist() == ["east", "north", "west"]
    assert found["estimate"].tolist() == pytest.approx(shares.to_numpy().ravel())
    errors = np.sqrt((shares * (1 - shares)).div(sizes, axis=0)).to_numpy().ravel()
    assert found["std_error"].tolist() == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize(
    ("terms", "over", "at", "said"),
    [
        ("age", "sex", None, "not among the covariates"),
        ("I(age * y)", "age", None, "cannot be varied alone"),
        ("age", None, [500], "numbers from"),
        ("sex", None, ["x"], "'f', 'm'"),
    ],
)
def test_shares_that_cannot_be_predicted(terms, over, at, said):
    with pytest.raises(MixRankError, match=said):
        FIT.predict_shares(terms, DATA, over, at=at)


def test_several_outcomes_are_each_on_their_own_rows():
    data = DATA.assign(y=DATA["y"].mask(DATA.index % 3 == 0))
    both = FIT.outcome(["y", "vote"], data)
    alone = pd.concat([FIT.outcome(name, data) for name in ("y", "vote")], ignore_index=True)
    pd.testing.assert_frame_equal(both.drop(columns="outcome"), alone)
    pd.testing.assert_frame_equal(both, FIT.outcome("y + vote", data))


def test_the_statistic_is_pearsons_and_gives_its_pvalue():
    row, test = (
        CERTAIN.outcome("vote", SURE).iloc[0],
        stats.chi2_contingency(pd.crosstab(SURE["k"], SURE["vote"])),
    )
    assert (row["statistic"], row["df"]) == (pytest.approx(test.statistic), test.dof)
    row = DESIGNED.outcome("y", SURVEY).iloc[0]
    assert row["p_value"] == pytest.approx(stats.f.sf(*row[["statistic", "df", "df_resid"]]))


def test_adjusted_means_and_differences_are_those_of_least_squares():
    data = SURE.assign(y=SURE["y"] + 0.05 * SURE["age"], m=1.0 * (SURE["sex"] == "m"))
    model = smf.ols("y ~ 0 + C(k) + center(age) + center(m)", data).fit(cov_type="HC0")
    found = CERTAIN.outcome("y", data, adjust="age + sex")
    assert found["estimate"].tolist() == pytest.approx(model.params)
    assert found["std_error"].tolist() == pytest.approx(model.bse, rel=1e-3)
    assert found["term"][3:].tolist() == ["age", "sex[m]"] and found["class"][3:].isna().all()
    pairs = CERTAIN.outcome("y", data, adjust="age + sex", pairwise=True)
    tests = model.t_test([[1, -1, 0, 0, 0], [1, 0, -1, 0, 0], [0, 1, -1, 0, 0]])
    assert pairs[["class", "versus"]].to_numpy().tolist() == [[1, 2], [1, 3], [2, 3]]
    assert pairs["estimate"].tolist() == pytest.approx(tests.effect)
    assert pairs["std_error"].tolist() == pytest.approx(tests.sd, rel=1e-3)
    holm = multipletests(pairs["p_value"], method="holm")[1]
    assert pairs["p_adjusted"].tolist() == pytest.approx(np.maximum(holm, found["p_value"][0]))


def test_no_pair_is_surer_than_the_overall_test():
    rng = np.random.default_rng(3)
    data = SURE.assign(rare=np.where((rng.random(len(SURE)) < 0.012) & (SURE["k"] < 3), "y", "n"))
    pairs, overall = (CERTAIN.outcome("rare", data, pairwise=each) for each in (True, False))
    assert 3 * pairs["p_value"].min() < overall["p_value"][0] == pairs["p_adjusted"].min()


@pytest.mark.parametrize(("fit", "data"), [(FIT, DATA), (DESIGNED, SURVEY)])
def test_adjusted_errors_allow_for_the_first_step(fit, data, monkeypatch):
    monkeypatch.setattr("mixrank.inference.few_psus.MOST_PSUS", 0)
    given = (data.index % 5 > 0) & (data.index % 7 > 0)
    gappy = data.assign(
        y=data["y"].where(data.index % 5 > 0), age=data["age"].where(data.index % 7 > 0)
    )
    found, model = fit.outcome("y", gappy, adjust="age"), plain.Dense(fit, data, data.get("w"))
    x = (data["age"] - np.average(data["age"], weights=model.weights * given)).to_numpy()
    upper, posterior = np.triu_indices(3), model.posterior(model.at)
    overlap = posterior.T * model.weights @ posterior / len(data)

    def equations(at, estimates):
        posterior, own = model.posterior(at), np.zeros((3, 3))
        own[upper] = own[upper[::-1]] = estimates[4:]
        residuals = (data["y"].to_numpy() - estimates[3] * x)[:, None] - estimates[:3]
        terms = posterior @ np.linalg.inv(own) * residuals * given[:, None]
        products = posterior[:, upper[0]] * posterior[:, upper[1]]
        return np.c_[terms, terms @ own.sum(axis=1) * x, products - estimates[4:]]

    def totals(first):
        return (model.weights @ equations(model.at, np.append(first, overlap[upper])))[:4]

    solved = optimize.fsolve(totals, np.zeros(4))
    assert found["estimate"].tolist() == pytest.approx(solved, abs=1e-6)
    errors = np.sqrt(np.diag(model.sandwich(equations, np.append(solved, overlap[upper]))))
    assert found["std_error"].tolist() == pytest.approx(errors[:4], rel=1e-3)


def test_adjusting_removes_a_difference_that_the_covariate_makes():
    data = DATA.assign(z=0.3 * DATA["age"] + np.random.default_rng(1).normal(size=len(DATA)))
    assert FIT.outcome("z", data)["p_value"][0] < 1e-6
    assert FIT.outcome("z", data, adjust="age")["p_value"][0] > 0.05
    with pytest.raises(MixRankError, match="both an outcome and a covariate"):
        FIT.outcome("age", data, adjust="log(age)")
