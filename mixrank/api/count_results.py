"""The public result of a count of classes."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from mixrank.api.results import Result
from mixrank.core.options import LEVEL, check_choice, check_positive, check_probability
from mixrank.errors import MixRankError, keyword
from mixrank.reports import words
from mixrank.reports.count import methods_sentence, sections
from mixrank.reports.data_sections import lost_rows_in_brief
from mixrank.reports.document import Section
from mixrank.results import count
from mixrank.results.count import Checks, FitRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class MixRankResults(Result[FitRecord]):
    """How many classes a sample shows, and how sure that is.

    Made by `estimate` or `MixRank.fit`. A result is immutable, can be pickled, and holds no rows.

    `lower_bound` is a finite-sample statement for independent rows, and approximate under a survey
    design. So are `conf_int` and `detectable`, which rest on Kwon and Mbakop's theorem whatever the
    method. They take the bandwidths as fixed in advance, and hold together with
    ``lower_bound(method="theorem")`` at their level, corrected for the number of splits.
    """

    _kind = "MixRankResults"

    @property
    def n_components(self) -> int:
        """The estimate of how many classes it would take to make the items independent.

        Read it as "at least": data never bound the classes from above. By the default method it is
        never below the 95% `lower_bound`. The recommended number is in `checks`.
        """
        return self._record.decision.n_components

    @property
    def checks(self) -> Checks | None:
        """The recommended model, which `fit_classes` fits unless it is given another.

        It has ``n_components``, ``verdict``, ``blocks``, ``formula``, ``n_traits`` and
        ``specification``. It is None after ``checks=False``, and after ``"svt"`` and ``"ks"``.

        A block with one option of ``options(x)`` takes in all of them, since a formula cannot name
        one. A block with too many patterns of answers for the rows is named, but gets no link.
        """
        return self._record.checks

    @property
    def method(self) -> str:
        """The method of the fit."""
        return self._record.method

    @property
    def options(self) -> dict[str, Any]:
        """The method's options, defaults included."""
        return copy.deepcopy(self._record.options)

    @property
    def dropped(self) -> dict[str, int]:
        """The number of rows that were not used, by reason."""
        return dict(self._record.dropped)

    @property
    def ceiling(self) -> int:
        """The most classes that any split examined could show, given its distinct answers."""
        return self._record.decision.ceiling

    @property
    def at_ceiling(self) -> bool:
        """Whether the estimate has reached `ceiling`, so that further classes could not show.

        It stays false where the default method stops at its own limit of 33, which gets a note.
        """
        return self._record.at_ceiling

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know when reading the answer, warnings included."""
        return self._record.all_notes

    @property
    def items(self) -> pd.DataFrame:
        """The item, type, levels, missing answers and bandwidth of each column."""
        return count.items(self._record)

    @property
    def splits(self) -> pd.DataFrame:
        """What each split that was examined shows on its own, uncorrected for the others."""
        return count.splits(self._record)

    @property
    def singular_values(self) -> np.ndarray:
        """The leading singular values of the deciding split, in the paper's units.

        After a test (``"calibrated"``, ``"ks"``) that is the split behind the theorem's bound.
        """
        return _read_only(self._record.decision.guarantee.singular_values)

    @property
    def tail_norms(self) -> np.ndarray:
        """For each singular value, the root of the sum of squares of it and all smaller ones."""
        return _read_only(self._record.decision.guarantee.tail_norms)

    @property
    def threshold(self) -> float:
        """What `tail_norms` are held against: svt's own threshold, else the theorem's at 95%."""
        return self._record.threshold()

    @property
    def pvalues(self) -> pd.Series | None:
        """Large-sample p-values of "at most m classes", by m; None if the method has none.

        Those of the default method are each raised to the largest one before it.
        """
        pvalues = self._record.decision.pvalues
        if pvalues is None:
            return None
        index = pd.RangeIndex(1, len(pvalues) + 1, name="classes")
        return pd.Series(pvalues, index=index, name="p_value", dtype=float)

    def lower_bound(
        self, level: float = LEVEL, method: Literal["held_out", "theorem"] | None = None
    ) -> int:
        """Return a number that the true number of classes is at least, with this confidence.

        Parameters
        ----------
        level : float
            Between 0 and 1.
        method : {"held_out", "theorem"}, optional
            E-values on held-out rows, or Kwon and Mbakop's theorem, which is usually lower. The
            default is the theorem after ``"svt"``, and held out otherwise. Choose before looking:
            the larger of the two bounds holds only at the level ``2 * level - 1``. With
            imputations, or replicate weights and no PSUs, the default is the large-sample bound of
            the tests.

        Returns
        -------
        int
        """
        if method is not None:
            check_choice("method", method, ("held_out", "theorem"))
        if method is not None and self._record.imputations is not None:
            raise MixRankError(
                f"Neither bound holds for imputed answers. Leave out {keyword('method')}, for the "
                "large-sample bound of the pooled tests."
            )
        if method == "theorem":
            return self._record.decision.guarantee.lower_bound(_level(level))
        if method == "held_out" and self._record.held_out is None:
            if self.method != "svt" and self._record.weighting.replicates is not None:
                raise MixRankError(
                    "Replicate weights do not say which rows can be held out together. Fit with "
                    f"{keyword('psu')} too, or leave out {keyword('method')}."
                )
            by_svt = f"is by {keyword('method', 'svt')}"
            cause = by_svt if self.method == "svt" else "was stored before there was one"
            raise MixRankError(
                f"This result has no held-out bound, because it {cause}. Fit the data by the "
                f"default method, or use {keyword('method', 'theorem')}."
            )
        return self._record.lower_bound(_level(level))

    def conf_int(self, level: float = LEVEL) -> pd.DataFrame:
        """Give simultaneous intervals for the population's singular values on the deciding split.

        Parameters
        ----------
        level : float
            Between 0 and 1.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, one row for each of `singular_values`.
        """
        return count.conf_int(self._record, _level(level))

    def detectable(self, level: float = LEVEL) -> float:
        """Return the singular value above which the theorem's bound has counted every component.

        Parameters
        ----------
        level : float
            Between 0 and 1.

        Returns
        -------
        float
            Twice the guaranteed threshold of the deciding split, in the units of `singular_values`.
        """
        return 2 * self._record.decision.guarantee.radius(_level(level))

    def required_nobs(self, strength: float, level: float = LEVEL) -> int:
        """Return the sample size at which `detectable` would fall to `strength`.

        This is a plan, not a guarantee: it assumes today's variance, bandwidths and design effect.

        Parameters
        ----------
        strength : float
            A singular value, in the units of `singular_values`.
        level : float
            Between 0 and 1.

        Returns
        -------
        int
        """
        guarantee = self._record.decision.guarantee
        nobs = guarantee.required_nobs(check_positive("strength", strength), _level(level))
        if nobs is None:
            raise MixRankError(
                f"No sample could reveal strength={strength!r}. Give a larger one, on the scale of "
                "singular_values."
            )
        return nobs

    def _sections(self) -> list[Section]:
        return sections(self._record)

    def methods_sentence(self) -> str:
        """Return one sentence for a methods section, with the citation."""
        return methods_sentence(self._record)

    def tidy(self) -> pd.DataFrame:
        """Give the evidence, with one row for each number of classes.

        Returns
        -------
        DataFrame
            ``classes``; ``singular_value`` with its 95% ``conf_low`` and ``conf_high``;
            ``tail_norm`` and ``threshold``; the ``p_value`` of "at most this many"; the information
            ``criterion``; ``selected``; and the ``strength`` of the contrast that would add a
            class, a held-out correlation from 0 to 1. What a method does not have is NaN.
        """
        return count.tidy(self._record)

    def glance(self) -> pd.DataFrame:
        """Give the count in one row.

        Returns
        -------
        DataFrame
            ``method``, ``n_components``, the 95% ``lower_bound``, ``ceiling``, ``at_ceiling``,
            ``nobs``, ``n_dropped``, ``n_items``, ``n_splits``, ``alpha``, ``delta``,
            ``effective_nobs`` and ``design_df``; then from the checks ``checked_components``,
            ``verdict`` and ``n_joined_blocks``. What a fit does not have is NaN.
        """
        return count.glance(self._record)

    def plot(
        self,
        kind: Literal["evidence", "spectrum", "pairs", "sensitivity", "dependence"] = "evidence",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the result.

        Parameters
        ----------
        kind : {"evidence", "spectrum", "pairs", "sensitivity", "dependence"}
            The evidence for each number of classes; the singular values with their confidence
            band; what each pair of items shows; the estimate against alpha or delta; or the
            dependence that the checks find between items within classes.
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure otherwise.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from mixrank.reports.figures.draw import plot

        return plot(self._record, kind, ax)

    def __repr__(self) -> str:
        checks, found = self.checks, f"at least {words.classes(self.n_components)}"
        if checks is not None and checks.n_components != self.n_components:
            found = f"{checks.n_components} recommended; {found} for independent items"
        return (
            f"<MixRankResults: {found} "
            f"(method={self.method!r}, nobs={self.nobs:,}){lost_rows_in_brief(self._record)}; "
            "see .summary()>"
        )


def _level(level: Any) -> float:
    return check_probability("level", level, LEVEL)


def _read_only(values: tuple[float, ...]) -> np.ndarray:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array
