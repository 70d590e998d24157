"""The classes and the links between items that together fit best.

A link can stand in for a class, and a class for a link. So links are sought for each number of
classes, and the fits are compared by a penalised deviance. Its penalty is the same for both, and
much lighter than BIC's, which would trade a weak class for a link.

Links are proposed by score tests (Oberski, van Kollenburg and Vermunt 2013).

For contrasts x and y of two items, with means μₖ and νₖ in class k, a row's score is
sₖ = pₖ (x − μₖ)(y − νₖ), where pₖ is its posterior. The fit can absorb part of a dependence, so
s is replaced by its residual from the scores g of the fitted parameters. With U the total of those
residuals and V their variance under the model, U′V⁻¹U is χ² in large samples.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, combinations, pairwise

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable
from mixrank.checks.candidates import (
    Block,
    Candidate,
    Pair,
    divided,
    least_bic,
    merged,
    penalty,
    without_blocks,
)
from mixrank.core.rows import Array
from mixrank.engine.families.linked import blocks_of
from mixrank.engine.specification import LinkKind, Links

# V is a sum over all patterns up to so many, and else over so many drawn from the model.
_REFERENCE_ROWS = 1_500
_MOST_SCORES = 120
# V keeps this share of a score's own variance, as what the model absorbs whole cannot be tested.
_FLOOR = 1e-3


@dataclass(frozen=True)
class LinkSearch:
    """The search for links, from the `path` of fits without any."""

    path: Sequence[Candidate]
    all_items: int
    """The sample has so many items, with those that are related to no other."""
    design_effect: float

    @property
    def table(self) -> AnswerTable:
        return self.path[0].table

    def cost(self, model: Candidate) -> float:
        """Return the deviance, with a `penalty` for each block and each class but the first."""
        steps = np.diff([*map(self.table.problem.model.count, range(1, model.classes + 1))])
        linked = map(model.block_df, model.joint)
        return model.deviance / self.design_effect + sum(map(penalty, [*steps, *linked]))

    def best(self) -> Candidate:
        best = min(self.path, key=self.cost)
        most = min(best.classes, least_bic(self.path, self.design_effect).classes + 1)
        for start in self.path[:most]:
            if best.links and start.classes < best.classes:
                continue
            earlier, best = best, self._better(best, start)
            if best is earlier and best.links and start.classes > best.classes:
                break
        # A fit without links may have spent its classes on dependent items, and so hide them.
        links = self._outstanding()
        # Further large blocks may be what is left of classes that went to these items.
        is_found = all(any({*p} <= {*block} for block in best.joint) for p in links)
        others = [block for block in best.joint if block[2:] and {*block}.isdisjoint(chain(*links))]
        if links and (others or not is_found):
            start = without_blocks(self.table, blocks_of(links), len(self.path), self.design_effect)
            if self._allows(links, start.classes):
                best = self._better(best, self._completed(start.refitted(links), math.inf))
        while best.links and self._allows(best.links, best.classes - 1):
            earlier, best = best, self._better(best, self._fewer(best))
            if best is earlier:
                break
        return best

    def _outstanding(self) -> Links:
        """Return the whole sample's most related pairs, if they stand apart from the others."""
        scores = np.triu(self.path[0].rough_scores, 1).round(6).clip(min=1)
        order = np.argsort(-scores, axis=None, kind="stable")[: len(scores) + 1]
        links: Links = {}
        outstanding, widest = links, constants.APART
        for at, after in pairwise(order.tolist()):
            links = self._with(links, divmod(at, len(scores)))
            if not self._allows(links, 2):
                break
            if (ratio := scores.flat[at] / scores.flat[after]) > widest:
                outstanding, widest = links, ratio
        return outstanding

    def _fewer(self, model: Candidate) -> Candidate:
        starts = merged(model), self.path[model.classes - 2]
        return min((s.refitted(model.links, model.deviance) for s in starts), key=self.cost)

    def _better(self, best: Candidate, start: Candidate) -> Candidate:
        to_beat = self.cost(best)
        model = self._extended(start, to_beat)
        # Links that a later one made needless still count in the cost.
        spare = (len(model.links) - 1) * penalty(model.classes)
        if not model.links or self.cost(model) - spare >= to_beat:
            return best
        model = self._pruned(model)
        while (rival := self._hidden_class(model)) is not None:
            model = self._pruned(rival)
        return model if self.cost(model) < to_beat else best

    def _allows(self, links: Links, classes: int) -> bool:
        """Say whether enough items are left that are independent within the classes."""
        blocks = blocks_of(links)
        items = len(self.table.items) if classes > 1 else self.all_items
        return (
            classes > 0
            and all(len(block) <= constants.LARGEST_BLOCK for block in blocks)
            and items - sum(len(block) - 1 for block in blocks) >= constants.FEWEST_ITEMS
        )

    def _with(self, links: Links, pair: Pair) -> dict[Block, LinkKind]:
        a, b = (self.table.items[at] for at in pair)
        has_trend = len(a.contrasts) == len(b.contrasts) == 1 and a.size * b.size > 4
        return {**links, pair: "trend" if has_trend else "table"}

    def _is_clear(self, log_pvalue: float, level: float) -> bool:
        return log_pvalue < math.log(level / math.comb(self.all_items, 2))

    def _confirms(self, fall: float, df: int) -> bool:
        log_pvalue = log_tail(fall / self.design_effect, df, self.table.design_df)
        return self._is_clear(log_pvalue, constants.CONFIRMING_LEVEL)

    def _extended(
        self, model: Candidate, to_beat: float, rounds: int = constants.ROUNDS
    ) -> Candidate:
        """Add the clearest links, for as long as that helps and the best fit is within reach."""
        for _ in range(rounds):
            deficit = self.cost(model) - to_beat
            if deficit > self._reach(model) or not (tests := self._clear_pairs(model)):
                break
            links = self._clearest(model, tests)
            goal = model.deviance - deficit * self.design_effect
            larger = self._completed(model.refitted(links, goal), goal)
            gain = self.cost(model) - self.cost(larger)
            if gain > 0:
                model = larger
            # The clearest links come first, so later ones gain less.
            if gain <= 0 or deficit > constants.LATER_GAINS * gain:
                break
        return model

    def _reach(self, model: Candidate) -> float:
        """Return more than further links are likely to gain: far more than the pairs' χ²."""
        scores = np.triu(model.rough_scores, 1)
        for items in model.links:
            scores[np.ix_(items, items)] = 0
        clearest = np.sort(scores, axis=None)[-len(scores) :].clip(min=0)
        return 100 + 2 * float(np.sum((clearest + 1) ** 2)) / self.design_effect

    def _clear_pairs(self, model: Candidate) -> list[PairTest]:
        inside = {pair for block in model.joint for pair in combinations(block, 2)}
        free = [p for p in combinations(range(len(self.table.items)), 2) if p not in inside]
        pairs = [
            pair
            for pair in most_suspect(model, free)
            if self._allows(self._with(model.links, pair), model.classes)
        ]
        tests = pair_tests(model, pairs, self.design_effect) if pairs else []
        return [test for test in tests if self._is_clear(test.log_pvalue, constants.PAIR_LEVEL)]

    def _clearest(self, model: Candidate, tests: Sequence[PairTest]) -> Links:
        """Add to the links the best pair, and those on other items that are about as clear."""
        rough, first = model.rough_scores.round(6), tests[0]
        links, taken = self._with(model.links, first.pair), set(first.pair)
        gain, score = np.multiply(constants.ABOUT_AS_CLEAR, (first.gain, rough[first.pair]))
        for test in tests:
            clear = test.gain > gain and rough[test.pair] > score
            more = self._with(links, test.pair)
            if clear and taken.isdisjoint(test.pair) and self._allows(more, model.classes):
                links = more
                taken.update(test.pair)
        return links

    def _completed(self, model: Candidate, goal: float) -> Candidate:
        """Add the further links, and the freer ones, that the model's blocks need."""
        rough, links = model.rough_scores, dict(model.links)
        for pair in (pair for block in model.joint for pair in combinations(block, 2)):
            if any(kind == "table" and {*pair} <= {*items} for items, kind in model.links.items()):
                continue
            gain = model.gain_as_table(pair) / self.design_effect
            whole = model.link_df(pair, "table")
            if pair not in links:
                df = model.link_df(pair, self._with({}, pair)[pair])
                if rough[pair] > constants.COMPLETING_Z and gain - (whole - df) > penalty(df):
                    links = self._with(links, pair)
            # A free table would let one class stand for any that rest on these two items.
            elif model.classes > 1 and gain > penalty(whole):
                links[pair] = "table"
        if links != model.links:
            model = min(model, model.relinked(links).fitted(goal), key=self.cost)
        # An answer that is sometimes repeated on several items ties them beyond their pairs.
        links = dict(model.links)
        for block in (block for block in model.joint if len(block) > 2 and model.classes > 1):
            more = model.link_df(block, "table") - model.block_df(block)
            if more > 0 and model.gain_as_table(block) / self.design_effect > penalty(more):
                links = {items: kind for items, kind in links.items() if items[0] not in block}
                links[block] = "table"
        if links != model.links:
            model = min(model, model.relinked(links).fitted(goal), key=self.cost)
        return model

    def _pruned(self, model: Candidate) -> Candidate:
        """Drop the links that the likelihood ratio does not confirm."""
        rough = model.rough_scores.round(6).clip(min=0)
        pairs = [items for items in model.links if len(items) == 2]
        for pair in sorted(pairs, key=lambda pair: float(rough[pair])):
            others = {other: kind for other, kind in model.links.items() if other != pair}
            df = model.link_df(pair, model.links[pair])
            is_sure = self._confirms(float(rough[pair]) ** 2 / 4, df)
            if is_sure or blocks_of(others) == blocks_of(model.links):
                continue
            smaller = model.relinked(others).fitted()
            if not others:
                smaller = min(smaller, self.path[model.classes - 1], key=self.cost)
            if not self._confirms(smaller.deviance - model.deviance, df):
                model = smaller
        return model

    def _hidden_class(self, model: Candidate) -> Candidate | None:
        """Return a fit with one more class in place of a block, if that fits as well."""
        # Where nearly all the items are grouped, the question is one of traits.
        if model.classes >= len(self.path) or model.grouped_share > constants.NEARLY_ALL:
            return None
        for block in model.joint:
            # A class can replace the dependence in one class only.
            parts = model.dependence_by_class(block)
            if parts.max() < constants.IN_ONE_CLASS[len(block) > 2] * parts.sum():
                continue
            others = {pair: kind for pair, kind in model.links.items() if pair[0] not in block}
            rival = divided(model, int(parts.argmax()), block).refitted(others)
            if not others:
                rival = min(rival, self.path[model.classes], key=self.cost)
            if len(block) > 2 and not self._fits_as_well(rival, model, block):
                # The block may be a class and a pair.
                rival = self._extended(rival, self.cost(model), rounds=1)
            if block not in rival.joint and self._fits_as_well(rival, model, block):
                return rival
        return None

    def _fits_as_well(self, rival: Candidate, model: Candidate, block: Block) -> bool:
        """If both are right, the rival leads by χ² on its further parameters.

        A pair with a binary item is exactly a class that rests on two items. There the rival must
        be better, or no such pair could be found.
        """
        more = rival.parameters - model.parameters
        df = max(abs(more), 4.0)
        with_binary, of_pair, of_block = constants.CLASS_LEADS
        if len(block) == 2:
            deviations = with_binary if 2 in (self.table.sizes[at] for at in block) else of_pair
        else:
            # The block's links in the other classes fit noise that the rival cannot.
            deviations, df = of_block, df + 2 * model.block_df(block) * (1 - 1 / model.classes)
        needed = more + deviations * math.sqrt(2 * df)
        return (model.deviance - rival.deviance) / self.design_effect > needed


@dataclass(frozen=True)
class PairTest:
    """The score test of one pair's dependence within classes."""

    pair: Pair
    statistic: float
    """This χ² is for a dependence that is the same in all classes."""
    log_pvalue: float
    """This is twice the p-value of that or of one that differs by class, whichever is less."""
    gain: float
    """A link would lower the deviance by about so much."""


def most_suspect(model: Candidate, pairs: Sequence[Pair]) -> list[Pair]:
    """Return the most suspect pairs, as many as can be tested quickly."""
    rough, widths = model.rough_scores.round(9), np.diff(model.table.scored.starts)
    pairs = sorted(pairs, key=lambda pair: -rough[pair])
    counts = np.cumsum([max(widths[a] * widths[b], model.classes) for a, b in pairs])
    return pairs[: max(int(np.count_nonzero(counts <= _MOST_SCORES)), 6)]


def pair_tests(model: Candidate, pairs: Sequence[Pair], least_effect: float) -> list[PairTest]:
    """Return the tests from the clearest down. Each has a design effect of at least this."""
    table = model.table
    codes, probabilities, drawn = _reference_rows(model)
    fitted, scores = _scores(model, pairs, codes)
    roots, ends = np.sqrt(probabilities), np.cumsum([*map(len, scores)])
    fitted, tested = fitted * roots, np.vstack(scores) * roots
    information = fitted @ fitted.T
    information[np.diag_indices_from(information)] += 1e-7
    cross = fitted @ tested.T
    slopes = np.linalg.solve(information, cross)
    raw = tested @ tested.T
    # A regression on drawn rows fits some of their noise.
    variance = (raw - cross.T @ slopes) / (max(1 - len(fitted) / len(roots), 0.5) if drawn else 1)
    variance[np.diag_indices_from(variance)] += _FLOOR * np.diag(raw) + 1e-9

    fitted, scores = _scores(model, pairs)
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
        tests.append(PairTest(pair, statistic, log_pvalue, whole))
    return sorted(tests, key=lambda test: round(test.log_pvalue, 6))


def design_effect(model: Candidate) -> float:
    """Return the pairs' mean design effect, which divides deviances (Rao and Scott 1981)."""
    table, count = model.table, len(model.table.items)
    if table.design is None:
        return 1.0
    pairs = [(a, b) for a in range(count) for b in range(a + 1, min(a + 4, count))]
    scores = _scores(model, pairs)[1]
    clustered, simple = table.variances(np.array([each.sum(axis=0) for each in scores]))
    return max(float(np.mean(clustered / (simple + 1e-12))), 1.0)


def log_tail(statistic: float, df: float, design_df: float) -> float:
    """Return ln P(df × F ≥ statistic), which keeps falling where P is too small to represent."""
    from scipy.special import fdtrc

    pvalue = float(fdtrc(df, design_df, max(statistic, 0) / df))
    return math.log(pvalue) if pvalue > 1e-200 else -460 - statistic / 2


def _is_trend(model: Candidate, pair: Pair) -> bool:
    return all(len(model.table.items[at].contrasts) == 1 for at in pair)


def _scores(
    model: Candidate, pairs: Sequence[Pair], codes: Array | None = None
) -> tuple[Array, list[Array]]:
    """Return the g and each pair's s, for the table's patterns or for these complete `codes`.

    A trend has one s a class, and any other pair has one for each pair of contrasts.
    """
    table, posterior = model.table, (model.fit if codes is None else model.on(codes)).probabilities
    values = table.values if codes is None else table.scored.values(codes)
    centred = values - model.means[:, :, None]
    if codes is None and table.answered is not None:
        centred *= table.answered[table.scored.owner]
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
    """Return (items, rows) codes, their probabilities, and whether they were drawn."""
    table = model.table
    if math.prod(table.sizes) <= _REFERENCE_ROWS:
        codes = np.indices(table.sizes).reshape(len(table.sizes), -1)
        return codes, np.exp(model.on(codes).logliks), False
    # As many from each class, so that a small one has enough.
    size = _REFERENCE_ROWS // model.classes
    members = np.repeat(np.arange(model.classes), size)
    codes = np.array(model.model.draw(model.values, members, np.random.default_rng(0)))
    return codes, model.shares[members] / size, True
