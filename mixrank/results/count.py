"""The record of a count of classes, and its data frames.

Each frame has the same columns whatever the method, with NaN for what a method does not have.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mixrank.checks.findings import Findings, Verdict
from mixrank.core.options import LEVEL
from mixrank.count.bounds.held_out import HeldOut
from mixrank.count.decision import Decision
from mixrank.results.migrations.pickles import pickled
from mixrank.results.records import SampleRecord, arguments_of

ROWS_PAST_ESTIMATE = 2


@dataclass(frozen=True)
class Checks:
    """The recommended model. The checks behind it are a guide, not tests with a guarantee.

    Attributes
    ----------
    n_components : int
        The recommended number of classes, which `fit_classes` fits unless it is given another.
    verdict : {"classes", "trait", "unclear"}
        Whether gaps separate the classes; they seem to differ by degree; or the data do not tell.
        It changes no number.
    blocks : tuple of tuples of str
        The columns that were joined, because they depend on each other within classes.
    formula : str
        The items, with those blocks.
    n_traits : int or None
        How many traits, if that is the verdict.
    specification : dict
        The arguments of `fit_classes` for the model that the checks chose. They are ``formula``,
        ``n_classes``, ``links``, ``traits``, and any others that the model needs. The data
        keywords are not among them.
    """

    n_components: int
    verdict: Verdict
    blocks: tuple[tuple[str, ...], ...]
    formula: str
    n_traits: int | None
    specification: dict[str, Any] = field(compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickled("Checks", {"format": 1, **vars(self)})


@dataclass(frozen=True)
class Checked:
    """What the checks found, with the formula of the items that they joined."""

    findings: Findings
    formula: str
    unjoined: str | None
    """The formula without the checks' blocks, which a result stored in format 2 lacks."""


@dataclass(frozen=True)
class FitRecord(SampleRecord):
    """Everything that a count keeps. `notes` are on the data, and the method's in `decision`."""

    method: str
    options: dict[str, Any]
    decision: Decision
    held_out: HeldOut | None = None
    """The held-out bound, which svt and a result stored in format 1 lack."""
    checked: Checked | None = None

    @property
    def checks(self) -> Checks | None:
        if self.checked is None:
            return None
        found = self.checked.findings
        blocks = tuple(
            tuple(column.name for column in self.columns if column.item in block)
            for block in found.blocks
        )
        traits = found.traits if found.verdict == "trait" else None
        specification = {
            # A result stored in format 2 has blocks in place of links.
            "formula": self.checked.unjoined or self.checked.formula,
            "n_classes": found.n_components,
            **arguments_of(found.wanted, self.item_names()),
        }
        return Checks(
            found.n_components, found.verdict, blocks, self.checked.formula, traits, specification
        )

    @property
    def is_bound_by_tests(self) -> bool:
        """Whether the tests give the bound, since answers are imputed or the units not known."""
        has_tests = self.held_out is None and self.decision.pvalues is not None
        return self.imputations is not None or (has_tests and self.weighting.replicates is not None)

    def lower_bound(self, level: float = LEVEL) -> int:
        """Return the held-out bound if there is one, and else the tests' or the theorem's."""
        if self.is_bound_by_tests:
            return self.decision.bound_by_tests(level)
        return (self.held_out or self.decision.guarantee).lower_bound(level)

    def strength(self, classes: int) -> float | None:
        """Return the held-out correlation of the contrast that would add a class to `classes`."""
        strengths = () if self.held_out is None else self.held_out.strengths
        return strengths[classes - 1] if classes <= len(strengths) else None

    @property
    def all_notes(self) -> tuple[str, ...]:
        return (*self.notes, *self.decision.notes)

    @property
    def at_ceiling(self) -> bool:
        return self.decision.at_ceiling

    def threshold(self) -> float:
        """Return svt's own threshold, or for a test the one behind the theorem's 95% bound."""
        if self.decision.threshold is not None:
            return self.decision.threshold
        return self.decision.guarantee.radius(LEVEL)


def items(record: FitRecord) -> pd.DataFrame:
    names = record.item_names()
    return pd.DataFrame(
        {
            "item": [names[column.item] for column in record.columns],
            "column": [column.name for column in record.columns],
            "type": [column.kind for column in record.columns],
            "levels": [column.levels for column in record.columns],
            "missing": [column.missing for column in record.columns],
            "bandwidth": np.array(record.decision.guarantee.bandwidths, dtype=float),
        }
    )


def splits(record: FitRecord) -> pd.DataFrame:
    names, findings = record.item_names(), record.decision.findings
    sides = [[" + ".join(names[item] for item in side) for side in f.split] for f in findings]
    table = pd.DataFrame(sides, columns=["left", "right"])
    for name in ("n_components", "ceiling", "nobs"):
        table[name] = [getattr(finding, name) for finding in findings]
    for name in ("tail_norm", "threshold", "p_value"):
        table[name] = np.array([getattr(finding, name) for finding in findings], dtype=float)
    return table


def conf_int(record: FitRecord, level: float) -> pd.DataFrame:
    guarantee = record.decision.guarantee
    values, radius = np.array(guarantee.singular_values), guarantee.radius(level)
    return pd.DataFrame(
        {"lower": np.maximum(values - radius, 0.0), "upper": values + radius},
        index=pd.RangeIndex(1, len(values) + 1, name="component"),
    )


def tidy(record: FitRecord) -> pd.DataFrame:
    decision, guarantee = record.decision, record.decision.guarantee
    pvalues, criteria = decision.pvalues or (), decision.criteria or ()
    spectrum = min(len(guarantee.singular_values), decision.n_components + ROWS_PAST_ESTIMATE)
    length = max(decision.n_components, spectrum, len(pvalues), len(criteria))

    def padded(values: Sequence[float]) -> np.ndarray:
        return np.append(values, np.full(length, np.nan))[:length]

    band = conf_int(record, LEVEL)
    classes = np.arange(1, length + 1)
    return pd.DataFrame(
        {
            "classes": classes,
            "singular_value": padded(guarantee.singular_values),
            "conf_low": padded(band["lower"].tolist()),
            "conf_high": padded(band["upper"].tolist()),
            "tail_norm": padded(guarantee.tail_norms),
            "threshold": record.threshold(),
            "p_value": padded(pvalues),
            "criterion": padded(criteria),
            "selected": classes == decision.n_components,
            "strength": np.array([record.strength(m) for m in classes.tolist()], dtype=float),
        }
    )


def glance(record: FitRecord) -> pd.DataFrame:
    decision, design, checks = record.decision, record.design, record.checks
    row = {
        "method": record.method,
        "n_components": decision.n_components,
        "lower_bound": record.lower_bound(),
        "ceiling": decision.ceiling,
        "at_ceiling": record.at_ceiling,
        "nobs": record.nobs,
        "n_dropped": sum(record.dropped.values()),
        "n_items": len(record.item_names()),
        "n_splits": len(decision.findings),
        "alpha": np.nan if decision.alpha is None else decision.alpha,
        "delta": record.options.get("delta", np.nan),
        "effective_nobs": record.effective_nobs,
        "design_df": np.nan if design is None else design.df,
        "checked_components": np.nan if checks is None else checks.n_components,
        "verdict": np.nan if checks is None else checks.verdict,
        "n_joined_blocks": np.nan if checks is None else len(checks.blocks),
    }
    return pd.DataFrame([row])
