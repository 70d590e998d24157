"""The files that a command writes: the rows with their classes, a picture, and papers.

No output may replace the input, another output, or a file that mixrank did not write.
"""

import contextlib
import os
import stat
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import count, dropwhile, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixrank.cli.arguments import Flags
from mixrank.errors import MixRankError, quietly, warn
from mixrank.files.output import check_replaceable, writing
from mixrank.files.reading import load
from mixrank.files.table import FileTable, Options, quote
from mixrank.files.variables import Variable, as_numbers, to_arrow
from mixrank.files.writers import FORMATS, write_variables
from mixrank.reports.paper import files
from mixrank.reports.paper.outline import Analysis

_CLASS = "latent_class"
_STEMS = {"prob_": "Posterior probability", "bch_": "BCH weight"}
# A picture carries this among its properties, so that the next run knows it.
_SIGNATURE = "Drawn by mixrank"
_SIGNED: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": _SIGNATURE}},
    **{form: {"metadata": {"Creator": _SIGNATURE}} for form in ("pdf", "svg", "eps")},
    **{form: {"pil_kwargs": {"comment": _SIGNATURE}} for form in ("jpg", "jpeg")},
    **{form: {"pil_kwargs": {"software": _SIGNATURE}} for form in ("tif", "tiff")},
}


def check_outputs(flags: Flags) -> Flags:
    """Return the paths of --save, --plot and --report, unless one of them may not be written."""
    outputs = [(f"--{key}", flags[key]) for key in ("save", "plot") if key in flags]
    outputs += [("--report", name) for name in flags.get("report", ())]
    inputs = _identities(sys.stdin if flags.get("file") == "-" else flags.get("file"))
    taken = dict.fromkeys(_identities(sys.stdout) | _identities(sys.stderr), "the printed output")
    for flag, name in outputs:
        own = _identities(name)
        if own & inputs:
            raise MixRankError(
                f"{name!r} is the input, which is never overwritten. Give {flag} another file."
            )
        if other := next((taken[key] for key in own if key in taken), None):
            raise MixRankError(
                f"{other.capitalize()} and {flag} would both write {name!r}, and one would replace "
                "the other. Give each a file of its own."
            )
        taken |= dict.fromkeys(own, flag)
    paths: Flags = {"report": [files.checked_path(n, "--report") for n in flags.get("report", ())]}
    for key, verb, endings, is_own, what in (
        ("save", "write", [*FORMATS], _is_saved_copy, "a saved copy"),
        ("plot", "draw", [f".{form}" for form in _SIGNED], _is_signed, "a picture"),
    ):
        if (name := flags.get(key)) is None:
            continue
        path = paths[key] = Path(name).expanduser()
        if path.suffix.lower() not in endings:
            raise MixRankError(
                f"Cannot tell how to {verb} {name!r}. End it in {', '.join(endings)}."
            )
        if not path.parent.is_dir():
            raise MixRankError(
                f"There is no folder {str(path.parent)!r} for --{key}. Make it first."
            )
        check_replaceable(path, f"--{key}", is_own, what)
    return paths


def _identities(file: Any) -> set[Any]:
    """Return what two names of one file share: the resolved path, or the file's number."""
    keys: set[Any] = set()
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if isinstance(file, str):
            # Windows and macOS do not tell capitals apart.
            keys.add(os.path.realpath(Path(file).expanduser()).casefold())
        about = Path(file).expanduser().stat() if keys else os.fstat(file.fileno())
        if not stat.S_ISREG(about.st_mode):
            return set()  # A pipe, a device or a folder can take several outputs.
        keys.add((about.st_dev, about.st_ino))
    return keys


def _is_saved_copy(path: Path) -> bool:
    """Return whether the file's last columns are those that --save adds."""
    header_row = 1 if path.suffix.lower() in (".csv", ".tsv", ".xlsx") else None
    with quietly():
        names = [column.name for column in load(path, Options(header_row=header_row)).columns]
    before = [*dropwhile(lambda name: name.startswith((*_STEMS,)), reversed(names))]
    return len(before) < len(names) and before[0].startswith(_CLASS)


def _is_signed(path: Path) -> bool:
    return _SIGNATURE.encode() in path.read_bytes()


def draw(plot: Callable[[], Any], flags: Flags) -> None:
    if path := flags.get("plot"):
        from mixrank.reports.figures.canvas import saved

        form = path.suffix[1:].lower()
        picture = saved(plot, form, dpi=200, **_SIGNED[form])
        with writing(path, "--plot") as file:
            file.write(picture)


def write_papers(analysis: Analysis, flags: Flags) -> None:
    for path in flags["report"]:
        files.write(path, analysis, "--report")


def own_columns(table: FileTable, flags: Flags) -> list[Variable]:
    """Return the file's columns for --save, and refuse at once what the format cannot hold."""
    if "save" not in flags:
        return []
    variables, ending = table.variables(), flags["save"].suffix.lower()
    if ending in (".sav", ".dta", ".parquet"):  # Text is read back from these as text.
        variables = [
            v.numeric if v.numeric and v.name.strip() in flags["used"] else v for v in variables
        ]
    FORMATS[ending].check(variables)
    return variables


def save_rows(own: Sequence[Variable], added: pd.DataFrame, path: Path) -> None:
    """Write the file's columns, and the `added` class and probabilities of each wave."""
    ending = path.suffix.lower()
    starts = [at for at, name in enumerate(added.columns) if name.startswith(_CLASS)]
    waves = (added.iloc[:, start:stop] for start, stop in pairwise([*starts, None]))
    new = [v for wave in waves for v in _of_wave(wave, numbered=ending in (".sav", ".dta"))]
    suffix = _free_suffix([v.name for v in new], {v.name.strip() for v in own})
    new = [replace(v, name=v.name + suffix, typed=v.values.cast(pa.string())) for v in new]
    with writing(path, "--save") as file:
        write_variables([*own, *new], ending, file)


def _of_wave(added: pd.DataFrame, numbered: bool) -> Iterator[Variable]:
    """Label the columns of one wave. `numbered` probabilities get no class's name."""
    (name, classes), *probabilities = added.items()
    wave, is_named = name.removeprefix(_CLASS), classes.dtype == "category"
    when = wave.replace("_wave", " at wave ", 1)
    values = to_arrow(classes) if is_named else as_numbers(classes.to_numpy(float, na_value=np.nan))
    yield Variable(name, values, f"Most likely latent class{when}")
    for stem, what in _STEMS.items():
        for k, (name, values) in enumerate((c for c in probabilities if c[0].startswith(stem)), 1):
            title = f"class {k}: {classes.cat.categories[k - 1]}" if is_named else f"class {k}"
            label = f"{what} of {title}{when}"
            yield Variable(f"{stem}{k}{wave}" if numbered else name, to_arrow(values), label)


def _free_suffix(names: Sequence[str], taken: Collection[str]) -> str:
    """Make way for the classes of an earlier run, which are the user's cells too."""
    if not (clashes := [name for name in names if name in taken]):
        return ""
    suffix = next(f"_{run}" for run in count(2) if all(f"{n}_{run}" not in taken for n in names))
    warn(
        f"The file already has a column {quote(clashes[0])}, which is saved as it is. "
        f"The new columns are {names[0] + suffix!r}, {names[1] + suffix!r} and so on."
    )
    return suffix
