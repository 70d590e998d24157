"""The bivariate residual of each item with itself at the next wave.

It is that of `residuals.py`, with the posterior pₖₗ of class k at one wave and l at the next:

    s = Σₖₗ pₖₗ (1[a] − θₖ(a)) (1[b] − θₗ(b)),  E = Σ w Σₖₗ pₖₗ θₖ(a) θₗ(b).

Both are summed over the steps, so a step that few took adds little. The design effect is that of
the cells in which an answer is repeated.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mixrank.core.design_variance import of_process
from mixrank.core.rows import Array, spans
from mixrank.core.sample import Design
from mixrank.engine.panel_search import PanelFit
from mixrank.engine.structures.panel import Panel
from mixrank.inference.residuals import Residual, centred_answers, pearson_scales
from mixrank.inference.sandwich import score_sums

_SLICE_ENTRIES = 1 << 21


def wave_residuals(fit: PanelFit, design: Design | None) -> Iterator[Residual]:
    """Yield one for each item that somebody answered at two neighbouring waves."""
    model, panel, plain = fit.model.plain, fit.problem.panel, fit.by_copy
    if panel.waves == 1:
        return
    layout, found = model.layout.features, fit.problem.recursion(fit.parameters)
    scales = [pearson_scales(model, parameters) for parameters in plain]
    features = [slice(*ends) for ends in pairwise(layout.starts)]
    totals, expected = ([np.zeros((size, size)) for size in layout.sizes] for _ in range(2))
    repeats, classes = np.zeros((layout.starts[-1], len(panel.mass))), len(fit.parameters)
    width = panel.waves * classes * (classes + int(layout.starts[-1]))
    for rows in spans(len(panel.mass), max(_SLICE_ENTRIES // width, 256)):
        waves = [
            centred_answers(model, plain[t], [column[t, rows] for column in panel.columns])
            for t in range(panel.waves)
        ]
        mass = panel.mass[rows]
        steps = found.pairs(found.mass[..., rows] / (mass + 1e-300), rows)[0].sum(axis=0)
        for t, pairs in enumerate(np.moveaxis(steps, 2, 0)):
            (before, gave), (after, gives) = waves[t], waves[t + 1]
            carried, later = np.einsum("klr,kcr->lcr", pairs, before), np.array(after)
            repeats[:, rows] += np.sum(carried * later, axis=0)
            for at, own in enumerate(features):
                totals[at] += np.sum(carried[:, own] * mass @ later[:, own].swapaxes(1, 2), axis=0)
                members = pairs @ (mass * gave[at] * gives[at])
                expected[at] += scales[t][:, own].T @ members @ scales[t + 1][:, own]
    for at, own in enumerate(features):
        if expected[at].any():
            scale, df = expected[at].clip(min=1e-12), max(layout.sizes[at] - 1, 1) ** 2
            effect = _design_effect(repeats[own] / np.sqrt(np.diag(scale))[:, None], panel, design)
            yield Residual((at, at), float(np.sum(totals[at] ** 2 / scale)) / effect / df, df)


def _design_effect(scores: Array, panel: Panel, design: Design | None) -> float:
    """Return the mean effect on (d, histories) scores, or 1 where few PSUs give less by chance."""
    if design is None:
        return 1.0
    design, mass = of_process(design), panel.mass
    sums = score_sums(panel.rows, design, lambda history, _: scores[:, history], len(scores))
    simple = np.sum((scores - scores @ mass[:, None] / mass.sum()) ** 2 @ mass)
    return max(float(np.trace(sums.variance(design)) / (simple + 1e-300)), 1.0)
