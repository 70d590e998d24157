import numpy as np
import pandas as pd
import pytest

from mixrank import fit_classes
from mixrank.api.results import record_of
from mixrank.api.second_steps import with_covariates


def test_each_item_keeps_its_own_estimates_whatever_the_order_of_the_formula():
    generator = np.random.default_rng(0)
    high = generator.random(300) < 0.4
    data = pd.DataFrame(
        {
            "score": generator.normal(10 + 4 * high),
            "vote": 1 * (generator.random(300) < 0.2 + 0.6 * high),
            "age": generator.normal(50 + 4 * high),
            "likes": 1 * (generator.random(300) < 0.8 - 0.6 * high),
            "x": generator.normal(size=300),
        }
    )
    fit = record_of(fit_classes("score + vote + age + likes", data, 2, density="normal"))
    joint = with_covariates(fit, "x", data, direct="vote")
    before, after = (
        {(row.item, row.level, row.number): row.estimate for row in joint.rows(component)}
        for component in ("profile", "one_step_profile")
    )
    assert after == pytest.approx(before, abs=0.05)
    assert [(row.item, row.level, row.term) for row in joint.rows("direct")] == [("vote", "1", "x")]
