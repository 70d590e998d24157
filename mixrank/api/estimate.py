"""How many classes there are: the count, its bounds, and the checks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from mixrank.api.count_results import MixRankResults
from mixrank.api.keywords import takes
from mixrank.checks.findings import Findings
from mixrank.checks.procedure import run_checks
from mixrank.core.distinct_rows import row_table
from mixrank.core.options import check_flag
from mixrank.count.methods import (
    Method,
    checked_options,
    count_with_bounds,
    default_estimate,
    estimate_alone,
)
from mixrank.errors import MixRankError, explains_failures, keyword
from mixrank.files.r_session import in_python
from mixrank.results.count import Checked, FitRecord
from mixrank.results.records import SampleRecord
from mixrank.sample.build import Prepared, prepare
from mixrank.sample.keywords import DataKeywords


@takes(DataKeywords)
def estimate(
    formula: str | Sequence[Any],
    data: Any,
    *,
    method: Method = "calibrated",
    checks: bool | None = None,
    **options: Any,
) -> MixRankResults:
    """Estimate how many latent classes a sample contains.

    Parameters
    ----------
    formula : str or list of column names
        The items, for example ``"a + b + c"`` or ``". - id"``.
    data, freq, weights, strata, psu, missing, na_values, subset
        As for `MixRank`.
    replicates, replicate_method, fay, replicate_scale, calibration, fpc, imputations
        As for `MixRank`.
    method, checks, **options
        As for `MixRank.fit`.

    Returns
    -------
    MixRankResults

    Examples
    --------
    >>> import mixrank
    >>> data = mixrank.datasets.load("lsat7")
    >>> mixrank.estimate("Q1 + Q2 + Q3 + Q4 + Q5", data, freq="count").n_components
    3
    """
    rows = DataKeywords.among(options)
    options = {name: options[name] for name in options if name not in rows.declarations()}
    # The options are checked before the data are read, which may take long.
    checked_options(method, options)
    _wants_checks(method, checks)
    return MixRankResults(counted(prepared_from(formula, data, rows), method, checks, **options))


def prepared_from(formula: Any, data: Any, keywords: DataKeywords) -> Prepared:
    """Check and code the data, which may be an R object."""
    return prepare(formula, *in_python(data, keywords))


@explains_failures
def counted(
    prepared: Prepared, method: Method = "calibrated", checks: Any = None, **options: Any
) -> FitRecord:
    """Count the classes by one method, with the bounds and the checks that go with it."""
    settings, sample = checked_options(method, options), prepared.sample
    rows = row_table(sample) if _wants_checks(method, checks) else None
    count, checked = count_with_bounds(sample, method, settings, rows), None
    if rows is not None:
        recount = partial(estimate_alone, method=method, options=settings)
        findings = run_checks(sample, rows, count.decision.n_components, recount)
        formula = prepared.formula(marks_ordinal=findings.profile is not None)
        checked = Checked(findings, prepared.formula(blocks=findings.blocks), formula)
    return FitRecord(**vars(SampleRecord.of(prepared)), **vars(count), checked=checked)


@explains_failures
def recommended(prepared: Prepared) -> tuple[Findings, list[str]]:
    """Return what the checks of the default count find, and that count's notes."""
    classes, notes = default_estimate(prepared.sample, rows := row_table(prepared.sample))
    recount = partial(
        estimate_alone, method="calibrated", options=checked_options("calibrated", {})
    )
    return run_checks(prepared.sample, rows, classes, recount), notes


def _wants_checks(method: str, checks: Any) -> bool:
    if checks is not None and check_flag("checks", checks) and method != "calibrated":
        raise MixRankError(
            f"The checks go with {keyword('method', 'calibrated')}, not with "
            f"{keyword('method', method)}. Leave out one of the two."
        )
    return method == "calibrated" and (checks is None or bool(checks))
