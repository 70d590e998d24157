"""Weighted EM for many starts side by side, with its acceleration. It knows no family or structure.

SQUAREM accelerates every fit. Where the likelihood is flat and EM still crawls, one fit is finished
by quasi-Newton steps. An EM step is the gradient, times the inverse of the information that known
classes would give. So L-BFGS can learn the curvature from EM steps alone, with no second derivative
(Jamshidian and Jennrich 1997).

Under a user's constraints, the M-step of what they touch gives way to a step within them, which
is halved until it loses no likelihood.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mixrank.core.rows import Array, Chunk, LocalRows, Rows, add_all, spans
from mixrank.core.workers import in_threads
from mixrank.engine.family import Family
from mixrank.engine.model import Model, Subset

Step = Callable[[Array], tuple[Array, Array]]
"""Takes (starts, classes, width) parameters to their log-likelihoods and EM's next parameters."""

_CACHED_ENTRIES = 1 << 15
_PART_ENTRIES, _WORTH_A_THREAD = 1 << 19, 1 << 25
_STEPS_A_CYCLE, _MOST_HALVINGS = 3, 25
# L-BFGS remembers so many steps, and tries these parts of a step.
_MEMORY, _LENGTHS = 20, (1.0, 0.3)


@dataclass(frozen=True)
class Fits:
    """Where EM has taken some starts."""

    parameters: Array
    """(starts, classes, width)."""
    loglik: Array
    """(starts,)."""
    gain: Array
    """(starts,) what the last cycle added to the log-likelihood."""
    starts: int = 0
    """The random starts that a single fit was held against."""
    reached: int = 0
    """How many of those reached its log-likelihood."""

    @classmethod
    def joined(cls, every: Sequence[Fits]) -> Fits:
        parts = zip(*((fits.parameters, fits.loglik, fits.gain) for fits in every), strict=True)
        parameters, loglik, gain = map(np.concatenate, parts)
        return cls(parameters, loglik, gain)

    def best(self, count: int, apart: float = 0.0) -> Fits:
        """Keep the best few, less those within `apart` of the next better, which are its copies."""
        order = np.argsort(-self.loglik, kind="stable")
        return self.only(order[np.append(True, -np.diff(self.loglik[order]) >= apart)][:count])

    def only(self, starts: Array | list[int]) -> Fits:
        return Fits(self.parameters[starts], self.loglik[starts], self.gain[starts])


@dataclass(frozen=True)
class HeldRows:
    """The `Step` for rows of bins in memory, which are read once."""

    model: Model
    parts: Sequence[tuple[Sequence[Any], Array]]
    """Each is the model's data of some rows, and their (rows,) weights."""
    holds_profiles: bool = False
    """Whether only the structure's parameters move."""

    @classmethod
    def of(cls, model: Model, bins: Chunk) -> HeldRows:
        return cls(model, [(model.read(p.columns), p.masses()) for p in parts_of(model, bins)])

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        model = self.model
        if model.constraints:
            return _constrained_step(model, self._total, parameters)

        (starts, classes, _), rows = parameters.shape, max(len(self.parts[0][1]), 1)

        def of_parts(some: slice = slice(None)) -> Any:
            held = self.holds_profiles
            return add_all([_e_step(model, parameters, *part, held) for part in self.parts[some]])

        if self._is_fused:
            # The groups are the same for any number of threads, and so is the rounding.
            groups = spans(len(self.parts), max(_WORTH_A_THREAD // (parameters.size * rows), 1))
            return _m_step(model, parameters, *add_all(in_threads(of_parts, [*groups])))
        # So many starts' posteriors stay in the processor's cache.
        if starts > (together := max(_CACHED_ENTRIES // (classes * model.depth * rows), 1)):
            found = [self(parameters[batch]) for batch in spans(starts, together)]
            return np.concatenate([f[0] for f in found]), np.concatenate([f[1] for f in found])
        return _m_step(model, parameters, *of_parts())

    @cached_property
    def _is_fused(self) -> bool:
        family = self.model.lone_family
        return not self.holds_profiles and family is not None and family.fuses(self.parts[0][0][1])

    def _total(self, function: Callable[[Sequence[Any], Array], Any]) -> Any:
        return add_all([function(*part) for part in self.parts])

    def logliks(self, parameters: Array) -> Array:
        """Return the (starts,) log-likelihoods, and take no step."""
        return self._total(partial(_e_step, self.model, parameters, holds_profiles=True))[0]


def passing_over(model: Model, rows: Rows[Chunk]) -> Step:
    """Make the step for any number of rows, which are read anew each time."""
    # Codes that are in memory take little room, and as long to read as to fit.
    if isinstance(rows, LocalRows) and model.has_only_tables:
        return rows.total(
            lambda c: HeldRows.of(model, c.with_columns(model.layout.bins(c.columns)))
        )

    def total(function: Callable[[Sequence[Any], Array], Any]) -> Any:
        return rows.total(partial(_in_chunk, model, function))

    if model.constraints:
        return partial(_constrained_step, model, total)
    return lambda at: _m_step(model, at, *total(partial(_e_step, model, at)))


def parts_of(model: Model, chunk: Chunk) -> Iterator[Chunk]:
    most = min((family.part_rows for family in model.families), default=Family.part_rows)
    return chunk.slices(min(max(_PART_ENTRIES // model.depth, 512), most))


def _in_chunk(model: Model, function: Callable[[Sequence[Any], Array], Any], chunk: Chunk) -> Any:
    return add_all(
        function(model.read(model.layout.bins(part.columns)), part.masses())
        for part in parts_of(model, chunk)
    )


def _e_step(
    model: Model, parameters: Array, data: Sequence[Any], mass: Array, holds_profiles: bool = False
) -> tuple[Array, list[Any]]:
    """Return the log-likelihoods, and each part's statistics or None if it is held."""
    if not holds_profiles and (family := model.lone_family) and family.fuses(data[1]):
        shares, mass = parameters[..., 0].copy(), np.array(mass, float)
        if fused := family.fused_e_step(data[1], mass, shares, parameters[..., 1:]):
            return fused[0], [fused[1][..., None], fused[2]]
    logs, of_blocks = model.log_densities(data, parameters)
    loglik, weights, statistics = model.structure.expectation(
        data[0], logs, parameters[..., model.spans[0]], mass
    )
    return loglik, [statistics, *(None if holds_profiles else sums(weights) for sums in of_blocks)]


def _m_step(
    model: Model, parameters: Array, loglik: Array, statistics: list[Any]
) -> tuple[Array, Array]:
    pairs = zip(model.each(parameters), statistics, strict=True)
    following = [own if sums is None else part.m_step(sums, own) for (part, own), sums in pairs]
    return loglik, np.concatenate(following, axis=-1)


@np.errstate(all="ignore")  # A trial that overflows is not taken.
def _constrained_step(
    model: Model, total: Callable[[Any], Any], parameters: Array
) -> tuple[Array, Array]:
    """Move each start onto the constraints, and take a step from there that loses no likelihood.

    A start that cannot get there has a log-likelihood of −∞. `total` sums a function over the rows.
    """
    restriction = model.restriction(parameters.shape[1])
    logliks, following = np.full(len(parameters), -np.inf), parameters.copy()
    for at, start in enumerate(parameters):
        if (here := restriction.nearest(start)) is None:
            continue
        logliks[at], statistics = total(partial(_constrained_e_step, model, here))
        (base, step), following[at] = restriction.ascent(here, statistics), here
        for halvings in range(_MOST_HALVINGS):
            trial = restriction.nearest(restriction.moved(base, step / 2**halvings))
            if trial is not None:
                loglik = total(partial(_e_step, model, trial[None], holds_profiles=True))[0][0]
                if loglik >= logliks[at] - 1e-13 * abs(logliks[at]):
                    following[at] = trial
                    break
    return logliks, following


def _constrained_e_step(
    model: Model, parameters: Array, data: Sequence[Any], mass: Array
) -> tuple[float, list[Any]]:
    """Take one start's E-step, for `Restriction.ascent`."""
    restriction, classes = model.restriction(len(parameters)), range(len(parameters))
    logs, of_blocks = model.log_densities(data, parameters[None])
    loglik, weights, statistics = model.structure.expectation(
        data[0], logs, parameters[None, :, model.spans[0]], mass
    )
    every = [statistics]
    for at, (family, own) in [*enumerate(model.each(parameters))][1:]:
        if at not in restriction.regions or restriction.has_counts(at):
            every.append(of_blocks[at - 1](weights))
            continue
        read, rows = data[at][:2] if isinstance(data[at], Subset) else (data[at], slice(None))
        scores = np.array([family.scores(read, own, k) for k in classes])
        members = weights[0][:, rows]
        products = scores * members[:, None] @ scores.swapaxes(1, 2)
        second = [family.second_order(read, own, k, members[k], products[k]) for k in classes]
        every.append((np.einsum("kcr,kr->kc", scores, members), products, np.array(second)))
    return loglik[0], every


def maximise(
    model: Model, step: Step, starts: Array, cycles: int, tolerance: float, goal: float = -math.inf
) -> Fits:
    """Run up to so many cycles of three EM steps, until one gains less than `tolerance`.

    A cycle takes two steps from x₀, with r = x₁ − x₀ and v = x₂ − 2x₁ + x₀, and jumps to
    x₀ + 2a r + a² v for a = |r| / |v| (Varadhan and Roland 2008). A jump that lowers the likelihood
    is not taken. A fit that stays far below the `goal` is left rough.
    """
    parameters = starts.copy()
    loglik, following = step(parameters)
    gain, longest = np.full(len(starts), np.inf), np.full(len(starts), 4.0)
    running = np.arange(len(starts))
    for _ in range(cycles):
        now, first = parameters[running], following[running]
        plain_loglik, second = step(first)
        x0, x1, x2 = model.mapped("unconstrained", np.array([now, first, second]))
        r, v = x1 - x0, x2 - 2 * x1 + x0
        # A small class's profile moves erratically and matters little.
        metric = model.mapped("metric", first) * np.sqrt(model.shares(now))[..., None]
        r2, v2 = (np.add.reduce(d * d * metric, (1, 2)) for d in (r, v))
        length = np.minimum(np.sqrt(np.maximum(r2 / (v2 + 1e-300), 1)), limit := longest[running])
        a = length[:, None, None]
        jumped = step(model.mapped("constrained", x0 + 2 * a * r + a * a * v))[1]
        new_loglik, after = step(jumped)
        limit[length >= limit] *= 4
        gained = new_loglik - loglik[running]
        for at in np.nonzero(~(new_loglik >= plain_loglik))[0]:
            jumped[at], after[at], new_loglik[at] = first[at], second[at], plain_loglik[at]
            limit[at] = max(length[at] / 4, 1)
            # A failed jump gains little without being near the top.
            gained[at] = (plain_loglik[at] - loglik[running[at]]) * length[at]
        parameters[running], loglik[running], following[running] = jumped, new_loglik, after
        gain[running], longest[running] = gained, limit
        running = running[gained >= np.maximum(tolerance, (goal - new_loglik) / 50)]
        if not len(running):
            break
    return Fits(parameters, loglik, gain)


def finished(model: Model, step: Step, start: Array, cycles: int, tolerance: float) -> Fits:
    """Maximise from one (1, classes, width) start, in about as many steps as `maximise` takes.

    Cycles of EM take over wherever a step fails, and they alone declare convergence.
    """
    # The long jumps of `maximise` approach a boundary that lies at infinity sooner.
    if model.constraints or not all(family.has_finite_boundary for family in model.families):
        return maximise(model, step, start, cycles, tolerance)
    fit, between = maximise(model, step, start, 1, tolerance), 1
    while fit.gain[0] >= tolerance and cycles > 0:
        reached, steps = _climbed(model, step, fit.parameters, _STEPS_A_CYCLE * cycles, tolerance)
        after = maximise(model, step, reached, between, tolerance)
        # The steps know no floor of a variance, and can gain by crossing it.
        if not after.loglik[0] >= fit.loglik[0] - tolerance:
            return maximise(model, step, fit.parameters, cycles, tolerance)
        fit, cycles, between = after, cycles - between - steps // _STEPS_A_CYCLE, 2 * between
    return fit


def _climbed(
    model: Model, step: Step, start: Array, most: int, tolerance: float
) -> tuple[Array, int]:
    """Climb by L-BFGS, and return EM's step from the highest point and the steps taken."""

    def point(parameters: Array) -> tuple[float, Array, Array, Array]:
        loglik, following = step(parameters)
        here, there = model.mapped("unconstrained", np.array([parameters, following]))
        return loglik[0], here, there - here, following

    loglik, here, slope, following = point(start)
    metric = model.mapped("metric", following) * model.shares(following)[..., None]
    pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    gains, steps = deque([np.inf], _STEPS_A_CYCLE), 1
    while steps < most and sum(gains) >= tolerance:
        direction = _direction(slope, pairs, metric)
        for length in _LENGTHS:
            new, steps = point(model.mapped("constrained", here + length * direction)), steps + 1
            if new[0] >= loglik:
                break
        else:
            break
        stride, turned = new[1] - here, slope - new[2]
        if (curvature := np.vdot(stride, metric * turned)) > 0:
            pairs.append((stride / np.sqrt(curvature), turned / np.sqrt(curvature)))
        gains.append(new[0] - loglik)
        loglik, here, slope, following = new
    return following, steps


def _direction(slope: Array, pairs: deque[tuple[Array, Array]], metric: Array) -> Array:
    """Run the two loops of L-BFGS. Each pair's inner product in the `metric` is 1."""
    parts = []
    for stride, turned in reversed(pairs):
        parts.append(np.vdot(stride, metric * slope))
        slope = slope - parts[-1] * turned
    if pairs:
        slope = slope / np.vdot(pairs[-1][1], metric * pairs[-1][1])
    for (stride, turned), part in zip(pairs, reversed(parts), strict=True):
        slope = slope + (part - np.vdot(turned, metric * slope)) * stride
    return slope
