"""Fitted classes related to further columns of the user's rows: covariates and outcomes.

Each function gives its warnings, and keeps them among the notes of the record that it returns.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from mixrank.api.class_arguments import as_list
from mixrank.api.hierarchies import panel_step
from mixrank.api.last_wave import LastWave, in_all_classes
from mixrank.api.membership import about_blocks, strange_patterns
from mixrank.api.path_members import persons_in
from mixrank.core.binning import SHARED_BY
from mixrank.core.design_variance import in_design_order
from mixrank.core.options import check_choice, check_flag
from mixrank.core.rows import Array, Chunk, Gathered
from mixrank.core.sample import DISCRETE, Column
from mixrank.engine.families import Tables
from mixrank.errors import MixRankError, explains_failures, keyword, warned
from mixrank.files.r_session import in_python
from mixrank.formula.covariates import Covariate, Covariates, Product, read_formula, split_response
from mixrank.formula.names import listed
from mixrank.formula.terms import Term, is_several, plain_term
from mixrank.inference.circularity import made_of_items
from mixrank.inference.covariates import Grid, regress
from mixrank.inference.estimates import POOLED, ClassNote, keyed, pivot, pooled
from mixrank.inference.first_step import FirstStep, first_step
from mixrank.inference.grouping import Imputed
from mixrank.inference.outcomes import family_of, outcome, outcome_model, with_pvalues
from mixrank.inference.patterns import categorical, commonest
from mixrank.inference.regressors import Regressor
from mixrank.results.records import REGRESSION, ClassRecord, number_of, renamed
from mixrank.sample import model_matrix as grids
from mixrank.sample import subset
from mixrank.sample.frames import frame_of
from mixrank.sample.model_matrix import Extend, model_matrix
from mixrank.sample.records import MISSING_REASONS
from mixrank.sample.second_step import SecondStep, read_second_step, resolved
from mixrank.sample.survey import of_subgroup

MOST_CURVES = 6
_REPORTED_PATTERNS, _MOST_PATTERNS = 20, 5_000_000
# A share or a probability that one step changes by more makes another class of it.
_MOVED = 0.1
_UNPLACED = MISSING_REASONS["strata"], MISSING_REASONS["psu"]
Result = TypeVar("Result")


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
    """Regress the classes on covariates, and predict their shares over some of them.

    The predictions are `over` these columns, or with None the first few, and on the grids `given`.
    """
    if record.has_waves:
        raise MixRankError(
            "The covariates of transitions are given to fit_transitions. Pass them there."
        )
    if record.n_classes == 1:
        raise MixRankError(
            "With one class there is nothing for covariates to explain. Fit two or more."
        )
    number = 1 if reference is None else number_of(record, reference)
    is_joint = check_flag("one_step", one_step) or direct is not None
    if is_joint and record.fit.model.free:
        raise MixRankError(
            f"{keyword('one_step')} and {keyword('direct')} fit the profiles again without the "
            "groups, so they cannot follow a fit with free items. Leave them out."
        )
    model = record.fit.model
    if (
        is_joint
        and model.constraints
        and (direct is not None or 0 in model.restriction(record.n_classes).regions)
    ):
        raise MixRankError(
            f"{keyword('one_step')} gives each row its own shares, and {keyword('direct')} its own "
            "probabilities too, so they cannot keep this fit's constraints. Leave them out."
        )
    shares = model.shares(np.array(record.fit.parameters))
    by_size = sorted(record.names, key=lambda name: -shares[number_of(record, name) - 1])
    if is_joint and by_size != [*record.names]:
        # Where the likelihood is nearly flat, rounding would let the classes' order matter.
        ordered, name = renamed(record, {n: n for n in by_size}), record.names[number - 1]
        ordered = with_covariates(ordered, formula, data, name, one_step, over, at, given, direct)
        return renamed(ordered, {n: n for n in record.names})
    data = in_python(data)[0]
    wanted, said = _with_groups(record, resolved(formula, data, record.codebook, record.roles))
    names = grids.movable(wanted)[:MOST_CURVES] if over is None else over
    foci = [grids.focus_on(name, wanted) for name in names]
    step, of_reading = _read(record, wanted, foci, data, "covariate", _checked_terms(wanted))
    extend, regressors = model_matrix(step)
    made = [*given, *(grids.grid(step, extend, len(regressors), focus, at) for focus in foci)]
    firsts, of_rows = _first_steps(record, step, extend)
    acting, items = _direct_terms(record, direct, regressors), _item_columns(record)
    (estimates, tests, regression), warnings = _pooled(
        regress(first, regressors, step.complete, number, made, items if is_joint else None, acting)
        for first in firsts
    )
    record = record.with_rows(estimates, tests, *REGRESSION, regression=regression)
    return _noted(record, step, said + of_reading + of_rows, [*warnings, *_about_movement(record)])


def _with_groups(record: ClassRecord, wanted: Covariates) -> tuple[Covariates, list[str]]:
    """Add the groups to the covariates if items differ between them, with a note that says so.

    A logit without them would take their effect on those items for one on the classes (Vermunt and
    Magidson 2021).
    """
    if not (record.fit.model.free and record.groups) or record.groups.column in wanted.sources:
        return wanted, []
    name = record.groups.column
    reason = f"Some items differ between the groups of {name!r}, so the regression"
    if wanted.interactions is not None:
        raise MixRankError(f"{reason} must allow for them. Add that column to the covariates.")
    variable = Covariate(name, replace(plain_term(name), kind="nominal"))
    return replace(wanted, products=(*wanted.products, (variable,))), [f"{reason} includes them."]


def _direct_terms(
    record: ClassRecord, direct: Any, regressors: Sequence[Regressor]
) -> dict[int, list[str]]:
    """Return the terms that act directly on each item, by the item's place in the layout."""
    terms, names = [*dict.fromkeys(r.term for r in regressors if r.term)], record.layout_names()
    tables = (family for family in record.fit.model.families if isinstance(family, Tables))
    in_tables, acting = {at for family in tables for at in family.items}, {}
    given = direct if isinstance(direct, Mapping) else dict.fromkeys(map(str, as_list(direct)))
    for item, chosen in given.items():
        check_choice("An item of direct", str(item), names)
        at = names.index(str(item))
        column, *others = record.fit.layout.items[at].columns
        if others or at not in in_tables or record.columns[column].kind == "continuous":
            raise MixRankError(
                "A direct effect needs one categorical item with a free chance for each answer, "
                f"and {item!r} is continuous or a count, or in a block, a link, a trait or an "
                f"ordinal model. Use {keyword('groups')} and {keyword('free')} for it."
            )
        acting[at] = [*map(str, as_list(chosen))] or terms
        for term in acting[at]:
            check_choice("A term of direct", term, terms)
    return acting


def curve(
    record: ClassRecord,
    formula: Any,
    data: Any,
    over: Any = None,
    at: Any = None,
    one_step: Any = False,
    given: Sequence[Grid] = (),
) -> tuple[ClassRecord, str]:
    """Predict the shares `over` one column, or on a grid `given` by R, and name that covariate."""
    data = in_python(data)[0]
    if over is None:
        over = resolved(formula, data, record.codebook, record.roles).sources[0]
    columns = [] if given else [str(over)]
    record = with_covariates(record, formula, data, None, one_step, columns, at, given)
    return record, record.rows("prediction")[0].item


@explains_failures
def with_outcomes(
    record: ClassRecord, columns: Any, data: Any, adjust: Any = None, family: Any = None
) -> ClassRecord:
    """Compare the classes on each of these `columns`, or on each regression ``y ~ terms``.

    All classes share the slopes of the covariates that they `adjust` for.
    """
    data = in_python(data)[0]
    record = record.with_rows(
        (), (), "outcome", "difference", "slope", "effect", outcome_families={}
    )
    resolve = partial(resolved, data=data, codebook=record.codebook, roles=record.roles)
    shared, names = Covariates(()) if adjust is None else resolve(adjust), frame_of(data).names
    # A tuple may name one column of a MultiIndex.
    is_one = not is_several(columns) or str(columns) in names
    asked: dict[tuple[Product, str | None], None] = {}
    for formula in [columns] if is_one else [*columns] or [Covariates(())]:
        left, right = split_response(formula, names)
        products = resolve(left if isinstance(left, (str, Covariates)) else [left]).products
        asked |= {(product, right): None for product in products}
    for product, right in asked:
        taken = {*record.sources, *record.roles.values(), *shared.sources, *product[0].term.sources}
        own = Covariates(()) if right is None else read_formula(right, names, taken)
        factors = [{variable.name for variable in term} for term in own.products]
        if twice := [_title(p) for p in shared.products if {v.name for v in p} in factors]:
            raise MixRankError(
                f"The term {twice[0]!r} is in the formula, where it differs by class, and among "
                "the shared terms too. Give it in one."
            )
        wanted = replace(shared, products=own.products + shared.products, intercept=own.intercept)
        record = with_outcome(record, product, data, wanted, None if right is None else own, family)
    return record


@explains_failures
def with_outcome(
    record: ClassRecord,
    response: Product,
    data: Any,
    wanted: Covariates,
    own: Covariates | None,
    family: Any = None,
) -> ClassRecord:
    """Add one outcome's regression, in which the first terms are the classes' `own`; or else its
    means, adjusted for all that is `wanted`."""
    variable, *others = response
    if others or variable.basis or variable.contrasts:
        raise MixRankError(
            f"{_title(response)!r} gives several columns, and an outcome is one. Give a column, "
            "C(column) or a transform such as log(column)."
        )
    term = variable.term
    if both := [name for name in term.sources if name in wanted.sources]:
        raise MixRankError(
            f"{listed(both)} is both an outcome and a covariate to adjust for. Use it as one."
        )
    if own is not None and not (own.products or wanted.intercept):
        raise MixRankError("The formula has no term by which classes could differ. Add one.")
    if own is not None and term.name in record.outcome_families:
        raise MixRankError(f"{term.name!r} has two regressions. Give one for each outcome.")
    what = "outcome or covariate" if wanted.products else "outcome"
    step, said = _read(record, wanted, [term], data, what, [term, *_checked_terms(wanted)])
    (extend, regressors), (at, column, _) = model_matrix(step), step.find(term)
    firsts, more = _first_steps(record, step, extend)
    if own is None:
        (rows, tests), warnings = _pooled(
            outcome(first, at, column, regressors) for first in firsts
        )
        rows = with_pvalues(rows, *tests)
        record = replace(record, adjusted_for=(*dict.fromkeys(r.term for r in regressors[1:]),))
    else:
        # N(y) asks for numbers, even if there are only two.
        is_linear = family is None and term.kind == "continuous"
        family = family_of(column, "normal" if is_linear else family)
        titles = {"", *((own.terms or {}).get(name, name) for name in map(_title, own.products))}
        model = at, column, regressors, sum(r.term in titles for r in regressors), family
        # With groups or schools, the stored classification is not that of the plain posterior.
        stored = None if record.grouping else record.fit.classification
        (rows, tests), warnings = _pooled(outcome_model(first, *model, stored) for first in firsts)
        record = replace(record, outcome_families=record.outcome_families | {column.name: family})
    rows, warnings = in_all_classes(record, rows, warnings)
    record = record.with_rows(rows, keyed(tests, nobs=step.complete))
    return _noted(record, step, said + more, warnings)


def _title(product: Product) -> str:
    return ":".join(dict.fromkeys(variable.name for variable in product))


@explains_failures
def with_patterns(record: ClassRecord, data: Any, most: int | None = None) -> ClassRecord:
    """Add at `most` so many of the commonest patterns of answers, or by default those of a report.

    A report has none that fewer than five respondents gave, and does without where there are none.
    """
    sizes = [record.fit.layout.columns[at].size for at in categorical(record.fit)]
    if record.has_waves or len(sizes) < 2 or min(record.nobs, math.prod(sizes)) > _MOST_PATTERNS:
        if most is None:
            return record
        raise MixRankError(
            f"Patterns need two categorical items or more, and at most {_MOST_PATTERNS:,} rows or "
            "possible patterns. See the fit's residuals for where it fits badly."
        )
    step = _read(record, Covariates(()), [], in_python(data)[0], "column", [])[0]
    rows = step.sample.stacked.rows
    if most is None:
        return replace(record, patterns=commonest(record.fit, rows, _REPORTED_PATTERNS, SHARED_BY))
    warned([*step.warnings, *about_blocks(record, rows.total(partial(_strange, record=record)))])
    return replace(record, patterns=commonest(record.fit, rows, most, 0))


class Coded(NamedTuple):
    """The coded covariates, of which R makes a model matrix."""

    frame: pd.DataFrame
    """Each variable as numbers or categories, on the positions of the rows that can be used."""
    masses: Array
    examples: list[Grid]
    """The rows to predict for, whose last column is the position."""
    variable_labels: dict[str, str]
    warnings: list[str]


@explains_failures
def coded_covariates(
    record: ClassRecord, wanted: Covariates, data: pd.DataFrame, over: Sequence[str], at: Any
) -> Coded:
    """Code the covariates as `with_covariates` would, for R to make a model matrix of."""
    name = max(map(str, data.columns), key=len) + " row"
    place = Covariate(name, plain_term(name))
    with_place = replace(wanted, products=(*wanted.products, (place,)))
    data = data.assign(**{name: np.arange(len(data))})
    foci = [grids.focus_on(column, wanted) for column in over]
    step, said = _read(record, with_place, foci, data, "covariate", _checked_terms(wanted))
    usable = step.sample.stacked.rows.map(partial(grids.complete_rows, step.first_place))
    rows = Chunk.joined(usable.total(Gathered.of).parts)
    coded = {}
    for number, variable in enumerate(wanted.variables):
        own, column, _ = step.find(variable.term)
        values = rows.columns[own]
        coded[number] = (
            pd.Categorical.from_codes(values, column.labels) if column.discrete else values
        )
    frame = pd.DataFrame(coded, rows.columns[-1].astype(int))
    examples = [grids.examples(step, focus, at) for focus in foci]
    return Coded(frame, rows.masses(), examples, step.variable_labels, said)


def _checked_terms(wanted: Covariates) -> list[Term]:
    """List the terms to check. The variables behind a model matrix from R have been checked."""
    return [variable.term for variable in wanted.variables if wanted.interactions is None]


def _noted(record: ClassRecord, step: SecondStep, said: list[str], new: list[str]) -> ClassRecord:
    """Give the `new` warnings, and keep them as notes with those that have been `said`."""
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
    roles, keys = record.roles, record.grouping.roles if record.grouping else {}
    if all(name in frame_of(data).names for name in keys.values()):
        roles = roles | keys
    book, design = record.codebook, record.weighting
    step: SecondStep
    if record.has_waves:
        step = LastWave.of(record, data, wanted, beside, what)
    elif record.paths is None:
        step = read_second_step(wanted, beside, data, book, roles, design, record.missing, what)
    else:
        step = persons_in(record, data).second_step(wanted, beside, book, design, what)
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
    """Pool each imputation's result and warnings."""
    results, warnings = zip(*found, strict=True)
    return pooled(results), [*dict.fromkeys(chain(*warnings))]


def _first_steps(
    record: ClassRecord, step: SecondStep, extend: Extend
) -> tuple[list[FirstStep], list[str]]:
    """Put the fit on each imputation, with the regressors that `extend` adds, and warn."""
    if isinstance(step, LastWave):
        return [replace(first, rows=first.rows.map(extend)) for first in step.firsts], []
    missing = [
        min(column.missing / record.nobs, 0.99) if record.missing == "pairwise" else 0.0
        for column in record.columns
    ]
    fit, samples, grouping = record.fit, step.sample.each, record.grouping
    loglik = fit.path[-1].loglik if grouping is None else grouping.checksum
    fits = fit.imputed or [Imputed(fit.parameters, loglik, record.nobs)] * len(samples)
    if len(fits) != len(samples):
        raise MixRankError(
            f"The classes were fitted to {len(fits)} imputations, and these data have "
            f"{len(samples)}. Pass the fitted data."
        )
    firsts = []
    for at, (own, sample) in enumerate(zip(fits, samples, strict=True)):
        one = replace(fit, parameters=own.parameters)
        first = first_step(one, own.nobs, record.effective_nobs, missing, sample, own.loglik)
        first = _on_subgroup(first, record, step)
        if grouping is not None:
            first = panel_step(
                record, first, own.parameters, step.keyed[at] if step.keyed else None
            )
        firsts.append(replace(first, rows=first.rows.map(extend).map(in_design_order)))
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
        copies, rest = divmod(step.sample.nobs, record.nobs)
        if copies > 1 and not rest and not fit.imputed:
            warnings.append(
                f"These data have {copies} times the fit's rows. If they are stacked imputations, "
                "the standard errors are too small: pass them as a list of frames, or fit the "
                f"classes with {keyword('imputations')}."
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
    return strange_patterns(layout, layout.bins(chunk.columns[: len(layout.columns)]))


def _item_columns(record: ClassRecord) -> list[Column]:
    """Return the items' columns, with their names and answers but no counts."""
    none = np.zeros(0)
    return [
        Column(e.name, e.kind, none, none, 0, record.nobs, 0, e.missing_is_answer, labels=e.labels)
        for e in record.codebook.entries
    ]


def _about_movement(record: ClassRecord) -> Iterator[str]:
    """Warn if fitting in one step has changed some share or probability much."""
    smooth = {column.name for column in record.columns if column.kind not in DISCRETE}
    before = pivot(record.rows("share", "profile", **POOLED), "item", "level", "number")
    pairs = [
        (fitted.estimate or 0, joint.estimate or 0, joint)
        for joint in record.rows("one_step_share", "one_step_profile")
        for fitted in before.get((joint.item, joint.level, joint.number), ())
        if joint.item not in smooth
    ]
    if not pairs:
        return
    old, new, row = max(pairs, key=lambda pair: abs(pair[0] - pair[1]))
    if abs(old - new) > _MOVED:
        what = f"the chance of {row.level!r} for {row.item!r} in" if row.item else "the share of"
        yield ClassNote(
            f"In one step the covariates moved the classes: {what} class ",
            row.number,
            f" went from {old:.2f} to {new:.2f}. The coefficients are those of the moved classes. "
            "Two steps keep the classes as they were fitted.",
        )
