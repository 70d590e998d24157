"""Which items a formula means, given the names of the columns, and the formula of some items.

An item is a tuple of terms: one, or several for a block. A term is a column or a transform of
columns. docs/formulas.md describes the language and states the main limits.
"""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

from mixrank.core.sample import DISCRETE, Kind
from mixrank.errors import MixRankError
from mixrank.formula import syntax
from mixrank.formula.names import ColumnNames, in_formula, listed, option_names, question_name
from mixrank.formula.syntax import CHOICE, MARKERS, OPTION, OPTIONS, TICKED, Node, call, is_call

MAX_COLUMNS = 1_000
MAX_SELECTIONS = 1_000
MAX_EXPANDED_TERMS = 200_000
MAX_MATCHING_SECONDS = 2.0


@dataclass(frozen=True)
class Term:
    """One column of the analysis: a column of the data, or a transform of some."""

    name: str
    sources: tuple[str, ...]
    transform: Node | None = None
    kind: Kind | None = None
    selected: bool = False
    """Whether ``.`` or a selection took it in, and the user did not name it."""
    pattern: str = field(default="", compare=False)
    """The text of that selection, which is empty for ``.``."""

    @property
    def is_amount(self) -> bool:
        """Whether a marker such as ``N()`` has its answers read as numbers, and not as levels."""
        return self.kind not in (None, *DISCRETE)


Item = tuple[Term, ...]


@dataclass(frozen=True)
class Resolved:
    """Items that were chosen beforehand: among all of R's columns, or by the command line."""

    sides: list[list[Item]]
    warnings: tuple[str, ...] = ()
    """What the user must hear about how they were chosen."""
    left_out: tuple[tuple[str, str], ...] = ()
    """The columns that were judged to be no items, with the reasons."""


def plain_term(name: str, selected: bool = False) -> Term:
    return Term(name, (name,), selected=selected)


def options_term(name: str, *separator: str) -> Term:
    """Return a term that stands for a column's options, until the data show which they are."""
    return Term(f"options({in_formula(name)})", (name,), call(OPTIONS, *separator))


def sources_of(items: Iterable[Item]) -> list[str]:
    """Return the columns of the data that these items read, each once."""
    return list(dict.fromkeys(source for term in chain(*items) for source in term.sources))


def is_several(value: Any) -> bool:
    """Tell a list of names or formulas from one text, and from a table."""
    is_table = len(getattr(value, "shape", [0])) != 1 or hasattr(type(value), "columns")
    return not is_table and isinstance(value, Iterable) and not isinstance(value, (str, bytes))


def resolve(
    formula: Any, names: ColumnNames, reserved: Collection[str], fewest: int = 2
) -> list[list[Item]]:
    """Return the items of each side: one list, or two if the formula has ``|``.

    Selections leave out the `reserved` columns. At one of several waves, the `fewest` items are 1.
    """
    if isinstance(formula, Resolved):
        sides = formula.sides
    elif isinstance(formula, str):
        sides = list(map(Resolver(formula, names, reserved).items, syntax.parse(formula)))
    elif is_several(formula):
        sides = [[(plain_term(name),) for name in dict.fromkeys(map(str, formula))]]
    else:
        raise MixRankError(
            f"The formula is a {type(formula).__name__}. Give text such as 'a + b + c', or a list "
            "of column names, and then the data."
        )
    # In ". + a:b" the named term replaces what the selection took in.
    named = set(sources_of(item for item in chain(*sides) if not item[0].selected))
    sides = [[i for i in side if not (i[0].selected and i[0].name in named)] for side in sides]
    _check(sides, names, formula if isinstance(formula, str) else "")
    items = list(chain(*sides))
    if len(items) < fewest and not (items and is_call(items[0][0].transform, OPTIONS)):
        remedy = next(iter(formula_warnings(formula, sides, names)), "Add items with '+'.")
        raise MixRankError(
            f"At least two items are needed, and the formula has {len(items)} (a block counts as "
            f"one): classes show in how items vary together. {remedy}"
        )
    return sides


def _check(sides: list[list[Item]], names: ColumnNames, formula: str) -> None:
    items = list(chain(*sides))
    if (count := sum(map(len, items))) > MAX_COLUMNS:
        raise MixRankError(
            f"The formula has {count:,} columns, and the limit is {MAX_COLUMNS:,}. Select fewer."
        )
    owners: dict[str, int] = {}
    for number, item in enumerate(items):
        for source in sources_of([item]):
            names.position(source, formula=formula)
            if owners.setdefault(source, number) != number:
                one, other = (":".join(t.name for t in i) for i in (items[owners[source]], item))
                raise MixRankError(
                    f"Column {source!r} is in two items or blocks, {one!r} and {other!r}, which "
                    "could then never be independent. Use it once, or join them in one block."
                )
    if len(sides) == 2 and not all(sides):
        raise MixRankError("One side of '|' has no items. Put at least one item on each side.")


def formula_warnings(formula: Any, sides: list[list[Item]], names: ColumnNames) -> list[str]:
    """Return what to say of a formula that `resolve` turned into these sides."""
    if isinstance(formula, Resolved):
        return list(formula.warnings)
    return list(_meant_as_ranges(list(chain(*sides)), names))


def _meant_as_ranges(items: Sequence[Item], names: ColumnNames) -> Iterator[str]:
    """Warn of each block ``a:b`` that looks as if it had been meant as the columns from a to b."""
    used = set(sources_of(items))
    pairs = [columns for item in items if len(columns := sources_of([item])) == 2]
    for pair in pairs:
        first, last = sorted(map(names.position, pair))
        between = names.names[first + 1 : last]
        numbered_alike = len({re.sub(r"\d.*", "", name) for name in (*pair, *between)}) == 1
        if between and used.isdisjoint(between) and (numbered_alike or len(pairs) == len(items)):
            yield (
                f"In {':'.join(map(in_formula, pair))}, ':' joins two columns into one item and "
                f"is no range, so {listed(between)} between them went unused. For a range, list "
                "the columns with '+', or select them, as with starts_with()."
            )


def _matching(names: list[str], pattern: str) -> list[str]:
    """Match with a timeout, which Python's `re` lacks although some patterns take years."""
    import regex

    re.compile(pattern)  # It still decides what is valid.
    search, deadline = regex.compile(pattern).search, time.process_time() + MAX_MATCHING_SECONDS
    return [name for name in names if search(name, timeout=max(deadline - time.process_time(), 0))]


_SELECTIONS: dict[str, Callable[[list[str], str], list[str]]] = {
    "starts_with": lambda names, text: [name for name in names if name.startswith(text)],
    "ends_with": lambda names, text: [name for name in names if name.endswith(text)],
    "contains": lambda names, text: [name for name in names if text in name],
    "matches": _matching,
}


class Resolver:
    """Turns the trees of one formula into items. Selections leave out the `reserved` columns."""

    further_functions = ""
    """A refusal of an unknown function ends with this sentence."""

    def __init__(self, formula: str, names: ColumnNames, reserved: Collection[str]) -> None:
        self.formula, self.names, self.reserved = formula, names, reserved
        self.fault = partial(syntax.error_at, formula)
        self._selections: dict[tuple[str, str], list[Item]] = {}
        self._questions: dict[str, list[str]] = {}
        self._expanded = 0

    def items(self, node: Node) -> list[Item]:
        if node.kind == "chain" and ":" in node.signs:
            return [self._block(node)]
        if node.kind == "chain" or is_call(node, "(", "cbind"):
            return self._sum(node.children, node.signs)
        if node.kind == "name" and node.text == ".":
            return self._select(node, "contains", "")
        if self.is_intercept(node):
            return []
        if node.kind != "call" or node.text == "Q":
            return [(plain_term(self._text_argument(node) if node.children else node.text),)]
        if node.text in MARKERS:
            marked = self._expand(self._only_argument(node))
            return [tuple(replace(term, kind=MARKERS[node.text]) for term in i) for i in marked]
        if node.text in _SELECTIONS:
            return self._select(node, node.text, self._text_argument(node))
        if node.text == OPTIONS:
            return self._options(node)
        return [(self._choice(node) if node.text == CHOICE else self._transform(node),)]

    def is_intercept(self, node: Node) -> bool:
        return node.kind == "number" and node.text in ("0", "1") and node.text not in self.names

    def _sum(self, nodes: Sequence[Node], signs: Sequence[str] = ()) -> list[Item]:
        signs = signs or ["+"] * len(nodes)
        # Between its first and its last appearance, repeating an operand changes nothing.
        operands = [(s, self.formula[n.start : n.stop]) for s, n in zip(signs, nodes, strict=True)]
        last = {operand: at for at, operand in enumerate(operands)}
        first = {operand: at for at, operand in reversed(list(enumerate(operands)))}
        kept: dict[frozenset[str], Item] = {}
        for at in sorted({*first.values(), *last.values()}):
            for item in self._expand(nodes[at]):
                key = frozenset([term.name for term in item])
                if signs[at] == "-":
                    for source in sources_of([item]):
                        self.names.require(source, formula=self.formula)
                    kept.pop(key, None)
                else:
                    kept[key] = (
                        self._joined([*kept[key], *item], nodes[at]) if key in kept else item
                    )
        return list(kept.values())

    def _block(self, node: Node) -> Item:
        terms: list[Term] = []
        for child in node.children:
            if len(items := self._expand(child)) != 1:
                problem = "each part of a block must be one column. Write the block as a:b:c."
                raise self.fault(child, problem)
            terms += [replace(term, selected=False) for term in items[0]]
        return self._joined(terms, node)

    def _joined(self, terms: list[Term], node: Node) -> Item:
        """Keep each term once. A named one outranks a selected one, and a marked one a plain."""
        kept: dict[str, Term] = {}
        for term in terms:
            known = kept.setdefault(term.name, term)
            if known.sources != term.sources:
                problem = f"{term.name!r} is both a column and a transform. Rename the column."
                raise self.fault(node, problem)
            if known.selected != term.selected:
                kept[term.name] = term if known.selected else known
            elif term.kind is not None:
                if known.kind not in (None, term.kind) and not term.selected:
                    raise self.fault(node, f"{term.name!r} is given two types. Keep one of them.")
                kept[term.name] = term
        return tuple(kept.values())

    def _expand(self, node: Node) -> list[Item]:
        """Return a node's items, and count them against the limit."""
        items = self.items(node)
        self._expanded += sum(map(len, items))
        if self._expanded > (limit := max(MAX_EXPANDED_TERMS, 10 * len(self.names.names))):
            problem = f"it expands to more than the limit of {limit:,} terms. Select columns once."
            raise self.fault(node, problem)
        return items

    def _select(self, node: Node, function: str, text: str) -> list[Item]:
        if (function, text) in self._selections:
            return self._selections[function, text]
        if len(self._selections) == MAX_SELECTIONS:
            problem = f"the limit is {MAX_SELECTIONS:,} selections. Pass a list of names instead."
            raise self.fault(node, problem)
        try:
            chosen = _SELECTIONS[function](self.names.names, text)
        except TimeoutError:
            problem = (
                f"the pattern takes more than {MAX_MATCHING_SECONDS:g} seconds to match. Simplify "
                "it, for example by taking out a repeat inside a repeat."
            )
            raise self.fault(node, problem) from None
        except (re.error, OverflowError, RecursionError, ValueError) as error:
            problem = f"the pattern is not a valid regular expression ({error}). Correct it."
            raise self.fault(node, problem) from None
        if text and not chosen:
            raise self.fault(node, "this selects no column. Check its spelling and its capitals.")
        free = (name for name in chosen if name not in self.reserved)
        items: list[Item] = [(Term(name, (name,), selected=True, pattern=text),) for name in free]
        return self._selections.setdefault((function, text), items)

    def _options(self, node: Node) -> list[Item]:
        columns, *rest = node.children
        if len(rest) > 1 or any(mark.kind != "string" or not mark.text for mark in rest):
            problem = "options() takes a column and perhaps a separator: options(x, ';')."
            raise self.fault(node, problem)
        separator = [mark.text for mark in rest]
        return [(options_term(name, *separator),) for name in self._plain_columns(node, [columns])]

    def _choice(self, node: Node) -> Term:
        if len(names := self._plain_columns(node, node.children)) < 2:
            raise self.fault(node, "choice() takes a column for each option. Give at least two.")
        name = question_name(names)
        # Sums tell terms apart by name, and two questions may have the same stem.
        if name in self.names or self._questions.setdefault(name, names) != names:
            name = "/".join(names)
        return Term(name, tuple(names), call(CHOICE, *option_names(names)))

    def _plain_columns(self, node: Node, arguments: Sequence[Node]) -> list[str]:
        items = self._sum(arguments)
        if any(len(item) > 1 or item[0].transform or item[0].kind for item in items):
            problem = f"{node.text}() takes plain columns. Put markers and blocks outside it."
            raise self.fault(node, problem)
        return [item[0].name for item in items]

    def _transform(self, node: Node) -> Term:
        """Make a term of a call, and refuse any function in it that is not in the fixed table."""
        for part in syntax.walk(node):
            if is_call(part, "Q"):
                self._text_argument(part)
            elif part.kind == "call" and syntax.function_name(part) in syntax.FUNCTIONS:
                self._only_argument(part)
            elif part.kind == "call":
                known = [*MARKERS, "Q", *_SELECTIONS, OPTIONS, CHOICE]
                known += filter(str.isalnum, syntax.FUNCTIONS)
                problem = (
                    f"the function {part.text[:40]!r} is not available here. Compute the column "
                    f"beforehand, or use one of {', '.join(known)}.{self.further_functions}"
                )
                raise self.fault(part, problem)
        sources = [name for n in syntax.walk(node) if (name := syntax.column_name(n)) is not None]
        if not sources:
            raise self.fault(node, "this term uses no column. Name one in it.")
        name = " ".join(map(str.strip, self.formula[node.start : node.stop].splitlines()))
        return Term(name, tuple(dict.fromkeys(sources)), node)

    def _only_argument(self, node: Node) -> Node:
        if len(node.children) != 1:
            raise self.fault(node, f"{node.text}() takes one argument. Give one.")
        return node.children[0]

    def _text_argument(self, node: Node) -> str:
        if (text := self._only_argument(node)).kind != "string":
            raise self.fault(text, f"{node.text}() takes text in quotes. Write {node.text}('...').")
        return text.text


def written(sides: Sequence[Sequence[Item]]) -> str:
    """Write items as the text of a formula."""
    return " | ".join(map(_written_side, sides))


def _written_side(items: Sequence[Item]) -> str:
    """A formula cannot name one option of a list, so a block that has one takes in them all."""
    blocks: list[dict[str, None]] = []
    for item in items:
        texts = dict.fromkeys(map(_written_term, item))
        first, *others = [*(block for block in blocks if block.keys() & texts.keys()), texts]
        blocks.append(texts)
        for other in others:
            first |= other
            other.clear()
    return " + ".join(":".join(block) for block in blocks if block)


def _written_term(term: Term) -> str:
    node, text = term.transform, " + ".join(map(in_formula, term.sources))
    if is_call(node, CHOICE):
        text = f"choice({text})"
    elif node is not None and not is_call(node, TICKED):
        text = f"options({text}, {node.children[0].text!r})" if is_call(node, OPTION) else term.name
    return next((f"{mark}({text})" for mark, kind in MARKERS.items() if kind == term.kind), text)
