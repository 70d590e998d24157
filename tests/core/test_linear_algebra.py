import re
from pathlib import Path

import numpy as np
import pytest
from sample.support import DESIGN, answers, with_design
from scipy.sparse import linalg as sparse_linalg

import mixrank
from mixrank.core.linear_algebra import eigenvalues, eigh, singular_values, svd
from mixrank.count.svt.spectrum import spectrum_of


def failing(*_, **__):
    raise np.linalg.LinAlgError("did not converge")


def break_numpy(monkeypatch):
    for name in ("svd", "eigh", "eigvalsh"):
        monkeypatch.setattr(np.linalg, name, failing)


@pytest.mark.parametrize("stack", [(), (1,), (2, 3)])
def test_the_second_driver_decomposes_matrices_and_stacks(stack, monkeypatch):
    matrices = np.random.default_rng(0).normal(size=(*stack, 5, 3))
    grams = matrices.swapaxes(-1, -2) @ matrices
    expected = singular_values(matrices)
    break_numpy(monkeypatch)
    assert singular_values(matrices) == pytest.approx(expected)
    assert svd(matrices)[0].shape == (*stack, 5, 5)
    u, values, v = svd(matrices, full_matrices=False)
    assert u * values[..., None, :] @ v == pytest.approx(matrices)
    assert eigenvalues(grams) == pytest.approx(expected[..., ::-1] ** 2)
    values, vectors = eigh(grams)
    assert values == pytest.approx(expected[..., ::-1] ** 2)
    assert grams @ vectors == pytest.approx(vectors * values[..., None, :])


def test_a_matrix_that_no_driver_can_take_is_still_a_linear_algebra_error():
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        svd(np.full((3, 3), np.nan))


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("a + b + c + x", {"checks": False, **DESIGN}),
        ("a + b + c + I(x > 1)", {"method": "svt"}),
        ("a + b + c + x", {"method": "ks", "combine": "max"}),
    ],
)
def test_every_method_gives_its_answer_when_the_first_driver_fails(formula, options, monkeypatch):
    data = with_design(answers())
    expected = mixrank.estimate(formula, data, **options)
    break_numpy(monkeypatch)
    found = mixrank.estimate(formula, data, **options)
    assert found.n_components == expected.n_components
    assert found.lower_bound() == expected.lower_bound()
    assert found.singular_values == pytest.approx(expected.singular_values)
    if expected.pvalues is not None:
        assert list(found.pvalues) == pytest.approx(list(expected.pvalues), rel=1e-3)


@pytest.mark.parametrize(
    "error", [np.linalg.LinAlgError(), sparse_linalg.ArpackNoConvergence("", [], [])]
)
def test_a_large_table_has_its_values_when_lanczos_fails(error, monkeypatch):
    def svds(*_, **__):
        raise error

    monkeypatch.setattr(sparse_linalg, "svds", svds)
    table = np.random.default_rng(0).random((510, 520))
    expected = np.linalg.svd(table / table.sum(), compute_uv=False)
    assert spectrum_of(table, 1000, table.sum(), 10).values == pytest.approx(expected[:10])


def test_no_method_calls_a_driver_that_has_no_fallback():
    call = re.compile(r"linalg\.(svd|eig|pinv|lstsq|matrix_rank)")
    sources = list((Path(mixrank.__file__).parent / "count").rglob("*.py"))
    assert sources
    assert not [path.name for path in sources if call.search(path.read_text(encoding="utf-8"))]
