"""What the public results share. Each is a thin view of a record in `mixrank.results`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import pandas as pd

from mixrank.api import membership as applied
from mixrank.core.options import LEVEL, check_whole, generator_of
from mixrank.errors import explains_failures
from mixrank.reports.classes.sections import sections
from mixrank.reports.document import Section
from mixrank.results import frames, parameters, storage
from mixrank.results.comparison import ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.results.records import ClassRecord, renamed

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


_Record = TypeVar("_Record", FitRecord, ClassRecord, ComparisonRecord)
_Result = TypeVar("_Result", bound="Result[Any]")
_Fitted = TypeVar("_Fitted", bound="FittedClasses")


@dataclass(frozen=True, repr=False)
class Result(Generic[_Record]):
    """What every public result is: an immutable view of one record, which is stored as JSON."""

    _record: _Record
    _kind: ClassVar[str]
    """The public name of the class, under which it is stored."""

    def __init_subclass__(cls) -> None:
        # A pickle then names only the public path.
        if cls.__module__.startswith("mixrank.") and hasattr(cls, "_kind"):
            cls.__module__ = "mixrank"

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def summary(self, full: bool = False) -> Summary:
        r"""Give the answer, with its reasons and any notes.

        Parameters
        ----------
        full : bool
            Whether to add the details: the data, and the checks, tests or smaller fits behind the
            answer.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.

        Notes
        -----
        Your names are never taken for markup. A very long one is shortened, and in CSV one that a
        spreadsheet would run gets an apostrophe. A letter that LaTeX lacks is set as its code
        point, such as ``[U+5E74]``, unless you first define ``\newcommand{\mixrankchar}[2]{#1}``.
        """
        from mixrank.reports.printout import summary

        return summary(self._sections(), full)

    def to_json(self) -> str:
        """Return the whole result as JSON text, which every later mixrank can read."""
        return storage.dump(self._record)

    @classmethod
    def from_json(cls: type[_Result], text: str | bytes) -> _Result:
        """Restore a result whole. Fitted classes can then classify new rows as before.

        Parameters
        ----------
        text : str or bytes
            What `to_json` returned.

        Returns
        -------
        result
            The result, which is of this class. A count that was stored in format 1 has no checks,
            and keeps the theorem's bound. Classes of that format have no ``cov_params()``, and do
            not warn of new values outside the fitted range.

        Raises
        ------
        MixRankError
            If the text is damaged, or its numbers are impossible or contradict each other.
        """
        return cls(storage.load(text, cls._kind))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through JSON, so that a pickle outlives changes to the classes inside.
        return type(self).from_json, (self.to_json(),)

    def __hash__(self) -> int:
        return hash((self._kind, self._record.nobs))

    @property
    def nobs(self) -> int:
        """The rows that were used, counted with their frequencies."""
        return self._record.nobs

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def record_of(result: Result[_Record]) -> _Record:
    """Return the record for mixrank's own ways in. It is no part of the public interface."""
    return result._record


@dataclass(frozen=True, repr=False, eq=False)
class FittedClasses(Result[ClassRecord]):
    """What fitted classes and fitted transitions have in common."""

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return self._record.n_classes

    @property
    def dropped(self) -> dict[str, int]:
        """The number of rows that were not used, by reason."""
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
        """Akaike's information criterion, of which smaller is better."""
        return self._record.aic(self._record.fit.path[-1])

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; smaller is better."""
        return self._record.bic(self._record.fit.path[-1])

    @property
    def entropy(self) -> float:
        """How sharply the fit sorts rows: 0 if all classes are equally likely, 1 if one is sure.

        It is no evidence that the classes are real, since it can be high even for pure noise. Over
        waves, a row is a person at a wave at which they gave an answer.
        """
        return self._record.fit.path[-1].entropy

    @property
    def params(self) -> pd.Series:
        """The shares and probabilities, less the first of each set; then the other parameters.

        With groups or schools, those are pooled, and each group's and type's own follow, so that
        `cov_params` is singular as a whole. Over waves there are only the model's own: the first
        wave's shares, the transitions, and a free item's probabilities at each wave.
        """
        return parameters.params(self._record)

    def cov_params(self) -> pd.DataFrame:
        """Return the sandwich covariance of the `params`, to single precision.

        Returns
        -------
        DataFrame
        """
        return parameters.cov_params(self._record)

    def conf_int(self, level: float = LEVEL) -> pd.DataFrame:
        """Return confidence intervals for the `params`.

        A share or a probability has a score interval, as in `shares` and `profiles`. Any other
        parameter has Wald's. Under a survey design both use Student's t on its degrees of freedom.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, on the index of `params`.
        """
        return parameters.conf_int(self._record, level)

    @explains_failures
    def simulate(self, nobs: int, seed: Any = None) -> pd.DataFrame:
        """Draw independent rows from the fitted model.

        Parameters
        ----------
        nobs : int
            The number of rows, or of persons if there are waves.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same rows.

        Returns
        -------
        DataFrame
            One column for each column of an item, in the user's labels. An item with a histogram
            takes one of a few fitted quantiles within its bin. Groups are drawn too, but no
            schools. Waves are in the fitted layout, wide or long, and nobody misses one.
        """
        return parameters.simulated(self._record, check_whole("nobs", nobs, 1), generator_of(seed))

    @property
    def shares(self) -> pd.DataFrame:
        """The prevalence of each class, at the first wave if there are waves.

        The columns are ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``.
        """
        return frames.shares(self._record)

    @property
    def group_shares(self) -> pd.DataFrame | None:
        """The `shares` in each ``group`` and each ``type`` of school, or None without either."""
        return frames.group_shares(self._record)

    @property
    def types(self) -> pd.DataFrame | None:
        """The share of the schools in each type, as in `shares`, or None without ``within``.

        If each school lies in one ``group``, every group has its own shares.
        """
        return frames.types(self._record)

    @property
    def type_path(self) -> pd.DataFrame | None:
        """The fit of each ``n_types``, with ``rank_p``, the rank test of one type fewer."""
        return frames.type_path(self._record)

    def predict_types(self, data: Any) -> pd.DataFrame:
        """Give each school's likeliest type and its probability of each, from its rows' answers.

        Parameters
        ----------
        data : DataFrame
            The fitted schools or new ones, with the items and the column of the schools.

        Returns
        -------
        DataFrame
            ``type``, ``prob_1``, ``prob_2``, ..., on an index of the schools.
        """
        return applied.school_types(self._record, data)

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
        """The local dependence of each pair of items: ``bvr``, Pearson's χ² over its ``df``.

        It allows for missing answers and for the survey design. Over waves, the pairs are those
        within a wave, and each item with itself at the next, as in ``a (next wave)``.
        """
        return frames.residuals(self._record)

    @property
    def classification(self) -> pd.DataFrame:
        """The mean posterior probability of each class (columns), by likeliest class (index)."""
        return frames.classification(self._record)

    @property
    def names(self) -> tuple[str, ...] | None:
        """The classes' names in their order, or None until `rename` has given them any."""
        return self._record.names or None

    def rename(self: _Fitted, names: Sequence[str] | Mapping[Any, str]) -> _Fitted:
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

    def _sections(self) -> list[Section]:
        return sections(self._record)

    def glance(self) -> pd.DataFrame:
        """Give the fit in one row.

        Returns
        -------
        DataFrame
            The fit's indices, with ``identified``, ``nobs``, ``n_dropped``, ``n_items``,
            ``effective_nobs`` and ``design_df``. A fit with constraints has their test against the
            free model, as ``lr_statistic``, ``lr_df``, ``lr_df_resid`` and ``lr_p_value``.
        """
        return frames.glance(self._record)
