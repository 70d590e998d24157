"""Dates and times, which SPSS, Stata and SAS store as numbers with a format."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mixrank.files.variables import Variable

_SECOND, _DAY = 10**6, 86_400 * 10**6  # in microseconds, as everything here
_CALENDAR = np.array(["0001-01-01", "9999-12-31T23:59:59.999"], "M8[us]").astype(np.int64)
_JULY = 1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015
_JANUARY = *range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017
# Stata's %tC clock counts leap seconds, and these midnights follow them.
_MIDNIGHTS = np.sort(
    np.array([*(f"{y}-07" for y in _JULY), *(f"{y}-01" for y in _JANUARY)], "M8[us]")
).astype(np.int64)


@dataclass(frozen=True)
class _Clock:
    """The formats of one kind of time, the microseconds in its unit, and the format to write."""

    formats: str
    unit: int
    display: str = ""


_EPOCHS = {"SPSS": -141_428 * _DAY, "Stata": -3_653 * _DAY, "SAS": -3_653 * _DAY}
# The first that matches a format counts.
_CLOCKS = {
    "SPSS": {
        "moment": _Clock("DATETIME|YMDHMS", _SECOND, "DATETIME20"),
        "date": _Clock("[AEJS]?DATE|QYR|MOYR|WKYR", _SECOND, "DATE11"),
        "time": _Clock("[DM]?TIME", _SECOND, "TIME11"),
    },
    "Stata": {
        "time": _Clock("%-?t[cC][Hh]{2}[^DdNnCcYy]*$", 1_000, "%tcHH:MM:SS"),
        "moment": _Clock("%-?t[cC]", 1_000, "%tc"),
        "date": _Clock("%-?t?d", _DAY, "%td"),
    },
    "SAS": {
        "moment": _Clock("DATETIME|DATEAMPM|MDYAMPM|DTDATE|(E|B|IS)8601D[TNZ]", _SECOND),
        "date": _Clock(
            "DATE|WEEKDAT|WORDDAT|MMDDYY|DDMMYY|YYMMDD|MONYY|YYMON|YYQ|(E|B|IS)8601DA", _DAY
        ),
        "time": _Clock("TIME|HHMM|MMSS|TOD|(E|B|IS)8601TM", _SECOND),
    },
}


def stored_time(variable: Variable) -> str | None:
    """Return "date", "moment" or "time" if the variable's program shows its numbers as such."""
    clocks = _CLOCKS.get(variable.program or "", {}) if variable.is_number else {}
    return next((kind for kind in clocks if re.match(clocks[kind].formats, variable.display)), None)


def with_dates(variable: Variable) -> Variable:
    """Make dates or times of the numbers that their program shows as such."""
    program, display, kind = variable.program or "", variable.display, stored_time(variable)
    variable = replace(variable, program=None, display="")
    if kind is None:
        if re.match("%-?t[wmqhb]", display):
            return variable.changed(f"Stata's periods ({display}) were saved as their numbers.")
        return variable
    declared = variable.is_declared
    missing = declared | np.isnan(variable.numbers)
    elapsed = np.where(missing, 0, variable.numbers) * _CLOCKS[program][kind].unit
    first, last = _CALENDAR - _EPOCHS[program]
    if ((elapsed < first) | (elapsed > last)).any():
        return variable.changed(
            f"a date is beyond the calendar, so {program}'s own numbers were saved."
        )
    lettered = {c: text for c, text in variable.value_labels.items() if isinstance(c, str)}
    if declared.any() or lettered != variable.value_labels:
        variable = variable.changed("missing codes and value labels among dates were not saved.")
    ticks = elapsed.round().astype(np.int64)
    if re.match("%-?tC", display):
        # A leap second itself, 23:59:60, becomes 23:59:59.
        starts = _MIDNIGHTS + np.arange(len(_MIDNIGHTS)) * _SECOND - _EPOCHS[program]
        ticks -= np.searchsorted(starts, ticks, side="right") * _SECOND
    if kind == "time":
        unit = pa.time64 if ((ticks >= 0) & (ticks < _DAY)).all() else pa.duration
        values = pa.array(ticks, mask=missing).cast(unit("us"))
    else:
        values = pa.array(ticks + _EPOCHS[program], mask=missing).cast(pa.timestamp("us"))
        if kind == "date" and not (ticks % _DAY).any():
            values = values.cast(pa.date32())
    return replace(variable, values=values, value_labels=lettered, missing=[])


def kind_of_time(kind: pa.DataType) -> str | None:
    if pa.types.is_time(kind) or pa.types.is_duration(kind):
        return "time"
    return "date" if pa.types.is_date(kind) else "moment" if pa.types.is_timestamp(kind) else None


def without_zone(variable: Variable) -> Variable:
    if not (zone := getattr(variable.values.type, "tz", None)):
        return variable
    return variable.changed(
        f"times were saved as the clock shows them in {zone}, without their zone.",
        values=pc.local_timestamp(variable.values),
    )


def microseconds(values: pa.Array) -> np.ndarray:
    """Return the microseconds since 1970 or since midnight, with NaN for what is null."""
    kind = pa.time64 if pa.types.is_time(values.type) else pa.timestamp
    kind = pa.duration if pa.types.is_duration(values.type) else kind
    ticks = values.cast(kind("us"), safe=False).cast(pa.int64())
    return ticks.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def as_counted_by(program: str, variable: Variable) -> Variable:
    """Turn dates and times into the program's numbers, with the format that shows them."""
    if (kind := kind_of_time(variable.values.type)) is None:
        return variable
    variable, clock = without_zone(variable), _CLOCKS[program][kind]
    ticks, epoch = microseconds(variable.values), 0 if kind == "time" else _EPOCHS[program]
    numbers = pa.array(ticks / clock.unit - epoch / clock.unit, from_pandas=True)
    variable = replace(variable, values=numbers, program=program, display=clock.display)
    if program == "Stata" and kind == "time" and ((ticks < 0) | (ticks >= _DAY)).any():
        return variable.changed("durations were saved as milliseconds.", display="")
    if program == "SPSS" and kind != "time" and (ticks < epoch).any():
        return variable.changed("SPSS cannot show the dates before 1582, which were saved.")
    return variable
