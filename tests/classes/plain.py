"""The latent class likelihood written out row by row. It shares no code with mixrank."""

import numpy as np
import pandas as pd
from scipy.special import softmax
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from mixrank.simulate import latent_class

TRUTH = np.array([[0.15, 0.2, 0.25, 0.2, 0.3], [0.8, 0.85, 0.7, 0.75, 0.8]])


def two_classes(nobs=600, seed=0):
    return latent_class([0.6, 0.4], TRUTH.tolist()).sample(nobs, seed)


def logits_of(fit):
    """For two classes of binary items: the second's share, then P(1) by item and class."""
    chances = np.append(fit.shares["estimate"][2], fit.profiles.query("level == '1'")["estimate"])
    return np.log(chances / (1 - chances))


def by_class(logits, answers):
    """(rows, classes) P(answers | class), where a gap drops out."""
    yes = 1 / (1 + np.exp(-logits[1:].reshape(-1, 2)))
    factors = np.where(answers[:, :, None] == 1, yes, 1 - yes)
    return np.where(np.isnan(answers)[:, :, None], 1, factors).prod(axis=1)


def joint(logits, answers):
    return by_class(logits, answers) * softmax([0, logits[0]])


def row_logliks(logits, answers):
    return np.log(joint(logits, answers).sum(axis=1))


def scores(function, at):
    return approx_fprime(at, function, epsilon=1e-5, centered=True)


def information(function, at):
    return -approx_hess(at, function)


def design_variance(scores, data):
    """Of the total of (rows, d) scores, from the columns w, s and p."""

    totals = pd.DataFrame(scores * data[["w"]].to_numpy()).groupby([data["s"], data["p"]]).sum()
    return sum(len(each) * each.cov().to_numpy() for _, each in totals.groupby(level=0))
