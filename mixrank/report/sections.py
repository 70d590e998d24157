"""What the summary says, in the order in which it says it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from mixrank.core.options import LEVEL
from mixrank.report import wording
from mixrank.report.content import Block, Bullets, Facts, Row, Section, Table
from mixrank.report.labels import joined, label
from mixrank.report.record import DesignRecord, FitRecord
from mixrank.report.tables import ROWS_PAST_ESTIMATE
from mixrank.report.wording import classes, counted

_TABULATED_COLUMNS = 30
_LISTED_NAMES_WIDTH = 600
_SIDE_WIDTH = 120
_MOST_ROWS = 14
_ESTIMATE = "the estimate"


def sections(record: FitRecord) -> list[Section]:
    every = (_answer, _evidence, _data, _items, _spectrum, _guarantees, _notes)
    return [section for build in every if (section := build(record))]


def _answer(record: FitRecord) -> Section:
    estimate, bound = record.decision.n_components, record.decision.guarantee.lower_bound(LEVEL)
    facts = [
        ("Estimate", f"at least {classes(estimate)} ({_estimate_kind(record)})"),
        (f"{LEVEL:.0%} lower bound", f"at least {classes(bound)} ({wording.bound_kind(record)})"),
        ("Method", _method(record)),
    ]
    if record.at_ceiling:
        limit = f"no split examined could show more than {classes(record.decision.ceiling)}"
        facts.append(("Ceiling", f"reached: {limit}, so there may be more"))
    if record.all_notes:
        facts.append(("Please read", f"{counted(len(record.all_notes), 'note')} at the end"))
    caveat = "Items are assumed independent within classes. The data give no upper bound."
    if bound > estimate:
        caveat += " Here the lower bound exceeds the estimate, so go by the bound."
    return Section(wording.headline(record), (Facts(tuple(facts)), caveat))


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
        if len(rows) < estimate:
            rows.append((f"at most {classes(estimate)}", "", f"cannot be tested: {_ESTIMATE}"))
        table = Table(("Hypothesis", "p-value", "Verdict"), _around(rows, estimate), "lrl")
        return Section("Tests behind the estimate", (table,))
    if decision.criteria is not None:
        rows = [
            (str(m), f"{value:,.2f}", _ESTIMATE if m == estimate else "")
            for m, value in enumerate(decision.criteria, 1)
        ]
        table = Table(("Classes", wording.criterion(record), ""), _around(rows, estimate), "rrl")
        return Section("Criterion behind the estimate (smaller is better)", (table,))
    return None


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
    counts = "" if record.freq is None else f" (frequencies in {label(record.freq)})"
    reasons = "; ".join(f"{reason}: {rows:,}" for reason, rows in record.dropped.items())
    facts = [
        ("Rows used", f"{record.nobs:,}{counts}"),
        ("Rows dropped", f"{sum(record.dropped.values()):,} ({reasons})" if reasons else "none"),
    ]
    if _has_gaps(record) and record.missing == "pairwise":
        sizes = [finding.nobs for finding in record.decision.findings]
        span = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
        facts.append(("Missing", f"pairwise: each split uses the rows complete on it ({span})"))
    if _has_gaps(record) and record.missing == "category":
        facts.append(("Missing", "counted as an answer of its own"))
    if record.design is not None:
        facts += _design(record.design)
    facts.append(("Splits", record.decision.search))
    return Section("Data", (Facts(tuple(facts)),))


def _has_gaps(record: FitRecord) -> bool:
    return any(column.missing for column in record.columns)


def _design(design: DesignRecord) -> list[tuple[str, str]]:
    strata = "none" if design.strata is None else f"{design.n_strata:,} ({label(design.strata)})"
    psus = (
        "each row is its own" if design.psu is None else f"{design.n_psu:,} ({label(design.psu)})"
    )
    return [
        ("Weights", "none" if design.weights is None else label(design.weights)),
        ("Strata", strata),
        ("PSUs", psus),
        ("Effective N", f"{design.effective_nobs:,.0f} (Kish's, which allows for weights only)"),
        ("Design df", f"{design.df:,.0f}"),
    ]


def _items(record: FitRecord) -> Section:
    columns, count = record.columns, len(record.item_names())
    title = counted(count, "item") + (f" in {len(columns):,} columns" * (len(columns) > count))
    if len(columns) > _TABULATED_COLUMNS:
        return Section(title, (_items_by_type(record),))
    bandwidths = record.decision.guarantee.bandwidths
    cells = [
        ("Item", "r", [str(c.item + 1) for c in columns] if len(columns) > count else []),
        ("Column", "w", [label(c.name) for c in columns]),
        ("Type", "l", [c.kind for c in columns]),
        ("Levels", "r", ["" if c.kind == "continuous" else f"{c.levels:,}" for c in columns]),
        ("Missing", "r", [f"{c.missing:,}" for c in columns] if _has_gaps(record) else []),
        ("Bandwidth", "r", [f"{h:.4g}" if h else "" for h in bandwidths]),
    ]
    header, align, values = zip(*(each for each in cells if any(each[2])), strict=True)
    return Section(title, (Table(header, tuple(zip(*values, strict=True)), "".join(align)),))


def _items_by_type(record: FitRecord) -> Facts:
    groups: dict[str, list[str]] = {}
    sizes: dict[int, int] = {}
    for column in record.columns:
        groups.setdefault(column.kind, []).append(column.name)
        sizes[column.item] = sizes.get(column.item, 0) + 1
    if blocks := [name for item, name in enumerate(record.item_names()) if sizes[item] > 1]:
        groups["block" if len(blocks) == 1 else "blocks"] = blocks
    return Facts(
        tuple(
            (f"{len(names):,} {kind}", joined(names, ", ", _LISTED_NAMES_WIDTH))
            for kind, names in groups.items()
        )
    )


def _spectrum(record: FitRecord) -> Section:
    decision, guarantee = record.decision, record.decision.guarantee
    threshold, radius, number = record.threshold(), guarantee.radius(LEVEL), _format(record)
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
    blocks: list[Block] = [Facts(tuple(facts))]
    if rows:
        header = ("Rank", "Singular value", f"{LEVEL:.0%} interval", "Tail norm", "Counted")
        blocks.append(Table(header, _around(rows, count), "rrrrl"))
    return Section(f"Spectrum behind the {'estimate' if own else 'lower bound'}", tuple(blocks))


def _format(record: FitRecord) -> Callable[[float], str]:
    """One format for a spectrum, whose units follow the data's and can be of any size."""
    threshold = record.threshold()
    largest = max([threshold, *record.decision.guarantee.tail_norms])
    if threshold < 1e-5 or largest >= 1e4:
        return "{:.2e}".format
    return f"{{:.{max(2 - math.floor(math.log10(threshold)), 2)}f}}".format


def _guarantees(record: FitRecord) -> Section:
    guarantee = record.decision.guarantee
    together = (
        f"With {LEVEL:.0%} confidence{_correction(guarantee.log_family)}: the number of classes is "
        f"at least {guarantee.lower_bound(LEVEL)}"
    )
    if guarantee.truncated:
        together += (
            ". The spectrum is that of a projection, which can only lower it, so the intervals' "
            "lower ends hold and their upper ends may be too low."
        )
    else:
        together += (
            ", the intervals cover the true singular values, and the bound has counted every true "
            f"one above {_format(record)(2 * guarantee.radius(LEVEL))} on this split."
        )
    entries = [_estimate_guarantee(record), f"{together} {_bound_basis(record)}"]
    if guarantee.bandwidth_from_data:
        entries.append(
            "The theorem takes bandwidths as fixed in advance; here they were read from the data."
        )
    if _has_gaps(record):
        handling = {
            "pairwise": "Using the rows complete on each split",
            "category": "Counting a missing answer as an answer",
        }.get(record.missing, "Dropping incomplete rows")
        entries.append(
            f"{handling} assumes that missingness does not tie items together within classes."
        )
    return Section("Guarantees", (Bullets(tuple(entries)),))


def _correction(log_family: float) -> str:
    if log_family <= 0:
        return ""
    digits = log_family / math.log(10)
    size = f"{round(math.exp(log_family)):,}" if digits < 12 else f"about 10^{digits:.0f}"
    return f", corrected for {size} possible splits"


def _bound_basis(record: FitRecord) -> str:
    if record.design is None:
        return f"This holds at any N for independent rows, by {wording.PAPER}."
    return (
        f"This follows {wording.PAPER}, with McDiarmid's bound for the design. It takes the "
        "weights as fixed, so it is approximate."
    )


def _estimate_guarantee(record: FitRecord) -> str:
    decision = record.decision
    if record.method == "svt":
        return _svt_guarantee(record)
    source = wording.RANK_STATISTICS if record.method == "ks" else wording.LIMIT_LAW
    if decision.pvalues is None or decision.alpha is None:
        return f"The estimate follows {source}. {wording.criterion(record)} carries no error rate."
    basis = "The tests follow" if record.method == "ks" else "The tests use the limit law of"
    return (
        f"In large samples the estimate is too high with probability about {decision.alpha:.3g} or "
        f"less. It can be too low when classes are small or alike. {basis} {source}."
    )


def _svt_guarantee(record: FitRecord) -> str:
    delta, several = record.options["delta"], record.decision.guarantee.log_family > 0
    subject = "A split chosen in advance" if several else "The estimate"
    if record.design is not None:
        claim = f"{subject} counts too many classes with probability about {delta:.3g} or less."
    elif record.options["threshold"] == "plugin":
        claim = "Kwon and Mbakop advise the plugin threshold, but their theorem does not cover it."
    else:
        claim = f"{subject} counts too many classes with probability at most {2 * delta:.3g}."
    if several:
        claim += " The estimate is the largest count over the splits, uncorrected for their number."
    return claim


def _notes(record: FitRecord) -> Section | None:
    return Section("Notes", (Bullets(record.all_notes),)) if record.all_notes else None
