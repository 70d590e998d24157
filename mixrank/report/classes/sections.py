"""What the summary of fitted classes says, in the order in which it says it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from mixrank.classes.estimates import Estimate
from mixrank.core.options import LEVEL
from mixrank.report import phrases, wording
from mixrank.report.classes import tables
from mixrank.report.classes.record import ClassRecord
from mixrank.report.content import Bullets, Facts, Row, Section, Table
from mixrank.report.data_sections import data_facts
from mixrank.report.labels import joined, label

_CLASSES_ACROSS = 4
_SHOWN_PAIRS = 5
_INTERVAL = f"{LEVEL:.0%} interval"


def sections(record: ClassRecord) -> list[Section]:
    every = (_answer, _profiles, _covariates, _membership, _path, _residuals, _data, _notes)
    return [section for build in every if (section := build(record))]


def _answer(record: ClassRecord) -> Section:
    origin = "from mixrank's count and its checks" if record.counted else "as given"
    facts = [("Classes", f"{record.n_classes}, {origin}")]
    if record.notes:
        facts.append(("Please read", f"{phrases.counted(len(record.notes), 'note')} at the end"))
    rows = tuple(
        (str(e.number), _number(e.estimate, 3), _number(e.std_error, 3), _interval(e, 3))
        for e in record.fit.shares
    )
    design = ", allow for the survey design," if record.design else ""
    caveat = (
        "Items are assumed independent within classes. Standard errors and intervals are "
        f"large-sample{design} and take the number of classes as known."
    )
    table = Table(("Class", "Share", "Std. error", _INTERVAL), rows, "rrrr")
    return Section(
        phrases.classes(record.n_classes, "latent"), (Facts(tuple(facts)), table, caveat)
    )


def _profiles(record: ClassRecord) -> Section:
    kinds = {column.name: column.kind for column in record.columns}
    groups: dict[str, list[Sequence[Estimate]]] = {}
    for at in range(0, len(record.fit.profiles), record.n_classes):
        level = record.fit.profiles[at : at + record.n_classes]
        groups.setdefault(level[0].name, []).append(level)
    rows: list[Row] = []
    for name, levels in groups.items():
        # The first answer of two is the rest.
        for at, across in enumerate(levels[-1:] if kinds[name] == "binary" else levels):
            digits = 2 if kinds[name] != "continuous" else _digits(across)
            cells = (
                f"{_number(e.estimate, digits)} ({_number(e.std_error, digits)})" for e in across
            )
            rows.append(("" if at else label(name), label(across[0].level), *cells))
    smooth = " A continuous item has its mean, standard deviation and quartiles." * (
        "continuous" in kinds.values()
    )
    caption = f"The chance of each answer in each class, with its standard error.{smooth}"
    return Section(
        "Profiles", (caption, *_by_class(("Item", "Answer"), rows, "ww", record.n_classes))
    )


def _by_class(head: Row, rows: Sequence[Row], align: str, classes: int) -> Iterator[Table]:
    """Rows that end in one cell a class, as tables that fit the page."""
    lead, tables_needed = len(head), math.ceil(classes / _CLASSES_ACROSS)
    across = math.ceil(classes / tables_needed)
    for start in range(0, classes, across):
        numbers = range(start + 1, min(start + across, classes) + 1)
        body = tuple((*row[:lead], *row[lead + start :][: len(numbers)]) for row in rows)
        yield Table((*head, *(f"Class {n}" for n in numbers)), body, align + "r" * len(numbers))


def _covariates(record: ClassRecord) -> Section | None:
    if not record.coefficients:
        return None
    rows = []
    for each in record.coefficients:
        digits, pvalue = (
            _digits([each]),
            "-" if each.p_value is None else wording.pvalue(each.p_value),
        )
        numbers = (
            _number(each.estimate, digits),
            _number(each.std_error, digits),
            _interval(each, digits),
        )
        rows.append((str(each.number), label(each.name), *numbers, pvalue))
    caption = (
        "Log odds of each class against class 1. They were estimated in a second step, so the "
        "covariates do not shape the classes, and the errors allow for the first."
    )
    header = ("Class", "Term", "Estimate", "Std. error", _INTERVAL, "p-value")
    return Section("Covariates", (caption, Table(header, tuple(rows), "rwrrrr")))


def _membership(record: ClassRecord) -> Section | None:
    if record.n_classes == 1:
        return None
    means = tables.classification(record).to_numpy().tolist()
    rows = [
        (str(k), *(_number(None if math.isnan(p) else p, 2) for p in row))
        for k, row in enumerate(means, 1)
    ]
    right = sum(row[at] for at, row in enumerate(record.fit.classification))
    caption = (
        f"Entropy is {record.fit.path[-1].entropy:.2f}, where 1 means that every row's class is "
        f"certain. By the model, {right:.0%} of the rows are in their likeliest class. Below is "
        "the mean chance of each class, by likeliest class."
    )
    return Section("Membership", (caption, *_by_class(("Likeliest",), rows, "r", record.n_classes)))


def _path(record: ClassRecord) -> Section:
    rows = tuple(
        (
            f"{classes}{'' if step.converged else '*'}",
            f"{step.loglik:,.2f}",
            f"{step.parameters:,}",
            f"{record.aic(classes):,.1f}",
            f"{record.bic(classes):,.1f}",
            f"{step.entropy:.2f}" if classes > 1 else "",
            f"{step.smallest_share:.3f}",
        )
        for classes, step in enumerate(record.fit.path, 1)
    )
    header = ("Classes", "Log-lik.", "Params", "AIC", "BIC", "Entropy", "Smallest")
    remarks = []
    if not all(step.converged for step in record.fit.path):
        remarks.append("A starred fit has not converged.")
    if any(column.kind == "continuous" for column in record.columns):
        remarks.append("The likelihood is that of the continuous items' bins.")
    if record.design is not None:
        remarks.append(
            "Under a survey design it is a pseudo-likelihood, so AIC and BIC are rough guides."
        )
    return Section(
        "Fits on the way", (Table(header, rows, "r" * 7), *filter(None, [" ".join(remarks)]))
    )


def _residuals(record: ClassRecord) -> Section | None:
    largest = tables.residuals(record).sort_values("bvr", ascending=False, kind="stable")
    rows = tuple(
        (label(a), label(b), f"{value:,.2f}")
        for a, b, value, _ in largest[:_SHOWN_PAIRS].to_numpy()
    )
    caption = (
        "Pearson's chi-square of a pair against the model, over its degrees of freedom. It is no "
        "test, but a value well above 4 suggests that the pair is related within classes."
    )
    table = Table(("Item", "Item", "Residual"), rows, "wwr")
    return Section("Pairs that fit worst", (caption, table)) if rows else None


def _data(record: ClassRecord) -> Section:
    facts = data_facts(record, "each row counts with the answers that it gave")
    if blocks := record.block_names():
        facts.append(("Blocks", joined(blocks, ", ", 600)))
    return Section("Data", (Facts(tuple(facts)),))


def _notes(record: ClassRecord) -> Section | None:
    return Section("Notes", (Bullets(record.notes),)) if record.notes else None


def _digits(estimates: Sequence[Estimate]) -> int:
    """Decimals that show about two digits of the standard errors; negative for an exponent."""
    scale = max(e.std_error or abs(e.estimate or 0) / 100 for e in estimates) or 0.1
    digits = 1 - math.floor(math.log10(scale))
    return max(digits, 0) if -6 <= digits <= 6 else -1


def _number(value: float | None, digits: int) -> str:
    if value is None:
        return "-"
    return f"{value:.3e}" if digits < 0 else f"{value:,.{digits}f}"


def _interval(each: Estimate, digits: int) -> str:
    if each.conf_low is None:
        return "-"
    return f"{_number(each.conf_low, digits)} to {_number(each.conf_high, digits)}"
