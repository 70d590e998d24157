"""The Poisson family gets its search, its standard errors and its design from the engine."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from mixrank.engine.specification import Specification
from mixrank.inference.estimates import select
from mixrank.inference.fit import fit_classes
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords

RATES = np.array([[1.0, 2.0, 0.5], [6.0, 5.0, 3.0]])


def test_the_fit_and_its_errors_are_those_of_the_dense_weighted_likelihood():
    generator = np.random.default_rng(0)
    counts = generator.poisson(RATES[1 * (generator.random(400) < 0.35)]).astype(float)
    counts[generator.random(400) < 0.2, 0] = np.nan
    weights = generator.uniform(0.5, 1.5, 400)
    weights /= weights.mean()
    data = pd.DataFrame(counts, columns=[*"abc"]).assign(w=weights)
    sample = prepare("N(a) + N(b) + N(c)", data, DataKeywords(weights="w", na_values=[])).sample
    fit = fit_classes(sample, 2, Specification(counts=(0, 1, 2)))

    def logliks(theta):
        logs = np.nansum(stats.poisson.logpmf(counts[:, None], theta[1:].reshape(2, 3)), axis=2)
        return weights * special.logsumexp(logs, b=[1 - theta[0], theta[0]], axis=1)

    def scores(theta):
        steps = 1e-5 * np.eye(7)
        return np.array([logliks(theta + h) - logliks(theta - h) for h in steps]) / 2e-5

    theta = optimize.root(lambda at: scores(at).sum(axis=1), [0.35, *RATES.ravel()]).x
    inverse = np.linalg.inv(optimize.approx_fprime(theta, lambda t: scores(t).sum(axis=1), 1e-4))
    errors = np.sqrt(np.diag(inverse @ np.cov(scores(theta)) @ inverse) * 400)
    means = sorted(select(fit.estimates, "profile", level="mean"), key=lambda row: row.number)
    assert fit.path[-1].parameters == 7
    assert fit.path[-1].loglik == pytest.approx(logliks(theta).sum(), abs=1e-4)
    assert [row.estimate for row in means] == pytest.approx(theta[1:], rel=1e-3)
    assert [row.std_error for row in means] == pytest.approx(errors[1:], rel=5e-3)
