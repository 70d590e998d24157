"""Groups, schools and waves together, against the dense likelihood and its numerical derivatives.

The dense likelihood reads a fit's `params` by their names, and sums over every path of classes.
"""

import itertools
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from api.test_hierarchies import ITEMS, WAVES, answers, as_long, densities, panel
from scipy import optimize, special, stats

import mixrank
from mixrank import MixRankError, MixRankWarning
from mixrank.api.results import record_of
from mixrank.engine.parameters import Parameters
from mixrank.engine.posterior import gradients

DESIGN = {"weights": "w", "psu": "psu"}
pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


@cache
def students(schools=60, size=14, apart=0.45):
    """Each has a sex `g`, and a school `s` that lies in a sector `h`. Item a differs by sex."""
    rng, school = np.random.default_rng(4), np.repeat(np.arange(schools), size)
    sex, kind, x = rng.integers(2, size=len(school)), school % 3 == 0, rng.normal(size=len(school))
    first = 1 * (rng.random(len(school)) < 0.15 + 0.2 * sex + apart * kind)
    odds = 2 * first - 1.5 + 0.6 * sex + 2 * apart * kind + 0.5 * x
    second = 1 * (rng.random(len(school)) < special.expit(odds))
    waves = [
        answers(rng, classes, 0.5 * sex).set_axis(names, axis=1)
        for classes, names in zip((first, second), WAVES, strict=False)
    ]
    waves[1][rng.random(len(school)) < 0.1] = np.nan
    design = {"w": rng.uniform(0.5, 2, len(school)), "psu": school // 2}
    data = pd.concat(waves, axis=1).assign(g=sex, s=school, h=school % 2, x=x, **design)
    return data.dropna(how="all", subset=WAVES[0])


class Dense:
    """The likelihood of a fit with two classes, and one or two types of school."""

    def __init__(self, fit, data, waves, groups=None):
        self.types = 1 if fit.types is None else 2
        self.values, self.waves = [data[names].to_numpy() for names in WAVES[:waves]], waves
        self.group = data[groups].to_numpy() if groups else np.zeros(len(data), int)
        self.school, self.x = data.s.to_numpy(), data.x.to_numpy()
        weights = (data.w / data.w.mean()).to_numpy()
        self.mean = pd.Series(weights).groupby(self.school).mean().to_numpy()
        self.relative = weights / self.mean[self.school]
        self.paths = np.array([*itertools.product(range(2), repeat=waves)])
        names, self.used = [*fit.params.index], {}

        def place(what, *keys):
            """Find the parameter with the most of these keys."""
            for n in range(len(keys), 0, -1):
                for chosen in itertools.combinations(keys, n):
                    if (name := f"{what}[{', '.join(chosen)}]") in names:
                        return self.used.setdefault(name, len(self.used))

        def table(what, *axes):
            return np.reshape(
                [place(what, *keys) for keys in itertools.product(*axes)], [*map(len, axes)]
            )

        given = [f"group {g}" for g in range(2)], [f"type {t + 1}" for t in range(self.types)]
        classes, times = ["class 1", "class 2"], [f"wave {w + 1}" for w in range(waves)]
        self.sizes = table("size", given[0], ["type 2"])[:, 0] if self.types > 1 else None
        self.first = table("share", ["class 2"], *given, times[:1])[0, ..., 0]
        moves = [f"{origin} -> class 2" for origin in classes]
        self.moves = table("transition", moves, *given, times[:-1])
        self.count = len(self.used)
        self.profiles = np.array(
            [table(f"{item}=1", classes, given[0], times) for item in WAVES[0]]
        ).transpose(3, 2, 1, 0)
        self.densities = cache(
            lambda wave, p: densities(self.values[wave], np.reshape(p, (2, 2, 4))[self.group])
        )
        self.at = fit.params[[*self.used]].to_numpy()

    def joint(self, at, slopes=(0, 0, 0)):
        """Return the (rows, types, paths) P(path, answers | type)."""

        def chance(p, slope, classes):
            second = p / (p + (1 - p) * np.exp(-slope * self.x[:, None])) if slope else p
            return np.stack([1 - second, second], axis=-1)[..., classes]

        joint = chance(at[self.first][self.group], slopes[0], self.paths[:, 0])
        for wave in range(self.waves):
            own = self.densities(wave, tuple(at[self.profiles[wave]].ravel()))
            joint = joint * own[:, None, self.paths[:, wave]]
            if wave:
                leaving = [
                    chance(at[self.moves[k, self.group, :, wave - 1]], slope, self.paths[:, wave])
                    for k, slope in enumerate(slopes[1:])
                ]
                joint = joint * np.where(self.paths[:, wave - 1], leaving[1], leaving[0])
        return joint

    def of_schools(self, at, slopes=(0, 0, 0)):
        """Return the (schools, types) ln P(type, answers)."""
        logs = np.log(self.joint(at, slopes).sum(axis=2)) * self.relative[:, None]
        totals = np.array([np.bincount(self.school, column) for column in logs.T]).T
        if self.types == 1:
            return totals
        second = at[self.sizes][self.group[np.unique(self.school, return_index=True)[1]]]
        return totals + np.log([1 - second, second]).T

    def logliks(self, at, slopes=(0, 0, 0)):
        return self.mean * np.logaddexp.reduce(self.of_schools(at, slopes), axis=1)


def scores(logliks, at):
    """Return the (schools, parameters) central differences."""
    steps = 1e-5 * np.eye(len(at))
    return np.transpose([logliks(at + step) - logliks(at - step) for step in steps]) / 2e-5


def sandwich(equations, at):
    """Return the covariance of the solution of (schools, n) equations, with two schools a PSU."""
    here = equations(at)
    slopes = [(equations(at + step) - here).sum(axis=0) / 1e-5 for step in 1e-5 * np.eye(len(at))]
    bread, totals = np.linalg.inv(slopes).T, here[::2] + here[1::2]
    return bread @ np.cov(totals.T) @ bread.T * len(totals)


def two_step_errors(dense, second, best):
    """Stack the equations of the first step and of the `second`, whose maximum is `best`."""
    size = len(dense.at)
    first = cache(lambda at: scores(dense.logliks, np.array(at)))

    def equations(at):
        later = scores(lambda own: second(own, at[:size]), at[size:])
        return np.hstack([first(tuple(at[:size])), later])

    return np.sqrt(np.diag(sandwich(equations, np.append(dense.at, best))))[size:]


TYPES = {"within": "s", "n_types": 2}
CASES = {
    "groups in schools": (1, {"groups": "g", "free": ["a0"], **TYPES}),
    "schools in groups": (1, {"groups": "h", **TYPES}),
    "waves with groups": (2, {"groups": "g", "free": ["a0"]}),
    "waves with schools": (2, TYPES),
    "waves with both": (2, {"groups": "g", "covariates": "x", **TYPES}),
}


@cache
def fitted(case):
    waves, keywords = CASES[case]
    if waves == 1:
        fit = mixrank.fit_classes(WAVES[0], students(), 2, **DESIGN, **keywords)
    else:
        fit = mixrank.fit_transitions(WAVES[:waves], students(), 2, **DESIGN, **keywords)
    fit = pickle.loads(pickle.dumps(fit))
    return fit, Dense(fit, students(), waves, keywords.get("groups"))


@pytest.mark.parametrize("case", CASES)
def test_a_stored_fit_is_the_maximum_with_the_sandwich_of_the_dense_likelihood(case):
    fit, dense = fitted(case)
    assert fit.n_params == len(dense.at) and (dense.waves == 1 or len(fit.params) == fit.n_params)
    assert fit.llf == pytest.approx(dense.logliks(dense.at).sum())
    assert abs(scores(dense.logliks, dense.at).sum(axis=0)).max() < 0.01
    wanted = sandwich(lambda at: scores(dense.logliks, at), dense.at)
    scale, names = np.sqrt(np.outer(*[np.diag(wanted)] * 2)), [*dense.used]
    found = fit.cov_params().loc[names, names].to_numpy()
    assert found / scale == pytest.approx(wanted / scale, abs=0.01)
    bounds = fit.conf_int().loc[names]
    assert (bounds["lower"] < dense.at).all() and (dense.at < bounds["upper"]).all()
    widths = (bounds["upper"] - bounds["lower"]) / (2 * stats.t.ppf(0.975, 29))
    assert widths.to_numpy() == pytest.approx(np.sqrt(np.diag(wanted)), rel=0.3)


@pytest.mark.parametrize("case", CASES)
def test_the_posterior_is_that_of_every_path_and_type(case):
    (fit, dense), data = fitted(case), students()
    types, joint = special.softmax(dense.of_schools(dense.at), axis=1), dense.joint(dense.at)
    paths = np.einsum("rt,rtp->rp", types[dense.school], joint / joint.sum(axis=2, keepdims=True))
    assert fit.predict_proba(data)[2].to_numpy() == pytest.approx((paths @ dense.paths).ravel())
    if dense.types > 1:
        assert fit.predict_types(data)["prob_2"].to_numpy() == pytest.approx(types[:, 1])
    turned = fit.rename({2: "second", 1: "first"})
    assert turned.predict_proba(data)["second"].tolist() == pytest.approx(
        fit.predict_proba(data)[2].tolist()
    )


@pytest.mark.parametrize("case", ["groups in schools", "waves with groups"])
def test_the_named_vector_is_a_linear_map_of_its_stored_part_and_the_ties_give_the_count(case):
    fit = record_of(fitted(case)[0]).fit
    named, parameters = Parameters(fit.model, 2), np.array(fit.parameters)
    values = named.values(parameters)
    assert named.expansion @ values[named.is_stored] + ~named.is_stored == pytest.approx(values)
    directions = fit.model.directions(parameters, 1e12)
    slopes = gradients(fit.model, parameters, directions, named.values)
    assert np.linalg.matrix_rank(slopes[named.is_param], 1e-4) >= fit.path[-1].parameters
    # The groups' sizes are not counted, since the likelihood is given the group.
    assert directions.shape[0] == fit.path[-1].parameters + 1


def test_renamed_transitions_keep_the_variance_of_each_move():
    fit = fitted("waves with groups")[0]
    turned, errors = fit.rename({2: "b", 1: "a"}).cov_params(), fit.cov_params()
    new, old = (f"transition[{move}, group 1, wave 1]" for move in ("b -> a", "class 2 -> class 2"))
    assert turned.loc[new, new] == pytest.approx(errors.loc[old, old], rel=1e-5)
    pair = turned.loc[new, "b0=1[a]"], errors.loc[old, "b0=1[class 1]"]
    assert pair[0] == pytest.approx(-pair[1], rel=1e-5)


def test_covariates_of_transitions_beside_groups_and_types_have_two_step_errors():
    fit, dense = fitted("waves with both")
    count = dense.count

    def second(own, first):
        return dense.logliks(np.append(special.expit(own[:count]), first[count:]), own[count:])

    start = np.append(special.logit(dense.at[:count]), np.zeros(3))
    best = optimize.minimize(lambda own: -second(own, dense.at).sum(), start).x
    errors = two_step_errors(dense, second, best)[-3:]
    # Out of class 2, the coefficient is for class 1 against staying.
    assert fit.coefficients["estimate"].to_numpy() == pytest.approx(
        best[-3:] * [1, 1, -1], abs=1e-3
    )
    assert fit.coefficients["std_error"].to_numpy() == pytest.approx(errors, rel=0.01)


@pytest.mark.parametrize("groups", ["g", "h"])
def test_a_difference_between_groups_is_no_type_of_school(groups):
    rng, data = np.random.default_rng(5), students()
    assert mixrank.fit_classes(WAVES[0], data, 2, groups=groups, within="s").type_path["rank_p"][
        1
    ] == pytest.approx(0, abs=0.05)
    group = data.h.to_numpy() ^ (rng.random(len(data)) < 0.1 * (groups == "g"))
    alike = answers(rng, 1 * (rng.random(len(data)) < 0.15 + 0.6 * group))
    alike = alike.assign(s=data.s.to_numpy(), g=group)
    assert len(mixrank.fit_classes(ITEMS, alike, 2, within="s").types) == 2
    fit = mixrank.fit_classes(ITEMS, alike, 2, groups="g", within="s")
    assert fit.type_path["rank_p"][1] > 0.05


def test_drawn_panels_give_their_fit_again_in_long_data_too():
    wide = panel(600).assign(g=lambda data: np.where(data.x > 0, "high", "low"))
    rows = as_long(wide).assign(g=lambda data: np.where(data.x > 0, "high", "low"))
    keys = {"id": "id", "time": "t", "groups": "g"}
    fit = mixrank.fit_transitions(ITEMS, rows, 2, **keys)
    assert fit.llf == pytest.approx(mixrank.fit_transitions(WAVES, wide, 2, groups="g").llf)
    again = mixrank.fit_transitions(ITEMS, fit.simulate(10_000, 0), 2, **keys)
    assert again.params.to_numpy() == pytest.approx(fit.params.to_numpy(), abs=0.05)
    assert fit.invariance(rows).models["llf"][1] == pytest.approx(fit.llf)


def test_a_person_of_an_unknown_group_gets_the_average_path():
    fit, blank = fitted("waves with groups")[0], dict.fromkeys(WAVES[1], np.nan)
    with pytest.warns(MixRankWarning, match="no group of the fit"):
        found = fit.predict_proba(students()[:1].assign(g=7, **blank)).to_numpy()
    moves = fit.transitions.pivot(index=["group", "from"], columns="to", values="estimate")
    members = fit.wave_shares.query("wave == 1")["estimate"].to_numpy().reshape(2, 2)
    members = members * students().groupby("g").w.sum().to_numpy()[:, None]
    average = np.einsum(
        "gk,gkl->kl", members / members.sum(axis=0), moves.to_numpy().reshape(2, 2, 2)
    )
    assert found[1] == pytest.approx(found[0] @ average)


def test_traits_and_a_least_width_hold_within_waves():
    rng, classes = np.random.default_rng(6), np.tile([0, 0, 1], 200)
    later = np.where(rng.random(600) < 0.8, classes, 1 - classes)
    means = np.array([[0, 0, 0, 0], [3, -3, 3, -3]])
    waves = [
        means[own] + 0.8 * rng.normal(size=(600, 1)) + 0.6 * rng.normal(size=(600, 4))
        for own in (classes, later)
    ]
    data = pd.DataFrame(np.hstack(waves), columns=WAVES[0] + WAVES[1])
    data = data.mask(rng.random(data.shape) < 0.1).assign(w=rng.uniform(0.5, 2, 600))
    fit = mixrank.fit_transitions(WAVES[:2], data, 2, density="normal", traits=1, weights="w")
    loadings = pickle.loads(pickle.dumps(fit)).params.filter(like="trait").abs()
    assert loadings.tolist() == pytest.approx([0.8] * 4, abs=0.08) and fit.n_params == 3 + 8 + 8
    moved = pd.crosstab(classes, later, normalize="index").to_numpy().ravel()
    assert fit.transitions["estimate"].to_numpy() == pytest.approx(moved, abs=0.02)
    wide = mixrank.fit_transitions(WAVES[:2], data, 2, min_sd=0.9).profiles.query("level == 'sd'")
    assert wide["estimate"].min() > 1.3
    with pytest.raises(MixRankError, match="traits need a number"):
        mixrank.fit_transitions(WAVES[:2], data, traits=1)


def test_second_steps_after_free_items_recover_the_truth_with_the_jackknifes_errors():
    """The items are far weaker in the second group, whose outcome is higher in both classes."""
    rng = np.random.default_rng(7)
    group, x = rng.integers(2, size=16_000), rng.normal(size=16_000)
    classes = 1 * (rng.random(len(x)) < special.expit(-1.5 + 1.5 * group + 0.7 * x))
    chances = 0.5 + np.where(group, 0.25, 0.42) * (1 - 2 * classes)
    data = pd.DataFrame(1.0 * (rng.random((len(x), 4)) < chances[:, None]), columns=ITEMS)
    y = 2 * classes + 3 * group + rng.normal(size=len(x))
    design = {"w": rng.uniform(0.5, 2, len(x)), "psu": np.arange(len(x)) % 6}
    data = data.mask(rng.random(data.shape) < 0.1).assign(g=group, x=x, y=y, **design)

    def fitted_to(rows):
        return mixrank.fit_classes(ITEMS, rows, 2, groups="g", free="all", **DESIGN)

    fit = pickle.loads(pickle.dumps(fitted_to(data)))
    slopes = fit.regress("x + C(g)", data)["estimate"]
    assert slopes.tolist() == pytest.approx([-1.5, 0.7, 1.5], abs=0.2)
    means = fit.outcome("y", data)
    assert means["estimate"].tolist() == pytest.approx(data.groupby(classes).y.mean(), abs=0.08)
    without = (data[data.psu != psu] for psu in range(6))
    again = [fitted_to(rows).outcome("y", rows)["estimate"] for rows in without]
    assert means["std_error"].tolist() == pytest.approx(np.std(again, axis=0) * 5**0.5, rel=0.05)
    with pytest.raises(MixRankError, match="Pass the fitted data"):
        fit.outcome("y", data[:5000])


def test_a_regression_after_free_items_has_two_step_errors():
    data = students()
    fit = mixrank.fit_classes(WAVES[0], data, 2, groups="g", free=["a0"], **DESIGN)
    dense, table = Dense(fit, data, 1, "g"), fit.regress("C(g) + x", data)

    def second(own, first):
        shares = special.expit(own[0] + own[1] * np.arange(2))
        return dense.logliks(np.append(shares, first[2:]), own[2:])

    best = table["estimate"].to_numpy()
    assert abs(scores(lambda own: second(own, dense.at), best).sum(axis=0)).max() < 0.01
    errors = two_step_errors(dense, second, best)
    assert table["std_error"].to_numpy() == pytest.approx(errors, rel=0.06)
