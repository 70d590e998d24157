"""The stored form of fitted classes, and what makes a file sound."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from mixrank.report.classes import tables
from mixrank.report.classes.record import ClassRecord
from mixrank.report.classes.sections import sections
from mixrank.report.storage import Format, require


def dump(record: ClassRecord) -> str:
    return FORMAT.dump(record, {"n_classes": record.n_classes, "llf": record.fit.path[-1].loglik})


def _check(record: ClassRecord) -> None:
    fit, layout, entries = record.fit, record.fit.layout, record.codebook.entries
    names = [column.name for column in record.columns]
    used = sorted(at for item in layout.items for at in item.columns)
    require(used == list(range(len(names))) and names == [e.name for e in entries], "columns")
    for entry, margin, column in zip(entries, layout.margins, record.columns, strict=True):
        answers = len(entry.labels) if margin.edges is None else len(margin.edges) + 1
        require(margin.size == answers + entry.missing_is_answer, "bins")
        require((margin.edges is None) != (entry.kind == "continuous"), "bins")
        require(all(a < b for a, b in pairwise(margin.edges or ())), "bins")
        require(entry.kind == column.kind and len(entry.numbers) == len(entry.labels), "codebook")
        require(entry.transform or [s.name for s in entry.sources] == [entry.name], "codebook")
    for item in layout.items:
        cells, sizes = np.array(item.cells), [layout.margins[at].size for at in item.columns]
        require(
            cells.shape[1] == len(sizes) and cells.min() >= 0 and np.all(cells < sizes), "cells"
        )
    parameters = np.array(fit.parameters)
    require(parameters.shape == (record.n_classes, layout.starts[-1]), "parameters")
    require(
        parameters.min() > 0 and np.allclose(parameters, layout.normalised(parameters)),
        "parameters",
    )
    require(np.shape(fit.classification) == (record.n_classes,) * 2, "classification")
    for estimates in (fit.shares, fit.profiles):
        numbers = [*range(1, record.n_classes + 1)] * (len(estimates) // record.n_classes)
        require(estimates and [each.number for each in estimates] == numbers, "estimates")
        require(all(each.estimate is not None for each in estimates), "estimates")
    require({each.name for each in fit.profiles} == set(names), "profiles")
    # Whatever else a report needs is found by making one.
    for report in (sections, tables.residuals, tables.glance):
        report(record)


FORMAT = Format("ClassResults", ClassRecord, _check)
