"""Kwon and Mbakop's estimator: count the tail norms that exceed a concentration bound."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

import numpy as np

from mixrank.core.options import check_choice, check_positive, is_number
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.count.decision import Decision, SplitFinding
from mixrank.count.svt.bound import guarantee_of, projection_notes
from mixrank.count.svt.confidence import threshold_inputs
from mixrank.count.svt.kernels import Kernel, KernelName, silverman
from mixrank.count.svt.spectrum import Spectrum
from mixrank.count.svt.split_operator import MAX_PATTERNS, Operators
from mixrank.count.svt.split_search import (
    Search,
    Thresholds,
    only_split,
    search_pairs,
    search_partitions,
)
from mixrank.count.svt.thresholds import Threshold, threshold
from mixrank.errors import MixRankError

SearchName = Literal["auto", "pairs", "partitions"]


@dataclass
class Options:
    """The options of ``method="svt"``."""

    delta: float = 0.05
    kernel: KernelName = "gaussian"
    bandwidth: float | Mapping[Any, float] | Literal["silverman"] | None = "silverman"
    threshold: Threshold = "plugin"
    search: SearchName = "auto"

    def __post_init__(self) -> None:
        if not is_number(self.delta) or not 0 < self.delta <= 0.5:
            raise MixRankError(
                f"delta={self.delta!r} is out of range. Give a number above 0 and at most 0.5."
            )
        self.delta = float(self.delta)
        check_choice("kernel", self.kernel, get_args(KernelName))
        check_choice("threshold", self.threshold, get_args(Threshold))
        check_choice("search", self.search, get_args(SearchName))
        if isinstance(self.bandwidth, Mapping):
            self.bandwidth = {
                str(name): check_positive(f"bandwidth[{name!r}]", value)
                for name, value in self.bandwidth.items()
            }
        elif self.bandwidth is None or str(self.bandwidth) == "silverman":
            self.bandwidth = "silverman"
        else:
            self.bandwidth = check_positive("bandwidth", self.bandwidth)


def fit(sample: Sample, options: Options) -> Decision:
    if sample.imputed:
        raise MixRankError(
            "method='svt' rests on a theorem about observed answers, and cannot be pooled over "
            "imputations. Use the default method."
        )
    continuous = {i: column for i, column in enumerate(sample.columns) if not column.discrete}
    given = _given_bandwidths(sample, options)
    bandwidths = {i: given.get(i) or silverman(column) for i, column in continuous.items()}
    operators = Operators(sample, Kernel(options.kernel, bandwidths, sample.columns))
    rule = partial(_thresholds, sample=sample, options=options)
    search, notes = _search(operators, options.search, rule)

    limits = rule(list(search.spectra.values()))
    findings = []
    for (split, spectrum), limit in zip(search.spectra.items(), limits.tolist(), strict=True):
        count, tail = spectrum.count_and_tail(limit)
        scale = operators.scale(split)
        scaled_tail = None if tail is None else tail * scale
        findings.append(
            SplitFinding(
                split, count, spectrum.ceiling, round(spectrum.nobs), scaled_tail, limit * scale
            )
        )
    guarantee = guarantee_of(operators, search, limits, len(given) < len(continuous))
    notes += projection_notes(search)
    if not continuous and isinstance(options.bandwidth, float):
        notes.append(
            "The bandwidth was not used, because no item is continuous. Write N(x) to put a "
            "kernel on an item's codes."
        )
    if sample.design is not None:
        notes.append(
            "Under a survey design the threshold is McDiarmid's bound at risk delta, in place of "
            "the paper's, which needs independent rows of equal weight."
        )
    return Decision(
        n_components=findings[guarantee.deciding].n_components,
        ceiling=max(finding.ceiling for finding in findings),
        findings=findings,
        search=search.phrase,
        guarantee=guarantee,
        threshold=findings[guarantee.deciding].threshold,
        notes=notes,
    )


def _search(operators: Operators, name: SearchName, rule: Thresholds) -> tuple[Search, list[str]]:
    """The splits examined, and notes on those that could not be."""
    if only := only_split(operators):
        return only, []
    too_many = (
        f"The items have more than {MAX_PATTERNS:,} answer patterns, too many for partitions."
    )
    if name == "partitions":
        if partitions := search_partitions(operators, rule, 0):
            return partitions, []
        raise MixRankError(f"{too_many} Use search='pairs', or fewer items.")
    pairs = search_pairs(operators)
    if name == "pairs" or not any(column.discrete for column in operators.sample.columns):
        return pairs, []
    if partitions := search_partitions(operators, rule, pairs.family):
        return pairs + partitions, []
    return pairs, [f"{too_many} Only pairs were examined."]


def _given_bandwidths(sample: Sample, options: Options) -> dict[int, float]:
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


def _thresholds(spectra: Sequence[Spectrum], sample: Sample, options: Options) -> Array:
    diameters = np.array([spectrum.diameter for spectrum in spectra])
    inputs = threshold_inputs(sample, spectra)
    return threshold(options.threshold, math.log(options.delta), *inputs, diameters)
