import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample.support import beside, coded, prepared

import mixrank
from mixrank import MixRankError

CODES = [0, 1, 2, 2, 1, 0, 2] * 4
WORDS = [["a", "b", "c"][code] for code in CODES]
RANKED = pd.Categorical.from_codes(CODES, ["z", "a", "m", "unused"], ordered=True)


def arrow(values, kind):
    return pd.Series(values, dtype=pd.ArrowDtype(kind))


@pytest.mark.parametrize(
    "dtype",
    [
        *("int8", "uint64", "float16", "float32", "longdouble", object, "Sparse[int]"),
        *("Int8", "UInt64", "Float32", "int32[pyarrow]", "double[pyarrow]"),
    ],
)
def test_numbers(dtype):
    result = beside(pd.Series(CODES, dtype=dtype))
    assert result.sample.columns[0].kind == "ordinal"
    assert coded(result)[0].tolist() == CODES


@pytest.mark.parametrize(
    ("series", "kind"),
    [
        (pd.Series(np.array(CODES, dtype=">i4")), "ordinal"),
        (pd.Series([Decimal(code) for code in CODES]), "ordinal"),
        (pd.Series([Fraction(code) for code in CODES]), "ordinal"),
        (arrow([Decimal(code) for code in CODES], pa.decimal128(3, 1)), "ordinal"),
        (pd.Series(WORDS, dtype=object), "nominal"),
        (pd.Series(WORDS, dtype="string"), "nominal"),
        (pd.Series(WORDS, dtype="string[pyarrow]"), "nominal"),
        (pd.Series([word.encode() for word in WORDS]), "nominal"),
        (pd.Series([*WORDS[:-1], b"c"], dtype=object), "nominal"),
        (pd.Series([str(10 + 45 * code) for code in CODES]), "nominal"),
        (arrow(WORDS, pa.large_string()), "nominal"),
        (arrow(WORDS, pa.dictionary(pa.uint8(), pa.string())), "nominal"),
        (pd.Series(pd.arrays.ArrowExtensionArray(pa.array(RANKED))), "ordinal"),
        (pd.Series(pd.Categorical(WORDS, ["unused", "c", "b", "a"])), "nominal"),
        (pd.Series(pd.Categorical(CODES)), "nominal"),
        (pd.Series(RANKED), "ordinal"),
        (pd.Series(pd.cut(CODES, [-1, 0, 1, 2, 3])), "ordinal"),
    ],
)
def test_other_storage(series, kind):
    result = beside(series)
    assert (result.sample.columns[0].kind, result.sample.columns[0].levels) == (kind, 3)
    assert coded(result)[0].tolist() == CODES
    assert not result.notes


@pytest.mark.parametrize(
    "series",
    [
        pd.Series([*CODES, np.nan]),
        *(pd.Series([*CODES, gap], dtype=object) for gap in (None, pd.NA, np.nan, pd.NaT, "", " ")),
        *(pd.Series([*WORDS, gap], dtype=object) for gap in (None, pd.NA, np.nan, "", "\t ")),
        *(pd.Series([*CODES, None], dtype=d) for d in ("Int64", "Float64", "int8[pyarrow]")),
        *(pd.Series([*WORDS, None], dtype=d) for d in ("string", "category")),
        pd.Series([*CODES, np.nan], dtype="Sparse[float]"),
        pd.Series([*WORDS, ""], dtype="category"),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array([*CODES, np.nan], from_pandas=False))),
        arrow([*WORDS, None], pa.dictionary(pa.int8(), pa.string())),
    ],
)
def test_every_way_to_be_missing(series):
    result = beside(series)
    assert result.dropped == {"missing answers": 1}
    assert coded(result)[0].tolist() == CODES


@pytest.mark.parametrize("dtype", [object, "boolean", "bool[pyarrow]", "category"])
def test_truth_values(dtype):
    series = pd.Series([True, False, False, None] * 5, dtype=dtype)
    assert coded(beside(series))[0].tolist() == [1, 0, 0] * 5
    assert coded(beside(series, formula="N(v) + other"))[0].tolist() == [1, 0, 0] * 5


DAYS = pd.date_range("2020-01-01", periods=4).repeat(5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (DAYS, "dates"),
        (DAYS.tz_localize("UTC"), "dates"),
        (DAYS - DAYS[0], "dates"),
        (DAYS.to_period("D"), "dates"),
        (DAYS.date, "dates"),
        (pd.Categorical(DAYS), "dates"),
        (arrow(list(DAYS.date), pa.date32()), "dates"),
        ([datetime.time(1), 2] * 10, "dates"),
        ([1j, 2] * 10, "complex"),
        (pd.Series([1j, 2] * 10, dtype=object), "complex"),
        ([[1], [2]] * 10, "lists"),
        ([{}, {"a": 1}] * 10, "lists"),
        (arrow([[1], [2]] * 10, pa.list_(pa.int8())), "lists"),
        ([np.inf, 1, 2, -np.inf] * 5, "10 infinite"),
        ([1e300, 1, 2, 3] * 5, "too large"),
        ([1e-300, 2e-300, 3e-300] * 5, "too close"),
        (2**62 + np.arange(20), "too close"),
        ([f"person {n}" for n in range(20)], "unique"),
        ([f"comment {n % 60}" for n in range(100)], "unique"),
        ([f"town {n % 1001}" for n in range(5000)], "limit of 1,000"),
    ],
)
def test_refusals_name_the_column(values, message):
    with pytest.raises(MixRankError, match=f"Column 'v' .*{message}"):
        beside(values)


ODD_VALUES = st.sampled_from(
    [
        *(None, np.nan, pd.NA, pd.NaT, True, 0, 1, 2, 99, -9, 0.5, 1e-310, 1e308, np.inf, 10**400),
        *("", "a", "A ", "1", "nan", "inf", "²", "a\0b", b"\xff", (1, 2), [1], 1j, 2**63),
        *(Decimal("1.5"), Decimal("NaN"), np.timedelta64(1, "D"), np.float32(1), range(2)),
    ]
)
DTYPES = [object, "category", "float32", "float64", "Int64", "string", "boolean", "Sparse[float]"]


@st.composite
def odd_columns(draw, values=ODD_VALUES):
    cells = np.empty(24, dtype=object)
    pool = draw(st.lists(values, min_size=1, max_size=5))
    for row, at in enumerate(np.random.default_rng(draw(st.integers(0, 9))).integers(99, size=24)):
        cells[row] = pool[at % len(pool)]
    series = pd.Series(cells, dtype=object)
    try:
        with np.errstate(all="ignore"):
            return series.astype(draw(st.sampled_from(DTYPES)))
    except (TypeError, ValueError, ArithmeticError, NotImplementedError):
        return series


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_an_odd_column_gives_an_answer_or_a_refusal():
    accepted = []

    @settings(derandomize=True, deadline=None, max_examples=300)
    @given(
        odd=odd_columns() | odd_columns(st.floats(allow_nan=True) | st.integers(0, 5)),
        use=st.sampled_from(
            ["v", "C(v)", "O(v)", "N(v)", "abs(v)", "freq", "weights", "strata", "psu"]
        ),
        missing=st.sampled_from(["drop", "raise", "pairwise", "category"]),
        na_values=st.none() | ODD_VALUES,
        method=st.sampled_from(["calibrated", "svt"]),
    )
    def attempt(odd, use, missing, na_values, method):
        data = pd.DataFrame({"v": odd, "a": [5, 6] * 12, "b": [3, 3, 4] * 8})
        formula, role = (f"a + b + {use}", {}) if "v" in use else ("a + b", {use: "v"})
        try:
            results = mixrank.estimate(
                formula, data, missing=missing, na_values=na_values, method=method, **role
            )
        except MixRankError as error:
            assert str(error).endswith(".")
        else:
            assert 1 <= results.n_components <= results.ceiling
            assert np.isfinite(results.singular_values).all()
            assert use == "freq" or results.nobs + sum(results.dropped.values()) == len(data)
            accepted.append(use)

    attempt()
    assert len(accepted) >= 100


def test_an_unused_column_may_hold_anything():
    data = pd.DataFrame({"a": CODES, "b": WORDS, "when": pd.Timestamp(0), "what": [[]] * 28})
    assert prepared(data, "a + b").sample.nobs == 28
