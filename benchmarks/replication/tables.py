"""The tables of docs/replication.md, by the names that mark their places."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from benchmarks.replication.examples import examples
from benchmarks.replication.experiments import KEYS, SHARES, SIZES, printed

Results = Mapping[str, pd.DataFrame]
Cell = tuple[int, int, str]

_ABSENT = "–"
_USUAL = "svt 0.05"
_KS = {"sht": "SHT", "checked": "SHT, checked", "aic": "AIC", "bic": "BIC", "hq": "HQ"}
_SIDE_BY_SIDE = [f"N = {nobs}, {source}" for nobs in SIZES for source in ("printed", "mixrank")]


def tables_of(results: Results) -> dict[str, pd.DataFrame]:
    paper = printed().set_index(KEYS)
    ours = results["designs"].set_index(KEYS)
    deltas = sorted({name for *_, name in paper.index if name.startswith("svt")} - {_USUAL})
    return {
        "summary": _compared("Design", [(n, n, _USUAL) for n in range(1, 6)], paper, ours),
        "deltas": _compared("δ", [(name[4:], 1, name) for name in deltas], paper, ours),
        "large delta": _compared("Design", [(n, n, "svt 0.40") for n in range(2, 6)], paper, ours),
        **{f"design {number}": _design(number, paper, ours) for number in range(1, 6)},
        "implied": _implied(results["implied"]),
        **_examples(),
    }


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=header)


def _shares(table: pd.DataFrame, cell: Cell) -> str:
    if cell not in table.index:
        return _ABSENT
    shares = (f"{table.loc[cell, name]:.3f}".removeprefix("0") for name in SHARES)
    return "{} {} **{}** {}".format(*shares)


def _compared(
    title: str, rows: Iterable[tuple[object, int, str]], paper: pd.DataFrame, ours: pd.DataFrame
) -> pd.DataFrame:
    return _table(
        [title, *_SIDE_BY_SIDE],
        (
            [label, *(_shares(t, (design, nobs, name)) for nobs in SIZES for t in (paper, ours))]
            for label, design, name in rows
        ),
    )


def _design(design: int, paper: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (f"{label}, M₀ = {bins}", design, f"{name} {bins}")
        for bins in ((4, 8) if design < 5 else (4,))
        for name, label in _KS.items()
    ]
    return _compared("Method", rows, paper, ours)


def _implied(table: pd.DataFrame) -> pd.DataFrame:
    return _table(
        ["Design", "N", "δ", "τ of the equations", "Implied τ", "Ratio", "Typical error"],
        (
            [
                *(row.design, row.nobs, f"{row.delta:.2f}"),
                *(f"{row.threshold:.4f}", f"{row.implied:.4f}"),
                *(f"{row.implied / row.threshold:.2f}", f"{row.error:.4f}"),
            ]
            for row in table[table["delta"].isin([0.05, 0.4])].itertuples()
        ),
    )


def _examples() -> dict[str, pd.DataFrame]:
    def joined(values: Iterable[int]) -> str:
        return " / ".join(map(str, values))

    svt, ks = [], []
    for each in examples():
        found = each.printed, each.svt(each.as_numbers), each.svt("."), each.by_fitted_curve()
        svt.append([each.name, *map(joined, found)])
        if each.printed_ks:
            name = each.name.removesuffix(", partitions")
            ks.append([name, joined(each.printed_ks), joined(each.ks())])
    header = ["Printed", "Equations, kernel on the codes", "Equations, indicators", "Fitted curve"]
    return {
        "examples": _table(["Data", *header], svt),
        "ks examples": _table(["Data", "Printed", "mixrank"], ks),
    }
