"""Nominal items with many answers that are equally frequent."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank.count.calibrated import constants

# These tests are of the count, and the checks would take most of their time.
estimate = partial(mixrank.estimate, checks=False)


def stores(levels, rows, others=1, extra=0, seed=0):
    """Half of the stores have one class of customer, and half the other."""
    rng = np.random.default_rng(seed)
    store = np.append(np.arange(levels).repeat(rows), [0] * extra).astype(int)
    chance = np.where(rng.permutation(levels) % 2, 0.75, 0.25)[store]
    return pd.DataFrame(
        {"store": store, **{f"y{n}": rng.binomial(1, chance) for n in range(others)}}
    )


@pytest.mark.parametrize(
    ("levels", "rows", "others", "extra"),
    [
        (40, 100, 1, 1),
        (40, 100, 1, 0),
        (150, 20, 1, 0),
        (100, 4, 1, 0),
        (40, 20, 2, 0),
        (8, 50, 3, 0),
    ],
)
def test_tied_answers_keep_their_power_under_any_labels(levels, rows, others, extra):
    data = stores(levels, rows, others, extra)
    relabelled = data.assign(store=np.random.default_rng(1).permutation(levels)[data["store"]])
    one, other = (estimate(". + C(store)", each) for each in (data, relabelled))
    assert one.n_components == other.n_components == 2
    assert np.log(one.pvalues.to_numpy()) == pytest.approx(
        np.log(other.pvalues.to_numpy()), rel=1e-5
    )
    assert not one.notes


def test_a_note_says_when_labels_had_to_decide(monkeypatch):
    monkeypatch.setattr(constants, "MAX_PRODUCTS", 60)
    found = estimate(". + C(store)", stores(40, 20))
    assert found.n_components == 2
    assert "equally frequent answers in 'store'" in found.notes[0]
