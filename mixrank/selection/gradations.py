"""Main classes, within which all the items rise and fall together a little.

A class that a fit has missed leaves dependence in the one class that swallowed it. A gradation
leaves it in most classes, and along the same direction.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mixrank.engine.correlations import leading_loadings
from mixrank.selection import constants
from mixrank.selection.candidates import Candidate
from mixrank.selection.class_path import bic


def main_classes(
    path: Sequence[Candidate], rival: Candidate, below: int, design_effect: float
) -> Candidate | None:
    """The best model of two or more classes with a trait in them, if it beats the `rival`."""
    best, criterion = None, partial(bic, design_effect=design_effect)
    for start in path[1 : below - 1]:
        gain = _likely_gain(start, design_effect)
        if gain is None or criterion(start) - constants.GRADED_GAINS * gain > criterion(rival):
            continue
        model = start.with_traits(1)
        if best is not None and criterion(model) > criterion(best):
            break
        best = model
    if best is None or _is_local(best, rival):
        return None
    # A gradation must beat one more class, or links, and fit about as well as many more classes.
    one_more = path[min(best.classes, len(path) - 1)]
    for other, allowance in ((one_more, -2), (rival, 2 if rival.classes > best.classes else -2)):
        more = other.parameters - best.parameters
        lead = (best.deviance - other.deviance) / design_effect
        if lead > more + allowance * math.sqrt(2 * max(abs(more), best.slopes.size)):
            return None
    return best


def _likely_gain(model: Candidate, design_effect: float) -> float | None:
    """In deviance, from a trait within the classes; None unless most classes show it."""
    correlations, sizes = model.correlations, model.sizes
    loadings, owner = leading_loadings(model.between_items, 1)[:, 0], model.table.scored.owner
    pattern = np.outer(loadings, loadings) * (owner[:, None] < owner)
    scores = np.tensordot(correlations, pattern, 2) * np.sqrt(sizes / (np.sum(pattern**2) + 1e-12))
    if 2 * np.count_nonzero(scores > constants.GRADED_Z * math.sqrt(design_effect)) <= len(scores):
        return None
    return float(scores @ scores)


def _is_local(model: Candidate, rival: Candidate) -> bool:
    """Whether the trait lies mostly in one pair, or in the blocks, which then explain it."""
    squares = np.bincount(rival.table.scored.owner, model.slopes[:, 0] ** 2)
    shared = squares / (1 + squares)
    pairs = np.triu(np.outer(shared, shared), 1)
    in_blocks = sum(pairs[np.ix_(block, block)].sum() for block in rival.joint)
    return bool(max(in_blocks, pairs.max()) > constants.LOCAL_SHARE * pairs.sum())
