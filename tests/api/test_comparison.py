import numpy as np
import pytest

import mixrank
from mixrank import MixRankError, MixRankWarning
from mixrank.api import compare as comparison
from mixrank.count.svt import estimator as svt
from mixrank.simulate import paper_design

LSAT7 = mixrank.datasets.load("lsat7")
ROWS = [("calibrated", ""), ("svt", ""), *(("ks", c) for c in ("sht", "aic", "bic", "hq"))]
NUMBERS = ["n_components", "lower_bound", "ceiling", "at_ceiling", "nobs"]


def survey():
    data = paper_design(1).sample(1500, 0)
    data.loc[::9, "x1"] = -99
    return data.assign(
        w=1 + np.arange(1500) % 3, unit=np.arange(1500) % 60, area=np.arange(1500) % 2
    )


DESIGN = {"weights": "w", "psu": "unit", "strata": "area", "na_values": -99, "missing": "category"}


@pytest.mark.parametrize(("data", "keywords"), [(LSAT7, {"freq": "count"}), (survey(), DESIGN)])
def test_each_row_is_that_method_s_own_fit(data, keywords):
    table = mixrank.compare(".", data, **keywords)
    assert list(table) == ["method", "criterion", *NUMBERS, "notes"]
    assert list(zip(table["method"], table["criterion"], strict=True)) == ROWS
    for (method, criterion), (_, row) in zip(ROWS, table.iterrows(), strict=True):
        options = {"criterion": criterion} if criterion else {}
        results = mixrank.estimate(".", data, method=method, **keywords, **options)
        assert row[NUMBERS].tolist() == results.glance().loc[0, NUMBERS].tolist()
        assert " ".join(results.notes).endswith(row["notes"])


@pytest.mark.parametrize(
    ("error", "reason"), [(MixRankError("Too wide."), "Too wide."), (MemoryError(), "memory")]
)
def test_a_method_that_fails_says_why(monkeypatch, error, reason):
    def fail(sample, options):
        raise error

    whole = mixrank.compare(".", LSAT7, freq="count")
    monkeypatch.setattr(svt, "decide", fail)
    table = mixrank.compare(".", LSAT7, freq="count")
    assert table.drop(index=1).equals(whole.drop(index=1))
    assert table.loc[1, NUMBERS[:4]].isna().all()
    assert reason in table.loc[1, "notes"]


def test_the_data_are_prepared_once_and_warned_of_once(monkeypatch):
    calls, prepare = [], comparison.prepare
    monkeypatch.setattr(comparison, "prepare", lambda *given: calls.append(1) or prepare(*given))
    with pytest.warns(MixRankWarning) as caught:
        mixrank.compare(".", paper_design(1).sample(50, 0))
    assert len(calls) == 1
    assert sum("too sparse" in str(each.message) for each in caught) == 1


def test_bad_data_are_refused():
    with pytest.raises(MixRankError, match="Q9"):
        mixrank.compare("Q1 + Q9", LSAT7, freq="count")


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_every_row_has_the_notes_on_the_data():
    data = LSAT7.assign(same=1)
    (note,) = mixrank.estimate(".", data, freq="count").notes
    assert mixrank.compare(".", data, freq="count")["notes"].str.startswith(note).all()
