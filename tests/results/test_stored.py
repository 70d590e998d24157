"""What a release stored opens whole. The files in data/stored are never rewritten.

Run as a script, this rewrites the tables of docs/stored-results.md from the schema.
"""

import copy
import json
import pickle
from dataclasses import astuple, dataclass, fields, is_dataclass, replace
from functools import reduce
from inspect import signature
from operator import attrgetter, getitem
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import dask.dataframe as dd
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mixrank
from mixrank import MixRankError, MixRankResults
from mixrank.reports import schema, storage
from mixrank.reports.comparison.stored import FORMAT as TABLE
from mixrank.reports.storage import INTEGER, TEXT, Format, Headline, Key, Object
from mixrank.reports.stored_fit import check_sample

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
        with pytest.raises(MixRankError, match=r"damaged.*wrong"):
            MixRankResults.from_json(json.dumps(document))


def test_the_sample_of_stored_classes_is_checked_alike():
    record = mixrank.ClassResults.from_json((STORED / "classes-format-1.json").read_text())._record
    check_sample(record)
    with pytest.raises(ValueError, match="numbers of rows"):
        check_sample(replace(record, dropped={"missing answers": -1}))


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
    assert astuple(checks) == (2, "unclear", (("q1", "q4"),), "q1:q4 + q2 + q3", None)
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


def test_a_pickled_summary_of_format_1_says_what_it_said():
    stored = unpickled("summary")
    assert stored.as_text() == (STORED / "format-1-summary.txt").read_text()
    for text in (stored.as_html(), stored.as_latex(), stored.as_csv(), str(stored.tables[0])):
        assert "at least 3 classes" in text


@pytest.mark.parametrize("method", ["calibrated", "svt", "ks"])
def test_pickled_models_of_format_1_fit_as_new_ones_do(method):
    lazy = unpickled("model-dask")
    # Stored without its partitions, whose pickles are Dask's affair.
    partitions = dd.from_pandas(SURVEY[["a", "b", *DESIGN.values()]], 3).to_delayed()
    lazy._prepared.sample.rows.partitions.extend(partitions)
    for stored, formula, data, keywords in [
        (unpickled("model"), ".", mixrank.datasets.load("lsat7"), {"freq": "count"}),
        (unpickled("model-design"), "a + b", SURVEY, DESIGN),
        (lazy, "a + I(2 * b)", SURVEY, DESIGN),
    ]:
        old = stored.fit(method)
        new = mixrank.estimate(formula, data, method=method, missing="drop", **keywords)
        pd.testing.assert_frame_equal(old.glance(), new.glance())
        assert old.singular_values == pytest.approx(new.singular_values)
        assert f"least {new.n_components}" in str(old.summary())


def with_gaps_and_labels():
    data = SURVEY.assign(c=SURVEY["w"].gt(SURVEY["w"].median()).map({True: "yes", False: "no"}))
    data.loc[::7, ["a", "b"]] = None
    return data.assign(asked=data.index % 10 > 0)


def model_with_every_keyword(data):
    keywords = {"missing": "pairwise", "na_values": 99, "subset": "asked", **DESIGN}
    return mixrank.MixRank.from_formula("a + I(2 * b) + C(c)", data, **keywords)


def test_pickled_models_of_format_2_fit_classes_as_new_ones_do():
    data = with_gaps_and_labels()
    held, lazy = pickle.loads((STORED / "format-2-models.pickle").read_bytes())
    for prepared in (lazy._prepared, lazy._every_row):
        used = data[["a", "b", "c", *DESIGN.values(), "asked"]]
        prepared.sample.rows.partitions.extend(dd.from_pandas(used, 3).to_delayed())
    new = model_with_every_keyword(data)
    count, classes = new.fit(), new.fit_classes(2)
    for stored in (held, lazy):
        # Its count still leaves out the rows with one answer, which only its classes use.
        assert stored.fit().nobs < count.nobs == stored.fit_classes(2).nobs
        assert stored.fit().n_components == count.n_components
        pd.testing.assert_frame_equal(stored.fit_classes(2).augment(data), classes.augment(data))


def test_pickled_summaries_of_format_2_say_what_they_said():
    summaries = pickle.loads((STORED / "format-2-summaries.pickle").read_bytes())
    assert len(summaries) == 2
    for stored, text in summaries:
        assert stored.as_text() == text
        assert text.splitlines()[0] in stored.as_html()


@dataclass(frozen=True)
class Third:
    size: int
    unit: str = "m"


RULER = Object("Ruler", Third, Key("size", INTEGER, ""), Key("unit", TEXT, ""))


def test_migrations_run_from_the_documents_own_version():
    steps = [lambda old: {"size": old["length"]}, lambda old: {**old, "unit": "cm"}]
    stored = Format(RULER, lambda record: None, steps)
    head = {"kind": "Ruler"}
    for document, unit in [
        ({"format_version": 1, "length": 4}, "cm"),
        ({"format_version": 2, "size": 4}, "cm"),
        ({"format_version": 3, "size": 4, "unit": "in"}, "in"),
    ]:
        assert stored.load(json.dumps(head | document)) == Third(4, unit)
    assert json.loads(stored.dump(Third(4, "in")))["format_version"] == 3
    with pytest.raises(MixRankError, match="JSON of 'Ruler'"):
        MixRankResults.from_json(stored.dump(Third(4, "in")))


def test_only_the_schema_decides_the_keys():
    keys = Headline("twice", INTEGER, "", lambda r: 2 * r.size), Key("length", INTEGER, "", "size")
    ruler = Object("Ruler", Third, *keys)
    assert ruler.write(Third(4, "in")) == {"twice": 8, "length": 4}
    assert ruler.read({"length": 4, "twice": "wrong", "unit": "in"}) == Third(4, "m")


def stored_as(kind):
    """The format of a ruler whose unit has this type."""
    ruler = Object("Ruler", Third, Key("size", INTEGER, ""), Key("unit", kind, ""))
    return Format(ruler, lambda record: None)


def ruler_text(unit):
    return json.dumps({"format_version": 1, "kind": "Ruler", "size": 1, "unit": unit})


@dataclass(frozen=True)
class Mark:
    code: bytes


MARK = Object("Mark", Mark, Key("code", storage.converted(TEXT, bytes.hex, bytes.fromhex), ""))


@pytest.mark.parametrize(
    ("kind", "value", "written"),
    [
        (storage.by_name(MARK), {"a": Mark(b"\xff")}, {"a": {"code": "ff"}}),
        (storage.pair(MARK), (Mark(b"\n"), Mark(b"")), [{"code": "0a"}, {"code": ""}]),
        (storage.NESTED, ((1.5, True), ()), [[1.5, True], []]),
    ],
)
def test_converted_and_nested_values_are_written_and_read(kind, value, written):
    assert stored_as(kind).dump(Third(1, value)) == ruler_text(written)
    assert stored_as(kind).load(ruler_text(written)) == Third(1, value)


@pytest.mark.parametrize(
    ("kind", "wrong", "words"),
    [
        (INTEGER, True, "True where int belongs"),
        (storage.NUMBER, "1", "where float belongs"),
        (storage.NUMBER, float("inf"), "inf where float belongs"),
        (storage.many(TEXT), "ab", "wrong list 'ab'"),
        (storage.pair(INTEGER), [1, 2, 3], "too many"),
        (storage.by_name(INTEGER), {"a": None}, "None where int belongs"),
        (MARK, {"code": 255}, "255 where str belongs"),
        (MARK, {"code": "zz"}, "hexadecimal"),
        (storage.choice("cm", "in"), "rod", "wrong value 'rod'"),
        (storage.NESTED, [["1"]], "where float belongs"),
        (RULER, {"code": "ff"}, "size"),
    ],
)
def test_a_value_of_another_type_is_refused(kind, wrong, words):
    with pytest.raises(MixRankError, match=f"damaged.*{words}"):
        stored_as(kind).load(ruler_text(wrong))


def objects_in(*kinds):
    """Each declared object once, before those that it holds."""
    found = {}
    for kind in kinds:
        found |= dict.fromkeys([kind] * isinstance(kind, Object) + objects_in(*kind.parts))
    return list(found)


OBJECTS = objects_in(schema.COUNT, schema.CLASSES, TABLE.schema)


def literals(hint):
    if get_origin(hint) is Literal:
        return get_args(hint)
    return [value for inner in get_args(hint) for value in literals(inner)]


@pytest.mark.parametrize("stored", OBJECTS, ids=attrgetter("name"))
def test_the_schema_accounts_for_every_field_and_every_choice(stored):
    record, keys = stored.record, [key for key in stored.keys if isinstance(key, Key)]
    held = (
        [f.name for f in fields(record)] if is_dataclass(record) else signature(record).parameters
    )
    declared = [key.attribute or key.name for key in keys]
    assert sorted(declared) == sorted(held)
    assert len({key.name for key in stored.keys}) == len(stored.keys)
    # A value that the schema does not list would be written, and then refused.
    hints = get_type_hints(record)
    for attribute, key in zip(declared, keys, strict=True):
        for value in literals(hints.get(attribute)):
            assert f'"{value}"' in key.type.name


def key_table(heading, keys):
    lines = [heading, "", "| Key | Type | Meaning |", "|---|---|---|"]
    for key in keys:
        lines.append(
            f"| `{key.name}`{' †' * isinstance(key, Headline)} | {key.type.name} | {key.about} |"
        )
    return "\n".join(lines)


def page_from_the_schema():
    shared = objects_in(*(key.type for key in schema.SAMPLE_KEYS))
    tables = [key_table("## In every result", schema.SAMPLE_KEYS)]
    for each in dict.fromkeys(shared + OBJECTS):
        level = "##" if each in (schema.COUNT, schema.CLASSES, TABLE.schema) else "###"
        own = [key for key in each.keys if key not in schema.SAMPLE_KEYS]
        tables.append(key_table(f"{level} {each.name}", own))
    prose = PAGE.read_text(encoding="utf-8").split("<!-- keys -->")[0]
    return prose + "<!-- keys -->\n" + "\n\n".join(tables) + "\n<!-- end -->\n"


def test_the_page_of_keys_is_the_schemas():
    remedy = "Run python tests/results/test_stored.py. To change a released key, add a migration."
    assert PAGE.read_text(encoding="utf-8") == page_from_the_schema(), remedy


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
    monkeypatch.setattr("mixrank.reports.plots.legends.below", lambda ax: None)  # Slow to measure.
    stored = MixRankResults.from_json((STORED / f"{name}.json").read_text())
    kinds = ["evidence", "spectrum", "sensitivity"]
    for number, results in enumerate(opened_despite_damage(stored)):
        assert "at least" in str(results.summary(full=True))
        assert len(results.splits) and len(results.conf_int(0.5)) and results.lower_bound(0.5)
        results.plot(kinds[number % 3], Figure().subplots())


if __name__ == "__main__":
    PAGE.write_text(page_from_the_schema(), encoding="utf-8")
