"""Pickles of models, summaries and checks: today's plain ones, and those of earlier releases."""

import gzip
import io
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pytest

import mixrank
from mixrank import MixRankError

STORED = Path(__file__).parents[1] / "data" / "stored"
SURVEY = pd.read_csv(STORED.parent / "survey_sample.csv")
DESIGN = {"weights": "w", "strata": "stratum", "psu": "psu"}
LAST = runpy.run_path(str(STORED / "281eac3" / "generate_dask.py"))

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def unpickled(name):
    content = (STORED / name).read_bytes()
    return pickle.loads(gzip.decompress(content) if name.endswith(".gz") else content)


def with_partitions(model, data):
    """Give back the partitions of a model that was stored without them."""
    for sample in model._prepared.sample.each:
        sample.rows.partitions[:] = dd.from_pandas(data, 2).to_delayed()
    return model


def reopened(value):
    """Pickle and unpickle, and check that the pickle names nothing of mixrank but its top."""

    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("mixrank."), (module, name)
            return super().find_class(module, name)

    return Strict(io.BytesIO(pickle.dumps(value))).load()


def test_new_pickles_name_no_internal_module():
    data = LAST["people"]("plain")
    model = mixrank.MixRank.from_formula("a + b + d:e + log(age)", data, subset="adult")
    count, fit = model.fit(), model.fit_classes(2)
    assert reopened(model).fit_classes(2) == fit == reopened(fit)
    assert reopened(count) == count
    assert vars(reopened(count.checks)) == vars(count.checks)
    assert reopened(fit.summary()).as_csv() == fit.summary().as_csv()


def test_a_pickle_of_a_later_format_is_refused():
    restore, (kind, plain) = mixrank.MixRank(SURVEY[["a", "b"]]).__reduce__()
    with pytest.raises(MixRankError, match="later release"):
        restore(kind, plain | {"format": 99})


@pytest.mark.parametrize("design", LAST["DESIGNS"])
def test_old_and_new_pickles_of_dask_models_code_the_rows_alike(design):
    old = with_partitions(
        unpickled("281eac3/dask-models.pickle.gz")[design], LAST["people"](design)
    )
    new = LAST["model"](design)
    wanted = new.fit_classes(1).profiles
    for model in (old, reopened(new)):
        pd.testing.assert_frame_equal(model.fit_classes(1).profiles, wanted)


@pytest.mark.parametrize("method", ["calibrated", "svt", "ks"])
def test_pickled_models_of_format_1_count_as_new_ones_do(method):
    lazy = with_partitions(unpickled("format-1-model-dask.pickle"), SURVEY)
    for stored, formula, data, keywords in [
        (
            unpickled("format-1-model.pickle"),
            ".",
            mixrank.datasets.load("lsat7"),
            {"freq": "count"},
        ),
        (reopened(unpickled("format-1-model-design.pickle")), "a + b", SURVEY, DESIGN),
        (lazy, "a + I(2 * b)", SURVEY, DESIGN),
    ]:
        old = stored.fit(method)
        new = mixrank.estimate(formula, data, method=method, missing="drop", **keywords)
        pd.testing.assert_frame_equal(old.glance(), new.glance())
        assert old.singular_values == pytest.approx(new.singular_values)
        assert f"least {new.n_components}" in str(old.summary())


def test_pickled_models_of_format_2_fit_classes_as_new_ones_do():
    data = SURVEY.assign(c=SURVEY["w"].gt(SURVEY["w"].median()).map({True: "yes", False: "no"}))
    data.loc[::7, ["a", "b"]] = None
    data["asked"] = data.index % 10 > 0
    keywords = {"missing": "pairwise", "na_values": 99, "subset": "asked", **DESIGN}
    new = mixrank.MixRank.from_formula("a + I(2 * b) + C(c)", data, **keywords)
    count, classes = new.fit(), new.fit_classes(2)
    held, lazy = unpickled("format-2-models.pickle")
    for stored in (held, with_partitions(lazy, data)):
        pd.testing.assert_frame_equal(stored.fit().glance(), count.glance())
        pd.testing.assert_frame_equal(stored.fit_classes(2).augment(data), classes.augment(data))


def test_a_pickled_summary_of_format_1_says_what_it_said():
    stored = unpickled("format-1-summary.pickle")
    assert stored.as_text() == (STORED / "format-1-summary.txt").read_text()
    for text in (stored.as_html(), stored.as_latex(), stored.as_csv(), str(stored.tables[0])):
        assert "at least 3 classes" in text


def test_pickled_summaries_of_format_2_say_what_they_said():
    summaries = unpickled("format-2-summaries.pickle")
    assert len(summaries) == 2
    for stored, text in summaries:
        assert stored.as_text() == text
        assert text.splitlines()[0] in stored.as_html()


def test_old_pickles_open_in_a_fresh_process_and_change_no_live_module():
    code = """
import pickle, sys
opened = [pickle.load(open(path, "rb")) for path in sys.argv[1:]]
import mixrank
assert type(opened[0]) is mixrank.MixRank and callable(mixrank.report)
for name, module in sys.modules.items():
    if name.startswith("mixrank") and hasattr(module, "__file__"):
        assert not {"_encode", "_labelled_columns", "Survey"} & vars(module).keys(), name
"""
    paths = [STORED / f"format-1-{name}.pickle" for name in ("model-dask", "summary")]
    subprocess.run([sys.executable, "-c", code, *paths], check=True)
