"""The paper's simulations, as small tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.replication import readings
from benchmarks.replication.spectra import Spectra, count, draws
from mixrank.core.rows import Array
from mixrank.core.sample import Sample
from mixrank.count.ks import estimator as ks
from mixrank.simulate import paper_design

KEYS = ["design", "nobs", "estimator"]
SHARES = ["two_fewer", "one_fewer", "right", "more"]
SIZES = (500, 2000)
BANDWIDTH_GRID = (0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.5, 2.0)

Row = dict[str, Any]


def printed() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("printed.csv"))


def shares(design: int, estimates: Sequence[int], weights: Any = None) -> dict[str, float]:
    offsets = np.clip(np.subtract(estimates, paper_design(design).n_components), -2, 1)
    totals = np.bincount(offsets + 2, weights, minlength=4)
    return dict(zip(SHARES, totals / totals.sum(), strict=True))


def _fewer(samples: int) -> int:
    """For design 5, with its 28 pairs, and for experiments that need spectra of their own."""
    return max(samples // 4, 1)


def simulate_cell(design: int, nobs: int, samples: int) -> dict[str, list[Row]]:
    """Everything that is read from one design at one size."""
    drawn = list(draws(design, nobs, samples if design < 5 else _fewer(samples)))
    fewer = drawn[: _fewer(samples)]
    spectra = Spectra.of(drawn)
    paper = printed().query("design == @design and nobs == @nobs and estimator.str.match('svt')")
    deltas = {name: float(name.split()[1]) for name in paper["estimator"]}

    def rows(found: dict[str, Array], **labels: str) -> list[Row]:
        cell = {"design": design, "nobs": nobs, **labels}
        return [
            {**cell, "estimator": name, **shares(design, each), "samples": len(each)}
            for name, each in found.items()
        ]

    def svt(spectra: Spectra, rule: readings.Rule = readings.RULES[readings.EQUATIONS]) -> Any:
        return {name: count(rule(spectra, delta)) for name, delta in deltas.items()}

    tried = [
        row for n, rule in readings.RULES.items() for row in rows(svt(spectra, rule), reading=n)
    ]
    if design < 5:
        for name, bandwidth in readings.BANDWIDTHS.items():
            tried += rows(svt(Spectra.of(fewer, bandwidth)), reading=name)
    tested = _ks(drawn, (4, 8) if design < 5 else (4,))
    tables = {
        "designs": rows({**svt(spectra), **tested}),
        "readings": tried,
        "implied": list(_implied(spectra, paper, deltas)),
    }
    if (design, nobs) == (1, 2000):
        tables["bandwidths"] = list(_bandwidth_curve(fewer))
    return tables


def _ks(samples: Sequence[Sample], bins: Sequence[int]) -> dict[str, Array]:
    found: dict[str, list[int]] = {}
    for sample in samples:
        for size in bins:
            evidence = ks.TableRanks(sample, size)
            for criterion in ks.CRITERIA:
                rule = evidence.test if criterion == "sht" else evidence.select
                estimate = rule(ks.KsOptions(criterion, size)).estimate
                found.setdefault(f"{criterion} {size}", []).append(estimate)
            checked = evidence.select(ks.KsOptions(bins=size)).estimate
            found.setdefault(f"checked {size}", []).append(checked)
    return {name: np.array(each) for name, each in found.items()}


def _implied(spectra: Spectra, paper: pd.DataFrame, deltas: dict[str, float]) -> Iterator[Row]:
    """The threshold at which our tail norms give the printed share of "at least M"."""
    for row in paper.itertuples():
        share, delta = row.right + row.more, deltas[row.estimator]
        if 0 < share < 0.999:
            last = spectra.tails[..., paper_design(row.design).n_components - 1].max(axis=1)
            yield {
                "design": row.design,
                "nobs": row.nobs,
                "delta": delta,
                "implied": np.quantile(last, 1 - share),
                "threshold": spectra.threshold(delta).mean(),
                "error": np.sqrt(spectra.variance / spectra.nobs).mean(),
            }


def _bandwidth_curve(samples: Sequence[Sample]) -> Iterator[Row]:
    for width in BANDWIDTH_GRID:
        spectra = Spectra.of(samples, lambda column, width=width: width)
        yield {
            "bandwidth": width,
            "right": np.mean(spectra.estimates(0.05) == 3),
            "two_or_more": np.mean(spectra.estimates(0.05) >= 2),
            "ratio": np.median(spectra.tails[..., 2:3] / spectra.threshold(0.05)),
            "largest_ratio": np.max(spectra.tails[..., 2:3] / spectra.threshold(0.05)),
            "samples": len(samples),
        }


def simulate_boxes(design: int, nobs: int, samples: int) -> dict[str, list[Row]]:
    """Quantiles of the five largest singular values at h = 0.05, in the paper's units."""
    drawn = list(draws(design, nobs, _fewer(samples)))
    spectra = Spectra.of(drawn, lambda column: 0.05)
    quantiles = np.quantile(
        (spectra.values * spectra.scale)[:, 0, :5], np.linspace(0, 1, 5), axis=0
    )
    cell = {"design": design, "nobs": nobs, "samples": len(drawn)}
    names = ("whislo", "q1", "med", "q3", "whishi")
    return {"boxes": [{**cell, **dict(zip(names, box, strict=True))} for box in quantiles.T]}
