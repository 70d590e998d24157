"""Classes named, and put in another order."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from mixrank.core.options import is_number
from mixrank.engine.family import Matrix, as_matrix
from mixrank.errors import MixRankError
from mixrank.formula.names import listed
from mixrank.inference import natural
from mixrank.inference.covariates import Regression
from mixrank.inference.estimates import ClassNote, Estimate
from mixrank.inference.fit import ClassFit
from mixrank.inference.grouping import Grouping, Move
from mixrank.inference.outcomes import Difference, Outcome
from mixrank.results.records import ClassRecord


def number_of(record: ClassRecord, given: Any) -> int:
    """A class by its name, or else by its number."""
    if isinstance(given, str) and given in record.names:
        return record.names.index(given) + 1
    number = int(given) if isinstance(given, str) and given.isdecimal() else given
    if is_number(number) and number in record.numbers:
        return int(number)
    names = f", or one of {listed(record.names)}" * bool(record.names)
    raise MixRankError(
        f"There is no class {given!r:.60}. Give a number from 1 to {record.n_classes}{names}."
    )


def renamed(record: ClassRecord, names: Any) -> ClassRecord:
    if hasattr(names, "to_dict"):  # A Series.
        names = names.tolist()
    if isinstance(names, Mapping):
        new = {number_of(record, key): name for key, name in names.items()}
        if len(new) < len(names):
            raise MixRankError("A class is given two names. Name each class once.")
    else:
        is_ordered = isinstance(names, Iterable) and not isinstance(names, (str, bytes, set))
        new = dict(enumerate(names, 1)) if is_ordered else {}
        if len(new) != record.n_classes:
            raise MixRankError(
                f"There are {record.n_classes} classes, so give a list of {record.n_classes} "
                "names, or a dict from the classes' numbers to their names."
            )
    if len(new) < record.n_classes:
        new = {k: new.get(k, record.heading_of(k)) for k in record.numbers}
    for name in new.values():
        if not isinstance(name, str) or not name.strip():
            raise MixRankError(f"{name!r:.60} is no name for a class. Give text that is not blank.")
        if re.search("[\ud800-\udfff]", name):
            raise MixRankError(f"{name!a:.60} is not valid Unicode text. Type the name again.")
        if [*new.values()].count(name) > 1:
            raise MixRankError(f"Two classes are named {name!r:.60}. Give each its own name.")
    return replace(_Order([*new]).of_record(record), names=tuple(map(str, new.values())))


def largest_first(fit: ClassFit, grouping: Grouping) -> tuple[ClassFit, Grouping]:
    """Order the classes by their shares, which pooling over imputations may have changed."""
    order = _Order([e.number for e in sorted(fit.shares, key=lambda e: -(e.estimate or 0))])
    return order._of_fit(fit), order._of_grouping(grouping)


class _Order:
    def __init__(self, numbers: Sequence[int]) -> None:
        """The classes' present `numbers`, in their new order."""
        self.places = np.array(numbers) - 1
        # 0 stands for all classes.
        self.new = {0: 0} | {old: new for new, old in enumerate(numbers, 1)}

    def of_record(self, record: ClassRecord) -> ClassRecord:
        notes = {
            ClassNote(*parts): ClassNote(*(x if isinstance(x, str) else self.new[x] for x in parts))
            for parts in record.class_notes
        }
        return replace(
            record,
            class_notes=tuple(note.parts for note in notes.values()),
            fit=self._of_fit(record.fit),
            notes=tuple(str(notes.get(note, note)) for note in record.notes),
            regression=record.regression and self._of_regression(record.regression),
            outcomes=tuple(map(self._of_outcome, record.outcomes)),
            grouping=record.grouping and self._of_grouping(record.grouping),
        )

    def _of_grouping(self, found: Grouping) -> Grouping:
        strata = tuple(
            replace(
                each,
                shares=self._of_each(each.shares),
                profiles=self._of_each(each.profiles),
                parameters=tuple(each.parameters[at] for at in self.places),
            )
            for each in found.strata
        )
        if (chain := found.chain) is not None:
            chain = replace(
                chain,
                moves=tuple(map(self._of_square, chain.moves)),
                transitions=self._of_moves(chain.transitions),
                coefficients=self._of_moves(chain.coefficients),
            )
        return replace(found, strata=strata, chain=chain)

    def _of_moves(self, moves: Sequence[Move]) -> tuple[Move, ...]:
        new = (Move(m.step, self.new[m.origin], self._renumbered(m.value)) for m in moves)
        return tuple(sorted(new, key=lambda each: (each.step, each.origin, each.value.number)))

    def _order_of(self, estimates: Sequence[Estimate]) -> list[int]:
        """Where each quantity has a run of the classes, or one estimate for all."""
        runs = [0, *accumulate(b.number <= 1 for _, b in pairwise(estimates))]
        return sorted(
            range(len(estimates)), key=lambda at: (runs[at], self.new[estimates[at].number])
        )

    def _of_each(self, estimates: Sequence[Estimate]) -> tuple[Estimate, ...]:
        return tuple(self._renumbered(estimates[at]) for at in self._order_of(estimates))

    def _renumbered(self, each: Estimate) -> Estimate:
        return replace(each, number=self.new[each.number])

    def _of_square(self, table: Matrix) -> Matrix:
        return as_matrix(np.array(table)[np.ix_(self.places, self.places)])

    def _of_fit(self, fit: ClassFit) -> ClassFit:
        imputed = (
            replace(e, parameters=tuple(e.parameters[at] for at in self.places))
            for e in fit.imputed
        )
        fit = replace(fit, imputed=tuple(imputed))
        parameters, covariance = np.array(fit.parameters), fit.covariance
        if covariance is not None:
            classes, cells = len(parameters), fit.layout.starts[-1]
            chances = classes + (cells * self.places[:, None] + np.arange(cells)).ravel()
            others = classes * (1 + cells) + np.array(self._order_of(fit.associations), dtype=int)
            order = np.concatenate([self.places, chances, others])
            whole = natural.whole_covariance(fit.model, parameters, covariance)
            covariance = natural.packed(
                whole, order[natural.is_free(fit.model, classes, len(order))]
            )
        return replace(
            fit,
            parameters=as_matrix(parameters[self.places]),
            shares=self._of_each(fit.shares),
            profiles=self._of_each(fit.profiles),
            associations=self._of_each(fit.associations),
            classification=self._of_square(fit.classification),
            overlap=fit.overlap and self._of_square(fit.overlap),
            covariance=covariance,
        )

    def _of_regression(self, found: Regression) -> Regression:
        coefficients = sorted(map(self._renumbered, found.coefficients), key=lambda e: e.number)
        if (joint := found.joint) is not None:
            shares = tuple(joint.shares[at] for at in self.places)
            joint = replace(joint, shares=shares, profiles=self._of_each(joint.profiles))
        return replace(
            found,
            coefficients=tuple(coefficients),
            reference=self.new[found.reference],
            joint=joint,
            curves=tuple(replace(c, shares=self._of_each(c.shares)) for c in found.curves),
        )

    def _of_outcome(self, found: Outcome) -> Outcome:
        levels = [each.level for each in found.estimates]
        differences = sorted(
            map(self._of_difference, found.differences),
            key=lambda each: (levels.index(each.value.level), each.value.number, each.versus),
        )
        return replace(found, estimates=self._of_each(found.estimates), differences=(*differences,))

    def _of_difference(self, each: Difference) -> Difference:
        """The earlier class stays first."""
        value, versus = self._renumbered(each.value), self.new[each.versus]
        if value.number < versus:
            return replace(each, value=value, versus=versus)
        centre, low, high = (x and -x for x in (value.estimate, value.conf_high, value.conf_low))
        turned = replace(value, number=versus, estimate=centre, conf_low=low, conf_high=high)
        return replace(each, value=turned, versus=value.number)
