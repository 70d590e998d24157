"""What is wrong with a fit of classes, if anything."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

import numpy as np

from mixrank.core.sample import Sample
from mixrank.formula.names import listed
from mixrank.inference.estimates import Estimate
from mixrank.inference.fit import ClassFit
from mixrank.inference.grouping import Grouping
from mixrank.inference.sandwich import MAX_PARAMETERS
from mixrank.reports.words import counted

_FEW_MEMBERS, _HANDFUL = 5, 10.5
_SMALL_SHARE = 0.005
_NEARLY_ALL = 0.8
# A normal item with the loading l has the slope l / (1 − l²), so this is a loading of 0.95.
_STEEP_SLOPE = 10


def warnings_about(fit: ClassFit, nobs: int, continuous: Collection[str]) -> Iterator[str]:
    """`continuous` names the columns whose estimates are no probabilities."""
    classes = len(fit.parameters)
    if not fit.identified:
        yield (
            f"These items cannot identify {classes} classes: other shares and profiles fit exactly "
            "as well, so these mean little and have no standard errors. Fit fewer classes, or add "
            "items."
        )
    elif not fit.has_std_errors:
        yield (
            f"With more than {MAX_PARAMETERS:,} parameters, standard errors were not computed. Use "
            "fewer items or classes to get them."
        )
    elif any(map(_drifts, (*fit.shares, *fit.profiles))):
        yield (
            "The likelihood is flat in some directions, so the data do not determine every "
            "estimate, and those have no standard error. Two classes may be alike: fit fewer."
        )
    elif vague := _vaguest(fit, continuous):
        what = (
            f"the probability of {vague.level!r} for {vague.name!r} in"
            if vague.name
            else "the share of"
        )
        yield (
            f"The classes are weakly identified: {what} class {vague.number} is "
            f"{vague.estimate:.2f}, with a standard error of {vague.std_error:.2f}. Quite "
            "different classes fit almost as well, and large-sample intervals are then unreliable. "
            "Fit fewer classes, or add items or cases."
        )
    slopes = fit.associations if fit.model.specification.traits and not fit.layout.measured else ()
    if steep := [each.name for each in slopes if abs(each.estimate or 0) > _STEEP_SLOPE]:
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
    for share in fit.shares:
        size = share.estimate or 0.0
        if size * nobs < _FEW_MEMBERS or size < _SMALL_SHARE:
            yield (
                f"Class {share.number} is nearly empty, with {size:.2%} of the sample, or about "
                f"{size * nobs:,.0f} case(s). Look at its members, or fit fewer classes."
            )


def about_profiles(fit: ClassFit, sample: Sample) -> Iterator[str]:
    """Warnings of classes that rest on a few odd rows."""
    for family, _ in fit.model.profiles(np.array(fit.parameters)):
        remedy = "Look at its members. They may be errors or outliers" + (
            "." if family.tail_df else ", which density='t' can absorb."
        )
        for share in fit.shares:
            rows = (share.estimate or 0.0) * sample.nobs
            is_named = rows < _FEW_MEMBERS or rows < _SMALL_SHARE * sample.nobs
            if not is_named and rows < max(_HANDFUL, 1.5 * family.fewest_rows):
                yield (
                    f"Class {share.number} rests on about {rows:,.0f} cases, too few to trust its "
                    f"profile. {remedy}"
                )


def about_floors(fit: ClassFit, grouping: Grouping | None, sample: Sample) -> Iterator[str]:
    """Warn of every variance that is on its floor, in any imputation, group or wave."""
    strata = grouping.strata if grouping and grouping.free else ()
    others = [each.parameters for each in fit.imputed] + [each.parameters for each in strata]
    every = np.array([fit.parameters, *others])
    for family, own in fit.model.profiles(every):
        floored = family.floored(own).max(axis=0)
        if fit.path[-1].proper:  # A width that was asked for is no surprise.
            floored &= family.form.floors > family.min_sd
        places = [
            f"{_name(fit, sample, at)!r} in class {', '.join(map(str, np.flatnonzero(held) + 1))}"
            for at, held in zip(family.items, floored.T, strict=True)
            if held.any()
        ]
        if places:
            yield (
                f"There is almost no spread{', given the other items,' * family.correlated} in "
                f"{'; '.join(places)}. Each such variance is held at its floor, which decides the "
                "likelihood, so do not compare this fit by AIC or BIC. A class may be a heap of "
                "tied values, or an item may be computed from others. Fit fewer classes, use "
                "density='histogram', which suits heaps, or leave the item out."
            )


def about_one_item(fit: ClassFit, sample: Sample) -> Iterator[str]:
    """Note it if the classes do little but divide the values of one measured item."""
    model, parameters = fit.model, np.array(fit.parameters)
    shares, chances = model.shares(parameters), model.chances(parameters)
    for family, own in model.profiles(parameters) if len(shares) > 1 else ():
        # An item with cells counts by the variances of their indicators.
        means, variances = chances.copy(), chances * (1 - chances)
        means[:, family.cells], sds = family.summaries(own, ()).transpose(1, 2, 0)
        variances[:, family.cells] = sds**2
        between, within = (
            np.add.reduceat(shares @ each, fit.layout.starts[:-1])
            for each in ((means - shares @ means) ** 2, variances)
        )
        explained = between / (between + within + 1e-100)
        at = int(explained.argmax())
        other = np.delete(explained, at).max(initial=0)
        if at in family.items and explained[at] >= max(_NEARLY_ALL, 2 * other):
            yield (
                f"The classes are little more than ranges of {_name(fit, sample, at)!r}: they "
                f"account for {explained[at]:.0%} of its variance, and for at most "
                f"{math.ceil(100 * other)}% of any other item's. A score that is heaped on a few "
                "values can cause that. See whether they remain when that item is left out."
            )


def _name(fit: ClassFit, sample: Sample, item: int) -> str:
    return sample.columns[fit.layout.items[item].columns[0]].name


def about_strata(grouping: Grouping) -> Iterator[str]:
    every = [e for each in grouping.strata for e in (each.size, *each.shares, *each.profiles)]
    every += [move.value for move in grouping.chain.transitions] if grouping.chain else []
    if any(map(_drifts, every)):
        remedy = (
            "types, since some are alike"
            if grouping.kind == "types"
            else "classes, or free fewer items"
        )
        yield (
            f"The data do not determine every estimate of the {grouping.kind}, and those have no "
            f"standard error. Fit fewer {remedy}."
        )


def _drifts(each: Estimate) -> bool:
    return each.estimate is not None and each.std_error is None


def _vaguest(fit: ClassFit, continuous: Collection[str]) -> Estimate | None:
    """A chance whose two standard errors each way span 0 to 1, or a share whose two reach 0."""
    chances = [each for each in fit.profiles if each.name not in continuous]
    vague = [each for each in chances if (each.std_error or 0) > 1 / 4]
    vague += [each for each in fit.shares if (each.std_error or 0) > (each.estimate or 0) / 2]
    return max(vague, key=lambda each: each.std_error or 0, default=None)


def notes_about(fit: ClassFit, nobs: int, continuous: Collection[str]) -> Iterator[str]:
    if (parameters := fit.path[-1].parameters) > nobs:
        yield (
            f"The model has {parameters:,} parameters for {nobs:,} cases, so its large-sample "
            "standard errors, AIC and BIC are rough. Fit fewer classes, items or blocks."
        )
    one, last = fit.path[0], fit.path[-1]
    if one.classes == 1 and 2 * (last.loglik - one.loglik) < math.log(nobs) * (
        last.parameters - one.parameters
    ):
        yield (
            "BIC prefers a single class to this fit, so these classes may be noise, whatever their "
            "entropy. Count them with estimate, or fit fewer."
        )
    if unseen := [e.name for e in (*fit.profiles, *fit.associations) if e.estimate is None]:
        yield (
            f"The data say nothing about some parameters of {listed(dict.fromkeys(unseen))}, as "
            "where an item was not asked in a group or two items were never answered together. "
            "Those have no estimate, and are not counted."
        )
    zeros = [e for e in fit.profiles if e.estimate == 0 and e.name not in continuous]
    if zeros:
        yield (
            f"On the boundary: {counted(len(zeros), 'probability is', 'probabilities are')} "
            "estimated as 0, "
            f"such as that of the answer {zeros[0].level!r} to {zeros[0].name!r} in class "
            f"{zeros[0].number}. Such a probability is held fixed, so its standard error is 0, and "
            "those of the others may be too small."
        )


def about_imputations(fit: ClassFit) -> Iterator[str]:
    """Rubin's rules take the classes to be the same ones in every imputation."""
    every = np.array([fit.model.chances(np.array(each.parameters)) for each in fit.imputed])
    if not fit.imputed or fit.layout.measured:
        return
    distances = np.sum((every[:, :, None] - every.mean(axis=0)) ** 2, axis=-1)
    strays = np.diagonal(distances, axis1=1, axis2=2) > distances.min(axis=2) + 1e-9
    if strays.any():
        yield (
            f"In {np.count_nonzero(strays.any(axis=1))} of the {len(every)} imputations, a class "
            "is more like another class than like itself in the others, so the pooled estimates "
            "mix different classes. Fit fewer, or fit the data before imputation with "
            "missing='fiml'."
        )
