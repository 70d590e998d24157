import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

import mixrank
from mixrank import MixRankError, MixRankResults
from mixrank.count.decision import SplitFinding
from mixrank.results.records import ColumnRecord
from mixrank.simulate import latent_class

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
KINDS = ["evidence", "spectrum", "pairs", "sensitivity"]


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return np.array(line.get_xdata(), dtype=float), np.array(line.get_ydata(), dtype=float)


def with_tests(results, estimate, pvalues, ceiling):
    record = results._record
    decision = replace(record.decision, n_components=estimate, pvalues=pvalues, ceiling=ceiling)
    return MixRankResults(replace(record, decision=decision))


@pytest.mark.parametrize("method", ["calibrated", "svt", "ks"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_plot_goes_on_the_given_axes_and_opens_no_figure(lsat7, method, kind):
    figure, (ax, other) = pyplot.subplots(2)
    assert lsat7.fit(method).plot(kind, ax=ax) is ax
    assert ax.has_data()
    assert not other.has_data()
    assert pyplot.get_fignums() == [figure.number]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"kind": "scree"}, "kind='scree'.*'spectrum'"), ({"ax": [1]}, "ax is a list")],
)
def test_bad_arguments_are_refused(lsat7, arguments, message):
    with pytest.raises(MixRankError, match=message):
        lsat7.fit().plot(**arguments)
    assert not pyplot.get_fignums()


def test_the_evidence_of_tests(lsat7):
    ax = with_tests(lsat7.fit(), 3, [0.0, 0.01, 0.4], 4).plot()
    assert np.ravel(drawn(ax, "rejected, below the scale")).tolist() == [1, 0.0001]
    assert np.ravel(drawn(ax, "rejected")).tolist() == [2, 0.01]
    assert np.ravel(drawn(ax, "not rejected")).tolist() == [3, 0.4]
    assert drawn(ax, "alpha = 0.05")[1][0] == 0.05
    assert ax.get_title().startswith("Recommended: 3 latent classes")


def test_the_evidence_of_svt(mobility):
    ax = mobility.fit("svt").plot()
    assert drawn(ax, "counted")[0].tolist() == [1, 2]
    assert drawn(ax, "not counted")[1][0] == pytest.approx(0.0291062519)
    assert drawn(ax, "threshold")[1][0] == pytest.approx(0.0452459984)


def test_a_criterion_has_evidence_but_no_level(mobility):
    results = mobility.fit("ks", criterion="bic")
    classes, values = drawn(results.plot(), "BIC")
    assert classes[values.argmin()] == results.n_components
    with pytest.raises(MixRankError, match="BIC has no level"):
        results.plot("sensitivity")


def test_the_band_is_the_confidence_interval(mobility):
    results = mobility.fit("svt")
    bars = results.plot("spectrum").containers[0]
    band = [(bar.get_y(), bar.get_y() + bar.get_height()) for bar in bars]
    np.testing.assert_allclose(band, results.conf_int())


def test_each_pair_is_drawn_under_its_names():
    frame = latent_class([1, 1], [[0.1, 0.5, 0.1, 0.5], [0.9, 0.5, 0.9, 0.5]]).sample(2000, seed=1)
    ax = mixrank.MixRank(frame).fit("svt").plot("pairs")
    counts = ax.images[0].get_array()
    ((row, column),) = np.argwhere(counts.filled(0) == 2)
    assert ax.get_yticklabels()[row].get_text() == "x3"
    assert ax.get_xticklabels()[column].get_text() == "x1"
    assert sorted(text.get_text() for text in ax.texts) == ["1"] * 5 + ["2+"]
    assert "not examined" not in ax.get_title()


def test_pairs_that_were_not_examined_get_no_count(lsat7):
    ax = lsat7.fit("svt", search="partitions").plot("pairs")
    assert ax.images[0].get_array().count() == 0
    assert "not examined" in ax.get_title()


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("kind", ["spectrum", "pairs"])
def test_names_are_drawn_as_text_and_inside_the_figure(awkward, kind):
    ax = awkward.plot(kind)
    ax.figure.savefig(io.BytesIO(), format="png")
    box, figure = ax.get_tightbbox(), ax.figure.bbox.padded(1)
    assert figure.contains(*box.min)
    assert figure.contains(*box.max)
    named = ax.get_yticklabels() if kind == "pairs" else [ax.title]
    assert not any(text.get_parse_math() for text in named)
    if kind == "pairs":
        assert [text.get_text() for text in named[:2]] == ["50% & $y", "$a$ \\frac{ _^~#}"]


def test_names_that_differ_only_in_the_middle_stay_apart(survey):
    names = [f"{'a' * 30}{at}{'z' * 30}" for at in range(3)]
    frame = survey[["x2", "x3", "x4"]].set_axis(names, axis=1)
    ax = mixrank.MixRank(frame).fit("svt").plot("pairs")
    assert [text.get_text()[-3:] for text in ax.get_yticklabels()] == ["[2]", "[3]"]


@pytest.mark.parametrize(
    ("estimate", "pvalues", "ceiling", "last_level", "last_count"),
    [
        (2, [0.001, 0.2], 8, 0.2, 2),
        (2, [0.001, 0.2], 3, 0.5, 3),
        (2, [0.001, 0.2, 0.1, 0.9], 8, 0.5, 4),
        (3, [0.001, 0.002], 8, 0.5, 3),
    ],
)
def test_alpha_is_drawn_as_far_as_the_pvalues_settle_it(
    lsat7, estimate, pvalues, ceiling, last_level, last_count
):
    ax = with_tests(lsat7.fit(), estimate, pvalues, ceiling).plot("sensitivity")
    levels, counts = drawn(ax, "estimate")
    assert (levels[-1], counts[-1]) == (pytest.approx(last_level), last_count)
    assert levels[counts == 2][0] == 0.001
    assert len(ax.patches) == (last_level < 0.5)


@pytest.mark.parametrize(
    ("sample", "options"),
    [
        ("lsat7", {"method": "calibrated"}),
        ("mobility", {"method": "ks"}),
        ("mobility", {"method": "svt"}),
        ("mobility", {"method": "svt", "threshold": "closed_form"}),
        ("normals", {"method": "svt", "threshold": "guaranteed"}),
        ("weighted", {"method": "svt"}),
    ],
)
def test_the_curve_agrees_with_refits_on_both_sides_of_each_step(request, sample, options):
    if sample == "weighted":
        table = mixrank.datasets.load("mobility").assign(w=1.0)
        model = mixrank.MixRank(table, freq="count", weights="w")
    else:
        model = request.getfixturevalue(sample)
    ax = model.fit(**options).plot("sensitivity")
    levels, counts = drawn(ax, "estimate")
    steps = np.flatnonzero(np.diff(counts))
    assert len(steps)
    for at in [*steps, *(steps + 1)]:
        assert model.fit(**options, **{ax.get_xlabel(): levels[at]}).n_components == counts[at]


def test_the_bandwidth_map_holds_refits(normals):
    ax = normals.plot_sensitivity(bandwidth=0.8, delta=0.1)
    deltas, multiples = (
        [float(text.get_text()) for text in axis.get_ticklabels()] for axis in (ax.yaxis, ax.xaxis)
    )
    expected = [
        [normals.fit("svt", delta=delta, bandwidth=0.8 * m).n_components for m in multiples]
        for delta in deltas
    ]
    assert 0.1 in deltas
    assert len(np.unique(expected)) > 1
    assert ax.images[0].get_array().tolist() == expected


def test_discrete_items_have_no_bandwidth_to_vary(mobility):
    ax = mobility.plot_sensitivity()
    assert ax.images[0].get_array().shape == (4, 1)
    assert "no bandwidth" in ax.get_xlabel()


def test_of_many_items_only_those_in_an_examined_pair_are_drawn(lsat7):
    record = lsat7.fit("svt")._record
    columns = tuple(ColumnRecord(f"q{at}", "binary", 2, 0, at) for at in range(1000))
    findings = [SplitFinding(((7,), (900,)), 2, 2, 10), SplitFinding(((7,), (40,)), 1, 2, 10)]
    decision = replace(record.decision, findings=findings)
    ax = MixRankResults(replace(record, columns=columns, decision=decision)).plot("pairs")
    assert [text.get_text() for text in ax.get_yticklabels()] == ["q40", "q900"]
    assert ax.images[0].get_array().tolist() == [[1, None], [2, None]]
    assert "3 of 1,000 items" in ax.get_title()


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_no_legend_covers_data_or_labels_or_leaves_the_figure(lsat7, layout):
    results, axes = lsat7.fit(), pyplot.subplots(2, 2, figsize=(11, 8), layout=layout)[1].ravel()
    for kind, ax in zip(["evidence", "spectrum", "sensitivity"], axes, strict=False):
        results.plot(kind, ax)
    lsat7.fit_classes(2).plot(axes[-1])
    own = results.plot()
    for ax in (axes[0], own):
        ax.figure.draw_without_rendering()
        others = ax.figure.axes
        taken = [
            box
            for other in others
            for box in (other.bbox, other.xaxis.get_tightbbox(), other.title.get_window_extent())
        ]
        for legend in (other.get_legend().get_window_extent() for other in others):
            inner = legend.padded(-1)
            assert not any(inner.overlaps(box) for box in taken)
            assert ax.figure.bbox.contains(*inner.min) and ax.figure.bbox.contains(*inner.max)


def test_drawing_again_takes_no_more_room(lsat7):
    results, ax, boxes = lsat7.fit("svt"), pyplot.subplots()[1], []
    for _ in range(2):
        ax.clear()
        results.plot(ax=ax).figure.draw_without_rendering()
        boxes.append(ax.bbox.bounds)
    assert boxes[1] == pytest.approx(boxes[0], abs=1)


def test_the_strengths_have_a_scale_of_their_own(lsat7):
    results = lsat7.fit()
    ax = results.plot()
    ax.figure.draw_without_rendering()
    (scale,) = ax.child_axes
    tops = [bar.get_window_extent().max for bar in ax.containers[0]]
    read = scale.transData.inverted().transform(tops)[:, 1]
    assert read == pytest.approx(results.tidy()["strength"][:3])
