"""`compare`: every method's count of the classes in one sample, or in each of its groups."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from mixrank.api.keywords import takes
from mixrank.count.bounds.held_out import can_hold_out, held_out_bound
from mixrank.count.ks.estimator import CRITERIA, KsOptions
from mixrank.count.methods import OPTIONS, Count, decisions
from mixrank.errors import MixRankError, explains_failures, keyword, quietly
from mixrank.files.r_session import in_python
from mixrank.results.count import FitRecord
from mixrank.results.records import SampleRecord
from mixrank.sample.build import Prepared, prepare, select
from mixrank.sample.groups import groups_of
from mixrank.sample.keywords import DataKeywords

_CRITERIA: dict[str, Any] = dict.fromkeys(OPTIONS, ("",)) | {"ks": CRITERIA}
_SCHEMA = {
    "method": "string",
    "criterion": "string",
    "n_components": "Int64",
    "lower_bound": "Int64",
    "ceiling": "Int64",
    "at_ceiling": "boolean",
    "nobs": "int64",
    "notes": "string",
}


@takes(DataKeywords)
def compare(
    formula: str | Sequence[Any], data: Any, *, by: Any = None, **keywords: Any
) -> pd.DataFrame:
    """Fit every method, with its default options, to the same sample.

    Parameters
    ----------
    formula, data, freq, weights, strata, psu, missing, na_values, subset
        As for `estimate`.
    replicates, replicate_method, fay, replicate_scale, calibration, fpc, imputations
        As for `MixRank`.
    by : column name, optional
        Make the table for each value of this column, such as a country or a wave. Each item has
        one type and one order of answers in all groups. Each group is a subpopulation of the
        survey design.

    Returns
    -------
    DataFrame
        Six rows: ``"calibrated"``, ``"svt"``, and ``"ks"`` by each of its four criteria. The
        columns are ``method``, ``criterion`` (empty for the first two), ``n_components``, the 95%
        ``lower_bound``, ``ceiling``, ``at_ceiling``, ``nobs`` and ``notes``: those on the data,
        then the method's own. If a method cannot be computed, its numbers are missing and its
        notes say why. With `by` there are six rows a group, and that column comes first.

    Raises
    ------
    MixRankError
        If the data cannot be analysed by any method.

    Examples
    --------
    >>> import mixrank
    >>> table = mixrank.compare(".", mixrank.datasets.load("mobility"), freq="count")
    >>> table.query("method == 'ks'")["n_components"].tolist()
    [7, 8, 3, 3]
    """
    data, given = in_python(data, DataKeywords.among(keywords))
    if by is None:
        return _table(prepare(formula, data, given))
    if isinstance(by, str) and by in _SCHEMA:
        raise MixRankError(
            f"The table has a column {by!r} of its own. Rename the column for {keyword('by')}."
        )
    tables = []
    for group in groups_of(select(formula, data, given, by)):
        if group.prepared is None:
            table = _frame(_failed(OPTIONS, group.nobs, group.problem))
        else:
            with quietly():  # A method's warnings are in its notes, beside their group.
                table = _table(group.prepared)
        table.insert(0, by, [group.value] * len(table))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _table(prepared: Prepared) -> pd.DataFrame:
    sample, described, rows = prepared.sample, vars(SampleRecord.of(prepared)), []
    held_out = held_out_bound(sample) if can_hold_out(sample) else None
    for method, criteria in _CRITERIA.items():
        choices = [*map(KsOptions, criteria)] if method == "ks" else [OPTIONS[method]()]
        try:
            decided = explains_failures(decisions)(sample, method, choices)
        except MixRankError as error:
            rows += _failed([method], sample.nobs, error, *prepared.notes)
            continue
        bound = None if method == "svt" else held_out
        for criterion, options, decision in zip(criteria, choices, decided, strict=True):
            fit = FitRecord(**described, **vars(Count.of(method, options, decision, bound)))
            numbers = fit.decision.n_components, fit.lower_bound(), decision.ceiling, fit.at_ceiling
            rows.append((method, criterion, *numbers, sample.nobs, " ".join(fit.all_notes)))
    return _frame(rows)


def _failed(methods: Iterable[str], nobs: int, problem: object, *notes: str) -> list[Any]:
    """Return the methods' rows with no numbers, and with the problem after any other notes."""
    rest = *[None] * 4, nobs, " ".join([*notes, f"Not computed. {problem}"])
    return [(method, criterion, *rest) for method in methods for criterion in _CRITERIA[method]]


def _frame(rows: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[*_SCHEMA]).astype(_SCHEMA)
