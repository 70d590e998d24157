import numpy as np
import pandas as pd
import pytest
from sample.support import coded, prepared

from mixrank import MixRankError
from mixrank.formula.syntax import MAX_NESTING

X = np.arange(-9, 11, dtype=np.int8) * 10
Y = np.linspace(0.5, 10, 20)
WORDS = np.array(["yes", "no"] * 10)
DATA = pd.DataFrame({"x": X, "y": Y, "word": WORDS, "z": [0, 1, 1, 0] * 5})


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        ("log(y)", np.log(Y)),
        ("np.log(y)", np.log(Y)),
        ("sqrt(y)", np.sqrt(Y)),
        ("abs(x)", abs(X)),
        ("I(abs(x) <= 50)", abs(X) <= 50),
        ("I(x * x)", X.astype(int) ** 2),
        ("I(x - y - 1)", X - Y - 1),
        ("I(x + y * 2)", X + Y * 2),
        ("I(x / y / 2)", X / Y / 2),
        ("I(-y^2)", -(Y**2)),
        ("I(2**-y)", 2**-Y),
        ("I(x %% 30)", X % 30),
        ("I(0 < x <= 40)", (X > 0) & (X <= 40)),
        ("I(x > 0 & y < 8 | x == -90)", (X > 0) & (Y < 8) | (X == -90)),
        ("I(!x > 0)", X <= 0),
        ("I(word == 'yes')", WORDS == "yes"),
        ("I('yes' != word)", WORDS != "yes"),
        ("I((x > 0) == TRUE)", X > 0),
        ("I(" + "(0|1&0<0+1*" * (MAX_NESTING - 2) + "x" + ")" * (MAX_NESTING - 1), X > 0),
    ],
)
def test_values(transform, expected):
    np.testing.assert_allclose(coded(prepared(DATA, f"N({transform}) + z"))[0], expected)


@pytest.mark.parametrize(
    ("transform", "message"),
    [
        ("log(x)", r"log\(x\) is infinite or undefined in 10 row"),
        ("I(sqrt(x) > 2)", "undefined in 9 row"),
        ("sqrt(-y)", "undefined in 20 row"),
        ("log(word)", "column 'word' holds the text 'yes'"),
        ("I(x + 'a')", "uses the text 'a' as a number"),
    ],
)
def test_refusals(transform, message):
    with pytest.raises(MixRankError, match=message):
        prepared(DATA, f"{transform} + z")


def test_missing_codes_are_not_transformed():
    result = prepared(DATA, "I(x > y) + z", na_values=[-90, 100])
    assert result.dropped == {"missing answers": 2}


def test_labelled_answers_compare_by_code_or_by_label():
    data = DATA.assign(word=pd.Categorical(WORDS))
    data.attrs["value_labels"] = {"word": {1: "yes", 5: "no"}, "z": {0: "off", 1: "on"}}
    word, z = coded(prepared(data, "I(word > 3) + I(z == 'on')"))
    assert word.tolist() == (WORDS == "no").tolist()
    assert z.tolist() == DATA["z"].tolist()
