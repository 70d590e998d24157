"""Writing a file so that a failure leaves what was there, and no user's file is replaced."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from mixrank.errors import MixRankError


def check_replaceable(path: Path, flag: str, is_own: Callable[[Path], bool], what: str) -> None:
    """Refuse a file with content, unless `is_own` knows it as an earlier output of this kind.

    The content decides, so neither the spelling of a path nor a link can get round the check.
    """
    if not path.is_file() or not path.stat().st_size:
        return
    with contextlib.suppress(Exception):  # What cannot be opened as such an output is none.
        if is_own(path):
            return
    raise MixRankError(
        f"{str(path)!r} exists and is not {what} as mixrank wrote it, so it is not replaced. "
        f"Give {flag} another name, or delete that file first."
    )


@contextlib.contextmanager
def writing(path: Path, flag: str) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is finished."""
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
