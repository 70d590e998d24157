"""The public result of `compare_classes`: the table of models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from mixrank.api.class_results import ClassResults, TransitionResults, results_of
from mixrank.api.results import Result
from mixrank.errors import MixRankError
from mixrank.reports import words
from mixrank.reports.data_sections import lost_rows_in_brief
from mixrank.reports.document import Section
from mixrank.reports.model_table import sections
from mixrank.results import comparison
from mixrank.results.comparison import ComparisonRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class ClassComparison(Result[ComparisonRecord]):
    """One or more models, each fitted with 1, 2, ... classes.

    Made by `compare_classes`. A result is immutable, can be pickled, and holds no rows.
    """

    _kind = "ClassComparison"

    @property
    def best(self) -> ClassResults | TransitionResults:
        """The recommended fit, which is what `fit_classes` gives without a number of classes.

        Of several models it has that number and the least BIC. With `links` or `traits`, or where
        that fit has a variance at its floor, it is BIC's choice. Over waves it is the fit of
        `fit_transitions` with the rank tests' number, or BIC's choice if the table lacks that.

        Raises
        ------
        MixRankError
            If every fit has a ``caution``.
        """
        if (chosen := self._record.chosen) is None:
            raise MixRankError(
                "No fit can be recommended, since each has a variance at its floor. See the notes "
                "of fits[1], and leave out the item that they name."
            )
        return results_of(chosen)

    @property
    def fits(self) -> dict[int, ClassResults | TransitionResults]:
        """The fits by their number of classes.

        Of several models, each is the one with the least BIC, and if possible no ``caution``.
        """
        return {k: results_of(self._record.best(k)) for k in range(1, self._record.most + 1)}

    @property
    def models(self) -> dict[str, dict[int, ClassResults | TransitionResults]]:
        """Every fit, by its model's name in `tidy` and then by the number of classes."""
        return {
            series.name: {fit.n_classes: results_of(fit) for fit in series.fits}
            for series in self._record.series
        }

    @property
    def choices(self) -> pd.DataFrame:
        """For each ``criterion`` or test, the ``n_classes`` that it chooses.

        ``at_limit`` says that no larger fit could be held against that one.
        """
        return comparison.choices(self._record)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know when reading the table, warnings included. Each fit has its own too."""
        return self._record.notes

    def tidy(self) -> pd.DataFrame:
        """Give one row for each fit. What does not apply is NaN.

        Returns
        -------
        DataFrame
            ``n_classes``, ``llf``, ``n_params``; ``aic``, ``bic``, ``abic``, ``caic``, ``awe``,
            ``icl``; ``entropy``, ``smallest_share``; ``g2``, ``df``, ``g2_p``; ``vlmr_p``,
            ``blrt_p`` and ``rank_p``, which in row k test k − 1 classes; ``blrt_draws``,
            ``converged`` and ``identified``; ``starts`` and ``starts_reached``; and ``caution``,
            which says why no criterion may choose a fit, or is empty; and ``recommended``. With
            schools there is ``n_types``, and with several models ``model`` comes first. The
            recommended fit has a last row of its own if it has links, and none if it has more
            classes than ``max_classes``. A profile model has no ``g2``, and with imputations that
            is their mean, with a pooled F test. ``rank_p`` is NaN past what the items can show.
        """
        return comparison.tidy(self._record)

    def _sections(self) -> list[Section]:
        return sections(self._record)

    def plot(self, ax: Axes | None = None, *, criteria: Any = None) -> Axes:
        """Draw the elbow plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure otherwise.
        criteria : str or list of str, optional
            By their names in `tidy`. The default is AIC, BIC, aBIC and CAIC for one model, and BIC
            for several.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from mixrank.reports.figures.draw import plot_elbow

        return plot_elbow(self._record, criteria, ax)

    def __repr__(self) -> str:
        record = self._record
        facts = f"1 to {words.classes(record.most)} (nobs={self.nobs:,})"
        chosen = getattr(record.chosen, "n_classes", "none")
        choice = f"{chosen} recommended{lost_rows_in_brief(record.sample)}"
        return f"<ClassComparison: {facts}; {choice}; see .summary()>"
