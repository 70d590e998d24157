"""A fit made in R equals the fit made in Python, to the last bit, by either route.

Each side builds its columns from the same doubles with its own tools.
"""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import mixrank
from mixrank.errors import spelling_keywords
from mixrank.r.service import in_r_syntax

N = 240
RATINGS = ["never", "rarely", "often", "always"]


def draw():
    rng = np.random.default_rng(5)
    group = rng.integers(0, 2, N)
    base = pd.DataFrame({name: rng.normal(3 * group) for name in ("u", "v", "z")})
    base["k"] = np.clip(np.round(base["z"] / 1.5) + 2, 1, 4)
    base["gap"] = np.where(np.arange(N) % 11 == 0, np.nan, base["k"])
    base["w"] = 2.0 ** rng.integers(0, 3, N)  # exact after survey's 1 / (1 / w)
    base["region"], base["school"] = np.arange(N) // 60 + 1.0, np.arange(N) // 6 + 1.0
    return base


BASE = draw()
K, GAP = BASE["k"].astype(int), BASE["gap"].astype("Int64")
WORDS = GAP.map(dict(enumerate(RATINGS, start=1)))
DESIGN = {"weights": "w", "strata": "region", "psu": "school"}
SVYDESIGN = "survey::svydesign(~school, strata = ~region, weights = ~w, data = base[-(4:5)])"

COLUMNS = {
    "double": ("z", BASE["z"]),
    "NA and NaN": ("replace(z, 1:2, c(NA, NaN))", BASE["z"].mask(BASE.index < 2)),
    "integer": ("as.integer(k)", K),
    "integer NA": ("as.integer(gap)", GAP),
    "logical NA": ("gap > 2", GAP > 2),
    "text NA": ('c("NA", "b", "é", "")[gap]', GAP.map({1: "NA", 2: "b", 3: "é", 4: ""})),
    "factor": ("factor(ratings[gap], c(ratings, 'x'))", WORDS),
    "ordered": ("ordered(ratings[gap], ratings)", pd.Categorical(WORDS, RATINGS, ordered=True)),
    "integer64": ("bit64::as.integer64(gap) - 3L", GAP - 3),
    "user-missing": ("haven::labelled_spss(k, na_values = 4)", K.mask(K == 4)),
    "tagged NA": ("ifelse(is.na(gap), haven::tagged_na('a'), gap)", GAP),
    "one-column matrix": ("matrix(z)", BASE["z"]),
}
METHODS = ["calibrated", "svt", "ks"]

# name: the call in R, then the formula, data and keywords in Python
CASES = {
    f"{name}, {method}": (
        f"local({{base$x <- with(base, {code}); mixrank(~ u + x, base, '{method}')}})",
        ("u + x", BASE.assign(x=column), {"method": method}),
    )
    for name, (code, column) in COLUMNS.items()
    for method in METHODS
} | {
    "replicates": (
        """mixrank(~ u + k, transform(base, a = w*2*(school %% 2), b = w*2*(k > 2), c = w),
          weights = w, replicates = ~ a + b + c, replicate_method = "brr",
          replicate_scale = 0.5)""",
        (
            "u + k",
            BASE.eval("a = w * 2 * (school % 2)\nb = w * 2 * (k > 2)\nc = w"),
            {
                "weights": "w",
                "replicates": "a + b + c",
                "replicate_method": "brr",
                "replicate_scale": 0.5,
            },
        ),
    ),
    "calibration": (
        "mixrank(~ u + k, base, weights = w, calibration = ~ factor(region) + z)",
        ("u + k", BASE, {"weights": "w", "calibration": "C(region) + z"}),
    ),
    "imputations": (
        "mixrank(~ u + k, list(base, transform(base, u = v)))",
        (
            "u + k",
            pd.concat([BASE.assign(**{".imp": 1}), BASE.assign(u=BASE["v"], **{".imp": 2})]),
            {"imputations": ".imp"},
        ),
    ),
    "poLCA": ("mixrank(cbind(u, v, k) ~ 1, base)", ("u + v + k", BASE, {})),
    "string": ("mixrank('u + v + C(k)', base)", ("u + v + C(k)", BASE, {})),
    "markers": ("mixrank(~ factor(k) + ordered(w) + u, base)", ("C(k) + O(w) + u", BASE, {})),
    "block and split": ("mixrank(~ u:v | abs(z) + k, base)", ("u:v | abs(z) + k", BASE, {})),
    "computed": (
        "mixrank(~ u + I(k %in% 3:4), base)",
        (["u", "I(k %in% 3:4)"], BASE.assign(**{"I(k %in% 3:4)": K > 2}), {}),
    ),
    "odd names": (
        r"""mixrank(~ `年齢` + `it's a \\ \`b\`` + class + `TRUE`,
          setNames(base[1:4], c("年齢", "it's a \\ `b`", "class", "TRUE")))""",
        (".", BASE.iloc[:, :4].set_axis(["年齢", "it's a \\ `b`", "class", "TRUE"], axis=1), {}),
    ),
    "tibble with unused list and date": (
        "mixrank(~ . - l - t, tibble::tibble(base[1:2], l = list(1), t = Sys.Date()))",
        ("u + v", BASE, {}),
    ),
    "matrix": ("mixrank(as.matrix(base[1:3]))", ("u + v + z", BASE, {})),
    "table": (
        "mixrank(xtabs(~ k + v, transform(base, v = w)), method = 'svt')",
        (
            "C(.)",
            pd.crosstab(K, BASE["w"].rename("v")).unstack().swaplevel().reset_index(name="(freq)"),
            {"freq": "(freq)", "method": "svt"},
        ),
    ),
    "lsat6": (
        "mixrank(~., lsat6, freq = count)",
        (".", mixrank.datasets.load("lsat6"), {"freq": "count"}),
    ),
    "lsat7": (
        "mixrank(~ starts_with('Q'), lsat7, freq = count, alpha = 'auto')",
        (".", mixrank.datasets.load("lsat7"), {"freq": "count", "alpha": "auto"}),
    ),
    "svt options": (
        "mixrank(~ u + v, base, 'svt', delta = 0.1 + 0.2, bandwidth = c(u = 1 / 3, v = 2))",
        ("u + v", BASE, {"method": "svt", "delta": 0.1 + 0.2, "bandwidth": {"u": 1 / 3, "v": 2.0}}),
    ),
    "ks options": (
        "mixrank(~ u + v, base, 'ks', bins = 3, criterion = 'bic')",
        ("u + v", BASE, {"method": "ks", "bins": 3, "criterion": "bic"}),
    ),
    "missing codes": (
        "mixrank(~ u + v + k, base, na_values = list(k = 1, z = 0), missing = 'pairwise')",
        ("u + v + k", BASE, {"na_values": {"k": 1}, "missing": "pairwise"}),
    ),
    "subset": ("mixrank(~ u + v, base, subset = gap > 1)", ("u + v", BASE[BASE["gap"] > 1], {})),
    "design by columns": (
        "mixrank(~ u + v, base, weights = w, strata = region, psu = school)",
        ("u + v", BASE, DESIGN),
    ),
    "svydesign": (f"mixrank(~., design = {SVYDESIGN})", ("u + v + z", BASE, DESIGN)),
    "nested PSUs out of order": (
        """mixrank(~ u + v, survey::svydesign(~school, strata = ~region, weights = ~w, nest = TRUE,
          data = transform(base, school = (7 * school) %% 12)))""",
        ("u + v", BASE.assign(school=7 * BASE["school"] % 12), DESIGN),
    ),
    "subpopulation": (
        "mixrank(~ u + v, transform(base, high = k > 1), psu = school, subset = high)",
        ("u + v", BASE.assign(high=K > 1), {"psu": "school", "subset": "high"}),
    ),
    "tidyselect": (
        "mixrank(~ where(function(x) any(x != round(x), na.rm = TRUE)) - any_of('z'), base)",
        (". - z", BASE[["u", "v", "z"]], {}),
    ),
    "warning": ("mixrank(~ u + v + c, cbind(base, c = 1))", ("u + v + c", BASE.assign(c=1), {})),
    "id swept in": ("mixrank(base[c('u', 'v', 'school')])", (".", BASE[["u", "v", "school"]], {})),
    "odd names swept in": (
        r"""mixrank(setNames(base[1:3], c("a.b", "it's \\ `b`", "a+b (c)")))""",
        (".", BASE.iloc[:, :3].set_axis(["a.b", "it's \\ `b`", "a+b (c)"], axis=1), {}),
    ),
    "options": (
        "mixrank(~ u + options(x, ';'), cbind(base, x = c('a', 'b', 'a;b', 'c;b')[base$k]))",
        ("u + options(x, ';')", BASE.assign(x=K.map({1: "a", 2: "b", 3: "a;b", 4: "c;b"})), {}),
    ),
    "choice": (
        "mixrank(~ u + choice(x1, x2), transform(base, x1 = k < 2, x2 = k > 3))",
        ("u + choice(x1 + x2)", BASE.assign(x1=K < 2, x2=K > 3), {}),
    ),
    "range": ("mixrank(~ u:z + k:w, base)", ("u:z + k:w", BASE, {})),
    "unknown column": ("mixrank(~ u + schol, base)", ("u + schol", BASE, {})),
    "covariate": ("mixrank(cbind(u, v) ~ z, base)", ("cbind(u, v) ~ z", BASE, {})),
    "wrong option": ("mixrank(~ u + v, base, delta = 0.1)", ("u + v", BASE, {"delta": 0.1})),
    "date": (
        "mixrank(~ u + t, cbind(base, t = Sys.Date()))",
        ("u + t", BASE.assign(t=pd.Timestamp(0)), {}),
    ),
    "duplicate names": (
        "mixrank(setNames(base[1:3], c('u', 'v', 'u')))",
        (".", BASE.iloc[:, :3].set_axis(["u", "v", "u"], axis=1), {}),
    ),
}


@pytest.fixture(scope="module")
def outcomes(in_r):
    calls = {name: f"({code})$json" for name, (code, _) in CASES.items()}
    return in_r(BASE, f"ratings <- c({json.dumps(RATINGS)[1:-1]})", calls)


REFUSED = {"unknown column", "covariate", "wrong option", "date", "duplicate names"}


@pytest.mark.parametrize("name", CASES)
def test_r_equals_python(outcomes, name):
    formula, data, keywords = CASES[name][1]
    with warnings.catch_warnings(record=True) as caught, spelling_keywords(in_r_syntax):
        warnings.simplefilter("always", mixrank.MixRankWarning)
        if name in REFUSED:
            with pytest.raises(mixrank.MixRankError) as refusal:
                mixrank.estimate(formula, data, **keywords)
            assert outcomes[name][0] == str(refusal.value)
        else:
            expected = mixrank.estimate(formula, data, **keywords).to_json()
            assert outcomes[name][0] == expected
    assert outcomes[name][1:] == [str(warning.message) for warning in caught]
