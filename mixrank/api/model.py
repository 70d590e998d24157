"""A sample that is checked and coded once, and can then be fitted many times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mixrank.api.class_arguments import (
    ModelArguments,
    checked_starts,
)
from mixrank.api.class_results import ClassResults
from mixrank.api.constraints import ConstraintArguments
from mixrank.api.count_results import MixRankResults
from mixrank.api.estimate import counted, prepared_from
from mixrank.api.fit_classes import checked_classes, fitted
from mixrank.api.keywords import takes
from mixrank.count.methods import Method
from mixrank.errors import MixRankError, explains_failures
from mixrank.results.migrations.pickles import pickled, to_plain
from mixrank.sample.keywords import DataKeywords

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

    @takes(DataKeywords)
    def __init__(
        self,
        data: Any,
        **keywords: Any,
    ) -> None:
        self._prepared = prepared_from(".", data, DataKeywords.among(keywords))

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
        model = cls.__new__(cls)
        model._prepared = prepared_from(formula, data, DataKeywords.among(keywords))
        return model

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
        return MixRankResults(counted(self._prepared, method, checks, **options))

    @takes(ModelArguments, ConstraintArguments)
    def fit_classes(
        self,
        n_classes: int | None = None,
        *,
        start: ClassResults | None = None,
        starts: int = 0,
        **keywords: Any,
    ) -> ClassResults:
        """Fit the classes: their shares, their profiles, and who is in them.

        Parameters
        ----------
        n_classes, links, traits, start, starts, density, variances, covariances, min_sd, ratings
            As for `mixrank.fit_classes`.
        counts, constraints
            As for `mixrank.fit_classes`.

        Returns
        -------
        ClassResults
        """
        if not self._prepared.codebook.entries:
            raise MixRankError(
                "This model was pickled by a release that kept no labels of the answers. Make it "
                "again from the data."
            )
        given = ModelArguments.among(keywords)
        count = checked_classes(n_classes, given, start)
        (constraints := ConstraintArguments.among(keywords)).check(count)
        starts = checked_starts(starts)
        return ClassResults(
            fitted(self._prepared, count, given, start, starts, constraints=constraints)
        )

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
        from mixrank.reports.figures.draw import plot_sensitivity

        return plot_sensitivity(lambda **more: self.fit("svt", **{**options, **more})._record, ax)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickled("MixRank", to_plain(self._prepared))

    def __repr__(self) -> str:
        sample = self._prepared.sample
        return f"<MixRank: {len(sample.items)} items, {sample.nobs:,} rows; call .fit()>"
