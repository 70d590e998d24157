"""Items as the text of a formula."""

from __future__ import annotations

from collections.abc import Sequence

from mixrank.formula.names import in_formula
from mixrank.formula.questions import CHOICE, OPTION, TICKED, is_call
from mixrank.formula.terms import MARKERS, Item, Term


def written(sides: Sequence[Sequence[Item]]) -> str:
    """A formula cannot name one option of a list, so a block that has one takes in all."""
    return " | ".join(map(_side, sides))


def _side(items: Sequence[Item]) -> str:
    groups: list[dict[str, None]] = []
    for item in items:
        texts = dict.fromkeys(map(_term, item))
        shared = [group for group in groups if group.keys() & texts.keys()]
        for other in shared[1:]:
            groups.remove(other)
            shared[0] |= other
        if shared:
            shared[0] |= texts
        else:
            groups.append(texts)
    return " + ".join(":".join(group) for group in groups)


def _term(term: Term) -> str:
    node, columns = term.transform, [in_formula(name) for name in term.sources]
    if node is None or is_call(node, TICKED):
        text = columns[0]
    elif is_call(node, OPTION):
        text = f"options({columns[0]}, {node.children[0].text!r})"
    elif is_call(node, CHOICE):
        text = f"choice({' + '.join(columns)})"
    else:
        text = term.name
    marker = next((marker for marker, kind in MARKERS.items() if kind == term.kind), None)
    return text if marker is None else f"{marker}({text})"
