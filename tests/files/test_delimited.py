"""Text files as people save them: encodings, separators, and what surrounds the table."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pytest

from mixrank import MixRankError

HEAD = "town,score,vote\n"
BODY = "Köln,1.5,1\nBonn,2.25,2\nKöln,3,1\nBonn,4.5,2\n"
CLEAN = HEAD + BODY
EXPECTED = {"town": ["Köln", "Bonn"] * 2, "score": [1.5, 2.25, 3, 4.5], "vote": [1, 2, 1, 2]}


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(zipfile.ZipInfo(name), text)
    return buffer.getvalue()


def tarred(**members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(text.encode())
            archive.addfile(member, io.BytesIO(text.encode()))
    return buffer.getvalue()


SAVED = {
    "clean": (CLEAN, ""),
    "utf-8 mark": (CLEAN.encode("utf-8-sig"), ""),
    "utf-16": (CLEAN.encode("utf-16"), ""),
    "utf-32": (CLEAN.encode("utf-32"), ""),
    "accent stored apart": (CLEAN.replace("ö", "o\u0308"), ""),
    "crlf": (CLEAN.replace("\n", "\r\n"), ""),
    "cr": (CLEAN.replace("\n", "\r"), ""),
    "crlf twice over": (CLEAN.replace("\n", "\r\r\n"), ""),
    "no last line end": (CLEAN.strip(), ""),
    "tabs": (CLEAN.replace(",", "\t"), ""),
    "bars": (CLEAN.replace(",", "|"), ""),
    "aligned with spaces": (CLEAN.replace(",", "   "), ""),
    "semicolons": (CLEAN.replace(",", ";"), ""),
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), ""),
    "separator line": ("sep=;\n" + CLEAN.replace(",", ";"), ""),
    "spaces round cells": (CLEAN.replace(",", " , "), ""),
    "space before quote": (CLEAN.replace(",1\n", ', "1"\n'), ""),
    "trailing separators": (CLEAN.replace("\n", ",\n"), ""),
    "trailing separators in data": (HEAD + BODY.replace("\n", ",\n"), ""),
    "trailing separator in header": (HEAD.replace("\n", ",\n") + BODY, ""),
    "empty lines first": ("\n" * 300 + CLEAN, ""),
    "empty rows at the end": (CLEAN + ",,\n\n,,\n", ""),
    "empty row inside": (CLEAN.replace(",2\n", ",2\n,,\n", 1), "empty row 4"),
    "title": ("Poll of 2020\n\n" + CLEAN, "from row 3, skipping row 1"),
    "title with commas": ("Poll, wave 2, final\n\n" + CLEAN, "from row 3"),
    "comments": ("# by A, B, C\n# N: 4\n" + CLEAN, "from row 3"),
    "group names": ("Place,Answers,\n" + CLEAN, "from row 2"),
    "units": (HEAD + ",points,code\n" + BODY, "Skipped row 2 below the column names"),
    "question texts": (HEAD + "Where?,How good?,Who?\n{a},{b},{c}\n" + BODY, "rows 2, 3"),
    "long question texts": (
        HEAD + '"Do you consent?' + "\nWe keep your answers." * 300 + '",How good?,Who?\n' + BODY,
        "Skipped row 2 below",
    ),
    "totals": (CLEAN + "Total,11.25,6\n", "row 6 below the table"),
    "footnote": (CLEAN + "\nSource: a poll\n", "row 7 below the table"),
    "repeated header": (CLEAN.replace(",2\n", ",2\n" + HEAD, 1), "repeated in row 4"),
    "R row names": (HEAD + "".join(f"{i},{r}\n" for i, r in enumerate(BODY.split())), "labels"),
    "gzip": (gzip.compress(CLEAN.encode()), ""),
    "bzip2": (bz2.compress(CLEAN.encode()), ""),
    "xz": (lzma.compress(CLEAN.encode()), ""),
    "zip": (zipped(poll=CLEAN), ""),
    "tar.gz": (tarred(**{"._poll": "Mac OS X", "poll": CLEAN}), ""),
}


@pytest.mark.parametrize("content, told", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(heard, content, told):
    frame, said = heard(content)
    assert frame.to_dict("list") == EXPECTED
    assert told in said if told else not said


REFUSED = {
    "empty": ("", "is empty"),
    "header only": (HEAD, "no rows of data"),
    "no header": ("1,0,1\n0,1,1\n1,1,0\n", "header_row=0"),
    "no header, words": ("yes,yes\nno,yes\nyes,no\n", "header_row=0"),
    "no header, fractions": ("1.5,2.5\n3.5,1.25\n", "header_row=0"),
    "long row": (CLEAN + "Bonn, Beuel,1,2\n", "Row 6 has 4 cells"),
    "open quote": (HEAD + 'Bonn,1,"2\n' + BODY, "Row 2 opens a quotation mark"),
    "late open quote": (HEAD + BODY * 100 + 'Bonn,1,"2\n' + BODY, "Row 402 opens"),
    "quote closed by another cell's": (HEAD + '"Bonn,1,2\n"Ulm",1,2\n' + BODY, "Row 2 opens"),
    "typo below a line break": (HEAD + '"Bad\r\nEms",1,2\n' + BODY + "Ulm,1,2x\n", r"\(row 8\)"),
    "binary": (bytes(range(256)) * 4, "neither text nor"),
    "web page": ("<!DOCTYPE html>\n<html>", "HTML"),
    "json": ('[{"a": 1}]', "JSON"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as .xlsx"),
    "cut archive": (gzip.compress(CLEAN.encode())[:-12], "cannot be unpacked"),
    "two files": (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
    "two files in a tar": (tarred(a=CLEAN, b=CLEAN), "holds 2 files"),
    "jamovi": (zipped(**{"metadata.json": "{}", "data.bin": ""}), "jamovi.*Export .* as CSV"),
    "too wide": ("a," * 50_001 + "\n1,2\n", "limit is 50,000"),
}


@pytest.mark.parametrize("content, cause", REFUSED.values(), ids=REFUSED)
def test_refusals_name_the_cause(heard, content, cause):
    with pytest.raises(MixRankError, match=cause):
        heard(content)


@pytest.mark.parametrize(
    "content, options, expected, told",
    [
        ("1,0\n0,1\n", {"header_row": 0}, {"column_1": [1, 0], "column_2": [0, 1]}, ""),
        ("x,y\na,b\n1,2\n", {"header_row": 2}, {"a": [1], "b": [2]}, ""),
        ("a:b\n1:2\n", {"separator": ":"}, {"a": [1], "b": [2]}, ""),
        ("a\nŁódź\n".encode("cp1250"), {"encoding": "cp1250"}, {"a": ["Łódź"]}, ""),
        (
            "id,2019,2020\n1,0,1\n2,1,1\n",
            {},
            {"id": [1, 2], "2019": [0, 1], "2020": [1, 1]},
            "Row 1",
        ),
        (",0,1\n0,1,1\n1,0,1\n", {}, {"0": [1, 0], "1": [1, 1]}, "row labels"),
        ("a,b\nDK,DK\n1,2\n2,1\n", {"na_values": "DK"}, {"a": [None, 1, 2], "b": [None, 2, 1]}, ""),
        ("0,1\n5,3\n4,3\n", {}, {"0": [5, 4], "1": [3, 3]}, "If it is data"),
        ("a,b,a\n1,2,3\n", {}, {"a_column_1": [1], "b": [2], "a_column_3": [3]}, "Duplicate"),
        ("a,,c\n1,2,3\n", {}, {"a": [1], "column_2": [2], "c": [3]}, "without a name"),
        ("a,,c\nx,y,z\nu,v,w\n", {}, {"a": [*"xu"], "column_2": [*"yv"], "c": [*"zw"]}, "name"),
        ("a,b\n1,2\n3\n5,6\n", {}, {"a": [1, 3, 5], "b": [2, None, 6]}, "names in row 3"),
        ('a,b\n1,"x\ny"\n2,"z, ""q"""\n', {}, {"a": [1, 2], "b": ["x\ny", 'z, "q"']}, ""),
        ('a,b\n1,"y\n2,z"\n3,x\n', {}, {"a": [1, 3], "b": ["y\n2,z", "x"]}, "join rows 2 to 3"),
        ("a,b\nx,1\ny,2\nx,\n", {}, {"a": [*"xyx"], "b": [1, 2, None]}, ""),
        ("id,b\np1,1\np2,2\np3,\n", {}, {"id": ["p1", "p2", "p3"], "b": [1, 2, None]}, ""),
        (
            "a,b\nTotal,1\nPart,2\nTotal,3\n",
            {},
            {"a": ["Total", "Part", "Total"], "b": [1, 2, 3]},
            "",
        ),
        ("x,y\nx,\n,y\nx,y\n", {}, {"x": ["x", None, "x"], "y": [None, "y", "y"]}, "Row 1"),
        (
            "size, cm;mass, kg\n1,5;2,5\n3,5;4,5\n",
            {},
            {"size, cm": [1.5, 3.5], "mass, kg": [2.5, 4.5]},
            "",
        ),
        ("a,b\nx;y,1\nx;z,2\n", {}, {"a": ["x;y", "x;z"], "b": [1, 2]}, ""),
    ],
)
def test_layouts(heard, listed, content, options, expected, told):
    frame, said = heard(content, **options)
    assert {name: listed(frame[name]) for name in frame} == expected
    assert told in said if told else not said


def test_rows_of_every_length_keep_their_order(heard, listed):
    """Excel leaves off the last blank cells of some rows, and pads others."""
    endings = [",1,2", ",1", ",1,2,,", "", ",1,2, "] * 60
    frame, said = heard("id,a,b\n" + "".join(f"{i}{end}\n" for i, end in enumerate(endings)))
    assert frame["id"].tolist() == list(range(300))
    assert listed(frame["b"]) == [2, None, 2, None, 2] * 60
    assert "rows 3, 5, 8, 10, 13 and 115 more" in said


def test_an_unnamed_first_column_becomes_the_index(heard):
    original = pd.DataFrame({"a": [1, 2], "b": [3, 3]}, index=["ann", "bob"])
    pd.testing.assert_frame_equal(heard(original.to_csv())[0], original)
