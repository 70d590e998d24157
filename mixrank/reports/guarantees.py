"""What each statement of a fit promises, and what it assumes."""

from __future__ import annotations

import math

from mixrank.core.options import LEVEL
from mixrank.count.held_out.bound import HeldOut
from mixrank.reports import wording
from mixrank.reports.document import Bullets, Section
from mixrank.reports.record import FitRecord


def guarantees(record: FitRecord) -> Section:
    guarantee = record.decision.guarantee
    together = (
        f"With {LEVEL:.0%} confidence{_correction(guarantee.log_family)}: the number of classes is "
        f"at least {guarantee.lower_bound(LEVEL)}"
    )
    if guarantee.truncated:
        together += (
            ". The spectrum is that of a projection, which can only lower it, so the intervals' "
            "lower ends hold and their upper ends may be too low."
        )
    else:
        detectable = wording.spectrum_format(record)(2 * guarantee.radius(LEVEL))
        together += (
            ", the intervals cover the true singular values, and the bound has counted every true "
            f"one above {detectable} on this split."
        )
    entries = [_estimate_guarantee(record), f"{together} {_bound_basis(record)}"]
    if record.held_out is not None:
        entries[1:] = [
            _held_out_guarantee(record, record.held_out),
            f"A theorem gives a second bound, usually lower, from the spectrum below. {entries[1]}",
        ]
    if record.imputations is not None:
        entries[1:] = [
            "No finite-sample bound holds for imputed answers, so the lower bound is what the "
            "pooled tests reject. They need an imputation model that keeps the classes; a wrong "
            "one can add or hide some. The spectrum below is the first imputation's, and its "
            "intervals take those answers as observed."
        ]
    elif record.is_bound_by_tests:
        entries[1:] = [
            "Replicate weights do not say which rows were drawn together, so no rows can be held "
            "out, and the lower bound is what the tests reject. Give psu= too for the held-out "
            "one.",
            f"A theorem gives a second bound from the spectrum below. {entries[1]}",
        ]
    if guarantee.bandwidth_from_data:
        entries.append(
            "The theorem takes bandwidths as fixed in advance; here they were read from the data."
        )
    if record.has_gaps:
        handling = {
            "pairwise": "Using the rows complete on each split",
            "category": "Counting a missing answer as an answer",
        }.get(record.missing, "Dropping incomplete rows")
        entries.append(
            f"{handling} assumes that missingness does not tie items together within classes."
        )
    return Section("Guarantees", (Bullets(tuple(entries)),))


def _held_out_guarantee(record: FitRecord, held_out: HeldOut) -> str:
    claim = (
        f"The {LEVEL:.0%} lower bound of {record.lower_bound()} comes from e-values: features are "
        "learnt on a third of the rows, and tested on the others."
    )
    if held_out.thinned_to is not None:
        claim += f" It used a random {held_out.thinned_to:,} of the rows."
    if record.design is None:
        return f"{claim} It holds at any N for independent rows, given the items and their types."
    units = "rows" if record.design.psu is None else "whole PSUs"
    return (
        f"{claim} It takes {units} as independent draws, ignores strata, and assumes that none "
        "could weigh more than the heaviest in the sample, so it is approximate."
    )


def _correction(log_family: float) -> str:
    if log_family <= 0:
        return ""
    digits = log_family / math.log(10)
    size = f"{round(math.exp(log_family)):,}" if digits < 12 else f"about 10^{digits:.0f}"
    return f", corrected for {size} possible splits"


def _bound_basis(record: FitRecord) -> str:
    if record.design is None:
        return f"This holds at any N for independent rows, by {wording.PAPER}."
    is_guessed = record.weighting.replicates is not None and record.design.psu is None
    units = f", and the rows as {record.design.df + 1:,.0f} equal PSUs" * is_guessed
    return (
        f"This follows {wording.PAPER}, with McDiarmid's bound for the design. It takes the "
        f"weights as fixed{units}, so it is approximate."
    )


def _estimate_guarantee(record: FitRecord) -> str:
    decision = record.decision
    if record.method == "svt":
        return _svt_guarantee(record)
    source = wording.RANK_STATISTICS if record.method == "ks" else wording.LIMIT_LAW
    if decision.pvalues is None or decision.alpha is None:
        return f"The estimate follows {source}. {wording.criterion(record)} carries no error rate."
    basis = "The tests follow" if record.method == "ks" else "The tests use the limit law of"
    shared = (
        " In this small sample a likelihood-ratio test shares the level with them; its reference "
        "law is an approximation, checked by simulation."
    )
    return (
        f"In large samples the estimate is too high with probability about {decision.alpha:.3g} or "
        f"less. It can be too low when classes are small or alike. {basis} {source}."
    ) + shared * decision.has_ratio_test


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
