"""Imputations, against Rubin's rules applied by hand to the fits of each."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixrank
from mixrank import ClassResults, MixRankError, MixRankResults, MixRankWarning
from mixrank.inference.estimates import JointTest, pooled, pooled_pvalue

ITEMS, ROWS, SETS = "a + b + c + d + e", 600, 4


def imputed(rows=ROWS, lost=0.25, seed=0):
    """The data with gaps, and some completions that are drawn from the true model."""
    rng = np.random.default_rng(seed)
    school = np.arange(rows) // 20
    second = rng.random(rows) < np.where(school % 3, 0.25, 0.8)
    answers = rng.binomial(1, 0.2 + 0.6 * second, (6, rows)).astype(float)
    gaps = rng.random(answers.shape) < lost
    odds = 0.43 / 0.57 * np.prod(np.where(gaps, 1, 4 ** (2 * answers - 1)), axis=0)
    others = {"sex": rng.choice(["f", "m"], rows), "school": school, "w": rng.uniform(1, 3, rows)}
    x = rng.normal(second)

    def frame(values, x):
        return pd.DataFrame(dict(zip("abcdef", values, strict=True))).assign(x=x, **others)

    sets = []
    for _ in range(SETS):
        drawn = rng.random(rows) < odds / (1 + odds)
        filled = np.where(gaps, rng.binomial(1, 0.2 + 0.6 * drawn, gaps.shape), answers)
        sets.append(frame(filled, np.where(gaps[0], rng.normal(drawn), x)))
    return frame(np.where(gaps, np.nan, answers), np.where(gaps[0], np.nan, x)), sets


def stack(sets, name="set", first=1):
    return pd.concat(
        [each.assign(**{name: at}) for at, each in enumerate(sets, first)], ignore_index=True
    )


ORIGINAL, EACH = imputed()
STACKED = stack(EACH)
FIT = mixrank.fit_classes(ITEMS, STACKED, 2, imputations="set")


def assert_rubin(found, tables, complete=np.inf, rel=1e-4):
    values, errors = (np.array([t[name] for t in tables]) for name in ("estimate", "std_error"))
    between = (1 + 1 / SETS) * values.var(axis=0, ddof=1)
    total = np.mean(errors**2, axis=0) + between
    share = between / total
    observed = (
        0 if complete == np.inf else (complete + 3) / ((complete + 1) * complete * (1 - share))
    )
    df = 1 / (share**2 / (SETS - 1) + observed)
    increase = share / (1 - share)
    assert found["estimate"].tolist() == pytest.approx(values.mean(axis=0), rel=rel, abs=1e-5)
    assert found["std_error"].tolist() == pytest.approx(np.sqrt(total), rel=rel)
    assert found["fmi"].tolist() == pytest.approx(
        (increase + 2 / (df + 3)) / (increase + 1), abs=20 * rel
    )
    return df


@pytest.mark.parametrize("design", [{}, {"weights": "w", "psu": "school"}])
def test_the_classes_and_their_second_steps_follow_rubins_rules(design):
    fit = mixrank.fit_classes(ITEMS, STACKED, 2, imputations="set", **design)
    fits, complete = (
        [mixrank.fit_classes(ITEMS, each, start=fit, **design) for each in EACH],
        29 if design else np.inf,
    )
    assert fit.nobs == ROWS and fit.llf == pytest.approx(np.mean([each.llf for each in fits]))
    for name in ("shares", "profiles"):
        assert_rubin(getattr(fit, name), [getattr(each, name) for each in fits], complete)
    assert np.sqrt(fit.cov_params().iloc[0, 0]) == pytest.approx(
        fit.shares["std_error"][2], rel=1e-5
    )
    assert fit.params.iloc[0] == pytest.approx(fit.shares["estimate"][2])
    found = fit.outcome("x", STACKED)
    df = assert_rubin(
        found, [own.outcome("x", each) for own, each in zip(fits, EACH, strict=True)], complete
    )
    assert (found["conf_high"] - found["estimate"]).tolist() == pytest.approx(
        stats.t.ppf(0.975, df) * found["std_error"], rel=1e-3
    )
    if not design:
        each = [own.regress("x + sex", each) for own, each in zip(fits, EACH, strict=True)]
        assert_rubin(fit.regress("x + sex", STACKED), each)


def test_classes_of_one_size_keep_their_labels_between_imputations():
    rng = np.random.default_rng(0)
    chances = np.where(np.arange(400) % 2, 0.9, 0.1)
    sets = [pd.DataFrame(rng.binomial(1, chances, (4, 400)).T) for _ in range(8)]
    alone = [mixrank.fit_classes(".", each, 2) for each in sets]
    assert len({each.params.iloc[1] > 0.5 for each in alone}) == 2
    assert np.all(abs(mixrank.fit_classes(".", sets, 2).profiles["estimate"] - 0.5) > 0.35)


def test_every_way_to_give_them_gives_one_answer():
    mice = stack([ORIGINAL, *EACH], ".imp", 0).sample(frac=1, random_state=0)
    ways = [
        (EACH, None),
        (stack(EACH, first=0), "set"),
        (stack([ORIGINAL, *EACH], first=0), "set"),
        (mice, ".imp"),
        (dd.from_pandas(STACKED.astype({"set": str}), npartitions=3), "set"),
    ]
    for data, column in ways:
        fit = mixrank.fit_classes(ITEMS, data, 2, imputations=column)
        pd.testing.assert_frame_equal(fit.profiles, FIT.profiles, rtol=1e-5)
        pd.testing.assert_frame_equal(fit.outcome("x", data), FIT.outcome("x", EACH), rtol=1e-4)
    assert "not used" in mixrank.fit_classes(ITEMS, mice, 2, imputations=".imp").notes[0]


def test_an_answer_that_one_imputation_lacks_is_coded_in_all():
    sets = [each.assign(a=each.a + (each.index < 9 * at) * each.a) for at, each in enumerate(EACH)]
    fit = mixrank.fit_classes("a:b + c + d + e", sets, 2)
    assert fit.profiles.query("item == 'a'")["level"].nunique() == 3
    ClassResults.from_json(fit.to_json())


def test_copies_of_one_data_set_give_its_own_answer():
    one, copies = (mixrank.estimate(ITEMS, data) for data in (EACH[0], EACH[:1] * 3))
    assert copies.pvalues.tolist() == pytest.approx(one.pvalues.tolist(), rel=0.01, abs=1e-12)
    assert copies.nobs == ROWS and copies.checks == one.checks
    one, copies = (mixrank.fit_classes(ITEMS, data, 2) for data in (EACH[0], EACH[:1] * 3))
    pd.testing.assert_frame_equal(copies.shares.drop(columns="fmi"), one.shares, rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"method": "ks"}])
def test_the_count_allows_for_the_spread_between_imputations(options):
    """Each has a strong dependence, but they disagree on its sign."""
    rng = np.random.default_rng(0)
    a = rng.integers(2, size=800)
    sets = [
        pd.DataFrame({"a": a, "b": a ^ (rng.random(800) < flips)}) for flips in (0.2, 0.22, 0.7)
    ]
    assert mixrank.estimate(".", pd.concat(sets), **options).n_components == 2
    assert mixrank.estimate(".", sets, **options).n_components == 1
    assert mixrank.estimate(".", sets[:2] * 2, **options).n_components == 2


def test_the_bound_is_that_of_the_pooled_tests():
    found = MixRankResults.from_json(mixrank.estimate(ITEMS, EACH).to_json())
    assert (
        found.lower_bound() == 2 and "No finite-sample bound" in found.summary(full=True).as_text()
    )
    assert "pooled over 4 imputations" in found.methods_sentence()
    with pytest.raises(MixRankError, match="Neither bound holds"):
        found.lower_bound(method="theorem")
    table = mixrank.compare(ITEMS, EACH, by="sex").set_index("method")
    assert table.loc["calibrated", "nobs"].sum() == ROWS
    assert table.loc["svt", "notes"].str.contains("cannot be pooled").all()


def test_the_table_of_models_has_means_and_pooled_tests(tmp_path):
    table = mixrank.compare_classes(ITEMS, STACKED, 3, imputations="set")
    each = [mixrank.compare_classes(ITEMS, data, 2).tidy() for data in EACH]
    assert table.tidy()["bic"][:2].tolist() == pytest.approx(sum(t["bic"] for t in each) / SETS)
    assert table.tidy()["vlmr_p"][1] < 0.01 < table.tidy()["rank_p"][2]
    path = mixrank.report(
        tmp_path / "paper.html", table, table.fits[2], data=STACKED, covariates="x", outcomes="sex"
    )
    assert "Rubin, D. B. (1987)" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "model",
    [
        {"formula": f"{ITEMS} + x"},
        {"formula": "a + b + x", "density": "normal"},
        {"formula": ITEMS, "links": [("a", "b")]},
        {"formula": f"{ITEMS} + f", "traits": 1, "n_classes": 1},
    ],
)
def test_other_families_are_pooled_and_stored(model):
    model = {"n_classes": 2} | model
    fit = pickle.loads(pickle.dumps(mixrank.fit_classes(data=EACH, **model)))
    each = [mixrank.fit_classes(data=data, start=fit, **model).profiles for data in EACH]
    rows = fit.profiles["item"] == "a"
    assert_rubin(fit.profiles[rows], [table[rows] for table in each], rel=0.02)


def test_groups_schools_and_waves_are_pooled():
    for model, name in (
        ({"groups": "sex", "free": ["a"]}, "group_shares"),
        ({"within": "school", "n_types": 2}, "types"),
    ):
        fit = ClassResults.from_json(mixrank.fit_classes(ITEMS, EACH, 2, **model).to_json())
        each = [
            getattr(mixrank.fit_classes(ITEMS, data, start=fit, **model), name) for data in EACH
        ]
        assert_rubin(getattr(fit, name), each, 29 if "within" in model else np.inf, rel=2e-3)
    assert not fit.regress("x", EACH)["fmi"].isna().any()
    assert (
        mixrank.fit_classes(ITEMS, EACH, 2, groups="sex").invariance(EACH).items["p_value"].min()
        > 0.01
    )

    waves = ["a + b + c", "d + e + f"]
    moves = mixrank.fit_transitions(waves, EACH, covariates="x")
    each = [mixrank.fit_transitions(waves, data, 2).wave_shares for data in EACH]
    assert_rubin(pickle.loads(pickle.dumps(moves)).wave_shares, each, rel=2e-3)
    wide = STACKED.assign(id=STACKED.index % ROWS)
    long = pd.concat([wide.assign(time=1), wide.assign(time=2, a=wide.d, b=wide.e, c=wide.f)])
    again = mixrank.fit_transitions(waves[0], long, 2, id="id", time="time", imputations="set")
    pd.testing.assert_frame_equal(again.transitions, moves.transitions, atol=1e-4)
    assert len(again.augment(long)) == len(long) and len(again.invariance(long).items) == 3


def test_new_names_and_a_new_order_reach_each_imputation():
    named = ClassResults.from_json(FIT.rename({2: "High", 1: "Low"}).to_json())
    assert named.outcome("x", STACKED)["estimate"].tolist() == pytest.approx(
        FIT.outcome("x", STACKED)["estimate"][::-1].tolist()
    )


def test_plausible_values_of_an_outcome_need_no_new_fit():
    fit, sets = mixrank.fit_classes(ITEMS, EACH[0], 2), [EACH[0].assign(x=e.x) for e in EACH]
    assert_rubin(fit.outcome("x", sets), [fit.outcome("x", each) for each in sets])
    with pytest.warns(MixRankWarning, match="4 times the fit's rows"):
        fit.outcome("x", pd.concat(sets))


def test_pooled_tests_hold_their_level():
    """A third of each statistic's variance is missing, and is drawn anew in each imputation."""
    rng = np.random.default_rng(0)
    scores = rng.normal(0, 1.5**0.5, (600, 1, 3)) + rng.normal(0, 0.5**0.5, (600, 10, 3))
    joint = [
        pooled([JointTest.of("", x, 3) for x in each]).p_value for each in np.sum(scores**2, 2)
    ]
    single = [*map(pooled_pvalue, stats.norm.cdf(scores[..., 0]))]
    for pvalues in (joint, single):
        assert 0.025 < np.mean(np.array(pvalues) < 0.05) < 0.085


def test_classes_that_differ_between_imputations_are_doubted():
    rng = np.random.default_rng(0)
    sets = [pd.DataFrame(rng.binomial(1, 0.5, (150, 6))) for _ in range(6)]
    with pytest.warns(MixRankWarning, match="pooled estimates mix different classes"):
        mixrank.fit_classes(".", sets, 4)


@pytest.mark.parametrize(
    "data",
    [
        stack(EACH, "_Imputation_").sample(frac=1, random_state=0),
        dd.from_pandas(stack([ORIGINAL, *EACH], ".imp", 0), npartitions=2),
    ],
)
def test_imputations_that_are_not_declared_are_pooled(data):
    with pytest.warns(MixRankWarning, match="stacked imputations, which were pooled"):
        fit = mixrank.fit_classes(ITEMS, data, 2)
    pd.testing.assert_frame_equal(fit.shares, FIT.shares, rtol=1e-4)


@pytest.mark.parametrize("data", [STACKED, pd.concat(EACH).sort_index(kind="stable")])
def test_imputations_without_a_known_number_are_refused(data):
    with pytest.raises(MixRankError, match="4 times over"):
        mixrank.MixRank.from_formula(ITEMS, data)


@pytest.mark.parametrize(
    ("data", "keywords"),
    [
        (EACH[0].sort_values([*"abcde"]), {}),
        (EACH[0].assign(imp=EACH[0].a * 0 + (EACH[0].index < 100)), {}),
        (stack(EACH, "imp"), {"subset": STACKED["set"] == 2}),
        (STACKED.assign(id=STACKED.index % ROWS), {"imputations": "set"}),
    ],
)
def test_other_data_do_not(data, keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error", MixRankWarning)
        mixrank.MixRank.from_formula(ITEMS, data, **keywords)


@pytest.mark.parametrize(
    ("data", "column", "words"),
    [
        (STACKED[1:], "set", "599 and of 600 rows"),
        (EACH[:1], None, "at least two"),
        ([EACH[0], EACH[1].drop(columns="x")], None, "differ in the columns 'x'"),
        (STACKED.assign(set=STACKED["set"].mask(STACKED.index == 3)), "set", "is missing in 1"),
        (STACKED, "x", "more than 200"),
    ],
)
def test_what_is_no_set_of_imputations_is_refused(data, column, words):
    with pytest.raises(MixRankError, match=words):
        mixrank.fit_classes(ITEMS, data, 2, imputations=column)


def test_what_cannot_be_pooled_is_refused():
    with pytest.raises(MixRankError, match="takes every answer as observed"):
        mixrank.compare_classes(ITEMS, EACH, 2, bootstrap=19)
    with pytest.raises(MixRankError, match="fitted to 4 imputations, and these data have 2"):
        FIT.regress("x", EACH[:2])
