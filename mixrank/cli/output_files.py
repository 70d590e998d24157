"""The files that a command writes: a picture, and the rows with their classes."""

import contextlib
import io
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mixrank.errors import MixRankError
from mixrank.report.labels import inert

PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
TABLES = (".csv", ".tsv")


def output_path(
    name: str | None, flag: str, endings: Sequence[str], source: str | None
) -> Path | None:
    """Checked before the work starts. It may not be the `source` file, under any name."""
    if name is None:
        return None
    path = Path(name).expanduser()
    if source is not None and _is_same(path, source):
        raise MixRankError(
            f"{name!r} is the input, which is never overwritten. Give {flag} another file."
        )
    if path.suffix.lower() not in endings:
        verb = "draw" if endings is PICTURES else "write"
        raise MixRankError(f"Cannot tell how to {verb} {name!r}. End it in {', '.join(endings)}.")
    if not path.parent.is_dir():
        raise MixRankError(f"There is no folder {str(path.parent)!r} for {flag}. Make it first.")
    return path


def _is_same(path: Path, source: str) -> bool:
    with contextlib.suppress(OSError, ValueError, AttributeError):
        read = os.fstat(sys.stdin.fileno()) if source == "-" else Path(source).expanduser().stat()
        return os.path.samestat(path.stat(), read)
    return False


@contextlib.contextmanager
def _writing(path: Path, flag: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MixRankError(
            f"Cannot write {str(path)!r}: {error.strerror}. Give another file to {flag}."
        ) from None


def draw(plot: Callable[[], object], path: Path) -> None:
    with _writing(path, "--plot"):
        _save(plot, path, dpi=200)


def as_png(plot: Callable[[], object]) -> bytes:
    file = io.BytesIO()
    _save(plot, file, dpi=120, format="png", metadata={"Software": None})
    return file.getvalue()


def _save(plot: Callable[[], object], file: Path | io.BytesIO, **options: Any) -> None:
    import matplotlib

    matplotlib.use("agg")  # there may be no display
    from matplotlib import pyplot

    try:
        plot()
        pyplot.savefig(file, bbox_inches="tight", **options)
    finally:
        pyplot.close()


def save_rows(rows: pd.DataFrame, path: Path) -> None:
    """As UTF-8, with text that a spreadsheet would run as a formula made inert."""
    safe = pd.DataFrame(
        {
            at: values
            if values.dtype.kind in "biufmM"
            else values.astype(object).map(lambda v: inert(str(v)), na_action="ignore")
            for at, (_, values) in enumerate(rows.items())
        }
    )
    header, separator = (
        [inert(str(name)) for name in rows],
        "\t" if path.suffix.lower() == ".tsv" else ",",
    )
    with _writing(path, "--save"):
        safe.to_csv(path, sep=separator, header=header, index=False, encoding="utf-8")
