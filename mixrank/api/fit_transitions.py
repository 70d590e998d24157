"""Latent transition analysis in one call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixrank.api.class_arguments import (
    Covariances,
    Density,
    ModelArguments,
    Ratings,
    Variances,
    checked_starts,
    free_items,
    specification,
)
from mixrank.api.grouped_classes import candidates
from mixrank.api.transition_results import TransitionResults
from mixrank.api.wave_fits import WaveFits
from mixrank.core.options import check_flag, check_whole
from mixrank.core.progress import progress
from mixrank.engine.nested_search import NestedFit
from mixrank.engine.parts import as_matrix
from mixrank.errors import MixRankError, explains_failures, warned
from mixrank.files.r_session import in_python
from mixrank.inference.estimates import Estimate
from mixrank.inference.grouping import Chain, Grouping, first_kept
from mixrank.inference.nested_fit import Described, pooled_with_grouping
from mixrank.inference.pooling import pooled_sequence
from mixrank.inference.transition_covariates import regress_moves
from mixrank.inference.wave_residuals import wave_residuals
from mixrank.reports.classes.cautions import about_strata
from mixrank.reports.classes.fitted import fitted_record
from mixrank.reports.classes.group_exhibits import about_repeats
from mixrank.sample.keywords import DataKeywords, MissingOption
from mixrank.sample.panel import WaveSample
from mixrank.sample.wave_ranks import wave_pvalues
from mixrank.sample.weighting import ReplicateMethod

MAX_STATES = 20
_MOST_NAMED = 3


@explains_failures
def fit_transitions(
    waves: str | Sequence[Any],
    data: Any,
    n_classes: int | None = None,
    *,
    id: Any = None,
    time: Any = None,
    free: Any = None,
    equal_transitions: bool = False,
    covariates: str | Sequence[Any] | None = None,
    starts: int = 0,
    links: Any = None,
    density: Density | None = None,
    variances: Variances | None = None,
    covariances: Covariances | None = None,
    ratings: Ratings | None = None,
    freq: Any = None,
    weights: Any = None,
    strata: Any = None,
    psu: Any = None,
    missing: MissingOption = "fiml",
    na_values: Any = None,
    subset: Any = None,
    replicates: Any = None,
    replicate_method: ReplicateMethod | None = None,
    fay: float | None = None,
    replicate_scale: Any = None,
    calibration: Any = None,
    fpc: Any = None,
    imputations: Any = None,
) -> TransitionResults:
    """Fit latent classes at two or more waves, and the chances of moving between them.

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
        Of the person, as for `ClassResults.regress`. The first wave's class and the moves are
        regressed on them in a second step.
    starts : int
        Random starts besides the search, as for `fit_classes`.
    links, density, variances, covariances, ratings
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
    given = ModelArguments(links, 0, density, variances, covariances, None, ratings)
    keywords = DataKeywords.among(locals())
    if density == "auto" or keywords.missing == "category":
        raise MixRankError(
            "density='auto' and missing='category' do not apply to waves. Name the density, and "
            "use missing='fiml', under which a missed wave is no answer."
        )
    measured = () if given.profile is None else None
    sample = WaveSample.of(waves, *in_python(data, keywords), id, time, covariates, measured)
    sample.check_steps(is_tied)
    fits = WaveFits(sample, specification(sample.stacked.sample, given))
    freed = free_items(free, sample.stacked.sample, fits.plain.problem.model)
    layout = fits.plain.problem.model.layout
    notes = [*sample.check_codings({at for item in freed for at in layout.items[item].columns})]
    every, within, between = fits.each(), list[float](), list[float]()
    if counted := count is None:
        tests = zip(*(wave_pvalues(each.sample, MAX_STATES - 1) for each in every), strict=True)
        within, between = map(pooled_sequence, tests)
        count = max(first_kept(within), first_kept(between))
    assert count is not None
    if covariates is not None and count == 1:
        raise MixRankError(
            "With one class there is nothing for covariates to explain. Fit two or more."
        )

    first, found, labels, warnings = None, [], dict[str, str](), list[str]()
    for each in progress(every, len(every), "imputations"):
        described = each.described(each.fit(count, freed, is_tied, starts), first)
        first = first or described.fit
        chain = _chain(described, each.sample, id, is_tied, within)
        if covariates is not None:
            rows, basis, regressors, labels, said = each.covariates(covariates)
            coefficients, (of_first, of_moves), more = regress_moves(
                described, rows, basis, regressors
            )
            chain = replace(
                chain, coefficients=(*coefficients,), tests=(*of_moves,), first_tests=(*of_first,)
            )
            warnings = [*dict.fromkeys([*warnings, *said, *more])]
        numbers = range(1, count + 2) if counted else ()
        path = [described.fit if k == count else _beside(each, k, freed, is_tied) for k in numbers]
        grouping = replace(
            described.grouping("waves", None if time is None else str(time), sample.waves.labels),
            path=candidates([*filter(None, path)]),
            pvalues=tuple(between),
            counted=counted,
            chain=chain,
        )
        fit, lagged = described.pooled(), wave_residuals(described.fit, each.rows.respondents)
        found.append((replace(fit, residuals=(*fit.residuals, *lagged)), grouping))
    each_fit, each_grouping = zip(*found, strict=True)
    fit, grouping = pooled_with_grouping(each_fit, each_grouping, sample.prepared.sample)
    grouping, warnings = _without_empty_origins(grouping, sample.prepared.sample.nobs, warnings)
    record, warnings = fitted_record(sample.prepared, fit, None, warnings, grouping)
    record = record.with_notes(*notes)
    warnings += (repeated := [*about_repeats(record)])
    warned(warnings)
    labels = record.variable_labels | labels
    notes = [*repeated, *record.notes]
    return TransitionResults(replace(record, variable_labels=labels, notes=(*notes,)))


def _without_empty_origins(
    grouping: Grouping, nobs: int, warnings: Sequence[str]
) -> tuple[Grouping, list[str]]:
    """A class that holds less than one person has no transitions. Adds the waves' warnings."""
    chain = grouping.chain
    assert chain is not None
    members = nobs * np.array([each.parameters for each in grouping.strata[:-1]])[..., 0]
    empty = (members.sum(axis=0) + 0 * members if chain.is_tied else members) < 1
    moves, known = [], []
    for move in chain.transitions:
        if empty[move.step - 1, move.origin - 1]:
            move = replace(move, value=Estimate(move.value.number, "", "", None, None, None, None))
        else:
            known.append(move)
        moves.append(move)
    said = [
        f"Nobody is in class {k + 1} at wave {grouping.strata[step].label}, so the transitions "
        "out of it there cannot be estimated, and are left empty."
        for step, k in np.argwhere(empty)[:_MOST_NAMED]
    ]
    said += about_strata(replace(grouping, chain=replace(chain, transitions=(*known,))))
    return replace(grouping, chain=replace(chain, transitions=(*moves,))), [*warnings, *said]


def _chain(
    described: Described, sample: WaveSample, person: Any, is_tied: bool, pvalues: Sequence[float]
) -> Chain:
    return Chain(
        tuple(sample.formulas),
        tuple(map(tuple, sample.sources)),
        None if person is None else str(person),
        is_tied,
        tuple(map(as_matrix, described.moves)),
        tuple(described.transitions()),
        sample.answered(),
        tuple(pvalues),
    )


def _beside(fits: WaveFits, classes: int, free: Sequence[int], is_tied: bool) -> NestedFit | None:
    """For its BIC, unless the data cannot hold so many classes."""
    try:
        return fits.fit(classes, free, is_tied)
    except MixRankError:
        return None
