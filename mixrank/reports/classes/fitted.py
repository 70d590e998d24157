"""The record of a fit that has just been made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mixrank.checks.findings import Findings
from mixrank.inference.fit import ClassFit
from mixrank.inference.grouping import Grouping
from mixrank.reports.classes.cautions import (
    about_floors,
    about_imputations,
    about_one_item,
    about_profiles,
    notes_about,
    warnings_about,
)
from mixrank.results.records import ClassRecord, SampleRecord
from mixrank.sample.build import Prepared


def fitted_record(
    prepared: Prepared,
    fit: ClassFit,
    found: Findings | None,
    more: Sequence[str] = (),
    grouping: Grouping | None = None,
) -> tuple[ClassRecord, list[str]]:
    """With the warnings, which are among its notes and are still to be given. `more` are such."""
    assert prepared.codebook is not None
    sample = SampleRecord.of(prepared)
    smooth = {column.name for column in prepared.sample.columns if not column.discrete}
    if floors := [*about_floors(fit, grouping, prepared.sample)]:
        fit = replace(fit, path=(*fit.path[:-1], replace(fit.path[-1], proper=False)))
    warnings = [
        *warnings_about(fit, sample.nobs, smooth),
        *about_profiles(fit, prepared.sample),
        *floors,
        *about_imputations(fit),
        *more,
    ]
    every = (
        *warnings,
        *sample.notes,
        *about_one_item(fit, prepared.sample),
        *notes_about(fit, sample.nobs, smooth),
    )
    record = ClassRecord(
        **vars(replace(sample, notes=())),
        fit=fit,
        codebook=prepared.codebook,
        formula=prepared.formula(),
        counted=found is not None,
        findings=found,
        grouping=grouping,
    )
    return record.with_notes(*every), warnings
