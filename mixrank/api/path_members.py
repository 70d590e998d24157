"""A fit of trajectories or regressions applied to the user's persons, fitted or new."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.rows import Array
from mixrank.engine.posterior import posterior_of
from mixrank.errors import MixRankError, explains_failures, warn, warned
from mixrank.files.r_session import in_python
from mixrank.results.records import ClassRecord
from mixrank.sample.frames import comes_from, frame_of
from mixrank.sample.persons import Persons
from mixrank.sample.subset import BESIDE


def persons_in(record: ClassRecord, data: Any, roles: Collection[str] | None = None) -> Persons:
    """Read the persons as the fit did, or with all their rows and only some `roles`."""
    assert record.paths is not None
    kept = {role: name for role, name in record.roles.items() if roles is None or role in roles}
    missing = record.missing if roles is None else "pairwise"
    return Persons.again(record.paths, record.codebook, kept, data, missing)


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
    persons = persons_in(record, data, ["imputations"])
    warned([*persons.warnings()])
    if blank := np.count_nonzero(persons.counts == 0):
        warn(f"{blank:,} person(s) have no usable row, and were given no class.")
    return _posterior(record, persons), *persons.of_rows


@explains_failures
def own_paths(record: ClassRecord, data: Any) -> pd.DataFrame:
    """Give each usable row's person, time, response and likeliest class, within any subset."""
    data = in_python(data)[0]
    has_subset = record.subset == BESIDE or record.subset in frame_of(data).names
    persons = persons_in(record, data, ["imputations", "subset" if has_subset else ""])
    y, trials, time = np.concatenate(persons.lines.tolist()).T[:3]
    person = np.arange(persons.count).repeat(persons.counts)
    likeliest = _posterior(record, persons).argmax(axis=0)[person] + 1
    response = y / trials.clip(min=1)
    return pd.DataFrame({"person": person, "time": time, "response": response, "class": likeliest})
