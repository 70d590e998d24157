"""A coded sample as plain values, which is how a `MixRank` is pickled.

The values are builtins, NumPy arrays and the partitions of a user's Dask frame. msgspec writes and
reads each record by the names of its fields. So a new field needs a default, and any other change
to a released format needs a new number and a step in `results/migrations/pickles.py`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, get_origin, get_type_hints

import msgspec
import numpy as np

from mixrank.core.rows import Chunk, LocalRows
from mixrank.core.sample import Sample
from mixrank.sample.build import Encoder, Prepared, Rescaler
from mixrank.sample.frames import DaskRows
from mixrank.sample.imputations import Imputations
from mixrank.sample.items.coding import Coding
from mixrank.sample.records import Reader

# Rows on Dask are not yet coded, so the steps that will code them are kept.
_STEPS = {"choose": Imputations, "read": Reader, "rescale": Rescaler, "encode": Encoder[Coding]}
_KINDS = {get_origin(step) or step: kind for kind, step in _STEPS.items()}


def to_plain(prepared: Prepared) -> dict[str, Any]:
    without_rows = replace(prepared, sample=Sample((), (), LocalRows(Chunk(())), 0))
    return _plain(without_rows) | {"format": 1, "sample": _plain_sample(prepared.sample)}


def from_plain(plain: dict[str, Any]) -> Prepared:
    return _record(Prepared, plain, sample=_sample(plain["sample"]), keyed=())


def _plain(value: Any) -> Any:
    return msgspec.to_builtins(value, builtin_types=[np.ndarray], enc_hook=np.generic.item)


def _plain_sample(sample: Sample) -> dict[str, Any]:
    if isinstance(rows := sample.rows, DaskRows):
        steps = [(_KINDS[type(step)], _plain(step)) for step in rows.steps]
        plain = {"partitions": rows.partitions, "steps": steps}
    else:
        plain = _plain(rows)
    described = _plain(replace(sample, rows=LocalRows(Chunk(())), imputed=()))
    return described | {"rows": plain, "imputed": [*map(_plain_sample, sample.imputed)]}


def _sample(plain: dict[str, Any]) -> Sample:
    rows = plain["rows"]
    if "partitions" in rows:
        steps = (msgspec.convert(step, _STEPS[kind]) for kind, step in rows["steps"])
        rows = DaskRows(rows["partitions"], *steps)
    else:
        rows = LocalRows(msgspec.convert(rows["part"], Chunk))
    return _record(Sample, plain, rows=rows, imputed=(*map(_sample, plain.get("imputed", ())),))


def _record(kind: Any, plain: dict[str, Any], **given: Any) -> Any:
    """Read a record, but for the `given` fields, which hold rows that msgspec cannot describe."""
    types = get_type_hints(kind)
    names = (types.keys() & plain.keys()) - given.keys()
    return kind(**{name: msgspec.convert(plain[name], types[name]) for name in names}, **given)
