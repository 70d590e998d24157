"""Files that R wrote, by data/generate.R."""

import sys
from pathlib import Path

import pandas as pd
import pytest

from mixrank import MixRankError

DATA = Path(__file__).parent / "data"


def test_every_kind_of_column(heard, listed):
    frame, said = heard(DATA / "survey.rds")
    days = [day and pd.Timestamp(day) for day in ("2020-01-31", None, "1960-02-01", "2024-12-24")]
    assert {name: listed(frame[name]) for name in frame} == {
        "id": [1, 2, 3, 4],
        "weight": [1.5, None, 2, 0.25],
        "ticked": [True, None, False, True],
        "town": ["Köln", None, "Málaga", "NA-town"],
        "region": ["north", None, "south", "north"],
        "size": ["small", "large", None, "small"],
        "day": days,
        "serial": [9007199254740993, None, 1, 2],
        "party": ["Red", "Blue", None, None],
        "income": [100.5, 0, 300, None],
    }
    assert frame["size"].dtype == pd.CategoricalDtype(["small", "large"], ordered=True)
    assert not frame["region"].cat.ordered
    assert frame.attrs["value_labels"]["income"] == {0: "Nothing"}
    assert said == "Skipped columns that are not one plain value a row: 'nested'."


def test_a_workspace_with_one_frame(heard):
    assert heard(DATA / "one_frame.RData")[0].to_dict("list") == {"a": [1, 2], "b": ["x", "y"]}


@pytest.mark.parametrize(
    "name, cause", [("list.rds", "no data frame"), ("two_frames.RData", "'first', 'second'")]
)
def test_other_objects_are_refused(heard, name, cause):
    with pytest.raises(MixRankError, match=cause):
        heard(DATA / name)


def test_a_euro_sign_in_latin1_and_a_level_for_no_answer(heard):
    frame, _ = heard(DATA / "odd.rds")
    assert frame.to_dict("list") == {"price": ["€5", "€5"], "asked": ["yes", "<NA>"]}


def test_vectors_that_r_saves_in_a_compact_form(heard, listed):
    frame, said = heard(DATA / "compact.rds")
    assert said == ""
    assert {name: listed(frame[name]) for name in frame} == {
        "falling": [5, 4, 3, 2, 1],
        "through_zero": [2, 1, 0, -1, -2],
        "large": [3000000005, 3000000004, 3000000003, 3000000002, 3000000001],
        "real": [5, 4, 3, 2, 1],
        "wrapped": [5, 4, 3, 2, 1],
        "spelled": ["100002", "100001", "100000", "99999", "99998"],
        "gaps": ["7", None, "-1", "0", "1"],
        "fractions": ["0.3", None, "0.333333333333333", "1e+05", "-Inf"],
    }


@pytest.mark.skipif(sys.version_info < (3, 11), reason="needs rdata 1.0")
def test_an_ascii_file_with_gaps(heard, listed):
    frame, _ = heard(DATA / "ascii.rds")
    assert [listed(frame[name]) for name in frame] == [[1, None], [None, 0.5], ["x", None]]


def test_labels_whose_codes_sjlabelled_spells_as_text(heard):
    assert heard(DATA / "described.rds")[0].attrs["value_labels"]["same"] == {3: "Three"}
