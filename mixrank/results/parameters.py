"""The model behind fitted classes, in the user's names: its arguments, parameters and draws."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.options import LEVEL, check_probability
from mixrank.core.rows import Array
from mixrank.engine.layout import ColumnBins, Layout
from mixrank.engine.parameters import MAX_KEPT, Key, Parameters, unpacked
from mixrank.errors import MixRankError
from mixrank.formula.names import ColumnNames
from mixrank.formula.terms import Term, written
from mixrank.inference.description import MISSING_LABEL
from mixrank.inference.estimates import AXES, POOLED, Estimate, degrees_of_freedom, proportion, wald
from mixrank.results.frames import labels_of
from mixrank.results.records import ClassRecord, arguments_of
from mixrank.sample import subset
from mixrank.sample.answers import TRUTH, as_label
from mixrank.sample.items.codebook import Codebook, Entry
from mixrank.sample.visits import Formulas

_KEYS_OF = attrgetter("component", "number", "versus", *AXES, "item", "level", "term")


def specification(record: ClassRecord) -> dict[str, Any]:
    """Return the arguments of `fit_classes` that fit this model again."""
    codebook, wanted, names = record.codebook, record.fit.model.specification, record.layout_names()
    sources = (
        *(source for entry in codebook.entries for source in entry.sources),
        *codebook.others,
    )
    # An empty list for a covariate is the user's word that it has no codes.
    named = {source.name for source in codebook.others} - {*record.roles.values()}
    codes = {s.name: s.meanings.listed for s in sources if s.meanings.listed or s.name in named}
    has_density = wanted.profile or any(bins.is_histogram for bins in record.fit.layout.columns)
    # Unless their type is written out, a profile model would take ratings for measurements.
    is_mixed = wanted.profile is not None and any(c.kind == "ordinal" for c in record.columns)
    return {
        "formula": _formula(record) if is_mixed or record.formula is None else record.formula,
        "n_classes": record.n_classes,
        **({"density": "histogram"} if has_density else {}),
        **(arguments_of(wanted, names) if record.paths is None else _of_paths(record)),
        **({"starts": starts} if (starts := record.fit.path[-1].starts) else {}),
        **({"constraints": given} if (given := constraints_of(record)) else {}),
        **record.data_keywords,
        **_of_grouping(record),
        **({} if codebook.chosen is None else {"subset": subset.unpacked(codebook.chosen)}),
        "missing": record.missing,
        "na_values": codes or None,
    }


def _of_paths(record: ClassRecord) -> dict[str, Any]:
    """Return the model of trajectories or regressions, with the random effects that were chosen."""
    paths = record.paths
    assert paths is not None
    names = ["formula", "id", "shared", "family", "variances"]
    if paths.is_over_time:
        names += ["time", "times", "degree", "random", "covariances", "by_time"]
    arguments = {name: getattr(paths, name) for name in names}
    if paths.random == "auto":
        chosen = getattr(record.fit.model.families[0], "random", ())
        slope = Formulas.of(paths, ColumnNames(paths.columns)).random_terms.variables
        arguments["random"] = [None, "1", *(written([[(v.term,)]]) for v in slope)][len(chosen)]
    return arguments


def _of_grouping(record: ClassRecord) -> dict[str, Any]:
    arguments: dict[str, Any] = record.keys
    if record.schools is not None:
        arguments["n_types"] = len(record.axes["type"])
    if record.groups or record.waves:
        arguments["free"] = [record.layout_names()[at] for at in record.free] or None
    return arguments


def _formula(record: ClassRecord) -> str:
    """Return the formula with each item's type written out."""
    items: dict[int, list[Term]] = {}
    for entry, column in zip(record.codebook.entries, record.columns, strict=True):
        sources = tuple(source.name for source in entry.sources)
        items.setdefault(column.item, []).append(
            Term(entry.name, sources, entry.transform, entry.kind)
        )
    return written([[*map(tuple, items.values())]])


def named_vector(record: ClassRecord) -> Parameters:
    fit = record.fit
    return Parameters.of(fit.model, record.n_classes, record.layout_names(), fit.covariance)


def _cells(layout: Layout, codebook: Codebook) -> list[list[tuple[str, str]]]:
    """Return, for each cell of the layout, its columns' names with their answers or bins."""
    entries = codebook.entries
    bins = [
        [
            *(entry.labels or (f"bin {at + 1}" for at in range(n - entry.missing_is_answer))),
            MISSING_LABEL,
        ]
        for entry, n in zip(entries, (column.size for column in layout.columns), strict=True)
    ]
    return [
        [(entries[at].name, bins[at][b]) for at, b in zip(item.columns, cell, strict=True)]
        for item in layout.items
        for cell in item.cells
    ]


def rows_of(record: ClassRecord, keys: Iterable[Key]) -> Iterator[Estimate | None]:
    """Yield each parameter's row of the table. A block's cells and a histogram's bins have none."""
    by_keys = {_KEYS_OF(row): row for row in record.estimates}
    cells = _cells(record.fit.layout, record.codebook)
    for component, number, versus, group, kind, wave, cell, term in keys:
        answers = cells[cell] if cell >= 0 else [("", "")]
        # The table repeats a matrix that all steps share.
        wave = wave or int(component == "transition")
        row = by_keys.get((component, number, versus, group, kind, wave, *answers[0], term))
        yield row if len(answers) == 1 else None


def names_of(
    keys: Iterable[Key],
    layout: Layout,
    codebook: Codebook,
    class_names: Sequence[str],
    axes: Mapping[str, Sequence[str]],
) -> Iterator[str]:
    """Name parameters, as ``a=1[class 2]`` or ``transition[class 1 -> class 2, wave 3]``."""
    cells = _cells(layout, codebook)
    for key in keys:
        numbers = filter(None, (key.versus, key.number))
        classes = [class_names[k - 1] if class_names else f"class {k}" for k in numbers]
        places = [" -> ".join(classes)] if classes else []
        places += [f"{axis} {axes[axis][at - 1]}" for axis in AXES if (at := getattr(key, axis))]
        answers = ":".join(map("=".join, cells[key.cell])) if key.cell >= 0 else ""
        what = answers or key.term or key.component
        yield f"{what}[{', '.join(places)}]" if places else what


def constraints_of(record: ClassRecord, class_names: Sequence[str] = ()) -> list[tuple[Any, ...]]:
    """Return the fit's constraints as a user gives them, by default with the classes' numbers."""
    model, given = record.fit.model, list[tuple[Any, ...]]()
    named = Parameters(model, record.n_classes, record.layout_names())
    for constraint in model.constraints:
        keys, value = [named.keys[at] for at in constraint.places], constraint.value
        names = names_of(keys, model.layout, record.codebook, class_names, record.axes)
        given.append((*names,) if value is None else (*names, value))
    return given


def params(record: ClassRecord, named: Parameters | None = None) -> pd.Series:
    """Return the parameters by name. Those that the data say nothing about are NaN."""
    named, cells, fit = (
        named or named_vector(record),
        _cells(record.fit.layout, record.codebook),
        record.fit,
    )
    keys, values = [*compress(named.keys, named.is_param)], named.values(np.array(fit.parameters))
    if fit.imputed and record.grouping:
        # An average over groups, types or waves is made in each imputation, and then pooled.
        overall = fit.model.overall(np.array([one.parameters for one in fit.imputed])).mean(axis=0)
        averages = Parameters(fit.model.plain, len(overall)).values(
            fit.model.plain.normalised(overall)
        )
        values[: len(averages)] = averages
    if unseen := {*record.rows("profile", "association", "transition", estimate=None)}:
        items = {(row.item, row.number, row.group, row.wave) for row in unseen}
        for at, (key, row) in enumerate(zip(named.keys, rows_of(record, named.keys), strict=True)):
            columns = cells[key.cell] if key.cell >= 0 else ()
            if row in unseen or any(
                (c, key.number, key.group, key.wave) in items for c, _ in columns
            ):
                values[at] = np.nan
    names = [*names_of(keys, fit.layout, record.codebook, record.names, record.axes)]
    return pd.Series(values[named.is_param], names, name="estimate")


def cov_params(record: ClassRecord) -> pd.DataFrame:
    named = named_vector(record)
    names = params(record, named).index
    if record.fit.covariance is None:
        raise MixRankError(
            f"A fit keeps the covariance of at most {MAX_KEPT:,} parameters, and this one has "
            f"{len(names):,}. Use fewer items or classes."
            if len(names) > MAX_KEPT
            else "This fit was stored by a release that kept no covariance. Fit it again, with "
            "fit_classes(data=data, **classes.specification)."
        )
    return pd.DataFrame(_covariance(named, record.fit.covariance), names, names)


def _covariance(named: Parameters, text: str) -> Array:
    is_param = named.is_param[named.is_stored]
    return unpacked(text, len(is_param))[np.ix_(is_param, is_param)]


def checked_level(level: Any) -> float:
    return check_probability("level", level, LEVEL)


def at_level(record: ClassRecord, level: float) -> ClassRecord:
    """Move all intervals to another level, for tables and figures. A stored one is at `LEVEL`."""
    level = checked_level(level)
    rows = tuple(row.at(level) for row in record.estimates)
    return replace(record, fit=replace(record.fit, estimates=rows))


def conf_int(record: ClassRecord, level: float) -> pd.DataFrame:
    level, named = checked_level(level), named_vector(record)
    values = params(record, named)
    errors = np.full(len(values), np.nan)
    if record.fit.covariance is not None:
        errors = np.sqrt(np.diag(_covariance(named, record.fit.covariance)).clip(min=0))
    shares, keys = record.rows("share", **POOLED), [*compress(named.keys, named.is_param)]
    df, bounds = min(row.df or degrees_of_freedom(record.design) for row in shares), []
    model = record.fit.model
    is_fixed = model.restriction(record.n_classes).is_fixed if model.constraints else ()
    fixed = {*compress(named.keys, is_fixed)}
    for key, row, value, error in zip(keys, rows_of(record, keys), values, errors, strict=True):
        if key in fixed:
            row = Estimate(*wald(value, 0.0, df))
        elif row is None:
            size = record.effective_nobs * (shares[key.number - 1].estimate or 0.0)
            row = Estimate(
                *(wald(value, error, df) if key.term else proportion(value, error, size, df))
            )
        row = row.at(level)
        bounds.append((row.conf_low, row.conf_high))
    return pd.DataFrame(bounds, values.index, ["lower", "upper"], float)


def simulated(record: ClassRecord, nobs: int, generator: np.random.Generator) -> pd.DataFrame:
    """Draw respondents, with any groups, who answer at every wave. The layout is the fitted one."""
    layout, entries, waves = record.fit.layout, record.codebook.entries, record.waves
    group, drawn = record.fit.model.sample_panel(np.array(record.fit.parameters), nobs, generator)
    tables = [
        pd.DataFrame(
            {
                entry.name: _answers(entry, column, bins, generator)
                for entry, column, bins in zip(entries, layout.columns, wave, strict=True)
            }
        )
        for wave in drawn
    ]
    groups = pd.DataFrame(index=tables[0].index)
    if record.groups is not None:
        groups[record.groups.column] = pd.Categorical.from_codes(group, record.groups.labels)
    if waves is not None and waves.id is not None:
        times = zip(labels_of(record, "wave"), tables, strict=True)
        parts = (
            pd.DataFrame({waves.id: np.arange(nobs) + 1, waves.column: time}).join([table, groups])
            for time, table in times
        )
        return pd.concat(parts, ignore_index=True)
    for number, sources in enumerate(waves.sources if waves else (), 1):
        table, names = tables[number - 1], dict(zip(record.codebook.sources, sources, strict=True))
        unasked = (e.name for e in entries if names.get(e.sources[0].name) == "")
        table = tables[number - 1] = table.drop(columns=[*unasked])
        table.columns = pd.Index([names.get(name, f"{name}_wave{number}") for name in table])
    return pd.concat([*tables, groups], axis=1)


def _answers(entry: Entry, column: ColumnBins, bins: Array, generator: np.random.Generator) -> Any:
    if column.scale is not None:
        return bins.astype(np.int64) if entry.kind == "count" else bins
    if column.edges is not None:
        # Format 1 kept only the edges between the bins.
        edges = np.array(column.edges or [0.0])
        examples = np.array(
            column.examples or np.c_[np.append(edges, np.nextafter(edges[-1], np.inf))]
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
