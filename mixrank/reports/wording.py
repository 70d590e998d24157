"""The words and figures that the summary, the plots and the methods sentence share."""

from __future__ import annotations

import math
from collections.abc import Callable

from mixrank.core.options import LEVEL
from mixrank.reports.record import FitRecord
from mixrank.reports.words import SMALLEST_PVALUE, classes, joined, pvalue  # noqa

PAPER = "Kwon and Mbakop (2021, Annals of Statistics)"
LIMIT_LAW = "Robin and Smith (2000)"
RANK_STATISTICS = "Kasahara and Shimotsu (2014)"


def headline(record: FitRecord) -> str:
    if record.checked is None:
        return f"At least {classes(record.decision.n_components, 'latent')}"
    return f"Recommended: {classes(record.checked.findings.n_components, 'latent')}"


def raised(record: FitRecord) -> str:
    """Say so if the estimate is the lower bound's, since the tests stopped short of it."""
    decision = record.decision
    tested = (decision.pvalues or ())[: decision.n_components - 1]
    if decision.pvalues is None or sum(p <= (decision.alpha or 0) for p in tested) == (
        decision.n_components - 1
    ):
        return ""
    return "The estimate was raised to the lower bound, which shows more classes than these tests."


def criterion(record: FitRecord) -> str:
    return str(record.options["criterion"]).upper()


def sides(record: FitRecord, columns: int) -> list[str]:
    """The two sides of the deciding split, each in about `columns`."""
    names, split = record.item_names(), record.decision.guarantee.deciding_split
    return [joined([names[item] for item in side], " + ", columns) for side in split]


def threshold_name(record: FitRecord) -> str:
    return f"{'McDiarmid' if record.design else record.options['threshold']} threshold"


def rule(record: FitRecord) -> str:
    """How the estimate was made, with the settings needed to repeat it."""
    options, decision = record.options, record.decision
    if record.method == "svt":
        return f"{threshold_name(record)} at delta = {options['delta']:.3g}"
    if decision.alpha is None or decision.pvalues is None:
        return f"{criterion(record)} of rank statistics"
    kind = "calibrated" if record.method == "calibrated" else "sequential"
    automatic = " (auto)" if options.get("alpha") == "auto" else ""
    ratio = " and a likelihood-ratio test" * decision.has_ratio_test
    return f"{kind} rank tests{ratio} at alpha = {decision.alpha:.3g}{automatic}"


def bound_kind(record: FitRecord) -> str:
    """In what sense the reported lower bound holds for this fit."""
    if record.is_bound_by_tests:
        return "large-sample" if record.decision.pvalues else "no test gives a higher one"
    if record.design is not None:
        return "approximate under the survey design"
    if record.held_out is None and record.decision.guarantee.bandwidth_from_data:
        return "finite-sample if the bandwidths are taken as fixed"
    return "finite-sample"


def methods_sentence(record: FitRecord) -> str:
    decision = record.decision
    found = classes(decision.n_components, "latent")
    ceiling = ", the most that the splits examined could show" if record.at_ceiling else ""
    design = ", allowing for the survey design" if record.design else ""
    if record.imputations is not None:
        design += f", pooled over {len(record.imputations.labels)} imputations"
    recommended = ""
    if record.checked is not None and record.checked.findings.skipped is None:
        number = classes(record.checked.findings.n_components)
        recommended = f"; model-based checks, which carry no guarantee, recommended {number}"
    return (
        f"Assuming that the {len(record.item_names()):,} items are independent within classes, "
        f"we estimated at least {found}{ceiling} (N = {record.nobs:,}{design}), using "
        f"{estimator(record)} in mixrank {record.mixrank_version}; the {LEVEL:.0%} lower "
        f"confidence bound, {bound_source(record)}, was {record.lower_bound()} "
        f"({bound_kind(record)}){recommended}."
    )


def bound_source(record: FitRecord) -> str:
    if record.is_bound_by_tests:
        return "from those tests" if record.decision.pvalues else "with no test"
    if record.held_out is not None:
        return "from e-values on held-out cases"
    return "corrected for all splits" if record.method == "svt" else f"following {PAPER}"


def estimator(record: FitRecord) -> str:
    if record.method == "svt":
        return f"the singular-value estimator of {PAPER} with the {rule(record)}"
    if record.decision.pvalues is None:
        return f"the {criterion(record)} estimator of {RANK_STATISTICS}"
    source = RANK_STATISTICS if record.method == "ks" else f"the limit law of {LIMIT_LAW}"
    source += " and an approximate law for the ratio" * record.decision.has_ratio_test
    return f"large-sample {rule(record)}, based on {source},"


def spectrum_format(record: FitRecord) -> Callable[[float], str]:
    """One format for a spectrum, whose units follow the data's and can be of any size."""
    threshold = record.threshold()
    largest = max([threshold, *record.decision.guarantee.tail_norms])
    if threshold < 1e-5 or largest >= 1e4:
        return "{:.2e}".format
    return f"{{:.{max(2 - math.floor(math.log10(threshold)), 2)}f}}".format
