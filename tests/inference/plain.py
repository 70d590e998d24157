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


class Dense:
    """A fit of any classes to discrete items, rebuilt from its tables. Parameters are logits."""

    def __init__(self, fit, data, weights=None):
        self.classes, self.data = fit.n_classes, data
        self.weights = (
            np.ones(len(data)) if weights is None else np.asarray(weights / weights.mean())
        )
        self.tables = [fit.shares["estimate"].to_numpy()[:, None]]
        self.answers = []
        for name, rows in fit.profiles.groupby("item", sort=False):
            self.tables.append(rows["estimate"].to_numpy().reshape(-1, self.classes))
            levels = rows["level"].unique().astype(float)
            self.answers.append((data[name].to_numpy(float)[:, None] == levels) * 1.0)
        self.at = np.concatenate([np.log(t[1:] / t[0]).ravel() for t in self.tables])

    def tables_at(self, at):
        parts = np.split(at, np.cumsum([t[1:].size for t in self.tables])[:-1])
        logits = [part.reshape(t[1:].shape) for part, t in zip(parts, self.tables, strict=True)]
        return [softmax(np.vstack([0 * each[:1], each]), axis=0) for each in logits]

    def by_class(self, at):
        """(rows, classes) P(answers | class)."""
        tables = self.tables_at(at)[1:]
        return np.exp(sum(z @ np.log(t) for z, t in zip(self.answers, tables, strict=True)))

    def joint(self, at):
        return self.by_class(at) * self.tables_at(at)[0].T

    def posterior(self, at):
        joint = self.joint(at)
        return joint / joint.sum(axis=1, keepdims=True)

    def scores(self, at):
        """By Fisher's identity, which numerical derivatives are too slow to stand in for."""
        posterior, (shares, *tables) = self.posterior(at), self.tables_at(at)
        found = [(posterior - shares.T)[:, 1:]]
        for z, table in zip(self.answers, tables, strict=True):
            centred = z[:, 1:, None] - z.sum(axis=1)[:, None, None] * table[1:]
            found.append((centred * posterior[:, None]).reshape(len(z), -1))
        return np.hstack(found)

    def variance(self, scores):
        """Of their weighted total, under the design in the columns s and p if there is one."""
        if "p" in self.data:
            return design_variance(scores, self.data.assign(w=self.weights))
        return len(scores) * np.cov((scores * self.weights[:, None]).T)

    def sandwich(self, second_step, estimates):
        """Of a second step's estimates, from both steps' equations at once."""
        size = len(self.at)

        def equations(at):
            return np.hstack([self.scores(at[:size]), second_step(at[:size], at[size:])])

        at = np.append(self.at, estimates)
        assert np.abs(self.weights @ equations(at)).max() < 2e-3
        inverse = np.linalg.inv(scores(lambda each: self.weights @ equations(each), at))
        return (inverse @ self.variance(equations(at)) @ inverse.T)[size:, size:]


def three_classes(nobs=900, seed=0):
    """Five binary items and a rating with some gaps, and columns that follow the classes."""
    rng = np.random.default_rng(seed)
    age = rng.normal(40, 10, nobs)
    member = np.argmax(
        np.outer(age - 40, [0, 0.06, -0.05]) + np.array([0.7, 0.3, 0]) + rng.gumbel(size=(nobs, 3)),
        axis=1,
    )
    yes = np.array(
        [[0.15, 0.2, 0.15, 0.2, 0.25], [0.85, 0.8, 0.8, 0.85, 0.75], [0.85, 0.8, 0.2, 0.15, 0.8]]
    )
    data = pd.DataFrame(rng.binomial(1, yes[member]), dtype=float).add_prefix("q")
    data["q5"] = 1.0 + rng.binomial(2, np.array([0.3, 0.4, 0.75])[member])
    return data.mask(rng.random(data.shape) < 0.05).assign(
        member=member,
        age=age,
        sex=rng.choice(["f", "m"], nobs),
        region=rng.choice(["east", "north", "west"], nobs),
        y=rng.normal(np.array([3, 3.4, 3.1])[member], 1 + 0.5 * member),
        vote=np.array(["a", "b", "c"])[rng.binomial(2, np.array([0.45, 0.5, 0.6])[member])],
    )
