"""What a result keeps of its data, and everything that fitted classes keep.

A record holds plain values and no rows. Its fields are the keys of its stored form, and all its
estimates are in one long table, which `inference.estimates` describes. The classes' names are kept
apart from it, so only a new order changes the table, by a map over its two columns of classes.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import starmap
from operator import itemgetter
from typing import Annotated, Any, TypeVar

import numpy as np
from msgspec import Meta

from mixrank._version import __version__
from mixrank.checks.findings import Findings
from mixrank.core.options import is_number
from mixrank.core.sample import Column, Kind
from mixrank.engine.specification import Specification
from mixrank.errors import MixRankError
from mixrank.formula.names import listed
from mixrank.inference.covariates import Regression
from mixrank.inference.criteria import criteria
from mixrank.inference.estimates import (
    AXES,
    ClassNote,
    Component,
    Estimate,
    JointTest,
    Whole,
    select,
)
from mixrank.inference.fit import ClassFit, Step
from mixrank.inference.grouping import Alternative, Grouping, GroupRecord, SchoolRecord, WaveRecord
from mixrank.inference.outcomes import Family
from mixrank.inference.patterns import Pattern
from mixrank.sample.build import Prepared
from mixrank.sample.frames import NUMBERING
from mixrank.sample.imputations import Imputations
from mixrank.sample.items.codebook import Codebook
from mixrank.sample.keywords import ROLES
from mixrank.sample.records import Missing
from mixrank.sample.visits import Paths
from mixrank.sample.weighting import Weighting

REGRESSION: tuple[Component, ...] = (
    "coefficient",
    "direct",
    "prediction",
    "one_step_share",
    "one_step_profile",
)
"""The components that a regression of the classes on covariates gives."""
_KEPT_LABELS = 20
Count = Annotated[int, Meta(ge=1)]
_Record = TypeVar("_Record", bound="SampleRecord")


@dataclass(frozen=True)
class ColumnRecord:
    """One column that was analysed. The columns of a block share their `item`."""

    name: str
    kind: Kind
    levels: Annotated[int, Meta(ge=2)]
    missing: Whole
    """The rows that lack this answer, whether or not they were dropped for it."""
    item: Whole
    labels: tuple[str, ...] = ()
    """The first answers of a discrete column, in the order in which they were taken."""


@dataclass(frozen=True)
class DesignRecord:
    """The columns of a survey design, and what they amount to."""

    weights: str | None
    strata: str | None
    psu: str | None
    n_strata: Count
    n_psu: Count | None
    effective_nobs: float
    df: float
    weighting: Weighting = Weighting()  # noqa: RUF009


@dataclass(frozen=True)
class SampleRecord:
    """What any result says of its data."""

    nobs: Count
    freq: str | None
    missing: Missing
    dropped: dict[str, Whole]
    columns: Annotated[tuple[ColumnRecord, ...], Meta(min_length=1)]
    design: DesignRecord | None
    notes: tuple[str, ...]
    subset: str | None
    mixrank_version: str
    """The release that made the result."""
    variable_labels: dict[str, str]
    imputations: Imputations | None
    assumed: tuple[str, ...] = field(default=(), kw_only=True)
    """What mixrank made of the data unasked, which the first lines of a printout say."""
    unrelated_rows: bool = field(default=False, kw_only=True)
    """Whether the user said that no rows belong together, whatever their ids suggest."""
    spreads: dict[str, float] = field(default_factory=dict, kw_only=True)
    """Each column's `_spread`, which no model changes, and so tells two samples apart."""
    means: dict[str, float] = field(default_factory=dict, kw_only=True)
    """Each continuous column's weighted mean."""

    @classmethod
    def of(cls, prepared: Prepared) -> SampleRecord:
        sample, roles, design = prepared.sample, prepared.roles, None
        columns = tuple(
            ColumnRecord(
                column.name, column.kind, column.levels, missing, item, column.labels[:_KEPT_LABELS]
            )
            for column, missing, item in zip(
                sample.columns, prepared.missing_counts, sample.item_of, strict=True
            )
        )
        if sample.design is not None:
            design = DesignRecord(
                weights=roles.get("weights"),
                strata=roles.get("strata"),
                psu=roles.get("psu"),
                n_strata=len(sample.design.stratum_units),
                n_psu=None if sample.design.psu_rows is None else len(sample.design.psu_rows),
                effective_nobs=sample.design.effective_nobs,
                df=sample.design.df,
                weighting=prepared.weighting,
            )
        return cls(
            sample.nobs,
            roles.get("freq"),
            prepared.missing,
            prepared.dropped,
            columns,
            design,
            prepared.notes,
            roles.get("subset"),
            __version__,
            dict(prepared.variable_labels),
            prepared.imputations,
            assumed=prepared.assumed,
            unrelated_rows=prepared.unrelated_rows,
            spreads={column.name: _spread(column) for column in sample.columns},
            means={
                c.name: float(c.values @ c.mass / c.mass.sum())
                for c in sample.columns
                if not c.discrete
            },
        )

    def with_notes(self: _Record, *notes: str) -> _Record:
        return replace(self, notes=(*dict.fromkeys([*self.notes, *map(str, notes)]),))

    def titled(self, name: str) -> str:
        """Return a column's variable label, with its name if that is needed to tell it apart."""
        title = self.variable_labels.get(name, name)
        return f"{title} ({name})" if [*self.variable_labels.values()].count(title) > 1 else title

    @property
    def roles(self) -> dict[str, str]:
        """The columns that describe the rows."""
        design = {r: getattr(self.design, r, None) for r in ("weights", "strata", "psu")}
        given = {"freq": self.freq, **design, "subset": self.subset}
        given["imputations"] = self.imputations and self.imputations.column
        return {
            role: name for role, name in given.items() if name is not None
        } | self.weighting.roles

    @property
    def weighting(self) -> Weighting:
        return Weighting() if self.design is None else self.design.weighting

    @property
    def data_keywords(self) -> dict[str, Any]:
        """The keywords that name columns. A list of frames needs none for its imputations."""
        single = {r: name for r, name in self.roles.items() if r in ROLES and name != NUMBERING}
        unrelated = {"psu": False, "imputations": False} if self.unrelated_rows else {}
        return unrelated | single | self.weighting.arguments

    @property
    def eligible(self) -> int:
        """The rows used, with those that another analysis of the same sample might use."""
        return self.nobs + sum(
            self.dropped.get(f"missing {what}", 0) for what in ("answers", "group", "school")
        )

    @property
    def effective_nobs(self) -> float:
        return float(self.nobs) if self.design is None else self.design.effective_nobs

    @property
    def has_missing(self) -> bool:
        return any(column.missing for column in self.columns)

    def block_names(self) -> list[str]:
        sizes = Counter(column.item for column in self.columns)
        return [name for item, name in enumerate(self.item_names()) if sizes[item] > 1]

    def item_names(self) -> list[str]:
        """Return the items' names. A block is named by its columns, as ``a:b``."""
        columns: dict[int, list[str]] = {}
        for column in self.columns:
            columns.setdefault(column.item, []).append(column.name)
        return [":".join(names) for names in columns.values()]


def _spread(column: Column) -> float:
    """Return a column's standard deviation, or the probability that two of its answers differ."""
    shares = column.mass / column.mass.sum()
    return float(1 - shares @ shares if column.discrete else column.sd)


@dataclass(frozen=True)
class ClassRecord(SampleRecord):
    """Everything that fitted classes keep, with or without groups, schools and waves."""

    fit: ClassFit
    codebook: Codebook
    formula: str | None
    """The items, which a fit stored in format 1 lacks."""
    counted: bool
    """Whether mixrank's estimate gave the number of classes."""
    regression: Regression | None = None
    """The regression on the formula's covariates, or on those of a report."""
    names: tuple[str, ...] = ()
    """The classes' names, if they have been given any."""
    grouping: Grouping | None = None
    """The groups, schools and waves, if there are any."""
    findings: Findings | None = None
    """Why the checks recommended this number, if they did. Version 0.1 kept only a note."""
    class_notes: tuple[tuple[str | int, ...], ...] = ()
    """The `ClassNote.parts` of those `notes` that name classes."""
    has_implied_sds: bool = False
    """Whether a t model's standard deviations are the distribution's, as in version 0.1."""
    implied_moments: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The `means` and `spreads` that the classes imply, if the fit was stored without them."""
    adjusted_for: tuple[str, ...] = ()
    """The terms that the outcomes are adjusted for."""
    outcome_families: dict[str, Family] = field(default_factory=dict)
    """The family of each outcome that was regressed within the classes."""
    patterns: tuple[Pattern, ...] = ()
    """The commonest patterns of answers, if a report was given the data."""
    paths: Paths | None = None
    """The model and the rows, if the classes are of trajectories or regressions."""

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        return self.fit.estimates

    @property
    def tests(self) -> tuple[JointTest, ...]:
        return self.fit.tests

    def with_rows(
        self,
        estimates: Iterable[Estimate],
        tests: Iterable[JointTest],
        *components: Component,
        **changes: Any,
    ) -> ClassRecord:
        """Put these rows in place of those of the `components`, and change any other fields."""
        fit = replace(
            self.fit,
            estimates=(*(e for e in self.estimates if e.component not in components), *estimates),
            tests=(*(test for test in self.tests if test.component not in components), *tests),
        )
        return replace(self, fit=fit, **changes)

    @property
    def groups(self) -> GroupRecord | None:
        return self.grouping.groups if self.grouping else None

    @property
    def schools(self) -> SchoolRecord | None:
        return self.grouping.schools if self.grouping else None

    @property
    def waves(self) -> WaveRecord | None:
        return self.grouping.waves if self.grouping else None

    @property
    def free(self) -> tuple[int, ...]:
        """The items that differ along the `free_axis`, by their places in the layout."""
        return self.fit.model.free

    @property
    def free_axis(self) -> str:
        return "wave" if self.has_waves else "group"

    @property
    def has_equal_transitions(self) -> bool:
        return getattr(self.fit.model.structure, "equal_transitions", False)

    @property
    def absent(self) -> tuple[tuple[int, int], ...]:
        """Each of these waves lacks that class. Both count from 0."""
        return getattr(self.fit.model.structure, "absent", ())

    @property
    def invariance_models(self) -> tuple[Alternative, ...]:
        """The nested models of a test of invariance, if one was made."""
        return self.grouping.invariance if self.grouping else ()

    @property
    def numeric_covariates(self) -> tuple[str, ...]:
        """The covariates whose predictions are over numbers."""
        return self.regression.numeric if self.regression else ()

    @property
    def axes(self) -> dict[str, tuple[str, ...]]:
        """The labels of the fit's groups, types and waves, by the name of their key."""
        types = range(1, self.fit.model.parts[0].types + 1) if self.schools else ()
        labels = {
            "group": self.groups.labels if self.groups else (),
            "type": tuple(map(str, types)),
            "wave": self.waves.labels if self.waves else (),
        }
        return {axis: labels[axis] for axis in AXES if labels[axis]}

    def axes_of(self, rows: Sequence[Estimate]) -> list[str]:
        """Return the axes that some of these rows are not pooled over."""
        return [axis for axis in AXES if any(getattr(row, axis) for row in rows)]

    def detailed(self, component: Component) -> list[Estimate]:
        """Return those rows of a component that are pooled over the fewest axes."""
        rows = self.rows(component)
        axes = self.axes_of(rows)
        return [row for row in rows if all(getattr(row, axis) for axis in axes)]

    def term_tests(self, *components: Component) -> list[JointTest]:
        """Return the joint tests of the covariates' terms, of which the intercept is none."""
        return [test for test in select(self.tests, *components) if test.item]

    def rows(self, *components: Component, **keys: Any) -> tuple[Estimate, ...]:
        """Filter the table of estimates."""
        return select(self.estimates, *components, **keys)

    @property
    def n_classes(self) -> int:
        return len(self.fit.parameters)

    @property
    def numbers(self) -> range:
        return range(1, self.n_classes + 1)

    @property
    def has_waves(self) -> bool:
        return self.waves is not None

    @property
    def keys(self) -> dict[str, str]:
        """The columns that were given as groups, within, id and time."""
        given = {
            "groups": self.groups and self.groups.column,
            "within": self.schools and self.schools.column,
            "id": self.waves and self.waves.id,
            "time": self.waves and self.waves.column,
        }
        return {role: name for role, name in given.items() if isinstance(name, str)}

    @property
    def sources(self) -> list[str]:
        """The columns of the items, at all waves."""
        waves = self.waves.sources if self.waves else ()
        return [name for wave in waves or [self.codebook.sources] for name in wave if name]

    @property
    def is_pseudo(self) -> bool:
        """Whether the likelihood leaves out some of the design. Types of school model theirs."""
        design, modelled = self.design, (None, None, self.keys.get("within"))
        return design is not None and (design.weights, design.strata, design.psu) != modelled

    def name_of(self, *numbers: int) -> str:
        """Return a class's name or number. Several numbers are a merged class."""
        plain = "+".join(map(str, numbers))
        name = "+".join(self.names[k - 1] for k in numbers) if self.names else plain
        # Where a name has a plus sign itself, only the numbers tell a merged class from another.
        is_ambiguous = len(numbers) > 1 and any("+" in given for given in self.names)
        return f"{name} ({plain})" if is_ambiguous else name

    def heading_of(self, number: int) -> str:
        return self.names[number - 1] if self.names else f"Class {number}"

    def in_names(self, message: str) -> str:
        """Return a message with the classes' names, if it is a `ClassNote` and they have any."""
        if not self.names:
            return str(message)
        parts = getattr(message, "parts", [message])
        return "".join(x if isinstance(x, str) else repr(self.name_of(x)) for x in parts)

    def with_notes(self, *notes: str) -> ClassRecord:
        parts = [note.parts for note in notes if isinstance(note, ClassNote)]
        class_notes = (*dict.fromkeys([*self.class_notes, *parts]),)
        return replace(super().with_notes(*notes), class_notes=class_notes)

    @property
    def named_notes(self) -> tuple[str, ...]:
        named = {str(note): self.in_names(note) for note in starmap(ClassNote, self.class_notes)}
        return tuple(named.get(note, note) for note in self.notes)

    def layout_names(self) -> list[str]:
        """Return the items' names in the order of the layout."""
        names = self.item_names()
        return [names[self.columns[item.columns[0]].item] for item in self.fit.layout.items]

    def aic(self, step: Step) -> float:
        return criteria(step, self.nobs)["aic"]

    def bic(self, step: Step) -> float:
        return criteria(step, self.nobs)["bic"]


def arguments_of(wanted: Specification, names: Sequence[str]) -> dict[str, Any]:
    """Return the arguments of `fit_classes` that ask for a model, given its items' `names`."""
    links = {tuple(names[at] for at in link): kind for link, kind in wanted.links.items()}
    arguments: dict[str, Any] = {"links": links or None, "traits": wanted.traits}
    if wanted.ordinal:
        arguments["ratings"] = "ordinal"
    if wanted.counts:
        arguments["counts"] = wanted.count_family
    return arguments | (asdict(wanted.profile) if wanted.profile else {})


def number_of(record: ClassRecord, given: Any) -> int:
    """Find a class by its name, or else by its number."""
    if isinstance(given, str) and given in record.names:
        return record.names.index(given) + 1
    number = int(given) if isinstance(given, str) and given.isdecimal() else given
    if is_number(number) and number in record.numbers:
        return int(number)
    names = f", or one of {listed(record.names)}" if record.names else ""
    raise MixRankError(
        f"There is no class {given!r:.60}. Give a number from 1 to {record.n_classes}{names}."
    )


def renamed(record: ClassRecord, names: Any) -> ClassRecord:
    if hasattr(names, "to_dict"):  # A Series.
        names = names.tolist()
    if isinstance(names, Mapping):
        new = {number_of(record, key): name for key, name in names.items()}
        if len(new) < len(names):
            raise MixRankError("A class is given two names. Name each class once.")
    else:
        is_ordered = isinstance(names, Iterable) and not isinstance(names, (str, bytes, set))
        new = dict(enumerate(names, 1)) if is_ordered else {}
        if len(new) != record.n_classes:
            raise MixRankError(
                f"There are {record.n_classes} classes, so give a list of {record.n_classes} "
                "names, or a dict from the classes' numbers to their names."
            )
    if len(new) < record.n_classes:
        new = {k: new.get(k, record.heading_of(k)) for k in record.numbers}
    for name in new.values():
        if not isinstance(name, str) or not name.strip():
            raise MixRankError(f"{name!r:.60} is no name for a class. Give text that is not blank.")
        if re.search("[\ud800-\udfff]", name):
            raise MixRankError(f"{name!a:.60} is not valid Unicode text. Type the name again.")
        if [*new.values()].count(name) > 1:
            raise MixRankError(f"Two classes are named {name!r:.60}. Give each its own name.")
    return replace(_reordered(record, [*new]), names=tuple(map(str, new.values())))


def _reordered(record: ClassRecord, numbers: Sequence[int]) -> ClassRecord:
    """Put the classes that have these `numbers` first, second and so on."""
    new = {0: 0} | {old: at for at, old in enumerate(numbers, 1)}
    notes = {
        str(ClassNote(*parts)): ClassNote(*(x if isinstance(x, str) else new[x] for x in parts))
        for parts in record.class_notes
    }
    fit = record.fit.reordered(np.array(numbers) - 1)
    return replace(
        record,
        fit=replace(fit, estimates=_renumbered(record.estimates, new)),
        notes=tuple(str(notes.get(note, note)) for note in record.notes),
        class_notes=tuple(note.parts for note in notes.values()),
    )


def _renumbered(rows: Sequence[Estimate], new: Mapping[int, int]) -> tuple[Estimate, ...]:
    """Map the two columns of classes, and sort the rows as if the fit had had that order."""
    places, seen, placed = dict[Any, int](), Counter[Any](), []
    for row in rows:
        row = replace(row, number=new[row.number], versus=new[row.versus])
        if row.component == "difference" and row.number > row.versus:
            row = _negated(row)
        # Two quantities have the same keys if an answer is labelled "(missing)".
        keys = row.component, row.group, row.type, row.wave, row.item, row.level, row.term
        seen[keys, row.number, row.versus] += 1
        quantity = places.setdefault((keys, seen[keys, row.number, row.versus]), len(places))
        if row.component.endswith("coefficient"):
            order = places.setdefault(row.component, quantity), row.versus, row.number, quantity
        elif row.component == "effect":
            order = (
                places.setdefault(("effect", row.item), quantity),
                not row.number,
                row.number,
                quantity,
            )
        elif row.component == "difference":
            order = quantity, row.number, row.versus, 0
        else:
            order = quantity, row.versus, row.number, 0
        placed.append((order, row))
    return tuple(row for _, row in sorted(placed, key=itemgetter(0)))


def _negated(row: Estimate) -> Estimate:
    """Turn a difference round, so that the earlier class is first."""
    centre, low, high = (x and -x for x in (row.estimate, row.conf_high, row.conf_low))
    return replace(
        row, number=row.versus, versus=row.number, estimate=centre, conf_low=low, conf_high=high
    )
