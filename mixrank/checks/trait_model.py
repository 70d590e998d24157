"""Continuous traits, alone or within classes, fitted by maximum likelihood.

Given traits t and class k, the items are independent, with (Bock 1972; Muraki 1992)

    ln P(cell c of item j) = αₖⱼ(c) + uⱼ(c)′ Aⱼ t − a normalising constant,

where uⱼ are the item's contrasts. Each trait is (exp(λz) − 1) / λ for a standard normal z, so it
has one mode and may be skewed. The integral over t is a sum over fixed nodes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable
from mixrank.checks.dependent_classes import ClassModel
from mixrank.core.linear_algebra import eigenvalues, eigh
from mixrank.core.rows import Array

# A skewness of 3.7; an exponential variable has 2.
_LARGEST_SKEW = 0.8
_ITERATIONS = 40
_TOLERANCE = 0.05


@dataclass(frozen=True)
class TraitModel:
    table: AnswerTable
    classes: int
    traits: int
    parameters: int
    logliks: Array
    """(patterns,)."""
    deviance: float
    slopes: Array
    """(contrasts, traits) A."""


def count_traits(one_class: ClassModel, design_effect: float) -> int:
    """The correlations' eigenvalues above those of noise, as in parallel analysis (Horn 1965)."""
    table = one_class.table
    values = eigenvalues(_between_items(table, one_class.pooled_correlations))
    noise = (1 + math.sqrt(len(values) * design_effect / table.nobs)) ** 2
    return min(max(int(np.count_nonzero(1 + values > noise)), 1), most_traits(table))


def most_traits(table: AnswerTable) -> int:
    return min(max(len(table.items) // 2, 1), constants.MOST_TRAITS)


def leading_loadings(model: ClassModel, traits: int) -> Array:
    """(contrasts, traits) principal axes of the correlations within the classes."""
    between = _between_items(model.table, model.pooled_correlations)
    shared = np.abs(between).max(axis=1)
    for _ in range(4):
        values, vectors = eigh(between + np.diag(shared))
        loadings = vectors[:, ::-1][:, :traits] * np.sqrt(values[::-1][:traits].clip(min=0.01))
        shared = np.sum(loadings**2, axis=1).clip(max=0.8)
    loadings *= np.sqrt(shared / (np.sum(loadings**2, axis=1) + 1e-12))[:, None]
    return loadings * np.sign(loadings[np.abs(loadings).round(9).argmax(axis=0), range(traits)])


def _between_items(table: AnswerTable, correlations: Array) -> Array:
    """A pair that few answered together has had its correlation shrunk by that."""
    owner, overlap = table.contrast_owner, table.pair_nobs
    together = overlap / np.sqrt(np.outer(np.diag(overlap), np.diag(overlap)))
    return correlations / together.clip(min=0.2)[np.ix_(owner, owner)] * (owner[:, None] != owner)


def _nodes(traits: int, classes: int, fine: bool = False) -> tuple[Array, Array]:
    """(nodes, traits) standard normal points, and their weights."""
    from scipy.special import ndtri

    if traits == 1:
        points = np.linspace(-4, 4, 25) if classes == 1 else np.linspace(-3, 3, 7)
        weights = np.exp(-(points**2) / 2)
        return points[:, None], weights / weights.sum()
    # A Kronecker lattice, spread wide so that the tails have points too.
    count = (100 if traits == 2 else 256) * (8 if fine else 1)
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17])[: traits - 1]
    cube = np.outer(np.arange(count) + 0.5, [1 / count, *steps]) % 1
    spread = 1 + 0.6 / traits
    points = spread * ndtri(cube.clip(0.5 / count, 1 - 0.5 / count))
    weights = np.exp(-np.sum(points**2, axis=1) * (1 - spread**-2) / 2)
    return points, weights / weights.sum()


def _skewed(points: Array, weights: Array, skew: Array) -> Array:
    """With mean 0 and variance 1."""
    skew = np.where(np.abs(skew) < 1e-8, 1e-8, skew)
    values = np.expm1(skew * points) / skew
    values -= weights @ values
    return values / np.sqrt(weights @ values**2)


def fit_traits(start: ClassModel, traits: int) -> TraitModel:
    """Traits within the classes of `start`. Only those of a single class may be skewed."""
    from scipy.optimize import minimize

    table, classes = start.table, start.classes
    first, information = _start(start, traits)
    origin = np.concatenate([each.ravel() for each in first])
    scale = np.concatenate([each.ravel() for each in information]) ** -0.5
    likelihood, coarse = _Likelihood.of(table), _nodes(traits, classes)

    def unpacked(moved: Array) -> _Parameters:
        parts = np.split(origin + scale * moved, np.cumsum([each.size for each in first[:-1]]))
        return _Parameters(*(p.reshape(each.shape) for p, each in zip(parts, first, strict=True)))

    def loss(moved: Array) -> tuple[float, Array]:
        logliks, gradient = likelihood.at(unpacked(moved), *coarse)
        return -float(logliks @ table.mass), -scale * np.concatenate([g.ravel() for g in gradient])

    limits = np.full(len(origin), np.inf)
    limits[-traits:] = _LARGEST_SKEW / scale[-1] * (classes == 1)
    options = {"maxiter": _ITERATIONS, "ftol": 2 * _TOLERANCE / start.deviance}
    bounds = np.c_[-limits, limits]
    found = unpacked(
        minimize(loss, 0 * origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    )
    grids = [coarse, _nodes(traits, classes, fine=True)][: 1 + (traits > 2)]
    logliks = max((likelihood.at(found, *grid)[0] for grid in grids), key=table.mass.dot)
    own = found.slopes.size - traits * (traits - 1) // 2 + traits * (classes == 1)
    parameters = min(table.free_parameters(classes) + own, math.prod(table.sizes) - 1)
    deviance = float(-2 * logliks @ table.mass)
    return TraitModel(table, classes, traits, parameters, logliks, deviance, found.slopes)


class _Parameters(NamedTuple):
    intercepts: Array
    """(classes, cells) α, with the logarithms of the shares in cell 0."""
    slopes: Array
    """(contrasts, traits) A."""
    skew: Array
    """(traits,) λ."""


def _start(model: ClassModel, traits: int) -> tuple[_Parameters, _Parameters]:
    """Values that are right for normal items, and about the information on each.

    With loadings l and unique variance ψ, A = l / ψ and α = ln P(cell) − ψ (u′A)² / 2.
    """
    table, nobs = model.table, model.table.nobs
    contrasts, own = table.contrasts, table.contrasts != 0
    loadings, means = leading_loadings(model, traits), model.means
    variances = model.margins[:, 0] @ (model.margins @ contrasts.T**2 - means**2).clip(min=0.05)
    unique = 1 - np.sum(loadings**2, axis=1)
    slopes = loadings / (unique * np.sqrt(variances))[:, None]
    centred = np.einsum("kfc,ft->kct", contrasts - means[:, :, None] * own, slopes)
    margins = model.margins + 0.5 / nobs
    shifts = np.sum(centred**2, axis=2) * (unique @ own / own.sum(axis=0).clip(min=1)) / 2
    counts = nobs * margins * np.where(table.layout.owner > 0, margins[:, :1], 1)
    on_slopes = np.outer(nobs * unique * variances / 2, np.ones(traits))
    return (
        _Parameters(np.log(margins) - shifts, slopes, np.zeros(traits)),
        _Parameters(counts + 1, on_slopes, np.full(traits, nobs / 4)),
    )


@dataclass(frozen=True)
class _Likelihood:
    """Holds the table's arrays in single precision, which makes the exponentials quick."""

    table: AnswerTable
    indicators: Array
    values: Array
    answered: Array | None

    @classmethod
    def of(cls, table: AnswerTable) -> _Likelihood:
        answered = _single(table.answered) if table.has_gaps else None
        return cls(table, _single(table.indicators), _single(table.values), answered)

    def at(self, given: _Parameters, points: Array, weights: Array) -> tuple[Array, _Parameters]:
        """(patterns,) log-likelihoods, and the gradient of their total by Fisher's identity."""
        table, layout, answered = self.table, self.table.layout, self.answered
        starts, owner = layout.starts[1:-1] - 1, layout.owner[1:] - 1
        alpha, contrasts = given.intercepts.copy(), table.contrasts[:, 1:]
        alpha[:, 0] -= np.logaddexp.reduce(alpha[:, 0])
        nodes, cell_slopes = _skewed(points, weights, given.skew), contrasts.T @ given.slopes
        # (classes, nodes, cells) and (classes, nodes, items).
        logits = alpha[:, None, 1:] + nodes @ cell_slopes.T
        top = np.maximum.reduceat(logits, starts, axis=2)
        normalisers = top + np.log(
            np.add.reduceat(np.exp(logits - top[..., owner]), starts, axis=2)
        )
        chances = np.exp(logits - normalisers[..., owner])

        # (classes, nodes, patterns): ln P(class, node, answers), and then the posterior weights.
        sums = _single(given.slopes.T) @ self.values
        joint = (_single(alpha) @ self.indicators)[:, None] + _single(nodes) @ sums
        if answered is None:
            joint += _single(np.log(weights) - normalisers.sum(axis=2))[..., None]
        else:
            joint += _single(np.log(weights))[:, None] - _single(normalisers) @ answered
        largest = joint.max(axis=(0, 1))
        joint -= largest
        np.exp(np.maximum(joint, -50, out=joint), out=joint)
        likelihood = joint.sum(axis=(0, 1))
        joint *= _single(table.mass / likelihood)

        asked = joint.sum(axis=2, keepdims=True) if answered is None else joint @ answered.T
        expected = chances * (asked if answered is None else asked[..., owner])
        on_alpha = (joint.sum(axis=1) @ self.indicators.T).astype(float)
        on_alpha -= np.c_[table.nobs * np.exp(alpha[:, 0]), expected.sum(axis=1)]
        by_node, expected = joint[0] if len(joint) == 1 else joint.sum(axis=0), expected.sum(axis=0)
        on_slopes = self.values @ (by_node.T @ _single(nodes)) - contrasts @ expected.T @ nodes
        on_nodes = by_node @ sums.T - expected @ cell_slopes
        moves = (_skewed(points, weights, given.skew + 1e-5) - nodes) / 1e-5
        gradient = _Parameters(on_alpha, on_slopes, np.sum(on_nodes * moves, axis=0))
        return np.log(likelihood, dtype=float) + largest, gradient


def _single(values: Array) -> Array:
    return values.astype(np.float32)
