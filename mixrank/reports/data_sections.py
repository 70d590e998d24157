"""What every summary says of the rows and the items."""

from __future__ import annotations

from collections.abc import Sequence

from mixrank.reports.document import Bullets, Facts, Section, Table
from mixrank.reports.record import DesignRecord, SampleRecord
from mixrank.reports.words import counted, joined, label
from mixrank.sample.limits import FEW_ROWS
from mixrank.sample.reading.stacking import NUMBERING
from mixrank.sample.reading.subset import BESIDE
from mixrank.sample.weighting import Replicates

_TABULATED_COLUMNS = 30
_LISTED_NAMES_WIDTH = 600
_ANSWERS_WIDTH = 100
_METHODS = {
    "jk1": "jackknife",
    "jkn": "stratified jackknife",
    "brr": "balanced repeated replication",
    "fay": "Fay's method",
    "sdr": "successive differences",
}


def notes_section(record: SampleRecord, notes: Sequence[str]) -> Section | None:
    """Return the notes that the first lines have not given."""
    others = tuple(note for note in notes if not note.startswith(record.assumed))
    return Section("Notes", (Bullets(others),)) if others else None


def lost_rows(record: SampleRecord) -> str | None:
    """For the first lines of a printout, if more than a few rows were dropped for their gaps."""
    lost = record.dropped.get("missing answers", 0)
    if record.missing != "drop" or lost <= FEW_ROWS * (record.nobs + lost):
        return None
    return (
        f"{lost:,} of {record.nobs + lost:,} rows ({lost / (record.nobs + lost):.0%}) were dropped "
        "for missing answers, as asked; by default they are kept"
    )


def lost_rows_in_brief(record: SampleRecord) -> str:
    return f"; {lost}" if (lost := lost_rows(record)) else ""


def why_left_out(record: SampleRecord) -> str:
    """Count the cases that were left out, by reason."""
    # Version 0.1, which kept no spreads, also left a case with one answer out of a count.
    is_blank = record.missing == "pairwise" and record.spreads
    words = {"missing answers": "no answers"} if is_blank else {}
    return "; ".join(f"{words.get(why, why)}: {rows:,}" for why, rows in record.dropped.items())


def sample_facts(record: SampleRecord, notes: Sequence[str]) -> list[tuple[str, str]]:
    """Return a summary's lines on the cases, and on what was made of the data unasked."""
    reasons = why_left_out(record)
    left_out = f"; {sum(record.dropped.values()):,} left out ({reasons})" * bool(reasons)
    lost = lost_rows(record)
    cases = f"{record.nobs:,}" + (f"; {lost}" if lost and len(record.dropped) == 1 else left_out)
    # A fact's note adds how to undo it.
    assumed = (next((n for n in notes if n.startswith(fact)), fact) for fact in record.assumed)
    return [("Cases", cases), *(("Assumed", each) for each in assumed)]


def data_facts(record: SampleRecord, pairwise: str) -> list[tuple[str, str]]:
    """`pairwise` says what that treatment of missing answers means for this result."""
    counts = "" if record.freq is None else f" (frequencies in column {label(record.freq)})"
    reasons = "; ".join(f"{reason}: {rows:,}" for reason, rows in record.dropped.items())
    facts = [
        ("Rows used", f"{record.nobs:,}{counts}"),
        ("Rows dropped", f"{sum(record.dropped.values()):,} ({reasons})" if reasons else "none"),
    ]
    if record.subset is not None:
        kept = "; the others keep their place in the design" * (record.design is not None)
        name = "the given condition" if record.subset == BESIDE else label(record.subset)
        facts.append(("Subset", f"the rows where {name} is true{kept}"))
    if record.has_gaps and record.missing == "pairwise":
        facts.append(("Missing", pairwise))
    if record.has_gaps and record.missing == "category":
        facts.append(("Missing", "counted as an answer of its own"))
    if record.design is not None:
        facts += _design(record.design)
    if (sets := record.imputations) is not None:
        column = f" ({label(sets.column)})" * (sets.column != NUMBERING)
        facts.append(
            (
                "Imputations",
                f"{len(sets.labels)}{column}, pooled by Rubin's rules; the rows are those of one",
            )
        )
    return facts


def _design(design: DesignRecord) -> list[tuple[str, str]]:
    strata = "none" if design.strata is None else f"{design.n_strata:,} ({label(design.strata)})"
    psus = (
        "each row is its own" if design.psu is None else f"{design.n_psu:,} ({label(design.psu)})"
    )
    facts, weighting = [("Strata", strata), ("PSUs", psus)], design.weighting
    if (own := weighting.replicates) is not None:
        facts = [
            fact for fact, name in zip(facts, (design.strata, design.psu), strict=True) if name
        ]
        facts.append(("Replicates", f"{replicates_in_words(own)}, which give the variances"))
    if (totals := weighting.calibration) is not None:
        facts.append(
            (
                "Calibration",
                "as in the R design" if totals.projections else label(totals.formula, 200),
            )
        )
    if weighting.fpc:
        facts.append(
            ("Population", f"finite, at {'two stages' if weighting.fpc[1:] else 'one stage'}")
        )
    return [
        ("Weights", "none" if design.weights is None else label(design.weights)),
        *facts,
        ("Effective N", f"{design.effective_nobs:,.0f} (Kish's, which allows for weights only)"),
        ("Design df", f"{design.df:,.0f}"),
    ]


def replicates_in_words(own: Replicates) -> str:
    method = _METHODS.get(own.method, label(own.method)) + (f" at {own.fay:g}" if own.fay else "")
    return f"{len(own.columns):,} replicate weights ({method})"


def items_section(record: SampleRecord, bandwidths: Sequence[float | None] = ()) -> Section:
    columns, count = record.columns, len(record.item_names())
    title = counted(count, "item") + (f" in {len(columns):,} columns" * (len(columns) > count))
    if len(columns) > _TABULATED_COLUMNS:
        return Section(title, (_items_by_type(record), *_answers(record)), is_detail=True)
    cells = [
        ("Item", "r", [str(c.item + 1) for c in columns] if len(columns) > count else []),
        ("Column", "w", [label(c.name) for c in columns]),
        (
            "Label",
            "w",
            [label(record.variable_labels.get(c.name, "-")) for c in columns]
            * bool(record.variable_labels),
        ),
        ("Type", "l", [c.kind for c in columns]),
        ("Levels", "r", ["" if c.kind == "continuous" else f"{c.levels:,}" for c in columns]),
        ("Missing", "r", [f"{c.missing:,}" for c in columns] if record.has_gaps else []),
        ("Bandwidth", "r", [f"{h:.4g}" if h else "" for h in bandwidths]),
    ]
    header, align, values = zip(*(each for each in cells if any(each[2])), strict=True)
    table = Table(header, tuple(zip(*values, strict=True)), "".join(align))
    return Section(title, (table, *_answers(record)), is_detail=True)


def _answers(record: SampleRecord) -> list[Table]:
    """Each distinct list of answers once, so that a misread one stands out."""
    groups: dict[str, list[str]] = {}
    for column in record.columns:
        if column.labels:
            separator = " < " if column.kind == "ordinal" else ", "
            # With gaps, `levels` may count "missing" as well.
            observed = column.levels - (record.missing == "category" and column.missing > 0)
            shown = [label(text, 40) for text in column.labels]
            more = f"{separator}... ({observed:,} in all)" if observed > len(shown) else ""
            groups.setdefault(separator.join(shown) + more, []).append(column.name)
    rows = tuple(
        ("all" if len(names) == len(record.columns) else joined(names, ", ", _ANSWERS_WIDTH), text)
        for text, names in groups.items()
    )
    return [Table(("Columns", "Answers, as read"), rows, "ww")] if rows else []


def _items_by_type(record: SampleRecord) -> Facts:
    groups: dict[str, list[str]] = {}
    for column in record.columns:
        groups.setdefault(column.kind, []).append(column.name)
    if blocks := record.block_names():
        groups["block" if len(blocks) == 1 else "blocks"] = blocks
    return Facts(
        tuple(
            (f"{len(names):,} {kind}", joined(names, ", ", _LISTED_NAMES_WIDTH))
            for kind, names in groups.items()
        )
    )
