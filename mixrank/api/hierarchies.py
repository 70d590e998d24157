"""Classes with groups, schools or waves: their keywords, and the user's data as their samples.

The data are read here for the fit, again for the tests of invariance, and for a second step.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixrank.api.class_arguments import earlier_fit, free_items
from mixrank.core.keywords import Keywords, declared
from mixrank.core.options import check_whole
from mixrank.core.rows import Array, Chunk, LocalRows, Rows
from mixrank.core.sample import Sample
from mixrank.engine.family import Matrix
from mixrank.engine.panel_search import PanelFit
from mixrank.engine.search import Search
from mixrank.engine.specification import Specification
from mixrank.engine.structures import Hierarchy
from mixrank.engine.structures.panel import Panel
from mixrank.errors import MixRankError, explains_failures, keyword, quietly
from mixrank.files.r_session import in_python
from mixrank.formula.covariates import Covariates
from mixrank.formula.names import listed
from mixrank.inference.constrained import Constrain
from mixrank.inference.estimates import pooled
from mixrank.inference.first_step import FirstStep, PanelStep
from mixrank.inference.fit import Earlier, Tabulated
from mixrank.inference.grouping import ClassFit, Grouping, GroupRecord
from mixrank.inference.invariance import invariance
from mixrank.inference.panel_fit import MAX_TYPES, PanelSample, fit_panels
from mixrank.results.parameters import specification
from mixrank.results.records import ClassRecord
from mixrank.sample.answers import EVERY_ITEM, as_label
from mixrank.sample.build import Prepared, Selection, code, select
from mixrank.sample.frames import frame_of
from mixrank.sample.groups import Units, split_keys, units_in
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.panel import WaveSample

# A group with fewer rows for each of its own parameters gets a warning.
_ROWS_A_PARAMETER = 5
_DRAWN_STARTS = 12


@dataclass(frozen=True)
class GroupArguments(Keywords):
    """The keywords of groups and schools, checked as far as they can be without the data."""

    groups: Any = declared("COLUMN", "each of its groups has its own shares of the classes")
    free: Any = declared("ITEMS", "items whose profiles differ between the groups or waves, or all")
    within: Any = declared("COLUMN", "schools or clinics, which fall into latent types")
    n_types: Any = declared(int, "how many types (default: by rank tests)")

    def __post_init__(self) -> None:
        if self.groups is not None and self.groups == self.within:
            raise MixRankError(
                f"Column {self.groups!r} is given as both {keyword('groups')} and "
                f"{keyword('within')}. Give it as one of them."
            )
        self._check_needed("n_types", "within")
        if self.n_types is not None:
            check_whole("n_types", self.n_types, 1, MAX_TYPES)

    def _check_needed(self, name: str, needed: str) -> None:
        if getattr(self, name) is not None and getattr(self, needed) is None:
            raise MixRankError(
                f"{keyword(name).rstrip('=')} goes with {keyword(needed)}, which names a column. "
                "Add that, or leave it out."
            )

    @property
    def columns(self) -> list[str]:
        """The columns of the groups and of the schools, if they were given."""
        return [str(name) for name in (self.groups, self.within) if name is not None]

    def check_column(self, data: Any) -> None:
        """Refuse a column that one wave's data lack, and free items with no groups to differ by."""
        self._check_needed("free", "groups")
        for role in ("groups", "within"):
            if (name := getattr(self, role)) is not None:
                frame_of(data).names.position(str(name), role)

    def can_free(self, sample: Sample, wanted: Specification) -> bool:
        """Say whether this model lets the free items differ between groups without any others."""
        try:
            free_items(self.free, sample, Tabulated.of(sample, wanted).problem.model)
        except MixRankError:
            return False
        return True

    def completed(self, keywords: DataKeywords) -> DataKeywords:
        """Make each school a PSU, unless it lies in a larger one. Its rows are not independent."""
        return replace(keywords, psu=self.within) if keywords.psu is None else keywords


def grouped_samples(
    selection: Selection,
    prepared: Prepared,
    wanted: Specification,
    classes: int,
    earlier: Earlier | None,
) -> Iterator[PanelSample]:
    """Yield each imputation of one wave's data. All start from the plain fit of all together."""
    together = Tabulated.of(prepared.sample, wanted)
    together.check_holds(classes)
    start, model = together.path(classes, earlier)[-1].parameters[0], together.problem.model

    def plain_fits(rows: Tabulated, _: int) -> Array:
        return rows.following([start])[0].parameters if prepared.sample.imputed else start[None]

    for imputation in prepared.each:
        units = units_in(selection, imputation)
        sample = replace(imputation.sample, rows=LocalRows(units.rows))
        rows = Tabulated.of(sample, model) if prepared.sample.imputed else together
        bins, rows = model.layout.bins(units.rows.columns), replace(rows, sample=sample)
        panel = Panel.of(bins, units.rows, units.group, units.school)
        group, named = panel.group[panel.rows.columns[0]], _named(selection.roles, units)
        yield PanelSample(panel, sample, rows, group, partial(plain_fits, rows), *named)


def wave_samples(waves: WaveSample, wanted: Specification) -> Iterator[PanelSample]:
    """Yield each imputation of a panel. All start from the plain fits of all the waves together."""
    together = Tabulated.of(waves.stacked.sample, wanted)
    model, search = together.problem.model, Search.guided(together.problem)
    # One or two items show little without the other waves, so there are seeded random starts too.
    seeds = range(_DRAWN_STARTS if waves.asked.sum(axis=0).min() < 3 else 0)

    def plain_fits(classes: int) -> Array:
        drawn = (together.problem.drawn(classes, np.random.default_rng(seed)) for seed in seeds)
        return np.array([*search.beam(classes), *drawn])

    for own in waves.each:
        rows = Tabulated.of(own.stacked.sample, model) if waves.imputed else together
        flat = model.layout.bins([column.ravel() for column in own.rows.columns])
        bins, units = [column.reshape(len(own.waves.labels), -1) for column in flat], own.units
        panel = Panel.of(bins, units.rows, units.group, units.school)
        wave, named = own.places // own.waves.respondents, _named(own.stacked.roles, units)
        yield PanelSample(panel, own.prepared.sample, rows, wave, plain_fits, *named)


def _named(roles: Mapping[str, str], units: Units) -> tuple[GroupRecord | None, str | None]:
    """Return the record of any groups, and the column of any schools."""
    groups = GroupRecord(roles["by"], (*units.labels,), (*units.keys,)) if units.labels else None
    return groups, roles.get("within")


def fit_grouped(
    selection: Selection,
    prepared: Prepared,
    given: GroupArguments,
    wanted: Specification,
    classes: int,
    earlier: Earlier | None,
    starts: int = 0,
    constrain: Constrain | None = None,
) -> tuple[ClassFit, Grouping, list[str]]:
    """Fit classes with groups, schools or both, pooled over any imputations. Also give warnings."""
    samples = [*grouped_samples(selection, prepared, wanted, classes, earlier)]
    free = free_items(given.free, prepared.sample, samples[0].stacked.problem.model)
    groups = {"group": samples[0].groups.labels} if samples[0].groups else {}
    fit, grouping, said, fits = fit_panels(
        *(samples, prepared.sample, [classes], free, given.n_types, starts),
        keeps_order=bool(earlier),
        constrain=constrain and (lambda model: constrain(model, classes, groups)),
    )
    return fit, grouping, [*said, *about_small_groups(samples[0], fits[0])]


def about_small_groups(sample: PanelSample, fit: PanelFit) -> Iterator[str]:
    """Warn of the groups that have few rows for the parameters that are their own."""
    if sample.groups is None:
        return
    structure, rows = fit.problem.structure, sample.panel.rows
    own = sum(places[0, ..., 1:].size for places in structure.distinct[2:])
    if structure.waves == 1:
        own += sum(b.family.count(structure.classes) for b in fit.model.blocks if b.copy == 0)
    counts = np.bincount(sample.panel.group[rows.columns[0]], rows.freq)
    sizes = zip(sample.groups.labels, counts, strict=True)
    if small := {label: size for label, size in sizes if size < _ROWS_A_PARAMETER * own}:
        yield (
            f"Where {sample.groups.column!r} is {listed(small)}, a group has as few as "
            f"{min(small.values()):,.0f} rows for {own} parameters of its own, so its "
            "estimates and intervals are rough. Merge small groups, or free fewer items."
        )


def panel_step(
    record: ClassRecord, first: FirstStep, parameters: Matrix, keyed: Rows[Chunk] | None
) -> FirstStep:
    """Give a first step the uncertainty of the fit with groups or schools, if it is on those rows.

    The `parameters` are one imputation's, and the `keyed` rows end in the fit's groups and schools.
    """
    fit, group = record.fit, None
    assert record.grouping is not None
    if keyed is not None and first.stand_in is None and fit.has_std_errors:
        rows, keys = split_keys(keyed, record.grouping.roles)
        group = np.zeros(len(rows), dtype=int)
        if record.groups is not None:
            codes, values = pd.factorize(keys["by"])
            group = pd.Index(record.groups.keys).get_indexer([*map(as_label, values.tolist())])[
                codes
            ]
    if group is None or group.min() < 0:
        if fit.model.free:
            raise MixRankError(
                "With free items each row needs its own group's profiles, and their standard "
                "errors. Pass the fitted data with the column of the groups, or fit without "
                f"{keyword('free')}."
            )
        return first
    school = pd.factorize(keys["within"])[0] if "within" in keys else None
    bins = fit.layout.bins(rows.columns[: len(fit.layout.columns)])
    start = np.array(parameters)
    start[:, fit.model.spans[0]] = np.array(fit.parameters)[:, fit.model.spans[0]]
    panel = Panel.of(bins, rows, group, school, groups=fit.model.parts[0].groups)
    return PanelStep.of(first, fit.model, start, rows, panel)


def specification_in(record: ClassRecord, data: Any) -> dict[str, Any]:
    """Return a fit's keywords, less the missing codes of covariates that these data lack."""
    wanted, names = specification(record), frame_of(in_python(data)[0]).names
    codes = {name: own for name, own in (wanted["na_values"] or {}).items() if name in names}
    return (
        wanted | record.data_keywords | {"na_values": codes or [], "subset": wanted.get("subset")}
    )


def why_no_invariance(record: ClassRecord) -> str:
    """Say why the waves of a fit have no profiles to compare, if they have none."""
    if record.absent:
        return "the waves have different numbers of classes"
    pairs = zip(*record.waves.sources, strict=True) if record.waves else ()
    is_repeated = [sum(map(bool, names)) > 1 for names in pairs]
    if is_repeated and not any(is_repeated):
        return "no item was asked at two waves"
    has_one_item = record.has_waves and not record.fit.layout.items[1:]
    return "one item cannot identify classes that differ between the waves" if has_one_item else ""


@explains_failures
def with_invariance(record: ClassRecord, data: Any) -> ClassRecord:
    """Test whether the waves, or else the groups, share their profiles. Types are left out."""
    if record.grouping is None or not (record.groups or record.waves):
        raise MixRankError(
            f"This needs classes that were fitted with {keyword('groups')}. Fit them so first."
        )
    if record.fit.model.constraints:
        raise MixRankError(
            "The tests of invariance compare models that have no constraints. Fit the model "
            f"without {keyword('constraints')} first."
        )
    if reason := why_no_invariance(record):
        raise MixRankError(f"Invariance cannot be tested, since {reason}.")
    with quietly():
        samples = _read_again(record, data)
    model, panel = record.fit.model, samples[0].panel
    shared, names = (
        Hierarchy(record.n_classes, panel.groups, waves=panel.waves),
        record.layout_names(),
    )
    models, tests = pooled(
        [invariance(next(s.path(shared)), model.free, s.sample.design, names) for s in samples]
    )
    others = (test for test in record.fit.tests if test.component != "invariance")
    fit = replace(record.fit, tests=(*others, *tests))
    return replace(record, fit=fit, grouping=replace(record.grouping, invariance=models))


def _read_again(record: ClassRecord, data: Any) -> list[PanelSample]:
    """Read the fitted data as the fit did. Schools are only PSUs."""
    model = record.fit.model
    if record.has_waves:
        return [*wave_samples(waves_again(record, data), model.specification)]
    wanted, groups = specification_in(record, data), record.keys.get("groups")
    selection = select(wanted["formula"], *in_python(data, DataKeywords.among(wanted)), groups)
    _check_fitted_rows(record, (prepared := code(selection)[0]).sample)
    earlier = None if model.free else earlier_fit(record, prepared.codebook)
    return [*grouped_samples(selection, prepared, model.specification, record.n_classes, earlier)]


def wave_arguments(record: ClassRecord, data: Any) -> dict[str, Any]:
    """Return the keywords of `fit_transitions` that read a fit's waves from the data again."""
    waves, wanted, codebook = record.waves, specification_in(record, data), record.codebook
    assert waves is not None
    paired = [[*filter(None, names)] for names in zip(*waves.sources, strict=True)]
    # The codes of the stacked column hold at every wave, beside each wave's own.
    codes = dict(wanted["na_values"] or {})
    for names in paired:
        shared = codebook.source(names[0]).meanings.listed if names[0] in codebook.sources else []
        codes |= {name: [*codes.get(name, []), *shared] for name in names if shared}
    return wanted | {
        "formula": waves.formulas if waves.id is None else waves.formulas[0],
        "paired": paired or None,
        "equal_transitions": record.has_equal_transitions,
        "na_values": codes | {EVERY_ITEM: []},
    }


def waves_again(
    record: ClassRecord, data: Any, further: Covariates | None = None, within: Any = None
) -> WaveSample:
    """Read the fitted waves as the fit did, perhaps with `further` columns and the schools."""
    wanted = wave_arguments(record, data)
    measured = [column.name for column in record.columns if column.kind == "continuous"]
    sample = WaveSample.of(
        wanted["formula"],
        *in_python(data, DataKeywords.among(wanted)),
        *(wanted.get("id"), wanted.get("time"), further, measured),
        *(wanted.get("groups"), within, wanted["paired"]),
    )
    _check_fitted_rows(record, sample.prepared.sample)
    return sample


def _check_fitted_rows(record: ClassRecord, sample: Sample) -> None:
    fitted, given = ([column.name for column in source.columns] for source in (record, sample))
    if sample.nobs != record.nobs or fitted != given:
        raise MixRankError(
            f"The classes were fitted to {record.nobs:,} cases and {len(fitted)} columns, and "
            f"these data give {sample.nobs:,} and {len(given)}. Pass the fitted data."
        )
