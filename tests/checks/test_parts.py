"""The checks' building blocks, each against a formula or a known truth."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from checks.support import RATING, draw, table_of, two_classes
from scipy import stats

from mixrank.checks import constants
from mixrank.checks import link_search as score_test
from mixrank.checks.answer_table import coarse_items, related_items
from mixrank.checks.candidates import (
    bic,
    class_path,
    count_traits,
    divided,
    icl,
    merged,
    penalty,
    without_blocks,
)
from mixrank.checks.link_search import LinkSearch
from mixrank.core.distinct_rows import row_table
from mixrank.engine.families.traits import Scored, leading_loadings
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def coarse(formula, data, **keywords):
    sample = prepare(formula, data, DataKeywords(**keywords)).sample
    rows = row_table(sample).chunk
    return coarse_items(sample, rows), rows


def cells(formula, values, **keywords):
    """The respondents with a gap in the first item, then those in each cell; and its contrasts."""
    data = pd.DataFrame(values).assign(z=lambda d: d.index % 2)
    (item, *_), rows = coarse(f"{formula} + z", data, **keywords)
    assert item.codes.min() >= -1
    return np.bincount(item.codes + 1, rows.masses()).tolist(), len(item.contrasts)


@pytest.mark.parametrize(
    ("marker", "counts", "expected", "contrasts"),
    [
        ("O", [40, 4, 30, 5, 21], [0, 40, 34, 5, 21], 1),
        ("O", [30, 6, 7, 30, 30, 8, 9, 30, 30], [0, 30, 13, 30, 30, 17, 30, 30], 1),
        ("C", [10, 40, 3, 2, 20], [0, 40, 20, 10, 5], 3),
        ("C", [10, 40, 3, 1, 5], [4, 40, 10, 5], 2),
        ("C", range(11, 20), [0, *range(19, 10, -1)], 8),
        ("C", range(11, 21), [0, *range(20, 12, -1), 23], 8),
    ],
)
def test_rare_and_surplus_answers_share_a_cell(marker, counts, expected, contrasts):
    values = np.repeat(np.arange(len(counts)), counts)
    assert cells(f"{marker}(a)", {"a": values}) == (expected, contrasts)


@pytest.mark.parametrize(
    ("gaps", "missing", "expected"),
    [(5, "category", ([0, 30, 30, 30, 5], 2)), (4, "category", ([4, 30, 30, 30], 1))],
)
def test_no_answer_has_a_cell_if_enough_gave_it(gaps, missing, expected):
    values = {"a": [0, 1, 2] * 30 + [np.nan] * gaps}
    assert cells("O(a)", values, missing=missing) == expected


@pytest.mark.parametrize(
    ("nobs", "items", "bins"), [(60, 8, 3), (600, 8, 5), (2800, 8, 7), (500, 2, 10), (1372, 3, 7)]
)
def test_a_continuous_item_has_equal_cells_that_grow_with_the_rows(nobs, items, bins):
    found, rows = coarse(".", two_classes(items, nobs=nobs, cuts=None))
    assert np.bincount(found[0].codes, rows.masses()) == pytest.approx([nobs / bins] * bins, 0.02)


def test_a_block_is_its_patterns_or_its_first_component():
    counts = [10, 20, 30, 40, 6]
    few = {"a": np.repeat([0, 0, 1, 1, np.nan], counts), "b": np.repeat([0, 1, 0, 1, 1], counts)}
    assert cells("a:b", few, missing="pairwise") == ([6, 40, 30, 20, 10], 3)
    data = two_classes(3, nobs=2000, cuts=RATING).assign(q2=lambda d: 4 - d["q2"])
    (block, _), rows = coarse("q1:q2 + q3", data)
    assert block.contrasts.shape == (1, 14)
    assert abs(np.corrcoef(block.codes, rows.columns[0] * 1.0 - rows.columns[1])[0, 1]) > 0.96


@pytest.mark.parametrize("seed", range(8))
def test_related_items_are_those_of_pearsons_tests(seed, monkeypatch):
    sizes = np.linspace(0, 0.6, 9)
    data = draw([sizes, -sizes], 400, cuts=(-0.5, 0.5), seed=seed)
    data = data.mask(np.random.default_rng(seed).random(data.shape) < 0.1)
    statistics = np.zeros((9, 9))
    for a, b in combinations(range(9), 2):
        table = pd.crosstab(data.iloc[:, a], data.iloc[:, b])
        statistics[a, b] = statistics[b, a] = stats.chi2_contingency(table).statistic
    totals = statistics.sum(axis=1)
    least = np.minimum(8 * stats.chi2.sf(statistics.max(axis=1), 4), stats.chi2.sf(totals, 32))
    related = np.flatnonzero(least < 0.05 / 9)
    found, count = related_items(*coarse(".", data, missing="pairwise"))
    assert ([each.item for each in found], count) == (related.tolist(), len(related))
    monkeypatch.setattr(constants, "MOST_ITEMS", 2)
    found, count = related_items(*coarse(".", data, missing="pairwise"))
    assert [each.item for each in found] == sorted(related[np.argsort(-totals[related])[:2]])


THREE = draw([[1.2] * 8, [-1.2] * 8, [1.2] * 4 + [-1.2] * 4], 1500)
PATH = class_path(table_of(THREE), 1, 9)
PAIRED = two_classes(6, nobs=2000, groups=[[1, 3]], share=0.6, cuts=(-0.6, 0.6))
PLAIN = class_path(table_of(PAIRED), 3)
LINKED = PLAIN[1].refitted({(1, 3): "trend"})


def test_the_path_ends_two_past_bics_choice_and_prices_are_their_formulas():
    assert [model.parameters for model in PATH] == [8, 17, 26, 35, 44]
    assert len(class_path(PATH[0].table, 2)) == 2
    score, entropy = (
        PATH[2].score(2.0),
        stats.entropy(PATH[2].fit.probabilities) @ PATH[2].table.mass,
    )
    assert bic(score) == pytest.approx(PATH[2].deviance / 2 + 26 * np.log(1500))
    assert icl(score) == pytest.approx((PATH[2].deviance + 2 * entropy) / 3 + 26 * np.log(1000))
    assert penalty(8) == 18
    search = LinkSearch(PLAIN, 6, 2.0)
    assert search.cost(LINKED) == pytest.approx(LINKED.deviance / 2 + penalty(13) + penalty(2))
    assert (LINKED.link_df((1, 3), "table"), LINKED.link_df((0, 1, 3), "table")) == (8, 40)
    assert (LINKED.grouped_share, LINKED.parameters) == (0, 27)
    assert LINKED.relinked({(1, 3): "trend", (0, 1): "trend"}).grouped_share == 0.5


def test_dividing_and_merging_keep_the_margins_and_find_the_classes():
    margins = PATH[0].probabilities[0]
    halves = divided(PATH[0], 0, (0, 1, 2, 3))
    assert halves.shares == pytest.approx([0.5, 0.5], abs=0.06)
    apart = np.abs(halves.means[0] - halves.means[1])
    assert apart[:4].min() > 1 > apart[4:].max()
    fewer = merged(PATH[3])
    for model in (halves, fewer):
        assert model.shares @ model.probabilities == pytest.approx(margins, abs=1e-6)
    assert fewer.classes == 3 and fewer.deviance < PATH[2].deviance + 30
    assert divided(
        PATH[1], int(PATH[1].shares.argmax()), (*range(8),)
    ).fitted().deviance == pytest.approx(PATH[2].deviance, abs=1)
    start = without_blocks(PLAIN[0].table, [(1, 3)], 3, 1.0)
    assert sorted(start.shares) == pytest.approx(sorted(LINKED.shares), abs=0.02)


def test_a_links_gain_and_information_are_those_of_its_table():
    one = PLAIN[0].refitted({(1, 3): "trend"})
    table = pd.crosstab(PAIRED["q2"], PAIRED["q4"])
    g2 = stats.chi2_contingency(table, lambda_="log-likelihood").statistic
    assert PLAIN[0].relinked(one.links).gain_as_table((1, 3)) == pytest.approx(g2)
    assert one.gain_as_table((1, 3)) == pytest.approx(
        g2 - PLAIN[0].deviance + one.deviance, abs=0.2
    )
    free = PLAIN[0].refitted({(1, 3): "table"})
    assert free.dependence_by_class((1, 3)) == pytest.approx([g2 / 4000])
    more = LINKED.relinked({(1, 3): "trend", (0, 2): "table"})
    assert more.deviance == pytest.approx(LINKED.deviance)


def test_rough_scores_are_fishers_approximation_and_order_the_suspects():
    r = PAIRED.replace(dict(enumerate(PLAIN[0].table.items[0].contrasts[0]))).corr().to_numpy()
    expected = np.sqrt(2 * 2000) * r / 1.02 - 1
    assert np.triu(PLAIN[0].rough_scores, 1) == pytest.approx(np.triu(expected, 1), rel=0.01)
    pairs = [*combinations(range(6), 2)]
    suspects = score_test.most_suspect(PLAIN[1], pairs)
    assert (suspects[0], sorted(suspects)) == ((1, 3), pairs)
    by_class = np.einsum("k,kab->ab", LINKED.sizes, LINKED.correlations**2)
    pooled = np.abs(LINKED.pooled_correlations) * 2000**0.5
    expected = np.maximum(2**0.5 * pooled - 1, np.sqrt(2 * by_class) - 3**0.5)
    assert LINKED.rough_scores == pytest.approx(expected)


def test_tails_keep_falling():
    assert score_test.log_tail(9.0, 3, 20) == pytest.approx(stats.f.logsf(3, 3, 20))
    assert score_test.log_tail(-1.0, 3, 20) == 0
    assert np.all(np.diff([score_test.log_tail(x, 1, 1e9) for x in (800, 900, 1000, 5000)]) < 0)


@pytest.mark.parametrize("effect", [1.0, 3.0])
def test_a_link_is_confirmed_at_five_percent_over_all_pairs(effect):
    search, critical = LinkSearch(PLAIN, 10, effect), effect * stats.chi2.isf(0.05 / 45, 2)
    assert search._confirms(1.001 * critical, 2) and not search._confirms(0.999 * critical, 2)


@pytest.mark.parametrize(
    ("links", "classes", "allowed"),
    [
        ([(0, 1), (1, 2), (2, 3)], 2, True),
        ([(0, 1), (1, 2), (2, 3), (3, 4)], 1, False),
        ([(0, 1), (1, 2), (3, 4), (4, 5)], 2, False),
        ([(0, 1), (1, 2), (3, 4), (4, 5)], 1, True),
        ([(0, 1)], 0, False),
    ],
)
def test_links_leave_three_items_to_identify_the_classes(links, classes, allowed):
    assert LinkSearch(PLAIN, 7, 1.0)._allows(dict.fromkeys(links, "trend"), classes) == allowed


def test_each_step_of_the_search_finds_the_true_link_and_no_other():
    search, true = LinkSearch(PLAIN, 6, 1.0), {(1, 3): "trend"}
    assert search._outstanding() == true
    assert LinkSearch(class_path(table_of(two_classes(6)), 2), 6, 1.0)._outstanding() == {}
    assert search._clear_pairs(PLAIN[1])[0].pair == (1, 3)
    assert search._clear_pairs(LINKED) == []
    assert search._extended(PLAIN[1], search.cost(PLAIN[2])).links == true
    assert search._extended(PLAIN[1], search.cost(PLAIN[1]) - 1e4).links == {}
    assert (
        search._reach(LINKED) < 200 < PLAIN[1].deviance - LINKED.deviance < search._reach(PLAIN[1])
    )
    assert search._pruned(PLAIN[1].refitted(true | {(0, 2): "trend"})).links == true
    assert search._completed(LINKED, np.inf).links == true
    assert search._hidden_class(LINKED) is None
    assert search._fewer(PLAIN[2].refitted(true)).deviance == pytest.approx(
        LINKED.deviance, abs=0.5
    )
    assert search._better(LINKED, PLAIN[0]) is LINKED


@pytest.mark.parametrize(
    ("cuts", "block", "needed"),
    [
        ((0.0,), (0, 1), 5 + 1.5 * 10**0.5),
        ((-0.6, 0.6), (0, 1), 11 - 22**0.5),
        ((-0.6, 0.6), (0, 1, 2), 9 - 2 * 26**0.5),
    ],
)
def test_the_lead_that_a_class_needs_over_a_block(cuts, block, needed):
    path = class_path(table_of(two_classes(6, cuts=cuts)), 3)
    search = LinkSearch(path, 6, 2.0)
    links = {(0, at): "table" if len(cuts) == 1 else "trend" for at in block[1:]}
    model, rival = path[1].relinked(links), replace(path[2])
    for lead in (-0.01, 0.01):
        vars(rival)["deviance"] = model.deviance - 2 * (needed + lead)
        assert search._fits_as_well(rival, model, block) == (lead > 0)


def test_parallel_analysis_counts_the_traits_that_stand_out_of_the_noise():
    groups = [[0, 1, 2], [3, 4, 5], [6, 7, 8]]
    (one,) = class_path(table_of(draw([[0] * 9], 900, groups, share=0.4, cuts=RATING)), 1)
    assert [count_traits(one, effect) for effect in (1.0, 4.0, 30.0)] == [3, 3, 1]


def test_principal_axes_are_the_loadings_and_gaps_do_not_shrink_them():
    loadings, scored = np.array([0.8, 0.7, -0.6, 0.5, 0.6]), Scored.of([np.ones((1, 2))] * 5)
    between = np.outer(loadings, loadings) * (1 - np.eye(5))
    assert leading_loadings(between, 1)[:, 0] == pytest.approx(loadings, abs=0.01)
    answered = 1 - np.eye(5)
    shrunk = np.outer(loadings, loadings) * 3 / 4
    assert scored.between(shrunk, answered, np.full(5, 7.0)) == pytest.approx(between)


def test_weights_are_scaled_to_the_respondents():
    table = table_of(PAIRED.assign(w=5.0 + PAIRED["q1"]), weights="w")
    rows = replace(table.rows, columns=(), weight=3 * table.rows.weight)
    again = type(table).of(table.items, rows, table.design)
    assert again.mass == pytest.approx(table.mass) and table.mass.sum() == pytest.approx(2000)


def test_a_trend_that_misses_the_dependence_becomes_a_table():
    data = two_classes(6, nobs=3000, cuts=RATING)
    data["q2"] = data["q2"].mask(data.index % 2 == 0, data["q1"])
    path = class_path(table_of(data), 2)
    completed = LinkSearch(path, 6, 1.0)._completed(path[1].refitted({(0, 1): "trend"}), np.inf)
    assert completed.links == {(0, 1): "table"}
