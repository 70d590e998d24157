"""EM for normal or t classes. `families/profiles.py` has the model and names its parameters.

A missing answer's residual is filled in with its regression on the row's other residuals. With P
the inverse of Σ and m the missing items, that is −C (P r)ₘ for C = (Pₘₘ)⁻¹, and C is what the
filled values' products lack. The filled row has the same r′P r as its answers have under their own
Σ, whose determinant is det Σ / det C. So a gap costs a matrix as small as its missing items.

The `data` are `_Values.packed`: the (items, rows) values; marks of the answers like them, which are
empty if none is missing; each row's constant of ln f and its number of answers; and the gaps.

Residuals and matrices are padded with zeros to a multiple of four items, and are taken in blocks of
two by four, which loads each number less often.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.kernels.arithmetic import bayes, invert, log
from mixrank.engine.kernels.compiling import compiled, inner


@inner
def unpack(entries: Array, items: int, matrix: Array) -> None:
    at = items
    for i in range(items):
        matrix[i, i] = entries[i]
        for j in range(i + 1, items):
            matrix[i, j] = matrix[j, i] = entries[at]
            at += 1


@inner
def _add_squares(precision: Array, residuals: Array, items: int, squares: Array) -> None:
    """Add each row's r′P r, from the lower triangle with its entries off the diagonal doubled."""
    for i in range(0, items, 2):
        x, y, p, q = residuals[i], residuals[i + 1], precision[i], precision[i + 1]
        for j in range(0, i + 2, 4):
            a, b, c, d = residuals[j], residuals[j + 1], residuals[j + 2], residuals[j + 3]
            pa, pb, pc, pd = p[j], p[j + 1], p[j + 2], p[j + 3]
            qa, qb, qc, qd = q[j], q[j + 1], q[j + 2], q[j + 3]
            for r in range(len(squares)):
                of_x = pa * a[r] + pb * b[r] + pc * c[r] + pd * d[r]
                of_y = qa * a[r] + qb * b[r] + qc * c[r] + qd * d[r]
                squares[r] += x[r] * of_x + y[r] * of_y


@inner
def _products(residuals: Array, weights: Array, items: int, matrix: Array) -> None:
    """Write the lower triangle of Σ w r r′."""
    for i in range(0, items, 2):
        x, y, p, q = residuals[i], residuals[i + 1], matrix[i], matrix[i + 1]
        for j in range(0, i + 2, 4):
            a, b, c, d = residuals[j], residuals[j + 1], residuals[j + 2], residuals[j + 3]
            pa = pb = pc = pd = qa = qb = qc = qd = 0.0
            for r in range(len(weights)):
                u, v = weights[r] * x[r], weights[r] * y[r]
                pa, pb, pc, pd = pa + u * a[r], pb + u * b[r], pc + u * c[r], pd + u * d[r]
                qa, qb, qc, qd = qa + v * a[r], qb + v * b[r], qc + v * c[r], qd + v * d[r]
            p[j], p[j + 1], p[j + 2], p[j + 3] = pa, pb, pc, pd
            q[j], q[j + 1], q[j + 2], q[j + 3] = qa, qb, qc, qd


@inner
def _fill(
    gaps: Any, precision: Array, residuals: Array, lacks: Array, logs: Array, spare: Array
) -> None:
    """Fill in correlated residuals, keep each pattern's C, and add ½ ln det C to its rows' logs."""
    (rows, row_ends, holes, hole_ends), at = gaps, 0
    slopes = spare[-1]
    for pattern in range(len(row_ends) - 1):
        missing = holes[hole_ends[pattern] : hole_ends[pattern + 1]]
        size = len(missing)
        for a in range(size):
            for b in range(size):
                spare[a, b] = precision[missing[a], missing[b]]
        half = invert(spare, size) / 2
        for a in range(size):
            for b in range(a + 1):
                lacks[at] = spare[a, b]
                at += 1
        for place in range(row_ends[pattern], row_ends[pattern + 1]):
            r = rows[place]
            logs[r] -= half
            for a in range(size):
                residuals[missing[a], r] = 0.0
            for a in range(size):
                slope, of_item = 0.0, precision[missing[a]]
                for j in range(len(residuals)):
                    slope += of_item[j] * residuals[j, r]
                slopes[a] = slope
            for a in range(size):
                value = 0.0
                for b in range(size):
                    value -= spare[a, b] * slopes[b]
                residuals[missing[a], r] = value


@inner
def _add_lacks(gaps: Any, lacks: Array, weights: Array, matrix: Array) -> None:
    """Add Σ w C to the lower triangle."""
    (rows, row_ends, holes, hole_ends), at = gaps, 0
    for pattern in range(len(row_ends) - 1):
        missing, weight = holes[hole_ends[pattern] : hole_ends[pattern + 1]], 0.0
        for place in range(row_ends[pattern], row_ends[pattern + 1]):
            weight += weights[rows[place]]
        for a in range(len(missing)):
            for b in range(a + 1):
                matrix[missing[a], missing[b]] += weight * lacks[at]
                at += 1


@compiled
def room(data: Any, classes: int, width: int) -> tuple[Array, Array, Array, Array]:
    """Return what `densities` fills for so many classes: ln f, u, the residuals and the C."""
    (items, rows), hole_ends, lacks = data[0].shape, data[4][3], 0
    for pattern in range(len(hole_ends) - 1 if width > 2 * items else 0):
        size = hole_ends[pattern + 1] - hole_ends[pattern]
        lacks += size * (size + 1) // 2
    residuals = np.empty((classes, (items + 3) // 4 * 4 if width > 2 * items else 0, rows))
    for k in range(classes):
        residuals[k, items:].fill(0.0)
    return (
        np.empty((classes, rows)),
        np.empty((classes, rows)),
        residuals,
        np.empty((classes, lacks)),
    )


@compiled
def densities(data: Any, classes: Array, df: float, found: Any) -> None:
    """Fill the `room` for some (classes, means and entries)."""
    values, given, constants, answers, gaps = data
    (items, rows), padded = values.shape, found[2].shape[1]
    precision, spare = np.zeros((padded, padded)), np.zeros((padded + 1, padded))
    for k in range(len(classes)):
        means, entries = classes[k, :items], classes[k, items:]
        logs, squares, residuals, logdet = found[0][k], found[1][k], found[2][k], 0.0
        for r in range(rows):
            logs[r], squares[r] = constants[r], 0.0
        for j in range(items):
            x, mean, inverse = values[j], means[j], 1 / entries[j]
            if padded:
                for r in range(rows):
                    residuals[j, r] = x[r] - mean
            elif len(given):
                half = math.log(entries[j]) / 2
                for r in range(rows):
                    squares[r] += given[j, r] * inverse * (x[r] - mean) ** 2
                    logs[r] -= given[j, r] * half
            else:
                logdet += math.log(entries[j])
                for r in range(rows):
                    squares[r] += inverse * (x[r] - mean) ** 2
        if padded:
            unpack(entries, items, precision)
            logdet = invert(precision, items)
            _fill(gaps, precision, residuals, found[3][k], logs, spare)
            for i in range(items):
                for j in range(i):
                    precision[i, j], precision[j, i] = precision[i, j] + precision[j, i], 0.0
            _add_squares(precision, residuals, items, squares)
        if df:
            for r in range(rows):
                ratio = df + abs(squares[r])
                logs[r] -= (logdet + (df + answers[r]) * log(ratio * (1 / df))) * 0.5
                squares[r] = (df + answers[r]) / ratio
        else:
            for r in range(rows):
                logs[r] -= (logdet + squares[r]) * 0.5
                squares[r] = 1.0


@compiled
def add_moments(data: Any, classes: Array, weights: Array, found: Any, moments: Array) -> None:
    """Add each class's Σ w, Σ w u, Σ w u r, and the entries of Σ w (u r r′ + C)."""
    values, given, _, _, gaps = data
    (items, rows), padded = values.shape, found[2].shape[1]
    matrix, scaled = np.zeros((padded, padded)), np.empty(rows)
    for k in range(len(classes)):
        w, tails, residuals, sums = weights[k], found[1][k], found[2][k], moments[k]
        size = total = 0.0
        for r in range(rows):
            scaled[r] = w[r] * tails[r]
            size, total = size + w[r], total + scaled[r]
        sums[0], sums[1], at = sums[0] + size, sums[1] + total, 2 + 2 * items
        if padded:
            _products(residuals, scaled, items, matrix)
            _add_lacks(gaps, found[3][k], w, matrix)
        for j in range(items):
            x, mean, variance, first, second = (
                values[j],
                classes[k, j],
                classes[k, items + j],
                0.0,
                0.0,
            )
            if padded:
                second = matrix[j, j]
                for r in range(rows):
                    first += scaled[r] * residuals[j, r]
                for i in range(j + 1, items):
                    sums[at] += matrix[i, j]
                    at += 1
            elif len(given):
                for r in range(rows):
                    term = given[j, r] * scaled[r] * (x[r] - mean)
                    first += term
                    second += term * (x[r] - mean) + (1 - given[j, r]) * w[r] * variance
            else:
                for r in range(rows):
                    term = scaled[r] * (x[r] - mean)
                    first, second = first + term, second + term * (x[r] - mean)
            sums[2 + j] += first
            sums[2 + items + j] += second


@compiled
def e_step(data: Any, mass: Array, shares: Array, starts: Array, df: float) -> tuple[Array, Array]:
    """Return the log-likelihoods and the moments of (starts, classes, means and entries)."""
    count, classes, width = starts.shape
    logliks, moments = np.zeros(count), np.zeros((count, classes, 2 + width))
    found, spare = room(data, classes, width), np.empty((2, len(mass)))
    logs = found[0]
    for s in range(count):
        densities(data, starts[s], df, found)
        for k in range(classes):
            prior = math.log(shares[s, k])
            for r in range(len(mass)):
                logs[k, r] += prior
        logliks[s] = bayes(logs, mass, spare)
        add_moments(data, starts[s], logs, found, moments[s])
    return logliks, moments


@compiled
def best(moments: Array, parameters: Array, items: int) -> Array:
    """Return each class's size, and the means and entries that suit its moments best."""
    found = np.zeros((len(moments), moments.shape[1], moments.shape[2] - 1))
    for s in range(len(moments)):
        for k in range(moments.shape[1]):
            sums, own = moments[s, k], found[s, k]
            size, scaled, at = sums[0] + 1e-100, sums[1] + 1e-100, 1 + 2 * items
            own[0] = size
            for i in range(items):
                shift = sums[2 + i] / scaled
                own[1 + i] = parameters[s, k, i] + shift
                own[1 + items + i] = (sums[2 + items + i] - shift * sums[2 + i]) / size
                for j in range(i + 1, items if len(own) > 1 + 2 * items else 0):
                    own[at] = (sums[1 + at] - shift * sums[2 + j]) / size
                    at += 1
    return found


@compiled
def are_above(entries: Array, floors: Array, margin: float) -> Array:
    """Mark the (matrices, entries) that exceed `margin` times the squared floors everywhere."""
    items = len(floors)
    marks, matrix = np.zeros(len(entries), np.bool_), np.zeros((items, items))
    for at in range(len(entries)):
        unpack(entries[at], items, matrix)
        for j in range(items):
            matrix[j, j] -= margin * floors[j] ** 2
        marks[at] = not math.isnan(invert(matrix, items))
    return marks
