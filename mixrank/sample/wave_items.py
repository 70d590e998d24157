"""One item at different waves: which columns it has, and how their answers get one coding.

`Pairing` finds each item's columns in wide data, and `Matched` translates their labels and codes.
`compare_waves` refuses an item that is on another scale at the next wave, since the classes would
then only tell the waves apart.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array, complete_in
from mixrank.core.sample import Column
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import common_start, in_formula, listed
from mixrank.formula.syntax import CHOICE, OPTIONS, Node, column_name, is_call
from mixrank.formula.terms import Item, Term, sources_of
from mixrank.sample.advice.missing_codes import means_no_answer
from mixrank.sample.answers import Answers, as_label, as_number
from mixrank.sample.frames import stacked
from mixrank.sample.limits import MIN_ROWS
from mixrank.sample.wording import name_words

# Even a large change leaves more than a fifth of a wave within the range of its neighbour.
_OUTSIDE_SHARE = 0.8


@dataclass(frozen=True)
class Pairing:
    """The items and the columns of every wave."""

    items: list[list[Item]]
    sources: Sequence[Sequence[str]]
    """One column has the same place at each wave, and no name where it was not asked."""

    @classmethod
    def of(cls, waves: Sequence[list[Item]], variable_labels: Mapping[str, str]) -> Pairing:
        """Pair the columns by their labels or names, or by position where those say nothing."""
        first, items, sources = waves[0], [waves[0]], [sources_of(waves[0])]
        for number, wave in enumerate(waves[1:], 2):
            later, paired = sources_of(wave), None
            if len(later) == len(sources[0]):
                is_selected = all(term.selected for item in wave for term in item)
                later = _partners(sources[0], later, variable_labels, is_selected)
                paired = _like(first, wave, dict(zip(later, sources[0], strict=True)))
            if not paired:
                raise MixRankError(
                    f"Wave 1 has the columns {listed(sources[0])}, and wave {number} has "
                    f"{listed(later)}. The items are paired in order, or by their names, so give "
                    "each wave the same items, blocks and types. If the waves have other items, "
                    f"say which columns are one item, as in {keyword('paired', [('a1', 'a2')])}, "
                    f"or that none are, by {keyword('paired', False)}."
                )
            items.append(paired)
            sources.append(later)
        return cls(items, sources)

    @classmethod
    def as_given(cls, waves: Sequence[list[Item]], sets: Sequence[Sequence[str]]) -> Pairing:
        """Pair only the columns of each of these `sets`. Any other is an item of its own wave."""
        every = [*map(sources_of, waves)]
        wave_of = {name: at for at, names in enumerate(every) for name in names}
        partners = {name: tuple(names) for names in sets for name in names}
        for names in sets:
            waves_in = {wave_of.get(n) for n in names if partners[n] == tuple(names)} - {None}
            if len(waves_in) < len(names):
                raise MixRankError(
                    f"The columns {listed(names)} cannot be paired. Each must be in the formula of "
                    "another wave, and be paired only once."
                )
        lines = dict.fromkeys(partners.get(name, (name,)) for name in wave_of)
        sources = [[next((n for n in line if n in own), "") for line in lines] for own in every]
        first = {n: min(line, key=wave_of.__getitem__) for line in lines for n in line}
        earliest, items = dict[str, Item](), [list[Item]() for _ in waves]
        for wave, item in ((at, item) for at, own in enumerate(waves) for item in own):
            model, *_ = [earliest.setdefault(first[n], item) for n in sources_of([item])]
            if not (paired := _like([model], [item], first)):
                raise MixRankError(
                    f"{listed(sources_of([item]))} and {listed(sources_of([model]))} are paired, "
                    "so give them the same blocks and types."
                )
            items[wave] += paired
        return cls(items, sources)

    @property
    def columns(self) -> dict[str, Sequence[str]]:
        """Each column's names at all waves, by the first of them."""
        return {next(filter(None, names)): names for names in zip(*self.sources, strict=True)}

    def _versions(self) -> Iterator[list[dict[int, Term]]]:
        """Yield the terms of each item, each by the waves that have it."""
        items: dict[frozenset[int], dict[int, Item]] = {}
        for wave, (own, sources) in enumerate(zip(self.items, self.sources, strict=True)):
            for item in own:
                items.setdefault(frozenset(map(sources.index, sources_of([item]))), {})[wave] = item
        for by_wave in items.values():
            every = zip(*by_wave.values(), strict=True)
            yield [dict(zip(by_wave, terms, strict=True)) for terms in every]

    def recoded(self) -> dict[str, dict[int, Term]]:
        """Return the waves' versions of each term whose transform differs, by its first name."""
        return {
            terms[min(terms)].name: terms
            for terms in chain(*self._versions())
            if len({_form(term, self.sources[wave]) for wave, term in terms.items()}) > 1
        }

    def stacked_items(self) -> list[Item]:
        """Return the items of the stacked waves, where a `recoded` term is a column already."""
        computed = self.recoded()

        def stacked(terms: Mapping[int, Term]) -> Term:
            kind = next((term.kind for term in terms.values() if term.kind), None)
            term = replace(terms[min(terms)], kind=kind, selected=False)
            is_computed = term.name in computed
            return replace(term, sources=(term.name,), transform=None) if is_computed else term

        return [tuple(map(stacked, item)) for item in self._versions()]


def _partners(
    first: list[str], later: list[str], labels: Mapping[str, str], is_selected: bool
) -> list[str]:
    """Return the `later` wave's columns, each in the place of its partner in the `first`."""
    if {*first, *later} <= labels.keys():
        ours, theirs = (_without_ends([labels[name] for name in wave]) for wave in (first, later))
        if len({*ours}) == len(ours) and {*ours} == {*theirs}:
            return [later[theirs.index(stem)] for stem in ours]
    for stems in (_without_ends, _without_common_words):
        ours, theirs = (stems([*map(_read_by, wave)]) for wave in (first, later))
        if len({*ours}) == len(ours) and {*ours} == {*theirs}:
            # Numbers that were written in another order may be questions that were renumbered.
            if ours == theirs or is_selected or not all(map(str.isdecimal, filter(None, ours))):
                return [later[theirs.index(stem)] for stem in ours]
            break
    for at, stem in enumerate(ours):
        if theirs[at] != stem and ours.count(stem) == theirs.count(stem) == 1:
            raise MixRankError(
                f"By its name, {first[at]!r} goes with {later[theirs.index(stem)]!r}, but by its "
                f"position with {later[at]!r}. List each wave's items in the same order. If they "
                "are so already, rename the columns so that only the wave differs in a pair."
            )
    return later


def _read_by(name: str) -> str:
    """Return a2 for a name such as I(a2 - 1), under which R sends a term that it has computed."""
    if not re.fullmatch(r"(I|log\w*|sqrt|scale|factor|ordered|as\.\w+)\(.*\)", name):
        return name
    return " ".join(re.findall(r"\b[^\W\d][\w.]*\b(?![.(])", name))


def _without_ends(names: Sequence[str]) -> list[str]:
    """Strip the names of what they all start and end with."""
    for _ in ("start", "end"):
        start = len(common_start(names := [name.casefold() for name in names]))
        names = [name[start:][::-1] for name in names]
    return [*names]


def _without_common_words(names: Sequence[str]) -> list[str]:
    """Strip the names of the words and numbers that most of them have, which mark the wave."""
    split = [name_words(name).split() for name in names]
    words = [[(word, parts[:at].count(word)) for at, word in enumerate(parts)] for parts in split]
    counts = Counter(chain(*words))
    return ["".join(key[0] for key in parts if counts[key] <= len(names) / 2) for parts in words]


def _like(first: list[Item], wave: list[Item], partner: Mapping[str, str]) -> list[Item] | None:
    """Return the wave's items in the order of the `first`, if they use their partners alike."""

    def columns(term: Term) -> set[str]:
        return {partner.get(name, name) for name in term.sources}

    left = {frozenset(chain(*map(columns, item))): [*item] for item in wave}
    items = []
    for item in first:
        terms, paired = left.get(frozenset(sources_of([item])), []), []
        for ours in item:
            theirs = next((term for term in terms if columns(term) == columns(ours)), None)
            if theirs is None or _question(theirs) != _question(ours):
                return None
            if len({theirs.kind, ours.kind} - {None}) > 1:
                return None
            paired.append(terms.pop(terms.index(theirs)))
        if terms:
            return None
        items.append(tuple(paired))
    return items


def _question(term: Term) -> tuple[str, ...]:
    """Return what two waves must share of a term that is no arithmetic."""
    if (node := term.transform) is None or not is_call(node, CHOICE, OPTIONS):
        return ()
    return node.text, *(child.text for child in node.children if node.text == OPTIONS)


def _form(term: Term, sources: Sequence[str]) -> Any:
    """Return a term's arithmetic, with each column as its place among the wave's `sources`."""

    def of(node: Node) -> Any:
        if (name := column_name(node)) is not None:
            return sources.index(name)
        return node.kind, node.text, node.signs, *map(of, node.children)

    return None if term.transform is None or _question(term) else of(term.transform)


def _key(label: str) -> str:
    """Strip a label of its capitals, its spacing and a code before it, as in "1. Yes"."""
    return " ".join(re.sub(r"^\s*\[?\d+[.:=)\]]+\s*(?=[^\W\d])", "", label).casefold().split())


@dataclass(frozen=True)
class Matched:
    """One column at all waves. Each label has the spelling and the code of its earliest wave."""

    column: pd.Series
    value_labels: dict[float, str]
    declared: set[str]
    """Every wave's labels or ordered categories provide for these answers."""
    conflict: str = ""
    """This says what the labels leave in doubt, where the codes were taken to mean the same."""

    @classmethod
    def of(cls, waves: Mapping[str, Answers], known: Collection[str] = ()) -> Matched:
        """Match each wave's column, given by its name. New rows follow the `known` labels."""
        every = [*waves.values()]
        if all(wave.storage == "number" and not wave.codes for wave in every):
            return cls(stacked([pd.Series(wave.filled(np.nan)) for wave in every]), {}, set())
        codes: dict[str, float] = {}
        for wave in every:
            taken = {*map(_key, codes), *codes.values()}
            codes |= {t: c for t, c in wave.codes.items() if taken.isdisjoint([_key(t), c])}
        has_numbers = any(
            wave.storage in ("number", "mixed") and not np.isnan(wave.filled(np.nan)).all()
            for wave in every
        )
        spelled, parts, conflicts = [*known, *codes], [], []
        for name, wave in waves.items():
            places, answers, doubts = _translated(name, wave, spelled, codes)
            spelled += [label for label, _ in answers]
            values = [n if has_numbers and not math.isnan(n) else text for text, n in answers]
            parts.append(pd.Series([*values, None]).take(places))
            if not has_numbers and wave.storage in ("ordered", "unordered"):
                kind = pd.CategoricalDtype([*dict.fromkeys(values)], wave.storage == "ordered")
                parts[-1] = parts[-1].astype(kind)
            conflicts += doubts
        column = stacked(parts)
        is_ordered = not has_numbers and any(wave.storage == "ordered" for wave in every)
        if is_ordered and {*column.dropna().unique()} <= codes.keys():
            # A file's categories are only the answers that were given at that wave.
            kind = pd.CategoricalDtype(sorted(codes, key=codes.__getitem__), True)
            column = column.astype(object).astype(kind)
        provided = [
            {*map(_key, [*wave.codes, *(wave.labels if wave.storage == "ordered" else ())])}
            for wave in every
        ]
        declared = {label for label in spelled if all(_key(label) in keys for keys in provided)}
        return cls(column, {c: t for t, c in codes.items()}, declared, next(iter(conflicts), ""))


def _translated(
    name: str, wave: Answers, spelled: Sequence[str], codes: Mapping[str, float]
) -> tuple[Array, list[tuple[str, float]], list[str]]:
    """Translate a wave's answers into the common coding.

    Return each row's place among the distinct answers, or -1; their labels and numbers; and what is
    in doubt.
    """
    if wave.storage == "number":
        places, numbers = pd.factorize(wave.filled(np.nan))
        titles = {code: label for label, code in wave.codes.items()}
        answers = [(titles.get(number, as_label(number)), number) for number in numbers.tolist()]
    else:
        places = wave.filled(-1)
        answers = [(label, wave.number_of(label)) for label in wave.labels]
    spelling = {_key(label): label for label in reversed(spelled)} | {t: t for t in spelled}
    named, given = {code: label for label, code in codes.items()}, {*np.unique(places).tolist()}
    translated, doubts, moved, bare = [], [], [], []
    for at, (label, number) in enumerate(answers):
        is_bare = as_number(label) == number
        common = None if is_bare else spelling.get(label) or spelling.get(_key(label))
        common = common or named.get(number, label)
        translated.append((common, codes.get(common, number)))
        if at not in given or (means_no_answer(label) and means_no_answer(common)):
            continue
        if is_bare:
            bare.append(label)
        elif _key(common) != _key(label):
            doubts.append(
                f"the code {as_label(number)} means {label!r} in {name!r}, and {common!r} before"
            )
        elif math.isfinite(number) and translated[-1][1] != number:
            moved.append(label)
    if moved and bare:
        doubts.append(f"{moved[0]!r} has another code in {name!r}, where {bare[0]} has no label")
    return places, translated, doubts


def compare_waves(
    term: Term,
    column: Column,
    values: Array,
    counts: Array,
    waves: Sequence[str],
    declared: Collection[str],
) -> Iterator[str]:
    """Refuse an item whose (waves, respondents) `values` are on another scale at the next wave.

    Otherwise note a common answer that nobody gave at the next wave or the one before.
    """
    name, given = column.name, complete_in([values])
    is_text = any(math.isnan(as_number(label)) for label in column.labels)
    if name.startswith("I(") or (is_text and term.kind == "nominal"):
        return
    written = in_formula(name) if term.transform is None else name
    remedy = (
        f"The classes would only tell the waves apart. Code {name!r} alike at all waves, and list "
        f"codes for no answer in {keyword('na_values')}. If the answers really changed so much, "
        f"write it as {'C' if is_text else 'I'}({written}) at each wave."
    )
    noted = False
    for pair in pairwise(np.flatnonzero(given @ counts >= MIN_ROWS).tolist()):
        both, sizes = [values[t, given[t]] for t in pair], [counts[given[t]] for t in pair]
        if not column.discrete:
            outside = (
                np.average((a < b.min()) | (a > b.max()), weights=size)
                for a, b, size in zip(both, both[::-1], sizes, strict=True)
            )
            if max(outside) > _OUTSIDE_SHARE:
                spans = " and ".join(
                    f"from {a.min():.4g} to {a.max():.4g} at wave {waves[t]}"
                    for a, t in zip(both, pair, strict=True)
                )
                raise MixRankError(f"The item {name!r} runs {spans}. {remedy}")
            continue
        tallies = np.array(
            [np.bincount(a, size, column.levels) for a, size in zip(both, sizes, strict=True)]
        )
        labels, totals = np.array(column.labels, object), tallies.sum(axis=1)
        alone = (tallies > 0) & (tallies[::-1] == 0) & [label not in declared for label in labels]
        shares = np.sum(tallies * alone, axis=1) / totals
        # So many would be expected at the other wave that chance does not explain their absence.
        is_common = shares * totals.min() >= MIN_ROWS
        is_shifted = shares.all() and (is_common.all() or any(is_common & (shares > 0.5)))
        is_longer = any(is_common & (alone.sum(axis=1) > 2) & (shares > 1 / 3))
        if is_shifted or is_longer:
            answers = ", and ".join(
                f"{listed(labels[tally > 0])} at wave {waves[t]}"
                for tally, t in zip(tallies, pair, strict=True)
            )
            raise MixRankError(f"The item {name!r} has the answers {answers}. {remedy}")
        if is_common.any() and not noted:
            noted, at = True, int(is_common.argmax())
            yield (
                f"For {name!r}, {shares[at]:.0%} answered {listed(labels[alone[at]])} at wave "
                f"{waves[pair[at]]}, and nobody at wave {waves[pair[1 - at]]}. That was taken for "
                "a real change. If the scale changed instead, recode the item."
            )
