import json
import os

import pandas as pd
import pytest
from checks.support import RATING, draw, two_classes
from inference import plain

import mixrank
from mixrank.cli import main

DATA = plain.two_classes(200).assign(age=lambda d: 20 + d.index * 7 % 41)
ITEMS = "\"starts_with('x')\""


@pytest.fixture(autouse=True)
def survey(tmp_path):
    remarks = ["=1+1", "@cmd", "-3", "fine"] * 50
    DATA.assign(**{"+remark": remarks}).to_csv(tmp_path / "s.csv", index=False)


def test_it_prints_draws_and_saves_what_python_gives(run, tmp_path):
    expected = mixrank.fit_classes("starts_with('x')", DATA, 2)
    ran = run(f"classes s.csv {ITEMS} --classes 2 --save out.csv --plot p.png")
    assert (ran.status, ran.out.strip()) == (0, str(expected.summary()))
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    saved = pd.read_csv(tmp_path / "out.csv")
    assert saved["latent_class"].tolist() == expected.predict(DATA).tolist()
    assert saved["'+remark"].tolist()[:4] == ["'=1+1", "'@cmd", "-3", "fine"]


def test_covariates_and_the_estimated_number(run):
    ran = run("classes s.csv \"starts_with('x') ~ age\" --format json")
    found = mixrank.ClassResults.from_json(ran.out)
    assert json.loads(ran.out)["n_classes"] == 2
    assert "2, as recommended" in str(found.summary())
    pd.testing.assert_frame_equal(found.coefficients, found.regress("age", DATA))


@pytest.mark.parametrize("name", ["s.csv", "./s.csv", "link.csv", "hard.csv"])
def test_the_input_is_never_overwritten(run, tmp_path, name):
    before = (tmp_path / "s.csv").read_bytes()
    (tmp_path / "link.csv").symlink_to("s.csv")
    os.link(tmp_path / "s.csv", tmp_path / "hard.csv")
    ran = run(f"classes s.csv {ITEMS} --save {name}")
    assert (ran.status, "is the input" in ran.err) == (1, True)
    assert (tmp_path / "s.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--classes 0", "--classes 0 is out of range"),
        ("--classes 2 --traits 4", "--traits 4 needs at least 8 items"),
        ("--classes 2 --links x1", "does not join two items"),
        ("--links x1,x2", "Give --classes"),
        ("--classes 2 --cut 1", "Add --save FILE"),
        ("--classes 2 --density histogram --variances equal", "goes with --density normal"),
        ("--start none.json", "Cannot open 'none.json' for --start"),
        ("--start s.csv", "not the JSON"),
        ("--save out.xls", ".csv, .tsv"),
        ("--save no/out.csv", "no folder"),
    ],
)
def test_refusals(run, flags, words):
    ran = run(f"classes s.csv {ITEMS} {flags}")
    assert (ran.status, words in ran.err) == (1, True)


@pytest.mark.parametrize(("command", "pictures"), [("fit", 2), ("classes", 1)])
def test_html_is_a_whole_page_that_needs_no_network(tmp_path, capsys, command, pictures):
    path = tmp_path / "a <b> survey.csv"
    data = mixrank.simulate.latent_class([1, 1], [[0.2] * 5, [0.8] * 5]).sample(500, 0)
    data.rename(columns={"x1": "<script>"}).to_csv(path, index=False)
    assert main([command, str(path), "--format", "html"]) == 0
    page = capsys.readouterr().out
    assert page.startswith("<!DOCTYPE html>")
    assert page.count('src="data:image/png;base64,') == page.count(" src=") == pictures
    assert page.count("<figcaption>") == pictures
    for shown in (
        "a &lt;b&gt; survey.csv",
        "`&lt;script&gt;` + x2",
        f"mixrank {mixrank.__version__}",
    ):
        assert shown in page
    for absent in ("<script", "http:", "https:", str(tmp_path)):
        assert absent not in page


def test_a_page_has_its_notes_before_the_picture_and_the_classes_side_by_side(run):
    page = run(f"classes s.csv {ITEMS} --classes 5 --format html").out
    assert page.index(">Notes</h4>") < page.index("<figure>")
    assert page.count(">Answer</th>") == 1


def test_covariates_and_outcomes_as_flags(run, tmp_path):
    data = DATA.assign(side=["left", "right", "left", "none"] * 50)
    data.to_csv(tmp_path / "s.csv", index=False)
    ran = run(
        "classes s.csv --classes 2 --covariates 'poly(age, 2)' --outcomes side,age --format json"
    )
    found = mixrank.ClassResults.from_json(ran.out)
    assert found.profiles["item"].unique().tolist() == ["x1", "x2", "x3", "x4", "x5"]
    pd.testing.assert_frame_equal(found.coefficients, found.regress("poly(age, 2)", data))
    mean, report = found.outcome("age", data).iloc[1], str(found.summary(full=True))
    numbers = mean[["estimate", "std_error", "conf_low", "conf_high"]]
    assert "2 {:.1f} {:.1f} {:.1f} to {:.1f}".format(*numbers) in " ".join(report.split())
    assert f" {mean['p_value']:.4f}" in report and "right" in report
    assert "given twice" in run("classes s.csv '. ~ age' --covariates side").err


def test_a_code_of_the_items_in_a_covariate_is_named_with_flags_that_work(run, tmp_path):
    DATA.assign(age=DATA["age"].mask(DATA.index < 9, 999)).to_csv(tmp_path / "s.csv", index=False)
    command = f"classes s.csv {ITEMS} --classes 2 --covariates age"
    said = run(f"{command} --na 999").err
    assert "9 of 200 rows lack the covariate" in said and "Fit with --na age= to keep" in said
    assert "lack the covariate" not in run(f"{command} --na age=").err


def test_a_formula_is_never_run_as_python(run, tmp_path):
    for covariates in (
        "I(open('made', 'w'))",
        "poly(age, open('made', 'w'))",
        "{open('made', 'w')}",
    ):
        assert run(f'classes s.csv {ITEMS} --classes 2 --covariates "{covariates}"').status == 1
    assert not (tmp_path / "made").exists()


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
def test_links_traits_and_a_start(run, tmp_path):
    # With no trait in the data, its slopes would take thousands of steps to settle.
    data = two_classes(5, 1.5, nobs=300, trait=0.5, cuts=RATING, seed=1)
    data.columns = ["a, b", "x2", "x3", "x4", "x5"]
    data.to_csv(tmp_path / "s.csv", index=False)
    first = mixrank.fit_classes(".", data, 2)
    (tmp_path / "first.json").write_text(first.to_json())
    for flags, keywords in {
        "--links 'a\\, b,x2' --links x4,x5": {"links": [("a, b", "x2"), ("x4", "x5")]},
        "--links x4,x5=table": {"links": {("x4", "x5"): "table"}},
        "--traits 1": {"traits": 1},
        "--start first.json": {"start": first},
    }.items():
        ran = run(f"classes s.csv . --classes 2 {flags} --format json")
        found = mixrank.ClassResults.from_json(ran.out)
        pd.testing.assert_frame_equal(
            found.path, mixrank.fit_classes(".", data, 2, **keywords).path
        )


def test_a_profile_model_its_tree_and_a_cut(run, tmp_path):
    data = draw([[4, 4, 1.5], [4, 4, -1.5], [-4, -4, 0]], 300, cuts=None).round(3)
    data.to_csv(tmp_path / "scores.csv", index=False)
    flags = "--classes 3 --density t --variances varying --covariances equal --min-sd 0.1"
    output = "--save saved.csv --cut 2 --plot tree.svg --plot-kind tree --format json"
    ran = run(f"classes scores.csv {flags} {output}")
    form = {"density": "t", "variances": "varying", "covariances": "equal", "min_sd": 0.1}
    expected = mixrank.fit_classes(".", data, 3, **form)
    assert json.loads(ran.out)["llf"] == pytest.approx(expected.llf)
    saved = pd.read_csv(tmp_path / "saved.csv")
    assert saved["latent_class"].tolist() == expected.predict(data, n_classes=2).tolist()
    assert "How the classes merge" in (tmp_path / "tree.svg").read_text()
