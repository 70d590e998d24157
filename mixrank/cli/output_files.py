"""The files that a command writes: where they may go, how they get there, and pictures."""

import contextlib
import errno
import io
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from mixrank.errors import MixRankError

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
def writing(path: Path, flag: str) -> Iterator[IO[bytes]]:
    """An open file that takes the place of `path` only once it is finished."""
    try:
        # A pipe or a device has nothing to lose, and must stay what it is.
        is_special = path.exists() and not path.is_file()
        with path.open("wb") if is_special else _replacing(Path(os.path.realpath(path))) as file:
            yield file
    except OSError as error:
        raise MixRankError(
            f"Cannot write {str(path)!r}: {error.strerror or error}. Give another file to {flag}."
        ) from None


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[IO[bytes]]:
    # Renaming asks only the folder's permission, so it would override a read-only file.
    if os.path.lexists(target) and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    draft = target.with_name(f".mixrank-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                _copy_permissions(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    # Only root may give a file away, Windows has no owners, and some drives have no modes.
    for owner, group in (-1, old.stat().st_gid), (old.stat().st_uid, -1):
        with contextlib.suppress(OSError, AttributeError):
            os.chown(new, owner, group)
    with contextlib.suppress(PermissionError):
        shutil.copymode(old, new)


def draw(plot: Callable[[], object], path: Path) -> None:
    with writing(path, "--plot") as file:
        _save(plot, file, dpi=200, format=path.suffix[1:].lower())


def as_png(plot: Callable[[], object]) -> bytes:
    file = io.BytesIO()
    _save(plot, file, dpi=120, format="png", metadata={"Software": None})
    return file.getvalue()


def _save(plot: Callable[[], object], file: IO[bytes], **options: Any) -> None:
    import matplotlib

    matplotlib.use("agg")  # there may be no display
    from matplotlib import pyplot

    try:
        plot()
        pyplot.savefig(file, bbox_inches="tight", **options)
    finally:
        pyplot.close()
