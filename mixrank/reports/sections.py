"""What the summary says, in the order of a reader's questions, and then the detail."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mixrank.core.options import LEVEL
from mixrank.reports import recommendation, wording
from mixrank.reports.data_sections import data_facts, items_section, notes_section, sample_facts
from mixrank.reports.document import Block, Facts, Row, Section, Table
from mixrank.reports.guarantees import guarantees
from mixrank.reports.recommendation import checks_section
from mixrank.reports.record import FitRecord
from mixrank.reports.tables import ROWS_PAST_ESTIMATE
from mixrank.reports.words import classes

_SIDE_WIDTH = 120
_MOST_ROWS = 14
_ESTIMATE = "the estimate"
_STRENGTH = (
    "Strength, from 0 to 1, is how well two halves of the items agree on the contrast that would "
    "add a class. It is a correlation on held-out cases, and decides nothing."
)
_TAIL_NORM = (
    "Each class adds one singular value to a split's table. A tail norm is the root of the sum of "
    "squares of one singular value and all smaller ones."
)


def sections(record: FitRecord) -> list[Section]:
    details = (checks_section, _data, _items, _evidence, guarantees, _spectrum)
    notes = notes_section(record, record.all_notes)
    return [
        *filter(None, [_answer(record), notes]),
        *(replace(section, is_detail=True) for build in details if (section := build(record))),
    ]


def _answer(record: FitRecord) -> Section:
    estimate, bound, names = record.decision.n_components, record.lower_bound(), record.item_names()
    blocks: list[Block] = []
    if record.checked is not None:
        found = record.checked.findings
        reasons = recommendation.facts(found, names, with_estimate=False)
        blocks.append(Facts((("Model", recommendation.model(found, names)), *reasons)))
    facts = [
        ("Estimate", f"at least {classes(estimate)} ({_estimate_kind(record)})"),
        (f"{LEVEL:.0%} lower bound", f"at least {classes(bound)} ({wording.bound_kind(record)})"),
        ("Method", _method(record)),
    ]
    if record.at_ceiling:
        limit = f"no split examined could show more than {classes(record.decision.ceiling)}"
        facts.append(("Ceiling", f"reached: {limit}, so there may be more"))
    meaning = (
        "The estimate and the bound say how many classes it would take to make the items "
        "independent within them. The data give no upper bound."
    )
    if bound > estimate:
        meaning += " Here the bound, which rests on another statistic, is the higher, so go by it."
    if record.design is None and record.imputations is None:
        meaning += " A finite-sample statement holds at any number of cases."
    blocks += [meaning, Facts((*facts, *sample_facts(record, record.all_notes)))]
    return Section(wording.headline(record), tuple(blocks))


def _method(record: FitRecord) -> str:
    rule = wording.rule(record)
    if record.method == "ks":
        settings = (f"{name} = {record.options[name]}" for name in ("bins", "combine"))
        return f"ks, {rule} ({', '.join(settings)})"
    if record.method == "svt":
        smooth = any(record.decision.guarantee.bandwidths)
        return f"svt, {rule}" + (f", {record.options['kernel']} kernel" if smooth else "")
    return rule


def _estimate_kind(record: FitRecord) -> str:
    if record.method != "svt":
        return "no error rate" if record.decision.pvalues is None else "large-sample"
    if record.decision.guarantee.log_family > 0:
        return "uncorrected for the number of splits"
    return "tail norms that reach the threshold"


def _evidence(record: FitRecord) -> Section | None:
    decision = record.decision
    estimate = decision.n_components
    rows: list[Row]
    if decision.pvalues is not None and decision.alpha is not None:
        rows = [
            (f"at most {classes(m)}", wording.pvalue(p), _verdict(p <= decision.alpha, m, estimate))
            for m, p in enumerate(decision.pvalues, 1)
        ]
        if len(rows) < estimate and not wording.raised(record):
            rows.append((f"at most {classes(estimate)}", "", f"cannot be tested: {_ESTIMATE}"))
        title, raised = "Tests behind the estimate", [*filter(None, [wording.raised(record)])]
        if record.held_out is None:
            table = Table(("Hypothesis", "p-value", "Verdict"), _around(rows, estimate), "lrl")
            return Section(title, (_splits(record), table, *raised))
        rows = [(*row[:2], _strength(record, m), row[2]) for m, row in enumerate(rows, 1)]
        table = Table(
            ("Hypothesis", "p-value", "Strength", "Verdict"), _around(rows, estimate), "lrrl"
        )
        return Section(title, (_splits(record), table, *raised, _STRENGTH))
    if decision.criteria is not None:
        rows = [
            (str(m), f"{value:,.2f}", _ESTIMATE if m == estimate else "")
            for m, value in enumerate(decision.criteria, 1)
        ]
        table = Table(("Classes", wording.criterion(record), ""), _around(rows, estimate), "rrl")
        return Section(
            "Criterion behind the estimate (smaller is better)", (_splits(record), table)
        )
    return None


def _splits(record: FitRecord) -> str:
    return (
        "A split is two sets of items. With m classes, the table of one set against the other has "
        f"rank m at most. Examined: {record.decision.search}."
    )


def _strength(record: FitRecord, classes: int) -> str:
    strength = record.strength(classes)
    return "" if strength is None else f"{strength:.2f}"


def _verdict(rejected: bool, number: int, estimate: int) -> str:
    verdict = "rejected" if rejected else "not rejected"
    return f"{verdict}: {_ESTIMATE}" if number == estimate else verdict


def _around(rows: Sequence[Row], count: int) -> tuple[Row, ...]:
    """The rows up to just past `count`; a long run loses its middle."""
    rows = rows[: count + ROWS_PAST_ESTIMATE]
    if len(rows) <= _MOST_ROWS:
        return tuple(rows)
    gap = ("...", *[""] * (len(rows[0]) - 1))
    return (*rows[:3], gap, *rows[4 - _MOST_ROWS :])


def _data(record: FitRecord) -> Section:
    sizes = [finding.nobs for finding in record.decision.findings]
    span = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
    facts = data_facts(
        record, f"pairwise: each comparison uses the rows complete on its items ({span})"
    )
    return Section("What was used", (Facts(tuple(facts)),))


def _items(record: FitRecord) -> Section:
    return items_section(record, record.decision.guarantee.bandwidths)


def _spectrum(record: FitRecord) -> Section:
    decision, guarantee = record.decision, record.decision.guarantee
    threshold, radius, number = (
        record.threshold(),
        guarantee.radius(LEVEL),
        wording.spectrum_format(record),
    )
    spectrum = zip(guarantee.singular_values, guarantee.tail_norms, strict=False)
    rows = [
        (
            str(j),
            number(value),
            f"{number(max(value - radius, 0.0))} to {number(value + radius)}",
            number(tail),
            "yes" if tail >= threshold else "no",
        )
        for j, (value, tail) in enumerate(spectrum, 1)
    ]
    own = decision.threshold is not None
    count = decision.n_components if own else guarantee.lower_bound(LEVEL)
    reading = f"{number(threshold)}; each tail norm that reaches it counts as a class"
    if not any(tail >= threshold for tail in guarantee.tail_norms):
        reading += ", and there is always one"
    facts = [("Split", " | ".join(wording.sides(record, _SIDE_WIDTH))), ("Threshold", reading)]
    blocks: list[Block] = [_splits(record)] * own
    blocks += [_TAIL_NORM, Facts(tuple(facts))]
    if rows:
        header = ("Rank", "Singular value", f"{LEVEL:.0%} interval", "Tail norm", "Counted")
        blocks.append(Table(header, _around(rows, count), "rrrrl"))
    subject = (
        "estimate"
        if own
        else "theorem's bound"
        if record.held_out or record.is_bound_by_tests
        else "lower bound"
    )
    return Section(f"Spectrum behind the {subject}", tuple(blocks))
