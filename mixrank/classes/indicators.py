"""Rows as indicators of their cells, and the two products with them that EM needs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixrank.classes.items import Layout
from mixrank.core.patterns import cell_keys
from mixrank.core.rows import Array, spans

_DENSE_ENTRIES = 1 << 19
_SPARSE_ROWS = 8_192
_JOINT_CODES = 256


@dataclass(frozen=True)
class Indicators:
    """Z (codes, rows). The codes are the cells, then the incomplete patterns of blocks.

    A row has code 0, for the shares, and one code for each item that it answered.
    """

    answers: list[Array]
    """For the shares and each item, (rows,) places in `options`."""
    options: list[Array]
    """For the shares and each item, its codes, then -1 for no answer."""
    incomplete: Any
    """Sparse (incomplete patterns, cells): the cells that each may stand for."""

    @classmethod
    def of(cls, layout: Layout, bins: Sequence[Array]) -> Indicators:
        from scipy import sparse

        answers, options = [np.zeros(len(bins[0]), dtype=np.int8)], [np.array([0, -1])]
        cells = int(layout.starts[-1])
        members: list[Array] = []
        for item, start in zip(layout.items, layout.starts[1:].tolist(), strict=False):
            if len(item.columns) == 1:
                answers.append(bins[item.columns[0]])
                options.append(np.append(start + np.arange(len(item.cells)), -1))
                continue
            places, fitting = item.patterns(bins)
            codes = []
            for found in fitting:
                if 1 < len(found) < len(item.cells):
                    codes.append(cells + len(members))
                    members.append(start + found)
                else:  # A pattern that fits every cell, or none, says nothing.
                    codes.append(start + found[0] if len(found) == 1 else -1)
            answers.append(places)
            options.append(np.array([*codes, -1]))
        ends = np.cumsum([0, *map(len, members)])
        entries = np.ones(ends[-1]), np.concatenate([np.zeros(0, dtype=int), *members]), ends
        return cls(answers, options, sparse.csr_matrix(entries, (len(members), cells)))

    def __len__(self) -> int:
        return len(self.answers[0])

    @property
    def codes(self) -> int:
        return sum(self.incomplete.shape)

    @cached_property
    def owner(self) -> Array:
        """(codes,) as `Layout.owner`; -1 for a cell of a block that no row has."""
        owner = np.full(self.codes + 1, -1)
        for number, codes in enumerate(self.options):
            owner[codes] = number
        return owner[:-1]

    def dense(self, rows: slice | Array = slice(None)) -> Array:
        """(codes, rows) Z."""
        codes = np.array([o[a[rows]] for o, a in zip(self.options, self.answers, strict=True)])
        matrix = np.zeros((self.codes + 1, codes.shape[1]))
        matrix[codes, np.arange(codes.shape[1])] = 1
        return matrix[:-1]

    def chances(self, parameters: Array) -> Array:
        """(n, codes) the probability of each code, from (n, cells)."""
        if not self.incomplete.shape[0]:
            return parameters
        return np.hstack([parameters, (self.incomplete @ parameters.T).T])

    def spread(self, counts: Array, chances: Array) -> Array:
        """(n, cells) from counts (n, codes): an incomplete pattern's go to its cells by chance."""
        extra, cells = self.incomplete.shape
        if not extra:
            return counts
        ratios = counts[:, cells:] / chances[:, cells:]
        return counts[:, :cells] + chances[:, :cells] * (self.incomplete.T @ ratios.T).T

    @cached_property
    def _factors(self) -> tuple[Any, list[tuple[slice, Any]]]:
        """Z′ = Y G, with Y in slices of rows. A small Z is kept dense, and has no G.

        Several items share one joint code in Y, which divides the work by their number.
        """
        from scipy import sparse

        if self.codes * len(self) <= _DENSE_ENTRIES:
            return None, [(slice(None), self.dense())]
        groups: list[list[int]] = [[]]
        for at in range(len(self.options)):
            if np.prod([len(self.options[each]) for each in [*groups[-1], at]]) > _JOINT_CODES:
                groups.append([])
            groups[-1].append(at)
        groups = [group for group in groups if group]
        sizes = [[len(self.options[at]) for at in group] for group in groups]
        starts = np.cumsum([0, *map(np.prod, sizes)])
        entries = []
        for group, shape, start in zip(groups, sizes, starts, strict=False):
            for at, places in zip(group, np.indices(shape).reshape(len(shape), -1), strict=True):
                codes = self.options[at][places]
                entries.append(np.array([start + np.flatnonzero(codes >= 0), codes[codes >= 0]]))
        joint, codes = np.hstack(entries)
        expansion = sparse.csr_matrix(
            (np.ones(len(joint)), (joint, codes)), (starts[-1], self.codes)
        )
        ones, slices = np.ones(_SPARSE_ROWS * len(groups)), []
        for span in spans(len(self), _SPARSE_ROWS):
            own = [
                a[span].astype(np.int32) % len(o)
                for a, o in zip(self.answers, self.options, strict=True)
            ]
            keys = [cell_keys([own[at] for at in g], s) for g, s in zip(groups, sizes, strict=True)]
            indices = (np.transpose(keys) + starts[:-1]).astype(np.int32).ravel()
            ends = np.arange(0, len(indices) + 1, len(groups), dtype=np.int32)
            data = ones if len(indices) == len(ones) else np.ones(len(indices))
            slices.append(
                (span, sparse.csr_matrix((data, indices, ends), (len(ends) - 1, starts[-1])))
            )
        return expansion, slices

    def sums(self, tables: Array) -> Iterator[tuple[slice, Array]]:
        """For slices of the rows, (n, rows) the product of `tables` (n, codes) with Z."""
        expansion, slices = self._factors
        if expansion is None:
            yield slices[0][0], tables @ slices[0][1]
            return
        joint = expansion @ tables.T
        yield from ((span, np.ascontiguousarray((part @ joint).T)) for span, part in slices)

    def totals(self, values: Iterator[Array]) -> Array:
        """(n, codes) the product with Z′ of values (n, rows), given in the slices of `sums`."""
        expansion, slices = self._factors
        pairs = zip(values, slices, strict=True)
        if expansion is None:
            return sum(each @ part.T for each, (_, part) in pairs)  # type: ignore[return-value]
        return (expansion.T @ sum(part.T @ each.T for each, (_, part) in pairs)).T
