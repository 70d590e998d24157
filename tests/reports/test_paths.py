"""What users see of trajectories and regressions: the summary, the plot and the paper."""

import html
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import MixRankError


def visits(slopes=(0.0, 2.0), persons=150):
    rng = np.random.default_rng(3)
    person, t = np.arange(persons).repeat(4), np.tile(np.arange(4.0), persons)
    group = (person % 3 == 0).astype(int)
    y = 6 * group + np.take(slopes, group) * t + rng.normal(size=persons)[person]
    y += rng.normal(0, 0.7, len(t))
    return pd.DataFrame({"person": person, "t": t, "y": y.round(2), "x": person % 2})


@cache
def fitted():
    return mixrank.fit_trajectories("y ~ t", visits(), 2, id="person", shared="x", random="~ 1")


def words(text):
    return " ".join(str(text).split())


def paper(path, *results, **keywords):
    page = mixrank.report(path / "paper.html", *results, **keywords).read_text(encoding="utf-8")
    return words(html.unescape(re.sub("<[^>]*>", "", page)))


def test_the_summary_starts_with_the_recommended_model_and_warns_of_mere_levels():
    fit = mixrank.fit_trajectories("y ~ t", visits((1.0, 1.0)), id="person", random="~ 1")
    lines = str(fit.summary()).splitlines()
    assert words(lines[2]) == "Recommended 2 classes, with a random intercept"
    assert "differ only in level" in words(fit.summary())
    assert "differ only in level" not in words(fitted().summary())
    tried = words(fit.summary(full=True)).partition("Models that were tried")[2]
    assert f"> 2 intercept {fit.llf:,.2f} {fit.n_params} {fit.bic:,.1f} yes" in tried
    assert len(re.findall(r"> \d", tried)) == 1


def test_the_curves_are_drawn_over_their_own_members():
    data, fit = visits(), fitted()
    ax = fit.plot(data=data)
    paths, curves = ax.lines[:2], ax.lines[2:]
    effects = fit.params
    for k, (path, curve) in enumerate(zip(paths, curves, strict=True), 1):
        line = effects[f"(Intercept)[class {k}]"] + effects[f"t[class {k}]"] * np.arange(4)
        assert curve.get_ydata() == pytest.approx(line + effects["x"] / 2)
        assert path.get_color() == curve.get_color()
        members = fit.augment(data).query(f"latent_class == {k}")["y"].to_numpy().reshape(-1, 4)
        drawn = np.append(path.get_ydata(), np.nan).reshape(-1, 5)[:, :4]
        assert len(drawn) == min(len(members), 60)
        assert {*map(tuple, drawn)} <= {*map(tuple, members)}
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(fit.profiles.query("`class` == 1")["conf_high"].max())
    assert len(fit.plot().lines) == 2


def test_a_binary_response_is_drawn_with_its_members_proportions():
    data = visits().eval("y = y > 0.5")
    fit = mixrank.fit_trajectories("y ~ t", data, 2, id="person", family="binomial")
    observed = fit.augment(data).groupby(["latent_class", "t"])["y"].mean()
    drawn = [line.get_ydata() for line in fit.plot(data=data).lines[2:]]
    assert np.concatenate(drawn) == pytest.approx(observed.to_numpy())


def test_waves_in_words_and_odd_names_are_drawn_as_text():
    data = visits().rename(columns={"y": "$\\y$"})
    data["t"] = pd.Categorical.from_codes(data["t"].astype(int), [*"wxyz"], ordered=True)
    ax = mixrank.fit_trajectories("Q('$\\\\y$') ~ C(t)", data, 2, id="person", random=None).plot()
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_xticklabels()] == [*"wxyz"]
    assert ax.get_ylabel() == "$\\y$"


def test_regressions_draw_their_effects_and_refuse_what_needs_a_time():
    fit = mixrank.fit_regressions("y ~ t", visits(), 2, id="person")
    drawn = [line.get_ydata()[0] for line in fit.plot().lines[:2]]
    assert drawn == pytest.approx(fit.tidy().query("term == 't'")["estimate"].tolist())
    with pytest.raises(MixRankError, match="no time"):
        fit.plot(data=visits())
    with pytest.raises(MixRankError, match="Only the curves"):
        fitted().plot(kind="tree", data=visits())
    with pytest.raises(MixRankError, match="no items"):
        fitted().plot(items=["y"])


def test_the_method_describes_the_model_that_was_fitted(tmp_path):
    text, y = paper(tmp_path, fitted(), data=visits()), visits()["y"]
    for sentence in (
        "N = 150 persons, with 600 responses (4 a person)",
        f"mean of {y.mean():.2f} and a standard deviation of {y.std():.2f}",
        "a growth mixture model (Verbeke & Lesaffre, 1996)",
        "own coefficients for the intercept and t. All classes shared those for x.",
        "random effects for the intercept.",
        "The number of classes was set by the analyst.",
        "We compared models with 1 to 3 classes",
    ):
        assert sentence in text
    assert not re.search(r"\bitems?\b", text)


def test_the_method_of_wide_counts_has_their_times_and_no_variances(tmp_path):
    rng = np.random.default_rng(1)
    rates = np.where(np.arange(200)[:, None] % 2, [1, 1, 1], [2, 4, 16])
    wide = pd.DataFrame(rng.poisson(rates), columns=["n1", "n2", "n3"])
    fit = mixrank.fit_trajectories([*wide], wide, 2, times=[0, 1, 3], family="poisson")
    text = paper(tmp_path, fit)
    assert "The waves had the times 0, 1 and 3." in text
    assert "group-based trajectory model" in text
    assert "it takes at least 2 classes" in text
    assert "adds to the log mean of n" in text
    assert "residual variance" not in text


def test_the_sheets_have_the_effects_as_numbers(tmp_path):
    shown = pd.read_csv(mixrank.report(tmp_path, fitted()) / "2-effects-by-class.csv")["Estimate"]
    assert shown.tolist() == pytest.approx(fitted().effects["estimate"].tolist())


def test_a_report_refuses_the_table_of_another_model_or_sample(tmp_path):
    other = mixrank.fit_trajectories("y ~ t", visits(), 1, id="person", random="~ 1")
    with pytest.raises(MixRankError, match="differ in their terms"):
        paper(tmp_path, fitted(), mixrank.compare_classes(other, visits(), 1))
    with pytest.raises(MixRankError, match="different samples"):
        paper(tmp_path, other, data=visits((0.0, 3.0)))
