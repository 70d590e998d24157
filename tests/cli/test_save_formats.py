"""The classes that --save adds, in each format."""

import errno
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from inference import plain

import mixrank
from mixrank.cli.outputs import save_rows
from mixrank.files.variables import Variable
from mixrank.files.writers import FORMATS

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
DATA = plain.two_classes(200)
EARLIER = "a,latent_class,prob_1\nx,1,1\n"
FIT = "\"starts_with('x')\" --classes 2"
NAMES = ["Very low", "High, or 2", "Nobody"]


@pytest.fixture(autouse=True)
def survey(tmp_path):
    data = DATA.reindex(range(201)).assign(id=range(201))
    data.iloc[0, 0] = 99
    pyreadstat.write_sav(data, str(tmp_path / "s.sav"), column_labels={"id": "Person"})


@pytest.mark.parametrize("ending", [".xlsx", ".sav", ".dta", ".parquet"])
def test_every_format_holds_what_csv_does(run, ending):
    for name in ("out.csv", f"out{ending.upper()}"):
        assert run(f"classes s.sav {FIT} --na 99 --save {name}").status == 0
    saved = mixrank.read(name)
    pd.testing.assert_frame_equal(saved.astype(float), pd.read_csv("out.csv").astype(float))
    assert (len(saved), saved.iloc[0, 0], saved.iloc[-1].count()) == (201, 99, 1)
    if ending != ".xlsx":
        assert saved.attrs["variable_labels"] == {
            "id": "Person",
            "latent_class": "Most likely latent class",
            "prob_1": "Posterior probability of class 1",
            "prob_2": "Posterior probability of class 2",
        }


@pytest.fixture
def named(tmp_path):
    def saved(ending):
        first = np.r_[np.nan, np.linspace(0.01, 0.99, 199)]
        classes = pd.Categorical.from_codes([-1, *(first[1:] < 0.5).astype(int)], NAMES)
        chances = zip(NAMES, (first, 1 - first, 0 * first), strict=True)
        added = pd.DataFrame({"latent_class": classes} | {f"prob_{n}": p for n, p in chances})
        own = [Variable(name, pa.array(values)) for name, values in DATA.items()]
        save_rows(own, added, tmp_path / f"named{ending}")
        return tmp_path / f"named{ending}"

    return saved


@pytest.mark.parametrize("ending", [".csv", ".xlsx", ".parquet"])
def test_names_are_written_out(named, ending):
    saved = mixrank.read(named(ending))
    assert list(saved)[-3:] == [f"prob_{name}" for name in NAMES]
    assert saved["latent_class"].iloc[[-1, 1]].tolist() == NAMES[:2]
    assert saved["latent_class"].count() == 199
    if ending == ".parquet":
        assert saved["latent_class"].cat.categories.tolist() == NAMES


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_names_are_labels_in_spss_and_stata(named, kind):
    saved, about = getattr(pyreadstat, f"read_{kind}")(str(named(f".{kind}")))
    assert saved["latent_class"].iloc[[-1, 1]].tolist() == [1, 2]
    assert about.variable_value_labels == {"latent_class": dict(enumerate(NAMES, start=1))}
    assert about.column_names_to_labels["prob_1"] == "Posterior probability of class 1: Very low"


@pytest.mark.parametrize("ending", FORMATS)
def test_named_classes_are_known_again_and_make_way(run, named, ending):
    ran = run(f"classes {named(ending).name} --classes 2 --save again{ending}")
    *_, first, second, third = mixrank.read(named(ending))
    assert f"'latent_class', {first!r}, {second!r}, {third!r} (added by mixrank)" in ran.err
    assert list(mixrank.read(f"again{ending}"))[-3:] == ["latent_class_2", "prob_1_2", "prob_2_2"]


def test_the_users_own_chances_are_not_taken_for_mixranks(run):
    wins = np.linspace(0, 1, 200)
    DATA.assign(prob_win=wins, prob_lose=1 - wins, latent_class=1).to_csv("s.csv", index=False)
    assert "Left out 'latent_class' (added by mixrank)" in run("fit s.csv --no-checks").err


def test_a_table_that_is_too_long_is_refused_before_the_fit(run, monkeypatch):
    monkeypatch.setitem(FORMATS, ".xlsx", replace(FORMATS[".xlsx"], max_rows=200))
    monkeypatch.setattr(mixrank, "fit_classes", None)
    assert "201 rows, and Excel holds 200" in run(f"classes s.sav {FIT} --save out.xlsx").err


@pytest.mark.parametrize(
    "name, step, failure",
    [
        ("out.sav", "pyreadstat.write_sav", pyreadstat.ReadstatError("Unable to write data")),
        ("out.xlsx", "xlsxwriter.Workbook._store_workbook", OSError(errno.ENOSPC, "No space")),
    ],
)
def test_a_write_that_fails_leaves_the_earlier_file(run, monkeypatch, name, step, failure):
    def stop(*_, **__):
        raise failure

    monkeypatch.setattr(step, stop)
    Path(name).write_text(EARLIER)
    assert "error: Cannot write" in run(f"classes s.sav {FIT} --save {name}").err
    assert (Path(name).read_text(), sorted(os.listdir())) == (EARLIER, [name, "s.sav"])
