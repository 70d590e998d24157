"""The profile models that the checks try, fitted to the measurements themselves."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable
from mixrank.checks.candidates import Candidate, Score, bic, count_traits, icl
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Sample
from mixrank.engine.families.profiles import FEWEST_ROWS, measurable
from mixrank.engine.layout import ColumnBins, Layout
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior
from mixrank.engine.search import MOST_CORRELATED, QUICK, Search, guides_of
from mixrank.engine.specification import ProfileForm, Specification
from mixrank.engine.starts import Problem

_DENSITIES: Any = "normal", "t"
_FORMS: Any = ("equal", "zero"), ("varying", "zero"), ("equal", "equal"), ("varying", "varying")


@dataclass(frozen=True)
class ProfileModels:
    """The searches of every form of profile model, which are scored under a design `effect`."""

    table: AnswerTable
    layout: Layout
    rows: Chunk
    """These are the table's rows, with the measured items' values and the others' cells."""
    forms: tuple[Specification, ...]
    effect: float = 1.0
    _searches: dict[Model, Search] = field(default_factory=dict)

    @classmethod
    def of(cls, sample: Sample, table: AnswerTable) -> ProfileModels | None:
        """Return None if the table has no measurement, or if one has "missing" as an answer."""
        items, measured = table.items, measurable(sample)
        bins = [ColumnBins.measuring(i.scale) if i.scale else ColumnBins(i.size) for i in items]
        is_barred = any(c.missing_is_answer and not c.discrete for c in sample.columns)
        if is_barred or not (layout := Layout.of(bins)).measured:
            return None
        columns = [item.values if item.scale else item.codes for item in items]
        shapes = product(_DENSITIES, _FORMS if len(measured) <= MOST_CORRELATED else _FORMS[:2])
        forms = [
            Specification(profile=ProfileForm(d, v, c, constants.MIN_SD)) for d, (v, c) in shapes
        ]
        # With many items, a few factors are far cheaper than all their covariances.
        if len(measured) == len(sample.items) and len(items) >= constants.FEWEST_FOR_FACTORS:
            most = count_traits(Candidate.of_members(table, table.mass[None]), 1.0) + 1
            counts = sorted({1, min(most, len(items) // 3, constants.MOST_FACTORS)})
            forms += [replace(form, traits=count) for form in forms[:2] for count in counts]
        return cls(table, layout, Chunk(tuple(columns), table.rows.masses()), tuple(forms))

    def scaled(self, effect: float) -> ProfileModels:
        """Return the same fits, scored under a design effect."""
        return replace(self, effect=effect)

    def _search(self, wanted: Specification) -> Search:
        """Return a form's search. The guides search alone, and the others start from them too."""
        if (model := Model.of(self.layout, wanted)) not in self._searches:
            guides = [] if model in guides_of(model) else guides_of(model)
            searches = [self._search(guide.specification) for guide in guides]
            like = next((search.problem for search in self._searches.values()), None)
            self._searches[model] = Search(Problem(model, self.rows, like), searches, QUICK)
        return self._searches[model]

    def _score(self, wanted: Specification, classes: int) -> Score | None:
        """Return None if a class would have too few rows, or would collapse onto tied values."""
        search, mass = self._search(wanted), self.rows.masses()
        model = search.problem.model
        if classes * (fewest := max(model.fewest_rows, FEWEST_ROWS)) > self.table.nobs:
            return None
        if search.problem.collapsed(own := search.best(classes).parameters[0]).any():
            return None
        fit = Posterior.of(model, own, model.read(self.rows.columns))
        return (
            Score.of(fit, mass, self.effect) if np.min(fit.probabilities @ mass) >= fewest else None
        )

    def _scores(self, classes: int) -> list[Score]:
        return [*filter(None, (self._score(wanted, classes) for wanted in self.forms))]

    def path(self, most: int) -> list[Score]:
        """Score every form with up to `most` classes, until two more have not lowered ICL."""
        scores: list[Score] = []
        for classes in range(2, min(most, constants.MOST_CLASSES) + 1):
            if classes > 2 + (min(scores, key=icl).classes if scores else 1):
                break
            scores += self._scores(classes)
        return self._scores(1) + scores

    def beats_one_class(self, score: Score) -> bool:
        """Say whether this fit has a lower ICL than a single class of any form."""
        return all(icl(score) < icl(single) for single in self._scores(1))

    def family(self, plain: Score) -> Specification:
        """Return the best form by ICL for as many classes as `plain`, unless its cells fit better.

        Where one class with covariances beats that form, covariances have absorbed what the classes
        are meant to describe, so the best form without them is taken.
        """
        scores = sorted(self._scores(plain.classes), key=icl)
        if scores and plain.classes > 1 and not self.beats_one_class(scores[0]):
            scores.sort(key=_has_covariances)
        if scores and bic(self.on_cells(scores[0])) < bic(plain):
            return Specification(traits=scores[0].wanted.traits, profile=scores[0].wanted.profile)
        return Specification()

    def posterior(self, wanted: Specification, classes: int) -> Array:
        """Return the (classes, rows) posterior probabilities of that fit."""
        return self._search(wanted).members(classes) / self.rows.masses().clip(min=1e-100)

    def on_cells(self, score: Score) -> Score:
        """Make a score comparable with those of the models that see only cells.

        Each value's density is divided by its density within its cell, as the model's own margin
        of that item gives it. What is left is the cells' probability and the items' dependence.
        """
        model = Model.of(self.layout, score.wanted)
        parameters = self._search(score.wanted).best(score.classes).parameters[0]
        ((family, own),), shares, within = model.profiles(parameters), model.shares(parameters), 0.0
        for place, at in enumerate(family.items):
            given = (codes := self.table.items[at].codes) >= 0
            values, codes = self.rows.columns[at][given], codes[given]
            classes = family.distribution(own, place)
            below = classes.cdf(_edges(values, codes)[:, None]) @ shares
            of_cells = np.diff(below, prepend=0, append=1)
            logs = np.logaddexp.reduce(classes.logpdf(values[:, None]) + np.log(shares), axis=1)
            within += (logs - np.log(of_cells.clip(min=1e-300))[codes]) @ self.rows.masses()[given]
        return replace(score, deviance=score.deviance + 2 * float(within) / self.effect)


def _has_covariances(score: Score) -> bool:
    profile = score.wanted.profile
    return score.wanted.traits > 0 or (profile is not None and profile.covariances != "zero")


def _edges(values: Array, codes: Array) -> Array:
    """Return the values halfway between neighbouring cells."""
    order = np.argsort(values)
    last = np.flatnonzero(np.diff(codes[order]))
    return (values[order[last]] + values[order[last + 1]]) / 2
