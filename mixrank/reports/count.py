"""What is said of a count of the classes: its summary, and its sentence for a methods section.

The summary follows a reader's questions: the answer, the notes, and then the details, among them
what each statement promises and assumes. The figures and the paper share its phrases.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from mixrank.core.options import LEVEL
from mixrank.errors import keyword
from mixrank.reports import recommendation
from mixrank.reports.data_sections import items_section, notes_section, sample_facts, used_section
from mixrank.reports.document import APA, PLAIN, Block, Bullets, Cell, Facts, Row, Section, Table
from mixrank.reports.words import classes, joined, sentences, span, when
from mixrank.results.count import ROWS_PAST_ESTIMATE, FitRecord

# A summary has no list of references, so it cites these in words of its own.
_SOURCES = {
    "kwon2021": "Kwon and Mbakop (2021, Annals of Statistics)",
    "robin2000": "Robin and Smith (2000)",
    "kasahara2014": "Kasahara and Shimotsu (2014)",
}
_SIDE_WIDTH = 120
_MOST_ROWS = 14
_STRENGTH = (
    "Strength, from 0 to 1, is how well two halves of the items agree on the contrast that would "
    "add a class. It is a correlation on held-out cases, and decides nothing."
)
_TAIL_NORM = (
    "Each class adds one singular value to a split's table. A tail norm is the root of the sum of "
    "squares of one singular value and all smaller ones."
)


def headline(record: FitRecord) -> str:
    """Return the title of the summary, and of the figure of the evidence."""
    if record.checked is None:
        return f"At least {classes(record.decision.n_components, 'latent')}"
    return f"Recommended: {classes(record.checked.findings.n_components, 'latent')}"


def _raised(record: FitRecord) -> str:
    """Say so if the estimate is the lower bound's, since the tests stopped short of it."""
    decision, fewer = record.decision, record.decision.n_components - 1
    rejected = sum(p <= (decision.alpha or 0) for p in (decision.pvalues or ())[:fewer])
    return when(
        rejected < fewer,
        "The estimate was raised to the lower bound, which shows more classes than these tests.",
    )


def criterion(record: FitRecord) -> str:
    return str(record.options["criterion"]).upper()


def sides(record: FitRecord, columns: int) -> list[str]:
    """Name the two sides of the deciding split, each in about `columns`."""
    names, split = record.item_names(), record.decision.guarantee.deciding_split
    return [joined([names[item] for item in side], " + ", columns) for side in split]


def threshold_name(record: FitRecord) -> str:
    return f"{'McDiarmid' if record.design else record.options['threshold']} threshold"


def rule(record: FitRecord) -> str:
    """Say how the estimate was made, with the settings needed to repeat it."""
    options, decision = record.options, record.decision
    if record.method == "svt":
        return f"{threshold_name(record)} at delta = {options['delta']:.3g}"
    if decision.alpha is None or decision.pvalues is None:
        return f"{criterion(record)} of rank statistics"
    kind = "calibrated" if record.method == "calibrated" else "sequential"
    automatic = when(options.get("alpha") == "auto", " (auto)")
    ratio = when(decision.has_ratio_test, " and a likelihood-ratio test")
    return f"{kind} rank tests{ratio} at alpha = {decision.alpha:.3g}{automatic}"


def bound_kind(record: FitRecord) -> str:
    """Say in what sense the reported lower bound holds for this fit."""
    if record.is_bound_by_tests:
        return "large-sample" if record.decision.pvalues else "no test gives a higher one"
    if record.design is not None:
        return "approximate under the survey design"
    if record.held_out is None and record.decision.guarantee.bandwidth_from_data:
        return "finite-sample if the bandwidths are taken as fixed"
    return "finite-sample"


def methods_sentence(record: FitRecord) -> str:
    estimate, cite = classes(record.decision.n_components, "latent"), _SOURCES.__getitem__
    ceiling = when(record.at_ceiling, ", the most that the splits examined could show")
    design, recommended = when(record.design, ", allowing for the survey design"), ""
    if record.imputations is not None:
        design += f", pooled over {len(record.imputations.labels)} imputations"
    if record.checked is not None and record.checked.findings.skipped is None:
        number = classes(record.checked.findings.n_components)
        recommended = f"; model-based checks, which carry no guarantee, recommended {number}"
    return (
        f"Assuming that the {len(record.item_names()):,} items are independent within classes, "
        f"we estimated at least {estimate}{ceiling} (N = {record.nobs:,}{design}), using "
        f"{estimator(record, cite)} in mixrank {record.mixrank_version}; the {LEVEL:.0%} lower "
        f"confidence bound, {bound_source(record, cite)}, was {record.lower_bound()} "
        f"({bound_kind(record)}){recommended}."
    )


def estimator(record: FitRecord, cite: Callable[[str], str]) -> str:
    """Name the estimator with its source, which `cite` words from the work's key."""
    if record.method == "svt":
        return f"the singular-value estimator of {cite('kwon2021')} with the {rule(record)}"
    if record.decision.pvalues is None:
        return f"the {criterion(record)} estimator of {cite('kasahara2014')}"
    is_ks = record.method == "ks"
    source = cite("kasahara2014") if is_ks else f"the limit law of {cite('robin2000')}"
    ratio = when(record.decision.has_ratio_test, " and an approximate law for the ratio")
    return f"large-sample {rule(record)}, based on {source}{ratio},"


def bound_source(record: FitRecord, cite: Callable[[str], str]) -> str:
    if record.is_bound_by_tests:
        return "from those tests" if record.decision.pvalues else "with no test"
    if record.held_out is not None:
        return "from e-values on held-out cases"
    return "corrected for all splits" if record.method == "svt" else f"following {cite('kwon2021')}"


def spectrum_format(record: FitRecord) -> Callable[[float], Cell]:
    """Return one format for a spectrum, whose units follow the data's and can be of any size."""
    threshold = record.threshold()
    largest = max([threshold, *record.decision.guarantee.tail_norms])
    is_extreme = threshold < 1e-5 or largest >= 1e4
    form = ".2e" if is_extreme else f".{max(2 - math.floor(math.log10(threshold)), 2)}f"
    return lambda value: Cell.of(format(value, form), {"": value})


def paper_table(record: FitRecord) -> Table:
    """Return what decided the estimate, for each number of classes up to just past it."""
    decision = record.decision
    if decision.pvalues is not None:
        header, cells = "p", [APA.pvalue(min(max(p, 0), 1)) for p in decision.pvalues]
        note = "Each line is a large-sample test that so many classes make the items independent."
        note = sentences(note, _raised(record))
    elif decision.criteria is not None:
        header, cells = criterion(record), [APA.number(x, 2) for x in decision.criteria]
        note = "Smaller is better."
    else:
        header, cells = "Tail norm", [APA.number(x, -1) for x in decision.guarantee.tail_norms]
        note = f"Each that reaches {APA.number(record.threshold(), -1)} counts as a class."
    shown = enumerate(cells[: decision.n_components + ROWS_PAST_ESTIMATE], 1)
    rows = tuple((APA.number(k, 0), cell) for k, cell in shown)
    title = "Classes needed to make the items independent"
    return Table(("Classes", header), rows, "rr", title, note)


def sections(record: FitRecord) -> list[Section]:
    """Return the summary's sections."""
    used = span([finding.nobs for finding in record.decision.findings])
    pairwise = f"pairwise: each comparison uses the rows complete on its items ({used})"
    details = (
        recommendation.checks_section(record),
        used_section(record, pairwise),
        items_section(record, record.decision.guarantee.bandwidths),
        _evidence(record),
        Section("Guarantees", (Bullets(tuple(_guarantees(record))),)),
        _spectrum(record),
    )
    first = filter(None, [_answer(record), notes_section(record, record.all_notes)])
    return [*first, *(replace(section, is_detail=True) for section in details if section)]


def _answer(record: FitRecord) -> Section:
    estimate, bound, names = record.decision.n_components, record.lower_bound(), record.item_names()
    blocks: list[Block] = []
    if record.checked is not None:
        findings = record.checked.findings
        reasons = recommendation.facts(findings, names, with_estimate=False)
        blocks.append(Facts((("Model", recommendation.model(findings, names)), *reasons)))
    facts = [
        ("Estimate", f"at least {classes(estimate)} ({_estimate_kind(record)})"),
        (f"{LEVEL:.0%} lower bound", f"at least {classes(bound)} ({bound_kind(record)})"),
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
    return Section(headline(record), tuple(blocks))


def _method(record: FitRecord) -> str:
    if record.method == "ks":
        return "ks, {} (bins = {bins}, combine = {combine})".format(rule(record), **record.options)
    if record.method == "svt":
        kernel = f", {record.options['kernel']} kernel"
        return f"svt, {rule(record)}{when(any(record.decision.guarantee.bandwidths), kernel)}"
    return rule(record)


def _estimate_kind(record: FitRecord) -> str:
    if record.method != "svt":
        return "no error rate" if record.decision.pvalues is None else "large-sample"
    if record.decision.guarantee.log_family > 0:
        return "uncorrected for the number of splits"
    return "tail norms that reach the threshold"


def _evidence(record: FitRecord) -> Section | None:
    decision, estimate = record.decision, record.decision.n_components
    if decision.pvalues is not None and decision.alpha is not None:
        return _tests(record, decision.pvalues, decision.alpha)
    if decision.criteria is None:
        return None
    rows = [
        (PLAIN.number(m, 0), PLAIN.number(value, 2), when(m == estimate, "the estimate"))
        for m, value in enumerate(decision.criteria, 1)
    ]
    table = Table(("Classes", criterion(record), ""), _around(rows, estimate), "rrl")
    return Section("Criterion behind the estimate (smaller is better)", (_splits(record), table))


def _tests(record: FitRecord, pvalues: Sequence[float], alpha: float) -> Section:
    estimate, raised = record.decision.n_components, _raised(record)
    tests: list[tuple[str, str]] = [
        (PLAIN.pvalue(p), "rejected" if p <= alpha else "not rejected") for p in pvalues
    ]
    if len(tests) < estimate and not raised:
        tests.append(("", "cannot be tested"))
    rows: list[Row] = [("Hypothesis", "p-value", "Strength", "Verdict")]
    for m, (p, verdict) in enumerate(tests, 1):
        strength = "" if record.strength(m) is None else PLAIN.number(record.strength(m), 2)
        chosen = when(m == estimate, ": the estimate")
        rows.append((f"at most {classes(m)}", p, strength, verdict + chosen))
    align, about_strength = "lrrl", _STRENGTH
    if record.held_out is None:
        rows, align, about_strength = [(*row[:2], row[3]) for row in rows], "lrl", ""
    blocks = _splits(record), Table(rows[0], _around(rows[1:], estimate), align)
    return Section("Tests behind the estimate", (*blocks, *filter(None, [raised, about_strength])))


def _splits(record: FitRecord) -> str:
    return (
        "A split is two sets of items. With m classes, the table of one set against the other has "
        f"rank m at most. Examined: {record.decision.search}."
    )


def _around(rows: Sequence[Row], count: int) -> tuple[Row, ...]:
    """Return the rows up to just past `count`. A long run of them loses its middle."""
    rows = rows[: count + ROWS_PAST_ESTIMATE]
    if len(rows) <= _MOST_ROWS:
        return tuple(rows)
    ellipsis = ("...", *[""] * (len(rows[0]) - 1))
    return (*rows[:3], ellipsis, *rows[4 - _MOST_ROWS :])


def _spectrum(record: FitRecord) -> Section:
    decision, guarantee = record.decision, record.decision.guarantee
    threshold, radius, number = record.threshold(), guarantee.radius(LEVEL), spectrum_format(record)
    rows, spectrum = [], zip(guarantee.singular_values, guarantee.tail_norms, strict=False)
    for rank, (value, tail) in enumerate(spectrum, 1):
        ends = {"low": max(value - radius, 0.0), "high": value + radius}
        interval = Cell.of(" to ".join(map(number, ends.values())), ends)
        counts = "yes" if tail >= threshold else "no"
        rows.append((PLAIN.number(rank, 0), number(value), interval, number(tail), counts))
    reading = f"{number(threshold)}; each tail norm that reaches it counts as a class"
    if not any(tail >= threshold for tail in guarantee.tail_norms):
        reading += ", and there is always one"
    facts = Facts((("Split", " | ".join(sides(record, _SIDE_WIDTH))), ("Threshold", reading)))
    blocks: list[Block] = [_TAIL_NORM, facts]
    if decision.threshold is not None:
        subject, count, blocks = "estimate", decision.n_components, [_splits(record), *blocks]
    else:
        is_second = record.held_out or record.is_bound_by_tests
        subject = "theorem's bound" if is_second else "lower bound"
        count = guarantee.lower_bound(LEVEL)
    if rows:
        header = ("Rank", "Singular value", f"{LEVEL:.0%} interval", "Tail norm", "Counted")
        blocks.append(Table(header, _around(rows, count), "rrrrl"))
    return Section(f"Spectrum behind the {subject}", tuple(blocks))


def _guarantees(record: FitRecord) -> Iterator[str]:
    """Say what each statement of the fit promises, and what it assumes."""
    yield _svt_guarantee(record) if record.method == "svt" else _test_guarantee(record)
    theorem = _theorem_guarantee(record)
    if record.imputations is not None:
        yield (
            "No finite-sample bound holds for imputed answers, so the lower bound is what the "
            "pooled tests reject. They need an imputation model that keeps the classes; a wrong "
            "one can add or hide some. The spectrum below is the first imputation's, and its "
            "intervals take those answers as observed."
        )
    elif record.is_bound_by_tests:
        yield (
            "Replicate weights do not say which rows were drawn together, so no rows can be held "
            f"out, and the lower bound is what the tests reject. Give {keyword('psu')} too for the "
            "held-out one."
        )
        yield f"A theorem gives a second bound from the spectrum below. {theorem}"
    elif record.held_out is not None:
        yield _held_out_guarantee(record, record.held_out.thinned_to)
        yield f"A theorem gives a second bound, usually lower, from the spectrum below. {theorem}"
    else:
        yield theorem
    if record.decision.guarantee.bandwidth_from_data:
        yield "The theorem takes bandwidths as fixed in advance; here they were read from the data."
    if record.has_missing:
        handling = {
            "pairwise": "Using the rows complete on each split",
            "category": "Counting a missing answer as an answer",
        }.get(record.missing, "Dropping incomplete rows")
        yield f"{handling} assumes that missingness does not tie items together within classes."


def _test_guarantee(record: FitRecord) -> str:
    decision, is_ks = record.decision, record.method == "ks"
    source = _SOURCES["kasahara2014" if is_ks else "robin2000"]
    if decision.pvalues is None or decision.alpha is None:
        return f"The estimate follows {source}. {criterion(record)} carries no error rate."
    shared = (
        " In this small sample a likelihood-ratio test shares the level with them; its reference "
        "law is an approximation, checked by simulation."
    )
    return (
        f"In large samples the estimate is too high with probability about {decision.alpha:.3g} or "
        "less. It can be too low when classes are small or alike. The tests "
        f"{'follow' if is_ks else 'use the limit law of'} {source}."
    ) + when(decision.has_ratio_test, shared)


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


def _held_out_guarantee(record: FitRecord, thinned_to: int | None) -> str:
    claim = (
        f"The {LEVEL:.0%} lower bound of {record.lower_bound()} comes from e-values: features are "
        "learnt on a third of the rows, and tested on the others."
    )
    if thinned_to is not None:
        claim += f" It used a random {thinned_to:,} of the rows."
    if record.design is None:
        return f"{claim} It holds at any N for independent rows, given the items and their types."
    units = "rows" if record.design.psu is None else "whole PSUs"
    return (
        f"{claim} It takes {units} as independent draws, ignores strata, and assumes that none "
        "could weigh more than the heaviest in the sample, so it is approximate."
    )


def _theorem_guarantee(record: FitRecord) -> str:
    guarantee, claim = record.decision.guarantee, f"With {LEVEL:.0%} confidence"
    if (digits := guarantee.log_family / math.log(10)) > 0:
        splits = f"{10**digits:,.0f}" if digits < 12 else f"about 10^{digits:.0f}"
        claim += f", corrected for {splits} possible splits"
    claim += f": the number of classes is at least {guarantee.lower_bound(LEVEL)}"
    if guarantee.truncated:
        claim += (
            ". The spectrum is that of a projection, which can only lower it, so the intervals' "
            "lower ends hold and their upper ends may be too low."
        )
    else:
        claim += (
            ", the intervals cover the true singular values, and the bound has counted every true "
            f"one above {spectrum_format(record)(2 * guarantee.radius(LEVEL))} on this split."
        )
    if record.design is None:
        return f"{claim} This holds at any N for independent rows, by {_SOURCES['kwon2021']}."
    is_guessed = record.weighting.replicates is not None and record.design.psu is None
    units = when(is_guessed, f", and the rows as {record.design.df + 1:,.0f} equal PSUs")
    return (
        f"{claim} This follows {_SOURCES['kwon2021']}, with McDiarmid's bound for the design. It "
        f"takes the weights as fixed{units}, so it is approximate."
    )
