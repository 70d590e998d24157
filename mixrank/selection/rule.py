"""The rule for the number of classes to work with. docs/checks.md states it in a paragraph."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from mixrank.engine.parts import Profile, Specification
from mixrank.selection import constants
from mixrank.selection.candidates import Candidate, count_traits, most_traits
from mixrank.selection.findings import Verdict
from mixrank.selection.gaps import has_dip, separate_groups
from mixrank.selection.profile_models import ProfileModels
from mixrank.selection.scores import Score, bic, capped_aic, capped_bic, icl


@dataclass(frozen=True)
class Choice:
    classes: int
    verdict: Verdict
    lead: float
    """Of the classes over traits alone, in the criterion that decided."""
    graded: bool
    """Whether these are main classes, in place of the simple ones."""
    profile: Profile | None = None


@dataclass(frozen=True)
class Contest:
    path: Sequence[Candidate]
    """1, 2, ... classes of independent items."""
    linked: Candidate
    """The best classes with any links."""
    profiles: ProfileModels | None
    effect: float

    def _score(self, model: Candidate) -> Score:
        return model.score(self.effect)

    @cached_property
    def shifted(self) -> list[Score]:
        """1, 2, ... classes of independent items, with the ordered ones ordinal."""
        return [self._score(m.shifted(0) if m.can_shift else m) for m in self.path]

    @cached_property
    def simple(self) -> Score:
        """The best model in which nothing continuous ties the items together within classes."""
        models, linked = list(self.path), self.linked
        # Groups of related items that take in nearly all the items are how traits look.
        if linked.links and linked.grouped_share <= constants.NEARLY_ALL:
            models += [linked, linked.shifted(0)] if linked.can_shift else [linked]
        return min([*map(self._score, models), *self.shifted], key=bic)

    @cached_property
    def traits(self) -> int:
        return count_traits(self.path[0], self.effect)

    @cached_property
    def alone(self) -> list[Score]:
        """1, 2, ... traits in one class, while BIC falls. Real scales have minor ones too."""
        scores: list[Score] = []
        for traits in range(1, min(self.traits + 2, most_traits(self.path[0].table)) + 1):
            scores.append(self._score(self.path[0].shifted(traits)))
            if min(scores, key=bic) is not scores[-1]:
                break
        return scores

    @cached_property
    def graded(self) -> list[Score]:
        """Two or more classes with a trait within them, while BIC falls."""
        scores: list[Score] = []
        for start in self.path[max(self.groups, 2) - 1 :]:
            scores.append(self._score(start.shifted(1)))
            if min(scores, key=bic) is not scores[-1]:
                break
        return scores

    @cached_property
    def groups(self) -> int:
        """The most that gaps keep apart, among any of the classes of independent items."""
        return max(separate_groups(model, self.effect) for model in self.path)

    @cached_property
    def price(self) -> float:
        """What a further class costs in BIC."""
        table = self.path[0].table
        return (len(table.scored.owner) + 1) * math.log(table.nobs)

    def choice(self, recount: Callable[[], int]) -> Choice:
        """`recount` gives the rank tests' number with any linked items joined. It may take long."""
        has_links = bool(self.linked.links)

        def count() -> int:
            """What dependence the links leave raises that number, so it is held to the model's."""
            return min(recount(), self.linked.classes) if has_links else recount()

        is_beaten = self._is_beaten(constants.TRAIT_MARGIN, constants.CLASS_MARGIN)
        # Links that leave the rank tests unsatisfied get no benefit of the doubt.
        if (is_beaten or recount() > count()) and self._can_have_traits():
            on_cells, cells_lead = self._best_on_cells()
            rival = on_cells if self._is_beaten(0, 0) else self.simple
            best, lead = self._best_profile(rival) or (rival, cells_lead)
            # Traits and covariances can stand in for links, so they must gain more than that.
            if (rival.wanted.traits and (rival.classes == 1 or rival.classes < count())) or (
                best.wanted.profile and (not has_links or best.classes != count())
            ):
                return self._main(best, lead)
        lead = min(map(bic, self.alone)) - bic(self.simple)
        return Choice(count(), self._verdict(lead) if count() > 1 else "unclear", lead, False)

    def _main(self, best: Score, lead: float) -> Choice:
        if best.classes == 1:
            # So many classes can give the traits' correlations.
            return Choice(self.traits + 1, "trait", lead, False)
        return Choice(best.classes, self._verdict(lead), lead, True, best.wanted.profile)

    def _verdict(self, lead: float) -> Verdict:
        is_clear = self.groups > 1 or lead > constants.CLASS_MARGIN * self.price
        return "classes" if is_clear else "unclear"

    def _is_beaten(self, trait_margin: float, class_margin: float) -> bool:
        """Whether the simple classes are. BIC alone would trade weak ones for a worse fit."""
        simple, alone, graded = (min(map(bic, s)) for s in ([self.simple], self.alone, self.graded))
        return (
            simple - min(alone, graded) > trait_margin * self.price
            or min(simple, alone) - graded > class_margin * self.price
        ) and min(map(capped_aic, self.alone + self.graded)) < min(map(capped_aic, self.shifted))

    def _can_have_traits(self) -> bool:
        """Two items make no trait, whether they are all that there is or all that it rests on."""
        one, links = self.path[0], self.linked.links
        whole = one.deviance - self.effect * min(score.deviance for score in self.alone)
        pairs = (
            one.refitted({block: links[block]}) for block in self.linked.joint if not block[2:]
        )
        return len(one.table.items) >= constants.FEWEST_ITEMS and all(
            one.deviance - pair.deviance < constants.NEARLY_ALL * whole for pair in pairs
        )

    def _best_on_cells(self) -> tuple[Score, float]:
        """Of the models with traits; and the lead of classes over traits alone."""
        alone, graded = min(self.alone, key=icl), min(self.graded, key=icl)
        # ICL charges classes for their overlap and traits for nothing, so these must win without.
        is_trait = self.groups == 1 and capped_bic(alone) < min(map(capped_bic, self.graded))
        return alone if is_trait else graded, icl(alone) - icl(graded)

    def _best_profile(self, rival: Score) -> tuple[Score, float] | None:
        """As `_best_on_cells`, if a profile model beats that `rival`."""
        if (profiles := self.profiles) is None:
            return None
        one, best = profiles.single(len(self.alone)), profiles.best(max(self.groups, 2))
        if one is None or best is None:
            return None
        lead = icl(one) - icl(best)
        if lead < 0 and self.groups == 1:
            best = one
        if icl(profiles.on_cells(best)) > icl(rival):
            return None
        # Several normal classes can also describe one skewed heap, which has a single peak.
        if rival.classes == 1 < best.classes and not has_dip(
            profiles.table, profiles.members(best)
        ):
            return None
        return best, lead


def best_family(plain: Candidate, profiles: ProfileModels | None, effect: float) -> Specification:
    """By BIC, for as many classes as these independent ones."""
    models = [plain, *([plain.shifted(0)] if plain.can_shift else [])]
    if len(plain.table.items) >= constants.FEWEST_ITEMS:
        models.append(plain.shifted(1))
    scores = [model.score(effect) for model in models]
    if profiles is not None and (profile := profiles.best_of(plain.classes, bic)):
        scores.append(profiles.on_cells(profile))
    wanted = min(scores, key=bic).wanted
    return Specification(traits=wanted.traits, ordinal=wanted.ordinal, profile=wanted.profile)
