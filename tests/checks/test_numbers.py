"""What the checks report, against plain formulas and known truths. Only public names are used."""

import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from checks import plain
from checks.support import RATING, draw, findings, words
from scipy import optimize, stats

from mixrank import estimate

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def with_a_pair_at(pvalue, psus):
    """The expected table of so many rows that a slight dependence of q1 and q2 has this p-value.

    The PSUs are all alike, so they cost degrees of freedom and have no design effect.
    """
    chances = plain.by_class([0.5, 0.5], np.array([[0.2] * 6, [0.8] * 6])).sum(axis=1)
    chances *= np.exp(0.1 * plain.patterns(6)[:, :2].prod(axis=1))
    chances /= chances.sum()
    by_class, shared = plain.score_statistics(chances, 2)
    df = psus - 1 if psus else 1e9

    def at(nobs):
        return 2 * min(stats.f.sf(nobs * by_class / 2, 2, df), stats.f.sf(nobs * shared, 1, df))

    nobs = optimize.brentq(lambda nobs: at(nobs) - pvalue, 1, 1e8)
    table = plain.as_frame(np.round(chances * nobs / (psus or 1)))
    return pd.concat([table.assign(psu=psu) for psu in range(psus)]) if psus else table


@pytest.mark.parametrize("psus", [None, 12])
@pytest.mark.parametrize(("multiple", "blocks"), [(0.7, (("q1", "q2"),)), (1.4, ())])
def test_a_pair_is_named_at_one_percent_over_all_pairs(multiple, blocks, psus):
    data = with_a_pair_at(multiple * 0.01 / math.comb(6, 2), psus)
    results = estimate(".", data, freq="n", psu="psu" if psus else None)
    assert (results.checks.blocks, findings(results)["can_join"]) == (blocks, True)


IN_A_ROW = draw([[1.3] * 7, [0] * 7, [-1.3] * 7], 3000)


TWO_TRAITS = draw([[0] * 8], 600, [[0, 1, 2, 3], [4, 5, 6, 7]], 0.55, RATING)


@pytest.mark.parametrize("data", [IN_A_ROW, TWO_TRAITS], ids=["classes", "traits"])
def test_copies_of_a_row_within_its_psu_are_no_further_evidence(data):
    once = estimate(".", data)
    copied = estimate(".", data.assign(n=30, psu=data.index), freq="n", psu="psu")
    assert {*copied.checks.blocks} <= {*once.checks.blocks}
    assert copied.checks.n_components <= once.checks.n_components


def test_the_number_of_traits_is_the_true_one_though_some_are_weak():
    strong, weak = (
        draw([[0] * 8], 1000, [[0, 1, 2, 3], [4, 5, 6, 7]], share, RATING, seed=seed)
        for seed, share in enumerate([0.6, 0.35])
    )
    results = estimate(".", strong.join(weak.add_prefix("weak_")))
    assert results.checks.n_traits == 4
    assert "by degree, on about 4 continuous traits" in words(results)


def correlations_in(results):
    found, names = findings(results), [c["name"] for c in json.loads(results.to_json())["columns"]]
    pairs = itertools.combinations([names[at] for at in found["examined"]], 2)
    return dict(zip(map(frozenset, pairs), found["dependence"], strict=True))


def test_the_correlations_are_those_within_the_true_classes():
    classes = [draw([[0.8 - 1.6 * k] * 9], 2000, [[1, 4], [2, 6]], 0.7, seed=k) for k in (0, 1)]
    classes = [each.assign(q7=1 - each["q7"]).iloc[:, ::-1] for each in classes]
    within = sum(each.corr() for each in classes) / 2
    found = correlations_in(estimate(".", pd.concat(classes)))
    expected = {frozenset(pair): within.loc[pair] for pair in itertools.combinations(within, 2)}
    assert found == pytest.approx(expected, abs=0.035)
    assert found[frozenset(["q3", "q7"])] < -0.4 < 0.4 < found[frozenset(["q2", "q5"])]


def test_nominal_items_have_cramers_v():
    # The pair is alike in both classes, so its table within them is that of all the rows.
    data = draw([[0, 0] + [mean] * 5 for mean in (0.8, -0.8)], 2000, [[0, 1]], 0.7, (-0.6, 0.6))
    found = correlations_in(estimate("C(q1 + q2) + .", data))
    expected = stats.contingency.association(pd.crosstab(data["q1"], data["q2"]))
    assert found[frozenset(["q1", "q2"])] == pytest.approx(expected, abs=0.02)
