import csv
import io
import math
import pickle
import pickletools
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary

import mixrank
from mixrank import MixRankResults
from mixrank.results.records import ColumnRecord

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
ITEMS = "x1 + x2 + x3 + x4"
DESIGN = {"weights": "w", "strata": "region", "psu": "school"}


def words(results):
    return " ".join(results.summary(full=True).as_text().split())


def altered(results, guarantee=(), **decision):
    record = results._record
    changed = replace(record.decision.guarantee, **dict(guarantee))
    return MixRankResults(
        replace(record, decision=replace(record.decision, guarantee=changed, **decision))
    )


def test_every_way_of_showing_a_summary_gives_the_report(lsat7):
    results = lsat7.fit()
    summary = results.summary(full=True)
    headline = f"Recommended: {results.checks.n_components} latent classes"
    assert isinstance(summary, Summary)
    assert str(summary) == repr(summary) == summary.as_text()
    assert summary.as_text().splitlines()[0] == headline
    assert summary._repr_html_() == summary.as_html()
    assert results._repr_html_() == results.summary().as_html()
    assert headline in summary.as_html()
    assert headline in summary.as_latex()
    assert summary.tables[0].data[0][0] == "Model"


def test_added_text_appears_in_every_form(lsat7):
    summary = lsat7.fit().summary(full=True)
    summary.add_extra_txt(["Wave two only"])
    for form in (summary.as_text, summary.as_html, summary.as_latex):
        assert "Wave two only" in form()


@pytest.mark.parametrize("sample", ["lsat7", "normals"])
@pytest.mark.parametrize(
    "options", [{}, {"method": "svt"}, {"method": "ks"}, {"method": "ks", "criterion": "hq"}]
)
def test_every_method_fits_80_ascii_columns_and_survives_storage(request, sample, options):
    results = request.getfixturevalue(sample).fit(**options)
    text = results.summary(full=True).as_text()
    assert text.isascii()
    assert max(map(len, text.splitlines())) <= 80
    assert not re.search(r"\b(None|nan|inf)\b", text)
    assert MixRankResults.from_json(results.to_json()).summary(full=True).as_text() == text


def test_the_two_answers_are_told_apart(lsat7):
    text = words(altered(lsat7.fit(), n_components=3, pvalues=[1e-30, 0.01234, 0.4]))
    assert "Estimate at least 3 classes (large-sample)" in text
    assert "95% lower bound at least 2 classes (finite-sample)" in text
    first, second, third = (f"{each:.2f}" for each in lsat7.fit().tidy()["strength"][:3])
    assert (
        f"at most 1 class < 0.0001 {first} rejected at most 2 classes 0.0123 {second} rejected "
        f"at most 3 classes 0.4000 {third} not rejected: the estimate"
    ) in text
    assert "independent within them. The data give no upper bound." in text


def test_the_spectrum_has_the_published_tables_values(mobility):
    # From the dense formulas: σ₂ = 0.03666, r₂ = 0.04681, r₃ = 0.02911 and τ = 0.04525.
    text = words(mobility.fit("svt"))
    assert "Threshold 0.0452;" in text
    assert re.search(r" 2 0\.0367 0\.0000 to \S+ 0\.0468 yes 3 0\.0207 \S+ to \S+ 0\.0291 no", text)


@pytest.mark.parametrize(
    ("sample", "options", "said", "unsaid"),
    [
        ("lsat7", {}, "corrected for 25 possible splits", "bandwidth"),
        ("lsat7", {"alpha": 0.01}, "probability about 0.01 or less", "missingness"),
        ("lsat7", {"method": "svt"}, "(uncorrected for the number of splits)", "p-value"),
        ("mobility", {"method": "svt"}, "theorem does not cover it", "corrected"),
        ("mobility", {"method": "svt", "threshold": "guaranteed"}, "at most 0.1.", "not cover"),
        ("lsat7", {"method": "svt", "threshold": "closed_form"}, "chosen in advance", "not cover"),
        ("normals", {"method": "svt"}, "takes bandwidths as fixed in advance", "Ceiling"),
        ("normals", {"method": "svt", "bandwidth": 1}, "(finite-sample)", "fixed in advance"),
        ("lsat7", {"method": "ks"}, "Kasahara and Shimotsu (2014)", "Robin"),
        ("lsat7", {"method": "ks", "criterion": "bic"}, "BIC carries no error rate", "alpha"),
    ],
)
def test_each_fit_claims_what_holds_for_it(request, sample, options, said, unsaid):
    text = words(request.getfixturevalue(sample).fit(**options))
    assert said in text
    assert unsaid not in text


@pytest.mark.parametrize("method", ["calibrated", "svt"])
def test_a_design_is_shown_and_makes_the_bound_approximate(survey, method):
    results = mixrank.estimate(ITEMS, survey, method=method, missing="drop", **DESIGN)
    text, weights = words(results), survey.dropna().w
    kish = weights.sum() ** 2 / (weights**2).sum()
    assert "Rows used 1,995 Rows dropped 5 (missing answers: 3; zero weight: 2)" in text
    assert f"Weights w Strata 4 (region) PSUs 40 (school) Effective N {kish:,.0f} " in text
    assert "Design df 36 " in text
    assert "McDiarmid" in text
    for report in (text, results.methods_sentence()):
        assert "approximate" in report
        assert not re.search("finite-sample|plugin|any N", report)


@pytest.mark.parametrize(
    ("missing", "said"),
    [
        ("drop", "Dropping incomplete rows assumes"),
        ("pairwise", "complete on its items (1,997 to 2,000)"),
        ("category", "counted as an answer of its own"),
    ],
)
def test_missing_answers_bring_their_assumption(survey, missing, said):
    text = words(mixrank.estimate(ITEMS, survey, missing=missing, method="svt"))
    assert said in text
    assert "missingness does not tie items together within classes" in text


def test_the_ceiling_is_flagged_and_has_no_test(survey):
    results = mixrank.estimate("x2 + x3", survey)
    assert "Ceiling reached: no split examined could show more than 2 classes" in words(results)
    assert "at most 2 classes cannot be tested" in words(results)
    assert "the most that the splits examined could show" in results.methods_sentence()


def test_a_projection_promises_only_lower_limits(normals):
    text = words(altered(normals.fit("svt"), {"truncated": True}))
    assert "upper ends may be too low" in text
    assert "has counted every" not in text


def test_a_bound_above_the_estimate_is_pointed_out(normals):
    results = normals.fit("svt")
    assert "is the higher, so go by it" not in words(results)
    assert "is the higher, so go by it" in words(altered(results, n_components=1))


def test_more_splits_than_a_float_can_count(lsat7):
    text = words(altered(lsat7.fit(), {"log_family": 2000 * math.log(2)}))
    assert "about 10^602 possible splits" in text


def test_a_block_shares_an_item_number(survey):
    text = words(mixrank.estimate("x2:x3 + C(region)", survey))
    assert "2 items in 3 columns" in text
    assert "1 x2 binary 2 1 x3 binary 2 2 region nominal 4" in text


def test_a_thousand_items_take_a_few_lines(lsat7):
    record = lsat7.fit()._record
    kinds = ["binary"] * 999 + ["nominal"]
    columns = tuple(ColumnRecord(f"q{at}", kind, 2, 0, at) for at, kind in enumerate(kinds))
    results = MixRankResults(replace(record, columns=columns))
    listed, more = re.search(r"999 binary (.*), (\d+) more 1 nominal q999", words(results)).groups()
    assert len(listed.split(", ")) + int(more) == 999
    assert len(results.summary(full=True).as_text().splitlines()) < 85


def test_a_long_run_of_tests_keeps_both_ends(lsat7):
    results = altered(lsat7.fit(), n_components=40, ceiling=50, pvalues=[0.0] * 39 + [0.5])
    assert re.search(r"at most 3 classes < 0.0001 \S+ rejected ... at most 31 cl", words(results))
    assert "at most 40 classes 0.5000 not rejected: the estimate" in words(results)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_the_threshold_keeps_three_digits_in_any_unit(unit):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)) * unit)
    results = mixrank.MixRank(frame).fit("svt")
    printed = re.search(r"Threshold (\S+);", words(results))[1]
    assert float(printed) == pytest.approx(results.threshold, rel=0.005, abs=0)


def test_csv_has_a_counts_numbers_unrounded_and_an_interval_in_two_cells(lsat7):
    results = lsat7.fit()
    lines = [*csv.reader(io.StringIO(results.summary(full=True).as_csv()))]
    first = lines[next(at for at, line in enumerate(lines) if line[:1] == ["Rank"]) + 1]
    wanted = results.tidy().loc[0, ["singular_value", "conf_low", "conf_high", "tail_norm"]]
    assert [*map(float, first[1:5])] == wanted.tolist()
    tests = [float(line[1]) for line in lines if line[:1] == ["at most 1 class"]]
    assert tests == [results.pvalues[1]]


def test_csv_quotes_its_cells_and_disarms_formulas(awkward):
    cells = [
        cell for row in csv.reader(io.StringIO(awkward.summary(full=True).as_csv())) for cell in row
    ]
    assert "50% & $y" in cells
    assert "'=SUM(A1)" in cells
    assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "alpha = 0.05, based on the limit law of Robin and Smith (2000)"),
        ({"method": "svt", "delta": 0.1}, "plugin threshold at delta = 0.1"),
        ({"method": "ks"}, "based on Kasahara and Shimotsu (2014)"),
        ({"method": "ks", "criterion": "aic"}, "AIC estimator of Kasahara and Shimotsu (2014)"),
    ],
)
def test_the_methods_sentence_has_the_answers_and_the_citations(lsat7, options, said):
    results = lsat7.fit(**options)
    sentence = results.methods_sentence()
    assert said in sentence
    assert f"at least {results.n_components} latent class" in sentence
    assert "(N = 1,000)" in sentence
    paper = "Kwon and Mbakop (2021, Annals of Statistics)"
    assert (paper if results.method == "svt" else "from e-values on held-out cases") in sentence
    assert f"was {results.lower_bound()} (finite-sample)" in sentence
    assert ". " not in sentence


def test_the_notes_come_before_the_details(lsat7):
    results = lsat7.fit("svt")
    assert "note" not in words(results).lower()
    text = words(type(results)(results._record.with_notes("Mind the gap.")))
    assert text.index("- Mind the gap.") < text.index("Rows used")


def test_the_answers_are_shown_as_they_were_read():
    words_ = ["Agree", "Disagree", "Neutral"]
    data = pd.DataFrame({"a": words_ * 20, "b": ["x", "<y>"] * 30, "c": ["x", "<y>", "x"] * 20})
    data["a"] = pd.Categorical(data["a"], ["Disagree", "Neutral", "Agree"], ordered=True)
    text = words(mixrank.estimate(".", data))
    assert "a Disagree < Neutral < Agree b, c <y>, x" in text


def test_a_summary_pickles_as_plain_values_and_comes_back_whole(survey):
    summary = mixrank.fit_classes(ITEMS, survey, 2, **DESIGN).summary(full=True)
    summary.add_extra_txt(["Checked by hand."])
    stored = pickle.dumps(summary, protocol=2)
    named = {name for code, name, _ in pickletools.genops(stored) if code.name == "GLOBAL"}
    assert [name.split()[0] for name in named] == ["mixrank"]
    opened = pickle.loads(stored)
    for form in ("as_text", "as_html", "as_latex", "as_csv"):
        assert getattr(opened, form)() == getattr(summary, form)()
    assert [*map(str, opened.tables)] == [*map(str, summary.tables)]
