"""What a release stored opens whole. The files in data/stored are never rewritten.

Run as a script, this rewrites the table of docs/stored-results.md from the records.
"""

import copy
import gzip
import json
import pickle
from dataclasses import astuple, replace
from functools import partial, reduce
from operator import getitem
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from msgspec import inspect

import mixrank
from mixrank import MixRankError, MixRankResults
from mixrank.engine.families import FAMILIES
from mixrank.engine.family import Family
from mixrank.engine.structures import STRUCTURES
from mixrank.results import storage
from mixrank.results.records import SampleRecord

STORED = Path(__file__).parents[1] / "data" / "stored"
PAGE = Path(__file__).parents[2] / "docs" / "stored-results.md"
SURVEY = pd.read_csv(STORED.parent / "survey_sample.csv")
DESIGN = {"weights": "w", "strata": "stratum", "psu": "psu"}

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def unpickled(name):
    return pickle.loads((STORED / f"format-1-{name}.pickle").read_bytes())


@pytest.mark.parametrize(
    ("name", "classes", "bound", "nobs"),
    [("calibrated", 3, 1, 1000), ("svt", 2, 2, 400), ("ks", 3, 1, 3498), ("design", 3, 1, 209)],
)
def test_files_of_format_1_open(name, classes, bound, nobs):
    text = (STORED / f"format-1-{name}.json").read_text()
    stored = MixRankResults.from_json(text)
    assert (stored.n_components, stored.lower_bound(), stored.nobs) == (classes, bound, nobs)
    assert f"least {classes}" in str(stored.summary())
    assert (
        stored.singular_values[0] == json.loads(text)["decision"]["guarantee"]["singular_values"][0]
    )
    assert stored.required_nobs(stored.detectable() * 1.000001) == nobs


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:-20], "not the JSON"),
        (lambda text: "[1, 2]", "not the JSON"),
        (lambda text: None, "not the JSON"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "Upgrade"),
        (lambda text: text.replace('"guarantee"', '"other"'), "damaged"),
        (lambda text: text.replace('"nobs": 1000,', '"nobs": "many",'), "damaged"),
        (lambda text: text.replace('"deciding": 4', '"deciding": 999'), "damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": "1"'), "damaged"),
        (lambda text: text.replace('"scale": 1.0', '"scale": NaN'), "damaged"),
    ],
)
def test_bad_json(damage, words):
    with pytest.raises(MixRankError, match=words):
        MixRankResults.from_json(damage((STORED / "format-1-calibrated.json").read_text()))


IMPOSSIBLE = {
    "format-2-checked": {
        "nobs": [-1, 100],
        "dropped/missing answers": [-8],
        "columns/0/kind": ["round"],
        "columns/0/levels": [-2, 1],
        "columns/0/missing": [-1, 10**6],
        "design/n_strata": [0, 401],
        "design/n_psu": [-400, None],
        "design/effective_nobs": [-1.0, 0.5, 5000.0],
        "design/df": [-396.0, 0.0, 401.0],
        "decision/ceiling": [-4],
        "decision/findings/0/split": [[[0], [0]]],
        "decision/findings/0/ceiling": [0],
        "decision/findings/0/nobs": [-1, 5000],
        "decision/findings/0/p_value": [-0.1, 1.1],
        "decision/guarantee/nobs/0": [5000.0],
        "decision/guarantee/variances/0": [3.0],
        "decision/guarantee/squared_shares": [None],
        "decision/guarantee/squared_shares/0": [1.5],
        "decision/guarantee/tails/0/1": [-0.1, 0.9],
        "decision/guarantee/singular_values/0": [0.1, 1.5],
        "decision/guarantee/singular_values/1": [-0.3],
        "decision/guarantee/tail_norms/1": [-0.3],
        "decision/guarantee/diameter": [1.5],
        "held_out/log_e_values/0": [-1.0],
        "held_out/strengths/0": [-0.1, 1.1],
        "held_out/thinned_to": [-1, 5000],
        "checked/findings/blocks": [[[0, 3], [0, 1]]],
        "checked/findings/dependence/0": [-1.1, 1.1],
        "checked/findings/traits": [0, 5],
        "checked/findings/related": [-1, 5],
        "checked/findings/fitted_classes": [0, 5],
        "checked/findings/thinned_to": [0, 5000],
    },
    "format-1-svt": {
        "decision/threshold": [-0.1],
        "decision/findings/0/tail_norm": [-0.1],
        "decision/findings/0/threshold": [-0.1],
        "decision/guarantee/bandwidths/0": [-0.1],
    },
}


@pytest.mark.parametrize(
    ("name", "path"), [(name, path) for name, edits in IMPOSSIBLE.items() for path in edits]
)
def test_an_impossible_number_is_refused(name, path):
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("/"))
    for wrong in IMPOSSIBLE[name][path]:
        document = json.loads((STORED / f"{name}.json").read_text())
        reduce(getitem, parents, document)[last] = wrong
        with pytest.raises(MixRankError, match=r"damaged.*(wrong|Expected|Invalid)"):
            MixRankResults.from_json(json.dumps(document))


def test_the_sample_of_stored_classes_is_checked_alike():
    document = json.loads((STORED / "classes-format-1.json").read_text())
    document["columns"][0]["missing"] = 10**6
    with pytest.raises(MixRankError, match="numbers of missing answers"):
        mixrank.ClassResults.from_json(json.dumps(document))


def first_row(document, component):
    return next(row for row in document["fit"]["estimates"] if row["component"] == component)


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("free-waves", lambda d: d["grouping"]["waves"]["labels"].pop(), "waves"),
        ("free-waves", lambda d: d["grouping"]["waves"]["answered"].pop(), "waves"),
        ("free-waves", lambda d: first_row(d, "transition").update(wave=4), "wave of a row"),
        ("free-waves", lambda d: first_row(d, "transition").update(versus=2), "keys of the"),
        ("free-waves", lambda d: d["fit"]["model"].update(free=[4]), "items"),
        ("invariance", lambda d: d["fit"]["tests"][0].update(item="z"), "tests"),
        ("invariance", lambda d: d["grouping"]["invariance"][1].update(test=None), "invariance"),
        ("invariance", lambda d: d.update(grouping=None), "structure"),
        ("second-steps", lambda d: d["fit"]["estimates"].pop(0), "damaged"),
        ("second-steps", lambda d: first_row(d, "outcome").update(number=2), "classes of the"),
        ("second-steps", lambda d: d["fit"]["tests"][-1].update(nobs=None), "tests of outcomes"),
        ("second-steps", lambda d: d["regression"].update(numeric=["sex"]), "float"),
        ("second-steps", lambda d: d.update(class_notes=[["class ", 3]]), "classes of the notes"),
    ],
)
def test_a_table_that_does_not_fit_its_model_is_refused(name, damage, words):
    stored = json.loads(gzip.decompress((STORED / "281eac3" / "stored.json.gz").read_bytes()))
    kind = getattr(mixrank, json.loads(stored[name]["json"])["kind"])
    damage(document := json.loads(kind.from_json(stored[name]["json"]).to_json()))
    with pytest.raises(MixRankError, match=words):
        kind.from_json(json.dumps(document))


def test_a_result_of_format_1_keeps_the_theorems_bound():
    stored = MixRankResults.from_json((STORED / "format-1-calibrated.json").read_text())
    again = MixRankResults.from_json(stored.to_json())
    assert again.lower_bound() == again.lower_bound(method="theorem") == 1
    assert "following Kwon and Mbakop" in again.methods_sentence()
    with pytest.raises(MixRankError, match="stored before"):
        again.lower_bound(method="held_out")


def test_a_result_of_format_2_opens_whole_from_json_and_from_a_pickle():
    stored = MixRankResults.from_json((STORED / "format-2-checked.json").read_text())
    pickled, checks = pickle.loads((STORED / "format-2-results.pickle").read_bytes())
    assert (pickled, checks) == (stored, stored.checks)
    assert astuple(stored.checks)[:5] == (2, "unclear", (("q1", "q4"),), "q1:q4 + q2 + q3", None)
    assert (stored.n_components, stored.nobs, stored.at_ceiling) == (4, 4277, True)
    bounds = stored.lower_bound(), stored.lower_bound(0.5), stored.lower_bound(method="theorem")
    assert bounds == (3, 4, 2)
    assert stored.tidy()["strength"][0] == pytest.approx(0.638144)
    assert stored.dropped == {"missing answers": 8, "outside the subset": 715}
    text = " ".join(str(stored.summary(full=True)).split())
    for said in (
        "Joining q2 and q3",
        "Vuong's z 0.0",
        "where adult is true",
        "400 (school)",
        "0, 1",
    ):
        assert said in text
    for kind in ("evidence", "spectrum", "pairs", "sensitivity", "dependence"):
        assert stored.plot(kind, Figure().subplots()).has_data()


def test_a_stored_result_names_the_release_that_made_it():
    document = json.loads((STORED / "format-1-ks.json").read_text()) | {"mixrank_version": "0.0.7"}
    stored = MixRankResults.from_json(json.dumps(document))
    assert "in mixrank 0.0.7;" in pickle.loads(pickle.dumps(stored)).methods_sentence()


def test_a_pickled_result_of_format_1_opens():
    stored = unpickled("results")
    twin = MixRankResults.from_json((STORED / "format-1-calibrated.json").read_text())
    assert str(stored.summary()) == str(twin.summary())
    assert stored.pvalues[2] == pytest.approx(0.0261193)


def test_labels_that_are_not_unicode_and_numpy_scalars_are_stored():
    record = MixRankResults.from_json((STORED / "format-1-ks.json").read_text())._record
    odd = replace(record, variable_labels={"a\udc80": "\ud800"}, nobs=np.int64(record.nobs))
    assert MixRankResults.from_json(MixRankResults(odd).to_json())._record == odd


@pytest.mark.parametrize("number", ["NaN", "Infinity", "1e999"])
def test_a_number_that_is_not_finite_is_neither_written_nor_read(number):
    record = MixRankResults.from_json((STORED / "format-1-ks.json").read_text())._record
    text = MixRankResults(replace(record, means={"a": 0.125})).to_json()
    with pytest.raises(MixRankError, match="damaged"):
        MixRankResults.from_json(text.replace('"a": 0.125', f'"a": {number}'))
    with pytest.raises(ValueError, match="not JSON compliant"):
        MixRankResults(replace(record, means={"a": float(number)})).to_json()


def spelled(kind, objects):
    """Return a type in the page's notation, and add the keys of what it holds to `objects`."""
    spell = partial(spelled, objects=objects)
    match kind:
        case inspect.DataclassType(cls=cls) if cls is Family:
            return "Part"
        case inspect.CustomType():
            return "Part"
        case inspect.DataclassType(cls=cls) | inspect.NamedTupleType(cls=cls):
            if cls not in objects:
                objects[cls] = []
                objects[cls] += [f"`{field.name}` {spell(field.type)}" for field in kind.fields]
            return cls.__name__
        case inspect.UnionType():
            return " or ".join(spell(x) for x in kind.types if x != inspect.NoneType()) + (
                "?" if kind.includes_none else ""
            )
        case inspect.LiteralType():
            return "/".join(f'"{value}"' for value in kind.values)
        case inspect.TupleType():
            return f"[{', '.join(map(spell, kind.item_types))}]"
        case inspect.CollectionType():
            return f"[{spell(kind.item_type)}]"
        case inspect.DictType():
            return f"{{{spell(kind.value_type)}}}"
    return type(kind).__name__.removesuffix("Type").lower()


def page_from_the_records():
    objects, parts = {}, (*STRUCTURES, *FAMILIES)
    for kind in inspect.multi_type_info([SampleRecord, *get_args(storage.Record), *parts]):
        spelled(kind, objects)
    assert len({cls.__name__ for cls in objects}) == len(objects)
    lines = ["| Object | Keys |", "|---|---|"]
    for cls, keys in objects.items():
        name = cls.__name__
        if cls in parts:
            name = f'the settings of `"{cls.name}"`'
            keys = [key for key in keys if not key.startswith(("`layout`", "`items`"))]
        elif cls in get_args(storage.Record):
            keys = [
                key
                for key in keys
                if not issubclass(cls, SampleRecord) or key not in objects[SampleRecord]
            ]
        lines.append(f"| {name} | {', '.join(keys) or 'none'} |")
    prose = PAGE.read_text(encoding="utf-8").split("<!-- keys -->")[0]
    return prose + "<!-- keys -->\n" + "\n".join(lines) + "\n<!-- end -->\n"


def test_no_stored_key_changes_unnoticed():
    remedy = "Run python tests/results/test_stored.py. To change a released key, add a migration."
    assert PAGE.read_text(encoding="utf-8") == page_from_the_records(), remedy


def paths(value, path=()):
    """To every value of a document; of a list, to its first entry only."""
    yield path
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from paths(inner, (*path, key))
    elif isinstance(value, list) and value:
        yield from paths(value[0], (*path, 0))


def damaged_copies(text):
    whole = json.loads(text)
    for *parents, last in filter(None, paths(whole)):
        for wrong in (None, -1, 0, 999, "x", []):
            document = place = copy.deepcopy(whole)
            for key in parents:
                place = place[key]
            place[last] = wrong
            yield json.dumps(document)


def opened_despite_damage(stored):
    """The results that its damaged copies give. The others must be refused in plain words."""
    opened = set()
    for text in damaged_copies(stored.to_json()):
        try:
            opened.add(type(stored).from_json(text))
        except MixRankError as error:
            assert any(words in str(error) for words in ("damaged", "Upgrade", "JSON of"))
    assert stored in opened
    return sorted(opened, key=type(stored).to_json)


@pytest.mark.parametrize("name", ["format-2-checked", "format-1-design"])
def test_damage_is_refused_on_loading_or_does_no_harm(name, monkeypatch):
    monkeypatch.setattr("mixrank.reports.figures.canvas.legend_below", lambda ax: None)  # Slow.
    stored = MixRankResults.from_json((STORED / f"{name}.json").read_text())
    kinds = ["evidence", "spectrum", "sensitivity"]
    for number, results in enumerate(opened_despite_damage(stored)):
        assert "at least" in str(results.summary(full=True))
        assert len(results.splits) and len(results.conf_int(0.5)) and results.lower_bound(0.5)
        results.plot(kinds[number % 3], Figure().subplots())


if __name__ == "__main__":
    PAGE.write_text(page_from_the_records(), encoding="utf-8")
