"""R's requests that make a result: the rows and the arguments that it sends, as Python's.

R writes its own signatures out, and passes every keyword on by name to the function of that name.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import mixrank
from mixrank import simulate
from mixrank.api.compare_classes import NO_COVARIATES
from mixrank.api.fit_trajectories import RegressionArguments, TrajectoryArguments
from mixrank.api.results import record_of
from mixrank.api.second_steps import with_covariates
from mixrank.errors import MixRankError
from mixrank.files.r_wire import Record, unbox, unpack_sample
from mixrank.formula.names import ColumnNames
from mixrank.r.selection import SentFormula, further_terms
from mixrank.reports.figures.count import refits
from mixrank.sample.answers import EVERY_ITEM
from mixrank.sample.visits import Formulas, Paths


class Request:
    """A sample from `pack_request` in R, with the `options` that go beside it.

    Wide data have the first wave's formula in the request, and the others in `later`.
    """

    def __init__(self, request: Record, options: Any = (), later: Sequence[Record] = ()) -> None:
        self.formulas = [SentFormula.of(**sent) for sent in (request["formula"], *later)]
        self.formula: Any = self.formulas[0].resolved
        self.covariates = self.formulas[0].covariates
        keywords = {name: unbox(request[name]) for name in ("missing", "na_values")}
        items = [name for formula in self.formulas for name in formula.items]
        self.data, roles, self.notes = unpack_rows(request["sample"], keywords["na_values"], items)
        self.keywords, self.options = keywords | roles, dict(unbox(options))
        if links := self.options.get("links"):
            self.options["links"] = {tuple(link["items"]): link["kind"] or None for link in links}
        if start := self.options.get("start"):
            self.options["start"] = mixrank.ClassResults.from_json(start)

    @property
    def waves(self) -> Any:
        """The formulas of wide data, or else None."""
        return [formula.resolved for formula in self.formulas] if self.formulas[1:] else None

    def answered_by(self, function: Any, formula: Any = None, **more: Any) -> Any:
        """Call a front function, and add R's notes on the design to the record that it makes."""
        keywords = self.keywords | self.options | more
        results = function(formula or self.formula, self.data, **keywords)
        return record_of(results).with_notes(*self.notes)


def unpack_rows(
    sample: Record, na_values: Any, items: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    """Unpack a sample. Missing codes that name no column are for the items alone."""
    given = dict(na_values) if isinstance(na_values, Mapping) else {EVERY_ITEM: na_values}
    of_items = [] if EVERY_ITEM in items else given.pop(EVERY_ITEM, [])
    na_values = given | {name: [of_items, given.get(name)] for name in items}
    return unpack_sample(sample, na_values)


def estimate(**sent: Any) -> Any:
    return Request(**sent).answered_by(mixrank.estimate)


def compare(**sent: Any) -> pd.DataFrame:
    request = Request(**sent)
    table = mixrank.compare(request.formula, request.data, **request.keywords, **request.options)
    return table.assign(notes=[" ".join(filter(None, [*request.notes, n])) for n in table["notes"]])


def refit(**sent: Any) -> Record:
    """Refit svt over bandwidths and delta, and give the figure with its cells as a frame."""
    request = Request(**sent)
    model = mixrank.MixRank.from_formula(request.formula, request.data, **request.keywords)
    grid = refits(lambda **more: record_of(model.fit("svt", **request.options | more)))
    cells = {"delta": np.take(grid.deltas, grid.y), "multiple": np.take(grid.multiples, grid.x)}
    table = pd.DataFrame({**cells, "n_components": grid.values, "own": grid.marked})
    return {"table": table, "figure": grid}


def fit_classes(**sent: Any) -> Any:
    request = Request(**sent)
    record = request.answered_by(mixrank.fit_classes)
    if request.covariates is None:
        return record
    return with_covariates(record, request.covariates, request.data)


def fit_transitions(covariates: Any, **sent: Any) -> Any:
    request = Request(**sent)
    terms = covariates and further_terms(**covariates)
    return request.answered_by(mixrank.fit_transitions, request.waves, covariates=terms)


def _paths(caller: Any, formula: Any, options: Any) -> Paths:
    kind = TrajectoryArguments if unbox(caller) == "fit_trajectories" else RegressionArguments
    return kind.among(dict(unbox(options))).paths(unbox(formula))


def select_paths(names: Any, reserved: Any, **model: Any) -> Record:
    """Name the columns to send for trajectories or regressions, and those of the response."""
    formulas = Formulas.of(_paths(**model), ColumnNames(names.tolist()), reserved.tolist())
    return {"columns": formulas.sources, "responses": formulas.answers}


def fit_paths(caller: Any, request: Record, responses: Any, options: Any) -> Any:
    keywords = {name: unbox(request[name]) for name in ("formula", "missing", "na_values")}
    data, roles, notes = unpack_rows(request["sample"], keywords["na_values"], responses.tolist())
    results = getattr(mixrank, unbox(caller))(data=data, **keywords, **roles, **unbox(options))
    return record_of(results).with_notes(*notes)


def compare_classes(**sent: Any) -> Any:
    request = Request(**sent)
    if request.covariates is not None:
        raise MixRankError(NO_COVARIATES)
    keywords, notes = request.keywords | request.options, request.notes
    formula = request.waves or request.formula
    record = record_of(mixrank.compare_classes(formula, request.data, **keywords))
    series = (replace(s, fits=(*(f.with_notes(*notes) for f in s.fits),)) for s in record.series)
    return replace(record, series=(*series,), notes=(*record.notes, *notes))


def study(designs: Any, options: Record) -> pd.DataFrame:
    return simulate.study([*map(_population, unbox(designs))], **unbox(options))


def _population(described: Any) -> Any:
    """Make a `Mixture` of what R's `pack_population` sent. A paper design's number stays."""
    if not isinstance(described, dict):
        return described
    given = dict(described["items"]).items()
    items = {name: [_distribution(law, name) for law in laws] for name, laws in given}
    return simulate.Mixture(described["weights"], items, described["name"])


def _distribution(given: Any, item: str) -> Any:
    if not isinstance(given, dict) or not isinstance(given.get("scipy"), str):
        return given
    from scipy import stats

    parameters = dict(given)
    name = parameters.pop("scipy")
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise MixRankError(
            f"Item {item!r} asks for {name!r}, which is no distribution of scipy.stats. Give a "
            "name such as 'norm', 'uniform' or 'poisson'."
        )
    try:
        frozen = family(**parameters)
        float(frozen.rvs(random_state=0))
    except (TypeError, ValueError):
        is_smooth = isinstance(family, stats.rv_continuous)
        names = ", ".join(filter(None, [family.shapes, "loc", "scale" if is_smooth else ""]))
        raise MixRankError(
            f"Item {item!r} gives {name!r} the parameters {parameters}, which it cannot take. Give "
            f"one number in range for each that it needs of {names}."
        ) from None
    return frozen
