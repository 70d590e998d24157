"""Every function gives the same recommended model, and every printout leads with it."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from checks.support import RATING, draw, two_classes

import mixrank
from mixrank import ClassComparison, ClassResults, compare, compare_classes, estimate, fit_classes
from mixrank.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

SCALE = draw([[0] * 8], 3000, [[0, 1]], 0.15, RATING, trait=0.5)
PAIR = two_classes(6, nobs=800, groups=[[1, 4]], share=0.7)
TILTED = draw([[0.8, -0.8, 0], [-0.8, 0.8, 0]], 250, trait=0.85, cuts=None)
MIXED = TILTED.assign(
    rating=np.digitize(TILTED["q1"] - TILTED["q2"] + SCALE["q1"][:250], [1, 2, 3])
)


def said(result, **options):
    return " ".join(str(result.summary(**options)).split())


def paper(tmp_path, *results, **options):
    """Return a report's text, and the words of its results outside the tables and figures."""
    page = mixrank.report(tmp_path / "r.html", *results, **options).read_text(encoding="utf-8")
    results = re.split("Notes on the Analysis|>References<", page.partition(">Results<")[2])[0]
    prose = re.sub(r"(?s)<table.*?</table>", "", results)
    return [html.unescape(re.sub(r"<[^>]*>", " ", text)) for text in (page, prose)]


@pytest.mark.parametrize(
    ("data", "keywords"),
    [
        (SCALE, {}),
        (PAIR, {}),
        (MIXED, {}),
        (
            TILTED.mask(np.eye(250, 3) > 0).assign(w=1 + TILTED.index % 3, p=TILTED.index % 50),
            {"weights": "w", "psu": "p"},
        ),
    ],
    ids=["elbow", "links", "profile with a rating", "design and missing answers"],
)
def test_one_model_whichever_way_it_is_asked_for(data, keywords):
    fit, table = fit_classes(".", data, **keywords), compare_classes(".", data, 3, **keywords)
    wanted = estimate(".", data, **keywords).checks.specification
    assert fit.n_classes == 2 and ("(the elbow)" in said(fit)) == (data is SCALE)
    for other in (table.best, fit_classes(data=data, **wanted, **keywords)):
        assert other.specification == fit.specification
        assert other.llf == pytest.approx(fit.llf, abs=1e-4)
    assert table.tidy().query("recommended")["llf"].item() == table.best.llf
    assert ClassComparison.from_json(table.to_json()).best == table.best
    assert said(ClassResults.from_json(fit.to_json())) == said(fit)
    given = fit_classes(".", data, 2, **keywords)
    assert given.specification == fit.specification | {"links": None}
    assert ("Links q2 and q5" in said(fit)) == (data is PAIR) == (given.llf < fit.llf - 1e-4)


def test_a_table_of_several_models_recommends_the_same_number():
    table = compare_classes(".", TILTED, 3, covariances=["zero", "equal"])
    assert table.best.specification == fit_classes(".", TILTED, covariances="equal").specification
    linked = compare_classes(".", PAIR, 3, links=[("q2", "q5")])
    assert linked.best == linked.fits[2] and "least BIC" in said(linked)


def test_a_recommended_model_past_the_table_is_still_the_best():
    table = compare_classes(".", SCALE, 1)
    assert (table.best.n_classes, table.tidy()["recommended"].tolist()) == (2, [False])
    assert "past the end of this table" in said(table)


def test_a_rating_under_a_profile_model_is_a_measurement():
    data = MIXED.assign(rating=MIXED["rating"].mask(MIXED.index < 9))
    fit, marked = (fit_classes(f, data, 2, variances="equal") for f in (".", ". + N(rating)"))
    assert (fit.n_params, fit.llf) == (1 + 2 * 4 + 4, pytest.approx(marked.llf))
    pd.testing.assert_frame_equal(fit.profiles, marked.profiles)
    pd.testing.assert_frame_equal(fit.predict_proba(data), marked.predict_proba(data))
    assert compare_classes(".", data, 2, variances="equal").fits[2].n_params == fit.n_params
    assert fit_classes(". + O(rating)", data, 2, variances="equal").n_params == 1 + 2 * 6 + 3
    long = data.assign(id=data.index // 2, time=data.index % 2)
    moves = mixrank.fit_transitions(".", long, 2, id="id", time="time", variances="equal")
    assert "mean" in {*moves.profiles.query("item == 'rating'")["level"]}
    assert moves.invariance(long).models["llf"][1] == pytest.approx(moves.llf)


def test_like_counts_get_like_types():
    generator = np.random.default_rng(0)
    data = pd.DataFrame(generator.poisson([3, 4, 6], (400, 3))).add_prefix("n")
    assert data.nunique().min() <= 12 < data.nunique().max()
    types = estimate(".", data.assign(q=SCALE["q1"][:400]), checks=False).items["type"]
    assert types.tolist() == ["continuous"] * 3 + ["ordinal"]


def test_the_estimate_is_never_below_its_bound(monkeypatch):
    monkeypatch.setattr(
        "mixrank.count.calibrated.estimator.CalibratedOptions.level", lambda *_: 1e-300
    )
    results = estimate(".", SCALE, checks=False)
    assert 1 + (results.pvalues < 1e-300).sum() < results.n_components == results.lower_bound()
    assert compare(".", SCALE)["n_components"][0] == results.n_components
    assert "raised to the lower bound" in said(results, full=True)
    assert type(results).from_json(results.to_json()) == results


def test_summaries_lead_with_the_answer_and_keep_the_details_for_later():
    data = SCALE.assign(q1=SCALE["q1"].mask(SCALE.index < 20, 99))
    for result in (estimate(".", data), fit_classes(".", data), compare_classes(".", data, 3)):
        lines = str(result.summary()).splitlines()
        assert re.match(r"\w+ +2\b", lines[2]) and lines[3].startswith("Why")
        assert "How sure" in " ".join(lines[:9]) and len(lines) < 80
        assert said(result).count("99 was taken") == 1
        assert "What was used" in said(result, full=True) and "What was used" not in said(result)


def test_the_command_line_has_the_full_summary_and_the_recommendation(tmp_path, capsys):
    SCALE.to_csv(path := tmp_path / "s.csv", index=False)
    main(["classes", str(path), "--classes", "2", "--full"])
    assert "Local dependence" in capsys.readouterr().out
    main(["compare-classes", str(path), "--max-classes", "3", "--format", "json"])
    assert json.loads(capsys.readouterr().out)["recommended"]["n_classes"] == 2


def test_the_report_leads_with_the_answer_and_does_not_argue_with_a_given_one(tmp_path):
    table, count = compare_classes(".", SCALE, 3), estimate(".", SCALE)
    page, prose = paper(tmp_path, table.best, table, count)
    assert "Number of Classes We chose the model with 2" in " ".join(prose.split())[:70]
    assert len(prose.split()) <= 900 and not re.search(r"\b(chances?|rows?)\b", prose)
    assert page.count("It would take at least") == 1 and "Rank p" not in page
    page = paper(tmp_path, table.fits[3], table, count)[0]
    assert "We report the model with 3 classes." in page
    assert not re.search("elbow|[Rr]ecommend|We chose|by degree", page)
