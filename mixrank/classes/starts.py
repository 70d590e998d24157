"""Starting values for m classes from a fit of m − 1, with no random numbers.

If a class is really two, its items are correlated within it, along the difference of the two
profiles. So each class is divided along the leading eigenvectors of the covariance between
different items' standardised indicators.
"""

from __future__ import annotations

import numpy as np

from mixrank.classes.em import posteriors
from mixrank.classes.indicators import Indicators
from mixrank.classes.items import Layout
from mixrank.core.rows import Array, spans

# In standard deviations along a direction. A cut in a tail finds a small class.
CUTS = (0.0, -1.5, 1.5)
# A probability that starts at 0 would stay there.
_TOWARDS_UNIFORM = 0.02
_SLICE_ENTRIES = 1 << 19


def divided_classes(
    layout: Layout,
    indicators: Indicators,
    mass: Array,
    parameters: Array,
    directions: int,
    cuts: int,
) -> Array:
    """(starts, classes + 1, cells) from parameters (classes, cells)."""
    members = posteriors(indicators, parameters) * mass
    chances, starts = indicators.chances(parameters), []
    uniform = layout.normalised(np.ones((2, parameters.shape[1])))[:, 1:]
    for at, weights in enumerate(members):
        halves = _halves(indicators, weights, directions, CUTS[:cuts])
        halves = layout.normalised(
            indicators.spread(halves, chances[[at]]).reshape(-1, 2, parameters.shape[1])
        )
        halves[..., 0] *= parameters[at, 0]
        halves[..., 1:] += _TOWARDS_UNIFORM * (uniform - halves[..., 1:])
        others = np.delete(parameters, at, axis=0)
        starts += [np.vstack([others, pair]) for pair in halves]
    return layout.normalised(np.array(starts) + 1e-4)


def _halves(
    indicators: Indicators, weights: Array, directions: int, cuts: tuple[float, ...]
) -> Array:
    """(2 × divisions, codes) the counts of both halves of a class whose rows have these weights."""
    from scipy.linalg import eigh

    inside = np.flatnonzero(weights >= 1e-3 * np.minimum(weights.max(), 1))
    parts = [
        inside[span] for span in spans(len(inside), max(_SLICE_ENTRIES // indicators.codes, 1))
    ]
    weights = weights / weights[inside].sum()
    moments = np.zeros((indicators.codes, indicators.codes))
    for rows in parts:
        rooted = indicators.dense(rows) * np.sqrt(weights[rows])
        moments += rooted @ rooted.T
    # An indicator is centred on the rows that answered its item, and is 0 on the others.
    owner, means = indicators.owner, np.diag(moments)
    same = owner[:, None] == owner
    centring = np.eye(len(owner)) - same * (means / (same @ means + 1e-100))[:, None]
    centring /= np.sqrt(means + 0.01)[:, None]
    covariance = centring @ moments @ centring.T
    leading = [max(len(owner) - directions, 0), len(owner) - 1]
    vectors = eigh(covariance * ~same, subset_by_index=leading)[1].T
    vectors /= np.sqrt(
        np.sum(vectors @ covariance * vectors, axis=1, keepdims=True).clip(min=1e-12)
    )
    counts = np.zeros((len(vectors), len(cuts), 2, len(owner)))
    for rows in parts:
        dense = indicators.dense(rows)
        side = np.tanh((vectors @ centring @ dense)[:, None] - np.array(cuts)[:, None])
        counts += np.stack([1 + side, 1 - side], axis=2) * weights[rows] @ dense.T
    return counts.reshape(-1, len(owner))
