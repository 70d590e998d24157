"""The checked sample, and the function that fits it in one call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from mixrank.methods.registry import METHODS, Method, checked_options, held_out_for
from mixrank.r_data.rpy2_session import to_pandas
from mixrank.report.record import ColumnRecord, DesignRecord, FitRecord
from mixrank.results import MixRankResults
from mixrank.sample.build import Prepared, prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.reading.frames import comes_from
from mixrank.sample.reading.records import Missing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEPT_LABELS = 20


class MixRank:
    """A sample, checked and coded, ready to be fitted by any method.

    Every column other than the design columns is an item; `from_formula` chooses among them.

    Parameters
    ----------
    data : DataFrame or 2-D array
        A pandas, polars or Dask frame. It is never changed.
    freq : column name, optional
        How many respondents each row stands for, in whole numbers.
    weights, strata, psu : column name, optional
        Sampling weights, strata and primary sampling units of a survey design.
    missing : {"drop", "raise", "pairwise", "category"}
        Drop incomplete rows; refuse them; use on each split the rows complete on it; or treat
        "missing" as an answer.
    na_values : value, list or dict, optional
        Codes that mean "no answer": for all items, or by column name.

    Raises
    ------
    MixRankError
        If the data cannot be analysed. The message names the cause and the remedy.
    """

    def __init__(
        self,
        data: Any,
        *,
        freq: Any = None,
        weights: Any = None,
        strata: Any = None,
        psu: Any = None,
        missing: Missing = "drop",
        na_values: Any = None,
    ) -> None:
        keywords = DataKeywords(freq, weights, strata, psu, missing, na_values)
        self._prepared = prepare_data(".", data, keywords)

    @classmethod
    def from_formula(
        cls,
        formula: str | Sequence[Any],
        data: Any,
        *,
        freq: Any = None,
        weights: Any = None,
        strata: Any = None,
        psu: Any = None,
        missing: Missing = "drop",
        na_values: Any = None,
    ) -> MixRank:
        """The sample of the items that a formula names.

        Parameters
        ----------
        formula : str or list of column names
            For example ``"a + b + c"``, ``". - id"`` or ``"starts_with('Q') + x:y"``.
        data, freq, weights, strata, psu, missing, na_values
            As for `MixRank`.

        Returns
        -------
        MixRank
        """
        return cls._of(formula, data, DataKeywords(freq, weights, strata, psu, missing, na_values))

    @classmethod
    def _of(cls, formula: Any, data: Any, keywords: DataKeywords) -> MixRank:
        model = cls.__new__(cls)
        model._prepared = prepare_data(formula, data, keywords)
        return model

    def fit(self, method: Method = "calibrated", **options: Any) -> MixRankResults:
        """Estimate the number of classes.

        Parameters
        ----------
        method : {"calibrated", "svt", "ks"}
            Calibrated rank tests; Kwon and Mbakop's singular-value threshold; or Kasahara and
            Shimotsu's estimators.
        **options
            For ``"calibrated"``: ``alpha``, a level or ``"auto"``. For ``"svt"``: ``delta``,
            ``kernel``, ``bandwidth``, ``threshold`` and ``search``. For ``"ks"``: ``criterion``,
            ``bins``, ``combine`` and ``alpha``. An option of another method is an error.

        Returns
        -------
        MixRankResults
        """
        checked = checked_options(method, options)
        prepared, sample = self._prepared, self._prepared.sample
        columns = tuple(
            ColumnRecord(
                column.name, column.kind, column.levels, gaps, item, column.labels[:_KEPT_LABELS]
            )
            for column, gaps, item in zip(
                sample.columns, prepared.gaps, sample.item_of, strict=True
            )
        )
        record = FitRecord(
            method=method,
            options=asdict(checked),
            nobs=sample.nobs,
            freq=prepared.roles.get("freq"),
            missing=prepared.missing,
            dropped=prepared.dropped,
            columns=columns,
            design=_design_record(prepared),
            decision=METHODS[method].fit(sample, checked),
            notes=prepared.notes,
            held_out=held_out_for(method, sample),
        )
        return MixRankResults(record)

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
        from mixrank.report.plots.kinds import plot_sensitivity

        return plot_sensitivity(lambda **more: self.fit("svt", **{**options, **more})._record, ax)

    def __repr__(self) -> str:
        sample = self._prepared.sample
        return f"<MixRank: {len(sample.items)} items, {sample.nobs:,} rows; call .fit()>"


def estimate(
    formula: str | Sequence[Any],
    data: Any,
    *,
    freq: Any = None,
    weights: Any = None,
    strata: Any = None,
    psu: Any = None,
    missing: Missing = "drop",
    na_values: Any = None,
    method: Method = "calibrated",
    **options: Any,
) -> MixRankResults:
    """Estimate how many latent classes a sample contains.

    Parameters
    ----------
    formula : str or list of column names
        The items, for example ``"a + b + c"`` or ``". - id"``.
    data, freq, weights, strata, psu, missing, na_values
        As for `MixRank`.
    method, **options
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
    checked_options(method, options)  # Before the data are read, which may take long.
    keywords = DataKeywords(freq, weights, strata, psu, missing, na_values)
    return MixRank._of(formula, data, keywords).fit(method, **options)


def prepare_data(formula: Any, data: Any, keywords: DataKeywords) -> Prepared:
    """The coded sample, from R's data too, whose design fills in the keywords not given."""
    if comes_from(data, "rpy2"):
        data, implied = to_pandas(data)
        keywords = replace(keywords, **{**implied, **keywords.roles})
    return prepare(formula, data, keywords)


def _design_record(prepared: Prepared) -> DesignRecord | None:
    design = prepared.sample.design
    if design is None:
        return None
    return DesignRecord(
        weights=prepared.roles.get("weights"),
        strata=prepared.roles.get("strata"),
        psu=prepared.roles.get("psu"),
        n_strata=len(design.stratum_units),
        n_psu=None if design.psu_rows is None else len(design.psu_rows),
        effective_nobs=design.effective_nobs,
        df=design.df,
    )
