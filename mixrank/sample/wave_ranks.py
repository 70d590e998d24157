"""How many classes the waves show, and how many carry over, by the rank tests.

Two waves are independent given the class at either, so the table of one against the next has the
rank of the transition matrix at most. An item that remembers its own last answer would raise that,
so the two sides have different items.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, zip_longest

import numpy as np
import pandas as pd

from mixrank.core.rows import complete_in
from mixrank.count.calibrated.estimator import pvalues_up_to
from mixrank.errors import MixRankError, quietly
from mixrank.formula.terms import Resolved, Term
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.panel import WaveSample
from mixrank.sample.weighting import Replicates


def wave_pvalues(panel: WaveSample, most: int) -> tuple[list[float], list[float]]:
    """Test for at most 1 to `most` classes within every wave, and for so many that carry over.

    The p-values leave out any calibration and finite population.
    """
    sample, rows = panel.stacked.sample, panel.rows
    waves, items = len(panel.waves.labels), sorted(range(len(sample.items)), key=sample.item_name)
    design = {"freq": rows.freq, "weights": rows.weight, "strata": rows.stratum, "psu": rows.psu}
    design = {role: values for role, values in design.items() if values is not None}
    keywords = DataKeywords.among({role: role for role in design})
    if (whole := panel.prepared.sample.design) is not None and whole.is_replicated:
        weights = (1 + np.asarray(rows.loadings).T) * rows.weight
        design |= (replicates := {f"replicate {at}": values for at, values in enumerate(weights)})
        given = Replicates((*replicates,), "loadings", scales=(1.0,) * len(weights), df=whole.df)
        keywords = replace(keywords, replicates=given)

    def tested(*sides: tuple[int, Sequence[int]]) -> list[float]:
        """Test one side or two, each of which is a wave and some of the items."""
        data = dict(design)

        def term(at: int, wave: int) -> Term:
            name, kind, values = f"{at} at {wave}", sample.columns[at].kind, rows.columns[at][wave]
            data[name] = np.where(complete_in([values]), values, np.nan)
            return Term(name, (name,), kind=None if kind == "binary" else kind)

        terms = [[tuple(term(at, t) for at in sample.items[i]) for i in side] for t, side in sides]
        with quietly():
            try:
                coded = prepare(Resolved(terms), pd.DataFrame(data), keywords).sample
                return pvalues_up_to(coded, most, by_rank_alone=True)[0]
            except MixRankError:  # Too few answered both, or nothing varies.
                return []

    halves = [(items[::2], items[1::2]), (items[1::2], items[::2])]
    between = [tested((t, a), (t + 1, b)) for t in range(waves - 1) for a, b in halves]
    return _combined([tested((wave, items)) for wave in range(waves)]), _combined(between)


def _combined(tests: Sequence[list[float]]) -> list[float]:
    """Combine the p-values of each rank by Bonferroni's rule, among the tests that can show it."""
    by_rank = ([p for p in pvalues if p is not None] for pvalues in zip_longest(*tests))
    return [*accumulate((min(max(float(min(ps)), 0) * len(ps), 1.0) for ps in by_rank), max)]
