"""Wrote a t model and a table with a collapsed fit, with the release of this folder's name."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mixrank


def main():
    warnings.simplefilter("ignore", mixrank.MixRankWarning)
    heaped = pd.DataFrame(np.random.default_rng(0).normal(20, 2, (90, 3)), columns=[*"abc"])
    heaped.loc[:9, ["a", "c"]] = 0
    flat = pd.DataFrame(np.random.default_rng(0).uniform(0, 1, (200, 2)), columns=["a", "flat"])
    flat.loc[:79, "a"] += 3
    for name, result in {
        "collapsed-table": mixrank.compare_classes("a + b + c", heaped, 2, variances="varying"),
        "t-profiles": mixrank.fit_classes("a + flat", flat, 2, density="t"),
    }.items():
        with open(Path(__file__).with_name(f"{name}.json.gz"), "xb") as file:
            file.write(gzip.compress(result.to_json().encode(), mtime=0))


if __name__ == "__main__":
    main()
