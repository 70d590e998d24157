"""A stored result holds no respondent's own value."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank import MixRankError
from mixrank.cli import main
from mixrank.core.binning import slice_means, stand_ins

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")

RNG = np.random.default_rng(1)
ROWS = 80
HIGH = RNG.random(ROWS) < 0.5
DATA = pd.DataFrame(
    {name: (RNG.random(ROWS) < np.where(HIGH, 0.85, 0.15)).astype(int) for name in "abcd"}
).assign(
    income=RNG.lognormal(10 + HIGH, 0.6).round(2),
    debt=RNG.lognormal(12 + HIGH, 0.4).round() * (RNG.random(ROWS) < 0.6),
    height=RNG.normal(170 + 9 * HIGH, 5).round(4),
    w=RNG.lognormal(0, 1, ROWS).round(5),
    site=np.arange(ROWS) % 2,
)
ITEMS = "a + b + c + d + income + debt"


def leaked(text):
    own = set(DATA[["income", "debt", "height", "w"]].to_numpy().ravel()) - {0}
    return own & {abs(float(number)) for number in re.findall(r"\d+(?:\.\d+)?(?:e-?\d+)?", text)}


@pytest.mark.parametrize("design", [{}, {"weights": "w"}])
@pytest.mark.parametrize(
    "result",
    [
        lambda **k: mixrank.fit_classes(ITEMS, DATA, 2, density="histogram", **k),
        lambda **k: mixrank.fit_classes(ITEMS, DATA, 2, density="normal", **k),
        lambda **k: mixrank.fit_classes(f"{ITEMS} ~ height", DATA, 2, **k),
        lambda **k: mixrank.fit_classes(ITEMS, DATA, 2, groups="site", **k),
        lambda **k: mixrank.compare_classes(ITEMS, DATA, max_classes=2, **k),
        lambda **k: mixrank.estimate(ITEMS, DATA, **k),
        lambda **k: mixrank.fit_transitions(["a + b + income", "c + d + debt"], DATA, 2, **k),
    ],
)
def test_no_value_of_a_measurement_is_stored(result, design):
    assert not leaked(result(**design).to_json())


def test_the_command_line_stores_no_value_of_a_covariate(tmp_path, capsys):
    DATA.to_csv(tmp_path / "s.csv", index=False)
    steps = ["--covariates", "height", "--outcomes", "w", "--report", str(tmp_path / "r.html")]
    main(["classes", str(tmp_path / "s.csv"), ITEMS, "--classes", "2", "--format", "json", *steps])
    stored = capsys.readouterr().out
    assert json.loads(stored)["regression"] and not leaked(stored)


def test_who_is_in_a_subset_is_not_stored():
    chosen = DATA["height"] > 168
    classes = mixrank.fit_classes("a + b + c + d", DATA, 2, subset=chosen)
    expected = classes.regress("income", DATA)
    assert json.loads(classes.to_json())["codebook"]["chosen"] is None
    stored = pickle.loads(pickle.dumps(classes))
    with pytest.raises(MixRankError, match="does not keep who was chosen"):
        stored.regress("income", DATA)
    with pytest.raises(MixRankError, match="does not keep who was chosen"):
        mixrank.fit_classes(data=DATA, **stored.specification)
    for data in (DATA[chosen], DATA.assign(**{"(subset)": chosen})):
        pd.testing.assert_frame_equal(stored.regress("income", data), expected)


def test_only_a_value_that_five_share_stands_for_itself():
    values, mass = np.array([0, 1.5, 4, 9, 20]), np.array([30.0, 1, 1, 4, 1])
    assert stand_ins(values, mass).tolist() == [0, 2.75, 2.75, 6.5, 14.5]
    # One heavy weight among distinct values is one person.
    assert stand_ins(np.arange(20.0), np.append(10.5, [0.5] * 19))[0] == 0.5


def test_typical_values_are_means_of_at_least_five_neighbours():
    values = np.arange(20.0) ** 2
    found = slice_means(values, np.ones(20), np.repeat([0, 1], 10), 4)
    assert found.tolist() == np.repeat(values.reshape(4, 5).mean(axis=1), 2).reshape(2, 4).tolist()
