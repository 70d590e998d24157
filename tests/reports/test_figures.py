"""The figures' content, against the results' public tables, and as R receives it."""

from dataclasses import replace

import numpy as np
import pytest

import mixrank
from mixrank.count.decision import SplitFinding
from mixrank.files import r_wire as wire
from mixrank.r.replies import for_r
from mixrank.reports.figures.count import figure
from mixrank.results.records import ColumnRecord
from mixrank.simulate import latent_class


@pytest.fixture(scope="module")
def echoing():
    """Two classes, and x5 mostly repeats x2."""
    frame = latent_class([1, 1], [[0.2] * 6, [0.8] * 6]).sample(1000, seed=1)
    frame["x5"] = np.where(np.arange(1000) % 10 < 7, frame["x2"], frame["x5"])
    return mixrank.MixRank(frame).fit()


def layers(chart, *roles):
    return [layer for layer in chart.layers if layer.role in roles]


def test_the_evidence_fills_the_rejected_and_shades_both_answers(echoing):
    chart = figure(echoing._record, "evidence")
    filled = {x: each.filled for each in layers(chart, "points", "clipped") for x in each.x}
    assert filled == (echoing.pvalues <= 0.05).to_dict()
    middles = [np.mean(span.x) for span in layers(chart, "estimate", "checked")]
    assert middles == pytest.approx([echoing.n_components, 2])


def test_the_spectrum_of_a_table_is_that_of_its_shares(mobility):
    table = mixrank.datasets.load("mobility")
    shares = table.set_index(list(table.columns[:2]))["count"].unstack() / table["count"].sum()
    values = np.linalg.svd(shares, compute_uv=False)
    chart = figure(mobility.fit("svt")._record, "spectrum")
    line, counted, uncounted = layers(chart, "values", "tails")
    assert line.y == pytest.approx(values)
    assert counted.y == pytest.approx([np.linalg.norm(values), np.linalg.norm(values[1:])])
    assert counted.filled and not uncounted.filled
    assert layers(chart, "band")[0].y.max() < chart.ylim[1]


def test_the_dependent_pair_is_the_strongest_and_the_only_one_marked(echoing):
    grid = figure(echoing._record, "dependence")
    (at,) = np.flatnonzero(grid.marked)
    assert (grid.columns[grid.x[at]], grid.rows[grid.y[at]]) == ("x2", "x5")
    assert grid.values[at] == grid.values.max() == grid.limit


def test_many_items_cost_r_room_only_for_the_pairs_examined(echoing):
    record = echoing._record
    many = tuple(ColumnRecord(f"q{at}", "binary", 2, 0, at) for at in range(500))
    findings = [SplitFinding(((at,), (at + 1,)), 2, 2, 10) for at in range(499)]
    record = replace(record, columns=many, decision=replace(record.decision, findings=findings))
    assert len(wire.encode(for_r(figure(record, "pairs")))) < 50 * 500
