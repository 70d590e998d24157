"""Links, traits, warm starts, draws and covariances, as a user meets them."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from checks.support import RATING, draw, two_classes
from inference import plain
from sample.support import DESIGN, answers, with_design
from scipy import optimize, special, stats

import mixrank
from mixrank import ClassResults, MixRankError, MixRankWarning, fit_classes
from mixrank.engine import tabulation

LSAT7 = mixrank.datasets.load("lsat7")
ITEMS = "starts_with('q')"
LINKED = two_classes(5, nobs=700, groups=[[0, 1]], share=0.4, cuts=(-0.6, 0.6))
GRADED = draw([[0.9, -0.9] * 3, [-0.9, 0.9] * 3], 700, trait=0.3)
MODELS = {"links": (LINKED, {"links": [("q1", "q2")]}), "traits": (GRADED, {"traits": 1})}


def with_gaps(data):
    return data.mask(np.random.default_rng(0).random(data.shape) < 0.1)


def sandwich(logliks, at, data):
    """At the maximum of the rows' log-likelihoods: that point, its height, and its covariance."""
    weights = (data["w"] / data["w"].mean()).to_numpy()
    best = optimize.minimize(lambda each: -weights @ logliks(each), at, jac="3-point")
    inverse = np.linalg.inv(plain.information(lambda each: weights @ logliks(each), best.x))
    middle = plain.design_variance(plain.scores(logliks, best.x), data.assign(w=weights))
    return best.x, -best.fun, inverse @ middle @ inverse


def test_one_trait_in_one_class_is_bock_and_liebermans_model():
    fit = fit_classes(".", LSAT7, 1, traits=1, freq="count")
    assert (fit.llf, fit.n_params) == (pytest.approx(-2658.805, abs=0.005), 10)
    assert (
        fit.residuals["bvr"].max()
        < 5
        < fit_classes(".", LSAT7, 1, freq="count").residuals["bvr"].min()
    )


def test_a_trait_within_classes_against_the_dense_likelihood():
    data = with_design(with_gaps(GRADED.iloc[:, :5]))
    fit = fit_classes(ITEMS, data, 2, traits=1, missing="fiml", **DESIGN)
    patterns, rows = np.unique(data.iloc[:, :5].fillna(0.5) * 2 - 1, axis=0, return_inverse=True)
    nodes, weights = np.polynomial.hermite_e.hermegauss(31)

    def logliks(at):
        logits = at[1:11].reshape(2, 1, 5) + np.outer(nodes, at[11:])
        factors = np.where(
            patterns[:, None, None] == 0, 1, special.expit(patterns[:, None, None] * logits)
        )
        return np.log(factors.prod(axis=3) @ weights @ special.softmax([0, at[0]]) / weights.sum())[
            rows.ravel()
        ]

    yes = fit.profiles.query("level == '1'")["estimate"].to_numpy().reshape(5, 2).T
    best, height, covariance = sandwich(
        logliks, np.r_[0, special.logit(yes).ravel(), [1] * 5], data
    )
    assert (fit.llf, fit.n_params) == (pytest.approx(height, abs=1e-3), 16)
    # A contrast is a standardised answer.
    share = (
        data.iloc[:, :5].mul(data["w"], axis=0).sum()
        / data.iloc[:, :5].notna().mul(data["w"], axis=0).sum()
    )
    scale, names = np.sqrt(share * (1 - share)).to_numpy(), [f"q{j}~trait 1" for j in range(1, 6)]
    assert fit.params[names].tolist() == pytest.approx(best[11:] * scale, rel=2e-3)
    found = fit.cov_params().loc[names, names].to_numpy()
    assert found == pytest.approx(covariance[11:, 11:] * np.outer(scale, scale), rel=0.02, abs=1e-4)
    error = covariance[0, 0] ** 0.5 * stats.logistic.pdf(best[0])
    assert fit.shares["std_error"][2] == pytest.approx(error, rel=0.01)
    row = f"q1~trait 1 all {best[11] * scale[0]:.2f} {found[0, 0] ** 0.5:.2f}"
    assert row in " ".join(str(fit.summary(full=True)).split())


def test_a_trend_against_the_dense_likelihood():
    data = with_design(with_gaps(LINKED.iloc[:, :4]))
    fit = fit_classes(ITEMS, data, 2, links=[("q2", "q1")], missing="fiml", **DESIGN)
    cells, values = np.indices([3] * 4).reshape(4, -1).T, data.iloc[:, :4].to_numpy()
    fits = np.all((values[:, None] == cells) | np.isnan(values[:, None]), axis=2) * 1.0

    def normal_scores(name):
        shares = (data.groupby(name)["w"].sum() / data["w"][data[name].notna()].sum()).to_numpy()
        means = -np.diff(stats.norm.pdf(stats.norm.ppf(np.r_[0, shares.cumsum()[:-1], 1]))) / shares
        return means / np.sqrt(shares @ means**2)

    trend = normal_scores("q1")[cells[:, 0]] * normal_scores("q2")[cells[:, 1]]
    features = np.c_[cells == 1, cells == 2, trend]

    def logliks(at):
        tables = special.softmax(features @ at[1:].reshape(2, 9).T, axis=0)
        return np.log(fits @ (tables @ special.softmax([0, at[0]])))

    lean = np.sign(fit.profiles["estimate"][4] - fit.profiles["estimate"][5])
    start = np.r_[0, np.outer([lean, -lean], [1] * 4 + [2] * 4 + [0]).ravel()]
    best, height, covariance = sandwich(logliks, start, data)
    assert (fit.llf, fit.n_params) == (pytest.approx(height, abs=1e-4), 19)
    names = ["q1~q2[class 1]", "q1~q2[class 2]"]
    assert fit.params[names].tolist() == pytest.approx(best[[9, 18]], rel=1e-3)
    assert np.diag(fit.cov_params().loc[names, names]) == pytest.approx(
        np.diag(covariance)[[9, 18]], rel=5e-3
    )
    assert "except where they are linked" in " ".join(str(fit.summary(full=True)).split())


@pytest.mark.parametrize("links", [{("q1", "q2"): "table"}, [("q1", "q2", "q3"), ("q1", "q2")]])
def test_a_table_link_is_a_block(links):
    data = with_gaps(two_classes(6, 0.5, groups=[[0, 1, 2]], share=0.3, cuts=(-0.6, 0.6)))
    fit = fit_classes(".", data, 2, links=links, missing="fiml")
    block = fit_classes(f". + {':'.join(next(iter(links)))}", data, 2, missing="fiml")
    assert (fit.llf, fit.n_params) == pytest.approx((block.llf, block.n_params), abs=1e-4)
    pd.testing.assert_frame_equal(fit.shares, block.shares, rtol=0.01)
    assert "Free tables" in str(fit.summary(full=True))


def test_a_binary_links_parameter_is_the_log_odds_ratio_and_an_empty_cell_has_none():
    data = two_classes(3, groups=[[0, 1]], share=0.5)
    table = pd.crosstab(data["q1"], data["q2"]).to_numpy()
    fit = fit_classes(".", data, 1, links=[("q1", "q2")])
    name = "q1~q2(2,2)[class 1]"
    assert fit.params[name] == pytest.approx(
        np.log(stats.contingency.odds_ratio(table, kind="sample").statistic)
    )
    assert fit.cov_params().loc[name, name] == pytest.approx(np.sum(1 / table), rel=1e-4)
    assert fit.residuals["bvr"][0] == pytest.approx(0, abs=1e-9)
    nested = fit_classes(".", data.assign(q2=data["q1"] * data["q2"]), 1, links=[("q1", "q2")])
    assert np.isnan(nested.params[name]) and nested.profiles["std_error"].notna().all()


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_stored_refitted_and_applied(name, monkeypatch):
    data, keywords = MODELS[name]
    data = with_design(with_gaps(data)).fillna({"q3": 9}).assign(y=np.sin(np.arange(700)), n=1)
    fit = fit_classes(ITEMS, data, 2, missing="fiml", na_values=9, freq="n", **keywords, **DESIGN)
    assert pickle.loads(pickle.dumps(fit)) == fit
    assert fit_classes(data=data, **fit.specification).params.equals(fit.params)
    assert fit.path["n_classes"].tolist() == [1, 2] and len(fit.params) == fit.n_params
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit.regress("y", data)["std_error"].between(0.03, 0.4).all()
        assert fit.outcome("y", data)["std_error"].between(0.02, 0.15).all()
        chances = fit.predict_proba(data)
    assert np.average(chances, 0, data["w"]) == pytest.approx(fit.shares["estimate"], abs=1e-5)
    monkeypatch.setattr(tabulation, "MAX_PATTERNS", 100)
    parts = fit_classes(data=dd.from_pandas(data, 2), **fit.specification)
    assert parts.path["llf"].tolist() == pytest.approx(fit.path["llf"].tolist(), abs=0.5)


@pytest.mark.parametrize("name", MODELS)
def test_a_chance_of_zero_is_named_in_every_model(name):
    data, keywords = two_classes(9, 1.2, nobs=700, trait=0.2), MODELS[name][1]
    # Only one class ever gives the answer 7.
    data["q1"] = data["q1"].mask((data.sum(axis=1) < 4) & (data.index % 7 == 0), 7)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = fit_classes(".", data, 2, **keywords)
    with pytest.warns(MixRankWarning, match="a fitted chance of 0 decided"):
        fit.predict(data.assign(q1=7))


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
@pytest.mark.parametrize(
    ("data", "links", "traits"),
    [
        (two_classes(groups=[[1, 4]], share=0.5, cuts=RATING), {("q2", "q5"): "trend"}, 0),
        (two_classes(groups=[[1, 4]], share=0.6), {("q2", "q5"): "table"}, 0),
        (two_classes(), None, 0),
    ],
)
def test_with_no_number_the_checks_own_model_is_fitted(data, links, traits):
    chosen = ClassResults.from_json(fit_classes(".", data).to_json())
    wanted = mixrank.MixRankResults.from_json(
        mixrank.estimate(".", data).to_json()
    ).checks.specification
    assert wanted.items() <= chosen.specification.items()
    assert (wanted["n_classes"], wanted["links"], wanted["traits"]) == (2, links, traits)
    assert fit_classes(data=data, **wanted).llf == chosen.llf
    assert chosen.bic <= fit_classes(".", data, 4).path["bic"].min()


def test_a_trait_that_fixes_an_answer_is_warned_of():
    with pytest.warns(MixRankWarning, match=r"'(q1|copy)~trait 1' is so steep"):
        fit_classes(".", GRADED.assign(copy=GRADED["q1"]), 2, traits=1)
    assert "steep" not in " ".join(fit_classes(".", GRADED, 2, traits=1).notes)


def test_the_covariance_is_that_of_the_shares_and_chances():
    data = plain.three_classes()
    fit = fit_classes(ITEMS, data, 3, missing="fiml")
    model = plain.Dense(fit, data)
    inverse = np.linalg.inv(plain.scores(lambda at: model.scores(at).sum(axis=0), model.at))

    def free(at):
        shares, *tables = model.tables_at(at)
        return np.r_[shares[1:, 0], np.vstack([table[1:] for table in tables]).T.ravel()]

    influence = plain.scores(free, model.at) @ inverse @ model.scores(model.at).T
    assert fit.params.tolist() == pytest.approx(free(model.at))
    assert fit.params.index[[0, 2, 8, 9]].tolist() == [
        "share[class 2]",
        "q0=1[class 1]",
        "q5=3[class 1]",
        "q0=1[class 2]",
    ]
    assert fit.cov_params().to_numpy() == pytest.approx(influence @ influence.T, rel=1e-3, abs=1e-8)


def test_a_covariance_that_is_not_kept_is_refused(monkeypatch):
    for module in ("engine.parameters", "results.parameters"):
        monkeypatch.setattr(f"mixrank.{module}.MAX_KEPT", 10)
    with pytest.raises(MixRankError, match="at most 10 parameters, and this one has 11"):
        fit_classes(".", LSAT7, 2, freq="count").cov_params()


def test_draws_are_in_the_users_labels_and_follow_the_fit():
    data = answers(800).assign(yes=lambda d: d["x"] > 1, x=lambda d: np.exp(d["x"] / 2))
    data["c"] = data["c"].mask(data.index % 10 == 0)
    with warnings.catch_warnings(record=True):
        fit = fit_classes("a:yes + b + c + x", data, 2, missing="category", density="histogram")
    drawn = fit.simulate(20_000, seed=1)
    pd.testing.assert_frame_equal(drawn, fit.simulate(20_000, 1))
    assert not drawn.equals(fit.simulate(20_000, 2))
    assert drawn.dtypes.astype(str).tolist() == ["int64", "bool", "int64", "category", "float64"]
    for name in ("a", "yes", "b", "c"):
        found, shares = (
            d[name].astype(object).fillna("gap").value_counts(True) for d in (drawn, data)
        )
        assert found.to_dict() == pytest.approx(shares.to_dict(), abs=0.012)
    assert drawn["x"].mean() == pytest.approx(data["x"].mean(), rel=0.02)
    chances = fit.profiles.set_index(["item", "level", "class"])["estimate"].sort_index()
    both = (chances["a", "1"] * chances["b", "5"]) @ fit.shares["estimate"]
    assert np.mean((drawn["a"] == 1) & (drawn["b"] == 5)) == pytest.approx(both, abs=0.008)
    for bad in ({"nobs": 0}, {"nobs": 5, "seed": -1}):
        with pytest.raises(MixRankError, match=r"nobs=0|seed=-1"):
            fit.simulate(**bad)


@pytest.mark.parametrize("keywords", [{}, {"links": [("a", "b")]}, {"traits": 1}])
def test_a_warm_start_keeps_the_classes_order(keywords):
    data = answers(900).assign(d=plain.two_classes(900)["x1"])
    first = fit_classes("a + b + c + x", data, 2)
    # The smaller class is the larger here, one answer is lost, and the items are others.
    other = data[(first.predict(data) == 2) | (data.index % 3 == 0)].query("b > 1")
    cold = fit_classes("a + b + d + x", other, 2, **keywords)
    warm = fit_classes("a + b + d + x", other, start=first, **keywords)
    assert warm.llf == pytest.approx(cold.llf, abs=0.01 if "traits" not in keywords else 2)
    assert warm.shares["estimate"].tolist() == pytest.approx(
        cold.shares["estimate"][::-1].tolist(), abs=0.03
    )
    assert warm.path["n_classes"].tolist() == [2] and "2 latent" in str(warm.summary(full=True))
    assert ClassResults.from_json(warm.to_json()) == warm


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"links": [("a", "z")]}, "names 'z', which is no item"),
        ({"links": ("a", "b")}, "list of pairs"),
        ({"links": "a:b"}, "list of pairs"),
        ({"links": [("a", "a")]}, "does not join two"),
        ({"links": {("a", "c"): "trend"}}, "can be no trend"),
        ({"links": {("a", "b"): "line"}}, "'line' is not available"),
        ({"links": [("a", "b")], "traits": 1}, "cannot be combined"),
        ({"traits": 3}, "needs at least 6 items"),
        ({"traits": 1.5}, "traits=1.5 is out of range"),
        ({"traits": 1, "n_classes": None}, "need a number of classes"),
        ({"start": "fit.json"}, "start must be a result"),
        ({"start": fit_classes(".", LSAT7, 2, freq="count")}, "no item in common"),
        ({"start": fit_classes(".", LSAT7, 1, freq="count")}, "same number of classes"),
    ],
)
def test_refusals(keywords, words):
    with pytest.raises(MixRankError, match=words):
        fit_classes(".", answers(), **{"n_classes": 2} | keywords)


def test_links_that_make_too_large_a_table_are_refused():
    chain = [(f"q{at}", f"q{at + 1}") for at in range(1, 7)]
    with pytest.raises(MixRankError, match=r"'q7' in one table of more than 20,000"):
        fit_classes(".", two_classes(cuts=RATING), 2, links=chain)
