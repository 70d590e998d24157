"""Features that each work alone, in the combinations that once gave a wrong result."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import MixRankError, MixRankWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ITEMS, SCORES = [*"abcde"], [*"mopq"]


def people(n=600, seed=0):
    """Two classes, in schools of 15 that are of two types."""
    rng, school = np.random.default_rng(seed), np.arange(n) // 15
    k = 1 * (rng.random(n) < 0.25 + 0.3 * (school % 2))
    data = pd.DataFrame({item: 1.0 * (rng.random(n) < 0.15 + 0.7 * k) for item in ITEMS})
    shared = rng.normal(size=n)
    data = data.assign(**{name: rng.normal(3 * k + 0.7 * shared) for name in SCORES})
    return data.assign(k=k, school=school, g=rng.integers(2, size=n), y=rng.normal(2 * k), w=1.0)


DATA = people()


def unasked(name):
    return DATA.assign(**{name: DATA[name].where(DATA.g == 0)})


@pytest.mark.filterwarnings("error")
def test_an_item_that_one_group_was_not_asked_changes_nothing_by_being_free():
    data = unasked("a")
    free, shared = (mixrank.fit_classes(ITEMS, data, 2, groups="g", free=f) for f in (["a"], None))
    assert free.n_params == shared.n_params == 2 + 2 * 5
    assert free.group_shares.std_error.tolist() == pytest.approx(
        shared.group_shares.std_error, 1e-3
    )
    profiles = mixrank.ClassResults.from_json(free.to_json()).profiles
    assert profiles.estimate.isna().equals((profiles.item == "a") & (profiles.group == "1"))
    unknown = [f"a=1[class {k}{where}]" for where in ("", ", group 1") for k in (1, 2)]
    assert [*free.params.index[free.params.isna()]] == unknown and "say nothing" in " ".join(
        free.notes
    )
    assert shared.invariance(data).models.df[1] == 2 * 4


def test_a_measurement_that_one_group_was_not_asked_has_no_parameters_there():
    whole, part = (
        mixrank.fit_classes(SCORES, data, 2, covariances="equal", groups="g", free="all")
        for data in (DATA, unasked("m"))
    )
    assert whole.n_params - part.n_params == 2 + 1 + 3  # Means, a variance and covariances.
    assert part.shares.std_error.tolist() == pytest.approx(whole.shares.std_error, 0.1)
    assert part.profiles.query("item == 'm' and group == '1'").estimate.isna().all()


def test_an_item_that_was_not_asked_at_one_wave_changes_nothing_by_being_free():
    data, waves = DATA.assign(f=1.0 * (DATA.m > 1.5), h=np.nan), ["a + b + c", "d + e + h"]
    free, shared = (mixrank.fit_transitions(waves, data, 2, free=f) for f in (["c"], None))
    assert free.n_params == shared.n_params
    assert free.wave_shares.std_error.tolist() == pytest.approx(shared.wave_shares.std_error, 0.01)


def test_a_class_without_members_in_a_group_has_no_free_profile_there():
    data = DATA.assign(m=DATA.m + 20 * DATA.k).query("g == 0 or k == 0")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixRankWarning)
        fit = mixrank.fit_classes("a + b + m", data, 2, density="normal", groups="g", free=["a"])
    empty = fit.profiles[fit.profiles.estimate.isna()]
    assert empty[["group", "item", "class"]].drop_duplicates().to_numpy().tolist() == [
        ["1", "a", 2]
    ]


def test_items_that_were_never_answered_together_have_no_covariance():
    data = DATA.assign(m=DATA.m.where(DATA.g == 0), o=DATA.o.where(DATA.g == 1))
    fit = mixrank.fit_classes(SCORES, data, 2, covariances="equal")
    assert fit.params.index[fit.params.isna()].tolist() == ["cov(m, o)"]
    assert fit.n_params == 1 + 2 * 4 + 4 + 5
    assert np.isnan(np.diag(fit.cov_params())).sum() == 1


@pytest.mark.parametrize("unit", [1e11, 1e-13])
def test_a_covariance_follows_the_units_of_an_item(unit):
    usual, scaled = (
        mixrank.fit_classes(SCORES, data, 2, density="normal").cov_params().loc["var(m)", "var(m)"]
        for data in (DATA, DATA.assign(m=DATA.m * unit))
    )
    assert scaled / unit**4 == pytest.approx(usual, 1e-3)


def test_bartletts_factor_lowers_the_ratio_of_many_small_groups():
    data = DATA.assign(g=np.arange(len(DATA)) % 12)
    models = mixrank.fit_classes(ITEMS, data, 2, groups="g").invariance(data).models
    assert 1.02 < 2 * (models.llf[0] - models.llf[1]) / models.statistic[1] < 1.25


def test_a_finite_population_does_not_reach_the_tests_of_invariance():
    found = (
        mixrank.fit_classes(ITEMS, data, 2, groups="g", psu="school", weights="w", **more)
        .invariance(data)
        .models.p_value[1:]
        for data in [pd.concat([DATA] * 3).assign(N=42)]
        for more in ({"fpc": "N"}, {})
    )
    assert next(found).tolist() == pytest.approx(next(found).tolist())


def test_a_finite_population_in_replicates_narrows_errors_and_leaves_the_count_alone():
    stratum, left = np.arange(40) // 20, np.array([0.1, 0.6])
    same = DATA.school.to_numpy()[:, None] // 20 == stratum
    factors = np.where(same, (DATA.school.to_numpy()[:, None] != np.arange(40)) * 20 / 19, 1)
    data = DATA.join(pd.DataFrame(factors).add_prefix("rep"))
    data = data.assign(stratum=DATA.school // 20, drawn=1 - left[DATA.school // 20])
    data = pd.concat([data] * 4)  # With no design effect, the tests go by the plain law anyway.
    endless = {"weights": "w", "replicates": "starts_with('rep')", "replicate_method": "jkn"}
    finite = endless | {"replicate_scale": [*left[stratum] * 19 / 20]}
    counts = [mixrank.estimate(ITEMS, data, checks=False, **each) for each in (finite, endless)]
    assert counts[0].pvalues.tolist() == pytest.approx(counts[1].pvalues.tolist())
    linearised = {"weights": "w", "strata": "stratum", "psu": "school", "fpc": "drawn"}
    fits = [mixrank.fit_classes(ITEMS, data, 2, **each) for each in (finite, endless, linearised)]
    assert fits[0].residuals.bvr.tolist() == pytest.approx(fits[1].residuals.bvr.tolist())
    assert fits[0].shares.std_error[1] == pytest.approx(fits[2].shares.std_error[1], 0.01)


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_a_subgroup_keeps_the_fraction_that_the_whole_sample_drew():
    data = DATA.assign(N=660)
    fit = mixrank.fit_classes(ITEMS, data, 2, weights="w", fpc="N")
    alone, within = (
        fit.outcome("y", each) for each in (data[data.g == 0], unasked("y").assign(N=660))
    )
    assert alone.std_error.tolist() == pytest.approx(within.std_error.tolist(), 0.1)
    fit = mixrank.fit_classes(ITEMS, data, 2, weights="w", strata="k", fpc="N")
    with pytest.raises(MixRankError, match="do not show how many were drawn"):
        fit.outcome("y", data[data.g == 0])


@pytest.mark.filterwarnings("error")
def test_a_second_step_has_the_standard_errors_of_the_fit_with_groups():
    """Two items cannot identify two classes without the groups, whose log odds the step repeats."""
    data = people(2000).assign(g=lambda rows: (rows.school % 2).mask(rows.index < 20))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixRankWarning)
        fit = mixrank.fit_classes("a + b", data, 2, groups="g")
    share = fit.group_shares.iloc[1]
    intercept = fit.regress("g", data).iloc[0]
    slope = 1 / (share.estimate * (1 - share.estimate))
    assert intercept.std_error == pytest.approx(slope * share.std_error, 0.01)


def test_a_covariate_of_schools_has_the_standard_errors_of_the_multilevel_fit():
    """The covariate is the schools' type, which tells apart classes that three items hardly do."""
    rng, school = np.random.default_rng(1), np.arange(3000) // 75
    k = rng.random(3000) < np.where(school % 2, 0.7, 0.15)
    data = pd.DataFrame({item: rng.random(3000) < 0.25 + 0.5 * k for item in "abc"})
    data = data.assign(school=school, x=school % 2)
    fit = mixrank.fit_classes("a + b + c", data, 2, within="school", n_types=2)
    share = fit.group_shares[1::2].sort_values("estimate").iloc[0]
    slope = 1 / (share.estimate * (1 - share.estimate))
    assert fit.regress("x", data).std_error[0] == pytest.approx(slope * share.std_error, 0.05)


def test_one_step_does_not_depend_on_the_order_of_the_classes():
    fit = mixrank.fit_classes(ITEMS, DATA, 2)
    first, second = (
        fit.rename(names).regress("y", DATA, reference="A", one_step=True)
        for names in (["A", "B"], {2: "B", 1: "A"})
    )
    assert first.std_error.tolist() == second.std_error.tolist()


def test_schools_of_several_imputations_run_from_the_largest_class_down():
    rng = np.random.default_rng(2)
    k = rng.random(600) < np.where(DATA.school % 2, 0.7, 0.3)  # The plain fit has the other order.
    data = DATA.assign(**{item: rng.random(600) < 0.25 + 0.5 * k for item in ITEMS})
    stacked = pd.concat([data.assign(imp=number) for number in (1, 2)], ignore_index=True)
    one = mixrank.fit_classes(ITEMS, data, 2, within="school", n_types=2)
    both = mixrank.fit_classes(ITEMS, stacked, 2, within="school", n_types=2, imputations="imp")
    assert both.shares.estimate.tolist() == pytest.approx(one.shares.estimate.tolist(), abs=1e-4)
    pd.testing.assert_frame_equal(both.predict_types(stacked), one.predict_types(data), atol=1e-3)


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_a_missing_code_is_no_school():
    data = DATA.assign(school=DATA.school.mask(DATA.index < 60, 999))
    fit = mixrank.fit_classes(ITEMS, data, 2, within="school", n_types=2, na_values={"school": 999})
    assert fit.predict_types(data).index.tolist() == [*range(4, 40)]


def test_a_free_item_is_not_refused_for_a_model_that_the_checks_chose():
    data = DATA.assign(b=DATA.b.mask(DATA.y > 0.5, DATA.a))
    assert mixrank.fit_classes(ITEMS, data).specification["links"]
    fit = mixrank.fit_classes(ITEMS, data, groups="g", free=["a"])
    assert fit.llf == pytest.approx(
        mixrank.fit_classes(ITEMS, data, fit.n_classes, groups="g", free=["a"]).llf
    )


def test_small_groups_share_one_warning():
    with pytest.warns(MixRankWarning, match="and 22 more, a group has as few as 20 rows") as said:
        mixrank.fit_classes(ITEMS, DATA.assign(g=DATA.index % 30), 2, groups="g", free=["a", "b"])
    assert sum("of its own" in str(each.message) for each in said) == 1


def test_a_list_has_the_limit_of_imputations():
    with pytest.raises(MixRankError, match="201 imputed data sets, and the limit is 200"):
        mixrank.fit_classes(ITEMS, [DATA[ITEMS][:20]] * 201, 2)
