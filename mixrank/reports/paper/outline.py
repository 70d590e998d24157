"""What a paper says, in its order: the method, the results with their exhibits, and the rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, count
from typing import Any

from mixrank.checks.findings import Findings
from mixrank.errors import MixRankError
from mixrank.reports.classes import exhibits, group_exhibits, step_exhibits
from mixrank.reports.classes.record import ClassRecord
from mixrank.reports.comparison import sections as comparison
from mixrank.reports.comparison.record import COLLAPSED, ComparisonRecord
from mixrank.reports.document import APA, Bullets, Facts, Picture, Reference, Table
from mixrank.reports.figures.groups import kinds_of
from mixrank.reports.paper import groups, method, references, results
from mixrank.reports.record import FitRecord, SampleRecord
from mixrank.reports.words import in_words

Piece = str | Table | Picture | Bullets | Facts | Reference


@dataclass(frozen=True)
class Analysis:
    count: FitRecord | None = None
    models: ComparisonRecord | None = None
    classes: ClassRecord | None = None
    items: Any = None
    title: str | None = None
    reword: Callable[[str], str] = str
    """For the notes."""

    def reworded(self, reword: Callable[[str], str]) -> Analysis:
        return replace(self, reword=reword)


@dataclass(frozen=True)
class Part:
    title: str
    level: int
    blocks: tuple[Piece, ...]


@dataclass(frozen=True)
class Paper:
    title: str
    sections: tuple[Part, ...]
    """Tables and figures are numbered in the order in which they stand."""


class _Writer:
    """Numbers the tables and figures as the text first names them."""

    def __init__(self) -> None:
        self.sections: list[Part] = []
        self._numbers = {Table: count(1), Picture: count(1)}
        self._named: list[Piece] = []

    def name(self, exhibit: Table | Picture) -> str:
        self._named.append(exhibit)
        return (
            f"{'Table' if isinstance(exhibit, Table) else 'Figure'} "
            f"{next(self._numbers[type(exhibit)])}"
        )

    def add(self, title: str, level: int, *blocks: Piece) -> None:
        """They are followed by what has been named since the last section."""
        self.sections.append(Part(title, level, (*filter(None, blocks), *self._named)))
        self._named = []


def outline(analysis: Analysis) -> Paper:
    count, models, classes = analysis.count, analysis.models, analysis.classes
    _check_alike(analysis)
    paper = _Writer()
    marked, found = _reported(analysis)
    methods = [*method.paragraphs(count, models, classes, found)]
    paper.add("Method", 1, *methods)
    paper.add("Results", 1)
    number = [results.of_choice(marked or classes, count, found, classes is None)]
    number += [_models(paper, models, marked, count is None)] if models else []
    number += [results.of_count(count, paper.name(results.count_table(count)))] if count else []
    if any(number):
        paper.add("Number of Classes", 2, *number)
    if classes is not None:
        _classes(paper, classes, analysis.items)
    notes = [*(classes.named_notes if classes else ()), *(models.notes if models else ())]
    notes += count.all_notes if count else ()
    sample = classes or (models.sample if models else count)
    told = sample.assumed if sample else ()
    if notes := [note for note in dict.fromkeys(notes) if not note.startswith(told)]:
        advice = "These are for the analyst. Settle each before the text above is used."
        paper.add("Notes on the Analysis", 1, advice, Bullets(tuple(map(analysis.reword, notes))))
    paper.add("References", 1, *references.cited_in(" ".join(methods)))
    is_profile = (fit := classes or (models and models.sample)) and fit.fit.layout.measured
    has_waves = classes and classes.has_waves
    kind = "Transition" if has_waves else "Profile" if is_profile else "Class"
    title = analysis.title or f"Latent {kind} Analysis"
    return Paper(title, tuple(paper.sections))


def _check_alike(analysis: Analysis) -> None:
    """One method section describes them all."""
    every = (analysis.count, analysis.models and analysis.models.sample, analysis.classes)
    first, *others = (each for each in every if each)
    for other in others:
        facts = [
            (
                {c.name for c in each.columns},
                each.roles,
                each.missing,
                each.eligible,
            )
            for each in (first, other)
        ]
        for what, one, two in zip(("items", "design", "missing=", "rows"), *facts, strict=True):
            if one != two:
                raise MixRankError(
                    f"These results differ in their {what}, so one report cannot describe them. "
                    "Make them with the same formula and data arguments, or write two reports."
                )
    for pair in combinations([first, *others], 2):
        if name := _answered_differently(*pair):
            raise MixRankError(
                f"These results are of different samples, since their answers to {name!r} differ, "
                "so one report cannot describe them. Make them from the same data, and pass those "
                "as data=, or write two reports."
            )


def _answered_differently(one: SampleRecord, two: SampleRecord) -> str | None:
    """Return an item that two results of as many rows coded alike and yet summarise differently."""
    if one.nobs != two.nobs or not (one.spreads and two.spreads):
        return None
    is_continuous = {column.name: column.kind == "continuous" for column in two.columns}
    for column in one.columns:
        if (column.kind == "continuous") == is_continuous[column.name] and not math.isclose(
            one.spreads[column.name], two.spreads[column.name], rel_tol=1e-6
        ):
            return column.name
    return None


def _picture(title: str, note: str, name: str, *arguments: Any, **keywords: Any) -> Picture:
    return Picture(title, note, partial(_drawn, name, *arguments, **keywords))


def _drawn(name: str, *arguments: Any, **keywords: Any) -> Any:
    """The caption takes the place of the title. A spreadsheet draws nothing, and loads no plots."""
    from mixrank.reports.plots import kinds

    ax = getattr(kinds, name)(*arguments, ax=None, **keywords)
    ax.set_title("")
    return ax


def _reported(analysis: Analysis) -> tuple[ClassRecord | None, Findings | None]:
    """Return the fit to mark in the table of models, and the reasons for the reported number.

    A fit whose number the user gave has none: the report describes it, and does not argue.
    """
    fit = analysis.classes or (analysis.models and analysis.models.chosen)
    if fit:
        return None if fit.grouping else fit, fit.findings
    checked = analysis.count and not analysis.models and analysis.count.checked
    return None, checked.findings if checked else None


def _models(
    paper: _Writer, record: ComparisonRecord, marked: ClassRecord | None, ranks: bool
) -> str:
    note = "Smaller is better. A filled symbol marks a criterion's choice."
    if record.choices() and any(COLLAPSED in series.cautions for series in record.series):
        note += " Fits with a variance at its floor are left out."
    elbow = _picture("Information criteria by number of classes", note, "plot_elbow", record, None)
    names = [*map(paper.name, comparison.paper_tables(record, marked, ranks)), paper.name(elbow)]
    return f"{in_words(names)} compare the models. {' '.join(comparison.verdict(record))}"


def _classes(paper: _Writer, record: ClassRecord, items: Any) -> None:
    note = results.about_profile_plot(record, items)
    plot = _picture(
        "Profiles of the classes", note, "plot_classes", record, "profiles", items=items
    )
    text = results.of_prevalence(record, paper.name(exhibits.prevalence(record, APA)))
    text += (
        f" {paper.name(group_exhibits.profiles(record, APA))} and {paper.name(plot)} show how "
        "they answer."
    )
    for table in filter(
        None, [exhibits.correlations(record, APA), exhibits.associations(record, APA)]
    ):
        text += f" {paper.name(table)} gives the {table.title.lower()}."
    paper.add("The Classes", 2, text)

    if (grouping := record.grouping) is not None:
        named = {table.title: paper.name(table) for table in group_exhibits.every(record, APA)}
        for kind, figure in kinds_of(record).items():
            chart = figure(record)
            plot = _picture(
                chart.title, f"{chart.subtitle.capitalize()}.", "plot_classes", record, kind
            )
            named[chart.title] = in_words(
                [*filter(None, [named.get(chart.title)]), paper.name(plot)]
            )
        paper.add(
            groups.TITLES[grouping.kind], 2, " ".join(groups.results(record, grouping, named))
        )

    texts = []
    if sorting := exhibits.classification(record, APA):
        texts.append(results.of_classification(record, paper.name(sorting)))
    if pairs := exhibits.residuals(record, APA):
        texts.append(results.of_residuals(record, paper.name(pairs)))
    if texts:
        paper.add("Classification and Local Dependence", 2, " ".join(texts))

    if (found := record.regression) is not None:
        tables = step_exhibits.covariates(record, APA)
        note = "With 95% intervals, and any other covariates at their means."
        plots = [
            _picture(
                f"Predicted class prevalence by {record.titled(c.name)}",
                note,
                "plot_shares",
                record,
                c,
            )
            for c in found.curves
        ]
        names = [*map(paper.name, tables)]
        paper.add(
            "Covariates", 2, results.of_covariates(record, found, names, [*map(paper.name, plots)])
        )
    if record.outcomes:
        names = [*map(paper.name, step_exhibits.outcomes(record, APA))]
        paper.add("Outcomes", 2, results.of_outcomes(record, names))
