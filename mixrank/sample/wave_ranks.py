"""How many classes the waves show, and how many carry over, by the rank tests.

Two waves are independent given the class at either, so the table of one against the next has the
rank of the transition matrix at most. An item that remembers its own last answer would raise that,
so the two sides have different items.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, zip_longest

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, complete_in
from mixrank.core.sample import Sample
from mixrank.count.calibrated.estimator import pvalues_up_to
from mixrank.errors import MixRankError, quietly
from mixrank.formula.terms import Resolved, Term
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.panel import WaveSample
from mixrank.sample.weighting import Replicates

Side = tuple[int, Sequence[int]]
"""A wave, and some items."""


def wave_pvalues(panel: WaveSample, most: int) -> tuple[list[float], list[float]]:
    """Of at most 1 to `most` classes within every wave, and of so many that carry over.

    They leave out any calibration and finite population.
    """
    sample, columns, rows = panel.stacked.sample, panel.rows.columns, panel.rows
    waves, items = len(columns[0]), sorted(range(len(sample.items)), key=sample.item_name)
    design = {"freq": rows.freq, "weights": rows.weight, "strata": rows.stratum, "psu": rows.psu}
    design = {role: values for role, values in design.items() if values is not None}
    keywords = DataKeywords(missing="pairwise", **{role: role for role in design})
    if (own := panel.prepared.sample.design) is not None and own.is_replicated:
        weights = (1 + np.asarray(rows.loadings).T) * rows.weight
        design |= (replicates := {f"replicate {at}": each for at, each in enumerate(weights)})
        given = Replicates((*replicates,), "loadings", scales=(1.0,) * len(weights), df=own.df)
        keywords = replace(keywords, replicates=given)

    def tested(*sides: Side) -> list[float]:
        data, terms = dict(design), []
        for wave, chosen in sides:
            terms.append([tuple(_terms(sample, item, wave, columns, data)) for item in chosen])
        with quietly():
            try:
                coded = prepare(Resolved(terms), pd.DataFrame(data), keywords).sample
                return pvalues_up_to(coded, most, by_rank_alone=True)[0]
            except MixRankError:  # Too few answered both, or nothing varies.
                return []

    halves = [(items[::2], items[1::2]), (items[1::2], items[::2])]
    between = [tested((t, a), (t + 1, b)) for t in range(waves - 1) for a, b in halves]
    return _combined([tested((wave, items)) for wave in range(waves)]), _combined(between)


def _terms(
    sample: Sample, item: int, wave: int, columns: Sequence[Array], data: dict
) -> Iterator[Term]:
    for at in sample.items[item]:
        name, kind, values = f"{at} at {wave}", sample.columns[at].kind, columns[at][wave]
        data[name] = np.where(complete_in([values]), values, np.nan)
        yield Term(name, (name,), kind=None if kind == "binary" else kind)


def _combined(tests: Sequence[list[float]]) -> list[float]:
    """By Bonferroni's rule, among the tests that can show so many."""
    by_rank = ([p for p in each if p is not None] for each in zip_longest(*tests))
    return [*accumulate((min(max(float(min(each)), 0) * len(each), 1.0) for each in by_rank), max)]
