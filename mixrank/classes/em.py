"""Weighted EM for many starts side by side, accelerated by SQUAREM.

The log-likelihood is Σᵢ wᵢ ln Σₖ πₖ Πⱼ θₖⱼ(xᵢⱼ), where an item that row i did not answer drops out
of the product. Parameters are (starts, classes, cells), as in `items`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mixrank.classes.indicators import Indicators
from mixrank.classes.items import Layout
from mixrank.core.rows import Array, spans

Expectation = Callable[[Array], tuple[Array, Array]]
"""Parameters → the log-likelihoods (starts,) and the expected counts (starts, classes, cells)."""

_CACHED_ENTRIES = 1 << 15


@dataclass(frozen=True)
class Fits:
    parameters: Array
    """(starts, classes, cells)."""
    loglik: Array
    """(starts,)."""
    gain: Array
    """(starts,) what the last cycle added to the log-likelihood."""

    def best(self, count: int, apart: float = 0.0) -> Fits:
        """The best few, less those within `apart` of the next better, which are its copies."""
        order = np.argsort(-self.loglik, kind="stable")
        order = order[np.append(True, -np.diff(self.loglik[order]) >= apart)][:count]
        return Fits(self.parameters[order], self.loglik[order], self.gain[order])


def posteriors(indicators: Indicators, parameters: Array) -> Array:
    """(classes, rows) P(class | answers), by Bayes's rule, for parameters (classes, cells)."""
    sums = indicators.sums(np.log(indicators.chances(parameters)))
    joint = np.hstack([logs for _, logs in sums])
    joint = np.exp(joint - joint.max(axis=0))
    return joint / joint.sum(axis=0)


def e_step(indicators: Indicators, mass: Array, parameters: Array) -> tuple[Array, Array]:
    """An `Expectation`, given the rows and their (rows,) weights."""
    starts, classes, cells = parameters.shape
    loglik, counts = np.zeros(starts), np.empty_like(parameters)

    def weighted(batch: slice, chances: Array) -> Iterator[Array]:
        for rows, logs in indicators.sums(np.log(chances)):
            joint = logs.reshape(len(chances) // classes, classes, logs.shape[1])
            top = joint.max(axis=1)
            joint -= top[:, None]
            # The floor keeps out subnormal numbers, which are slow.
            np.exp(np.maximum(joint, -200, out=joint), out=joint)
            total = joint.sum(axis=1)
            loglik[batch] += (np.log(total) + top) @ mass[rows]
            joint *= (mass[rows] / total)[:, None]
            yield logs

    for batch in spans(starts, max(_CACHED_ENTRIES // (classes * max(len(mass), 1)), 1)):
        chances = indicators.chances(parameters[batch].reshape(-1, cells))
        totals = indicators.totals(weighted(batch, chances))
        counts[batch] = indicators.spread(totals, chances).reshape(-1, classes, cells)
    return loglik, counts


def maximise(
    layout: Layout, expect: Expectation, starts: Array, cycles: int, tolerance: float
) -> Fits:
    """Up to so many cycles of three EM steps, until one gains less than `tolerance`.

    A cycle takes two steps from x₀ = √θ, with r = x₁ − x₀ and v = x₂ − 2x₁ + x₀, and jumps to
    x₀ + 2a r + a² v for a = |r| / |v| (Varadhan and Roland 2008). Roots keep the probabilities
    positive, and reach a boundary quickly. A jump that lowers the likelihood is not taken.
    """
    parameters = starts.copy()
    loglik, counts = expect(parameters)
    gain, longest = np.full(len(starts), np.inf), np.full(len(starts), 4.0)
    running = np.arange(len(starts))
    for _ in range(cycles):
        first = layout.normalised(counts[running])
        plain_loglik, plain_counts = expect(first)
        x0, x1, x2 = np.sqrt([parameters[running], first, layout.normalised(plain_counts)])
        r, v = x1 - x0, x2 - 2 * x1 + x0
        # A small class's profile moves erratically and matters little.
        r2, v2 = (np.einsum("skc,skc,sk->s", d, d, x0[:, :, 0]) for d in (r, v))
        length = np.clip(np.sqrt(r2 / (v2 + 1e-300)), 1, longest[running])
        a = length[:, None, None]
        jumped = layout.normalised(expect(layout.normalised((x0 + 2 * a * r + a * a * v) ** 2))[1])
        new_loglik, new_counts = expect(jumped)
        failed = ~(new_loglik >= plain_loglik)
        jumped[failed], new_counts[failed] = first[failed], plain_counts[failed]
        new_loglik[failed] = plain_loglik[failed]
        at_limit = length >= longest[running]
        longest[running] = np.where(
            failed, np.maximum(length / 4, 1), longest[running] * (1 + 3 * at_limit)
        )
        # A failed jump gains little without being near the top.
        gain[running] = (new_loglik - loglik[running]) * np.where(failed, length, 1)
        parameters[running], loglik[running], counts[running] = jumped, new_loglik, new_counts
        running = running[gain[running] >= tolerance]
        if not len(running):
            break
    return Fits(parameters, loglik, gain)
