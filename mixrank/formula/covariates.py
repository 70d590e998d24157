"""Which terms a regression formula means.

Each variable is read by the rules of the items' formulas, and R's operators then make products of
the variables. `sample/model_matrix.py` turns those into columns.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from mixrank.errors import MixRankError
from mixrank.formula import syntax, terms
from mixrank.formula.names import ColumnNames
from mixrank.formula.syntax import BASES, CONSTANTS, CONTRASTS, Node, is_call
from mixrank.formula.terms import Resolved, Resolver, Term

MAX_CROSSED_TERMS = 20_000


@dataclass(frozen=True)
class Call:
    """A function's name, and settings that are numbers, text, tuples of those, or contrasts."""

    function: str
    arguments: tuple[Any, ...] = ()
    keywords: tuple[tuple[str, Any], ...] = ()


@dataclass(frozen=True)
class Covariate:
    """One factor of a term: a column or a transform, and how it is to be coded."""

    name: str
    term: Term
    basis: Call | None = None
    """The function that makes columns of a number, such as ``poly``."""
    contrasts: Call | None = None
    """The further arguments of ``C()``."""


Product = tuple[Covariate, ...]
"""A term of a regression. The intercept is the empty product."""


@dataclass(frozen=True)
class Covariates:
    """The terms of a regression, in the order in which they were written."""

    products: tuple[Product, ...]
    intercept: bool = True
    interactions: Collection[str] | None = None
    """If the variables are the columns of a model matrix from R, these belong to products."""
    originals: tuple[str, ...] | None = None
    """If R computed some of the variables, these are the user's columns behind them."""
    terms: Mapping[str, str] | None = None
    """This names the term of each column of a model matrix from R."""

    @classmethod
    def of_columns(cls, names: Iterable[Any]) -> Covariates:
        columns = dict.fromkeys(map(str, names))
        return cls(tuple((Covariate(name, terms.plain_term(name)),) for name in columns))

    @property
    def variables(self) -> list[Covariate]:
        return list(dict.fromkeys(chain(*self.products)))

    @property
    def sources(self) -> list[str]:
        """The columns of the data that they read, each once."""
        read = terms.sources_of((variable.term,) for variable in self.variables)
        return list(dict.fromkeys([*read, *(self.originals or ())]))


def resolve_covariates(formula: Any, names: ColumnNames, reserved: Collection[str]) -> Covariates:
    """Read text or a list of columns. Selections leave out the `reserved` columns."""
    if isinstance(formula, Covariates):
        covariates = formula
    elif terms.is_several(formula):
        covariates = Covariates.of_columns(formula)
    elif not isinstance(formula, str):
        raise MixRankError(
            f"The covariates are a {type(formula).__name__}. Give text such as 'age + C(sex)', "
            "or a list of column names, and then the data."
        )
    elif formula in names:
        covariates = Covariates.of_columns([formula])
    else:
        covariates = read_formula(formula, names, reserved)
    for variable in covariates.variables:
        if is_call(variable.term.transform, syntax.OPTIONS):
            raise MixRankError(
                f"{variable.name} can only give items. Make a column for each option."
            )
    for source in covariates.sources:
        names.position(source, formula=formula if isinstance(formula, str) else "")
    if not covariates.products:
        raise MixRankError("No covariate is named. Give at least one, as in 'age + C(sex)'.")
    return covariates


def split_response(formula: Any, names: ColumnNames) -> tuple[Any, str | None]:
    """Split ``y ~ terms``. The terms are None if this is a column's name, or has no ``~``."""
    if not isinstance(formula, str) or formula in names:
        return formula, None
    return syntax.split_covariates(re.sub(r"~\s*1\s*$", "~ (1)", formula))


def resolve_beside(
    formula: str, others: Iterable[Any], names: ColumnNames, reserved: Collection[str]
) -> Resolved:
    """Resolve items, whose selections leave out what `others`, covariates or outcomes, name."""
    sides = terms.resolve(formula, names, {*reserved, *named_in(others, names, reserved)}, 1)
    return Resolved(sides, tuple(terms.formula_warnings(formula, sides, names)))


def named_in(formulas: Iterable[Any], names: ColumnNames, reserved: Collection[str]) -> set[str]:
    """Return the columns that these covariates or outcomes name, and do not only select."""
    given = (resolve_covariates(f, names, reserved).variables for f in formulas if f is not None)
    return set(terms.sources_of((v.term,) for v in chain(*given) if not v.term.selected))


def read_formula(formula: str, names: ColumnNames, reserved: Collection[str]) -> Covariates:
    """Return the terms of a formula, which may have none."""
    (tree,), expander = (
        syntax.parse(formula, of_covariates=True),
        _Expander(formula, names, reserved),
    )
    # The first reading finds every variable, so that a named one can stand for a selected one.
    expander.sum(tree, [()])
    products = expander.sum(tree, [()])
    return Covariates(tuple(filter(None, products)), intercept=() in products)


class _Expander(Resolver):
    """Multiplies a formula out, by Wilkinson and Rogers's rules as R has them."""

    further_functions = f" A whole covariate may also be in {', '.join(BASES)}."

    def __init__(self, formula: str, names: ColumnNames, reserved: Collection[str]) -> None:
        super().__init__(formula, names, reserved)
        self._named: dict[str, Covariate] = {}

    def sum(self, node: Node, start: Sequence[Product] = ()) -> list[Product]:
        """Add a node's terms to `start` or take them away, in the order written."""
        node, kept = _unbracketed(node), {frozenset(product): product for product in start}
        is_sum = node.kind == "chain" and node.signs[-1] in "+-"
        for sign, child in zip(node.signs, node.children, strict=True) if is_sum else [("", node)]:
            child = _unbracketed(child)
            is_zero = self.is_intercept(child) and child.text == "0"  # "+ 0" means "- 1".
            for product in self._products(child):
                if (sign == "-") != is_zero:
                    kept.pop(frozenset(product), None)
                else:
                    kept.setdefault(frozenset(product), product)
            self._check_size(node, len(kept))
        return list(kept.values())

    def _products(self, node: Node) -> list[Product]:
        if node.kind != "chain":
            return [()] if self.is_intercept(node) else self._operand(node)
        if node.signs[-1] in "+-":
            return self.sum(node)
        if node.signs[-1] == "**":
            base, power = self.sum(node.children[0]), node.children[1]
            times = int(power.text) if power.kind == "number" and power.text.isdecimal() else 0
            # Elsewhere age**2 is silently age, which nobody means.
            if sum(map(bool, base)) < 2 or not times:
                problem = (
                    "a power crosses several covariates, as in (a + b + c)**2. For a square, write "
                    "I(age**2) or poly(age, 2)."
                )
                raise self.fault(node, problem)
            steps = [(":", base)] * min(times, len(base))
        else:
            steps = list(zip(node.signs, map(self.sum, node.children), strict=True))
        if not all(any(products) for _, products in steps):
            problem = "one side of this product names no covariate. Put arithmetic inside I()."
            raise self.fault(node, problem)
        left, count = steps[0][1], 0
        for sign, right in steps[1:]:
            # The limit counts the terms before any repeats are dropped.
            count = max(count, len(left)) * (1 if sign == "/" else len(right))
            self._check_size(node, count)
            outer = [tuple(chain(*left))] if sign == "/" else left
            crossed = [tuple(dict.fromkeys(a + b)) for a in outer for b in right]
            distinct: dict[frozenset[Covariate], Product] = {}
            for product in {":": [], "/": left, "*": left + right}[sign] + crossed:
                distinct.setdefault(frozenset(product), product)
            left = list(distinct.values())
        # The main effects come first.
        return sorted(filter(None, left), key=len)

    def _check_size(self, node: Node, count: int) -> None:
        if count > MAX_CROSSED_TERMS:
            problem = (
                f"it expands to more than {MAX_CROSSED_TERMS:,} terms. Cross fewer covariates."
            )
            raise self.fault(node, problem)

    def _operand(self, node: Node) -> list[Product]:
        if is_call(node, *BASES):
            name = " ".join(self.formula[node.start : node.stop].split())
            # Its first argument is read as if in I(), and must be numbers.
            inner = node.children[0]
            term = self._transform(Node("call", "I", inner.start, inner.stop, (inner,)))
            basis = self._settings(node.text, node.children[1:])
            return [(self._variable(name, replace(term, kind="continuous"), basis),)]
        contrasts = None
        if is_call(node, "C") and node.children[1:]:
            contrasts = self._settings("C", node.children[1:])
            node = replace(node, children=node.children[:1])
        items = self.items(node)
        return [tuple(self._variable(t.name, t, None, contrasts) for t in item) for item in items]

    def _variable(self, name: str, term: Term, *coding: Call | None) -> Covariate:
        for source in term.sources:
            self.names.require(source, formula=self.formula)
        variable = Covariate(name, term, *coding)
        if not term.selected:
            self._named.setdefault(name, variable)
        return self._named.get(name, variable) if term.selected else variable

    def _settings(self, function: str, nodes: Sequence[Node]) -> Call:
        pairs = (node.children for node in nodes if is_call(node, syntax.SETTING))
        arguments = tuple(self._literal(n) for n in nodes if not is_call(n, syntax.SETTING))
        return Call(function, arguments, tuple((k.text, self._literal(v)) for k, v in pairs))

    def _literal(self, node: Node) -> Any:
        text = node.text
        if node.kind == "string":
            return text
        if node.kind == "number":
            return int(text) if text.isdecimal() and len(text) < 19 else float(text)
        if node.signs == ("-",) and node.children[0].kind == "number":
            return -self._literal(node.children[0])
        if node.kind == "name" and text in CONSTANTS:
            return bool(CONSTANTS[text])
        if node.kind in ("name", "call") and text in CONTRASTS:
            return self._settings(text, node.children)
        if is_call(node, syntax.LIST):
            return tuple(map(self._literal, node.children))
        problem = (
            "a setting must be a number, text in quotes, True, False, a list of those, or one of "
            f"{', '.join(CONTRASTS)}."
        )
        raise self.fault(node, problem)


def _unbracketed(node: Node) -> Node:
    return _unbracketed(node.children[0]) if is_call(node, "(") else node
