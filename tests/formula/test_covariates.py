import pytest

from mixrank import MixRankError
from mixrank.formula.covariates import read_formula
from mixrank.formula.names import ColumnNames

NAMES = ColumnNames("abcd")


@pytest.mark.parametrize(
    "formula",
    [
        "a * b * c - a:b:c",
        "(a + b + c + d)**3 - b",
        "(a + b) / (c + d)",
        "a * b / c",
        "0 + a:b + b:a + c",
        "a:(b + c) - 1",
        "a - 1 + 1",
        "a + (b - a)",
    ],
)
def test_operators_give_the_terms_that_formulaic_gives(formula):
    from formulaic import Formula

    expected = [frozenset(factor.expr for factor in term.factors) for term in Formula(formula)]
    covariates = read_formula(formula, NAMES, ())
    given = [frozenset(variable.name for variable in term) for term in covariates.products]
    assert sorted(map(sorted, given + [{"1"}] * covariates.intercept)) == sorted(
        map(sorted, expected)
    )


@pytest.mark.parametrize("formula", ["a**2", "(a + 1)**2", "(a + b)**0", "(a + b)**c"])
def test_a_power_that_was_meant_as_arithmetic_is_refused(formula):
    with pytest.raises(MixRankError, match="For a square"):
        read_formula(formula, NAMES, ())
