import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample.support import answers, prepared

from mixrank import MixRankError
from mixrank.formula import syntax, terms
from mixrank.formula.names import ColumnNames, in_formula
from mixrank.formula.terms import formula_warnings, resolve

MARKS = {None: "", "nominal": "/C", "ordinal": "/O", "continuous": "/N"}
NAMES = ["a", "b", "c", "d", "Q1", "Q2", "Q9", "A1", "Ax", "id", "w"]


def spelled(formula, names=NAMES):
    sides = resolve(formula, ColumnNames(names), {"w"})
    return " | ".join(
        " ".join(":".join(term.name + MARKS[term.kind] for term in item) for item in side)
        for side in sides
    )


@pytest.mark.parametrize(
    ("formula", "items"),
    [
        ("a + b + c", "a b c"),
        ("~a+b+c", "a b c"),
        ("cbind(a, b, c) ~ 1", "a b c"),
        ("cbind(a, b:c, C(d)) ~ 1", "a b:c d/C"),
        ("a + b +\n    c", "a b c"),
        ("a + b + a", "a b"),
        ("a + b - 1", "a b"),
        ("0 + a + b", "a b"),
        (["b", "a", "b"], "b a"),
        (pd.Index(["a", "b"]), "a b"),
        (np.array(["a", "b"]), "a b"),
        (". - id", "a b c d Q1 Q2 Q9 A1 Ax"),
        (". - w - (a + b) - starts_with('Q') - matches('^A')", "c d id"),
        ("starts_with('Q') - Q9", "Q1 Q2"),
        ("starts_with('Q') - Q1 + Q1", "Q2 Q9 Q1"),
        ('a + matches("^A[0-9]")', "a A1"),
        (r"a + matches('^A\d')", "a A1"),
        (r'a + matches("^A\\d")', "a A1"),
        ("ends_with('1') + contains('x')", "Q1 A1 Ax"),
        ("a:b + c", "a:b c"),
        ("a:b + b:a + c", "a:b c"),
        ("(a:b):c + d", "a:b:c d"),
        ("a:b + a:C(b) + c", "a:b/C c"),
        ("starts_with('Q') + Q1:Q9", "Q2 Q1:Q9"),
        ("starts_with('Q') + log(Q1)", "Q2 Q9 log(Q1)"),
        ("starts_with('Q') + C(Q2)", "Q1 Q2/C Q9"),
        ("O(starts_with('Q')) + C(Q2)", "Q1/O Q2/C Q9/O"),
        ("O(starts_with('Q')) + C(ends_with('9'))", "Q1/O Q2/O Q9/C"),
        ("a + b | c + d", "a b | c d"),
        ("~ (a + b) | (c:d)", "a b | c:d"),
        ("Q1 | starts_with('Q')", "Q1 | Q2 Q9"),
        ("C(a) + O(b) + N(c)", "a/C b/O c/N"),
        ("C(a + b)", "a/C b/C"),
        ("np.log(a) + sqrt(b) + I(abs(c) <= 5)", "np.log(a) sqrt(b) I(abs(c) <= 5)"),
        ("a:log(a) + C(I(b +\n  c))", "a:log(a) I(b + c)/C"),
    ],
)
def test_items(formula, items):
    assert spelled(formula) == items


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("11o'clock", "`11o'clock`"),
        ("age group", "Q('age group')"),
        ("Sprout Length", "`Sprout Length`"),
        ("Sepal.Length", "Sepal.Length"),
        ("var.abc", "var.abc"),
        (".hidden", ".hidden"),
        ("class", "class"),
        ("1B", "1B"),
        ("1B", "`1B`"),
        ("hello-there", "`hello-there`"),
        ("it's)", 'Q("it\'s)")'),
        ("größe", "größe"),
        ("उम्र", "उम्र"),
        (".", "`.`"),
        ("1", "`1`"),
        ("C", "C"),
        ("TRUE", "`TRUE`"),
        # As R deparses them.
        ("a`b", r"`a\`b`"),
        ("a\\b", r"`a\\b`"),
        ("two\nlines\t", r"`two\nlines\t`"),
        ("two\r\nlines", r"Q('two\r\nlines')"),
        ('say "x"', r'Q("say \"x\"")'),
        ("é\U0001f600", r"`\u00e9\U0001f600`"),
    ],
)
@pytest.mark.parametrize("form", ["{} + z", "C({}) + z", "abs({}) + z", "{}:y + z", "{} | z"])
def test_any_name_stands_anywhere(name, written, form):
    sides = resolve(form.format(written), ColumnNames([name, "y", "z"]), ())
    assert sides[0][0][0].sources == (name,)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "empty"),
        ("a", "At least two items"),
        ("a:b", "a block counts as one"),
        ("a + b +", "ends too early"),
        ("a + (b", "ends too early"),
        ("a + `b", "quote ` is not closed"),
        ("a b", "backticks"),
        ("a * b", r"'\*' cannot stand here"),
        ("a ~ b + c", "covariates"),
        ("cbind(a, b) ~ c", "covariates"),
        ("a | b | c", "Use one"),
        ("a + b | 1", "no items"),
        ("a + q1", "Did you mean 'Q1'"),
        (". - idd", "Did you mean 'id'"),
        ("a + zzz", "Use one of its columns"),
        ("a:b + b:c", "'b' is in two items or blocks"),
        ("a + log(a)", "'a' is in two items"),
        ("a + b | b + c", "'b' is in two items"),
        ("C(a) + N(a) + b", "two types"),
        ("C(a):N(a) + b", "two types"),
        ("starts_with('Q'):a + b", "must be one column"),
        ("starts_with('q') + a", "selects no column"),
        ("starts_with(Q) + a", "text in quotes"),
        ("matches('[') + a", "regular expression"),
        ("C(a, b) + c", "one argument"),
        ("log(2) + a", "uses no column"),
        ("__import__('os') + a", "not available"),
        ("I(a.sum()) + b", "ends too early|cannot stand"),
        (None, "NoneType"),
        (b"a + b", "bytes"),
        (np.zeros((3, 2)), "ndarray"),
        (np.array("a + b"), "ndarray"),
        (pd.DataFrame({"a": [1], "b": [2]}), "DataFrame"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(MixRankError, match=message):
        spelled(formula)


def test_an_unquoted_name_is_recognised():
    with pytest.raises(MixRankError, match="Did you mean `hello-there`"):
        spelled("a + hello-there", ["a", "hello-there"])


def test_a_column_named_like_a_transform_is_not_taken_for_it():
    with pytest.raises(MixRankError, match="both a column and a transform"):
        spelled("`log(a)` + log(a) + b", ["a", "b", "log(a)"])


def test_duplicate_names_matter_only_if_used():
    names = ["a", "b", "x", "x"]
    assert spelled(". - x", names) == "a b"
    with pytest.raises(MixRankError, match="2 columns named 'x'"):
        spelled(".", names)


WIDE = [f"v{number}" for number in range(terms.MAX_COLUMNS)]


@pytest.mark.parametrize(
    "formula",
    [
        " + ".join(WIDE),
        "+".join(["."] * 50_000),
        "." + "-.+." * 20_000,
        "+".join(["C(.)", "starts_with('v')"] * 4_000),
        "+".join(f"matches('^{name}$')" for name in WIDE),
        "(" * syntax.MAX_NESTING + "." + ")" * syntax.MAX_NESTING,
    ],
    ids=["named", "dots", "undone", "marked", "selections", "nested"],
)
def test_up_to_the_limits(formula):
    assert [item[0].name for item in resolve(formula, ColumnNames(WIDE), ())[0]] == WIDE


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("v1+" * 40_000, "limit is 100,000"),
        ("(" * 40_000, "nested more than 32"),
        ("I(" + "-" * 40_000 + "v1)", "nested more than 32"),
        ("I(" + "v1^" * 20_000 + "2)", "nested more than 32"),
        ("'" + "\\'" * 40_000, "not closed"),
        ("+".join(f"(. - {name})" for name in WIDE), "expands to more"),
        ("+".join(f"ends_with('{name}')" for name in [*WIDE, "more"]), "1,000 selections"),
        (".", "1,001 columns"),
    ],
    ids=["long", "brackets", "signs", "powers", "quotes", "expansion", "selections", "columns"],
)
def test_past_the_limits(formula, message):
    with pytest.raises(MixRankError, match=message) as caught:
        spelled(formula, [*WIDE, "more"])
    assert len(str(caught.value)) < 400


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.text())
def test_any_name_can_be_written(name):
    other = name + "_"
    sides = resolve(f"{in_formula(name)} + {in_formula(other)}", ColumnNames([name, other]), ())
    assert [item[0].name for item in sides[0]] == [name, other]


DATA = answers(40)
PIECES = [
    *"abcx.+-:|~(),*/^!&<`'\"\\ 01",
    "C(",
    "N(",
    "I(",
    "Q(",
    "log(",
    "matches(",
    "==",
    "'red'",
]
ARITHMETIC = st.recursive(
    st.sampled_from(["a", "b", "c", "x", "0", "2", "1e999", "'red'", "TRUE"]),
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(["", "log", "exp", "-", "!"]), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from([*"+-*/^%<&|", "=="]), inner)
    ),
    max_leaves=4,
)
TERMS = st.recursive(
    st.sampled_from([*"abcx.1", "contains('')"]) | ARITHMETIC.map("I({})".format),
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(["", "C", "O", "N", "cbind"]), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from("+++-:|"), inner)
    ),
    max_leaves=5,
)


def test_a_formula_gives_a_sample_or_a_refusal():
    accepted = []

    @settings(derandomize=True, deadline=None, max_examples=500)
    @given(st.text() | st.lists(st.sampled_from(PIECES)).map("".join) | TERMS.map(". + {}".format))
    def attempt(formula):
        try:
            sample = prepared(DATA, formula).sample
        except MixRankError as error:
            assert str(error).endswith((".", "?"))
        else:
            assert len(sample.items) >= 2
            assert all(column.levels >= 2 for column in sample.columns)
            accepted.append(formula)

    attempt()
    assert len(accepted) >= 60


SURVEY = ColumnNames([*(f"q{n}" for n in range(1, 9)), "age", "sex", "town", "job"])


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
    found = formula_warnings(formula, resolve(formula, SURVEY, ()), SURVEY)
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
def test_refusals_of_ranges_and_questions(formula, cause):
    with pytest.raises(MixRankError, match=cause):
        resolve(formula, SURVEY, ())


def test_questions_with_one_stem_stay_two_items():
    (items,) = resolve("choice(q1 + q2) + choice(q3 + q4)", SURVEY, ())
    assert [term.sources for (term,) in items] == [("q1", "q2"), ("q3", "q4")]


def test_a_pattern_that_would_never_end(monkeypatch):
    names = ColumnNames(["a" * 60 + "?", "b", "c"])
    assert len(resolve(r"matches('^(\w+_?)+$')", names, ())[0]) == 2
    monkeypatch.setattr(terms, "MAX_MATCHING_SECONDS", 0.05)
    with pytest.raises(MixRankError, match="Simplify"):
        resolve("matches('^(a|aa)+$')", names, ())
