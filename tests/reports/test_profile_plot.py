"""The profile plot shows means with intervals, in the items' units or as z-scores."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mixrank
from mixrank import ClassResults, MixRankError
from mixrank.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

SCORES, UNLIKE = ["s1", "s2", "s3"], ["s1", "s2", "grams"]
STORED = Path(__file__).parents[1] / "data" / "stored"


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    high, older = rng.random((2, 300)) < [[0.4], [0.5]]
    frame = pd.DataFrame({f"s{t}": rng.normal(40 + 5 * t + 20 * high, 5) for t in (1, 2, 3)})
    return frame.assign(
        grams=rng.normal(3000 + 900 * high + 500 * older, 300),
        yes=1 * (rng.random(300) < 0.2 + 0.6 * high),
        age=np.where(older, "old", "young"),
        w=1.0 + 2 * high,
    )


def drawn(fit, **options):
    """Return the axes, and (lines, 3, classes) the points with the ends of their bars."""
    ax = fit.plot(Figure().subplots(), kind="profiles", **options)
    points = [line.get_xdata() for line in ax.lines if line.get_marker() not in ("", "None")]
    bars = [np.array(each.get_segments())[..., 0] for each in ax.collections[: fit.n_classes]]
    return ax, np.dstack([points, bars]).transpose(1, 2, 0)


def stated(profiles, items, level="mean"):
    rows = profiles[profiles["level"] == level].set_index("item")
    return np.array([rows.loc[item, ["estimate", "conf_low", "conf_high"]].T for item in items])


def as_z(values, frame, weights=None):
    means = np.average(frame, axis=0, weights=weights)
    sds = np.average((frame - means) ** 2, axis=0, weights=weights) ** 0.5
    sds *= (len(frame) / (len(frame) - 1)) ** 0.5
    return (values - means[:, None, None]) / sds[:, None, None]


@pytest.mark.parametrize("density", ["normal", "t", "histogram"])
def test_items_on_one_scale_keep_their_units(people, density):
    fit = mixrank.fit_classes(SCORES, people, 2, density=density)
    ax, values = drawn(fit)
    assert ax.get_xlabel() == "Mean in the item's own units, with its 95% interval"
    assert values == pytest.approx(stated(fit.profiles, SCORES))
    assert values[2, 0] - values[0, 0] == pytest.approx([10, 10], abs=1.5)
    assert ax.get_xlim()[0] < values.min() < values.max() < ax.get_xlim()[1]
    assert "z-score" in drawn(fit, scale="z")[0].get_xlabel()


@pytest.mark.parametrize("density", ["normal", "t", "histogram"])
def test_unlike_items_are_z_scores_against_the_weighted_sample(people, density):
    fit = mixrank.fit_classes(UNLIKE, people, 2, density=density, weights="w")
    (ax, values), means = drawn(fit), stated(fit.profiles, UNLIKE)
    assert "z-score" in ax.get_xlabel()
    assert values == pytest.approx(as_z(means, people[UNLIKE], people["w"]), abs=1e-4)
    assert drawn(fit, scale="units")[1] == pytest.approx(means)
    assert drawn(fit, items=["s2", "s1"])[1] == pytest.approx(means[[1, 0]])


def test_a_group_is_drawn_against_all_who_were_asked(people):
    items = [*SCORES, "grams"]
    data = people.assign(s3=people["s3"].where(people["age"] == "old"))
    fit = mixrank.fit_classes(items, data, 2, density="normal", groups="age", free="all")
    means = stated(fit.profiles.query("group == 'old'"), items)
    centres, sds = data[items].mean().to_numpy(), data[items].std().to_numpy()
    expected = (means - centres[:, None, None]) / sds[:, None, None]
    assert drawn(fit, group="old")[1] == pytest.approx(expected, abs=1e-3)
    assert len(drawn(fit, group="young")[1]) == 3


def test_waves_and_imputations_have_their_means(people):
    long = people.assign(id=np.arange(300) // 2, time=np.arange(300) % 2)
    moves = mixrank.fit_transitions(UNLIKE, long, 2, id="id", time="time", density="normal")
    assert drawn(moves, wave=1, scale="units")[1] == pytest.approx(stated(moves.profiles, UNLIKE))
    sets = [people.assign(s1=people["s1"] + shift * (people.index < 60)) for shift in (-2, 0, 2)]
    pooled = mixrank.fit_classes(SCORES, sets, 2, density="normal")
    assert drawn(pooled)[1] == pytest.approx(stated(pooled.profiles, SCORES))


def test_probabilities_and_means_have_an_axis_each(people, tmp_path):
    fit = mixrank.fit_classes(["s1", "yes", "s2"], people, 2, density="normal")
    ax, values = drawn(fit)
    ax.figure.draw_without_rendering()
    (top,) = ax.child_axes
    assert [text.get_text() for text in ax.get_yticklabels()] == ["yes = 1", "s1", "s2"]
    assert "probability" in top.get_xlabel()
    assert "probability" not in ax.get_xlabel()
    read = np.interp(values[:1], ax.get_xlim(), top.get_xlim())
    assert read == pytest.approx(stated(fit.profiles, ["yes"], "1"))
    assert values[1:] == pytest.approx(stated(fit.profiles, ["s1", "s2"]))

    mixrank.report(tmp_path / "paper.html", fit)
    text = (tmp_path / "paper.html").read_text(encoding="utf-8")
    assert "discrete answers on the upper axis" in text
    assert "z-score" not in text

    with pytest.raises(MixRankError, match="this plot has none"):
        fit.plot(items=["yes"], scale="z")
    with pytest.raises(MixRankError, match="Use one of 'units', 'z'"):
        fit.plot(scale="rank")
    with pytest.raises(MixRankError, match="no scale"):
        fit.plot(kind="tree", scale="z")


def test_every_stored_fit_draws_its_means():
    later = json.loads(gzip.decompress((STORED / "7ffc5b0" / "stored.json.gz").read_bytes()))
    texts = [each["json"] for name, each in later.items() if name.startswith("classes")]
    texts.append((STORED / "00bae8d" / "classes-continuous.json").read_text(encoding="utf-8"))
    fits = [ClassResults.from_json(text) for text in texts if '"mean"' in text]
    assert len(fits) > 1
    for fit in fits:
        if items := [*fit.profiles.query("level == 'mean'")["item"].unique()]:
            assert drawn(fit, items=items, scale="units")[1] == pytest.approx(
                stated(fit.profiles, items)
            )
            centred = drawn(fit, items=items, scale="z")[1][:, 0] @ fit.shares["estimate"]
            assert centred == pytest.approx(0, abs=1e-6)


def test_the_command_line_chooses_the_scale(people, tmp_path, capsys):
    people[SCORES].to_csv(tmp_path / "scores.csv", index=False)
    command = ["classes", str(tmp_path / "scores.csv"), "--classes", "2", "--plot-scale", "z"]
    assert main([*command, "--plot", str(tmp_path / "z.svg")]) == 0
    assert "z-score" in (tmp_path / "z.svg").read_text(encoding="utf-8")
    assert main(command) != 0
    assert "--plot-scale goes with --plot. Add --plot FILE" in capsys.readouterr().err
