"""What fitted classes and fitted transitions have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from mixrank.api.count_results import Result
from mixrank.reports.classes.naming import renamed
from mixrank.reports.classes.sections import sections
from mixrank.results import frames
from mixrank.results.records import ClassRecord

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


_Own = TypeVar("_Own", bound="FittedClasses")


@dataclass(frozen=True, repr=False, eq=False)
class FittedClasses(Result):
    _record: ClassRecord

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return self._record.n_classes

    @property
    def dropped(self) -> dict[str, int]:
        """Rows not used, by reason."""
        return dict(self._record.dropped)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know when reading the classes, warnings included."""
        return self._record.named_notes

    @property
    def llf(self) -> float:
        """The log-likelihood, with weights scaled to a mean of 1. A histogram's is of its bins."""
        return self._record.fit.path[-1].loglik

    @property
    def n_params(self) -> int:
        """The number of free parameters."""
        return self._record.fit.path[-1].parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion; smaller is better."""
        return self._record.aic(self._record.fit.path[-1])

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; smaller is better."""
        return self._record.bic(self._record.fit.path[-1])

    @property
    def entropy(self) -> float:
        """How sharply the fit sorts rows: 0 if all classes are equally likely, 1 if one is sure.

        It is no evidence that the classes are real, since it can be high even for pure noise.
        """
        return self._record.fit.path[-1].entropy

    @property
    def profiles(self) -> pd.DataFrame:
        """The item-response probability of each ``level`` of each ``item`` in each ``class``.

        The numbers are as in `shares`. A continuous item's levels are ``mean``, ``sd``, ``25%``,
        ``50%`` and ``75%``. The columns of a block are listed one by one. Items that have variable
        labels have them in a last column, ``label``. With free items, a first column has the
        ``group`` or the ``wave``.
        """
        return frames.profiles(self._record)

    @property
    def residuals(self) -> pd.DataFrame:
        """Local dependence. One row a pair of items: ``bvr``, Pearson's χ² against the model over
        its ``df``.

        It allows for missing answers and for the survey design.
        """
        return frames.residuals(self._record)

    @property
    def classification(self) -> pd.DataFrame:
        """The mean posterior probability of each class (columns), by likeliest class (index)."""
        return frames.classification(self._record)

    @property
    def names(self) -> tuple[str, ...] | None:
        """Of the classes, in their order, if `rename` has given them any."""
        return self._record.names or None

    def rename(self: _Own, names: Sequence[str] | Mapping[Any, str]) -> _Own:
        """Name the classes. Every table, plot, prediction and stored form then uses the names.

        Parameters
        ----------
        names : list or dict
            A list names the classes in their order. A dict goes from a class's number, or its
            present name, to its new name. If it has every class, it also gives their new order.

        Returns
        -------
        result
            A new one of the same kind.
        """
        return type(self)(renamed(self._record, names))

    def summary(self, full: bool = False) -> Summary:
        """Give the answer, with its reasons and any notes.

        Parameters
        ----------
        full : bool
            Whether to add the data, the classification, the residuals and the smaller fits.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html`` or ``as_latex``.
        """
        from mixrank.reports.printout import summary

        return summary(sections(self._record), full)

    def glance(self) -> pd.DataFrame:
        """The fit in one row.

        Returns
        -------
        DataFrame
            The fit's indices, with ``identified``, ``nobs``, ``n_dropped``, ``n_items``,
            ``effective_nobs`` and ``design_df``.
        """
        return frames.glance(self._record)
