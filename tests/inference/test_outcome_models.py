"""`regress_outcome` and the BCH weights, against statsmodels and the dense equations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from inference import plain
from sample.support import DESIGN, with_design
from scipy import optimize, special, stats

from mixrank import ClassResults, MixRankError, MixRankWarning, fit_classes, report
from mixrank.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

ITEMS = "starts_with('q')"
RNG = np.random.default_rng(0)
DATA = plain.three_classes()
DATA["x"] = (DATA["age"] - 40) / 10
DATA["yes"] = 1 * (RNG.random(900) < special.expit(0.4 * DATA["x"] * DATA["member"]))
DATA["visits"] = RNG.poisson(np.exp(0.5 + 0.2 * DATA["x"] * DATA["member"]))
SURVEY = with_design(DATA)
SURE = DATA.assign(**{f"q{j}": DATA["member"] for j in range(3)}).drop(columns=["q3", "q4", "q5"])
with pytest.warns(MixRankWarning):
    CERTAIN = fit_classes(ITEMS, SURE, 3)
FIT, DESIGNED = fit_classes(ITEMS, DATA, 3), fit_classes(ITEMS, SURVEY, 3, **DESIGN)
MEANS = {"y": np.asarray, "yes": special.expit, "visits": np.exp}


@pytest.mark.parametrize(
    ("column", "family"), [("y", "Gaussian"), ("yes", "Binomial"), ("Count(visits)", "Poisson")]
)
def test_with_certain_classes_it_is_a_regression_with_products(column, family):
    found = CERTAIN.regress_outcome(f"{column} ~ region", SURE, shared="age")
    data = SURE.assign(k=CERTAIN.predict(SURE))
    formula = f"{column.removeprefix('Count')} ~ 0 + C(k) + C(k):region + age"
    model = smf.glm(formula, data, family=getattr(sm.families, family)()).fit(cov_type="HC0")
    order = [0, 3, 6, 1, 4, 7, 2, 5, 8, 9]
    assert found["class"].tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3, pd.NA]
    assert found["estimate"].tolist() == pytest.approx(model.params.iloc[order], abs=1e-7)
    assert found["std_error"].tolist() == pytest.approx(model.bse.iloc[order], rel=1e-3)
    gaps = np.eye(10)[[3, 4, 6, 7]] - np.eye(10)[[4, 5, 7, 8]]
    equal = model.wald_test(gaps, scalar=True).pvalue
    assert found["p_equal"][[1, 2, 4]].tolist() == pytest.approx([equal] * 3, rel=0.02)
    assert np.isnan(found["p_equal"][9])


@pytest.mark.parametrize(
    ("fit", "data", "column"), [(FIT, DATA, "y"), (DESIGNED, SURVEY, "yes"), (FIT, DATA, "visits")]
)
def test_errors_allow_for_the_first_step(fit, data, column, monkeypatch):
    monkeypatch.setattr("mixrank.inference.few_psus.MOST_PSUS", 0)
    given, male = data.index % 5 > 0, (data["sex"] == "m").to_numpy(float)
    family = "poisson" if column == "visits" else None
    gappy = data.assign(x=data["x"].where(given))
    found = fit.regress_outcome(f"{column} ~ x", gappy, "sex", family)
    model = plain.Dense(fit, data, data.get("w"))
    assigned = np.eye(3)[model.posterior(model.at).argmax(axis=1)]
    errors = assigned.T * model.weights @ model.posterior(model.at) / len(data)
    x, y = np.c_[np.ones(len(data)), data["x"]], data[[column]].to_numpy()

    def equations(at, estimates):
        weights = assigned @ np.linalg.inv(estimates[7:].reshape(3, 3)).T * given[:, None]
        predictor = x @ estimates[:6].reshape(3, 2).T + estimates[6] * male[:, None]
        terms = weights * (y - MEANS[column](predictor))
        own = (terms[:, :, None] * x[:, None]).reshape(-1, 6)
        products = (assigned[:, :, None] * model.posterior(at)[:, None]).reshape(-1, 9)
        sizes = estimates[7:].reshape(3, 3).sum(axis=0)
        return np.c_[own, terms @ sizes * male, products - estimates[7:]]

    def totals(first):
        return (model.weights @ equations(model.at, np.append(first, errors)))[:7]

    solved = optimize.fsolve(totals, np.zeros(7))
    assert found["estimate"].tolist() == pytest.approx(solved, abs=1e-6)
    expected = np.sqrt(np.diag(model.sandwich(equations, np.append(solved, errors))))[:7]
    assert found["std_error"].tolist() == pytest.approx(expected, rel=1e-3)
    half = stats.t.ppf(0.975, 15 if "w" in data else np.inf) * expected
    assert (found["conf_high"] - found["estimate"]).tolist() == pytest.approx(half, rel=1e-3)


def test_the_saved_weights_give_the_same_slopes_also_in_a_subgroup():
    named = DESIGNED.rename({3: "c", 1: "a", 2: "b"})
    rows = named.augment(SURVEY, weights=True).query("sex == 'f'")
    assert rows.filter(like="bch_").sum(axis=1).tolist() == pytest.approx([1] * len(rows))
    found = named.regress_outcome("y ~ x", rows).query("term == 'x'")
    x = np.c_[np.ones(len(rows)), rows["x"]]
    for name, slope in zip(found["class"], found["estimate"], strict=True):
        weighted = x.T * (rows[f"bch_{name}"] * rows["w"]).to_numpy()
        assert np.linalg.solve(weighted @ x, weighted @ rows["y"])[1] == pytest.approx(slope)
    merged = FIT.augment(DATA, 2, weights=True)
    assert merged["bch_1"].mean() == pytest.approx(merged["prob_1"].mean())


def test_a_cell_with_no_events_or_no_rows_has_no_estimate():
    in_cell = (CERTAIN.predict(SURE) == 2) & (SURE["region"] == "west")
    never = SURE.assign(yes=SURE["yes"] * ~in_cell)
    for formula, data in (("yes ~ region", never), ("y ~ region", SURE[~in_cell])):
        with pytest.warns(MixRankWarning, match=r"In class 2, .* for 'region\[west\]'\. "):
            found = CERTAIN.regress_outcome(formula, data, "x")
        assert found.index[found["estimate"].isna()].tolist() == [5]
        assert found["p_equal"].notna().tolist() == [True, False, False] * 3 + [False]


def test_steps_that_have_not_settled_give_no_estimate(monkeypatch):
    monkeypatch.setattr("mixrank.inference.bch._STEPS", 2)
    with pytest.warns(MixRankWarning, match="no finite estimate"):
        assert FIT.regress_outcome("Count(visits) ~ x", DATA)["estimate"].isna().all()


def test_an_effect_that_rests_on_one_psu_has_no_error():
    data = SURVEY.assign(lone=(SURVEY["p"] == SURVEY["p"][0]) & (SURVEY["s"] == SURVEY["s"][0]))
    with pytest.warns(MixRankWarning, match="'lone' rests on about one PSU"):
        found = DESIGNED.regress_outcome("y ~ 1", data, "lone")
    assert found["std_error"].isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y", {}, "needs one outcome and its terms"),
        ("y + yes ~ x", {}, "needs one outcome and its terms"),
        ("y ~ 0", {"shared": "x"}, "no term by which"),
        ("y ~ x", {"shared": "x"}, "Give it in one"),
        ("y ~ log(y + 9)", {}, "both an outcome and a covariate"),
        ("vote ~ x", {}, "more than two answers"),
        ("visits ~ x", {"family": "binomial"}, "more than two values"),
        ("x ~ y", {"family": "poisson"}, "numbers from 0 up"),
        ("y ~ x", {"family": "gamma"}, "family"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(MixRankError, match=message):
        FIT.regress_outcome(formula, DATA, **options)


def test_groups_have_regressions_and_no_saved_weights():
    grouped = fit_classes(ITEMS, SURE, 3, groups="sex")
    found, wanted = (fit.regress_outcome("y ~ x", SURE) for fit in (grouped, CERTAIN))
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-3)
    with pytest.raises(MixRankError, match="Use regress_outcome"):
        grouped.augment(SURE, weights=True)


def test_the_command_line_stores_prints_and_saves_them(tmp_path, capsys):
    DATA.to_csv(tmp_path / "in.csv", index=False)
    flags = ["--outcomes", "yes ~ poly(x, 2)", "--outcomes", "y", "--adjust", "sex"]
    flags += ["--save", str(tmp_path / "out.csv"), "--bch-weights", "--format", "json"]
    main(["classes", str(tmp_path / "in.csv"), ITEMS, "--classes", "3", *flags])
    stored = ClassResults.from_json(capsys.readouterr().out)
    wanted = FIT.regress_outcome("yes ~ poly(x, 2)", DATA, "sex")
    text = str(stored.rename({2: "b", 1: "a", 3: "c"}).summary())
    assert "Slope (SE)" in text and "log odds of '1'" in " ".join(text.split())
    line = next(line for line in text.splitlines() if line.startswith("poly(x, 2)[1]"))
    assert line.split()[2] == "b" and line.endswith(f"{wanted['p_equal'][1]:.4f}")
    assert float(line.split()[3]) == pytest.approx(wanted["estimate"][4], abs=0.5)
    saved = pd.read_csv(tmp_path / "out.csv")["bch_2"]
    assert saved.tolist() == pytest.approx(FIT.augment(DATA, weights=True)["bch_2"])


def test_a_report_has_the_regressions(tmp_path):
    options = {"data": DATA, "outcomes": ["y", "Count(visits) ~ x"], "complete": False}
    text = report(tmp_path / "r.html", FIT, **options).read_text(encoding="utf-8")
    assert "Poisson regression" in text and "the classes differed in the effect of x" in text
    with pytest.raises(MixRankError, match="'y' has two regressions"):
        report(tmp_path / "r.html", FIT, **options | {"outcomes": ["y ~ x", "y ~ sex"]})
