"""Kwon and Mbakop's estimator: count the tail norms that exceed a concentration bound."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixrank.core.keywords import declared
from mixrank.core.options import check_positive, is_number, out_of_range
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.count.bounds.concentration import threshold
from mixrank.count.decision import MethodDecision, MethodOptions, SplitFinding
from mixrank.count.svt.spectrum import Kernel, Spectrum
from mixrank.count.svt.split_operator import MAX_PATTERNS
from mixrank.count.svt.split_search import (
    SplitSearch,
    threshold_inputs,
)
from mixrank.errors import MixRankError, keyword


@dataclass(frozen=True)
class SvtOptions(MethodOptions):
    """The options of ``method="svt"``."""

    delta: float = declared(float, "the chance of too many classes that it allows", 0.05)
    kernel: str = declared(("gaussian", "uniform"), "for continuous items", "gaussian")
    bandwidth: Any = declared("H", "a number, 'silverman', or x=0.5,y=2 by column", "silverman")
    threshold: str = declared(("plugin", "guaranteed", "closed_form"), "which threshold", "plugin")
    search: str = declared(("auto", "pairs", "partitions"), "which splits of the items", "auto")

    def __post_init__(self) -> None:
        if not is_number(self.delta) or not 0 < self.delta <= 0.5:
            raise out_of_range("delta", self.delta, "a number above 0 and at most 0.5")
        super().__post_init__()
        bandwidth: Any = "silverman"
        if isinstance(self.bandwidth, Mapping):
            given = self.bandwidth.items()
            bandwidth = {str(name): check_positive(f"bandwidth[{name!r}]", h) for name, h in given}
        elif self.bandwidth is not None and str(self.bandwidth) != "silverman":
            bandwidth = check_positive("bandwidth", self.bandwidth)
        self.settle(delta=float(self.delta), bandwidth=bandwidth)


def decide(sample: Sample, options: SvtOptions) -> tuple[MethodDecision, SplitSearch]:
    """Estimate the number of classes, and return the search too, for the theorem's bound."""
    if sample.imputed:
        raise MixRankError(
            f"{keyword('method', 'svt')} rests on a theorem about observed answers, and cannot be "
            "pooled over imputations. Use the default method."
        )
    kernel = Kernel.of(sample.columns, options.kernel, _given_bandwidths(sample, options))
    search = SplitSearch(sample, kernel, partial(_thresholds, sample=sample, options=options))
    notes, findings = _examine(search, options.search) + search.notes(), []
    limits = search.thresholds().tolist()
    for (split, spectrum), limit in zip(search.spectra.items(), limits, strict=True):
        (count, tail), scale = spectrum.count_and_tail(limit), search.operators.scale(split)
        norms = None if tail is None else tail * scale, limit * scale
        findings.append(SplitFinding(split, count, spectrum.ceiling, round(spectrum.nobs), *norms))
    if not kernel.bandwidths and isinstance(options.bandwidth, float):
        notes.append(
            "The bandwidth was not used, because no item is continuous. Write N(x) to put a "
            "kernel on an item's codes."
        )
    if sample.design is not None:
        notes.append(
            "Under a survey design the threshold is McDiarmid's bound at risk delta, in place of "
            "the paper's, which needs independent rows of equal weight."
        )
    best, ceiling = findings[search.deciding()], max(finding.ceiling for finding in findings)
    phrase, limit = " and ".join(search.phrases), best.threshold
    return MethodDecision(best.n_components, ceiling, findings, phrase, limit, notes=notes), search


def _examine(search: SplitSearch, wanted: str) -> list[str]:
    """Examine the wanted splits, and return notes on those that could not be examined."""
    if search.add_only_split():
        return []
    if wanted != "partitions":
        search.add_pairs()
        if wanted == "pairs" or not any(column.discrete for column in search.sample.columns):
            return []
    if search.add_partitions():
        return []
    cause = f"The items have more than {MAX_PATTERNS:,} answer patterns, too many for partitions."
    if wanted == "partitions":
        raise MixRankError(f"{cause} Use {keyword('search', 'pairs')}, or fewer items.")
    return [f"{cause} Only pairs were examined."]


def _given_bandwidths(sample: Sample, options: SvtOptions) -> dict[int, float]:
    continuous = {c.name: i for i, c in enumerate(sample.columns) if not c.discrete}
    if isinstance(options.bandwidth, float):
        return dict.fromkeys(continuous.values(), options.bandwidth)
    if not isinstance(options.bandwidth, Mapping):
        return {}
    for name in options.bandwidth:
        if name not in continuous:
            known = ", ".join(map(repr, continuous)) or "none"
            raise MixRankError(
                f"bandwidth names {name!r}, which is not a continuous item (those are: {known}). "
                "Remove it, or write N(x) in the formula to treat an item as continuous."
            )
    return {continuous[name]: value for name, value in options.bandwidth.items()}


def _thresholds(spectra: Sequence[Spectrum], sample: Sample, options: SvtOptions) -> Array:
    diameters = np.array([spectrum.diameter for spectrum in spectra])
    inputs = threshold_inputs(sample, spectra)
    return threshold(options.threshold, math.log(options.delta), *inputs, diameters)
