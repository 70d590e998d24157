"""Which of R's rows a fit was made from, for `fitted()` and `as_polca()`."""

import math
from functools import partial

import numpy as np
import pandas as pd

from mixrank.core.rows import Chunk, Gathered
from mixrank.core.sample import Sample
from mixrank.errors import MixRankError, quietly
from mixrank.files.r_columns import Record
from mixrank.formula.covariates import Covariates, Variable
from mixrank.formula.terms import plain_term
from mixrank.inference.first_step import loglik_and_overlap
from mixrank.inference.two_step import FirstStep
from mixrank.results.records import ClassRecord
from mixrank.sample import model_matrix as grids
from mixrank.sample.second_step import read_second_step


def fitted_rows(record: ClassRecord, data: pd.DataFrame) -> Record:
    """Their positions from 1, their masses, and each column's bins from 1, with 0 for a gap."""
    if record.imputations is not None:
        raise MixRankError(
            "These classes are pooled over imputations, so they have no one set of rows. Use "
            "predict() with one completed data set."
        )
    name = max(map(str, data.columns), key=len) + " row"
    data = data.assign(**{name: np.arange(len(data))})
    wanted = Covariates(((Variable(name, plain_term(name)),),))
    with quietly():
        step = read_second_step(
            wanted, [], data, record.codebook, record.roles, record.weighting, record.missing, "row"
        )
    _check_same(record, step.sample)
    usable = step.sample.rows.map(partial(grids.complete_rows, step.first_place))
    rows = Chunk.joined(usable.total(Gathered.of).parts)
    order = np.argsort(rows.columns[-1])
    entries = record.codebook.entries
    return {
        "rows": rows.columns[-1][order].astype(int) + 1,
        "masses": rows.masses()[order].astype(float),
        "answers": {
            entry.name: rows.columns[at][order].astype(int) + 1
            for at, entry in enumerate(entries)
            if entry.kind != "continuous"
        },
    }


def _check_same(record: ClassRecord, sample: Sample) -> None:
    """The name in a call may since have been given to other data."""
    fit, grouping = record.fit, record.grouping
    found = FirstStep(fit.model, np.array(fit.parameters), sample.rows).total(loglik_and_overlap)[0]
    fitted = fit.path[-1].loglik if grouping is None else grouping.pooled_loglik
    if sample.nobs != record.nobs or not math.isclose(found, fitted, rel_tol=1e-8):
        raise MixRankError(
            f"These are not the {record.nobs:,} rows that the classes were fitted to. Give the "
            "fitted data as `data`, or use predict() for other rows."
        )
