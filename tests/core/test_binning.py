import numpy as np
import pytest

from mixrank.core import binning
from mixrank.core.binning import Tally, bins_between

ROWS = 300_000


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("law", ["standard_normal", "standard_cauchy", "random"])
def test_a_long_column_has_exact_quantiles_and_extremes(law, weighted, monkeypatch):
    monkeypatch.setattr(binning, "_SORTED_WHOLE", ROWS - 1)
    generator = np.random.default_rng(0)
    values = getattr(generator, law)(ROWS).round(6)
    mass = generator.random(ROWS) if weighted else np.ones(ROWS)
    tally = Tally.of(values, mass if weighted else None)

    order = np.argsort(values)
    ordered, cumulative = values[order], np.cumsum(mass[order])
    at = np.searchsorted(cumulative, binning._TARGETS * cumulative[-1]).clip(max=ROWS - 1)
    assert tally.values.tolist() == np.unique(ordered[at]).tolist()
    below = cumulative[np.searchsorted(ordered, tally.values, side="right") - 1]
    assert np.cumsum(tally.mass) == pytest.approx(below)
    distinct = np.unique(values)
    assert tally.extremes.tolist() == [*distinct[:8], *distinct[-8:]]
    assert not tally.exact


def test_a_long_column_of_few_values_keeps_them_all():
    values = np.random.default_rng(0).integers(3000, size=ROWS) / 7
    tally = Tally.of(values, None)
    assert tally.exact
    assert tally.mass.tolist() == np.unique(values, return_counts=True)[1].tolist()


def test_a_value_on_an_edge_is_in_the_lower_bin():
    values = np.array([-np.inf, 0, 0.5, 1, 2, np.nan])
    assert bins_between(np.array([0.0, 1.0]), values, -1).tolist() == [0, 0, 1, 1, 2, -1]
