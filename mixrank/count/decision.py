"""What a method hands back."""

from __future__ import annotations

from dataclasses import dataclass, field

from mixrank.core.splits import Split
from mixrank.count.svt.confidence import Guarantee


@dataclass(frozen=True)
class SplitFinding:
    """What one split shows by the method's own rule, uncorrected for the other splits."""

    split: Split
    n_components: int
    ceiling: int
    nobs: int
    tail_norm: float | None = None
    """svt: the last tail norm counted, or the second if none after the first was."""
    threshold: float | None = None
    p_value: float | None = None
    """Tests: the p-value of the last number of classes rejected, or of one class if none was."""


@dataclass(frozen=True)
class Decision:
    """A number of classes, with the evidence for it."""

    n_components: int
    ceiling: int
    findings: list[SplitFinding]
    search: str
    """Which splits were examined, as a phrase."""
    guarantee: Guarantee
    threshold: float | None = None
    """svt: the deciding split's threshold."""
    pvalues: list[float] | None = None
    """Of "at most m classes", for m = 1, 2, ..."""
    criteria: list[float] | None = None
    """An information criterion for m = 1, 2, ... classes."""
    alpha: float | None = None
    notes: list[str] = field(default_factory=list)
    has_ratio_test: bool = False
    """Whether a likelihood-ratio test shared the level with the rank tests."""

    @property
    def at_ceiling(self) -> bool:
        return self.n_components >= self.ceiling
