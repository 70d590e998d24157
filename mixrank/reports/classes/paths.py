"""What summaries and papers say of trajectories and regressions: the model, and its tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from mixrank.checks.trajectories import recommended
from mixrank.inference.bootstrap import ALPHA
from mixrank.inference.estimates import Estimate, runs
from mixrank.reports.classes.exhibits import by_class, class_cell, outlined
from mixrank.reports.document import Cell, Style, Table, digits_for, named
from mixrank.reports.words import classes, counted, in_words, label, sentences, span, when
from mixrank.results.records import ClassRecord
from mixrank.sample.visits import Paths

FAMILIES = {
    "normal": "normal",
    "binomial": "binomial, with the logit link",
    "poisson": "Poisson, with the log link",
    "negative_binomial": "negative binomial, with the log link",
    "zero_inflated": "zero-inflated Poisson, with the log link",
}
_SPREADS = {
    "normal": "residual variance",
    "negative_binomial": "dispersion",
    "zero_inflated": "share of extra zeros",
}
_BETWEEN = {"equal": "the same in all classes", "varying": "free in each class"}
_RANDOM = {"1": "intercept", "slope": "intercept and slope"}
_MOST_TIMES = 13


def terms(record: ClassRecord) -> tuple[Sequence[str], Sequence[str]]:
    """Return the terms whose effects differ by class, and those whose effects are shared."""
    family = record.fit.model.families[0]
    names, shared = getattr(family, "terms", ()), getattr(family, "shared", 0)
    return names[: len(names) - shared], names[len(names) - shared :]


def random_terms(record: ClassRecord) -> Sequence[str]:
    return getattr(record.fit.model.families[0], "random", ())


def kind(record: ClassRecord, paths: Paths) -> str:
    if not paths.is_over_time:
        return "mixture of regressions"
    return "growth mixture model" if random_terms(record) else "group-based trajectory model"


def model(record: ClassRecord, paths: Paths) -> str:
    """Describe the fitted model in a phrase that starts with its number of classes."""
    names = [
        f"slope of {label(n)}" if n != "Intercept" else "intercept" for n in random_terms(record)
    ]
    random = f", with a random {in_words(names)}" if names else ", with no random effects"
    return classes(record.n_classes) + when(paths.is_over_time, random)


def spreads(record: ClassRecord, paths: Paths, verb: str) -> Iterator[str]:
    """Say which variances the classes share, if there are several classes."""
    if count := len(random_terms(record)):
        what = (
            "covariance matrix of the random effects" if count > 1 else "random effect's variance"
        )
        yield when(record.n_classes > 1, f"The {what} {verb} {_BETWEEN[paths.covariances]}.")
    if what := _SPREADS.get(paths.family, ""):
        by_time = "free at each time" if paths.by_time else "constant over time"
        between = when(record.n_classes > 1, _BETWEEN[paths.variances])
        if how := in_words([between, when(paths.is_over_time, by_time)]):
            yield f"The {what} {verb} {how}."


def rank_verdict(paths: Paths) -> str:
    if paths.at_least is None:
        return ""
    return (
        f"By large-sample rank tests at {ALPHA:.0%}, it takes at least {classes(paths.at_least)} "
        "to make a person's responses independent without random effects, for curves of any shape."
    )


def rows_in_words(paths: Paths) -> str:
    each = when(paths.rows_per_person[1] > 1, f" ({span(paths.rows_per_person)} a person)")
    return counted(paths.rows, "response") + each


def facts(record: ClassRecord, paths: Paths) -> Iterator[tuple[str, str]]:
    """Yield the lines that head a summary, from the model to its response."""
    yield "Recommended" if record.counted else "Model", model(record, paths)
    if record.counted:
        yield "Why", paths.rule
    elif paths.candidates:
        yield "Why", "The number of classes was given, and BIC chose the random effects."
    if verdict := rank_verdict(paths):
        yield "At least", verdict
    yield "Response", f"{label(paths.response)}: {FAMILIES[paths.family]}; {rows_in_words(paths)}"
    if paths.time is not None:
        yield "Time", label(paths.time)


def _parameters(record: ClassRecord, are_effects: bool) -> list[Estimate]:
    """Return the effects or the other parameters by class, and last those that classes share."""
    names = {name for part in terms(record) for name in part}
    rows = (row for row in record.rows("association") if (row.term in names) == are_effects)
    return sorted(rows, key=lambda row: row.number or record.n_classes + 1)


def _listed(
    record: ClassRecord, style: Style, are_effects: bool, title: str, note: str
) -> Table | None:
    rows = [
        (
            class_cell(record, row.number) if row.number else named("all"),
            named(row.term),
            *style.numbers(row, digits_for([row])),
            *([style.pvalue(row.p_value)] if are_effects else []),
        )
        for row in _parameters(record, are_effects)
    ]
    header = ("Class", "Term", "Estimate", *style.heads[: 3 if are_effects else 2])
    align = "ww".ljust(len(header), "r")
    return Table(header, (*outlined(rows),), align, title, note) if rows else None


def effects(record: ClassRecord, paths: Paths, style: Style) -> Table | None:
    scale = {"normal": "", "binomial": "the log odds of ", "zero_inflated": "the log rate of "}
    target = scale.get(paths.family, "the log mean of ") + label(paths.response)
    note = sentences(
        f"An effect is what one unit of the term adds to {target}.",
        when(terms(record)[1] and record.n_classes > 1, "Those of the class 'all' are shared."),
    )
    return _listed(record, style, True, "Effects by class", note)


def variances(record: ClassRecord, paths: Paths, style: Style) -> Table | None:
    title = "Variances" if paths.family == "normal" else _SPREADS.get(paths.family, "").capitalize()
    random = when(random_terms(record), "A random effect is a person's departure from the class.")
    about = {
        "normal": "var(residual) is the variance of a response about its expected value.",
        "negative_binomial": "The variance is the mean, plus the dispersion times its square.",
        "zero_inflated": "The extra zeros come on top of those of the Poisson distribution.",
    }
    note = sentences(random, about.get(paths.family, ""), *spreads(record, paths, "is"))
    return _listed(record, style, False, title, note)


def held_terms(paths: Paths) -> str:
    """Say at what the curves hold the terms that are not of the time, if there are any."""
    # The entries are those of the responses, then of the time, and then of any other variables.
    first = [entry.sources[0].name for entry in paths.entries].index(str(paths.time))
    others = {s.name for entry in paths.entries[first:] for s in entry.sources} - {paths.time}
    return when(others, "other terms at their means")


def curves(record: ClassRecord, paths: Paths, style: Style) -> Table | None:
    if paths.time is None:
        return None
    every = runs(record.rows("profile"))
    step = math.ceil(len(every) / _MOST_TIMES)
    rows = (
        (named(run[0].level), *(style.with_error(row, digits_for(run)) for row in run))
        for run in every[::step]
    )
    held, what = held_terms(paths), "probability" if paths.family == "binomial" else "mean"
    note = (
        f"The fitted {what} of {label(paths.response)} in each class{when(held, f', with {held}')}."
        " Standard errors are in parentheses."
    )
    return by_class(record, (label(paths.time),), rows, "Curves", note)


def candidates(record: ClassRecord, paths: Paths, style: Style) -> Table | None:
    """Tabulate the fits among which mixrank chose. The one that it reports is marked."""
    if not paths.candidates:
        return None
    chosen, rows = recommended([*paths.candidates]), []
    for fit in paths.candidates:
        is_chosen = fit == chosen
        number = when(is_chosen, style.choose("> ", "")) + str(fit.classes)
        rows.append(
            (
                Cell.of(number, {"": fit.classes}, is_chosen and style.is_apa),
                named(_RANDOM.get(fit.name, fit.name)),
                style.number(fit.loglik, 2),
                style.number(fit.parameters, 0),
                style.number(fit.bic, 1),
                "yes" if fit.is_distinct else "no",
            )
        )
    alike = ", or if the best fit of so many classes has two that are not distinct"
    note = sentences(
        f"{style.choose('A >', 'Bold')} marks the reported model"
        f"{when(record.fit.model.constraints, ', before its constraints')}.",
        "A fit is not eligible if a class has collapsed"
        f"{when(record.counted and paths.random, alike)}.",
        when(record.design, "BIC is scaled to the effective sample size."),
        when(record.imputations, "These are fits to the stacked imputations."),
    )
    header = (
        "Classes",
        "Random effects",
        style.choose("Log-lik.", "LL"),
        "Params",
        "BIC",
        "Eligible",
    )
    return Table(header, (*rows,), "rwrrrl", "Models that were tried", note)
