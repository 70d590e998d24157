"""The classes' counts, their separation and the patterns of answers, against plain arithmetic."""

import json

import numpy as np
import pandas as pd
import pytest
from inference import plain
from sample.support import DESIGN, with_design

from mixrank import ClassResults, MixRankError, fit_classes, report
from mixrank.api.results import record_of
from mixrank.api.second_steps import with_patterns

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

ITEMS = [f"q{j}" for j in range(6)]
DATA = with_design(plain.three_classes())
FIT = fit_classes(ITEMS, DATA, 3, **DESIGN)
DENSE = plain.Dense(FIT, DATA, DATA["w"])


def test_counts_and_odds_of_correct_classification():
    posterior, found = DENSE.posterior(DENSE.at), FIT.diagnostics
    assigned = np.eye(3)[posterior.argmax(axis=1)].T * DENSE.weights
    right, share = np.diag(assigned @ posterior) / assigned.sum(axis=1), DENSE.tables[0].ravel()
    assert found["count"].tolist() == pytest.approx(DENSE.weights @ posterior, rel=1e-5)
    assert found["assigned"].tolist() == pytest.approx(assigned.sum(axis=1))
    assert found["occ"].tolist() == pytest.approx(right / (1 - right) / (share / (1 - share)))


def test_separation_is_a_mahalanobis_distance():
    found = FIT.separation.set_index(["class", "versus", "item"]).loc[1, 3]
    for name, table in zip(ITEMS, DENSE.tables[1:], strict=True):
        p, q = table[1:, 0], table[1:, 2]
        pooled = (np.diag(p + q) - np.outer(p, p) - np.outer(q, q)) / 2
        assert found["distance"][name] ** 2 == pytest.approx(
            (p - q) @ np.linalg.solve(pooled, p - q)
        )
        ratio = p[0] / (1 - p[0]) / (q[0] / (1 - q[0])) if len(p) == 1 else np.nan
        assert found["odds_ratio"][name] == pytest.approx(ratio, nan_ok=True)


def test_measurements_have_cohens_distance_and_no_place_in_a_pattern():
    fit = fit_classes("q0 + q1 + q2 + age", DATA, 2, density="normal")
    (one, two), (sd, _) = (
        fit.profiles.query("item == 'age'")["estimate"][:4].to_numpy().reshape(2, 2)
    )
    assert fit.separation["distance"][3] == pytest.approx(abs(one - two) / sd)
    complete = fit.patterns(DATA, 100).dropna()
    assert complete["expected"].sum() == pytest.approx(len(DATA[ITEMS[:3]].dropna()))
    with pytest.raises(MixRankError, match="two categorical items"):
        fit_classes("q0 + y + age", DATA, 1, density="normal").patterns(DATA)


def test_patterns_are_expected_among_those_who_lack_the_same_items():
    found = FIT.patterns(DATA, 1000)
    rows = DATA[ITEMS].fillna(-1).assign(w=DENSE.weights, p=DENSE.joint(DENSE.at).sum(axis=1))
    among = rows["w"].groupby([DATA[name].isna() for name in ITEMS]).transform("sum")
    rows = rows.assign(e=rows["p"] * among, k=DENSE.posterior(DENSE.at)[:, 1])
    wanted = rows.groupby(ITEMS).agg({"w": "sum", "e": "first", "k": "first"})
    wanted = wanted.sort_values("w", ascending=False, kind="stable")
    assert found[["observed", "expected", "prob_2"]].to_numpy() == pytest.approx(wanted.to_numpy())
    assert found[ITEMS].fillna("-1").astype(float).to_numpy().tolist() == [*map(list, wanted.index)]
    pd.testing.assert_frame_equal(FIT.patterns(DATA), found[:20])


def test_each_group_expects_patterns_by_its_own_free_items():
    """With one class, the two items are related only through the groups."""
    high = np.arange(400) < 100
    rng = np.random.default_rng(0)
    data = pd.DataFrame(1 * (rng.random((400, 3)) < 0.2 + 0.6 * high[:, None]), columns=[*"abc"])
    fit = fit_classes("a + b + c", data.assign(g=high), 1, groups="g", free="all")
    found = fit.patterns(data.assign(g=high)).set_index([*"abc"])["expected"]["1", "1", "1"]
    assert found == pytest.approx(data.groupby(high).mean().prod(axis=1) @ [300, 100])


def test_a_report_and_its_stored_result_have_no_pattern_of_fewer_than_five(tmp_path):
    """One respondent's weight makes their own pattern the commonest."""
    data = plain.two_classes(90).set_axis([*"abcde"], axis=1).assign(w=1.0)
    sizes = data.groupby([*"abcde"])["w"].transform("size")
    data.loc[sizes.idxmin(), "w"] = 40
    fit = fit_classes([*"abcde"], data, 2, weights="w")
    own = data.loc[sizes.idxmin(), [*"abcde"]].astype(int).astype(str).tolist()
    assert fit.patterns(data).iloc[0, :5].tolist() == own
    text = report(tmp_path / "r.csv", fit, data=data).read_text(encoding="utf-8-sig")
    shown = text.split("Answers,Observed")[1].count('\n"0, ') + text.count('\n"1, ')
    assert shown == (data.value_counts([*"abcde"]) >= 5).sum() > 0 and ", ".join(own) not in text
    stored = json.loads(ClassResults(with_patterns(record_of(fit), data)).to_json())
    assert len(stored["patterns"]) == shown and not json.loads(fit.to_json())["patterns"]
    assert "Commonest patterns" in str(ClassResults.from_json(json.dumps(stored)).summary(True))
    stored["patterns"][0]["codes"][0] = 2
    with pytest.raises(MixRankError, match="damaged"):
        ClassResults.from_json(json.dumps(stored))
