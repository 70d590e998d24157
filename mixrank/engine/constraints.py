"""A user's constraints Cθ = d on the named vector, and the ways to move within them.

They need nothing of a family or a structure but its coordinates, since the derivatives of θ by
those are numerical. A step is one of scoring, projected onto the constraints (Aitchison and Silvey
1958). Where θ is not linear in the coordinates, Gauss–Newton steps then lead back to them.

A part whose statistics are counts has the expected information, so that its step is EM's own with
the counts of equal probabilities pooled. Any other takes Newton's step for known classes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.families import Tables
from mixrank.engine.parameters import Parameters
from mixrank.engine.structures.shares import Structure

if TYPE_CHECKING:
    from mixrank.engine.model import Model

# In a sample of this size, only what the constraints hold on a boundary is on one.
COUNTING_NOBS = 1e9
# In classes of this size, whatever is not yet 0 may move.
_MOVING_MEMBERS = 1e15
# This is a part of the outer product of the scores.
_LEAST_CURVATURE = 1e-4
_STEP, _MET, _REDUNDANT, _MOST_STEPS = 1e-5, 1e-12, 1e-7, 200


@dataclass(frozen=True)
class Constraint:
    """Some places in θ, which are equal to the `value`, or to each other if that is None."""

    places: tuple[int, ...]
    value: float | None = None


def linear_system(constraints: Sequence[Constraint], places: Sequence[int]) -> tuple[Array, Array]:
    """Return C and d, for the entries of θ at these `places`."""
    rows, targets = list[Array](), list[float]()
    for constraint in constraints:
        units = 1.0 * np.equal.outer(constraint.places, places)
        rows += [*(units[1:] - units[0] if constraint.value is None else units)]
        targets += [constraint.value or 0.0] * (len(rows) - len(targets))
    return np.array(rows), np.array(targets)


@dataclass(frozen=True)
class Restriction:
    """The parameters of so many classes that meet some constraints on a `free` model."""

    free: Model
    classes: int
    constraints: tuple[Constraint, ...]

    @cached_property
    def named(self) -> Parameters:
        return Parameters(self.free, self.classes)

    @cached_property
    def places(self) -> list[int]:
        return sorted({at for constraint in self.constraints for at in constraint.places})

    def _values(self, parameters: Array) -> Array:
        with np.errstate(all="ignore"):  # A step may leave what else is reported undefined.
            return self.named.values(parameters)[self.places]

    def interior(self, seed: int = 0) -> Array:
        """Return generic parameters of the free model. Their covariances are all but 0."""
        generator, parts = np.random.default_rng(seed), []
        for part in self.free.parts:
            steps = part.directions(own := part.neutral(self.classes), self._members)
            step = (steps.T @ generator.uniform(-1, 1, steps.shape[0])).reshape(self.classes, -1)
            reach = 0.01 if self.free.layout.measured else 0.9
            parts.append(part.perturbed(own, reach * step / max(abs(step).max(), 1)))
        return np.hstack(parts)

    @cached_property
    def generic(self) -> Array | None:
        """Generic parameters that meet the constraints, or None if there are none."""
        return self.nearest(self.interior())

    @cached_property
    def examples(self) -> Array:
        """The (2, 2, entries) θ of two generic points, before and after they meet the constraints.

        They show what the constraints imply, as for the other answer of a binary item.
        """
        free = self.interior(0), self.interior(1)
        allowed = (near if (near := self.nearest(at)) is not None else at for at in free)
        return np.array([[*map(self.named.values, pair)] for pair in (free, allowed)])

    @property
    def is_fixed(self) -> Array:
        """The marks of the entries of θ that the constraints leave only one value."""
        before, after = np.ptp(self.examples, axis=1)
        return (after < 1e-7 * before) & (before > 1e-12 * abs(self.examples[0, 0]))

    @property
    def _members(self) -> Array:
        return np.full(self.classes, _MOVING_MEMBERS)

    @cached_property
    def _starts(self) -> list[int]:
        """Each part's coordinates start here, and the last entry is their number."""
        return [*self.classes * np.cumsum([0, *(part.size for part in self.free.parts)])]

    # The derivatives of the constraints.

    def _slope(self, parameters: Array, coordinates: Any) -> Array:
        """Return the derivatives of the constrained values when these coordinates all rise."""
        step = np.zeros(self._starts[-1])
        step[coordinates] = _STEP
        up, down = (self._values(self.free.perturbed(parameters, s)) for s in (step, -step))
        return (up - down) / (2 * _STEP)

    @cached_property
    def _effects(self) -> Array:
        """The (places, coordinates) sizes of the derivatives at a generic point, less rounding."""
        interior = self.interior()
        sizes = abs(np.transpose([self._slope(interior, at) for at in range(self._starts[-1])]))
        rounding = 1e-7 * sizes.max(axis=1) + 1e-10 * abs(self._values(interior))
        return sizes * (sizes > rounding[:, None])

    @cached_property
    def _batches(self) -> list[list[int]]:
        """Coordinates that change different values, so that one difference serves them all."""
        batches: list[list[int]] = []
        for at in np.flatnonzero(self._effects.any(axis=0)).tolist():
            changed = self._effects[self._effects[:, at] > 0]
            if not (apart := [batch for batch in batches if not changed[:, batch].any()]):
                batches.append([])
            (apart or batches)[-1].append(at)
        return batches

    @cached_property
    def _system(self) -> tuple[Array, Array]:
        """C and d, scaled so that the units of an item do not matter."""
        matrix, targets = linear_system(self.constraints, self.places)
        sizes = self._effects.max(axis=1) + 0.01 * abs(self._values(self.interior()))
        scale = abs(matrix) @ sizes + 0.01 * abs(targets) + 1e-300
        return matrix / scale[:, None], targets / scale

    def _violations(self, parameters: Array) -> Array:
        return self._system[0] @ self._values(parameters) - self._system[1]

    def is_met(self, parameters: Array) -> bool:
        return bool(np.all(abs(self._violations(parameters)) < 1e-8))

    def _along(self, parameters: Array, steps: Any) -> tuple[Array, Array]:
        """Return the (constraints, steps) changes of the gaps, divided by the sizes of their terms,
        and those sizes. A redundant constraint then has a singular value that is mere rounding."""
        slopes = np.zeros(self._effects.shape)
        for batch in self._batches:
            slopes[:, batch] = self._slope(parameters, batch)[:, None]
        slopes = self._system[0] @ (slopes * (self._effects > 0))
        sizes = np.linalg.norm(abs(steps) @ abs(slopes).T, axis=0) + 1e-150
        return (steps @ slopes.T / sizes).T, sizes

    def directions(self, parameters: Array, steps: Any) -> Any:
        """Restrict the free model's sparse steps. One is spent on each constraint that binds."""
        from scipy import linalg, sparse

        changes = self._along(parameters, steps)[0]
        if not changes.any():
            return steps
        triangle, order = linalg.qr(changes, mode="r", pivoting=True)
        rank = np.count_nonzero(abs(np.diag(triangle)) > _REDUNDANT)
        paid = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:]).T
        paid = sparse.csr_matrix(paid * (abs(paid) > 1e-9))
        kept, spent = steps[order[rank:]], steps[order[:rank]]
        steps = kept - paid @ spent
        return steps.multiply(abs(steps) > 1e-8 * (abs(kept) + abs(paid) @ abs(spent))).tocsr()

    @cached_property
    def cost(self) -> int:
        """The free parameters that are lost: the constraints' rank, and any that they leave at 0.

        So a probability that is fixed at 1 costs all those of its item and class.
        """
        assert self.generic is not None
        kept = self.directions(self.generic, self.free.directions(self.generic, COUNTING_NOBS))
        return self.free.directions(self.interior(), COUNTING_NOBS).shape[0] - kept.shape[0]

    def reordered(self, order: Array) -> tuple[Constraint, ...]:
        """Return the constraints for the classes in this order."""
        new = np.argsort(self.named.places_before(order)).tolist()
        return tuple(replace(c, places=tuple(new[at] for at in c.places)) for c in self.constraints)

    # Steps.

    @cached_property
    def regions(self) -> dict[int, Array]:
        """Mark, for each part that is constrained, the coordinates that its M-step cannot set.

        A set of probabilities is fitted apart from the others, and any other part as a whole.
        """
        regions, pairs = {}, [*self.free.each(self.interior())]
        for at, (start, end) in enumerate(pairwise(self._starts)):
            if (marks := self._effects[:, start:end].any(axis=0)).any():
                steps = abs(pairs[at][0].directions(pairs[at][1], self._members))
                mates = steps.T @ (steps @ (steps.T @ (steps @ (1.0 * marks)))) > 0
                regions[at] = marks | mates | (not self.has_counts(at))
        return regions

    def has_counts(self, at: int) -> bool:
        """Say whether this part's parameters are probabilities, and its statistics their counts."""
        return isinstance(self.free.parts[at], (Tables, Structure))

    def _white_steps(self, parameters: Array, information: dict[int, Array]) -> Array:
        """Return (steps, coordinates) R, where R′R inverts the parts' information.

        That is (classes, size) where it is diagonal, and else (classes, size, size).
        """
        from scipy import sparse

        blocks, pairs = [], [*self.free.each(parameters)]
        for at, region in self.regions.items():
            steps = pairs[at][0].directions(pairs[at][1], self._members)
            steps = steps.toarray() if sparse.issparse(steps) else steps
            steps, own = steps[steps[:, region].any(axis=1)], information[at]
            by_class = steps.reshape(len(steps), *own.shape[:2])
            weighted = by_class * own if own.ndim == 2 else np.einsum("pka,kab->pkb", by_class, own)
            matrix = weighted.reshape(steps.shape) @ steps.T
            scale = np.sqrt(np.diag(matrix)) + 1e-150
            scale = scale if self.has_counts(at) else np.maximum(scale, 1e-4)
            values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
            block = np.zeros((len(steps), self._starts[-1]))
            inverse_root = (vectors / np.sqrt(values.clip(min=1e-8))).T / scale
            block[:, self._starts[at] : self._starts[at + 1]] = inverse_root @ steps
            blocks.append(block)
        return np.vstack(blocks)

    def ascent(self, parameters: Array, statistics: Sequence[Any]) -> tuple[Array, Array]:
        """Return one start's parameters after the M-step of all that is not constrained, and the
        (coordinates,) step for the rest. A constrained part that has no counts gives its scores'
        totals, their products and its `second_order` as its `statistics`."""
        following, information, score = [], {}, np.zeros(self._starts[-1])
        for at, (part, own) in enumerate(self.free.each(parameters)):
            sums = statistics[at]
            if at not in self.regions:
                own = part.m_step(sums, own[None])[0]
            elif self.has_counts(at):
                fitted = part.m_step(sums + 1e-30, own[None])[0]
                information[at] = own * ((sums[0] + 1e-30) / fitted + 1e-3)
                own = np.where(self.regions[at].reshape(own.shape), own, fitted)
            else:
                information[at] = sums[1]
            if at in self.regions:
                score[self._starts[at] : self._starts[at + 1]] = sums[0].ravel()
            following.append(own)
        steps = self._white_steps(parameters, information)
        _, values, axes = np.linalg.svd(self._along(parameters, steps)[0])
        steps = axes[np.count_nonzero(values > _REDUNDANT) :] @ steps
        if scored := [at for at in self.regions if not self.has_counts(at)]:
            curvature, of_parts = np.eye(len(steps)), self.free.split_steps(steps, self.classes)
            for at in scored:
                own = of_parts[at].swapaxes(0, 1)
                curvature -= np.sum(own @ statistics[at][2] @ own.swapaxes(1, 2), axis=0)
            # Where the curvature has the wrong sign, the step still leads uphill.
            values, axes = np.linalg.eigh(curvature)
            steps = (axes / np.sqrt(abs(values) + _LEAST_CURVATURE)).T @ steps
        return np.hstack(following), steps @ score @ steps

    def moved(self, parameters: Array, step: Array) -> Array:
        """Take a step. A probability goes to 0 if it is aimed there, and stops short if beyond."""
        step = step.copy()
        for at in filter(self.has_counts, self.regions):
            own = step[self._starts[at] : self._starts[at + 1]]
            own[:] = np.where(abs(own + 1) < 1e-8, -1, np.where(own < -1, -0.9, own))
        return self.free.normalised(self.free.perturbed(parameters, step))

    @np.errstate(all="ignore")  # A trial that overflows is not taken.
    def nearest(self, parameters: Array) -> Array | None:
        """Return parameters near these that meet the constraints, or None if none is found."""
        violations = self._violations(parameters)
        for _ in range(_MOST_STEPS):
            if np.all(abs(violations) < _MET):
                return parameters
            metric = {
                at: own if self.has_counts(at) else np.ones((self.classes, part.size))
                for at, (part, own) in enumerate(self.free.each(parameters))
            }
            steps = self._white_steps(parameters, metric)
            changes, sizes = self._along(parameters, steps)
            if not np.isfinite(changes.sum() + violations.sum()):
                break
            left, values, right = np.linalg.svd(changes, full_matrices=False)
            binds = values > _REDUNDANT
            step = -(violations / sizes @ left[:, binds] / values[binds]) @ right[binds] @ steps
            for halvings in range(20):
                trial = self.moved(parameters, step / 2**halvings)
                after = self._violations(trial)
                if np.linalg.norm(after) < (1 - 1e-6) * np.linalg.norm(violations):
                    break
            else:
                break
            parameters, violations = trial, after
        return parameters if np.all(abs(violations) < 100 * _MET) else None
