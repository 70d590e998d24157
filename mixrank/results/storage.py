"""A record as JSON text, and back.

msgspec turns a record into plain values by its dataclasses' fields, and checks their types and
ranges on the way back. So a field's name is its stored key, and a test holds the keys against
docs/stored-results.md. To change a released key, add a step to `migrations`.

The text itself is the standard library's, which refuses to write a NaN where msgspec would write
null, and escapes the lone surrogates that a misread label can hold.

A loaded record's parts must also fit together. A damaged file is refused by those checks, so that
it cannot raise a stray error later.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import msgspec
import numpy as np

from mixrank._version import __version__
from mixrank.checks.constants import MOST_CLASSES
from mixrank.checks.findings import Findings
from mixrank.core.sample import DISCRETE
from mixrank.count.bounds.concentration import MAX_DIAMETER, Guarantee
from mixrank.count.decision import Decision, first_accepted
from mixrank.count.methods import checked_options, option_names
from mixrank.engine.constraints import Constraint
from mixrank.engine.families import FAMILIES
from mixrank.engine.families.regressions import Regressions
from mixrank.engine.layout import Layout
from mixrank.engine.model import Model
from mixrank.engine.parameters import unpacked
from mixrank.engine.posterior import posterior_of
from mixrank.engine.structures import STRUCTURES, Hierarchy
from mixrank.errors import MixRankError
from mixrank.formula.names import ColumnNames
from mixrank.inference.estimates import AXES, POOLED, Component, pivot, runs, select
from mixrank.inference.patterns import categorical
from mixrank.results.comparison import ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.results.migrations import MIGRATIONS, Document
from mixrank.results.parameters import named_vector, rows_of
from mixrank.results.records import ClassRecord, SampleRecord
from mixrank.sample.visits import Formulas

Record = FitRecord | ClassRecord | ComparisonRecord

_REMEDY = "Pass the text that to_json() returned, unchanged."
_FAULTS = (
    ArithmeticError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
    msgspec.ValidationError,
)
# Some sums are taken in single precision.
_ROUNDING = 1e-5
# Each quantity of these components has a row for every class.
_BY_CLASS: tuple[Component, ...] = (
    *("share", "profile", "transition", "transition_at", "prediction"),
    *("one_step_share", "one_step_profile", "outcome"),
)


def dump(record: Record) -> str:
    return json.dumps(_document(record), allow_nan=False)


def load(text: str | bytes, kind: str) -> Any:
    """Restore the record of a result whose public class has the name `kind`."""
    try:
        document = json.loads(text, parse_float=_finite, parse_constant=_finite)
    except _FAULTS:
        document = None
    return _record(document, kind)


def _finite(text: str) -> float | str:
    """Leave NaN and infinity as text, which is then refused where a number belongs."""
    return number if math.isfinite(number := float(text)) else text


def _plain(value: Any) -> Any:
    """Convert to lists and dicts. What msgspec does not know is a NumPy scalar."""
    return msgspec.to_builtins(value, enc_hook=lambda scalar: scalar.item())


def _document(record: Record) -> Document:
    """Return the stored form. It starts with headlines for other programs, which are never read."""
    if isinstance(record, FitRecord):
        kind, decision, checks = "MixRankResults", record.decision, _plain(record.checks)
        body = {
            "n_components": decision.n_components,
            "lower_bound": record.lower_bound(),
            "ceiling": decision.ceiling,
            "at_ceiling": record.at_ceiling,
            "pvalues": decision.pvalues,
            "checks": checks and {key: checks[key] for key in checks if key != "specification"},
            **_plain(record),
        }
    elif isinstance(record, ClassRecord):
        kind = "TransitionResults" if record.has_waves else "ClassResults"
        body = {"n_classes": record.n_classes, "llf": record.fit.path[-1].loglik, **_plain(record)}
        body["fit"]["model"] = model_document(record.fit.model)
        body["codebook"]["chosen"] = None  # Nobody may be traced to a subset.
    else:
        # Each fit is stored as it would be alone, with its own version.
        kind, body = "ClassComparison", dict(vars(record))
        body["series"] = [
            {"fits": [*map(_document, series.fits)], "evidence": _plain(series.evidence)}
            for series in record.series
        ]
        body["recommended"] = record.recommended and _document(record.recommended)
    return {"format_version": len(MIGRATIONS[kind]) + 1, "kind": kind, **body}


def _record(document: Any, kind: str) -> Record:
    if not isinstance(document, dict) or "format_version" not in document:
        raise MixRankError(f"This is not the JSON of a mixrank result. {_REMEDY}")
    # The first files of all do not name their kind.
    if (stored_kind := document.get("kind", "MixRankResults")) != kind:
        raise MixRankError(
            f"This is the JSON of {stored_kind!r:.40}, not of {kind!r}. Open it with the from_json "
            "of that class."
        )
    version, migrations = document["format_version"], MIGRATIONS[kind]
    if type(version) is not int or version < 1:
        raise MixRankError(f"This stored result is damaged (its format_version). {_REMEDY}")
    if version > len(migrations) + 1:
        raise MixRankError(
            f"This result has format_version {version}, and mixrank {__version__} reads up to "
            f"{len(migrations) + 1}. Upgrade mixrank."
        )
    try:
        for migrate in migrations[version - 1 :]:
            migrate(document)
        return _converted(document, kind)
    except _FAULTS as error:
        raise MixRankError(f"This stored result is damaged ({error!r}). {_REMEDY}") from None


def _converted(document: Document, kind: str) -> Record:
    """Convert and check a document of the present format. Parts that are built first pass as is."""
    if kind == "MixRankResults":
        return _checked_count(msgspec.convert(document, FitRecord))
    if kind == "ClassComparison":
        for series in document["series"]:
            series["fits"] = [*map(_fit_of_table, series["fits"])]
        if document["recommended"] is not None:
            document["recommended"] = _fit_of_table(document["recommended"])
        return _checked_comparison(msgspec.convert(document, ComparisonRecord))
    fit = document["fit"]
    fit["model"] = model = model_from(fit["model"])
    for source in (fit, *fit["imputed"]):
        # A migration gives a hierarchy's parameters in parts, which only the model can join.
        if isinstance(parts := source["parameters"], dict):
            of_structure = model.parts[0].packed(**parts["structure"])
            source["parameters"] = model.packed(of_structure, parts["plain"]).tolist()
    record = msgspec.convert(document, ClassRecord)
    _require(record.has_waves == (kind == "TransitionResults"), "kind")
    return _checked_classes(record)


def _fit_of_table(document: Document) -> Record:
    has_waves = document.get("kind") == "TransitionResults"
    return _record(document, "TransitionResults" if has_waves else "ClassResults")


def model_document(model: Model) -> Document:
    """Store the layout once, and each part by its registered name, with its other fields."""

    def stored(part: Any) -> Document:
        settings = {f.name: getattr(part, f.name) for f in fields(part) if f.name != "layout"}
        return {"name": part.name, "items": settings.pop("items", ()), "settings": settings}

    parts = {"structure": stored(model.structure), "families": [*map(stored, model.families)]}
    ties = {"free": model.free, "constraints": model.constraints}
    return _plain({"layout": model.layout, **parts, **ties})


def model_from(document: Document) -> Model:
    layout = msgspec.convert(document["layout"], Layout)

    def restored(part: Document, kinds: Any) -> Any:
        kind = {kind.name: kind for kind in kinds}[part["name"]]
        return msgspec.convert(part["settings"] | {"layout": layout, "items": part["items"]}, kind)

    families = tuple(restored(part, FAMILIES) for part in document["families"])
    free = msgspec.convert(document["free"], tuple[int, ...])
    constraints = msgspec.convert(document.get("constraints", ()), tuple[Constraint, ...])
    return Model(layout, restored(document["structure"], STRUCTURES), families, free, constraints)


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"wrong {what}")


def _within(values: Iterable[float | None], low: float = 0, high: float = math.inf) -> bool:
    """Say whether the values that are given lie in a range, up to rounding."""
    low, high = low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
    return all(low <= value <= high for value in values if value is not None)


def _are_items(group: Sequence[int], items: int) -> bool:
    return len(set(group)) == len(group) > 0 and all(0 <= item < items for item in group)


def _check_sample(record: SampleRecord) -> None:
    items, rows = [c.item for c in record.columns], record.nobs + sum(record.dropped.values())
    _require(items == sorted(items) and set(items) == {*range(items[-1] + 1)}, "items")
    _require(all(column.levels >= len(column.labels) for column in record.columns), "levels")
    _require(all(column.missing <= rows for column in record.columns), "numbers of missing answers")
    _require(record.imputations is None or len(record.imputations.labels) > 1, "imputations")
    if (design := record.design) is not None:
        units, replicates = design.n_psu or record.nobs, design.weighting.replicates
        _require((design.psu is None) == (design.n_psu is None), "PSUs")
        _require(design.n_strata <= (design.n_psu or math.inf), "strata")
        _require(_within([design.effective_nobs], 1, record.nobs), "effective N")
        most = math.inf if replicates else min(units, record.nobs)
        _require(_within([design.df], 1, most), "degrees of freedom")
        _require(not replicates or len(replicates.scales) in (0, len(replicates.columns)), "scales")


def _checked_count(record: FitRecord) -> FitRecord:
    _check_sample(record)
    checked_options(record.method, record.options)
    _require(record.options.keys() == {*option_names(record.method)}, "options")
    _check_guarantee(record.decision.guarantee, record)
    if (held_out := record.held_out) is not None:
        _require(_within(held_out.strengths, 0, 1), "strengths")
        _require(_within([held_out.thinned_to], 1, record.nobs), "rows of the bound")
    _check_decision(record.decision, record)
    if record.checked is not None:
        _require(record.checked.findings.estimate == record.decision.n_components, "checked count")
        _check_findings(record.checked.findings, len(record.item_names()), record.nobs)
    return record


def _check_decision(decision: Decision, record: FitRecord) -> None:
    items, splits = len(record.item_names()), decision.findings
    for left, right in (decision.guarantee.deciding_split, *(found.split for found in splits)):
        _require(left and right and _are_items(left + right, items), "splits")
    _require(all(found.nobs <= record.nobs for found in splits), "rows of a split")
    pvalues = [*(decision.pvalues or ()), *(found.p_value for found in splits)]
    _require(_within(pvalues, -_ROUNDING, 1), "p-values")
    is_test = record.method == "calibrated" or record.options.get("criterion") == "sht"
    _require((decision.alpha is not None) == (decision.pvalues is not None) == is_test, "alpha")
    if decision.alpha is not None:
        tested = first_accepted(decision.pvalues or (), decision.alpha)
        _require(decision.n_components in (tested, max(tested, record.lower_bound())), "tests")
    _require((decision.criteria is not None) == (record.method == "ks" and not is_test), "criteria")
    _require((decision.threshold is None) == (record.method != "svt"), "threshold")


def _check_guarantee(guarantee: Guarantee, record: SampleRecord) -> None:
    splits, shares = len(guarantee.nobs), guarantee.squared_shares
    _require(guarantee.deciding < splits == len(guarantee.tails), "deciding split")
    _require(_within(guarantee.nobs, 1, record.nobs), "rows of a split")
    # The largest is N / (N − 1), at two rows.
    _require(len(guarantee.variances) == splits and _within(guarantee.variances, 0, 2), "variances")
    _require((shares is None) == (record.design is None), "shares")
    _require(shares is None or (len(shares) == splits and _within(shares, 0, 1)), "shares")
    _require(_within([guarantee.diameter], 0, MAX_DIAMETER), "diameter")
    _require(len(guarantee.bandwidths) == len(record.columns), "bandwidths")
    shown = np.array([guarantee.singular_values, guarantee.tail_norms]) / guarantee.scale
    for norms in (*guarantee.tails, *shown):
        _require(_within(norms, 0, 1) and _within(-np.diff(norms), -_ROUNDING), "spectrum")


def _check_findings(found: Findings, items: int, nobs: int) -> None:
    groups = [*found.blocks, *(link.items for link in found.links), found.tie]
    groups += filter(None, [found.examined, sum(found.blocks, ())])
    _require(all(group is None or _are_items(group, items) for group in groups), "checked items")
    _require(all(any({*k.items} <= {*b} for b in found.blocks) for k in found.links), "links")
    _require(len(found.examined) <= found.related <= items, "related items")
    _require(len(found.dependence) == math.comb(len(found.examined), 2), "dependence")
    _require(_within(found.dependence, -1, 1), "correlations")
    # A profile model, a second count and the bands of traits are not held to the estimate.
    _require(_within([found.n_components], 1, max(found.estimate, MOST_CLASSES)), "checked count")
    most = max(found.estimate, found.n_components)
    _require(_within([found.fitted_classes, found.groups], 1, most), "checked count")
    _require(_within([found.factors], 0, items) and _within([found.traits], 1, items), "traits")
    _require(_within([found.thinned_to], 1, nobs), "checked rows")


def _checked_classes(record: ClassRecord) -> ClassRecord:
    _check_sample(record)
    _check_layout(record)
    _check_fit(record)
    _check_grouping(record)
    _check_table(record)
    _check_estimates(record)
    _require(bool(record.paths) == isinstance(record.fit.model.families[0], Regressions), "paths")
    if (paths := record.paths) is not None:
        terms = Formulas.of(paths, ColumnNames(paths.columns)).terms
        _require([term.name for term in terms] == [entry.name for entry in paths.entries], "terms")
    _require(len({*record.names}) == len(record.names) in (0, record.n_classes), "names")
    named = {part for parts in record.class_notes for part in parts if isinstance(part, int)}
    _require(named <= {*record.numbers}, "classes of the notes")
    if record.findings is not None:
        _require(record.findings.n_components == record.n_classes, "recommended number")
        _check_findings(record.findings, len(record.item_names()), record.eligible)
    return record


def _check_layout(record: ClassRecord) -> None:
    """Require that the columns, the codebook and the model's layout describe the same items."""
    layout, entries = record.fit.layout, record.codebook.entries
    used = sorted(at for item in layout.items for at in item.columns)
    _require(used == [*range(len(record.columns))], "columns")
    for entry, bins, column in zip(entries, layout.columns, record.columns, strict=True):
        _require((entry.name, entry.kind) == (column.name, column.kind), "columns")
        _require(len(entry.numbers) == len(entry.labels), "codebook")
        _require(entry.transform or [s.name for s in entry.sources] == [entry.name], "codebook")
        _require(entry.span is None or entry.span[0] <= entry.span[1], "ranges")
        answers = len(entry.labels) if bins.edges is None else len(bins.edges) + 1
        _require(bins.scale or bins.size == answers + entry.missing_is_answer, "bins")
        _require(not bins.examples or np.shape(bins.examples)[0] == answers, "bins")
        _require((bins.edges is None) == (entry.kind in DISCRETE), "bins")
        _require(np.all(np.diff(bins.edges or ()) > 0), "bins")
        _require(not bins.scale or (bins.edges, bins.size) == ((), 0), "scales")
    for item in layout.items:
        sizes = [layout.columns[at].size for at in item.columns]
        cells = np.reshape(item.cells, (len(item.cells), len(sizes)))
        _require(np.all((cells >= 0) & (cells < sizes)), "cells")


def _check_fit(record: ClassRecord) -> None:
    """Require valid parameters of the model, and that all else about the fit has their shape."""
    fit, model, classes = record.fit, record.fit.model, record.n_classes
    parameters, items = np.array(fit.parameters), [*range(len(fit.layout.items))]
    _require(sorted(at for family in model.families for at in family.items) == items, "families")
    _require({*model.free, *(at for r in fit.residuals for at in r.items)} <= {*items}, "items")
    _require(parameters.shape == (fit.path[-1].classes, model.spans[-1].stop), "parameters")
    sets = len(record.imputations.labels) if record.imputations else 0
    _require([np.shape(one.parameters) for one in fit.imputed] == [parameters.shape] * sets, "sets")
    with np.errstate(all="raise", under="ignore"):
        _require(np.allclose(parameters, model.normalised(parameters)), "parameters")
        if record.paths is None:
            drawn = model.sample(parameters, 2, np.random.default_rng(0))
            _require(np.isfinite(posterior_of(model, parameters, drawn)).all(), "parameters")
    for step in fit.path:
        _require(step.loglik <= 1e-6 or fit.layout.measured, "log-likelihood")
        _require(_within([step.smallest_share], 0, 1) and step.reached <= step.starts, "path")
    _require(all(pair.value >= 0 for pair in fit.residuals), "residuals")
    for table in (fit.classification, fit.classification if fit.overlap is None else fit.overlap):
        _require(np.shape(table) == (classes, classes) and np.min(table) >= 0, "classification")
        # The shares are the mean posterior only at a free maximum, and where all rows count alike.
        may_differ = record.grouping or model.constraints or not fit.path[-1].converged
        is_close = np.allclose(np.sum(table, axis=0), model.shares(parameters), atol=0.01)
        _require(is_close or may_differ, "classification")
    _require(len(select(fit.tests, "constraints")) == bool(model.constraints), "tests")
    if model.constraints:
        restriction = model.restriction(classes)
        _require(restriction.places[0] >= 0, "constraints")
        first = np.array(fit.imputed[0].parameters) if fit.imputed else parameters
        _require(restriction.is_met(first), "constraints")
    if fit.covariance is not None:
        unpacked(fit.covariance, int(named_vector(record).is_stored.sum()))


def _check_grouping(record: ClassRecord) -> None:
    """Require that the groups, schools and waves are those of the model's structure."""
    structure, axes = record.fit.model.structure, record.axes
    _require(bool(axes) == bool(record.grouping) == isinstance(structure, Hierarchy), "structure")
    for axis in AXES:
        _require(len({*axes.get(axis, "1")}) == getattr(structure, f"{axis}s", 1), f"{axis}s")
    _require(not record.groups or len(record.groups.keys) == len(record.groups.labels), "groups")
    if (schools := record.schools) is not None:
        _require(_within(schools.pvalues, 0, 1), "schools")
        _require(all(fit.name.isdecimal() for fit in schools.path), "numbers of types")
    if (waves := record.waves) is not None:
        _require(len(waves.answered) == len(waves.labels), "waves")
        widths = [len(record.codebook.sources)] * len(waves.labels) if waves.id is None else []
        _require([*map(len, waves.sources)] == widths, "waves")
        _require(_within(waves.within_pvalues + waves.carry_over_pvalues, 0, 1), "tests")
        _require(all(fit.name.isdecimal() for fit in waves.path), "numbers of classes")
    tested = [model.test is not None for model in record.invariance_models]
    _require(all(tested[1:]) and not any(tested[:1]), "tests of invariance")


def _check_table(record: ClassRecord) -> None:
    """Require that the table of estimates has the rows that the frames and reports read."""
    classes, axes, names = record.n_classes, record.axes, [c.name for c in record.columns]
    limits = {"number": classes, "versus": classes} | {a: len(axes.get(a, ())) for a in AXES}
    for key, most in limits.items():
        _require(all(getattr(row, key) <= most for row in record.estimates), f"{key} of a row")
    for component in _BY_CLASS:
        for run in runs(record.rows(component)):
            _require([row.number for row in run] == [*record.numbers], "classes of the estimates")
            _require(
                len(pivot(run, "item", "level", "versus", *AXES)) == 1, "keys of the estimates"
            )
    places = pivot(record.rows("share"), *AXES)
    _require(len(places[0, 0, 0]) == classes, "shares")
    _require(all(row.estimate is not None for row in record.rows("share")), "shares")
    _require(
        len(record.detailed("share")) == classes * math.prod(map(len, axes.values())), "shares"
    )
    steps = len(axes.get("wave", "1")) - 1
    _require(len(record.rows("transition", group=0, type=0)) == steps * classes**2, "transitions")
    profiles = record.rows("profile", **POOLED), *pivot(record.rows("profile"), *AXES).values()
    for rows in profiles if record.paths is None else ():
        by_item = pivot(rows, "item")
        _require([*by_item] == names, "profiles")
        for entry in record.codebook.entries:
            levels = [run[0].level for run in runs(by_item[entry.name])]
            _require(
                levels[: len(entry.labels) or 2] == [*(entry.labels or ("mean", "sd"))], "profiles"
            )
            _require(len(levels) >= len(entry.labels) + entry.missing_is_answer, "profiles")
    _require(all(row.item in names for row in record.rows("one_step_profile")), "profiles")
    _require(not record.regression or record.rows("coefficient"), "coefficients")
    for name in record.numeric_covariates:
        np.array([row.level for row in record.rows("prediction", item=name)], dtype=float)
    _require(all(t.nobs for t in select(record.tests, "outcome", "effect")), "tests of outcomes")
    modelled = [
        {*pivot(record.rows("effect"), "item")},
        {t.item for t in select(record.tests, "effect")},
    ]
    _require(modelled == [{*record.outcome_families}] * 2, "regressions of outcomes")
    sizes = [record.fit.layout.columns[at].size for at in categorical(record.fit)]
    for pattern in record.patterns:
        _require(all(-1 <= a < b for a, b in zip(pattern.codes, sizes, strict=True)), "patterns")
    _require(
        {t.item for t in select(record.tests, "invariance")} <= {*record.item_names()}, "tests"
    )


def _check_estimates(record: ClassRecord) -> None:
    """Require that each estimate lies in its interval, and is what the parameters say."""
    for row in record.estimates:
        ends = [end for end in (row.conf_low, row.estimate, row.conf_high) if end is not None]
        _require(ends == sorted(ends) and (row.size is None or _within(ends, 0, 1)), "intervals")
    _require(
        all((row.estimate or 0) >= 0 for row in record.rows("profile", level="sd")), "profiles"
    )
    # The means of imputations' estimates are not quite those of the mean of their parameters.
    if record.imputations is None:
        named = named_vector(record)
        values = named.values(np.array(record.fit.parameters)).tolist()
        for found, value in zip(rows_of(record, named.keys), values, strict=True):
            # A probability on the boundary is shown as 0.
            if found is not None and found.estimate:
                _require(
                    math.isclose(found.estimate, value, rel_tol=1e-6, abs_tol=1e-6), "estimates"
                )


def _checked_comparison(record: ComparisonRecord) -> ComparisonRecord:
    pvalues = list[float | None](record.rank_pvalues)
    for series in record.series:
        numbers = [*range(1, len(series.evidence) + 1)]
        _require([fit.n_classes for fit in series.fits] == numbers, "fits")
        _require({fit.nobs for fit in series.fits} == {record.sample.nobs}, "rows")
        _require(_within([test.draws for test in series.evidence], 0, record.bootstrap), "draws")
        pvalues += [p for test in series.evidence for p in (test.vlmr_p, test.blrt_p)]
    _require(_within(pvalues, -_ROUNDING, 1), "p-values")
    return record
