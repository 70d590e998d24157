"""From a sample with groups, schools or waves to its fitted classes, pooled over any imputations.

This chooses the number of types, puts the classes and the types in order, and gathers from the rows
what `description.py` needs: the sandwich, the classification and the residuals.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from mixrank.core.design_variance import of_process
from mixrank.core.rows import Array, Chunk, Rows, add_all, complete_in, spans
from mixrank.core.sample import Design, Sample
from mixrank.core.workers import progress
from mixrank.count import school_types
from mixrank.engine.constrained_search import interior_start
from mixrank.engine.constraints import Restriction
from mixrank.engine.family import BOUNDARY_COUNT
from mixrank.engine.model import Model
from mixrank.engine.panel_search import ROUGH, PanelFit, PanelProblem
from mixrank.engine.search import FINAL_TOLERANCE
from mixrank.engine.structures import Hierarchy
from mixrank.engine.structures.panel import Panel
from mixrank.errors import MixRankError, keyword
from mixrank.inference import continuous
from mixrank.inference.constrained import constrained_panels, with_test
from mixrank.inference.description import (
    HierarchyDescription,
    class_fit,
    entropy,
    plain_estimates,
    pooled_fit,
    sharpness,
)
from mixrank.inference.estimates import (
    Estimate,
    degrees_of_freedom,
    keyed,
    pooled,
    pooled_sequence,
    select,
)
from mixrank.inference.first_step import FirstStep, binned_in_order, loglik_and_overlap
from mixrank.inference.fit import Tabulated
from mixrank.inference.grouping import (
    Alternative,
    ClassFit,
    Grouping,
    GroupRecord,
    SchoolRecord,
    Step,
    first_kept,
)
from mixrank.inference.residuals import Residual, centred_answers, pearson_scales, residuals
from mixrank.inference.sandwich import PanelScores, check_size, rank, score_sums
from mixrank.inference.transition_covariates import WaveCovariates, regress_transitions

MAX_TYPES = 20
_SLICE_ENTRIES = 1 << 21


@dataclass(frozen=True)
class PanelSample:
    """One data set, or one imputation, in memory."""

    panel: Panel
    sample: Sample
    """Its `nobs` and its design are those of the respondents."""
    stacked: Tabulated
    """The plain model on a row for each wave of each respondent."""
    copy: Array
    """The (stacked rows,) wave of each, or without waves its group."""
    plain_fits: Callable[[int], Array]
    """Gives some (fits, classes, width) fits of the plain model, to start from."""
    groups: GroupRecord | None
    school_column: str | None
    covariates: WaveCovariates | None = None

    def path(
        self, structure: Hierarchy, free: Sequence[int] = (), counts: Sequence[int] = ()
    ) -> Iterator[PanelFit]:
        """Yield the fits with 1, 2, ... types of school, unless this structure is too large.

        The `counts` are each wave's number of classes, if those differ.
        """
        self.stacked.check_holds(classes := structure.classes)
        problem = PanelProblem(replace(self.stacked.problem.model, structure=structure), self.panel)
        check_size(problem.with_free(free))
        problem = problem.with_structure(types=1) if structure.types > 1 else problem
        is_uneven = bool(counts) or (classes > 1 and not self.panel.asked.all())
        fit = problem.from_plain(
            self.plain_fits(classes), 100 * ROUGH if is_uneven else FINAL_TOLERANCE
        )
        fit = fit.freed(free) if free else fit
        fit = fit.by_wave(counts or [classes] * structure.waves) if is_uneven else fit
        while True:
            yield fit
            fit = fit.with_type_more()

    def type_pvalues(self, classes: int) -> list[float]:
        """Test for at most 1, 2, ... types of school, as far as the classes can show them.

        Differences between groups are no types. Where each group has its own schools, each is
        tested, with Bonferroni's correction.
        """
        panel, layout = self.panel, self.stacked.problem.model.layout
        if self.school_column is None or classes == 1:
            return []
        values = np.vstack([*map(layout.feature_values, zip(*panel.columns, strict=True))])
        totals = panel.by_group(np.nan_to_num(values) * panel.mass)
        means = totals / (panel.by_group(~np.isnan(values) * panel.mass) + 1e-100)
        values -= means[:, panel.group]
        owner = np.add.outer(np.arange(panel.waves) * len(layout.items), layout.features.owner)
        count = min((classes - 1) * panel.waves, max(classes, MAX_TYPES) - 1)
        features = school_types.leading_features(values, owner.ravel(), panel.mass, count)
        parts = panel.schools.group * panel.schools_lie_in_groups
        has_pairs = np.bincount(panel.rows.columns[1], panel.rows.freq) > 1
        testable = np.flatnonzero(np.bincount(parts, has_pairs) > 1)
        tests = [self._rank_tests(features, parts == part) for part in testable]
        return [min(len(tests) * min(pvalues), 1.0) for pvalues in zip(*tests, strict=True)]

    def _rank_tests(self, features: Array, chosen: Array) -> list[float]:
        """Test the `chosen` schools on these (features, histories). All stay in the design."""
        panel, design = self.panel, of_process(self.sample.design)

        def variance(totals: Array) -> float:
            spread = np.zeros((1, len(chosen)))
            spread[:, chosen] = totals / panel.schools.mass[chosen]
            sums = score_sums(panel.rows, design, lambda _, school: spread[:, school], 1)
            return float(sums.variance(design)[0, 0])

        rows = panel.rows.take(chosen[panel.rows.columns[1]])
        history, school = rows.columns[0], np.cumsum(chosen)[rows.columns[1]] - 1
        masses, df = (rows.masses(), rows.squared_masses()), degrees_of_freedom(design)
        df = max(df * chosen.mean(), 1)
        return school_types.pvalues(features[:, history], school, *masses, variance, df)

    def described(self, fit: PanelFit) -> tuple[ClassFit, list[str]]:
        """Return the record, and the warnings of any regression."""
        model, parameters, panel, sample = fit.model, fit.parameters, self.panel, self.sample
        scores = PanelScores(fit.problem, parameters, model.directions(parameters, sample.nobs))
        sandwich = scores.sandwich(sample.design)
        schools = None if self.school_column is None else np.bincount(panel.schools.group)
        description = HierarchyDescription(sandwich, sample, schools)
        estimates, covariance = description.estimates(partial(self._of_plain, fit))
        classes, history = len(parameters), panel.rows.columns[0]
        has_answers = np.any([complete_in([column]) for column in panel.columns], axis=0)
        mass, counts = has_answers[:, history] * panel.rows.masses(), model.parts[0].present.sum(1)
        by_wave = [*map(sharpness, fit.problem.posterior(parameters)[0].swapaxes(0, 1), mass)]
        sums, totals = add_all(by_wave), mass.sum(axis=1)
        entropies = [*map(entropy, (doubts[0] for doubts, *_ in by_wave), totals, counts.tolist())]
        for wave, value in enumerate(entropies if panel.waves > 1 else (), 1):
            estimates.append(Estimate(value, component="entropy", wave=wave))
        step = Step(
            classes,
            fit.loglik,
            fit.problem.count,
            float(np.average(entropies, weights=totals * np.log(counts) + 1e-100)),
            float(model.shares(parameters).min()),
            fit.converged,
            assignment=max(float(sums[0][1]), 0.0),
            starts=fit.starts,
            reached=fit.reached,
        )
        pairs = [*self._residuals(fit), *wave_residuals(fit, sample.design)]
        record = class_fit(sandwich, [step], estimates, covariance, sums, pairs)
        if self.covariates is None or sandwich.inverse is None:
            return record, []
        rows, tests, warnings = regress_transitions(
            scores, sandwich.inverse, sample.design, self.covariates
        )
        return replace(record, estimates=(*estimates, *rows), tests=tuple(tests)), warnings

    def checksum(self, fit: PanelFit) -> float:
        """Return the stacked rows' log-likelihood under the overall plain model."""
        first = FirstStep(fit.model, fit.parameters, self.stacked.sample.rows)
        return first.total(loglik_and_overlap)[0]

    def _rows_of(self, copy: int | None) -> tuple[Sample, Rows[Chunk]]:
        """Return the stacked rows and their bins, with a weight only in this group or wave."""

        def weighted(chunk: Chunk) -> Chunk:
            inside = 1.0 * (self.copy == copy)
            return replace(chunk, weight=inside if chunk.weight is None else inside * chunk.weight)

        sample, layout = self.stacked.sample, self.stacked.problem.model.layout
        sample = sample if copy is None else replace(sample, rows=sample.rows.map(weighted))
        return sample, sample.rows.map(partial(binned_in_order, layout=layout))

    def _of_plain(
        self, fit: PanelFit, copy: int | None, parameters: Array, covariances: Sequence[Array]
    ) -> Sequence[Estimate]:
        """Describe all the rows, or give the profiles and associations of one group or wave.

        A free item has no profile where it was not asked, nor in a class that is empty there.
        """
        model, sample, panel, first = fit.model.plain, self.sample, self.panel, None
        if continuous.needs_rows(model):
            first = FirstStep.of_fit(*self._rows_of(copy), model, parameters)[0]
        if copy is None:
            return plain_estimates(sample, model, parameters, covariances, first)
        share, inside = float(np.mean(self.copy == copy)), panel.copy == copy
        columns = tuple(replace(c, nobs=round(c.nobs * share)) for c in sample.columns)
        rows = plain_estimates(
            replace(sample, columns=columns), model, parameters, covariances, first
        )
        has_members = np.sum(inside * panel.mass) * model.shares(parameters) >= BOUNDARY_COUNT
        is_known = {
            columns[at].name: has_members & complete_in([panel.columns[at][inside]]).any()
            for item in fit.model.free
            for at in model.layout.items[item].columns
        }
        profiles = (
            row
            if row.item not in is_known or is_known[row.item][row.number - 1]
            else Estimate(component="profile", number=row.number, item=row.item, level=row.level)
            for row in select(rows, "profile")
        )
        axis = "group" if panel.waves == 1 else "wave"
        return keyed([*profiles, *select(rows, "association")], **{axis: copy + 1})

    def _residuals(self, fit: PanelFit) -> list[Residual]:
        """Return those within a wave. With free items, the χ² of the groups or waves add up."""
        model, sums = fit.model, dict[tuple[int, int], Array]()
        overall = [(None, model.overall(fit.parameters))]
        for copy, parameters in enumerate(fit.by_copy) if model.free else overall:
            sample, binned = self._rows_of(copy)
            for pair in residuals(binned, model.plain, parameters, sample.design):
                sums[pair.items] = sums.get(pair.items, 0) + np.array([pair.value, 1]) * pair.df
        return [Residual(items, float(chi2 / df), int(df)) for items, (chi2, df) in sums.items()]


def fit_panels(
    samples: Sequence[PanelSample],
    whole: Sample,
    counts: Sequence[int],
    free: Sequence[int],
    n_types: int | None,
    starts: int,
    equal_transitions: bool = False,
    keeps_order: bool = False,
    constrain: Callable[[Model], Model] | None = None,
) -> tuple[ClassFit, Grouping, list[str], list[PanelFit]]:
    """Return the record, its grouping without any waves, its warnings, and each imputation's fit.

    The `counts` have the number of classes, or each wave's if those differ. By default there are as
    many types of school as the rank tests show. The classes and the types run from the largest
    down, at the first wave, unless the classes keep the order of their start, or take that of the
    model's constraints.
    """
    panel, groups, column = samples[0].panel, samples[0].groups, samples[0].school_column
    schools, classes = len(panel.schools.mass), max(counts)
    is_uneven = len(counts) > 1 or not panel.asked.all()
    if n_types is not None and n_types > 1 and (n_types > schools or classes == 1):
        raise MixRankError(
            f"{keyword('n_types', int(n_types))} needs at least two classes and {n_types} schools, "
            f"and there are {classes} and {schools}. Ask for fewer types."
        )
    pvalues = pooled_sequence([sample.type_pvalues(classes) for sample in samples])
    types = first_kept(pvalues) if n_types is None else int(n_types)
    by_group = bool(groups and column) and all(s.panel.schools_lie_in_groups for s in samples)
    structure = Hierarchy(classes, panel.groups, types, panel.waves, types_by_group=by_group)
    structure = replace(structure, equal_transitions=equal_transitions)
    if constrain is not None:
        free_model = replace(samples[0].stacked.problem.model, structure=structure)
        model = constrain(replace(free_model, free=tuple(sorted(free))))
    # A number that the tests chose is shown beside the next.
    shown = types + (n_types is None and column is not None and classes > 1)
    fits, paths = list[PanelFit](), []
    for sample in progress(samples, len(samples), "imputations"):
        path = [*islice(sample.path(structure, free, counts if counts[1:] else ()), shown)]
        fit = path[types - 1]
        fit = fit.problem.best([fit.parameters]) if types > 1 else fit
        path[types - 1] = fit = fit.restarted(sample.stacked.problem, starts)
        if fits and is_uneven:  # Each wave's classes must keep their numbers.
            start = interior_start(fits[0].model, fits[0].parameters)
            refit = replace(fits[0].problem, panel=sample.panel).best([start])
            fit = replace(refit, starts=fit.starts, reached=fit.reached)
        elif fits:
            fit = fit.aligned_with(fits[0], sample.stacked.problem).with_types_like(fits[0])
        fits.append(fit)
        paths.append(tuple(candidate(fit, number) for number, fit in enumerate(path, 1)))
    if panel.waves > 1 and constrain is None and (is_uneven or not fit.model.layout.items[1:]):
        _check_identified(fits[0].problem)
    joint = np.mean([structure.joint(fit.of_structure) for fit in fits], axis=0)
    order = np.arange(classes) if keeps_order else _descending(joint[:, :, 0].sum(axis=(0, 1)))
    of_types = _descending(np.mean([fit.tables.type_sizes for fit in fits], axis=0))
    fits = [fit.reordered(order).with_types_in(of_types) for fit in fits]
    tests, said = list[Any](), list[str]()
    if constrain is not None:
        plain, designs = samples[0].stacked.problem, [sample.sample.design for sample in samples]
        fits, tests, said = constrained_panels(fits, model, plain, designs, keeps_order)

    described, warnings = zip(*map(PanelSample.described, samples, fits), strict=True)
    records = [with_test(r, *test) for r, test in zip(described, tests, strict=False)] or described
    checksums = [*map(PanelSample.checksum, samples, fits)]
    of_schools = None
    if column is not None:
        of_schools = SchoolRecord(column, schools, pooled(paths), tuple(pvalues), n_types is None)
    grouping = Grouping(pooled(checksums), groups, of_schools)
    return (
        pooled_fit(records, whole, checksums),
        grouping,
        [*dict.fromkeys(chain(said, *warnings))],
        fits,
    )


def _check_identified(problem: PanelProblem) -> None:
    """Refuse a model whose parameters not even everybody's answers to all that was asked could
    determine. That is the rank of its scores at a generic point."""
    panel, groups = problem.panel, np.arange(problem.panel.groups)
    asked = [column.max(axis=1, keepdims=True).repeat(len(groups), 1) for column in panel.columns]
    problem = problem.with_structure(types=1, types_by_group=False)
    model, structure = problem.model, problem.structure
    if model.layout.measured:
        return
    generic, span = Restriction(model, structure.classes, ()).interior(), model.spans[0]
    tables, present = structure.tables(generic[:, span]), structure.present
    first, transitions = tables.first * present[0], tables.transitions * present[1:, None]
    generic[:, span] = structure.packed(tables.group_sizes, 1, first, transitions)
    determined = rank(
        model, generic, PanelProblem(model, Panel.of(asked, Chunk((groups,)), groups))
    )
    if determined < problem.count:
        raise MixRankError(
            f"This model has {problem.count:,} parameters, and the answers to these items at "
            f"{panel.waves} waves can determine only {determined:,}: other classes and transitions "
            "would fit exactly as well. One item needs at least three waves, at which it is not "
            f"{keyword('free')}, and as a rule an answer for each class. A wave with items of its "
            "own needs about three of them. Fit fewer classes, or add items or waves."
        )


def candidate(fit: PanelFit, name: object) -> Alternative:
    return Alternative(str(name), fit.loglik, fit.problem.count)


def _descending(sizes: Array) -> Array:
    return np.argsort(-sizes.round(9), kind="stable")


def wave_residuals(fit: PanelFit, design: Design | None) -> Iterator[Residual]:
    """Yield the bivariate residual of each item with itself at the next wave, where it has one.

    It is that of `residuals.py`, with the posterior pₖₗ of class k at one wave and l at the next:

        s = Σₖₗ pₖₗ (1[a] − θₖ(a)) (1[b] − θₗ(b)),  E = Σ w Σₖₗ pₖₗ θₖ(a) θₗ(b).

    Both are summed over the steps, so a step that few took adds little. The design effect is that
    of the cells in which an answer is repeated.
    """
    model, panel, plain = fit.model.plain, fit.problem.panel, fit.by_copy
    if panel.waves == 1:
        return
    layout, found = model.layout.features, fit.problem.recursion(fit.parameters)
    scales = [pearson_scales(model, parameters) for parameters in plain]
    features = [slice(*ends) for ends in pairwise(layout.starts)]
    totals, expected = ([np.zeros((size, size)) for size in layout.sizes] for _ in range(2))
    repeats, classes = np.zeros((layout.starts[-1], len(panel.mass))), len(fit.parameters)
    width = panel.waves * classes * (classes + int(layout.starts[-1]))
    for rows in spans(len(panel.mass), max(_SLICE_ENTRIES // width, 256)):
        waves = [
            centred_answers(model, plain[t], [column[t, rows] for column in panel.columns])
            for t in range(panel.waves)
        ]
        mass = panel.mass[rows]
        steps = found.pairs(found.mass[..., rows] / (mass + 1e-300), rows)[0].sum(axis=0)
        for t, pairs in enumerate(np.moveaxis(steps, 2, 0)):
            (before, gave), (after, gives) = waves[t], waves[t + 1]
            carried, later = np.einsum("klr,kcr->lcr", pairs, before), np.array(after)
            repeats[:, rows] += np.sum(carried * later, axis=0)
            for at, own in enumerate(features):
                totals[at] += np.sum(carried[:, own] * mass @ later[:, own].swapaxes(1, 2), axis=0)
                members = pairs @ (mass * gave[at] * gives[at])
                expected[at] += scales[t][:, own].T @ members @ scales[t + 1][:, own]
    for at, own in enumerate(features):
        if expected[at].any():
            scale, df = expected[at].clip(min=1e-12), max(layout.sizes[at] - 1, 1) ** 2
            effect = _design_effect(repeats[own] / np.sqrt(np.diag(scale))[:, None], panel, design)
            yield Residual((at, at), float(np.sum(totals[at] ** 2 / scale)) / effect / df, df)


def _design_effect(scores: Array, panel: Panel, design: Design | None) -> float:
    """Return the mean effect on (d, histories) scores, or 1 where few PSUs give less by chance."""
    if design is None:
        return 1.0
    design, mass = of_process(design), panel.mass
    sums = score_sums(panel.rows, design, lambda history, _: scores[:, history], len(scores))
    simple = np.sum((scores - scores @ mass[:, None] / mass.sum()) ** 2 @ mass)
    return max(float(np.trace(sums.variance(design)) / (simple + 1e-300)), 1.0)
