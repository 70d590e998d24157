"""Waves with their own items, classes or covariates, against a likelihood over every path."""

import itertools
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import mixrank
from mixrank import MixRankError, MixRankWarning

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
DESIGN = {"weights": "w", "psu": "psu"}
UNEVEN = [["p", "q", "r", "s", "u"], ["a2", "b2", "c2"]]
THREE = [[f"{item}{wave}" for item in "abc"] for wave in (1, 2, 3)]
STRESS = {"stress": ["z1", "z2", "z3"]}


@cache
def children(nobs=800, waves=3):
    """Items a to c show two classes at each wave, and items p to u divide one of the first."""
    rng = np.random.default_rng(3)
    data = {"w": rng.uniform(0.5, 2, nobs), "psu": np.arange(nobs) // 4, "x": rng.normal(size=nobs)}
    for wave in range(1, waves + 1):
        z = data[f"z{wave}"] = rng.normal(size=nobs)
        odds = 0.8 * z + (3 * data[f"k{wave - 1}"] - 1.5 if wave > 1 else -0.5)
        k = data[f"k{wave}"] = 1 * (rng.random(nobs) < special.expit(odds))
        data |= {f"{item}{wave}": 1.0 * (rng.random(nobs) < 0.15 + 0.7 * k) for item in "abc"}
    first = np.where(data["k1"], 2, rng.integers(2, size=nobs))
    chances = np.array([[0.1] * 5, [0.85, 0.85, 0.85, 0.15, 0.15], [0.85, 0.15, 0.15, 0.85, 0.85]])
    data |= dict(zip(UNEVEN[0], 1.0 * (rng.random((5, nobs)) < chances[first].T), strict=True))
    data = pd.DataFrame(data).assign(y=data["k1"] + data["k2"] + rng.normal(size=nobs))
    data.loc[rng.random(nobs) < 0.05 + 0.5 * data.a1 * data.u, THREE[1]] = np.nan
    for name in ("b1", "q", "y", "z2"):
        data.loc[rng.random(nobs) < 0.05, name] = np.nan
    return data


def as_long(data, waves=3):
    parts = (
        data.rename(columns={f"{name}{t}": name for name in "abcz"}).assign(id=data.index, t=t)
        for t in range(1, waves + 1)
    )
    return pd.concat(parts, ignore_index=True)[[*"abczxyw", "psu", "id", "t"]]


class Dense:
    """The likelihood of binary items, in logits that are read off a fit's frames.

    A column has the profile of the item that `names` gives it, or else its own.
    """

    def __init__(self, fit, data, waves, names=(), is_tied=False):
        self.values, self.psu = [data[wave].to_numpy() for wave in waves], data.psu.to_numpy()
        self.w, start, self.tables = (data.w / data.w.mean()).to_numpy(), {}, []
        shares = fit.wave_shares.query("estimate > 0").set_index(["wave", "class"])["estimate"]
        moves = fit.transitions.set_index(["wave", "from", "to"])["estimate"]
        ones = fit.profiles.query("level == '1'").set_index(["item", "class"])["estimate"]
        self.classes = [[*shares[t + 1].index] for t in range(len(waves))]

        def place(key, value):
            start.setdefault(key, value)
            return [*start].index(key)

        for t, (first, *others) in enumerate(self.classes):
            step = min(t, 1) if is_tied else t
            rows = [(k, moves[t, k]) for k in self.classes[t - 1]] if t else [(0, shares[1])]
            self.tables.append(
                np.array(
                    [
                        [place((step, o, k), np.log(p[k] / p[first])) for k in others]
                        for o, p in rows
                    ]
                )
            )
        self.count = len(start)
        self.profiles = [
            np.array(
                [[place((n, k), special.logit(ones[n, k])) for n in names or wave] for k in own]
            )
            for wave, own in zip(waves, self.classes, strict=True)
        ]
        self.at = np.array([*start.values()])
        self.paths = np.array([*itertools.product(*(range(len(own)) for own in self.classes))]).T

    def densities(self, at, wave):
        p, y = special.expit(at[self.profiles[wave]]), self.values[wave]
        return np.exp((y == 1) @ np.log(p).T + (y == 0) @ np.log1p(-p).T)

    def joint(self, at, shifts=None):
        """Return (rows, paths) P(path, answers), with each wave's (rows, from) `shifts`."""
        joint = 1
        for t, table in enumerate(self.tables):
            odds = np.exp(at[table][None] + (0 if shifts is None else shifts[t][..., None]))
            chances = np.insert(odds, 0, 1, axis=2) / (1 + odds.sum(axis=2, keepdims=True))
            moved = chances[:, self.paths[t - 1] * (t > 0), self.paths[t]]
            joint = joint * moved * self.densities(at, t)[:, self.paths[t]]
        return joint

    def logliks(self, at, shifts=None):
        return self.w * np.log(self.joint(at, shifts).sum(axis=1))


def slopes(function, at):
    steps = 1e-4 * np.eye(len(at))
    return np.transpose([function(at + step) - function(at - step) for step in steps]) / 2e-4


def sandwich(equations, at, psu):
    here = equations(at)
    bread = [(equations(at + step) - here).sum(axis=0) / 1e-5 for step in 1e-5 * np.eye(len(at))]
    bread, totals = np.linalg.inv(bread).T, pd.DataFrame(here).groupby(psu).sum().to_numpy()
    return bread @ np.cov(totals.T) @ bread.T * len(totals)


def stacked_errors(dense, second, best):
    """Return the covariance of `best`, which solves the `second` step's (rows, n) equations."""
    size, first = len(dense.at), cache(lambda at: slopes(dense.logliks, np.array(at)))

    def equations(at):
        return np.hstack([first(tuple(at[:size])), second(at[size:], at[:size])])

    return sandwich(equations, np.append(dense.at, best), dense.psu)[size:, size:]


@cache
def uneven():
    fit = mixrank.fit_transitions(UNEVEN, children(), [3, 2], paired=False, **DESIGN)
    return pickle.loads(pickle.dumps(fit.rename({3: "c", 1: "a", 2: "b"}).rename([*"xyz"])))


@pytest.mark.parametrize("case", ["own items and classes", "one item"])
def test_the_fit_is_the_dense_maximum_with_its_sandwich_and_each_waves_entropy(case):
    data, waves = children(), UNEVEN if case != "one item" else [["a1"], ["a2"], ["a3"]]
    if case == "one item":
        fit = mixrank.fit_transitions(waves, data, 2, equal_transitions=True, **DESIGN)
        dense = Dense(fit, data, waves, ["a1"], is_tied=True)
    else:
        dense = Dense(fit := uneven(), data, waves)
    best = optimize.minimize(lambda at: -dense.logliks(at).sum(), 0.7 * dense.at, tol=1e-2)
    assert fit.n_params == len(dense.at) and fit.llf == pytest.approx(-best.fun, abs=1e-3)
    assert fit.llf == pytest.approx(dense.logliks(dense.at).sum())
    errors = np.sqrt(np.diag(sandwich(lambda at: slopes(dense.logliks, at), dense.at, dense.psu)))
    places = dense.tables[1][:, 0]
    moves = fit.transitions.query("wave == 1 and to == @dense.classes[1][1]")
    wanted = errors[places] * moves["estimate"] * (1 - moves["estimate"])
    assert moves["std_error"].to_numpy() == pytest.approx(wanted.to_numpy(), rel=0.01)
    joint = dense.joint(dense.at)
    for t, own in enumerate(dense.classes):
        p = joint / joint.sum(axis=1, keepdims=True) @ np.eye(len(own))[dense.paths[t]]
        weights = dense.w * data[waves[t]].notna().any(axis=1)
        doubt = np.average(special.entr(p).sum(axis=1), weights=weights)
        assert fit.wave_entropy[t + 1] == pytest.approx(1 - doubt / np.log(len(own)))
        assert fit.predict_proba(data).xs(t + 1, level="wave")[own].to_numpy() == pytest.approx(p)


def test_a_fit_with_its_own_items_says_so_and_draws_only_what_was_asked(tmp_path):
    fit = uneven()
    text = " ".join(str(fit.summary()).split())
    assert "3 at wave 1, 2 at wave 2" in text and "No item ties the classes" in text
    assert f"Entropy {fit.wave_entropy[1]:.2f} at wave 1 and" in text
    assert [*fit.simulate(2, 0)] == [*UNEVEN[0], *UNEVEN[1]]
    with pytest.raises(MixRankError, match="different numbers of classes"):
        fit.invariance(children())
    paper = mixrank.report(tmp_path / "paper.html", fit, data=children(), outcomes="y").read_text()
    assert "classes at the last wave" in paper


def test_an_item_that_a_wave_lacks_is_the_same_in_wide_and_in_long_data():
    data, pairs = children(), [("b2", "b1"), ("c1", "c2")]
    wide = mixrank.fit_transitions(
        ["b1 + c1", "a2 + c2 + b2"], data, 2, paired=pairs, missing="drop"
    )
    rows = as_long(data, 2).assign(a=lambda rows: rows.a.where(rows.t == 2))
    long = mixrank.fit_transitions("a + b + c", rows, 2, id="id", time="t", missing="drop")
    assert wide.nobs == long.nobs == len(data[["b1", "a2"]].dropna())
    assert wide.llf == pytest.approx(long.llf) and wide.n_params == long.n_params == 9


def test_covariates_that_vary_and_the_transitions_at_their_values_are_the_dense_two_steps():
    data, chosen = children(), {"covariates": "stress + x", "at": {"stress": [0.25]}, **DESIGN}
    with pytest.warns(MixRankWarning, match="count in the regression only with the waves before"):
        fit = mixrank.fit_transitions(THREE, data, 2, varying=STRESS, **chosen)
    dense, z = Dense(fit, data, THREE, THREE[0]), data[STRESS["stress"]].fillna(0).to_numpy()
    cut = data.copy()
    cut.loc[data.z2.isna(), THREE[1] + THREE[2]] = np.nan
    later, x = Dense(fit, cut, THREE, THREE[0]), data[["x"]].to_numpy()

    def logliks(own, first):
        by_origin = own[5:7, None], own[7:].reshape(2, 2).T
        shifts = [np.c_[z[:, t], x] @ by_origin[t > 0] for t in range(3)]
        return later.logliks(np.append(own[:5], first[5:]), shifts)

    start = np.append(dense.at[:5], np.zeros(6))
    best = optimize.minimize(lambda own: -logliks(own, dense.at).sum(), start, tol=1e-3).x
    covariance = stacked_errors(dense, lambda own, at: slopes(lambda o: logliks(o, at), own), best)
    table = fit.coefficients
    assert table["estimate"].to_numpy() == pytest.approx(best[5:] * [1, 1, 1, 1, -1, -1], abs=1e-3)
    assert table["std_error"].to_numpy() == pytest.approx(np.diag(covariance)[5:] ** 0.5, rel=0.01)
    means = [np.average(data.x, weights=data.w * data[name].notna()) for name in ("z2", "z3")]

    def moves(own):
        shifts = np.c_[[0.25] * 2, means] @ own[7:].reshape(2, 2).T
        return special.expit(own[1:5] + shifts.ravel())

    found, gradient = fit.transitions_at.query("to == 2"), slopes(moves, best)
    assert found["estimate"].to_numpy() == pytest.approx(moves(best), abs=1e-4)
    errors = np.diag(gradient @ covariance @ gradient.T) ** 0.5
    assert found["std_error"].to_numpy() == pytest.approx(errors, rel=0.01)
    assert (pickle.loads(pickle.dumps(fit)).transitions_at["value"] == 0.25).all()
    assert "stress: 0.25" in str(fit.summary())
    rows = as_long(data).rename(columns={"z": "stress"})
    long = mixrank.fit_transitions("a + b + c", rows, 2, id="id", time="t", **chosen)
    assert long.coefficients["std_error"].to_numpy() == pytest.approx(table["std_error"].to_numpy())


def test_the_codes_of_a_covariate_that_varies_are_given_under_its_name():
    data, asked = children()[:300], {"covariates": "v", "varying": {"v": ["z1", "z2"]}}

    def slopes_of(data, **codes):
        return mixrank.fit_transitions(THREE[:2], data, 2, **asked, **codes).coefficients[
            "estimate"
        ]

    coded, clean = data.fillna({"z2": -99}), slopes_of(data)
    assert slopes_of(data.fillna({"z2": 0.5}), na_values={"v": [0.5]}).equals(clean)
    assert slopes_of(coded).equals(clean)
    assert not slopes_of(coded, na_values={"v": []}).equals(clean)


def test_a_treatment_that_starts_later_acts_only_on_the_moves():
    rows = as_long(children(), 2).assign(on=lambda rows: 1 * (rows.t > 1) * (rows.z > 0))
    with pytest.warns(MixRankWarning, match="no coefficient of 'on' at the start"):
        fit = mixrank.fit_transitions("a + b + c", rows, 2, id="id", time="t", covariates="on + x")
    assert fit.coefficients["term"].tolist() == ["x", "on", "x", "on", "x"]
    assert fit.coefficients["std_error"].max() < 1


@pytest.mark.parametrize(
    ("waves", "keywords", "message"),
    [
        (["a1", "a2"], {}, "5 parameters, and the answers .* can determine only 3"),
        (["z1", "z2", "z3"], {}, "needs a distribution"),
        (UNEVEN, {"paired": False, "n_classes": None}, "have their own items, so give"),
        (["a1 + b1 + c1", "p"], {"paired": False}, "can determine only"),
        (UNEVEN, {}, "say which columns are one item"),
        (UNEVEN, {"paired": [("p", "q")]}, "cannot be paired"),
        (UNEVEN, {"paired": False, "equal_transitions": True}, "the same classes at every wave"),
        (THREE, {"n_classes": [2, 3]}, "one number or 3"),
        (THREE, {"n_classes": [2, 3, 2], "covariates": "x"}, "the same classes at every wave"),
        (THREE, {"covariates": "x", "varying": STRESS}, "is no covariate"),
        (THREE, {"covariates": "x", "varying": {"x": ["z1", "z2", "z3"]}}, "no other column has"),
        (THREE, {"covariates": "x", "at": "x"}, "so choose its values"),
        (THREE, {"at": "x"}, "goes with covariates"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(waves, keywords, message):
    with pytest.raises(MixRankError, match=message):
        mixrank.fit_transitions(waves, children()[:200], **{"n_classes": 2} | keywords)


def test_the_table_of_models_has_the_fits_with_waves_groups_and_schools():
    data = children()[:400].assign(g=lambda data: data.x > 0, school=np.arange(400) // 20)
    fit = mixrank.fit_transitions(THREE[::2], data, 2, groups="g")
    table = pickle.loads(pickle.dumps(mixrank.compare_classes(fit, data, 2)))
    assert table.best.transitions.equals(fit.transitions) and "VLMR" not in str(table.summary(True))
    tidy = mixrank.compare_classes(THREE[0], data, 2, groups="g", within="school").tidy()
    wanted = mixrank.fit_classes(THREE[0], data, 2, groups="g", within="school")
    assert tidy["llf"][1] == pytest.approx(wanted.llf) and tidy["n_types"][1] == len(wanted.types)
    with pytest.warns(MixRankWarning, match="The table ends at 2 classes"):
        assert mixrank.compare_classes([["a1"], ["a2"], ["a3"]], data).best.n_classes == 2
    with pytest.raises(MixRankError, match="no bootstrap"):
        mixrank.compare_classes(THREE, data, bootstrap=99)
