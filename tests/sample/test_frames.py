import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sample.support import DESIGN, answers, assert_same_sample, coded, prepared, with_design

import mixrank
from mixrank import MixRankError

DATA = answers()
DATA.loc[::17, ["c", "x"]] = None


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: data.set_axis([7] * len(data)),
        lambda data: data.set_axis(pd.date_range("2020", periods=len(data))[::-1]),
        lambda data: data.set_index([data["a"], data["c"]]),
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype(object),
        lambda data: data.to_dict("list"),
        lambda data: data.to_dict("records"),
        lambda data: data.to_records(index=False),
        pa.Table.from_pandas,
        pl.from_pandas,
        lambda data: pl.from_pandas(data).lazy(),
        lambda data: pl.from_pandas(data).cast({"c": pl.Categorical, "b": pl.Int128}),
        lambda data: pl.from_pandas(data).cast({"a": pl.Boolean, "b": pl.Decimal(3, 0)}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_every_container_gives_the_same_sample(convert):
    found, expected = prepared(convert(DATA)), prepared(DATA)
    assert_same_sample(found, expected)
    np.testing.assert_array_equal(coded(found), coded(expected))


def test_a_polars_enum_is_ordinal_in_its_own_order():
    order = ["red", "unused", "green", "blue"]
    found = prepared(pl.from_pandas(DATA).cast({"c": pl.Enum(order)}))
    assert_same_sample(found, prepared(DATA.astype({"c": pd.CategoricalDtype(order, True)})))


def test_a_lazy_frame_computes_only_the_columns_used():
    lazy = pl.from_pandas(DATA).lazy().with_columns(broken=pl.col("c").cast(pl.Int8))
    assert prepared(lazy.rename({"a": "^a.*$"}), "`^a.*$` + b").sample.nobs == len(DATA)


@pytest.mark.parametrize(
    ("labels", "formula"),
    [
        ([0, 1, 2, 3], "0 + 3"),
        ([0, 1, 2, 3], [0, 3]),
        ([0, 1, 2, 3], ". - 1 - 2"),
        ([0.5, None, True, 2020], "0.5 + 2020"),
        (pd.MultiIndex.from_product([["t1", "t2"], ["u", "v"]]), [("t1", "u"), ("t2", "v")]),
    ],
)
def test_names_that_are_not_text(labels, formula):
    found = prepared(DATA.set_axis(labels, axis=1), formula)
    np.testing.assert_array_equal(coded(found), coded(prepared(DATA, "a + x")))


def test_arrays():
    values = DATA[["a", "b", "x"]].to_numpy()
    expected = coded(prepared(DATA, "a + b + x"))
    masked = np.ma.array(np.nan_to_num(values), mask=np.isnan(values))
    for array in (values, np.ascontiguousarray(values), values.tolist(), masked):
        np.testing.assert_array_equal(coded(prepared(array)), expected)
    assert prepared(values, "0 + 2", freq=1).sample.nobs == DATA.dropna()["b"].sum()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("survey.csv", "mixrank.read"),
        (None, "NoneType"),
        (DATA["a"], "Series"),
        (pl.Series([1, 2]), "Series"),
        (np.arange(20), "1 dimension"),
        (np.zeros((20, 2, 2)), "3 dimension"),
        ({"a": [1, 2], "b": [1]}, "equal length"),
        (pd.DataFrame(), "At least two items"),
        (DATA[:0], "too few rows: 0"),
        (DATA[1:10], "too few rows: 9"),
        (pl.DataFrame({"a": [[1]] * 20, "b": range(20)}), "'a' .lists"),
        (pl.DataFrame({"a": [None] * 20, "b": [0, 1] * 10}), "constant or empty"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(MixRankError, match=message):
        prepared(data)


@pytest.mark.parametrize("missing", ["drop", "pairwise", "category"])
def test_the_frame_is_never_changed(missing):
    data = with_design(DATA).astype({"c": "category", "b": float}).assign(n=2.0)
    data.loc[3, "w"] = np.nan
    data.attrs["value_labels"] = {"b": {5: "refused"}}
    before, na_values = data.copy(deep=True), {"b": [5], "x": [data["x"][1]]}
    mixrank.MixRank(data.fillna({"w": 1}), missing=missing, freq="n", **DESIGN).fit("svt")
    prepared(data, missing=missing, na_values=na_values, freq="n", **DESIGN)
    pd.testing.assert_frame_equal(data, before)
    assert data.attrs == before.attrs
    assert na_values["b"] == [5]


def test_later_changes_to_the_data_do_not_reach_the_model():
    values = np.random.default_rng(0).uniform(1, 4, (100, 3))
    values[:, 2] = values[:, 2].round()
    model = mixrank.MixRank(values, freq=2)
    before = model.fit("svt").singular_values
    values[:50] = 1
    np.testing.assert_array_equal(model.fit("svt").singular_values, before)
