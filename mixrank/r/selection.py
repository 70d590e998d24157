"""Which columns a formula uses, so that R need send no others."""

from collections.abc import Mapping, Sequence

from mixrank.errors import MixRankError
from mixrank.formula.names import ColumnNames
from mixrank.formula.terms import Item, Resolved, formula_warnings, resolve


def select(
    formula: str,
    names: Sequence[str],
    reserved: Sequence[str],
    computed: Mapping[str, Sequence[str]],
) -> Resolved:
    """The formula's items among all of R's columns, of which only those used will be sent.

    `computed` maps each column that R works out from a call to the columns that the call reads.
    Selections leave out both, and the `reserved` columns.
    """
    inputs = [source for sources in computed.values() for source in sources]
    columns = ColumnNames([*names, *computed])
    sides = resolve(formula, columns, {*reserved, *computed, *inputs})
    _check_apart([item for side in sides for item in side], computed)
    return Resolved(sides, tuple(formula_warnings(formula, sides, columns)))


def _check_apart(items: list[Item], computed: Mapping[str, Sequence[str]]) -> None:
    owners: dict[str, Item] = {}
    for item in items:
        columns = (source for term in item for source in term.sources)
        for source in (read for column in columns for read in computed.get(column, [column])):
            if owners.setdefault(source, item) is not item:
                one, other = (":".join(term.name for term in i) for i in (owners[source], item))
                raise MixRankError(
                    f"Column {source!r} is behind two items, {one!r} and {other!r}, which could "
                    "then never be independent. Use it once, or join them in one block."
                )
