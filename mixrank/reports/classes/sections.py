"""What the summary of fitted classes says, in the order of a reader's questions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from mixrank.engine.search import SAME
from mixrank.reports import recommendation, words
from mixrank.reports.classes import exhibits, group_exhibits, paths, step_exhibits
from mixrank.reports.classes.constraints import constraints_in_words, likelihood_ratio_in_words
from mixrank.reports.data_sections import notes_section, sample_facts, used_section
from mixrank.reports.document import PLAIN, Block, Cell, Facts, Section, Table, in_parts
from mixrank.reports.words import joined, profile_in_words, when
from mixrank.results.records import ClassRecord

_CLASSES_ACROSS = 4
_LINKS_WIDTH = 300


def sections(record: ClassRecord, across: int = _CLASSES_ACROSS) -> list[Section]:
    """Return the summary, whose tables have at most `across` classes side by side."""

    def section(tables: Sequence[Table | None], title: str = "") -> Section | None:
        blocks: list[Block] = []
        for table in filter(None, tables):
            blocks += [table.note, *in_parts(table, across)]
            title = title or table.title
        return Section(title, tuple(blocks)) if blocks else None

    grouped = [*group_exhibits.every(record, PLAIN)]
    if record.has_waves:
        shares = grouped.pop(0)
        shares = replace(shares, note=f"{shares.note} {exhibits.assumption(record)}")
    else:
        shares = exhibits.prevalence(record, PLAIN)
    answer: tuple[Block, ...] = (Facts((*_facts(record),)), *in_parts(shares, across), shares.note)
    title = words.classes(record.n_classes, "latent")
    tables: list[Table | None]
    if (model := record.paths) is None:
        tables, more = [exhibits.profiles(record, PLAIN), *grouped], [_associations(record)]
    else:
        title += " of trajectories" if model.is_over_time else " of regressions"
        tables = [make(record, model, PLAIN) for make in (paths.effects, paths.variances)]
        more = [section([make(record, model, PLAIN)]) for make in (paths.curves, paths.candidates)]
    main = (
        Section(title, answer),
        notes_section(record, record.named_notes),
        *(section([table]) for table in tables),
        section(step_exhibits.covariates(record, PLAIN), "Covariates"),
        section(step_exhibits.outcomes(record, PLAIN), "Outcomes"),
        *(section([table]) for table in step_exhibits.outcome_models(record, PLAIN)),
    )
    details = (
        what_was_used(record),
        section([exhibits.correlations(record, PLAIN)]),
        *more,
        section([exhibits.classification(record, PLAIN)]),
        *(section([table]) for table in exhibits.diagnostics(record, PLAIN)),
        section([exhibits.tree(record, PLAIN)]),
        section([exhibits.residuals(record, PLAIN)]),
        _path(record),
    )
    return [*filter(None, main), *(replace(part, is_detail=True) for part in details if part)]


def _facts(record: ClassRecord) -> Iterator[tuple[str, str]]:
    """Yield the lines that head the summary: the model, its fit and the sample."""
    step, wanted, names = record.fit.path[-1], record.fit.model.specification, record.layout_names()
    origin = "as recommended" if record.counted else "as given"
    if record.waves is not None and record.waves.counted:
        origin = "from the rank tests"
    if record.absent:
        counts = zip(record.fit.model.parts[0].present.sum(1), record.axes["wave"], strict=True)
        yield (
            "Classes",
            f"{', '.join(f'{k} at wave {words.label(t)}' for k, t in counts)}, {origin}",
        )
    elif record.paths is None:
        yield "Classes", f"{record.n_classes}, {origin}"
    else:
        yield from paths.facts(record, record.paths)
    if record.findings is not None:
        yield from recommendation.facts(record.findings, record.item_names())
    for axis in record.axes:
        is_counted = axis == "type" and record.schools and record.schools.counted
        origin = when(is_counted, ", from the rank tests")
        yield f"{axis.title()}s", group_exhibits.in_words(record, axis) + origin
    if links := [words.in_words([names[at] for at in link]) for link in wanted.links]:
        yield "Links", joined(links, "; ", _LINKS_WIDTH)
    if (profile := wanted.profile) is not None:
        floor = f"; no class is narrower than {profile.min_sd:g} standard deviations"
        yield (
            "Continuous items",
            profile_in_words(profile, wanted.traits) + when(profile.min_sd, floor),
        )
    elif any(bins.is_histogram for bins in record.fit.layout.columns):
        yield "Continuous items", "histograms, with no assumed distribution"
    if wanted.counts:
        yield "Count items", words.COUNTS[wanted.count_family][0]
    if wanted.ordinal:
        yield "Ordered items", "ordinal: the classes differ on each by one shift"
    if wanted.traits and profile is None:
        yield "Traits", f"{wanted.traits} within the classes"
    entropy = when(record.n_classes > 1 and not record.has_waves, f", entropy {step.entropy:.2f}")
    fit = f"log-likelihood {step.loglik:,.2f}, {words.counted(step.parameters, 'parameter')}"
    yield "Fit", f"{fit}, BIC {record.bic(step):,.1f}{entropy}"
    if by_wave := exhibits.entropy_by_wave(record, PLAIN):
        yield "Entropy", f"{by_wave}; {step.entropy:.2f} over all the waves"
    if record.fit.model.constraints:
        yield "Constraints", constraints_in_words(record)
        yield "Their test", likelihood_ratio_in_words(record, PLAIN)
    yield from (("Starts", text) for text in about_starts(record))
    yield from sample_facts(record, record.notes)


def about_starts(record: ClassRecord) -> Iterator[str]:
    """Say how many random starts reached the fit, if any were run."""
    if (step := record.fit.path[-1]).starts:
        count = f"{step.reached:,} of {words.counted(step.starts, 'random start')}"
        if record.imputations is not None and record.grouping is not None:
            count += ", on average over the imputations,"
        yield f"{count} reached {best_reached(record)}."


def best_reached(record: ClassRecord) -> str:
    """Name the log-likelihood that a random start is held against."""
    stacked = when(record.imputations and not record.grouping, " of the stacked imputations")
    has_variances = len(record.fit.layout.measured) > len(record.fit.model.specification.counts)
    could_collapse = has_variances and record.fit.path[-1].proper
    sound = when(could_collapse, " among fits with no collapsed class")
    return f"the best log-likelihood{stacked} that was found{sound}, to within {SAME}"


def _associations(record: ClassRecord) -> Section | None:
    """Show the links or traits. A free table's entries are only in `ClassResults.params`."""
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
            f"With {words.in_words(floored)} classes a variance is held at its floor, so BIC "
            "cannot judge the fit."
        )
    if least < record.n_classes and record.fit.path[-1].proper:
        remarks.append(f"Of these fits, BIC prefers the one with {words.classes(least)}.")
    if not all(step.converged for step in record.fit.path):
        remarks.append("A starred fit has not converged.")
    if any(bins.is_histogram for bins in record.fit.layout.columns):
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
    missing = "full-information maximum likelihood: each case counts with the answers that it gave"
    if record.paths is not None:
        missing = "each person counts with the responses for which all terms are known"
    if not (blocks := record.block_names()):
        return used_section(record, missing)
    meaning = "each is fitted as one item, so its columns may depend on each other"
    return used_section(record, missing, ("Blocks", f"{joined(blocks, ', ', 600)} ({meaning})"))
