"""Outcomes of the last wave's classes, against stacked equations and a known truth."""

import numpy as np
import pytest
from api.test_uneven_waves import DESIGN, UNEVEN, Dense, as_long, children, stacked_errors, uneven
from scipy import optimize

import mixrank
from mixrank import MixRankError, MixRankWarning

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")


def test_the_means_and_their_errors_solve_the_stacked_equations():
    """The last wave lacks a class, and some leave before it because of an earlier answer."""
    fit, data = uneven(), children()
    dense, came = Dense(fit, data, UNEVEN), data[UNEVEN[1]].notna().any(axis=1).to_numpy()
    y, given = data.y.fillna(0).to_numpy(), came & data.y.notna().to_numpy()

    def equations(own, first):
        share, overlap, means = own[0], own[[1, 2, 2, 3]].reshape(2, 2), own[4:]
        p = dense.densities(first, 1) * [share, 1 - share]
        p = p / p.sum(axis=1, keepdims=True)
        of_overlap = p[:, [0, 0, 1]] * p[:, [0, 1, 1]] - own[1:4]
        of_means = p @ np.linalg.inv(overlap) * (y[:, None] - means) * given[:, None]
        return np.c_[p[:, 0] - share, of_overlap, of_means] * (came * dense.w)[:, None]

    start = [0.5, 0.45, 0.05, 0.45, 0, 1]
    best = optimize.root(lambda own: equations(own, dense.at).sum(axis=0), start).x
    errors = np.sqrt(np.diag(stacked_errors(dense, equations, best)))
    with pytest.warns(MixRankWarning, match="gave no answer at the last wave"):
        table = fit.outcome("y", data).set_index("class")
    found = table.loc[dense.classes[1]]
    assert found["estimate"].to_numpy() == pytest.approx(best[4:], abs=1e-5)
    assert found["std_error"].to_numpy() == pytest.approx(errors[4:], rel=0.005)
    assert table["estimate"].isna().sum() == 1 and (table["df"] == 1).all()
    pair = fit.outcome("y", data, pairwise=True)
    assert pair[["class", "versus"]].to_numpy().tolist() == [dense.classes[1]]


def test_an_outcome_may_depend_on_the_earlier_class_too():
    data = children(15_000, 2)
    waves = [["a1", "b1", "c1"], ["a2", "b2", "c2"]]
    came = data[waves[1]].notna().any(axis=1)
    truth = data[came].groupby("k2").y.mean()
    fit = mixrank.fit_transitions(waves, data, 2)
    table = fit.outcome("y", data)
    assert np.sort(table["estimate"]) == pytest.approx(truth.to_numpy(), abs=0.05)
    slopes = fit.regress_outcome("y ~ x", data).query("term == 'x'")
    assert slopes["estimate"].to_numpy() == pytest.approx([0, 0], abs=0.05)


def test_long_data_give_the_outcome_at_the_last_wave_and_other_data_are_refused():
    data, waves = children(), [["a1", "b1", "c1"], ["a2", "b2", "c2"]]
    fit = mixrank.fit_transitions(waves, data, 2, free="a1", **DESIGN)
    rows = as_long(data, 2).assign(y=lambda rows: rows.y.where(rows.t == 2, rows.x))
    keys = {"id": "id", "time": "t", "free": "a", **DESIGN}
    table = mixrank.fit_transitions("a + b + c", rows, 2, **keys).outcome("y", rows, adjust="x")
    wanted = fit.outcome("y", data, adjust="x")
    for name in ("estimate", "std_error"):
        assert table[name].to_numpy() == pytest.approx(wanted[name].to_numpy(), rel=1e-4)
    with pytest.raises(MixRankError, match="not the answers that the transitions were fitted to"):
        fit.outcome("y", data.assign(b2=1 - data.b2))
    with pytest.raises(MixRankError, match="'b2' is an item"):
        fit.outcome("b2", data)
