"""Whether the rows thin out between classes, as they do not between the bands of a trait.

The rows of two classes are placed on the line through the classes' means, with one at 0 and the
other at 1. There is a gap if their density along it has a clear valley.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable
from mixrank.core.rows import Array

_PLACES = np.linspace(-0.25, 1.25, 25)
_LEAST_WIDTH = 0.1


def separate_groups(table: AnswerTable, chances: Array, effect: float) -> int:
    """Count what is left of these (classes, rows) once all with no gap between them are joined."""
    from scipy.sparse.csgraph import connected_components

    values, steps = table.points
    classes, mass = len(chances), table.rows.masses()
    # Floors and ceilings heap a scale's rows at both ends, so there a valley must be deep.
    depth = constants.VALLEY if steps.any() else constants.DIP
    touching = np.zeros((classes, classes), dtype=bool)
    for pair in combinations(range(classes), 2):
        weights = chances[[*pair]] * mass
        places, line = _along(values, weights, chances[[*pair]])
        # The steps between one item's answers are no gap, so the kernel is as wide as those.
        width = max(float(np.max(np.abs(line) * steps)) / 2, _LEAST_WIDTH)
        heights, sides = _density(places, weights.sum(axis=0) / effect, width)
        # The variance of such a kernel sum is its mean over √2.
        is_clear = sides - heights > constants.STANDARD_DEVIATIONS * np.sqrt(
            (sides + heights) / math.sqrt(2)
        )
        touching[pair] = not np.any(is_clear & (heights < depth * sides))
    return int(connected_components(touching, directed=False)[0])


def _along(values: Array, weights: Array, chances: Array) -> tuple[Array, Array]:
    """(rows,) places, and (features,) what a unit of each adds to a place.

    A row is left out of the means that place it. Else many items would part any two halves.
    """
    given, values = ~np.isnan(values), np.nan_to_num(values)
    totals, sizes = weights @ values.T, weights @ given.T
    own = chances[:, None] * given
    means = (totals[..., None] - own * values) / (sizes[..., None] - own).clip(min=0.5)
    lines = (means[1] - means[0]) * given
    along = np.sum(lines * (values - means[0]), axis=0) / (np.sum(lines**2, axis=0) + 1e-9)
    line = np.diff(totals / sizes.clip(min=1e-9), axis=0)[0]
    return along, line / (line @ line + 1e-9)


def _density(places: Array, weights: Array, width: float) -> tuple[Array, Array]:
    """Along the line; and at each point, the lower of the highest points on its two sides."""
    heights = np.exp(-(((places - _PLACES[:, None]) / width) ** 2) / 2) @ weights
    left, right = np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
    return heights, np.minimum(left, right)
