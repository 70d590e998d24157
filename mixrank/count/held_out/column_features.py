"""Features of each column, from its type and the training part."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mixrank.core.binning import mid_ranks
from mixrank.core.rows import Array
from mixrank.core.sample import Column
from mixrank.count.held_out import constants
from mixrank.count.held_out.divisions import Part, Table


def column_features(columns: Sequence[Column], table: Table, training: Part) -> dict[int, Array]:
    """For each column that varies in training, (features, all the table's rows), centred there."""
    mass, tallies = table.mass(training), {}
    for at, (codes, column) in enumerate(zip(table.codes, columns, strict=True)):
        # "Missing" goes last, where the code -1 finds it.
        tally = np.bincount(codes[training.rows] + 1, mass, codes.max() + 2)
        tally = np.concatenate([tally[1:], tally[:1]])
        tally[-1] *= column.missing_is_answer
        if np.count_nonzero(tally) > 1:
            tallies[at] = tally / tally.sum()
    degree = min(max(constants.TOTAL_FEATURES // max(len(tallies), 1), 2), constants.MOST_DEGREES)
    # One row with a rare answer on both sides then adds at most 1/25 to a correlation.
    largest = max(training.freq.sum() / 25, 6) ** 0.5
    features = {}
    for at, shares in tallies.items():
        # Whether two answers make a binary or a nominal item may rest on a held-out third.
        nominal = columns[at].kind == "nominal" and np.count_nonzero(shares[:-1]) > 2
        values = _indicators(shares, 3 * degree) if nominal else _cosines(shares, degree)
        values /= np.maximum(np.sqrt(np.einsum("fv,fv->v", values, values)) / largest, 1)
        features[at] = values.take(table.codes[at], axis=1)
    return features


def _indicators(shares: Array, most: int) -> Array:
    """(features, values) (1[x = l] − p_l) / √p_l for the most frequent answers l."""
    rounded = shares.round(12)
    kept = np.argsort(-rounded, kind="stable")[: min(most, int(np.count_nonzero(rounded)))]
    centred = (np.arange(len(shares)) == kept[:, None]) - shares[kept, None]
    return centred / np.sqrt(shares[kept, None])


def _cosines(shares: Array, degree: int) -> Array:
    """(features, values) "missing", then cos(π j u) of the rank u, made orthonormal, over j."""
    observed, missing = shares[:-1], int(shares[-1] > 0)
    degrees = np.arange(1, min(degree, int(np.count_nonzero(observed)) - 1) + 1)
    values = np.zeros((missing + len(degrees), len(shares)))
    cosines = values[missing:, :-1]
    cosines[:1] = np.cos(np.pi * mid_ranks(observed))
    for at in range(1, len(degrees)):  # Chebyshev's recurrence.
        np.subtract(
            2 * cosines[0] * cosines[at - 1], cosines[at - 2] if at > 1 else 1, out=cosines[at]
        )
    values[:missing, -1] = 1
    values -= (values @ shares)[:, None]
    if len(values) == 1:  # As for most binary items, where factoring would take most of the time.
        return values / np.sqrt(values[0] ** 2 @ shares + 1e-10)
    root = np.linalg.cholesky((values * shares) @ values.T + 1e-10 * np.eye(len(values)))
    return np.linalg.inv(root) / np.append([1] * missing, degrees)[:, None] @ values
