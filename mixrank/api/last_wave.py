"""The last wave's classes, related to outcomes in the fitted data.

A person is classified by the last wave's answers alone. An outcome then need only be unrelated to
those within classes, and may well depend on the earlier classes too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixrank.api.hierarchies import wave_samples, waves_again
from mixrank.engine.panel_search import PanelProblem
from mixrank.errors import MixRankError, quietly
from mixrank.formula.covariates import Covariates
from mixrank.formula.terms import Term, sources_of
from mixrank.inference.estimates import ClassNote, Estimate, runs, select
from mixrank.inference.first_step import WaveStep
from mixrank.results.records import ClassRecord
from mixrank.sample.second_step import SecondStep


@dataclass(frozen=True, kw_only=True)
class LastWave(SecondStep):
    """The rows of those who answered at the last wave."""

    firsts: Sequence[WaveStep]
    """That wave's classes on all the respondents of each imputation."""

    @classmethod
    def of(
        cls, record: ClassRecord, data: Any, wanted: Covariates, beside: Sequence[Term], what: str
    ) -> LastWave:
        fit, further = (
            record.fit,
            Covariates.of_columns([*sources_of([(*beside,)]), *wanted.sources]),
        )
        with quietly():
            read = waves_again(record, data, further, record.keys.get("within"))
        problems = [
            PanelProblem(fit.model, s.panel) for s in wave_samples(read, fit.model.specification)
        ]
        fits = np.array([one.parameters for one in fit.imputed] or [fit.parameters])
        logliks = [p.recursion(at).loglik[0] for p, at in zip(problems, fits, strict=False)]
        if len(problems) != len(fits) or not math.isclose(np.mean(logliks), fit.path[-1].loglik):
            raise MixRankError(
                "These are not the answers that the transitions were fitted to. Pass the fitted "
                "data. To leave persons out, make their outcome missing."
            )
        places = np.hstack([own.cells[-1, own.attendance[-1]] for own in read.each])
        step, rows = read.further(wanted, beside, what, places, record.codebook)
        firsts = [
            WaveStep.of(problem, at, rows.take(own.cells[-1]).columns, own.prepared.sample.design)
            for problem, at, own in zip(problems, fits, read.each, strict=True)
        ]
        if missed := record.nobs - step.sample.nobs:
            step.warnings.append(
                f"{missed:,} of {record.nobs:,} respondents gave no answer at the last wave, and "
                "were left out of the analysis of outcomes."
            )
        return cls(**vars(step), firsts=firsts)


def in_all_classes(
    record: ClassRecord, rows: Sequence[Estimate], warnings: Sequence[str]
) -> tuple[tuple[Estimate, ...], list[str]]:
    """Give the classes of a last wave that lacks some their numbers, and the others empty means."""
    if not record.absent:
        return (*rows,), [*warnings]
    numbers = [0, *(np.flatnonzero(record.fit.model.parts[0].present[-1]) + 1).tolist()]
    new = []
    for run in runs(select(rows, "outcome")):
        by_number = {numbers[row.number]: row for row in run}
        empty = Estimate(component="outcome", item=run[0].item, level=run[0].level)
        new += [replace(by_number.get(k, empty), number=k) for k in record.numbers]
    others = (row for row in rows if row.component != "outcome")
    new += [replace(r, number=numbers[r.number], versus=numbers[r.versus]) for r in others]
    parts = (getattr(warning, "parts", [warning]) for warning in warnings)
    notes = (ClassNote(*(x if isinstance(x, str) else numbers[x] for x in own)) for own in parts)
    return (*new,), [*notes]
