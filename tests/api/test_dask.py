"""Dask frames and studies, on a real cluster of two worker processes."""

import io
import os
import pickle
import sys
from itertools import pairwise

import joblib
import numpy as np
import pandas as pd
import pytest
from sample.support import (
    DESIGN,
    answers,
    assert_same_fit,
    assert_same_sample,
    coded,
    prepared,
    with_design,
)

import mixrank
from mixrank import MixRankError
from mixrank.core import workers as progress
from mixrank.sample import frames as partitions

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

DATA = with_design(answers(1200)).assign(y=answers(1200)["x"] ** 3 + np.cos(np.arange(1200)))
GAPPY = DATA.astype({"a": float}).sort_values("a", ignore_index=True)
GAPPY.loc[:299, "c"] = None
GAPPY.loc[::7, "a"] = GAPPY.loc[::11, "x"] = GAPPY.loc[::101, "w"] = None
ITEMS = "a + b + c + x"
# A cluster otherwise spends much of its time on watching itself and on giving memory back.
UNWATCHED = {
    "worker.profile.enabled": False,
    "admin.tick.interval": "1s",
    "admin.system-monitor.interval": "60s",
    "nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@pytest.fixture(scope="module", autouse=True)
def client():
    # The scheduler always serves HTTP: keep that on loopback and off the usual port.
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        dask.config.set({f"distributed.{key}": value for key, value in UNWATCHED.items()}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def from_parts(*parts):
    """Partitions exactly as given, each with its own dtypes."""
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(list(map(dask.delayed, parts)), parts[0][:0], verify_meta=False)


def split(data):
    """Uneven partitions: the first and one more are empty, and one has a single row."""
    cuts = [0, 0, 300, 301, 700, 700, len(data)]
    return from_parts(*(data[start:stop] for start, stop in pairwise(cuts)))


def assert_as_in_memory(formula, frame, data, **keywords):
    expected = mixrank.estimate(formula, data, checks=False, **keywords)  # They are not compared.
    assert_same_fit(mixrank.estimate(formula, frame, **keywords), expected)


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        (ITEMS, {}),
        (ITEMS, {"method": "svt"}),
        ("a + b + c", {"method": "ks"}),
        ("x + y", {"method": "svt", "kernel": "uniform"}),
        ("x:y + C(b)", {"method": "svt"}),
        ("a + c | I(x > 1) + N(b)", {}),
        ("a + c + x", {"freq": "p"}),
        (ITEMS, DESIGN),
        (ITEMS, {"method": "svt", **DESIGN}),
        (ITEMS, {"weights": "w", "strata": "s"}),
    ],
)
def test_results_equal_those_in_memory(formula, keywords):
    assert DATA[:300].groupby(["s", "p"]).ngroups == 20  # Every PSU spans partitions.
    assert_as_in_memory(formula, split(DATA), DATA, **keywords)


@pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
@pytest.mark.parametrize(
    ("missing", "keywords"),
    [("drop", DESIGN), ("pairwise", DESIGN), ("pairwise", {"method": "svt"}), ("category", {})],
)
def test_missing_answers(missing, keywords):
    assert_as_in_memory(ITEMS, split(GAPPY), GAPPY, missing=missing, na_values=5, **keywords)


def test_many_distinct_values():
    rows = 40_000
    data = answers(rows).assign(y=lambda d: np.exp(d["x"]) + np.cos(np.arange(rows)))
    data["y"] = data["y"].groupby(data["a"]).transform(np.random.default_rng(0).permutation)
    frame = dd.from_pandas(data, npartitions=5)
    for formula in ("x + y", "x:y + b"):
        assert_as_in_memory(formula, frame, data, method="svt")

    column = prepared(frame, "x + y").sample.columns[0]
    ranks = np.searchsorted(np.sort(data["x"]), column.values, side="right")
    assert np.abs(np.cumsum(column.mass) - ranks).max() / rows < 5 / 4096
    found, expected = (mixrank.estimate("x + y", each) for each in (frame, data))
    assert found.n_components == expected.n_components == 2
    np.testing.assert_allclose(found.pvalues, expected.pvalues, atol=0.05)


def test_text_and_unknown_categoricals():
    data = DATA.sort_values("c").assign(p=DATA["p"].map("school {}".format))
    frame = dd.from_pandas(data, npartitions=4, sort=False)
    expected = prepared(data, ITEMS, **DESIGN)
    assert_same_sample(prepared(frame, ITEMS, **DESIGN), expected)
    unknown = frame.astype({"c": "category", "p": "category", "s": "category"})
    assert not unknown["c"].cat.known
    assert_same_sample(prepared(unknown, ITEMS, **DESIGN), expected)


def ordered_parts(*orders):
    columns = (pd.Categorical(list(order) * 10, list(order), ordered=True) for order in orders)
    return from_parts(*(pd.DataFrame({"v": v, "b": np.arange(len(v)) % 2}) for v in columns))


def test_ordered_categories_that_differ_by_partition():
    result = prepared(ordered_parts("ma", "zm"))
    assert (result.sample.columns[0].kind, result.notes) == ("ordinal", ())
    assert coded(result)[0].tolist() == [1, 2] * 10 + [0, 1] * 10
    assert "in the order 'z', 'a', 'm'" in prepared(ordered_parts("zm", "za")).notes[0]
    with pytest.raises(MixRankError, match="'v' has different categories"):
        prepared(ordered_parts("ma", "zm"), "N(v) + b")


def test_partitions_whose_dtypes_differ():
    parts = [DATA[:400], DATA[400:800].astype({"b": "Int8", "p": float}), DATA[800:].assign(b=None)]
    keywords = {"formula": ITEMS, "missing": "pairwise", **DESIGN}
    expected = prepared(DATA.assign(b=DATA["b"][:800]), **keywords)
    assert_same_sample(prepared(from_parts(*parts), **keywords), expected)


def test_frames_that_were_joined_filtered_or_persisted():
    regions = pd.DataFrame({"s": range(5), "region": list("nnssw")})
    frame = dd.from_pandas(DATA, npartitions=3).merge(dd.from_pandas(regions, 2), broadcast=False)
    data = DATA.merge(regions).query("b > 1")
    expected = prepared(data, "a + x + region", **DESIGN)
    for each in (frame.query("b > 1"), frame.query("b > 1").persist()):
        assert_same_sample(prepared(each, "a + x + region", **DESIGN), expected)


def test_a_dask_array():
    import dask.array

    values = DATA[["a", "b", "x"]].to_numpy()
    assert_same_sample(prepared(dask.array.from_array(values, (500, 2))), prepared(values))


def test_parquet_files_are_read_only_in_the_columns_used(tmp_path):
    import pyarrow.parquet

    data = DATA.assign(c=pd.Categorical(DATA["c"], ["red", "green", "blue"], ordered=True))
    for number, (_, part) in enumerate(data.groupby("c", observed=True)):
        path = tmp_path / f"{number}.parquet"
        part.to_parquet(path, index=False)
        unused = pyarrow.parquet.read_metadata(path).row_group(0).column(list(data).index("y"))
        with path.open("r+b") as file:  # Reading this column now fails.
            file.seek(unused.dictionary_page_offset)
            file.write(b"\xff" * unused.total_compressed_size)
    frame = dd.read_parquet(tmp_path)
    with pytest.raises(OSError):
        pd.read_parquet(path)
    assert_as_in_memory(". - y", frame, data, **DESIGN)


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({"w": -1.0}, {"weights": "w"}, "'w' has a negative value"),
        ({"w": 0.5}, {"freq": "w"}, "'w' has a fractional value"),
        ({"x": np.inf}, {}, "'x' has 10 infinite"),
        ({"x": pd.Timestamp(0)}, {}, "'x' holds dates"),
        ({"x": "text"}, {}, "'x' holds numbers in some partitions and text in others"),
        ({"p": "text"}, {"psu": "p"}, "'p' holds numbers in some partitions"),
        ({"x": np.nan}, {"missing": "raise"}, "10 in 'x'"),
    ],
)
def test_a_fault_in_one_partition_arrives_as_a_refusal(change, keywords, message):
    frame = from_parts(DATA[:500].assign(w=1.0), DATA[500:510].assign(**change))
    with pytest.raises(MixRankError, match=message):
        mixrank.estimate(ITEMS, frame, **keywords)


@pytest.mark.parametrize(
    ("formula", "keywords", "passes"),
    [
        ("a + x", {"method": "svt"}, 3),
        ("a + x", {}, 5),
        (ITEMS, {"psu": "p"}, 6),
        (ITEMS, DESIGN, 7),
    ],
)
def test_passes_depend_on_neither_rows_nor_partitions(tmp_path, formula, keywords, passes):
    def load(number, rows, log):
        with open(log, "a") as file:
            file.write(f"{number} {os.getpid()}\n")
        return rows[number]

    for count, size in ((2, 600), (9, 1500)):
        data, log = with_design(answers(count * size)), tmp_path / f"{count}.log"
        rows = [data[at * size : (at + 1) * size] for at in range(count)]
        frame = dd.from_map(lambda n, r=rows, f=log: load(n, r, f), range(count), meta=data[:0])
        mixrank.estimate(formula, frame, **keywords).lower_bound()
        reads = np.loadtxt(log, dtype=int)
        assert np.bincount(reads[:, 0]).tolist() == [passes] * count
        assert os.getpid() not in reads[:, 1]


def test_what_reaches_the_client_does_not_grow_with_the_rows(monkeypatch):
    compute, sizes = partitions._compute, []

    def measured(*arguments):
        result = compute(*arguments)
        sizes[-1] += len(pickle.dumps(result))
        return result

    monkeypatch.setattr(partitions, "_compute", measured)
    for rows in (10_000, 100_000):
        sizes.append(0)
        frame = dd.from_pandas(with_design(answers(rows)), npartitions=3)
        mixrank.estimate(ITEMS, frame, **DESIGN)
    assert sizes[1] < 1.5 * sizes[0]


@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
@pytest.mark.parametrize("scheduler", [None, "threads"])
@pytest.mark.parametrize("terminal", [True, False])
def test_slow_passes_show_progress_on_a_terminal_only(monkeypatch, scheduler, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    with dask.config.set({"scheduler": scheduler} if scheduler else {}):
        result = prepared(split(DATA), ITEMS, **DESIGN)
    assert ("partitions" in stream.getvalue()) == terminal
    assert_same_sample(result, prepared(DATA, ITEMS, **DESIGN))


def test_a_study_on_the_cluster_gives_the_same_table(client):
    expected = mixrank.simulate.study([1, 3], 100, samples=8)
    with distributed.get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        found = mixrank.simulate.study([1, 3], 100, samples=8)
    pd.testing.assert_frame_equal(found, expected)
    assert any("_fit" in str(task["key"]) for task in stream.data)
