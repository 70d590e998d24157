"""Latent transition analysis in one call."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from mixrank.api.class_arguments import ModelArguments, checked_starts, free_items, specification
from mixrank.api.class_results import TransitionResults
from mixrank.api.constraints import ConstraintArguments
from mixrank.api.hierarchies import GroupArguments, about_small_groups, wave_samples
from mixrank.api.keywords import takes
from mixrank.core.keywords import Keywords, declared
from mixrank.core.options import check_flag, check_whole
from mixrank.engine.model import Model
from mixrank.engine.panel_search import PanelFit
from mixrank.errors import MixRankError, keyword, warned
from mixrank.files.r_session import in_python
from mixrank.formula.covariates import Covariates
from mixrank.formula.names import listed
from mixrank.inference.estimates import ClassNote, pooled, pooled_sequence
from mixrank.inference.grouping import Alternative, WaveRecord, first_kept
from mixrank.inference.panel_fit import PanelSample, candidate, fit_panels
from mixrank.inference.transition_covariates import WaveCovariates
from mixrank.reports.classes.cautions import about_repeats, fitted_record
from mixrank.results.records import ClassRecord
from mixrank.sample import model_matrix as grids
from mixrank.sample.answers import as_list
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.panel import WaveSample, wave_pvalues

MAX_STATES = 20
_MOST_NAMED = 3
_OF_PERSONS = "share", "transition"


@dataclass(frozen=True)
class WaveArguments(Keywords):
    """The keywords that say what the waves are."""

    id: Any = declared("COLUMN", "in long data, the person")
    time: Any = declared("COLUMN", "in long data, the wave")
    paired: Any = declared("A,B", "in wide data, columns that are one item, and no others; or none")
    equal_transitions: bool = declared(bool, "one transition matrix for all steps", False)


@takes(WaveArguments, GroupArguments, ModelArguments, ConstraintArguments, DataKeywords)
def fit_transitions(
    waves: str | Sequence[Any],
    data: Any,
    n_classes: int | Sequence[int] | None = None,
    *,
    covariates: str | Sequence[Any] | None = None,
    varying: Mapping[str, Sequence[Any]] | None = None,
    at: Any = None,
    starts: int = 0,
    **keywords: Any,
) -> TransitionResults:
    """Fit latent classes at two or more waves, and the probabilities of moving between them.

    Parameters
    ----------
    waves : list of formulas, or one formula
        For wide data, the items of each wave, as in ``["a1 + b1", "a2 + b2"]``. They are paired by
        their names, or in order where the names say nothing, and go by the first wave's names. For
        long data, the items. One item is enough from three waves on. Names that contradict their
        positions are refused if others have no partner, or if they are numbered, as ``q1_w2`` is.
    data : DataFrame
        With a row for each person, or for each person and wave. It is brought into memory.
    n_classes : int or list of int, optional
        From 1 to 20, or one such number for each wave. By default it is the least that the rank
        tests allow, within the waves and between them.
    id, time : column name, optional
        In long data, the person and the wave. A person need not have a row at every wave. Waves
        in words are put in the order of time, or refused if that is not certain. They may have one
        number, as in "wave 2"; be stages or durations, as "baseline" and "6 months" are; be dates;
        be months, quarters or northern seasons with a year, as in "2020Q4"; or be months that
        follow each other.
    paired : list of tuples or False, optional
        For wide data whose waves have different items: the columns that are one item, as in
        ``[("a1", "a2")]``, or False if there are none. Any other column is an item of its own. In
        long data, an item that nobody answered at a wave was not asked there.
    free : list of items or "all", optional
        Those whose profiles may change from wave to wave. They may be coded in any way.
    equal_transitions : bool
        Whether all steps have one transition matrix.
    covariates : str or list of column names, optional
        As for `ClassResults.regress`. The first wave's class and the transitions are regressed on
        them in a second step. If one changes between the waves, each wave's value acts on that
        wave's class. In long data, ``"stress:C(year)"`` has a slope for each step, and a covariate
        that changes is missing at a wave without a row.
    varying : dict, optional
        For wide data, the columns of each covariate that changes, as in
        ``{"stress": ["stress1", "stress2"]}``. Its name is then used in `covariates` and
        `na_values`.
    at : dict or list of column names, optional
        The values of covariates at which to give `TransitionResults.transitions_at`, as in
        ``{"age": [20, 60]}``. None, or a name alone, stands for all the answers of a categorical
        covariate. One covariate is set at a time.
    starts : int
        Random starts besides the search, as for `fit_classes`.
    constraints : list of tuples, optional
        As for `fit_classes`. For example, ``("transition[class 2 -> class 2, wave 1]", 1)`` lets
        nobody leave class 2 after wave 1.
    groups, within, n_types
        As for `fit_classes`, of the person. Each group and each type of school has its own shares
        at the first wave and its own transitions.
    links, traits, density, variances, covariances, min_sd, ratings, counts
        As for `fit_classes`, within a wave. Continuous items get histograms unless a profile model
        is named. A person's traits at different waves are independent of each other.
    freq, weights, strata, psu, missing, na_values, subset
        As for `MixRank`, of the person. By default everyone counts with the answers and the waves
        that they gave. In long data, `subset` chooses rows, and so can choose waves.
    replicates, replicate_method, fay, replicate_scale, calibration, fpc, imputations
        As for `MixRank`.

    Returns
    -------
    TransitionResults
    """
    counts = [check_whole("n_classes", k, 1, MAX_STATES) for k in as_list(n_classes)]
    constraints = ConstraintArguments.among(keywords)
    constraints.check(max(counts, default=None), keywords.get("within"))
    if not counts and keywords.get("traits"):
        raise MixRankError(
            "The rank tests would count traits as classes, so traits need a number of classes. "
            f"Give {keyword('n_classes')}."
        )
    if covariates is None and at is not None:
        raise MixRankError(f"{keyword('at')} goes with {keyword('covariates')}. Add those.")
    models = WaveModels.of(waves, data, keywords, checked_starts(starts), covariates, varying)
    record, warnings = models.fitted(counts, constraints, at)
    warned(warnings)
    return TransitionResults(record)


@dataclass(frozen=True)
class WaveModels:
    """A panel that has been read, and its model with any number of classes."""

    read: WaveSample
    timed: WaveArguments
    given: ModelArguments
    grouped: GroupArguments
    starts: int

    @classmethod
    def of(
        cls,
        waves: Any,
        data: Any,
        keywords: Mapping[str, Any],
        starts: int,
        covariates: Any = None,
        varying: Any = None,
    ) -> WaveModels:
        timed, given = WaveArguments.among(keywords), ModelArguments.among(keywords)
        grouped = GroupArguments.among(keywords)
        data, rows = in_python(data, DataKeywords.among(keywords))
        if keywords.get("density") == "auto" or rows.missing == "category":
            raise MixRankError(
                f"{keyword('density', 'auto')} and {keyword('missing', 'category')} do not apply "
                f"to waves. Name the density, and use {keyword('missing', 'fiml')}, under which a "
                "missed wave is no answer."
            )
        replace(grouped, free=None).check_column(data)
        read = WaveSample.of(
            *(waves, data, grouped.completed(rows), timed.id, timed.time, covariates),
            () if given.profile is None else None,
            *(grouped.groups, grouped.within, timed.paired, varying),
        )
        read.check_steps(check_flag("equal_transitions", timed.equal_transitions))
        return cls(read, timed, given, grouped, starts)

    @cached_property
    def samples(self) -> list[PanelSample]:
        return [*wave_samples(self.read, specification(self.read.stacked.sample, self.given))]

    @cached_property
    def pvalues(self) -> tuple[list[float], ...]:
        """Those of the rank tests within the waves, and between them."""
        tests = (wave_pvalues(own, MAX_STATES - 1) for own in self.read.each)
        return tuple(map(pooled_sequence, zip(*tests, strict=True)))

    @property
    def plain(self) -> Model:
        return self.samples[0].stacked.problem.model

    @property
    def free(self) -> list[int]:
        return free_items(self.grouped.free, self.read.stacked.sample, self.plain)

    @property
    def are_apart(self) -> bool:
        """Whether the waves have different items, and too few in common to tie their classes."""
        asked, items = self.samples[0].panel.asked, self.plain.layout.items
        tying = np.delete(asked[[item.columns[0] for item in items]], self.free, axis=0)
        return not (asked.all() or np.linalg.matrix_power(tying.T @ tying, len(asked.T)).all())

    def fitted(
        self, counts: Sequence[int], constraints: ConstraintArguments | None = None, at: Any = None
    ) -> tuple[ClassRecord, list[str]]:
        """Fit so many classes, at all waves or at each, or with none as the rank tests say.

        Also return the warnings that are still to be given.
        """
        read, samples, timed, is_counted = self.read, self.samples, self.timed, not counts
        free, items = self.free, self.plain.layout.items
        constrain = (constraints or ConstraintArguments()).of_fit(read.stacked)
        notes = [*read.check_codings({c for item in free for c in items[item].columns})]
        notes += self._about_waves(counts, constrain is not None)
        within, between = self.pvalues if is_counted else ([], [])
        counts = counts or [max(first_kept(within), first_kept(between))]
        count, warnings, labels = max(counts), list[str](), dict[str, str]()
        if read.covariates is not None:
            if count == 1:
                raise MixRankError(
                    "With one class there is nothing for covariates to explain. Fit two or more."
                )
            every, labels, warnings = _covariates(
                read, read.covariates, at, timed.equal_transitions
            )
            samples = [replace(s, covariates=own) for s, own in zip(samples, every, strict=True)]
        groups = samples[0].groups
        axes = {"wave": read.waves.labels, "group": groups.labels if groups else ()}

        def constrained(model: Model) -> Model:
            assert constrain is not None
            model = constrain(model, count, axes)
            keys = model.restriction(count).named.keys
            held = (at for c in model.constraints if c.value not in (0, 1) for at in c.places)
            if read.covariates and any(keys[at].component in _OF_PERSONS for at in held):
                raise MixRankError(
                    "Covariates give each person their own shares and transitions, so those can be "
                    f"fixed only at 0 or 1. Leave out the others, or use {keyword('groups')} "
                    "instead."
                )
            return model

        fit, grouping, said, fits = fit_panels(
            *(samples, read.prepared.sample, counts if len({*counts}) > 1 else [count], free),
            *(self.grouped.n_types, self.starts, timed.equal_transitions),
            constrain=constrain and constrained,
        )
        warnings += [*said, *about_small_groups(samples[0], fits[0])]
        warnings += islice(_about_empty_origins(fits[0], read), _MOST_NAMED)
        paths = [(*_path(*own),) for own in zip(samples, fits, strict=True) if is_counted]
        of_waves = WaveRecord(
            column=None if timed.time is None else str(timed.time),
            labels=tuple(read.waves.labels),
            formulas=tuple(read.formulas),
            sources=tuple(map(tuple, read.sources)),
            id=None if timed.id is None else str(timed.id),
            answered=pooled([own.answered() for own in read.each]),
            path=pooled(paths or [()]),
            within_pvalues=tuple(within),
            carry_over_pvalues=tuple(between),
            counted=is_counted,
        )
        grouping = replace(grouping, waves=of_waves)
        record, warnings = fitted_record(read.prepared, fit, None, warnings, grouping)
        record, repeated = record.with_notes(*notes), [*about_repeats(record)]
        labels, notes = record.variable_labels | labels, [*repeated, *record.notes]
        return replace(record, variable_labels=labels, notes=(*notes,)), [*warnings, *repeated]

    def _about_waves(self, counts: Sequence[int], has_constraints: bool) -> Iterator[str]:
        """Refuse what needs the same classes at all waves, where they differ, and yield notes."""
        read, labels, apart = self.read, self.read.waves.labels, self.are_apart
        if len(counts) not in (int(apart), 1, len(labels)):
            why = "which have their own items, " if apart else ""
            raise MixRankError(
                f"There are {len(labels)} waves, {why}so give {keyword('n_classes')} one number or "
                f"{len(labels)}. compare_classes on one wave's items helps to choose its number."
            )
        if [bins.is_histogram for bins in self.plain.layout.columns] == [True]:
            raise MixRankError(
                f"One continuous item needs a distribution. Give {keyword('density', 'normal')} or "
                "'t', or cut it into categories."
            )
        if (len({*counts}) > 1 or apart) and (
            has_constraints or self.timed.equal_transitions or (read.covariates and labels[2:])
        ):
            raise MixRankError(
                f"{keyword('constraints')}, {keyword('equal_transitions')} and, past two waves, "
                f"{keyword('covariates')} need the same classes at every wave: one number of them, "
                "and items in common. Leave those out, or fit two waves at a time."
            )
        if apart and min(counts) > 1:
            yield (
                "No item ties the classes of some waves to the others', so one number may stand "
                "for other classes there. A class has the number of the one at the wave before "
                "that it overlaps most, as far as each number can be used once. Read each wave's "
                "profiles before you speak of staying."
            )
        if read.waves.varying:
            yield (
                f"The values of {listed(read.waves.varying)} change between the waves. Each wave's "
                "value acts on that wave's class, and so on the move into it."
            )


def _covariates(
    read: WaveSample, wanted: Covariates, at: Any, is_tied: bool
) -> tuple[list[WaveCovariates], dict[str, str], list[str]]:
    """Return each imputation's covariates, their labels, and warnings."""
    if (groups := read.stacked.roles.get("by")) in wanted.sources:
        raise MixRankError(
            f"Each group of {groups!r} has its own transitions already. Leave it out of the "
            "covariates."
        )
    chosen = at if isinstance(at, Mapping) else dict.fromkeys(as_list(at))
    foci, labels = [grids.focus_on(str(name), wanted) for name in chosen], read.waves.labels
    places = np.hstack([own.cells for own in read.each])
    wanted, codebook = replace(wanted, intercept=True), read.stacked.codebook
    step, rows = read.further(wanted, foci, "covariate", places, codebook)
    extend, (_, *regressors) = grids.model_matrix(step)
    examples = [*map(partial(grids.exact_examples, step), foci, chosen.values())]
    every, lacking = [], 0
    for own in read.each:
        part, shape = rows.take(own.cells.ravel()), own.cells.shape
        is_known, _, *values = (c.reshape(shape) for c in extend(part).columns[len(part.columns) :])
        is_due = np.logical_or.accumulate(own.attendance[::-1])[::-1]
        is_used = np.logical_and.accumulate(is_known) & is_due
        if not (is_shown := is_used.any(axis=1)).all():
            raise MixRankError(
                f"No respondent has all the covariates up to wave {labels[is_shown.argmin()]}. "
                "Fill them in, or leave out that wave."
            )
        lacking += np.array([~is_used[0], is_used[0] & (is_due > is_used).any(axis=0)]) @ own.counts
        # The other covariates are at their means in a wave, or in all that share their moves.
        mass, made = (is_known * own.design_rows.masses()).ravel(), []
        waves = np.arange(len(labels)).clip(max=1 if is_tied else len(labels))
        parts = [replace(part, weight=mass).take(np.repeat(waves, shape[1]) == t) for t in waves]
        for focus, grid in zip(foci, examples, strict=True):
            means = [grids.means_at(step, extend, len(regressors), focus, grid, p) for p in parts]
            made.append(replace(grid, rows=np.transpose(means, (2, 0, 1))))
        every.append(WaveCovariates(regressors, np.array(values, float), is_used, made))
    # The step's last warning counts rows, where these count respondents.
    warnings = step.warnings[: -1 if step.complete < step.sample.nobs else None]
    fates = (
        ", and were left out of the regression",
        " at a later wave, and count in the regression only with the waves before it",
    )
    for count, fate in zip(np.ceil(lacking / len(every)), fates, strict=True):
        if count:
            warnings.append(
                f"{count:,.0f} of {read.prepared.sample.nobs:,} respondents lack a covariate"
                f"{fate}. Fill it in to use them."
            )
    return every, step.variable_labels, warnings


def _about_empty_origins(fit: PanelFit, read: WaveSample) -> Iterator[str]:
    """Warn of each class that holds less than one person, and so has no transitions."""
    structure = fit.problem.structure
    members = read.prepared.sample.nobs * structure.joint(fit.of_structure)[:, :, :-1]
    if structure.equal_transitions:
        members = members.sum(axis=2, keepdims=True) + 0 * members
    where = " in some group or type" if structure.groups * structure.types > 1 else ""
    for step, k in np.argwhere((members.min(axis=(0, 1)) < 1) & structure.present[:-1]).tolist():
        yield ClassNote(
            "Nobody is in class ",
            k + 1,
            f" at wave {read.waves.labels[step]}{where}, so the transitions out of it there cannot "
            "be estimated, and are left empty.",
        )


def _path(sample: PanelSample, chosen: PanelFit) -> Iterator[Alternative]:
    """Yield the fits with up to one class more than the chosen one, as far as they can be made."""
    structure, free = chosen.problem.structure, chosen.model.free
    for classes in range(1, structure.classes + 2):
        other = replace(structure, classes=classes, types=structure.types if classes > 1 else 1)
        path = islice(sample.path(other, free), other.types - 1, None)
        try:
            yield candidate(chosen if classes == structure.classes else next(path), classes)
        except MixRankError:
            return
