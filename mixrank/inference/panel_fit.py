"""From a sample with groups, schools or waves to its fitted classes, for each imputation and pooled."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from mixrank.core.design_variance import of_process
from mixrank.core.progress import progress
from mixrank.core.rows import Array, Chunk, Rows, complete_in
from mixrank.core.sample import Sample
from mixrank.count import school_types
from mixrank.engine.family import BOUNDARY_COUNT
from mixrank.engine.panel_search import PanelFit, PanelProblem
from mixrank.engine.structures import Hierarchy
from mixrank.engine.structures.panel import Panel
from mixrank.errors import MixRankError, keyword
from mixrank.inference import continuous
from mixrank.inference.description import (
    HierarchyDescription,
    class_fit,
    entropy,
    plain_estimates,
    sharpness,
)
from mixrank.inference.estimates import Estimate, degrees_of_freedom, keyed, select
from mixrank.inference.first_step import FirstStep, binned_in_order, loglik_and_overlap
from mixrank.inference.fit import Tabulated
from mixrank.inference.grouping import Candidate, ClassFit, SchoolRecord, Step, first_kept
from mixrank.inference.pooling import pooled, pooled_sequence
from mixrank.inference.residuals import Residual, residuals
from mixrank.inference.sandwich import MAX_PARAMETERS, PanelScores, Sandwich, score_sums
from mixrank.inference.wave_residuals import wave_residuals

MAX_TYPES = 20


def check_size(problem: PanelProblem) -> None:
    if problem.count > MAX_PARAMETERS:
        raise MixRankError(
            f"This model has {problem.count:,} parameters, and with groups, schools or waves the "
            f"limit is {MAX_PARAMETERS:,}. Use fewer classes, fewer free items, or fewer groups or "
            "waves."
        )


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
    school_column: str | None
    plain_fits: Callable[[int], Sequence[Array]]
    """Gives some fits of the plain model with so many classes, to start from."""

    def path(
        self, classes: int, free: Sequence[int] = (), types: int = 1, equal_transitions: bool = False
    ) -> Iterator[PanelFit]:
        """Yield the fits with 1, 2, ... types of school, if that with so many is not too large."""
        self.stacked.check_holds(classes)
        panel = self.panel
        by_group = self.school_column is not None and panel.groups > 1 and panel.schools_lie_in_groups
        structure = Hierarchy(classes, panel.groups, 1, panel.waves, False, equal_transitions, by_group)
        problem = PanelProblem(replace(self.stacked.problem.model, structure=structure), panel)
        check_size(problem.with_free(free).with_structure(types=types))
        fit = problem.from_plain(self.plain_fits(classes))
        fit = fit.freed(free) if free else fit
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
        answered, totals = (panel.by_group(x * panel.mass) for x in (values >= -np.inf, np.nan_to_num(values)))
        values -= (totals / (answered + 1e-100))[:, panel.group]
        owner = np.add.outer(np.arange(panel.waves) * len(layout.items), layout.features.owner)
        count = min((classes - 1) * panel.waves, max(classes, MAX_TYPES) - 1)
        features = school_types.leading_features(values, owner.ravel(), panel.mass, count)
        (history, school), design = panel.rows.columns, of_process(self.sample.design)

        def variance(totals: Array) -> float:
            spread = totals / panel.schools.mass
            sums = score_sums(panel.rows, design, lambda _, school: spread[None, school], 1)
            return float(sums.variance(design)[0, 0])

        parts = panel.schools.group * panel.schools_lie_in_groups
        masses, df = (panel.rows.masses(), panel.rows.squared_masses()), degrees_of_freedom(design)
        tests = [
            school_types.pvalues(
                features[:, history],
                school,
                masses[0] * inside[school],
                masses[1] * inside[school],
                variance,
                max(df * inside.mean(), 1),
            )
            for inside in parts == np.unique(parts)[:, None]
        ]
        return np.minimum(len(tests) * np.min(tests, axis=0), 1).tolist()

    def described(self, fit: PanelFit) -> tuple[ClassFit, float, PanelScores, Sandwich]:
        """Return the record, its checksum, and the scores and the sandwich behind it."""
        model, parameters, panel, sample = fit.model, fit.parameters, self.panel, self.sample
        scores = PanelScores(fit.problem, parameters, model.directions(parameters, sample.nobs))
        sandwich = scores.sandwich(sample.design)
        schools = np.bincount(panel.schools.group, minlength=panel.groups)
        description = HierarchyDescription(
            sandwich, sample, None if self.school_column is None else schools
        )
        estimates, covariance = description.estimates(partial(self._of_plain, fit))
        classes, history = len(parameters), panel.rows.columns[0]
        has_answers = np.any([complete_in([column]) for column in panel.columns], axis=0)
        mass = (has_answers[:, history] * panel.rows.masses()).ravel()
        sums = sharpness(fit.problem.posterior(parameters)[0].reshape(classes, -1), mass)
        step = Step(
            classes,
            fit.loglik,
            fit.problem.count,
            entropy(sums[0][0], mass.sum(), classes),
            float(model.shares(parameters).min()),
            fit.converged,
            starts=fit.starts,
            reached=fit.reached,
        )
        pairs = [*self._residuals(fit), *wave_residuals(fit, sample.design)]
        checksum = FirstStep(model, parameters, self.stacked.sample.rows).total(loglik_and_overlap)[0]
        return class_fit(sandwich, [step], estimates, covariance, sums, pairs), checksum, scores, sandwich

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
        rows = plain_estimates(replace(sample, columns=columns), model, parameters, covariances, first)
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
        """Where items are free, each group or wave has its own model, and their χ² add up."""
        model, sums = fit.model, dict[tuple[int, int], Array]()
        overall = [(None, model.overall(fit.parameters))]
        for copy, parameters in enumerate(fit.by_copy) if model.free else overall:
            sample, binned = self._rows_of(copy)
            for pair in residuals(binned, model.plain, parameters, sample.design):
                sums[pair.items] = sums.get(pair.items, 0) + np.array([pair.value, 1]) * pair.df
        return [Residual(items, float(chi2 / df), int(df)) for items, (chi2, df) in sums.items()]


def fit_panels(
    samples: Sequence[PanelSample],
    classes: int,
    free: Sequence[int],
    n_types: int | None,
    starts: int,
    equal_transitions: bool = False,
    keeps_order: bool = False,
) -> tuple[list[PanelFit], SchoolRecord | None]:
    """Fit each imputation, by default with as many types of school as the rank tests show.

    All have their classes and types in one order. That is from the largest down, at the first wave,
    unless the classes are to keep the order of their start.
    """
    column, schools = samples[0].school_column, len(samples[0].panel.schools.mass)
    if n_types is not None and n_types > 1 and (n_types > schools or classes == 1):
        raise MixRankError(
            f"{keyword('n_types', int(n_types))} needs at least two classes and {n_types} schools, "
            f"and there are {classes} and {schools}. Ask for fewer types."
        )
    pvalues = pooled_sequence([sample.type_pvalues(classes) for sample in samples])
    types = first_kept(pvalues) if n_types is None else int(n_types)
    # A number that the tests chose is shown beside the next.
    shown, fits, paths = types + (n_types is None and column is not None and classes > 1), [], []
    for sample in progress(samples, len(samples), "imputations"):
        path = [*islice(sample.path(classes, free, types, equal_transitions), shown)]
        fit = path[types - 1]
        fit = fit.problem.best([fit.parameters]) if types > 1 else fit
        path[types - 1] = fit = fit.restarted(sample.stacked.problem, starts)
        if fits:
            fit = fit.aligned_with(fits[0], sample.stacked.problem).with_types_like(fits[0])
        fits.append(fit)
        paths.append(tuple(candidate(fit, number) for number, fit in enumerate(path, 1)))
    joint = np.mean([fit.problem.structure.joint(fit.of_structure) for fit in fits], axis=0)
    order = np.arange(classes) if keeps_order else _descending(joint[:, :, 0].sum(axis=(0, 1)))
    of_types = _descending(np.mean([fit.tables.type_sizes for fit in fits], axis=0))
    fits = [fit.reordered(order).with_types_in(of_types) for fit in fits]
    if column is None:
        return fits, None
    return fits, SchoolRecord(column, schools, pooled(paths), tuple(pvalues), n_types is None)


def candidate(fit: PanelFit, name: object) -> Candidate:
    return Candidate(str(name), fit.loglik, fit.problem.count)


def _descending(sizes: Array) -> Array:
    return np.argsort(-sizes.round(9), kind="stable")
