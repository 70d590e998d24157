"""What users run today: fit 1, 2, ... classes, and take the least BIC."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


def _is_categorical(column: pd.Series) -> bool:
    return column.dtype.kind not in "iuf" or (column.dtype.kind != "f" and column.max() < 7)


def gaussian_mixture_bic(data: pd.DataFrame, classes: int, starts: int = 5) -> float:
    from sklearn.mixture import GaussianMixture

    values = data.to_numpy(float)
    model = GaussianMixture(classes, covariance_type="diag", n_init=starts, random_state=0)
    return model.fit(values).bic(values)


def stepmix_bic(data: pd.DataFrame, classes: int) -> float:
    model, coded = stepmix(data, classes)
    return model.bic(coded)


def stepmix(data: pd.DataFrame, classes: int, starts: int = 3) -> tuple[Any, pd.DataFrame]:
    """The fitted model, and the data as it reads them."""
    from stepmix.stepmix import StepMix
    from stepmix.utils import get_mixed_descriptor

    kinds: dict[str, list[str]] = {}
    coded = data.copy()
    for name, column in data.items():
        kind = "continuous"
        if _is_categorical(column):
            coded[name] = pd.factorize(column, sort=True)[0]
            kind = "binary" if coded[name].max() <= 1 else "categorical"
        kinds.setdefault(kind, []).append(name)
    if len(kinds) == 1:
        (measurement,) = kinds
    else:
        coded, measurement = get_mixed_descriptor(coded, **kinds)
    model = StepMix(classes, measurement=measurement, n_init=starts, random_state=0, progress_bar=0)
    return model.fit(coded), coded


def rival_for(data: pd.DataFrame) -> tuple[str, Callable[[pd.DataFrame, int], float]]:
    """StepMix if any item is categorical; else Gaussian mixtures, which also take the counts."""
    if any(_is_categorical(column) for _, column in data.items()):
        return "StepMix", stepmix_bic
    return "Gaussian mixture", gaussian_mixture_bic


def select(data: pd.DataFrame, bic: Callable[[pd.DataFrame, int], float], classes: range) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return classes[int(np.nanargmin([bic(data, count) for count in classes]))]
