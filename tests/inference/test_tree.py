import numpy as np
import pytest
from checks.support import draw, words
from matplotlib.figure import Figure

from mixrank import ClassResults, MixRankError, fit_classes

# Two main classes far apart, each of two that overlap.
MEANS = [[6, 6, 1.5], [6, 6, -1.5], [-6, -4.5, 0], [-6, -8, 0]]
DATA = draw(MEANS, 800, cuts=None)
FIT = fit_classes(".", DATA, 4, density="normal")


def test_the_finer_classes_merge_into_the_main_ones():
    main = FIT.predict(DATA, n_classes=2)
    assert abs(np.corrcoef(main, DATA["q1"] > 0)[0, 1]) == pytest.approx(1)
    assert FIT.tree["n_classes"].tolist() == [3, 2, 1]
    assert FIT.tree["confusion"].is_monotonic_decreasing
    assert FIT.tree.iloc[-1][["share", "confusion"]].tolist() == pytest.approx([1, 0], abs=1e-9)
    assert "How the classes merge" in words(FIT)
    assert ClassResults.from_json(FIT.to_json()).tree.equals(FIT.tree)


def test_confusion_is_its_formula_and_a_cut_adds_the_chances():
    chances, (_, first, second, share, confusion) = FIT.predict_proba(DATA), FIT.tree.iloc[0]
    a, b = chances[int(first)], chances[int(second)]
    assert (share, confusion) == pytest.approx(
        ((a + b).mean(), a @ b / min(a.sum(), b.sum())), 1e-4
    )
    expected = chances.drop(columns=int(second))
    expected[int(first)] = a + b
    assert FIT.predict_proba(DATA, 3).to_numpy() == pytest.approx(expected.to_numpy())
    assert FIT.predict(DATA, 4).equals(FIT.predict(DATA))
    assert list(FIT.augment(DATA, 1))[3:] == ["latent_class", "prob_1"]


def test_the_plot_puts_merged_classes_side_by_side():
    ax = FIT.plot(Figure().subplots(), kind="tree")
    order = [int(text.get_text().split()[1]) for text in ax.get_yticklabels()]
    for first, second in FIT.tree[["first", "second"]].to_numpy()[:2]:
        assert abs(order.index(int(first)) - order.index(int(second))) == 1
    assert [text.get_text() for text in ax.texts] == [f"{c:.1%}" for c in FIT.tree["confusion"]]


def test_refusals():
    with pytest.raises(MixRankError, match="from 1 to 4"):
        FIT.predict(DATA, n_classes=5)
    with pytest.raises(MixRankError, match="'profiles', 'tree'"):
        FIT.plot(kind="bush")
    single = fit_classes(".", DATA, 1)
    assert single.tree.empty
    with pytest.raises(MixRankError, match="no tree"):
        single.plot(Figure().subplots(), kind="tree")
