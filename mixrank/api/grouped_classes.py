"""Classes within observed groups, or within schools of latent types."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from mixrank.api.class_arguments import earlier_fit, free_items
from mixrank.core.options import check_whole
from mixrank.core.progress import progress
from mixrank.core.rows import Array, LocalRows
from mixrank.core.sample import Sample
from mixrank.engine import nested_search
from mixrank.engine.model import Model
from mixrank.engine.nested_search import NestedFit
from mixrank.engine.parts import Specification
from mixrank.errors import MixRankError, explains_failures, quietly
from mixrank.files.r_session import in_python
from mixrank.formula.names import listed
from mixrank.inference.fit import ClassFit, Earlier, Tabulated
from mixrank.inference.grouping import Candidate, Grouping, Invariance, first_kept
from mixrank.inference.invariance import invariance
from mixrank.inference.nested_fit import Described, check_size, pooled_with_grouping
from mixrank.inference.nested_rows import NestedRows
from mixrank.inference.pooling import pooled, pooled_sequence
from mixrank.reports.classes.cautions import about_strata
from mixrank.reports.classes.group_tables import grouping_of
from mixrank.reports.classes.model_tables import specification
from mixrank.reports.classes.naming import largest_first
from mixrank.reports.classes.record import ClassRecord
from mixrank.sample.build import Prepared, Selection, code, select
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.reading.frames import frame_of
from mixrank.sample.units import Units, groups_in, schools_in

MAX_TYPES = 20


@dataclass(frozen=True)
class GroupArguments:
    """Those of `fit_classes`, checked as far as they can be without the data."""

    groups: Any = None
    free: Any = None
    within: Any = None
    n_types: Any = None

    def __post_init__(self) -> None:
        if self.groups is not None and self.within is not None:
            raise MixRankError(
                "groups and within cannot be combined. Fit each group with subset=, or "
                "leave one out."
            )
        for name, needed in (("free", "groups"), ("n_types", "within")):
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise MixRankError(
                    f"{name} goes with {needed}=, which names a column. Add that, or leave it out."
                )
        if self.n_types is not None:
            check_whole("n_types", self.n_types, 1, MAX_TYPES)

    @property
    def column(self) -> Any:
        return self.within if self.groups is None else self.groups

    def check_column(self, data: Any) -> None:
        if self.column is not None:
            frame_of(data).names.position(
                str(self.column), "within" if self.groups is None else "groups"
            )

    def can_free(self, sample: Sample, wanted: Specification) -> bool:
        """Whether this model lets the free items differ between groups without any others."""
        try:
            free_items(self.free, sample, Tabulated.of(sample, wanted).problem.model)
        except MixRankError:
            return False
        return True

    def completed(self, keywords: DataKeywords) -> DataKeywords:
        """The rows of a school are not independent, so it is a PSU unless it lies in a larger
        one."""
        return replace(keywords, psu=self.within) if keywords.psu is None else keywords


@dataclass(frozen=True)
class Grouped:
    """A sample with its column of groups or schools, and the plain model to start from."""

    selection: Selection
    prepared: Prepared
    given: GroupArguments
    wanted: Specification | Model
    classes: int
    earlier: Earlier | None
    start: Array | None = None
    """The plain fit of all imputations together, if this is one of them."""
    starts: int = 0
    """Random starts, besides the search."""

    def each(self) -> list[Grouped]:
        """One for each imputation, or this one."""
        if not self.prepared.sample.imputed:
            return [self]
        together = Tabulated.of(self.prepared.sample, self.wanted)
        together.check_holds(self.classes)
        model, start = (
            together.problem.model,
            together.path(self.classes, self.earlier)[-1].parameters[0],
        )
        return [
            replace(self, prepared=each, wanted=model, start=start) for each in self.prepared.each
        ]

    @cached_property
    def _units(self) -> Units:
        return (schools_in if self.given.groups is None else groups_in)(
            self.selection, self.prepared
        )

    @cached_property
    def _plain(self) -> Tabulated:
        return Tabulated.of(
            replace(self.prepared.sample, rows=LocalRows(self._units.rows)), self.wanted
        )

    @cached_property
    def _rows(self) -> NestedRows:
        units, layout = self._units, self._plain.problem.model.layout
        bins = [column[None] for column in layout.bins(units.rows.columns)]
        return NestedRows.of(bins, units.codes, units.rows, self.prepared.sample.design)

    @cached_property
    def _pooled(self) -> Array:
        if self.start is not None:
            return self._plain.following([self.start])[0].parameters[0]
        self._plain.check_holds(self.classes)
        return self._plain.path(self.classes, self.earlier)[-1].parameters[0]

    @cached_property
    def _free(self) -> list[int]:
        return free_items(self.given.free, self.prepared.sample, self._plain.problem.model)

    def _shared(self) -> NestedFit:
        return nested_search.fit_groups(self._plain.problem.model, self._rows.panel, self._pooled)

    def type_pvalues(self) -> list[float]:
        if self.given.within is None:
            return []
        return self._rows.type_pvalues(self._plain.problem.model.layout, self.classes)

    def fit(self, type_pvalues: list[float]) -> tuple[ClassFit, Grouping, list[str]]:
        """With warnings."""
        name = self.selection.roles["by"]
        if self.given.groups is None:
            return self._of_schools(name, type_pvalues)
        free, fit = self._free, self._shared()
        if free:
            check_size(replace(fit.nested, free=free).count)
            fit = nested_search.freed(fit, free)
        described = self._described(fit)
        grouping = described.grouping("groups", name, self._units.labels, self._units.keys)
        return described.pooled(), grouping, [*self._small_groups(fit, name)]

    def invariance(self) -> Invariance:
        sample, layout = self.prepared.sample, self._plain.problem.model.layout
        names = [sample.item_name(sample.item_of[item.columns[0]]) for item in layout.items]
        return invariance(self._shared(), self._free, self._rows.respondents, names)

    def _described(self, fit: NestedFit) -> Described:
        fit = nested_search.restarted(fit, self._plain.problem, self.starts)
        if self.earlier is None and self.start is None:
            order = np.argsort(-fit.nested.pooled(fit.parameters)[:, 0].round(9), kind="stable")
        else:
            order = np.arange(self.classes)
        sample = self._plain.sample
        return Described(
            nested_search.in_order(fit, order), self._rows, sample, sample, self._units.codes
        )

    def _small_groups(self, fit: NestedFit, name: str) -> Iterator[str]:
        own = self.classes - 1
        own += sum(b.family.count(self.classes) for b in fit.nested.blocks if b.stratum == 0)
        sizes = zip(self._units.labels, self._rows.sizes(), strict=True)
        if small := {label: rows for label, rows in sizes if rows < 5 * own}:
            yield (
                f"Where {name!r} is {listed(small)}, a group has as few as "
                f"{min(small.values()):,.0f} rows for {own} parameters of its own, so its "
                "estimates and intervals are rough. Merge small groups, or free fewer items."
            )

    def _of_schools(self, name: str, pvalues: list[float]) -> tuple[ClassFit, Grouping, list[str]]:
        rows, model, count = self._rows, self._plain.problem.model, self.given.n_types
        if count is not None and count > 1 and (count > rows.panel.units or self.classes == 1):
            raise MixRankError(
                f"n_types={count} needs at least two classes and {count} schools, and there are "
                f"{self.classes} and {rows.panel.units}. Ask for fewer types."
            )
        types = first_kept(pvalues) if count is None else int(count)
        fitted = types + (count is None and self.classes > 1)
        path = [
            *islice(
                nested_search.fit_types(model, rows.panel, rows.mean_weights(), self._pooled),
                fitted,
            )
        ]
        check_size(path[types - 1].nested.count)
        described = self._described(
            nested_search.best_of(path[types - 1].nested, [path[types - 1].parameters])
        )
        path[types - 1] = described.fit
        grouping = replace(
            described.grouping("types", name, [str(at + 1) for at in range(types)]),
            path=candidates(path),
            pvalues=tuple(pvalues),
            counted=count is None,
        )
        return described.pooled(), grouping, []


def fit_grouped(grouped: Grouped) -> tuple[ClassFit, Grouping, list[str]]:
    """Pooled over any imputations. With warnings."""
    every = grouped.each()
    pvalues = pooled_sequence([each.type_pvalues() for each in every])
    found = (each.fit(pvalues) for each in progress(every, len(every), "imputations"))
    fits, groupings, warnings = zip(*found, strict=True)
    fit, grouping = pooled_with_grouping(fits, groupings, grouped.prepared.sample)
    if grouped.earlier is None and len(every) > 1:
        fit, grouping = largest_first(fit, grouping)
    return fit, grouping, [*warnings[0], *about_strata(grouping)]


def candidates(path: Sequence[NestedFit]) -> tuple[Candidate, ...]:
    """Named by their numbers of types, or else of classes."""
    return tuple(
        Candidate(
            str(getattr(f.nested.structure, "types", f.nested.classes)), f.loglik, f.nested.count
        )
        for f in path
    )


def specification_in(record: ClassRecord, data: Any) -> dict[str, Any]:
    """A fit keeps the missing codes of covariates too, which these data need not have."""
    wanted, names = specification(record), frame_of(in_python(data)[0]).names
    codes = {name: own for name, own in (wanted["na_values"] or {}).items() if name in names}
    return (
        wanted
        | record.data_keywords
        | {"na_values": codes or []}
        | {"subset": wanted.get("subset")}
    )


def check_fitted_rows(record: ClassRecord, sample: Sample) -> None:
    names = [[column.name for column in each.columns] for each in (record, sample)]
    if sample.nobs != record.nobs or names[0] != names[1]:
        raise MixRankError(
            f"The classes were fitted to {record.nobs:,} cases and {len(names[0])} columns, and "
            f"these data give {sample.nobs:,} and {len(names[1])}. Pass the fitted data."
        )


@explains_failures
def with_invariance(record: ClassRecord, data: Any) -> ClassRecord:
    grouping, wanted = grouping_of(record, "groups"), specification_in(record, data)
    with quietly():
        selection = select(
            wanted["formula"], *in_python(data, DataKeywords.among(wanted)), grouping.column
        )
        prepared = code(selection)[0]
    check_fitted_rows(record, prepared.sample)
    assert prepared.codebook is not None
    given, model = GroupArguments(grouping.column, wanted.get("free")), record.fit.model
    earlier = None if grouping.free else earlier_fit(record, prepared.codebook)
    grouped = Grouped(selection, prepared, given, model.specification, record.n_classes, earlier)
    found = pooled([each.invariance() for each in grouped.each()])
    return replace(record, grouping=replace(grouping, invariance=found))
