"""Replicate weights, calibration and finite populations, against formulas written out in full.

The R package's tests compare the same variances with those of the survey package.
"""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import mixrank
from mixrank import ClassResults, MixRankError, MixRankResults, MixRankWarning

ITEMS = "a + b + c + d"
STRATA, PSUS, ROWS = 12, 24, 30


def survey():
    rng = np.random.default_rng(0)
    psu = np.repeat(np.arange(PSUS), ROWS)
    second = rng.random(len(psu)) < rng.uniform(0.1, 0.7, PSUS)[psu]
    shift = rng.normal(0, 0.04, (6, PSUS))[:, psu]
    data = pd.DataFrame(
        dict(zip("abcdef", rng.binomial(1, 0.2 + 0.6 * second + shift), strict=True))
    )
    data = data.assign(psu=psu, stratum=psu // 2, w=rng.uniform(1, 4, len(psu)))
    data = data.assign(x=rng.normal(second), sex=rng.choice(["f", "m"], len(psu)))
    data = data.assign(y=data.x + rng.normal(psu / 20), psus=3.0 + data.stratum, pupils=40 + psu)
    return data.sample(frac=1, random_state=0, ignore_index=True)


DATA = survey()
LINEARISED = {"weights": "w", "strata": "stratum", "psu": "psu"}


def factors(method):
    """(rows, replicates), and the multiplier of each."""
    psu, stratum, numbers = DATA.psu.to_numpy()[:, None], DATA.stratum.to_numpy(), np.arange(PSUS)
    halves = hadamard(16)[1:][stratum] * (2 * (psu % 2) - 1)
    rows = hadamard(32)[1:]
    differences = rows[psu[:, 0]] - rows[(psu[:, 0] + 1) % PSUS]
    drawn = np.random.default_rng(1).multinomial(PSUS - 1, [1 / PSUS] * PSUS, 50).T
    return {
        "jk1": ((psu != numbers) * PSUS / (PSUS - 1), (PSUS - 1) / PSUS),
        "jkn": (np.where(psu // 2 == numbers // 2, 2.0 * (psu != numbers), 1), 1 / 2),
        "brr": (1 + halves, 1 / 16),
        "fay": (1 + 0.7 * halves, 1 / (16 * 0.7**2)),
        "sdr": (1 + 2**-1.5 * differences, 4 / 32),
        "bootstrap": (drawn[psu[:, 0]] * PSUS / (PSUS - 1), 1 / 49),
    }[method]


def replicated(method, data=DATA):
    weights = pd.DataFrame(factors(method)[0] * DATA.w.to_numpy()[:, None]).add_prefix("rep")
    keywords = {"weights": "w", "replicates": "starts_with('rep')", "replicate_method": method}
    return data.join(weights), keywords | ({"fay": 0.3} if method == "fay" else {})


def error_of_mean(data, column="y", **keywords):
    return mixrank.fit_classes(ITEMS, data, 1, **keywords).outcome(column, data)["std_error"][0]


@pytest.mark.parametrize("method", ["jk1", "jkn", "brr", "fay", "sdr", "bootstrap"])
@pytest.mark.parametrize("inside", [DATA.x < 9, DATA.x > 0.2])
def test_a_mean_has_the_variance_that_computing_it_again_gives(method, inside):
    (data, keywords), (each, scale) = replicated(method), factors(method)
    again = [np.average(DATA.y, weights=DATA.w * inside * own) for own in each.T]
    expected = scale * np.sum((again - np.average(DATA.y, weights=DATA.w * inside)) ** 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error", MixRankWarning)
        found = error_of_mean(data, subset=inside, **keywords)
    assert found == pytest.approx(expected**0.5, rel=1e-9)


def test_the_errors_of_classes_are_near_those_of_refitting():
    (data, keywords), (each, scale) = replicated("fay"), factors("fay")
    fit = mixrank.fit_classes(ITEMS, data, 2, **keywords)
    refits = (
        mixrank.fit_classes(ITEMS, DATA.assign(w=DATA.w * own), weights="w", start=fit).params
        for own in each.T
    )
    expected = np.sqrt(scale * sum((params - fit.params) ** 2 for params in refits))
    assert np.sqrt(np.diag(fit.cov_params())) == pytest.approx(expected, rel=0.1)


def errors_of(data, **keywords):
    """Of every kind of model and second step."""
    data = data.assign(b=data.b.mask(data.index % 9 == 0))
    keywords["missing"] = "fiml"
    fit = mixrank.fit_classes(f"{ITEMS} + e + x", data, 2, links=[("a", "b")], **keywords)
    groups = mixrank.fit_classes(ITEMS, data, 2, groups="sex", **keywords)
    moves = mixrank.fit_transitions(["a + b + c", "d + e + f"], data, 2, covariates="x", **keywords)
    tables = [
        fit.profiles,
        fit.outcome("y", data),
        groups.group_shares,
        mixrank.fit_classes(ITEMS, data, 2, within="psu", n_types=2, **keywords).types,
        mixrank.fit_classes("x + y + a", data, 2, density="normal", **keywords).profiles,
        moves.wave_shares,
    ]
    for result in (fit, groups, moves):
        assert type(result).from_json(result.to_json()).to_json() == result.to_json()
    tests = [fit.residuals["bvr"], groups.invariance(data).items["statistic"]]
    return [each.to_numpy() for each in (*(table["std_error"] for table in tables), *tests)]


def test_replicates_agree_with_the_design_that_they_were_made_from():
    data, keywords = replicated("fay")
    for found, expected in zip(
        errors_of(data, **keywords), errors_of(DATA, **LINEARISED), strict=True
    ):
        assert np.median(found / expected) == pytest.approx(1, abs=0.03)
        assert found == pytest.approx(expected, rel=0.25)


def test_the_count_and_the_checks_go_by_the_replicates():
    data, keywords = replicated("fay")
    found, expected = (
        mixrank.estimate("a + b + c + d + e", data, **k) for k in (keywords, LINEARISED)
    )
    weighted = mixrank.estimate("a + b + c + d + e", data, weights="w")
    assert np.log(found.pvalues[1]) == pytest.approx(np.log(expected.pvalues[1]), rel=0.1)
    assert weighted.pvalues[1] < found.pvalues[1] / 1e6
    assert found.glance()["design_df"][0] == STRATA
    assert found.checks == expected.checks


def test_a_pair_that_depends_only_through_the_psus_is_not_joined():
    rng = np.random.default_rng(3)
    echo = (rng.random((2, len(DATA))) < 0.25) & (DATA.psu < 4).to_numpy()
    data, keywords = replicated(
        "jk1", DATA.assign(e=DATA.e | (DATA.psu < 3) | echo[0], f=DATA.f | (DATA.psu < 3) | echo[1])
    )
    assert mixrank.estimate(f"{ITEMS} + e + f", data, weights="w").checks.blocks
    assert not mixrank.estimate(f"{ITEMS} + e + f", data, **keywords).checks.blocks


def test_without_psus_the_bound_is_the_tests_and_says_so():
    data, keywords = replicated("brr")
    found = MixRankResults.from_json(mixrank.estimate(ITEMS, data, **keywords).to_json())
    assert found.lower_bound() == 2 and found.lower_bound(1 - found.pvalues[1] / 2) == 1
    assert "was 2 (large-sample)" in found.methods_sentence()
    assert "16 replicate weights" in found.summary(full=True).as_text()
    with pytest.raises(MixRankError, match="psu="):
        found.lower_bound(method="held_out")
    assert "held-out" in mixrank.estimate(ITEMS, data, psu="psu", **keywords).methods_sentence()


def variance_of_total(values, fpc=0):
    """Of the weighted `values`, with so many stages of a finite population."""
    total = 0.0
    for _, stratum in DATA.assign(v=values).groupby("stratum"):
        psus, drawn = stratum.groupby("psu"), 2 / stratum.psus.iloc[0] * (fpc > 0)
        total += (1 - drawn) * 2 * psus.v.sum().var()
        total += (fpc > 1) * drawn * ((1 - ROWS / psus.pupils.first()) * ROWS * psus.v.var()).sum()
    return total


@pytest.mark.parametrize("fpc", [[], ["psus"], ["psus", "pupils"]])
@pytest.mark.parametrize("calibration", [None, "sex:C(f) + x"])
def test_a_mean_varies_by_its_residuals_in_a_finite_population(fpc, calibration):
    inside = DATA.e == 1
    mass = DATA.w * inside
    scores = inside * (DATA.y - np.average(DATA.y, weights=mass)) / mass.sum()
    if calibration:
        x = pd.get_dummies(DATA.sex + DATA.f.astype(str)).assign(x=DATA.x).to_numpy(float)
        scores -= x @ np.linalg.solve(x.T * DATA.w.to_numpy() @ x, x.T @ (DATA.w * scores))
    keywords = LINEARISED | {"fpc": fpc or None, "calibration": calibration, "subset": inside}
    assert error_of_mean(DATA, **keywords) ** 2 == pytest.approx(
        variance_of_total(DATA.w * scores, len(fpc)), rel=1e-9
    )


def test_fractions_stand_for_sizes_and_a_census_has_no_error():
    data = DATA.assign(share=2 / DATA.psus, every=1)
    errors = [error_of_mean(data, fpc=name, **LINEARISED) for name in ("psus", "share", "every")]
    assert errors[0] == pytest.approx(errors[1]) and errors[2] == 0


@pytest.mark.parametrize(
    "design", [{"weights": "w"}, {"weights": "w", "strata": "stratum"}, LINEARISED]
)
def test_waves_count_each_person_once_in_a_calibration_and_a_population(design):
    data = DATA.assign(size=1.5 * (2 if "psu" in design else 60 if "strata" in design else 720))
    keywords = design | {"calibration": "x + sex", "fpc": "size"}
    moves = mixrank.fit_transitions(["a + b + c", "d + e + f"], data, 1, free="all", **keywords)
    first = mixrank.fit_classes("a + b + c", data, 1, **keywords)
    assert moves.profiles["std_error"][:6].tolist() == pytest.approx(
        first.profiles["std_error"], rel=1e-4
    )


KINDS = {
    "replicates": replicated("jkn"),
    "calibration": (DATA, LINEARISED | {"calibration": "sex + x", "fpc": "psus + pupils"}),
    "rows": (DATA, {"weights": "w", "calibration": ["sex", "a"]}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_stored_fitted_again_and_the_same_on_dask_and_with_counts(kind, tmp_path):
    data, keywords = KINDS[kind]
    fit = ClassResults.from_json(mixrank.fit_classes(ITEMS, data, 2, **keywords).to_json())
    parts = dd.from_pandas(data, npartitions=3)
    pd.testing.assert_frame_equal(
        mixrank.fit_classes(data=parts, **fit.specification).profiles, fit.profiles
    )
    pd.testing.assert_frame_equal(fit.regress("sex + y", parts), fit.regress("sex + y", data))
    counted = data.assign(n=1 + data.index % 2, pupils=100)
    repeated = counted.loc[counted.index.repeat(counted.n)]
    assert error_of_mean(counted, freq="n", **keywords) == pytest.approx(
        error_of_mean(repeated, **keywords)
    )
    page = mixrank.report(tmp_path / "paper.html", fit, data=data).read_text(encoding="utf-8")
    assert (
        "24 replicate weights" if kind == "replicates" else "calibration of the weights"
    ) in page


def test_a_dot_leaves_out_their_columns():
    data, keywords = replicated("brr", DATA[[*"abcd", "w"]])
    assert mixrank.fit_classes(".", data, 1, **keywords).profiles["item"].nunique() == 4


@pytest.mark.parametrize(("made", "said"), [("fay", "brr"), ("jk1", "bootstrap"), ("sdr", "brr")])
def test_a_method_that_does_not_fit_the_weights_is_doubted(made, said):
    data, keywords = replicated(made)
    with pytest.warns(MixRankWarning, match="vary .* times as much"):
        mixrank.MixRank(
            data[[*"abw", *data.filter(like="rep")]],
            **keywords | {"replicate_method": said, "fay": None},
        )


FAY = replicated("fay")[1]


@pytest.mark.parametrize(
    ("changes", "keywords", "words"),
    [
        ({}, FAY | {"replicate_method": None}, "Give replicate_method="),
        ({}, FAY | {"fay": None}, "needs its coefficient"),
        ({}, FAY | {"fay": 1}, "below 1"),
        ({}, FAY | {"weights": None}, "Give weights="),
        ({}, FAY | {"replicates": ["rep0"]}, "names 1 column"),
        ({}, FAY | {"replicates": ["rep0", "nothing"]}, "no column 'nothing'"),
        ({}, FAY | {"replicate_scale": [1, 2]}, "one for each of the 16"),
        ({}, FAY | {"fpc": "psus"}, "nothing to add"),
        ({}, FAY | {"replicate_method": "jkn", "fay": None}, "Give replicate_scale="),
        ({"rep3": lambda d: d.rep3.mask(d.index == 5)}, FAY, "'rep3' is missing"),
        ({"rep0": DATA.w, "rep1": DATA.w}, FAY | {"replicates": "rep0 + rep1"}, "all alike"),
        ({}, {"fay": 0.5}, "goes with replicates="),
        ({}, LINEARISED | {"fpc": "pupils"}, "one value in each stratum"),
        ({"psus": 1.5}, LINEARISED | {"fpc": "psus"}, "but 2 were drawn"),
        ({}, {"weights": "w", "fpc": "psus + pupils"}, "with psu="),
        ({}, LINEARISED | {"calibration": "log(psus)"}, "Compute anything else"),
        ({}, LINEARISED | {"calibration": "C(x)"}, "more than 500 totals"),
        ({"x": DATA.x.mask(DATA.index == 5)}, LINEARISED | {"calibration": "x"}, "'x' is missing"),
        ({"w": DATA.w - 1.1}, LINEARISED, "Linear calibration can give those"),
    ],
)
def test_what_cannot_give_a_variance_is_refused(changes, keywords, words):
    with pytest.raises(MixRankError, match=words):
        mixrank.fit_classes(ITEMS, replicated("fay")[0].assign(**changes), 1, **keywords)


@pytest.mark.parametrize("method", ["calibrated", "ks"])
def test_the_count_is_of_the_process_behind_a_finite_population(method):
    census, plain = (
        mixrank.estimate(ITEMS, DATA.assign(every=1), method=method, fpc=fpc, **LINEARISED)
        for fpc in ("every", None)
    )
    assert census.pvalues.equals(plain.pvalues)
