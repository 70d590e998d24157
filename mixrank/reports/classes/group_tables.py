"""A fit's groups, types of school or waves as data frames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixrank.errors import MixRankError
from mixrank.inference.criteria import charges
from mixrank.inference.estimates import holm
from mixrank.inference.grouping import Candidate, Chain, Grouping, Kind, Move
from mixrank.reports.classes import tables
from mixrank.results.records import ClassRecord

_ASKED_BY = {"groups": "groups=", "types": "within=", "waves": "fit_transitions"}


class InvarianceTests(NamedTuple):
    """Two frames: the nested ``models``, and a score test for each of the ``items``."""

    models: pd.DataFrame
    items: pd.DataFrame


def grouping_of(record: ClassRecord, *kinds: Kind) -> Grouping:
    if record.grouping is None or record.grouping.kind not in kinds:
        raise MixRankError(
            f"This needs classes that were fitted with {_ASKED_BY[kinds[0]]}. Fit them so first."
        )
    return record.grouping


def chain_of(record: ClassRecord) -> Chain:
    chain = grouping_of(record, "waves").chain
    assert chain is not None
    return chain


def labels_of(grouping: Grouping) -> list[Any]:
    """Types and numbered waves are numbers."""
    labels = [each.label for each in grouping.strata]
    is_numbered = grouping.kind != "groups" and all(
        x.isdecimal() and x == str(int(x)) for x in labels
    )
    return [*map(int, labels)] if is_numbered else labels


def _stacked(grouping: Grouping, parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True)
    table.insert(
        0, grouping.kind[:-1], pd.Series(labels_of(grouping)).repeat([*map(len, parts)]).array
    )
    return table


def shares(record: ClassRecord) -> pd.DataFrame | None:
    if (grouping := record.grouping) is None:
        return None
    return _stacked(
        grouping, [tables.estimates(record, s.shares, {"class": "number"}) for s in grouping.strata]
    )


def profiles(record: ClassRecord) -> pd.DataFrame:
    if (grouping := record.grouping) is None or not grouping.free:
        return tables.profiles(record)
    return _stacked(grouping, [tables.profiles(record, s.profiles) for s in grouping.strata])


def types(record: ClassRecord) -> pd.DataFrame | None:
    if (grouping := record.grouping) is None or grouping.kind != "types":
        return None
    table = tables.numbers([each.size for each in grouping.strata])
    return table.set_axis(pd.Index(labels_of(grouping), name="type"))


def _candidates(record: ClassRecord, fits: Sequence[Candidate]) -> pd.DataFrame:
    table = pd.DataFrame(
        {"llf": [c.loglik for c in fits], "n_params": [c.parameters for c in fits]}
    )
    prices = {name: charges(record.nobs)[name] for name in ("aic", "bic")}
    if record.grouping is not None and record.grouping.kind == "types":
        prices["bic_schools"] = charges(record.grouping.units)["bic"]
    return table.assign(
        **{n: price * table["n_params"] - 2 * table["llf"] for n, price in prices.items()}
    )


def path(record: ClassRecord, kind: Kind) -> pd.DataFrame | None:
    """A p-value in row k tests k − 1."""
    if (grouping := record.grouping) is None or grouping.kind != kind:
        return None
    table, numbers = _candidates(record, grouping.path), [int(each.name) for each in grouping.path]
    table.insert(0, "n_types" if kind == "types" else "n_classes", numbers)
    tests = {"rank_p": grouping.pvalues}
    if grouping.chain is not None:
        tests = {"rank_p": grouping.chain.wave_pvalues, "carry_over_p": grouping.pvalues}
    for name, pvalues in tests.items():
        table[name] = np.array([*map(dict(enumerate(pvalues, 2)).get, numbers)], dtype=float)
    return table


def invariance(record: ClassRecord) -> InvarianceTests:
    assert record.grouping is not None and record.grouping.invariance is not None
    found = record.grouping.invariance
    models = _candidates(record, found.models).join(tables.tests([c.test for c in found.models]))
    models.insert(0, "model", [each.name for each in found.models])
    items = tables.tests(found.items).assign(p_adjusted=holm([t.p_value for t in found.items]))
    items.insert(0, "item", [each.name for each in found.items])
    order = {name: at for at, name in enumerate(record.item_names())}
    return InvarianceTests(
        models, items.sort_values("item", key=lambda c: c.map(order), ignore_index=True)
    )


def _moves(record: ClassRecord, moves: Sequence[Move], keys: dict[str, str]) -> pd.DataFrame:
    table = tables.estimates(
        record, [m.value for m in moves], {"class": "number", **keys}, bool(keys)
    )
    origins = tables.classes(record, (each.origin for each in moves))
    if keys and not record.names:
        origins = pd.Series(origins, dtype="Int64").mask(origins == 0)
    table.insert(0, "from", origins)
    return table.rename(columns={"class": "to"})


def transitions(record: ClassRecord) -> pd.DataFrame:
    moves, labels = chain_of(record).transitions, labels_of(grouping_of(record, "waves"))
    table = _moves(record, moves, {})
    table.insert(0, "wave", [labels[each.step - 1] for each in moves])
    return table


def coefficients(record: ClassRecord) -> pd.DataFrame | None:
    if not (chain := chain_of(record)).coefficients:
        return None
    table = tables.with_odds_ratios(_moves(record, chain.coefficients, {"term": "name"}))
    first, later = ({test.name: test for test in own} for own in (chain.first_tests, chain.tests))
    joint = tables.tests(
        [(later if m.origin else first).get(m.value.level) for m in chain.coefficients]
    )
    return table.join(joint.rename(columns={"p_value": "joint_p_value"}))
