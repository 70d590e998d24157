"""Populations with dependent items, gradations or continuous traits.

Each item is a normal variable, cut into answers or transformed.
These designs were drawn up after the checks were written, and nothing was tuned on them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.designs import patterns

CUTS = {"binary": [0.0], "rating": [-1.5, -0.5, 0.5, 1.5], "three": [-0.6, 0.6]}


def _answers(values: np.ndarray, kinds: Sequence[str]) -> pd.DataFrame:
    columns = {}
    for at, (column, kind) in enumerate(
        zip(values.T, np.resize(kinds, values.shape[1]), strict=True)
    ):
        if kind == "nominal":
            column = np.array(["c", "a", "d", "b"])[np.digitize(column, [-0.9, 0, 0.9])]
        elif kind in CUTS:
            column = np.digitize(column, CUTS[kind])
        columns[f"x{at + 1}"] = np.exp(column) if kind == "skewed" else column
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class Classes:
    name: str
    nobs: int
    kinds: Sequence[str]
    shares: Sequence[float]
    means: Sequence[Sequence[float]]
    groups: Sequence[tuple[int, ...]] = ()
    """Items, from 0, whose normal variables have this `correlation` within classes."""
    correlation: float = 0.0
    copied: float = 0.0
    """The chance that a group's other items repeat the answer to its first."""
    only_in: int | None = None
    gradation: float | Sequence[float] = 0.0
    """The correlation of all the items; or their loadings on one trait within the classes."""

    @property
    def n_components(self) -> int:
        return len(self.shares)

    def sample(self, nobs: int, seed: Sequence[int]) -> pd.DataFrame:
        generator, means = np.random.default_rng(seed), np.array(self.means, dtype=float)
        member = generator.choice(len(means), nobs, p=np.divide(self.shares, sum(self.shares)))
        noise = generator.normal(size=(nobs, means.shape[1]))
        affected = np.ones(nobs, bool) if self.only_in is None else member == self.only_in
        for group in self.groups:
            matrix = np.where(np.eye(len(group)), 1, self.correlation)
            cells = np.ix_(affected, group)
            noise[cells] = noise[cells] @ np.linalg.cholesky(matrix).T
        loadings = np.sqrt(self.gradation) if np.ndim(self.gradation) == 0 else self.gradation
        trait = generator.normal(size=(nobs, 1))
        values = means[member] + np.sqrt(1 - np.square(loadings)) * noise + trait * loadings
        for group in self.groups:
            rows = affected & (generator.random(nobs) < self.copied)
            values[np.ix_(rows, group)] = values[rows, group[0], None]
        return _answers(values, self.kinds)


@dataclass(frozen=True)
class Traits:
    name: str
    nobs: int
    kinds: Sequence[str]
    traits: int
    items: int
    """For each trait."""
    loadings: Sequence[float] = (0.7,)
    correlation: float = 0.0
    shape: str = "normal"
    difficulties: Sequence[float] = (0.0,)

    def sample(self, nobs: int, seed: Sequence[int]) -> pd.DataFrame:
        generator, count = np.random.default_rng(seed), self.traits * self.items
        draw = {
            "normal": generator.standard_normal,
            "exponential": lambda size: generator.exponential(size=size) - 1,
            "gamma": lambda size: (generator.gamma(3, size=size) - 3) / 3**0.5,
            "lognormal": lambda size: (generator.lognormal(0, 0.5, size) - 1.133) / 0.604,
        }[self.shape]
        traits = (1 - self.correlation) ** 0.5 * draw((nobs, self.traits))
        traits += self.correlation**0.5 * draw((nobs, 1))
        loadings = np.resize(self.loadings, count)
        noise = generator.normal(size=(nobs, count)) * np.sqrt(1 - loadings**2)
        values = np.repeat(traits, self.items, axis=1) * loadings + noise
        return _answers(values - np.resize(self.difficulties, count), self.kinds)


def _two(items: int, size: float) -> list[list[float]]:
    return [[size] * items, [-size] * items]


def _three(items: int, size: float) -> list[list[float]]:
    return [*_two(items, size), np.resize([size, -size], items).tolist()]


B, R, C, N = ["binary"], ["rating"], ["continuous"], ["nominal"]
TWO, THREE = [0.6, 0.4], [0.45, 0.35, 0.2]
SPREAD = (-1, -0.5, 0, 0.5, 1)

MIXED = ["rating", "binary", "nominal", "skewed"]
UNEVEN, FOUR = [0.7, 0.3], [0.35, 0.3, 0.2, 0.15]

DEPENDENT = [
    Classes("a pair, 9 binary", 1000, B, THREE, _three(9, 0.9), [(2, 7)], 0.8),
    Classes(
        "three pairs, 11 binary", 1200, B, UNEVEN, _two(11, 0.7), [(0, 1), (3, 4), (6, 9)], 0.65
    ),
    Classes("a negative pair, 6 binary", 2000, B, TWO, _two(6, 0.65), [(2, 3)], -0.6),
    Classes(
        "a copied triple, 10 binary", 1200, B, UNEVEN, _two(10, 0.75), [(1, 4, 8)], copied=0.45
    ),
    Classes(
        "a pair in one class, 8 binary", 1500, B, [1, 1], _two(8, 0.7), [(0, 7)], 0.85, only_in=1
    ),
    Classes(
        "two pairs, 12 ratings",
        1200,
        R,
        FOUR,
        patterns(4, 12, (-1, 0, 1), 9),
        [(0, 5), (3, 8)],
        0.55,
    ),
    Classes("a triple, 9 ratings", 1000, R, THREE, _three(9, 0.9), [(3, 4, 5)], 0.5),
    Classes(
        "a copied pair in one class, 7 ratings",
        900,
        R,
        TWO,
        _two(7, 0.8),
        [(1, 5)],
        copied=0.5,
        only_in=1,
    ),
    Classes("a pair, 7 nominal", 1200, N, THREE, _three(7, 0.8), [(2, 3)], 0.65),
    Classes("a negative pair, 6 skewed", 500, ["skewed"], THREE, _three(6, 1.1), [(1, 4)], -0.65),
    Classes(
        "a pair in one class, 6 continuous", 1000, C, THREE, _three(6, 1), [(0, 2)], 0.75, only_in=0
    ),
    Classes(
        "a pair and a triple, 10 mixed", 1500, MIXED, TWO, _two(10, 0.8), [(0, 1), (3, 4, 7)], 0.6
    ),
    Classes(
        "gradations, 5 continuous",
        600,
        C,
        UNEVEN,
        _two(5, 1.4),
        gradation=[0.6, 0.3, 0.5, 0.4, 0.5],
    ),
    Classes("gradations, 9 ratings", 1200, R, THREE, _three(9, 1.1), gradation=0.2),
    Classes(
        "gradations, 10 binary",
        2000,
        B,
        TWO,
        [[1] * 5 + [-1] * 5, [-1] * 5 + [1] * 5],
        gradation=0.35,
    ),
]
TRAITS = [
    Traits("1 trait, 14 binary", 1500, B, 1, 14, (0.65, 0.75), difficulties=SPREAD),
    Traits("1 trait, 7 ratings", 600, R, 1, 7, (0.6, 0.7, 0.8)),
    Traits("1 gamma trait, 5 continuous", 800, C, 1, 5, (0.7, 0.8), shape="gamma"),
    Traits("2 lognormal traits, 10 ratings", 800, R, 2, 5, (0.7, 0.75), 0.35, "lognormal"),
    Traits("3 traits, 12 of three answers", 900, ["three"], 3, 4, (0.75, 0.8), 0.2),
    Traits("4 exponential traits, 16 skewed", 700, ["skewed"], 4, 4, (0.7,), 0.1, "exponential"),
    Traits("5 traits, 25 ratings", 800, R, 5, 5, (0.65, 0.7), 0.3),
]
