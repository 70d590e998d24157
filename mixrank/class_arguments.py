"""What the user may say of a class model, in the engine's terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, get_args

import numpy as np

from mixrank.core.options import check_choice, check_whole
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Sample
from mixrank.engine.layout import Layout, Margin
from mixrank.engine.nodes import MOST_TRAITS
from mixrank.engine.parts import LinkKind, Specification
from mixrank.engine.posterior import chances_of
from mixrank.errors import MixRankError
from mixrank.formula.names import listed
from mixrank.inference.fit import Earlier
from mixrank.report.classes.record import ClassRecord
from mixrank.sample.items.codebook import Codebook, Entry
from mixrank.sample.reading.answers import Answers


def specification(sample: Sample, links: Any, traits: Any) -> Specification:
    found = dict(_link(sample, *each) for each in _listed(links))
    count = check_whole("traits", traits, 0, MOST_TRAITS)
    if count and found:
        raise MixRankError(
            "links and traits cannot be combined. Join each dependent pair in a block, as in "
            "'a:b + c + d', and keep traits."
        )
    if 2 * count > len(sample.items):
        raise MixRankError(
            f"traits={count} needs at least {2 * count} items, and there are {len(sample.items)}. "
            "Use fewer traits."
        )
    tables = [set(link) for link, kind in found.items() if kind == "table"]
    # A table already holds every link among its items.
    kept = {link: kind for link, kind in found.items() if not any({*link} < t for t in tables)}
    return Specification(kept, count)


def _listed(links: Any) -> list[tuple[tuple[Any, ...], Any]]:
    def is_group(value: Any) -> bool:
        return isinstance(value, Iterable) and not isinstance(value, (str, bytes))

    given: list[Any] = list(links) if is_group(links) else [] if links is None else [None]
    if not all(map(is_group, given)):
        raise MixRankError("links must be a list of pairs of items, as in links=[('a', 'b')].")
    return [(tuple(link), links[link] if isinstance(links, Mapping) else None) for link in given]


def _link(sample: Sample, names: tuple[Any, ...], kind: Any) -> tuple[tuple[int, ...], LinkKind]:
    """A block may be named by itself, or by any of its columns."""
    places = {column.name: at for column, at in zip(sample.columns, sample.item_of, strict=True)}
    places |= {sample.item_name(at): at for at in range(len(sample.items))}
    if absent := [str(name) for name in names if str(name) not in places]:
        raise MixRankError(
            f"links names {listed(absent)}, which is no item of the fit. Choose among "
            f"{listed(map(sample.item_name, range(len(sample.items))))}."
        )
    items = tuple(sorted({places[str(name)] for name in names}))
    if len(items) < 2:
        raise MixRankError(f"The link {names!r} does not join two items. Name two different ones.")
    columns = [sample.columns[at] for at in sample.columns_of(items)]
    is_ordered = len(columns) == 2 and all(column.kind != "nominal" for column in columns)
    if kind is None:
        has_trend = is_ordered and not any(column.missing_is_answer for column in columns)
        return items, "trend" if has_trend and max(c.levels for c in columns) > 2 else "table"
    check_choice("A link's kind", kind, get_args(LinkKind))
    if kind == "trend" and not is_ordered:
        raise MixRankError(
            f"The link {names!r} can be no trend, which needs two items whose answers are in "
            "order. Make it a 'table'."
        )
    return items, kind


def earlier_fit(start: ClassRecord, codebook: Codebook) -> Earlier:
    """The classes of `start`, for rows that this `codebook` has coded. Items match by name."""
    if {e.name for e in start.codebook.entries}.isdisjoint(e.name for e in codebook.entries):
        raise MixRankError(
            "The fit given as start has no item in common with these. Give one of the same items."
        )
    return partial(_chances_under, start, codebook)


def _chances_under(start: ClassRecord, codebook: Codebook, layout: Layout, table: Chunk) -> Array:
    places, bins = {entry.name: at for at, entry in enumerate(codebook.entries)}, []
    for entry, margin in zip(start.codebook.entries, start.fit.layout.margins, strict=True):
        if (at := places.get(entry.name)) is None:
            bins.append(np.full(len(table), -1))
            continue
        answers = _answers_of_bins(codebook.entries[at], layout.margins[at])
        bins.append(margin.bins(entry.code(answers)[0]).take(table.columns[at]))
    return chances_of(start.fit.model, np.array(start.fit.parameters), bins)


def _answers_of_bins(entry: Entry, margin: Margin) -> Answers:
    """One answer for each bin, and then a missing one."""
    count = margin.size - margin.missing_is_answer
    missing = np.arange(count + 1) == count
    if margin.edges is not None:
        return Answers(np.append(np.median(margin.examples, axis=1), np.nan), missing)
    codes = {a: n for a, n in zip(entry.labels, entry.numbers, strict=True) if n is not None}
    return Answers(np.append(np.arange(count), -1), missing, "text", entry.labels, codes)
