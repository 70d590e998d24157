"""Score tests of dependence within classes (Oberski, van Kollenburg and Vermunt 2013).

For contrasts x and y of two items, with means μₖ and νₖ in class k, a row's score is
sₖ = pₖ (x − μₖ)(y − νₖ), where pₖ is its posterior. The fit can absorb part of a dependence, so
s is replaced by its residual from the scores g of the fitted parameters. With U the total of those
residuals and V their variance under the model, U′V⁻¹U is χ² in large samples.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixrank.checks.candidates import Candidate, Pair
from mixrank.core.rows import Array

# V is a sum over all patterns up to so many, and else over so many drawn from the model.
_REFERENCE_ROWS = 1_500
_MOST_SCORES = 120
# Of a score's own variance. A dependence that the model can absorb whole cannot be tested.
_FLOOR = 1e-3


@dataclass(frozen=True)
class PairTest:
    pair: Pair
    statistic: float
    """For a dependence that is the same in all classes."""
    log_pvalue: float
    """Of that or of one that differs between classes, whichever is clearer, times two."""
    gain: float
    """About what a link would lower the deviance by."""
    design_effect: float


def most_suspect(model: Candidate, pairs: Sequence[Pair]) -> list[Pair]:
    """As many as can be tested quickly."""
    rough, widths = model.rough_scores.round(9), np.diff(model.table.scored.starts)
    pairs = sorted(pairs, key=lambda pair: -rough[pair])
    counts = np.cumsum([max(widths[a] * widths[b], model.classes) for a, b in pairs])
    return pairs[: max(int(np.count_nonzero(counts <= _MOST_SCORES)), 6)]


def pair_tests(model: Candidate, pairs: Sequence[Pair], least_effect: float) -> list[PairTest]:
    """From the clearest down. Each is divided by its design effect, which is at least this."""
    table = model.table
    codes, chances, drawn = _reference_rows(model)
    fitted, scores = _scores(
        model, pairs, model.on(codes).chances, table.scored.values(codes), None
    )
    roots, ends = np.sqrt(chances), np.cumsum([len(each) for each in scores])
    fitted, tested = fitted * roots, np.vstack(scores) * roots
    information = fitted @ fitted.T
    information[np.diag_indices_from(information)] += 1e-7
    cross = fitted @ tested.T
    slopes = np.linalg.solve(information, cross)
    raw = tested @ tested.T
    # A regression on drawn rows fits some of their noise.
    variance = (raw - cross.T @ slopes) / (max(1 - len(fitted) / len(roots), 0.5) if drawn else 1)
    variance[np.diag_indices_from(variance)] += _FLOOR * np.diag(raw) + 1e-9

    fitted, scores = _scores(model, pairs, model.fit.chances, table.values, table.gaps)
    observed = np.vstack(scores)
    totals = observed @ table.mass - slopes.T @ (fitted @ table.mass)
    clustered, simple = table.variances(observed)
    tests = []
    for pair, end, own in zip(pairs, ends, scores, strict=True):
        span = slice(end - len(own), end)
        effect = max(clustered[span].sum() / (simple[span].sum() + 1e-12), least_effect)
        total = totals[span]
        spread = variance[span, span] * max(table.pair_nobs[pair], 1) * effect
        whole = float(total @ np.linalg.solve(spread, total))
        statistic, log_pvalue = whole, log_tail(whole, len(own), table.design_df)
        if _is_trend(model, pair) and model.classes > 1:
            statistic = float(total.sum() ** 2 / spread.sum())
            log_pvalue = math.log(2) + min(log_pvalue, log_tail(statistic, 1, table.design_df))
        tests.append(PairTest(pair, statistic, log_pvalue, whole, effect))
    return sorted(tests, key=lambda test: round(test.log_pvalue, 6))


def design_effect(model: Candidate) -> float:
    """The mean over pairs' scores, by which deviances are divided (Rao and Scott 1981)."""
    table, count = model.table, len(model.table.items)
    if table.design is None:
        return 1.0
    pairs = [(a, b) for a in range(count) for b in range(a + 1, min(a + 4, count))]
    scores = _scores(model, pairs, model.fit.chances, table.values, table.gaps)[1]
    clustered, simple = table.variances(np.array([each.sum(axis=0) for each in scores]))
    return max(float(np.mean(clustered / (simple + 1e-12))), 1.0)


def log_tail(statistic: float, df: float, design_df: float) -> float:
    """ln P(df × F ≥ statistic). It keeps falling where the chance is too small to represent."""
    from scipy.special import fdtrc

    chance = float(fdtrc(df, design_df, max(statistic, 0) / df))
    return math.log(chance) if chance > 1e-200 else -460 - statistic / 2


def _is_trend(model: Candidate, pair: Pair) -> bool:
    return all(len(model.table.items[at].contrasts) == 1 for at in pair)


def _scores(
    model: Candidate,
    pairs: Sequence[Pair],
    posterior: Array,
    values: Array,
    answered: Array | None,
) -> tuple[Array, list[Array]]:
    """g (n, rows), and each pair's s: one a class for a trend, else one a pair of contrasts."""
    centred = values - model.means[:, :, None]
    if answered is not None:
        centred *= answered[model.table.scored.owner]
    weighted, starts = centred * posterior[:, None], model.table.scored.starts
    scores = []
    for a, b in pairs:
        left, right = weighted[:, starts[a] : starts[a + 1]], centred[:, starts[b] : starts[b + 1]]
        if _is_trend(model, (a, b)):
            scores.append(left[:, 0] * right[:, 0])
        else:
            scores.append(np.einsum("kar,kbr->abr", left, right).reshape(-1, values.shape[1]))
    # Other items' parameters absorb little. Leaving them out can only raise V.
    used = np.isin(model.table.scored.owner, pairs) | (weighted[..., 0].size <= _MOST_SCORES)
    shares = posterior[1:] - model.shares[1:, None]
    return np.vstack([shares, weighted[:, used].reshape(-1, values.shape[1])]), scores


def _reference_rows(model: Candidate) -> tuple[Array, Array, bool]:
    """Codes (items, rows), their chances under the model, and whether they were drawn."""
    table = model.table
    if math.prod(table.sizes) <= _REFERENCE_ROWS:
        codes = np.indices(table.sizes).reshape(len(table.sizes), -1)
        return codes, np.exp(model.on(codes).logliks), False
    # As many from each class, so that a small one has enough.
    each = _REFERENCE_ROWS // model.classes
    members = np.repeat(np.arange(model.classes), each)
    codes = np.array(model.model.draw(model.values, members, np.random.default_rng(0)))
    return codes, model.shares[members] / each, True
