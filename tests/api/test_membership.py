"""Whatever new rows bring that the fit never saw is named."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from inference import plain
from sample.support import answers

from mixrank import MixRankWarning, fit_classes
from mixrank.core.binning import round_bounds

pytestmark = pytest.mark.filterwarnings("error")


def test_a_pattern_of_a_block():
    data = plain.two_classes().assign(x2=lambda d: d["x1"] * d["x2"], y=lambda d: d.index % 7)
    fit = fit_classes("x3 + x4 + x5 + x2:x1", data, 2)
    new = data.assign(x2=data["x2"].mask((data["x1"] == 0) & (data.index < 30), 1))
    rows = (new["x2"] > new["x1"]).to_numpy()
    words = f"In {rows.sum()} row.*block 'x2:x1' has a pattern"
    with pytest.warns(MixRankWarning, match=words):
        found = fit.predict_proba(dd.from_pandas(new, 2)).compute()[rows]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        expected = fit.predict_proba(new.assign(x1=None, x2=None))[rows]
        fit.outcome("y", new)
    pd.testing.assert_frame_equal(found, expected)
    assert sum(f"In {rows.sum()} row(s), the block" in str(w.message) for w in caught) == 1
    fit.predict(data)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (", ", ";", "'Axe;Awl'|'Axe;File"),
        ("Saw", "saw", "'saw'"),
        ("Saw", "Hand saw", "'Hand saw'"),
    ],
)
def test_an_option_spelled_otherwise(old, new, named):
    names = np.array(["Saw", "Drill", "Axe", "File", "Awl"])
    cells = [
        ", ".join(names[row == 1]) or "None of these" for row in plain.two_classes().to_numpy()
    ]
    data = pd.DataFrame({"o": cells, "y": np.arange(600) % 7})
    with pytest.warns(MixRankWarning, match="was split"):
        fit = fit_classes("options(o)", data, 2)
    fit.predict(data)
    changed = data.assign(o=data["o"].str.replace(old, new))
    with pytest.warns(
        MixRankWarning, match=f"'o' lists options that the fit has no item for: ({named})"
    ):
        fit.predict(changed)
    with pytest.warns(MixRankWarning) as caught:
        fit.outcome("y", changed)
    assert "has no item for" in str(caught[0].message)


def test_a_compared_text_spelled_otherwise():
    data = answers()
    fit = fit_classes("a + b + I(c == 'red')", data, 2)
    fit.predict(data.replace("blue", "pink"))
    with pytest.warns(MixRankWarning, match="'c' has answers that differ only in .*: 'Red'"):
        fit.predict(data.replace("red", "Red"))


def test_values_on_another_scale():
    warnings.filterwarnings("ignore", ".*a fitted chance of 0")
    data = answers().assign(x=lambda d: 50 + 5 * d["x"])
    scaled = data.assign(x=(data["x"] - data["x"].mean()) / data["x"].std())
    for fitted, new in ((data, scaled), (scaled, data)):
        low, high = round_bounds(*fitted["x"].agg(["min", "max"]))
        with pytest.warns(MixRankWarning, match=f"'x', 300 of 300 .* about {low:g} to {high:g},"):
            fit_classes(".", fitted, 2).predict(new)
    fit = fit_classes(".", data, 2)
    fit.predict(answers(3000, seed=1).assign(x=lambda d: 50 + 5 * d["x"]))
    with pytest.warns(MixRankWarning, match="'x', 1 of 300 values"):
        fit.predict(data.assign(x=data["x"].mask(data.index == 5, 812)))


AGREEMENT = [
    "Strongly disagree",
    "Disagree",
    "Neither agree nor disagree",
    "Agree",
    "Strongly agree",
]


@pytest.mark.parametrize(
    ("written", "new", "nearest"),
    [
        (lambda b: 2 * b, [30, 0, 4.9], [8, 2, 4]),
        (lambda b: np.array(AGREEMENT)[b - 1], AGREEMENT[4:], AGREEMENT[3:4]),
        (lambda b: pd.Categorical.from_codes(b, list("zyxwvu"), True), ["u", "z"], ["v", "y"]),
    ],
)
def test_a_count_or_rating_that_is_new_counts_as_the_nearest(written, new, nearest):
    warnings.filterwarnings("ignore", ".*a fitted chance of 0")
    data = answers().assign(b=lambda d: written(d["b"].clip(upper=4).to_numpy()))
    fit, kind = (
        fit_classes(".", data, 2),
        data["b"].dtype if data["b"].dtype == "category" else None,
    )
    rows = data[: len(new)]
    with pytest.warns(MixRankWarning, match="'b' has answers .* counted as the nearest"):
        found = fit.predict_proba(rows.assign(b=pd.Series(new, dtype=kind)))
    pd.testing.assert_frame_equal(found, fit.predict_proba(rows.assign(b=nearest)))
    with pytest.warns(MixRankWarning, match="treated as missing"):
        fit.predict(rows.assign(b="Don't know", a=2))


def test_a_chance_of_zero_that_overrules_the_other_answers():
    rng = np.random.default_rng(0)
    second = rng.random(300) < 0.4
    data = pd.DataFrame(1 * (rng.random((300, 9)) < 0.1 + 0.8 * second[:, None])).add_prefix("q")
    data["q9"] = np.where(second, 0, rng.random(300) < 0.3)
    fit = fit_classes(".", data, 2)
    fit.predict(data)
    # Each yes is worth odds of 9, and half a member of 120 has odds of 1 to 72 against q9's 0.3.
    new = pd.DataFrame(
        [[1] * yes + [None] * (9 - yes) + [1] for yes in (9, 3, 2, 0)], columns=data.columns
    )
    with pytest.warns(MixRankWarning, match="In 2 row.*a fitted chance of 0 decided"):
        assert fit.predict(dd.from_pandas(new.astype(float), 2)).compute().tolist() == [1] * 4


def test_rows_with_no_answer_are_no_respondents():
    data = plain.two_classes()
    padded = data.reindex(range(700))
    fit, other = (fit_classes(".", each, 2, missing="fiml") for each in (data, padded))
    assert (other.nobs, other.dropped) == (600, {"missing answers": 100})
    assert (other.bic, other.entropy) == pytest.approx((fit.bic, fit.entropy))
    with pytest.warns(MixRankWarning, match="100 row.* no answer to any item, .* no class"):
        chances = fit.predict_proba(dd.from_pandas(padded, 2)).compute()
        classes = fit.predict(padded), fit.rename(["A", "B"]).augment(padded)["latent_class"]
    for each in (chances[1], *classes):
        assert each.isna().tolist() == [False] * 600 + [True] * 100
    assert classes[0][:600].tolist() == fit.predict(data).tolist()
    assert fit.predict(data).dtype == int
