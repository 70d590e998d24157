"""The checks' models of binary items, written plainly over the table of all patterns."""

import itertools
from functools import cache

import numpy as np
import pandas as pd


@cache
def patterns(items):
    return np.array([*itertools.product([0, 1], repeat=items)])


def tallied(data):
    """The number of rows with each of the `patterns`."""
    items = data.shape[1]
    return np.bincount(np.ravel_multi_index(data.to_numpy().T, [2] * items), minlength=2**items)


def as_frame(counts):
    answers = patterns(len(counts).bit_length() - 1)
    return pd.DataFrame(answers).rename(columns=lambda at: f"q{at + 1}").assign(n=counts)


def by_class(shares, chances):
    """(patterns, classes) P(pattern and class), for `chances` (classes, items) of a yes."""
    answers = patterns(chances.shape[1])
    return np.exp(answers @ np.log(chances.T) + (1 - answers) @ np.log1p(-chances.T)) * shares


def fit_classes(counts, classes):
    """The shares and the chances, by EM from classes in a row."""
    answers = patterns(len(counts).bit_length() - 1)
    shares = np.ones(classes) / classes
    chances = np.linspace(0.2, 0.8, classes)[:, None] * np.ones(answers.shape[1])
    for _ in range(600):
        joint = by_class(shares, chances)
        members = joint * (counts / joint.sum(axis=1))[:, None]
        shares = members.sum(axis=0) / counts.sum()
        chances = (members.T @ answers / members.sum(axis=0)[:, None]).clip(1e-9, 1 - 1e-9)
    return shares, chances


def score_statistics(counts, classes):
    """For the first two items: u′V⁻¹u and (Σ u)² / Σ V, as docs/checks.md defines them."""
    shares, chances = fit_classes(counts, classes)
    joint = by_class(shares, chances)
    fitted = joint.sum(axis=1)
    posterior = joint / fitted[:, None]
    centred = patterns(chances.shape[1])[:, None] - chances
    own = np.c_[(posterior - shares)[:, 1:], np.hstack(centred.T.swapaxes(1, 2) * posterior)]
    scores = posterior * centred[:, :, 0] * centred[:, :, 1]
    scores -= own @ np.linalg.solve(own.T * fitted @ own, own.T * fitted @ scores)
    u, v = counts @ scores, counts.sum() * scores.T * fitted @ scores
    return u @ np.linalg.solve(v, u), u.sum() ** 2 / v.sum()
