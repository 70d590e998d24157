"""Which Poisson items vary more within classes than their means allow.

The score for a dispersion at 0 is Σ w p ((y − λ)² − y). Under the model its variance is at most
2 Σ w² p λ², unless the rows are clustered. Its ratio to Σ w p λ is the variance's relative excess.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Sample
from mixrank.engine.families.poisson import Poisson
from mixrank.engine.model import Model
from mixrank.engine.posterior import posterior_of

# An item is named at this relative excess, if that is so many standard errors above 0.
_EXCESS, _CLEARLY = 0.25, 3


def overdispersed(sample: Sample, model: Model, parameters: Array) -> list[str]:
    """Name those items, after one pass. With free items the overall model is not the fitted one."""
    if model.free or type(family := model.families[0]) is not Poisson:
        return []
    score, means, variance = sample.rows.total(partial(_sums, model, parameters))
    is_named = score > np.maximum(_EXCESS * means, _CLEARLY * np.sqrt(variance))
    return [sample.columns[at].name for at in np.compress(is_named, family.columns)]


def _sums(model: Model, parameters: Array, chunk: Chunk) -> Array:
    bins, (family, rates) = model.layout.bins(chunk.columns), model.of_families(parameters)[0]
    posterior, counts = posterior_of(model, parameters, bins), family.read(bins)
    means, squares = rates.T @ posterior, rates.T**2 @ posterior
    weights = 1.0 if chunk.weight is None else chunk.weight
    terms = [counts * (counts - 2 * means - 1) + squares, means, 2 * weights * squares]
    return np.where(np.isnan(counts), 0, terms) @ chunk.masses()
