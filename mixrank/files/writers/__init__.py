"""Variables as a file of any format that --save writes.

Every format is written in the same steps. What it cannot hold at all is refused, the variables are
adapted to it with a note on each change, and a library writes them.
"""

import math
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from mixrank.errors import MixRankError, warned
from mixrank.files.dates import with_dates
from mixrank.files.parquet import write_parquet
from mixrank.files.table import quote
from mixrank.files.variables import Variable
from mixrank.files.writers import adapting, excel, spss_stata, text
from mixrank.sample.frames import ReadingNotes

_REMEDY = "Save it as .parquet or .csv."


@dataclass(frozen=True)
class FileFormat:
    """How to name, adapt and write the variables of one format, and its limits."""

    program: str
    adapt: Callable[[Variable], Variable]
    write: Callable[[Sequence[Variable], Path], None]
    name: Callable[[Sequence[Variable]], list[Variable]] = list
    max_rows: float = math.inf
    max_columns: float = math.inf
    max_text: tuple[int, str] | None = None
    """This is the length of the longest text, in "bytes" of UTF-8 or "characters" of UTF-16."""

    def check(self, variables: Sequence[Variable]) -> None:
        """Refuse a table that cannot be adapted."""
        labels = sum(len(variable.value_labels) or 1 for variable in variables)
        for count, what, limit in (
            (len(variables[0].values), "rows", self.max_rows),
            (len(variables), "columns", self.max_columns),
            (labels, "labels", self.max_rows),
        ):
            if count > limit:
                raise MixRankError(
                    f"The table has {count:,} {what}, and {self.program} holds {limit:,}. {_REMEDY}"
                )
        if self.max_text:
            for variable in variables:
                self._check_texts(variable, *self.max_text)

    def _check_texts(self, variable: Variable, limit: int, unit: str) -> None:
        cells = getattr(variable.values, "dictionary", variable.values)
        texts = [variable.name, variable.label, *variable.value_labels.values()]
        if cells.type in (pa.string(), pa.large_string()):
            texts += cells.filter(pc.greater(pc.binary_length(cells), limit)).to_pylist()
        encoding, size = ("utf-8", 1) if unit == "bytes" else ("utf-16-le", 2)
        if (longest := max(len(text.encode(encoding)) for text in texts) // size) > limit:
            raise MixRankError(
                f"Column {quote(variable.name)} has a text of {longest:,} {unit}, and "
                f"{self.program} holds {limit:,}. {_REMEDY}"
            )


def _for_parquet(variable: Variable) -> Variable:
    lost = "missing values such as .a or n/a were saved as plain missing values."
    return with_dates(variable).changed(lost) if variable.letters else with_dates(variable)


FORMATS = {
    ".csv": FileFormat("CSV", text.adapt, text.write),
    ".tsv": FileFormat("TSV", text.adapt, text.write),
    ".xlsx": FileFormat(
        "Excel", excel.adapt, excel.write, list, 1_048_575, 16_384, (32_767, "characters")
    ),
    ".sav": FileFormat(
        "SPSS",
        spss_stata.for_spss,
        spss_stata.write_sav,
        spss_stata.SPSS.named,
        max_text=(32_767, "bytes"),
    ),
    ".dta": FileFormat(
        "Stata",
        spss_stata.for_stata,
        spss_stata.write_dta,
        spss_stata.STATA.named,
        max_columns=32_767,
    ),
    ".parquet": FileFormat("Parquet", _for_parquet, write_parquet, adapting.told_apart),
}


def write_variables(variables: Sequence[Variable], ending: str, file: IO[bytes]) -> None:
    form = FORMATS[ending]
    variables = [*map(form.adapt, form.name(variables))]
    form.check(variables)
    # The libraries want a path, or a file that they can go back in, and `file` may be a pipe.
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, f"draft{ending}")
        form.write(variables, draft)
        with draft.open("rb") as finished:
            shutil.copyfileobj(finished, file)
    notes: dict[str, list[str]] = defaultdict(list)
    for variable in variables:
        notes[variable.name] += variable.notes
    warned(ReadingNotes([], notes).on_columns(notes))
