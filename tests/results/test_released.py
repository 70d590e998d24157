"""What earlier commits stored still gives the values that it returned, through public names only.

The files were written by generate.py in the folders of data/stored. A table may gain columns.
"""

import gzip
import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import ClassResults, MixRankResults

RELEASE = Path(__file__).parents[1] / "data" / "stored" / "00bae8d"
ROWS = (
    pd.read_csv(RELEASE / "people.csv")
    .head(12)
    .assign(id=np.arange(12) // 4, time=np.arange(12) % 4)
)
COUNTS = [f"count-{name}" for name in ("blocks", "trait", "gradations", "svt", "ks", "design")]
CLASSES = [
    "classes-binary",
    "classes-block",
    "classes-continuous",
    "classes-transform",
    "classes-options",
    "classes-category",
    "classes-pairwise",
    "classes-design",
    "classes-covariates",
    "classes-automatic",
]

LATER = RELEASE.with_name("7ffc5b0")
NEWEST = RELEASE.with_name("0.2.0")
STORED, STEPS, CURRENT = (
    json.loads(gzip.decompress((folder / "stored.json.gz").read_bytes()))
    for folder in (LATER, RELEASE.with_name("281eac3"), NEWEST)
)

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def text_of(name):
    return (RELEASE / f"{name}.json").read_text(encoding="utf-8")


def opened(name):
    return (MixRankResults if name in COUNTS else ClassResults).from_json(text_of(name))


@cache
def unpickled(name, release=RELEASE):
    return pickle.loads(gzip.decompress((release / f"{name}.pickle.gz").read_bytes()))


def returned(name):
    """[attribute, arguments or None, value] for all that the release was asked."""
    return json.loads(text_of(f"{name}.returned"))


def assert_same(found, wanted, where, tolerance=1e-9):
    if isinstance(found, pd.Series):
        found = found.to_frame()
    if isinstance(found, pd.DataFrame):
        assert found.index.tolist() == wanted["index"], where
        for column, values in wanted["columns"]:
            assert_same(found[column].tolist(), values, f"{where}[{column!r}]", tolerance)
    elif isinstance(wanted, list):
        assert len(found) == len(wanted), where
        for one, other in zip(found, wanted, strict=True):
            assert_same(one, other, where, tolerance)
    elif isinstance(wanted, dict):
        for key, value in wanted.items():
            part = found[key] if isinstance(found, dict) else getattr(found, key)
            assert_same(part, value, f"{where}.{key}", tolerance)
    elif wanted is None:
        assert pd.isna(found), where
    elif isinstance(wanted, float):
        assert np.isclose(found, wanted, rtol=tolerance, atol=tolerance / 100, equal_nan=True), (
            where
        )
    else:
        assert found == wanted, where


def assert_as_released(results, asked, only=None, tolerance=1e-9):
    for attribute, arguments, wanted in asked:
        if only is None or attribute in only:
            found = getattr(results, attribute)
            if arguments is not None:
                found = found(*(ROWS if each == "<rows>" else each for each in arguments))
            assert_same(found, wanted, attribute, tolerance)


@pytest.mark.parametrize("name", COUNTS + CLASSES)
def test_a_result_gives_what_it_gave(name):
    stored = opened(name)
    assert_as_released(stored, returned(name))
    assert unpickled("results")[name] == stored
    assert type(stored).from_json(stored.to_json()) == stored


@pytest.mark.parametrize("name", COUNTS)
def test_a_count_keeps_every_released_key(name):
    released = json.loads(text_of(name)) | {"format_version": 4}
    if released["checked"]:
        del released["checked"]["findings"]["graded"]  # The findings' rule says it.
    assert_same(json.loads(opened(name).to_json()), released, name, tolerance=0)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("count-blocks", "dependence is allowed between d and e"),
        ("count-trait", "continuous trait"),
        ("count-gradations", "2 classes, with one trait within them"),
        ("count-design", "where adult is true"),
        ("classes-design", "40 (school)"),
        ("classes-covariates", "sex[m]"),
        ("classes-automatic", "No number of classes was given"),
    ],
)
def test_a_report_still_tells_what_no_table_holds(name, said):
    assert said in " ".join(str(opened(name).summary(full=True)).split())


@pytest.mark.parametrize("name", COUNTS)
def test_pickled_checks_are_those_of_their_result(name):
    assert unpickled("checks")[name] == opened(name).checks


def test_pickled_summaries_say_what_they_said():
    counted, fitted = unpickled("summaries")
    for summary, text, html, latex in (counted, fitted):
        assert (summary.as_text(), summary.as_html(), summary.as_latex()) == (text, html, latex)


@pytest.mark.parametrize(("name", "method"), [("count-svt", "svt"), ("count-design", "calibrated")])
def test_a_pickled_model_counts_as_it_did(name, method):
    kept = {"n_components", "nobs", "dropped", "items", "singular_values"}
    assert_as_released(unpickled("models")[name].fit(method), returned(name), kept, tolerance=1e-4)


@pytest.mark.parametrize("name", ["classes-block", "classes-options", "classes-pairwise"])
def test_a_pickled_model_fits_the_classes_that_it_did(name):
    kept = {"nobs", "llf", "bic", "shares", "profiles", "predict_proba"}
    assert_as_released(
        unpickled("models")[name].fit_classes(2), returned(name), kept, tolerance=1e-3
    )


@pytest.mark.parametrize("name", STORED | STEPS)
def test_a_later_result_gives_what_it_gave(name):
    entry = (STORED | STEPS)[name]
    text = entry["json"]
    stored = getattr(mixrank, json.loads(text)["kind"]).from_json(text)
    assert_as_released(stored, entry["returned"])
    assert stored == type(stored).from_json(stored.to_json())


def test_stored_second_steps_and_tests_of_invariance_are_still_reported():
    steps, invariance = (
        " ".join(str(ClassResults.from_json(STEPS[name]["json"]).summary(full=True)).split())
        for name in ("second-steps", "invariance")
    )
    for said in (
        "odds of an answer",
        "some values of a covariate",
        "linearly for w",
        "400 for colour",
    ):
        assert said in steps
    assert "Invariance of each item" in invariance and "equal shares" in invariance


def test_later_pickles_are_those_results():
    objects = unpickled("objects", LATER)
    for name, entry in STORED.items():
        stored = type(objects["results"][name]).from_json(entry["json"])
        assert objects["results"][name] == stored
        if name.startswith("count"):
            assert objects["checks"][name] == stored.checks


def test_later_summaries_say_what_they_said():
    summaries, texts = zip(*unpickled("objects", LATER)["summaries"], strict=True)
    assert tuple(summary.as_text() for summary in summaries) == texts


@pytest.mark.parametrize("name", ["ratio", "replicates", "calibrated", "imputed"])
def test_a_later_model_fits_the_classes_that_it_did(name):
    fit = unpickled("objects", LATER)["models"][name].fit_classes(2)
    kept = {"nobs", "llf", "shares", "profiles"}
    assert_as_released(fit, STORED[f"classes-{name}"]["returned"], kept, tolerance=1e-3)


@pytest.mark.parametrize("name", CURRENT)
def test_a_result_of_the_newest_formats_gives_what_it_gave(name):
    objects, text = unpickled("objects", NEWEST), CURRENT[name]["json"]
    stored = getattr(mixrank, json.loads(text)["kind"]).from_json(text)
    assert_as_released(stored, CURRENT[name]["returned"])
    assert stored == objects["results"][name] == type(stored).from_json(stored.to_json())
    if name.startswith("count"):
        assert objects["checks"][name] == stored.checks


def test_the_newest_summaries_and_models_open():
    objects = unpickled("objects", NEWEST)
    assert all(summary.as_text() == text for summary, text in objects["summaries"])
    for name, model in objects["models"].items():
        asked, kept = CURRENT[f"classes-{name}"]["returned"], {"nobs", "llf", "shares"}
        assert_as_released(model.fit_classes(2), asked, kept, tolerance=1e-3)
