from functools import cache

import numpy as np
import pandas as pd
import pytest
from sample.support import DESIGN, answers, assert_same_fit, prepared, with_design

import mixrank
from mixrank import MixRankError, MixRankWarning

DATA = with_design(answers(600))


@cache
def counted(method, first=0):
    return mixrank.estimate(".", DATA[first:], method=method, checks=False, **DESIGN)


def test_the_design_is_counted():
    sample = prepared(DATA, **DESIGN).sample
    design, chunk, weights = sample.design, sample.rows.part, DATA["w"]
    by_psu = DATA.groupby(["s", "p"])
    assert design.stratum_units.tolist() == [4] * 5
    assert design.psu_rows.tolist() == by_psu.size().tolist()
    assert design.df == 20 - 5
    assert design.effective_nobs == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert design.squared_shares == pytest.approx(((by_psu["w"].sum() / weights.sum()) ** 2).sum())
    assert chunk.psu.tolist() == by_psu.ngroup().tolist()
    assert chunk.stratum.tolist() == DATA["s"].tolist()
    np.testing.assert_allclose(chunk.weight, weights / weights.mean())


@pytest.mark.parametrize(
    ("roles", "df"), [({"weights": "w"}, 599), ({"strata": "s"}, 595), ({"psu": "p"}, 3)]
)
def test_degrees_of_freedom_of_partial_designs(roles, df):
    result = prepared(DATA, "a + b", **roles)
    assert result.sample.design.df == df
    assert ["only 3 degrees" in note for note in result.notes] == [True] * (df == 3)


@pytest.mark.parametrize(
    "change",
    [
        *({"w": DATA["w"] * factor} for factor in (1e-300, 1e-6, 1000, 1e307)),
        {"p": DATA["s"] * 10 + DATA["p"]},
        {"p": DATA["p"].map("school {}".format), "s": pd.Categorical(DATA["s"], range(9, -1, -1))},
        {"p": DATA["p"] + 2**60},
        {"p": (DATA["p"] + 2**60).astype("Int64")},
        {"p": DATA["p"].astype(object) + 10**30},
        {"p": [[int, str, float][row % 3](psu) for row, psu in enumerate(DATA["p"])]},
    ],
)
@pytest.mark.parametrize("method", ["calibrated", "svt"])
def test_rescaled_weights_and_renamed_ids_change_nothing(change, method):
    found = mixrank.estimate(".", DATA.assign(**change), method=method, **DESIGN)
    assert_same_fit(counted(method), found)


def test_zero_weights_keep_their_place():
    absent = (DATA["s"] == 0) & (DATA["p"] == 0)
    data = DATA.assign(w=DATA["w"].mask(absent, 0), b=DATA["b"].mask(absent, 77.5))
    result = prepared(data, **DESIGN)
    assert (result.dropped, result.notes) == ({"zero weight": absent.sum()}, ())
    assert result.sample.design.stratum_units.tolist() == [4] * 5
    assert result.sample.design.df == 19 - 5
    assert result.sample.columns[1].kind == "ordinal"


def test_rows_without_answers_keep_their_place():
    data = DATA.assign(x=DATA["x"].mask((DATA["s"] == 0) & (DATA["p"] == 0)))
    assert prepared(data, **DESIGN).sample.design.stratum_units.tolist() == [4] * 5


def test_weights_near_zero_are_usable():
    data = DATA.assign(w=DATA["w"].mask(DATA["b"] == 3, 1e-200))
    found = mixrank.estimate(".", data, **DESIGN)
    assert found.n_components == 2
    assert np.isfinite(found.pvalues).all()


@pytest.mark.parametrize(("column", "what"), [("w", "weight"), ("s", "stratum"), ("p", "PSU")])
def test_a_missing_design_value(column, what):
    data = DATA.assign(**{column: DATA[column].mask(DATA.index < 3)})
    with pytest.warns(MixRankWarning, match=f"3 row.* missing {what} in column '{column}'"):
        found = mixrank.estimate(".", data, **DESIGN)
    assert found.dropped == {f"missing {what}": 3}
    pd.testing.assert_frame_equal(found.tidy(), counted("calibrated", first=3).tidy())
    with pytest.raises(MixRankError, match=f"missing {what}"):
        prepared(data, missing="raise", **DESIGN)


def test_each_dropped_row_has_one_reason():
    data = DATA.astype({"s": float})
    data.loc[0:1, "s"] = data.loc[1:3, "w"] = data.loc[3:9, "x"] = None
    data.loc[4, "w"] = 0
    reasons = {"missing answers": 5, "missing stratum": 2, "missing weight": 2, "zero weight": 1}
    assert prepared(data, **DESIGN).dropped == reasons


def test_lonely_psus():
    data = DATA.assign(p=DATA["p"].mask(DATA["s"] == 0, 0))
    with pytest.warns(MixRankWarning, match="single PSU in column 's': 1.*whole sample"):
        assert mixrank.estimate(".", data, **DESIGN).n_components == 2
    assert prepared(data, **DESIGN).sample.design.df == 17 - 5


def test_strata_that_are_all_lonely_count_as_clusters():
    design = prepared(DATA.assign(p=DATA["s"]), **DESIGN).sample.design
    assert design.df == 5 - 1


@pytest.mark.parametrize(
    ("change", "message"),
    [({"s": 1, "p": 1}, "no degrees of freedom"), ({"w": 0}, "600 more have a zero weight")],
)
def test_designs_with_nothing_to_go_on(change, message):
    with pytest.raises(MixRankError, match=message):
        prepared(DATA.assign(**change), **DESIGN)
