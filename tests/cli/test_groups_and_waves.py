"""Groups, schools and waves from the command line."""

import pandas as pd
import pytest
from api.test_nested import ITEMS, WAVES, as_long, grouped, panel, pupils

import mixrank

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def test_groups_and_schools_are_pythons(run, tmp_path):
    grouped().to_csv(tmp_path / "g.csv", index=False)
    command = "classes g.csv a+b+c+d --classes 2"
    found = run(f"{command} --groups g --free a,b --invariance --format json").out
    found = mixrank.ClassResults.from_json(found)
    assert found.llf == pytest.approx(
        mixrank.fit_classes(ITEMS, grouped(), 2, groups="g", free=["a", "b"]).llf
    )
    assert "Invariance of each item" in str(found.summary(full=True))
    found = mixrank.ClassResults.from_json(
        run(f"{command} --covariates x+g --direct a=x --format json").out
    )
    assert found.coefficients["item"].dropna().tolist() == ["a"]
    assert "free goes with --groups" in run(f"{command} --free a").err

    pupils().to_csv(tmp_path / "s.csv", index=False)
    run("classes s.csv a+b+c+d --classes 2 --within s --types 2 --save m.csv")
    wanted = mixrank.fit_classes(ITEMS, pupils(), 2, within="s", n_types=2).predict_proba(pupils())
    assert pd.read_csv(tmp_path / "m.csv")["prob_1"].tolist() == pytest.approx(
        wanted[1].tolist(), abs=1e-4
    )


def test_transitions_are_pythons(run, tmp_path):
    panel().to_csv(tmp_path / "w.csv", index=False)
    as_long(panel()).to_csv(tmp_path / "l.csv", index=False)
    wanted = mixrank.fit_transitions(WAVES, panel(), 2, equal_transitions=True, covariates="x")
    flags = "--classes 2 --equal-transitions --covariates x --format json"
    wide = " ".join("+".join(wave) for wave in WAVES)
    for given in (
        f"w.csv {wide} --save m.dta --plot f.svg --report t.xlsx",
        "l.csv a+b+c+d --id id --time t",
    ):
        found = mixrank.TransitionResults.from_json(run(f"transitions {given} {flags}").out)
        assert found.coefficients["estimate"].tolist() == pytest.approx(
            wanted.coefficients["estimate"].tolist(), abs=1e-4
        )
    saved = pd.read_stata(tmp_path / "m.dta")["prob_2_wave3"]
    assert saved.tolist() == pytest.approx(
        wanted.augment(panel())["prob_2_wave3"].tolist(), abs=1e-4
    )
    assert (tmp_path / "f.svg").exists() and (tmp_path / "t.xlsx").exists()
    assert "a formula for each wave" in run("transitions w.csv a0+b0+c0").err
