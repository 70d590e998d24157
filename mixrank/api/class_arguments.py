"""What the user may say of a class model, in the engine's terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np

from mixrank.core.keywords import Keywords, declared
from mixrank.core.options import check_choice, check_whole, is_number
from mixrank.core.rows import Array, Chunk
from mixrank.core.sample import Sample
from mixrank.engine.families.profiles import measurable
from mixrank.engine.families.traits import MOST_TRAITS
from mixrank.engine.layout import ColumnBins, Layout
from mixrank.engine.model import Model
from mixrank.engine.posterior import posterior_of
from mixrank.engine.specification import LinkKind, ProfileForm, Specification
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import listed
from mixrank.inference.fit import Earlier
from mixrank.results.records import ClassRecord
from mixrank.sample.answers import Answers, as_list
from mixrank.sample.items.codebook import Codebook, Entry

Density = Literal["histogram", "normal", "t", "auto"]
Variances = Literal["equal", "varying"]
Covariances = Literal["zero", "equal", "varying"]
Ratings = Literal["free", "ordinal"]
CountFamily = Literal["poisson", "negative_binomial", "zero_inflated"]
MOST_STARTS = 10_000


@dataclass(frozen=True)
class ModelArguments(Keywords):
    """The keywords of a class model. What can be checked without the data is checked at once."""

    links: Any = declared("PAIRS", "two items that are associated within classes")
    traits: int = declared(int, "continuous traits within the classes", 0)
    density: Any = declared(get_args(Density), "of continuous items; auto chooses the model")
    variances: Any = declared(get_args(Variances), "between the classes of a profile model")
    covariances: Any = declared(get_args(Covariances), "within those classes")
    min_sd: Any = declared(float, "a profile's least width, in standard deviations")
    ratings: Any = declared(get_args(Ratings), "ordinal: classes differ by a shift")
    counts: Any = declared(get_args(CountFamily), "the distribution of Count(x) items")

    def __post_init__(self) -> None:
        check_whole("traits", self.traits, 0, MOST_TRAITS)
        super().__post_init__()
        if self.min_sd is not None and not (is_number(self.min_sd) and 0 <= self.min_sd < 1):
            raise MixRankError(
                f"{keyword('min_sd')} is a share of an item's standard deviation, and "
                f"{self.min_sd!r:.40} is none. Give a number from 0 to below 1, such as 0.05."
            )
        if self.density == "auto":
            object.__setattr__(self, "density", None)
        if self.density == "histogram" and self._shapes:
            shape = keyword(self._shapes[0]).rstrip("=")
            raise MixRankError(
                f"{shape} goes with {keyword('density', 'normal')} or 't', not with "
                f"{keyword('density', self.density)}. Change the density, or leave out {shape}."
            )
        if self.traits and self.covariances not in (None, "zero"):
            raise MixRankError(
                "Traits within classes are a model of the covariances, so they cannot be combined "
                f"with {keyword('covariances', self.covariances)}. Leave out one of the two."
            )

    @property
    def is_open(self) -> bool:
        """The model is open, for mixrank to choose, if no keyword but `counts` was given."""
        return replace(self, counts=None) == ModelArguments()

    @property
    def _shapes(self) -> list[str]:
        return [n for n in ("variances", "covariances", "min_sd") if getattr(self, n) is not None]

    @property
    def profile(self) -> ProfileForm | None:
        if self.density not in ("normal", "t") and not self._shapes:
            return None
        variances: Any = self.variances or ("varying" if self.covariances == "varying" else "equal")
        covariances: Any = self.covariances or "zero"
        return ProfileForm(
            self.density or "normal", variances, covariances, float(self.min_sd or 0)
        )


def checked_starts(starts: Any) -> int:
    """Return the number of random starts, or refuse what is not one."""
    if hasattr(starts, "n_classes"):
        raise MixRankError("starts is a number of random starts. Give an earlier fit as start.")
    return check_whole("starts", starts, 0, MOST_STARTS)


def specification(sample: Sample, given: ModelArguments) -> Specification:
    """Return the model that the keywords ask for, unless these items cannot have it."""
    links, count = dict(_link(sample, *each) for each in _listed(given.links)), int(given.traits)
    if count and links:
        raise MixRankError(
            "links and traits cannot be combined. Join each dependent pair in a block, as in "
            "'a:b + c + d', and keep traits."
        )
    if 2 * count > len(sample.items):
        raise MixRankError(
            f"{keyword('traits', count)} needs at least {2 * count} items, and there are "
            f"{len(sample.items)}. Use fewer traits."
        )
    tables = [set(link) for link, kind in links.items() if kind == "table"]
    # A table already holds every link among its items.
    kept = {link: kind for link, kind in links.items() if not any({*link} < t for t in tables)}
    wanted = Specification(kept, count, ordinal=given.ratings == "ordinal", profile=given.profile)
    if wanted.profile is not None:
        _check_measured(sample, wanted, keyword("density", wanted.profile.density))
    counts = tuple(at for at, column in enumerate(sample.columns) if column.kind == "count")
    wanted = replace(wanted, counts=counts, count_family=given.counts or "poisson")
    if given.counts and not wanted.counts:
        raise MixRankError(
            f"{keyword('counts', given.counts)} is for count items, and there is none. Mark them "
            "in the formula, as in 'Count(a) + Count(b) + c'."
        )
    for at in wanted.counts:
        _check_count(sample, wanted, at)
    return wanted


def _check_count(sample: Sample, wanted: Specification, at: int) -> None:
    item, column = sample.item_of[at], sample.columns[at]
    if column.missing_is_answer:
        raise MixRankError(
            f"The count {column.name!r} has no place for 'missing' as an answer. Use "
            f"{keyword('missing', 'fiml')}."
        )
    if wanted.traits or sample.items[item][1:] or any(item in link for link in wanted.links):
        raise MixRankError(
            f"The count {column.name!r} is independent of the other items within classes, so it "
            "can have no link, block or trait. Write O() in place of Count() to fit it as an "
            "ordered item, which can."
        )


def _check_measured(sample: Sample, wanted: Specification, density: str) -> None:
    measured = measurable(sample)
    if incomplete := [
        c.name for c in sample.columns if c.kind == "continuous" and c.missing_is_answer
    ]:
        raise MixRankError(
            f"{density} has no place for 'missing' as an answer, which {listed(incomplete)} would "
            f"need. Use {keyword('missing', 'fiml')}, or {keyword('density', 'histogram')}."
        )
    if not measured:
        raise MixRankError(
            f"{density} is for continuous items outside blocks, and there is none. To treat a "
            "rating as a measurement, write N(name) in the formula."
        )
    if linked := [sample.item_name(at) for at in measured if any(at in k for k in wanted.links)]:
        raise MixRankError(
            f"Under {density}, {listed(linked)} can have no link. Use "
            f"{keyword('covariances', 'equal')} or 'varying' to let the continuous items depend on "
            "each other."
        )
    if wanted.traits and len(measured) < len(sample.items):
        raise MixRankError(
            f"Under {density}, traits need all the items to be continuous. Use "
            f"{keyword('density', 'histogram')}, whose traits take items of every type."
        )
    if (len(measured) - wanted.traits) ** 2 < len(measured) + wanted.traits:
        raise MixRankError(
            f"The covariances of {len(measured)} items cannot determine "
            f"{keyword('traits', wanted.traits)}. Use fewer traits, or "
            f"{keyword('covariances', 'equal')} in their place."
        )


def _listed(links: Any) -> list[tuple[tuple[Any, ...], Any]]:
    def is_group(value: Any) -> bool:
        return isinstance(value, Iterable) and not isinstance(value, (str, bytes))

    given: list[Any] = list(links) if is_group(links) else [] if links is None else [None]
    if not all(map(is_group, given)):
        example = keyword("links", [("a", "b")])
        raise MixRankError(f"links must be a list of pairs of items, as in {example}.")
    return [(tuple(link), links[link] if isinstance(links, Mapping) else None) for link in given]


def _items_named(sample: Sample, names: Sequence[Any], argument: str) -> tuple[int, ...]:
    """Return the items with these names. A block is also named by any of its columns."""
    places = {column.name: at for column, at in zip(sample.columns, sample.item_of, strict=True)}
    places |= {sample.item_name(at): at for at in range(len(sample.items))}
    if absent := [str(name) for name in names if str(name) not in places]:
        raise MixRankError(
            f"{argument} names {listed(absent)}, which is no item of the fit. Choose among "
            f"{listed(map(sample.item_name, range(len(sample.items))))}."
        )
    return tuple(sorted({places[str(name)] for name in names}))


def free_items(free: Any, sample: Sample, model: Model) -> list[int]:
    """Return the places in the layout of the items that `free` names."""
    places = [sample.item_of[item.columns[0]] for item in model.layout.items]
    is_all = (
        isinstance(free, str) and free == "all" and all(c.name != "all" for c in sample.columns)
    )
    named = places if is_all else _items_named(sample, as_list(free), "free")
    freed = [at for at, item in enumerate(places) if item in named]
    for family in model.families:
        if family.places_of([0]) is None and len({at in freed for at in family.items}) > 1:
            raise MixRankError(
                f"The model joins {listed(sample.item_name(places[at]) for at in family.items)} by "
                "its links, traits, ratings or density, so all of those are free or none. "
                f"Name them all, or use {keyword('free', 'all')}."
            )
    return freed


def _link(sample: Sample, names: tuple[Any, ...], kind: Any) -> tuple[tuple[int, ...], LinkKind]:
    items = _items_named(sample, names, "links")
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
    """Return the classes of `start` for rows of this `codebook`. Items match by name."""
    if {e.name for e in start.codebook.entries}.isdisjoint(e.name for e in codebook.entries):
        raise MixRankError(
            "The fit given as start has no item in common with these. Give one of the same items."
        )
    return partial(_posterior_under, start, codebook)


def _posterior_under(start: ClassRecord, codebook: Codebook, layout: Layout, table: Chunk) -> Array:
    places, bins = {entry.name: at for at, entry in enumerate(codebook.entries)}, []
    for entry, column in zip(start.codebook.entries, start.fit.layout.columns, strict=True):
        if (at := places.get(entry.name)) is None:
            bins.append(np.full(len(table), column.missing))
        elif layout.columns[at].scale is not None:
            values = table.columns[at]
            bins.append(column.bins(entry.code(Answers(values, np.isnan(values)))[0]))
        else:
            answers = _answers_of_bins(codebook.entries[at], layout.columns[at])
            bins.append(column.bins(entry.code(answers)[0]).take(table.columns[at]))
    return posterior_of(start.fit.model, np.array(start.fit.parameters), bins)


def _answers_of_bins(entry: Entry, column: ColumnBins) -> Answers:
    """Return one answer for each bin, and then a missing one."""
    count = column.size - column.missing_is_answer
    missing = np.arange(count + 1) == count
    if column.edges is not None:
        return Answers(np.append(np.median(column.examples, axis=1), np.nan), missing)
    codes = {a: n for a, n in zip(entry.labels, entry.numbers, strict=True) if n is not None}
    return Answers(np.append(np.arange(count), -1), missing, "text", entry.labels, codes)
