"""The M-step of a log-linear table. `families/linked.py` has the model."""

from __future__ import annotations

import math

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.kernels.arithmetic import exp
from mixrank.engine.kernels.compiling import compiled, inner

_TINY, _MOST_HALVINGS = 1e-30, 30


@compiled
def m_step(counts: Array, tables: Array, margins: Array, scores: Array) -> None:
    """Fit (n, cells) `tables` to their `counts` in place, but for their totals.

    Each cell has its place in each of the (margins, cells). The last margins are those of trends,
    whose places have the (trends, 2, places) `scores` of their two items.
    """
    free, size = len(margins) - len(scores), 0
    for places in margins:
        size = max(size, places[-1] + 1)
    wanted, present = np.empty(size), np.empty(size)
    for n in range(len(tables)):
        table, total = tables[n], 0.0
        for count in counts[n]:
            total += count + 1e-100
        for at in range(len(margins)):
            places, size = margins[at], margins[at, -1] + 1
            for place in range(size):
                wanted[place] = present[place] = _TINY
            for cell in range(len(table)):
                wanted[places[cell]] += (counts[n, cell] + 1e-100) * (1 / total)
                present[places[cell]] += table[cell]
            if at < free:
                for place in range(size):
                    wanted[place] /= present[place]
            else:
                _trend(wanted[:size], present, scores[at - free, 0], scores[at - free, 1])
            for cell in range(len(table)):
                table[cell] *= wanted[places[cell]]


@inner
def _trend(wanted: Array, present: Array, u: Array, v: Array) -> None:
    """Overwrite a pair's `wanted` margin with the factors of a Newton step that loses nothing."""
    products, factors = np.empty(len(wanted)), wanted
    of_u = of_v = mean = square = goal = total = 0.0
    for at in range(len(wanted)):
        of_u, of_v = of_u + present[at] * u[at], of_v + present[at] * v[at]
    for at in range(len(wanted)):
        # Centred scores leave the margins nearly as they are.
        products[at] = (u[at] - of_u) * (v[at] - of_v)
        mean, goal = mean + present[at] * products[at], goal + wanted[at] * products[at]
        square += present[at] * products[at] ** 2
    change = min(max((goal - mean) / (square - mean**2 + 0.01), -0.5), 0.5)
    for _ in range(_MOST_HALVINGS):
        total = 0.0
        for at in range(len(factors)):
            factors[at] = exp(min(max(change * products[at], -100.0), 100.0))
            total += factors[at] * present[at]
        if not change * goal < math.log(total) - 1e-13:
            break
        change /= 2
    for at in range(len(factors)):
        factors[at] /= total
