"""Fitted classes related to further columns of the user's rows: covariates and outcomes.

Each function gives its warnings, and keeps them among the notes of the record that it returns.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixrank.api.applied_classes import about_blocks
from mixrank.api.class_arguments import as_list
from mixrank.core.design_variance import in_design_order
from mixrank.core.options import check_choice, check_flag
from mixrank.core.rows import Array, Chunk, Gathered
from mixrank.core.sample import Column
from mixrank.engine.families import Tables
from mixrank.errors import MixRankError, explains_failures, warned
from mixrank.files.r_session import in_python
from mixrank.formula.covariates import Covariates, Variable
from mixrank.formula.names import listed
from mixrank.formula.terms import Term, is_several, plain_term
from mixrank.inference import covariates, outcomes
from mixrank.inference.circularity import made_of_items
from mixrank.inference.covariates import Curve, Grid
from mixrank.inference.first_step import NestedStep, first_step
from mixrank.inference.fit import Imputed
from mixrank.inference.membership import strange_patterns
from mixrank.inference.one_step import Joint
from mixrank.inference.pooling import Result, pooled
from mixrank.inference.regressors import Regressor
from mixrank.inference.two_step import FirstStep
from mixrank.results.naming import number_of, renamed
from mixrank.results.records import ClassRecord
from mixrank.sample import model_matrix as grids
from mixrank.sample import subset
from mixrank.sample.frames import frame_of
from mixrank.sample.groups import rows_and_keys
from mixrank.sample.model_matrix import Extend, model_matrix
from mixrank.sample.records import MISSING_REASONS
from mixrank.sample.second_step import SecondStep, read_second_step, resolved
from mixrank.sample.survey import of_subgroup

MOST_CURVES = 6
# A share or a chance that one step changes by more makes another class of it.
_MOVED = 0.1
_UNPLACED = MISSING_REASONS["strata"], MISSING_REASONS["psu"]


@explains_failures
def with_covariates(
    record: ClassRecord,
    formula: Any,
    data: Any,
    reference: Any = None,
    one_step: Any = False,
    over: Sequence[str] | None = (),
    at: Any = None,
    given: Sequence[Grid] = (),
    direct: Any = None,
) -> ClassRecord:
    """With a curve `over` each of these columns, or with None the first few; and those `given`."""
    if record.n_classes == 1:
        raise MixRankError(
            "With one class there is nothing for covariates to explain. Fit two or more."
        )
    number = 1 if reference is None else number_of(record, reference)
    items = (
        _item_columns(record) if check_flag("one_step", one_step) or direct is not None else None
    )
    by_size = sorted(
        record.names, key=lambda name: -record.fit.parameters[number_of(record, name) - 1][0]
    )
    if items is not None and by_size != [*record.names]:
        # Where the likelihood is nearly flat, rounding would let the classes' order matter.
        ordered, name = renamed(record, {n: n for n in by_size}), record.names[number - 1]
        ordered = with_covariates(ordered, formula, data, name, one_step, over, at, given, direct)
        return renamed(ordered, {n: n for n in record.names})
    data = in_python(data)[0]
    wanted = resolved(formula, data, record.codebook, record.roles)
    names = grids.movable(wanted)[:MOST_CURVES] if over is None else over
    foci = [grids.focus_on(name, wanted) for name in names]
    step, said = _read(record, wanted, foci, data, "covariate", _terms(wanted))
    extend, regressors = model_matrix(step)
    made = [*given, *(grids.grid(step, extend, len(regressors), focus, at) for focus in foci)]
    firsts, more = _first_steps(record, step, extend)
    acting = _direct_terms(record, direct, regressors)
    found, warnings = _pooled(
        covariates.regress(first, regressors, step.complete, number, made, items, acting)
        for first in firsts
    )
    warnings += _about_movement(record, found.joint)
    return _noted(replace(record, regression=found), step, said + more, warnings)


def _direct_terms(
    record: ClassRecord, direct: Any, regressors: Sequence[Regressor]
) -> dict[int, list[str]]:
    """By the items' places in the layout."""
    every, names, found = (
        [*dict.fromkeys(r.term for r in regressors if r.term)],
        record.layout_names(),
        {},
    )
    free = {
        at
        for family in record.fit.model.families
        if isinstance(family, Tables)
        for at in family.items
    }
    given = direct if isinstance(direct, Mapping) else dict.fromkeys(map(str, as_list(direct)))
    for item, terms in given.items():
        check_choice("An item of direct", str(item), names)
        at = names.index(str(item))
        own, *others = record.fit.layout.items[at].columns
        if others or at not in free or record.columns[own].kind == "continuous":
            raise MixRankError(
                "A direct effect needs one categorical item with a free chance for each answer, "
                f"and {item!r} is continuous, or in a block, a link, a trait or an ordinal model. "
                "Use groups= and free= for it."
            )
        found[at] = [*map(str, as_list(terms))] or every
        for term in found[at]:
            check_choice("A term of direct", term, every)
    return found


def curve(
    record: ClassRecord,
    formula: Any,
    data: Any,
    over: Any = None,
    at: Any = None,
    one_step: Any = False,
    given: Sequence[Grid] = (),
) -> tuple[ClassRecord, Curve]:
    """Over that column, or along a grid that R has `given`."""
    data = in_python(data)[0]
    if over is None:
        over = resolved(formula, data, record.codebook, record.roles).sources[0]
    record = with_covariates(
        record, formula, data, None, one_step, [str(over)] * (not given), at, given
    )
    assert record.regression is not None
    return record, record.regression.curves[0]


@explains_failures
def with_outcomes(record: ClassRecord, columns: Any, data: Any, adjust: Any = None) -> ClassRecord:
    data, record = in_python(data)[0], replace(record, outcomes=())
    resolve = partial(resolved, data=data, codebook=record.codebook, roles=record.roles)
    wanted = Covariates(()) if adjust is None else replace(resolve(adjust), intercept=True)
    # A tuple may name one column of a MultiIndex.
    is_one = not is_several(columns) or str(columns) in frame_of(data).names
    formulas = [columns] if is_one else [*columns]
    each = (resolve(f if isinstance(f, (str, Covariates)) else [f]) for f in formulas or [[]])
    for product in dict.fromkeys(product for found in each for product in found.products):
        variable, *others = product
        if others or variable.basis or variable.contrasts:
            raise MixRankError(
                f"{':'.join(v.name for v in product)!r} gives several columns, and an outcome is "
                "one. Give a column, C(column) or a transform such as log(column)."
            )
        if shared := [name for name in variable.term.sources if name in wanted.sources]:
            raise MixRankError(
                f"{listed(shared)} is both an outcome and a covariate to adjust for. Use it as one."
            )
        record = _with_outcome(record, variable.term, data, wanted)
    return record


def _with_outcome(record: ClassRecord, term: Term, data: Any, adjust: Covariates) -> ClassRecord:
    what = "outcome or covariate" if adjust.products else "outcome"
    step, said = _read(record, adjust, [term], data, what, [term, *_terms(adjust)])
    extend, regressors = model_matrix(step) if adjust.products else (None, [])
    firsts, more = _first_steps(record, step, extend)
    found, warnings = _pooled(
        outcomes.outcome(first, *step.find(term)[:2], step.complete, regressors) for first in firsts
    )
    found = found.with_pvalues()
    return _noted(replace(record, outcomes=(*record.outcomes, found)), step, said + more, warnings)


class Coded(NamedTuple):
    """What R makes a model matrix of."""

    frame: pd.DataFrame
    """Each variable as numbers or categories, on the positions of the rows that can be used."""
    masses: Array
    examples: list[Grid]
    """The last column of their rows is the position."""
    variable_labels: dict[str, str]
    warnings: list[str]


@explains_failures
def coded_covariates(
    record: ClassRecord, wanted: Covariates, data: pd.DataFrame, over: Sequence[str], at: Any
) -> Coded:
    name = max(map(str, data.columns), key=len) + " row"
    place = Variable(name, plain_term(name))
    with_place = replace(wanted, products=(*wanted.products, (place,)))
    data, foci = (
        data.assign(**{name: np.arange(len(data))}),
        [grids.focus_on(n, wanted) for n in over],
    )
    step, said = _read(record, with_place, foci, data, "covariate", _terms(wanted))
    usable = step.sample.stacked.rows.map(partial(grids.complete_rows, step.first_place))
    rows = Chunk.joined(usable.total(Gathered.of).parts)
    coded = {}
    for number, variable in enumerate(wanted.variables):
        own, column, _ = step.find(variable.term)
        values = rows.columns[own]
        coded[number] = (
            pd.Categorical.from_codes(values, column.labels) if column.discrete else values
        )
    frame, examples = (
        pd.DataFrame(coded, rows.columns[-1].astype(int)),
        [grids.examples(step, focus, at) for focus in foci],
    )
    return Coded(frame, rows.masses(), examples, step.variable_labels, said)


def _terms(wanted: Covariates) -> list[Term]:
    """Those to check. The variables behind a model matrix from R have been checked."""
    return [each.term for each in wanted.variables if wanted.interactions is None]


def _noted(record: ClassRecord, step: SecondStep, said: list[str], new: list[str]) -> ClassRecord:
    warned([*map(record.in_names, new)])
    labels = record.variable_labels | step.variable_labels
    return replace(record, variable_labels=labels).with_notes(*said, *new)


def _read(
    record: ClassRecord,
    wanted: Covariates,
    beside: Sequence[Term],
    data: Any,
    what: str,
    checked: Sequence[Term],
) -> tuple[SecondStep, list[str]]:
    if record.has_waves:
        raise MixRankError(
            "The covariates of transitions are given to fit_transitions. Pass them there."
        )
    if record.grouping is not None and record.grouping.free:
        raise MixRankError(
            "With free items the classes are not the same in each group, so they cannot be pooled "
            "here. Fit each group with subset= and start=, or fit without free=."
        )
    roles = record.roles
    if record.grouping is not None and record.grouping.column in frame_of(data).names:
        roles = {**roles, "by": str(record.grouping.column)}
    step = read_second_step(
        wanted, beside, data, record.codebook, roles, record.weighting, record.missing, what
    )
    if not checked:
        return step, []
    warnings, fit = list(step.warnings), record.fit
    first = FirstStep(fit.model, np.array(fit.parameters), step.sample.rows)
    if made := made_of_items(first, dict(step.find(term)[:2] for term in checked)):
        warnings.append(
            f"The {what} {listed(made)} is mostly or wholly a function of the items, as their "
            "total or the assigned class is. It then differs between the classes by construction, "
            "and these estimates and tests are not valid. Use a column that was measured apart "
            "from the items."
        )
    return step, warned(warnings)


def _pooled(found: Iterable[tuple[Result, list[str]]]) -> tuple[Result, list[str]]:
    """From each imputation's result and warnings."""
    results, warnings = zip(*found, strict=True)
    return pooled(results), [*dict.fromkeys(chain(*warnings))]


def _first_steps(
    record: ClassRecord, step: SecondStep, extend: Extend | None
) -> tuple[list[FirstStep], list[str]]:
    """One for each imputation of the data, with any regressors that `extend` adds; and warnings."""
    gaps = [
        min(column.missing / record.nobs, 0.99) if record.missing == "pairwise" else 0.0
        for column in record.columns
    ]
    fit, samples, grouping = record.fit, step.sample.each, record.grouping
    loglik = fit.path[-1].loglik if grouping is None else grouping.pooled_loglik
    fits = fit.imputed or [Imputed(fit.parameters, loglik, record.nobs)] * len(samples)
    if len(fits) != len(samples):
        raise MixRankError(
            f"The classes were fitted to {len(fits)} imputations, and these data have "
            f"{len(samples)}. Pass the fitted data."
        )
    firsts = []
    for at, (own, sample) in enumerate(zip(fits, samples, strict=True)):
        one = replace(fit, parameters=own.parameters)
        first = first_step(
            one, own.nobs, record.effective_nobs, gaps, sample, own.loglik, grouping is None
        )
        first, rows = _on_subgroup(first, record, step), sample.rows
        if grouping is not None and step.keyed and first.stand_in is None and fit.has_std_errors:
            held, keys = rows_and_keys(step.keyed[at])
            first = NestedStep.of(first, grouping, held, pd.factorize(keys)[0])
            rows = first.rows
        rows = rows if extend is None else rows.map(extend)
        firsts.append(replace(first, rows=rows.map(in_design_order)))
    first = next((each for each in firsts if each.stand_in is not None), firsts[0])
    warnings = []
    if first.stand_in is not None and step.by_position:
        if record.codebook.chosen is None:
            raise MixRankError(f"{subset.NOT_STORED} Or pass the subset's rows alone.")
        raise MixRankError(
            "The fit's subset was given beside the data, and these are other rows, or in another "
            "order. Pass the fitted data, or fit with the subset as a column of the data."
        )
    if first.stand_in is not None:
        warnings.append(
            "These are not the rows that the classes were fitted to, so the standard errors "
            "treat the two samples as independent. Pass the fitted data for exact allowance."
        )
        if (
            not fit.imputed
            and step.sample.nobs > record.nobs
            and not step.sample.nobs % record.nobs
        ):
            warnings.append(
                f"These data have {step.sample.nobs // record.nobs} times the fit's rows. If they "
                "are stacked imputations, the standard errors are too small: pass them as a list "
                "of frames, or fit the classes with imputations=."
            )
        warnings += about_blocks(record, first.rows.total(partial(_strange, record=record)))
        # Those that the fit itself dropped are in its report.
        if step.unused:
            counts = ", ".join(f"{reason}: {rows:,}" for reason, rows in step.unused.items())
            warnings.append(f"Some of these rows could not be used ({counts}).")
    return firsts, warned(warnings)


def _on_subgroup(first: FirstStep, record: ClassRecord, step: SecondStep) -> FirstStep:
    """Give rows that are not all of the fit's the finite-population correction of its sample."""
    if not record.weighting.fpc or first.design is None or record.design is None:
        return first
    # Rows that lack a weight or all answers were drawn too.
    rows, given = (
        nobs + sum(count for reason, count in unused.items() if reason not in _UNPLACED)
        for nobs, unused in ((record.nobs, record.dropped), (step.sample.nobs, step.unused))
    )
    if given == rows:
        return first
    fitted = record.design
    design = of_subgroup(
        first.design, step.records, record.weighting.fpc, fitted.n_strata, fitted.n_psu or rows
    )
    assert design.unsampled is not None
    unsampled = float(np.average(design.unsampled, weights=design.stratum_units))
    return replace(first, design=design, weight_effect=first.weight_effect * unsampled)


def _strange(chunk: Chunk, record: ClassRecord) -> Array:
    layout = record.fit.layout
    return strange_patterns(layout, layout.bins(chunk.columns[: len(layout.margins)]))


def _item_columns(record: ClassRecord) -> list[Column]:
    """Their names and answers alone."""
    none = np.zeros(0)
    return [
        Column(e.name, e.kind, none, none, 0, record.nobs, 0, e.missing_is_answer, labels=e.labels)
        for e in record.codebook.entries
    ]


def _about_movement(record: ClassRecord, joint: Joint | None) -> Iterator[str]:
    if joint is None:
        return
    smooth = {column.name for column in record.columns if column.kind == "continuous"}
    before = {(e.name, e.level, e.number): e for e in record.fit.profiles if e.name not in smooth}
    pairs = [*zip(record.fit.shares, joint.shares, strict=True)]
    pairs += [
        (before[key], e.estimate or 0)
        for e in joint.profiles
        if (key := (e.name, e.level, e.number)) in before
    ]
    old, new = max(pairs, key=lambda pair: abs((pair[0].estimate or 0) - pair[1]))
    if abs((old.estimate or 0) - new) > _MOVED:
        what = f"the chance of {old.level!r} for {old.name!r} in" if old.name else "the share of"
        yield (
            f"In one step the covariates moved the classes: {what} class {old.number} went from "
            f"{old.estimate:.2f} to {new:.2f}. The coefficients are those of the moved classes. "
            "Two steps keep the classes as they were fitted."
        )
