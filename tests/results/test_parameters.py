import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import mixrank

DATA = mixrank.datasets.load("lsat7")


def test_one_class_has_wilsons_intervals_also_for_a_blocks_cells():
    found = mixrank.fit_classes("Q1 + Q2:Q3 + Q4", DATA, 1, freq="count").conf_int(0.8)
    for name, rows in {"Q1=1": "Q1 == 1", "Q2=1:Q3=0": "Q2 == 1 and Q3 == 0"}.items():
        wilson = proportion_confint(DATA.query(rows)["count"].sum(), 1000, 0.2, "wilson")
        assert found.loc[f"{name}[class 1]"].tolist() == pytest.approx(wilson, abs=1e-4)


def test_intervals_are_those_of_the_tables():
    classes = mixrank.fit_classes(".", DATA, 2, freq="count").rename({2: "Low", 1: "High"})
    found = classes.conf_int()
    assert found.index.equals(classes.params.index)
    assert found.loc["share[High]"].tolist() == classes.shares.iloc[1, 2:].tolist()
    for row in classes.profiles.query("level == '1'").itertuples():
        assert found.loc[f"{row.item}=1[{row[3]}]"].tolist() == [row.conf_low, row.conf_high]
    with pytest.raises(mixrank.MixRankError, match="between 0 and 1"):
        classes.conf_int(95)


def test_a_mean_has_students_interval_on_the_designs_degrees_of_freedom():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(240, 3)), columns=[*"xyz"])
    data["school"] = np.arange(240) // 20
    classes = mixrank.fit_classes("x + y + z", data, 1, density="normal", psu="school")
    means = data.groupby("school")["y"].mean()
    expected = stats.t.interval(0.9, 11, means.mean(), means.sem())
    found = classes.conf_int(0.9).filter(like="mean(y)", axis=0).iloc[0]
    assert found.tolist() == pytest.approx(expected, abs=1e-4)


def panel(persons=300):
    """Return two waves of four items, for persons in two groups and in schools of ten."""
    rng = np.random.default_rng(3)
    first = rng.random(persons) < 0.6
    classes = np.concatenate([first, first ^ (rng.random(persons) < 0.2)])
    answers = rng.random((2 * persons, 4)) < np.where(classes, 0.9, 0.1)[:, None]
    person = np.tile(np.arange(persons), 2)
    keys = {
        "id": person,
        "time": np.repeat([2019, 2021], persons),
        "sex": np.take([*"fm"], person % 2),
    }
    return pd.DataFrame(answers.astype(int), columns=[*"abcd"]).assign(**keys)


def test_transitions_have_params_that_agree_with_their_frames_in_any_order_of_classes():
    fit = mixrank.fit_transitions("a + b + c + d", panel(), 2, id="id", time="time", groups="sex")
    fit = mixrank.TransitionResults.from_json(fit.rename({2: "B", 1: "A"}).to_json())
    assert len(fit.params) == fit.n_params == 2 * (1 + 2) + 2 * 4
    frames = {
        "transition[B -> A, group m, wave 2019]": fit.transitions.query(
            "`from` == 'B' and to == 'A'"
        ),
        "share[A, group m, wave 2019]": fit.group_shares.query("`class` == 'A'"),
    }
    for name, frame in frames.items():
        row = frame.set_index("group").loc["m"]
        assert fit.params[name] == pytest.approx(row["estimate"])
        assert fit.cov_params().loc[name, name] ** 0.5 == pytest.approx(row["std_error"], rel=1e-4)
        assert fit.conf_int().loc[name].tolist() == [row["conf_low"], row["conf_high"]]
    assert fit.wave_shares.columns[:3].tolist() == ["group", "wave", "class"]
    assert "Class prevalence in each group and wave" in str(fit.summary())


def test_simulated_waves_give_back_their_transitions():
    keys = {"id": "id", "time": "time", "groups": "sex"}
    fit = mixrank.fit_transitions("a + b + c + d", panel(), 2, **keys)
    again = mixrank.fit_transitions("a + b + c + d", fit.simulate(5000, seed=1), 2, **keys)
    assert again.nobs == 5000
    assert again.params.to_numpy() == pytest.approx(fit.params.to_numpy(), abs=0.05)
