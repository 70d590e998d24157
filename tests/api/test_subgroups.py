import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import mixrank
from mixrank import MixRankError, MixRankWarning
from mixrank.cli import main
from mixrank.sample.build import select
from mixrank.sample.groups import groups_of
from mixrank.sample.keywords import DataKeywords
from mixrank.simulate import latent_class

ITEMS = "x1 + x2 + x3 + x4 + x5 + x6"
DESIGN = {"weights": "w", "strata": "stratum", "psu": "school"}


def countries():
    high, low = [0.9] * 3, [0.1] * 3
    two = latent_class([1, 1], [high + high, low + low]).sample(600, 3)
    three = latent_class([1, 1, 1], [high + high, low + low, high + low]).sample(900, 2)
    data = pd.concat([two.assign(country="NO"), three.assign(country="FR")], ignore_index=True)
    generator = np.random.default_rng(0)
    school = generator.integers(0, 60, len(data))
    # Some schools have nobody from France.
    school[600:] = school[600:] % 45
    return data.assign(
        french=data["country"] == "FR",
        school=school,
        stratum=school % 3,
        w=generator.uniform(1, 2, len(data)),
    )


DATA = countries()


def test_without_a_design_a_subset_is_the_rows_alone():
    fit = mixrank.estimate(ITEMS, DATA, subset="french")
    alone = mixrank.estimate(ITEMS, DATA[DATA["french"]])
    assert (fit.n_components, fit.nobs, fit.dropped) == (3, 900, {"outside the subset": 600})
    assert fit.pvalues.tolist() == pytest.approx(alone.pvalues.tolist())
    assert "french is true" in str(
        mixrank.MixRankResults.from_json(fit.to_json()).summary(full=True)
    )


def test_a_share_in_a_subset_has_the_variance_of_a_domain():
    fit = mixrank.fit_classes(ITEMS, DATA, 1, subset="french", **DESIGN)
    row = fit.profiles.query("item == 'x1' and level == '1'").iloc[0]
    weight = DATA["w"] * DATA["french"]
    mean = weight @ DATA["x1"] / weight.sum()
    scores = weight * (DATA["x1"] - mean) / weight.sum()
    totals = scores.groupby([DATA["stratum"], DATA["school"]]).sum().groupby("stratum")
    assert row["estimate"] == pytest.approx(mean)
    assert row["std_error"] == pytest.approx(np.sqrt(totals.var() @ totals.size()))
    cut = mixrank.fit_classes(ITEMS, DATA[DATA["french"]], 1, **DESIGN).profiles
    assert cut["std_error"].iloc[0] != pytest.approx(row["std_error"], rel=1e-3)


def test_covariates_keep_to_the_subset():
    data = DATA.assign(age=np.arange(len(DATA)) % 50)
    fit = mixrank.fit_classes(ITEMS, data, 3, subset="french").regress("age", data)
    french = data[data["french"]]
    pd.testing.assert_frame_equal(fit, mixrank.fit_classes(ITEMS, french, 3).regress("age", french))


@pytest.mark.parametrize("values", [(1, 0), ("TRUE", "FALSE"), ("Yes", "no"), (1.0, 0.0)])
def test_truth_as_files_write_it(values):
    data = DATA.assign(french=np.where(DATA["french"], *values))
    assert mixrank.MixRank.from_formula(ITEMS, data, subset="french")._prepared.sample.nobs == 900


def test_a_missing_subset_value_is_said():
    data = DATA.assign(french=DATA["french"].astype("boolean").mask(DATA.index >= 1490))
    with pytest.warns(MixRankWarning, match="10 row.* missing subset value in column 'french'"):
        fit = mixrank.estimate(ITEMS, data, subset="french", method="svt")
    assert fit.dropped == {"missing subset value": 10, "outside the subset": 600}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"subset": "country"}, "only true and false.*'FR'"),
        ({"subset": "school"}, "only true and false"),
        ({"subset": DATA["school"]}, "true or false for each of the 1,500 rows"),
        ({"subset": DATA["french"][1:]}, "index of subset"),
        ({"subset": [True, False]}, "true or false for each"),
        ({"weights": DATA["w"]}, "name of one column"),
        ({"subset": "nobody"}, "too few rows: 0; 1,500 more are outside the subset"),
        ({"by": "w"}, "more than 200 different values"),
        ({"by": "x1"}, "both an item and the grouping column"),
        ({"by": "countri"}, "country"),
        ({"by": "method"}, "Rename"),
    ],
)
def test_bad_subgroups(keywords, message):
    with pytest.raises(MixRankError, match=message):
        mixrank.compare(ITEMS, DATA.assign(nobody=False, method=1), **keywords)


@pytest.mark.parametrize("keywords", [{}, DESIGN])
def test_each_group_is_its_subset(keywords):
    table = mixrank.compare(ITEMS, DATA, by="country", **keywords)
    assert table["country"].tolist() == ["FR"] * 6 + ["NO"] * 6
    assert table.query("method == 'calibrated'")["n_components"].tolist() == [3, 2]
    french = mixrank.compare(ITEMS, DATA, subset="french", **keywords)
    pd.testing.assert_frame_equal(table.iloc[:6, 1:], french)


def groups(formula, data, by):
    return list(groups_of(select(formula, data, DataKeywords(), by)))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas, lambda d: dd.from_pandas(d, 4)])
@pytest.mark.parametrize("by", ["stratum", "french", "country"])
def test_groups_keep_their_values_in_any_frame(frame, by):
    found = {group.value: group.nobs for group in groups(ITEMS, frame(DATA), by)}
    assert found == DATA[by].value_counts().to_dict()


def test_items_are_coded_alike():
    generator = np.random.default_rng(1)
    scale = np.array(["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"])
    narrow = np.arange(400) < 200
    data = pd.DataFrame(
        {
            "visits": generator.integers(0, np.where(narrow, 5, 40)),
            "view": scale[np.where(narrow, 3 * generator.integers(0, 2, 400), np.arange(400) % 5)],
            "narrow": narrow,
        }
    )
    alone = mixrank.MixRank(data[narrow].iloc[:, :2])._prepared.sample.columns
    assert [column.kind for column in alone] == ["ordinal", "binary"]
    for group in groups(".", data, "narrow"):
        visits, view = group.prepared.sample.columns
        assert (visits.kind, view.kind) == ("continuous", "ordinal")
        assert list(view.labels) == [answer for answer in scale if answer in view.labels]


def test_a_small_group_an_unasked_item_and_a_missing_group_are_said():
    data = DATA.assign(x6=DATA["x6"].where(DATA["french"]), x5=DATA["x5"].mask(DATA["french"]))
    data.loc[:2, "country"], data.loc[3, "country"] = "IS", None
    with pytest.warns(MixRankWarning) as said:
        table = mixrank.compare(ITEMS, data, by="country").query("method == 'calibrated'")
    assert table["nobs"].tolist() == [900, 3, 596]
    assert table["n_components"].isna().tolist() == [False, True, False]
    messages = " ".join(str(each.message) for each in said)
    assert "Where 'country' is 'NO': Column 'x6' is empty" in messages
    assert "Where 'country' is 'IS': This group has 3 rows" in messages
    assert messages.count("1 row(s) have a missing group") == 1


def test_ids_may_repeat_across_waves(recwarn):
    panel = DATA.assign(respondent_id=np.r_[:600, :900])
    groups(ITEMS, panel, "country")
    mixrank.MixRank.from_formula(ITEMS, panel, subset="french")
    assert not recwarn
    with pytest.warns(MixRankWarning, match="ids in column 'respondent_id' repeat"):
        groups(ITEMS, panel, "stratum")


@pytest.fixture
def run(tmp_path, capsys):
    DATA.to_csv(tmp_path / "survey.csv", index=False)

    def command(name, *flags):
        status = main([name, str(tmp_path / "survey.csv"), "starts_with('x')", *flags])
        return status, *capsys.readouterr()

    return command


@pytest.mark.parametrize("subset", ["french", "country=FR", "french=True"])
def test_a_subset_on_the_command_line(run, subset):
    report = json.loads(run("fit", "--subset", subset, "--format", "json")[1])
    assert (report["nobs"], report["n_components"]) == (900, 3)


def test_groups_on_the_command_line(run):
    text = run("compare", "--by", "country", "--strata", "country", "--subset", "stratum=0,1")[1]
    assert text.index("country = FR") < text.index("country = NO")
    assert str(len(DATA.query("french and stratum < 2"))) in text
    status, _, error = run("fit", "--subset", "country=DE")
    assert status and "No row has 'DE' in column 'country'" in error
