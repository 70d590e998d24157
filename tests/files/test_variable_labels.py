import io
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

import mixrank
from mixrank.files.reading import load
from mixrank.files.table import Options

DATA = pd.DataFrame({"A": [1.0, 2, 9], "B": [1.0, 1, 2], "C": [3.0, 4, 5], "D": [0.0, 1, 0]})
LABELS = {"A": " How often? ", "B": "B", "C": " "}


@pytest.mark.parametrize("kind", ["sav", "por", "dta", "xport"])
def test_only_labels_that_say_something_are_kept(tmp_path, kind):
    path = tmp_path / "s"
    getattr(pyreadstat, f"write_{kind}")(DATA, str(path), column_labels=LABELS)
    assert mixrank.read(path).attrs == {"variable_labels": {"A": "How often?"}}
    assert mixrank.read(path, columns=["B", "D"]).attrs == {}
    table = load(path, Options()).select(["A"]).retyped(["A"], Options(na_values=9))
    assert table.variable_labels == {"A": "How often?"}


def test_r():
    frame = mixrank.read(Path(__file__).parent / "data" / "described.rds")
    expected = {"own": "Größe", "listed": "As foreign has it", "asked": "Asked?"}
    assert frame.attrs["variable_labels"] == expected


def parquet(data, **attrs):
    data = data.copy()
    data.attrs = attrs
    return data.to_parquet()


def test_parquet_labels_its_codes(heard):
    labels = {"B": {1: "Yes", 2: "No"}, "gone": {1: "x"}}
    frame, _ = heard(parquet(DATA, variable_labels=LABELS, value_labels=labels))
    assert frame["B"].tolist() == ["Yes", "Yes", "No"]
    assert frame.attrs == {
        "value_labels": {"B": labels["B"]},
        "variable_labels": {"A": "How often?"},
    }


def test_categories_in_parquet_are_still_known_by_their_codes(heard, listed):
    labels = {"q": {1: "Yes", 9: "Maybe"}}
    content = parquet(pd.DataFrame({"q": pd.Categorical(["Yes", "Maybe"])}), value_labels=labels)
    assert heard(content)[0].attrs["value_labels"] == labels
    assert listed(heard(content, na_values=9)[0]["q"]) == ["Yes", None]
    assert listed(heard(content, as_number="q")[0]["q"]) == [1, 9]


@pytest.mark.parametrize("junk", [3, ["A"], {"A": 3}, {"A": [{"lo": "x", "hi": 2}, {}, 1]}])
def test_other_things_under_the_same_keys_are_ignored(junk):
    keys = ["variable_labels", "value_labels", "missing_ranges", "variable_measure"]
    frame = mixrank.read(io.BytesIO(parquet(DATA, **dict.fromkeys(keys, junk))))
    assert (frame.attrs, frame["A"].tolist()) == ({}, [1, 2, 9])
