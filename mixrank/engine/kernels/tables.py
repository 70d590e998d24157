"""The E-step of independent items, by products of probabilities, so that it needs no exp.

A few items at a time share one joint code, which divides a row's work by their number. Classes stand
in fours, which the processor takes in one instruction.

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
from mixrank.engine.kernels.arithmetic import compiled, log

_FLOOR, _LEAST_TOTAL = 1e-150, 1e-130
_TILE = 256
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


@compiled
def _multiply(products: Array, factors: Array, codes: Array, first: int, rows: int) -> None:
    """Multiply so many rows by the factors of their (n, all rows) codes, from the `first` row on."""
    for of_rows in codes:
        own = of_rows[first : first + rows]
        for r in range(rows):
            _times(products, r, factors, own[r])


@compiled
def _tally(counts: Array, weights: Array, codes: Array, first: int, rows: int) -> None:
    """Add so many rows' weights to the counts of their codes."""
    for of_rows in codes:
        own = of_rows[first : first + rows]
        for r in range(rows):
            _plus(counts, own[r], weights, r)


@compiled
def e_step(
    joint: Array, codes: Array, mass: Array, shares: Array, starts: Array
) -> tuple[Array, Array, Array]:
    """Return the log-likelihoods, sizes and counts of (starts, classes, codes) probabilities.

    The rows have the (groups, rows) `joint` codes, which stand for the (items, joint codes) `codes`.
    No answer is the code after the last.
    """
    (count, classes, width), size = starts.shape, codes.shape[1]
    fours, logliks = (classes + 3) // 4, np.zeros(count)
    sizes, counts, largest = np.zeros(shares.shape), np.zeros(starts.shape), np.empty(width)
    of_cells, of_joint = np.empty((fours, width + 1, 4)), np.empty((fours, size, 4))
    tallies, posterior, totals = (
        np.empty((fours, size, 4)),
        np.empty((fours, _TILE, 4)),
        np.empty(_TILE),
    )
    for s in range(count):
        of_cells.fill(1.0), of_joint.fill(1.0), tallies.fill(0.0), largest.fill(0.0)
        for k in range(classes):
            for c in range(width):
                largest[c] = max(largest[c], starts[s, k, c])
        for k in range(classes):
            for c in range(width):
                of_cells[k // 4, c, k % 4] = starts[s, k, c] / largest[c]
        for f in range(fours):
            _multiply(of_joint[f], of_cells[f], codes, 0, size)
        for first in range(0, len(mass), _TILE):
            rows = min(_TILE, len(mass) - first)
            totals.fill(0.0)
            for f in range(fours):
                p, k = posterior[f], 4 * f
                a = shares[s, k]
                b = shares[s, k + 1] if k + 1 < classes else 0.0
                c2 = shares[s, k + 2] if k + 2 < classes else 0.0
                d = shares[s, k + 3] if k + 3 < classes else 0.0
                for r in range(rows):
                    p[r, 0], p[r, 1], p[r, 2], p[r, 3] = a, b, c2, d
                _multiply(p, of_joint[f], joint, first, rows)
                for r in range(rows):
                    totals[r] += p[r, 0] + p[r, 1] + p[r, 2] + p[r, 3]
            own, loglik = mass[first : first + rows], 0.0
            for r in range(rows):
                loglik += own[r] * log(totals[r]) + (0.0 if totals[r] > _LEAST_TOTAL else np.nan)
                totals[r] = own[r] / totals[r]
            logliks[s] += loglik
            for f in range(fours):
                p = posterior[f]
                for r in range(rows):
                    for lane in range(4):
                        p[r, lane] *= totals[r]
                _tally(tallies[f], p, joint, first, rows)
        of_cells.fill(0.0)
        for f in range(fours):
            _tally(of_cells[f], tallies[f], codes, 0, size)
        for k in range(classes):
            for c in range(width + 1):
                sizes[s, k] += of_cells[k // 4, c, k % 4] / (len(codes) * len(joint))
            for c in range(width):
                counts[s, k, c] = of_cells[k // 4, c, k % 4]
        for c in range(width):
            total = 0.0
            for k in range(classes):
                total += counts[s, k, c]
            logliks[s] += total * math.log(largest[c])
    return logliks, sizes, counts
