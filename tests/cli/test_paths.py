"""Trajectories and regressions from the command line."""

import pandas as pd
import pytest
from reports.test_paths import fitted, visits

import mixrank


def test_trajectories_are_pythons_and_each_row_is_saved_with_its_persons_class(run, tmp_path):
    # A time of 3 is no missing answer, and the rows need not be in order.
    data = visits().sample(frac=1, random_state=0).reset_index(drop=True)
    data["y"] = data["y"].mask(data["y"] == 3, 3.01)
    data.assign(latent_class=9).to_csv(tmp_path / "v.csv", index=False)
    done = run(
        "trajectories v.csv 'y ~ t' --id person --shared x --random '~ 1' --classes 2 --na 3 "
        "--names Flat,Rising --covariates x --save s.csv --plot p.svg --format json"
    )
    found = mixrank.ClassResults.from_json(done.out)
    assert found.llf == pytest.approx(fitted().llf, abs=0.1)
    assert found.coefficients["term"].tolist() == ["(Intercept)", "x"]
    saved = pd.read_csv(tmp_path / "s.csv")
    assert saved["latent_class_2"].tolist() == found.predict(data)[data["person"]].tolist()
    assert "members of each class" in (tmp_path / "p.svg").read_text(encoding="utf-8")


def test_wide_data_take_negative_times_and_missing_codes(run, tmp_path):
    wide = visits().pivot(index="person", columns="t", values="y").set_axis([*"abcd"], axis=1)
    wide = wide.mask(wide > 13)
    wide.fillna(-77).to_csv(tmp_path / "w.csv", index=False)
    command = "trajectories w.csv a+b+c+d --times -2,-1,0,4 --classes 1 --random none --na -77"
    expected = mixrank.fit_trajectories([*"abcd"], wide, 1, times=[-2, -1, 0, 4], random=None)
    assert f"log-likelihood {expected.llf:,.2f}" in run(command).out


def test_regressions_give_a_page_and_messages_name_flags(run, tmp_path):
    visits().to_csv(tmp_path / "v.csv", index=False)
    page = run("regressions v.csv 'y ~ t' --id person --classes 2 --format html").out
    assert "2 latent classes of regressions" in page
    assert "Effects in each class" in page
    assert "Long data need --id" in run("trajectories v.csv 'y ~ t'").err
    assert "goes with --report" in run("regressions v.csv 'y ~ t' --max-classes 2").err
    assert run("regressions v.csv 'y ~ t' --random none").status == 2
