"""Random starts, and G² over imputations."""

import json

import numpy as np
import pandas as pd
import pytest
from inference import plain

import mixrank
from mixrank import ClassComparison, MixRankError, compare_classes, fit_classes, fit_transitions
from mixrank.cli import main
from mixrank.engine import search
from mixrank.engine.panel_search import PanelProblem
from mixrank.inference.estimates import JointTest, pooled

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

LSAT = mixrank.datasets.load("lsat7")
ITEMS = "q0 + q1 + q2 + q3 + q4"
DATA = plain.two_classes(300).set_axis([f"q{at}" for at in range(5)], axis=1)


def words(result):
    return " ".join(str(result.summary(full=True)).split())


def imputations():
    generator = np.random.default_rng(0)
    gaps = generator.random(DATA.shape) < 0.05
    return [DATA.mask(gaps, generator.integers(2, size=DATA.shape)) for _ in range(3)]


def test_the_count_is_of_the_starts_that_ended_at_the_best(monkeypatch, tmp_path):
    ends, run = [], search.from_random

    def recorded(*arguments):
        ends.extend((found := run(*arguments)).loglik)
        return found

    monkeypatch.setattr(search, "from_random", recorded)
    fit = fit_classes(".", LSAT, 3, freq="count", starts=25)
    reached = np.sum(np.abs(np.array(ends) + 2652.15609) <= 0.01)  # poLCA's best.
    assert len(ends) == 25 and 0 < reached < 25
    said = f"{reached} of 25 random starts reached the best log-likelihood"
    assert said in words(type(fit).from_json(fit.to_json()))
    assert said in mixrank.report(tmp_path / "a.html", fit).read_text(encoding="utf-8")
    assert fit_classes(data=LSAT, **fit.specification) == fit


def test_a_random_start_replaces_a_worse_fit(monkeypatch):
    # Classes that start alike stay alike.
    def alike(_, fit, *__):
        classes = len(fit) + 1
        return np.c_[np.full(classes, 1 / classes), fit[[0] * classes, 1:]][None]

    monkeypatch.setattr(search.Problem, "divided", alike)
    assert fit_classes(".", LSAT, 2, freq="count").llf < -2700
    table = compare_classes(".", LSAT, 2, freq="count", starts=3)
    assert table.tidy()["llf"][1] == pytest.approx(-2660.29683, abs=1e-4)
    assert table.tidy()["starts_reached"].tolist() == [0, 3]
    assert "those of 3 random starts that reached" in words(table)


@pytest.mark.parametrize(
    "keywords",
    [{"groups": "g"}, {"groups": "g", "free": "all"}, {"within": "school", "n_types": 2}],
)
def test_random_starts_reach_the_likelihood_of_groups_and_schools(keywords):
    data = DATA.assign(g=DATA.index % 2, school=DATA.sum(axis=1).add(DATA.index % 8) // 1)
    alone, fit = (fit_classes(ITEMS, data, 2, starts=n, **keywords) for n in (0, 4))
    assert fit.llf == pytest.approx(alone.llf, abs=0.01)
    assert "of 4 random starts reached" in words(fit) and "Starts 0 of" not in words(fit)


def test_a_random_start_replaces_a_worse_fit_of_transitions(monkeypatch):
    waves = [[*DATA], [f"{name}_2" for name in DATA]]
    data = DATA.join(plain.two_classes(300, 1).set_axis(waves[1], axis=1))
    best, from_plain = fit_transitions(waves, data, 2), PanelProblem.from_plain
    monkeypatch.setattr(
        PanelProblem,
        "from_plain",
        lambda self, fits, _: from_plain(self, [self.model.plain.normalised(fits[0][[0, 0]])]),
    )
    assert fit_transitions(waves, data, 2).llf < best.llf - 50
    fit = fit_transitions(waves, data, 2, starts=3)
    assert fit.llf == pytest.approx(best.llf) and "3 of 3 random starts" in words(fit)


def test_starts_with_imputations_a_design_gaps_and_a_sample_of_the_rows(monkeypatch):
    fit = fit_classes(ITEMS, imputations(), 2, starts=3)
    assert "3 of 3 random starts reached the best log-likelihood of the stacked" in words(fit)
    data = DATA.mask(np.eye(300, 5) > 0).assign(w=1 + DATA.index % 3)
    whole = fit_classes(ITEMS, data, 2, weights="w")
    monkeypatch.setattr("mixrank.engine.tabulation.MAX_PATTERNS", 20)
    fit = fit_classes(ITEMS, data, 2, weights="w", starts=3)
    assert fit.llf == pytest.approx(whole.llf) and "3 of 3 random starts" in words(fit)


@pytest.mark.parametrize("keywords", [{"starts": -1}, {"starts": 10**6}, {"vlmr": "lmr"}])
def test_wrong_values_are_refused(keywords):
    with pytest.raises(MixRankError, match=next(iter(keywords))):
        compare_classes(ITEMS, DATA, 2, **keywords)


def test_the_command_line_takes_both_keywords(tmp_path, capsys):
    DATA.to_csv(path := tmp_path / "a.csv", index=False)
    flags = ["--max-classes", "2", "--starts", "3", "--vlmr", "mplus", "--format", "json"]
    main(["compare-classes", str(path), *flags])
    found = ClassComparison.from_json(capsys.readouterr().out).tidy()
    pd.testing.assert_frame_equal(
        found, compare_classes(ITEMS, DATA, 2, starts=3, vlmr="mplus").tidy()
    )


def test_g2_over_imputations_is_their_mean_in_a_new_table_and_an_old_one():
    each = [compare_classes(ITEMS, data, 1).tidy().iloc[0] for data in imputations()]
    table = compare_classes(ITEMS, imputations(), 1)
    f = pooled([JointTest.of("G2", row["g2"], row["df"]) for row in each])
    document = json.loads(table.to_json()) | {"format_version": 1}
    document["series"][0]["evidence"][0]["fit"] = vars(f)
    for found in (table, ClassComparison.from_json(json.dumps(document))):
        assert found.tidy()["g2"][0] == pytest.approx(np.mean([row["g2"] for row in each]))
        assert found.tidy()["g2_p"][0] == pytest.approx(f.p_value)
