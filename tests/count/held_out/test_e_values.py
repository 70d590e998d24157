"""The certified minimum against the product itself, minimised by brute force."""

import numpy as np
import pytest

from mixrank.count.held_out.divisions import Part, Table
from mixrank.count.held_out.e_values import certified_minimum, log_e_value
from mixrank.count.held_out.variates import Variates

ROWS = 120


def table_of(rng, kind, rows=ROWS):
    freq = rng.integers(1, 4, rows).astype(float)
    weight = np.ones(rows) if kind == "plain" else rng.lognormal(0, 0.5, rows)
    psu = np.arange(rows) // 4 if kind == "psu" else None
    return Table(np.zeros((1, rows), int), freq, weight, psu)


@pytest.mark.parametrize("kind", ["plain", "weights", "psu"])
@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("noise", [0.2, 1, 10])
def test_the_certified_minimum_never_exceeds_a_brute_force_one(kind, size, noise):
    rng = np.random.default_rng(size)
    table, shared = table_of(rng, kind), rng.normal(size=(size - 1, ROWS))
    sides = (shared + noise * rng.normal(size=shared.shape) for _ in range(2))
    f, g = (np.vstack([np.full(ROWS, 0.7), s / np.linalg.norm(s, axis=0).clip(1)]) for s in sides)
    stakes = np.array([0.05, 0.5, 0.95]) / table.heaviest_unit
    certified = certified_minimum(table, Part(np.arange(ROWS), table.freq), f, g, stakes)

    x = rng.normal(size=(4000, size))
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    products, counts = (x @ f) * (x @ g) * table.weight, table.freq
    if kind == "psu":
        products, counts = (
            (products * counts).reshape(len(x), -1, 4).sum(axis=2),
            np.ones(ROWS // 4),
        )
    brute = np.array([(np.log1p(stake * products) @ counts).min() for stake in stakes])
    assert np.all(certified <= brute + 1e-9)
    # Nor is it idly low.
    assert certified[0] >= brute[0] - 0.1 * abs(brute[0]) - 0.05


@pytest.mark.parametrize("kind", ["plain", "weights", "psu"])
def test_the_mean_is_at_most_one_when_training_was_misled(kind):
    rng, half = np.random.default_rng(0), 24
    table = table_of(rng, kind, 2 * half)
    table.freq[:] = 1
    parts = [Part(rows, np.ones(half)) for rows in np.split(np.arange(2 * half), 2)]
    e_values = []
    for _ in range(300):
        left, right = rng.standard_t(3, size=(2, 1, 2 * half))
        right[:, :half] = left[:, :half]
        e_values.append(np.exp(log_e_value(table, Variates(left, right, *parts), 2)))
    assert 0.01 < np.mean(e_values) <= 1
