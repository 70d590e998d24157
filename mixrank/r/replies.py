"""The one shape of every reply to R: public results, as the plain values that R keeps.

`for_r` turns any value into lists, vectors and frames. A result becomes a list of all its public
properties, with its summaries, its figures' content and its JSON, so that R reports and draws it
without Python. Whatever a result gains in Python thus reaches R by itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixrank.api.class_results import ClassResults, TransitionResults, results_of
from mixrank.api.comparison_results import ClassComparison
from mixrank.api.count_results import MixRankResults
from mixrank.api.results import record_of
from mixrank.core.options import LEVEL
from mixrank.errors import MixRankError
from mixrank.files.r_wire import Record, texts
from mixrank.formula.names import ColumnNames
from mixrank.inference.estimates import Estimate
from mixrank.reports import count as wording
from mixrank.reports import recommendation
from mixrank.reports.classes import paths
from mixrank.reports.data_sections import lost_rows, units
from mixrank.reports.document import Facts, Section, Table
from mixrank.reports.figures.classes import kinds_of, profiles, tree
from mixrank.reports.figures.count import KINDS, elbow, figure
from mixrank.reports.figures.paths import curves, effects
from mixrank.reports.model_table import reasons, verdict
from mixrank.reports.words import classes as counted_classes
from mixrank.results import frames
from mixrank.results.comparison import ComparisonRecord, Series
from mixrank.results.count import FitRecord
from mixrank.results.records import ClassRecord
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.visits import Formulas, Paths

RESULTS: tuple[Any, ...] = MixRankResults, ClassResults, TransitionResults, ClassComparison
# A profile plot has fewer lines than in Python, as R's device does not grow with them.
_MOST_LINES = 40
# R keeps what these methods of a count give with their default arguments.
_STATEMENTS = "lower_bound", "detectable", "conf_int", "methods_sentence", "tidy"


def for_r(value: Any) -> Any:
    """Convert a value for the wire. Records become lists, and runs of texts or numbers vectors."""
    if isinstance(value, RESULTS):
        return for_r(record_of(value))
    if type(value) in _DESCRIBED:
        return for_r(_DESCRIBED[type(value)](value))
    if isinstance(value, pd.Series):
        return pd.DataFrame({"name": texts(value.index), "value": value.to_numpy()})
    if isinstance(value, pd.DataFrame):
        is_labelled = value.index.names == [None] and value.index.inferred_type == "string"
        return value.rename_axis("name") if is_labelled else value
    if hasattr(value, "as_latex"):
        return {"text": value.as_text(), "html": value.as_html(), "latex": value.as_latex()}
    if is_dataclass(value) or hasattr(value, "_asdict"):
        value = vars(value) if is_dataclass(value) else value._asdict()
    if isinstance(value, Mapping):
        return {name: for_r(field) for name, field in value.items()}
    if isinstance(value, list):
        return texts(value) if all(isinstance(x, str) for x in value) else [*map(for_r, value)]
    if isinstance(value, tuple | np.ndarray):
        vector = np.asanyarray(value)
        return vector.astype(np.int32) if vector.dtype.kind == "i" else vector
    return value


def _properties(results: Any) -> Record:
    kind = type(results)
    names = (name for name in dir(kind) if isinstance(getattr(kind, name, None), property))
    return {name: getattr(results, name) for name in names if not name.startswith("_")}


def _shared(results: Any, sample: Any) -> Record:
    """Return the fields that every kind of fit has in R."""
    return {
        "mixrank_version": sample.mixrank_version,
        "level": LEVEL,
        "nobs": results.nobs,
        "units": units(sample),
        "dropped": sample.dropped,
        "lost_rows": lost_rows(sample),
        "notes": [*results.notes],
        "summary": results.summary(),
        "details": results.summary(True),
        "json": results.to_json(),
    }


def _count(record: FitRecord) -> Record:
    results, checks = MixRankResults(record), None
    if record.checks is not None and record.checked is not None:
        findings, names = record.checked.findings, record.item_names()
        model = "Recommended", f"{recommendation.model(findings, names)}."
        checks = vars(record.checks) | {
            "blocks": [*record.checks.blocks],
            "specification": _specification(record.checks.specification),
            "text": _lines([model, *recommendation.facts(findings, names, with_estimate=False)]),
        }
    return {
        **_properties(results),
        **_shared(results, record),
        **{name: getattr(results, name)() for name in _STATEMENTS},
        "glance": results.glance().astype({"verdict": "string"}),
        "checks": checks,
        "figures": {kind: _figure(figure, record, kind) for kind in KINDS},
    }


def _classes(record: ClassRecord) -> Record:
    results, findings = results_of(record), record.findings
    fields = _properties(results) | _shared(results, record) | class_figures(record)
    if "specification" in fields:
        fields["specification"] = _specification(fields["specification"])
    if record.regression is not None and not record.has_waves:
        fields["coefficients"] = regression(record)
    fields |= {
        "glance": results.glance(),
        "reasons": _lines(recommendation.facts(findings, record.item_names()) if findings else []),
        "columns": [*record.sources],
        "roles": record.roles,
        "keys": record.keys,
        "missing": record.missing,
    }
    if (asked := record.paths) is None:
        return fields
    return fields | {
        "variances": frames.variances(record),
        "reasons": _lines([*paths.facts(record, asked)]),
        "columns": formulas_of(asked).sources,
        "responses": formulas_of(asked).answers,
        "keys": {} if asked.id is None else {"id": asked.id},
    }


def formulas_of(asked: Paths) -> Formulas:
    return Formulas.of(asked, ColumnNames(asked.columns))


def _comparison(record: ComparisonRecord) -> Record:
    table, best = ClassComparison(record), map(record.best, range(1, record.most + 1))
    return _shared(table, record.sample) | {
        "reasons": _lines(reasons(record)),
        "verdict": " ".join(verdict(record)),
        "figure": elbow(record, None),
        "tidy": table.tidy(),
        "choices": table.choices,
        "models": {series.name: [*series.fits] for series in record.series},
        # Each number's best fit is among the models, so only the name of its model is sent.
        "fits": [Series((fit,), ()).name for fit in best],
        "best": record.chosen,
    }


_DESCRIBED: dict[type, Any] = {
    FitRecord: _count,
    ClassRecord: _classes,
    ComparisonRecord: _comparison,
}


def class_figures(record: ClassRecord, **chosen: Any) -> Record:
    """Return every figure, and as ``figure`` a row for each class on each line of the profiles."""
    if record.paths is not None:
        charts = {"profiles": curves(record), "effects": effects(record)}
        return {"figures": charts | {"tree": _figure(tree, record)}}
    shape, lines = profiles(record, _MOST_LINES, **chosen)
    rows = [
        (number, line.text, line.kind, at, *numbers)
        for number, line in enumerate(lines, start=1)
        for at, numbers in enumerate(zip(line.values, *line.interval, strict=True), start=1)
    ]
    names = ["line", "label", "kind", "class", "value", "lower", "upper"]
    figures = {"profiles": shape, "tree": _figure(tree, record)}
    figures |= {kind: chart(record) for kind, chart in kinds_of(record).items()}
    return {"figures": figures, "figure": pd.DataFrame(rows, columns=names)}


def second_step(
    record: ClassRecord, table: Any, rows: Sequence[Estimate], nobs: int | None
) -> Record:
    """Return a frame of these `rows`, and what it lacks for other levels and for `nobs()`."""
    basis = {
        "df": np.array([row.df for row in rows], dtype=float),
        "size": np.array([row.size for row in rows], dtype=float),
        "nobs": nobs or record.nobs,
        "n_classes": record.n_classes,
        "design_df": np.nan if record.design is None else float(record.design.df),
    }
    attributes = {name: np.asarray(value, float) for name, value in table.attrs.items()}
    return {"table": table, "attributes": attributes, "basis": basis}


def regression(record: ClassRecord) -> Record:
    """Return the coefficients of a record that has covariates, as a `second_step`."""
    assert record.regression is not None
    table, rows = results_of(record).coefficients, record.rows("coefficient", "direct")
    return second_step(record, table, rows, record.regression.nobs)


def summary_at(record: FitRecord, level: float, full: bool = False) -> Any:
    """Return a count's summary, with the statements at another level after its answer."""
    from mixrank.reports.printout import summary

    results = MixRankResults(record)
    intervals = results.conf_int(level)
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
    answer, *rest = wording.sections(record)
    return summary([answer, Section(f"With {percent} confidence", blocks), *rest], full)


def _figure(make: Any, *arguments: Any) -> Any:
    """Make a figure, or keep the reason why there is none, which R gives if it is asked to draw."""
    try:
        return make(*arguments)
    except MixRankError as error:
        return {"refusal": str(error)}


def _specification(arguments: Record) -> Record:
    """Leave out the arguments that describe the rows, which R adds as they were written there."""
    links, of_rows = arguments.get("links") or {}, DataKeywords.declarations()
    model = {name: value for name, value in arguments.items() if name not in of_rows}
    return model | {"links": [*links], "kinds": [*links.values()]}


def _lines(facts: Sequence[tuple[str, str]]) -> list[str]:
    return [f"{name}: {text}" for name, text in facts]
