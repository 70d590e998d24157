"""A text file's bytes, whatever their encoding, as UTF-8."""

import codecs
import re

from mixrank.errors import MixRankError
from mixrank.files.table import quote

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950"),
]
_SAMPLE_BYTES = 65_536
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Re-encode a file, and note any guess that this takes."""
    encoding = encoding or _marked_encoding(data)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise MixRankError(
                f"The file is not valid {encoding} ({error}). "
                'Name its encoding, as in encoding="cp1252", or save it as UTF-8.'
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    sample = data[:_SAMPLE_BYTES]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", sample)) > max(1, len(sample) / 100):
        raise MixRankError(
            "The file is neither text nor a format that mixrank reads. "
            "Save it as CSV, Excel, SPSS, Stata, SAS, rds or Parquet."
        )
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = _guess(data, notes).encode()
    # Fixed-width exports pad with NUL, and DOS programs end a file with Ctrl-Z.
    return data.replace(b"\0", b"").removesuffix(b"\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess(data: bytes, notes: list[str]) -> str:
    text = data.decode(errors="surrogateescape")
    first = _STRAY_BYTE.search(text)
    assert first is not None
    line = text.count("\n", 0, first.start())
    strays = _STRAY_BYTE.subn("", text)[1]
    sound = len(text) - len(text.encode("ascii", "ignore")) - strays
    if sound > 2 * strays:
        text = _STRAY_BYTE.sub(lambda byte: western(bytes([ord(byte[0]) - 0xDC00])), text)
        guess = "has bytes that are not UTF-8, which were read as cp1252"
    else:
        encoding, text = _decode_code_page(data)
        guess = f"is not in UTF-8, and was read in the code page {encoding}"
    shown = text.split("\n", line + 1)[line]
    word = next((word for word in re.split(r'[,;\t"|\r]', shown) if not word.isascii()), shown)
    notes.append(
        f"The file {guess}: line {line + 1} has {quote(word)}. "
        'If that is misspelt, name the encoding, as in encoding="cp1250".'
    )
    return text


def western(data: bytes) -> str:
    try:
        return data.decode("cp1252")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _decode_code_page(data: bytes) -> tuple[str, str]:
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][\x80-\xffA-Za-z ]*", data[: 64 * _SAMPLE_BYTES])
    sample = b" ".join(dict.fromkeys(words))[:_SAMPLE_BYTES]
    # Accents stand alone among plain letters, and other scripts come in runs. Detectors tell
    # scripts apart well, but a few accents give them too little to go on.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f].){2,}", sample)))
    if in_runs > len(re.findall(rb"[\x80-\xff]", sample)) / 3:
        from charset_normalizer import from_bytes

        for match in from_bytes(sample, cp_isolation=_CODE_PAGES):
            try:
                return match.encoding, data.decode(match.encoding)
            except UnicodeDecodeError:
                continue
    return "cp1252", western(data)
