"""One measurement can differ between groups while the others are held equal."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from mixrank import ClassResults, MixRankError, fit_classes

GENERATOR = np.random.default_rng(0)
MEMBER, GROUP = GENERATOR.integers(0, 2, (2, 600))
DATA = pd.DataFrame(GENERATOR.normal(2.5 * MEMBER[:, None], 1, (600, 4)), columns=list("abcd"))
DATA = DATA.assign(b=DATA["b"] + GROUP, g=GROUP)


@pytest.mark.parametrize(("variances", "count"), [("equal", 2 + 10 + 5), ("varying", 2 + 10 + 10)])
def test_one_measurement_is_freed_alone(variances, count):
    fit = fit_classes("a + b + c + d", DATA, 2, variances=variances, groups="g", free=["b"])
    assert fit.n_params == count
    means = 2.5 * np.arange(2)[:, None, None] + np.outer(GROUP, [0, 1, 0, 0])
    logs = norm.logpdf(DATA[list("abcd")].to_numpy(), means).sum(axis=2)
    truth = logsumexp(logs + np.log(0.5), axis=0).sum()
    # Twice the gain over the true parameters is about chi-squared on their number.
    assert 0 < 2 * (fit.llf - truth) < 2 * count
    assert (fit.invariance(DATA).items["p_adjusted"] > 0.05).all()
    assert str(ClassResults.from_json(fit.to_json()).summary()) == str(fit.summary())


@pytest.mark.parametrize("joined", [{"covariances": "equal"}, {"density": "t"}])
def test_joined_measurements_are_freed_together(joined):
    with pytest.raises(MixRankError, match="all of those are free"):
        fit_classes("a + b + c + d", DATA, 2, groups="g", free=["b"], **joined)
