"""The printed tables of fitted classes, for a summary or a paper.

A table of estimates is a filter of the record's long table, with a title and a note. It has either
a line for each estimate, or a line for each run of the classes, which then stand side by side.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from mixrank.core.binning import SHARED_BY
from mixrank.core.rows import Array
from mixrank.core.sample import DISCRETE
from mixrank.inference.estimates import POOLED, Estimate, JointTest, pivot, runs
from mixrank.reports.classes.cautions import LARGE_RESIDUAL
from mixrank.reports.document import Cell, Row, Style, Table, digits_for, named
from mixrank.reports.words import COUNTS, in_words, label, when
from mixrank.results import frames
from mixrank.results.records import ClassRecord

_SHOWN_PAIRS, _SHOWN_CORRELATIONS, _SHOWN_ITEMS = 5, 10, 8
# This is Cohen's large difference. It is about an odds ratio of 5 between .69 and .31.
_FAR_APART = 0.8
ROWS_OF_WAVES = (
    " A case here is one person at one wave, and waves that a person missed are left out."
)


def by_class(
    record: ClassRecord, stub: Row, rows: Iterable[Row], title: str, note: str, align: str = ""
) -> Table:
    """Make a table of rows that end in one cell a class. `align` is that of the `stub`."""
    header = (*stub, *(label(record.heading_of(k), 40) for k in record.numbers))
    align = (align or "w" * len(stub)) + "r" * record.n_classes
    return Table(header, tuple(rows), align, title, note, len(stub))


def outlined(rows: Iterable[Sequence[Cell]], depth: int = 1) -> Iterator[Row]:
    """Blank those of the first `depth` cells that repeat the line above. A spreadsheet has them."""
    above: list[object] = []
    for row in rows:
        stub = [cell.values for cell in row[:depth]]
        repeats = sum(stub[:width] == above[:width] for width in range(1, depth + 1))
        yield (*(Cell.of("", cell.values) for cell in row[:repeats]), *row[repeats:])
        above = [*stub]


def class_cell(record: ClassRecord, number: int) -> Cell:
    return named(record.name_of(number)) if record.names else Cell.of(str(number), {"": number})


def class_align(record: ClassRecord, style: Style) -> str:
    return "w" if record.names or style.is_apa else "r"


def places(record: ClassRecord, row: Estimate, axes: Iterable[str]) -> list[Cell]:
    """Return the cells that say which group, type or wave a row is of."""
    return [named(("all", *record.axes[axis])[getattr(row, axis)]) for axis in axes]


def tests(
    stub: str, names: Sequence[str], given: Sequence[JointTest], style: Style, title: str, note: str
) -> Table:
    symbols = {style.symbol(test) for test in given if test.statistic is not None}
    rows = [
        (named(name), style.number(t.statistic, 2), style.degrees(t), style.pvalue(t.p_value))
        for name, t in zip(names, given, strict=True)
    ]
    note += when(len(symbols) > 1, " A statistic with two degrees of freedom listed is an F.")
    statistic = " or ".join(sorted(symbols, key=len, reverse=True)) or "Test"
    return Table((stub, statistic, "df", style.heads[2]), tuple(rows), "wrrr", title, note)


def assumption(record: ClassRecord, verb: str = "are") -> str:
    """Say what the model assumes of the items within classes."""
    wanted, layout = record.fit.model.specification, record.fit.layout
    if record.paths is not None:
        has_random = getattr(record.fit.model.families[0], "random", ())
        given = "the terms and the random effects" if has_random else "the terms"
        return f"Within classes, the responses {verb} assumed independent given {given}."
    apart = (
        when(record.block_names(), "within a block"),
        when(wanted.links, "where they are linked"),
    )
    given = when(wanted.traits, " given the trait") + when(wanted.traits > 1, "s")
    given += when(any(apart), f", except {' and '.join(filter(None, apart))}")
    if (profile := wanted.profile) and (profile.covariances != "zero" or profile.density == "t"):
        others = f", and the others to be independent there{given}"
        assumed = f"The continuous items {verb} assumed to have that distribution within classes"
        return (
            f"{assumed}{when(wanted.counts or len(layout.items) > len(layout.measured), others)}."
        )
    return f"Items {verb} assumed independent within classes{given}."


def prevalence(record: ClassRecord, style: Style) -> Table:
    shares = record.rows("share", **POOLED)
    rows = [(class_cell(record, row.number), *style.numbers(row, 3, True)) for row in shares]
    note = (
        f"A class's prevalence, or share, is the part of the population in it. "
        f"{style.choose(assumption(record) + ' ', '')}Standard errors and intervals are "
        f"large-sample{when(record.design, ', allow for the survey design,')} and take the number "
        "of classes as known."
    )
    note += when(record.axes, f" The shares are pooled over the {'s and '.join(record.axes)}s.")
    header: Row = ("Class", "Prevalence", *style.heads[:2])
    if record.imputations is not None:
        header += ("FMI",)
        rows = [(*r, style.number(s.fmi, 2, True)) for r, s in zip(rows, shares, strict=True)]
        largest = max(row.fmi or 0.0 for row in record.rows("profile", **POOLED))
        note += (
            " FMI is the fraction of the information that is missing because answers were imputed. "
            f"In the profiles it is at most {largest:.2f}."
        )
    align = class_align(record, style) + "r" * (len(header) - 1)
    return Table(header, tuple(rows), align, "Class prevalence", note)


def profile_rows(record: ClassRecord, style: Style, estimates: Sequence[Estimate]) -> Iterator[Row]:
    """Give each answer or summary a line. A paper leaves out a continuous item's quartiles."""
    kinds, axes = {c.name: c.kind for c in record.columns}, record.axes_of(estimates)
    rows = []
    for (name, *_), own in pivot(estimates, "item", *POOLED).items():
        is_probability = kinds[name] in DISCRETE
        # The first answer of two is the rest.
        for run in runs(own)[-1 if kinds[name] == "binary" else 0 :]:
            if is_probability or not (style.is_apa and run[0].level.endswith("%")):
                digits = 2 if is_probability else digits_for(run)
                stub = (
                    named(record.titled(name)),
                    *places(record, run[0], axes),
                    named(run[0].level),
                )
                rows.append((*stub, *(style.with_error(e, digits, is_probability) for e in run)))
    return outlined(rows, 1 + len(axes))


def profiles(record: ClassRecord, style: Style) -> Table:
    """Tabulate the profiles. A free item has its lines for each group or wave."""
    items, kinds = record.fit.layout.items, {column.kind for column in record.columns}
    free = {record.columns[at].name for item in record.free for at in items[item].columns}
    detailed = pivot(record.detailed("profile"), "item")
    shown = [
        row
        for name, pooled in pivot(record.rows("profile", **POOLED), "item").items()
        for row in (detailed[name] if name in free else pooled)
    ]
    title = "Item-response probabilities" + when(kinds - {*DISCRETE}, " and means")
    note = "The probability of each answer in each class, with its standard error in parentheses."
    if kinds.isdisjoint(DISCRETE):
        title, note = "Profiles", "Each estimate has its standard error in parentheses."
    note += when("binary" in kinds, " Of two answers, only the second is listed.")
    if "continuous" in kinds:
        has_quartiles = not style.is_apa and any(row.level == "50%" for row in shown)
        more = ", standard deviation and quartiles" if has_quartiles else " and standard deviation"
        note += f" A continuous item has its mean{more}.{_about_t_sds(record)}"
    if "count" in kinds:
        further = COUNTS[record.fit.model.specification.count_family][1]
        note += f" A count has the mean and standard deviation that the model gives it.{further}"
    stub = ("Item", *map(str.title, record.axes_of(shown)), "Answer")
    return by_class(record, stub, profile_rows(record, style, shown), title, note)


def _about_t_sds(record: ClassRecord) -> str:
    """Return a table's note on a t model's standard deviations."""
    profile = record.fit.model.specification.profile
    if profile is None or profile.density != "t":
        return ""
    if record.has_implied_sds:
        return (
            " The standard deviations are those that the t distribution implies, which can exceed "
            "the sample's if the data have shorter tails."
        )
    return (
        " The standard deviations are those of the values, weighted by the posterior probabilities"
        f"{when(profile.variances == 'equal', ' and pooled over the classes')}."
    )


def associations(record: ClassRecord, style: Style) -> Table | None:
    wanted = record.fit.model.specification
    rows = tuple(
        (
            named(row.term),
            class_cell(record, row.number) if row.number else "all",
            *style.numbers(row, digits_for([row])),
        )
        for row in record.rows("association", **POOLED)
        if not row.term.endswith(")") or (row.number == 0 and not record.fit.layout.measured)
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
        which = when(len(rows) < len(pairs), f"The {len(rows)} strongest of {len(pairs)} pairs. ")
        where = "The fit's params have the covariances, and cov_params their uncertainty."
        note = (which + style.choose(where, "")).strip()
        return by_class(record, ("Item", "Item"), rows, "Correlations within classes", note)
    return None


def tree(record: ClassRecord, style: Style) -> Table | None:
    rows = tuple(
        (
            style.number(left, 0),
            named(first),
            named(second),
            *(style.number(x, 3, True) for x in numbers),
        )
        for left, first, second, *numbers in frames.tree(record).to_numpy()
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


def entropy_by_wave(record: ClassRecord, style: Style) -> str:
    """Give each wave's entropy in words, if the fit has them."""
    parts = [
        f"{style.number(row.estimate, 2, True)} at wave {label(record.axes['wave'][row.wave - 1])}"
        for row in record.rows("entropy")
    ]
    return in_words(parts) if parts and record.n_classes > 1 else ""


def classification(record: ClassRecord, style: Style) -> Table | None:
    if record.n_classes == 1:
        return None
    means, shares = frames.classification(record).to_numpy(), np.sum(record.fit.classification, 1)
    rows = [
        (class_cell(record, k), *(style.number(p, 2, True) for p in (share, *row)))
        for k, share, row in zip(record.numbers, shares.tolist(), means.tolist(), strict=True)
    ]
    note = (
        "Each line takes the cases with one likeliest class, and gives their share of all cases "
        "and their mean posterior probability of each class."
    )
    note += style.choose(
        f" Entropy{when(record.has_waves, ' over all the waves')} is "
        f"{style.number(record.fit.path[-1].entropy, 2, True)}, on a scale from 0, if "
        "every class is equally likely for every case, to 1, if each case's class is certain. If "
        f"the model is right, {correctly_assigned(record):.0%} of the cases belong to their "
        "likeliest class. Neither figure shows that the classes are real, since a fit to pure "
        "noise can score high on both.",
        "",
    )
    note += when(record.has_waves, ROWS_OF_WAVES)
    title, align = "Average posterior probabilities", class_align(record, style) + "r"
    return by_class(record, ("Likeliest", "Assigned"), rows, title, note, align)


def diagnostics(record: ClassRecord, style: Style) -> Iterator[Table]:
    """Yield the classes' counts, the items that separate them, and any patterns of answers."""
    if record.has_waves:
        return
    weighted = when(
        record.design and record.design.weights, " Counts are weighted, to a mean of 1."
    )
    if record.n_classes > 1:
        counts = frames.diagnostics(record).to_numpy().tolist()
        rows = [
            (
                class_cell(record, k),
                style.number(count, 1),
                style.number(assigned, 0),
                style.number(right, 2, True),
                _at_most(odds, style),
            )
            for k, (_, count, assigned, right, odds) in enumerate(counts, 1)
        ]
        note = (
            "The count is the prevalence times the number of cases. Assigned cases have this class "
            "as their likeliest, and AvePP is their average posterior probability of it. OCC, the "
            "odds of correct classification, is the odds of AvePP over the odds of the prevalence. "
            f"An AvePP above 0.7 and an OCC above 5 are commonly taken as good.{weighted}"
        )
        header, title = ("Class", "Count", "Assigned", "AvePP", "OCC"), "Counts and classification"
        yield Table(header, (*rows,), class_align(record, style) + "rrrr", title, note)
    if (pairs := frames.separation(record)) is not None and len(pairs):
        yield _separation(record, pairs["distance"].to_numpy(), style)
    if record.patterns:
        yield _patterns(record, style, weighted)


def _at_most(value: float, style: Style) -> Cell:
    """Set a ratio, which is infinite where the classes are certain."""
    return Cell.of("> 999", {"": value}) if value > 999 else style.number(value, 1)


def _separation(record: ClassRecord, distances: Array, style: Style) -> Table:
    names, rows = [label(record.titled(column.name)) for column in record.columns], []
    pairs = combinations(map(record.name_of, record.numbers), 2)
    for pair, own in zip(pairs, distances.reshape(-1, len(names)), strict=True):
        count, best = int(np.sum(own >= _FAR_APART)), np.argsort(-own.round(9), kind="stable")
        shown = best[: np.clip(count, 1, _SHOWN_ITEMS)]
        items = ", ".join(f"{names[at]} ({_at_most(own[at], style)})" for at in shown)
        rows.append((named(" and ".join(pair)), style.number(count, 0), items))
    note = (
        "An item's distance between two classes is in standard deviations within them, with its "
        f"answers scored so as to make that largest. It separates them from {_FAR_APART} on. Up to "
        f"{_SHOWN_ITEMS} such items are listed, or else the one that comes nearest."
    )
    header = ("Classes", "Separating items", "Strongest (distance)")
    return Table(header, (*rows,), "wrw", "Separation of the classes", note)


def _patterns(record: ClassRecord, style: Style, weighted: str) -> Table:
    table, width = frames.patterns(record), len(record.patterns[0].codes)
    rows = [
        (
            ", ".join(map(label, answers)),
            style.number(observed, 1 if observed % 1 else 0),
            style.number(expected, 1),
            class_cell(record, int(np.argmax(posterior)) + 1),
            style.number(max(posterior), 2, True),
        )
        for answers, (observed, expected, _, *posterior) in zip(
            table.iloc[:, :width].fillna("?").to_numpy(),
            table.iloc[:, width:].to_numpy(),
            strict=True,
        )
    ]
    names = in_words(label(record.titled(name)) for name in table.columns[:width])
    note = (
        f"The answers are to {names}, and ? is a missing one. Such a pattern is expected among the "
        "cases that lack the same items. The class is the likeliest for these answers alone. No "
        f"pattern is shown that fewer than {SHARED_BY} cases gave.{weighted}"
    )
    header = ("Answers", "Observed", "Expected", "Class", "Probability")
    align = f"wrr{class_align(record, style)}r"
    return Table(header, (*rows,), align, "Commonest patterns of answers", note)


def pairs_examined(record: ClassRecord) -> str:
    """Say which pairs have a residual, if there are waves. Older stored fits have fewer."""
    if not record.has_waves:
        return ""
    if any(a == b for a, b in (residual.items for residual in record.fit.residuals)):
        return (
            " The pairs are any two items within a wave, and each item with itself at the next "
            "wave. Other pairs across waves were not examined."
        )
    return " Only pairs within a wave were examined, and none across waves."


def residuals(record: ClassRecord, style: Style) -> Table | None:
    largest = frames.residuals(record).sort_values("bvr", ascending=False, kind="stable")

    def second(a: str, b: str) -> str:
        return "itself at the next wave" if b == a + frames.NEXT_WAVE else record.titled(b)

    rows = tuple(
        (named(record.titled(a)), named(second(a, b)), style.number(value, 2))
        for a, b, value, _ in largest[:_SHOWN_PAIRS].to_numpy()
    )
    note = (
        "These pairs fit worst. A bivariate residual is Pearson's chi-square of a pair against the "
        f"model, over its degrees of freedom{when(record.design, ' and its design effect')}. It is "
        f"no test, but a value well above {LARGE_RESIDUAL} suggests that the pair is related "
        f"within classes.{pairs_examined(record)}"
    )
    if record.fit.layout.measured:
        wanted = record.fit.model.specification
        what = in_words([when(wanted.profile, "continuous items"), when(wanted.counts, "counts")])
        note += f" For {what}, the chi-square is that of their remaining correlation."
    header = ("Item", "Item", "Residual")
    return Table(header, rows, "wwr", "Local dependence", note) if rows else None
