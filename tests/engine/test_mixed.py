"""The normal family of regressions, against each person's dense covariance matrix."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from mixrank.core.rows import Chunk
from mixrank.engine.em import HeldRows, maximise
from mixrank.engine.families.mixed import Mixed
from mixrank.engine.family import as_matrix
from mixrank.engine.layout import ColumnBins, Layout, Scale
from mixrank.engine.model import Model
from mixrank.engine.posterior import Posterior
from mixrank.engine.structures import Shares

RNG = np.random.default_rng(0)
PERSONS = np.empty(40, dtype=object)
for at in range(len(PERSONS)):
    # Times may repeat, and a person may have fewer rows than random effects.
    times = np.sort(RNG.integers(4, size=1 + at % 6))
    ones, x = np.ones(len(times)), RNG.normal(size=len(times))
    y = at % 2 * times + RNG.normal() + RNG.normal() * times / 2 + RNG.normal(size=len(times))
    PERSONS[at] = np.c_[y, ones, times, ones, times, x, ones, times]

FAMILIES = [
    Mixed(
        Layout.of([ColumnBins.measuring(Scale(0.0, 2.0, 0.01))]),
        (0,),
        terms=("one", "t", "x"),
        shared=1,
        basis=((1.0, -0.5, 0.1), (0.0, 0.7, 0.2), (0.0, 0.0, 1.3)),
        grid={},
        varying=varying,
        random=("one", "t")[:size],
        random_basis=as_matrix(np.array([[1.0, -0.5], [0.0, 0.7]])[:size, :size]),
        varying_random=varying_random,
        occasions={str(t): float(t) for t in range(4)} if by_time else None,
    )
    for size, (varying, varying_random), by_time in product(
        [0, 2], [(False, False), (True, False), (False, True)], [False, True]
    )
]
every_family = pytest.mark.parametrize("family", FAMILIES)


def somewhere(family):
    free = family.directions(family.neutral(2), np.full(2, 1e9))
    steps = free.T @ np.random.default_rng(1).uniform(-0.4, 0.4, free.shape[0])
    return family.neutral(2) + steps.reshape(2, -1)


@every_family
def test_the_density_is_that_of_the_named_estimates(family):
    parameters = somewhere(family)
    named = {q.term: q.values[-1] for q in family.estimates(parameters, ["y"])}
    between = [["var(one)", "cov(one, t)"], ["cov(one, t)", "var(t)"]]
    between = np.array([[named.get(name, 0) for name in row] for row in between])
    dense = []
    for lines in PERSONS:
        places = [f" at {t:g}" if family.occasions else "" for t in lines[:, 2]]
        covariance = np.diag([named[f"var(residual{place})"] for place in places])
        covariance += lines[:, 6:] @ between @ lines[:, 6:].T
        mean = lines[:, 3:6] @ [named[term] for term in family.terms]
        dense.append(multivariate_normal.logpdf(lines[:, 0], mean, covariance))
    assert family.e_step(family.read([PERSONS]), parameters[None])[0][0, 1] == pytest.approx(dense)


@every_family
def test_the_scores_are_the_numerical_ones(family):
    data, parameters = family.read([PERSONS]), somewhere(family)
    steps = 1e-5 * np.eye(family.size)[:, None]
    up, down = (family.e_step(data, parameters[1] + s)[0][:, 0] for s in (steps, -steps))
    assert family.scores(data, parameters, 1) == pytest.approx((up - down) / 2e-5, abs=1e-6)


@pytest.mark.parametrize("family", FAMILIES[6::2] + FAMILIES[1:2])
def test_em_rises_to_where_the_score_is_zero(family):
    model, mass = Model(family.layout, Shares(), (family,)), np.linspace(0.5, 1.5, len(PERSONS))
    step, logliks = HeldRows.of(model, Chunk((PERSONS,), mass)), []
    parameters = np.c_[[0.5, 0.5], somewhere(family)][None]
    for _ in range(10):
        loglik, parameters = step(parameters)
        logliks.append(loglik[0])
    assert np.all(np.diff(logliks) > 0)
    (best,) = maximise(model, step, parameters, 200, 1e-10).parameters
    scores = Posterior.of(model, best, model.read([PERSONS])).weighted_scores()
    assert model.directions(best, 40) @ scores @ mass == pytest.approx(0, abs=2e-3)
