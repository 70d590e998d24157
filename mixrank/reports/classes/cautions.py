"""The record of a fit that has just been made, with the warnings and notes that it deserves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mixrank.checks.findings import Findings
from mixrank.core.sample import DISCRETE, Sample
from mixrank.errors import keyword
from mixrank.formula.names import listed
from mixrank.inference.estimates import POOLED, ClassNote, Estimate, JointTest
from mixrank.inference.fit import ClassFit
from mixrank.inference.grouping import Grouping
from mixrank.inference.overdispersion import overdispersed
from mixrank.inference.residuals import moments
from mixrank.inference.sandwich import MAX_PARAMETERS
from mixrank.reports.words import counted, joined, when
from mixrank.results.constraints import with_constrained_rows
from mixrank.results.records import ClassRecord, SampleRecord
from mixrank.sample.build import Prepared

LARGE_RESIDUAL = 4
_BEYOND_CHANCE = 0.001
_FEW_MEMBERS, _HANDFUL = 5, 10.5
_SMALL_SHARE = 0.005
_NEARLY_ALL = 0.8
# A normal item with the loading l has the slope l / (1 − l²), so this is a loading of 0.95.
_STEEP_SLOPE = 10


def fitted_record(
    prepared: Prepared,
    fit: ClassFit,
    findings: Findings | None,
    more: Sequence[str] = (),
    grouping: Grouping | None = None,
) -> tuple[ClassRecord, list[str]]:
    """Return the record, and those of its notes that are still to be given as warnings.

    `more` are the warnings that arose while the model was fitted.
    """
    sample = SampleRecord.of(prepared)
    record = ClassRecord(
        **vars(replace(sample, notes=())),
        fit=fit,
        codebook=prepared.codebook,
        formula=prepared.formula(),
        counted=findings is not None,
        findings=findings,
        grouping=grouping,
    )
    record = with_constrained_rows(record)
    fit = record.fit
    if floors := [*_about_floors(record)]:
        path = (*fit.path[:-1], replace(fit.path[-1], proper=False))
        record = replace(record, fit=replace(fit, path=path))
    warnings = [
        *_about_identification(record),
        *_about_small_classes(record),
        *floors,
        *_about_overdispersion(record, prepared.sample),
        *_about_imputations(fit),
        *more,
        *_about_axes(record),
    ]
    notes = (
        *sample.notes,
        *about_one_item(fit, prepared.sample),
        *_notes(record),
        *_about_counts_at_zero(record),
    )
    return record.with_notes(*warnings, *notes), warnings


def _drifts(row: Estimate) -> bool:
    """Say whether an estimate lies along a flat direction of the likelihood."""
    return row.estimate is not None and row.std_error is None


def _probabilities(record: ClassRecord) -> list[Estimate]:
    discrete = {column.name for column in record.columns if column.kind in DISCRETE}
    return [row for row in record.rows("profile", **POOLED) if row.item in discrete]


def _about_identification(record: ClassRecord) -> Iterator[str]:
    fit, shares = record.fit, record.rows("share", **POOLED)
    # A probability whose two standard errors each way span 0 to 1, or a share whose two reach 0.
    vague = [row for row in _probabilities(record) if (row.std_error or 0) > 1 / 4]
    vague += [row for row in shares if (row.std_error or 0) > (row.estimate or 0) / 2]
    if not fit.identified and fit.model.constraints:
        yield (
            f"Even with the constraints, these items cannot identify {record.n_classes} classes: "
            "other shares or profiles fit exactly as well, so an estimate that has no standard "
            "error means little. Add constraints or items, or fit fewer classes."
        )
    elif not fit.identified:
        yield (
            f"These items cannot identify {record.n_classes} classes: other shares and profiles "
            "fit exactly as well, so these mean little and have no standard errors. Fit fewer "
            "classes, or add items."
        )
    elif fit.path[-1].parameters > MAX_PARAMETERS:
        yield (
            f"With more than {MAX_PARAMETERS:,} parameters, standard errors were not computed. Use "
            "fewer items or classes to get them."
        )
    elif any(map(_drifts, record.rows("share", "profile", **POOLED))):
        yield (
            "The likelihood is flat in some directions, so the data do not determine every "
            "estimate, and those have no standard error. Two classes may be alike: fit fewer."
        )
    elif row := max(vague, key=lambda row: row.std_error or 0, default=None):
        what = (
            f"the probability of {row.level!r} for {row.item!r} in" if row.item else "the share of"
        )
        yield ClassNote(
            f"The classes are weakly identified: {what} class ",
            row.number,
            f" is {row.estimate:.2f}, with a standard error of {row.std_error:.2f}. Quite "
            "different classes fit almost as well, and large-sample intervals are then unreliable. "
            "Fit fewer classes, or add items or cases.",
        )
    steep = [
        r.term for r in record.rows("association", **POOLED) if abs(r.estimate or 0) > _STEEP_SLOPE
    ]
    if steep and fit.model.specification.traits and not fit.layout.measured:
        yield (
            f"The slope {steep[0]!r} is so steep that the trait all but fixes that answer (a "
            "Heywood case), and its estimate and standard error mean little. Two items may be "
            "near copies: join them in a block, or fit fewer traits."
        )
    if not fit.path[-1].converged:
        yield (
            "The fit has not converged: its likelihood was still rising slowly. That is usual with "
            "more classes than the data show. Fit fewer."
        )


def _about_small_classes(record: ClassRecord) -> Iterator[str]:
    """Warn of the classes that are nearly empty, and of profiles that rest on a few odd rows."""
    sizes = {row.number: row.estimate or 0.0 for row in record.rows("share", **POOLED)}
    empty = max(_FEW_MEMBERS, _SMALL_SHARE * record.nobs)
    for number, size in sizes.items():
        if size * record.nobs < empty:
            yield ClassNote(
                "Class ",
                number,
                f" is nearly empty, with {size:.2%} of the sample, or about "
                f"{size * record.nobs:,.0f} case(s). Look at its members, or fit fewer classes.",
            )
    for family, _ in record.fit.model.profiles(np.array(record.fit.parameters)):
        remedy = when(not family.tail_df, f", which {keyword('density', 't')} can absorb")
        for number, size in sizes.items():
            if empty <= size * record.nobs < max(_HANDFUL, 1.5 * family.fewest_rows):
                yield ClassNote(
                    "Class ",
                    number,
                    f" rests on about {size * record.nobs:,.0f} cases, too few to trust its "
                    f"profile. Look at its members. They may be errors or outliers{remedy}.",
                )


def _about_floors(record: ClassRecord) -> Iterator[str]:
    """Warn of every variance that is on its floor, in any imputation, group or wave."""
    fit, names = record.fit, record.layout_names()
    every = np.array([fit.parameters, *(one.parameters for one in fit.imputed)])
    every = np.concatenate(fit.model.by_copy(every)) if record.grouping else every
    for family, own in fit.model.plain.profiles(every):
        floored = family.floored(own).max(axis=0)
        if fit.path[-1].proper:  # A width that was asked for is no surprise.
            floored &= family.form.floors > family.min_sd
        places = [
            part
            for at, held in zip(family.items, floored.T, strict=True)
            if held.any()
            for part in ("; ", ClassNote(f"{names[at]!r} in class ", np.flatnonzero(held) + 1))
        ]
        if places:
            given = when(family.correlated, ", given the other items,")
            yield ClassNote(
                f"There is almost no spread{given} in ",
                *places[1:],
                ". Each such variance is held at its floor, which decides the likelihood, so do "
                "not compare this fit by AIC or BIC. A class may be a heap of tied values, or an "
                "item may be computed from others. Fit fewer classes, use "
                f"{keyword('density', 'histogram')}, which suits heaps, or leave the item out.",
            )


def _about_overdispersion(record: ClassRecord, sample: Sample) -> Iterator[str]:
    """Warn of Poisson items whose variance is clearly more than the classes account for."""
    if names := overdispersed(sample, record.fit.model, np.array(record.fit.parameters)):
        yield (
            f"The counts of {listed(names)} vary more than these Poisson classes allow, which can "
            f"distort the classes. Compare {keyword('counts', 'negative_binomial')} or "
            "'zero_inflated', or more classes."
        )


def about_one_item(fit: ClassFit, sample: Sample) -> Iterator[str]:
    """Note it if the classes do little but divide the values of one measured item."""
    model, parameters = fit.model, np.array(fit.parameters)
    shares, starts = model.shares(parameters), fit.layout.features.starts[:-1]
    for family, _ in model.profiles(parameters) if len(shares) > 1 else ():
        # An item with cells counts by the variances of their indicators.
        means, variances = moments(model, parameters)
        between = np.add.reduceat(shares @ (means - shares @ means) ** 2, starts)
        within = np.add.reduceat(shares @ variances, starts)
        explained = between / (between + within + 1e-100)
        at = int(explained.argmax())
        other = np.delete(explained, at).max(initial=0)
        if at in family.items and explained[at] >= max(_NEARLY_ALL, 2 * other):
            name = sample.columns[fit.layout.items[at].columns[0]].name
            yield (
                f"The classes are little more than ranges of {name!r}: they "
                f"account for {explained[at]:.0%} of its variance, and for at most "
                f"{math.ceil(100 * other)}% of any other item's. A score that is heaped on a few "
                "values can cause that. See whether they remain when that item is left out."
            )


def _about_axes(record: ClassRecord) -> Iterator[str]:
    """Warn if an estimate of a group, a type or a wave has no standard error."""
    rows = record.rows("size", "share", "profile", "transition")
    if axes := record.axes_of([*filter(_drifts, rows)]):
        remedy = "types, since some are alike" if "type" in axes else "classes, or free fewer items"
        yield (
            f"The data do not determine every estimate of the {'s and '.join(axes)}s, and those "
            f"have no standard error. Fit fewer {remedy}."
        )


def about_repeats(record: ClassRecord) -> Iterator[str]:
    """Warn of the items that depend on their own last answer, far beyond chance."""
    names = [
        record.layout_names()[pair.items[0]]
        for pair in record.fit.residuals
        if pair.items[0] == pair.items[1] and pair.value > LARGE_RESIDUAL
        if (JointTest.of("", pair.value * pair.df, pair.df).p_value or 0) < _BEYOND_CHANCE
    ]
    if names:
        yield (
            f"The answers to {listed(names)} depend on the same item's answer at the wave before, "
            "beyond what the classes explain. If people repeat their answers, too many seem to "
            "stay in their class. Compare the fit without such an item, or with more classes."
        )


def _notes(record: ClassRecord) -> Iterator[str]:
    """Yield what is worth knowing, but is no cause for a warning."""
    one, last, nobs = record.fit.path[0], record.fit.path[-1], record.nobs
    if last.parameters > nobs:
        yield (
            f"The model has {last.parameters:,} parameters for {nobs:,} cases, so its large-sample "
            "standard errors, AIC and BIC are rough. Fit fewer classes, items or blocks."
        )
    if one.classes == 1 and record.bic(one) < record.bic(last):
        yield (
            "BIC prefers a single class to this fit, so these classes may be noise, whatever their "
            "entropy. Count them with estimate, or fit fewer."
        )
    if unseen := record.rows("profile", "association", estimate=None, **POOLED):
        names = dict.fromkeys(row.term or row.item for row in unseen)
        yield (
            f"The data say nothing about some parameters of {listed(names)}, as where an item was "
            "not asked in a group or two items were never answered together. Those have no "
            "estimate, and are not counted."
        )
    if zeros := [
        row for row in _probabilities(record) if row.estimate == 0 and row.size is not None
    ]:
        yield ClassNote(
            f"On the boundary: {counted(len(zeros), 'probability is', 'probabilities are')} "
            f"estimated as 0, such as that of the answer {zeros[0].level!r} to {zeros[0].item!r} "
            "in class ",
            zeros[0].number,
            ". Such a probability is held fixed, so its standard error is 0, and those of the "
            "others may be too small.",
        )


def _about_counts_at_zero(record: ClassRecord) -> Iterator[str]:
    names = {record.columns[at].name for at in record.fit.model.specification.counts}
    rows = record.rows("profile", estimate=0, **POOLED)
    if zeros := [row for row in rows if row.item in names and row.level not in ("sd", "rate")]:
        what = dict.fromkeys(f"the {row.level} of {row.item!r}" for row in zeros)
        yield (
            f"On the boundary: {joined([*what], ', ', 200)} in some or all classes. Such an "
            "estimate is 0 and is held fixed, so its standard error is 0, and those of the others "
            "may be too small."
        )


def _about_imputations(fit: ClassFit) -> Iterator[str]:
    """Warn if the classes differ between imputations, since Rubin's rules take them as the same."""
    every = np.array([fit.model.probabilities(np.array(one.parameters)) for one in fit.imputed])
    if not fit.imputed or fit.layout.measured:
        return
    distances = np.sum((every[:, :, None] - every.mean(axis=0)) ** 2, axis=-1)
    strays = np.diagonal(distances, axis1=1, axis2=2) > distances.min(axis=2) + 1e-9
    if strays.any():
        yield (
            f"In {np.count_nonzero(strays.any(axis=1))} of the {len(every)} imputations, a class "
            "is more like another class than like itself in the others, so the pooled estimates "
            "mix different classes. Fit fewer, or fit the data before imputation with "
            f"{keyword('missing', 'fiml')}."
        )
