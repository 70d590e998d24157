"""Results as the plain values that an R fit holds, so that it reports without Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixrank.api.class_results import ClassResults, class_record_of
from mixrank.api.comparison_results import ClassComparison
from mixrank.api.count_results import MixRankResults, record_of
from mixrank.api.transition_results import TransitionResults, results_of
from mixrank.core.options import LEVEL
from mixrank.files.r_columns import Record, pack_frame
from mixrank.files.r_wire import unbox
from mixrank.inference.estimates import Estimate
from mixrank.r import figures
from mixrank.reports import count as wording
from mixrank.reports import recommendation
from mixrank.reports.classes.model_tables import specification
from mixrank.reports.count import sections
from mixrank.reports.data_sections import lost_rows
from mixrank.reports.document import Facts, Section, Table
from mixrank.reports.figures.count import KINDS
from mixrank.reports.model_table import reasons, verdict
from mixrank.reports.words import classes as counted_classes
from mixrank.results.comparison import ComparisonRecord, Series
from mixrank.results.count import FitRecord
from mixrank.results.records import ClassRecord

_FURTHER = "density", "variances", "covariances", "min_sd", "ratings", "starts", "free", "n_types"
_ESTIMATES = (
    *("shares", "profiles", "coefficients"),
    *("group_shares", "types", "wave_shares", "transitions"),
)
_TABLES = (
    *("shares", "profiles", "path", "residuals", "classification", "coefficients", "tree"),
    *("group_shares", "types", "type_path", "wave_shares", "transitions"),
)


def record_in(json: Any) -> ClassRecord:
    """Of the classes or transitions that R sent back."""
    text = unbox(json)
    has_waves = f'"kind": "{TransitionResults.__name__}"' in str(text)[:60]
    return class_record_of((TransitionResults if has_waves else ClassResults).from_json(text))


def estimate_tables(record: ClassRecord) -> dict[str, pd.DataFrame]:
    """Those that have intervals."""
    found = {name: getattr(results_of(record), name, None) for name in _ESTIMATES}
    return {name: table for name, table in found.items() if table is not None}


def basis_of(record: ClassRecord, rows: Sequence[Estimate], nobs: int | None) -> Record:
    """What a second step's table lacks for other levels, for `nobs()` and for `df.residual()`."""
    return {
        "df": np.array([each.df for each in rows], dtype=float),
        "size": np.array([each.size for each in rows], dtype=float),
        "nobs": nobs or record.nobs,
        "n_classes": record.n_classes,
        "design_df": np.nan if record.design is None else float(record.design.df),
    }


def describe_fit(record: FitRecord) -> Record:
    """What `new_fit` in R is made from."""
    results = MixRankResults(record)
    pvalues = results.pvalues
    fields = {
        "mixrank_version": record.mixrank_version,
        "method": results.method,
        "options": results.options,
        "n_components": results.n_components,
        "nobs": results.nobs,
        "dropped": results.dropped,
        "lost_rows": lost_rows(record),
        "ceiling": results.ceiling,
        "at_ceiling": results.at_ceiling,
        "notes": texts(results.notes),
        "singular_values": results.singular_values,
        "tail_norms": results.tail_norms,
        "threshold": results.threshold,
        "pvalues": None if pvalues is None else pvalues.to_numpy(),
        "checks": _checks(record),
        "level": LEVEL,
        "lower_bound": results.lower_bound(LEVEL),
        "detectable": results.detectable(LEVEL),
        **_summaries(results),
        "methods_sentence": results.methods_sentence(),
        "figures": {kind: figures.of_fit(record, kind) for kind in KINDS},
        "json": results.to_json(),
    }
    tables = {
        "items": results.items,
        "splits": results.splits,
        "conf_int": results.conf_int(LEVEL),
        "tidy": results.tidy(),
        "glance": results.glance().astype({"verdict": "string"}),
    }
    return {"fields": fields, "tables": {name: pack_frame(t) for name, t in tables.items()}}


def describe_classes(record: ClassRecord) -> Record:
    """What `new_classes` in R is made from."""
    classes, checked = results_of(record), record.findings
    figure, points = figures.of_classes(record)
    numbers = ("n_classes", "nobs", "dropped", "llf", "n_params", "aic", "bic", "entropy")
    fields = {
        "mixrank_version": record.mixrank_version,
        **{name: getattr(classes, name) for name in numbers},
        "lost_rows": lost_rows(record),
        "notes": texts(classes.notes),
        "reasons": _lines(recommendation.facts(checked, record.item_names()) if checked else []),
        "names": classes.names and texts(classes.names),
        "level": LEVEL,
        "columns": texts(record.sources),
        "roles": record.roles,
        "keys": record.keys,
        "missing": record.missing,
        "specification": _model(specification(record)),
        **_summaries(classes),
        "figures": {
            "profiles": figure,
            "tree": figures.of_tree(record),
            **figures.of_groups(record),
        },
        "json": classes.to_json(),
    }
    tables = {name: getattr(classes, name, None) for name in _TABLES}
    tables |= {"glance": classes.glance(), "figure": points}
    if isinstance(classes, ClassResults):
        tables["params"] = classes.params.rename_axis("name").to_frame()
    packed = {name: pack_frame(table) for name, table in tables.items() if table is not None}
    if (found := record.regression) is not None:
        packed["coefficients"]["basis"] = basis_of(record, found.coefficients, found.nobs)
    return {"fields": fields, "tables": packed}


def describe_comparison(record: ComparisonRecord) -> Record:
    """What `new_comparison` in R is made from."""
    table = ClassComparison(record)
    best = map(record.best, range(1, record.most + 1))
    fields = {
        "nobs": table.nobs,
        "dropped": record.sample.dropped,
        "lost_rows": lost_rows(record.sample),
        "notes": texts(table.notes),
        "reasons": _lines(reasons(record)),
        "verdict": " ".join(verdict(record)),
        **_summaries(table),
        "figure": figures.of_models(record),
        "json": table.to_json(),
    }
    return {
        "fields": fields,
        "tables": {"tidy": pack_frame(table.tidy()), "choices": pack_frame(table.choices)},
        "models": {each.name: [*map(describe_classes, each.fits)] for each in record.series},
        "best": texts([Series((fit,), ()).name for fit in best]),
        "recommended": record.chosen and describe_classes(record.chosen),
    }


def summary_at(results: MixRankResults, level: float, full: bool = False) -> Record:
    """The summary, with the statements at another level after its answer."""
    from mixrank.reports.printout import summary

    record, intervals = record_of(results), results.conf_int(level)
    percent, number = f"{100 * level:.12g}%", wording.spectrum_format(record)
    bound = f"at least {counted_classes(results.lower_bound(level))} ({wording.bound_kind(record)})"
    facts = ((f"{percent} lower bound", bound), ("Detectable", number(results.detectable(level))))
    spectrum = np.column_stack([results.singular_values, intervals[["lower", "upper"]]])
    rows = tuple(
        (str(rank), *map(number, values))
        for rank, values in enumerate(spectrum[: len(results.tidy())], start=1)
    )
    blocks = (
        Facts(facts),
        Table(("Rank", "Singular value", "Lower", "Upper"), rows, "rrrr"),
        f"The other sections are at {LEVEL:.0%}. The estimate does not depend on this level.",
    )
    answer, *rest = sections(record)
    return _markups(summary([answer, Section(f"With {percent} confidence", blocks), *rest], full))


def texts(values: Any) -> np.ndarray:
    """What R reads as a character vector."""
    return np.array(values, dtype=object)


def _checks(record: FitRecord) -> Record | None:
    checks = record.checks
    if checks is None or record.checked is None:
        return None
    found, names = record.checked.findings, record.item_names()
    model = ("Recommended", f"{recommendation.model(found, names)}.")
    return {
        "n_components": checks.n_components,
        "verdict": checks.verdict,
        "n_traits": checks.n_traits,
        "blocks": [texts(block) for block in checks.blocks],
        "formula": checks.formula,
        "specification": _model(checks.specification),
        "text": _lines([model, *recommendation.facts(found, names, with_estimate=False)]),
    }


def _model(specification: Record) -> Record:
    """R adds the arguments that describe the rows, as they were written there."""
    links = specification["links"] or {}
    return {
        **{name: specification[name] for name in ("formula", "n_classes", "traits")},
        "links": [texts(link) for link in links],
        "kinds": texts([*links.values()]),
        "further": {
            name: texts(value) if isinstance(value, list) else value
            for name, value in specification.items()
            if name in _FURTHER
        },
    }


def _lines(facts: Sequence[tuple[str, str]]) -> np.ndarray:
    return texts([f"{name}: {text}" for name, text in facts])


def _summaries(results: Any) -> Record:
    return {"summary": _markups(results.summary()), "details": _markups(results.summary(True))}


def _markups(summary: Any) -> Record:
    return {"text": summary.as_text(), "html": summary.as_html(), "latex": summary.as_latex()}
