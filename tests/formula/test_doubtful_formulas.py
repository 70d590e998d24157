import pytest

from mixrank import MixRankError
from mixrank.formula import selections
from mixrank.formula.names import ColumnNames
from mixrank.formula.terms import formula_warnings, resolve

NAMES = ColumnNames([*(f"q{n}" for n in range(1, 9)), "age", "sex", "town", "job"])


@pytest.mark.parametrize(
    ("formula", "ranges"),
    [
        ("q1:q4 + q5:q8", 2),
        ("q1:q8 + age", 1),
        ("age:job + q1:q2", 1),
        ("age:job + q1 + q2", 0),
        ("q1:q2 + q3:q4", 0),
        (". + q3:q6", 0),
        ("q1:q3:q5 + q8", 0),
    ],
)
def test_a_block_that_was_meant_as_a_range(formula, ranges):
    found = formula_warnings(formula, resolve(formula, NAMES, ()), NAMES)
    assert ["is no range" in warning for warning in found] == [True] * ranges


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("q1:q8", "is no range"),
        ("options(q1, q2) + age", "a column and perhaps a separator"),
        ("options(log(q1)) + age", "plain columns"),
        ("choice(q1) + age", "at least two"),
        ("choice(q1 + q2) + q1", "in two items"),
    ],
)
def test_refusals(formula, cause):
    with pytest.raises(MixRankError, match=cause):
        resolve(formula, NAMES, ())


def test_questions_with_one_stem_stay_two_items():
    (items,) = resolve("choice(q1 + q2) + choice(q3 + q4)", NAMES, ())
    assert [term.sources for (term,) in items] == [("q1", "q2"), ("q3", "q4")]


def test_a_pattern_that_would_never_end(monkeypatch):
    names = ColumnNames(["a" * 60 + "?", "b", "c"])
    assert len(resolve(r"matches('^(\w+_?)+$')", names, ())[0]) == 2
    monkeypatch.setattr(selections, "MAX_MATCHING_SECONDS", 0.05)
    with pytest.raises(MixRankError, match="Simplify"):
        resolve("matches('^(a|aa)+$')", names, ())
