"""A paper's sections in their order, and the sentences of its Results.

A sentence names a table or a figure through `_Paper.name`, which numbers it and sets it after the
section's text. So every exhibit is named in the text, and they stand in the order of their numbers.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mixrank.checks.findings import Findings
from mixrank.core.options import LEVEL
from mixrank.inference.bootstrap import ALPHA
from mixrank.inference.estimates import POOLED, ClassNote, Component, JointTest, pivot, select
from mixrank.reports import model_table, recommendation
from mixrank.reports.classes import exhibits, group_exhibits, paths, step_exhibits
from mixrank.reports.count import bound_kind, paper_table
from mixrank.reports.data_sections import unsaid_notes
from mixrank.reports.document import APA, Block, Bullets, Picture, Section, Table
from mixrank.reports.figures.classes import kinds_of, profiles, shares
from mixrank.reports.figures.count import elbow
from mixrank.reports.figures.paths import curves
from mixrank.reports.figures.shapes import Chart
from mixrank.reports.paper import method
from mixrank.reports.paper.paths import FOR_THE_ANALYST
from mixrank.reports.words import classes, counted, in_words, label, sentences, when
from mixrank.results import frames
from mixrank.results.comparison import ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.results.records import ClassRecord
from mixrank.sample.visits import Paths

_TITLES = {"group": "Groups", "type": "Latent Types", "wave": "Transitions"}
_AT_LEVEL = f"At the {ALPHA:.0%} level,"


@dataclass(frozen=True)
class Analysis:
    """The results of one sample that a paper reports, and the `items` of its profile plot."""

    count: FitRecord | None = None
    models: ComparisonRecord | None = None
    classes: ClassRecord | None = None
    items: Any = None
    title: str | None = None


class _Paper:
    def __init__(self, title: str) -> None:
        self.sections = [Section(title, ())]
        self._counts = Counter[str]()
        self._named: list[Block] = []

    def name(self, exhibit: Table | Picture) -> str:
        kind = "Table" if isinstance(exhibit, Table) else "Figure"
        self._counts[kind] += 1
        number = f"{kind} {self._counts[kind]}"
        self._named.append(replace(exhibit, number=number))
        return number

    def add(self, title: str, *blocks: Block, is_subsection: bool = False) -> None:
        """Add the blocks that are not empty, then the exhibits named since the last section."""
        blocks, self._named = (*filter(None, blocks), *self._named), []
        self.sections.append(Section(title, blocks, is_subsection=is_subsection))

    def add_result(self, title: str, *paragraphs: Iterable[str]) -> None:
        """Add a subsection of the Results from its paragraphs' sentences, if there are any."""
        if any(texts := [sentences(*paragraph) for paragraph in paragraphs]):
            self.add(title, *texts, is_subsection=True)


def outline(analysis: Analysis) -> list[Section]:
    """Return the paper's sections, of which the first has only its title."""
    count, models, fit = analysis.count, analysis.models, analysis.classes
    model, chosen = (models.sample, models.chosen) if models and not fit else (fit, fit)
    # A fit whose number the user gave has no findings: the paper describes it, and does not argue.
    checked = count.checked if count and not models else None
    findings = chosen.findings if chosen else checked.findings if checked else None
    kind = "Profile" if model and model.fit.model.specification.profile else "Class"
    kind = "Transition" if model and model.has_waves else kind
    asked = model.paths if model else None
    if asked is not None:
        kind = "Trajectory" if asked.is_over_time else "Class Regression"
    paper, works = _Paper(analysis.title or f"Latent {kind} Analysis"), method.Bibliography()
    paper.add("Method", *method.paragraphs(count, models, fit, findings, works))
    paper.add("Results")
    paper.add_result(
        "Number of Classes",
        _path_choice(paper, chosen, chosen.paths)
        if chosen and chosen.paths
        else _choice(chosen, count, findings, by_table=fit is None),
        _models(paper, models, chosen, with_rank_test=count is None) if models else (),
        _count(paper, count) if count else (),
    )
    if fit is not None:
        paper.add_result("The Classes", _classes(paper, fit, analysis.items))
        paper.add_result(in_words(_TITLES[axis] for axis in fit.axes), _structure(paper, fit))
        title = "Classification" + when(asked is None, " and Local Dependence")
        paper.add_result(title, _diagnostics(paper, fit))
        if fit.regression is not None:
            paper.add_result("Covariates", _covariates(paper, fit))
        paper.add_result("Outcomes", _outcomes(paper, fit), _outcome_models(paper, fit))
    notes = [*(fit.named_notes if fit else ()), *(models.notes if models else ())]
    notes += count.all_notes if count else ()
    notes += [FOR_THE_ANALYST] if asked and asked.is_over_time else []
    if (sample := model or count) and (unsaid := unsaid_notes(sample, dict.fromkeys(notes))):
        advice = "These are for the analyst. Settle each before the text above is used."
        paper.add("Notes on the Analysis", advice, Bullets(unsaid))
    paper.add("References", *works.references())
    if tables := [*exhibits.diagnostics(fit, APA)] if fit else []:
        named = (f"{paper.name(table)} gives the {table.title.lower()}." for table in tables)
        paper.add("Appendix: Diagnostics", sentences(*named))
    return paper.sections


def _choice(
    fit: ClassRecord | None, count: FitRecord | None, findings: Findings | None, by_table: bool
) -> Iterator[str]:
    """Say how many classes, why, and how sure. With `by_table`, the table of models chose `fit`."""
    if findings is not None and (sample := fit or count):
        yield f"We chose the model with {classes(findings.n_components)}."
        facts = recommendation.facts(findings, sample.item_names(), with_estimate=count is None)
        yield from (text for _, text in facts)
        yield from recommendation.limits(findings, sample.nobs)
    elif fit is not None and (not fit.axes or count is not None):
        reason = when(by_table, ", which has the least BIC")
        yield f"We report the model with {classes(fit.n_classes)}{reason}."


def _path_choice(paper: _Paper, fit: ClassRecord, asked: Paths) -> Iterator[str]:
    table = paths.candidates(fit, asked, APA)
    where = f" ({paper.name(table)})" if table else ""
    verb = "chose" if fit.counted else "report"
    yield f"We {verb} the model with {paths.model(fit, asked)}{where}."
    yield paths.rank_verdict(asked)


def _models(
    paper: _Paper, record: ComparisonRecord, chosen: ClassRecord | None, with_rank_test: bool
) -> Iterator[str]:
    note = "Smaller is better. A filled symbol marks a criterion's choice."
    if record.choices() and model_table.has_collapsed_fit(record):
        note += " Fits with a variance at its floor are left out."
    plot = Picture("Information criteria by number of classes", note, lambda shorten: elbow(record))
    marked = None if chosen and chosen.fit.model.constraints else chosen
    if marked and (marked.axes or record.sample.axes):  # The table may have another structure.
        models = (fit.fit.model for series in record.series for fit in series.fits)
        marked = marked if marked.fit.model in models else None
    tables = map(paper.name, model_table.paper_tables(record, marked, with_rank_test))
    yield f"{in_words([*tables, paper.name(plot)])} compare the models."
    yield from model_table.verdict(record)


def _count(paper: _Paper, record: FitRecord) -> Iterator[str]:
    yield (
        f"It would take at least {classes(record.decision.n_components)} to make the items "
        f"independent within classes ({paper.name(paper_table(record))}), with a {LEVEL:.0%} lower "
        f"confidence bound of {record.lower_bound()} ({bound_kind(record)})."
    )
    yield when(record.at_ceiling, "That is the most that these items could show.")


def _classes(paper: _Paper, record: ClassRecord, items: Any) -> Iterator[str]:
    rows = record.rows("share", **POOLED)
    sizes = (f"{label(record.heading_of(row.number))} ({row.estimate:.1%})" for row in rows)
    pooled = when(record.axes, f" over all {in_words(f'{axis}s' for axis in record.axes)}")
    yield (
        f"The classes, with their prevalence{pooled}, were {in_words(sizes)}, as "
        f"{paper.name(exhibits.prevalence(record, APA))} shows with intervals."
    )
    if record.paths is not None:
        makers = paths.effects, paths.variances, paths.curves
        for own in filter(None, (make(record, record.paths, APA) for make in makers)):
            yield f"{paper.name(own)} gives the {own.title.lower()}."
        plot = _picture(partial(curves, record))
        yield f"{paper.name(plot)} shows the {plot.title.lower()}."
        return
    names = paper.name(exhibits.profiles(record, APA)), paper.name(_profile_plot(record, items))
    yield f"{in_words(names)} show how they answer."
    for table in (exhibits.correlations(record, APA), exhibits.associations(record, APA)):
        if table is not None:
            yield f"{paper.name(table)} gives the {table.title.lower()}."


def _profile_plot(record: ClassRecord, items: Any) -> Picture:
    figure, lines = profiles(record, items=items)
    has_intervals = any(np.isfinite(lines[at].interval).any() for at in figure.shown)
    axes = "Read discrete answers on the upper axis, and continuous items on the lower."
    z_scores = "A z-score is a class's mean less the sample's, over the sample's SD."
    note = sentences(
        "Each symbol is a class, with its prevalence in the legend.",
        when(figure.upper, axes),
        when(figure.centred, z_scores),
        when(has_intervals, f"Horizontal bars are {LEVEL:.0%} confidence intervals."),
        when(figure.subtitle, f"It shows {figure.subtitle}."),
    )
    return Picture("Profiles of the classes", note, partial(profiles, record, items=items))


def _structure(paper: _Paper, record: ClassRecord) -> Iterator[str]:
    """Report the groups, the types of school and the waves, of which a fit may have any."""
    tables = [*group_exhibits.every(record, APA)]
    plots = [_picture(partial(chart, record)) for chart in kinds_of(record).values()]
    # A figure is named beside the table of the same title, so it takes its number in that order.
    shown: list[Table | Picture] = [*tables, *plots]
    by_title: dict[str, list[str]] = {exhibit.title: [] for exhibit in shown}
    shown[len(tables) :] = sorted(plots, key=lambda plot: [*by_title].index(plot.title))
    for exhibit in shown:
        by_title[exhibit.title].append(paper.name(exhibit))
    for title, names in by_title.items():
        yield f"{in_words(names)} {'show' if names[1:] else 'shows'} the {title.lower()}."
    yield from (group_exhibits.rank_verdict(record, axis) for axis in record.axes)
    if stays := [row.estimate for row in record.rows("transition") if row.versus == row.number]:
        low, high = _range(np.array(stays, dtype=float))
        yield f"The probability of staying in a class ranged from {low} to {high}."
        for subject, tests in (
            ("the class at the first wave was", _terms(record, "coefficient")),
            ("the transitions were", _terms(record, "transition_coefficient")),
        ):
            unshown = f"{subject.capitalize()} not shown to be related to"
            yield from _verdicts(tests, f"{subject} related to", unshown)
    if record.invariance_models:
        steps = [(f"the {m.name} model", m.test) for m in record.invariance_models if m.test]
        rejected = "and against the next freer model, we rejected"
        yield from _verdicts(steps, rejected, "We could not reject")
        items = frames.invariance(record).items
        differing = (label(record.titled(n)) for n in items["item"][items["p_adjusted"] <= ALPHA])
        if pointed_to := in_words(differing):
            yield f"After Holm's correction, the score tests pointed to {pointed_to}."
        elif len(items):
            yield "After Holm's correction, no item was shown to differ."


def _diagnostics(paper: _Paper, record: ClassRecord) -> Iterator[str]:
    if table := exhibits.classification(record, APA):
        low, high = _range(np.diag(frames.classification(record).to_numpy()))
        span = f"was {low}" if low == high else f"ranged from {low} to {high}"
        yield (
            f"Entropy was {APA.number(record.fit.path[-1].entropy, 2, True)}, and the average "
            f"posterior probability of the assigned class {span} ({paper.name(table)}). If the "
            f"model is right, {exhibits.correctly_assigned(record):.0%} of the cases belong to "
            f"their likeliest class.{when(record.has_waves, exhibits.ROWS_OF_WAVES)}"
        )
        if by_wave := exhibits.entropy_by_wave(record, APA):
            yield f"That entropy is over all the waves. It was {by_wave}."
    if table := exhibits.residuals(record, APA):
        values = [residual.value for residual in record.fit.residuals]
        large = sum(value > exhibits.LARGE_RESIDUAL for value in values)
        yield (
            f"Of {counted(len(values), 'pair')} of items, {f'{large:,}' if large else 'none'} had "
            f"a bivariate residual above {exhibits.LARGE_RESIDUAL}"
            f"{when(large, ', which suggests local dependence')}; the largest was "
            f"{max(values):,.2f} ({paper.name(table)}).{exhibits.pairs_examined(record)}"
        )


def _covariates(paper: _Paper, record: ClassRecord) -> Iterator[str]:
    names = map(paper.name, step_exhibits.covariates(record, APA))
    odds, tests = next(names), _terms(record, "coefficient")
    reference = record.in_names(ClassNote("class ", record.rows("coefficient")[0].versus))
    joint = f", and {next(names)} the joint tests" if tests else ""
    yield f"{odds} gives the odds ratios against {reference}{joint}."
    related = "and with any other terms held fixed, class membership was related to"
    yield from _verdicts(tests, related, "No relation was shown for")
    covariates = pivot(record.rows("prediction"), "item")
    plots = [_picture(partial(shares, record, c), f" by {record.titled(c)}") for c in covariates]
    predicted = [next(names)] if plots else []
    contents = "the classes of the one-step model", "the direct effects"
    others = [f"{name} gives {what}." for name, what in zip(names, contents, strict=False)]
    if plots:
        yield f"{in_words([*predicted, *map(paper.name, plots)])} give the predicted prevalence."
    yield from others


def _outcomes(paper: _Paper, record: ClassRecord) -> Iterator[str]:
    if tests := [(record.titled(test.item), test) for test in select(record.tests, "outcome")]:
        means, *others = map(paper.name, step_exhibits.outcomes(record, APA))
        slopes = others.pop() if record.rows("slope") else ""
        more = ", {} the overall tests, and {} the pairwise differences"
        yield f"{means} gives the outcomes in each class{more.format(*others) if others else ''}."
        yield from _verdicts(tests, "the classes differed in", "No difference was shown in")
        yield when(slopes, f"{slopes} gives the slopes of the covariates.")


def _outcome_models(paper: _Paper, record: ClassRecord) -> Iterator[str]:
    tables = step_exhibits.outcome_models(record, APA)
    for name, table in zip(record.outcome_families, tables, strict=True):
        yield f"{paper.name(table)} gives the regression of {label(record.titled(name))}."
        whole = {
            test.level: test for test in select(record.tests, "effect", item=name) if test.level
        }
        tests = [
            (step_exhibits.term_title(record, term, APA), test) for term, test in whole.items()
        ]
        differed = "the classes differed in the effect of"
        yield from _verdicts(tests, differed, "No difference was shown in the effect of")


def _picture(figure: Callable[..., Chart], ending: str = "") -> Picture:
    """Caption a chart with its own title, and its subtitle as the note."""
    chart = figure()
    return Picture(chart.title + ending, f"{chart.subtitle.capitalize()}.", figure)


def _range(probabilities: Any) -> tuple[str, str]:
    low, high = np.nanmin(probabilities), np.nanmax(probabilities)
    return APA.number(low, 2, True), APA.number(high, 2, True)


def _terms(record: ClassRecord, component: Component) -> list[tuple[str, JointTest]]:
    tests = record.term_tests(component)
    return [(step_exhibits.term_title(record, test.item, APA), test) for test in tests]


def _verdicts(tests: Iterable[tuple[str, JointTest]], shown: str, unshown: str) -> Iterator[str]:
    """State the named tests in two sentences: those that reject after `shown`, then the others."""
    stated: dict[bool, list[str]] = {True: [], False: []}
    for name, test in tests:
        if test.p_value is not None:
            pvalue = APA.pvalue(test.p_value)
            stated[test.p_value <= ALPHA].append(
                f"{label(name)}, {APA.symbol(test)}({APA.degrees(test)}) = "
                f"{APA.number(test.statistic, 2)}, p {when(pvalue[0] not in '<>', '= ')}{pvalue}"
            )
    for lead, texts in ((f"{_AT_LEVEL} {shown}", stated[True]), (unshown, stated[False])):
        if texts:
            yield f"{lead} {('; and ' if len(texts) < 3 else '; ').join(texts)}."
