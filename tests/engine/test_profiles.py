"""Profile models and ordinal ratings as a user meets them, against plain formulas and a peer."""

import pickle
import warnings
from itertools import product

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from checks.support import RATING, draw, two_classes, words
from engine.test_models import sandwich
from matplotlib.figure import Figure
from sample.support import DESIGN, with_design
from scipy import optimize, special, stats
from sklearn.mixture import GaussianMixture

from mixrank import ClassResults, MixRankError, MixRankWarning, fit_classes
from mixrank.engine import tabulation
from mixrank.engine.families.profiles import Profiles

ITEMS = "starts_with('q')"
MEANS = [[2, 0, 1], [-1.5, 1, -1], [0, -3, 2]]
THREE = draw(MEANS, 450, trait=0.3, cuts=None) * [1, 30, 0.01] + [0, 1000, 5]
TWO = draw([[1.5, -1.5, 1], [-1.5, 1, -1]], 300, trait=0.3, cuts=None)
FORMS = [*product(["equal", "varying"], ["zero", "equal", "varying"])]


def with_gaps(data, share=0.15):
    return data.mask(np.random.default_rng(0).random(data.shape) < share).dropna(how="all")


def moments(fit, names):
    """Each class's share, means and covariance matrix, read off the named parameters."""
    params = fit.params

    def value(name, k):
        return params.get(f"{name}[class {k}]", params.get(name, 0.0))

    for k, share in fit.shares["estimate"].items():
        upper = [[value(f"cov({a}, {b})", k) for b in names] for a in names]
        matrix = np.add(upper, np.transpose(upper)) + np.diag(
            [value(f"var({a})", k) for a in names]
        )
        yield share, np.array([value(f"mean({a})", k) for a in names]), matrix


def logliks(values, classes, df=None):
    """Of each row, over the items that it has."""
    given, found = ~np.isnan(values), np.empty(len(values))
    for pattern in np.unique(given, axis=0):
        rows, logs = (given == pattern).all(axis=1), []
        for share, mean, matrix in classes:
            own = mean[pattern], matrix[np.ix_(pattern, pattern)]
            law = stats.multivariate_normal(*own)
            if df:
                law = stats.multivariate_t(own[0], own[1] * (df - 2) / df, df)
            logs.append(np.log(share) + law.logpdf(values[np.ix_(rows, pattern)]))
        found[rows] = special.logsumexp(logs, axis=0)
    return found


@pytest.mark.parametrize(
    ("variances", "covariances", "kind"),
    [("varying", "zero", "diag"), ("equal", "equal", "tied"), ("varying", "varying", "full")],
)
def test_it_reaches_scikit_learns_best_with_as_many_parameters(variances, covariances, kind):
    fit = fit_classes(".", THREE, 3, variances=variances, covariances=covariances)
    peer = GaussianMixture(
        3, covariance_type=kind, n_init=5, tol=1e-9, max_iter=2000, reg_covar=1e-12
    )
    scaled = (THREE - THREE.mean()) / THREE.std()
    peer.set_params(random_state=0).fit(scaled)
    shift = 2 * len(THREE) * np.log(THREE.std()).sum()
    assert (fit.aic, fit.bic) == pytest.approx((peer.aic(scaled) + shift, peer.bic(scaled) + shift))


@pytest.mark.parametrize(("variances", "covariances"), FORMS)
@pytest.mark.parametrize("density", ["normal", "t"])
def test_each_form_is_the_maximum_of_its_likelihood_with_gaps(density, variances, covariances):
    data, df = with_gaps(TWO), 5 if density == "t" else None
    form = {"density": density, "variances": variances, "covariances": covariances}
    fit = fit_classes(".", data, 2, missing="fiml", **form)
    classes = list(moments(fit, list(data)))
    assert fit.llf == pytest.approx(logliks(data.to_numpy(), classes, df).sum())
    sizes = {"zero": 0, "equal": 3, "varying": 6}
    assert fit.n_params == len(fit.params) == 7 + sizes[variances] + sizes[covariances]
    errors = np.sqrt(np.diag(fit.cov_params()))
    for name, error in zip(fit.params.index[1:], errors[1:], strict=True):

        def height(step, name=name):
            moved = fit.params.add(pd.Series({name: step}), fill_value=0)
            near = type("Fit", (), {"params": moved, "shares": fit.shares})
            return logliks(data.to_numpy(), list(moments(near, list(data))), df).sum()

        assert abs(height(error / 100) - height(-error / 100)) < 1e-4, name


def test_standard_errors_are_the_sandwich_under_a_design_beside_a_binary_item():
    data = with_design(two_classes(3, 1.3, nobs=400, cuts=None))
    data["q3"] = (data["q3"] > 0).astype(int)
    data.loc[::7, "q1"] = np.nan
    fit = fit_classes(ITEMS, data, 2, covariances="equal", missing="fiml", **DESIGN)

    def rows(at):
        matrix, found = np.array([[at[7], at[9]], [at[9], at[8]]]), []
        for k, share in enumerate([1 - at[0], at[0]]):
            own = logliks(data[["q1", "q2"]].to_numpy(), [(share, at[[3 + k, 5 + k]], matrix)])
            found.append(own + stats.bernoulli.logpmf(data["q3"], at[1 + k]))
        return np.logaddexp(*found)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        best, height, covariance = sandwich(rows, fit.params.to_numpy(), data)
    assert fit.llf == pytest.approx(height)
    assert fit.params.to_numpy() == pytest.approx(best, abs=1e-4)
    assert fit.cov_params().to_numpy() == pytest.approx(covariance, rel=0.01, abs=1e-6)
    profile = fit.profiles.set_index(["item", "class", "level"]).loc["q1", 2]
    assert profile.loc["mean", "std_error"] == pytest.approx(covariance[4, 4] ** 0.5, rel=0.01)
    quartile = stats.norm.ppf(0.75, best[4], best[7] ** 0.5)
    assert profile.loc[["sd", "75%"], "estimate"].tolist() == pytest.approx(
        [best[7] ** 0.5, quartile], abs=1e-3
    )


def test_traits_within_normal_classes_are_a_factor_model():
    data = draw([[1.5, -1.5] * 3, [-1.5, 1.5] * 3], 800, trait=0.36, cuts=None)
    fit = fit_classes(".", data, 2, density="normal", traits=1)
    loadings = fit.params.filter(like="~trait").to_numpy()
    assert loadings == pytest.approx([0.6] * 6, abs=0.1)
    shared = np.outer(loadings, loadings)
    classes = [(share, mean, own + shared) for share, mean, own in moments(fit, list(data))]
    assert fit.llf == pytest.approx(logliks(data.to_numpy(), classes).sum())
    assert fit.n_params == 25 and "A loading is" in words(fit)
    assert fit.residuals["bvr"].max() < 4


def test_a_residual_is_the_squared_correlation_that_the_model_leaves():
    data = two_classes(4, 4.0, nobs=600, groups=[[0, 1]], share=0.3, cuts=None)
    within = np.corrcoef((data - 4 * np.sign(data)).to_numpy().T)[0, 1]
    found = fit_classes(".", data, 2, density="normal").residuals["bvr"]
    assert found[0] == pytest.approx(600 * within**2, rel=0.03) and found[1:].max() < 6
    assert fit_classes(".", data, 2, covariances="equal").residuals["bvr"].max() < 1e-6


def test_covariates_and_outcomes_find_the_truth():
    generator = np.random.default_rng(0)
    x = generator.normal(size=3000)
    second = generator.random(3000) < special.expit(-1 + x)
    data = pd.DataFrame(1.2 * second[:, None] + generator.normal(size=(3000, 4))).add_prefix("q")
    data = data.assign(x=x, y=3 * second + generator.normal(size=3000))
    fit = fit_classes(ITEMS, data, 2, density="normal")
    for table, truth in (fit.regress("x", data), [-1, 1]), (fit.outcome("y", data), [0, 3]):
        assert np.all(np.abs(table["estimate"] - truth) < 2.5 * table["std_error"])
        assert table["std_error"].max() < 0.12
    with pytest.warns(MixRankWarning, match="not the rows"):
        assert fit.outcome("y", data[:1500])["std_error"].between(0.04, 0.15).all()


def test_a_heap_is_as_wide_as_the_way_to_its_neighbours_and_gets_a_warning():
    data = (2 * two_classes(3, 0.5, nobs=300, cuts=None) + 20).round()
    data.loc[:99, "q1"] = 0
    with pytest.warns(MixRankWarning, match="almost no spread in 'q1'"):
        fit = fit_classes("N(q1 + q2 + q3)", data, 2, variances="varying")
    nearest = data["q1"][100:].quantile(0.05, interpolation="lower")
    assert fit.params["var(q1)[class 2]"] == pytest.approx(nearest**2 / 12)
    assert fit.profiles["std_error"].notna().all()


def test_rounded_values_keep_a_variance():
    data = two_classes(3, 3.0, nobs=400, cuts=None).round()
    data.loc[data["q2"] > 0, "q1"] = -3
    with pytest.warns(MixRankWarning, match="held at its floor"):
        fit = fit_classes("N(q1 + q2 + q3)", data, 2, covariances="varying")
    assert fit.params.filter(like="var(q1)").min() == pytest.approx(1 / 12, rel=0.01)
    assert fit.shares["std_error"].notna().all()


def test_no_class_collapses_onto_a_few_rows(monkeypatch):
    data = draw([[0] * 3], 60, cuts=None)

    def fewest():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MixRankWarning)
            return 60 * fit_classes(".", data, 3, covariances="varying").shares["estimate"].min()

    assert fewest() >= 7.9
    monkeypatch.setattr(Profiles, "fewest_rows", 0)
    assert fewest() < 5


def test_a_handful_of_odd_rows_is_named_and_a_t_absorbs_it():
    data = two_classes(3, 1.2, nobs=600, cuts=None)
    data.iloc[:7] += [25, -25, 25]
    with pytest.warns(MixRankWarning, match="Class 2 rests on about 7 cases"):
        fit_classes(".", data, 2, density="normal")
    assert fit_classes(".", data, 2, density="t").shares["estimate"].min() > 0.4


def test_min_sd_holds_in_every_direction():
    data = TWO.assign(q3=TWO["q1"] - TWO["q2"] + 0.01 * TWO["q3"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixRankWarning)
        fit = fit_classes(".", data, 2, covariances="varying", min_sd=0.2)
    units = data.clip(data.quantile(0.025), data.quantile(0.975), axis=1).std().to_numpy()
    for _, _, matrix in moments(fit, list(data)):
        least = np.linalg.eigvalsh(matrix / np.outer(units, units))[0]
        assert least == pytest.approx(0.04, rel=0.02)
    assert "no class is narrower than 0.2" in words(fit)


@pytest.mark.parametrize(
    "model",
    [
        {"density": "t", "covariances": "varying"},
        {"density": "normal", "traits": 1},
        {"density": "auto"},
    ],
)
def test_it_is_stored_refitted_drawn_and_started_from(model):
    data = with_gaps(THREE, 0.05)
    fit = fit_classes(".", data, 3, missing="fiml", **model)
    for restored in (ClassResults.from_json(fit.to_json()), pickle.loads(pickle.dumps(fit))):
        assert restored == fit and restored.predict_proba(data).equals(fit.predict_proba(data))
    assert fit_classes(data=data, **fit.specification).llf == pytest.approx(fit.llf)
    drawn = fit.simulate(4000, seed=1)
    assert np.all(np.abs(drawn.mean() - data.mean()) < 0.1 * data.std())
    assert drawn.corr().to_numpy() == pytest.approx(data.corr().to_numpy(), abs=0.12)
    for density in ("histogram", "normal"):
        again = fit_classes(".", data, start=fit, density=density, missing="fiml")
        assert (again.predict(data) == fit.predict(data)).mean() > 0.9
    points = fit.plot(Figure().subplots()).lines[1].get_xdata()
    scores = (data - data.mean()) / data.std()
    assert points == pytest.approx(scores[fit.predict(data) == 1].mean(), abs=0.1)


def test_order_counts_dask_and_thinning_change_nothing(monkeypatch):
    data = TWO.round(1)
    fit = fit_classes(".", data, 2, covariances="equal")
    others = [(data.iloc[::-1, ::-1], {}), (dd.from_pandas(data, 3), {})]
    others.append((data.value_counts().reset_index(), {"freq": "count"}))
    for rows, keywords in others:
        assert fit_classes(".", rows, 2, covariances="equal", **keywords).llf == pytest.approx(
            fit.llf
        )
    monkeypatch.setattr(tabulation, "MAX_MEASURED_PATTERNS", 100)
    thinned = fit_classes(".", data, 2, covariances="equal")
    assert thinned.path["llf"].tolist() == pytest.approx(fit.path["llf"].tolist(), abs=1e-3)


def test_auto_takes_the_family_that_the_data_have():
    assert fit_classes(".", THREE, 3, density="auto").specification["covariances"] == "equal"
    skewed = fit_classes(".", np.exp(two_classes(5, 1.0, cuts=None)), 2, density="auto")
    assert skewed.specification["density"] == "histogram" and "histograms" in words(skewed)


def test_ordinal_ratings_are_the_adjacent_category_model():
    data = two_classes(3, 0.9, nobs=600, cuts=RATING)
    fit, codes = fit_classes(".", data, 2, ratings="ordinal"), data.to_numpy()
    shares = np.array([np.bincount(own) / 600 for own in codes.T])
    edges = stats.norm.ppf(np.c_[np.zeros(3), shares.cumsum(axis=1)].clip(max=1))
    scores = -np.diff(stats.norm.pdf(edges)) / shares

    def loss(at):
        logits = np.c_[np.zeros(3), at[4:].reshape(3, 4)]
        own = [special.log_softmax(logits + k * at[1:4, None] * scores, axis=1) for k in (-1, 1)]
        joint = [
            special.log_expit(k * at[0]) + o[range(3), codes].sum(axis=1)
            for k, o in zip((-1, 1), own, strict=True)
        ]
        return -np.logaddexp(*joint).sum()

    best = optimize.minimize(loss, np.r_[0, 1, 1, 1, np.zeros(12)])
    assert (fit.llf, fit.n_params) == (pytest.approx(-best.fun, abs=1e-3), 16)
    assert fit.profiles["std_error"].between(1e-4, 0.05).all()
    assert fit.specification["ratings"] == "ordinal"
    assert ClassResults.from_json(fit.to_json()) == fit


@pytest.mark.parametrize(
    ("formula", "keywords", "said"),
    [
        (".", {"density": "gauss"}, "Use one of 'histogram'"),
        (".", {"variances": "zero"}, "Use one of 'equal', 'varying'"),
        (".", {"density": "histogram", "variances": "equal"}, "goes with density='normal'"),
        (".", {"min_sd": 3}, "from 0 to below 1"),
        (".", {"covariances": "equal", "traits": 1}, "cannot be combined"),
        (".", {"density": "t", "links": [("q1", "b")]}, "can have no link"),
        (".", {"density": "normal", "traits": 1}, "all the items to be continuous"),
        ("q1 + q2", {"density": "normal", "traits": 1}, "cannot determine traits=1"),
        ("b + q1:q2", {"density": "normal"}, r"there is none.*N\(name\)"),
        (".", {"density": "normal", "missing": "category"}, "Use missing='fiml'"),
    ],
)
def test_refusals(formula, keywords, said):
    data = TWO.assign(b=TWO["q3"] > 0.3, q3=TWO["q3"].shift())
    with pytest.raises(MixRankError, match=said):
        fit_classes(formula, data, 2, **{"missing": "fiml"} | keywords)


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(18))
def test_small_odd_samples_get_a_sound_fit(seed):
    generator = np.random.default_rng(seed)
    nobs, items = int(generator.integers(25, 120)), int(generator.integers(3, 6))
    values = draw(3 * generator.normal(size=(2, items)), nobs, [[0, 1]], 0.999, None, seed=seed)
    kinds = [
        np.exp,
        lambda x: (3 * x).round(),
        lambda x: x.clip(lower=x.median()),
        lambda x: 1e12 + 1e3 * x,
    ]
    data = values.apply(lambda x: kinds[generator.integers(4)](x)).assign(q1=values["q1"])
    data = data.mask(generator.random(data.shape) < 0.2 * (seed % 2))
    variances, covariances = FORMS[seed % 6]
    model = {"density": ["normal", "t"][seed // 6 % 2], "variances": variances}
    model |= {"traits": 1} if covariances == "zero" and seed > 11 else {"covariances": covariances}
    data["w"] = generator.lognormal(0, 1, nobs)
    fit = fit_classes(f"N({ITEMS})", data, 1 + seed % 5, missing="fiml", weights="w", **model)
    assert np.isfinite(fit.llf) and ClassResults.from_json(fit.to_json()) == fit
    assert fit.predict_proba(data.dropna(thresh=2)).sum(axis=1).to_numpy() == pytest.approx(1)
