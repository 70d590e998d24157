"""The engine's small pieces, each against a formula."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from checks.support import draw
from engine.test_contract import EXAMPLES, model_of, somewhere
from sample.support import DESIGN, with_design

from mixrank import fit_classes
from mixrank.core.rows import Chunk
from mixrank.engine import em, posterior, search, starts
from mixrank.engine.families import tables as indicators
from mixrank.engine.families import traits as nodes
from mixrank.engine.family import draw_cells
from mixrank.engine.specification import Specification
from mixrank.engine.structures import Shares

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


@pytest.mark.parametrize(
    ("traits", "count", "error"), [(1, 41, 1e-3), (2, 261, 0.01), (3, 1024, 0.08), (8, 1024, 0.3)]
)
def test_the_nodes_have_the_normal_moments(traits, count, error):
    points, weights = nodes.quadrature(traits)
    assert points.shape == (count, traits) and weights.sum() == pytest.approx(1)
    assert weights @ points == pytest.approx(
        np.zeros(traits), abs=error / 5 if traits > 2 else 1e-12
    )
    assert points.T * weights @ points == pytest.approx(np.eye(traits), abs=error / 2)
    assert weights @ points**4 == pytest.approx([3] * traits, rel=error)


def test_cells_are_drawn_in_proportion():
    rows = np.arange(40_000) % 2
    cells = draw_cells(np.array([[2.0, 0, 6], [0.1, 0.3, 0.1]]), rows, np.random.default_rng(0))
    shares = pd.crosstab(rows, cells, normalize="index").to_numpy()
    assert shares == pytest.approx(np.array([[0.25, 0, 0.75], [0.2, 0.6, 0.2]]), abs=0.01)


@pytest.mark.parametrize(
    "wanted",
    [
        {"traits": 2},
        {"traits": 1, "ordinal": True},
        {"links": {(1, 2): "trend", (4, 5, 6): "table"}},
    ],
)
def test_a_model_says_what_was_asked_for(wanted):
    assert model_of(**wanted).specification == Specification(**wanted)


@pytest.mark.parametrize(
    "name", [n for n, model in EXAMPLES.items() if all(f.has_free_cells for f in model.families)]
)
def test_only_what_hardly_anyone_is_expected_to_answer_is_held_fixed_or_eased(name):
    model = replace(EXAMPLES[name], structure=Shares())
    bins = [np.arange(600) // (1 + at) % m.size for at, m in enumerate(model.layout.columns)]
    # Nobody in the second class gives the last item's first answer.
    members = np.array([np.ones(600), np.where(bins[-1] == 0, 0, 0.2)])
    step = em.HeldRows.of(model, Chunk(tuple(bins)))
    sound = model.start(model.read(bins), members + 0.05)
    cell = model.layout.starts[-2]
    ((family, span),) = (
        (f, s) for f, s in zip(model.families, model.spans[1:], strict=True) if cell in f.cells
    )
    fit = sound.copy()
    at = span.start + family.cells.tolist().index(cell)
    fit[1, at] = -25 if model.specification.traits else 1e-9
    expected = model.shares(fit)[1] * model.probabilities(fit)[1, cell]
    fixed, free = (model.directions(fit, n / expected).shape[0] for n in (0.009, 0.011))
    assert (fixed, free) == (model.written_count(2) - 1, model.written_count(2))
    least = np.full((2, 1), 0.01)
    assert model.probabilities(model.mapped("off_boundary", fit, least))[1, cell] == pytest.approx(
        0.01, rel=0.3
    )
    np.testing.assert_array_equal(model.mapped("off_boundary", sound, least * 5), sound)
    assert np.isfinite(step(fit[None])[0]).all()


@pytest.mark.parametrize("keywords", [{}, {"links": [("q3", "q4")]}, {"traits": 1}])
@pytest.mark.parametrize("design", [{}, DESIGN])
def test_slices_and_sparse_products_change_nothing(keywords, design, monkeypatch):
    data = draw([[1.2, -1.2] * 3, [-1.2, 1.2] * 3], 1200, trait=0.4, cuts=(-0.8, 0.8))
    data = with_design(data.mask(np.random.default_rng(0).random(data.shape) < 0.05))
    data["y"], formula = np.sin(np.arange(1200)), "q1:q2 + q3 + q4 + q5 + N(q6) ~ y"
    formula = formula.replace(":", " + ") if "traits" in keywords else formula
    whole = fit_classes(formula, data, 2, missing="fiml", **keywords, **design)
    for module, name in [
        (em, "_PART_ENTRIES"),
        (em, "_CACHED_ENTRIES"),
        (posterior, "_SLICE_ENTRIES"),
        (indicators, "_DENSE_ENTRIES"),
    ]:
        monkeypatch.setattr(module, name, 1)
    monkeypatch.setattr(starts, "_SLICE_ENTRIES", 5000)
    sliced = fit_classes(formula, data, start=whole, missing="fiml", **keywords, **design)
    for name in ("profiles", "residuals", "coefficients", "classification"):
        pd.testing.assert_frame_equal(
            getattr(sliced, name), getattr(whole, name), rtol=0.01, atol=1e-3
        )


def test_an_incomplete_pattern_that_fits_no_other_gets_the_commonest_answer():
    rows = [(0, 0)] * 30 + [(0, 1)] * 40 + [(1, 1)] * 30 + [(2, None)] * 10 + [(1, None)] * 5
    data = pd.DataFrame(rows, columns=["a", "b"]).assign(c=np.arange(115) % 2)
    params = fit_classes("a:b + c", data, 1, missing="fiml").params
    expected = {"a=0:b=1": 40 / 115, "a=1:b=1": 35 / 115, "a=2:b=1": 10 / 115, "c=1": 57 / 115}
    assert params.to_dict() == pytest.approx({f"{k}[class 1]": v for k, v in expected.items()})


def test_the_best_fits_are_distinct_and_labels_follow_the_weight():
    fits = em.Fits(np.arange(5.0), np.array([1.0, 5.0, 4.95, 3.0, 2.0]), np.arange(5.0) / 2)
    best = fits.best(2, apart=0.1)
    assert (best.parameters.tolist(), best.loglik.tolist(), best.gain.tolist()) == (
        [1, 3],
        [5, 3],
        [0.5, 1.5],
    )
    assert fits.best(2).loglik.tolist() == [5, 4.95]
    members = np.random.default_rng(0).dirichlet([0.3] * 3, 50).T
    assert search.aligned(members, members[[1, 2, 0]]).tolist() == [2, 0, 1]


def test_acceleration_needs_a_fraction_of_plain_ems_steps():
    model, generator = EXAMPLES["tables"], np.random.default_rng(0)
    truth = somewhere(model, 2, generator, 0.45)
    held, steps = em.HeldRows.of(model, Chunk(tuple(model.sample(truth, 1000, generator)))), []

    def step(at):
        steps.append(len(at))
        return held(at)

    fit = em.maximise(model, step, truth[None], 1000, 1e-8)
    plain, taken = truth[None], len(steps)
    for _ in range(3 * taken):
        height, plain = held(plain)
    assert height[0] < fit.loglik[0] == pytest.approx(held(fit.parameters)[0][0])
    assert 0 <= fit.gain[0] < 1e-8 and taken < 1000
    assert em.maximise(model, held, truth[None], 1000, 1e-8, goal=0).gain[0] > 0.1


def test_a_trends_step_is_shortened_where_newtons_would_overshoot():
    family = replace(
        model_of(links={(1, 2): "trend"}).families[0], scales=((-6, 0, 9), (-7, 0, 1, 8))
    )
    generator = np.random.default_rng(0)
    counts, chances = generator.dirichlet([0.1] * 12, (2, 400, 1)) + 1e-9
    chances /= chances.sum(axis=2, keepdims=True)
    for _ in range(5):
        before, chances = chances, family.m_step(counts, chances)
        assert np.sum(counts * np.log(chances / before), axis=2).min() > -1e-9


def test_a_traits_step_is_shortened_where_newtons_would_overshoot(monkeypatch):
    monkeypatch.setattr("mixrank.engine.families.traits._LONGEST_STEP", 30.0)
    model, generator = EXAMPLES["traits"], np.random.default_rng(0)
    step = em.HeldRows.of(
        model, Chunk(tuple(model.sample(somewhere(model, 1, generator), 80, generator)))
    )
    at, heights = np.array([somewhere(model, 1, generator, 8) for _ in range(20)]), []
    for _ in range(10):
        height, at = step(at)
        heights.append(height)
    assert np.diff(heights, axis=0).min() > -1e-6


def test_the_order_of_the_items_changes_no_digit():
    data = draw([[1] * 5, [-1] * 5, [1, 1, -1, -1, 1]], 400, cuts=(-0.5, 0.5))
    one, other = (fit_classes(".", each, 4) for each in (data, data.iloc[:, ::-1]))
    assert one.params.equals(other.params)
