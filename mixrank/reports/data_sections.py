"""What every summary says of the rows and the items."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from mixrank.core.sample import DISCRETE
from mixrank.reports.document import PLAIN, Bullets, Cell, Facts, Section, Table
from mixrank.reports.words import counted, joined, label, when
from mixrank.results.records import DesignRecord, SampleRecord
from mixrank.sample.frames import NUMBERING
from mixrank.sample.limits import FEW_ROWS
from mixrank.sample.subset import BESIDE
from mixrank.sample.weighting import Replicates

_TABULATED_COLUMNS = 30
_NAMES_WIDTH = 600
_ANSWERS_WIDTH = 100
_METHODS = {
    "jk1": "jackknife",
    "jkn": "stratified jackknife",
    "brr": "balanced repeated replication",
    "fay": "Fay's method",
    "sdr": "successive differences",
}


def units(record: SampleRecord, otherwise: str = "rows") -> str:
    """Name what `nobs` counts, which is persons where each may have several responses."""
    paths = getattr(record, "paths", None)
    return "persons" if paths and (paths.is_over_time or paths.id) else otherwise


def unsaid_notes(record: SampleRecord, notes: Iterable[str]) -> tuple[str, ...]:
    """Return the notes other than those on what was assumed, which a report says at its start."""
    return tuple(note for note in notes if not note.startswith(record.assumed))


def notes_section(record: SampleRecord, notes: Sequence[str]) -> Section | None:
    return Section("Notes", (Bullets(others),)) if (others := unsaid_notes(record, notes)) else None


def lost_rows(record: SampleRecord) -> str | None:
    """Say how many rows were dropped for missing answers, if they are more than a few."""
    lost = record.dropped.get("missing answers", 0)
    if record.missing != "drop" or lost <= FEW_ROWS * (record.nobs + lost):
        return None
    return (
        f"{lost:,} of {record.nobs + lost:,} {units(record)} ({lost / (record.nobs + lost):.0%}) "
        "were dropped for missing answers, as asked; by default they are kept"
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
    left_out = when(reasons, f"; {sum(record.dropped.values()):,} left out ({reasons})")
    lost = lost_rows(record)
    cases = f"{record.nobs:,}" + (f"; {lost}" if lost and len(record.dropped) == 1 else left_out)
    # A fact's note adds how to undo it.
    assumed = (next((n for n in notes if n.startswith(fact)), fact) for fact in record.assumed)
    return [(units(record, "cases").title(), cases), *(("Assumed", fact) for fact in assumed)]


def used_section(record: SampleRecord, pairwise: str, *more: tuple[str, str]) -> Section:
    """Return "What was used". `pairwise` says how this result used the incomplete rows."""
    return Section("What was used", (Facts((*_data_facts(record, pairwise), *more)),), True)


def _data_facts(record: SampleRecord, pairwise: str) -> Iterator[tuple[str, str]]:
    counts = "" if record.freq is None else f" (frequencies in column {label(record.freq)})"
    reasons = "; ".join(f"{reason}: {rows:,}" for reason, rows in record.dropped.items())
    yield f"{units(record).title()} used", f"{record.nobs:,}{counts}"
    dropped = f"{sum(record.dropped.values()):,} ({reasons})" if reasons else "none"
    yield f"{units(record).title()} dropped", dropped
    if record.subset is not None:
        kept = when(record.design, "; the others keep their place in the design")
        name = "the given condition" if record.subset == BESIDE else label(record.subset)
        yield "Subset", f"the rows where {name} is true{kept}"
    if record.has_missing and record.missing in ("pairwise", "category"):
        as_answer = "counted as an answer of its own"
        yield "Missing", pairwise if record.missing == "pairwise" else as_answer
    if record.design is not None:
        yield from _design(record.design)
    if (sets := record.imputations) is not None:
        count = f"{len(sets.labels)}{when(sets.column != NUMBERING, f' ({label(sets.column)})')}"
        yield "Imputations", f"{count}, pooled by Rubin's rules; the rows are those of one"


def _design(design: DesignRecord) -> Iterator[tuple[str, str]]:
    weighting, replicates = design.weighting, design.weighting.replicates
    yield "Weights", "none" if design.weights is None else label(design.weights)
    for title, column, count, absent in (
        ("Strata", design.strata, design.n_strata, "none"),
        ("PSUs", design.psu, design.n_psu, "each row is its own"),
    ):
        if column is not None or replicates is None:
            yield title, absent if column is None else f"{count:,} ({label(column)})"
    if replicates is not None:
        yield "Replicates", f"{replicates_in_words(replicates)}, which give the variances"
    if (totals := weighting.calibration) is not None:
        formula = "as in the R design" if totals.projections else label(totals.formula, 200)
        yield "Calibration", formula
    if weighting.fpc:
        yield "Population", f"finite, at {'two stages' if weighting.fpc[1:] else 'one stage'}"
    yield "Effective N", f"{design.effective_nobs:,.0f} (Kish's, which allows for weights only)"
    yield "Design df", f"{design.df:,.0f}"


def replicates_in_words(replicates: Replicates) -> str:
    method = _METHODS.get(replicates.method, label(replicates.method))
    fay = f" at {replicates.fay:g}" if replicates.fay else ""
    return f"{len(replicates.columns):,} replicate weights ({method}{fay})"


def items_section(record: SampleRecord, bandwidths: Sequence[float | None] = ()) -> Section:
    columns, count = record.columns, len(record.item_names())
    title = counted(count, "item") + when(len(columns) > count, f" in {len(columns):,} columns")
    if len(columns) > _TABULATED_COLUMNS:
        return Section(title, (_items_by_type(record), *_answers(record)))
    titles = [label(record.variable_labels.get(c.name, "-")) for c in columns]
    cells: list[tuple[str, str, Sequence[str]]] = [
        ("Item", "r", [str(c.item + 1) for c in columns] if len(columns) > count else []),
        ("Column", "w", [label(c.name) for c in columns]),
        ("Label", "w", titles if record.variable_labels else []),
        ("Type", "l", [c.kind for c in columns]),
        (
            "Levels",
            "r",
            [PLAIN.number(c.levels, 0) if c.kind in DISCRETE else "" for c in columns],
        ),
        (
            "Missing",
            "r",
            [PLAIN.number(c.missing, 0) for c in columns] if record.has_missing else [],
        ),
        ("Bandwidth", "r", [Cell.of(f"{h:.4g}", {"": h}) if h else "" for h in bandwidths]),
    ]
    header, align, values = zip(*(column for column in cells if any(column[2])), strict=True)
    table = Table(header, tuple(zip(*values, strict=True)), "".join(align))
    return Section(title, (table, *_answers(record)))


def _answers(record: SampleRecord) -> list[Table]:
    """Tabulate each distinct list of answers once, so that a misread one stands out."""
    groups: dict[str, list[str]] = {}
    for column in record.columns:
        if column.labels:
            separator = " < " if column.kind == "ordinal" else ", "
            # With missing answers, `levels` may count "missing" as well.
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
    lists = {kind: joined(names, ", ", _NAMES_WIDTH) for kind, names in groups.items()}
    return Facts(tuple((f"{len(groups[kind]):,} {kind}", text) for kind, text in lists.items()))
