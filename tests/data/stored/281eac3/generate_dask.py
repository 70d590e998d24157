"""Wrote dask-models.pickle.gz, with the commit that this folder is named for.

It holds models of Dask frames under each kind of design. They are stored without their partitions,
whose pickles are Dask's affair. Their data are the simulated people of ../00bae8d.
"""

import gzip
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import mixrank

HERE = Path(__file__).parent
ITEMS = "a + b + C(colour) + I(score > 8)"
DESIGNS = {
    "replicates": {"weights": "w", "replicates": "starts_with('rep')", "replicate_method": "brr"},
    "calibrated": {"weights": "w", "psu": "school", "calibration": "sex + age", "fpc": "schools"},
    "imputed": {"weights": "tiny", "imputations": ".imp"},
}


def people(design):
    data = pd.read_csv(HERE.parent / "00bae8d" / "people.csv")
    if design == "imputed":
        copies = [data.assign(a=data["a"].mask(data.index % 9 == at, 1)) for at in range(3)]
        data = pd.concat([copy.assign(**{".imp": at}) for at, copy in enumerate(copies)])
    halves = np.random.default_rng(0).integers(0, 2, (8, 40))
    replicates = {
        f"rep{at}": 2 * data["w"] * half[data["school"]] for at, half in enumerate(halves)
    }
    return data.assign(**replicates, schools=50, tiny=data["w"] * 1e-30).reset_index(drop=True)


def model(design):
    data = dd.from_pandas(people(design), 2)
    return mixrank.MixRank.from_formula(ITEMS, data, **DESIGNS[design])


if __name__ == "__main__":
    models = {design: model(design) for design in DESIGNS}
    for made in models.values():
        for sample in made._prepared.sample.each:
            sample.rows.partitions.clear()
    with open(HERE / "dask-models.pickle.gz", "xb") as file:  # A stored file is never rewritten.
        file.write(gzip.compress(pickle.dumps(models), mtime=0))
