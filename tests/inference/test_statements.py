"""What a fit says of itself is true."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from inference import plain
from sample.support import DESIGN, with_design
from scipy import optimize, stats

import mixrank
from mixrank import ClassResults, MixRankError, fit_classes


def heard(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **keywords), " ".join(str(each.message) for each in caught)


def test_two_items_have_the_parameters_of_a_matrix_of_that_rank():
    fit, _ = heard(fit_classes, ".", mixrank.datasets.load("mobility"), 7, freq="count")
    assert fit.path["n_params"].tolist() == [m * (16 - m) - 1 for m in range(1, 8)]
    assert fit.bic == pytest.approx(62 * np.log(3498) - 2 * fit.llf)


@pytest.mark.parametrize(
    ("sizes", "classes"), [((2, 2, 2), 3), ((2, 2, 7), 3), ((2, 2, 7), 5), ((3, 4, 2), 2)]
)
def test_the_parameters_are_the_dimension_of_the_model(sizes, classes):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, sizes, (300, 3)))

    def table(at):
        a, b, c = np.split(at.reshape(-1, classes), np.cumsum(sizes)[:-1])
        return np.einsum("ak,bk,ck->abc", a, b, c).ravel()

    rank = np.linalg.matrix_rank(plain.scores(table, rng.random(sum(sizes) * classes)), 1e-7)
    fit, said = heard(fit_classes, ".", data, classes)
    assert fit.glance()["n_params"][0] == rank - 1
    assert ("cannot identify" in said) == (rank < classes * (sum(sizes) - 2))


def test_a_high_entropy_is_not_passed_off_as_evidence():
    noise = pd.DataFrame(np.random.default_rng(3).integers(0, 2, (300, 6)))
    fit = heard(fit_classes, ".", noise, 2)[0]
    assert fit.entropy > 0.6 and "may be noise, whatever their entropy" in " ".join(fit.notes)
    assert "a fit to pure noise can score high" in " ".join(str(fit.summary(full=True)).split())
    assert not fit_classes(".", plain.two_classes(200), 2).notes


@pytest.mark.parametrize(("seed", "what"), [(4, "the probability of"), (3, "the share of")])
def test_a_weakly_identified_fit_is_named(seed, what):
    data = mixrank.simulate.latent_class([0.7, 0.3], [[0.35] * 5, [0.65] * 5]).sample(400, seed)
    fit, said = heard(fit_classes, ".", data, 2)
    worst = (fit.profiles if "probability" in what else fit.shares)["std_error"].max()
    assert f"weakly identified: {what}" in said and f"standard error of {worst:.2f}" in said


@pytest.mark.parametrize("function", [mixrank.estimate, lambda *a, **k: fit_classes(*a, 2, **k)])
def test_dropped_rows_are_in_the_first_lines(function):
    def with_gaps(rows):
        data = plain.two_classes(500)
        return data.assign(x2=data["x2"].mask(data.index < rows))

    result, said = heard(function, ".", with_gaps(20), missing="drop")
    assert "20 of 500 rows (4%) were dropped" in said
    first_lines = " ".join(str(result.summary(full=True)).partition("Notes")[0].split())
    for printout in (repr(result), first_lines):
        assert "20 of 500 rows (4%) were dropped for missing answers, as asked" in printout
    for result, said in (
        heard(function, ".", with_gaps(15), missing="drop"),
        heard(function, ".", with_gaps(20)),
    ):
        assert "dropped" not in said + repr(result)
    assert result == function(".", with_gaps(20), missing="pairwise")


def days_of_use(nobs, shares):
    rng = np.random.default_rng(1)
    member = rng.choice(3, nobs, p=shares)
    return pd.DataFrame(rng.poisson(np.array([0, 8, 150])[member, None], (nobs, 4))), member


@pytest.mark.parametrize(
    "written", [lambda d: d, lambda d: -d, lambda d: d * np.linspace(1, 1.1, len(d))[:, None]]
)
def test_counts_that_are_mostly_zero_keep_their_users_apart(written):
    data, member = days_of_use(1500, [0.94, 0.04, 0.02])
    assert np.mean(fit_classes(".", written(data), 3).predict(written(data)) == member + 1) > 0.995


def test_the_checks_keep_them_apart_too():
    data, member = days_of_use(3000, [0.94, 0.03, 0.03])
    rng = np.random.default_rng(0)
    data[[4, 5, 6]] = 1 * (rng.random((3000, 3)) < 0.2 + 0.5 * (member > 0)[:, None])
    means = heard(fit_classes, ".", data)[0].profiles.query("item == '0' and level == 'mean'")
    assert sorted(means["estimate"]) == pytest.approx([0, 8, 150], rel=0.1, abs=0.1)


@pytest.mark.parametrize(("nobs", "bins"), [(20, 3), (125, 5), (1000, 10), (9000, 20)])
def test_a_continuous_item_has_about_the_cube_root_of_the_rows_in_bins(nobs, bins):
    data = pd.DataFrame({"x": np.sin(np.arange(nobs)), "a": np.arange(nobs) % 2})
    fit = fit_classes(".", data, 1)
    sizes = pd.qcut(data["x"], bins).value_counts()
    assert fit.glance()["n_params"][0] == bins
    assert fit.llf == pytest.approx(sizes @ np.log(sizes / nobs) + nobs * np.log(0.5), abs=0.05)


def test_too_many_cells_are_refused_at_once():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.permuted(np.tile(np.arange(2000) % 900, (12, 1)), axis=1).T)
    with pytest.raises(MixRankError, match=r"10,799 answers .* limit .* 10,000.* '1' has 900"):
        heard(fit_classes, "C(.)", data.replace({0: {899: 0}}), 2)


@pytest.mark.parametrize(
    "error",
    [np.linalg.LinAlgError("no"), MemoryError(), ValueError("must not contain infs or NaNs")],
)
def test_no_numerical_failure_is_raw(monkeypatch, error):
    def fail(*_, **__):
        raise error

    data = plain.two_classes().assign(y=lambda d: d.index % 7)
    fit = fit_classes(". - y", data, 2)
    for name in ("numpy.linalg.eigh", "numpy.linalg.svd", "scipy.linalg.eigh", "scipy.linalg.svd"):
        monkeypatch.setattr(name, fail)
    calls = [
        (mixrank.estimate, ". - y"),
        (fit_classes, ". - y"),
        (fit.regress, "y"),
        (fit.outcome, "y"),
    ]
    for function, formula in calls:
        with pytest.raises(MixRankError, match=r"[Uu]se fewer items"):
            function(formula, data)


@pytest.mark.parametrize(
    "edit",
    [
        lambda fit: fit["estimates"][0].update(estimate=-1),
        lambda fit: fit["estimates"][0].update(std_error=-1),
        lambda fit: fit["estimates"][0].update(conf_high=2),
        lambda fit: fit["estimates"][2].update(estimate=1e9),
        lambda fit: fit["estimates"][2].update(estimate=fit["estimates"][2]["conf_low"]),
        lambda fit: fit["path"][-1].update(entropy=-1),
        lambda fit: fit["path"][-1].update(loglik=5),
        lambda fit: fit["residuals"][0].update(value=-1),
        lambda fit: fit["parameters"].reverse(),
        lambda fit: fit["overlap"].reverse() or fit["overlap"][0].reverse(),
    ],
)
def test_impossible_stored_numbers_are_refused(edit):
    stored = json.loads(fit_classes(".", plain.two_classes(), 2).to_json())
    assert [row["component"] for row in stored["fit"]["estimates"][1:3]] == ["share", "profile"]
    edit(stored["fit"])
    with pytest.raises(MixRankError, match="damaged"):
        ClassResults.from_json(json.dumps(stored))


@pytest.mark.parametrize("design", [{}, DESIGN])
def test_errors_and_intervals_of_three_classes(design):
    data = with_design(plain.three_classes()) if design else plain.three_classes()
    fit = fit_classes("starts_with('q')", data, 3, missing="fiml", **design)
    model = plain.Dense(fit, data, data.get("w"))
    assert fit.llf == pytest.approx(model.weights @ np.log(model.joint(model.at).sum(axis=1)))
    scores = model.scores(model.at)
    inverse = np.linalg.inv(plain.scores(lambda at: model.weights @ model.scores(at), model.at))
    slopes = plain.scores(
        lambda at: np.concatenate([t.ravel() for t in model.tables_at(at)]), model.at
    )
    middle = model.variance(scores) if design else scores.T @ scores
    errors = np.sqrt(np.diag(slopes @ inverse @ middle @ inverse @ slopes.T))
    found = pd.concat([fit.shares, fit.profiles])
    assert found["std_error"].tolist() == pytest.approx(errors, rel=1e-4)

    # Each end is where a score test, with the binomial part of the variance moving, just rejects.
    nobs, critical = fit.glance()["effective_nobs"][0], stats.t.ppf(0.975, 15 if design else np.inf)
    answered = data.filter(like="q").notna().mean()[fit.profiles["item"]].to_numpy()
    members = fit.shares["estimate"][fit.profiles["class"]].to_numpy() * answered
    for (p, error, *ends), size in zip(
        found.iloc[:, :4].to_numpy(), nobs * np.r_[1, 1, 1, members], strict=True
    ):
        size = max(size, p * (1 - p) / error**2)

        def excess(end, p=p, error=error, size=size):
            return (end - p) ** 2 - critical**2 * (
                error**2 + (end * (1 - end) - p * (1 - p)) / size
            )

        roots = optimize.brentq(excess, -1, p), optimize.brentq(excess, p, 2)
        assert ends == pytest.approx(np.clip(roots, 0, 1))

    posterior = model.posterior(model.at)
    entropy = 1 - model.weights @ stats.entropy(posterior, base=3, axis=1) / len(data)
    assert fit.path.iloc[-1][["entropy", "smallest_share"]].tolist() == pytest.approx(
        [entropy, fit.shares["estimate"][3]]
    )
    table = pd.DataFrame(posterior * model.weights[:, None]).groupby(posterior.argmax(axis=1)).sum()
    assert fit.classification.to_numpy() == pytest.approx(
        table.div(table.sum(axis=1), axis=0).to_numpy()
    )
    assert f"{np.trace(table) / len(data):.0%} of the cases" in " ".join(
        str(fit.summary(full=True)).split()
    )
    assert fit.path.iloc[0][["entropy", "smallest_share"]].tolist() == [1, 1]


def test_summaries_of_a_continuous_item_against_the_stacked_equations():
    data = with_design(plain.two_classes(343).iloc[:, :3].set_axis([*"ade"], axis=1))
    data["x"] = 100 + 20 * np.sin(np.arange(343.0)) + 4 * data["a"].mask(data.index % 15 == 0)
    fit = fit_classes("a + d + e + x", data, 2, density="histogram", **DESIGN)
    found = fit.profiles.query("item == 'x'").set_index("level")

    x, w = data["x"].to_numpy(), data["w"].to_numpy()
    order = np.argsort(x)[: data["x"].count()]
    bins = np.full(len(x), np.nan)
    count = round(fit.glance()["effective_nobs"][0] ** (1 / 3))
    bins[order] = np.floor((np.cumsum(w[order]) - w[order] / 2) / w[order].sum() * count)
    binned = fit_classes("a + d + e + x", data.assign(x=bins), 2, missing="fiml", **DESIGN)
    assert binned.llf == pytest.approx(fit.llf)
    model, given = plain.Dense(binned, data.assign(x=bins), data["w"]), ~np.isnan(x[:, None])
    x, posterior = np.nan_to_num(x)[:, None], model.posterior(model.at) * given

    def moments(at, e):
        return (
            np.tile(model.posterior(at) * given, 2)
            * np.c_[x - e[:2], (x - e[:2]) ** 2 - e[2:] ** 2]
        )

    own = found.loc[["mean", "sd"]]
    errors = np.sqrt(np.diag(model.sandwich(moments, own["estimate"])))
    assert own["std_error"].tolist() == pytest.approx(errors, rel=1e-3)
    critical = stats.t.ppf(0.975, 15)
    assert own["conf_low"].tolist() == pytest.approx(
        (own["estimate"] - critical * errors).tolist(), rel=1e-3
    )
    assert own["conf_high"].tolist() == pytest.approx(
        (own["estimate"] + critical * errors).tolist(), rel=1e-3
    )

    shares = np.cumsum((posterior * w[:, None])[order], axis=0)
    shares /= shares[-1]
    for level, alpha in {"25%": 0.25, "50%": 0.5, "75%": 0.75}.items():
        own = found.loc[level]
        below = x <= own["estimate"].to_numpy()
        reached = np.average(below, 0, posterior * w[:, None])
        errors = np.sqrt(
            np.diag(
                model.sandwich(
                    lambda at, e, b=below: model.posterior(at) * given * (b - e), reached
                )
            )
        )
        for column, sign in {"estimate": 0, "conf_low": -1, "conf_high": 1}.items():
            places = (shares < alpha + sign * critical * errors).sum(axis=0)
            assert own[column].tolist() == pytest.approx(
                x[order[places], 0], abs=0.8 if sign else 0.5
            )
        widths = (own["conf_high"] - own["conf_low"]) / (2 * critical)
        assert own["std_error"].tolist() == pytest.approx(widths.tolist())
