"""Signs that a column is not what the analysis takes it for."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from mixrank.core.quantiles import MAX_VALUES
from mixrank.core.rows import Array
from mixrank.formula.names import listed
from mixrank.formula.terms import Term
from mixrank.sample.advice.missing_codes import MISSING_AMONG_WORDS, stray_codes
from mixrank.sample.items.coding import MAX_ORDINAL_VALUES, Coding
from mixrank.sample.items.column_summary import Profile
from mixrank.sample.reading.answers import as_number

_MAX_NAMED = 40
_DESIGN_NAMES = {
    "freq": re.compile(r"counts?|freq"),
    "weights": re.compile(r"weights|wgt|pw|(p|survey|sample|sampling|design|final)(weight|wt)"),
    "strata": re.compile(r".*strat(a|um)(id)?"),
    "psu": re.compile(r"(.*psu|cluster)(id|no)?|(school|class|site|village|household|hh)(id|no)"),
}
# These also name ordinary items, such as a type of school, which have few answers.
_GROUP_NAMES = {"school", "classroom", "site", "village", "household", "clinic", "hospital"}
_ROWS_OF_AN_ID = 30


def about_columns(findings: Iterable[tuple[str, str]]) -> list[str]:
    """Messages from columns and what was found in them: one for columns that share a finding."""
    columns: dict[str, list[str]] = {}
    for name, finding in findings:
        columns.setdefault(finding, []).append(name)
    return [
        f"Column {first!r} {finding}"
        + (f" The same holds for {listed(others, _MAX_NAMED)}." if others else "")
        for finding, (first, *others) in columns.items()
    ]


def doubts(term: Term, profile: Profile, coding: Coding) -> Iterator[str]:
    """Findings about one column, each to follow its name."""
    if term.transform is None and (codes := stray_codes(*_numbers(profile, coding))):
        yield (
            f"has the value(s) {', '.join(map(str, codes))}, far from its other answers, and used "
            f"as given. If that means no answer, pass na_values={codes}."
        )
    if coding.labels is not None:
        yield from _label_doubts(coding.labels, "mixed" in profile.storages and not term.kind)
    if term.selected and (reason := _design_role(term.name, profile, coding)):
        yield (
            f"was selected as an item, but {reason}. Otherwise subtract it in the formula, or "
            "name it there to keep it."
        )


def order_note(coding: Coding) -> Iterator[str]:
    if coding.order_is_guessed and coding.labels is not None:
        yield (
            f"is taken in the order {listed(coding.labels, MAX_ORDINAL_VALUES)}. For another "
            "order, make it an ordered categorical that lists all its levels."
        )


def _numbers(profile: Profile, coding: Coding) -> tuple[Array, Array]:
    """The column's values if they are numbers or numerals, and the rows at each, at least."""
    tally, rows = profile.tally, coding.column.mass
    if tally is None:
        numbers = np.array([as_number(label) for label in coding.labels or ()])
        if not np.isfinite(numbers).all():
            return numbers[:0], rows[:0]
        values, positions = np.unique(numbers, return_inverse=True)
        return values, np.bincount(positions, rows)
    if tally.exact:
        return tally.values.astype(float), rows
    # A quantile also carries the rows since the one before it.
    values = np.union1d(tally.values, tally.extremes)
    at_least = np.zeros(len(values))
    at_least[np.searchsorted(values, tally.values)] = rows - 2 * rows.sum() / MAX_VALUES
    return values.astype(float), at_least


def _label_doubts(labels: list[str], mixed: bool) -> Iterator[str]:
    if blanks := [label for label in labels if re.match(MISSING_AMONG_WORDS, label.strip())]:
        yield (
            f"has the text {listed(blanks)}, which counts as an answer and makes every value a "
            f"label. If it means no answer, pass na_values={blanks}."
        )
    elif mixed:
        texts = [label for label in labels if math.isnan(as_number(label))]
        yield (
            f"mixes numbers with text{f' ({listed(texts, 3)})' if texts else ''}, so every value "
            "is taken as a label. If the text means no answer, list it in na_values."
        )
    spellings: dict[str, str] = {}
    for label in labels:
        # Single letters, as in genotypes Aa and AA, differ by case on purpose.
        text = label.strip()
        other = spellings.setdefault(text.casefold() if _is_word(text) else text, label)
        if other != label:
            yield (
                f"has both {other!r} and {label!r}, taken as two answers. If they are one, spell "
                "them alike."
            )
            return


def _is_word(text: str) -> bool:
    return len(set(text.casefold())) > 1


def _design_role(name: str, profile: Profile, coding: Coding) -> str | None:
    levels = coding.column.levels
    words = re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    stem = "".join(words)
    for role, pattern in _DESIGN_NAMES.items():
        if levels > 2 and pattern.fullmatch(stem):
            return f"its name suggests a design column. If it is one, pass {role}={name!r}"
    named_as_id = words[-1:] == ["id"] or stem in _GROUP_NAMES
    whole = profile.spread is None or profile.spread.whole
    if whole and ((named_as_id and levels > MAX_ORDINAL_VALUES) or _counts_rows(profile)):
        return f"it looks like an id. If it names clusters, pass psu={name!r}"
    return None


def _counts_rows(profile: Profile) -> bool:
    """Whether the values number the rows, perhaps with some rows since dropped."""
    tally, spread = profile.tally, profile.spread
    if tally is None or spread is None:
        return False
    extent = float(tally.extremes[-1]) - float(tally.extremes[0]) + 1
    if not profile.nobs <= extent <= profile.nobs * (2 if profile.nobs >= _ROWS_OF_AN_ID else 1):
        return False
    if tally.exact:
        return len(tally.values) == profile.nobs
    # Too many to tell whether they are distinct, but ids are spread evenly.
    return math.isclose(spread.sd, extent / math.sqrt(12), rel_tol=0.02)
