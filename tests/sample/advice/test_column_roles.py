import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sample.support import answers, prepared, ratings

from mixrank import MixRankError

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("cluster", np.arange(300) // 10, "psu="),
        ("school_id", np.arange(300) // 50, "psu="),
        ("wardID", [f"w{n // 10}" for n in range(300)], "psu="),
        ("Unnamed: 0", np.arange(300), "an identifier"),
        ("row", np.arange(9_000) * 3 // 2, "an identifier"),
        ("sampling_weight", np.linspace(1, 2, 300), "weights="),
        ("weight", np.linspace(50, 90, 300), "weights="),
        ("WTMEC2YR", np.linspace(1e3, 9e4, 300), "weights="),
        ("SDMVSTRA", np.arange(300) % 7, "strata="),
        ("v", np.arange(300) // 10, "psu="),
        ("Progress", np.arange(300) % 7, "a record of the survey tool"),
        ("when", [f"{1 + n % 9}/02/2020" for n in range(300)], "a date"),
        ("income", np.repeat(np.arange(1, 25), np.arange(1, 25)), "background"),
        ("score", np.repeat(np.arange(1, 25), np.arange(1, 25)), None),
        ("lipid", RNG.integers(100, 160, 300), None),
        ("school", np.arange(300) % 3, None),
        ("freq1", np.arange(300) % 5, None),
    ],
)
def test_a_column_that_is_no_item_is_left_out_of_the_dot(name, values, reason):
    data = answers(len(values)).assign(**{name: values})
    found = prepared(data)
    assert [reason in fact for fact in found.assumed] == [True] * bool(reason)
    assert [column.name for column in found.sample.columns][4:] == [name] * (reason is None)
    assert not prepared(data, list(data)).notes
    assert len(prepared(data, f". + `{name}`").sample.columns) == 5


def test_dates_are_left_out_of_the_dot():
    found = prepared(answers().assign(start=pd.Timestamp("2020-01-01")))
    assert found.assumed == ("Left out 'start' (dates or times).",)


@pytest.mark.parametrize("name", ["count", "N"])
def test_what_may_be_a_frequency_is_refused(name):
    with pytest.raises(MixRankError, match=f"freq={name!r}"):
        prepared(answers().assign(**{name: np.arange(300) % 7}))


def test_a_weight_among_measurements_is_one_unless_it_averages_one():
    sizes = pd.DataFrame(
        RNG.normal(50, 5, (200, 4)), columns=["wing", "tail", "bill", "egg weight"]
    )
    assert not prepared(sizes).notes
    assert "weights=" in prepared(sizes.assign(weight=RNG.uniform(0.5, 1.5, 200))).assumed[0]


def test_a_pattern_that_selects_only_such_columns_asks_for_them():
    data = answers().assign(wt_1=RNG.uniform(1, 9, 300), wt_2=RNG.uniform(1, 9, 300))
    assert len(prepared(data, "a + b + starts_with('wt')").sample.columns) == 4
    assert len(prepared(data, "a + b + matches('wt|x')").sample.columns) == 3


DATA = ratings()

ROWS = np.arange(len(DATA))


def notes(data, formula=".", **keywords):
    """They are the same in memory and on Dask."""
    found = prepared(data, formula, **keywords).notes
    assert prepared(dd.from_pandas(data, 7), formula, **keywords).notes == found
    return found


@pytest.mark.parametrize(
    ("values", "sources"),
    [
        (DATA.sum(axis=1), "'q1', 'q2', 'q3', 'q4', 'q5'"),
        (DATA[["q1", "q2", "q3"]].mean(axis=1).round(1), "'q1', 'q2', 'q3'"),
        (DATA["q1"] + 6 - DATA["q4"], "'q1', 'q4'"),
        (6 - DATA["q2"], "'q2'"),
        (np.where(DATA["q3"] > 3, "high", "low"), "'q3'"),
        (DATA.sum(axis=1) + RNG.integers(0, 2, len(DATA)), None),
        (DATA["q1"].idxmax() == ROWS, None),
    ],
)
def test_a_function_of_other_columns(values, sources):
    found = notes(DATA.assign(v=values), [*DATA, "v"])
    assert [f"'v' is a function of {sources} in" in n for n in found] == [True] * bool(sources)
    assert not notes(DATA.assign(v=values), "q1:v + q2 + q3 + q4 + q5")


def test_a_total_is_left_out_of_the_dot():
    found = prepared(DATA.assign(v=DATA.sum(axis=1)))
    assert [column.name for column in found.sample.columns] == [*DATA]
    assert found.assumed[0].startswith("Left out 'v' (a function of 'q1', ")


def test_classes_far_apart_are_no_function():
    centres = 1000 * RNG.integers(0, 2, (300, 1))
    assert not notes(pd.DataFrame((centres + RNG.normal(size=(300, 4))).round(2)))


@pytest.mark.parametrize("name", ["n", "len", "observed", "Häufigkeit", "v"])
def test_a_table_of_patterns(name):
    table = (DATA > 3).value_counts().rename(name).reset_index()
    if name == "n":
        assert prepared(table).sample.nobs == len(DATA)
    else:
        with pytest.raises(MixRankError, match=f"freq={name!r}"):
            prepared(table)
    assert not notes(table, freq=name)


def test_an_item_named_like_a_count():
    assert not notes(DATA.assign(observed=ROWS % 3, len=ROWS % 7))
