"""The information matrix, the sandwich, and whether the items identify the classes.

Where the likelihood factors by row, one pass gives the observed information. With
fₖ = P(class k, answers) and posterior pₖ, a row's score is s = Σₖ pₖ ∂ ln fₖ, and

    J = Σ w s s′ − Σ w Σₖ pₖ (∂²fₖ) / fₖ  (Louis 1982).

Otherwise J is what it would be if the classes were known, less the derivative of the total score
through the posterior alone (Oakes 1999). That derivative is numerical, so a structure needs only
its own recursion.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mixrank.core.design_variance import ScoreSums, in_design_order
from mixrank.core.linear_algebra import singular_values
from mixrank.core.rows import Array, Chunk, Rows, add, add_all, spans
from mixrank.core.sample import Design
from mixrank.engine.constraints import COUNTING_NOBS
from mixrank.engine.families import Tables
from mixrank.engine.family import HUGE_CLASS
from mixrank.engine.model import Model, Subset
from mixrank.engine.panel_search import PanelProblem
from mixrank.engine.parameters import ZERO
from mixrank.engine.posterior import Posterior, gradients, narrow_slices
from mixrank.engine.structures.hierarchy import Recursion
from mixrank.engine.structures.panel import Panel, distinct_places
from mixrank.engine.structures.shares import Expectation
from mixrank.errors import MixRankError

MAX_PARAMETERS = 5_000
_MOST_RANKED = 400
_SINGULAR, _SMALL_STEP = 1e-7, 1e-7
_SLICE_ENTRIES, _BATCH_ENTRIES = 1 << 21, 1 << 18


@dataclass(frozen=True)
class Sandwich:
    """The uncertainty of a model's parameters along P directions."""

    model: Model
    parameters: Array
    directions: Any
    inverse: Inverse | None
    """None if the model has no standard errors."""
    variance: Array
    """(P, P) V, of the total score under the design."""

    @classmethod
    def of(
        cls,
        binned: Rows[Chunk],
        model: Model,
        parameters: Array,
        nobs: float,
        design: Design | None,
        identified: bool = True,
    ) -> Sandwich:
        """Make it in one pass. Under a `design`, the rows must be in its order."""
        directions = model.directions(parameters, nobs)
        if not identified or model.count(len(parameters)) > MAX_PARAMETERS:
            return cls(model, parameters, directions, None, np.zeros(0))
        found = Information.of(binned, model, parameters, directions, design)
        return cls(model, parameters, directions, Inverse.of(found.observed), found.variance)

    def covariances(self, function: Callable[[Array], Sequence[Array]]) -> list[Array]:
        """Return the covariance of each of the vectors that a function makes of the parameters."""
        sizes = [*map(len, function(self.parameters))]
        if self.inverse is None:
            return [np.broadcast_to(np.nan, (size, size)) for size in sizes]
        slopes = gradients(
            self.model, self.parameters, self.directions, lambda at: np.concatenate(function(at))
        )
        parts = np.split(slopes, np.cumsum(sizes)[:-1])
        return [self.inverse.covariance(part, self.variance) for part in parts]


@dataclass(frozen=True)
class Information:
    """Sums over the rows of a model that factors by row, for P free parameters."""

    observed: Array
    """(P, P) J."""
    outer: Array
    """(P, P) Σ w s s′."""
    variance: Array
    """(P, P) V, of the total score under the design."""
    score: Array
    """(P,) that total."""

    @classmethod
    def of(
        cls, binned: Rows[Chunk], model: Model, parameters: Array, free: Any, design: Design | None
    ) -> Information:
        """Make one pass along the `free` directions, over rows in the order of any `design`."""
        each = partial(_sums, model=model, parameters=parameters, free=free, design=design)
        score, outer, second, common, sums = binned.total(each)
        observed, sizes = outer - common, [part.size for part in model.parts]
        starts = len(parameters) * np.cumsum([0, *sizes])
        for k, (products, blocks) in enumerate(second):
            for block, end in zip(blocks, np.cumsum(sizes), strict=True):
                products[end - len(block) : end, end - len(block) : end] = block
            places = [start + k * n + np.arange(n) for start, n in zip(starts, sizes, strict=False)]
            own = free[:, np.concatenate(places)]
            rows = np.flatnonzero(own.getnnz(axis=1))
            observed[np.ix_(rows, rows)] -= own[rows] @ (own[rows] @ products).T
        return cls(observed, outer, outer if sums is None else sums.variance(design), score)


def _sums(chunk: Chunk, model: Model, parameters: Array, free: Any, design: Design | None) -> Any:
    """Return Σ w s; Σ w s s′; each class's products of scores, with its parts' own second-order
    blocks; what a structure's common term adds to those; and the sums for V."""
    if design is None and isinstance(model.lone_family, Tables):
        indicators = model.lone_family.read(chunk.columns)
        if indicators.incomplete is None and indicators.counts_pairs(len(parameters) ** 2):
            return _sums_of_tables(chunk, model, parameters, free)
    outer, others = np.zeros((free.shape[0],) * 2), None
    for part in narrow_slices(chunk, free.shape[1] + model.depth * len(parameters)):
        rows = Posterior.of(model, parameters, model.read(part.columns))
        mass, second = part.masses(), []
        for k, weights in enumerate(rows.probabilities * mass):
            inside, blocks, end = weights > 1e-12, [], 0
            rooted = np.vstack(rows.by_class[k])[:, inside] * np.sqrt(weights[inside])
            products = rooted @ rooted.T
            for (each, own), data, s in zip(
                model.each(parameters), rows.data, rows.by_class[k], strict=True
            ):
                span, end = slice(end, end + len(s)), end + len(s)
                blocks.append(each.second_order(data, own, k, weights, products[span, span]))
            second.append((products, blocks))
        scores, common = free @ rows.weighted_scores(), 0.0
        if shared := model.parts[0].common(rows.data[0], parameters[:, model.spans[0]], mass):
            own = free[:, : len(shared[0])]
            scores, common = scores + own @ shared[0], scores * mass @ scores.T
            common = scores * mass @ scores.T - common + own @ (own @ shared[1]).T
        sums = None if design is None else ScoreSums.of(part, scores, design)
        others = add(others, (scores @ mass, second, common, sums))
        scores *= np.sqrt(mass)
        outer += scores @ scores.T
    assert others is not None
    return others[0], outer, *others[1:]


def _sums_of_tables(chunk: Chunk, model: Model, parameters: Array, free: Any) -> Any:
    """Return the `_sums` of independent items from Σ w pₖ pₗ z z′, for the indicators z = (1, …).

    In every class a row's scores are its z, so they need not be multiplied out.
    """
    (classes, width), family = parameters.shape, model.families[0]
    one, other = np.triu_indices(classes)
    pairs = np.zeros((len(one), width, width))
    for part in chunk.slices(family.part_rows):
        rows = Posterior.of(model, parameters, model.read(part.columns))
        weights = rows.probabilities[one] * rows.probabilities[other] * part.masses()
        pairs[:, 1:, 1:] += rows.data[1].products(weights)
        pairs[:, 0, 0] += weights.sum(axis=1)
    pairs[:, 0] = pairs[:, :, 0] = np.diagonal(pairs, axis1=1, axis2=2).copy()
    products = np.empty((classes, classes, width, width))
    products[one, other] = products[other, one] = pairs
    by_class = products.sum(axis=1)
    between = model.layout.owner[:, None] != model.layout.owner
    second = [(own, [np.zeros((1, 1)), own[1:, 1:] * between]) for own in by_class]
    # The coordinates go by part, and then by class.
    places = np.arange(classes * width).reshape(classes, width)
    along = free[:, np.argsort(np.append(places[:, 0], places[:, 1:]))]
    outer = along @ (along @ products.swapaxes(1, 2).reshape(places.size, -1)).T
    return along @ by_class[:, 0].ravel(), outer, second, 0.0, None


@dataclass(frozen=True)
class Inverse:
    """The inverse of an information matrix, on the directions in which the likelihood is curved."""

    matrix: Array
    """(P, P)."""
    flat: Array
    """(P, flat directions) those in which it is not."""
    unseen: Array
    """(P,) whether no row's likelihood depends on each parameter. Those are flat too."""

    @classmethod
    def of(cls, information: Array) -> Inverse:
        """Invert the information, which is overwritten."""
        from scipy.linalg import eigh

        # Scaling would blow up the rounding errors beside a diagonal entry of 0.
        unseen = np.diag(information) == 0
        information[unseen] = information[:, unseen] = 0
        scale = (np.abs(np.diag(information)) + unseen).clip(min=1e-300) ** -0.5
        information *= scale
        information *= scale[:, None]
        if (inverse := _if_well_conditioned(information)) is not None:
            return cls(inverse * scale * scale[:, None], np.zeros((len(scale), 0)), unseen)
        values, vectors = eigh(information.T, overwrite_a=True, driver="evr")
        count = np.count_nonzero(values <= _SINGULAR)
        vectors *= scale[:, None]
        flat = vectors[:, :count] / np.linalg.norm(vectors[:, :count], axis=0)
        curved = vectors[:, count:]
        curved /= np.sqrt(values[count:])
        return cls(curved @ curved.T, flat, unseen)

    @property
    def is_determined(self) -> bool:
        """Whether the likelihood is curved in every parameter that it depends on."""
        return self.flat.shape[1] == int(np.count_nonzero(self.unseen))

    def drifts(self, gradients: Array) -> Array:
        """Mark the quantities with these (n, P) gradients that change along a flat direction."""
        lengths = np.linalg.norm(gradients, axis=1)
        return ~(np.linalg.norm(gradients @ self.flat, axis=1) <= 1e-3 * lengths)

    def covariance(self, gradients: Array, variance: Array) -> Array:
        """Return the (n, n) G J⁻¹ V J⁻¹ G′.

        It is NaN for a quantity that `drifts`, and infinite for one that rests on what is `unseen`.
        """
        from scipy import sparse

        known, unsure = np.nan_to_num(gradients), self.drifts(gradients)
        if len(known) > len(variance) and np.count_nonzero(known) < 0.05 * known.size:
            few = sparse.csr_matrix(known)
            covariance = few @ (few @ (self.matrix @ variance @ self.matrix)).T
        else:
            solved = known @ self.matrix
            covariance = solved @ variance @ solved.T
        covariance[unsure] = covariance[:, unsure] = np.nan
        lengths = np.linalg.norm(known, axis=1)
        is_unseen = np.linalg.norm(known[:, self.unseen], axis=1) > 1e-3 * lengths
        covariance[np.ix_(is_unseen, is_unseen)] = np.inf
        return covariance


def _if_well_conditioned(matrix: Array) -> Array | None:
    """Invert by Cholesky's factor, which is ten times as quick, if no direction is flat."""
    from scipy.linalg.lapack import dpotrf, dpotri

    root, failed = dpotrf(matrix) if matrix.size else (matrix, 1)
    if failed:
        return None
    upper = dpotri(root, overwrite_c=True)[0]
    # The inverse's trace is at least its largest eigenvalue.
    return upper + np.triu(upper, 1).T if np.trace(upper) < 1 / _SINGULAR else None


@dataclass(frozen=True)
class PanelScores:
    """The scores and the information of a hierarchy at some parameters, along P directions."""

    problem: PanelProblem
    parameters: Array
    directions: Any

    @property
    def _panel(self) -> Panel:
        return self.problem.data[0]

    @property
    def _of_structure(self) -> Array:
        return self.parameters[:, self.problem.model.spans[0]]

    @cached_property
    def _logs(self) -> Array:
        return self.problem.model.log_densities(self.problem.data, self.parameters[None])[0]

    @cached_property
    def _recursion(self) -> Recursion:
        return self.problem.structure.recursion(self._panel, self._logs, self._of_structure[None])

    @cached_property
    def _blocks(self) -> list[tuple[Subset, list[Array]]]:
        """Each block's patterns, and for each class their (size, patterns) scores."""
        blocks, count = [], self._logs.shape[-1]
        parts = zip(self.problem.model.each(self.parameters), self.problem.data, strict=True)
        for (family, own), data in [*parts][1:]:
            subset = data if isinstance(data, Subset) else Subset(data, np.arange(count), count)
            blocks.append((subset, [family.scores(subset.data, own, k) for k in range(len(own))]))
        return blocks

    def of_rows(self, history: Array, school: Array) -> Array:
        """Return the (P, rows) scores of respondents with these histories and schools."""
        found, patterns = self._recursion, self._panel.pattern[:, history]
        of_structure = self.problem.structure.row_scores(
            self._panel, found, self._of_structure, history, school
        )
        scores, posterior = [*of_structure], found.posterior(history, school)
        for subset, of_classes in self._blocks:
            places = np.searchsorted(subset.rows, patterns).clip(max=len(subset.rows) - 1)
            inside = subset.rows[places] == patterns
            waves = np.flatnonzero(inside.any(axis=1)).tolist() or [0]
            scores += [
                add_all(of_class[:, places[t]] * (weights[t] * inside[t]) for t in waves)
                for of_class, weights in zip(of_classes, posterior, strict=True)
            ]
        return self.directions @ np.vstack(scores)

    def _expectation(self, steps: Array) -> Expectation:
        """Take the E-step at the ends of (n, coordinates) small steps."""
        structure, logs = self.problem.structure, self._logs.repeat(len(steps), axis=0)
        of_structure, *of_blocks = self.problem.model.split_steps(steps, structure.classes)
        for (subset, of_classes), step in zip(self._blocks, of_blocks, strict=True):
            for k, of_class in enumerate(of_classes if step.any() else ()):
                logs[:, k, subset.rows] += step[:, k] @ of_class
        parameters = structure.perturbed(self._of_structure, of_structure)
        return structure.expectation(self._panel, logs, parameters, self._panel.mass)

    def _totals(self, expected: Expectation) -> Array:
        """Return the (n, coordinates) total scores at the parameters, under other posteriors."""
        own = self.problem.structure.total_scores(expected.statistics, self._of_structure)
        totals = [own.reshape(len(own), -1)]
        for subset, of_classes in self._blocks:
            weights = expected.weights[..., subset.rows]
            totals += [weights[:, k] @ of_class.T for k, of_class in enumerate(of_classes)]
        return np.hstack(totals)

    def information(self) -> Array:
        """Return the (P, P) J."""
        from scipy import sparse

        free, expected = self.directions, self._expectation(np.zeros((1, self.directions.shape[1])))
        (structure, own), *families = self.problem.model.each(self.parameters)
        known = [structure.known_information(expected.statistics, own)]
        for (family, own), (subset, of_classes) in zip(families, self._blocks, strict=True):
            for k, weights in enumerate(expected.weights[0][:, subset.rows]):
                products = of_classes[k] * weights @ of_classes[k].T
                known.append(products - family.second_order(subset.data, own, k, weights, products))
        here, batch = (
            self._totals(expected),
            max(_BATCH_ENTRIES // self._recursion.smoothed.size, 1),
        )
        lost = [
            free @ (self._totals(self._expectation(_SMALL_STEP * free[span].toarray())) - here).T
            for span in spans(free.shape[0], batch)
        ]
        complete = (free @ sparse.block_diag(known, format="csr") @ free.T).toarray()
        observed = complete - np.hstack(lost) / _SMALL_STEP
        return (observed + observed.T) / 2

    def sandwich(self, design: Design | None) -> Sandwich:
        sums = score_sums(respondents(self._panel, design), design, self.of_rows, self.width)
        model, inverse = self.problem.model, Inverse.of(self.information())
        return Sandwich(model, self.parameters, self.directions, inverse, sums.variance(design))

    @property
    def width(self) -> int:
        """About how many numbers `of_rows` makes for a row."""
        return self.directions.shape[1] + self.problem.structure.ties.transitions.size


def check_size(problem: PanelProblem) -> None:
    """Refuse a hierarchy that is too large for standard errors."""
    if problem.count > MAX_PARAMETERS:
        raise MixRankError(
            f"This model has {problem.count:,} parameters, and with groups, schools or waves the "
            f"limit is {MAX_PARAMETERS:,}. Use fewer classes, fewer free items, or fewer groups or "
            "waves."
        )


def respondents(panel: Panel, design: Design | None) -> Chunk:
    """Return a panel's rows. Without a design, those with one history can be taken together."""
    if design is None:
        return Chunk((np.arange(len(panel.mass)), np.zeros(len(panel.mass), int)), panel.mass)
    return panel.rows


def score_sums(
    rows: Chunk, design: Design | None, scores: Callable[..., Array], width: int
) -> ScoreSums:
    """Sum the (d, rows) scores that a function makes of the rows' columns, a slice at a time."""

    def of_part(part: Chunk) -> ScoreSums:
        places, examples = distinct_places(part.columns)
        distinct = scores(*(column[examples] for column in part.columns))
        return ScoreSums.of(part, distinct[:, places], design)

    return add_all(map(of_part, in_design_order(rows).slices(max(_SLICE_ENTRIES // width, 512))))


def rank(model: Model, parameters: Any, problem: PanelProblem | None = None) -> int:
    """Count the directions from these generic parameters in which the distribution changes.

    That is the rank of the scores of many possible rows. A hierarchy's have the groups and the
    missing answers of its `problem`. A measured or a large model is taken to have its full count.
    """
    classes, directions = len(parameters), model.directions(parameters, COUNTING_NOBS)
    if model.layout.measured or not 0 < directions.shape[0] <= _MOST_RANKED:
        return model.count(classes)
    # Only the zeros are kept, since a probability that is fixed near 0 would seldom be drawn.
    even = np.hstack([part.neutral(classes) for part in model.parts])
    even = model.normalised(np.where((parameters > 0) & (parameters < ZERO), parameters, even))
    rows = max(20 * directions.shape[0], 2_000)
    if problem is None:
        columns = model.sample(even, rows, np.random.default_rng(0))
        data = model.read([column[distinct_places(columns)[1]] for column in columns])
        scores = directions @ Posterior.of(model, parameters, data).weighted_scores()
    else:
        drawn = PanelProblem(model, problem.drawn(even, rows))
        histories = respondents(drawn.panel, None).columns
        scores = PanelScores(drawn, parameters, directions).of_rows(*histories)
    # The groups' sizes are no parameters of the likelihood.
    sizes = 0 if problem is None else problem.structure.groups - 1
    return int(np.count_nonzero(singular_values(scores) > 1e-8)) - sizes


def is_identified(model: Model, classes: int) -> bool:
    """Say whether almost all parameters are the only ones nearby that give their distribution.

    Kruskal's condition is enough (Allman, Matias and Rhodes 2009). Where it fails, the Jacobian
    of the patterns' probabilities must have full rank at a generic point (Goodman 1974).
    Mixtures of normal or t distributions are always identified (Yakowitz and Spragins 1968).
    """
    layout, count = model.layout, model.written_count(classes)
    if layout.measured:
        return True
    if count > model.count(classes):
        return False
    if model.constraints:
        return rank(model, model.restriction(classes).generic) == count
    thirds = [1, 1, 1]
    for size in sorted((math.prod(layout.only(g).sizes) for g in model.groups), reverse=True):
        thirds[thirds.index(min(thirds))] *= size
    is_clear = classes == 1 or sum(min(third, classes) for third in thirds) >= 2 * classes + 2
    if (is_clear and model.depth == 1) or count > MAX_PARAMETERS:
        return True
    generator, generic = np.random.default_rng(0), []
    for part in model.parts:
        free = part.directions(neutral := part.neutral(classes), np.full(classes, HUGE_CLASS))
        steps = free.T @ generator.uniform(-0.5, 0.5, free.shape[0])
        steps = steps.reshape(classes, -1) / max(abs(steps).max(), 0.9) * 0.9
        generic.append(part.perturbed(neutral, steps))
    parameters, rows = np.hstack(generic), 20 * count
    codes = [generator.integers(size, size=rows) for size in layout.sizes]
    if (patterns := math.prod(layout.sizes)) <= 5 * rows:
        codes = list(np.unravel_index(generator.permutation(patterns)[:rows], layout.sizes))
    drawn = Posterior.of(model, parameters, model.read(layout.bins_of(codes)))
    jacobian = model.directions(parameters, HUGE_CLASS) @ drawn.weighted_scores()
    return bool(np.count_nonzero(singular_values(jacobian) > 1e-10) == count)
