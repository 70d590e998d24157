"""What the classes are: the choice of a model where the user leaves it open, and its fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mixrank.api.class_arguments import (
    ModelArguments,
    checked_starts,
    earlier_fit,
    specification,
)
from mixrank.api.class_results import ClassResults
from mixrank.api.constraints import ConstraintArguments
from mixrank.api.estimate import recommended
from mixrank.api.hierarchies import GroupArguments, fit_grouped
from mixrank.api.keywords import takes
from mixrank.api.results import record_of
from mixrank.api.second_steps import with_covariates
from mixrank.checks.findings import Findings
from mixrank.checks.procedure import family_for
from mixrank.core.distinct_rows import row_table
from mixrank.core.options import check_whole
from mixrank.core.sample import Sample
from mixrank.engine.families.profiles import measurable
from mixrank.engine.specification import Specification
from mixrank.errors import MixRankError, keyword, warned
from mixrank.files.r_session import in_python
from mixrank.formula.covariates import resolve_beside
from mixrank.formula.syntax import split_covariates
from mixrank.inference import fit as class_fit
from mixrank.inference.constrained import fit_constrained
from mixrank.reports.classes.cautions import fitted_record
from mixrank.results.records import ClassRecord
from mixrank.sample.build import Prepared, Selection, code, select
from mixrank.sample.frames import frame_of
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.measurements import with_counts, with_measurements


@takes(ModelArguments, GroupArguments, ConstraintArguments, DataKeywords)
def fit_classes(
    formula: str | Sequence[Any],
    data: Any,
    n_classes: int | None = None,
    *,
    start: ClassResults | None = None,
    starts: int = 0,
    **keywords: Any,
) -> ClassResults:
    """Fit latent classes. The same data always give the same fit.

    Parameters
    ----------
    formula : str or list of column names
        The items, as for `estimate`. Covariates after ``~``, as in ``"cbind(a, b, c) ~ age"``, are
        passed to `ClassResults.regress`, and the result is kept as ``coefficients``.
    data : DataFrame or 2-D array
        As for `MixRank`.
    n_classes : int, optional
        From 1 to 50. By default it is the recommended number, which `estimate` gives as its
        ``checks`` and `compare_classes` as its ``best``. That model may have links.
    links : list of pairs of items, or dict, optional
        Items that are associated within classes. Two ordered items get a ``"trend"``, with one
        parameter a class, unless both are binary. Any others get a free ``"table"``, which may take
        in more than two. A dict such as ``{("a", "b"): "table"}`` chooses. Links may share items,
        up to 20,000 patterns of those that are connected. A continuous item has 7 bins in a trend,
        and 4 in a table or a block.
    traits : int
        How many normal traits there are within the classes, from 0 to 8. Their slopes are those of
        the standardised answers, and some are fixed at 0 to give several traits their axes. In a
        profile model they are factors, and `variances` applies to what they leave.
    start : ClassResults, optional
        A fit of some of the same items. This one starts from its classes, and keeps their number,
        their order and their names. It may be of other rows. There is then no search.
    starts : int
        How many random starts to run to convergence besides the search, up to 10,000. They have a
        fixed seed. The best fit is kept, and the summary says how many of them reached it. With
        imputations they run on all of them stacked, or with groups, schools or waves in each.
    density : {"histogram", "normal", "t", "auto"}, optional
        Of the continuous items within classes. A histogram assumes no shape. ``"normal"`` and
        ``"t"``, which has long tails, are latent profile models. Those take a rating or a sum
        score as a measurement too, unless the formula has ``O(name)``. By default, or with
        ``"auto"``, mixrank chooses the density and its form; but with `links`, `traits` or
        `ratings` it takes histograms, and with `start` that fit's model.
    variances : {"equal", "varying"}, optional
        Between the classes of a profile model. They are equal unless the covariances vary.
    covariances : {"zero", "equal", "varying"}, optional
        Within the classes of a profile model; zero by default. This or `variances` alone implies
        ``density="normal"``.
    min_sd : float, optional
        No class of a profile model is narrower, in any direction, than this share of the items'
        standard deviations. None is ever narrower than their rounding.
    ratings : {"free", "ordinal"}, optional
        With ``"ordinal"``, classes differ on an ordered item by one shift, and not by a free
        probability for each answer. That holds for a histogram's bins too, but not for linked
        items. ``params`` still lists the probabilities, and so has more than ``n_params``.
    constraints : list of tuples, optional
        Each has names of `ClassResults.params` that are held equal, or a name and the number that
        it is fixed at, as in ``[("a=1[class 2]", "b=1[class 2]"), ("c=1[class 1]", 0)]``. The
        classes take the order in which these fit best, unless there is a `start`, whose own
        constraints hold unless others, or ``[]``, are given. The summary tests them against the
        free model.
    counts : {"poisson", "negative_binomial", "zero_inflated"}, optional
        The distribution of the items that are marked ``Count(x)``; Poisson by default. If no item
        has a marker and all are whole numbers with three values or more, this makes all counts.
        A Poisson fit warns if a variance within classes clearly exceeds its mean, by a quarter or
        more. That is not checked if some items are `free`.
    groups : column name, optional
        Observed groups, such as the sexes, each with its own shares of the same classes.
    free : list of items or "all", optional
        Those whose profiles differ between the groups too. One that a group was not asked has no
        profile there, and those parameters are not counted. The joint parameters of a block or a
        link are counted even if a group never answered its items together.
    within : column name, optional
        Schools or clinics. They fall into latent types, which differ in their shares of the
        classes. Each is a PSU, unless `psu` names larger units.
    n_types : int, optional
        The number of those types. By default it is the least that the rank tests allow.
    freq, weights, strata, psu, missing, na_values, subset
        As for `MixRank`. ``missing="fiml"`` is full-information maximum likelihood.
    replicates, replicate_method, fay, replicate_scale, calibration, fpc, imputations
        As for `MixRank`.

    Returns
    -------
    ClassResults

    Examples
    --------
    >>> import mixrank
    >>> data = mixrank.datasets.load("lsat7")
    >>> mixrank.fit_classes("Q1 + Q2 + Q3 + Q4 + Q5", data, 2, freq="count")
    <ClassResults: 2 classes (68%, 32%; nobs=1,000); see .summary()>
    """
    given, grouped = ModelArguments.among(keywords), GroupArguments.among(keywords)
    # The arguments are checked before the data are read, which may take long.
    n_classes, starts = checked_classes(n_classes, given, start), checked_starts(starts)
    (constraints := ConstraintArguments.among(keywords)).check(n_classes, grouped.within)
    data, rows = in_python(data, DataKeywords.among(keywords))
    grouped.check_column(data)
    items: Any
    rows, (items, covariates) = grouped.completed(rows), split_covariates(formula)
    if covariates is not None:
        names = frame_of(data).names
        rows = rows.resolved(names)
        reserved = {str(n) for n in (*rows.roles.values(), *grouped.columns) if n is not None}
        items = resolve_beside(items, [covariates], names, reserved)
    selection = select(items, data, rows, grouped.groups, within=grouped.within)
    prepared, warnings = code(selection)
    warned(warnings)
    record = fitted(prepared, n_classes, given, start, starts, grouped, selection, constraints)
    return ClassResults(record if covariates is None else with_covariates(record, covariates, data))


def fitted(
    prepared: Prepared,
    count: int | None,
    given: ModelArguments,
    start: ClassResults | None,
    starts: int,
    grouped: GroupArguments | None = None,
    selection: Selection | None = None,
    constraints: ConstraintArguments | None = None,
) -> ClassRecord:
    """Fit `count` classes, or the recommended model, and give the fit's warnings."""
    prepared, findings, notes = as_model_takes(prepared, given), None, list[str]()
    sample, grouped = prepared.sample, grouped or GroupArguments()
    if count is None:
        specification(sample, given)  # A refusal need not wait for the count.
        findings, notes = recommended(prepared)
        count = findings.n_components
    earlier = None if start is None else earlier_fit(record_of(start), prepared.codebook)
    wanted = completed(sample, given, count, findings, start)
    if grouped.free is not None and not grouped.can_free(sample, wanted):
        # mixrank's choice may join a free item with others, which the user did not ask for.
        wanted = specification(sample, given)
    grouping, warnings = None, list[str]()
    lender = None if start is None else record_of(start)
    constrain = (constraints or ConstraintArguments()).of_fit(prepared, lender)
    if selection is not None and grouped.columns:
        fit, grouping, warnings = fit_grouped(
            selection, prepared, grouped, wanted, count, earlier, starts, constrain
        )
    elif constrain is not None:
        rows = class_fit.Tabulated.of(sample, wanted, starts)
        fit, warnings = fit_constrained(rows, count, constrain, earlier)
    else:
        fit = class_fit.fit_classes(sample, count, wanted, earlier, starts)
    record, warnings = fitted_record(prepared, fit, findings, warnings, grouping)
    record = replace(record.with_notes(*notes), names=(start and start.names) or ())
    warned([*map(record.in_names, warnings)])
    return record


def as_model_takes(prepared: Prepared, given: ModelArguments) -> Prepared:
    """Return the sample with its ratings as measurements or counts, if the user asks for those."""
    if given.profile is not None:
        return with_measurements(prepared)
    return with_counts(prepared) if given.counts else prepared


def completed(
    sample: Sample, given: ModelArguments, count: int, findings: Findings | None, start: Any = None
) -> Specification:
    """Return the user's model, completed by the checks' `findings` or by the model of a `start`."""
    wanted = chosen = specification(sample, given)
    earlier = None if start is None else record_of(start).fit.model.specification
    if findings is not None and given.profile is None:
        chosen = findings.wanted if given.is_open else replace(wanted, links=findings.wanted.links)
    elif given.is_open and measurable(sample):
        if earlier is None:
            chosen = family_for(sample, row_table(sample), count)
        else:
            has_factors = earlier.profile and len(measurable(sample)) == len(sample.items)
            chosen = Specification(
                traits=earlier.traits if has_factors else 0, profile=earlier.profile
            )
    family = given.counts or (earlier or wanted).count_family
    return replace(chosen, counts=wanted.counts, count_family=family)


def checked_classes(n_classes: Any, given: ModelArguments, start: Any) -> int | None:
    """Return the number of classes to fit, or None if the checks are to choose it."""
    count = (
        None if n_classes is None else check_whole("n_classes", n_classes, 1, class_fit.MAX_CLASSES)
    )
    if start is not None and not (
        isinstance(start, ClassResults) and count in (None, start.n_classes)
    ):
        raise MixRankError(
            "start must be a result of fit_classes with the same number of classes. Give one, or "
            f"leave out {keyword('n_classes')}."
        )
    if count is None and start is None and (given.links is not None or given.traits != 0):
        raise MixRankError(
            f"links and traits need a number of classes. Give {keyword('n_classes')}, or leave "
            "them out to have the checks choose the whole model."
        )
    return count if start is None else start.n_classes
