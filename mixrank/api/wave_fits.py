"""Classes over waves: their fits, their tests, and each respondent's chances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixrank.api.applied_classes import CLASS
from mixrank.api.grouped_classes import check_fitted_rows, specification_in
from mixrank.core.design_variance import in_design_order
from mixrank.core.rows import Array, Chunk, Gathered, LocalRows, complete_in
from mixrank.engine import nested_search
from mixrank.engine.model import Model
from mixrank.engine.nested import Nested
from mixrank.engine.nested_search import NestedFit
from mixrank.engine.parts import Specification
from mixrank.engine.search import Search, aligned
from mixrank.engine.structures.markov import Markov
from mixrank.engine.structures.nesting import Panel
from mixrank.errors import MixRankError, explains_failures, quietly, warned
from mixrank.files.r_session import in_python
from mixrank.formula.covariates import resolve_covariates
from mixrank.formula.names import ColumnNames, listed
from mixrank.formula.terms import plain_term, resolve
from mixrank.inference.fit import Tabulated
from mixrank.inference.invariance import invariance
from mixrank.inference.nested_fit import Described, check_size
from mixrank.inference.nested_rows import NestedRows
from mixrank.inference.pooling import pooled
from mixrank.inference.regressors import Basis, Regressor
from mixrank.reports.classes import tables
from mixrank.reports.classes.group_tables import chain_of, grouping_of, labels_of
from mixrank.reports.classes.record import ClassRecord
from mixrank.sample import waves as stacking
from mixrank.sample.items.novelties import Novelties
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.model_matrix import model_matrix
from mixrank.sample.panel import PLACE, WaveSample
from mixrank.sample.reading.column_codes import EVERY_ITEM, ColumnCodes
from mixrank.sample.reading.frames import Frame, comes_from, frame_of
from mixrank.sample.reading.row_outputs import check_can_append, per_row
from mixrank.sample.reading.stacking import NUMBERING
from mixrank.sample.second_step import read_second_step
from mixrank.sample.wave_pairs import Pairing


@dataclass(frozen=True)
class WaveFits:
    sample: WaveSample
    wanted: Specification | Model
    together: WaveFits | None = None
    """Of all imputations, if this is one of them."""

    def each(self) -> list[WaveFits]:
        """One for each imputation, or this one."""
        model = self.plain.problem.model
        return [WaveFits(each, model, self) for each in self.sample.imputed] or [self]

    @cached_property
    def plain(self) -> Tabulated:
        return Tabulated.of(self.sample.stacked.sample, self.wanted)

    @cached_property
    def _bins(self) -> list[Array]:
        margins, columns = self.plain.problem.model.layout.margins, self.sample.rows.columns
        return [m.bins(c.ravel()).reshape(c.shape) for m, c in zip(margins, columns, strict=True)]

    @cached_property
    def rows(self) -> NestedRows:
        rows = self.sample.design_rows
        return NestedRows.of(
            self._bins, 0 * rows.columns[0], rows, self.sample.prepared.sample.design
        )

    @cached_property
    def _search(self) -> Search:
        return Search.guided(self.plain.problem) if self.together is None else self.together._search

    def fit(self, classes: int, free: Sequence[int], is_tied: bool, starts: int = 0) -> NestedFit:
        self.plain.check_holds(classes)
        model, panel = self.plain.problem.model, self.rows.panel
        check_size(Nested(model, Markov(panel, classes, is_tied), free).count)
        fit = nested_search.fit_markov(model, panel, [*self._search.beam(classes)], is_tied)
        fit = nested_search.freed(fit, free) if free else fit
        return nested_search.restarted(fit, self.plain.problem, starts)

    def described(self, fit: NestedFit, like: NestedFit | None = None) -> Described:
        """With the classes from the largest at the first wave down, or `like` another fit's."""
        order = np.argsort(-fit.plain[0, :, 0].round(9), kind="stable")
        if like is not None:
            members = (
                self.plain.problem.members(f.nested.pooled(f.parameters)) for f in (like, fit)
            )
            order = aligned(
                next(members), next(members) / self.plain.problem.table.masses().clip(min=1e-100)
            )
        fit = nested_search.in_order(fit, order)
        sample, wave = self.sample, self.sample.places // self.sample.waves.respondents
        return Described(fit, self.rows, sample.prepared.sample, sample.stacked.sample, wave)

    def covariates(
        self, formula: Any
    ) -> tuple[Chunk, Basis, list[Regressor], dict[str, str], list[str]]:
        """The rows that `regress_moves` takes, its basis and regressors, labels and warnings."""
        sample, frame, stacked = self.sample, self.sample.waves.frame, self.sample.stacked
        assert stacked.codebook is not None
        codebook, roles = replace(stacked.codebook, chosen=None), {**stacked.roles}
        del roles["by"]
        wanted = resolve_covariates(
            formula, frame_of(frame).names, {*codebook.sources, *stacked.roles.values()}
        )
        step = read_second_step(
            replace(wanted, intercept=True),
            [plain_term(PLACE)],
            frame,
            codebook,
            roles,
            stacked.weighting,
            "pairwise",
            "covariate",
            len(sample.waves.labels),
        )
        extend, regressors = model_matrix(step)
        read = Chunk.joined(step.sample.stacked.rows.map(extend).total(Gathered.of).parts)
        persons, first = np.unique(
            read.columns[step.first_place] % sample.waves.respondents, return_index=True
        )
        columns = [
            c[first[np.isin(persons, sample.persons)]] for c in read.columns[-len(regressors) - 1 :]
        ]
        rows = in_design_order(sample.rows.with_columns([self.rows.places, *columns]))
        lacking = int(replace(sample.design_rows, weight=None).masses() @ ~columns[0])
        warnings = [
            f"{lacking:,} of {sample.prepared.sample.nobs:,} respondents lack a "
            "covariate, and were "
            "left out of the regression. Fill it in to use them."
        ] * bool(lacking)
        return (
            rows,
            Basis.of(LocalRows(rows), regressors),
            regressors,
            step.variable_labels,
            # The step's last warning counts rows where this one counts respondents.
            [*step.warnings[: -1 if lacking else None], *warnings],
        )


def _numbering(record: ClassRecord, frame: Frame) -> str | None:
    """The column of imputations, if these data have one."""
    return next(
        (n for n in (NUMBERING, record.roles.get("imputations")) if n and n in frame.names), None
    )


def _stacked(record: ClassRecord, data: Any) -> stacking.Waves:
    """New rows, read as the fitted ones were."""
    grouping, own, codebook = grouping_of(record, "waves"), chain_of(record), record.codebook
    frame, labels = frame_of(data), [each.label for each in grouping.strata]
    if own.id is None:
        names = ColumnNames(record.sources)
        pairing = Pairing([resolve(each, names, ())[0] for each in own.formulas], own.sources)
        stored = {source.name: source.meanings for source in codebook.others}
        codes = {name: stored.get(name, ColumnCodes()) for name in record.sources}
        known = {entry.name: entry.labels for entry in codebook.entries}
        return stacking.from_wide(frame, pairing, codes, known=known)
    time, numbering = str(grouping.column), _numbering(record, frame)
    is_real = ~stacking.trial_runs(frame, record.sources)
    waves = stacking.from_long(
        frame, codebook.sources, [], own.id, time, is_real, numbering, None, labels
    )
    if record.subset is None and waves.other_times:
        raise MixRankError(
            f"The fit has no wave {waves.other_times[0]!r}. Its waves are {listed(labels)}."
        )
    return waves


@explains_failures
def chances_by_wave(record: ClassRecord, data: Any) -> pd.DataFrame:
    """Each respondent's posterior at each wave, on an index of the respondent and the wave."""
    data = in_python(data)[0]
    return _chances(record, _stacked(record, data), data)


def _chances(record: ClassRecord, waves: stacking.Waves, data: Any) -> pd.DataFrame:
    grouping, own, codebook = grouping_of(record, "waves"), chain_of(record), record.codebook
    labels, persons = waves.labels, waves.persons
    if persons is None:
        persons = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(waves.respondents)
    series = [waves.frame[name] for name in codebook.sources]
    novelties = Novelties.of(codebook, codebook.read(series))
    warned([*novelties.warnings(codebook)])
    layout = record.fit.layout
    bins = tuple(
        np.where(waves.origins < 0, margin.gap, each).reshape(len(labels), -1)
        for margin, each in zip(layout.margins, layout.bins(codebook.encode(series)), strict=True)
    )
    count, plain = waves.respondents, np.array([each.parameters for each in grouping.strata])
    structure = Markov(Panel(bins, np.ones(count), np.zeros(count, int), 1), record.n_classes)
    nested = Nested(record.fit.model, structure, grouping.free)
    posterior = nested.expect(
        nested.packed(structure.packed(plain[0, :, 0], np.array(own.moves)), plain)
    ).posterior
    index = (
        pd.DataFrame(index=persons.repeat(len(labels)))
        .set_index(pd.Index(labels_of(grouping) * count, name="wave"), append=True)
        .index
    )
    chances = posterior[0].T
    if (is_blank := ~np.any([complete_in([each]) for each in bins], axis=(0, 1))).any():
        warned([f"{is_blank.sum():,} person(s) have no answer at any wave, and got no class."])
        chances[is_blank] = np.nan
    return pd.DataFrame(chances.reshape(-1, record.n_classes), index)


def likeliest(record: ClassRecord, chances: pd.DataFrame) -> pd.Series:
    """The class with the highest probability in each row that has any."""
    found = pd.Series(tables.classes(record, chances.to_numpy().argmax(axis=1) + 1), name=CLASS)
    if (is_blank := chances.isna().any(axis=1).to_numpy()).any():
        found = (found if record.names else found.astype("Int64")).mask(is_blank)
    return found.set_axis(chances.index)


@explains_failures
def with_wave_invariance(record: ClassRecord, data: Any) -> ClassRecord:
    grouping, own, wanted = (
        grouping_of(record, "waves"),
        chain_of(record),
        specification_in(record, data),
    )
    # The codes of the stacked column hold at every wave, beside each wave's own.
    codes, codebook = dict(wanted["na_values"] or {}), record.codebook
    for first, *later in zip(*own.sources, strict=True):
        shared = codebook.source(first).meanings.listed if first in codebook.sources else []
        codes |= {name: [*codes.get(name, []), *shared] for name in (first, *later) if shared}
    keywords = DataKeywords.among(wanted | {"na_values": codes | {EVERY_ITEM: []}})
    formulas = own.formulas if own.id is None else own.formulas[0]
    with quietly():
        measured = [column.name for column in record.columns if column.kind == "continuous"]
        keys = own.id, grouping.column
        sample = WaveSample.of(formulas, *in_python(data, keywords), *keys, None, measured)
    check_fitted_rows(record, sample.prepared.sample)
    fits = WaveFits(sample, record.fit.model.specification)
    names = record.layout_names()
    found = pooled(
        [
            invariance(
                each.fit(record.n_classes, (), False), grouping.free, each.rows.respondents, names
            )
            for each in fits.each()
        ]
    )
    return replace(record, grouping=replace(grouping, invariance=found))


@explains_failures
def row_chances(record: ClassRecord, data: Any, append: bool = False) -> Any:
    """The likeliest class and the chances, for each row of long data; or for each wave of wide
    data, in columns that end in the wave."""
    if comes_from(data := in_python(data)[0], "dask"):
        raise MixRankError("Waves are classified in memory. Pass data.compute().")
    frame, waves = frame_of(data), _stacked(record, data)
    chances, labels = _chances(record, waves, data), labels_of(grouping_of(record, "waves"))
    chances = chances.set_axis([f"prob_{record.name_of(k)}" for k in record.numbers], axis=1)

    def with_class(table: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([likeliest(record, table), table], axis=1)

    def by_row(series: list[pd.Series]) -> pd.DataFrame:
        if not record.keys:
            parts = (chances[at :: len(labels)].reset_index(drop=True) for at in range(len(labels)))
            named = zip(map(with_class, parts), labels, strict=True)
            added = pd.concat([each.add_suffix(f"_wave{w}") for each, w in named], axis=1)
        else:
            origins = waves.origins.reshape(len(labels), -1).T.ravel()
            known = chances.set_axis(origins)[origins >= 0]
            added = with_class(known.reindex(range(len(series[0]))))
        if append:
            check_can_append(added, frame.names)
        return added

    return per_row(data, record.sources, by_row, append)
