"""Trajectories and regressions as users meet them: their data, their choice and their results."""

import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mixrank
from mixrank import MixRankError, MixRankWarning, fit_regressions, fit_trajectories
from mixrank.api.results import record_of

pytestmark = pytest.mark.filterwarnings("error::mixrank.MixRankWarning")

RNG, TIMES = np.random.default_rng(0), np.arange(4)


def long(y):
    person, time = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"id": person, "t": time, "y": y.ravel()})


PERSONS = pd.DataFrame(
    {
        "rises": np.arange(80) % 8 < 3,
        "sex": RNG.choice(["f", "m"], 80),
        "w": RNG.uniform(0.5, 2, 80),
        "psu": np.arange(80) // 4,
    }
)
Y = (
    np.outer(PERSONS["rises"], 3 + TIMES)
    + RNG.normal(0, 0.5, (80, 1))
    + RNG.normal(0, 0.5, (80, 4))
)
PERSONS["later"] = PERSONS["rises"] + RNG.normal(size=80)
DATA = long(Y).join(PERSONS, "id")


def fit(formula="y ~ t", data=DATA, n_classes=1, **keywords):
    return fit_trajectories(formula, data, n_classes, **{"id": "id", "random": "~ 1", **keywords})


@cache
def two():
    return fit(n_classes=2)


def test_one_class_is_the_linear_mixed_model():
    data = DATA.assign(t=DATA["t"] + RNG.uniform(0, 0.9, len(DATA))).sample(270, random_state=0)
    ours = fit(data=data, shared="sex", random="~ t")
    theirs = smf.mixedlm("y ~ t + sex", data, groups="id", re_formula="~t").fit(reml=False)
    assert (ours.llf, ours.n_params) == (pytest.approx(theirs.llf, abs=1e-4), 7)
    expected = [*theirs.fe_params[["Intercept", "t", "sex[T.m]"]], theirs.cov_re.iloc[0, 1]]
    names = ["(Intercept)", "t", "sex[m]", "cov(Intercept, t)"]
    assert [ours.params[f"{n}[class 1]"] for n in names] == pytest.approx(expected, abs=2e-3)


def test_one_regression_under_a_design_has_the_clustered_errors_of_weighted_least_squares():
    ours = fit_regressions("y ~ t * sex", DATA, 1, id="id", weights="w", psu="psu").effects
    theirs = smf.wls("y ~ t * sex", DATA, weights=DATA["w"]).fit(
        cov_type="cluster", cov_kwds={"groups": DATA["psu"], "use_correction": False}
    )
    order = ["Intercept", "t", "sex[T.m]", "t:sex[T.m]"]
    assert [*ours["estimate"]] == pytest.approx([*theirs.params[order]])
    assert [*ours["std_error"]] == pytest.approx([*theirs.bse[order] * (20 / 19) ** 0.5], rel=1e-4)


def test_two_classes_have_the_true_curves_and_members():
    effects, curves = two().effects, two().profiles
    assert [*effects["estimate"]] == pytest.approx([0, 0, 3, 1], abs=0.25)
    last = curves.query("level == '3' and `class` == 2")["estimate"].item()
    assert last == pytest.approx(effects["estimate"][2:] @ [1, 3])
    assert (two().predict(DATA) == 1 + PERSONS["rises"]).all()
    assert (two().augment(DATA[::-1])["latent_class"] == 1 + DATA["rises"][::-1]).all()
    # The classes are certain, so the second steps are plain means and log odds.
    means = PERSONS.groupby("rises")["later"].mean()
    assert [*two().outcome("later", DATA)["estimate"]] == pytest.approx([*means], abs=1e-4)
    logit = smf.logit("I(1 * rises) ~ sex", PERSONS).fit(disp=0).params
    joint = two().regress("sex", DATA, one_step=True)
    assert [*joint["estimate"]] == pytest.approx([*logit], abs=1e-4)


@pytest.mark.parametrize(
    "other",
    [
        partial(fit, data=DATA.sample(frac=1, random_state=0).astype(str)),
        partial(fit, data=DATA.assign(t=DATA["t"] + 2020)),
        partial(fit, data=DATA.assign(id=[f"p{i}" + " " * t for i, t in DATA[["id", "t"]].values])),
        partial(fit, [0, 1, 2, 3], pd.DataFrame(Y), id=None),
        partial(
            fit,
            "cbind(a, b, c, d) ~ time",
            pd.DataFrame(Y, columns=[*"abcd"]),
            id=None,
            times=TIMES,
        ),
        partial(fit, data=pd.concat([DATA, DATA.assign(y=-7)]), na_values=[-7]),
        partial(fit, data=[DATA, DATA]),
    ],
)
def test_the_same_data_in_another_form_give_the_same_fit(other):
    assert other().llf == pytest.approx(two().path["llf"][0])


def test_a_stored_fit_keeps_its_knots_for_new_persons():
    data = DATA.assign(t=DATA["t"] + RNG.uniform(0, 0.9, len(DATA)))
    first = fit("y ~ cr(t, df=2)", data, 2, shared="poly(w, 2)", random=None).rename(
        {2: "b", 1: "a"}
    )
    stored, few = pickle.loads(pickle.dumps(first)), data.query("id in (4, 9)")
    expected = first.predict_proba(data).loc[[4, 9]]
    assert np.log(stored.predict_proba(few).to_numpy()) == pytest.approx(
        np.log(expected.to_numpy())
    )
    assert stored.effects.equals(first.effects)
    assert not any(f"{value:.6f}"[:-1] in first.to_json() for value in Y[:5].ravel())


def test_a_stored_spline_has_nobodys_own_time_as_its_end():
    data = DATA.assign(t=DATA["t"] + np.random.default_rng(1).uniform(0, 0.9, len(DATA)))
    ours = fit("y ~ bs(t, df=4)", data, random=None)
    assert ours.llf == pytest.approx(smf.ols("y ~ bs(t, df=4)", data).fit().llf)
    assert not any(f"{end:.7f}"[:-1] in ours.to_json() for end in data["t"].agg(["min", "max"]))


def test_a_variance_keeps_its_log_interval_at_another_level():
    low, high = two().conf_int(0.999).loc["var(Intercept)"]
    assert low * high == pytest.approx(two().params["var(Intercept)"] ** 2)


def test_one_skewed_population_is_one_class_though_bic_takes_more():
    rng = np.random.default_rng(1)
    data = long(rng.exponential(size=(200, 1)) + rng.normal(0, 0.5, (200, 4)))
    chosen = fit(data=data, n_classes=None)
    assert chosen.n_classes == 1
    assert any(note.startswith("BIC alone would take") for note in chosen.notes)


def test_random_effects_compete_with_classes_and_the_table_agrees():
    table = mixrank.compare_classes(fit(random="auto"), DATA, 2)
    (row,) = table.tidy().query("recommended").itertuples()
    assert (row.model, row.n_classes) == ("random Intercept", 2)
    assert table.best.llf == pytest.approx(two().llf)
    assert table.best.specification["random"] == "1"
    # The rank tests hold only without random effects.
    assert [*table.tidy().dropna(subset="rank_p")["model"]] == ["no random effects"]


def test_a_formula_without_terms_means_no_random_effects_as_in_lcmm():
    assert fit(random="~ -1").llf == fit(random="1 - 1").llf == fit(random=None).llf


def test_without_random_effects_the_rank_tests_count_and_bands_are_named():
    rng = np.random.default_rng(2)
    bands = fit(
        data=long(3 * PERSONS[["rises"]].to_numpy() + rng.normal(size=(80, 4))),
        n_classes=2,
        random=None,
    )
    assert record_of(bands).paths.at_least == 2
    assert any("only in level" in note for note in bands.notes)
    assert not any("only in level" in note for note in two().notes)


@pytest.mark.parametrize(
    ("formula", "shared", "terms"),
    [
        ("y ~ 1", None, ["(Intercept)"]),
        ("y ~ t - 1", "w", ["t", "w"]),
        ("y ~ 0 + t", "1", ["t", "(Intercept)"]),
    ],
)
def test_the_intercept_is_where_it_is_written(formula, shared, terms):
    assert [*fit(formula, shared=shared).effects["term"]] == terms


def test_the_time_is_the_column_that_tells_the_waves_apart():
    assert fit("y ~ sex + late + t", DATA.assign(late=DATA["t"] > 1)).specification["time"] == "t"


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (pd.concat([DATA, DATA[5:6]]), r"1 row\(s\) repeat a person and a value of 't'.*'1'"),
        (DATA.assign(t=DATA["t"].mask(DATA.index < 3)), "3 of 320 responses lack 't'"),
        (DATA.assign(y=DATA["t"] + DATA["id"]), "held at its floor"),
    ],
)
def test_doubtful_rows_are_warned_of(data, said):
    with pytest.warns(MixRankWarning, match=said):
        fit(data=data)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (partial(fit, data=DATA.assign(t="wave " + DATA["t"].astype(str))), "time 't' holds text"),
        (partial(fit, "y ~ poly(t, 2)", DATA.query("t < 2")), r"3 terms.*only 2 wave\(s\)"),
        (partial(fit, data=DATA.query("t < 2"), random="t"), r"more than 2 wave\(s\)"),
        (partial(fit, data=DATA.query("t < 1")), "only one wave"),
        (partial(fit, data=DATA.assign(t=np.arange(320.0)), by_time=True), "have their own"),
        (partial(fit, data=DATA.assign(w=DATA["w"] + DATA["t"]), weights="w"), "'w' changes"),
        (partial(fit, data=DATA.assign(y=DATA["y"] + 9), weights="y"), "has another use"),
        (partial(fit, data=DATA.assign(id=DATA["id"].replace(0, np.nan))), "missing in 4 row"),
        (partial(fit, id=None), "need id="),
        (partial(fit, "y ~ t + (1 | id)"), "give id= and random="),
        (partial(fit, shared="t"), "Give it in one"),
        (partial(fit, family="poisson"), "need a normal response"),
        (partial(fit, family="poisson", random=None), "needs counts"),
        (lambda: two().outcome("later", DATA[40:]), "pass the fitted data"),
        (lambda: mixrank.compare_classes(fit(constraints=[("t[class 1]", 0)]), DATA), "in a table"),
        (partial(fit, subject="id"), "Use id"),
        (lambda: mixrank.compare_classes(two(), DATA, weights="w"), "brings its own"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(call, said):
    with pytest.raises(MixRankError, match=said):
        call()
