"""The E-step of independent items, by products of probabilities, so that it needs no exp.

A few items at a time share one joint code, which divides a row's work by their number. Classes
stand in fours, which the processor takes in one instruction.

Each cell's probabilities are divided by their largest over the classes, so a product can only fall.
It stops at a floor, which keeps out subnormal numbers. The floor is negligible unless every class
comes near it in some row, and then the start's log-likelihood is NaN.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mixrank.core.rows import Array
from mixrank.engine.kernels.arithmetic import log
from mixrank.engine.kernels.compiling import compiled, inner

_FLOOR, _LEAST_TOTAL = 1e-150, 1e-130
_TILE = 512
_FOUR = ir.VectorType(ir.DoubleType(), 4)


def _in_fours(operation: Callable[[Any, Any, Any], Any]) -> Any:
    """Make f(x, i, y, j), which sets x[i] = operation(x[i], y[j]) for contiguous (n, 4) arrays.

    The compiler does not vectorise so short a loop by itself.
    """

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = []
        for at in (0, 2):
            data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
            pointers.append(
                builder.gep(builder.bitcast(data, _FOUR.as_pointer()), [arguments[at + 1]])
            )
        result = operation(builder, *(builder.load(pointer, align=8) for pointer in pointers))
        builder.store(result, pointers[0], align=8)

    return intrinsic(lambda _, x, i, y, j: (types.void(x, types.intp, y, types.intp), code))


def _floored_product(builder: Any, x: Any, y: Any) -> Any:
    product, floor = builder.fmul(x, y), ir.Constant(_FOUR, [_FLOOR] * 4)
    return builder.select(builder.fcmp_ordered(">", floor, product), floor, product)


_times, _plus = _in_fours(_floored_product), _in_fours(ir.IRBuilder.fadd)


@inner
def _multiply(products: Array, factors: Array, codes: Array, first: int, rows: int) -> None:
    """Multiply so many rows by the factors of their (n, all rows) codes, from the `first` on."""
    for at in range(0, len(codes), 2):
        one, other = codes[at, first:], codes[min(at + 1, len(codes) - 1), first:]
        for r in range(rows):
            _times(products, r, factors, one[r])
            if at + 1 < len(codes):
                _times(products, r, factors, other[r])


@inner
def _tally(counts: Array, weights: Array, codes: Array, first: int, rows: int) -> None:
    """Add so many rows' weights to the counts of their codes."""
    for of_rows in codes:
        own = of_rows[first : first + rows]
        for r in range(rows):
            _plus(counts, own[r], weights, r)


@inner
def _expect(joint: Array, mass: Array, shares: Array, factors: Array, tallies: Array) -> float:
    """Add the rows' posterior to their joint codes' `tallies`, and return Σ w ln Σ products."""
    posterior, totals, loglik = np.empty((len(shares), _TILE, 4)), np.empty(_TILE), 0.0
    for first in range(0, len(mass), _TILE):
        own, rows = mass[first:], min(_TILE, len(mass) - first)
        totals.fill(0.0)
        for four in range(len(shares)):
            p = posterior[four]
            for r in range(rows):
                p[r, 0] = p[r, 1] = p[r, 2] = p[r, 3] = 0.0
                _plus(p, r, shares, four)
            _multiply(p, factors[four], joint, first, rows)
            for r in range(rows):
                totals[r] += p[r, 0] + p[r, 1] + p[r, 2] + p[r, 3]
        for r in range(rows):
            loglik += own[r] * log(totals[r]) + (0.0 if totals[r] > _LEAST_TOTAL else np.nan)
            totals[r] = own[r] / totals[r]
        for four in range(len(shares)):
            p = posterior[four]
            for r in range(rows):
                total = totals[r]
                p[r, 0], p[r, 1] = p[r, 0] * total, p[r, 1] * total
                p[r, 2], p[r, 3] = p[r, 2] * total, p[r, 3] * total
            _tally(tallies[four], p, joint, first, rows)
    return loglik


@compiled
def e_step(
    joint: Array, codes: Array, mass: Array, shares: Array, starts: Array
) -> tuple[Array, Array, Array]:
    """Return the log-likelihoods, sizes and counts of (starts, classes, codes) probabilities.

    The rows have the (groups, rows) `joint` codes, which stand for the (items, joint codes)
    `codes`. No answer is the code after the last.
    """
    (count, classes, width), size = starts.shape, codes.shape[1]
    fours, logliks = (classes + 3) // 4, np.zeros(count)
    sizes, counts, largest = np.zeros(shares.shape), np.zeros(starts.shape), np.empty(width)
    of_codes, priors = np.empty((fours, width + 1, 4)), np.zeros((fours, 4))
    factors, tallies = np.empty((fours, size, 4)), np.empty((fours, size, 4))
    first = int(np.intp(0))  # A literal 0 would have the loops compiled once more.
    for s in range(count):
        of_codes.fill(1.0)
        factors.fill(1.0)
        tallies.fill(0.0)
        largest.fill(0.0)
        for k in range(classes):
            priors[k // 4, k % 4] = shares[s, k]
            for c in range(width):
                largest[c] = max(largest[c], starts[s, k, c])
        for k in range(classes):
            for c in range(width):
                of_codes[k // 4, c, k % 4] = starts[s, k, c] / largest[c]
        for four in range(fours):
            _multiply(factors[four], of_codes[four], codes, first, size)
        logliks[s] = _expect(joint, mass, priors, factors, tallies)
        of_codes.fill(0.0)
        for four in range(fours):
            _tally(of_codes[four], tallies[four], codes, first, size)
        for c in range(width + 1):
            total = 0.0
            for k in range(classes):
                counted = of_codes[k // 4, c, k % 4]
                sizes[s, k] += counted / (len(codes) * len(joint))
                if c < width:
                    counts[s, k, c], total = counted, total + counted
            if c < width:
                logliks[s] += total * math.log(largest[c])
    return logliks, sizes, counts


@compiled
def pair_counts(codes: Array, width: int, weights: Array) -> Array:
    """Total (fours, rows, 4) weights by the codes of each item and of each item up to it.

    The `codes` are (items, rows), and the result is (fours, width × width, 4).
    """
    counts, rows = np.zeros((len(weights), width * width, 4)), codes.shape[1]
    for four in range(len(weights)):
        for first in range(0, rows, _TILE):
            totals, own = counts[four], weights[four, first:]
            for i in range(len(codes)):
                for j in range(i + 1):
                    one, other = codes[i, first:], codes[j, first:]
                    for r in range(min(_TILE, rows - first)):
                        _plus(totals, one[r] * width + other[r], own, r)
    return counts
