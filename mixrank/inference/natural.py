"""A model's parameters as an analyst reads them: shares, chances, and then all the others."""

from __future__ import annotations

import base64
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.family import BOUNDARY_COUNT, STEP
from mixrank.engine.model import Model
from mixrank.engine.structures import Shares

MAX_KEPT = 2_000


def associations(model: Model, parameters: Array, names: Sequence[str]) -> dict[str, Array]:
    """By name, one a class or one for all. `names` are the items'."""
    found = [family.associations(own, names) for family, own in model.of_families(parameters)]
    return {name: values for each in found for name, values in each.items()}


def values(model: Model, parameters: Array) -> Array:
    """The shares; each class's chances of all cells; and the associations."""
    further = associations(model, parameters, [*map(str, range(len(model.layout.items)))]).values()
    return np.concatenate([model.shares(parameters), model.chances(parameters).ravel(), *further])


def gradients(
    model: Model, parameters: Array, free: Any, of: Callable[[Model, Array], Array] = values
) -> Array:
    """(values, P) their derivatives along the `free` directions."""
    classes, at = len(parameters), of(model, parameters)
    if of is values and model.is_plain and isinstance(model.structure, Shares):
        return free.multiply(at).T.toarray()  # Each coordinate is the δ of a value θ (1 + δ).
    ends = classes * np.cumsum([part.size for part in model.parts])
    found = np.empty((len(at), free.shape[0]))
    for start in range(0, free.shape[0], 256):
        for column, step in enumerate(STEP * free[start : start + 256].toarray(), start):
            moved = parameters.copy()
            for part, span, own in zip(
                model.parts, model.spans, np.split(step, ends), strict=False
            ):
                if own.any():
                    moved[:, span] = part.moved(parameters[:, span], own.reshape(classes, -1))
            found[:, column] = (of(model, moved) - at) / STEP
    return found


def is_free(model: Model, classes: int, count: int) -> Array:
    """(values,) false for class 1's share and each item's first cell, which the others imply."""
    implied = (
        classes + model.layout.starts[-1] * np.arange(classes)[:, None] + model.layout.starts[:-1]
    )
    return ~np.isin(np.arange(count), [0, *implied.ravel()])


def shown(model: Model, parameters: Array, nobs: float) -> tuple[Array, Array]:
    """(classes,) shares and (classes, all columns' bins) chances, with 0 on the boundary."""
    shares, chances = model.shares(parameters), model.chances(parameters)
    chances = chances * (nobs * shares[:, None] * chances >= BOUNDARY_COUNT)
    return shares * (nobs * shares >= BOUNDARY_COUNT), (model.layout.by_column @ chances.T).T


def packed(covariance: Array, kept: Array) -> str | None:
    """Pack the upper triangle by rows, as little-endian floats in base 64.

    They have single precision, unless an item's units put a variance beyond its range.
    """
    if len(kept) > MAX_KEPT:
        return None
    upper = covariance[np.ix_(kept, kept)][np.triu_indices(len(kept))]
    upper[np.isinf(upper)] = np.nan
    variances, single = np.diag(covariance)[kept], np.finfo(np.float32)
    variances = variances[np.isfinite(variances) & (variances > 0)]
    fits = np.all((variances > single.tiny / single.eps) & (variances < single.max))
    return base64.b64encode(upper.astype("<f4" if fits else "<f8").tobytes()).decode()


def unpacked(text: str, size: int) -> Array:
    matrix, upper = np.empty((size, size)), np.triu_indices(size)
    stored = base64.b64decode(text, validate=True)
    kind = "<f8" if len(stored) == 8 * len(upper[0]) else "<f4"
    matrix[upper] = matrix[upper[::-1]] = np.frombuffer(stored, kind)
    return matrix


def whole_covariance(model: Model, parameters: Array, text: str) -> Array:
    """(values, values) from the `packed` one of those that are free."""
    from scipy import sparse

    classes, layout, count = len(parameters), model.layout, len(values(model, parameters))
    kept = is_free(model, classes, count)
    # Each share and chance stands after the one that it is paid for by.
    payers = np.maximum.accumulate(np.arange(count) * ~kept)[kept]
    pays = np.flatnonzero(kept) < classes * (1 + layout.starts[-1])
    columns = np.arange(len(payers))
    entries = np.append(np.ones(len(columns)), -np.ones(np.count_nonzero(pays)))
    places = np.append(np.flatnonzero(kept), payers[pays]), np.append(columns, columns[pays])
    expansion = sparse.csr_matrix((entries, places), (count, len(columns)))
    return expansion @ (expansion @ unpacked(text, len(columns))).T
