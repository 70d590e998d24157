"""Header rows and summary rows, as survey platforms and their users write them."""

import pandas as pd
import pytest
from sample.support import ratings

NUMBERS = ratings(100, 6)
WORDS = NUMBERS.map(["", "Never", "Rarely", "Sometimes", "Often", "Always"].__getitem__)


def text(data, *header, footer=()):
    rows = pd.DataFrame([*header, *data.to_numpy().tolist(), *footer], dtype=object)
    return rows.to_csv(index=False, header=False)


def assert_holds(frame, data):
    assert frame.to_dict("list") == data.to_dict("list")


@pytest.mark.parametrize("answers", [NUMBERS, WORDS], ids=["numbers", "words"])
@pytest.mark.parametrize("items", [2, 3, 6])
@pytest.mark.parametrize("records", [0, 4])
@pytest.mark.parametrize("rows", ["captions", "ids", "captions ids"])
def test_captions_and_import_ids(heard, answers, items, records, rows):
    data = answers.iloc[:, :items].assign(**{f"Record{j}": 100 for j in range(records)})
    below = {
        "captions": [f"How often do you {n}?" if n[0] == "q" else n for n in data],
        "ids": [f'{{"ImportId":"{name}"}}' for name in data],
    }
    frame, said = heard(text(data, list(data), *map(below.get, rows.split())))
    assert_holds(frame, data)
    assert said.startswith("Skipped row")


def test_import_ids_settle_what_captions_that_are_numbers_do_not(heard):
    ids = [f"{{'ImportId': '{name}'}}" for name in NUMBERS]
    assert_holds(heard(text(NUMBERS, list(NUMBERS), range(6), ids))[0], NUMBERS)


@pytest.mark.parametrize("items", [2, 3, 4])
def test_captions_of_one_word(heard, items):
    data = WORDS.iloc[:, :items]
    captions = ["Taste", "Price", "Size", "Colour"][:items]
    assert_holds(heard(text(data, list(data), captions))[0], data)


def test_ticks_below_columns_of_one_name_are_no_second_header(heard):
    boxes = (NUMBERS > 3).map({True: "x", False: ""}.get)
    assert len(heard(text(boxes, [*"abcdee"], ["x"] * 6))[0]) == 101


def test_counts_below_tick_boxes(heard):
    ticks = NUMBERS > 3
    boxes = ticks.map({True: "x", False: ""}.get)
    frame, said = heard(text(boxes, list(boxes), footer=[ticks.sum().tolist()]))
    assert_holds(frame.notna(), ticks)
    assert "row 102 below the table" in said


def test_two_exports_below_each_other(heard):
    one = text(WORDS, list(WORDS), [f"How about {name}?" for name in WORDS])
    assert_holds(heard(one + one)[0], pd.concat([WORDS, WORDS]))


@pytest.mark.parametrize(
    "first",
    [
        [["Daily", "Weekly"]],
        [["Don't know", "Prefer not to say"]],
        [["Only now and then", "All of the time"]] * 30,
    ],
)
def test_a_first_respondent_is_no_caption(heard, first):
    data = pd.DataFrame([*first, *WORDS.iloc[:, :2].to_numpy().tolist()], columns=["a", "b"])
    frame, said = heard(data.to_csv(index=False))
    assert (len(frame), said) == (len(data), "")


def test_a_sorted_file_has_one_header_row(heard):
    data = pd.DataFrame([["Good", "True", "Good", "Keen"]] * 250 + [["Bad"] * 4], columns=[*"abcd"])
    frame, said = heard(data.to_csv(index=False))
    assert (list(frame), len(frame), said) == ([*"abcd"], 251, "")


@pytest.mark.parametrize("answers", [NUMBERS, WORDS], ids=["numbers", "words"])
@pytest.mark.parametrize(
    "upper, lower, names",
    [
        (
            "Age,Cook?,Rate,,Bake?,",
            ",Response,Soup,Pie,Response,Other",
            "Age,Cook?,Rate - Soup,Rate - Pie,Bake?,Bake? - Other",
        ),
        ("Now,,,Then,,", "a,b,c,a,b,c", "Now - a,Now - b,Now - c,Then - a,Then - b,Then - c"),
        (
            "Now,Now,Now,Then,Then,Then",
            "a,b,c,a,b,c",
            "Now - a,Now - b,Now - c,Then - a,Then - b,Then - c",
        ),
        ("a,b,c,d,e,f", ",".join(["Response"] * 6), "a,b,c,d,e,f"),
        ("Now,,,Then,,", "a,b,c,d,e,f", "a,b,c,d,e,f"),
    ],
)
def test_names_in_two_rows(heard, answers, upper, lower, names):
    frame, said = heard(text(answers, upper.split(","), lower.split(",")))
    assert_holds(frame, answers.set_axis(names.split(","), axis=1))
    assert said


@pytest.mark.parametrize("options", [["Yes", "No"], ["1", "2"]])
def test_options_that_stand_above_their_column_and_in_it(heard, options):
    chosen = (NUMBERS.iloc[:, :2] > 3).to_numpy().tolist()
    rows = [
        [n, *(options[j] * (t == j) for t in row for j in (0, 1))] for n, row in enumerate(chosen)
    ]
    frame, _ = heard(text(pd.DataFrame(rows), ["id", "Tea?", "", "Milk?", ""], ["", *options * 2]))
    assert list(frame) == [
        "id",
        *(f"{q} - {option}" for q in ("Tea?", "Milk?") for option in options),
    ]
    assert len(frame) == 100


MEANS, SUMS = NUMBERS.mean().round(2).tolist(), NUMBERS.sum().tolist()
NAMED = NUMBERS.assign(id=[f"P{n}" for n in range(100)])[["id", *NUMBERS]]


@pytest.mark.parametrize(
    "footer",
    [
        [["Mean", *MEANS], ["SD", *[1] * 6]],
        [["Std. Deviation", *MEANS], ["N", *[100] * 6], ["Min", *[1] * 6], ["Max", *[5] * 6]],
        [["N", *[100] * 6]],
        [["Keskiarvo", *MEANS]],
        [["", *MEANS]],
        [[], ["", *SUMS], [], ["Source: a poll"]],
    ],
)
def test_summary_rows(heard, footer):
    frame, said = heard(text(NAMED, list(NAMED), footer=footer))
    assert_holds(frame, NAMED)
    assert "below the table" in said


@pytest.mark.parametrize("last", [["Max", *[5] * 6], ["P100", *[99] * 6], ["P100", 2.5, *[1] * 5]])
def test_a_last_respondent_is_no_summary(heard, last):
    frame, said = heard(text(NAMED, list(NAMED), footer=[last]))
    assert (len(frame), said) == (101, "")


def test_empty_rows_among_tick_boxes_are_respondents_and_bare_lines_are_not(heard, listed):
    frame, said = heard("a,b,c\n\n,,\nx,,x\n\nx,x,\n,,\nx,x,x\n,,\n\n")
    assert listed(frame["a"]) == [None, "x", "x", None, "x", None]
    assert "rows 3, 7, 9 were kept" in said
