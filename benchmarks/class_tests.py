"""How often the tests of `compare_classes` reject the true number of classes, and one fewer.

python -m benchmarks.class_tests [--samples N] [--bootstraps N] [--jobs N]

Only that one test is made, by the code that `compare_classes` calls.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.pages import publish
from mixrank.core.workers import Workers
from mixrank.count.calibrated.estimator import pvalues_up_to
from mixrank.engine.specification import ProfileForm, Specification
from mixrank.inference.bootstrap import Bootstrap
from mixrank.inference.fit import Tabulated
from mixrank.inference.vlmr import vlmr_pvalue
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords

DRAWS = 99
CLEAR = [0.6, 0.4], [[0.2] * 8, [0.8] * 8]
ONE = [1.0], [[0.3, 0.4, 0.5, 0.5, 0.6, 0.7]]
NORMAL = [0.6, 0.4], [[0.0] * 4, [1.5] * 4]
THREE = [0.5, 0.3, 0.2], [[0.2] * 8, [0.8] * 8, [0.85] * 4 + [0.15] * 4]
# Name: rows, the classes' shares, and their chances or means.
SAMPLES = {
    "1 class, 6 binary items, N = 300": (300, *ONE),
    "2 clear classes, 8 binary items, N = 500": (500, *CLEAR),
    "2 weak classes, 6 binary items, 15% missing, N = 200": (
        200,
        [0.6, 0.4],
        [[0.3] * 6, [0.7] * 6],
    ),
    "3 classes, 8 binary items, N = 500": (500, *THREE),
    "2 normal profiles, 4 items, N = 200": (200, *NORMAL),
    "2 clear classes, 8 binary items, 30 PSUs, weights, N = 900": (900, *CLEAR),
    "1 class, 6 binary items, weights, N = 2,000": (2000, *ONE),
    "2 classes, 15 binary items, N = 600": (600, [0.7, 0.3], [[0.15, 0.3, 0.4] * 5, [0.7] * 15]),
    "2 classes, 5 ratings, N = 1,000": (1000, [0.5, 0.5], [[0.25] * 5, [0.7] * 5]),
    "1 normal profile, 5 items, varying variances, N = 250": (250, [1.0], [[0.0] * 5]),
}
BOOTSTRAPPED = [*SAMPLES][:5]
# In these, one class fewer than the truth is tested.
WEAK = {
    "2 classes, 6 binary items, N = 300": (300, [0.6, 0.4], [[0.35] * 6, [0.65] * 6]),
    "3 classes, 8 binary items, one of 15%, N = 500": (
        500,
        [0.5, 0.35, 0.15],
        [[0.2] * 8, [0.8] * 8, [0.7] * 4 + [0.3] * 4],
    ),
    "2 normal profiles, 4 items, N = 150": (150, [0.6, 0.4], [[0.0] * 4, [1.0] * 4]),
    "2 classes, 6 binary items, weights, N = 400": (400, [0.6, 0.4], [[0.35] * 6, [0.65] * 6]),
}


def sample(name: str, seed: int) -> tuple[pd.DataFrame, DataKeywords]:
    rows, shares, centres = (SAMPLES | WEAK)[name]
    generator, psu = np.random.default_rng([25, seed]), np.arange(rows) % 30
    logits = (
        np.log(shares) + 0.55 * ("PSUs" in name) * generator.normal(size=(30, len(shares)))[psu]
    )
    own = np.array(centres)[np.argmax(logits + generator.gumbel(size=logits.shape), axis=1)]
    values = (
        generator.normal(own)
        if "normal" in name
        else generator.binomial(3 if "ratings" in name else 1, own)
    )
    data = pd.DataFrame(values).mask(generator.random(own.shape) < 0.15 * ("missing" in name))
    if "weights" not in name:
        return data, DataKeywords()
    data = data.assign(w=generator.lognormal(0, 0.5, rows))
    if "PSUs" not in name:
        return data, DataKeywords(weights="w")
    return data.assign(psu=psu), DataKeywords(weights="w", psu="psu")


def trial(name: str, seed: int, bootstraps: int) -> dict[str, float]:
    classes, (data, keywords) = len((SAMPLES | WEAK)[name][1]) - (name in WEAK), sample(name, seed)
    profile = ProfileForm("normal", "varying" if "varying" in name else "equal", "zero")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        coded = prepare(".", data, keywords).sample
        ranks = pvalues_up_to(coded, classes)[0]
    rows = Tabulated.of(coded, Specification(profile=profile if "normal" in name else None))
    *_, null, other = rows.path(classes + 1, all_final=True)
    test = rows, null.parameters[0], other.parameters[0], 2 * (other.loglik - null.loglik)[0]
    found = {
        "VLMR": vlmr_pvalue(*test, "corrected") <= 0.05,
        "Mplus's form": vlmr_pvalue(*test, "mplus") <= 0.05,
        "Rank": ranks[-1] <= 0.05,
    }
    if seed >= bootstraps:
        return found
    return found | {"Bootstrap": Bootstrap(DRAWS, seed, Workers(1)).test(*test)[0] <= 0.05}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--bootstraps", type=int, default=60, help="samples with that test too")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for table, names, count in (("level", SAMPLES, arguments.samples), ("power", WEAK, 100)):
        lines = []
        for name in names:
            bootstraps = arguments.bootstraps * (name in BOOTSTRAPPED)
            trials = (delayed(trial)(name, seed, bootstraps) for seed in range(count))
            means = pd.DataFrame(Parallel(arguments.jobs)(trials)).mean()
            lines.append({"Truth": name, **{k: f"{v:.3f}" for k, v in means.items()}})
            print(lines[-1], flush=True)
        publish("models.md", table, pd.DataFrame(lines).fillna(""))


if __name__ == "__main__":
    main()
