"""Fits compared with each other.

The record of a table of models has what its criteria and tests choose, and its data frames. Any
fits to one sample can also be set side by side, with a likelihood-ratio test where one is valid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from msgspec import Meta

from mixrank.engine.specification import ProfileForm, Specification
from mixrank.errors import MixRankError
from mixrank.inference.bootstrap import ALPHA
from mixrank.inference.criteria import criteria
from mixrank.inference.enumeration import Evidence
from mixrank.inference.estimates import JointTest, Whole
from mixrank.inference.vlmr import VlmrForm
from mixrank.results import frames
from mixrank.results.records import ClassRecord

CRITERIA = {"aic": "AIC", "bic": "BIC", "abic": "aBIC", "caic": "CAIC", "awe": "AWE", "icl": "ICL"}
TESTS = {"vlmr_p": "VLMR", "blrt_p": "BLRT", "rank_p": "Rank"}
COLLAPSED = "variance at its floor"
_FORMS = ("zero", "equal", "varying")
# The search's tolerance may leave the freer fit this far behind.
_SLACK = 1e-3


class Choice(NamedTuple):
    """The fit that a criterion or a test chooses."""

    model: str
    classes: int
    at_limit: bool
    """Whether no larger fit could be held against it."""


class ComparedFit(NamedTuple):
    """One line of the table of models."""

    model: str
    fit: ClassRecord
    evidence: Evidence
    pvalues: dict[str, float | None]
    is_marked: bool


@dataclass(frozen=True)
class Series:
    """One model, fitted with 1, 2, ... classes."""

    fits: Annotated[tuple[ClassRecord, ...], Meta(min_length=1)]
    evidence: tuple[Evidence, ...]

    @property
    def name(self) -> str:
        if self.fits[0].paths is not None:
            random = getattr(self.fits[0].fit.model.families[0], "random", ())
            return f"random {' + '.join(random)}" if random else "no random effects"
        wanted = self.fits[0].fit.model.specification
        form = wanted.profile
        parts: list[str] = [form.density, form.variances, form.covariances] if form else []
        if wanted.ordinal:
            parts.append("ordinal")
        if wanted.counts:
            parts.append(wanted.count_family)
        if wanted.traits:
            parts.append("1 trait" if wanted.traits == 1 else f"{wanted.traits} traits")
        return "/".join(parts) or "plain"

    @property
    def cautions(self) -> list[str]:
        return [*map(caution, self.fits)]

    def criteria(self) -> list[dict[str, float]]:
        return [criteria(fit.fit.path[-1], fit.nobs) for fit in self.fits]


@dataclass(frozen=True)
class ComparisonRecord:
    """Everything that a table of models keeps."""

    series: Annotated[tuple[Series, ...], Meta(min_length=1)]
    recommended: ClassRecord | None
    """The fit that `fit_classes` gives with no number. Without it, BIC's choice is recommended."""
    rank_pvalues: tuple[float, ...]
    has_ratio_test: bool
    vlmr: VlmrForm
    bootstrap: Whole
    """The most samples that a bootstrap test might draw."""
    seed: Whole
    notes: tuple[str, ...]

    @property
    def sample(self) -> ClassRecord:
        """The first fit, which says the same of the data as any other."""
        return self.series[0].fits[0]

    @property
    def nobs(self) -> int:
        return self.sample.nobs

    @property
    def most(self) -> int:
        """The largest number of classes that was fitted."""
        return max(len(series.fits) for series in self.series)

    def pvalues(self, series: Series) -> dict[str, list[float | None]]:
        """Return, for each test and fit, the p-value of one class fewer."""
        # With random effects, the waves are not independent within classes.
        applies = not getattr(series.fits[0].fit.model.families[0], "random", ())
        ranks = [None, *(self.rank_pvalues if applies else ()), *[None] * len(series.fits)]
        return {
            "vlmr_p": [test.vlmr_p for test in series.evidence],
            "blrt_p": [test.blrt_p for test in series.evidence],
            "rank_p": ranks[: len(series.fits)],
        }

    def tested(self, series: Series) -> dict[str, list[float | None]]:
        """Return the `pvalues` of the tests that were made."""
        return {
            name: ps for name, ps in self.pvalues(series).items() if any(p is not None for p in ps)
        }

    def choices(self) -> dict[str, Choice]:
        """Return each criterion's choice among the fits with no caution, if there are any."""
        eligible = [
            (values, Choice(series.name, k, all(series.cautions[k:])))
            for series in self.series
            for k, values in enumerate(series.criteria(), 1)
            if not series.cautions[k - 1]
        ]
        return {
            name: min(eligible, key=lambda pair: pair[0][name])[1] for name in CRITERIA if eligible
        }

    def verdicts(self, series: Series) -> dict[str, Choice]:
        """Return each test's choice: the first number of classes that it does not reject.

        If that fit has collapsed, the choice is at least the largest smaller one that has not.
        """
        verdicts = {}
        for name, pvalues in self.tested(series).items():
            kept, at_limit = _first_kept(pvalues)
            if sound := [k for k in range(1, kept + 1) if series.cautions[k - 1] != COLLAPSED]:
                verdicts[name] = Choice(series.name, sound[-1], at_limit or sound[-1] < kept)
        return verdicts

    @property
    def chosen(self) -> ClassRecord | None:
        """The recommended fit, unless there is none that may be chosen."""
        if self.recommended is not None or (choice := self.choices().get("bic")) is None:
            return self.recommended
        return next(s for s in self.series if s.name == choice.model).fits[choice.classes - 1]

    def lines(self, marked: ClassRecord | None) -> list[ComparedFit]:
        """Return the table's lines. A `marked` fit of another model gets one of its own."""
        lines = [
            ComparedFit(
                series.name, fit, evidence, {n: p[at] for n, p in pvalues.items()}, is_marked
            )
            for series in self.series
            for pvalues in [self.pvalues(series)]
            for at, (fit, evidence) in enumerate(zip(series.fits, series.evidence, strict=True))
            for is_marked in [marked is not None and _model_of(fit) == _model_of(marked)]
        ]
        if marked and marked.n_classes <= self.most and not any(line.is_marked for line in lines):
            name, untested = Series((marked,), ()).name, Evidence(None, None, None, 0)
            if marked.fit.model.specification.links != self.sample.fit.model.specification.links:
                name = "linked" if name == "plain" else f"{name}/linked"
            lines.append(ComparedFit(name, marked, untested, dict.fromkeys(TESTS), True))
        return lines

    def best(self, classes: int) -> ClassRecord:
        """Return the fit of so many classes with the least BIC, and if possible no caution."""
        fits = (series.fits[classes - 1] for series in self.series if series.fits[classes - 1 :])
        return min(fits, key=lambda fit: (bool(caution(fit)), fit.bic(fit.fit.path[-1])))


def _model_of(fit: ClassRecord) -> tuple[int, Specification, str]:
    return fit.n_classes, fit.fit.model.specification, Series((fit,), ()).name


def caution(fit: ClassRecord) -> str:
    """Return why no criterion may choose this fit, or an empty text."""
    if not fit.fit.path[-1].proper:
        return COLLAPSED
    return "" if fit.fit.identified or fit.n_classes == 1 else "not identified"


def _first_kept(pvalues: Sequence[float | None]) -> tuple[int, bool]:
    tests = enumerate([*pvalues[1:], None], 1)
    return next((k, p is None) for k, p in tests if p is None or p > ALPHA)


def tidy(record: ComparisonRecord) -> pd.DataFrame:
    rows = [
        {
            "model": model,
            "n_classes": step.classes,
            **({"n_types": len(fit.axes["type"])} if fit.schools else {}),
            "llf": step.loglik,
            "n_params": step.parameters,
            **criteria(step, fit.nobs),
            "entropy": step.entropy,
            "smallest_share": step.smallest_share,
            "g2": getattr(evidence.fit, "statistic", None),
            "df": getattr(evidence.fit, "df", None),
            "g2_p": getattr(evidence.fit, "p_value", None),
            **pvalues,
            "blrt_draws": evidence.draws,
            "converged": step.converged,
            "identified": fit.fit.identified,
            "starts": step.starts,
            "starts_reached": step.reached,
            "caution": caution(fit),
            "recommended": is_marked,
        }
        for model, fit, evidence, pvalues, is_marked in record.lines(record.chosen)
        for step in fit.fit.path[-1:]
    ]
    table = pd.DataFrame(rows).astype(dict.fromkeys(["g2", "df", "g2_p", *TESTS], float))
    return table if table["model"].nunique() > 1 else table.drop(columns="model")


def choices(record: ComparisonRecord) -> pd.DataFrame:
    every = [record.choices(), *map(record.verdicts, record.series)]
    rows = [
        (name.removesuffix("_p"), *choice) for chosen in every for name, choice in chosen.items()
    ]
    table = pd.DataFrame(rows, columns=["criterion", "model", "n_classes", "at_limit"])
    return table if len(record.series) > 1 else table.drop(columns="model")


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
    if small.fit.model.constraints or large.fit.model.constraints:
        return "a fit has constraints. Its summary has their test against the free model."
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
    # A specification says nothing of the terms of trajectories or regressions.
    if {*small.item_names()} != {*large.item_names()} or small.paths or large.paths:
        return False
    # Without a trait, its loadings are on a boundary. So is a Poisson count's dispersion.
    if (one.traits, one.count_family) != (other.traits, other.count_family):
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
        and not (small.absent or large.absent)
        and (small.groups is None or groups[0] == groups[1])
        and small.has_equal_transitions >= large.has_equal_transitions
        and freed[0] <= freed[1]
    )
