"""How often a method selects each number of classes."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.options import check_whole
from mixrank.core.workers import progress
from mixrank.count.methods import Method, checked_options, estimate_alone
from mixrank.errors import MixRankError, MixRankWarning, warn
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords
from mixrank.sample.limits import MIN_ROWS
from mixrank.simulate.mixtures import Mixture, paper_design

_BATCH = 25


def study(
    designs: Mixture | int | Sequence[Mixture | int],
    nobs: int | Sequence[int],
    *,
    samples: int = 1000,
    seed: int = 0,
    n_jobs: int | None = None,
    method: Method = "calibrated",
    **options: Any,
) -> pd.DataFrame:
    """Fit many samples from known mixtures: a check of a method, or a power analysis.

    Sample i of size N is ``design.sample(N, seed=[seed, N, i])``, so the table is the same for any
    number of workers, and every method sees the same samples.

    Parameters
    ----------
    designs : Mixture or int, or a list of them
        A whole number stands for that `paper_design`.
    nobs : int or list of int
        The sample sizes.
    samples : int
        How many to draw for each design and size.
    seed : int
        The same seed gives the same table.
    n_jobs : int, optional
        Workers, as in joblib: -1 is one a core. By default one, or all of a Dask cluster's under
        ``joblib.parallel_config(backend="dask")``.
    method, **options
        As for `mixrank.MixRank.fit`.

    Returns
    -------
    DataFrame
        One row for each design, size and number of classes, from 1 to the true or the largest
        selected: ``design``, ``nobs``, ``method``, ``true_components``, ``n_components``,
        ``frequency`` (the share of samples), its Monte Carlo standard error ``mc_error``, and
        ``samples``.
    """
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    checked = checked_options(method, options)
    mixtures = [
        d if isinstance(d, Mixture) else paper_design(d) for d in _listed(designs, "designs")
    ]
    sizes = [check_whole("nobs", size, MIN_ROWS) for size in _listed(nobs, "nobs")]
    samples, seed = check_whole("samples", samples, 1), check_whole("seed", seed, 0)
    if n_jobs not in (None, -1):
        n_jobs = check_whole("n_jobs", n_jobs, 1)

    cells = [(mixture, size) for mixture in mixtures for size in sizes]
    batches = [range(start, min(start + _BATCH, samples)) for start in range(0, samples, _BATCH)]
    jobs = [delayed(_fit)(*cell, seed, b, method, checked) for cell in cells for b in batches]
    # A generator feeds the progress bar, but joblib's multiprocessing backend has none.
    lazy = getattr(get_active_backend()[0], "supports_return_generator", False)
    done = Parallel(n_jobs=n_jobs, return_as="generator" if lazy else "list")(jobs)
    found = np.concatenate(list(progress(done, len(jobs), "samples"))).reshape(len(cells), samples)
    tables = [_tabulate(*cell, method, counts) for cell, counts in zip(cells, found, strict=True)]
    return pd.concat(tables, ignore_index=True)


def _listed(value: Any, name: str) -> list[Any]:
    values = list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]
    if not values:
        raise MixRankError(f"{name} is empty. Give at least one.")
    return values


def _fit(
    mixture: Mixture, nobs: int, seed: int, draws: range, method: str, options: Any
) -> list[int]:
    """Count the classes in each sample, with 0 where fewer than two of its items vary."""
    from threadpoolctl import threadpool_limits

    found = []
    # One thread, because the rounding of a matrix product depends on how many share it.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", MixRankWarning)
        for draw in draws:
            data = mixture.sample(nobs, [seed, nobs, draw])
            if sum((values != values[0]).any() for values in data.to_numpy().T) < 2:
                found.append(0)
                continue
            sample = prepare([*data], data, DataKeywords(na_values=[], psu=False)).sample
            found.append(estimate_alone(sample, method, options))
    return found


def _tabulate(mixture: Mixture, nobs: int, method: str, found: np.ndarray) -> pd.DataFrame:
    if flat := int(np.count_nonzero(found == 0)):
        warn(
            f"In {flat} sample(s) of {nobs} rows from {mixture.name!r}, fewer than two items "
            "varied. They count as showing one class."
        )
    shares = np.bincount(np.maximum(found, 1), minlength=mixture.n_components + 1)[1:] / len(found)
    return pd.DataFrame(
        {
            "design": mixture.name,
            "nobs": nobs,
            "method": method,
            "true_components": mixture.n_components,
            "n_components": np.arange(1, len(shares) + 1),
            "frequency": shares,
            "mc_error": np.sqrt(shares * (1 - shares) / len(found)),
            "samples": len(found),
        }
    )
