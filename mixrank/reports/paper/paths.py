"""The Method of a paper on trajectories or regressions.

It follows the GRoLTS checklist (van de Schoot et al. 2017) as far as a fit knows the answers, and
`FOR_THE_ANALYST` names the points that only the analyst can supply.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from mixrank.inference.estimates import Estimate
from mixrank.inference.regressors import Regressor
from mixrank.reports.classes import paths as wording
from mixrank.reports.classes.exhibits import assumption
from mixrank.reports.data_sections import units, why_left_out
from mixrank.reports.document import APA, digits_for
from mixrank.reports.words import counted, in_words, label, span, when
from mixrank.results.records import ClassRecord
from mixrank.sample.visits import Paths

_SOURCES = {
    "mixture of regressions": "desarbo1988",
    "growth mixture model": "verbeke1996",
    "group-based trajectory model": "nagin1999",
}
_RANDOM = {
    "none": "without random effects",
    "intercept": "with a random intercept",
    "slope": "with a random slope as well",
}
FOR_THE_ANALYST = (
    "The GRoLTS checklist for trajectory studies also asks for what a fit does not know: the unit "
    "of time and its spread within waves, what predicts drop-out, the shape of the response's "
    "distribution, any other curves and variance structures that you tried, plots of the models "
    "that you passed over, and your script. This report shows nobody's own path; the fit's plot "
    "does, when it is given the data."
)


def sample(record: ClassRecord, paths: Paths) -> Iterator[str]:
    """Describe the responses, their times, and what became of those that are missing."""
    response, people = label(record.titled(paths.response)), units(record, "cases")
    rows = when(people == "persons", f", with {wording.rows_in_words(paths)}")
    yield f"We analysed {response} in N = {record.nobs:,} {people}{rows}."
    if paths.family != "binomial":
        mean, sd = record.means[paths.response], record.spreads[paths.response]
        digits = digits_for([Estimate(mean, sd / 10)])
        yield (
            f"The responses had a {when(record.design and record.design.weights, 'weighted ')}mean "
            f"of {APA.number(mean, digits)} and a standard deviation of {APA.number(sd, digits)}."
        )
    if not isinstance(paths.formula, str) or paths.times is not None:
        times = paths.times or range(len(paths.formula))
        yield f"The waves had the times {in_words(f'{time:g}' for time in times)}."
    elif paths.time is not None:
        yield f"The time of each response was its value of {label(record.titled(paths.time))}."
    yield from record.assumed
    if record.dropped:
        lost = counted(sum(record.dropped.values()), people.removesuffix("s"))
        yield f"We left out {lost} ({why_left_out(record)})."
    if people == "persons" and record.missing == "pairwise":
        yield (
            "Each person counted with the responses for which all terms were known, so the "
            "likelihood assumes that any others are missing at random."
        )


def model(record: ClassRecord, paths: Paths, cite: Callable[[str], str]) -> Iterator[str]:
    """Describe the fixed and the random part of one model."""

    def named(terms: Sequence[str]) -> str:
        names = ("the intercept" if t in (Regressor.INTERCEPT, "Intercept") else t for t in terms)
        return in_words(map(label, names))

    kind, (own, shared) = wording.kind(record, paths), wording.terms(record)
    yield f"The reported model is a {kind} {cite(_SOURCES[kind])}."
    yield f"Within classes, the response was {wording.FAMILIES[paths.family]}."
    yield f"Each class had its own coefficients for {named(own)}."
    yield when(shared, f"All classes shared those for {named(shared)}.")
    if random := wording.random_terms(record):
        yield f"Persons had normal random effects for {named(random)}."
    yield from wording.spreads(record, paths, "was")
    yield assumption(record, "were")


def choice(record: ClassRecord, paths: Paths, cite: Callable[[str], str]) -> Iterator[str]:
    """Say which models were tried, and how one of them was chosen."""
    if tried := paths.candidates:
        numbers = [fit.classes for fit in tried]
        sets = [_RANDOM[name] for name in _RANDOM if any(fit.name == name for fit in tried)]
        each = when(sets[1:], f", each {in_words(sets)}")
        yield (
            f"We fitted models of {span(numbers)} {'class' if max(numbers) == 1 else 'classes'}"
            f"{each}, and compared these {len(tried)} fits by BIC {cite('schwarz1978')}."
        )
    yield paths.rule if record.counted else "The number of classes was set by the analyst."
