"""The checks' models of binary items, written plainly over the table of all patterns."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, special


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


def class_logliks(counts, classes):
    return np.log(by_class(*fit_classes(counts, classes)).sum(axis=1))


def trait_logliks(counts):
    """Of the two-parameter logistic model, with a skewed trait: 2 × items + 1 parameters."""
    items = len(counts).bit_length() - 1
    answers, nodes = patterns(items), np.linspace(-5, 5, 61)
    weights = special.softmax(-(nodes**2) / 2)

    def logliks(at):
        logits = at[:items] + np.outer(np.expm1(at[-1] * nodes) / at[-1], at[items:-1])
        return np.log(np.exp(answers @ logits.T - np.logaddexp(0, logits).sum(axis=1)) @ weights)

    start = np.r_[[0] * items, [1] * items, 0.1]
    return logliks(optimize.minimize(lambda at: -logliks(at) @ counts / counts.sum(), start).x)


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
