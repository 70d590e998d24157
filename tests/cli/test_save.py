"""What --save writes, and how it and --plot replace a file."""

import csv
import errno
import io
import os
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from inference import plain

import mixrank
from mixrank.files.writers import text as saved_text

DATA = plain.two_classes(200)
# It passes for a saved copy and for a picture, so that it may be replaced.
EARLIER = "Drawn by mixrank,latent_class,prob_1\nx,1,1\n"
FIT = "\"starts_with('x')\" --classes 2"
ADDED = ["latent_class", "prob_1", "prob_2"]


@pytest.fixture(autouse=True)
def survey(tmp_path):
    DATA.to_csv(tmp_path / "s.csv", index=False)


@pytest.fixture(scope="module")
def classes():
    return [str(number) for number in mixrank.fit_classes(".", DATA, 2).predict(DATA)]


def rows_in(name, separator=","):
    with open(name, newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=separator))


def test_own_cells_stay_as_typed_and_beside_their_classes(run, monkeypatch, classes):
    typed = {
        "person": ["1.1", "1.10", "99", " 01 "],
        "phone": ["+4712345678", "+1 (555) 010-0199", "-3", "-"],
        "rate": ["12%", "-1,5%", "9%", ""],
        "name": ["Ann Lee", "ann lee", "N/A", 'Jörg "J"'],
    }
    data = DATA.assign(**{name: cells * 50 for name, cells in typed.items()})
    lines = data.set_axis([f"R{i}" for i in range(200)]).to_csv(sep=";").splitlines()
    text = "\n".join(["A poll", *lines[:50], "", lines[0], *lines[50:], "Total;5"])
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(text.encode("utf-16"))))
    monkeypatch.setattr(saved_text, "_BATCH_CELLS", 1)
    assert run(f"classes - {FIT} --na 99 --save out.csv").status == 0
    saved = rows_in("out.csv")
    assert [row[:-3] for row in saved] == list(csv.reader(lines, delimiter=";"))
    assert (saved[0][-3:], [row[-3] for row in saved[1:]]) == (ADDED, classes)


@pytest.mark.parametrize("name, separator", [("out.csv", ","), ("out.tsv", "\t")])
def test_no_cell_breaks_its_row_or_runs_as_a_formula(run, name, separator):
    cells = ["one\r=1+1", "a\tb,c\n", " =A1", "-1+A1", "+SUM(1)"]
    DATA.assign(remark=cells * 40).to_parquet("s.parquet")
    run(f"classes s.parquet {FIT} --save {name}")
    expected = [*cells[:2], "' =A1", "'-1+A1", "'+SUM(1)"]
    assert [row[-4] for row in rows_in(name, separator)[1:]] == expected * 40


def test_a_row_without_answers_gets_no_class(run, classes):
    DATA.reindex(range(203)).assign(id=range(203), wave=1).to_csv("s.csv", index=False)
    run(f"classes s.csv {FIT} --subset wave=1 --save out.csv")
    saved = rows_in("out.csv")
    assert saved[0] == [*DATA, "id", "wave", *ADDED]
    assert [row[-3] for row in saved[1:201]] == classes
    assert [row[-5:] for row in saved[201:]] == [
        [i, "1", "", "", ""] for i in ("200", "201", "202")
    ]


def test_a_saved_file_can_be_fitted_and_saved_again(run):
    first = run("classes s.csv --classes 2 --save one.csv --format json")
    second = run("classes one.csv --classes 2 --save two.csv")
    third = run("classes two.csv --classes 2 --format json")
    assert "'latent_class', 'prob_1', 'prob_2' (added by mixrank)" in second.err
    assert "The new columns are 'latent_class_2'" in second.err
    assert [row[:-3] for row in rows_in("two.csv")] == rows_in("one.csv")
    assert rows_in("two.csv")[0][-3:] == [f"{name}_2" for name in ADDED]
    profiles = (mixrank.ClassResults.from_json(ran.out).profiles for ran in (first, third))
    pd.testing.assert_frame_equal(*profiles)


def test_items_that_are_called_prob_stay_items(run):
    names = [f"prob_{j + 1}" for j in range(DATA.shape[1])]
    DATA.set_axis(names, axis=1).to_csv("s.csv", index=False)
    run("classes s.csv --classes 2 --save out.csv")
    found = mixrank.MixRankResults.from_json(run("fit out.csv --no-checks --format json").out)
    assert found.items["column"].tolist() == names


@pytest.mark.parametrize(
    "flag, name, step",
    [
        ("--save", "out.csv", "mixrank.files.writers.text._lines"),
        ("--plot", "out.svg", "matplotlib.backends.backend_svg.RendererSVG.finalize"),
    ],
)
@pytest.mark.parametrize(
    "failure, status", [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space"), 1)]
)
def test_a_write_that_stops_leaves_the_earlier_file_and_no_other(
    run, monkeypatch, flag, name, step, failure, status
):
    def stop(*_):
        raise failure

    monkeypatch.setattr(step, stop)
    Path(name).write_text(EARLIER)
    assert run(f"classes s.csv {FIT} {flag} {name}").status == status
    assert (Path(name).read_text(), sorted(os.listdir())) == (EARLIER, [name, "s.csv"])


def test_a_link_is_followed_and_permissions_are_kept(run):
    target = Path("kept.csv")
    target.write_text(EARLIER)
    target.chmod(0o640)
    Path("out.csv").symlink_to(target)
    with target.open() as reader:
        run(f"classes s.csv {FIT} --save out.csv")
        assert reader.read() == EARLIER
    assert (Path("out.csv").is_symlink(), len(rows_in(target))) == (True, 201)
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_read_only_file_is_not_replaced(run, monkeypatch):
    Path("out.csv").write_text(EARLIER)
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write to anything
    assert "Permission denied" in run(f"classes s.csv {FIT} --save out.csv").err
    assert Path("out.csv").read_text() == EARLIER


def test_a_named_pipe_is_written_to_and_not_replaced(run):
    os.mkfifo("out.csv")
    with open(os.open("out.csv", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        run(f"classes s.csv {FIT} --save out.csv")
        assert pipe.read().count(b"\n") == 201
