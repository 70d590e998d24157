"""Fitted classes as data frames."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixrank.inference.covariates import Curve
from mixrank.inference.estimates import Estimate, JointTest
from mixrank.inference.tree import merges
from mixrank.results.records import ClassRecord

NUMBERS = ("estimate", "std_error", "conf_low", "conf_high")


def classes(record: ClassRecord, numbers: Iterable[int]) -> Any:
    """A column of classes: their numbers, or their names as categories."""
    codes = np.array([*numbers], dtype=int)
    return pd.Categorical.from_codes(codes - 1, record.names) if record.names else codes


def estimates(
    record: ClassRecord, rows: Sequence[Estimate], keys: Mapping[str, str], tested: bool = False
) -> pd.DataFrame:
    """`keys` are the leading columns, each with its field. What is missing is NaN."""
    table = pd.DataFrame(
        {name: [getattr(row, field) for row in rows] for name, field in keys.items()}
    )
    table["class"] = classes(record, table["class"])
    return table.join(numbers(rows, tested))


def numbers(rows: Sequence[Estimate], tested: bool = False) -> pd.DataFrame:
    names = [*NUMBERS, *["p_value"] * tested, *["fmi"] * any(row.fmi is not None for row in rows)]
    return pd.DataFrame(
        {n: np.array([getattr(row, n) for row in rows], dtype=float) for n in names}
    )


def shares(record: ClassRecord) -> pd.DataFrame:
    return estimates(record, record.fit.shares, {"class": "number"}).set_index("class")


def profiles(record: ClassRecord, own: Sequence[Estimate] = ()) -> pd.DataFrame:
    keys = {"item": "name", "level": "level", "class": "number"}
    table = estimates(record, own or record.fit.profiles, keys)
    if record.variable_labels.keys() & {*table["item"]}:
        table["label"] = table["item"].map(lambda name: record.variable_labels.get(name, name))
    return table


def coefficients(record: ClassRecord) -> pd.DataFrame | None:
    if (found := record.regression) is None:
        return None
    table = estimates(record, found.coefficients, {"class": "number", "term": "name"}, True)
    by_term = {test.name: test for test in found.tests}
    terms = found.terms * (record.n_classes - 1) or [""] * len(table)
    joint = tests([by_term.get(term) for term in terms])
    table = with_odds_ratios(table).join(joint.rename(columns={"p_value": "joint_p_value"}))
    if found.joint is not None:
        if direct := found.joint.direct:
            own = estimates(
                record,
                [e.value for e in direct],
                {"class": "number", "term": "name", "level": "level"},
                True,
            )
            own = with_odds_ratios(own).assign(item=[each.item for each in direct])
            table = pd.concat([table, own], ignore_index=True)[[*table, "item", "level"]]
            if not record.names:
                table["class"] = table["class"].astype("Int64").mask(table["class"] == 0)
        fit = {"llf": found.joint.loglik, "n_params": found.joint.parameters}
        table.attrs.update(fit, shares=[*found.joint.shares])
    return table


def with_odds_ratios(table: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        ratios = np.exp(table[["estimate", "conf_low", "conf_high"]].to_numpy())
    table[["odds_ratio", "odds_ratio_low", "odds_ratio_high"]] = ratios
    return table


def tests(given: Sequence[JointTest | None]) -> pd.DataFrame:
    names = ["statistic", "df", "df_resid", "p_value"]
    rows = [[getattr(test, name, None) for name in names] for test in given]
    table = pd.DataFrame(rows, columns=names, dtype=float)
    table.loc[table["statistic"].notna() & table["df_resid"].isna(), "df_resid"] = np.inf
    return table


def predicted_shares(record: ClassRecord, curve: Curve) -> pd.DataFrame:
    table = estimates(
        record, curve.shares, {"covariate": "name", "value": "level", "class": "number"}
    )
    return table.astype({"value": float}) if curve.is_numeric else table


def outcomes(record: ClassRecord, pairwise: bool, named: bool) -> pd.DataFrame:
    """If they are `named`, the first column says which outcome a row is of."""
    keys = {"outcome": "name", "level": "level", "class": "number"}
    if pairwise:
        pairs = [each for outcome in record.outcomes for each in outcome.differences]
        table = estimates(record, [each.value for each in pairs], keys, True)
        table.insert(3, "versus", classes(record, (each.versus for each in pairs)))
        table["p_adjusted"] = np.array([each.adjusted_p for each in pairs], dtype=float)
    else:
        rows = [(each, outcome.test) for outcome in record.outcomes for each in outcome.estimates]
        table = estimates(record, [each for each, _ in rows], keys, True)
        table = table.join(tests([test for _, test in rows]).drop(columns="p_value"))
    return table if named else table.drop(columns="outcome")


def path(record: ClassRecord) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "n_classes": step.classes,
            "llf": step.loglik,
            "n_params": step.parameters,
            "aic": record.aic(step),
            "bic": record.bic(step),
            "entropy": step.entropy,
            "smallest_share": step.smallest_share,
            "converged": step.converged,
        }
        for step in record.fit.path
    )


NEXT_WAVE = " (next wave)"


def residuals(record: ClassRecord) -> pd.DataFrame:
    """Pairs in the order of the formula."""
    names, places = (
        record.item_names(),
        [record.columns[i.columns[0]].item for i in record.fit.layout.items],
    )
    pairs = sorted(
        (sorted(places[at] for at in r.items), r.value, r.df) for r in record.fit.residuals
    )
    rows = [(names[a], names[b] + NEXT_WAVE * (a == b), value, df) for (a, b), value, df in pairs]
    return pd.DataFrame(rows, columns=["item1", "item2", "bvr", "df"])


def classification(record: ClassRecord) -> pd.DataFrame:
    joint, every = np.array(record.fit.classification), classes(record, record.numbers)
    totals = joint.sum(axis=1, keepdims=True)
    means = joint / np.where(totals > 0, totals, np.nan)
    return pd.DataFrame(means, pd.Index(every, name="likeliest"), pd.Index(every, name="class"))


def tree(record: ClassRecord) -> pd.DataFrame:
    def named(group: Sequence[int]) -> str:
        return record.name_of(*(at + 1 for at in group))

    rows = [
        (record.n_classes - done, named(each.first), named(each.second), each.share, each.confusion)
        for done, each in enumerate(merges(record.fit), 1)
    ]
    types = {"n_classes": int, "first": str, "second": str, "share": float, "confusion": float}
    return pd.DataFrame(rows, columns=[*types]).astype(types)


def glance(record: ClassRecord) -> pd.DataFrame:
    design = record.design
    return (
        path(record)
        .tail(1)
        .reset_index(drop=True)
        .assign(
            identified=record.fit.identified,
            nobs=record.nobs,
            n_dropped=sum(record.dropped.values()),
            n_items=len(record.fit.layout.items),
            effective_nobs=record.effective_nobs,
            design_df=np.nan if design is None else design.df,
        )
    )
