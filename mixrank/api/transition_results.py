"""The public result of `fit_transitions`: classes over waves, and who moves between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from mixrank.api.class_results import ClassResults
from mixrank.api.hierarchies import with_invariance
from mixrank.api.membership import likeliest, posterior_by_wave, wave_membership
from mixrank.api.results import FittedClasses
from mixrank.reports import words
from mixrank.results import frames
from mixrank.results.records import ClassRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class TransitionResults(FittedClasses):
    """Fitted latent transitions. The classes are numbered from the largest at the first wave.

    Made by `fit_transitions`. A result is immutable, can be pickled, and holds no rows. It counts
    persons as its rows, and its standard errors and intervals are as in `ClassResults`.
    """

    _kind = "TransitionResults"

    @property
    def wave_shares(self) -> pd.DataFrame:
        """The `shares` at each ``wave``, and in each ``group`` and ``type`` if there are any."""
        return frames.detailed_shares(self._record)

    @property
    def transitions(self) -> pd.DataFrame:
        """The probability of going ``from`` a class at a ``wave`` ``to`` a class at the next.

        It is NaN where nobody is in the class that is left. Each ``group`` and ``type`` of school
        has its own.
        """
        return frames.transitions(self._record)

    @property
    def coefficients(self) -> pd.DataFrame | None:
        """The covariates' effects on the log odds of a move against staying; None without any.

        A row with no ``from`` is of the first wave's class. The numbers are as in
        `ClassResults.regress`. Such a row's joint test is over the first wave's classes, and any
        other row's is over all the moves.
        """
        return frames.coefficients(self._record)

    @property
    def path(self) -> pd.DataFrame:
        """The fits beside this one and the rank tests, if those chose the number of classes.

        ``rank_p`` tests that no wave has so many classes, and ``carry_over_p`` that the next wave
        never depends on so many states.
        """
        return frames.wave_path(self._record)

    def invariance(self, data: Any) -> frames.InvarianceTests:
        """Test whether the classes are the same at all waves, and the transitions at all steps.

        Parameters
        ----------
        data : DataFrame
            The fitted data.

        Returns
        -------
        models, items : DataFrame
            As in `ClassResults.invariance`. With three or more waves, the last model has
            ``equal transitions``.
        """
        return frames.invariance(with_invariance(self._record, data))

    def predict_proba(self, data: Any) -> pd.DataFrame:
        """Give each person's probability of each class at each wave, from all their answers.

        Parameters
        ----------
        data : DataFrame
            The fitted persons or new ones, in the fitted layout.

        Returns
        -------
        DataFrame
            One column a class, on an index of the person and the ``wave``. Missed waves are there,
            and a person with no answer at any wave has NaN.
        """
        names = pd.Index(self.names or self._record.numbers, name="class")
        return posterior_by_wave(self._record, data).set_axis(names, axis=1)

    def predict(self, data: Any) -> pd.Series:
        """Give each person's likeliest class at each wave.

        Parameters
        ----------
        data : DataFrame
            As for `predict_proba`.

        Returns
        -------
        Series
        """
        return likeliest(self._record, posterior_by_wave(self._record, data))

    def augment(self, data: Any) -> Any:
        """Add each row's ``latent_class`` and its probabilities ``prob_1``, ``prob_2``, ...

        Wide data get these for each wave, as ``latent_class_wave1`` and so on.

        Parameters
        ----------
        data : DataFrame
            As for `predict_proba`. It is not changed.

        Returns
        -------
        DataFrame
        """
        return wave_membership(self._record, data, append=True)

    def tidy(self) -> pd.DataFrame:
        """Return the `transitions`."""
        return self.transitions

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "flow",
        items: Any = None,
        wave: Any = None,
        scale: str | None = None,
    ) -> Axes:
        """Draw the transitions or the classes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure otherwise.
        kind : {"flow", "waves", "profiles", "tree"}
            The transitions as bands; the `wave_shares`; or as for `ClassResults.plot`.
        items, wave : optional
            Those of the profiles to draw. They are pooled over the waves by default.
        scale : {"units", "z"}, optional
            As for `ClassResults.plot`. Z-scores are against all the waves together.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from mixrank.reports.figures.draw import plot_classes

        return plot_classes(self._record, kind, ax, items=items, group=wave, scale=scale)

    def __repr__(self) -> str:
        waves = len(self._record.axes["wave"])
        return (
            f"<TransitionResults: {words.classes(self.n_classes)} at {waves} waves "
            f"(nobs={self.nobs:,}); see .summary()>"
        )


def results_of(record: ClassRecord) -> ClassResults | TransitionResults:
    """Return the public result that suits a record."""
    return TransitionResults(record) if record.has_waves else ClassResults(record)
