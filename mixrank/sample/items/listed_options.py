"""The options of a question whose cells list all that a respondent chose: "Tea, Milk"."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from mixrank.sample.advice.missing_codes import means_no_answer, means_none
from mixrank.sample.limits import MAX_OPTIONS
from mixrank.sample.reading.ticks import pieces

# Commas and spaces come last, since they also stand inside options.
_SEPARATORS = ("\n", "|", ";", ",", " ")
_KNOWN_SHARE = 0.7
_COMBINED_SHARE = 0.05
_MANY = 20  # respondents, with whom a pattern is no longer chance


@dataclass(frozen=True)
class Listing:
    separator: str
    options: list[str]
    """Those that become items, the commonest first."""
    alone: list[str]
    """Those that rule out the others, such as "None of these"."""
    once: list[str]
    """Those of one respondent only, which are mostly written in."""


def find_separator(cells: Mapping[str, int]) -> str | None:
    """What parts the options, if the cells, each with its count, are clearly lists of some."""
    for separator in _SEPARATORS:
        if any(separator in cell for cell in cells) and _are_lists(cells, separator):
            return separator
    return None


def read_listing(cells: Mapping[str, int], separator: str | None) -> Listing:
    """The options of cells that are known to be lists."""
    present = (mark for mark in _SEPARATORS[:-1] if any(mark in cell for cell in cells))
    separator = separator or find_separator(cells) or next(present, ",")
    lists = _split(cells, separator)
    chosen, combined = _chosen(lists), _chosen({k: n for k, n in lists.items() if len(k) > 1})
    listing = Listing(separator, [], [], [])
    for option in sorted(chosen, key=lambda option: (-chosen[option], option)):
        by_design = chosen[option] >= _MANY and combined.total() > chosen.total() / 2
        if chosen[option] == 1:
            listing.once.append(option)
        elif not combined[option] and (by_design or means_none(option) or means_no_answer(option)):
            listing.alone.append(option)
        else:
            listing.options.append(option)
    return listing


def _are_lists(cells: Mapping[str, int], separator: str) -> bool:
    """Few options make many cells, unlike "Yes, often" and "Yes, rarely", or free text."""
    lists = _split(cells, separator)
    options = {option for option, count in _chosen(lists).items() if count > 1}
    known = {key: count for key, count in lists.items() if options.issuperset(key)}
    several = [key for key in known if len(set(key)) == len(key) > 1]
    total = sum(lists.values())
    if (
        not 2 <= len(options) <= min(MAX_OPTIONS, len(known) - 1)
        or sum(known.values()) < _KNOWN_SHARE * total
        or sum(known[key] for key in several) < max(_COMBINED_SHARE * total, 3)
    ):
        return False
    singles = {key[0] for key in known if len(key) == 1}
    of_singles = sum(len(singles.intersection(key)) > 1 for key in several)
    if of_singles >= (3 if separator == " " else 1):
        return True
    # With "choose three", no option stands alone. But each turns up at several places in a cell,
    # and no cell has them all, as a ranking does.
    places = {(option, at) for key in several for at, option in enumerate(key)}
    return (
        len(several) >= 1.5 * len(options)
        and len(places) >= 1.5 * len(options)
        and min(map(len, several)) < len(options)
    )


def _chosen(lists: Mapping[tuple[str, ...], int]) -> Counter[str]:
    chosen: Counter[str] = Counter()
    for key, count in lists.items():
        chosen.update(dict.fromkeys(key, count))
    return chosen


def _split(cells: Mapping[str, int], separator: str) -> dict[tuple[str, ...], int]:
    """Each cell's options. Pieces that never part are one option with the separator in it."""
    split = {cell: pieces(cell, separator) for cell in cells}
    uses = _chosen({tuple(parts): cells[cell] for cell, parts in split.items()})
    pairs: Counter[tuple[str, str]] = Counter()
    for cell, parts in split.items():
        pairs.update(dict.fromkeys(pairwise(parts), cells[cell]))
    joint = ", " if separator == "," else separator
    lists: Counter[tuple[str, ...]] = Counter()
    for cell, parts in split.items():
        options = parts[:1]
        for before, piece in pairwise(parts):
            together = pairs[before, piece]
            # One mistyped cell among many does not part them.
            if max(uses[before], uses[piece]) <= together + (together >= _MANY):
                options[-1] += joint + piece
            else:
                options.append(piece)
        lists[tuple(options)] += cells[cell]
    return lists
