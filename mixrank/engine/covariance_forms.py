"""The classes' covariance matrices: which entries they have and share, and how low they may go.

A matrix is kept as its entries: the variances, then any covariances. With F the diagonal matrix of
the squared floors, Σ − F has no negative eigenvalue. So no class is narrower than the floors in any
direction, and the likelihood is bounded.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixrank.core.linear_algebra import eigenvalues, eigh
from mixrank.core.rows import Array, spans

_AT_FLOOR = 1 + 1e-6
_SCORED_ENTRIES = 1 << 20


@dataclass(frozen=True)
class CovarianceForm:
    floors: Array
    """No item's standard deviation is less than these (items,)."""
    own_variances: bool
    correlated: bool
    own_covariances: bool

    @cached_property
    def pairs(self) -> Array:
        """The entries have these (2, entries) rows and columns."""
        diagonal = np.diag_indices(count := len(self.floors))
        return np.hstack([diagonal, np.triu_indices(count, 1)] if self.correlated else [diagonal])

    @cached_property
    def halves(self) -> Array:
        """Each entry stands in the matrix twice so many times."""
        return np.where(np.equal(*self.pairs), 0.5, 1.0)

    @cached_property
    def is_own(self) -> Array:
        """Each class has its own value of the entries that are marked here."""
        return np.where(np.equal(*self.pairs), self.own_variances, self.own_covariances)

    @cached_property
    def _units(self) -> Array:
        return np.outer(self.floors, self.floors)

    @cached_property
    def _places(self) -> Array:
        """Each of a matrix's (items, items) is this entry, or else one past the last."""
        (rows, columns), count = self.pairs, self.pairs.shape[1]
        places = np.full(self._units.shape, count)
        places[rows, columns] = places[columns, rows] = np.arange(count)
        return places

    def entries(self, matrices: Array) -> Array:
        return matrices[..., self.pairs[0], self.pairs[1]]

    def matrices(self, entries: Array) -> Array:
        if self.correlated:
            return entries.take(self._places, axis=-1)
        return entries[..., None] * np.eye(len(self.floors))

    def traces(self, left: Array, right: Array) -> Array:
        """Return the (entries, entries) Σ tr(E A F B), for the steps E and F of two entries.

        The sum is over the (n, entries) of A and those of B.
        """
        sums, at = np.pad(left.T @ right, (0, 1)), self._places
        pairs = self.pairs, self.pairs[::-1]
        terms = (sums[at[a[:, None], c], at[b[:, None], d]] for a, b in pairs for c, d in pairs)
        return sum(terms) * np.outer(self.halves, self.halves)

    def through(self, left: Array, vectors: Array) -> Array:
        """Return the (items, entries) Σ A E v, over the (n, entries) of A and (n, items) v."""
        sums, (rows, columns) = np.pad(left.T @ vectors, (0, 1)), self.pairs
        both = sums[self._places[:, rows], columns] + sums[self._places[:, columns], rows]
        return both * self.halves

    def _low(self, entries: Array, margin: float = 1.0) -> Array:
        """Mark the matrices that reach the floors. That is far quicker than their eigenvalues."""
        from mixrank.engine.kernels.profiles import are_above

        flat = np.array(entries, order="C").reshape(-1, entries.shape[-1])
        return ~are_above(flat, self.floors, margin).reshape(entries.shape[:-1])

    def raised(self, entries: Array) -> Array:
        """Raise (..., classes, entries) to the floors. If correlated, all rise alike."""
        if not self.correlated:
            return np.maximum(entries, self.floors**2)
        distinct = entries if self.own_variances or self.own_covariances else entries[..., :1, :]
        if not (low := self._low(distinct, 1 / _AT_FLOOR)).any():
            return entries
        lack = np.zeros(low.shape)
        lack[low] = 1 - eigenvalues(self.matrices(distinct[low]) / self._units)[:, 0]
        return entries + lack.max(axis=-1)[..., None, None] * self.entries(np.diag(self.floors**2))

    def fitted(self, own: Array, sizes: Array, current: Array) -> Array:
        """Take the M-step from each class's `own` best entries and (starts, classes, 1) size.

        If the classes share all their entries, the result is for one class.
        """
        if self.own_variances and (self.own_covariances or not self.correlated):
            return self._clipped(own)
        shares = sizes.swapaxes(1, 2)
        pooled = self._clipped(shares @ own / np.add.reduce(sizes, 1, keepdims=True))
        if not (self.own_variances or self.own_covariances):
            return pooled
        # Pooling everything is never far off, and scoring from far away is slow.
        pooled, size = np.broadcast_to(pooled, own.shape), _SCORED_ENTRIES // own[0].size ** 2
        parts = spans(len(own), max(size, 1))
        return np.vstack([self._scored(own[i], sizes[i], current[i], pooled[i]) for i in parts])

    def _clipped(self, entries: Array) -> Array:
        """The best matrices above the floors have the same eigenvectors (Ingrassia 2004)."""
        if not self.correlated:
            return self.raised(entries)
        if not (low := self._low(entries)).any():
            return entries
        values, vectors = eigh(self.matrices(entries[low]) / self._units)
        lack = (vectors * np.maximum(1 - values, 0)[:, None]) @ vectors.swapaxes(1, 2)
        clipped = entries.copy()
        clipped[low] += self.entries(lack * self._units)
        return clipped

    def _scored(self, own: Array, sizes: Array, current: Array, pooled: Array) -> Array:
        """Take a step of Fisher scoring (Anderson 1973), where only some entries are shared.

        Each start steps from the better of its `current` and `pooled` entries.
        """
        (starts, classes, entries), targets = own.shape, self.matrices(own)
        keys = np.arange(entries) * classes + np.outer(np.arange(classes), self.is_own)
        # These are the free parameters that the (classes, entries) stand for.
        places = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)

        def losses(entries: Array, at: Any = slice(None)) -> Array:
            matrices = self.matrices(entries)
            misfit = np.trace(np.linalg.solve(matrices, targets[at]), axis1=2, axis2=3)
            return np.sum(sizes[at, :, 0] * (np.linalg.slogdet(matrices)[1] + misfit), axis=1)

        before, of_pooled = losses(current), losses(pooled)
        current = np.where((of_pooled < before)[:, None, None], pooled, current)
        before, precisions = np.fmin(before, of_pooled), np.linalg.inv(self.matrices(current))
        rows, columns = (precisions[:, :, at] for at in self.pairs)
        (a, b), halves = self.pairs, np.outer(self.halves, 2 * self.halves)
        traces = rows[..., a] * columns[..., b] + rows[..., b] * columns[..., a]
        traces *= halves * sizes.clip(min=1e-6)[..., None]
        by_class = self.entries(precisions @ self.matrices(own - current) @ precisions)
        by_class *= 2 * self.halves * sizes
        count = places.max() + 1
        information, slopes = np.zeros((starts, count, count)), np.zeros((starts, count, 1))
        for at, free in enumerate(places):
            information[:, free[:, None], free] += traces[:, at]
            slopes[:, free, 0] += by_class[:, at]
        steps, left = np.linalg.solve(information, slopes)[:, places, 0], np.arange(starts)
        for halvings in range(8):
            trials = self.raised(current[left] + steps[left] / 2**halvings)
            is_better = losses(trials, left) <= before[left]
            current[left[is_better]], left = trials[is_better], left[~is_better]
            if not len(left):
                break
        return current

    def floored(self, entries: Array) -> Array:
        """Mark the (..., items) that have a large part in a direction that is at the floor."""
        if not self.correlated:
            return entries < _AT_FLOOR * self.floors**2
        floored = np.zeros((*entries.shape[:-1], len(self.floors)), bool)
        if (low := self._low(entries, _AT_FLOOR)).any():
            values, vectors = eigh(self.matrices(entries[low]) / self._units)
            parts = np.sum(vectors**2 * (values < _AT_FLOOR)[:, None], axis=-1)
            floored[low] = parts > parts.max(axis=-1, keepdims=True) / 2
        return floored

    def along_floors(self, steps: Any, parameters: Array) -> Any:
        """Restrict sparse steps of the classes' means and entries to those that keep the floors.

        Σ v must stay as it is for each direction v in which a class is as narrow as it may be.
        """
        from scipy import sparse
        from scipy.linalg import block_diag

        (rows, columns), count, effects = self.pairs, len(self.floors), []
        values, axes = eigh(self.matrices(parameters[:, count:]) / self._units)
        if not (is_narrow := values < _AT_FLOOR).any():
            return steps
        for vectors, narrow in zip(axes / self.floors[:, None], is_narrow, strict=True):
            effect = np.eye(count)[rows, :, None] * vectors[columns, None][..., narrow]
            effect += np.eye(count)[columns, :, None] * vectors[rows, None][..., narrow]
            of_entries = effect.reshape(len(rows), -1) * self.halves[:, None]
            effects.append(np.pad(of_entries, ((count, 0), (0, 0))))
        moved = steps @ block_diag(*effects) * self.floors.min()
        touched = np.abs(moved).max(axis=1) > 0
        values, vectors = eigh(moved[touched] @ moved[touched].T)
        allowed = sparse.csr_matrix(vectors[:, values < 1e-12 * values[-1]].T)
        return sparse.vstack([steps[~touched], allowed @ steps[touched]], format="csr")
