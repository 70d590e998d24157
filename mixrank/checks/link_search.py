"""The classes and the links between items that together fit best.

A link can stand in for a class, and a class for a link. So links are sought for each number of
classes, and the fits are compared by a penalised deviance. Its penalty is the same for both, and
much lighter than BIC's, which would trade a weak class for a link.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, combinations, pairwise

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable
from mixrank.checks.candidates import Block, Candidate, Pair
from mixrank.checks.class_path import divided, least_bic, merged, penalty, without_blocks
from mixrank.checks.score_test import PairTest, log_tail, most_suspect, pair_tests
from mixrank.engine.families.linked import blocks_of
from mixrank.engine.specification import LinkKind, Links


@dataclass(frozen=True)
class LinkSearch:
    path: Sequence[Candidate]
    all_items: int
    """In the sample, with those that are related to no other."""
    design_effect: float

    @property
    def table(self) -> AnswerTable:
        return self.path[0].table

    def cost(self, model: Candidate) -> float:
        """The deviance, with a `penalty` for each class after the first and for each block."""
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
        """The most related pairs of the whole sample, if they stand apart from all the others."""
        scores = np.triu(self.path[0].rough_scores, 1).round(6).clip(min=1)
        order = np.argsort(-scores, axis=None, kind="stable")[: len(scores) + 1]
        links: Links = {}
        found, widest = links, constants.APART
        for at, after in pairwise(order.tolist()):
            links = self._with(links, divmod(at, len(scores)))
            if not self._allows(links, 2):
                break
            if (gap := scores.flat[at] / scores.flat[after]) > widest:
                found, widest = links, gap
        return found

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
        """More than further links are likely to gain: far more than the clearest pairs' χ²."""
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
        """With the best pair, and those on other items that are about as clear."""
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
        """With the further links, and the freer ones, that its blocks need."""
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
        """Without the links that the likelihood ratio does not confirm."""
        rough = model.rough_scores.round(6).clip(min=0)
        pairs = [items for items in model.links if len(items) == 2]
        for pair in sorted(pairs, key=lambda pair: float(rough[pair])):
            others = {other: kind for other, kind in model.links.items() if other != pair}
            df = model.link_df(pair, model.links[pair])
            is_plain = self._confirms(float(rough[pair]) ** 2 / 4, df)
            if is_plain or blocks_of(others) == blocks_of(model.links):
                continue
            smaller = model.relinked(others).fitted()
            if not others:
                smaller = min(smaller, self.path[model.classes - 1], key=self.cost)
            if not self._confirms(smaller.deviance - model.deviance, df):
                model = smaller
        return model

    def _hidden_class(self, model: Candidate) -> Candidate | None:
        """A fit with one more class in place of a block, if that fits as well."""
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
