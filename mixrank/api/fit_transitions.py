"""Latent transition analysis in one call."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from mixrank.api.class_arguments import ModelArguments, checked_starts, free_items, specification
from mixrank.api.class_results import TransitionResults
from mixrank.api.constraints import ConstraintArguments
from mixrank.api.hierarchies import GroupArguments, about_small_groups, wave_samples
from mixrank.api.keywords import takes
from mixrank.core.options import check_flag, check_whole
from mixrank.core.rows import Chunk, Gathered
from mixrank.engine.model import Model
from mixrank.engine.panel_search import PanelFit
from mixrank.errors import MixRankError, keyword, warned
from mixrank.files.r_session import in_python
from mixrank.formula.covariates import resolve_covariates
from mixrank.formula.terms import plain_term
from mixrank.inference.estimates import ClassNote, pooled, pooled_sequence
from mixrank.inference.grouping import Candidate, WaveRecord, first_kept
from mixrank.inference.panel_fit import PanelSample, candidate, fit_panels
from mixrank.inference.regressors import Regressor
from mixrank.reports.classes.cautions import about_repeats, fitted_record
from mixrank.sample.frames import frame_of
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.model_matrix import model_matrix
from mixrank.sample.panel import PLACE, WaveSample, wave_pvalues
from mixrank.sample.second_step import read_second_step

MAX_STATES = 20
_MOST_NAMED = 3
_OF_PERSONS = "share", "transition"


@takes(GroupArguments, ModelArguments, ConstraintArguments, DataKeywords)
def fit_transitions(
    waves: str | Sequence[Any],
    data: Any,
    n_classes: int | None = None,
    *,
    id: Any = None,
    time: Any = None,
    equal_transitions: bool = False,
    covariates: str | Sequence[Any] | None = None,
    starts: int = 0,
    **keywords: Any,
) -> TransitionResults:
    """Fit latent classes at two or more waves, and the probabilities of moving between them.

    Parameters
    ----------
    waves : list of formulas, or one formula
        For wide data, the items of each wave, as in ``["a1 + b1", "a2 + b2"]``. They are paired by
        their names, or in order where the names say nothing, and go by the first wave's names. For
        long data, the items.
    data : DataFrame
        With a row for each person, or for each person and wave. It is brought into memory.
    n_classes : int, optional
        From 1 to 20. By default it is the least that the rank tests allow, within the waves and
        between them.
    id, time : column name, optional
        In long data, the person and the wave. A person need not have a row at every wave. Waves
        in words are put in the order of time, or refused if that is not certain.
    free : list of items or "all", optional
        Those whose profiles may change from wave to wave.
    equal_transitions : bool
        Whether all steps have one transition matrix.
    covariates : str or list of column names, optional
        Of the person, as for `ClassResults.regress`. The first wave's class and the transitions
        are regressed on them in a second step.
    starts : int
        Random starts besides the search, as for `fit_classes`.
    constraints : list of tuples, optional
        As for `fit_classes`. For example, ``("transition[class 2 -> class 2, wave 1]", 1)`` lets
        nobody leave class 2 after wave 1.
    groups, within, n_types
        As for `fit_classes`, of the person. Each group and each type of school has its own shares
        at the first wave and its own transitions.
    links, traits, density, variances, covariances, min_sd, ratings, counts
        As for `fit_classes`, within a wave.
    freq, weights, strata, psu, missing, na_values, subset
        As for `MixRank`, of the person. By default everyone counts with the answers and the waves
        that they gave. In long data, `subset` chooses rows, and so can choose waves.
    replicates, replicate_method, fay, replicate_scale, calibration, fpc, imputations
        As for `MixRank`.

    Returns
    -------
    TransitionResults
    """
    count = None if n_classes is None else check_whole("n_classes", n_classes, 1, MAX_STATES)
    is_tied, starts = check_flag("equal_transitions", equal_transitions), checked_starts(starts)
    given, grouped = ModelArguments.among(keywords), GroupArguments.among(keywords)
    (constraints := ConstraintArguments.among(keywords)).check(count, grouped.within)
    data, rows = in_python(data, DataKeywords.among(keywords))
    if keywords.get("density") == "auto" or rows.missing == "category":
        raise MixRankError(
            f"{keyword('density', 'auto')} and {keyword('missing', 'category')} do not apply to "
            f"waves. Name the density, and use {keyword('missing', 'fiml')}, under which a missed "
            "wave is no answer."
        )
    if count is None and given.traits:
        raise MixRankError(
            "The rank tests would count traits as classes, so traits need a number of classes. "
            f"Give {keyword('n_classes')}."
        )
    replace(grouped, free=None).check_column(data)
    measured, rows = () if given.profile is None else None, grouped.completed(rows)
    read = WaveSample.of(
        waves, data, rows, id, time, covariates, measured, grouped.groups, grouped.within
    )
    read.check_steps(is_tied)
    samples = [*wave_samples(read, specification(read.stacked.sample, given))]
    plain, imputations = samples[0].stacked.problem.model, read.imputed or [read]
    free = free_items(grouped.free, read.stacked.sample, plain)
    notes = [*read.check_codings({at for item in free for at in plain.layout.items[item].columns})]
    within, between = list[float](), list[float]()
    if count is None:
        tests = zip(*(wave_pvalues(own, MAX_STATES - 1) for own in imputations), strict=True)
        within, between = map(pooled_sequence, tests)
        count = max(first_kept(within), first_kept(between))
    if covariates is not None and count == 1:
        raise MixRankError(
            "With one class there is nothing for covariates to explain. Fit two or more."
        )

    warnings, labels = list[str](), dict[str, str]()
    for at, own in enumerate(imputations if covariates is not None else ()):
        values, regressors, labels, said = _covariates(own, covariates)
        samples[at] = replace(samples[at], covariates=(values, regressors))
        warnings += [warning for warning in said if warning not in warnings]
    constrain, groups = constraints.of_fit(read.stacked), samples[0].groups
    axes = {"wave": read.waves.labels, "group": groups.labels if groups else ()}

    def constrained(model: Model) -> Model:
        assert constrain is not None
        model = constrain(model, count, axes)
        keys = model.restriction(count).named.keys
        held = (at for c in model.constraints if c.value not in (0, 1) for at in c.places)
        if covariates is not None and any(keys[at].component in _OF_PERSONS for at in held):
            raise MixRankError(
                "Covariates give each person their own shares and transitions, so those can be "
                f"fixed only at 0 or 1. Leave out the others, or use {keyword('groups')} instead."
            )
        return model

    fit, grouping, said, fits = fit_panels(
        *(samples, read.prepared.sample, count, free, grouped.n_types, starts, is_tied),
        constrain=constrain and constrained,
    )
    warnings += [*said, *about_small_groups(samples[0], fits[0])]
    warnings += islice(_about_empty_origins(fits[0], read), _MOST_NAMED)
    paths = [(*_path(*own),) for own in zip(samples, fits, strict=True) if n_classes is None]
    of_waves = WaveRecord(
        column=None if time is None else str(time),
        labels=tuple(read.waves.labels),
        formulas=tuple(read.formulas),
        sources=tuple(map(tuple, read.sources)),
        id=None if id is None else str(id),
        answered=pooled([own.answered() for own in imputations]),
        path=pooled(paths or [()]),
        within_pvalues=tuple(within),
        carry_over_pvalues=tuple(between),
        counted=n_classes is None,
    )
    grouping = replace(grouping, waves=of_waves)
    record, warnings = fitted_record(read.prepared, fit, None, warnings, grouping)
    record, repeated = record.with_notes(*notes), [*about_repeats(record)]
    warned([*warnings, *repeated])
    notes, labels = [*repeated, *record.notes], record.variable_labels | labels
    return TransitionResults(replace(record, variable_labels=labels, notes=tuple(notes)))


def _covariates(
    read: WaveSample, formula: Any
) -> tuple[Chunk, list[Regressor], dict[str, str], list[str]]:
    """Return the respondents' rows as in `Basis`, the regressors, their labels, and warnings."""
    frame, stacked = read.waves.frame, read.stacked
    codebook = replace(stacked.codebook, chosen=None)
    roles = {r: name for r, name in stacked.roles.items() if r not in ("by", "within", "place")}
    taken = {*codebook.sources, *stacked.roles.values()}
    wanted = replace(resolve_covariates(formula, frame_of(frame).names, taken), intercept=True)
    if grouping := [name for name in wanted.sources if name == stacked.roles.get("by")]:
        raise MixRankError(
            f"Each group of {grouping[0]!r} has its own transitions already. Leave it out of the "
            "covariates."
        )
    place, waves = [plain_term(PLACE)], len(read.waves.labels)
    step = read_second_step(
        wanted, place, frame, codebook, roles, stacked.weighting, "pairwise", "covariate", waves
    )
    extend, regressors = model_matrix(step)
    found = Chunk.joined(step.sample.stacked.rows.map(extend).total(Gathered.of).parts).columns
    persons, first = np.unique(found[step.first_place] % read.waves.respondents, return_index=True)
    columns = [c[first[np.isin(persons, read.persons)]] for c in found[-len(regressors) - 1 :]]
    rows, warnings = read.design_rows.with_columns(columns), list(step.warnings)
    if lacking := int(replace(rows, weight=None).masses() @ ~columns[0]):
        # The step's last warning counts rows, where this one counts respondents.
        warnings[-1] = (
            f"{lacking:,} of {read.prepared.sample.nobs:,} respondents lack a covariate, and were "
            "left out of the regression. Fill it in to use them."
        )
    return rows, regressors, step.variable_labels, warnings


def _about_empty_origins(fit: PanelFit, read: WaveSample) -> Iterator[str]:
    """Warn of each class that holds less than one person, and so has no transitions."""
    structure = fit.problem.structure
    members = read.prepared.sample.nobs * structure.joint(fit.of_structure)[:, :, :-1]
    if structure.equal_transitions:
        members = members.sum(axis=2, keepdims=True) + 0 * members
    where = " in some group or type" if structure.groups * structure.types > 1 else ""
    for step, k in np.argwhere(members.min(axis=(0, 1)) < 1).tolist():
        yield ClassNote(
            "Nobody is in class ",
            k + 1,
            f" at wave {read.waves.labels[step]}{where}, so the transitions out of it there cannot "
            "be estimated, and are left empty.",
        )


def _path(sample: PanelSample, chosen: PanelFit) -> Iterator[Candidate]:
    """Yield the fits with up to one class more than the chosen one, as far as they can be made."""
    structure, free = chosen.problem.structure, chosen.model.free
    for classes in range(1, structure.classes + 2):
        other = replace(structure, classes=classes, types=structure.types if classes > 1 else 1)
        path = islice(sample.path(other, free), other.types - 1, None)
        try:
            yield candidate(chosen if classes == structure.classes else next(path), classes)
        except MixRankError:
            return
