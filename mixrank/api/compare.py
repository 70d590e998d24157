"""Every method's answer on one sample."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, get_args

import pandas as pd

from mixrank.core.sample import Sample
from mixrank.count.decision import Decision
from mixrank.count.held_out.bound import can_hold_out, held_out_bound
from mixrank.count.ks import estimator as ks
from mixrank.count.registry import METHODS
from mixrank.errors import MixRankError, explains_failures, quietly
from mixrank.files.r_session import in_python
from mixrank.reports.record import FitRecord, SampleRecord
from mixrank.sample.build import Prepared, prepare, select
from mixrank.sample.groups import groups_of
from mixrank.sample.keywords import DataKeywords, MissingOption
from mixrank.sample.weighting import ReplicateMethod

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


@explains_failures
def compare(
    formula: str | Sequence[Any],
    data: Any,
    *,
    freq: Any = None,
    weights: Any = None,
    strata: Any = None,
    psu: Any = None,
    missing: MissingOption = "fiml",
    na_values: Any = None,
    subset: Any = None,
    replicates: Any = None,
    replicate_method: ReplicateMethod | None = None,
    fay: float | None = None,
    replicate_scale: Any = None,
    calibration: Any = None,
    fpc: Any = None,
    imputations: Any = None,
    by: Any = None,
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
    keywords = DataKeywords.among(locals())
    if by is None:
        return _table(_rows(prepare(formula, *in_python(data, keywords))))
    if isinstance(by, str) and by in _SCHEMA:
        raise MixRankError(f"The table has a column {by!r} of its own. Rename the column for by=.")
    tables = []
    for group in groups_of(select(formula, *in_python(data, keywords), by)):
        failed = {"nobs": group.nobs, "notes": f"Not computed. {group.problem}"}
        rows = [{"method": m, "criterion": c, **failed} for m in METHODS for c in _criteria(m)]
        if group.prepared is not None:
            # A method's warnings are in its notes, beside their group.
            with quietly():
                rows = _rows(group.prepared)
        tables.append(_table(rows))
        tables[-1].insert(0, by, [group.value] * len(rows))
    return pd.concat(tables, ignore_index=True)


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(_SCHEMA)).astype(_SCHEMA)


def _criteria(method: str) -> tuple[str, ...]:
    return get_args(ks.Criterion) if method == "ks" else ("",)


def _rows(prepared: Prepared) -> list[dict[str, Any]]:
    sample = prepared.sample
    held_out, rows = held_out_bound(sample) if can_hold_out(sample) else None, []
    described = vars(SampleRecord.of(prepared))
    for method in METHODS:
        criteria = _criteria(method)
        try:
            answers = [
                _answer(
                    FitRecord(
                        **described,
                        method=method,
                        options={},
                        decision=decision,
                        held_out=None if method == "svt" else held_out,
                    )
                )
                for decision in _decide(method, sample)
            ]
        except MixRankError as error:
            answers = [{"notes": f"Not computed. {error}"}] * len(criteria)
        for criterion, answer in zip(criteria, answers, strict=True):
            notes = " ".join(filter(None, [*prepared.notes, answer["notes"]]))
            row = {"method": method, "criterion": criterion, "nobs": sample.nobs, **answer}
            rows.append(row | {"notes": notes})
    return rows


@explains_failures
def _decide(method: str, sample: Sample) -> list[Decision]:
    if method == "ks":
        return ks.fit_each(sample, [ks.Options(criterion) for criterion in get_args(ks.Criterion)])
    return [METHODS[method].fit(sample, METHODS[method].Options())]


def _answer(record: FitRecord) -> dict[str, Any]:
    decision = record.decision
    return {
        "n_components": decision.n_components,
        "lower_bound": record.lower_bound(),
        "ceiling": decision.ceiling,
        "at_ceiling": decision.at_ceiling,
        "notes": " ".join(decision.notes),
    }
