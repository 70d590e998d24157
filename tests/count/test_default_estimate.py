"""The default model's short way to the number of classes, against the whole count."""

import numpy as np
import pytest
from sample.support import prepared
from scipy import stats

from mixrank.core.distinct_rows import row_table
from mixrank.count.bounds.held_out import Bets
from mixrank.count.calibrated import estimator
from mixrank.count.methods import checked_options, count_with_bounds, default_estimate
from mixrank.simulate import latent_class, paper_design

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

WEAK = latent_class([1] * 3, [[0.7] * 10, [0.7] * 5 + [0.3] * 5, [0.3] * 10])
MANY = latent_class(
    [1] * 7, [[*map(stats.norm, row)] for row in np.random.default_rng(0).normal(0, 3, (7, 4))]
)


@pytest.mark.parametrize(
    ("design", "rows"), [(WEAK, 150), (WEAK, 500), (MANY, 400), (paper_design(1), 500)]
)
def test_it_gives_the_whole_counts_number_and_notes(design, rows):
    sample = prepared(design.sample(rows, 0), ".").sample
    whole = count_with_bounds(sample, "calibrated", checked_options("calibrated", {})).decision
    assert default_estimate(sample, row_table(sample)) == (whole.n_components, [*whole.notes])


def test_the_held_out_bound_raises_tests_that_fall_short(monkeypatch):
    sample = prepared(WEAK.sample(500, 0), ".").sample
    monkeypatch.setattr(estimator, "count_with_notes", lambda *_: (1, []))
    assert default_estimate(sample, rows := row_table(sample))[0] == 3
    assert [Bets(sample, rows).at_least(classes, 0.95) for classes in (2, 3, 40)] == [3, 3, 40]
