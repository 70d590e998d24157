"""What the classes are, and who is in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixrank.classes.covariates import regress, terms_of
from mixrank.classes.em import posteriors
from mixrank.classes.estimates import Estimate
from mixrank.classes.first_step import first_step
from mixrank.classes.indicators import Indicators
from mixrank.classes.outcomes import outcome
from mixrank.classes.two_step import FirstStep
from mixrank.core.rows import spans
from mixrank.core.sample import Column
from mixrank.errors import MixRankError, warn
from mixrank.r_data.rpy2_session import in_python
from mixrank.report import phrases
from mixrank.report.classes import stored, tables
from mixrank.report.classes.record import ClassRecord
from mixrank.report.classes.sections import sections
from mixrank.sample.items.codebook import Codebook
from mixrank.sample.reading.frames import frame_of
from mixrank.sample.reading.row_outputs import per_row
from mixrank.sample.second_step import Unseen, read_second_step, unseen_warnings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_CLASS = "latent_class"


@dataclass(frozen=True, repr=False)
class ClassResults:
    """Fitted latent classes, numbered from 1 with the largest first.

    Made by `fit_classes`. A result is immutable, can be pickled, and holds no rows. Standard errors
    are large-sample sandwich estimates under the survey design, and intervals are at 95%. Both take
    the number of classes as known. What could not be computed is NaN, and a note says why.
    """

    _record: ClassRecord

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return self._record.n_classes

    @property
    def nobs(self) -> int:
        """Rows used, counted with their frequencies."""
        return self._record.nobs

    @property
    def dropped(self) -> dict[str, int]:
        """Rows not used, by reason."""
        return dict(self._record.dropped)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know when reading the classes, warnings included."""
        return self._record.notes

    @property
    def llf(self) -> float:
        """The log-likelihood, with weights scaled to a mean of 1 and continuous items in bins."""
        return self._record.fit.path[-1].loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion; smaller is better."""
        return self._record.aic(self.n_classes)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; smaller is better."""
        return self._record.bic(self.n_classes)

    @property
    def entropy(self) -> float:
        """The relative entropy: 0 if the answers say nothing of a row's class, 1 if they fix it."""
        return self._record.fit.path[-1].entropy

    @property
    def shares(self) -> pd.DataFrame:
        """By class: ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``."""
        return tables.shares(self._record)

    @property
    def profiles(self) -> pd.DataFrame:
        """The chance of each ``level`` of each ``item`` in each ``class``, as in `shares`.

        A continuous item's levels are ``mean``, ``sd``, ``25%``, ``50%`` and ``75%``. The columns
        of a block are listed one by one.
        """
        return tables.profiles(self._record)

    @property
    def path(self) -> pd.DataFrame:
        """One row for each number of classes fitted on the way, with its fit indices."""
        return tables.path(self._record)

    @property
    def residuals(self) -> pd.DataFrame:
        """One row a pair of items: ``bvr``, Pearson's χ² against the model over its ``df``."""
        return tables.residuals(self._record)

    @property
    def classification(self) -> pd.DataFrame:
        """The mean chance of each class (columns), by the rows' likeliest class (index)."""
        return tables.classification(self._record)

    @property
    def coefficients(self) -> pd.DataFrame | None:
        """What `regress` gives for the covariates after ``~`` in the formula; None without any."""
        rows = self._record.coefficients
        return tables.coefficients(rows) if rows else None

    def predict_proba(self, data: Any) -> Any:
        """Each row's chance of being in each class, given its answers.

        A row counts with the answers that it has; with none, it gets the classes' shares. An answer
        that the fitted sample never gave is named in a warning, and treated as missing.

        Parameters
        ----------
        data : DataFrame
            The fitted data or new rows, with the columns of the items.

        Returns
        -------
        DataFrame
            One column a class, on the index of `data`. A Dask frame gives a Dask frame.
        """
        return self._per_row(data, append=False)

    def predict(self, data: Any) -> Any:
        """Each row's likeliest class.

        Parameters
        ----------
        data : DataFrame
            As for `predict_proba`.

        Returns
        -------
        Series
            On the index of `data`.
        """
        return self._per_row(data, append=False, likeliest=True)[_CLASS]

    def augment(self, data: Any) -> Any:
        """The data with each row's ``latent_class``, and its chances ``prob_1``, ``prob_2``, ...

        Parameters
        ----------
        data : DataFrame
            As for `predict_proba`. It is not changed.

        Returns
        -------
        DataFrame
            Of the same kind as `data`.
        """
        data = in_python(data)[0]
        names = frame_of(data).names
        if taken := [name for name in _outputs(self.n_classes) if name in names]:
            raise MixRankError(
                f"The data already have a column {taken[0]!r}, which augment would add. Rename or "
                "remove it, or use predict and predict_proba."
            )
        return self._per_row(data, append=True, likeliest=True)

    def regress(self, covariates: str | Sequence[Any], data: Any) -> pd.DataFrame:
        """Regress the classes on covariates, by the two-step multinomial logit.

        The profiles stay as they were fitted, and the standard errors include their uncertainty.

        Parameters
        ----------
        covariates : str or list of column names
            For example ``"age + I(age**2) + C(region) + age:sex"``. Numbers enter as they are;
            text and ``C(x)`` are compared with their first answer, and categories with their first.
        data : DataFrame
            The fitted data, with the covariates and any design columns.

        Returns
        -------
        DataFrame
            ``class``, ``term``, the log odds against class 1 as ``estimate``, ``std_error``,
            ``conf_low``, ``conf_high`` and ``p_value``.
        """
        return tables.coefficients(self._regress(covariates, data)[0])

    def outcome(self, column: Any, data: Any) -> pd.DataFrame:
        """Compare the classes on a column that is no item, by the BCH method.

        Parameters
        ----------
        column : str
            Numbers give means. Text, categories and ``"C(x)"`` give the share of each answer.
        data : DataFrame
            The fitted data, with this column and any design columns.

        Returns
        -------
        DataFrame
            ``level`` (``"mean"`` or an answer), ``class``, ``estimate``, ``std_error``,
            ``conf_low``, ``conf_high``, and on every row the ``p_value`` of Wald's test that all
            classes are alike.
        """
        first, groups, _ = self._second_step(
            column if isinstance(column, str) else [column], data, "outcome"
        )
        columns = [each for group in groups for each in group.values()]
        if len(columns) > 1:
            raise MixRankError(f"{column!r} names several outcomes. Give one at a time.")
        keys = {"level": "level", "class": "number"}
        return tables.estimates(outcome(first, columns[0]), keys, tested=True)

    def summary(self) -> Summary:
        """The report.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html`` or ``as_latex``.
        """
        from mixrank.report.summary import summary

        return summary(sections(self._record))

    def tidy(self) -> pd.DataFrame:
        """The `profiles`."""
        return self.profiles

    def glance(self) -> pd.DataFrame:
        """The fit in one row.

        Returns
        -------
        DataFrame
            The last row of `path`, with ``identified``, ``nobs``, ``n_dropped``, ``n_items``,
            ``effective_nobs`` and ``design_df``.
        """
        return tables.glance(self._record)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the profiles, with one line of the picture for each item or nominal answer.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure otherwise.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from mixrank.report.plots.profiles import plot_profiles

        return plot_profiles(self._record, ax)

    def to_json(self) -> str:
        """The whole result as JSON text, which every later mixrank can read."""
        return stored.dump(self._record)

    @classmethod
    def from_json(cls, text: str | bytes) -> ClassResults:
        """Restore a result, which can classify new rows as before.

        Parameters
        ----------
        text : str or bytes
            What `to_json` returned.

        Returns
        -------
        ClassResults
        """
        return cls(stored.FORMAT.load(text))

    def _assigned(self, data: pd.DataFrame) -> pd.DataFrame:
        """The columns that `augment` adds, which are missing in a row that has no answer."""
        added = self._per_row(data, append=False, likeliest=True).astype({_CLASS: "Int64"})
        codebook = self._record.codebook
        codes = codebook.encode([data[name] for name in codebook.sources])[0]
        answered = np.any([bins >= 0 for bins in self._record.fit.layout.bins(codes)], axis=0)
        return added.where(np.broadcast_to(answered[:, None], added.shape))

    def _per_row(self, data: Any, append: bool, likeliest: bool = False) -> Any:
        data = in_python(data)[0]
        codebook, frame = self._record.codebook, frame_of(data)
        places = [frame.names.position(name, "an item of the fit") for name in codebook.sources]
        # A pass of its own, since a warning raised on a Dask worker would not reach the user.
        for message in unseen_warnings(
            codebook, frame.select(places).total(partial(_unseen, codebook=codebook))
        ):
            warn(message)
        return per_row(
            data,
            codebook.sources,
            partial(_membership, record=self._record, likeliest=likeliest),
            append,
        )

    def _second_step(
        self, formula: Any, data: Any, what: str
    ) -> tuple[FirstStep, list[dict[int, Column]], list[str]]:
        record, data = self._record, in_python(data)[0]
        step = read_second_step(formula, data, record.codebook, record.roles, record.missing, what)
        first, warnings = first_step(record.fit, record.nobs, step.sample), step.warnings
        if first.other_sample is not None:
            warnings.append(
                "These are not the rows that the classes were fitted to, so the standard errors "
                "treat the two samples as independent. Pass the fitted data for exact allowance."
            )
            # Those that the fit itself dropped are in its report.
            if step.unused:
                counts = ", ".join(f"{reason}: {rows:,}" for reason, rows in step.unused.items())
                warnings.append(f"Some of these rows could not be used ({counts}).")
        for message in warnings:
            warn(message)
        return first, step.groups, warnings

    def _regress(self, covariates: Any, data: Any) -> tuple[list[Estimate], list[str]]:
        if self.n_classes == 1:
            raise MixRankError(
                "With one class there is nothing for covariates to explain. Fit two or more."
            )
        first, groups, said = self._second_step(covariates, data, "covariate")
        found, warnings = regress(first, terms_of(groups))
        for message in warnings:
            warn(message)
        return found, said + warnings

    def _with_covariates(self, covariates: str, data: Any) -> ClassResults:
        found, warnings = self._regress(covariates, data)
        return ClassResults(replace(self._record, coefficients=tuple(found)))._with_notes(*warnings)

    def _with_notes(self, *notes: str) -> ClassResults:
        return ClassResults(replace(self._record, notes=(*self.notes, *notes)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through JSON, so that a pickle outlives changes to the classes inside.
        return ClassResults.from_json, (self.to_json(),)

    def __hash__(self) -> int:
        return hash((self.n_classes, self.nobs))

    def __repr__(self) -> str:
        shares = ", ".join(f"{share.estimate:.0%}" for share in self._record.fit.shares)
        facts = f"{phrases.classes(self.n_classes)} ({shares}; nobs={self.nobs:,})"
        return f"<ClassResults: {facts}; see .summary()>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _outputs(classes: int) -> list[str]:
    return [_CLASS, *(f"prob_{number}" for number in range(1, classes + 1))]


def _unseen(series: list[pd.Series], codebook: Codebook) -> Unseen:
    return Unseen(codebook.encode(series)[1])


def _membership(series: list[pd.Series], record: ClassRecord, likeliest: bool) -> pd.DataFrame:
    layout, parameters = record.fit.layout, np.array(record.fit.parameters)
    bins = layout.bins(record.codebook.encode(series)[0])
    parts = (
        Indicators.of(layout, [column[span] for column in bins]) for span in spans(len(bins[0]))
    )
    chances = np.hstack([posteriors(part, parameters) for part in parts])
    if not likeliest:
        return pd.DataFrame(chances.T, columns=pd.Index(range(1, len(chances) + 1), name="class"))
    return pd.DataFrame(
        dict(zip(_outputs(len(chances)), [chances.argmax(axis=0) + 1, *chances], strict=True))
    )
