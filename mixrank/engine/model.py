"""A model is one structure, and some families that divide the items among them.

Its parameters φ are one array (classes, width): the structure's columns, and then each block's. A
block is a family, or the copy of a free family for one group or wave. Every group or wave thus has
a whole plain model θ = Aφ, where A repeats what they share. `ties` holds that map. A user's
`constraints` restrict its directions and lower its count.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mixrank.core.rows import Array
from mixrank.engine.constraints import Constraint, Restriction
from mixrank.engine.families import FAMILIES, Profiles, Tables
from mixrank.engine.family import Family, Statistics
from mixrank.engine.layout import Layout
from mixrank.engine.parameters import Parameters
from mixrank.engine.specification import Specification
from mixrank.engine.structures.shares import GroupShares, Shares, Structure


class Block(NamedTuple):
    """A family with parameters of its own."""

    family: Family
    places: Array
    """The columns of those parameters in the plain model."""
    copy: int | None
    """The group or wave that it is for, or None if it is for all."""


class Subset(NamedTuple):
    """The data of a block that is for only some of the rows."""

    data: Any
    rows: Array
    among: int


@dataclass(frozen=True)
class Model:
    layout: Layout
    structure: Structure
    families: tuple[Family, ...]
    free: tuple[int, ...] = ()
    """The items that differ by group or wave. A family that joins its items has all or none."""
    constraints: tuple[Constraint, ...] = ()
    """They are on the named vector of one number of classes."""

    @classmethod
    def of(
        cls,
        layout: Layout,
        wanted: Specification | None = None,
        contrasts: Callable[[int], Array] = np.ones,
    ) -> Model:
        """Make a plain model, by default of independent items. `contrasts` gives an item's."""
        families: list[Family] = []
        for kind in FAMILIES:
            taken = {at for family in families for at in family.items}
            free = [at for at in range(len(layout.items)) if at not in taken]
            families += kind.claim(layout, free, wanted or Specification(), contrasts)
        return cls(layout, Shares(), tuple(families))

    @cached_property
    def specification(self) -> Specification:
        return reduce(
            lambda wanted, family: family.specified(wanted), self.families, Specification()
        )

    # The parameters and their ties.

    @cached_property
    def blocks(self) -> list[Block]:
        blocks, end = [], 1
        for family in self.families:
            places = np.arange(end, end := end + family.neutral(1).shape[1])
            free = [at for at in self.free if at in family.items]
            copies = range(self.structure.copies)
            if not free or len(free) == len(family.items):
                blocks += [Block(family, places, copy) for copy in (copies if free else [None])]
                continue
            shared = family.subset([at for at in family.items if at not in free])
            freed = family.subset(free)
            assert shared is not None and freed is not None
            blocks.append(Block(shared[0], places[shared[1]], None))
            blocks += [Block(freed[0], places[freed[1]], copy) for copy in copies]
        return blocks

    @cached_property
    def parts(self) -> tuple[Any, ...]:
        return (self.structure, *(block.family for block in self.blocks))

    @cached_property
    def spans(self) -> list[slice]:
        """The columns of each of the `parts`."""
        widths = (self.structure.size, *(len(block.places) for block in self.blocks))
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *widths]).tolist())]

    @cached_property
    def ties(self) -> Array:
        """For each group or wave, the columns that hold the families' parameters of its model."""
        ties = np.empty((self.structure.copies, self.plain.spans[-1].stop), dtype=int)
        for block, span in zip(self.blocks, self.spans[1:], strict=True):
            ties[slice(None) if block.copy is None else block.copy, block.places] = np.r_[span]
        return ties[:, 1:]

    @cached_property
    def plain(self) -> Model:
        """The model of a row whose group, school and wave are not known."""
        if self.structure.factors_by_row and not self.free:
            return self
        plain = Model(self.layout, Shares(), self.families)
        if not self.constraints:
            return plain
        # It keeps the constraints on what all groups and waves share. Those come first in θ.
        size = len(Parameters(plain, self.parts[0].classes).keys)
        shared = (
            replace(c, places=tuple(at for at in c.places if at < size)) for c in self.constraints
        )
        return replace(
            plain, constraints=tuple(c for c in shared if len(c.places) > (c.value is None))
        )

    @cached_property
    def released(self) -> Model:
        """The same model without its constraints."""
        return replace(self, constraints=()) if self.constraints else self

    def restriction(self, classes: int) -> Restriction:
        """Return the parameters that meet the constraints, which are for so many classes."""
        if "_restriction" not in vars(self):
            vars(self)["_restriction"] = Restriction(self.released, classes, self.constraints)
        return vars(self)["_restriction"]

    def with_classes_in(self, order: Array) -> Model:
        """Return the model that constrains the same classes, after this new order."""
        if not self.constraints:
            structure = self.structure.with_classes_in(order)
            return self if structure is self.structure else replace(self, structure=structure)
        return replace(self, constraints=self.restriction(len(order)).reordered(order))

    def by_row(self, parameters: Array) -> tuple[Model, Array]:
        """Return the model and the parameters under which each row is taken by itself."""
        if self.structure.factors_by_row:
            return self, parameters
        return self.plain, self.overall(parameters)

    def given_group(self, parameters: Array, column: int) -> tuple[Model, Array]:
        """Return the model under which each row is taken by itself, with its group in a column."""
        joint = self.structure.shares_by_copy(parameters[:, self.spans[0]])
        plain = self.by_copy(parameters)
        model = replace(self.released, structure=GroupShares(tuple(joint.sum(axis=1)), column))
        return model, model.packed(plain[..., 0].T, plain)

    def by_copy(self, parameters: Array) -> Array:
        """Return the (..., copies, classes, width) plain model of each group or wave."""
        joint = self.structure.shares_by_copy(parameters[..., self.spans[0]])
        shares = joint / joint.sum(axis=-1, keepdims=True)
        return np.concatenate([shares[..., None], parameters[..., self.ties].swapaxes(-2, -3)], -1)

    def overall(self, parameters: Array) -> Array:
        """Return the `plain` model's parameters, as averages over the groups, types and waves."""
        if self.plain is self:
            return parameters
        joint = self.structure.shares_by_copy(parameters[..., self.spans[0]])
        # What the classes share must stay the same in each.
        weights = joint if self.has_only_tables else joint.sum(axis=-1, keepdims=True)
        weights = weights / weights.sum(axis=-2, keepdims=True)
        overall = np.sum(weights[..., None] * self.by_copy(parameters), axis=-3)
        overall[..., 0] = joint.sum(axis=-2)
        return overall

    def packed(self, of_structure: Array, plain: Any) -> Array:
        """Join the structure's parameters to a plain model's, or to those of each group or wave."""
        plain = np.reshape(plain, (-1, *np.shape(plain)[-2:]))
        of_blocks = (
            (plain.mean(axis=0) if copy is None else plain[copy % len(plain)])[:, places]
            for _, places, copy in self.blocks
        )
        return np.hstack([of_structure, *of_blocks])

    def reordered(self, parameters: Array, order: Array) -> Array:
        """Put the classes in this order."""
        of_structure = self.structure.reordered(parameters[:, self.spans[0]], order)
        return np.hstack([of_structure, parameters[order, self.spans[0].stop :]])

    def each(self, parameters: Array) -> Iterator[tuple[Any, Array]]:
        """Pair each of the `parts` with its own parameters."""
        return zip(self.parts, [parameters[..., span] for span in self.spans], strict=True)

    def of_families(self, parameters: Array) -> list[tuple[Family, Array]]:
        """Pair each family with its `overall` parameters."""
        return list(self.plain.each(self.overall(parameters)))[1:]

    def mapped(self, method: str, parameters: Array, *arguments: Any) -> Array:
        """Apply that method of each part to its own parameters, and join the results."""
        found = [getattr(part, method)(own, *arguments) for part, own in self.each(parameters)]
        return np.concatenate(found, axis=-1)

    def normalised(self, parameters: Array) -> Array:
        """Return the nearest valid parameters, whose probabilities add up to 1."""
        return self.mapped("constrained", self.mapped("unconstrained", parameters))

    def as_start(self, parameters: Array) -> Array:
        """Make a start for other rows or another model, in which no probability is stuck at 0."""
        least = np.full((len(parameters), 1), 1e-3)
        return self.normalised(self.mapped("off_boundary", parameters, least))

    def directions(self, parameters: Array, nobs: float) -> Any:
        """Return the sparse (free parameters, coordinates) steps that keep the ties.

        What is on a boundary in a sample of this size stays there.
        """
        from scipy import sparse

        members = nobs * self.structure.shares_by_copy(parameters[:, self.spans[0]])
        sizes = [members.sum(axis=0)] + [
            self.structure.waves * (members.sum(axis=0) if copy is None else members[copy])
            for _, _, copy in self.blocks
        ]
        parts = zip(self.each(parameters), sizes, strict=True)
        steps = [sparse.csr_matrix(part.directions(own, size)) for (part, own), size in parts]
        free = sparse.block_diag(steps, format="csr")
        if not self.constraints:
            return free
        return self.restriction(len(parameters)).directions(parameters, free)

    def split_steps(self, steps: Array, classes: int) -> list[Array]:
        """Divide (..., coordinates) steps into each part's (..., classes, size)."""
        ends = classes * np.cumsum([part.size for part in self.parts[:-1]])
        return [own.reshape(*own.shape[:-1], classes, -1) for own in np.split(steps, ends, axis=-1)]

    def perturbed(self, parameters: Array, step: Array) -> Array:
        """Move the parameters by a (coordinates,) step."""
        pairs = zip(self.each(parameters), self.split_steps(step, len(parameters)), strict=True)
        return np.hstack([part.perturbed(own, s) if s.any() else own for (part, own), s in pairs])

    def written_count(self, classes: int) -> int:
        cost = self.restriction(classes).cost if self.constraints else 0
        return sum(part.count(classes) for part in self.parts) - cost

    def count(self, classes: int) -> int:
        """Count the free parameters. A plain model has no more than its table of answers holds."""
        if self.constraints:
            return min(self.written_count(classes), self.released.count(classes))
        if classes not in self._counts:
            count = self.written_count(classes)
            if self.plain is self and not self.layout.measured:
                if all(family.has_free_cells for family in self.families):
                    count -= self.layout.surplus(classes)
                most = math.prod(self.layout.sizes) + self.structure.count(classes) - classes
                count = min(count, most)
            self._counts[classes] = count
        return self._counts[classes]

    @cached_property
    def _counts(self) -> dict[int, int]:
        return {}

    def seen_count(self, columns: Sequence[Array], classes: int) -> int:
        """Count the free parameters that these rows of bins say something about."""
        if self.constraints:
            return min(self.count(classes), self.released.seen_count(columns, classes))
        return self.count(classes) - sum(
            block.family.unseen_count(self._columns_of(block, columns), classes)
            for block in self.blocks
        )

    # Its rows.

    def _columns_of(self, block: Block, columns: Sequence[Array]) -> Sequence[Array]:
        if block.copy is None:
            return columns
        rows = columns[self.structure.copy_column] == block.copy
        return [column[rows] for column in columns]

    def read_blocks(self, columns: Sequence[Array]) -> Iterator[Any]:
        for block in self.blocks:
            data = block.family.read(self._columns_of(block, columns))
            if block.copy is not None:
                copy = columns[self.structure.copy_column]
                data = Subset(data, np.flatnonzero(copy == block.copy), len(copy))
            yield data

    def read(self, columns: Sequence[Array]) -> list[Any]:
        """Return each part's data, for a structure that factors by row."""
        return [self.parts[0].read(columns), *self.read_blocks(columns)]

    def log_densities(
        self, data: Sequence[Any], parameters: Array
    ) -> tuple[Array, list[Statistics]]:
        """Return (starts, classes, rows) ln P(answers | class), and each block's `Statistics`."""
        logs: Any = None
        statistics = []
        for (family, _, copy), span, own in zip(self.blocks, self.spans[1:], data[1:], strict=True):
            term, sums = family.e_step(own if copy is None else own.data, parameters[..., span])
            if copy is None:
                logs = term if logs is None else np.add(logs, term, out=logs)
            else:
                logs = np.zeros((*term.shape[:2], own.among)) if logs is None else logs
                logs[..., own.rows] += term
            statistics.append(sums if copy is None else partial(_of_subset, sums, own.rows))
        return logs, statistics

    def start(self, data: Sequence[Any], members: Array) -> Array:
        """Return a plain model's start from the (classes, rows) weights of rows it has read."""
        return self.starts(data, members, np.arange(len(members))[None])[0]

    def starts(self, data: Sequence[Any], members: Array, choices: Array) -> Array:
        """Return a `start` for each of the (starts, classes) choices among (n, rows) weights."""
        parts = zip(self.parts, data, strict=True)
        return np.concatenate([part.starts(own, members, choices) for part, own in parts], axis=-1)

    def draw(
        self, parameters: Array, members: Array, generator: np.random.Generator
    ) -> list[Array]:
        """Draw each column's bins, for rows that are in these (rows,) classes."""
        drawn = np.empty((len(self.layout.items), len(members)))
        for family, own in self.of_families(parameters):
            drawn[[*family.items]] = family.draw(own, members, generator)
        return self.layout.bins_of(drawn)

    def sample(self, parameters: Array, rows: int, generator: np.random.Generator) -> list[Array]:
        """Draw each column's bins for rows of the `plain` model."""
        return self.plain.sample_panel(self.overall(parameters), rows, generator)[1][0]

    def sample_panel(
        self, parameters: Array, rows: int, generator: np.random.Generator, group: Any = None
    ) -> tuple[Array, list[list[Array]]]:
        """Draw the respondents' groups, unless they are given, and each wave's columns of bins."""
        group, members = self.structure.draw(parameters[:, self.spans[0]], rows, generator, group)
        copy = group[None] if len(members) == 1 else np.indices(members.shape)[0]
        parts = [
            self.plain.draw(plain, members[copy == at], generator)
            for at, plain in enumerate(self.by_copy(parameters))
        ]
        places = np.argsort(np.argsort(copy.ravel(), kind="stable")).reshape(copy.shape)
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        return group, [[column[wave] for column in columns] for wave in places]

    # What holds overall.

    def shares(self, parameters: Array) -> Array:
        return self.structure.shares(parameters[..., self.spans[0]])

    def probabilities(self, parameters: Array) -> Array:
        """Return the (classes, cells) probabilities of all the layout's cells."""
        probabilities = np.empty((len(parameters), self.layout.starts[-1]))
        for family, own in self.of_families(parameters):
            probabilities[:, family.cells] = family.probabilities(own)
        return probabilities

    def profiles(self, parameters: Array) -> list[tuple[Profiles, Array]]:
        """Return the family of normal or t items with its parameters, if there is one."""
        return [(f, own) for f, own in self.of_families(parameters) if isinstance(f, Profiles)]

    @cached_property
    def groups(self) -> list[Sequence[int]]:
        """The items, in groups that are independent of each other within classes."""
        return [group for family in self.families for group in family.groups]

    @cached_property
    def lone_family(self) -> Family | None:
        """The family that has all the items, if the shares are the same for every row."""
        is_plain = type(self.structure) is Shares and not self.free and not self.constraints
        return self.families[0] if is_plain and len(self.families) == 1 else None

    @property
    def has_only_tables(self) -> bool:
        return all(isinstance(family, Tables) for family in self.families)

    @property
    def fewest_rows(self) -> int:
        return max(family.fewest_rows for family in self.families)

    @property
    def depth(self) -> int:
        return max((family.depth for family in self.families), default=1)


def _of_subset(statistics: Statistics, rows: Array, weights: Array) -> Any:
    return statistics(weights[..., rows])
