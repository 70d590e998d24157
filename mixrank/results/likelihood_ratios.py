"""Several fits to one sample side by side, with a likelihood-ratio test where one is valid."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mixrank.engine.specification import ProfileForm
from mixrank.errors import MixRankError
from mixrank.inference.estimates import JointTest
from mixrank.results import frames
from mixrank.results.records import ClassRecord

_FORMS = ("zero", "equal", "varying")
# The search's tolerance may leave the freer fit this far behind.
_SLACK = 1e-3


def likelihood_ratios(records: Sequence[ClassRecord]) -> tuple[pd.DataFrame, list[str]]:
    """Test each fit against the one before, and say why any has no p-value."""
    if any(_sample(fit) != _sample(records[0]) for fit in records):
        raise MixRankError(
            "The fits are not of the same rows and items, or one has histograms where another has "
            "a density, so their likelihoods cannot be compared. Fit them to the same data."
        )
    table = pd.concat([frames.path(fit).tail(1) for fit in records], ignore_index=True)
    table = table[["n_classes", "n_params", "llf", "aic", "bic"]]
    rows, reasons = [[np.nan] * 3], []
    for number, pair in enumerate(pairwise(records), 2):
        small, large = sorted(pair, key=lambda fit: fit.fit.path[-1].parameters)
        first, second = small.fit.path[-1], large.fit.path[-1]
        chi2, df = 2 * (second.loglik - first.loglik), second.parameters - first.parameters
        if reason := _obstacle(small, large, chi2, df):
            reasons.append(f"Model {number} has no p-value: {reason}")
        pvalue = None if reason else JointTest.of("", chi2, df).p_value
        rows.append([chi2, df, np.nan if pvalue is None else pvalue])
    return table.join(pd.DataFrame(rows, columns=["statistic", "df", "p_value"])), reasons


def term_tests(record: ClassRecord) -> pd.DataFrame:
    """Return the Wald test of each term of the covariates."""
    found = record.term_tests("transition_coefficient" if record.has_waves else "coefficient")
    if not found:
        raise MixRankError(
            "This fit keeps no tests of covariates. Give two or more fits, fit again with "
            "covariates, or use compare_classes() to test the number of classes."
        )
    return frames.tests(found).set_axis(pd.Index([test.item for test in found], name="term"))


def _sample(record: ClassRecord) -> Any:
    """Return what two fits must share for their likelihoods to be comparable."""
    columns = zip(record.codebook.entries, record.fit.layout.columns, strict=True)
    coding = {e.name: (e.labels, m.size, m.edges, m.scale is None) for e, m in columns}
    weights = record.design and record.design.weights
    return record.nobs, record.dropped, weights, record.subset, {*record.sources}, coding


def _obstacle(small: ClassRecord, large: ClassRecord, chi2: float, df: int) -> str | None:
    """Say why the statistic has no χ² distribution, if it has none."""
    if small.n_classes != large.n_classes:
        return (
            "between numbers of classes the statistic is not chi-square. Use compare_classes(), "
            "which has the rank, VLMR and bootstrap tests."
        )
    if small.is_pseudo or large.is_pseudo or small.imputations or large.imputations:
        return (
            "under a survey design or with imputations the statistic is not chi-square. Use the "
            "intervals of the added parameters, or invariance() for groups and waves."
        )
    if df == 0:
        return (
            "it has as many parameters as the model above. Covariates do not enter the likelihood."
        )
    if not (small.fit.identified and large.fit.identified):
        return "one of the two is not identified. Use fewer classes or links."
    if not (_is_within(small, large) and _has_freer_structure(small, large)):
        return (
            "neither model is the other with some parameters held inside their range. Compare "
            "their BIC."
        )
    if chi2 < -_SLACK:
        return "the freer model has the lower likelihood. Fit it again with the other as start."
    return None


def _is_within(small: ClassRecord, large: ClassRecord) -> bool:
    """Say whether the smaller model of the items is the larger with some parameters fixed."""
    one, other = (fit.fit.model.specification for fit in (small, large))
    if {*small.item_names()} != {*large.item_names()}:
        return False
    # Without a trait, its loadings are on a boundary.
    if one.traits != other.traits:
        return False
    if one.ordinal != other.ordinal and (other.ordinal or one.links or other.traits):
        return False
    # A link takes its items from the traits or the shifts.
    if (other.traits or other.ordinal) and _links(small) != _links(large):
        return False
    return _is_freer(one.profile, other.profile) and all(
        any(
            (link == wider and kind == other_kind) or (link <= wider and other_kind == "table")
            for wider, other_kind in _links(large).items()
        )
        for link, kind in _links(small).items()
    )


def _links(record: ClassRecord) -> dict[frozenset[str], str]:
    names, links = record.layout_names(), record.fit.model.specification.links
    return {frozenset(names[at] for at in link): kind for link, kind in links.items()}


def _is_freer(one: ProfileForm | None, other: ProfileForm | None) -> bool:
    if one is None or other is None:
        return one is other
    return (
        (one.density, one.min_sd) == (other.density, other.min_sd)
        and _FORMS.index(one.variances) <= _FORMS.index(other.variances)
        and _FORMS.index(one.covariances) <= _FORMS.index(other.covariances)
    )


def _has_freer_structure(small: ClassRecord, large: ClassRecord) -> bool:
    """Say whether both have the same types and waves, and the larger at least the same groups."""
    shapes = [
        (
            fit.keys.get("within"),
            fit.keys.get("time"),
            *(len(fit.axes.get(axis, ())) for axis in ("type", "wave")),
        )
        for fit in (small, large)
    ]
    groups = [(fit.keys.get("groups"), len(fit.axes.get("group", ()))) for fit in (small, large)]
    freed = [{fit.layout_names()[at] for at in fit.free} for fit in (small, large)]
    return (
        shapes[0] == shapes[1]
        and (small.groups is None or groups[0] == groups[1])
        and small.has_equal_transitions >= large.has_equal_transitions
        and freed[0] <= freed[1]
    )
