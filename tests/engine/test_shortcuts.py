"""The shortcuts of the search and of the sandwich, each against the long way."""

import numpy as np
import pytest
from engine.test_contract import EXAMPLES, drawn, somewhere

from mixrank.core.rows import Chunk
from mixrank.engine import search, starts
from mixrank.engine.em import HeldRows, finished, maximise
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.starts import Problem
from mixrank.inference.sandwich import Inverse


def problem_of(model, classes, rows, gaps=0.0, reach=0.3):
    """And three starts."""
    generator = np.random.default_rng(0)
    table = drawn(model, somewhere(model, classes, generator, reach), rows, generator, gaps)
    table = Chunk(table.columns[: len(model.layout.columns)], generator.integers(1, 4, rows) * 1.0)
    return Problem(model, table), np.array([somewhere(model, 3, generator) for _ in range(3)])


def counted(step):
    def counting(parameters):
        counting.calls += 1
        return step(parameters)

    counting.calls = 0
    return counting


def test_quasi_newton_steps_reach_a_flat_top_sooner():
    problem, at = problem_of(Model.of(Layout.of_sizes([2] * 8)), 2, 3000, reach=0.9)
    near = maximise(problem.model, problem.step, at[:1], 1000, 1e-4).parameters
    steps = counted(problem.step), counted(problem.step)
    quick, slow = (
        way(problem.model, step, near, 1500, 1e-10)
        for way, step in zip((finished, maximise), steps, strict=True)
    )
    assert quick.loglik[0] == pytest.approx(slow.loglik[0], abs=1e-4)
    assert quick.gain[0] < 1e-10 and 2 * steps[0].calls < steps[1].calls


@pytest.mark.parametrize(
    "name", ["tables", "t, varying, varying", "normal, equal, zero", "factors"]
)
def test_a_finished_fit_is_no_lower_than_its_start_and_em_keeps_it(name):
    model, generator = EXAMPLES[name], np.random.default_rng(1)
    step = HeldRows.of(model, drawn(model, somewhere(model, 2, generator), 80, generator))
    start = maximise(model, step, somewhere(model, 2, generator)[None], 2, 0)
    fit = finished(model, step, start.parameters, 10, 1e-6)
    height, following = step(fit.parameters)
    assert start.loglik[0] <= fit.loglik[0] == pytest.approx(height[0])
    assert step(following)[0][0] >= height[0] - 1e-6


def test_a_large_sample_tries_the_tails_of_a_class():
    generator = np.random.default_rng(0)
    chances = np.where(np.arange(4000) < 30, 0.9, 0.2)
    columns = tuple(1 * (generator.random((12, 4000)) < chances))
    problem = Problem(Model.of(Layout.of_sizes([2] * 12)), Chunk(columns))
    fits = [search.Search(problem, effort=effort).best(2) for _, effort in search.EFFORTS]
    assert fits[-1].loglik[0] == pytest.approx(fits[0].loglik[0], abs=0.01)
    assert fits[-1].parameters[0, :, 0].min() == pytest.approx(30 / 4000, rel=0.2)


def test_only_the_classes_that_promise_most_are_divided(monkeypatch):
    generator = np.random.default_rng(0)
    side, inner = generator.random((2, 2000)) < 0.5
    chances = np.array([0.05 + 0.9 * side] * 6 + [np.where(side, 0.1 + 0.8 * inner, 0.5)] * 4)
    columns = tuple(1 * (generator.random(chances.shape) < chances))
    problem = Problem(Model.of(Layout.of_sizes([2] * 10)), Chunk(columns))
    two = problem.started(1.0 * np.array([~side, side]))
    monkeypatch.setattr(starts, "_MOST_DIVIDED", 1)
    ((kept, *halves),) = problem.divided(two, 1, 1)
    assert kept == pytest.approx(two[0], abs=0.01)
    assert abs(halves[0][-1] - halves[1][-1]) > 0.3


def test_lanczos_finds_the_leading_directions(monkeypatch):
    matrix = np.cov(np.random.default_rng(0).normal(size=(30, 50)))
    values, vectors = np.linalg.eigh(matrix)
    monkeypatch.setattr(starts, "_DECOMPOSED_WHOLE", 10)
    found = starts._leading(matrix, 2)
    assert found[0] == pytest.approx(values[-2:])
    assert abs(found[1] @ vectors[:, -2:]) == pytest.approx(np.eye(2), abs=1e-4)
    assert not starts._leading(0 * matrix, 2)[0].any()


@pytest.mark.parametrize(("least", "flat"), [(0.1, 0), (1e-13, 1), (-0.1, 1)])
def test_an_inverse_by_cholesky_still_finds_a_flat_direction(least, flat):
    information = np.array([[1, 1 - least], [1 - least, 1]])
    inverse = Inverse.of(information.copy())
    assert inverse.flat.shape[1] == flat
    if not flat:
        assert inverse.matrix == pytest.approx(np.linalg.inv(information))
