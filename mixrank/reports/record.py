"""Everything that a fit keeps: plain values, and no rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

from mixrank._version import __version__
from mixrank.checks.findings import Findings, Verdict
from mixrank.core.options import LEVEL
from mixrank.core.sample import Column
from mixrank.count.decision import Decision
from mixrank.count.held_out.bound import HeldOut
from mixrank.reports.arguments import arguments_of
from mixrank.sample.build import Prepared
from mixrank.sample.imputations import Imputations
from mixrank.sample.keywords import ROLES
from mixrank.sample.reading.records import Missing
from mixrank.sample.reading.stacking import NUMBERING
from mixrank.sample.weighting import Weighting

_KEPT_LABELS = 20
_Record = TypeVar("_Record", bound="SampleRecord")


@dataclass(frozen=True)
class ColumnRecord:
    name: str
    kind: str
    levels: int
    missing: int
    """Rows that lack this answer, whether or not they were dropped for it."""
    item: int
    labels: tuple[str, ...] = ()
    """The first answers of a discrete column, in the order in which they were taken."""


@dataclass(frozen=True)
class DesignRecord:
    weights: str | None
    strata: str | None
    psu: str | None
    n_strata: int
    n_psu: int | None
    effective_nobs: float
    df: float
    weighting: Weighting = Weighting()  # noqa: RUF009


@dataclass(frozen=True)
class SampleRecord:
    """What any result says of its data."""

    nobs: int
    freq: str | None
    missing: Missing
    dropped: dict[str, int]
    columns: tuple[ColumnRecord, ...]
    design: DesignRecord | None
    notes: tuple[str, ...]
    subset: str | None
    mixrank_version: str
    """Of the release that made the result."""
    variable_labels: dict[str, str]
    imputations: Imputations | None
    assumed: tuple[str, ...] = field(default=(), kw_only=True)
    """What mixrank made of the data unasked, which the first lines of a printout say."""
    unrelated_rows: bool = field(default=False, kw_only=True)
    """Whether the user said that no rows belong together, whatever their ids suggest."""
    spreads: dict[str, float] = field(default_factory=dict, kw_only=True)
    """By column, a summary that no model changes, by which a report tells two samples apart."""
    means: dict[str, float] = field(default_factory=dict, kw_only=True)
    """By continuous column, its weighted mean."""

    @classmethod
    def of(cls, prepared: Prepared) -> SampleRecord:
        sample, roles, design = prepared.sample, prepared.roles, None
        columns = tuple(
            ColumnRecord(
                column.name, column.kind, column.levels, gaps, item, column.labels[:_KEPT_LABELS]
            )
            for column, gaps, item in zip(
                sample.columns, prepared.gaps, sample.item_of, strict=True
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
        return replace(self, notes=(*dict.fromkeys([*self.notes, *notes]),))

    def titled(self, name: str) -> str:
        """A column's variable label if it has one of its own, and else its name."""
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
        """Those that name columns. A list of frames needs none for its imputations."""
        single = {r: name for r, name in self.roles.items() if r in ROLES and name != NUMBERING}
        unrelated = {"psu": False, "imputations": False} if self.unrelated_rows else {}
        return unrelated | single | self.weighting.arguments

    @property
    def eligible(self) -> int:
        """With the rows that one analysis of a sample may use, and another may not."""
        return self.nobs + sum(
            self.dropped.get(f"missing {what}", 0) for what in ("answers", "group")
        )

    @property
    def effective_nobs(self) -> float:
        return float(self.nobs) if self.design is None else self.design.effective_nobs

    @property
    def has_gaps(self) -> bool:
        return any(column.missing for column in self.columns)

    def block_names(self) -> list[str]:
        sizes = Counter(column.item for column in self.columns)
        return [name for item, name in enumerate(self.item_names()) if sizes[item] > 1]

    def item_names(self) -> list[str]:
        """A block is named by its columns, as ``a:b``."""
        columns: dict[int, list[str]] = {}
        for column in self.columns:
            columns.setdefault(column.item, []).append(column.name)
        return [":".join(names) for names in columns.values()]


def _spread(column: Column) -> float:
    """A column's standard deviation, or else the probability that two of its answers differ."""
    shares = column.mass / column.mass.sum()
    return float(1 - shares @ shares if column.discrete else column.sd)


@dataclass(frozen=True)
class Checks:
    """The recommended model. The checks behind it are a guide, not tests with a guarantee.

    Attributes
    ----------
    n_components : int
        The recommended number of classes, which `fit_classes` fits unless it is given another.
    verdict : {"classes", "trait", "unclear"}
        Whether gaps separate the classes; they seem to differ by degree; or the data do not tell.
        It changes no number.
    blocks : tuple of tuples of str
        The columns that were joined, because they depend on each other within classes.
    formula : str
        The items, with those blocks.
    n_traits : int or None
        How many traits, if that is the verdict.
    """

    n_components: int
    verdict: Verdict
    blocks: tuple[tuple[str, ...], ...]
    formula: str
    n_traits: int | None
    # No field, so that the released ones stay all that astuple and asdict give.
    _model: ClassVar[tuple[tuple[str, Any], ...]] = ()

    @property
    def specification(self) -> dict[str, Any]:
        """The arguments of `fit_classes` for the model that the checks chose.

        They are ``formula``, ``n_classes``, ``links``, ``traits``, and any others that the model
        needs. The data keywords are not among them.
        """
        blocks = {
            "formula": self.formula,
            "n_classes": self.n_components,
            "links": None,
            "traits": 0,
        }
        found: dict[str, Any] = blocks | dict(self._model)
        return found | {"links": dict(found["links"] or ()) or None}


@dataclass(frozen=True)
class Checked:
    findings: Findings
    formula: str
    unjoined: str | None
    """The formula without the checks' blocks. None in a result stored in format 2."""


@dataclass(frozen=True)
class FitRecord(SampleRecord):
    """A count of classes. `notes` are on the data; the method's own are in `decision`."""

    method: str
    options: dict[str, Any]
    decision: Decision
    held_out: HeldOut | None = None
    """None after svt, and in a result stored in format 1."""
    checked: Checked | None = None

    @property
    def checks(self) -> Checks | None:
        if self.checked is None:
            return None
        found = self.checked.findings
        blocks = tuple(
            tuple(column.name for column in self.columns if column.item in block)
            for block in found.blocks
        )
        traits = found.traits if found.verdict == "trait" else None
        model = arguments_of(found.wanted, self.item_names())
        model["links"] = (*(model["links"] or {}).items(),)
        # A result stored in format 2 has blocks in place of links.
        if self.checked.unjoined is not None:
            model["formula"] = self.checked.unjoined
        checks = Checks(found.n_components, found.verdict, blocks, self.checked.formula, traits)
        object.__setattr__(checks, "_model", (*model.items(),))
        return checks

    @property
    def is_bound_by_tests(self) -> bool:
        """Where the independent units are not known, or the answers are not all observed."""
        has_tests = self.held_out is None and self.decision.pvalues is not None
        return self.imputations is not None or (has_tests and self.weighting.replicates is not None)

    def lower_bound(self, level: float = LEVEL) -> int:
        """The bound that the fit reports: held out if it has one, else the tests' or the
        theorem's."""
        if self.is_bound_by_tests:
            return 1 + [*(p > 1 - level for p in self.decision.pvalues or ()), True].index(True)
        return (self.held_out or self.decision.guarantee).lower_bound(level)

    def strength(self, classes: int) -> float | None:
        """Of the contrast that would make one class more than `classes`."""
        strengths = () if self.held_out is None else self.held_out.strengths
        return strengths[classes - 1] if classes <= len(strengths) else None

    @property
    def all_notes(self) -> tuple[str, ...]:
        return (*self.notes, *self.decision.notes)

    @property
    def at_ceiling(self) -> bool:
        return self.decision.at_ceiling

    def threshold(self) -> float:
        """svt's own threshold; for a test, the one behind the theorem's 95% bound."""
        if self.decision.threshold is not None:
            return self.decision.threshold
        return self.decision.guarantee.radius(LEVEL)
