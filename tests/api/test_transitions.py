"""Waves as users really keep them give the fit of clean waves, or are refused."""

import re

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import MixRankError, MixRankWarning, TransitionResults
from mixrank.formula.terms import plain_term
from mixrank.sample.wave_items import Pairing

ITEMS = list("abcd")
FIRST, SECOND = WAVES = [[f"{name}{wave}" for name in ITEMS] for wave in (1, 2)]
LONG = {"id": "id", "time": "t"}


def two_waves(nobs=400):
    """Of the large class 35% move, and of the small one 3%."""
    rng, parts = np.random.default_rng(0), []
    classes = rng.random(nobs) < 0.25
    for names in WAVES:
        chances = np.where(classes[:, None], [0.9, 0.85, 0.1, 0.9], [0.1, 0.15, 0.9, 0.1])
        parts.append(pd.DataFrame(1 * (rng.random((nobs, 4)) < chances), columns=names))
        classes = rng.random(nobs) < np.where(classes, 0.97, 0.35)
    return pd.concat(parts, axis=1)


def as_long(wide, times=(1, 2)):
    parts = (
        wide[names].set_axis(ITEMS, axis=1).assign(id=wide.index, t=time)
        for names, time in zip(WAVES, times, strict=True)
    )
    return pd.concat(parts, ignore_index=True)


def labelled(data, **labels):
    data = data.copy()
    data.attrs["value_labels"] = labels
    return data


def fit(data, waves=WAVES, **more):
    return mixrank.fit_transitions(waves, data, 2, **more)


def text_of(results):
    return " ".join(str(results.summary(full=True)).split())


WIDE = two_waves()
YES_NO, NO_YES = {0: "Yes", 1: "No"}, {0: "No", 1: "Yes"}


@pytest.fixture(scope="module")
def clean():
    return fit(WIDE)


def test_pre_comes_before_post_and_the_summary_says_so(clean):
    found = fit(as_long(WIDE, ("pre", "post"))[::-1], ITEMS, **LONG)
    assert found.transitions["estimate"].tolist() == pytest.approx(
        clean.transitions["estimate"].tolist(), abs=1e-5
    )
    assert "in the order pre, post" in text_of(found)[:200]


SAME = {
    "columns in another order": lambda: (
        WIDE[[*FIRST, "c2", "d2", "a2", "b2"]],
        {"waves": ["ends_with('1')", "ends_with('2')"]},
    ),
    "own transforms": lambda: (
        WIDE.assign(d1=1 + 4 * WIDE.d1, d2=6 + 4 * WIDE.d2, a2=WIDE.a2 + 1),
        {"waves": ["a1 + b1 + c1 + I(d1 > 3)", "I(d2 > 8) + I(a2 - 1) + b2 + c2"]},
    ),
    "labels turned": lambda: (labelled(WIDE.assign(a2=1 - WIDE.a2), a1=NO_YES, a2=YES_NO), {}),
    "labels shifted, under one transform": lambda: (
        labelled(WIDE.assign(a2=WIDE.a2 + 1), a1=NO_YES, a2={1: "1. no", 2: "2. yes"}),
        {"waves": ["I(a1 > 0) + b1 + c1 + d1", "I(a2 > 0) + b2 + c2 + d2"]},
    ),
    "capitals": lambda: (
        WIDE.assign(a1=WIDE.a1.map(NO_YES), a2=WIDE.a2.map({0: "NO", 1: "yes"})),
        {},
    ),
    "categories and bare codes": lambda: (
        labelled(WIDE.assign(a1=WIDE.a1.map(NO_YES).astype("category")), a1=NO_YES),
        {},
    ),
}


@pytest.mark.parametrize("case", SAME)
def test_wide_data_give_the_clean_fit_and_its_predictions_after_storage(case, clean):
    data, options = SAME[case]()
    found = TransitionResults.from_json(fit(data, **options).to_json())
    assert found.llf == pytest.approx(clean.llf)
    assert "paired as a1 = a2; b1 = b2; c1 = c2; d1 = d2" in text_of(found)[:200]
    for rows in (slice(None), slice(1)):
        new = data[rows].copy()
        new.attrs = {}
        assert found.predict_proba(new).to_numpy() == pytest.approx(
            clean.predict_proba(WIDE[rows]).to_numpy(), abs=1e-4
        )
    if case == "own transforms":
        assert found.invariance(data).models["llf"][1] == pytest.approx(clean.llf)


def test_a_missing_code_of_one_wave_is_an_answer_at_another():
    data = WIDE.assign(d1=WIDE.d1.mask(WIDE.index < 40, 2), d2=WIDE.d2.mask(WIDE.index % 3 == 0, 2))
    blank = data.assign(d1=data.d1.mask(data.d1 == 2))
    found, right = fit(data, na_values={"d1": [2]}), fit(blank)
    assert found.llf == pytest.approx(right.llf)
    assert "nobody at wave 1. That was taken for a real change" in " ".join(found.notes)
    found = TransitionResults.from_json(found.to_json())
    pd.testing.assert_frame_equal(found.predict_proba(data), right.predict_proba(blank))
    assert found.invariance(data).models["llf"][1] == pytest.approx(right.llf)


PAIRS = {
    "ab39m ab39t ab39u": ("ga33k ga33a ga33h", "ga33k ga33a ga33h"),
    "V7 V8 V9": ("V10 V11 V12", "V10 V11 V12"),
    "sad worry sleep": ("sleep.y sad.y worry.y", "sad.y worry.y sleep.y"),
    "aghqa aghqb aghqc": ("bghqc bghqb bghqa", "bghqa bghqb bghqc"),
    "dep_t1_sad anx_t1_fear dep_t1_low": (
        "anx_T2_fear dep_T2_low dep_T2_sad",
        "dep_T2_sad anx_T2_fear dep_T2_low",
    ),
    "sad_1 worry_1 sleep_1": ("sad_2 worry_2 insomnia_2", "sad_2 worry_2 insomnia_2"),
    "a1 log(b1) c1": ("c2 I(a2-1) b2", "I(a2-1) b2 c2"),
    "sad1 worry1 sleep1": ("worry2 sad2 insomnia2", None),
    "q1_w1 q2_w1 q3_w1": ("q2_w2 q1_w2 q3_w2", None),
}


def paired(first, later, labels=(), selected=False):

    waves = [[(plain_term(name, selected),) for name in each.split()] for each in (first, later)]
    return " ".join(Pairing.of(waves, dict(labels)).sources[1])


def test_columns_are_paired_by_name_or_label_or_position_or_refused():
    for first, (later, wanted) in PAIRS.items():
        if wanted is None:
            with pytest.raises(MixRankError, match="By its name"):
                paired(first, later)
        else:
            assert paired(first, later) == wanted
    assert paired("q1_w1 q2_w1", "q2_w2 q1_w2", selected=True) == "q1_w2 q2_w2"
    labels = {"V1": "W1: sad", "V2": "W1: tired", "V8": "W2: tired", "V9": "W2: sad"}
    assert paired("V1 V2", "V8 V9", labels) == "V9 V8"


SCORES = np.random.default_rng(1).normal(5, 1, (2, len(WIDE)))
SHIFTED = WIDE.assign(a2=WIDE.a2 + 1)
REFUSED = {
    "'0', '1' at wave 1, and '1', '2' at wave 2": lambda: fit(SHIFTED),
    "'0', '1' at wave 2019, and '1', '2' at wave 2021": lambda: fit(
        as_long(SHIFTED, (2019, 2021)), ITEMS, **LONG
    ),
    r"'N', 'Y' at wave 2.*C\(a1\)": lambda: fit(
        WIDE.assign(a1=WIDE.a1.map(NO_YES), a2=WIDE.a2.map({0: "N", 1: "Y"}))
    ),
    "means 'Nein' in 'a2', and 'No' before": lambda: fit(
        labelled(WIDE.sort_values("a2"), a1=NO_YES, a2={0: "Nein", 1: "Ja"})
    ),
    "has another code in 'a2', where 1 has no label": lambda: fit(
        labelled(
            WIDE.assign(a1=WIDE.a1 + WIDE.b1, a2=WIDE.a2 + WIDE.b2),
            a1={0: "low", 2: "high"},
            a2={0: "high", 2: "low"},
        )
    ),
    "'6', '7', '8' and 1 more at wave 2": lambda: fit(
        WIDE.assign(a1=1 + WIDE.index % 5, a2=1 + WIDE.index % 9)
    ),
    "'a1' runs from": lambda: fit(WIDE.assign(a1=SCORES[0], a2=10 * SCORES[1])),
    "infinite": lambda: fit(WIDE, ["a1 + b1 + c1", "sqrt(a2 - 1) + b2 + c2"]),
    "same items, blocks and types": lambda: fit(WIDE, ["a1:b1 + c1 + d1", "a2:c2 + b2 + d2"]),
    "order in time is not certain": lambda: fit(as_long(WIDE, ("Sep", "May")), ITEMS, **LONG),
}


@pytest.mark.parametrize("words", REFUSED)
def test_waves_that_cannot_be_matched_are_refused(words):
    with pytest.raises(MixRankError, match=words):
        REFUSED[words]()


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_a_change_of_answers_fits_if_it_is_declared_or_asked_for():
    scale = {0: "low", 1: "mid", 2: "high"}
    assert fit(labelled(SHIFTED, a1=scale, a2=scale)).llf == pytest.approx(
        fit(SHIFTED, ["I(a1) + b1 + c1 + d1", "I(a2) + b2 + c2 + d2"]).llf
    )
    assert fit(SHIFTED, free=["a1"]).llf == pytest.approx(fit(WIDE, free=["a1"]).llf, abs=1e-3)


def test_a_subset_of_long_data_chooses_waves_and_rows(clean):
    rows = as_long(WIDE)
    rows = pd.concat([rows[rows.t == 2].assign(t=3), rows], ignore_index=True)
    found = fit(rows, ITEMS, **LONG, subset=rows.t < 3)
    assert (found.llf, found.nobs) == pytest.approx((clean.llf, len(WIDE)))
    chances = found.augment(rows)["prob_1"]
    assert chances.isna().tolist() == (rows.t == 3).tolist()
    assert chances[rows.t == 2].tolist() == pytest.approx(
        clean.augment(WIDE)["prob_1_wave2"].tolist(), abs=1e-4
    )
    rows["ok"] = (rows.t < 3) & (rows.id >= 50) & ((rows.id % 5 > 0) | (rows.t == 1))
    found = fit(rows, ITEMS, **LONG, subset="ok")
    assert found.llf == pytest.approx(fit(rows[rows.ok], ITEMS, **LONG).llf)
    assert found.dropped == {"outside the subset": 50}
    with pytest.raises(MixRankError, match="no wave '3'"):
        fit(rows[rows.ok], ITEMS, **LONG).predict(rows)


def visits():
    """Most come once, and a few come many times. Of those who come again, 85% stay."""
    rng, rows = np.random.default_rng(0), []
    for person in range(300):
        state = rng.random() < 0.4
        for visit in range(1 if rng.random() < 0.6 else min(2 + int(rng.exponential(4)), 16)):
            state ^= bool(visit) and rng.random() < 0.15
            rows.append([person, visit, *1 * (rng.random(4) < (0.85 if state else 0.15))])
    return pd.DataFrame(rows, columns=["id", "t", *ITEMS])


def test_uneven_visits_are_all_used_with_one_matrix():
    found = fit(visits(), ITEMS, **LONG, equal_transitions=True)
    assert (found.nobs, found.dropped, found.notes) == (300, {}, ())
    assert found.transitions["estimate"][[0, 3]].tolist() == pytest.approx([0.85] * 2, abs=0.05)
    with pytest.raises(MixRankError, match="equal_transitions=True"):
        fit(visits(), ITEMS, **LONG)


@pytest.mark.filterwarnings("ignore:Columns that hold one mark")
def test_a_missed_visit_ticks_no_box():
    rows = as_long(WIDE).drop(range(500, 800))
    boxes = rows.assign(**{name: rows[name].map({1: "x"}) for name in ITEMS})
    found, right = fit(boxes, ITEMS, **LONG), fit(rows, ITEMS, **LONG)
    assert found.llf == pytest.approx(right.llf)
    assert found.predict_proba(boxes).to_numpy() == pytest.approx(
        right.predict_proba(rows).to_numpy(), abs=1e-4
    )


def test_a_class_that_nobody_is_in_has_no_transitions(tmp_path):
    rng = np.random.default_rng(0)
    is_new = np.repeat([np.zeros(500, bool), rng.random(500) < 0.4], 4, axis=0).T
    data = pd.DataFrame(1 * (rng.random((500, 8)) < np.where(is_new, 0.95, 0.02)))
    with pytest.warns(MixRankWarning, match="Nobody is in class 2 at wave 1"):
        found = fit(data.set_axis([*FIRST, *SECOND], axis=1))
    moves = TransitionResults.from_json(found.to_json()).transitions["estimate"]
    assert moves[:2].tolist() == pytest.approx([0.6, 0.4], abs=0.05) and moves[2:].isna().all()
    page = mixrank.report(tmp_path / "r.html", found).read_text()
    assert re.search(r"staying in a class ranged from (\.\d\d) to \1", page)


def test_a_report_says_that_a_covariate_is_related_to_the_first_class(clean, tmp_path):
    start = clean.predict(WIDE).xs(1, level="wave") == 2
    found = fit(WIDE.assign(x=start + np.random.default_rng(2).normal(size=400)), covariates="x")
    row = found.coefficients.iloc[0]
    assert row["joint_p_value"] == pytest.approx(row["p_value"]) and row["p_value"] < 1e-6
    found = TransitionResults.from_json(found.to_json())
    page = mixrank.report(tmp_path / "r.html", found).read_text()
    assert "the class at the first wave was related to x" in page
    assert "The transitions were not shown to be related to x" in page
    assert "waves that a person missed are left out" in text_of(found)


@pytest.mark.parametrize("is_long", [False, True])
def test_codes_previews_and_background_columns_are_recognised_at_every_wave(is_long):
    gaps = WIDE.index % 9 == 0
    blank = WIDE.assign(a1=WIDE.a1.mask(gaps), d2=WIDE.d2.mask(gaps))
    data = blank.assign(a1=blank.a1.astype(object).fillna("Refused"), d2=blank.d2.fillna(99))
    ages = np.random.default_rng(3).integers(18, 80, len(data))
    if is_long:
        data, options = as_long(data).assign(age=[*ages] * 2), {"waves": ".", **LONG}
    else:
        data = data.assign(age1=ages, age2=ages + 1)
        options = {"waves": ["ends_with('1')", "ends_with('2')"]}
    export = pd.concat(
        [data[:20].assign(Status="Survey Preview"), data.assign(Status="IP Address")]
    ).assign(StartDate="2020-01-01", EndDate="2020-01-01", Progress=100, Finished=True)
    with pytest.warns(MixRankWarning):
        found = TransitionResults.from_json(fit(export, **options).to_json())
    right = fit(blank)
    assert (found.llf, sum(found.dropped.values())) == pytest.approx((right.llf, 20))
    assert all(word in text_of(found)[:900] for word in ("99", "Refused", "age", "preview"))
    assert found.predict_proba(data).to_numpy() == pytest.approx(
        right.predict_proba(blank).to_numpy(), abs=1e-4
    )


def test_a_person_without_any_answer_gets_no_class(clean):
    data = WIDE[:2].astype(float)
    data.iloc[0], data.iloc[1, :4] = np.nan, np.nan
    with pytest.warns(MixRankWarning, match="1 person"):
        assert clean.predict(data).isna().tolist() == [True, True, False, False]
        assert clean.augment(data)["latent_class_wave1"].isna().tolist() == [True, False]
