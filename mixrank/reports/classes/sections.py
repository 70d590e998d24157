"""What the summary of fitted classes says, in the order of a reader's questions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from mixrank.engine.search import SAME
from mixrank.reports import recommendation
from mixrank.reports import words as phrases
from mixrank.reports.classes import exhibits, group_exhibits, step_exhibits
from mixrank.reports.data_sections import data_facts, notes_section, sample_facts
from mixrank.reports.document import PLAIN, Block, Cell, Facts, Section, Table, in_parts
from mixrank.reports.words import joined, profile_in_words
from mixrank.results.records import ClassRecord

_CLASSES_ACROSS = 4
_LINKS_WIDTH = 300


def sections(record: ClassRecord, across: int = _CLASSES_ACROSS) -> list[Section]:
    """`across` is how many classes a table may have side by side."""

    def section(tables: Sequence[Table | None], title: str = "") -> Section | None:
        blocks: list[Block] = []
        for table in filter(None, tables):
            blocks += [table.note, *in_parts(table, across)]
            title = title or table.title
        return Section(title, tuple(blocks)) if blocks else None

    # The shares by wave are in the answer.
    grouped, has_waves = [*group_exhibits.every(record, PLAIN)], record.has_waves
    main = (
        _answer(record, across),
        notes_section(record, record.named_notes),
        section([group_exhibits.profiles(record, PLAIN)]),
        *(section([table]) for table in grouped[has_waves:]),
        section(step_exhibits.covariates(record, PLAIN), "Covariates"),
        section(step_exhibits.outcomes(record, PLAIN), "Outcomes"),
    )
    details = (
        what_was_used(record),
        section([exhibits.correlations(record, PLAIN)]),
        _associations(record),
        section([exhibits.classification(record, PLAIN)]),
        section([exhibits.tree(record, PLAIN)]),
        section([exhibits.residuals(record, PLAIN)]),
        _path(record),
    )
    return [*filter(None, main), *(replace(each, is_detail=True) for each in details if each)]


def _answer(record: ClassRecord, across: int) -> Section:
    grouping, step, wanted = record.grouping, record.fit.path[-1], record.fit.model.specification
    origin = "as recommended" if record.counted else "as given"
    if grouping is not None and grouping.counted and record.has_waves:
        origin = "from the rank tests"
    facts, names = [("Classes", f"{record.n_classes}, {origin}")], record.layout_names()
    if record.findings is not None:
        facts += recommendation.facts(record.findings, record.item_names())
    if grouping is not None:
        origin = ", from the rank tests" * (grouping.counted and grouping.kind == "types")
        facts.append((grouping.kind.title(), group_exhibits.in_words(record, grouping) + origin))
    if links := [phrases.in_words([names[at] for at in link]) for link in wanted.links]:
        facts.append(("Links", joined(links, "; ", _LINKS_WIDTH)))
    if (profile := wanted.profile) is not None:
        floor = f"; no class is narrower than {profile.min_sd:g} standard deviations"
        words = profile_in_words(profile, wanted.traits) + floor * bool(profile.min_sd)
        facts.append(("Continuous items", words))
    elif any(column.kind == "continuous" for column in record.columns):
        facts.append(("Continuous items", "histograms, with no assumed distribution"))
    if wanted.ordinal:
        facts.append(("Ordered items", "ordinal: the classes differ on each by one shift"))
    if wanted.traits and profile is None:
        facts.append(("Traits", f"{wanted.traits} within the classes"))
    entropy = f", entropy {step.entropy:.2f}" * (record.n_classes > 1 and not record.has_waves)
    fit = f"log-likelihood {step.loglik:,.2f}, {phrases.counted(step.parameters, 'parameter')}"
    facts.append(("Fit", f"{fit}, BIC {record.bic(step):,.1f}{entropy}"))
    facts += [("Starts", text) for text in about_starts(record)]
    facts += sample_facts(record, record.notes)
    table = exhibits.prevalence(record, PLAIN)
    if grouping is not None and record.has_waves:
        table = group_exhibits.shares(record, grouping, PLAIN)
        table = replace(table, note=f"{table.note} {exhibits.assumption(record)}")
    blocks: tuple[Block, ...] = (Facts(tuple(facts)), *in_parts(table, across), table.note)
    return Section(phrases.classes(record.n_classes, "latent"), blocks)


def about_starts(record: ClassRecord) -> Iterator[str]:
    """Say how many random starts reached the fit, if any were run."""
    if (step := record.fit.path[-1]).starts:
        count = f"{step.reached:,} of {phrases.counted(step.starts, 'random start')}"
        if record.imputations is not None and record.grouping is not None:
            count += ", on average over the imputations,"
        yield f"{count} reached {best_reached(record)}."


def best_reached(record: ClassRecord) -> str:
    """Name the log-likelihood that a random start is held against."""
    stacked = " of the stacked imputations" * bool(record.imputations and not record.grouping)
    proper = " among fits with no collapsed class" * bool(
        record.fit.layout.measured and record.fit.path[-1].proper
    )
    return f"the best log-likelihood{stacked} that was found{proper}, to within {SAME}"


def _associations(record: ClassRecord) -> Section | None:
    """A free table's entries, means, variances and covariances are in `ClassResults.params`."""
    wanted, names = record.fit.model.specification, record.layout_names()
    table = exhibits.associations(record, PLAIN)
    blocks: list[Block] = [] if table is None else [table.note, table]
    if free := [
        "~".join(names[at] for at in k) for k, kind in wanted.links.items() if kind == "table"
    ]:
        blocks.append(Facts((("Free tables", joined(free, ", ", 600)),)))
    return Section("Traits" if wanted.traits else "Links", tuple(blocks)) if blocks else None


def _path(record: ClassRecord) -> Section:
    rows = tuple(
        (
            Cell.of(f"{step.classes}{'' if step.converged else '*'}", {"": step.classes}),
            PLAIN.number(step.loglik, 2),
            PLAIN.number(step.parameters, 0),
            PLAIN.number(record.aic(step), 1),
            PLAIN.number(record.bic(step), 1),
            PLAIN.number(step.entropy, 2) if step.classes > 1 else "",
            PLAIN.number(step.smallest_share, 3),
        )
        for step in record.fit.path
    )
    header = ("Classes", "Log-lik.", "Params", "AIC", "BIC", "Entropy", "Smallest")
    proper = [step for step in record.fit.path if step.proper]
    least = min(proper, key=record.bic, default=record.fit.path[-1]).classes
    remarks = [
        "AIC and BIC weigh the log-likelihood against the number of parameters, and smaller is "
        "better. Smallest is the prevalence of the smallest class."
    ]
    if floored := [str(step.classes) for step in record.fit.path if not step.proper]:
        remarks.append(
            f"With {phrases.in_words(floored)} classes a variance is held at its floor, so BIC "
            "cannot judge the fit."
        )
    if least < record.n_classes and record.fit.path[-1].proper:
        remarks.append(f"Of these fits, BIC prefers the one with {phrases.classes(least)}.")
    if not all(step.converged for step in record.fit.path):
        remarks.append("A starred fit has not converged.")
    if any(margin.edges is not None and not margin.scale for margin in record.fit.layout.margins):
        remarks.append(
            "A continuous item with a histogram counts by its bins, so these figures cannot be "
            "compared with a profile model's."
        )
    if record.is_pseudo:
        remarks.append(
            "Under a survey design it is a pseudo-likelihood, so AIC and BIC are rough guides."
        )
    return Section(
        "Fits on the way" if record.grouping is None else "Fit",
        (Table(header, rows, "r" * 7), " ".join(remarks)),
    )


def what_was_used(record: ClassRecord) -> Section:
    facts = data_facts(
        record,
        "full-information maximum likelihood: each case counts with the answers that it gave",
    )
    if blocks := record.block_names():
        meaning = "each is fitted as one item, so its columns may depend on each other"
        facts.append(("Blocks", f"{joined(blocks, ', ', 600)} ({meaning})"))
    return Section("What was used", (Facts(tuple(facts)),), is_detail=True)
