"""A fit of trajectories or regressions applied to the user's persons, fitted or new."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array
from mixrank.engine.posterior import posterior_of
from mixrank.errors import MixRankError, explains_failures, warn, warned
from mixrank.files.r_session import in_python
from mixrank.results.records import ClassRecord
from mixrank.sample.frames import comes_from
from mixrank.sample.persons import Persons


def persons_in(record: ClassRecord, data: Any, is_whole: bool = True) -> Persons:
    """Read the persons as the fit did, or else with all the rows that they have."""
    assert record.paths is not None
    roles = {r: name for r, name in record.roles.items() if is_whole or r == "imputations"}
    missing = record.missing if is_whole else "pairwise"
    return Persons.again(record.paths, record.codebook, roles, data, missing)


def _posterior(record: ClassRecord, persons: Persons) -> Array:
    """Return the (classes, persons) posterior, which is NaN for those with no usable row."""
    posterior, has_rows = np.full((record.n_classes, persons.count), np.nan), persons.counts > 0
    parameters = np.array(record.fit.parameters)
    posterior[:, has_rows] = posterior_of(record.fit.model, parameters, [persons.lines[has_rows]])
    return posterior


def posterior_by_person(record: ClassRecord, data: Any) -> tuple[Array, Array, pd.Index | None]:
    """Return the persons' posterior, the person of each of the user's rows, and any ids."""
    if comes_from(data, "dask"):
        raise MixRankError("A person's rows are classified in memory. Pass data.compute().")
    persons = persons_in(record, data, is_whole=False)
    warned([*persons.warnings()])
    if blank := np.count_nonzero(persons.counts == 0):
        warn(f"{blank:,} person(s) have no usable row, and were given no class.")
    return _posterior(record, persons), *persons.of_rows


@explains_failures
def own_paths(record: ClassRecord, data: Any) -> pd.DataFrame:
    """Give each usable row's ``person``, ``time``, ``response`` and likeliest ``class``."""
    data = in_python(data)[0]
    persons = persons_in(record, data, is_whole=False)
    y, trials, time = np.concatenate(persons.lines.tolist()).T[:3]
    person = np.arange(persons.count).repeat(persons.counts)
    likeliest = _posterior(record, persons).argmax(axis=0)[person] + 1
    response = y / trials.clip(min=1)
    return pd.DataFrame({"person": person, "time": time, "response": response, "class": likeliest})
