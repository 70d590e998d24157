"""Background variables are no items unless the user names them."""

import numpy as np
import pyreadstat
import pytest
from inference import plain

import mixrank
from mixrank.sample.advice.column_names import background_variables

DATA = plain.two_classes(200)
ROWS = np.arange(200)
TOOLS = ["saw;axe", "saw", "axe;awl", "awl", "axe", "saw;awl", "saw;axe;awl", "saw"] * 25


def test_names():
    background = [
        *("AGE", "age_group", "agecat", "respondentAge", "Q3_gender", "RIAGENDR", "RIDRETH3"),
        *("hhincome", "EDUC", "edu_level", "marital.status", "Employment status", "state"),
        *("race_1", "race_2", "race_3", "Geschlecht", "âge", "estado_civil", "year_of_birth"),
        *("What is your age?", "SCH_LEV", "cntry", "religion", "ethnicity", "DEGREE"),
    ]
    items = [
        *("agenda", "manage", "rage", "sexist_q1", "ageism", "statement", "state_anxiety", "q1"),
        *("sex1", "sex2", "sex3", "trust_state", "degree_of_pain", "age_first_drink", "a", "POOR"),
    ]
    assert background_variables([*background, *items], {}) == background


@pytest.mark.parametrize(
    "label, is_background",
    [
        ("Age of respondent", True),
        ("RESPONDENT'S SEX", True),
        ("D1. How old are you? (in whole years)", True),
        ("What is the highest level of education you have completed?", True),
        ("carer's level of education", True),
        ("Alter des Befragten", True),
        ("People my age drink too much", False),
        ("The state should reduce differences in income", False),
        ("Satisfaction with education", False),
    ],
)
def test_labels(label, is_background):
    assert background_variables(["v1"], {"v1": label}) == ["v1"] * is_background


def results_of(ran):
    return mixrank.MixRankResults.from_json(ran.out)


@pytest.mark.parametrize(
    "others",
    [{"sex": ROWS % 2, "id": ROWS}, {"age group": ROWS % 3}, {"sex": ROWS % 2, "t": TOOLS}],
)
@pytest.mark.parametrize("formula", ["", "."])
def test_they_are_left_out_and_the_first_lines_say_so(run, others, formula):
    DATA.assign(**others).to_csv("s.csv", index=False)
    ran, name = run(f"fit s.csv {formula} --no-checks --format json"), next(iter(others))
    assert name not in results_of(ran).items["column"].tolist()
    assert f"Left out {name!r} (background)" in str(results_of(ran).summary()).partition("Notes")[0]
    named = run(f"fit s.csv '. + `{name}`' --no-checks --format json")
    assert name in results_of(named).items["column"].tolist()


def test_labels_count_and_covariates_do_not(run):
    data = DATA.assign(d1=ROWS % 3, sex=ROWS % 2, region=ROWS % 5)
    pyreadstat.write_sav(data, "s.sav", column_labels={"d1": "Marital status"})
    assert "'d1', 'region' (background)" in run("classes s.sav --classes 2 --covariates sex").err


def test_they_stay_where_too_few_items_would_be_left(run):
    DATA.iloc[:, :3].set_axis(["age", "sex", "x"], axis=1).to_csv("s.csv", index=False)
    assert len(results_of(run("fit s.csv --no-checks --format json")).items) == 3
