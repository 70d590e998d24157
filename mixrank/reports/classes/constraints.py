"""What a summary and a paper say of a fit's constraints, and of their test."""

from __future__ import annotations

from mixrank.inference.estimates import select
from mixrank.reports.document import Style
from mixrank.reports.words import printable, when
from mixrank.results.parameters import constraints_of
from mixrank.results.records import ClassRecord

_CAVEATS = {
    "boundary": (
        " A value is fixed on a boundary, which makes the test conservative: in large samples the "
        "p-value errs on the high side."
    ),
    "singular": (
        " Where the constraints hold, the free model loses some of its identification, so the "
        "p-value is only a rough guide."
    ),
}


def constraints_in_words(record: ClassRecord) -> str:
    """List the constraints, as in "a=1[class 2] = b=1[class 2]; c=1[class 1] = 0"."""
    equations = [
        " = ".join(part if isinstance(part, str) else f"{part:.10g}" for part in constraint)
        for constraint in constraints_of(record, record.names)
    ]
    return printable("; ".join(equations))


def likelihood_ratio_in_words(record: ClassRecord, style: Style) -> str:
    """Give the likelihood-ratio test against the free model, or say why there is none."""
    (test,) = select(record.tests, "constraints")
    if test.statistic is None or test.p_value is None:
        return (
            "The constraints cannot be tested, since the data determine no more parameters without "
            "them than with them."
        )
    statistic = f"{style.symbol(test)}({style.degrees(test)}) = {test.statistic:,.2f}"
    how = when(record.design, ", corrected for the design")
    how += when(record.imputations, ", pooled over the imputations")
    shown = style.pvalue(test.p_value)
    return (
        f"The likelihood-ratio test against the free model{how}{when(how, ',')} gives {statistic}, "
        f"p {when(shown[0] not in '<>', '= ')}{shown}.{_CAVEATS.get(test.level, '')}"
    )
