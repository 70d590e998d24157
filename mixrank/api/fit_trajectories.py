"""Mixtures of trajectories and of regressions. The second is the first without random effects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mixrank.api.class_arguments import checked_starts
from mixrank.api.class_results import ClassResults
from mixrank.api.constraints import ConstraintArguments
from mixrank.api.keywords import takes
from mixrank.checks.trajectories import TriedFit, candidates, candidates_of, recommended
from mixrank.core.keywords import Keywords, declared
from mixrank.core.options import check_flag, check_whole, is_number
from mixrank.engine.families.glm import GLMS
from mixrank.engine.families.mixed import Mixed
from mixrank.engine.layout import ColumnBins, Layout
from mixrank.engine.model import Model
from mixrank.engine.structures import Shares
from mixrank.engine.tabulation import scale_of
from mixrank.errors import MixRankError, keyword, warned
from mixrank.files.r_session import in_python
from mixrank.formula.names import listed
from mixrank.formula.terms import is_several
from mixrank.inference.constrained import Constrain, fit_constrained
from mixrank.inference.description import pooled_fit
from mixrank.inference.estimates import links
from mixrank.inference.fit import MAX_CLASSES, ClassFit, described
from mixrank.inference.regressors import Regressor
from mixrank.inference.separation import without_separated
from mixrank.inference.trajectories import PersonRows, on_own_scales
from mixrank.reports.classes.cautions import fitted_record
from mixrank.reports.words import counted
from mixrank.results.constraints import with_constrained_rows
from mixrank.results.records import ClassRecord
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.path_sample import MAX_OCCASIONS, PathSample
from mixrank.sample.visits import Paths

_BETWEEN = ("equal", "varying")
_LINKS = {"normal": "", "binomial": "logit"}
# Curves are parallel if the gaps between them vary by less than this share of their size.
_PARALLEL = 0.25


@dataclass(frozen=True)
class RegressionArguments(Keywords):
    """The keywords of `fit_regressions` that describe its model."""

    id: Any = declared("COLUMN", "the person, all of whose rows are in one class")
    shared: Any = declared("FORMULA", "terms whose effects are the same in all classes")
    family: str = declared(("normal", *GLMS), "the distribution of the response", "normal")
    variances: str = declared(_BETWEEN, "residual variances between the classes", "equal")

    def paths(self, formula: Any) -> Paths:
        if is_several(formula):
            formula = tuple(map(str, formula))
        elif not isinstance(formula, str):
            raise MixRankError(
                f"The formula is a {type(formula).__name__}. Give text such as 'y ~ x', and then "
                "the data."
            )
        person, shared = None if self.id is None else str(self.id), _terms("shared", self.shared)
        return Paths(formula, False, person, shared, self.family, self.variances)


@dataclass(frozen=True)
class TrajectoryArguments(RegressionArguments):
    """The keywords of `fit_trajectories` that describe its model."""

    time: Any = declared("COLUMN", "the time (default: the first term that changes in a person)")
    times: Any = declared("NUMBERS", "the time of each column of wide data (default: 0, 1, ...)")
    degree: int = declared(int, "of the polynomial in time, for wide data", 1)
    random: Any = declared("FORMULA", "random effects: auto, none, '~ 1' or '~ time'", "auto")
    covariances: str = declared(_BETWEEN, "of the random effects, between the classes", "equal")
    by_time: bool = declared(bool, "give each time its own residual variance", False)

    def paths(self, formula: Any) -> Paths:
        times = self.times
        if times is not None and not (is_several(times) and all(map(is_number, times))):
            raise MixRankError(
                f"{keyword('times')} must be a list of numbers, one for each column of wide data."
            )
        random = None if self.random is False else _terms("random", self.random)
        random = None if random in ("none", "0", "-1") else random
        if self.family != "normal" and (self.by_time or random not in (None, "auto")):
            raise MixRankError(
                f"Random effects and {keyword('by_time')} need a normal response. Leave them out "
                f"with {keyword('family', self.family)}."
            )
        return replace(
            super().paths(formula),
            is_over_time=True,
            time=None if self.time is None else str(self.time),
            times=None if times is None else tuple(map(float, times)),
            degree=check_whole("degree", self.degree, 1, 10),
            random=random if self.family == "normal" else None,
            covariances=self.covariances,
            by_time=check_flag("by_time", self.by_time),
        )


def _terms(name: str, given: Any) -> str | None:
    if given is not None and not isinstance(given, str):
        raise MixRankError(f"{keyword(name)} takes terms as text, such as '~ age', or None.")
    return given and (given.strip().removeprefix("~").strip() or None)


@takes(TrajectoryArguments, ConstraintArguments, DataKeywords)
def fit_trajectories(
    formula: str | Sequence[Any],
    data: Any,
    n_classes: int | None = None,
    *,
    starts: int = 0,
    **keywords: Any,
) -> ClassResults:
    """Fit classes of persons who follow different curves. The same data give the same fit.

    Parameters
    ----------
    formula : str or list of column names
        For long data, the response and the terms whose effects differ by class, as in
        ``"score ~ age + I(age**2)"``, with the terms of `ClassResults.regress`. For wide data, the
        response's columns; or with `times`, a formula such as ``"cbind(y1, y2, y3) ~ time + sex"``.
    data : DataFrame
        A person counts with the rows that they have. Weights and design columns are the person's.
        Two rows at one time are both used, with a warning. A row that lacks a term is left out.
    n_classes : int, optional
        By default, the recommended model has the least BIC among those whose classes are distinct,
        in that no two are just one skewed group. With no random effects, BIC alone decides.
    starts : int
        Random starts besides the search, as in `fit_classes`.
    id : column name
        The person, in long data.
    time : column name, optional
        By default it is the formula's first column that changes from row to row of a person.
    times : list of numbers, optional
        The time of each column of wide data, by default 0, 1, 2 and so on. It is called ``time``.
    degree : int
        Of the polynomial in time, for a list of columns.
    shared : str, optional
        Terms whose effects are the same in all classes.
    random : str or None
        The normal random effects: None, ``"~ 1"``, ``"~ age"`` or other terms. With ``"auto"``, BIC
        chooses among none, an intercept, and an intercept with a slope in time.
    covariances, variances : {"equal", "varying"}
        Between the classes: those of the random effects, and the residual variances.
    by_time : bool
        Whether each time has its own residual variance.
    family : {"normal", "binomial", "poisson", "negative_binomial", "zero_inflated"}
        Only a normal response has random effects. A binomial one has two values, or is
        ``cbind(successes, failures)``. The classes share any dispersion or extra zeros, unless the
        `variances` vary.
    constraints : list of tuples, optional
        As for `fit_classes`. For example, ``("age[class 1]", 0)`` gives class 1 no slope in age.
    freq, weights, strata, psu, missing, na_values, subset
        As for `MixRank`. ``missing="drop"`` leaves out the persons who have an incomplete row.
    replicates, replicate_method, fay, replicate_scale, calibration, fpc, imputations
        As for `MixRank`.

    Returns
    -------
    ClassResults
        Its units are persons, its `effects` are the coefficients, and its `profiles` the curves.
    """
    asked = TrajectoryArguments.among(keywords).paths(formula)
    return _fitted(asked, data, n_classes, starts, keywords)


@takes(RegressionArguments, ConstraintArguments, DataKeywords)
def fit_regressions(
    formula: str, data: Any, n_classes: int | None = None, *, starts: int = 0, **keywords: Any
) -> ClassResults:
    """Fit classes that have different regressions. The same data give the same fit.

    Parameters
    ----------
    formula : str
        The response and the terms whose effects differ by class, as in ``"liking ~ price + size"``.
        A binomial response has two values, or is ``cbind(successes, failures)``.
    data : DataFrame
    n_classes : int, optional
        By default it is the number with the least BIC.
    starts : int
        Random starts besides the search, as in `fit_classes`.
    id : column name, optional
        The person, all of whose rows are in one class. By default each row is a person.
    shared : str, optional
        Terms whose effects are the same in all classes.
    family : {"normal", "binomial", "poisson", "negative_binomial", "zero_inflated"}
        The distribution of the response, with the identity, logit or log link.
    variances : {"equal", "varying"}
        Of the residual variance, the dispersion or the extra zeros, between the classes.
    constraints : list of tuples, optional
        As for `fit_classes`. For example, ``("age[class 1]", 0)`` gives class 1 no slope in age.
    freq, weights, strata, psu, missing, na_values, subset
        As for `fit_trajectories`.
    replicates, replicate_method, fay, replicate_scale, calibration, fpc, imputations
        As for `MixRank`.

    Returns
    -------
    ClassResults
        Its units are persons, and its `effects` are the coefficients.
    """
    asked = RegressionArguments.among(keywords).paths(formula)
    return _fitted(asked, data, n_classes, starts, keywords)


def _fitted(asked: Paths, data: Any, n_classes: Any, starts: Any, keywords: Any) -> ClassResults:
    count = None if n_classes is None else check_whole("n_classes", n_classes, 1, MAX_CLASSES)
    data, rows = in_python(data, DataKeywords.among(keywords))
    (constraints := ConstraintArguments.among(keywords)).check(count)
    models = PathModels.of(asked, data, rows, checked_starts(starts))
    record, warnings = models.best(count, constrain=constraints.of_fit(models.sample.prepared))
    warned(warnings)
    return ClassResults(record)


@dataclass(frozen=True)
class PathModels:
    """A sample of persons under each set of random effects that it may have."""

    sample: PathSample
    models: dict[str, PersonRows]

    @classmethod
    def of(cls, asked: Paths, data: Any, keywords: DataKeywords, starts: int) -> PathModels:
        sample, warnings = PathSample.of(asked, data, keywords)
        warned(warnings)
        models: dict[str, PersonRows] = {}
        for name, family in _families(sample):
            model = Model(family.layout, Shares(), (family,))
            rows = PersonRows.of(sample.prepared.sample, model, starts)
            models[name] = replace(rows, guides=[*models.values()][:1])
        if asked.random not in (None, "auto") and len(models) > 1:
            del models["none"]
        return cls(sample, models)

    def best(
        self, count: int | None, most: int | None = None, constrain: Constrain | None = None
    ) -> tuple[ClassRecord, list[str]]:
        """Fit the recommended model of `count` classes, or of any number; and give its warnings."""
        by_shape = self.sample.paths.random is not None
        if count is None:
            tried = candidates(self.models, by_shape, most)
        else:
            if count > (persons := len(self.sample.rows)):
                raise MixRankError(
                    f"{keyword('n_classes', count)} is more than the {persons} persons. Fit fewer."
                )
            tried = candidates_of(self.models, count, False)
        chosen = recommended(tried)
        rows = self.models[chosen.name]
        if constrain is None:
            fits = [described(*each) for each in rows.imputations(rows.path(chosen.classes))]
            record, warnings = self.record(pooled_fit(fits, rows.sample))
        else:
            record, warnings = self.record(*fit_constrained(rows, chosen.classes, constrain))
        assert record.paths is not None
        ranks = self.sample.rank_pvalues(chosen.classes + 1) if chosen.name == "none" else ()
        paths = replace(record.paths, rank_pvalues=ranks, candidates=(*tried,) if tried[1:] else ())
        record = replace(record, paths=paths, counted=count is None)
        if count is None:
            record = record.with_notes(*_about_choice(tried, chosen, by_shape))
        return record, warnings

    def record(self, fit: ClassFit, said: Sequence[str] = ()) -> tuple[ClassRecord, list[str]]:
        paths = self.sample.paths
        fit = on_own_scales(fit, _LINKS.get(paths.family, "log"))
        shown, separated = without_separated(fit, next(iter(self.models.values())).problem)
        said = [*said, *separated, *_about_floors(fit)]
        record, warnings = fitted_record(self.sample.prepared, fit, None, said)
        formula = paths.formula if isinstance(paths.formula, str) else " + ".join(paths.formula)
        record = with_constrained_rows(replace(record, fit=shown, paths=paths, formula=formula))
        return record.with_notes(*_about_levels(record)), warnings


def _families(sample: PathSample) -> Iterator[tuple[str, Any]]:
    """Name and yield the family without random effects, and then each one with some."""
    paths, (_, fixed, shared, random) = sample.paths, sample.persons.design
    layout = Layout.of([ColumnBins.measuring(scale_of(sample.prepared.sample.columns[0]))])
    settings: dict[str, Any] = {
        "terms": tuple(regressor.name for regressor in fixed),
        "shared": shared,
        "basis": sample.basis(0, fixed),
        "grid": sample.grid,
        "varying": paths.variances == "varying",
    }
    if paths.family != "normal":
        yield "none", GLMS[paths.family](layout, (0,), **settings)
        return
    if paths.by_time and not sample.occasions:
        raise MixRankError(
            f"{keyword('by_time')} needs at most {MAX_OCCASIONS} times, each in three rows or "
            "more, and these persons have their own. Leave it out, or round the times."
        )
    family = Mixed(layout, (0,), occasions=sample.occasions if paths.by_time else None, **settings)
    yield "none", family
    names = tuple("Intercept" if r.name == Regressor.INTERCEPT else r.name for r in random)
    sizes = {"intercept": 1, "slope": 2} if paths.random == "auto" else {paths.random: len(names)}
    for name, size in sizes.items() if names else ():
        # With no more rows than random effects, those cannot be told from the residuals.
        if size < sample.counts.max() and size <= len(names):
            basis, varying = sample.basis(len(fixed), random[:size]), paths.covariances == "varying"
            yield (
                str(name),
                replace(family, random=names[:size], random_basis=basis, varying_random=varying),
            )
        elif paths.random != "auto":
            raise MixRankError(
                f"The random effects {listed(names)} need persons with more than {size} wave(s), "
                f"and nobody has more than {sample.counts.max()}. Give {keyword('random')} "
                "fewer terms."
            )


def _about_choice(tried: Sequence[TriedFit], chosen: TriedFit, by_shape: bool) -> Iterator[str]:
    if (least := min(tried, key=lambda fit: fit.bic)) != chosen:
        yield (
            f"BIC alone would take {counted(least.classes, 'class', 'classes')}, but those "
            f"{'are not all distinct' if by_shape else 'include one that has collapsed'}. Pass "
            f"{keyword('n_classes', least.classes)} to see them."
        )
    elif chosen.classes == tried[-1].classes:
        yield f"No more than {chosen.classes} classes were tried, and BIC may prefer more."


def _about_floors(fit: ClassFit) -> Iterator[str]:
    family: Any = fit.model.families[0]
    if family.floored(np.array(fit.parameters)[:, 1:]).any():
        yield (
            "A residual variance is held at its floor, so some rows are fitted almost exactly. "
            "Where the variances vary, that floor decides the likelihood, so do not compare this "
            "fit by AIC or BIC. Fit fewer classes, fewer random effects, or equal variances."
        )


def _about_levels(record: ClassRecord) -> Iterator[str]:
    """Note curves that are parallel on the link's scale, unless some point is not determined."""
    rows = record.rows("profile")
    if 1 < record.n_classes < len(rows) and all(row.std_error is not None for row in rows):
        values = np.reshape([row.estimate or 0.0 for row in rows], (-1, record.n_classes))
        with np.errstate(divide="ignore"):
            curves = links(rows[0].link)[0](values).clip(-1e100, 1e100)
        gaps = np.diff(curves[:, np.argsort(curves.mean(axis=0))])
        if np.all(np.ptp(gaps, axis=0) < _PARALLEL * gaps.mean(axis=0)):
            yield (
                "The classes' curves are nearly parallel, so they differ only in level. One "
                "population whose members differ in level gives such bands too."
            )
