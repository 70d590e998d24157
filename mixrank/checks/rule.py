"""The rule for the recommended number of classes, and the test of whether the classes are kinds.

Take the rank tests' number, unless it is more than one above BIC's: then take the elbow. Where
profile models fit the measurements better than histograms and the two numbers differ, take the
best of those by ICL. docs/checks.md states the rule in full.

Classes are kinds if the rows thin out between them, as they do not between the bands of a trait.
The rows of two classes are placed on the line through the classes' means, with one at 0 and the
other at 1, and their density along it must have a clear valley.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable
from mixrank.checks.candidates import Score, bic, capped_bic, icl
from mixrank.checks.findings import Rule
from mixrank.checks.profile_models import ProfileModels
from mixrank.core.rows import Array

_PLACES = np.linspace(-0.25, 1.25, 25)
_LEAST_WIDTH = 0.1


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
    is_beyond_bic = by_bic == constants.MOST_CLASSES <= count
    is_disputed = not is_beyond_bic and count != min(plain, key=bic).classes
    if is_disputed and profiles is not None and (scores := profiles.path(most)):
        best = min((score for score in scores if score.classes > 1), key=icl, default=scores[0])
        if bic(profiles.on_cells(best)) < min(map(bic, [*plain, linked])):
            by_bic = min(scores, key=capped_bic).classes
            if count != by_bic and profiles.beats_one_class(best):
                return best.classes, "profile"
    if count <= by_bic + constants.MARGIN and not is_beyond_bic:
        return count, "rank"
    # BIC shows no excess of classes where it sees none, or where its own number is out of reach.
    if is_beyond_bic or count <= 2 + constants.MARGIN:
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


def separate_groups(table: AnswerTable, posterior: Array, effect: float) -> int:
    """Count the groups that are left once classes with no valley between them are joined."""
    from scipy.sparse.csgraph import connected_components

    values, steps = table.points
    classes, mass = len(posterior), table.rows.masses()
    # Floors and ceilings heap a scale's rows at both ends, so there a valley must be deep.
    depth = constants.VALLEY if steps.any() else constants.DIP
    touching = np.zeros((classes, classes), dtype=bool)
    for pair in combinations(range(classes), 2):
        weights = posterior[[*pair]] * mass
        places, line = _along(values, weights, posterior[[*pair]])
        # The steps between one item's answers are no valley, so the kernel is as wide as those.
        width = max(float(np.max(np.abs(line) * steps)) / 2, _LEAST_WIDTH)
        heights, sides = _density(places, weights.sum(axis=0) / effect, width)
        # The variance of such a kernel sum is its mean over √2.
        errors = np.sqrt((sides + heights) / math.sqrt(2))
        is_clear = sides - heights > constants.STANDARD_DEVIATIONS * errors
        touching[pair] = not np.any(is_clear & (heights < depth * sides))
    return int(connected_components(touching, directed=False)[0])


def _along(values: Array, weights: Array, posterior: Array) -> tuple[Array, Array]:
    """Return each row's place on the line, and what a unit of each feature adds to a place.

    A row is left out of the means that place it. Else many items would part any two halves.
    """
    given, values = ~np.isnan(values), np.nan_to_num(values)
    totals, sizes = weights @ values.T, weights @ given.T
    own = posterior[:, None] * given
    means = (totals[..., None] - own * values) / (sizes[..., None] - own).clip(min=0.5)
    lines = (means[1] - means[0]) * given
    along = np.sum(lines * (values - means[0]), axis=0) / (np.sum(lines**2, axis=0) + 1e-9)
    line = np.diff(totals / sizes.clip(min=1e-9), axis=0)[0]
    return along, line / (line @ line + 1e-9)


def _density(places: Array, weights: Array, width: float) -> tuple[Array, Array]:
    """Return the density along the line, and the lower of the peaks on each point's two sides."""
    heights = np.exp(-(((places - _PLACES[:, None]) / width) ** 2) / 2) @ weights
    left, right = np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
    return heights, np.minimum(left, right)
