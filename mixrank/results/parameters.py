"""The model behind fitted classes, in the user's names: its arguments, parameters and draws.

The intervals of fitted classes at any confidence level.
"""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.options import LEVEL, check_probability
from mixrank.core.rows import Array
from mixrank.engine.layout import ColumnBins
from mixrank.errors import MixRankError
from mixrank.formula.terms import Term, written
from mixrank.inference import natural
from mixrank.inference.estimates import Estimate, degrees_of_freedom, proportion
from mixrank.inference.fit import MISSING_LABEL
from mixrank.reports.classes.group_tables import chain_of, grouping_of, labels_of
from mixrank.results.records import ClassRecord, arguments_of
from mixrank.sample import subset
from mixrank.sample.answers import TRUTH, as_label
from mixrank.sample.items.codebook import Entry


def specification(record: ClassRecord) -> dict[str, Any]:
    codebook, wanted, names = record.codebook, record.fit.model.specification, record.layout_names()
    sources = (
        *(source for entry in codebook.entries for source in entry.sources),
        *codebook.others,
    )
    # An empty list for a covariate is the user's word that it has no codes.
    named = {source.name for source in codebook.others} - {*record.roles.values()}
    codes = {s.name: s.meanings.listed for s in sources if s.meanings.listed or s.name in named}
    kinds = {column.kind for column in record.columns}
    # Unless their type is written out, a profile model would take ratings for measurements.
    is_mixed = wanted.profile is not None and "ordinal" in kinds
    return {
        "formula": _formula(record) if is_mixed or record.formula is None else record.formula,
        "n_classes": record.n_classes,
        **({"density": "histogram"} if "continuous" in kinds else {}),
        **arguments_of(wanted, names),
        **({"starts": starts} if (starts := record.fit.path[-1].starts) else {}),
        **record.data_keywords,
        **_of_grouping(record),
        **({} if codebook.chosen is None else {"subset": subset.unpacked(codebook.chosen)}),
        "missing": record.missing,
        "na_values": codes or None,
    }


def _of_grouping(record: ClassRecord) -> dict[str, Any]:
    if (grouping := record.grouping) is None:
        return {}
    if grouping.kind == "types":
        return {**record.keys, "n_types": len(grouping.strata)}
    return {**record.keys, "free": [record.layout_names()[at] for at in grouping.free] or None}


def _formula(record: ClassRecord) -> str:
    """Return the formula with each item's type written out."""
    items: dict[int, list[Term]] = {}
    for entry, column in zip(record.codebook.entries, record.columns, strict=True):
        sources = tuple(source.name for source in entry.sources)
        items.setdefault(column.item, []).append(
            Term(entry.name, sources, entry.transform, entry.kind)
        )
    return written([[*map(tuple, items.values())]])


def params(record: ClassRecord) -> pd.Series:
    model, classes = record.fit.model, record.names or [f"class {k}" for k in record.numbers]
    layout, entries = model.layout, record.codebook.entries
    bins = [*map(bin_names, entries, layout.margins)]
    cells = [
        ":".join(
            f"{entries[at].name}={bins[at][b]}" for at, b in zip(item.columns, cell, strict=True)
        )
        for item in layout.items
        for cell in item.cells
    ]
    names = [f"share[{k}]" for k in classes]
    names += [f"{cell}[{k}]" for k in classes for cell in cells]
    names += [
        e.name + f"[{classes[e.number - 1]}]" * bool(e.number) for e in record.fit.associations
    ]
    values = pd.Series(
        natural.values(model, np.array(record.fit.parameters)), names, name="estimate"
    )
    unseen = {e.name for e in record.fit.profiles if e.estimate is None}
    is_unseen = [False] * len(classes) + len(classes) * [
        any(entries[at].name in unseen for at in layout.items[item].columns)
        for item in layout.owner
    ]
    values[is_unseen + [e.estimate is None for e in record.fit.associations]] = np.nan
    return values[natural.is_free(model, record.n_classes, len(values))]


def cov_params(record: ClassRecord) -> pd.DataFrame:
    names = params(record).index
    if record.fit.covariance is None:
        raise MixRankError(
            f"A fit keeps the covariance of at most {natural.MAX_KEPT:,} parameters, and this one "
            f"has {len(names):,}. Use fewer items or classes."
            if len(names) > natural.MAX_KEPT
            else "This fit was stored by a release that kept no covariance. Fit it again, with "
            "fit_classes(data=data, **classes.specification)."
        )
    return pd.DataFrame(natural.unpacked(record.fit.covariance, len(names)), names, names)


def bin_names(entry: Entry, margin: ColumnBins) -> list[str]:
    names = entry.labels or [f"bin {at + 1}" for at in range(margin.size - entry.missing_is_answer)]
    return [*names, MISSING_LABEL]


def simulated(record: ClassRecord, nobs: int, generator: np.random.Generator) -> pd.DataFrame:
    if record.has_waves:
        return simulated_waves(record, nobs, generator)
    if (grouping := record.grouping) is None or grouping.kind != "groups":
        return _drawn(record, np.array(record.fit.parameters), nobs, generator)
    sizes, labels = (
        np.array([s.size.estimate for s in grouping.strata]),
        [s.label for s in grouping.strata],
    )
    counts = generator.multinomial(nobs, sizes / sizes.sum())
    parts = (
        _drawn(record, np.array(s.parameters), n, generator)
        for s, n in zip(grouping.strata, counts, strict=True)
        if n
    )
    table = pd.concat(parts, ignore_index=True)
    table[grouping.column] = pd.Categorical(np.repeat(labels, counts), labels)
    return table.iloc[generator.permutation(nobs)].reset_index(drop=True)


def simulated_waves(record: ClassRecord, nobs: int, generator: np.random.Generator) -> pd.DataFrame:
    """Persons who answer at every wave, in the fitted layout."""
    grouping, chain, model = grouping_of(record, "waves"), chain_of(record), record.fit.model
    shares = model.shares(np.array(grouping.strata[0].parameters))
    chances, waves = np.tile(shares, (nobs, 1)), []
    for stratum, moves in zip_longest(grouping.strata, chain.moves):
        members = np.sum(generator.random((nobs, 1)) > chances.cumsum(axis=1)[:, :-1], axis=1)
        drawn = model.draw(np.array(stratum.parameters), members, generator)
        waves.append(_labelled(record, drawn, generator))
        if moves is not None:
            chances = np.array(moves)[members]
    if chain.id is not None:
        keys = [{chain.id: np.arange(nobs) + 1, grouping.column: t} for t in labels_of(grouping)]
        parts = (pd.DataFrame(key).join(wave) for key, wave in zip(keys, waves, strict=True))
        return pd.concat(parts, ignore_index=True)
    for number, (wave, sources) in enumerate(zip(waves, chain.sources, strict=True), 1):
        names = dict(zip(record.codebook.sources, sources, strict=True))
        wave.columns = pd.Index([names.get(name, f"{name}_wave{number}") for name in wave])
    return pd.concat(waves, axis=1)


def _drawn(
    record: ClassRecord, parameters: Array, nobs: int, generator: np.random.Generator
) -> pd.DataFrame:
    return _labelled(record, record.fit.model.sample(parameters, nobs, generator), generator)


def _labelled(
    record: ClassRecord, drawn: list[Array], generator: np.random.Generator
) -> pd.DataFrame:
    columns = zip(record.codebook.entries, record.fit.layout.margins, drawn, strict=True)
    return pd.DataFrame(
        {e.name: _answers(e, margin, bins, generator) for e, margin, bins in columns}
    )


def _answers(entry: Entry, margin: ColumnBins, bins: Array, generator: np.random.Generator) -> Any:
    if margin.scale is not None:
        return bins
    if margin.edges is not None:
        # Format 1 kept only the edges between the bins.
        edges = np.array(margin.edges or [0.0])
        examples = np.array(
            margin.examples or np.c_[np.append(edges, np.nextafter(edges[-1], np.inf))]
        )
        examples = np.vstack([examples, np.nan * examples[0]])
        return examples[bins, generator.integers(examples.shape[1], size=len(bins))]
    codes = np.where(bins < len(entry.labels), bins, -1)
    if entry.labels == tuple(map(as_label, entry.numbers)) or {*entry.labels} <= {*TRUTH}:
        numbers = np.array([*entry.numbers, np.nan], dtype=float)[codes]
        is_whole = not entry.missing_is_answer and np.all(np.mod(entry.numbers, 1) == 0)  # type: ignore[arg-type]
        return (
            numbers.astype(bool if entry.labels[0] in TRUTH else np.int64) if is_whole else numbers
        )
    return pd.Categorical.from_codes(codes, entry.labels, ordered=entry.kind == "ordinal")


def checked_level(level: Any) -> float:
    return check_probability("level", level, LEVEL)


def at_level(record: ClassRecord, level: float) -> ClassRecord:
    """For its tables and figures only: a stored record's intervals are always at `LEVEL`."""
    level = checked_level(level)

    def moved(value: Any) -> Any:
        if isinstance(value, Estimate):
            return value.at(level)
        if isinstance(value, tuple) and value and is_dataclass(value[0]):
            return tuple(map(moved, value))
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **{f.name: moved(getattr(value, f.name)) for f in fields(value)})
        return value

    own = {
        name: moved(getattr(record.fit, name)) for name in ("shares", "profiles", "associations")
    }
    rest = {name: moved(getattr(record, name)) for name in ("regression", "outcomes", "grouping")}
    return replace(record, fit=replace(record.fit, **own), **rest)


def conf_int(record: ClassRecord, level: float) -> pd.DataFrame:
    level, fit = checked_level(level), record.fit
    values = params(record)
    errors = np.full(len(values), np.nan)
    if fit.covariance is not None:
        errors = np.sqrt(np.diag(natural.unpacked(fit.covariance, len(values))).clip(min=0))
    stored = {(each.name, each.level, each.number): each for each in fit.profiles}
    chances = [(k, key) for k in record.numbers for key in _free_cells(record)]
    df = min(each.df or degrees_of_freedom(record.design) for each in fit.shares)

    def of_chance(at: int, number: int, key: tuple[str, str] | None) -> Estimate:
        if key is not None and (*key, number) in stored:
            return stored[(*key, number)]
        # The profiles list neither a block's cells nor a histogram's bins.
        size = record.effective_nobs * (fit.shares[number - 1].estimate or 0.0)
        return Estimate(number, "", "", *proportion(values.iloc[at], errors[at], size, df))

    every = [
        *fit.shares[1:],
        *(of_chance(at, *each) for at, each in enumerate(chances, record.n_classes - 1)),
        *fit.associations,
    ]
    bounds = [(each.conf_low, each.conf_high) for each in (e.at(level) for e in every)]
    return pd.DataFrame(bounds, values.index, ["lower", "upper"], float)


def _free_cells(record: ClassRecord) -> list[tuple[str, str] | None]:
    """In the order of `params`. One that is a single column's answer has its name and level."""
    entries, cells = record.codebook.entries, list[tuple[str, str] | None]()
    for item in record.fit.layout.items:
        entry = entries[item.columns[0]]
        names = bin_names(entry, record.fit.layout.margins[item.columns[0]])
        is_alone = len(item.columns) == 1
        cells += [(entry.name, names[cell[0]]) if is_alone else None for cell in item.cells[1:]]
    return cells
