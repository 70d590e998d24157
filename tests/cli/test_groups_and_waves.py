"""Groups, schools and waves from the command line."""

import pandas as pd
import pytest
from api.test_hierarchies import ITEMS, WAVES, as_long, grouped, panel, pupils
from api.test_uneven_waves import children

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


def test_groups_with_schools(run, tmp_path):
    data = pupils().assign(g=lambda d: d["s"] % 2)
    data.to_csv(tmp_path / "s.csv", index=False)
    ran = run("classes s.csv --classes 2 --groups g --within s --types 2 '. - x' --format json")
    wanted = mixrank.fit_classes(ITEMS, data, 2, groups="g", within="s", n_types=2)
    pd.testing.assert_frame_equal(
        mixrank.ClassResults.from_json(ran.out).group_shares, wanted.group_shares
    )


@pytest.mark.parametrize(
    "flags, keywords",
    [
        ("--groups g --plot p.svg --plot-kind groups", {"groups": "g"}),
        ("--within s --types 2 --plot p.svg --plot-kind types", {"within": "s", "n_types": 2}),
        ("--links a0,b0", {"links": [("a0", "b0")]}),
    ],
)
def test_transitions_take_the_keywords_of_classes(run, tmp_path, flags, keywords):
    data = panel(300).assign(g=lambda d: d.index % 2, s=lambda d: d.index % 20)
    data.to_csv(tmp_path / "w.csv", index=False)
    waves = " ".join("+".join(wave) for wave in WAVES[:2])
    ran = run(f"transitions w.csv {waves} --classes 2 {flags} --save m.csv --format json")
    assert ran.status == 0, ran.err
    wanted = mixrank.fit_transitions(WAVES[:2], data, 2, **keywords)
    found = mixrank.TransitionResults.from_json(ran.out)
    assert (found.llf, found.n_params) == pytest.approx((wanted.llf, wanted.n_params))
    saved, added = pd.read_csv(tmp_path / "m.csv"), wanted.augment(data)
    assert saved["prob_1_wave2"].tolist() == pytest.approx(
        added["prob_1_wave2"].tolist(), abs=1e-4, nan_ok=True
    )


def test_waves_as_panels_come_are_pythons(run, tmp_path):
    (data := children()[:300]).to_csv(tmp_path / "c.csv", index=False)
    waves, asked = ["a1+b1+c1", "a2+b2+c2"], {"varying": {"v": ["z1", "z2"]}, "at": {"v": [0, 1]}}
    wanted, given = (
        mixrank.fit_transitions(waves, data, 2, covariates="v", **asked),
        " ".join(waves),
    )
    flags = "--classes 2 --covariates v --varying v=z1,z2 --at v=0,1 --outcomes y --format json"
    found = mixrank.TransitionResults.from_json(run(f"transitions c.csv {given} {flags}").out)
    pd.testing.assert_frame_equal(found.transitions_at, wanted.transitions_at)
    assert "classes at the last wave" in " ".join(str(found.summary()).split())
    own = run("transitions c.csv a1+b1+c1 a2 --classes 2,1 --paired none").out
    assert "2 at wave 1, 1 at wave 2" in own
    assert "--paired none" in run("transitions c.csv a1+b1+c1 a2").err
    table = run(f"compare-classes c.csv {given} --max-classes 2").out
    assert f"{wanted.llf:,.2f}" in table
