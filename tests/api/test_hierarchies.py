"""Groups, schools and waves, against enumeration, numerical derivatives and known truths."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, special, stats

import mixrank
from mixrank import MixRankError, MixRankWarning

ITEMS = list("abcd")
PROFILES = np.array([[0.85, 0.8, 0.9, 0.75], [0.2, 0.15, 0.25, 0.1]])
MOVES = np.array([[0.8, 0.2], [0.35, 0.65]])
WAVES = [[f"{name}{wave}" for name in ITEMS] for wave in range(3)]
pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def answers(rng, classes, push=0.0, gaps=0.1):
    odds = special.logit(PROFILES[classes])
    odds[:, 0] += push
    given = pd.DataFrame(1.0 * (rng.random(odds.shape) < special.expit(odds)), columns=ITEMS)
    return given.mask(rng.random(odds.shape) < gaps)


def grouped(nobs=900, push=0.0, direct=0.0):
    rng = np.random.default_rng(1)
    group, x = rng.integers(2, size=nobs), rng.normal(size=nobs)
    data = answers(rng, 1 * (rng.random(nobs) < 0.2 + 0.4 * group), push * group + direct * x)
    extra = {"x": x, "w": rng.uniform(0.5, 2, nobs), "psu": rng.integers(30, size=nobs)}
    return data.assign(g=np.array(["m", "f"])[group], **extra).dropna(how="all", subset=ITEMS)


def pupils(schools=40, size=12, apart=0.5):
    school, rng = np.repeat(np.arange(schools), size), np.random.default_rng(2)
    data = answers(rng, 1 * (rng.random(len(school)) < 0.15 + apart * (school % 3 == 0)))
    return data.assign(s=school, x=rng.normal(size=len(data))).dropna(how="all", subset=ITEMS)


def panel(nobs=700, moves=MOVES, effect=0.0, push=0.0):
    rng, parts = np.random.default_rng(3), []
    classes, x = 1 * (rng.random(nobs) < 0.35), rng.normal(size=nobs)
    for wave, names in enumerate(WAVES):
        given = answers(rng, classes, push * (wave == 2)).set_axis(names, axis=1)
        given[rng.random(nobs) < 0.1 * wave] = np.nan
        parts.append(given)
        odds = special.logit(moves[classes, 1]) + effect * x * (classes == 0)
        classes = 1 * (rng.random(nobs) < special.expit(odds))
    extra = {"x": x, "w": rng.uniform(0.5, 2, nobs), "psu": rng.integers(30, size=nobs)}
    return pd.concat(parts, axis=1).assign(**extra)


def as_long(wide):
    waves = (
        wide[names].set_axis(ITEMS, axis=1).assign(id=wide.index, t=2000 + at, x=wide.x)
        for at, names in enumerate(WAVES)
    )
    return pd.concat(waves).dropna(how="all", subset=ITEMS).sample(frac=1, random_state=0)


def chances(profiles):
    return (
        profiles.query("level == '1'")
        .pivot(index="class", columns="item", values="estimate")
        .to_numpy()
    )


def densities(values, profiles):
    """(rows, classes)."""
    values = np.asarray(values, float)[:, None]
    return np.where(np.isnan(values), 1, np.where(values == 1, profiles, 1 - profiles)).prod(axis=2)


def sandwich_errors(logliks, at, weights, psu):
    """From numerical derivatives of the units' log-likelihoods."""
    steps = 1e-4 * np.eye(len(at))

    def scores(point):
        return np.array([logliks(point + s) - logliks(point - s) for s in steps]) * weights / 2e-4

    bread = np.linalg.inv([(scores(at + s) - scores(at - s)).sum(axis=1) / 2e-4 for s in steps])
    totals = pd.DataFrame(scores(at).T).groupby(np.asarray(psu)).sum()
    return np.sqrt(np.diag(bread @ (totals.cov() * len(totals)).to_numpy() @ bread))


def test_groups_have_the_likelihood_the_posterior_and_the_errors_of_the_formulas():
    data = grouped()
    fit = mixrank.fit_classes(ITEMS, data, 2, groups="g", missing="fiml", weights="w", psu="psu")
    group, weights = 1 * (data.g == "m").to_numpy(), (data.w / data.w.mean()).to_numpy()

    def joint(at):
        return densities(data[ITEMS], at[2:].reshape(2, 4)) * np.c_[at[group], 1 - at[group]]

    first = fit.group_shares.query("`class` == 1")
    at = np.append(first["estimate"], chances(fit.profiles))
    assert first["group"].tolist() == ["f", "m"] and fit.n_params == 10
    assert fit.llf == pytest.approx(np.log(joint(at).sum(axis=1)) @ weights)
    assert fit.predict_proba(data).to_numpy() == pytest.approx(
        joint(at) / joint(at).sum(axis=1)[:, None]
    )
    errors = sandwich_errors(lambda p: np.log(joint(p).sum(axis=1)), at, weights, data.psu)
    assert first["std_error"].to_numpy() == pytest.approx(errors[:2], rel=1e-3)
    assert chances(fit.profiles.assign(estimate=fit.profiles.std_error)).ravel() == pytest.approx(
        errors[2:], rel=1e-3
    )


def test_free_groups_are_separate_fits_with_their_labels_aligned():
    data = grouped()
    fit = mixrank.fit_classes(ITEMS, data, 2, groups="g", free="all", missing="fiml")
    apart = [mixrank.fit_classes(ITEMS, own, 2, missing="fiml") for _, own in data.groupby("g")]
    assert fit.llf == pytest.approx(sum(each.llf for each in apart))
    # Alone, the groups have their classes in opposite orders.
    assert chances(apart[0].profiles)[0, 0] < 0.5 < chances(apart[1].profiles)[0, 0]
    for _, own in fit.profiles.groupby("group"):
        assert chances(own) == pytest.approx(PROFILES, abs=0.12)


def test_invariance_finds_the_item_that_differs():
    data = grouped(3000, push=1.2)
    fits = [
        mixrank.fit_classes(ITEMS, data, 2, missing="fiml", **more)
        for more in (
            {"groups": "g", "free": "all"},
            {"groups": "g", "free": ["a"]},
            {"groups": "g"},
            {},
        )
    ]
    models, items = fits[1].invariance(data)
    assert models["model"].tolist() == ["free", "partial", "invariant", "equal shares"]
    assert models["llf"].tolist() == pytest.approx([each.llf for each in fits])
    assert models["df"][1:].tolist() == [6, 2, 1]
    assert 1 <= 2 * (fits[0].llf - fits[1].llf) / models["statistic"][1] < 1.05
    assert models["p_value"][1] == pytest.approx(stats.chi2.sf(models["statistic"][1], 6))
    assert items["item"].tolist() == list("bcd") and items["p_adjusted"].min() > 0.05
    worst = fits[2].invariance(data).items.sort_values("p_value").iloc[0]
    assert worst["item"] == "a"
    assert worst["statistic"] == pytest.approx(models["statistic"][2], rel=0.2)


def test_copies_of_a_row_in_one_psu_add_no_evidence_against_invariance():
    data = grouped(600, push=0.8)
    copies = data.loc[data.index.repeat(4)].rename_axis("row").reset_index()
    one = mixrank.fit_classes(ITEMS, data, 2, groups="g", missing="fiml").invariance(data)
    four = mixrank.fit_classes(ITEMS, copies, 2, groups="g", missing="fiml", psu="row").invariance(
        copies
    )
    for plain, clustered in zip(one, four, strict=True):
        assert np.log(clustered["p_value"]).tolist() == pytest.approx(
            np.log(plain["p_value"]).tolist(), rel=0.4, nan_ok=True
        )


def test_a_direct_effect_is_the_maximum_of_the_joint_likelihood():
    data = grouped(direct=0.8)
    fit = mixrank.fit_classes(ITEMS, data, 2, missing="fiml", psu="psu")
    table, x = fit.regress("x + g", data, direct={"a": "x"}), data.x.to_numpy()

    def logliks(at):
        odds = np.tile(at[4:].reshape(2, 4), (len(x), 1, 1))
        odds[:, :, 0] += at[3] * x[:, None]
        second = special.expit(at[0] + at[1] * x + at[2] * (data.g == "m").to_numpy())
        return np.log(
            (densities(data[ITEMS], special.expit(odds)) * np.c_[1 - second, second]).sum(axis=1)
        )

    best = optimize.minimize(
        lambda at: -logliks(at).sum(), np.append(np.zeros(4), special.logit(PROFILES))
    )
    assert table.attrs["llf"] == pytest.approx(-best.fun) and table.attrs["n_params"] == 12
    assert table["estimate"].to_numpy() == pytest.approx(best.x[:4], abs=1e-3)
    assert table["std_error"].iloc[3] == pytest.approx(
        sandwich_errors(logliks, best.x, 1, data.psu)[3], rel=0.01
    )
    assert table.iloc[3][["item", "level", "term"]].tolist() == ["a", "1", "x"]
    assert table["class"].isna().tolist() == [False] * 3 + [True]
    for direct, words in ((["z"], "item of direct"), ({"a": "age"}, "term of direct")):
        with pytest.raises(MixRankError, match=words):
            fit.regress("x", data, direct=direct)
    with pytest.raises(MixRankError, match="in a block"):
        mixrank.fit_classes("a:b + c + d", data, 2).regress("x", data, direct=["a:b"])


def test_schools_have_the_likelihood_the_types_and_the_errors_of_the_formulas():
    data = pupils()
    fit = mixrank.fit_classes(ITEMS, data, 2, within="s", missing="fiml")

    def joint(at):
        mixed = densities(data[ITEMS], at[3:].reshape(2, 4)) @ [at[1:3], 1 - at[1:3]]
        return pd.DataFrame(mixed).groupby(data.s.to_numpy()).prod().to_numpy() * [at[0], 1 - at[0]]

    stated = pd.concat([fit.types[:1], fit.group_shares[::2]])
    at = np.append(stated["estimate"], chances(fit.profiles))
    assert fit.llf == pytest.approx(np.log(joint(at).sum(axis=1)).sum()) and fit.n_params == 11
    types = fit.predict_types(data)
    assert types["prob_1"].to_numpy() == pytest.approx(joint(at)[:, 0] / joint(at).sum(axis=1))
    assert types["type"].tolist() == (joint(at).argmax(axis=1) + 1).tolist()
    errors = sandwich_errors(lambda p: np.log(joint(p).sum(axis=1)), at, 1, np.arange(40))
    assert stated["std_error"].to_numpy() == pytest.approx(errors[:3], rel=1e-3)
    assert fit.predict_proba(data).mean().tolist() == pytest.approx(
        fit.shares["estimate"].tolist(), abs=0.01
    )
    assert fit.regress("x", data)["std_error"].notna().all()


def test_schools_of_thousands_do_not_underflow():
    fit = mixrank.fit_classes(ITEMS, pupils(9, 5000), 2, within="s", n_types=2, missing="fiml")
    assert fit.types["estimate"].tolist() == pytest.approx([2 / 3, 1 / 3])
    assert fit.group_shares["estimate"].tolist() == pytest.approx(
        [0.85, 0.15, 0.35, 0.65], abs=0.02
    )


def test_the_rank_tests_count_types_and_states():
    for apart, types in ((0.0, 1), (0.5, 2)):
        fit = mixrank.fit_classes(ITEMS, pupils(apart=apart), 2, within="s")
        assert len(fit.types) == types and (fit.type_path["rank_p"][1] < 0.05) == (types == 2)
    for moves, carries in ((MOVES[[0, 0]], False), (MOVES, True)):
        fit = mixrank.fit_transitions(WAVES, panel(1000, moves))
        assert fit.n_classes == 2 and (fit.path["carry_over_p"][1] < 0.05) == carries


def test_three_classes_of_binary_items_can_show_three_types():
    rng, school = np.random.default_rng(0), np.repeat(np.arange(90), 25)
    classes = np.where(rng.random(len(school)) < 0.6, school % 3, rng.integers(3, size=len(school)))
    profiles = np.array([[0.9] * 6, [0.9] * 3 + [0.1] * 3, [0.1] * 6])[classes]
    data = (
        pd.DataFrame(1 * (rng.random(profiles.shape) < profiles)).add_prefix("q").assign(s=school)
    )
    assert len(mixrank.fit_classes(".", data, 3, within="s").types) == 3


def test_transitions_equal_the_enumeration_of_every_path():
    data = panel()
    fit = mixrank.fit_transitions(WAVES, data, 2, weights="w", psu="psu")
    paths = np.array([*itertools.product(range(2), repeat=3)])

    def joint(at):
        moves = np.stack([at[1:5], 1 - at[1:5]], axis=1).reshape(2, 2, 2)
        found = np.array([at[0], 1 - at[0]])[paths[:, 0]]
        found = found * moves[0, paths[:, 0], paths[:, 1]] * moves[1, paths[:, 1], paths[:, 2]]
        for wave, names in enumerate(WAVES):
            found = found * densities(data[names], at[5:].reshape(2, 4))[:, paths[:, wave]]
        return found

    stated = pd.concat([fit.shares[:1], fit.transitions[::2]])
    at, weights = (
        np.append(stated["estimate"], chances(fit.profiles)),
        (data.w / data.w.mean()).to_numpy(),
    )
    assert fit.llf == pytest.approx(np.log(joint(at).sum(axis=1)) @ weights) and fit.n_params == 13
    first = joint(at) @ (paths == 0) / joint(at).sum(axis=1)[:, None]
    assert fit.predict_proba(data)[1].unstack().to_numpy() == pytest.approx(first)
    assert fit.augment(data)["prob_1_wave3"].to_numpy() == pytest.approx(first[:, 2])
    errors = sandwich_errors(lambda p: np.log(joint(p).sum(axis=1)), at, weights, data.psu)
    assert stated["std_error"].to_numpy() == pytest.approx(errors[:5], rel=1e-3)


def test_transitions_recover_a_truth_that_assigned_classes_miss():
    data = panel(8000)
    fit = mixrank.fit_transitions(WAVES, data, 2, equal_transitions=True)
    assert fit.transitions["estimate"].to_numpy() == pytest.approx(
        np.tile(MOVES.ravel(), 2), abs=0.025
    )
    first = mixrank.fit_classes(WAVES[0], both := data[WAVES[0] + WAVES[1]].dropna(), 2)
    later = first.predict(both[WAVES[1]].set_axis(WAVES[0], axis=1))
    assert np.mean(later[first.predict(both) == 2] == 2) < MOVES[1, 1] - 0.04
    models, _ = fit.invariance(data)
    assert models["model"].tolist() == ["free", "invariant", "equal transitions"]
    assert models["llf"][2] == pytest.approx(fit.llf) and models["p_value"].min() > 0.01


def test_covariates_and_a_changed_item_are_found_over_waves():
    table = mixrank.fit_transitions(WAVES, panel(4000, effect=1.0), 2, covariates="x").coefficients
    assert table["estimate"].tolist() == pytest.approx([0, 1, 0], abs=0.15)
    assert (
        table["from"].isna().tolist() == [True, False, False] and table["joint_p_value"][1] < 1e-9
    )
    data = panel(2000, push=1.0)
    models, items = mixrank.fit_transitions(WAVES, data, 2).invariance(data)
    assert models["p_value"][1] < 0.01 and items["item"][items["p_value"].idxmin()] == "a0"


def test_long_data_in_any_order_give_the_fit_of_wide_data():
    wide = panel()
    rows = as_long(wide)
    one = mixrank.fit_transitions(WAVES, wide, 2, covariates="x")
    other = mixrank.fit_transitions(ITEMS, rows, 2, id="id", time="t", covariates="x")
    assert other.llf == pytest.approx(one.llf) and other.transitions["wave"].unique().tolist() == [
        2000,
        2001,
    ]
    assert other.coefficients["std_error"].tolist() == pytest.approx(
        one.coefficients["std_error"].tolist(), rel=1e-4
    )
    wanted = one.predict_proba(wide)[1].unstack().to_numpy()[rows.id, rows.t - 2000]
    assert other.augment(rows)["prob_1"].to_numpy() == pytest.approx(wanted, abs=1e-5)


def test_missing_codes_of_every_wave_are_kept_for_later_use():
    data = panel()
    coded = data.fillna({name: 9 for wave in WAVES for name in wave})
    fit, plain = (
        mixrank.fit_transitions(WAVES, coded, 2, na_values=9),
        mixrank.fit_transitions(WAVES, data, 2),
    )
    pd.testing.assert_frame_equal(fit.invariance(coded).models, plain.invariance(data).models)
    pd.testing.assert_frame_equal(fit.predict_proba(coded), plain.predict_proba(data))


FITS = {
    "groups": lambda: (d := grouped(), mixrank.fit_classes(ITEMS, d, 2, groups="g", free=["a"])),
    "types": lambda: (d := pupils(), mixrank.fit_classes(ITEMS, d, 2, within="s")),
    "waves": lambda: (
        d := panel(),
        mixrank.fit_transitions(WAVES, d, 2, free=["a0"], covariates="x"),
    ),
}


@pytest.mark.parametrize("kind", FITS)
def test_each_is_named_stored_drawn_and_reported(kind, tmp_path):
    data, fit = FITS[kind]()
    named = fit.rename({2: "<low>", 1: "high"})
    assert pickle.loads(pickle.dumps(named)) == named != fit
    assert named.predict_proba(data)["high"].tolist() == pytest.approx(
        fit.predict_proba(data)[1].tolist()
    )
    shares = "wave_shares" if kind == "waves" else "group_shares"
    assert (
        getattr(named, shares)["estimate"][::2].tolist()
        == getattr(fit, shares)["estimate"][1::2].tolist()
    )
    assert (
        f"Class prevalence in each {kind[:-1]}" in str(named.summary(full=True)) or kind == "waves"
    )
    drawn = named.plot(Figure().subplots(), kind=kind).lines[0].get_ydata()
    assert drawn.tolist() == getattr(named, shares)["estimate"][::2].tolist()
    page = mixrank.report(tmp_path / "r.html", named, data=data).read_text()
    cited = {
        "groups": "Clogg, C. C.",
        "types": "Multilevel latent class",
        "waves": "Wugalter, S. E.",
    }
    assert cited[kind] in page and "<low>" not in page
    assert ("Tests of Invariance" in page) == (kind != "types")
    document = json.loads(fit.to_json())
    rows = (row for row in document["fit"]["estimates"] if row["component"] == "share")
    next(row for row in rows if row.get(kind[:-1]))["estimate"] += 0.01
    with pytest.raises(MixRankError, match="damaged"):
        type(fit).from_json(json.dumps(document))
    if kind != "waves":
        assert mixrank.fit_classes(data=data, **fit.specification).llf == pytest.approx(fit.llf)


def test_renamed_transitions_and_their_flow_keep_each_move():
    fit = mixrank.fit_transitions(WAVES, panel(), 2)
    turned = fit.rename({2: "low", 1: "high"})
    assert (
        turned.transitions["estimate"][:4].tolist() == fit.transitions["estimate"][3::-1].tolist()
    )
    band = fit.plot(Figure().subplots()).collections[1].get_paths()[0].vertices
    width = np.ptp(band[band[:, 0] == band[:, 0].min(), 1])
    assert width == pytest.approx(fit.shares["estimate"][1] * fit.transitions["estimate"][1])


def test_groups_are_drawn_and_an_unknown_one_gets_the_pooled_classes():
    fit = mixrank.fit_classes(ITEMS, data := grouped(), 2, groups="g", missing="fiml")
    again = mixrank.fit_classes(data=fit.simulate(20_000, 0), **fit.specification)
    assert again.group_shares["estimate"].tolist() == pytest.approx(
        fit.group_shares["estimate"].tolist(), abs=0.02
    )
    with pytest.warns(MixRankWarning, match="no group of the fit"):
        found = fit.predict_proba(data[:1].assign(g="x", a=1, b=np.nan, c=np.nan, d=np.nan))
    joint = fit.shares["estimate"] * fit.profiles["estimate"].to_numpy()[2:4]
    assert found.iloc[0].tolist() == pytest.approx((joint / joint.sum()).tolist())


def classes_of(data, **more):
    return lambda: mixrank.fit_classes(ITEMS, data(), 2, **more)


def waves_of(change, waves=WAVES, **more):
    return lambda: mixrank.fit_transitions(waves, change(panel()), 2, **more)


LONG = {"waves": ITEMS, "id": "id", "time": "t"}
REFUSALS = {
    "group 'rare' of 'g' has [1-3] usable": classes_of(
        lambda: (d := grouped()).assign(g=d.g.mask(d.index < 3, "rare")), groups="g"
    ),
    "has one group": classes_of(lambda: grouped().assign(g=1), groups="g"),
    "given as groups": classes_of(grouped, groups="sex"),
    "free goes with groups": classes_of(grouped, free="all"),
    "given as both": classes_of(grouped, groups="psu", within="psu"),
    "several PSUs": classes_of(grouped, within="g", psu="psu"),
    "have several rows": classes_of(grouped, within="x"),
    "all of those are free": classes_of(grouped, groups="g", free=["a"], links=[("a", "b")]),
    "fitted with groups=": lambda: classes_of(grouped)().invariance(grouped()),
    "Pass the fitted data": lambda: classes_of(grouped, groups="g")().invariance(grouped(500)),
    "Nobody answered any item at wave 2": waves_of(
        lambda d: d.assign(**dict.fromkeys(WAVES[1], np.nan))
    ),
    "has two rows at the wave": waves_of(lambda d: pd.concat([as_long(d), as_long(d)[:1]]), **LONG),
    "changes between the waves": waves_of(
        lambda d: (r := as_long(d)).assign(x=r.t + 1), weights="x", **LONG
    ),
    "respondents answered at both": waves_of(
        lambda d: (r := as_long(d)).assign(id=range(len(r))), **LONG
    ),
    "paired in order": waves_of(lambda d: d, [WAVES[0], WAVES[1][:3]]),
    "both id= and time=": waves_of(as_long, ITEMS, id="id"),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_bad_input_names_its_cause(words):
    with pytest.raises(MixRankError, match=words):
        REFUSALS[words]()


def test_a_small_group_and_a_needless_type_are_warned_of():
    data = grouped()
    with pytest.warns(MixRankWarning, match="'g' is 'rare', .* 30 rows for 9 parameters"):
        mixrank.fit_classes(
            ITEMS, data.assign(g=data.g.mask(data.index < 30, "rare")), 2, groups="g", free="all"
        )
    with pytest.warns(MixRankWarning, match="Fit fewer types"):
        mixrank.fit_classes(ITEMS, pupils(), 2, within="s", n_types=6)


def test_an_item_that_is_named_like_an_id_is_no_id():
    data = grouped().rename(columns={"a": "PID"})
    assert not any(
        "ids" in note for note in mixrank.fit_classes("PID + b + c", data, 2, groups="g").notes
    )
