"""The default estimator: the first number of classes that rank tests do not reject."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mixrank.core.options import check_probability
from mixrank.core.sample import Sample
from mixrank.core.splits import Split
from mixrank.count.calibrated.binned_sample import BinnedSample
from mixrank.count.calibrated.pair_screening import column_pairs
from mixrank.count.calibrated.sequential_test import Evidence, sequential_test
from mixrank.count.decision import Decision, SplitFinding
from mixrank.count.svt.bound import default_guarantee

_LISTED_PAIRS = 5_000


@dataclass
class Options:
    """The options of ``method="calibrated"``."""

    alpha: float | Literal["auto"] = 0.05

    def __post_init__(self) -> None:
        if not (isinstance(self.alpha, str) and self.alpha == "auto"):
            self.alpha = check_probability("alpha", self.alpha, 0.05)

    def level(self, sample: Sample) -> float:
        return min(0.05, sample.effective_nobs**-0.5) if self.alpha == "auto" else self.alpha


def count_classes(sample: Sample, options: Options) -> int:
    """The estimate alone, for simulations."""
    return sequential_test(BinnedSample.of(sample), options.level(sample)).rank + 1


def pvalues_up_to(
    sample: Sample, most: int, by_rank_alone: bool = False
) -> tuple[list[float], bool]:
    """Of at most 1 to `most` classes, rejected or not, as far as they can be tested; and whether a
    likelihood-ratio test had a part in them."""
    evidence = sequential_test(BinnedSample.of(sample), np.inf, most, by_rank_alone)
    return evidence.pvalues[:most], evidence.has_ratio_test and most > 0


def fit(sample: Sample, options: Options) -> Decision:
    alpha, binned = options.level(sample), BinnedSample.of(sample)
    evidence = sequential_test(binned, alpha)
    guarantee, notes = default_guarantee(sample, evidence.strengths)
    findings = _findings(binned, evidence, alpha)
    ceiling = max(finding.ceiling for finding in findings)
    return Decision(
        n_components=evidence.rank + 1,
        ceiling=ceiling,
        findings=findings,
        search=_search_phrase(sample, evidence),
        guarantee=guarantee,
        pvalues=evidence.pvalues,
        alpha=alpha,
        has_ratio_test=evidence.has_ratio_test,
        notes=notes + _notes(binned, evidence, ceiling),
    )


def _findings(binned: BinnedSample, evidence: Evidence, alpha: float) -> list[SplitFinding]:
    findings = {
        finding.split: finding for finding in _screened_pairs(binned.sample, evidence, alpha)
    }
    by_rank = [evidence.split_pvalues(rank) for rank in range(len(evidence.pvalues))]
    for split, (nobs, ceiling) in evidence.sizes.items():
        pvalues = [tested.get(split) for tested in by_rank]
        findings[split] = _finding(split, pvalues, alpha, ceiling, nobs)
    return [findings[s] for s in sorted(findings, key=lambda s: (len(s[0] + s[1]), s))]


def _finding(
    split: Split, pvalues: Sequence[float | None], alpha: float, ceiling: int, nobs: int
) -> SplitFinding:
    """`pvalues` run over ranks, with None where the split was not tested."""
    shown, settling = 1, pvalues[0] if pvalues else None
    for rank, pvalue in enumerate(pvalues):
        if pvalue is not None and pvalue > alpha:
            break
        if pvalue is not None:
            shown, settling = rank + 2, pvalue
    return SplitFinding(split, shown, ceiling, nobs, p_value=settling)


def _screened_pairs(sample: Sample, evidence: Evidence, alpha: float) -> Iterator[SplitFinding]:
    """What pairs show by the screening's rough test, which has no p-value to report."""
    from scipy.special import ndtri

    pairs = column_pairs(sample)
    if not evidence.screening or evidence.learnt is None or len(pairs) > _LISTED_PAIRS:
        return
    # The score is the best of several sets of features, so each gets a part of the level.
    critical = -ndtri(alpha / 4)
    scores = [evidence.screening[rank] for rank in sorted(evidence.screening)]
    for at, (a, b) in enumerate(pairs.tolist()):
        split = (sample.item_of[a],), (sample.item_of[b],)
        if len(sample.columns_of(split[0] + split[1])) == 2:
            shown = next((r for r, score in enumerate(scores) if score[at] < critical), len(scores))
            nobs = round(float(evidence.learnt[0].overlap[a, b]) * sample.nobs)
            yield SplitFinding(split, shown + 1, min(map(sample.capacity, split)), nobs)


def _search_phrase(sample: Sample, evidence: Evidence) -> str:
    if sample.fixed_split is not None:
        return "the given split, and the pairs across it"
    if len(sample.items) == 2:
        return "the one pair"
    pooled = sum(len(left + right) > 2 for left, right in evidence.sizes)
    return f"all {math.comb(len(sample.items), 2):,} pairs and {pooled} splits of several items"


def _notes(binned: BinnedSample, evidence: Evidence, ceiling: int) -> list[str]:
    """Where the tests ran short, and what they did not take as it was given."""
    columns, notes, estimate = binned.sample.columns, [], evidence.rank + 1
    if len(evidence.pvalues) < estimate < ceiling:
        notes.append(
            f"The tests can tell at most {estimate} class(es) apart in these items, so the "
            "estimate could not be higher. There may be more."
        )
    if unused := sorted(column.name for column in columns if column.levels < 2):
        notes.append(
            f"The tests do not use {_named(unused)}: all but a handful of rows give one answer."
        )
    if evidence.cut:
        cut = sorted(columns[at].name for at in evidence.cut)
        notes.append(
            f"There are too many equally frequent answers in {_named(cut)} for some tests, which "
            "used the first by label and pooled the others. Merge similar answers to avoid that."
        )
    if binned.capped_rows:
        notes.append(
            f"The weight of {binned.capped_rows} row(s) is so large that they would decide the "
            "estimate, so the tests used a lower one. Check the largest weights."
        )
    return notes


def _named(names: Sequence[str]) -> str:
    return repr(names[0]) + (f" and {len(names) - 1:,} other column(s)" if names[1:] else "")
