"""`compare_classes`, against the dense formulas and known truths."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from inference import plain
from matplotlib.figure import Figure
from sample.support import DESIGN, with_design
from scipy import linalg, optimize, special, stats

import mixrank
from mixrank import ClassComparison, MixRankError, MixRankWarning, compare_classes
from mixrank.core.quadratic_forms import weighted_chi2_tail
from mixrank.core.workers import Workers
from mixrank.inference import bootstrap

LSAT = mixrank.datasets.load("lsat7")
TABLE = compare_classes(".", LSAT, 3, freq="count")
ITEMS = "starts_with('q')"
DATA = plain.three_classes()
pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def words(table):
    return " ".join(str(table.summary(full=True)).split())


def test_each_fit_is_the_one_that_fit_classes_gives():
    for count, fit in TABLE.fits.items():
        alone = mixrank.fit_classes(".", LSAT, count, freq="count")
        assert fit.llf == pytest.approx(alone.llf, abs=1e-8)
        pd.testing.assert_frame_equal(fit.profiles, alone.profiles)
        assert fit.specification == alone.specification


def test_the_criteria_follow_their_formulas():
    row, fit = TABLE.tidy().iloc[2], TABLE.fits[3]
    deviance, count, log = -2 * fit.llf, 17, np.log(1000)
    overlap = -np.log(fit.predict_proba(LSAT).max(axis=1)) @ LSAT["count"]
    wanted = {
        "aic": 2 * count,
        "bic": count * log,
        "abic": count * np.log(1002 / 24),
        "caic": count * (log + 1),
        "awe": 2 * count * (log + 1.5),
        "icl": count * log + 2 * overlap,
    }
    for name, charge in wanted.items():
        assert row[name] == pytest.approx(deviance + charge), name


def test_g2_is_the_textbooks():
    model = plain.Dense(TABLE.fits[2], LSAT)
    expected = 1000 * model.joint(model.at).sum(axis=1)
    g2 = 2 * special.xlogy(LSAT["count"], LSAT["count"] / expected).sum()
    row = TABLE.tidy().iloc[1]
    assert (row["g2"], row["df"]) == (pytest.approx(g2), 20)
    assert row["g2_p"] == pytest.approx(stats.chi2.sf(g2, 20))


def test_g2_with_gaps_is_against_the_free_table_that_fits_best():
    data = DATA[["q0", "q2", "q3"]].dropna(how="all")
    cells = np.array([*itertools.product([0, 1], repeat=3)])
    fitting = ((data.to_numpy()[:, None] == cells) | data.isna().to_numpy()[:, None]).all(axis=2)
    best = optimize.minimize(lambda x: -np.log(fitting @ special.softmax(x)).sum(), np.zeros(8))
    row = compare_classes(".", data, 1, missing="fiml").tidy().iloc[0]
    assert (row["g2"], row["df"]) == (pytest.approx(2 * (-best.fun - row["llf"]), abs=0.01), 4)


@pytest.mark.parametrize(("rows", "is_given"), [(159, False), (160, True)])
def test_g2_needs_five_rows_a_cell(rows, is_given):
    table = compare_classes(".", plain.two_classes(rows), 1)
    assert table.tidy()["g2"].notna().all() == is_given
    assert ("G2 is left out" in words(table)) != is_given


@pytest.mark.parametrize("form", ["corrected", "mplus"])
def test_the_vlmr_test_follows_the_dense_formulas(form):
    for data, design in ((DATA, {}), (with_design(DATA), DESIGN)):
        table = compare_classes(ITEMS, data, 3, vlmr=form, **design)
        scores, blocks = [], []
        for sign, count in ((1, 3), (-1, 2)):
            model = plain.Dense(table.fits[count], data, data.get("w"))
            slopes = plain.scores(lambda at, m=model: m.weights @ m.scores(at), model.at)
            scores.append(own := model.scores(model.at))
            inverse = np.linalg.inv(slopes)
            sandwich = inverse @ (own.T * model.weights @ own) @ inverse.T
            blocks.append(sign * (sandwich if form == "mplus" else -inverse))
        weights = np.linalg.eigvals(
            model.variance(np.hstack(scores)) @ linalg.block_diag(*blocks)
        ).real
        row = table.tidy().iloc[2]
        statistic = 2 * (row["llf"] - table.fits[2].llf)
        wanted = weighted_chi2_tail(statistic, weights)
        if form == "corrected":
            kish = model.weights.sum() / (model.weights @ model.weights)
            wolfe = stats.chi2.sf(
                statistic * kish, 2 * (row["n_params"] - table.fits[2].n_params - 1)
            )
            wanted = max(weighted_chi2_tail(statistic, np.tile(weights, 2)), wolfe)
        assert ("Mplus" in words(table)) == (form == "mplus" and not design)
        assert np.log(row["vlmr_p"]) == pytest.approx(np.log(wanted), rel=1e-3)


@pytest.mark.parametrize(
    ("weights", "statistic", "wanted"),
    [
        ([1] * 4, 9.0, stats.chi2.sf(9, 4)),
        ([2] * 300, 660.0, stats.chi2.sf(330, 300)),
        ([1] * 5, 90.0, stats.chi2.sf(90, 5)),
        ([1, 1, -1, -1], 3.0, stats.laplace.sf(3, scale=2)),
        ([1, 1, -1, -1], -3.0, stats.laplace.sf(-3, scale=2)),
        ([1, -1], 0.0, 0.5),
        ([-1, -2], 0.5, 0.0),
    ],
)
def test_the_tail_of_a_weighted_sum(weights, statistic, wanted):
    found = weighted_chi2_tail(statistic, np.array(weights, float))
    assert found == pytest.approx(wanted, rel=1e-5 if wanted > 1e-6 else 0.05, abs=0)


def test_the_rank_test_is_that_of_estimate_and_goes_on_past_it():
    assert (
        TABLE.tidy()["rank_p"].tolist()[1:]
        == [*mixrank.estimate(".", LSAT, freq="count").pvalues][:2]
    )
    data = plain.two_classes()
    assert len(mixrank.estimate(".", data, checks=False).pvalues) == 2
    pvalues = compare_classes(".", data, 5).tidy()["rank_p"]
    assert pvalues.notna().tolist() == [False, True, True, True, False]


def test_the_choices_are_marked_and_explained():
    tidy, choices = TABLE.tidy().set_index("n_classes"), TABLE.choices.set_index("criterion")
    for name in ("aic", "bic", "abic", "caic", "awe", "icl"):
        assert choices["n_classes"][name] == tidy[name].idxmin()
        assert f"{tidy[name].min():,.1f}*" in words(TABLE)
    assert choices.loc["rank"].tolist() == [3, True]
    assert "its own price for a parameter (AIC 2.0, aBIC 3.7, BIC 6.9" in words(TABLE)
    assert "no larger model could be compared" in words(TABLE)


def test_a_fit_that_is_not_identified_is_named_and_never_chosen():
    with pytest.warns(MixRankWarning, match="cannot identify 3 classes"):
        table = compare_classes("q0 + q1 + q2 + q3", DATA.loc[DATA.index.repeat(20)], 3, psu=False)
    assert table.tidy()["aic"].idxmin() == 2 and np.isnan(table.tidy()["vlmr_p"][2])
    assert table.choices.query("criterion == 'aic'")["n_classes"].item() == 2


def test_the_table_ends_with_the_patterns():
    with pytest.warns(MixRankWarning, match="only 4 distinct patterns"):
        assert len(compare_classes("Q1 + Q2", LSAT, freq="count").fits) == 4


def test_the_bootstrap_finds_the_truth_and_stops_early():
    data = plain.two_classes().mask(lambda d: np.random.default_rng(0).random(d.shape) < 0.1)
    found = compare_classes(".", data, 3, bootstrap=199, missing="fiml", n_jobs=1).tidy()
    assert found["blrt_p"][1] == 1 / (1 + found["blrt_draws"][1]) < 0.02
    assert found["blrt_p"][2] > 0.05 and found["blrt_draws"].max() < 100


def test_the_bootstrap_depends_on_its_seed_and_not_on_its_processes(monkeypatch):
    noise = pd.DataFrame(np.random.default_rng(4).integers(2, size=(100, 4)))

    def pvalue(**options):
        return compare_classes(".", noise, 2, bootstrap=39, **options).tidy()["blrt_p"][1]

    alone = [pvalue(seed=seed, n_jobs=1) for seed in range(3)]
    monkeypatch.setattr(bootstrap, "_SECONDS_TO_START", 0)
    used = []
    monkeypatch.setattr(Workers, "map", lambda *a, f=Workers.map: used.append(1) or f(*a))
    assert pvalue(seed=1, n_jobs=2) == alone[1] and used and len({*alone}) > 1


def test_the_early_stop_keeps_the_level():
    """Under the null hypothesis a draw passes with a uniform chance, so the level is exact."""
    going, rejected = {0: 1.0}, 0.0
    for done in range(1, 100):
        after = dict.fromkeys(range(done + 1), 0.0)
        for beyond, chance in going.items():
            after[beyond + 1] += chance * (1 + beyond) / (1 + done)
            after[beyond] += chance * (done - beyond) / (1 + done)
        ends = {
            b for b, p in after.items() if not p or done == 99 or bootstrap.is_settled(b, done, 99)
        }
        rejected += sum(after[b] for b in ends if (1 + b) / (1 + done) <= 0.05)
        going = {b: p for b, p in after.items() if b not in ends}
    assert rejected == pytest.approx(0.05, abs=5e-4)


def test_a_drawn_sample_has_the_gaps_of_the_data():
    model = TABLE.fits[2]._record.fit.model
    gaps = np.array([[False] * 5, [True, True, False, False, False]]).T
    null = np.array(TABLE.fits[2]._record.fit.parameters)
    draws = bootstrap._Draws(model, null, null, 0.0, 5000, gaps, np.array([0.7, 0.3]), 0)
    table = draws._table(np.random.default_rng(0))
    lacking = np.less(table.columns, 0) @ table.masses() / 5000
    assert lacking == pytest.approx([0.3, 0.3, 0, 0, 0], abs=0.02) and table.nobs == 5000


def test_several_profile_models_at_once():
    data = mixrank.simulate.paper_design(1).sample(150, seed=1)
    forms = {"variances": ["equal", "varying"], "covariances": ["zero", "varying"]}
    table = compare_classes(".", data, 2, **forms)
    assert [*table.models] == ["normal/equal/zero", "normal/varying/varying"]
    alone = mixrank.fit_classes(".", data, 2, covariances="varying")
    assert table.models["normal/varying/varying"][2].llf == pytest.approx(alone.llf)
    assert table.fits[2].bic == table.tidy().query("n_classes == 2")["bic"].min()
    legend = table.plot(Figure().subplots()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [*table.models]


def test_the_elbow_plot_draws_the_table():
    line, mark = TABLE.plot(Figure().subplots(), criteria="awe").lines
    assert line.get_ydata() == pytest.approx(TABLE.tidy()["awe"])
    assert mark.get_ydata() == pytest.approx([TABLE.tidy()["awe"].min()])
    with pytest.raises(MixRankError, match="'bic'"):
        TABLE.plot(criteria="BIC")


def test_a_table_is_stored_whole():
    assert pickle.loads(pickle.dumps(TABLE)) == ClassComparison.from_json(TABLE.to_json()) == TABLE
    for damage in (
        lambda d: d["rank_pvalues"].insert(0, 2.0),
        lambda d: d["series"][0]["fits"].reverse(),
        lambda d: d["series"][0]["evidence"][1].update(draws=5),
        lambda d: d["series"][0]["fits"][1]["fit"]["estimates"][0].update(estimate=0.1),
        lambda d: d["series"].clear(),
    ):
        damage(document := json.loads(TABLE.to_json()))
        with pytest.raises(MixRankError, match="damaged"):
            ClassComparison.from_json(json.dumps(document))


@pytest.mark.parametrize(
    ("formula", "arguments", "said"),
    [
        (ITEMS, {"bootstrap": 99, **DESIGN}, "would find too many classes"),
        (ITEMS, {"bootstrap": 99, "freq": "many"}, "at most 200,000 rows"),
        (ITEMS, {"bootstrap": 5}, "at least 19"),
        (ITEMS, {"bootstrap": True}, "whole number"),
        (ITEMS, {"max_classes": 0}, "from 1 to 50"),
        (f"{ITEMS} ~ age", {}, "without covariates"),
        ("y + age", {"density": ["t", "histogram"]}, "cannot stand in one table"),
        ("y + age", {"density": ["t", "auto"]}, "cannot stand in one table"),
        ("y + age", {"density": ["t"] * 3, "variances": ["equal"] * 2}, "paired"),
        ("y + age", {"density": []}, "paired"),
    ],
)
def test_refusals(formula, arguments, said):
    with pytest.raises(MixRankError, match=said):
        compare_classes(formula, with_design(DATA).assign(many=1000), **arguments)
