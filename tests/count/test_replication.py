import importlib
import re
import shutil
from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest

from mixrank import datasets
from mixrank.simulate import paper_design, study

ROOT = Path(__file__).parents[2]


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: importlib.import_module(f"benchmarks.replication.{name}")


def test_the_command_fills_the_page_and_can_refill_it_from_stored_results(
    load, tmp_path, monkeypatch
):
    page = tmp_path / "docs" / "replication.md"
    page.parent.mkdir()
    text = (ROOT / "docs" / "replication.md").read_text(encoding="utf-8")
    page.write_text(re.sub(r"(?m)(^\|.*\n)+", "stale\n", text), encoding="utf-8")
    results = tmp_path / "benchmarks" / "results"
    results.mkdir(parents=True)
    monkeypatch.setattr("benchmarks.pages.ROOT", tmp_path)
    monkeypatch.setattr("benchmarks.pages.RESULTS", results)

    load("__main__").main(["--samples", "1"])
    filled = page.read_text(encoding="utf-8")
    assert "| 1 | .035 .961 **.004** .000 | 1.000 .000 **.000** .000 |" in filled
    assert "| Mobility, 8 × 8 | 7 / 8 / 5 / 6 | 7 / 8 / 3 / 3 |" in filled
    assert filled.count("\n|") == text.count("\n|")

    shutil.rmtree(page.parent / "images")
    load("__main__").main(["--stored"])
    assert page.read_text(encoding="utf-8") == filled
    images = re.findall(r"\]\((images/.*?)\)", text)
    assert [(page.parent / name).exists() for name in images] == [True, True]


def test_no_other_reading_comes_near_the_printed_tables(load):
    """The page quotes these figures, and leaves the readings in their file."""
    experiments, readings = load("experiments"), load("readings")
    tried = pd.read_csv(ROOT / "benchmarks" / "results" / "replication-readings.csv")
    both = tried.merge(experiments.printed(), on=experiments.KEYS, suffixes=("", "_printed"))
    errors = [(both[name] - both[f"{name}_printed"]).abs() for name in experiments.SHARES]
    gaps = pd.concat(errors, axis=1).max(axis=1).groupby(both["reading"]).max()
    others = gaps.drop([readings.EQUATIONS, readings.CURVE])
    assert (len(others), round(others.min(), 2), round(gaps[readings.CURVE], 2)) == (16, 0.43, 0.18)


def test_one_spectrum_serves_the_estimator_itself(load):
    spectra = load("spectra").Spectra.of(list(load("spectra").draws(4, 1850, 12)))
    table = study(4, 1850, samples=12, method="svt")
    assert 0 < table["frequency"].iloc[-1] < 1
    assert np.mean(spectra.estimates(0.05) == 5) == pytest.approx(table["frequency"].iloc[-1])


@pytest.mark.parametrize(("design", "classes"), [(1, 1), (4, 3)])
def test_the_dense_formulas_miss_the_printed_tables_too(load, design, classes):
    """The paper prints 2 classes in 96% of design 1's samples, and 5 in 93% of design 4's."""
    spectra = load("spectra").Spectra.of(list(load("spectra").draws(design, 500, 3)))
    for draw in range(3):
        columns = paper_design(design).sample(500, [0, 500, draw]).to_numpy().T
        fit = dense.fit(*([(values, dense.silverman(values))] for values in columns))
        scale = spectra.scale[draw, 0, 0]
        assert spectra.tails[draw, 0, :5] * scale == pytest.approx(fit.tail_norms[:5], rel=1e-5)
        assert spectra.threshold(0.05)[draw, 0, 0] * scale == pytest.approx(fit.threshold())
        assert fit.n_components() == classes


def test_the_dense_formulas_give_two_classes_on_a_pair_of_lsat7():
    data = datasets.load("lsat7")
    fit = dense.fit(*([(np.repeat(data[name], data["count"]), None)] for name in ("Q2", "Q3")))
    assert (fit.tail_norms[1], fit.threshold()) == pytest.approx((0.0846, 0.0690), abs=1e-4)
