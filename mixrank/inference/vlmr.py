"""The Vuong–Lo–Mendell–Rubin test of one fit against another with a class more.

Twice the gain in log-likelihood is referred to Σ λ χ²₁ (Vuong 1989; Lo, Mendell and Rubin 2001).
The λ are the eigenvalues of V diag(C₁, −C₀), where V is the variance of both fits' total scores,
and C is a fit's covariance. Vuong's C is J⁻¹, and Mplus's is the sandwich for independent rows
(Vermunt 2024). A survey design enters once, through V.

Both reject a true model too often. They take the added class as given, but it is the best of many
directions. With J items, the excess covariances within a class are like a random symmetric matrix,
and the statistic is half its largest squared eigenvalue: about 2 J, for J + 1 added parameters. So
the corrected test gives each of Vuong's terms two degrees of freedom, as Wolfe's approximation does
for the plain χ². Parameters on a boundary drop out of the λ, so its p-value is at least Wolfe's.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from mixrank.core.design_variance import ScoreSums, of_process
from mixrank.core.linear_algebra import eigenvalues, eigh
from mixrank.core.quadratic_forms import weighted_chi2_tail
from mixrank.core.rows import Array, Chunk, add_all
from mixrank.core.sample import Design
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior, narrow_slices
from mixrank.inference.fit import Tabulated
from mixrank.inference.sandwich import Information, Inverse

VlmrForm = Literal["corrected", "mplus"]


def vlmr_pvalue(
    rows: Tabulated, null: Array, other: Array, statistic: float, form: VlmrForm
) -> float:
    from scipy.special import chdtrc

    weights = vlmr_weights(rows, null, other, form)
    if form == "mplus":
        return weighted_chi2_tail(statistic, weights)
    model, sample = rows.problem.model, rows.sample
    df = 2 * max(model.count(len(other)) - model.count(len(null)) - 1, 1)
    wolfe = float(chdtrc(df, statistic * sample.effective_nobs / sample.nobs))
    return max(weighted_chi2_tail(statistic, weights.repeat(2)), wolfe)


def vlmr_weights(rows: Tabulated, null: Array, other: Array, form: VlmrForm) -> Array:
    from scipy.linalg import block_diag

    model, design = rows.problem.model, of_process(rows.sample.design)
    fits = [(each, model.directions(each, rows.sample.nobs)) for each in (other, null)]
    blocks = []
    for sign, (parameters, free) in zip((1, -1), fits, strict=True):
        information = Information.of(rows.binned, model, parameters, free, None)
        inverse = Inverse.of(information.observed).matrix
        blocks.append(
            sign * (inverse @ information.outer @ inverse if form == "mplus" else inverse)
        )
    variance = rows.binned.total(partial(_sums, model, fits, design)).variance(design)
    scale = np.sqrt(np.diag(variance).clip(min=1e-300))
    values, vectors = eigh(variance / np.outer(scale, scale))
    root = scale[:, None] * vectors * np.sqrt(values.clip(min=0))
    return eigenvalues(root.T @ block_diag(*blocks) @ root)


def _sums(
    model: Model, fits: Sequence[tuple[Array, Any]], design: Design | None, chunk: Chunk
) -> ScoreSums:
    def of_part(part: Chunk) -> ScoreSums:
        data = model.read(part.columns)
        scores = [free @ Posterior.of(model, own, data).weighted_scores() for own, free in fits]
        return ScoreSums.of(part, np.vstack(scores), design)

    width = sum(free.shape[1] + model.depth * len(own) for own, free in fits)
    return add_all(map(of_part, narrow_slices(chunk, width)))
