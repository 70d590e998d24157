import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from inference import plain
from sample.support import DESIGN, with_design
from scipy import stats

from mixrank import fit_classes

ITEMS = "starts_with('q')"
DATA = plain.three_classes()
# In the second PSU of each stratum, q1 often repeats q0.
SURVEY = with_design(DATA).assign(
    q1=lambda d: d["q1"].mask((d["p"] == 1) & (d.index % 2 == 0), d["q0"])
)


def test_with_one_class_it_is_pearsons_statistic():
    data = DATA.filter(like="q").dropna()
    for a, b, value, df in fit_classes(".", data, 1).residuals.to_numpy():
        test = stats.chi2_contingency(pd.crosstab(data[a], data[b]), correction=False)
        assert (value, df) == pytest.approx((test.statistic / test.dof, test.dof))


@pytest.mark.parametrize("design", [{}, {"weights": "w"}, {"weights": "w", "strata": "s"}, DESIGN])
def test_it_is_the_score_statistic_over_the_design_effect(design, monkeypatch):
    monkeypatch.setattr("mixrank.core.design_variance._BATCH_ENTRIES", 1000)
    data = SURVEY if "psu" in design else SURVEY.assign(p=SURVEY.index)
    data = data if "strata" in design else data.drop(columns="p")
    fit = fit_classes(ITEMS, data, 3, missing="fiml", **design)
    model = plain.Dense(fit, data, data["w"] if design else None)
    posterior, w, expected = model.posterior(model.at), model.weights, []
    for (x, a), (y, b) in itertools.combinations(
        zip(model.answers, model.tables[1:], strict=True), 2
    ):
        both = posterior * (x.any(axis=1) & y.any(axis=1))[:, None]
        scores = np.einsum("rk,rak,rbk->rab", both, x[..., None] - a, y[..., None] - b)
        scores = (
            scores.reshape(len(x), -1) / np.sqrt(np.einsum("r,rk,ak,bk->ab", w, both, a, b)).ravel()
        )
        effect = np.trace(model.variance(scores)) / np.sum(w @ scores**2) if design else 1
        expected.append(np.sum((w @ scores) ** 2) / max(effect, 1) / (len(a) - 1) / (len(b) - 1))
    assert fit.residuals["bvr"].tolist() == pytest.approx(expected, rel=1e-5, abs=1e-9)
    if "psu" in design:
        parts = fit_classes(ITEMS, dd.from_pandas(data, 3), 3, missing="fiml", **design)
        pd.testing.assert_frame_equal(parts.residuals, fit.residuals, rtol=1e-5)


@pytest.mark.parametrize("formula", [".", "x1:x2 + x3 + x4 + x5"])
def test_answers_that_are_missing_at_random_leave_no_residual(formula):
    data = plain.two_classes(20_000).astype(float)
    data.loc[(data["x1"] == 1) & (data.index % 5 > 0), "x2"] = np.nan
    assert fit_classes(formula, data, 2, missing="fiml").residuals["bvr"].max() < 5


def test_a_pair_that_nobody_answered_together_has_none():
    data = plain.two_classes().astype(float)
    data.iloc[::2, 0] = data.iloc[1::2, 1] = np.nan
    found = fit_classes(".", data, 2, missing="fiml").residuals
    assert len(found) == 9 and found.iloc[0, :2].tolist() == ["x1", "x3"]
