"""The quicker ways to a fit, each against the general one."""

import numpy as np
import pytest
from engine.test_contract import EXAMPLES, SCALES, drawn, model_of, somewhere
from threadpoolctl import threadpool_limits

from mixrank.core.rows import Chunk
from mixrank.engine import product_steps, search, starts
from mixrank.engine.em import HeldRows, finished, maximise
from mixrank.engine.layout import ColumnBins, Item, Layout
from mixrank.engine.model import Model
from mixrank.engine.specification import ProfileForm, Specification
from mixrank.engine.starts import Problem
from mixrank.inference.sandwich import Inverse

SCORES = Layout(
    tuple(ColumnBins(1, (), scale=scale) for scale in SCALES),
    tuple(Item((at,), ((0,),)) for at in range(len(SCALES))),
)


def problem_of(model, classes, rows, gaps=0.0, reach=0.3):
    """And three starts."""
    generator = np.random.default_rng(0)
    table = drawn(model, somewhere(model, classes, generator, reach), rows, generator, gaps)
    table = Chunk(table.columns[: len(model.layout.columns)], generator.integers(1, 4, rows) * 1.0)
    return Problem(model, table), np.array([somewhere(model, 3, generator) for _ in range(3)])


def scores(*form):
    return Model.of(SCORES, Specification(profile=ProfileForm(*form)))


def assert_general(step, problem, at, error):
    for found, wanted in zip(step(at), HeldRows.of(problem.model, problem.table)(at), strict=True):
        np.testing.assert_allclose(found, wanted, error, error / 10)


@pytest.mark.parametrize("gaps", [0.0, 0.2])
def test_answers_take_the_general_step_in_single_precision(gaps):
    problem, at = problem_of(Model.of(Layout.of_sizes([2, 3, 5, 2])), 3, 5000, gaps)
    assert_general(problem.rough_step, problem, at, 1e-5)


@pytest.mark.parametrize(
    "form",
    [("normal", "equal", "zero"), ("normal", "varying", "equal"), ("t", "varying", "varying")],
)
def test_measurements_take_the_general_step(form):
    problem, at = problem_of(scores(*form), 3, 1200)
    assert isinstance(problem.step, product_steps.MeasurementStep)
    assert_general(problem.step, problem, at, 1e-9)


def test_a_narrow_class_far_out_loses_no_digits():
    problem, at = problem_of(scores("normal", "varying", "zero", 1e-9), 3, 1200)
    for column, scale in zip(problem.table.columns, SCALES, strict=True):
        column[:50] = scale.origin + scale.unit * (40 + 1e-6 * np.linspace(-1, 1, 50))
    at[1, 0, 1:] = [40] * 4 + [1e-12] * 4
    assert_general(problem.step, problem, at, 1e-9)


def test_other_models_and_gaps_keep_the_general_step():
    assert isinstance(problem_of(scores("normal", "equal", "zero"), 2, 1200, 0.1)[0].step, HeldRows)
    factors = Model.of(
        SCORES, Specification(profile=ProfileForm("normal", "equal", "zero"), traits=1)
    )
    assert isinstance(problem_of(factors, 2, 1200)[0].step, HeldRows)
    assert problem_of(model_of(traits=1), 2, 100)[0].rough_step is None
    assert problem_of(model_of(), 2, 100, 0.2)[0].rough_step is None


def test_the_threads_do_not_change_a_step(monkeypatch):
    monkeypatch.setattr(product_steps, "_WORTH_A_THREAD", 1)
    problem, at = problem_of(Model.of(Layout.of_sizes([3] * 5)), 3, 20_000)
    found = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(problem.rough_step(at)[1])
    np.testing.assert_array_equal(*found)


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
