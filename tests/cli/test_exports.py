"""Files as survey platforms export them, from the file to the report."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sample.support import ratings

import mixrank

N = 300
DATA = ratings(N)
ITEMS = list(DATA)
ROWS = np.arange(N)
WORDS = DATA.map(["", "Never", "Rarely", "Sometimes", "Often", "Always"].__getitem__)
TICKS = DATA > 3


@pytest.fixture
def fit(run):
    def fitted(data, flags=""):
        Path("s.csv").write_text(data if isinstance(data, str) else data.to_csv(index=False))
        ran = run(f"fit s.csv {flags} --format json")
        assert ran.status == 0, ran.err
        results = mixrank.MixRankResults.from_json(ran.out)
        for line in ran.err.splitlines():  # Nothing is said on standard error alone.
            assert line.removeprefix("mixrank: warning: ") in results.notes
        return results

    return fitted


def assert_same_evidence(results, data):
    expected = mixrank.estimate(".", data, checks=False)
    assert (results.nobs, results.n_components) == (len(data), expected.n_components)
    assert results.singular_values == pytest.approx(expected.singular_values)


RECORDS = {
    "Qualtrics": {
        "Status": ROWS % 2 * 16,
        "Progress": 100 - ROWS % 3,
        "Duration (in seconds)": ROWS * 7 % 91,
        "Q9_Browser": np.array(["Chrome", "Safari"])[ROWS % 2],
        "Q9_Version": ROWS % 3 + 120,
        "Q8_Click Count": ROWS % 4,
        "Q2_5_TEXT": ["mine", "yours", None] * 100,
    },
    "older Qualtrics": {f"V{n}": ROWS % (n + 1) for n in range(1, 11)}
    | {"Q1_TEXT": ["a", "b", None] * 100},
    "REDCap": {
        "record_id": ROWS,
        "redcap_event_name": np.array(["a_arm_1", "a_arm_2"])[ROWS % 2],
        "baseline_complete": ROWS % 3,
    },
    "KoboToolbox": {
        "start": [f"2024-01-0{1 + n % 9}T10:00:00.000+02:00" for n in ROWS],
        "_validation_status": np.array(["Approved", "On Hold"])[ROWS % 2],
        "__version__": np.array(["vAb", "vCd"])[ROWS % 2],
        "_index": ROWS + 1,
    },
    "LimeSurvey": {
        "lastpage": ROWS % 3,
        "startlanguage": np.array(["de", "en"])[ROWS % 2],
        "seed": ROWS * 7919 % 1000,
    },
}


@pytest.mark.parametrize("records", RECORDS.values(), ids=RECORDS)
def test_a_platforms_records_are_left_out_in_python_too(fit, records):
    data = pd.DataFrame(records).join(DATA)
    assert fit(data).items["column"].tolist() == ITEMS
    with pytest.warns(mixrank.MixRankWarning):
        results = mixrank.estimate(".", data)
    assert results.items["column"].tolist() == ITEMS
    assert all(repr(name) in " ".join(results.notes) for name in records)


@pytest.mark.parametrize("name", ["status", "browser", "language", "email", "diet_complete"])
def test_questions_that_are_named_like_records(fit, name):
    results = fit(DATA.assign(**{name: ROWS % 3}))
    assert results.items["column"].tolist() == [*ITEMS, name]


def test_tick_boxes_keep_those_who_ticked_nothing(fit):
    assert not TICKS.any(axis=1).all()
    assert_same_evidence(fit(TICKS.map({True: "x", False: ""}.get)), TICKS)


@pytest.mark.parametrize("separator", [", ", ",", ";", " "])
@pytest.mark.parametrize("options", [ITEMS, list("12345")])
def test_options_in_one_cell(fit, separator, options):
    cells = [separator.join(np.compress(row, options)) for row in TICKS.to_numpy()]
    results = fit(pd.DataFrame({"id": ROWS, "uses": cells}))
    names = results.items["column"].str.removeprefix("uses: ")
    assert_same_evidence(results, TICKS.set_axis(options, axis=1)[names])


def test_a_list_beside_a_box_for_each_of_its_options_counts_once(fit):
    boxes = (ratings(N, 12) > 3).astype(int).add_prefix("uses/")
    cells = [" ".join(np.compress(row, list("abcdefghijkl"))) for row in boxes.to_numpy()]
    assert fit(boxes.assign(uses=cells)).items["column"].tolist() == list(boxes)


@pytest.mark.parametrize("blank", ["", "0"])
def test_a_column_for_each_option(fit, blank):
    columns = {
        f"{name}_{word}": np.where(WORDS[name] == word, "1", blank)
        for name in WORDS
        for word in ("Never", "Rarely", "Sometimes", "Often", "Always", "Almost always")
    }
    results = fit(pd.DataFrame(columns))
    assert results.items["column"].tolist() == ITEMS
    assert_same_evidence(results, DATA)


def test_totals_and_a_box_for_none_are_left_out(fit):
    results = fit(WORDS.assign(score=DATA.mean(axis=1).round(2)))
    assert "'score' (a function of 'q1', 'q2', 'q3', 'q4', 'q5')" in results.notes[0]
    assert_same_evidence(results, DATA)
    boxes = TICKS.assign(**{"None of the above": ~TICKS.any(axis=1)})
    assert_same_evidence(fit(boxes.map({True: "x", False: ""}.get)), TICKS)


@pytest.mark.parametrize("refusal", ["Don't know", "Never, or don't know", "8 = Not sure"])
def test_the_remedy_for_a_non_answer_works_as_typed(fit, refusal):
    data = WORDS.copy()
    data[:20] = refusal
    flag = re.search(r"pass (--na .*)\. The same", fit(data).notes[0])[1]
    assert_same_evidence(fit(data, flag), DATA[20:])


def test_what_was_skipped_or_left_out_is_in_every_report(run, fit):
    text = "A poll\n" + DATA.assign(id=ROWS, note=["n/a", "a", "b"] * 100).to_csv(index=False)
    notes = " ".join(fit(text).notes)
    assert all(words in notes for words in ("skipping row 1", "Left out 'id'", "'n/a' was read"))
    assert "'n/a'" not in " ".join(fit(text, "'q1 + q2'").notes)
    for form in ("text", "html", "latex"):
        assert "skipping row 1" in " ".join(run(f"fit s.csv --format {form}").out.split())


def test_the_readers_notes_travel_with_its_frame(tmp_path, recwarn):
    (tmp_path / "s.csv").write_text("A poll\n" + DATA.to_csv(index=False))
    data = mixrank.read(tmp_path / "s.csv")
    assert "skipping row 1" in mixrank.estimate(".", data[data["q1"] > 1]).notes[0]
    assert len(recwarn) == 1


def test_ids_that_repeat_and_trial_runs_are_acted_on_with_a_formula_too(fit):
    data = DATA.assign(record_id=ROWS // 3, DistributionChannel=["preview"] * 4 + ["email"] * 296)
    found = fit(data, "'q1 + q2 + q3'")
    assert (found.nobs, json.loads(found.to_json())["design"]["psu"]) == (296, "record_id")
    assert "repeat" not in " ".join(fit(data, "--psu record_id").notes)
    kept = fit(data, "'q1 + q2 + q3' --psu none --subset DistributionChannel=preview,email")
    assert (kept.nobs, json.loads(kept.to_json())["design"]) == (300, None)


def test_a_range_is_warned_of(fit):
    assert "is no range" in fit(DATA, "'q1:q3 + q4 + q5'").notes[0]
