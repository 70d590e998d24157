"""Outcomes in each class, as rows of the table of estimates: means, regressions and their tests.

`bch` solves for both. A class's mean is its intercept, beside covariates that all classes share.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, Literal, get_args

import numpy as np

from mixrank.core.design_variance import ScoreSums
from mixrank.core.linear_algebra import eigh
from mixrank.core.options import check_choice
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Column, Design
from mixrank.engine.family import Matrix
from mixrank.engine.posterior import Posterior
from mixrank.errors import MixRankError
from mixrank.inference import few_psus
from mixrank.inference.bch import Solution, Values, Weights, solve
from mixrank.inference.estimates import (
    ClassNote,
    Estimate,
    JointTest,
    Numbers,
    degrees_of_freedom,
    holm,
    keyed,
    proportion,
    score_test,
    select,
    tested,
    wald,
    wald_test,
)
from mixrank.inference.first_step import FirstStep
from mixrank.inference.regressors import Basis, Regressor, about_left_out

MAX_ANSWERS = 50
Family = Literal["normal", "binomial", "poisson"]

Found = tuple[tuple[tuple[Estimate, ...], tuple[JointTest, ...]], list[str]]
"""The estimates and tests of one outcome, and the warnings."""


def outcome(first: FirstStep, at: int, column: Column, regressors: Sequence[Regressor]) -> Found:
    """Compare the classes on the rows' column `at`, by its means or by each answer's shares.

    The rows are as in `Basis`. The first of the `regressors` is the intercept.
    """
    if len(column.labels) > MAX_ANSWERS:
        raise MixRankError(
            f"The outcome {column.name!r} has more than {MAX_ANSWERS} answers. Merge the rare ones."
        )
    weights, values = Weights.of(first, column.name), Values.of(at, column)
    solution = solve(first, weights, values, basis := Basis.of(first.rows, regressors), 1)
    raw, covariances = solution.along(basis.means @ solution.by_class)
    raw += values.origin
    means = raw.clip(*((0, 1) if column.discrete else (column.low, column.high)))
    is_cut = np.any(abs(means - raw) > 1e-9 * (column.sd or 1), axis=0)
    if column.discrete:
        means /= means.sum(axis=0)
    same_shape = (column.discrete or len(column.values) == 2) and not first.model.free
    test = _equality_test(first, column.name, values, basis, same_shape and not regressors[1:])
    rows = [
        *_estimates(column, means, covariances, solution.sizes, degrees_of_freedom(first.design))
    ]
    warnings = [*_about_few(column, solution), *_about_cut(column, is_cut)]
    if regressors[1:]:
        # Of two answers, the first one's slopes are those of the other, negated.
        levels = [*enumerate(column.labels or ("mean",))][len(column.labels) == 2 :]
        slopes, _, more = _effects(first, solution, basis, regressors, 1, column.name, levels)
        rows += keyed(select(slopes, "effect", number=0), component="slope")
        warnings += more
    return ((*rows,), (replace(test, component="outcome"),)), warnings


def family_of(column: Column, family: Any) -> Family:
    """Check that the outcome suits the family, which by default follows from its kind."""
    has_two, name = len(column.values) == 2, repr(column.name)
    if family is None:
        family = "poisson" if column.kind == "count" else "binomial" if has_two else "normal"
    check_choice(
        "family", family := "binomial" if family == "logistic" else family, get_args(Family)
    )
    if not has_two and (column.discrete or family == "binomial"):
        raise MixRankError(
            f"The outcome {name} has more than two {'answers' if column.discrete else 'values'}, "
            "so it has no logistic regression. Make it two, as I(y > 2) does; or give numbers, "
            "for a linear regression."
        )
    if family == "poisson" and (column.discrete or column.low < 0):
        raise MixRankError(
            f"A Poisson regression needs numbers from 0 up, and the outcome {name} has others. "
            "Make any code for no answer missing, or use another family."
        )
    return family


def outcome_model(
    first: FirstStep,
    at: int,
    column: Column,
    regressors: Sequence[Regressor],
    own: int,
    family: Family,
    classification: Matrix | None,
) -> Found:
    """Regress the rows' column `at` in each class, with only the first `own` regressors differing.

    Rows count by their likeliest class, as in Mplus. Of two values, the second is modelled.
    """
    values, level, start = Values(at), "mean", 0.0
    if column.discrete or family == "binomial":
        values = Values(at, (column.values[-1],))
        level = column.labels[-1] if column.discrete else f"{column.high:.15g}"
    if family == "poisson":
        start = np.log(np.average(column.values, weights=column.mass))
    weights = Weights.of(first, column.name, True, classification)
    basis = Basis.of(first.rows, regressors)
    solution = solve(first, weights, values, basis, sum(r < own for r in basis.kept), family, start)
    rows, tests, warnings = _effects(
        first, solution, basis, regressors, own, column.name, [(0, level)]
    )
    return ((*rows,), (*tests,)), [*_about_few(column, solution), *warnings]


def _effects(
    first: FirstStep,
    solution: Solution,
    basis: Basis,
    regressors: Sequence[Regressor],
    own: int,
    name: str,
    levels: Sequence[tuple[int, str]],
) -> tuple[list[Estimate], list[JointTest], list[str]]:
    """Give each class's coefficients and then the shared ones; for each of the former, the Wald
    test that its whole term is the same in all classes; and warnings."""
    classes, width = len(solution.sizes), len(regressors)
    # Only the regressors decide what a sandwich over few PSUs misses, alike in every class.
    seen, df = np.ones(width), np.ones(width)
    seen[basis.kept], df[basis.kept] = few_psus.allowance(first, basis.squares, basis.to_original)
    is_lone = seen < few_psus.LEAST_SEEN
    values, covariances = solution.along(np.vstack([*basis.to_original @ solution.by_class]))
    places = np.arange(values.shape[1]).reshape(classes, -1)
    inflation = np.tile(np.where(is_lone, np.nan, seen)[basis.kept], classes) ** -0.5
    covariances *= np.outer(inflation, inflation)
    numbers = np.full((len(values), classes, width, 3), np.nan)
    errors = np.sqrt(np.einsum("lii->li", covariances).clip(min=0))
    numbers[:, :, basis.kept, :2] = np.stack([values, errors], axis=-1)[:, places]
    numbers[..., 2] = df
    shown = [(k + 1, r) for k in range(classes) for r in range(own)]
    shown += [(0, r) for r in range(own, width)]
    effect = partial(Estimate, component="effect", item=name)
    rows = [
        effect(*tested(*numbers[at, k - 1, r]), number=k, level=level, term=regressors[r].name)
        for at, level in levels
        for k, r in shown
    ]
    tests, terms = [], np.array([regressors[r].term for r in basis.kept], dtype=object)
    for regressor in regressors[:own]:
        chosen = places[:, terms == regressor.term].ravel()
        contrasts = np.kron(np.diff(np.eye(classes), axis=0), np.eye(len(chosen) // classes))
        covariance = contrasts @ covariances[0][np.ix_(chosen, chosen)] @ contrasts.T
        least = np.min(df[basis.kept], where=terms == regressor.term, initial=np.inf)
        test = wald_test(name, contrasts @ values[0, chosen], covariance, least)
        tests.append(replace(test, component="effect", level=regressor.term, term=regressor.name))

    warnings = [*about_left_out(regressors, basis)]
    is_lost = np.isnan(values[0, places]) & ~np.isnan(solution.sizes)[:, None]
    if is_lost.any():
        lost = _named(regressors, np.compress(is_lost.any(axis=0), basis.kept))
        warnings.append(
            ClassNote(
                "In class ",
                np.flatnonzero(is_lost.any(axis=1)) + 1,
                f", the regression of {name!r} has no finite estimate for {lost}. At some "
                "values of the terms the class has no rows, or its corrected rate is 0 or less, or "
                "its share 1 or more. Merge rare answers, share those terms between the classes, "
                "or use a linear regression.",
            )
        )
    if is_lone.any():
        warnings.append(few_psus.about_lone(_named(regressors, np.flatnonzero(is_lone))))
    return rows, tests, warnings


def _named(regressors: Sequence[Regressor], places: Array) -> str:
    return ", ".join(repr(regressors[at].name) for at in places)


def with_pvalues(estimates: Sequence[Estimate], test: JointTest) -> tuple[Estimate, ...]:
    """Give an outcome's estimates the overall p-value, and its differences Holm's correction.

    The correction is over all pairs and levels. No corrected p-value is below that of the overall
    test, which holds its level where a rare answer's standard error does not.
    """
    differences = select(estimates, "difference")
    adjusted = holm([row.p_value for row in differences]).clip(test.p_value or 0, 1).tolist()
    return (
        *keyed(select(estimates, "outcome"), p_value=test.p_value),
        *(
            replace(row, p_adjusted=p if p >= 0 else None)
            for row, p in zip(differences, adjusted, strict=True)
        ),
        *select(estimates, "slope"),
    )


def _estimates(
    column: Column, means: Array, covariances: Array, sizes: Array, df: float
) -> Iterator[Estimate]:
    """Yield the (levels, classes) `means`, and the difference of each pair of classes."""
    levels = column.labels or ("mean",)
    for at, (level, mean, covariance) in enumerate(zip(levels, means, covariances, strict=True)):
        row = partial(Estimate, item=column.name, level=level)
        for k, error in enumerate(np.sqrt(np.diag(covariance).clip(min=0))):
            numbers = _numbers(mean[k], error, sizes[k], column, df)
            yield row(*numbers, component="outcome", number=k + 1)
        if at == 0 and len(levels) == 2:  # Its differences are those of the other answer, negated.
            continue
        for a, b in combinations(range(len(mean)), 2):
            variance = covariance[a, a] + covariance[b, b] - 2 * covariance[a, b]
            numbers = tested(mean[a] - mean[b], np.sqrt(variance.clip(min=0)), df)
            yield row(*numbers, component="difference", number=a + 1, versus=b + 1)


def _numbers(mean: float, error: float, size: float, column: Column, df: float) -> Numbers:
    if np.isnan(mean) or not (column.discrete or len(column.values) == 2):
        return wald(mean, error, df)
    if column.discrete:
        return proportion(mean, error, size, df)
    # The mean of two numbers is a share too.
    low, width = column.low, column.high - column.low
    share = proportion((mean - low) / width, error / width, size, df)
    value, _, first, last = (None if end is None else low + width * end for end in share[:4])
    return Numbers(value, share.std_error and float(error), first, last, df=share.df)


def _about_few(column: Column, solution: Solution) -> Iterator[str]:
    if (unknown := np.isnan(solution.sizes)).any():
        yield ClassNote(
            f"Too few of the rows that have {column.name!r} are in class ",
            np.flatnonzero(unknown) + 1,
            " to estimate it there. Use more rows, or fewer classes.",
        )


def _about_cut(column: Column, is_cut: Array) -> Iterator[str]:
    if is_cut.any():
        what = (
            "shares below 0. They were cut at 0, and the others scaled to add up to 1"
            if column.discrete
            else "a mean outside the range of its values. It was cut at the end of that range"
        )
        yield ClassNote(
            "In class ",
            np.flatnonzero(is_cut) + 1,
            f", the correction for errors of classification gave {column.name!r} {what}. That is "
            "usual for a rare answer; else the outcome may depend on the items within classes.",
        )


def _equality_test(
    first: FirstStep, name: str, values: Values, basis: Basis, same_shape: bool
) -> JointTest:
    """Make a score test that the outcome is alike in all classes, in two passes.

    If it is, it is unrelated to the posterior p, however well the classes were estimated. So the
    test is of the total T = Σ w y ⊗ p, where y and p are the residuals of their regressions on the
    basis. For independent rows whose outcomes have one distribution,

        V₀ = Cov(y) ⊗ Σ w² p p′,  and T′V₀⁻¹T is χ².

    That is Pearson's test where the classes are certain. Unlike Wald's test, it does not take a
    rare answer's variance from the few rows of a small class. Under a design, or unless equal means
    imply the `same_shape`, the statistic is also referred to the sandwich V of T (Rao and Scott
    1984), and the larger p-value is taken.
    """
    squares, totals = first.total(partial(_totals, values, basis))
    mass, slopes = float(squares[0, 0]), np.linalg.solve(squares, totals.T).T
    levels = len(values.answers) or 1
    each = partial(_score_sums, values, basis, slopes, first.design)
    of_outcome, of_posterior, sums = first.total(each, levels)
    of_values = _whitening(of_outcome / mass, float(np.max(slopes[:levels] ** 2)))
    whiten = np.kron(of_values, _whitening(of_posterior, mass))
    is_plain = first.design is None and same_shape
    effects = None if is_plain else whiten @ sums.variance(first.design) @ whiten.T
    return score_test(name, whiten @ sums.total, effects, first.design)


def _whitening(covariance: Array, squares: float) -> Array:
    """Return a (rank, d) whitening, less the directions that are rounding beside the `squares`."""
    values, vectors = eigh(covariance)
    kept = values > 1e-9 * values[-1] + 1e-26 * squares + 1e-250
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def _totals(values: Values, basis: Basis, part: Chunk, rows: Posterior) -> tuple[Array, Array]:
    both = np.vstack([values(part)[0], rows.probabilities]) * part.masses()
    return basis.squares(part, part.masses()), both @ basis(part).T


def _score_sums(
    values: Values, basis: Basis, slopes: Array, design: Design | None, part: Chunk, rows: Posterior
) -> tuple[Array, Array, ScoreSums]:
    y = values(part)[0]
    centred = (np.vstack([y, rows.probabilities]) - slopes @ basis(part)) * basis.is_complete(part)
    y, p = centred[: len(y)], centred[len(y) :]
    scores = (y[:, None] * p).reshape(len(y) * len(p), len(part))
    return (
        y * part.masses() @ y.T,
        p * part.squared_masses() @ p.T,
        ScoreSums.of(part, scores, design),
    )
