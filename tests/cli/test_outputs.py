"""No output replaces a user's file or another output, and each replaces its own predecessor."""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import MixRankError, MixRankWarning
from mixrank.api.report import counted_again
from mixrank.api.results import record_of

ITEMS = list("abcde")
FIT = "classes s.csv a+b+c+d+e --classes 2"


def answers(seed):
    rng = np.random.default_rng(seed)
    probability = rng.choice([0.15, 0.85], (300, 1))
    data = pd.DataFrame((rng.random((300, 5)) < probability).astype(int), columns=ITEMS)
    return data.assign(age=rng.normal(size=300).round(2))


DATA = answers(1)


@pytest.fixture(scope="module")
def fit():
    return mixrank.fit_classes(ITEMS, DATA, 2)


@pytest.fixture(autouse=True)
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("s.csv", index=False)


def contents(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "name", ["s.csv", "titled.csv", "s.xlsx", "soft.html", "hard.docx", "mine.docx", "mine.html"]
)
def test_a_report_replaces_no_other_file(fit, name):
    from docx import Document

    Path("titled.csv").write_text(f"Table 1. Answers\n{DATA.to_csv()}\n")
    DATA.to_excel("s.xlsx")
    Path("soft.html").symlink_to("s.csv")
    os.link("s.csv", "hard.docx")
    Document().save("mine.docx")
    Path("mine.html").write_text("<!DOCTYPE html>\n<p>We used mixrank.</p>")
    before = contents()
    with pytest.raises(MixRankError, match=f"'{name}' exists and is not a report.*another name"):
        mixrank.report(name, fit)
    assert contents() == before


@pytest.mark.parametrize("ending", ["csv", "xlsx", "html", "docx"])
def test_a_report_replaces_an_empty_file_and_an_earlier_report(fit, ending):
    (path := Path(f"r.{ending}")).touch()
    first = mixrank.report(path, fit).read_bytes()
    assert first and mixrank.report(path, fit.rename(["Low", "High"])).read_bytes() != first


def test_a_report_that_was_given_a_sheet_of_data_is_kept(fit):
    mixrank.report("r.xlsx", fit)
    with pd.ExcelWriter("r.xlsx", mode="a", engine="openpyxl") as book:
        DATA.to_excel(book, sheet_name="Data")
        book.book.move_sheet("Data", -1)
    with pytest.raises(MixRankError, match="not a report"):
        mixrank.report("r.xlsx", fit)


def test_a_folder_holds_the_tables_of_the_last_report_only(fit):
    os.mkdir("fresh")
    mixrank.report("fresh", fit)
    mixrank.report(".", fit, data=DATA, covariates="age", outcomes="age", complete=False)
    *_, edited = stale = sorted(contents().keys() - contents("fresh").keys() - {"s.csv"})
    assert len(stale) > 1
    Path(edited).write_text("mine")
    with pytest.warns(MixRankWarning, match=f"also holds '{edited}', which"):
        mixrank.report(".", fit)
    assert contents() == contents("fresh") | {"s.csv": DATA.to_csv(index=False).encode()} | {
        edited: b"mine"
    }
    DATA.to_csv(max(contents("fresh")))
    before = contents()
    with pytest.raises(MixRankError, match="is not a table as mixrank wrote it"):
        mixrank.report(".", fit.rename(["Low", "High"]))
    assert contents() == before


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--save o.xlsx --report o.xlsx", "replace the other. Give each a file of its own"),
        ("--save o.csv --report here/O.csv", "--save and --report would both write"),
        ("--save o.csv --plot link.png", "--save and --plot would both write"),
        ("--report here/s.csv", "is the input"),
        ("--save wave2.csv", "is not a saved copy"),
        ("--report wave2.csv", "is not a report"),
        ("--plot questions.pdf", "is not a picture"),
    ],
)
def test_the_command_line_loses_no_file(run, flags, cause):
    DATA.assign(prob_1=1).to_csv("wave2.csv")
    Path("questions.pdf").write_bytes(b"%PDF-1.4")
    Path("here").symlink_to(".")
    Path("link.png").symlink_to("o.csv")
    before = contents()
    ran = run(f"{FIT} {flags}")
    assert ran.status == 1 and cause in ran.err
    assert contents() == before


def test_the_printed_output_is_an_output_too(run, monkeypatch):
    with open("o.csv", "w") as file, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", file)
        assert "printed output and --save would both" in run(f"{FIT} --save o.csv").err


@pytest.mark.parametrize(
    "table, picture",
    [
        ("csv", "png"),
        ("tsv", "pdf"),
        ("xlsx", "svg"),
        ("sav", "eps"),
        ("dta", "jpg"),
        ("parquet", "tif"),
    ],
)
def test_a_command_can_be_run_again(run, table, picture):
    for names in "A,B", "Low,High":
        assert run(f"{FIT} --names {names} --save o.{table} --plot o.{picture}").status == 0
    assert {*mixrank.read(f"o.{table}")["latent_class"]} == {"Low", "High"}


@pytest.mark.parametrize("names", [["A", "A+B", "B"], ["A", "B", "A+B"], ["A+B", "A", "B"]])
def test_a_merged_class_has_a_name_of_its_own(names):
    three = mixrank.fit_classes(ITEMS, DATA, 3).rename(names)
    added = three.augment(DATA, 2)
    assert added.columns.is_unique and added["latent_class"].nunique() == 2


def test_a_name_that_cannot_be_written_is_refused(fit):
    with pytest.raises(MixRankError, match="not valid Unicode"):
        fit.rename(["a\ud800", "b"])


def test_a_report_is_of_one_sample(fit):
    other, shuffled = answers(2), DATA.sample(frac=1, random_state=0)
    stored = mixrank.ClassResults.from_json(fit.to_json())
    for make in (
        partial(mixrank.estimate, checks=False),
        partial(mixrank.compare_classes, max_classes=2),
    ):
        with pytest.raises(MixRankError, match="different samples, since their answers to 'a'"):
            mixrank.report("r.csv", stored, make(ITEMS, other))
        assert mixrank.report("r.csv", stored, make(ITEMS[::-1], shuffled)).exists()


def test_a_report_counts_the_codes_that_its_fit_kept_as_answers():
    data = DATA[ITEMS].mask(np.random.default_rng(0).random((300, 5)) < 0.08, 99)
    fit = mixrank.fit_classes(ITEMS, data, 2, na_values=[])
    assert counted_again(record_of(fit), data).columns == record_of(fit).columns
