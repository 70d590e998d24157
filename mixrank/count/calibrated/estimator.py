"""The default estimator: tests of rank 0, 1, 2, ..., with more features whenever they run short.

The estimate is 1 + the first rank that is not rejected. Since every lower rank must be rejected
first, it is too high only if the test of the true rank rejects (Robin and Smith 2000).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mixrank.core.keywords import declared
from mixrank.core.options import check_probability
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.core.splits import Split
from mixrank.count.calibrated import constants
from mixrank.count.calibrated.columns import BinnedSample
from mixrank.count.calibrated.likelihood_ratio import RatioTest
from mixrank.count.calibrated.sides import Covariances
from mixrank.count.calibrated.stage import (
    StageTests,
    column_pairs,
)
from mixrank.count.decision import (
    MethodDecision,
    MethodOptions,
    SplitFinding,
    named_columns,
)

_LISTED_PAIRS = 5_000


@dataclass(frozen=True)
class CalibratedOptions(MethodOptions):
    """The options of ``method="calibrated"``."""

    alpha: Any = declared("LEVEL", "the level of each test; for calibrated also 'auto'", 0.05)

    def __post_init__(self) -> None:
        if not (isinstance(self.alpha, str) and self.alpha == "auto"):
            self.settle(alpha=check_probability("alpha", self.alpha, 0.05))

    def level(self, sample: Sample) -> float:
        return min(0.05, sample.effective_nobs**-0.5) if self.alpha == "auto" else self.alpha


@dataclass
class TestedRanks:
    """What the tests of rank 0, 1, 2, ... found."""

    rank: int = 0
    """This is the first rank that was not rejected, or that could not be tested."""
    pvalues: list[float] = field(default_factory=list)
    """The p-values run over the ranks, and never decrease."""
    tested_by: list[StageTests] = field(default_factory=list)
    sizes: dict[Split, tuple[int, int]] = field(default_factory=dict)
    screening: dict[int, Array] = field(default_factory=dict)
    cut: set[int] = field(default_factory=set)
    """These three gather those of all the `StageTests`."""
    covariances: Covariances | None = None
    """A lone pair of columns needs none."""
    has_ratio_test: bool = False


def sequential_test(
    binned: BinnedSample,
    alpha: float,
    most: float = np.inf,
    by_rank_alone: bool = False,
    enough: float = -1.0,
) -> TestedRanks:
    """Test rank after rank until one is not rejected, or until the `most` tests have been made.

    A p-value that is low `enough` is only a bound from above, which is far quicker to find.
    """
    # A lone pair has no other splits to pay for, so it starts with more features.
    lone, run, ratio = len(binned.binnings) == 2, TestedRanks(), None
    for stage in constants.STAGES[lone:]:
        # Polynomials need half as many degrees again as there are classes side by side.
        stop = stage.scores * 2 // 3 if lone else stage.scores - 2
        if stage is constants.STAGES[-1]:
            stop = stage.scores
        features = binned.features(stage.scores)
        if not lone:
            run.covariances = Covariances.of(binned.sample, features, run.covariances)
            if stage is constants.STAGES[0] and not by_rank_alone:
                ratio = RatioTest.of(binned, run.covariances.order)
        tests = StageTests(binned, features, run.covariances, stage, range(run.rank, stop))
        run.sizes |= tests.sizes
        run.screening |= tests.screening
        run.cut |= tests.cut
        while run.rank < stop and tests.can_test(run.rank):
            if ratio is not None and ratio.can_test(run.rank + 1):
                by_rank = tests.pvalue(run.rank, enough * (1 - constants.RATIO_SHARE))
                pvalue, run.has_ratio_test = ratio.combined(run.rank + 1, by_rank, enough), True
            else:
                pvalue = tests.pvalue(run.rank, enough)
            run.tested_by.append(tests)
            run.pvalues.append(max([pvalue, *run.pvalues[-1:]]))
            if run.pvalues[-1] > alpha or len(run.pvalues) >= most:
                return run
            run.rank += 1
        if run.rank + 1 >= max(ceiling for _, ceiling in run.sizes.values()):
            break
    return run


def decide(sample: Sample, options: CalibratedOptions) -> tuple[MethodDecision, Array | None]:
    """Estimate the number of classes, and return the `item_strengths` if they were computed."""
    alpha, binned = options.level(sample), BinnedSample.of(sample)
    run = sequential_test(binned, alpha)
    findings = _findings(binned.sample, run, alpha, run.tested_by)
    ceiling = max(finding.ceiling for finding in findings)
    decision = MethodDecision(
        n_components=run.rank + 1,
        ceiling=ceiling,
        findings=findings,
        search=_search_phrase(sample, run),
        pvalues=run.pvalues,
        alpha=alpha,
        has_ratio_test=run.has_ratio_test,
        notes=_notes(binned, run, ceiling),
    )
    return decision, None if run.covariances is None else run.covariances.strengths


def count_classes(sample: Sample, options: CalibratedOptions) -> int:
    """Return the estimate alone, for simulations and for the checks."""
    alpha = options.level(sample)
    return sequential_test(BinnedSample.of(sample), alpha, enough=alpha).rank + 1


def count_with_notes(sample: Sample, options: CalibratedOptions) -> tuple[int, list[str]]:
    """Return the number and the notes that `decide` would, without the p-values."""
    alpha, binned = options.level(sample), BinnedSample.of(sample)
    run = sequential_test(binned, alpha, enough=alpha)
    ceiling = max(finding.ceiling for finding in _findings(binned.sample, run, alpha, []))
    return run.rank + 1, _notes(binned, run, ceiling)


def pvalues_up_to(
    sample: Sample, most: int, by_rank_alone: bool = False
) -> tuple[list[float], bool]:
    """Return the p-values of at most 1 to `most` classes, as far as they can be tested.

    The tests go on past one that does not reject. The flag says whether a likelihood-ratio test had
    a part in them.
    """
    run = sequential_test(BinnedSample.of(sample), np.inf, most, by_rank_alone)
    return run.pvalues[:most], run.has_ratio_test and most > 0


def item_strengths(sample: Sample) -> Array:
    """Return the (items, items) strengths of the items' relations, by which pairs are ranked."""
    binned = BinnedSample.of(sample)
    features = binned.features(constants.STAGES[0].scores)
    return Covariances.of(binned.sample, features, None).strengths


def _findings(
    sample: Sample, run: TestedRanks, alpha: float, tested_by: list[StageTests]
) -> list[SplitFinding]:
    """Say what each split shows alone, at the ranks at which it was tested."""
    findings = {finding.split: finding for finding in _screened_pairs(sample, run, alpha)}
    by_rank = [tests.split_pvalues(rank) for rank, tests in enumerate(tested_by)]
    for split, (nobs, ceiling) in run.sizes.items():
        shown, settling = 1, by_rank[0].get(split) if by_rank else None
        for rank, pvalues in enumerate(by_rank):
            if pvalues.get(split, 0) > alpha:
                break
            if split in pvalues:
                shown, settling = rank + 2, pvalues[split]
        findings[split] = SplitFinding(split, shown, ceiling, nobs, p_value=settling)
    return [findings[s] for s in sorted(findings, key=lambda s: (len(s[0] + s[1]), s))]


def _screened_pairs(sample: Sample, run: TestedRanks, alpha: float) -> Iterator[SplitFinding]:
    """Yield what pairs show by the screening's rough test, which has no p-value to report."""
    from scipy.special import ndtri

    pairs = column_pairs(sample)
    if not run.screening or run.covariances is None or len(pairs) > _LISTED_PAIRS:
        return
    # The score is the best of several sets of features, so each gets a part of the level.
    critical = -ndtri(alpha / 4)
    scores = [run.screening[rank] for rank in sorted(run.screening)]
    for at, (a, b) in enumerate(pairs.tolist()):
        split = (sample.item_of[a],), (sample.item_of[b],)
        if len(sample.columns_of(split[0] + split[1])) == 2:
            shown = next((r for r, score in enumerate(scores) if score[at] < critical), len(scores))
            nobs = round(float(run.covariances.overlap[a, b]) * sample.nobs)
            yield SplitFinding(split, shown + 1, min(map(sample.capacity, split)), nobs)


def _search_phrase(sample: Sample, run: TestedRanks) -> str:
    if sample.fixed_split is not None:
        return "the given split, and the pairs across it"
    if len(sample.items) == 2:
        return "the one pair"
    pooled = sum(len(left + right) > 2 for left, right in run.sizes)
    return f"all {math.comb(len(sample.items), 2):,} pairs and {pooled} splits of several items"


def _notes(binned: BinnedSample, run: TestedRanks, ceiling: int) -> list[str]:
    """Say where the tests ran short, and what they did not take as it was given."""
    columns, notes, estimate = binned.sample.columns, [], run.rank + 1
    if len(run.pvalues) < estimate < ceiling:
        notes.append(
            f"The tests can tell at most {estimate} class(es) apart in these items, so the "
            "estimate could not be higher. There may be more."
        )
    if unused := named_columns([column for column in columns if column.levels < 2]):
        notes.append(f"The tests do not use {unused}: all but a handful of rows give one answer.")
    if cut := named_columns([columns[at] for at in run.cut]):
        notes.append(
            f"There are too many equally frequent answers in {cut} for some tests, which "
            "used the first by label and pooled the others. Merge similar answers to avoid that."
        )
    if binned.capped_rows:
        notes.append(
            f"The weight of {binned.capped_rows} row(s) is so large that they would decide the "
            "estimate, so the tests used a lower one. Check the largest weights."
        )
    return notes
