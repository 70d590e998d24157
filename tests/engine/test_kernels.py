"""The compiled loops, against SciPy's densities and against EM written out row by row."""

from dataclasses import replace

import numpy as np
import pytest
from engine.test_contract import drawn, model_of, somewhere
from scipy import special, stats
from threadpoolctl import threadpool_limits

from mixrank.core.rows import Chunk, LocalRows
from mixrank.engine import em
from mixrank.engine.families import tables
from mixrank.engine.kernels import arithmetic, compiling
from mixrank.engine.layout import ColumnBins, Layout, Scale
from mixrank.engine.model import Model
from mixrank.engine.specification import ProfileForm, Specification
from mixrank.inference.sandwich import Information


def without_a_file(source, **names):
    return compiling.compiled(eval(compile(source, "no such file", "eval"), names))


def test_exp_and_log_are_as_good_as_numpys_though_they_cannot_be_kept_on_disk():
    both = without_a_file("lambda x, y: (exp(x), log(y))", exp=arithmetic.exp, log=arithmetic.log)
    for x in np.random.default_rng(0).uniform(-690, 690, 500):
        assert both(x, np.exp(x)) == pytest.approx((np.exp(x), x), rel=1e-15, abs=0)
    assert np.isnan([*both(np.nan, np.nan), both(0.0, np.inf)[1]]).all()


def test_a_person_is_told_once_that_our_kernels_are_compiling(monkeypatch, capsys):
    without_a_file("lambda: 0", __name__="mixrank.unwatched")()
    monkeypatch.setattr(compiling, "is_watched", lambda: True)
    without_a_file("lambda: 0", __name__="theirs")()
    assert not capsys.readouterr().err
    for _ in range(2):
        without_a_file("lambda: 0", __name__="mixrank.ours")()
    assert capsys.readouterr().err.count("compiling") == 1


def sample_of(model, classes, rows, gaps=0.0):
    """Weighted rows, and three starts."""
    generator = np.random.default_rng(0)
    table = drawn(model, somewhere(model, 2, generator, 0.1), rows, generator, gaps)
    table = Chunk(table.columns[: len(model.layout.columns)], generator.integers(1, 4, rows) * 1.0)
    return table, np.array([somewhere(model, classes, generator, 0.1) for _ in range(3)])


def profiles(items, *form):
    layout = Layout.of([ColumnBins.measuring(Scale(0.0, 1.0, 1e-6))] * items)
    return Model.of(layout, Specification(profile=ProfileForm(*form)))


def step_by_rows(family, start, table):
    """The log-likelihood and the next shares, means and scatter matrices of one start."""
    x, mass, df = np.transpose(table.columns), table.masses(), family.tail_df
    means, matrices = (
        family.split(start[:, 1:])[0],
        family.form.matrices(family.entries(start[:, 1:])),
    )
    logs, tails = np.zeros((len(x), len(start))), np.ones((len(x), len(start)))
    filled, lacks = means + np.zeros((len(x), 1, 1)), matrices + np.zeros((len(x), 1, 1, 1))
    for (r, k), _ in np.ndenumerate(logs):
        if (o := ~np.isnan(x[r])).any():
            mean, block = means[k, o], matrices[k][np.ix_(o, o)]
            law = (
                stats.multivariate_t(mean, block, df)
                if df
                else stats.multivariate_normal(mean, block)
            )
            logs[r, k], slopes = law.logpdf(x[r, o]), np.linalg.solve(block, matrices[k][o]).T
            distance = (x[r, o] - mean) @ np.linalg.solve(block, x[r, o] - mean)
            tails[r, k] = (df + o.sum()) / (df + distance) if df else 1
            filled[r, k] += slopes @ (x[r, o] - mean)
            lacks[r, k] -= slopes @ matrices[k][o]
    logs += np.log(start[:, 0])
    weights = special.softmax(logs, axis=1) * mass[:, None]
    means = (
        np.einsum("rk,rkj->kj", weights * tails, filled) / (weights * tails).sum(axis=0)[:, None]
    )
    scatter = np.einsum("rk,rki,rkj->kij", weights * tails, filled - means, filled - means)
    scatter = (scatter + np.einsum("rk,rkij->kij", weights, lacks)) / weights.sum(axis=0)[
        :, None, None
    ]
    following = np.c_[weights.sum(axis=0) / mass.sum(), means, family.form.entries(scatter)]
    return special.logsumexp(logs, axis=1) @ mass, following


@pytest.mark.parametrize("gaps", [0.0, 0.4])
@pytest.mark.parametrize("covariances", ["zero", "varying"])
@pytest.mark.parametrize(("density", "items"), [("normal", 1), ("t", 3), ("normal", 4), ("t", 7)])
def test_a_profile_step_is_that_of_the_textbook(density, items, covariances, gaps):
    model = profiles(items, density, "varying", covariances)
    table, starts = sample_of(model, 3, 41, gaps)
    loglik, following = step_by_rows(model.families[0], starts[2], table)
    # Any constraint or second family would take the general way, and so does this subclass.
    general = replace(model, structure=type("Shares", (type(model.structure),), {})())
    assert model.lone_family and not general.lone_family
    for each in (model, general):
        found = em.HeldRows.of(each, table)(starts)
        assert found[0][2] == pytest.approx(loglik, rel=1e-12)
        assert found[1][2] == pytest.approx(following, abs=1e-10)


def test_a_narrow_class_far_out_loses_no_digits():
    model = profiles(4, "normal", "varying", "zero", 1e-9)
    table, starts = sample_of(model, 3, 60)
    for column in table.columns:
        column[:20] = 4e3 + 2e-4 * np.linspace(-1, 1, 20)
    starts[0, 0, 1:] = [4e3] * 4 + [2e-8] * 4
    loglik, following = step_by_rows(model.families[0], starts[0], table)
    found = em.HeldRows.of(model, table)(starts)
    assert found[0][0] == pytest.approx(loglik, rel=1e-12)
    assert found[1][0] == pytest.approx(following, rel=1e-7, abs=0)


def general_step(monkeypatch, model, table, starts):
    with monkeypatch.context() as patch:
        patch.setattr(tables, "_WORTH_COMPILING", np.inf)
        return em.HeldRows.of(model, table)(starts)


@pytest.mark.parametrize("gaps", [0.0, 0.2])
@pytest.mark.parametrize(("classes", "rows"), [(1, 300), (4, 9_000), (9, 1_300)])
@pytest.mark.parametrize("model", [Model.of(Layout.of_sizes([2, 3, 5, 2, 20])), model_of()])
def test_a_step_of_answers_is_the_general_one(monkeypatch, model, classes, rows, gaps):
    table, starts = sample_of(model, classes, rows, gaps)
    step = em.HeldRows.of(model, table)
    assert model.lone_family.fuses(step.parts[0][0][1])
    wanted = general_step(monkeypatch, model, table, starts)
    for found, each in zip(step(starts), wanted, strict=True):
        np.testing.assert_allclose(found, each, 1e-11)


def test_a_row_that_fits_no_class_gets_its_true_likelihood():
    # Each class makes five of the row's answers all but impossible, so every product underflows.
    model, start = Model.of(Layout.of_sizes([2] * 10)), np.full((1, 2, 21), 0.5)
    start[0, 0, 1:11], start[0, 1, 11:] = [1e-60, 1] * 5, [1e-70, 1] * 5
    table = Chunk(tuple(np.zeros((10, 200), int)))
    loglik, following = em.HeldRows.of(model, table)(start)
    assert loglik[0] == pytest.approx(200 * (6 * np.log(0.5) + 5 * np.log(1e-60)))
    assert following[0, 0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    "model", [Model.of(Layout.of_sizes([3] * 5)), profiles(3, "t", "equal", "equal")]
)
def test_the_threads_do_not_change_a_step(monkeypatch, model):
    monkeypatch.setattr(em, "_WORTH_A_THREAD", 1)
    table, starts = sample_of(model, 3, 20_000)
    found = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(em.HeldRows.of(model, table)(starts)[1])
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("gaps", [0.0, 0.2])
def test_counting_pairs_gives_the_products_and_the_information(monkeypatch, gaps):
    model = Model.of(Layout.of_sizes([2, 3, 5, 4, 6]))
    table, (parameters, *_) = sample_of(model, 3, 1_300, gaps)
    indicators, weights = model.read(table.columns)[1], np.random.default_rng(0).random((5, 1_300))
    z, free = indicators.dense(), model.directions(parameters, 1_300)
    assert indicators.counts_pairs(9)
    np.testing.assert_allclose(indicators.products(weights), z * weights[:, None] @ z.T)
    quick = Information.of(LocalRows(table), model, parameters, free, None)
    monkeypatch.setattr(tables, "_WORTH_COMPILING", np.inf)
    for name, wanted in vars(
        Information.of(LocalRows(table), model, parameters, free, None)
    ).items():
        np.testing.assert_allclose(getattr(quick, name), wanted, atol=1e-9)
