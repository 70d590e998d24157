"""The rule for the recommended number of classes. docs/checks.md states it in a paragraph."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from mixrank.checks import constants
from mixrank.checks.findings import Rule
from mixrank.checks.profile_models import ProfileModels
from mixrank.checks.scores import Score, bic, capped_bic, icl


def recommended(
    count: int,
    plain: Sequence[Score],
    linked: Score,
    profiles: ProfileModels | None,
    most: int = constants.MOST_CLASSES,
) -> tuple[int, Rule]:
    """Return the number of classes, and the part of the rule that gave it.

    `count` is the rank tests' number, `plain` has 1, 2, ... classes of independent items, and
    `linked` is the best fit with any links. The profile models get at `most` so many classes.
    """
    by_bic = min(plain, key=capped_bic).classes
    if by_bic == constants.MOST_CLASSES <= count:  # BIC's own number is out of reach.
        return count, "tests"
    is_agreed = count == min(plain, key=bic).classes
    if profiles is not None and not is_agreed and (scores := profiles.path(most)):
        best = min((each for each in scores if each.classes > 1), key=icl, default=scores[0])
        if bic(profiles.on_cells(best)) < min(map(bic, [*plain, linked])):
            by_bic = min(scores, key=capped_bic).classes
            if count != by_bic and profiles.beats_one_class(best):
                return best.classes, "profile"
    if count <= by_bic + constants.MARGIN:
        return count, "rank"
    if count <= 2 + constants.MARGIN:  # A BIC that sees no classes shows no excess of them.
        return count, "tests"
    return elbow(plain[: count + 1]), "elbow"


def elbow(path: Sequence[Score]) -> int:
    """Return the number of classes whose gain in fit is the largest multiple of the next one's.

    A class that adds q needless parameters lowers the deviance by about q, the least that counts.
    """
    gains = [fewer.deviance - more.deviance for fewer, more in pairwise(path)]
    least = max(path[1].parameters - path[0].parameters, 1)
    ratios = [gain / max(following, least) for gain, following in pairwise(gains)]
    return 2 + ratios.index(max(ratios))
