"""A file's text is in its declared encoding or in UTF-8, and is refused otherwise."""

import codecs
import gzip
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from mixrank import MixRankError
from mixrank.cli import main

WORDS = {
    "cp1250": "Łódź",
    "cp1251": "Согласен",
    "cp1252": "préféré",
    "cp1254": "Katılıyorum",
    "cp932": "はい",
}
ADVICE = r"encoding='cp1252'.*Excel.*Windows.*Western Europe and the Americas"


def table(word):
    return f"answer,n\r\nplain,1\r\n{word},2\r\n"


@pytest.mark.parametrize("encoding, word", WORDS.items())
def test_a_code_page_must_be_named(heard, encoding, word):
    content = table(word).encode(encoding)
    with pytest.raises(MixRankError, match=f"Line 3 .*{ADVICE}.*CSV UTF-8"):
        heard(content)
    frame, said = heard(content, encoding=encoding)
    assert frame["answer"].tolist() == ["plain", word] and not said


def test_the_command_line_names_its_flag(tmp_path, capsys):
    (path := tmp_path / "s.csv").write_bytes(table("Köln").encode("cp1252"))
    assert main(["fit", str(path)]) == 1
    assert "--encoding cp1252" in capsys.readouterr().err


@pytest.mark.parametrize("named", [None, "cp1252"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_byte_order_mark_decides(heard, encoding, named):
    frame, said = heard(("\ufeff" + table("Łódź")).encode(encoding), encoding=named)
    assert frame.to_dict("list") == {"answer": ["plain", "Łódź"], "n": [1, 2]} and not said


@pytest.mark.parametrize("word", ["yes", "Łask", "中文"])
@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_a_mark_must_be_named(heard, encoding, word):
    content = table(word).encode(encoding)
    with pytest.raises(MixRankError, match=f"encoding='{encoding}'"):
        heard(content)
    assert heard(content, encoding=encoding)[0]["answer"].tolist() == ["plain", word]


@pytest.mark.parametrize("mark, told", [(b"", ADVICE), (codecs.BOM_UTF8, "Correct that line")])
def test_one_stray_byte_is_not_repaired(heard, mark, told):
    with pytest.raises(MixRankError, match=f"Line 4 .*{told}"):
        heard(mark + table("Łódź").encode() + b"K\xf6ln,3\r\n")


def patched(path, write, place, raw, **keywords):
    """Return a file's bytes with four raw bytes in a cell or in a variable label."""
    cell, label = ("@@@@", "a") if place == "cell" else ("a", "@@@@")
    write(pd.DataFrame({"T": [cell, "b"]}), str(path), column_labels=[label], **keywords)
    return path.read_bytes().replace(b"@@@@", raw)


@pytest.mark.parametrize("version", [10, 13])
@pytest.mark.parametrize("place", ["cell", "label"])
@pytest.mark.parametrize("word, encoding", [("Łódź", "cp1250"), ("café", "cp1252"), ("Łó", None)])
def test_old_stata_files_declare_no_encoding(heard, tmp_path, version, place, word, encoding):
    raw = word.encode(encoding or "utf-8")
    content = patched(tmp_path / "s.dta", pyreadstat.write_dta, place, raw, version=version)
    if encoding:
        with pytest.raises(MixRankError, match=ADVICE):
            heard(content)
    frame, _ = heard(content, encoding=encoding)
    assert word in (frame["T"][0], frame.attrs["variable_labels"]["T"])


def test_letters_lost_from_a_portable_file_are_refused(heard, tmp_path):
    with pytest.raises(MixRankError, match=r"'T' has letters that a portable file.*\.sav"):
        heard(patched(tmp_path / "s.por", pyreadstat.write_por, "cell", b"caf\xe9"))


def test_an_r_label_is_decoded_like_any_other_text(heard):
    def text(raw):  # A string with no declared encoding, in R's XDR format.
        return b"\0\0\0\x09" + len(raw).to_bytes(4, "big") + raw

    path = Path(__file__).parent / "data" / "described.rds"
    label = b"Asked?"
    content = gzip.decompress(path.read_bytes())
    start = content.index(text(label)[4:]) - 4
    content = content[:start] + text("Łódź".encode("cp1250")) + content[start + len(text(label)) :]
    with pytest.raises(MixRankError, match=ADVICE):
        heard(content)
    assert "Łódź" in heard(content, encoding="cp1250")[0].attrs["variable_labels"].values()
