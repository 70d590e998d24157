"""What every family and every structure must do. A new one needs only a line in EXAMPLES."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mixrank.core.rows import Chunk, LocalRows
from mixrank.engine.em import HeldRows, maximise, passing_over
from mixrank.engine.families import FAMILIES
from mixrank.engine.families.regressions import Regressions
from mixrank.engine.family import Family, MeasuredFamily, draw_cells
from mixrank.engine.layout import ColumnBins, Item, Layout, Scale, contrasts_of
from mixrank.engine.model import Model
from mixrank.engine.parameters import Parameters
from mixrank.engine.posterior import Posterior, gradients
from mixrank.engine.specification import ProfileForm, Specification
from mixrank.engine.structures import STRUCTURES, Logit
from mixrank.inference.sandwich import Information, Inverse
from mixrank.results.storage import model_document, model_from

# A block of two columns, two ratings, a nominal item and four binary ones.
SIZES, ORDERED = [2, 2, 3, 4, 3, 2, 2, 2, 2], [0, 3, 4, 0, 2, 2, 2, 2]
BLOCK = Item((0, 1), ((0, 0), (0, 1), (1, 0), (1, 1)))
LAYOUT = Layout(tuple(map(ColumnBins, SIZES)), (BLOCK, *Layout.of_sizes(SIZES).items[2:]))


# The last four as measurements.
SCALES = [Scale(10.0 * at, 1.0 + at, 0.01) for at in range(4)]
MEASURED = Layout(
    (*LAYOUT.columns[:5], *(ColumnBins.measuring(scale) for scale in SCALES)),
    (*LAYOUT.items[:4], *(Item((at,), ()) for at in range(5, 9))),
)


def model_of(layout=LAYOUT, **wanted):
    def contrasts(at):
        return contrasts_of(np.arange(2.0, 2 + LAYOUT.sizes[at]), ORDERED[at])

    return Model.of(layout, Specification(**wanted), contrasts)


EXAMPLES = {
    "tables": model_of(),
    "linked": model_of(links={(1, 2): "trend", (2, 4): "trend", (1, 3): "table"}),
    "linked, as one table": model_of(links={(4, 5, 6): "table"}),
    "traits": model_of(traits=1),
    "traits, two": model_of(traits=2),
    "ordinal": model_of(ordinal=True),
    "ordinal, with a trait": model_of(ordinal=True, traits=1),
    **{
        ", ".join(form): model_of(MEASURED, profile=ProfileForm(*form))
        for form in [
            *product(["normal"], ["equal", "varying"], ["zero", "equal", "varying"]),
            ("t", "varying", "zero"),
            ("t", "varying", "varying"),
        ]
    },
    "factors": model_of(MEASURED, profile=ProfileForm("normal", "equal", "zero"), traits=1),
    "factors, t": model_of(MEASURED, profile=ProfileForm("t", "varying", "zero"), traits=1),
    **{
        family: model_of(MEASURED, counts=(5, 6, 7, 8), count_family=family)
        for family in ("poisson", "negative_binomial", "zero_inflated")
    },
    "logit": replace(model_of(), structure=Logit((1.0, 0.0))),
}
every_example = pytest.mark.parametrize("model", EXAMPLES.values(), ids=EXAMPLES)


def somewhere(model, classes, generator, reach=0.3):
    blank = np.hstack([part.neutral(classes) for part in model.parts])
    free = model.directions(blank, 1e9)
    return model.perturbed(blank, free.T @ generator.uniform(-reach, reach, free.shape[0]))


def drawn(model, parameters, rows, generator, gaps=0.0):
    covariates = [np.ones(rows), generator.normal(size=rows)]
    data, own = model.structure.read(covariates), parameters[:, model.spans[0]]
    shares = np.exp(model.structure.e_step(data, own[None])[0][0]) * np.ones(rows)
    members = draw_cells(shares.T, np.arange(rows), generator)
    bins = model.draw(parameters, members, generator)
    columns = zip(model.layout.columns, bins, strict=True)
    bins = [np.where(generator.random(rows) < gaps, margin.missing, own) for margin, own in columns]
    return Chunk((*bins, *covariates))


def test_every_registered_kind_has_an_example():
    tried = {type(part) for model in EXAMPLES.values() for part in model.parts}
    # Regressions keep no design to draw from, so they are tested through the front functions.
    families = (kind for kind in FAMILIES if not issubclass(kind, Regressions))
    assert tried == {*families, *(kind for kind in STRUCTURES if kind.factors_by_row)}


@every_example
@pytest.mark.parametrize("gaps", [0.0, 0.25])
def test_the_m_step_never_lowers_the_likelihood(model, gaps):
    generator = np.random.default_rng(0)
    # Few rows, and a source far from every start, bring empty cells and long steps.
    rows = drawn(model, somewhere(model, 3, generator), 60, generator, gaps)
    rows.columns[2][:40] = rows.columns[3][:40] = rows.columns[5][:40] = 1
    rows = replace(rows, weight=generator.lognormal(0, 1, 60))
    starts = np.array([somewhere(model, 3, generator) for _ in range(3)])
    step, heights = HeldRows.of(model, rows), []
    alone = [step(start[None]) for start in starts]
    for passing in (step(starts), passing_over(model, LocalRows(rows))(starts)):
        np.testing.assert_allclose(passing[0], np.concatenate([each[0] for each in alone]))
        np.testing.assert_allclose(
            passing[1], np.concatenate([each[1] for each in alone]), 1e-6, 1e-9
        )
    for _ in range(25):
        height, starts = step(starts)
        heights.append(height)
    assert np.diff(heights, axis=0).min() > -1e-7
    assert np.all(heights[-1] > heights[0] + 20)


@every_example
@pytest.mark.parametrize("gaps", [0.0, 0.25])
def test_scores_and_information_are_numerical_derivatives(model, gaps):
    generator = np.random.default_rng(1)
    parameters = somewhere(model, 2, generator)
    rows = replace(
        drawn(model, parameters, 40, generator, gaps), weight=generator.uniform(1, 2, 40)
    )
    free, data = model.directions(parameters, 1e9), model.read(rows.columns)
    assert free.shape[0] == model.written_count(2)

    def logliks(steps):
        return Posterior.of(model, model.perturbed(parameters, free.T @ steps), data).logliks

    found, size = Information.of(LocalRows(rows), model, parameters, free, None), free.shape[0]
    scores = np.array([logliks(step) - logliks(-step) for step in 1e-5 * np.eye(size)]) / 2e-5
    np.testing.assert_allclose(found.score, scores @ rows.weight, atol=1e-4)
    np.testing.assert_allclose(found.outer, scores * rows.weight @ scores.T, atol=1e-4)
    for step in generator.normal(size=(6, size)):
        curve = (logliks(1e-4 * step) - 2 * logliks(0 * step) + logliks(-1e-4 * step)) / 1e-8
        assert step @ found.observed @ step == pytest.approx(
            -curve @ rows.weight, rel=1e-3, abs=1e-2
        )


@pytest.mark.parametrize("name", [name for name in EXAMPLES if not EXAMPLES[name].layout.measured])
def test_chances_and_covariances_are_those_of_all_patterns(name):
    model = EXAMPLES[name]
    parameters = somewhere(model, 2, np.random.default_rng(2))
    codes = np.indices(LAYOUT.sizes).reshape(len(LAYOUT.sizes), -1)
    columns = [*LAYOUT.bins_of(codes), np.ones(codes.shape[1]), np.zeros(codes.shape[1])]
    found = Posterior.of(model, parameters, model.read(columns))
    joint = found.probabilities * np.exp(found.logliks)
    np.testing.assert_allclose(joint.sum(axis=1), model.shares(parameters))
    given = joint / joint.sum(axis=1, keepdims=True)
    cells = np.vstack(
        [own == np.arange(size)[:, None] for own, size in zip(codes, LAYOUT.sizes, strict=True)]
    )
    chances = model.probabilities(parameters)
    np.testing.assert_allclose(given @ cells.T, chances)
    expected = np.zeros((2, len(cells), len(cells)))
    for family, own in model.of_families(parameters):
        if (values := family.covariances(own)) is not None:
            expected[:, family.cells[:, None], family.cells] = values
    between = LAYOUT.owner[:, None] != LAYOUT.owner
    covariances = cells * given[:, None] @ cells.T - chances[:, :, None] * chances[:, None]
    np.testing.assert_allclose(covariances * between, expected * between, atol=1e-12)


@every_example
def test_a_draw_is_recovered(model):
    generator = np.random.default_rng(3)
    # Two classes that lean opposite ways on every other item.
    members = np.repeat(np.eye(2), 30, axis=1)
    codes = [
        np.where(
            generator.random(60) < 0.6,
            (members[at % 2] * (size - 1)).astype(int),
            np.arange(60) % size,
        )
        for at, size in enumerate(LAYOUT.sizes)
    ]
    columns = LAYOUT.bins_of(codes)
    if model.layout.measured:
        shared = generator.normal(size=60)
        columns[5:] = [
            scale.origin + scale.unit * (2 * own + shared + generator.normal(size=60))
            for scale, own in zip(SCALES, columns[5:], strict=True)
        ]
        if model.specification.counts:
            columns[5:] = [
                np.round(own - own.min()) ** 2 * (np.arange(60) % 5 > 0) for own in columns[5:]
            ]
    truth = model.start(model.read([*columns, np.ones(60), np.sin(np.arange(60))]), members + 0.05)
    if len(model.groups) == 1:
        truth[:, 1 + LAYOUT.starts[-1] :] = model.families[0].neutral(2)[:, LAYOUT.starts[-1] :]
        slopes = truth[:, 1 + LAYOUT.starts[-1] : -2]
        slopes *= np.sign(np.sin(np.arange(slopes.shape[1]) ** 2 + 1))
    rows = drawn(model, truth, 2500, generator, gaps=0.05)
    step = HeldRows.of(model, rows)
    fit = maximise(model, step, truth[None], 40, 1e-2)
    count = model.written_count(2)
    assert 0.5 * count < 2 * (fit.loglik[0] - step(truth[None])[0][0]) < 1.6 * count

    free, values = model.directions(truth, 1e9), Parameters(model, 2).values
    information = Information.of(LocalRows(rows), model, truth, free, None)
    variances = Inverse.of(information.outer.copy()).covariance(
        gradients(model, truth, free, values), information.variance
    )
    errors = values(fit.parameters[0]) - values(truth)
    varies = np.diag(variances) > 0
    assert np.nanmean(errors[varies] ** 2 / np.diag(variances)[varies]) < 2


@every_example
def test_it_is_stored_and_has_as_many_named_parameters_as_free_ones(model):
    assert model_from(json.loads(json.dumps(model_document(model)))) == model
    parameters = somewhere(model, 3, np.random.default_rng(4))
    np.testing.assert_allclose(
        model.mapped("constrained", model.mapped("unconstrained", parameters)), parameters
    )
    wanted = model.specification
    if model.structure.count(3) == 2 and not wanted.ordinal:
        named = Parameters(model, 3).is_stored
        assert named.sum() == model.written_count(3)


def test_the_default_derivatives_and_residuals_are_those_of_normal_items():
    model, generator = EXAMPLES["normal, varying, zero"], np.random.default_rng(5)
    parameters = somewhere(model, 2, generator)
    columns = drawn(model, parameters, 40, generator, gaps=0.25).columns
    ((family, own),), weights = model.profiles(parameters), generator.uniform(1, 2, 40)
    data, products = family.read(columns), np.zeros((family.size, family.size))
    for method, arguments in (("scores", ()), ("second_order", (weights, products))):
        default = getattr(Family, method)(family, data, own, 1, *arguments)
        np.testing.assert_allclose(
            default, getattr(family, method)(data, own, 1, *arguments), 1e-4, 1e-3
        )
    default = MeasuredFamily.standardised(family, np.array(columns[5:9]), own, 1)
    np.testing.assert_allclose(default, family.standardised(data, own, 1))
