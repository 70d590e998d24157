"""The checked sample, and the functions that fit it in one call."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from mixrank.api.class_arguments import (
    Covariances,
    Density,
    ModelArguments,
    Ratings,
    Variances,
    checked_starts,
    earlier_fit,
    specification,
)
from mixrank.api.class_results import ClassResults, class_record_of
from mixrank.api.count_results import MixRankResults, record_of
from mixrank.api.grouped_classes import GroupArguments, Grouped, fit_grouped
from mixrank.api.keywords import takes
from mixrank.api.second_steps import with_covariates
from mixrank.checks.findings import Findings
from mixrank.checks.procedure import family_for, run_checks
from mixrank.core.options import check_flag, check_whole
from mixrank.core.row_table import row_table
from mixrank.count.calibrated import estimator as calibrated
from mixrank.count.held_out.bound import can_hold_out, held_out_bound
from mixrank.count.registry import METHODS, Method, checked_options
from mixrank.engine.parts import Specification
from mixrank.engine.tabulation import measurable
from mixrank.errors import MixRankError, explains_failures, warned
from mixrank.files.r_session import in_python
from mixrank.formula.covariates import resolve_beside
from mixrank.formula.syntax import split_covariates
from mixrank.inference import fit as class_fit
from mixrank.reports.classes.fitted import fitted_record
from mixrank.reports.classes.record import ClassRecord
from mixrank.reports.record import Checked, FitRecord, SampleRecord
from mixrank.sample.build import Prepared, Selection, code, select
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.measurements import with_measurements
from mixrank.sample.reading.frames import frame_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MixRank:
    """A sample, checked and coded, ready to be fitted by any method.

    Every column other than the design columns is an item; `from_formula` chooses among them.

    Parameters
    ----------
    data : DataFrame or 2-D array
        A pandas, polars or Dask frame, or a list of imputed frames. It is never changed.
    freq : column name, optional
        How many respondents each row stands for, in whole numbers.
    weights, strata, psu : column name, optional
        Sampling weights, strata and primary sampling units of a survey design. Ids that repeat are
        taken for those units, unless `psu` is False.
    missing : {"fiml", "pairwise", "drop", "raise", "category"}
        Let each row count with the answers that it gave, under either name; drop incomplete rows;
        refuse them; or treat "missing" as an answer.
    na_values : value, list or dict, optional
        Codes that mean "no answer": for all items, or by column name, where ``"."`` stands for all
        items. Plain ones, such as 99 after a scale or "Refused", need no listing, and an empty list
        keeps them as answers. The items' codes also hold in a covariate or an outcome where they
        cannot be real values.
    subset : column name or booleans, optional
        A column of booleans, or a condition such as ``data["age"] > 17``. Only its true rows are
        analysed. The others keep their place in the survey design, as a subpopulation's variance
        requires.
    replicates : str or list of column names, optional
        Replicate weights, as in ``"starts_with('repw')"``. They are whole weights, not multipliers,
        and they give every variance.
    replicate_method : {"jk1", "jkn", "brr", "fay", "sdr", "bootstrap"}, optional
        How they were made: by the plain or the stratified jackknife, balanced repeated replication,
        Fay's method, successive differences, or the bootstrap.
    fay : float, optional
        Fay's coefficient, such as 0.5 in PISA.
    replicate_scale : float or list of float, optional
        What multiplies each replicate's squared deviation, in place of the method's own number.
    calibration : str or list of column names, optional
        The variables whose totals the weights were calibrated, raked or post-stratified to, as in
        ``"C(sex):C(age) + income"``. Text and categories need no ``C()``.
    fpc : column name or list of two, optional
        For a finite population, each stratum's number of PSUs, or the fraction drawn. A second
        column has the same for the rows of each PSU.
    imputations : column name, optional
        The column that numbers stacked imputations, which are pooled by Rubin's rules. One named
        like ``.imp`` is found unasked, unless this is False.

    Raises
    ------
    MixRankError
        If the data cannot be analysed. The message names the cause and the remedy.
    """

    _every_row: Prepared | None = None
    """Only in a pickle of an earlier release: with the rows that only the class model used."""
    _selection: Selection
    """Only while `fit_classes` works on groups or schools."""

    @takes(DataKeywords)
    def __init__(
        self,
        data: Any,
        **keywords: Any,
    ) -> None:
        self._read(".", data, DataKeywords.among(keywords))

    @classmethod
    @takes(DataKeywords)
    def from_formula(
        cls,
        formula: str | Sequence[Any],
        data: Any,
        **keywords: Any,
    ) -> MixRank:
        """The sample of the items that a formula names.

        Parameters
        ----------
        formula : str or list of column names
            For example ``"a + b + c"``, ``". - id"`` or ``"starts_with('Q') + x:y"``.
        data, freq, weights, strata, psu, missing, na_values, subset
            As for `MixRank`.
        replicates, replicate_method, fay, replicate_scale, calibration, fpc, imputations
            As for `MixRank`.

        Returns
        -------
        MixRank
        """
        return cls._of(formula, data, DataKeywords.among(keywords))

    @classmethod
    def _of(cls, formula: Any, data: Any, keywords: DataKeywords, by: Any = None) -> MixRank:
        model = cls.__new__(cls)
        model._read(formula, data, keywords, by)
        return model

    @explains_failures
    def _read(self, formula: Any, data: Any, keywords: DataKeywords, by: Any = None) -> None:
        data, keywords = in_python(data, keywords)
        selection = select(formula, data, keywords, by)
        self._prepared, warnings = code(selection)
        warned(warnings)
        if by is not None:
            self._selection = selection

    @explains_failures
    def fit(
        self, method: Method = "calibrated", *, checks: bool | None = None, **options: Any
    ) -> MixRankResults:
        """Estimate the number of classes.

        Parameters
        ----------
        method : {"calibrated", "svt", "ks"}
            Calibrated rank tests; Kwon and Mbakop's singular-value threshold; or Kasahara and
            Shimotsu's estimators.
        checks : bool, optional
            Whether to look for dependent items, continuous traits and gradations; see
            `MixRankResults.checks`. They go with ``"calibrated"``, and are on unless False.
        **options
            For ``"calibrated"``: ``alpha``, a level or ``"auto"``. For ``"svt"``: ``delta``,
            ``kernel``, ``bandwidth``, ``threshold`` and ``search``. For ``"ks"``: ``criterion``,
            ``bins``, ``combine`` and ``alpha``. An option of another method is an error.

        Returns
        -------
        MixRankResults
        """
        settings, sample = checked_options(method, options), self._prepared.sample
        wants_checks = _wants_checks(method, checks)
        decision = METHODS[method].fit(sample, settings)
        # svt stays the paper's method, with the paper's bound and at its speed.
        rows = None if method == "svt" else row_table(sample)
        record = FitRecord(
            **vars(SampleRecord.of(self._prepared)),
            method=method,
            options=asdict(settings),
            decision=decision,
            held_out=held_out_bound(sample, rows) if rows and can_hold_out(sample) else None,
        )
        if method == "calibrated":  # Either statistic can miss a class that the other shows.
            count = max(decision.n_components, record.lower_bound())
            record = replace(record, decision=replace(decision, n_components=count))
        if rows is not None and wants_checks:
            recount = partial(calibrated.count_classes, options=settings)
            found = run_checks(sample, rows, record.decision.n_components, recount)
            joined = self._prepared.joined(found.blocks).formula()
            formula = self._prepared.formula(marks_ordinal=found.profile is not None)
            record = replace(record, checked=Checked(found, joined, formula))
        return MixRankResults(record)

    def fit_classes(
        self,
        n_classes: int | None = None,
        *,
        links: Any = None,
        traits: int = 0,
        start: ClassResults | None = None,
        starts: int = 0,
        density: Density | None = None,
        variances: Variances | None = None,
        covariances: Covariances | None = None,
        min_sd: float | None = None,
        ratings: Ratings | None = None,
    ) -> ClassResults:
        """Fit the classes: their shares, their profiles, and who is in them.

        Parameters
        ----------
        n_classes, links, traits, start, starts, density, variances, covariances, min_sd, ratings
            As for `mixrank.fit_classes`.

        Returns
        -------
        ClassResults
        """
        given = ModelArguments(links, traits, density, variances, covariances, min_sd, ratings)
        return ClassResults(self._classes(n_classes, given, start, starts, GroupArguments()))

    @explains_failures
    def _classes(
        self,
        n_classes: Any,
        given: ModelArguments,
        start: Any,
        starts: Any,
        grouped: GroupArguments,
    ) -> ClassRecord:
        count, starts = _checked_classes(n_classes, given, start), checked_starts(starts)
        own = self._for(given)
        prepared, found, notes = own._every_row or own._prepared, None, list[str]()
        if prepared.codebook is None:
            raise MixRankError(
                "This model was pickled by a release that kept no labels of the answers. Make it "
                "again from the data."
            )
        if count is None:
            found, notes = own._recommended()
            count = found.n_components
        earlier = None if start is None else earlier_fit(class_record_of(start), prepared.codebook)
        wanted = own._specification(given, count, found, start)
        if grouped.free is not None and not grouped.can_free(prepared.sample, wanted):
            # mixrank's choice may join a free item with others, which the user did not ask for.
            wanted = specification(prepared.sample, given)
        grouping, warnings = None, list[str]()
        if grouped.column is None:
            fit = class_fit.fit_classes(prepared.sample, count, wanted, earlier, starts)
        else:
            fit, grouping, warnings = fit_grouped(
                Grouped(self._selection, prepared, grouped, wanted, count, earlier, starts=starts)
            )
        record, warnings = fitted_record(prepared, fit, found, warnings, grouping)
        record = replace(
            record.with_notes(*notes), names=() if start is None else start.names or ()
        )
        warned([*map(record.in_names, warnings)])
        return record

    def _for(self, given: ModelArguments) -> MixRank:
        """Return this sample as that model takes it."""
        if given.profile is None:
            return self
        own = copy.copy(self)
        own._prepared = with_measurements(self._prepared)
        own._every_row = self._every_row and with_measurements(self._every_row)
        return own

    def _recommended(self) -> tuple[Findings, list[str]]:
        """Return what the checks find, and the count's notes but for those on its bound."""
        record = record_of(self.fit())
        assert record.checked is not None
        return record.checked.findings, [n for n in record.decision.notes if "bound" not in n]

    def _specification(
        self, given: ModelArguments, count: int, found: Findings | None, start: Any = None
    ) -> Specification:
        """Return the user's model, completed by what was `found` or by that of a `start`."""
        sample = (self._every_row or self._prepared).sample
        wanted = specification(sample, given)
        if found is not None and given.profile is None:
            return found.wanted if given.is_open else replace(wanted, links=found.wanted.links)
        if not given.is_open or not measurable(sample):
            return wanted
        if start is None:
            return family_for(sample, row_table(sample), count)
        earlier = class_record_of(start).fit.model.specification
        has_factors = earlier.profile is not None and len(measurable(sample)) == len(sample.items)
        return Specification(traits=earlier.traits * has_factors, profile=earlier.profile)

    @explains_failures
    def plot_sensitivity(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the ``"svt"`` estimate against the bandwidth and delta, refitting for each.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure otherwise.
        **options
            Options of ``"svt"``. The bandwidths drawn are multiples of those they give.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from mixrank.reports.plots.kinds import plot_sensitivity

        return plot_sensitivity(lambda **more: self.fit("svt", **{**options, **more})._record, ax)

    def __repr__(self) -> str:
        sample = self._prepared.sample
        return f"<MixRank: {len(sample.items)} items, {sample.nobs:,} rows; call .fit()>"


@takes(DataKeywords)
def estimate(
    formula: str | Sequence[Any],
    data: Any,
    *,
    method: Method = "calibrated",
    checks: bool | None = None,
    **options: Any,
) -> MixRankResults:
    """Estimate how many latent classes a sample contains.

    Parameters
    ----------
    formula : str or list of column names
        The items, for example ``"a + b + c"`` or ``". - id"``.
    data, freq, weights, strata, psu, missing, na_values, subset
        As for `MixRank`.
    replicates, replicate_method, fay, replicate_scale, calibration, fpc, imputations
        As for `MixRank`.
    method, checks, **options
        As for `MixRank.fit`.

    Returns
    -------
    MixRankResults

    Examples
    --------
    >>> import mixrank
    >>> data = mixrank.datasets.load("lsat7")
    >>> mixrank.estimate("Q1 + Q2 + Q3 + Q4 + Q5", data, freq="count").n_components
    3
    """
    # Before the data are read, which may take long.
    keywords = DataKeywords.among(options)
    options = {name: options[name] for name in options if name not in keywords.declarations()}
    checked_options(method, options)
    _wants_checks(method, checks)
    return MixRank._of(formula, data, keywords).fit(method, checks=checks, **options)


@takes(DataKeywords)
def fit_classes(
    formula: str | Sequence[Any],
    data: Any,
    n_classes: int | None = None,
    *,
    links: Any = None,
    traits: int = 0,
    start: ClassResults | None = None,
    starts: int = 0,
    density: Density | None = None,
    variances: Variances | None = None,
    covariances: Covariances | None = None,
    min_sd: float | None = None,
    ratings: Ratings | None = None,
    groups: Any = None,
    free: Any = None,
    within: Any = None,
    n_types: int | None = None,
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
        Items that are associated within classes. A pair of ordered items gets a ``"trend"``, with
        one parameter a class, and any other a free ``"table"``. A dict from pair to kind chooses.
    traits : int
        How many normal traits there are within the classes, from 0 to 8.
    start : ClassResults, optional
        A fit of some of the same items. This one starts from its classes, and keeps their number,
        their order and their names.
    starts : int
        How many random starts to run to convergence besides the search, up to 10,000. They have a
        fixed seed. The best fit is kept, and the summary says how many of them reached it.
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
        probability for each answer.
    groups : column name, optional
        Observed groups, such as the sexes, each with its own shares of the same classes.
    free : list of items or "all", optional
        Those whose profiles differ between the groups too.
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
    given = ModelArguments(links, traits, density, variances, covariances, min_sd, ratings)
    _checked_classes(n_classes, given, start)  # Before the data are read, which takes long.
    starts, grouped = checked_starts(starts), GroupArguments(groups, free, within, n_types)
    data, rows = in_python(data, DataKeywords.among(keywords))
    grouped.check_column(data)
    items: Any
    rows, (items, covariates) = grouped.completed(rows), split_covariates(formula)
    if covariates is not None:
        rows = rows.resolved(frame_of(data).names)
        reserved = {
            str(name) for name in (*rows.roles.values(), grouped.column) if name is not None
        }
        items = resolve_beside(items, [covariates], frame_of(data).names, reserved)
    record = MixRank._of(items, data, rows, by=grouped.column)._classes(
        n_classes, given, start, starts, grouped
    )
    return ClassResults(record if covariates is None else with_covariates(record, covariates, data))


def _checked_classes(n_classes: Any, given: ModelArguments, start: Any) -> int | None:
    """None if the checks are to choose."""
    count = (
        None if n_classes is None else check_whole("n_classes", n_classes, 1, class_fit.MAX_CLASSES)
    )
    if start is not None and not (
        isinstance(start, ClassResults) and count in (None, start.n_classes)
    ):
        raise MixRankError(
            "start must be a result of fit_classes with the same number of classes. Give one, or "
            "leave out n_classes."
        )
    if count is None and start is None and (given.links is not None or given.traits != 0):
        raise MixRankError(
            "links and traits need a number of classes. Give n_classes, or leave them out to have "
            "the checks choose the whole model."
        )
    return count if start is None else start.n_classes


def _wants_checks(method: str, checks: Any) -> bool:
    if checks is not None and check_flag("checks", checks) and method != "calibrated":
        raise MixRankError(
            f"The checks go with method='calibrated', not with method={method!r}. Leave out one of "
            "the two."
        )
    return method == "calibrated" and (checks is None or bool(checks))
