"""The tables of fitted classes, each with its title and its note, for a summary or a paper."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, groupby

import numpy as np

from mixrank.core.rows import spans
from mixrank.inference.estimates import Estimate
from mixrank.reports.classes import tables
from mixrank.reports.classes.profile_lines import about_t_sds
from mixrank.reports.document import Cell, Row, Style, Table, digits_for, named
from mixrank.reports.words import label
from mixrank.results.records import ClassRecord

_SHOWN_PAIRS, _SHOWN_CORRELATIONS = 5, 10
LARGE_RESIDUAL = 4
ROWS_OF_WAVES = (
    " A case here is one person at one wave, and waves that a person missed are left out."
)


def by_class(
    record: ClassRecord, stub: Row, rows: Sequence[Row], title: str, note: str, align: str = "ww"
) -> Table:
    """Of rows that end in one cell a class."""
    header = (*stub, *(label(record.heading_of(k), 40) for k in record.numbers))
    return Table(header, tuple(rows), align + "r" * record.n_classes, title, note, len(stub))


def class_cell(record: ClassRecord, number: int, is_shown: bool = True) -> Cell:
    if record.names:
        return named(record.name_of(number), is_shown)
    return Cell.of(str(number) * is_shown, {"": number})


def class_align(record: ClassRecord, style: Style) -> str:
    return "w" if record.names or style.is_apa else "r"


def assumption(record: ClassRecord) -> str:
    wanted, layout = record.fit.model.specification, record.fit.layout
    apart = ["within a block"] * bool(record.block_names())
    apart += ["where they are linked"] * bool(wanted.links)
    given = f" given the trait{'s' * (wanted.traits > 1)}" * bool(wanted.traits)
    given += f", except {' and '.join(apart)}" * bool(apart)
    if (profile := wanted.profile) and (profile.covariances != "zero" or profile.density == "t"):
        others = f", and the others to be independent there{given}"
        assumed = "The continuous items are assumed to have that distribution within classes"
        return assumed + others * (len(layout.items) > len(layout.measured)) + "."
    return f"Items are assumed independent within classes{given}."


def prevalence(record: ClassRecord, style: Style) -> Table:
    rows = [(class_cell(record, e.number), *style.numbers(e, 3, True)) for e in record.fit.shares]
    design = ", allow for the survey design," if record.design else ""
    note = (
        f"A class's prevalence, or share, is the part of the population in it. "
        f"{style.choose(assumption(record) + ' ', '')}Standard errors and intervals are "
        f"large-sample{design} and take the number of classes as known."
    )
    if record.grouping is not None:
        note += f" The shares are pooled over the {record.grouping.kind}."
    header: tuple[str, ...] = ("Class", "Prevalence", *style.heads[:2])
    if record.imputations is not None:
        header += ("FMI",)
        rows = [
            (*row, style.number(e.fmi, 2, True))
            for row, e in zip(rows, record.fit.shares, strict=True)
        ]
        largest = max((each.fmi or 0.0) for each in record.fit.profiles)
        note += (
            " FMI is the fraction of the information that is missing because answers were imputed. "
            f"In the profiles it is at most {largest:.2f}."
        )
    align = class_align(record, style) + "r" * (len(header) - 1)
    return Table(header, tuple(rows), align, "Class prevalence", note)


def profiles(record: ClassRecord, style: Style, estimates: Sequence[Estimate] = ()) -> Table:
    """Of the fit, or of these `estimates`. A paper leaves out a continuous item's quartiles."""
    kinds, estimates = {c.name: c.kind for c in record.columns}, estimates or record.fit.profiles
    rows: list[Row] = []
    runs = (estimates[span] for span in spans(len(estimates), record.n_classes))
    for name, group in groupby(runs, lambda level: level[0].name):
        levels, is_chance = [*group], kinds[name] != "continuous"
        if style.is_apa and not is_chance:
            levels = [level for level in levels if not level[0].level.endswith("%")]
        # The first answer of two is the rest.
        for at, level in enumerate(levels[-1:] if kinds[name] == "binary" else levels):
            digits = 2 if is_chance else digits_for(level)
            cells = (style.with_error(each, digits, is_chance) for each in level)
            rows.append((named(record.titled(name), not at), named(level[0].level), *cells))
    title = "Item-response probabilities"
    note = "The probability of each answer in each class, with its standard error in parentheses."
    if {*kinds.values()} == {"continuous"}:
        title, note = "Profiles", "Each estimate has its standard error in parentheses."
    elif "continuous" in kinds.values():
        title += " and means"
    note += " Of two answers, only the second is listed." * ("binary" in kinds.values())
    if "continuous" in kinds.values():
        more = style.choose(", standard deviation and quartiles", " and standard deviation")
        note += f" A continuous item has its mean{more}.{about_t_sds(record)}"
    return by_class(record, ("Item", "Answer"), rows, title, note)


def associations(record: ClassRecord, style: Style) -> Table | None:
    wanted = record.fit.model.specification
    rows = tuple(
        (
            named(each.name),
            class_cell(record, each.number) if each.number else "all",
            *style.numbers(each, digits_for([each])),
        )
        for each in record.fit.associations
        if not each.name.endswith(")") or (each.number == 0 and wanted.profile is None)
    )
    note = (
        "A trend is what the product of two items' normal scores adds to the logarithm of their "
        "joint probability within a class. It is positive if they rise and fall together."
    )
    if wanted.traits and wanted.profile:
        note = "A loading is what one standard deviation of the trait adds to the item."
    elif wanted.traits:
        note = (
            "A slope is what one standard deviation of the trait adds to the log odds of an answer "
            "against one whose normal score is 1 lower. For an item without order it is given for "
            "each contrast."
        )
    elif "trend" not in wanted.links.values():
        note = "An estimate is the log odds ratio of two answers within a class."
    header, align = ("Items", "Class", "Estimate", *style.heads[:2]), class_align(record, style)
    title = "Traits within classes" if wanted.traits else "Links within classes"
    return Table(header, rows, f"w{align}rrr", title, note) if rows else None


def correlations(record: ClassRecord, style: Style) -> Table | None:
    model, names = record.fit.model, record.layout_names()
    for family, own in model.profiles(np.array(record.fit.parameters)):
        if (values := family.covariances(own)) is None or len(family.items) < 2:
            return None
        pairs = [*combinations(range(len(family.items)), 2)]
        pairs.sort(key=lambda pair: -np.abs(values[:, pair[0], pair[1]]).max().round(9))
        rows = [
            (
                *(named(record.titled(names[family.items[at]])) for at in pair),
                *(style.number(value, 2, True) for value in values[:, pair[0], pair[1]].tolist()),
            )
            for pair in pairs[:_SHOWN_CORRELATIONS]
        ]
        which = f"The {len(rows)} strongest of {len(pairs)} pairs. " * (len(rows) < len(pairs))
        where = "The fit's params have the covariances, and cov_params their uncertainty."
        note = (which + style.choose(where, "")).strip()
        return by_class(record, ("Item", "Item"), rows, "Correlations within classes", note)
    return None


def tree(record: ClassRecord, style: Style) -> Table | None:
    rows = tuple(
        (str(left), named(first), named(second), *(style.number(x, 3, True) for x in numbers))
        for left, first, second, *numbers in tables.tree(record).to_numpy()
    )
    note = (
        "Each line merges the two classes that are most often confused. Confusion is the share of "
        "the smaller that would be taken for the other. Classes that merge with much of it are "
        "parts of one main class, and membership can be had at any line."
    )
    header = ("Classes left", "Merged", "With", "Share", "Confusion")
    return Table(header, rows, "rwwrr", "How the classes merge", note) if len(rows) > 1 else None


def correctly_assigned(record: ClassRecord) -> float:
    return float(np.trace(record.fit.classification))


def classification(record: ClassRecord, style: Style) -> Table | None:
    if record.n_classes == 1:
        return None
    means, shares = tables.classification(record).to_numpy(), np.sum(record.fit.classification, 1)
    rows = [
        (class_cell(record, k), *(style.number(p, 2, True) for p in (share, *row)))
        for k, share, row in zip(record.numbers, shares.tolist(), means.tolist(), strict=True)
    ]
    note = (
        "Each line takes the cases with one likeliest class, and gives their share of all cases "
        "and their mean posterior probability of each class."
    )
    note += style.choose(
        f" Entropy is {style.number(record.fit.path[-1].entropy, 2, True)}, on a scale from 0, if "
        "every class is equally likely for every case, to 1, if each case's class is certain. If "
        f"the model is right, {correctly_assigned(record):.0%} of the cases belong to their "
        "likeliest class. Neither figure shows that the classes are real, since a fit to pure "
        "noise can score high on both.",
        "",
    )
    note += ROWS_OF_WAVES * record.has_waves
    title, align = "Average posterior probabilities", class_align(record, style) + "r"
    return by_class(record, ("Likeliest", "Assigned"), rows, title, note, align)


def pairs_examined(record: ClassRecord) -> str:
    """Over waves, a sentence on which pairs have a residual. Earlier releases examined fewer."""
    if not record.has_waves:
        return ""
    if any(a == b for a, b in (each.items for each in record.fit.residuals)):
        return (
            " The pairs are any two items within a wave, and each item with itself at the next "
            "wave. Other pairs across waves were not examined."
        )
    return " Only pairs within a wave were examined, and none across waves."


def residuals(record: ClassRecord, style: Style) -> Table | None:
    largest = tables.residuals(record).sort_values("bvr", ascending=False, kind="stable")

    def second(a: str, b: str) -> str:
        return "itself at the next wave" if b == a + tables.NEXT_WAVE else record.titled(b)

    rows = tuple(
        (named(record.titled(a)), named(second(a, b)), style.number(value, 2))
        for a, b, value, _ in largest[:_SHOWN_PAIRS].to_numpy()
    )
    note = (
        "These pairs fit worst. A bivariate residual is Pearson's chi-square of a pair against the "
        "model, over its degrees of "
        f"freedom{' and its design effect' * (record.design is not None)}"
        f". It is no test, but a value well above {LARGE_RESIDUAL} suggests that the pair is "
        f"related within classes.{pairs_examined(record)}"
    )
    if record.fit.layout.measured:
        note += " For continuous items, the chi-square is that of their remaining correlation."
    header = ("Item", "Item", "Residual")
    return Table(header, rows, "wwr", "Local dependence", note) if rows else None
