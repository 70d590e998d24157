"""Samples to test with, and ways to look at what `prepare` made of them."""

import warnings
from dataclasses import asdict

import numpy as np
import pandas as pd

from mixrank import MixRankWarning
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords


def answers(rows=300, seed=0):
    """Two classes, behind items of every type."""
    rng = np.random.default_rng(seed)
    second = rng.random(rows) < 0.4
    chance = np.where(second, 0.8, 0.2)
    return pd.DataFrame(
        {
            "a": rng.binomial(1, chance),
            "b": rng.binomial(4, chance) + 1,
            "c": np.array(["red", "green", "blue"])[rng.binomial(2, chance)],
            "x": rng.normal(3 * second),
        }
    )


def ratings(rows=300, items=5, seed=0):
    """Two classes, behind answers from 1 to 5 in the columns q1, q2 and so on."""
    rng = np.random.default_rng(seed)
    chance = np.where(rng.random(rows) < 0.5, 0.25, 0.75)
    return pd.DataFrame({f"q{j + 1}": 1 + rng.binomial(4, chance) for j in range(items)})


def with_design(data, seed=0):
    """Five strata of four PSUs, whose ids repeat and whose rows are scattered."""
    rng = np.random.default_rng(seed)
    rows = len(data)
    return data.assign(
        w=rng.uniform(0.5, 3, rows), s=rng.integers(0, 5, rows), p=rng.integers(0, 4, rows)
    )


DESIGN = {"weights": "w", "strata": "s", "psu": "p"}


def prepared(data, formula=".", missing="drop", na_values=None, **roles):
    """Warnings are in its notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixRankWarning)
        return prepare(formula, data, DataKeywords(missing=missing, na_values=na_values, **roles))


def beside(values, **keywords):
    """A sample whose first column is `values`, with a plain binary item after it."""
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    data = pd.DataFrame({"v": series, "other": np.arange(len(series)) % 2})
    return prepared(data, **{"formula": "v + other"} | keywords)


def doubts(result):
    """The notes, less the count of rows that were dropped for their gaps."""
    return tuple(note for note in result.notes if "were dropped for missing answers" not in note)


def coded(result):
    """Each column's codes, for all rows in their order."""
    width = len(result.sample.columns)
    parts = result.sample.rows.total(lambda chunk: _Listed([chunk.columns])).parts
    return [np.concatenate([part[at] for part in parts]) for at in range(width)]


class _Listed:
    def __init__(self, parts):
        self.parts = parts

    def __add__(self, other):
        return _Listed(self.parts + other.parts)


def assert_same_sample(one, other):
    assert (one.dropped, one.missing_counts, one.notes) == (
        other.dropped,
        other.missing_counts,
        other.notes,
    )
    one, other = one.sample, other.sample
    assert (one.nobs, one.items, one.fixed_split) == (other.nobs, other.items, other.fixed_split)
    for pair in zip(one.columns, other.columns, strict=True):
        # True and 1 are one answer under two labels.
        _assert_close(*(asdict(column) | {"labels": len(column.labels)} for column in pair))
    assert (one.design is None) == (other.design is None)
    if one.design is not None:
        # Stored rows are not respondents.
        ignored = dict.fromkeys(["stratum_rows", "psu_rows"])
        _assert_close(asdict(one.design) | ignored, asdict(other.design) | ignored)


def _assert_close(one, other):
    for name, value in one.items():
        if value is None or isinstance(value, str):
            assert value == other[name], name
        else:
            np.testing.assert_allclose(value, other[name], rtol=1e-9, err_msg=name)


def assert_same_fit(one, other):
    assert (one.n_components, one.nobs, one.ceiling) == (
        other.n_components,
        other.nobs,
        other.ceiling,
    )
    assert (one.dropped, one.notes) == (other.dropped, other.notes)
    pd.testing.assert_frame_equal(one.items, other.items)
    pd.testing.assert_frame_equal(one.tidy(), other.tidy(), rtol=1e-6, atol=1e-9)
