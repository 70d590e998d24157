import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask import delayed
from hypothesis import given, settings
from hypothesis import strategies as st
from sample.support import (
    DESIGN,
    answers,
    assert_same_fit,
    assert_same_sample,
    prepared,
    with_design,
)

import mixrank
from mixrank import MixRankError
from mixrank.formula.covariates import Covariates
from mixrank.sample import records as reader
from mixrank.sample.second_step import read_second_step


def repeated(data):
    return data.iloc[np.repeat(np.arange(len(data)), data["n"])].drop(columns="n")


def outcome(data, **keywords):
    try:
        return prepared(data, **keywords)
    except MixRankError as error:
        return str(error)


CELLS = st.sampled_from([0, 1, 2, 3, 99, 0.5, None, "a", np.inf])


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    pools=st.lists(st.lists(CELLS, min_size=2, max_size=4), min_size=3, max_size=3),
    seed=st.integers(0, 999),
    missing=st.sampled_from(["drop", "raise", "pairwise", "category"]),
    roles=st.sets(st.sampled_from(list(DESIGN))),
)
def test_counts_equal_repeated_rows(pools, seed, missing, roles):
    rng = np.random.default_rng(seed)
    items = {f"v{at}": rng.choice(np.array(pool, object), 20) for at, pool in enumerate(pools)}
    data = with_design(pd.DataFrame(items), seed).assign(n=rng.integers(1, 5, 20))
    data.loc[rng.random(20) < 0.3, "n"] = 0
    data["w"] *= rng.choice([1, 0, np.nan], 20, p=[0.9, 0.05, 0.05])
    keywords = {"formula": list(items), "missing": missing} | {r: DESIGN[r] for r in sorted(roles)}
    counted, expected = outcome(data, freq="n", **keywords), outcome(repeated(data), **keywords)
    if isinstance(expected, str):
        assert counted == expected
    else:
        assert_same_sample(counted, expected)


@pytest.mark.parametrize("roles", [{}, {"weights": "w"}, {"weights": "w", "strata": "s"}, DESIGN])
@pytest.mark.parametrize("method", ["calibrated", "svt"])
def test_counts_give_the_fit_of_repeated_rows(method, roles):
    data = with_design(answers()).assign(n=np.arange(300) % 4)
    found = mixrank.estimate("a + b + c + x", data, freq="n", method=method, **roles)
    rows = mixrank.estimate("a + b + c + x", repeated(data), method=method, checks=False, **roles)
    assert_same_fit(found, rows)


def test_nothing_in_a_row_with_a_count_of_zero_matters():
    data = with_design(answers()).assign(n=1)
    junk = {"a": "typo", "b": 0.5, "c": pd.Timestamp(0), "x": np.inf, "w": -1, "s": 77, "n": 0}
    padded = pd.concat([data, pd.DataFrame([junk])])
    assert_same_sample(*(prepared(frame, freq="n", **DESIGN) for frame in (data, padded)))


def test_counts_are_never_expanded():
    data = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "n": [10**15, 1, 1, 10**15]})
    assert mixrank.estimate(".", data, freq="n").nobs == 2 * 10**15 + 2


@pytest.mark.parametrize("dtype", ["uint8", "Int64", float, object, "category", str])
def test_counts_of_any_dtype(dtype):
    data = answers(20).assign(n=pd.Series([200, 100] * 10).astype(dtype))
    assert prepared(data, freq="n").sample.nobs == 3000


@pytest.mark.parametrize(
    ("role", "value", "message"),
    [
        ("freq", -1, "a negative value, -1"),
        ("freq", 1000.0001, "a fractional value, 1000.0001.*weights='n'"),
        ("freq", None, "missing values"),
        ("freq", np.inf, "an infinite"),
        ("freq", "many", "the text 'many'"),
        ("freq", 1e308, r"2\*\*53"),
        ("freq", 2**53, r"2\*\*53"),
        ("weights", -0.5, "a negative value, -0.5"),
        ("weights", np.inf, "an infinite"),
        ("weights", "heavy", "the text 'heavy'"),
    ],
)
def test_bad_counts_and_weights(role, value, message):
    with pytest.raises(MixRankError, match=f"'n' .*{message}"):
        prepared(answers(20).assign(n=[value] * 2 + [1] * 18), **{role: "n"})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"weights": "W"}, r"given as weights.*Did you mean 'w'"),
        ({"weights": np.ones(300)}, "name of one column"),
        ({"strata": ["s", ["p"]]}, "name of one column"),
        ({"strata": "s", "psu": "s"}, "given twice"),
        ({"formula": "a + log(w)", "weights": "w"}, "both an item and the weights column"),
    ],
)
def test_bad_roles(keywords, message):
    with pytest.raises(MixRankError, match=message):
        prepared(with_design(answers()), **keywords)


def test_an_id_column_does_not_make_the_items_be_read_twice(monkeypatch):
    names, read_answers = [], reader.read_answers
    monkeypatch.setattr(
        reader, "read_answers", lambda *given: names.append(given[1]) or read_answers(*given)
    )
    prepared(answers().assign(id=range(300), chosen=True), "a + b", subset="chosen")
    assert sorted(names) == ["a", "b", "chosen"]


def test_the_second_step_refuses_ids_of_two_types():
    data = with_design(answers())
    fitted = prepared(data, "a + b", psu="p")
    parts = [delayed(data), delayed(data.assign(p="text"))]
    frame = dd.from_delayed(parts, data[:0], verify_meta=False)
    with pytest.raises(MixRankError, match="'p' holds numbers in some partitions"):
        wanted = Covariates.of_columns(["x"])
        read_second_step(
            wanted, [], frame, fitted.codebook, fitted.roles, fitted.weighting, "drop", "covariate"
        )
