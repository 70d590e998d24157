"""Which columns a formula uses, so that R need send no others."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from mixrank.errors import MixRankError
from mixrank.files.r_columns import Record
from mixrank.formula.covariates import (
    Covariates,
    Variable,
    read_formula,
    resolve_beside,
    resolve_covariates,
)
from mixrank.formula.names import ColumnNames, listed
from mixrank.formula.terms import Item, Resolved, sources_of


@dataclass(frozen=True)
class Columns:
    """All of R's columns, of which only those used will be sent."""

    names: list[str]
    reserved: list[str]
    computed: dict[str, list[str]]
    """Each column that R works out from a call, with the columns that the call reads."""

    @classmethod
    def of(cls, sent: Record) -> "Columns":
        computed = {name: inputs.tolist() for name, inputs in dict(sent["computed"]).items()}
        return cls(sent["names"].tolist(), sent["reserved"].tolist(), computed)

    def items(self, formula: str, covariates: str | None = None) -> Resolved:
        """The formula's items. Its selections leave out the covariates."""
        resolved = resolve_beside(formula, [covariates], self._every(), self._hidden())
        self._check_apart([item for side in resolved.sides for item in side])
        return resolved

    def covariates(self, formula: str, items: Collection[str]) -> Covariates:
        """The terms of a second step. `items` are the columns behind the classes."""
        found = resolve_covariates(formula, self._every(), {*self._hidden(), *items})
        self.check_apart_from(found, items)
        return found

    def operand(self, text: str, items: Collection[str]) -> tuple[tuple[Variable, ...], ...]:
        """What one operand of R's formula stands for, which may be nothing."""
        return read_formula(text, self._every(), {*self._hidden(), *items}).products

    def check_apart_from(self, covariates: Covariates, items: Collection[str]) -> None:
        if both := [name for name in self.inputs(covariates.sources) if name in items]:
            raise MixRankError(
                f"Column {listed(both)} is behind an item of the classes, which it would then "
                "explain by itself. Use another column, or fit the classes without it."
            )

    def inputs(self, columns: Iterable[str]) -> list[str]:
        """The columns of R's data behind these."""
        return [read for column in columns for read in self.computed.get(column, [column])]

    def _every(self) -> ColumnNames:
        return ColumnNames([*self.names, *self.computed])

    def _hidden(self) -> set[str]:
        """What selections leave out."""
        return {*self.reserved, *self.computed, *self.inputs(self.computed)}

    def _check_apart(self, items: list[Item]) -> None:
        owners: dict[str, Item] = {}
        for item in items:
            for source in self.inputs(sources_of([item])):
                if owners.setdefault(source, item) is not item:
                    one, other = (":".join(t.name for t in i) for i in (owners[source], item))
                    raise MixRankError(
                        f"Column {source!r} is behind two items, {one!r} and {other!r}, which "
                        "could then never be independent. Use it once, or join them in one block."
                    )
