"""Which rows make each group, and each school."""

import numpy as np
import pandas as pd
import pytest
from sample.support import answers, ratings

from mixrank import MixRankWarning, fit_classes, fit_transitions
from mixrank.sample.build import code, select
from mixrank.sample.groups import groups_of, units_in
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.panel import WaveSample

SIZES = [50, 100, 150]


@pytest.mark.parametrize(
    ("codes", "labels"),
    [([1, 2, 3], ["0", "1", "2"]), ([3, 2**60, 2**60 + 1], [])],
    ids=["labels that are other codes", "codes that a float would merge"],
)
def test_a_group_has_the_rows_of_its_own_code(codes, labels):
    data = ratings(sum(SIZES)).assign(g=np.repeat(codes, SIZES))
    data.attrs["value_labels"] = {"g": dict(zip(codes, labels, strict=False))}
    groups = list(groups_of(select(".", data, DataKeywords(), by="g")))
    assert [group.nobs for group in groups] == SIZES
    assert [group.value for group in groups] == (labels or codes)


def in_schools(rows=200):
    data = answers(rows).assign(sex=np.where(np.arange(rows) % 2, "m", "f"))
    return data.assign(school=np.arange(rows) // 10, region=np.arange(rows) // 20)


def test_rows_carry_both_their_group_and_their_school():
    data = in_schools()
    data.loc[0, "sex"], data.loc[1:2, "school"] = None, np.nan
    selection = select("a + b + x", data, DataKeywords(psu="region"), "sex", within="school")
    coded, _ = code(selection)
    units = units_in(selection, coded)
    assert coded.dropped == {"missing group": 1, "missing school": 2}
    assert units.rows.columns[2] == pytest.approx(data["x"][3:])
    assert np.array(units.labels)[units.group].tolist() == data["sex"][3:].tolist()
    assert units.school.tolist() == data["school"][3:].tolist()


@pytest.mark.parametrize("is_long", [False, True])
def test_a_panel_has_the_group_and_the_school_of_each_respondent(is_long):
    first = in_schools().assign(id=range(200))
    first.loc[0, "sex"] = None
    later = first.assign(**answers(200, seed=1)[["a", "b"]])
    if is_long:
        data = pd.concat([first.assign(time=1), later.assign(time=2)[5:]])
        formulas, keys = "a + b", ("id", "time")
    else:
        data = first.assign(a2=later["a"], b2=later["b"]).rename(columns={"a": "a1", "b": "b1"})
        formulas, keys = ["a1 + b1", "a2 + b2"], (None, None)
    with pytest.warns(MixRankWarning, match="missing group"):
        panel = WaveSample.of(
            formulas, data, DataKeywords(psu="school"), *keys, None, groups="sex", within="school"
        )
    units = panel.units
    assert panel.prepared.dropped == {"missing group": 1}
    assert panel.rows.columns[0][0].tolist() == first["a"][1:].tolist()
    assert np.array(units.labels)[units.group].tolist() == first["sex"][1:].tolist()
    assert units.school.tolist() == first["school"][1:].tolist()


def mistyped(column, change):
    return column.where(np.arange(len(column)) % 3 > 0, column.map(change))


def test_a_group_has_its_rows_however_they_are_capitalised_or_padded():
    clean = answers(200).assign(g=np.repeat(["north", "south"], 100))
    typed = clean.assign(g=mistyped(clean["g"], lambda text: f"{text.title()} "))
    groups = groups_of(select("a + b + x", typed, DataKeywords(), by="g"))
    assert [(group.value, group.nobs) for group in groups] == [("north", 100), ("south", 100)]
    ours, right = (fit_classes("a + b + x", data, 2, groups="g") for data in (typed, clean))
    assert ours.llf == right.llf
    pd.testing.assert_frame_equal(right.predict_proba(typed), right.predict_proba(clean))


@pytest.mark.parametrize("role", ["psu", "strata", "within"])
def test_outer_spaces_do_not_divide_a_cluster(role):
    clean = answers(200).assign(id=[f"s{row // 10}" for row in range(200)])
    typed = clean.assign(id=mistyped(clean["id"], "{} ".format))
    keywords = {role: "id"} | ({"n_types": 2} if role == "within" else {})
    ours, right = (fit_classes("a + b + x", data, 2, **keywords) for data in (typed, clean))
    pd.testing.assert_frame_equal(ours.shares, right.shares)
    pd.testing.assert_frame_equal(right.predict_proba(typed), right.predict_proba(clean))


def test_outer_spaces_do_not_divide_a_person_between_waves():
    data = answers(200).assign(id=[f"p{row // 2}" + " " * (row % 2) for row in range(200)])
    data["wave"] = np.arange(200) % 2
    assert fit_transitions("a + b + x", data, 2, id="id", time="wave").nobs == 100
