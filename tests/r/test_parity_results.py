"""The classes, the checks, groups, bounds and a study from R equal Python's to the last bit."""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixrank
from mixrank.errors import spelling_keywords
from mixrank.r.service import in_r_syntax
from mixrank.simulate import Mixture, latent_class, study

N = 300


def draw():
    rng = np.random.default_rng(8)
    group = rng.random(N) < 0.4
    base = pd.DataFrame({name: 1.0 * (rng.random(N) < 0.15 + 0.7 * group) for name in "abc"})
    base["u"], base["age"] = rng.normal(2 * group), rng.normal(40 + 5 * group, 8)
    base["k"] = np.where(np.arange(N) % 13 == 0, np.nan, rng.binomial(2, 0.2 + 0.6 * group) + 1)
    base["w"] = 2.0 ** rng.integers(0, 3, N)  # exact after survey's 1 / (1 / w)
    base["region"], base["school"] = np.arange(N) // 100 + 1.0, np.arange(N) // 5 + 1.0
    base["echo"] = rng.normal(base["u"], 0.3)
    return base


BASE = draw()
DATA = BASE.assign(
    colour=BASE["k"].map({1: "red", 2: "grün", 3: "blue"}),
    young=BASE["age"] < 50,
    **{"I(u > 1)": BASE["u"] > 1},
)
DESIGN = {"weights": "w", "strata": "region", "psu": "school"}
START = """
data <- transform(base, colour = c("red", "grün", "blue")[k], young = age < 50)
design <- survey::svydesign(~school, strata = ~region, weights = ~w, data = data)
plain <- fit_classes(~ a + b + c + u, data, 2)
surveyed <- fit_classes(~ a + b + c + I(u > 1), design, 2, subset = young)
fit <- mixrank(occupationalStatus)
"""
TABLES = ("shares", "profiles", "path", "residuals", "classification", "tree")


@cache
def plain():
    return mixrank.fit_classes("a + b + c + u", DATA, 2)


@cache
def surveyed():
    return mixrank.fit_classes(["a", "b", "c", "I(u > 1)"], DATA, 2, subset="young", **DESIGN)


def bounds():
    fit = mixrank.estimate("C(.)", mixrank.datasets.load("mobility"), freq="count")
    return pd.DataFrame({m: [fit.lower_bound(0.99, m)] for m in ("held_out", "theorem")})


def checks():
    found = mixrank.estimate("a + b + c + u + k + age + echo", DATA).checks
    fields = {name: getattr(found, name) for name in ("n_components", "verdict", "formula")}
    assert found.blocks
    return pd.DataFrame({**fields, "blocks": [" ".join(block) for block in found.blocks]})


def populations():
    items = {
        "x": [stats.norm(loc=0), stats.expon(scale=2)],
        "y": [{"no": 0.9, "yes": 0.1}, {"no": 0.3, "yes": 0.7}],
        "z": [[0.5, 0.25, 0.25], [0.25, 0.25, 0.5]],
    }
    return [2, latent_class([1, 2], [[0.2, 0.3], [0.7, 0.9]], "m"), Mixture([0.5, 0.5], items)]


# name: the call in R, then the same in Python
CASES = {
    "classes": ("plain$json", lambda: plain().to_json()),
    "classes of a subpopulation": ("surveyed$json", lambda: surveyed().to_json()),
    "classes counted": (
        "fit_classes(~ a + b + c + colour + u + echo, data, missing = 'pairwise')$json",
        lambda: mixrank.fit_classes(
            "a + b + c + colour + u + echo", DATA, missing="pairwise"
        ).to_json(),
    ),
    "covariates in the formula": (
        "fit_classes(cbind(a, b, c) ~ log(age) * young + factor(k), data, 2, freq = w)$json",
        lambda: mixrank.fit_classes(
            "cbind(a, b, c) ~ log(age) + young + log(age):young + C(k)", DATA, 2, freq="w"
        ).to_json(),
    ),
    **{name: (f"plain${name}", lambda name=name: getattr(plain(), name)) for name in TABLES},
    "tidy": (
        "subset(tidy(surveyed), select = -c(term, statistic, p.value))",
        lambda: surveyed().tidy().rename(columns=lambda name: name.replace("_", ".")),
    ),
    "glance": (
        "rev(rev(glance(surveyed))[-1])",
        lambda: (row := surveyed().glance()).assign(logLik=row["llf"]).drop(columns="llf"),
    ),
    "intervals": (
        """with(list(b = confint(surveyed, level = 0.8)), data.frame(
          name = rownames(b), lower = unname(b[, 1]), upper = unname(b[, 2])
        ))""",
        lambda: surveyed().conf_int(0.8).rename_axis("name"),
    ),
    "augment": ("augment(plain, base[9:1, ])", lambda: plain().augment(BASE.iloc[8::-1])),
    "predict": (
        "as.data.frame(predict(surveyed, base, 'prob'))",
        lambda: surveyed().predict_proba(DATA),
    ),
    "regress": (
        "regress(surveyed, ~ age + colour, design)",
        lambda: surveyed().regress("age + colour", DATA),
    ),
    "mean outcome": ("outcome(surveyed, 'age', design)", lambda: surveyed().outcome("age", DATA)),
    "nominal outcome": ("outcome(plain, ~ factor(k), data)", lambda: plain().outcome("C(k)", DATA)),
    "table of models": (
        "compare_classes(~ a + b + c + k, data, 2, 19, missing = 'fiml', seed = 2)$json",
        lambda: mixrank.compare_classes(
            "a + b + c + k", DATA, 2, 19, missing="fiml", seed=2
        ).to_json(),
    ),
    "profile models": (
        "compare_classes(~ u + echo + age, design, 2, covariances = c('zero', 'equal'))$json",
        lambda: mixrank.compare_classes(
            "u + echo + age", DATA, 2, covariances=["zero", "equal"], **DESIGN
        ).to_json(),
    ),
    "names": (
        "rename(plain, grün = 2, b = 1)$json",
        lambda: plain().rename({2: "grün", 1: "b"}).to_json(),
    ),
    "one step": (
        "regress(plain, ~ age + colour, data, reference = 2, one_step = TRUE)",
        lambda: plain().regress("age + colour", DATA, reference=2, one_step=True),
    ),
    "adjusted pairs": (
        "outcome(surveyed, c('echo', 'colour'), design, adjust = ~age, pairwise = TRUE)",
        lambda: surveyed().outcome(["echo", "colour"], DATA, adjust="age", pairwise=True),
    ),
    "groups": (
        "compare(~ a + b + k, design, by = young)",
        lambda: mixrank.compare("a + b + k", DATA, by="young", **DESIGN),
    ),
    "classes by group": (
        "fit_classes(~ a + b + c + u, design, 2, groups = young, free = 'a')$json",
        lambda: mixrank.fit_classes(
            "a + b + c + u", DATA, 2, groups="young", free="a", **DESIGN
        ).to_json(),
    ),
    "invariance": (
        "invariance(fit_classes(~ a + b + c, design, 2, groups = young), design)$items",
        lambda: (
            mixrank.fit_classes("a + b + c", DATA, 2, groups="young", **DESIGN)
            .invariance(DATA)
            .items
        ),
    ),
    "schools": (
        "fit_classes(~ a + b + c + u, data, 2, within = school, weights = w)$json",
        lambda: mixrank.fit_classes(
            "a + b + c + u", DATA, 2, within="school", weights="w"
        ).to_json(),
    ),
    "transitions": (
        "fit_transitions(list(~ a + u, ~ b + echo), design, 2, covariates = ~age)$json",
        lambda: mixrank.fit_transitions(
            ["a + u", "b + echo"], DATA, 2, covariates="age", **DESIGN
        ).to_json(),
    ),
    "a direct effect": (
        "regress(plain, ~ age + colour, data, direct = list(a = 'colour'))",
        lambda: plain().regress("age + colour", DATA, direct={"a": "colour"}),
    ),
    "groups of text": (
        "compare(~ a + u, data, by = colour)",
        lambda: mixrank.compare("a + u", DATA, by="colour"),
    ),
    "checks": (
        """with(mixrank(~ a + b + c + u + k + age + echo, data)$checks, data.frame(
          n_components, verdict, formula, blocks = sapply(blocks, paste, collapse = " ")
        ))""",
        checks,
    ),
    "bounds": (
        """data.frame(
          held_out = lower_bound(fit, 0.99, "held_out"), theorem = lower_bound(fit, 0.99, "theorem")
        )""",
        bounds,
    ),
    "study": (
        """power_study(list(
          2,
          list(weights = 1:2, items = rbind(c(0.2, 0.3), c(0.7, 0.9)), name = "m"),
          list(weights = c(0.5, 0.5), items = list(
            x = list(list(scipy = "norm", loc = 0), list(scipy = "expon", scale = 2)),
            y = cbind(no = c(0.9, 0.3), yes = c(0.1, 0.7)),
            z = rbind(c(0.5, 0.25, 0.25), c(0.25, 0.25, 0.5))
          ))
        ), 60, samples = 8, seed = 3, alpha = 0.2)""",
        lambda: study(populations(), 60, samples=8, seed=3, alpha=0.2),
    ),
}


@pytest.fixture(scope="module")
def outcomes(in_r):
    return in_r(BASE, START, {name: code for name, (code, _) in CASES.items()})


def columns_of(table):
    if table.index.name is not None:
        table = table.reset_index()
    cells = table.astype(object).where(table.notna(), None)
    return [(str(name), values.tolist()) for name, values in cells.items()]


@pytest.mark.parametrize("name", CASES)
def test_r_equals_python(outcomes, name):
    with warnings.catch_warnings(record=True) as caught, spelling_keywords(in_r_syntax):
        warnings.simplefilter("always", mixrank.MixRankWarning)
        expected = CASES[name][1]()
    found, *said = outcomes[name]
    if isinstance(expected, str):
        assert found == expected
    else:
        assert list(json.loads(found).items()) == columns_of(expected)
    assert said == [str(warning.message) for warning in caught]
