"""A column cut into bins."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mixrank.core.rows import Array, spans


@dataclass(frozen=True)
class Binning:
    """A column's bins. The last is the "missing" answer if there is one, and -1 is a gap."""

    mass: Array
    ordered: bool
    missing_is_answer: bool
    edges: Array | None = None
    """For a continuous column, the largest value of each bin but the last."""
    lookup: Array | None = None
    """For a discrete column, the bin of each code, and -1 at the end."""

    @property
    def size(self) -> int:
        return len(self.mass)

    def bins(self, values: Array) -> Array:
        found = np.empty(len(values), dtype=np.int8)
        for span in spans(len(values)):
            if self.lookup is not None:
                found[span] = self.lookup[values[span]]
            else:
                assert self.edges is not None
                found[span] = np.searchsorted(self.edges, values[span])
                found[span][np.isnan(values[span])] = (
                    self.size - 1 if self.missing_is_answer else -1
                )
        return found
