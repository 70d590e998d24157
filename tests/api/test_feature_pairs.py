"""Every pair of features, on a sample whose classes are known.

A pair is refused for a listed reason, or it recovers the truth within standard errors of a sane
size. A feature that only says the same thing in another way must change no result.
"""

import pickle
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import mixrank

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning", "error::RuntimeWarning")

ROWS, PSUS, ITEMS = 900, 15, [*"abcde"]
CHANCES = np.array([0.15, 0.85])
REFUSED = {
    ("replicates", "fpc"): "Replicate weights give the whole variance",
}


def population():
    """Class 2 is commoner in some schools and groups. Its x is higher by 1, and its y by 2."""
    rng, school = np.random.default_rng(0), np.arange(ROWS) // 20
    group = rng.integers(1, 4, ROWS)
    k = 1 * (rng.random(ROWS) < 0.08 + 0.35 * (school % 2) + 0.05 * group)
    data = pd.DataFrame({item: 1.0 * (rng.random(ROWS) < CHANCES[k]) for item in ITEMS})
    data = data.assign(k=k, g=1.0 * group, school=1.0 * school, psu=school // 3, w=1.0)
    for name, shift in {"m": 1.5, "n": 1.5, "x": 1, "y": 2}.items():
        data[name] = rng.normal(shift * k)
    for name in ("b", "g", "school", "x", "y"):
        data[name] = data[name].mask(rng.random(ROWS) < 0.02)
    data = data.assign(stratum=data.psu // 5, u=rng.random(ROWS), v=rng.random(ROWS))
    return pd.concat([data, data[::15]])  # Some rows twice, under one index, for freq to count.


PEOPLE = population()


# Each of these changes the data, and adds to the keywords of fit_classes.
def weights(data, given):
    given["weights"] = "w"
    return data.assign(w=1.0 + data.k)[(data.k == 0) | (data.u < 0.5)]


def strata_and_psus(data, given):
    given.update(strata="stratum", psu="psu")
    return data


def links(data, given):
    given["links"] = [("d", "e")]
    return data.assign(e=data.e.mask(data.v < 0.5, data.d))


def measurements(data, given):
    given.update(formula=[*ITEMS, "m", "n"], density="normal")
    return data


def groups(data, given):
    given["groups"] = "g"
    return data


def free_items(data, given):
    """Group 2 answers the first item the other way round, and group 3 was not asked it."""
    given.update(groups="g", free=["a"])
    return data.assign(a=data.a.mask(data.g == 2, 1 - data.a).mask(data.g == 3))


def schools(data, given):
    given.update(within="school", n_types=2)
    return data


def missing_answers(data, given):
    """At random given d, so that the complete rows have too few of class 2."""
    return data.assign(c=data.c.mask((data.d == 1) & (data.v > 0.4)))


def subset(data, given):
    given["subset"] = "chosen"
    others = data[::4].assign(chosen=False, k=-1, b=1.0, c=0.0, x=9.0, y=9.0)
    return pd.concat([data.assign(chosen=True), others.set_axis(others.index + ROWS)])


def replicates(data, given):
    given.update(weights="w", replicates="starts_with('rep')", replicate_method="jk1")
    factors = {f"rep{at}": (data.psu != at) * PSUS / (PSUS - 1) for at in range(PSUS)}
    return data.assign(**{name: each * data.w for name, each in factors.items()})


def fpc(data, given):
    given.update(weights="w", fpc="drawn")
    return data.assign(drawn=0.2)


def freq(data, given):
    given["freq"] = "count"
    return data.assign(count=data.index.value_counts())[~data.index.duplicated()]


def missing_codes(data, given):
    given["na_values"] = {".": [-7], "g": [-7], "school": [-7], "x": [-7], "y": [-7]}
    return data.fillna(-7)


def imputations(data, given):
    given["imputations"] = "imp"
    return pd.concat([data.assign(imp=number) for number in (1, 2)])


def value_labels(data, given):
    data = data.copy()
    data.attrs["value_labels"] = {"g": {1: "0", 2: "1", 3: "2+"}, "c": {0: "1", 1: "2"}}
    return data


OF_DATA = [weights, strata_and_psus, links, measurements, groups, free_items, schools]
OF_DATA += [missing_answers, subset, replicates, fpc, freq, missing_codes, imputations]
OF_DATA += [value_labels]


# Each of these makes another result of a fit.
def renaming(fit):
    return fit.rename({2: "High", 1: "Low"}).rename({"Low": "Low", "High": "High"})


def storage(fit):
    return pickle.loads(pickle.dumps(mixrank.ClassResults.from_json(fit.to_json())))


# Each of these gives further estimates, and their true values.
def covariates(fit, data):
    return fit.regress("x", data).tail(1), [1]


def outcomes(fit, data):
    return fit.outcome("y", data), [0, 2]


NEUTRAL = [subset, freq, missing_codes, imputations, value_labels, renaming, storage]
FEATURES = [*OF_DATA, renaming, storage, covariates, outcomes]


@cache
def fitted(features):
    data, given = PEOPLE, {"formula": ITEMS, "n_classes": 2}
    for feature in features:
        data = feature(data, given)
    return mixrank.fit_classes(data=data, **given), data


@cache
def results(features):
    """The estimates with their true values, and each person's chance of class 2."""
    fit, data = fitted(tuple(each for each in features if each in OF_DATA))
    for feature in (renaming, storage):
        fit = feature(fit) if feature in features else fit
    profiles = fit.profiles.query("item == 'c'").tail(2)
    parts = [(fit.shares, [1 - PEOPLE.k.mean(), PEOPLE.k.mean()]), (profiles, CHANCES)]
    if measurements in features:
        parts.append((fit.profiles.query("item == 'm' and level == 'mean'").tail(2), [0, 1.5]))
    if groups in features or free_items in features:
        shares, by = fit.group_shares[1::2], [PEOPLE.g]
        if schools in features:  # The types are equally common, so either may be the first.
            shares, by = shares.sort_values(["group", "estimate"]), [*by, PEOPLE.school % 2]
        parts.append((shares, PEOPLE.k.groupby([x.to_numpy() for x in by]).mean()))
    parts += [each(fit, data) for each in (covariates, outcomes) if each in features]
    table = pd.concat([part[["estimate", "std_error"]].assign(truth=[*t]) for part, t in parts])
    chances = fit.predict_proba(data[data.k >= 0]).iloc[:, 1].groupby(level=0).mean()
    return table, chances


def check(features):
    for names, reason in REFUSED.items():
        if {*names} <= {each.__name__ for each in features}:
            with pytest.raises(mixrank.MixRankError, match=reason):
                results(features)
            return
    table, chances = results(features)
    assert table.std_error.between(0.007, 0.2).all(), table
    assert (abs(table.estimate - table.truth) < 3.5 * table.std_error).all(), table
    assert ((chances > 0.5) == PEOPLE.k.groupby(level=0).first()[chances.index]).mean() > 0.9
    plain, plain_chances = results(tuple(each for each in features if each not in NEUTRAL))
    assert table.estimate.to_numpy() == pytest.approx(plain.estimate.to_numpy(), abs=1e-4)
    assert table.std_error.to_numpy() == pytest.approx(plain.std_error.to_numpy(), rel=0.01)
    assert chances.to_numpy() == pytest.approx(plain_chances.to_numpy(), abs=1e-3)


@pytest.mark.parametrize(
    "pair", list(combinations(FEATURES, 2)), ids=lambda pair: "-".join(f.__name__ for f in pair)
)
def test_a_pair_is_right_or_refused(pair):
    check(pair)
