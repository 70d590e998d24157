"""The paper and the figures of a fit that has several of groups, schools and waves."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank.reports.figures import canvas
from mixrank.reports.figures.classes import kinds_of

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
ITEMS = "a + b + c + d"


@pytest.fixture(scope="module")
def panel():
    """Two waves of 600 pupils, whose first class depends on their school and sex.

    Nine in ten girls stay in their class, and six in ten boys.
    """
    random, pupils = np.random.default_rng(0), np.arange(600)
    school, is_girl = pupils // 20, pupils % 2 == 0
    first = random.random(600) < 0.1 + 0.45 * (school % 2) + 0.3 * is_girl
    second = first ^ (random.random(600) > np.where(is_girl, 0.9, 0.6))
    waves = [
        pd.DataFrame(random.random((600, 4)) < 0.1 + 0.8 * state[:, None], columns=[*"abcd"])
        .astype(int)
        .assign(id=pupils, year=year, school=school, sex=np.where(is_girl, "girl", "boy"))
        for year, state in ((2020, first), (2021, second))
    ]
    return pd.concat(waves, ignore_index=True)


@pytest.fixture(scope="module")
def waves(panel):
    return mixrank.fit_transitions(ITEMS, panel, 2, id="id", time="year", groups="sex")


@pytest.fixture(scope="module")
def schools(panel):
    return mixrank.fit_classes(ITEMS, panel[:600], 2, groups="sex", within="school", n_types=2)


@pytest.fixture
def paper(tmp_path, monkeypatch):
    """Return a function from a fit to its paper's text, without the time of drawing."""
    monkeypatch.setattr(canvas, "saved", lambda *_: b"")

    def text(fit, **keywords):
        page = mixrank.report(tmp_path / "paper.html", fit, **keywords).read_text()
        return html.unescape(re.sub(r"<[^>]*>", "", page))

    return text


def test_a_paper_describes_groups_and_schools_together(schools, paper):
    text = paper(schools)
    assert "is a multiple-group model (Clogg & Goodman, 1984) of 2 groups of sex" in text
    assert "also a multilevel model (Vermunt, 2003) of 2 latent types among the 30 values" in text
    assert "Clogg, C. C." in text and "Multilevel latent class models." in text
    assert "Groups and Latent Types" in text and "prevalence over all groups and types" in text
    for axes in ("group", "type", "group and type"):
        assert f"the class prevalence in each {axes}." in text


def test_a_paper_of_waves_in_groups_spans_the_groups_transitions(waves, panel, paper):
    text = paper(waves, data=panel)
    assert "(Clogg & Goodman, 1984)" in text and "(Collins & Wugalter, 1992)" in text
    assert "Measurement invariance over the waves was tested" in text
    named = dict.fromkeys(re.findall(r"Figure (\d) (?:show|and)", text))
    assert [*named] == ["1", "2", "3", "4"]
    low, high = re.search(r"staying in a class ranged from (\.\d+) to (\.\d+)", text).groups()
    assert (float(low), float(high)) == pytest.approx((0.6, 0.9), abs=0.1)


def test_the_shares_on_one_axis_are_pooled_over_the_other(schools):
    record = schools._record
    chart = kinds_of(record)["groups"](record)
    assert [*kinds_of(record)] == ["groups", "types"] and chart.xnames == ["boy", "girl"]
    boys, girls = next(layer.y for layer in chart.layers if layer.role == "marks")
    assert abs(boys - girls) == pytest.approx(0.3, abs=0.1)
    assert [tick.get_text() for tick in schools.plot(kind="types").get_xticklabels()] == ["1", "2"]


def test_the_bands_of_all_groups_fill_the_blocks_that_they_leave_and_reach(waves):
    layers = kinds_of(waves._record)["flow"](waves._record).layers
    bands, blocks = (
        np.reshape([(each.y - each.base)[0] for each in layers if each.role == role], (2, 2))
        for role in ("flow", "block")
    )
    assert bands.sum(axis=1) == pytest.approx(blocks[0])
    assert bands.sum(axis=0) == pytest.approx(blocks[1])
    assert np.trace(bands) == pytest.approx(0.75, abs=0.06)


def test_profiles_are_chosen_by_wave_if_there_are_waves_and_else_by_group(waves, schools):
    for fit, chosen, keys in (
        (waves, {"wave": 2021}, {"group": 0, "wave": 2}),
        (schools, {"group": "girl"}, {"group": 2, "type": 0}),
    ):
        legend = fit.plot(kind="profiles", **chosen).get_legend().get_texts()
        shares = fit._record.rows("share", **keys)
        assert [key.get_text() for key in legend] == [
            f"Class {row.number} ({row.estimate:.0%})" for row in shares
        ]
