"""A sample in memory as a panel, with the way back to its design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixrank.core.design_variance import in_design_order, of_process
from mixrank.core.patterns import pattern_ids
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Design
from mixrank.count import school_types
from mixrank.engine.indicators import Indicators
from mixrank.engine.layout import Layout
from mixrank.engine.structures.nesting import Panel
from mixrank.inference.estimates import degrees_of_freedom
from mixrank.inference.nested_sandwich import Respondents


@dataclass(frozen=True)
class NestedRows:
    panel: Panel
    respondents: Respondents
    places: Array
    """In the panel, of the rows as they were given."""

    @classmethod
    def of(
        cls, bins: Sequence[Array], unit: Array, rows: Chunk, design: Design | None
    ) -> NestedRows:
        """`bins` are (waves, rows), and `rows` has those rows' weights and places in the design."""
        ids, count = pattern_ids([unit, *(wave + 1 for column in bins for wave in column)])
        examples = np.empty(count, dtype=np.intp)
        examples[ids] = np.arange(len(ids))
        columns, mass = (
            tuple(column[:, examples] for column in bins),
            np.bincount(ids, rows.masses()),
        )
        panel = Panel(columns, mass, unit[examples], int(unit.max()) + 1)
        if design is None:
            return cls(panel, Respondents(Chunk((np.arange(count),), mass), None), ids)
        return cls(panel, Respondents(in_design_order(rows.with_columns([ids])), design), ids)

    def _by_row(self, values: Array) -> Array:
        """From the respondents' to the panel's."""
        return np.bincount(self.respondents.rows.columns[0], values, len(self.panel))

    def sizes(self) -> Array:
        """(units,) their respondents."""
        return self.panel.totals(self._by_row(replace(self.respondents.rows, weight=None).masses()))

    def mean_weights(self) -> Array:
        return self.panel.totals(self.panel.mass) / self.sizes()

    def type_pvalues(self, layout: Layout, classes: int) -> list[float]:
        """Of at most 1, 2, ... types of school. No more than the classes can show."""
        panel, bins = self.panel, [column[0] for column in self.panel.columns]
        values = Indicators.of(layout, bins).dense()[: layout.starts[-1]]
        values[(layout.sums(values.T).T == 0)[layout.owner]] = np.nan
        for at in layout.measured:
            origin, unit, _ = layout.margins[column := layout.items[at].columns[0]].scale or (
                0,
                1,
                0,
            )
            values[layout.starts[at]] = (bins[column] - origin) / unit
        if classes == 1:
            return []
        features = school_types.leading_features(values, layout.owner, panel.mass, classes - 1)

        units = replace(self.respondents, design=of_process(self.respondents.design))

        def variance(totals: Array) -> float:
            spread = (totals / panel.totals(panel.mass))[panel.unit]
            return float(units.variance(lambda rows: spread[None, rows], 1)[0, 0])

        squares, df = (
            self._by_row(self.respondents.rows.squared_masses()),
            degrees_of_freedom(self.respondents.design),
        )
        return school_types.pvalues(features, panel.unit, panel.mass, squares, variance, df)
