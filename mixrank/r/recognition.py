"""What R must know beforehand, so that its data are recognised as a Python frame is.

R sends only the columns that a formula uses, and computes some terms itself.
"""

from typing import Any

from mixrank.errors import warned
from mixrank.files.r_columns import Record, unpack_frame
from mixrank.files.r_wire import unbox
from mixrank.formula.names import ColumnNames
from mixrank.formula.syntax import call
from mixrank.formula.terms import Term
from mixrank.r.fits import texts
from mixrank.sample.advice.column_roles import frequency_names
from mixrank.sample.advice.platform_records import is_sign
from mixrank.sample.advice.respondents import telling_columns
from mixrank.sample.reading.answers import as_label
from mixrank.sample.reading.column_codes import (
    ColumnCodes,
    codes_by_column,
    keeps_codes,
    split_codes,
)
from mixrank.sample.reading.frames import frame_of
from mixrank.sample.reading.trial_rows import status_columns
from mixrank.sample.recognised_codes import about_codes, recognised_codes


def select_telling(names: Any) -> Record:
    """The columns that tell of the rows, and those whose names alone show a survey tool."""
    every = ColumnNames(names.tolist())
    statuses = status_columns(every, ())
    signs = [name for name in every.distinct if statuses and is_sign(name)]
    telling = [*telling_columns(every, {}, ()), *frequency_names(every.distinct), *statuses]
    return {"columns": texts(telling), "signs": texts(signs)}


def select_codes(frame: Record, na_values: Any, literals: Any, further: Any) -> Record:
    """The codes for no answer in the inputs of R's calls, which are `further` if of covariates."""
    data, na_values, found = frame_of(unpack_frame(frame)), unbox(na_values), {}
    names, is_further = data.names.distinct, unbox(further)
    if is_further or not keeps_codes(na_values):
        of_items, named = split_codes(na_values, data.names)
        items = [] if is_further else names
        codes = codes_by_column(na_values, data.value_labels, data.names, items, names)
        terms = [Term(n, (n,), call("I", *dict(literals)[n].tolist())) for n in names]
        declared = ColumnCodes.of(of_items, {}) if is_further else None
        found = recognised_codes(data, terms, {}, codes, named, declared)
    notes = warned([each.warning for each in about_codes(found)])
    codes_found = {name: texts([*map(as_label, own)]) for name, own in found.items()}
    return {"codes": codes_found, "notes": texts(notes)}
