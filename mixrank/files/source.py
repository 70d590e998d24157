"""A file's bytes, unpacked; the format that they show; and, for a text file, its text.

The content decides the format, since standard input has no extension and downloads often have a
wrong one. The encoding is declared or is UTF-8, and is never guessed.
"""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from mixrank.errors import MixRankError, keyword
from mixrank.files.table import listing, quote

MAX_BYTES = 2_000_000_000

_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    tarfile.TarError,
    lzma.LZMAError,
    zlib.error,
)
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_ZIP = b"PK\x03\x04"
_SIGNATURES = {
    "sav": rb"\$FL[23]",
    "por": rb"(?s).{0,300}SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "parquet": rb"PAR1[\x00-\x1f]",
    "r": rb"(RD[XAB][23]\n)?(X\n\x00\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n)",
    "workbook": rb"\xd0\xcf\x11\xe0|" + _ZIP,  # Any other zip file has been unpacked.
}
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "UTF-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "UTF-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "UTF-8": (codecs.BOM_UTF8,),
}
# Control characters, and the NUL on each side of a letter when UTF-16 is taken for UTF-8.
_NOT_TEXT = re.compile(r"[\x01-\x08\x0e-\x19]|\0\w(?=\0)")


def open_source(file: Any) -> tuple[str, bytes]:
    """Return the format ("text", or a key of `_SIGNATURES`) and the bytes of a file."""
    if not isinstance(file, str | os.PathLike) and not hasattr(file, "read"):
        raise MixRankError(f"Cannot read a {type(file).__name__}. Give a path or an open file.")
    data = _read_stream(file) if hasattr(file, "read") else _read_path(file)
    try:
        data = _unpacked(_unpacked(_unpacked(data)))  # as in survey.rds.tar.gz
    except _DAMAGE as e:
        raise MixRankError(f"The file cannot be unpacked ({e}). Save or copy it again.") from e
    kinds = (kind for kind, start in _SIGNATURES.items() if re.match(start, data[:400]))
    return next(kinds, "text"), data


def _read_path(file: Any) -> bytes:
    path = Path(os.path.expanduser(os.fsdecode(file)))
    try:
        _check_size(path.stat().st_size)
        with path.open("rb") as stream:
            return _read_stream(stream)
    except FileNotFoundError:
        raise MixRankError(f"There is no file {str(path)!r}. Check its name and folder.") from None
    except OSError as error:
        raise MixRankError(
            f"Cannot open {str(path)!r}: {error.strerror}. Give a file that you may read."
        ) from None


def _read_stream(stream: IO[Any] | Any) -> bytes:
    buffer = io.BytesIO()
    try:
        while chunk := stream.read(1 << 24):
            buffer.write(chunk.encode() if isinstance(chunk, str) else chunk)
            _check_size(buffer.tell())
    except UnicodeError as error:
        raise MixRankError(
            f"The open file cannot be decoded ({error}). Open it with the right "
            f"{keyword('encoding')}, or give its path instead."
        ) from None
    return buffer.getvalue()


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise MixRankError(
            f"The file holds more than the limit of {MAX_BYTES / 1e9:g} GB. Save the columns "
            "that you need as Parquet, or load it yourself and pass the frame."
        )


def _unpacked(data: bytes) -> bytes:
    """Take off one compression or archive. A workbook is a zip file, and stays one."""
    for start, module in _COMPRESSIONS.items():
        if re.match(start, data):
            return _read_stream(module.open(io.BytesIO(data)))
    if data[257:263] in (b"ustar\0", b"ustar "):
        with tarfile.open(fileobj=io.BytesIO(data)) as tar:
            return _read_stream(tar.extractfile(_only([m.name for m in tar if m.isfile()])))
    if not data.startswith(_ZIP):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    _check_size(sum(member.file_size for member in archive.infolist()))
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if {"metadata.json", "data.bin"} <= {*names} or {"manifest.json", "internal.sqlite"} <= {
        *names
    }:
        raise MixRankError(
            "The file is a jamovi or JASP project. Export its data from that program as CSV, and "
            "give that file."
        )
    is_workbook = "[Content_Types].xml" in names or "content.xml" in names
    return data if is_workbook else _read_stream(archive.open(_only(names)))


def _only(names: list[str]) -> str:
    """Return an archive's one file, apart from those that macOS adds."""
    names = [name for name in names if not re.search(r"(^|/)(__MACOSX|\._|\.DS_Store)", name)]
    if len(names) != 1:
        raise MixRankError(
            f"The archive holds {len(names)} files ({listing(map(quote, names))}). "
            "Unpack it, and give the one with the data."
        )
    return names[0]


def name_the_encoding() -> str:
    """Return the remedy for text that cannot be decoded."""
    return (
        f"Name its encoding, as in {keyword('encoding', 'cp1252')}. Excel and other programs on "
        "Windows write cp1252 in Western Europe and the Americas, and others elsewhere, such as "
        "cp1250 in Central Europe, cp1251 for Cyrillic, cp1254 for Turkish and cp932 for Japanese."
    )


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Re-encode a text file. A byte-order mark decides, then `encoding`, and else it is UTF-8."""
    marked = next((name for name, mark in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or "UTF-8"
    sample = data[:65_536].decode(encoding, "replace")
    if len(_NOT_TEXT.findall(sample)) > max(1, len(sample) / 100):
        raise MixRankError(
            'The file is neither text nor a format that mixrank reads. Save it as "CSV UTF-8", '
            "Excel, SPSS, Stata, SAS, rds or Parquet. If it is UTF-16 without a byte-order mark, "
            f"pass {keyword('encoding', 'utf-16-le')} or {keyword('encoding', 'utf-16-be')}."
        )
    try:
        data = data.decode(encoding).encode()
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)]
        line = 1 + max(before.count(b"\n"), before.count(b"\r"))
        remedy = (
            f"Its byte-order mark names that encoding, so {keyword('encoding')} cannot help. "
            "Correct that line, or save"
            if marked
            else f"{name_the_encoding()} Or save"
        )
        raise MixRankError(
            f'Line {line} of the file is not valid {encoding}. {remedy} the file as "CSV UTF-8".'
        ) from None
    # Fixed-width exports pad with NUL, and DOS programs end a file with Ctrl-Z.
    return data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").removesuffix(b"\x1a")
