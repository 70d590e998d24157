"""The public results of `fit_classes` and `fit_transitions`: the classes, and who is in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from mixrank.api import membership as applied
from mixrank.api import second_steps
from mixrank.api.hierarchies import with_invariance
from mixrank.api.membership import likeliest, posterior_by_wave, wave_membership
from mixrank.api.path_members import own_paths
from mixrank.api.results import FittedClasses
from mixrank.core.options import check_flag, check_whole
from mixrank.errors import MixRankError
from mixrank.files.r_session import in_python
from mixrank.formula.terms import is_several
from mixrank.inference.estimates import POOLED, select
from mixrank.reports import words
from mixrank.reports.data_sections import lost_rows_in_brief
from mixrank.reports.words import label
from mixrank.results import frames, parameters, storage
from mixrank.results.records import ClassRecord
from mixrank.sample.frames import check_can_append, frame_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class _WithOutcomes(FittedClasses):
    """Classes that have outcomes. Over waves they are the last wave's, on all the fitted data."""

    def outcome(
        self,
        column: Any,
        data: Any,
        *,
        adjust: str | Sequence[Any] | None = None,
        pairwise: bool = False,
    ) -> pd.DataFrame:
        """Compare the classes on columns that are no items, by the BCH method.

        Over waves, the classes are those of the last wave, and the data must be the fitted ones.

        Parameters
        ----------
        column : str or list of str
            Numbers give means. Text, categories and ``"C(x)"`` give the share of each answer.
            Several, as in ``["income", "C(vote)"]``, are each analysed on the rows that have it.
        data : DataFrame
            The fitted data or a subgroup of them, with these columns and any design columns.
        adjust : str or list of column names, optional
            Covariates, as for `regress`. The estimates are then those at their means, from a
            linear model whose slopes all classes share. The slopes follow in further rows, which
            have a ``term``, their own ``p_value`` and no ``class``.
        pairwise : bool
            Give the difference of each pair of classes, and not the classes' own estimates.

        Returns
        -------
        DataFrame
            ``level`` (``"mean"`` or an answer), ``class``, ``estimate``, ``std_error``,
            ``conf_low``, ``conf_high``, and on every row a score test that all classes are alike:
            ``p_value``, ``statistic``, ``df`` and ``df_resid``, as for `regress`. A difference is
            that of ``class`` less ``versus``, and has its own ``p_value``, and ``p_adjusted`` by
            Holm's method. With a list or several outcomes, the column ``outcome`` comes first.
        """
        record = second_steps.with_outcomes(self._record, column, data, adjust)
        if record.outcome_families:
            raise MixRankError("outcome takes columns. Give a formula with '~' to regress_outcome.")
        named = len(select(record.tests, "outcome")) > 1 or (
            is_several(column) and type(column) is not tuple
        )
        return frames.outcomes(record, check_flag("pairwise", pairwise), named)

    def regress_outcome(
        self,
        formula: str,
        data: Any,
        shared: str | Sequence[Any] | None = None,
        family: str | None = None,
    ) -> pd.DataFrame:
        """Give each class its own regression of an outcome, by the BCH method as Mplus has it.

        Parameters
        ----------
        formula : str
            The outcome and the terms whose effects differ by class, as in ``"income ~ female"``.
            The terms are as for `regress`.
        data : DataFrame
            The fitted data or a subgroup of them, with these columns and any design columns.
        shared : str or list of column names, optional
            Further terms, whose effects are the same in all classes.
        family : {"normal", "binomial", "poisson"}, optional
            By default an outcome with two values is binomial, for the log odds of the second;
            ``Count(y)`` is Poisson, for the log of its mean; and other numbers are normal, as is
            ``N(y)`` even with two values. ``"logistic"`` is another name for ``"binomial"``.

        Returns
        -------
        DataFrame
            As `effects`, with ``p_equal``: the Wald test that the whole term, with all its answers
            or powers, has the same effect in all classes. For the intercept, it compares the
            classes where all the terms are 0.
        """
        record = second_steps.with_outcomes(self._record, formula, data, shared, family)
        if len(record.outcome_families) != 1 or record.rows("outcome"):
            raise MixRankError("The formula needs one outcome and its terms, as in 'y ~ x + z'.")
        return frames.outcome_effects(record)


@dataclass(frozen=True, repr=False, eq=False)
class ClassResults(_WithOutcomes):
    """Fitted latent classes, numbered from 1 with the largest first, or as in their ``start``.

    Made by `fit_classes`. A result is immutable, can be pickled, and holds no rows. Standard errors
    are large-sample sandwich estimates under the survey design, and intervals are at 95%. Both take
    the number of classes as known. What could not be computed is NaN, and a note says why.
    """

    _kind = "ClassResults"

    @property
    def specification(self) -> dict[str, Any]:
        """The arguments that fit this model again: ``fit_classes(data=data, **specification)``.

        For trajectories or regressions, they are those of the function that fitted them.
        """
        return parameters.specification(self._record)

    def invariance(self, data: Any) -> frames.InvarianceTests:
        """Test whether the classes are the same in all groups, and which items differ.

        Parameters
        ----------
        data : DataFrame
            The fitted data.

        Returns
        -------
        models : DataFrame
            Each ``model`` with its fit, and a likelihood-ratio test against the row above: every
            item ``free``; ``partial``, with this fit's free items; ``invariant``; ``equal shares``.
            It counts every parameter, even on the boundary. With up to 200 effective rows a degree
            of freedom, it is divided by Bartlett's factor, from up to 20 simulated samples.
        items : DataFrame
            A score test for each ``item`` that is not free, with ``p_adjusted`` by Holm's method.
            It leaves out answers that a class almost never gives, so its ``df`` can be smaller.
        """
        return frames.invariance(with_invariance(self._record, data))

    @property
    def path(self) -> pd.DataFrame:
        """The fit indices of each number of classes that was fitted on the way."""
        return frames.path(self._record)

    @property
    def tree(self) -> pd.DataFrame:
        """The classes merged two at a time, with those that are most often confused first.

        One row a merge: the ``n_classes`` left after it, the ``first`` and ``second`` of the two,
        their joint ``share``, and their ``confusion``, which is the share of the smaller that would
        be taken for the other if each row's class were drawn by its probabilities.
        """
        return frames.tree(self._record)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each class's ``share``, the ``count`` of rows that it stands for, and how distinct it is.

        It is the likeliest class of ``assigned`` rows, whose mean probability of it is ``avepp``.
        The odds of correct classification, ``occ``, are the odds of that over those of the share.
        Counts have the weights scaled to a mean of 1.
        """
        return frames.diagnostics(self._record)

    @property
    def separation(self) -> pd.DataFrame | None:
        """How well each ``item`` tells each ``class`` from each later one, ``versus``.

        The ``distance`` is in standard deviations within the two classes, and 0.8 is large. An item
        with two answers has the ``odds_ratio`` of the second too. It is None without items.

        That is Cohen's d, for a categorical item with the scoring of its answers that makes it
        largest. Unlike an odds ratio, it stays small between the probabilities 0 and 0.001.
        """
        return frames.separation(self._record)

    @property
    def effects(self) -> pd.DataFrame | None:
        """The coefficients of `fit_trajectories` or `fit_regressions`; None for other classes.

        The columns are ``class``, which is missing where the classes share an effect, ``term``,
        ``estimate``, ``std_error``, ``conf_low``, ``conf_high`` and ``p_value``. The variances are
        in `params`, and the curves with their bands in `profiles`.
        """
        return frames.effects(self._record)

    @property
    def coefficients(self) -> pd.DataFrame | None:
        """What `regress` gives for the covariates after ``~`` in the formula; None without any."""
        return frames.coefficients(self._record)

    def predict_proba(self, data: Any, n_classes: int | None = None) -> Any:
        """Give each row's posterior probability of each class, from its answers.

        A row counts with the answers that it has; with none, its results are missing. A count
        or rating that the fitted sample never gave counts as the nearest one, and any other new
        answer as missing. A warning names each of these cases. With groups or schools, the data
        need that column too, and a row of an unknown group gets the pooled classes.

        A continuous value outside the fitted range counts as its end under a histogram, and as it
        is under a profile model. An answer that nobody in a class gave rules that class out, and a
        warning says where that decided a row's class. Trajectories give a row for each person.

        Parameters
        ----------
        data : DataFrame
            The fitted data or new rows, with the columns of the items.
        n_classes : int, optional
            Cut the `tree` where so many are left. They are numbered in the order of their first
            classes.

        Returns
        -------
        DataFrame
            One column a class, on the index of `data`. A Dask frame gives a Dask frame.
        """
        record = self._record
        posterior = applied.membership(record, data, n_classes).drop(columns=applied.CLASS)
        names = applied.group_names(record, applied.groups_at(record, n_classes))
        posterior.columns = pd.Index(names, name="class")
        return posterior

    def predict(self, data: Any, n_classes: int | None = None) -> Any:
        """Give each row's likeliest class.

        Parameters
        ----------
        data, n_classes
            As for `predict_proba`.

        Returns
        -------
        Series
            On the index of `data`. If a row has no answers, the classes are nullable integers.
        """
        return applied.membership(self._record, data, n_classes)[applied.CLASS]

    def augment(self, data: Any, n_classes: int | None = None, *, weights: bool = False) -> Any:
        """Add each row's ``latent_class`` and its probabilities ``prob_1``, ``prob_2``, ...

        Named classes give categories, and columns such as ``prob_Low``.

        Parameters
        ----------
        data, n_classes
            As for `predict_proba`. The data are not changed.
        weights : bool
            Also add the BCH weights ``bch_1``, ``bch_2``, ..., as Mplus saves them. A model that
            is weighted by one of them, times any sampling weight, is that of one class. Some are
            negative.

        Returns
        -------
        DataFrame
            Of the same kind as `data`.
        """
        data = in_python(data)[0]
        merged = applied.groups_at(self._record, n_classes)
        check_can_append(applied.added_columns(self._record, merged, weights), frame_of(data).names)
        return applied.membership(self._record, data, n_classes, True, weights)

    def patterns(self, data: Any, n: int = 20) -> pd.DataFrame:
        """List the commonest patterns of the categorical items' answers.

        Parameters
        ----------
        data : DataFrame
            The fitted data or other rows, with any design columns.
        n : int
            The most patterns to list.

        Returns
        -------
        DataFrame
            Each item's answer; the ``observed`` and ``expected`` counts, with weights scaled to a
            mean of 1; and the columns of `augment`, given those answers alone. A pattern with
            missing answers is expected among the rows that lack the same items.
        """
        most = check_whole("n", n, 1)
        return frames.patterns(second_steps.with_patterns(self._record, data, most))

    def regress(
        self,
        covariates: str | Sequence[Any],
        data: Any,
        *,
        reference: Any = None,
        one_step: bool = False,
        direct: Any = None,
    ) -> pd.DataFrame:
        """Regress the classes on covariates, by the multinomial logit.

        Parameters
        ----------
        covariates : str or list of column names
            For example ``"sex * age + poly(income, 2) + C(region, Treatment('north'))"``, as in R
            and formulaic. Numbers enter as they are. Text, categories and ``C(x)`` are compared
            with their first answer, unless contrasts are given.
        data : DataFrame
            The fitted data, with the covariates and any design columns.
        reference : int or str, optional
            The class that the others are compared with, by number or name. The first by default.
        one_step : bool
            By default the profiles stay as they were fitted, and the standard errors include their
            uncertainty. In one step they are fitted again with the covariates, as in poLCA, and
            the frame's ``attrs`` have that fit's ``llf``, ``n_params`` and ``shares``.
        direct : list of items, or dict, optional
            Items that the covariates also act on directly, alike in every class. A dict such as
            ``{"q3": "age"}`` chooses the terms. It implies one step. The effects come in further
            rows, which have an ``item`` and a ``level``, and no ``class``.

        Returns
        -------
        DataFrame
            ``class``, ``term``, the log odds as ``estimate``, ``std_error``, ``conf_low``,
            ``conf_high`` and ``p_value``; ``odds_ratio``, ``odds_ratio_low`` and
            ``odds_ratio_high``; and the Wald test of the whole term, over all its columns and all
            classes: ``statistic``, ``df``, ``df_resid`` and ``joint_p_value``. The statistic is an
            F under a survey design, and else a χ², whose ``df_resid`` is infinite. A term with more
            coefficients than the design has degrees of freedom has no test, and a coefficient that
            rests on one PSU has no standard error.
        """
        options = {"reference": reference, "one_step": one_step, "direct": direct}
        return frames.coefficients(
            second_steps.with_covariates(self._record, covariates, data, **options)
        )

    def predict_shares(
        self,
        covariates: str | Sequence[Any],
        data: Any,
        over: Any = None,
        *,
        at: Any = None,
        one_step: bool = False,
    ) -> pd.DataFrame:
        """Predict the shares over the values of one covariate, with the others at their means.

        Parameters
        ----------
        covariates, data, one_step
            As for `regress`.
        over : column name, optional
            The column to vary. The first of the covariates by default. Every term that is made of
            it moves with it. The means of the others are weighted, and are taken as fixed.
        at : list, optional
            Its values. A number gives way to the nearest that some row has. By default they are
            all its answers, or up to 25 numbers across the central 98% of the rows.

        Returns
        -------
        DataFrame
            ``covariate``, ``value``, ``class``, ``estimate``, ``std_error``, ``conf_low`` and
            ``conf_high``.
        """
        return frames.predicted_shares(
            second_steps.curve(self._record, covariates, data, over, at, one_step)[0]
        )

    def plot_shares(
        self,
        covariates: str | Sequence[Any],
        data: Any,
        over: Any = None,
        *,
        at: Any = None,
        one_step: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw what `predict_shares` gives.

        Parameters
        ----------
        covariates, data, over, at, one_step
            As for `predict_shares`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure otherwise.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from mixrank.reports.figures.draw import plot_shares

        return plot_shares(
            *second_steps.curve(self._record, covariates, data, over, at, one_step), ax
        )

    def to_json(self) -> str:
        """Return the whole result as JSON text, which every later mixrank can read.

        Trajectories keep a spline's knots. An end of ``bs`` that fewer than five rows share is
        rounded outwards, which beside an intercept changes the coefficients and not the curve. The
        ends of ``cr`` are the least and greatest values, unless it is given ``lower_bound`` and
        ``upper_bound``.
        """
        # A prediction over a numeric covariate lies at some respondent's own value.
        record, numeric = self._record, self._record.numeric_covariates
        kept = [row for row in record.rows("prediction") if row.item not in numeric]
        return storage.dump(record.with_rows(kept, (), "prediction") if numeric else record)

    def tidy(self) -> pd.DataFrame:
        """Return the `profiles`, or the `effects` of trajectories or regressions."""
        return self.profiles if self._record.paths is None else self.effects

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str = "profiles",
        items: Any = None,
        group: Any = None,
        scale: str | None = None,
        data: Any = None,
    ) -> Axes:
        """Draw the classes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. A new figure otherwise.
        kind : {"profiles", "tree", "groups", "types", "effects"}
            The profiles, with one line of the picture for each item or nominal answer; the `tree`;
            or the `group_shares` of a fit with groups or with types. The profiles of trajectories
            are their curves, and those of regressions their `effects`.
        items : list of str, optional
            The items of the profiles to draw, from the top.
        group : optional
            The group whose profiles to draw. They are pooled over the groups by default.
        scale : {"units", "z"}, optional
            Whether the means of continuous items are in their own units, or are z-scores against
            the whole sample. By default they keep their units if the items share a scale, in that
            each covers half of their joint range. The intervals of z-scores take the sample's
            weighted mean and standard deviation as known.
        data : DataFrame, optional
            For the curves of trajectories: the persons whose own paths to draw behind them, each in
            the colour of their likeliest class. At most 60 of each class are drawn. A response of 0
            or 1 shows the members' unweighted proportions instead.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from mixrank.reports.figures.draw import plot_classes

        record = self._record
        if data is not None and (record.paths is None or kind != "profiles"):
            raise MixRankError(
                "Only the curves of trajectories are drawn over data. Leave them out."
            )
        own = None if data is None else own_paths(record, data)
        return plot_classes(record, kind, ax, items=items, group=group, scale=scale, own=own)

    def __repr__(self) -> str:
        names = [f"{label(name, 30)} " for name in self._record.names] or [""] * self.n_classes
        pairs = zip(names, self._record.rows("share", **POOLED), strict=True)
        shares = ", ".join(f"{name}{share.estimate:.0%}" for name, share in pairs)
        facts = f"{words.classes(self.n_classes)} ({shares}; nobs={self.nobs:,})"
        return f"<ClassResults: {facts}{lost_rows_in_brief(self._record)}; see .summary()>"


@dataclass(frozen=True, repr=False, eq=False)
class TransitionResults(_WithOutcomes):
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
    def transitions_at(self) -> pd.DataFrame | None:
        """The `transitions` where a ``covariate`` has a ``value`` given as ``at``; else None.

        The other covariates are at their means.
        """
        return frames.transitions_at(self._record)

    @property
    def wave_entropy(self) -> pd.Series:
        """The `entropy` at each ``wave``, of those who answered at it, given all their answers.

        It is empty for a fit that version 0.1 stored. Mplus's one figure is of whole paths and of
        everybody, so it differs from both this and `entropy`.
        """
        return frames.wave_entropy(self._record)

    @property
    def coefficients(self) -> pd.DataFrame | None:
        """The covariates' effects on the log odds of a move against staying; None without any.

        A row with no ``from`` is of the first wave's class. The numbers are as in
        `ClassResults.regress`. Such a row's joint test is over the first wave's classes, and any
        other row's is over all the moves. Where a class cannot stay, its moves are held against the
        one that has no row. A term that is constant at the first wave has no effect there.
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


def by_row(
    record: ClassRecord, data: pd.DataFrame, n_classes: int | None = None, weights: bool = False
) -> pd.DataFrame:
    """Return the columns that `augment` would add to the rows, whatever columns those have."""
    if record.has_waves:
        return wave_membership(record, data)
    added = applied.added_columns(record, applied.groups_at(record, n_classes), weights)
    return applied.membership(record, data, n_classes, record.paths is not None, weights)[added]
