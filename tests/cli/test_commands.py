"""The command line, against the Python API that it fronts."""

import io
import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import mixrank
from mixrank.cli.arguments import as_flag

N = 200
ITEMS = ["a", "b", "c", "d"]


@pytest.fixture
def survey(tmp_path):
    """Two classes of three-point answers, saved as s.csv."""
    rng = np.random.default_rng(0)
    chance = np.where(rng.random(N) < 0.5, 0.2, 0.8)
    frame = pd.DataFrame({name: 1 + rng.binomial(2, chance) for name in ITEMS})
    frame.to_csv(tmp_path / "s.csv", index=False)
    return frame


def assert_same_fit(ran, expected):
    assert ran.status == 0, ran.err
    assert json.loads(ran.out) == json.loads(expected.to_json())


def items_of(ran):
    assert ran.status == 0, ran.err
    return mixrank.MixRankResults.from_json(ran.out).items["column"].tolist()


@pytest.mark.parametrize("name", mixrank.datasets.names())
def test_example_prints_the_summary_and_the_credit(run, name):
    ran = run(f"example {name}")
    summary = mixrank.estimate(".", mixrank.datasets.load(name), freq="count").summary()
    assert (ran.status, ran.err) == (0, "")
    assert ran.out.startswith(summary.as_text().rstrip())
    assert mixrank.datasets.describe(name) in " ".join(ran.out.split())


@pytest.mark.parametrize("form", ["text", "latex"])
def test_standard_output_is_the_report_alone(run, survey, form):
    report = getattr(mixrank.estimate(".", survey).summary(), f"as_{form}")()
    assert run(f"fit s.csv --format {form}").out.strip() == report.strip()


@pytest.mark.parametrize(
    "flags, keywords",
    [
        ("--alpha auto", {"alpha": "auto"}),
        ("--alpha 0.01", {"alpha": 0.01}),
        (
            "--method svt --delta 0.1 --threshold closed_form --search pairs",
            {"method": "svt", "delta": 0.1, "threshold": "closed_form", "search": "pairs"},
        ),
        (
            "--method svt --kernel uniform --bandwidth a=0.5",
            {"method": "svt", "kernel": "uniform", "bandwidth": {"a": 0.5}},
        ),
        (
            "--method ks --criterion bic --bins 3 --combine max",
            {"method": "ks", "criterion": "bic", "bins": 3, "combine": "max"},
        ),
    ],
)
def test_method_flags(run, survey, flags, keywords):
    formula = "N(a) + b + c"
    expected = mixrank.estimate(formula, survey, **keywords)
    assert_same_fit(run(f"fit s.csv {flags} --format json '{formula}'"), expected)


def test_design_flags_and_codes_that_spare_the_design(run, survey):
    rows = np.arange(N)
    survey = survey.assign(w=rows % 7 + 95, region=rows % 2, school=rows % 100)
    survey.loc[:4, "a"], survey.loc[5:9, "b"], survey.loc[10:14, "c"] = 99, -9, 0
    survey.to_csv("s.csv", index=False)
    expected = mixrank.estimate(
        ITEMS,
        survey,
        weights="w",
        strata="region",
        psu="school",
        missing="category",
        na_values={".": [99, -9], "c": 0},
    )
    flags = "--weights w --strata region --psu school --missing category --na -9,99 --na c=0"
    assert_same_fit(run(f"fit s.csv {flags} --format json"), expected)


def test_codes_are_not_read_as_one_decimal_number(run, survey):
    survey.assign(x=[8.9, 1.5, 2.5, 3.5] * 50).to_csv("s.csv", index=False, sep=";", decimal=",")
    ran = run("fit s.csv --na 8,9 --format json")
    assert mixrank.MixRankResults.from_json(ran.out).nobs == N


def test_file_flags_and_standard_input(run, survey, monkeypatch):
    text = "Umfrage für alle\n" + survey.to_csv(index=False, sep=":")
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(text.encode("cp1250"))))
    ran = run("fit - --separator : --header-row 2 --encoding cp1250 --format json")
    assert_same_fit(ran, mixrank.estimate(".", survey))
    assert not ran.err


def test_arguments_that_the_locale_could_not_decode_are_refused(run):
    ran = run("fit s.csv --na K\udcf6ln")
    assert ran.status == 2 and r"'K\udcf6ln' is not text in this terminal's encoding" in ran.err


def test_a_labelled_file_with_counts_marked_nominal(run, survey):
    counted = survey.value_counts().reset_index()
    counted.loc[0, "a"] = 9
    pyreadstat.write_sav(
        counted,
        "s.sav",
        variable_value_labels={"a": {1: "Low", 2: "Mid", 3: "High", 9: "Refused"}},
        variable_measure={"count": "nominal", "a": "ordinal"},
    )
    ran = run("fit s.sav --freq count --na 9 --format json")
    found = mixrank.MixRankResults.from_json(ran.out)
    assert (ran.err, found.nobs, found.items["missing"][0]) == ("", N, counted["count"][0])


RNG = np.random.default_rng(1)


@pytest.mark.parametrize(
    "name, values, reason",
    [
        ("respondentID", RNG.permutation(10**5)[:N], "an identifier"),
        ("x", RNG.permutation(N) + 1000, "an identifier"),
        ("x", [f"I think {i}" for i in range(N)], "free text"),
        ("x", [f"{1 + i % 9}/02/2020" for i in range(N)], "a date"),
        ("x", pd.date_range("2020", periods=N), "a date"),
        ("WTMEC2YR", RNG.random(N), "like a weight"),
        ("weight", [*RNG.random(N - 1), "0.5o"], "like a weight"),
        ("SDMVSTRA", RNG.integers(0, 5, N), "like strata"),
        ("school_id", RNG.integers(0, 5, N), "like a cluster id"),
        ("x", np.arange(N) // 10, "like a cluster id"),
        ("x", 1, "constant"),
        ("x", None, "empty"),
        ("x", [1, 2, None, None, None] * 40, None),
        ("party_id", RNG.integers(1, 8, N), "background"),
        ("strategy", RNG.integers(1, 4, N), None),
        ("likes_school", RNG.integers(0, 2, N), None),
        ("birth_weight", RNG.normal(3, 0.4, N), None),
        ("age", RNG.integers(18, 90, N), "background"),
        ("11 o'clock", RNG.choice(["tea", "coffee"], N), None),
    ],
)
def test_without_a_formula_the_plausible_items_are_used(run, survey, name, values, reason):
    survey.assign(**{name: values}).to_csv("s.csv", index=False)
    ran = run("fit s.csv --format json")
    assert items_of(ran) == (ITEMS if reason else [*ITEMS, name])
    assert f"Left out {name!r} ({reason}" in ran.err if reason else not ran.err


@pytest.mark.parametrize("name", ["count", "Anzahl"])
def test_a_frequency_column_is_never_passed_over_in_silence(run, name):
    data = mixrank.datasets.load("lsat7").rename(columns={"count": name})
    data.to_csv("t.csv", index=False)
    whole = run("fit t.csv --format json")
    if name == "count":
        some = run("fit t.csv 'Q1 + Q2 + Q3' --format json")
        assert [json.loads(ran.out)["nobs"] for ran in (whole, some)] == [1000, 1000]
    else:
        assert whole.status == 1 and f"--freq {name}" in whole.err
    expected = mixrank.estimate(".", data, freq=name)
    assert_same_fit(run(f"fit t.csv --freq {name} --format json"), expected)


def test_a_typo_stops_only_a_fit_that_uses_its_column(run, survey):
    survey.assign(e=[*survey["a"][:-1], "2x"]).to_csv("s.csv", index=False)
    for formula in ("", ".", "'a + log(e)'"):
        ran = run(f"fit s.csv {formula}")
        assert ran.status == 1
        assert "'2x' (row 201)" in ran.err
        assert "--na 2x" in ran.err
    spared = run("fit s.csv '. - e' --format json")
    assert (items_of(spared), spared.err) == (ITEMS, "")
    for remedy in ("--na 2x", "--as-number e", "--as-text e"):
        assert items_of(run(f"fit s.csv {remedy} --format json")) == [*ITEMS, "e"]


@pytest.mark.parametrize(
    "line, status, cause",
    [
        ("fit nothing.csv", 1, "no file 'nothing.csv'"),
        ("fit .", 1, "Cannot open"),
        ("fit s.csv 'a + zzz'", 1, "'zzz'"),
        ("fit s.csv 'a + (b'", 1, "formula"),
        ("fit s.csv --weights zzz", 1, "'zzz'"),
        ("fit s.csv --na zzz=9", 1, "'zzz'"),
        ("fit s.csv --separator tab", 1, "one column"),
        ("fit s.csv --delta 0.1", 1, "--method svt"),
        ("fit s.csv --alpha 2", 1, "--alpha"),
        ("fit s.csv --plot no/p.png", 1, "no folder"),
        ("fit s.csv --plot p.doc", 1, ".png"),
        ("fit s.csv --plot-kind pairs", 1, "--plot FILE"),
        ("simulate 9 --nobs 100", 1, "1 to 5"),
        ("simulate s.csv --nobs 100", 1, "not valid JSON"),
        ("simulate nothing.json --nobs 100", 1, "Cannot open"),
        ("fit s.csv a + b", 2, "in quotes"),
        ("fit s.csv --weight w", 2, "did you mean --weights"),
        ("fit s.csv --bandwidth a=b", 2, "x=0.5"),
        ("fit", 2, "FILE"),
        ("example iris", 2, "lsat7"),
        ("simulate 1", 2, "--nobs"),
        ("frobnicate", 2, "invalid choice"),
    ],
)
def test_errors_are_one_line_on_standard_error(run, survey, line, status, cause):
    ran = run(line)
    assert (ran.status, ran.out, ran.err.count("\n")) == (status, "", 1)
    assert ran.err.startswith("mixrank: error: ")
    assert cause in ran.err


@pytest.mark.parametrize("command", ["", "example", "fit", "compare", "simulate"])
def test_help(run, command):
    ran = run(f"{command} --help")
    assert ran.status == 0
    assert ran.out.startswith(f"usage: mixrank {command}")


@pytest.mark.parametrize(
    "name, value, expected",
    [
        ("na_values", [98, 99], "--na 98,99"),
        ("na_values", {"Q1": [0, 9]}, "--na Q1=0,9"),
        ("na_values", {"a": [0], "b c": [0]}, "--na a=0 --na 'b c=0'"),
        ("na_values", ["Don't know"], """--na "Don't know\""""),
        ("na_values", ["No, never"], r"--na 'No\, never'"),
        ("na_values", [], "--na ''"),
        ("na_values", ..., "--na"),
        ("missing", "pairwise", "--missing pairwise"),
        ("as_text", "age group", "--as-text 'age group'"),
        ("decimal", ",", "--decimal ','"),
        ("psu", False, "--psu none"),
        ("one_step", True, "--one-step"),
        ("checks", False, "--no-checks"),
        ("n_classes", 3, "--classes 3"),
        ("level", 0.9, "level=0.9"),
    ],
)
def test_remedies_are_worded_as_flags(name, value, expected):
    assert as_flag(name, value) == expected


def test_a_users_own_words_are_not_taken_for_keywords(run, survey):
    assert "'na_values=9'" in run("fit s.csv --weights na_values=9").err


@pytest.mark.parametrize(
    "flags, start", [("p.PNG", b"\x89PNG"), ("p.pdf --plot-kind spectrum", b"%PDF")]
)
def test_plot(run, tmp_path, flags, start):
    assert run(f"example lsat7 --plot {flags}").out == run("example lsat7").out
    assert (tmp_path / flags.split()[0]).read_bytes().startswith(start)


def test_compare(run, survey):
    expected = mixrank.compare(".", survey)["n_components"].tolist()
    rows = json.loads(run("compare s.csv --format json").out)
    assert [row["n_components"] for row in rows] == expected
    assert "calibrated" in run("compare s.csv").out


def test_simulate(run, tmp_path):
    design = {"weights": [0.5, 0.5], "probabilities": [[0.1, [0.8, 0.1, 0.1]], [0.9, [0, 0, 1]]]}
    (tmp_path / "mine.json").write_text(json.dumps(design))
    designs = [3, mixrank.simulate.latent_class(**design, name="mine")]
    expected = mixrank.simulate.study(designs, [20, 40], samples=4, seed=7, alpha=0.2)
    line = "simulate 3 mine.json --nobs 20,40 --samples 4 --seed 7 --alpha 0.2 --format"
    for form, parse in (("csv", pd.read_csv), ("json", pd.read_json)):
        table = parse(io.StringIO(run(f"{line} {form}").out))
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)


def process(*arguments, **keywords):
    command = [sys.executable, "-m", "mixrank", *map(str, arguments)]
    return subprocess.run(command, stderr=subprocess.PIPE, **keywords)


def test_an_interrupt_while_the_libraries_load():
    code = """if True:
        import runpy, signal, sys
        class Interrupter:
            def find_spec(self, name, *_):
                if name == "numpy":
                    try:
                        signal.raise_signal(signal.SIGINT)
                    except KeyboardInterrupt:
                        raise ImportError("as a compiled module reports it") from None
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.meta_path.insert(0, Interrupter())
        runpy.run_module("mixrank", run_name="__main__")
    """
    done = subprocess.run([sys.executable, "-c", code, "--version"], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"mixrank: error: Interrupted.\n")


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = process("example", "lsat7", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("form, shown", [("text", rb"\u5f88"), ("html", b"&#24456;")])
def test_an_ascii_terminal(survey, tmp_path, form, shown):
    survey.rename(columns={"a": "很"}).assign(é=1).to_csv(tmp_path / "s.csv", index=False)
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    path = tmp_path / "s.csv"
    done = process("fit", path, "--full", "--format", form, stdout=subprocess.PIPE, env=environment)
    assert done.returncode == 0
    assert shown in done.stdout
    assert rb"Left out '\xe9'" in done.stderr
