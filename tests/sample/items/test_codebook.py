import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from sample.support import answers, coded, prepared

from mixrank.sample.frames import per_row


def encode(result, data):
    """Each entry's codes, and its unknown answers."""
    answers = result.codebook.read([data[name] for name in result.codebook.sources])
    coded = [entry.code(own) for entry, own in zip(result.codebook.entries, answers, strict=True)]
    return [each[0] for each in coded], [each[1] for each in coded]


def test_the_sample_keeps_the_users_labels():
    data = answers().assign(yes=lambda d: d["x"] > 1)
    data.attrs["value_labels"] = {"a": {0: "against", 1: "for"}}
    assert [column.labels for column in prepared(data).sample.columns] == [
        ("against", "for"),
        ("1", "2", "3", "4", "5"),
        ("blue", "green", "red"),
        (),
        ("False", "True"),
    ]


@pytest.mark.parametrize("missing", ["pairwise", "category"])
def test_a_codebook_codes_the_rows_as_the_sample_did(missing):
    data = answers().assign(o=lambda d: pd.Categorical(d["c"], ["red", "green", "blue"], True))
    data.loc[::7, "b"] = 99
    data.loc[::5, ["c", "x"]] = np.nan
    result = prepared(data, "I(a > 0) + b + c + x + N(o)", missing, na_values=99)
    for new in (data, data.astype({"b": str, "o": str, "c": "category"})):
        codes, unseen = encode(result, new)
        assert not any(unseen)
        for found, expected in zip(codes, coded(result), strict=True):
            np.testing.assert_array_equal(found, expected)


def test_an_answer_never_seen_becomes_a_gap_or_the_nearest_rating():
    new = pd.DataFrame({"a": [1, 7], "b": [2.0, 2.5], "c": ["red", "pink"], "x": [0, np.inf]})
    codes, unseen = encode(prepared(answers()), new)
    assert unseen == [{"7"}, set(), {"pink"}, {"inf"}]
    np.testing.assert_array_equal(codes, [[1, -1], [1, 1], [2, -1], [0, np.nan]])


def doubled(series):
    return pd.DataFrame({"twice": 2 * series[0].to_numpy(dtype=float)})


@pytest.mark.parametrize("append", [False, True])
def test_one_output_a_row_keeps_the_index_in_memory_and_on_dask(append):
    data = answers(40)[["a", "x"]].set_axis(np.arange(40) // 2 * 3)
    expected = data.assign(twice=2 * data["x"]).iloc[:, 0 if append else -1 :]
    pd.testing.assert_frame_equal(per_row(data, ["x"], doubled, append), expected)
    lazy = per_row(dd.from_pandas(data, 3), ["x"], doubled, append)
    pd.testing.assert_frame_equal(lazy.compute(), expected)


@pytest.mark.parametrize("convert", [polars.from_pandas, pyarrow.table])
def test_appending_keeps_the_kind_of_table(convert):
    data = answers(40)
    found = per_row(convert(data), ["x"], doubled, append=True)
    assert type(found) is type(convert(data))
    assert np.array_equal(found["twice"].to_numpy(), 2 * data["x"])
