"""Fitted classes as data frames.

A frame of estimates is a filter of the record's long table, with the keys that apply as its first
columns. Any of group, type and wave that its rows differ by come before those. What could not be
computed is NaN.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixrank.core.sample import DISCRETE
from mixrank.inference.criteria import charges
from mixrank.inference.description import MISSING_LABEL
from mixrank.inference.estimates import POOLED, Estimate, JointTest, holm, keyed, pivot, select
from mixrank.inference.grouping import Alternative
from mixrank.inference.patterns import categorical, expected
from mixrank.inference.tree import merges
from mixrank.results.records import ClassRecord

NEXT_WAVE = " (next wave)"
_NUMBERS = ("estimate", "std_error", "conf_low", "conf_high")
# The columns that are not named as their keys are.
_KEYS = {
    "class": "number",
    "to": "number",
    "from": "versus",
    "outcome": "item",
    "covariate": "item",
    "value": "level",
}


class InvarianceTests(NamedTuple):
    """Two frames: the nested ``models``, and a score test for each of the ``items``."""

    models: pd.DataFrame
    items: pd.DataFrame


def classes(record: ClassRecord, numbers: Iterable[int]) -> Any:
    """Return a column of classes: their names as categories, or their numbers. 0 is missing."""
    codes = np.array([*numbers], dtype=int)
    if record.names:
        return pd.Categorical.from_codes(codes - 1, record.names)
    return codes if codes.all() else pd.arrays.IntegerArray(codes, codes == 0)


def labels_of(record: ClassRecord, axis: str) -> list[Any]:
    """Return the labels of the groups, types or waves. Types and numbered waves are numbers."""
    labels = record.axes[axis]
    is_numbered = axis != "group" and all(x.isdecimal() and x == str(int(x)) for x in labels)
    return [*map(int, labels)] if is_numbered else [*labels]


def _column(record: ClassRecord, rows: Sequence[Estimate], key: str) -> Any:
    values = [getattr(row, key) for row in rows]
    if key in record.axes:
        labels = [None, *labels_of(record, key)]
        return [labels[at] for at in values]
    if key in ("number", "versus"):
        return classes(record, values)
    return values if key in ("item", "level", "term") else np.array(values, float)


def estimates(
    record: ClassRecord, rows: Sequence[Estimate], *keys: str, tested: bool = False
) -> pd.DataFrame:
    """Return the columns `keys` of these rows, and their numbers, with p-values if `tested`."""
    names = [*record.axes_of(rows), *keys, *_NUMBERS]
    if tested:
        names.append("p_value")
    if any(row.fmi is not None for row in rows):
        names.append("fmi")
    return pd.DataFrame({name: _column(record, rows, _KEYS.get(name, name)) for name in names})


def tests(given: Sequence[JointTest | None]) -> pd.DataFrame:
    """Return one row a joint test. That of a χ² has an infinite ``df_resid``."""
    names = ["statistic", "df", "df_resid", "p_value"]
    rows = [[getattr(test, name, None) for name in names] for test in given]
    table = pd.DataFrame(rows, columns=names, dtype=float)
    table.loc[table["statistic"].notna() & table["df_resid"].isna(), "df_resid"] = np.inf
    return table


def _tests_of(record: ClassRecord, rows: Sequence[Estimate]) -> pd.DataFrame:
    """Return the joint test that each of these rows is part of."""
    by_key = {(test.component, test.item): test for test in record.tests}
    return tests([by_key.get((row.component, row.item)) for row in rows])


def shares(record: ClassRecord) -> pd.DataFrame:
    """Return the shares of the whole population, at the first wave if there are waves."""
    rows = record.rows("share", group=0, type=0, wave=int(record.has_waves))
    return estimates(record, keyed(rows, wave=0), "class").set_index("class")


def detailed_shares(record: ClassRecord) -> pd.DataFrame | None:
    """Return the shares in each combination of the fit's groups, types and waves."""
    return estimates(record, record.detailed("share"), "class") if record.axes else None


def group_shares(record: ClassRecord) -> pd.DataFrame | None:
    """Return the shares in each group and type, at the first wave if there are waves."""
    rows = keyed([row for row in record.detailed("share") if row.wave <= 1], wave=0)
    return estimates(record, rows, "class") if record.axes_of(rows) else None


def types(record: ClassRecord) -> pd.DataFrame | None:
    """Return the types' shares of the schools, in each group if the schools lie within groups."""
    rows = [row for row in record.rows("size") if row.type]
    rows = [row for row in rows if row.group] or rows
    return estimates(record, rows).set_index("type") if rows else None


def profiles(record: ClassRecord) -> pd.DataFrame:
    rows = record.detailed("profile")
    table = estimates(record, rows, "item", "level", "class")
    if record.variable_labels.keys() & {*table["item"]}:
        table["label"] = [record.variable_labels.get(row.item, row.item) for row in rows]
    return table


def effects(record: ClassRecord) -> pd.DataFrame | None:
    """Return the coefficients of trajectories or regressions. A shared one has no class."""
    if record.paths is None:
        return None
    terms = getattr(record.fit.model.families[0], "terms", ())
    rows = [row for row in record.rows("association") if row.term in terms]
    rows.sort(key=lambda row: row.number or np.inf)
    return estimates(record, rows, "class", "term", tested=True)


def variances(record: ClassRecord) -> pd.DataFrame:
    """Return the parameters of trajectories or regressions that are no `effects`."""
    terms = getattr(record.fit.model.families[0], "terms", ())
    rows = [row for row in record.rows("association") if row.term not in terms]
    return estimates(record, rows, "class", "term")


def transitions(record: ClassRecord) -> pd.DataFrame:
    return estimates(record, record.detailed("transition"), "from", "to")


def transitions_at(record: ClassRecord) -> pd.DataFrame | None:
    """Return the transitions at some values of covariates, which are numbers if they all can be."""
    if not (rows := record.rows("transition_at")):
        return None
    table = estimates(record, rows, "covariate", "value", "from", "to")
    numbers = pd.to_numeric(table["value"], errors="coerce")
    return table if numbers.isna().any() else table.assign(value=numbers)


def wave_entropy(record: ClassRecord) -> pd.Series:
    values = {
        labels_of(record, "wave")[row.wave - 1]: row.estimate for row in record.rows("entropy")
    }
    return pd.Series(values, dtype=float, name="entropy").rename_axis("wave")


def coefficients(record: ClassRecord) -> pd.DataFrame | None:
    """Return the log odds of the classes or of the transitions, and then any direct effects."""
    if not (rows := record.rows("coefficient", "transition_coefficient", "direct")):
        return None
    table = estimates(record, rows, "to" if record.has_waves else "class", "term", tested=True)
    if record.has_waves:
        origins = (0 if row.component == "coefficient" else row.versus for row in rows)
        table.insert(0, "from", classes(record, origins))
    with np.errstate(over="ignore"):
        ratios = np.exp(table[["estimate", "conf_low", "conf_high"]].to_numpy())
    table[["odds_ratio", "odds_ratio_low", "odds_ratio_high"]] = ratios
    table = table.join(_tests_of(record, rows).rename(columns={"p_value": "joint_p_value"}))
    if record.rows("direct"):
        for key in ("item", "level"):
            table[key] = [getattr(r, key) if r.component == "direct" else np.nan for r in rows]
    if record.regression is not None and (joint := record.regression.joint) is not None:
        moved = [row.estimate for row in record.rows("one_step_share")]
        table.attrs.update(llf=joint.loglik, n_params=joint.parameters, shares=moved)
    return table


def predicted_shares(record: ClassRecord) -> pd.DataFrame:
    """Return the predictions of a record that has them for one covariate."""
    rows = record.rows("prediction")
    table = estimates(record, rows, "covariate", "value", "class")
    return table.astype({"value": float}) if rows[0].item in record.numeric_covariates else table


def outcomes(record: ClassRecord, pairwise: bool, named: bool) -> pd.DataFrame:
    """Return the outcomes or their differences, with the column ``outcome`` if `named`."""
    keys = ["outcome", "level", "class"] if named else ["level", "class"]
    if pairwise:
        rows = record.rows("difference")
        table = estimates(record, rows, *keys, "versus", tested=True)
        return table.assign(p_adjusted=_column(record, rows, "p_adjusted"))
    rows = record.rows("outcome", "slope")
    table = estimates(record, rows, *keys, tested=True)
    table = table.join(_tests_of(record, rows).drop(columns="p_value"))
    if record.rows("slope"):
        table["term"] = [row.term or np.nan for row in rows]
    return table


def outcome_effects(record: ClassRecord) -> pd.DataFrame:
    """Return the coefficients of a record that has one outcome's regression."""
    rows = record.rows("effect")
    equal = {test.term: test.p_value for test in select(record.tests, "effect")}
    table = estimates(record, rows, "class", "term", tested=True)
    return table.assign(p_equal=np.array([equal.get(row.term) for row in rows], float))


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


def glance(record: ClassRecord) -> pd.DataFrame:
    last = path(record).tail(1).reset_index(drop=True)
    if test := select(record.tests, "constraints"):
        last = last.join(tests(test).add_prefix("lr_"))
    return last.assign(
        identified=record.fit.identified,
        nobs=record.nobs,
        n_dropped=sum(record.dropped.values()),
        n_items=len(record.fit.layout.items),
        effective_nobs=record.effective_nobs,
        design_df=np.nan if record.design is None else record.design.df,
    )


def _candidates(record: ClassRecord, fits: Sequence[Alternative]) -> pd.DataFrame:
    table = pd.DataFrame(
        {"llf": [fit.loglik for fit in fits], "n_params": [fit.parameters for fit in fits]}
    )
    penalties = {name: charges(record.nobs)[name] for name in ("aic", "bic")}
    if record.schools is not None:
        penalties["bic_schools"] = charges(record.schools.count)["bic"]
    for name, penalty in penalties.items():
        table[name] = penalty * table["n_params"] - 2 * table["llf"]
    return table


def _tested_path(
    record: ClassRecord, counted: str, fits: Sequence[Alternative], **tested: Sequence[float]
) -> pd.DataFrame:
    """Return the fits with the rank tests' p-values, of which that in row k tests k − 1."""
    table, numbers = _candidates(record, fits), [int(fit.name) for fit in fits]
    table.insert(0, counted, numbers)
    for name, pvalues in tested.items():
        table[name] = np.array([*map(dict(enumerate(pvalues, 2)).get, numbers)], dtype=float)
    return table


def type_path(record: ClassRecord) -> pd.DataFrame | None:
    schools = record.schools
    return schools and _tested_path(record, "n_types", schools.path, rank_p=schools.pvalues)


def wave_path(record: ClassRecord) -> pd.DataFrame:
    waves = record.waves
    assert waves is not None
    tested = {"rank_p": waves.within_pvalues, "carry_over_p": waves.carry_over_pvalues}
    return _tested_path(record, "n_classes", waves.path, **tested)


def item_tests(record: ClassRecord) -> list[JointTest]:
    """Return the items' tests of invariance, in the order of the formula."""
    names = record.item_names()
    return sorted(select(record.tests, "invariance"), key=lambda test: names.index(test.item))


def invariance(record: ClassRecord) -> InvarianceTests:
    fits, of_items = record.invariance_models, item_tests(record)
    models = _candidates(record, fits).join(tests([fit.test for fit in fits]))
    models.insert(0, "model", [fit.name for fit in fits])
    items = tests(of_items).assign(p_adjusted=holm([test.p_value for test in of_items]))
    items.insert(0, "item", [test.item for test in of_items])
    return InvarianceTests(models, items)


def residuals(record: ClassRecord) -> pd.DataFrame:
    """Return the bivariate residuals, with the pairs in the order of the formula."""
    names = record.item_names()
    places = [record.columns[item.columns[0]].item for item in record.fit.layout.items]
    pairs = sorted(
        (sorted(places[at] for at in r.items), r.value, r.df) for r in record.fit.residuals
    )
    rows = [
        (names[a], names[b] + NEXT_WAVE if a == b else names[b], value, df)
        for (a, b), value, df in pairs
    ]
    return pd.DataFrame(rows, columns=["item1", "item2", "bvr", "df"])


def classification(record: ClassRecord) -> pd.DataFrame:
    joint, every = np.array(record.fit.classification), classes(record, record.numbers)
    totals = joint.sum(axis=1, keepdims=True)
    means = joint / np.where(totals > 0, totals, np.nan)
    return pd.DataFrame(means, pd.Index(every, name="likeliest"), pd.Index(every, name="class"))


def diagnostics(record: ClassRecord) -> pd.DataFrame:
    """Return each class's counts, and how well it is told apart."""
    joint = np.array(record.fit.classification)
    share, right = shares(record)["estimate"], np.diag(classification(record)).clip(max=1)
    return pd.DataFrame(
        {
            "share": share,
            "count": record.nobs * share,
            "assigned": (record.nobs * joint.sum(axis=1)).round(6),
            "avepp": right,
            "occ": (1 - share) * right / (share * (1 - right)),
        }
    )


def separation(record: ClassRecord) -> pd.DataFrame | None:
    """Return how far apart each pair of classes is on each item, in SDs within those classes.

    Answers are scored so as to make that largest. With T = Σ (p − q)² / 2 (p + q) over them, it is
    √(4T / (1 − T)), which for two answers is the difference of their means over the pooled SD.
    """
    if record.paths is not None:
        return None
    first, second = np.triu_indices(record.n_classes, 1)
    by_item, distances, ratios = pivot(record.rows("profile", **POOLED), "item"), [], []
    for column in record.columns:
        values = np.array([row.estimate for row in by_item[column.name]], float)
        p, q = (values.reshape(-1, record.n_classes)[:, at] for at in (first, second))
        with np.errstate(all="ignore"):
            if column.kind in DISCRETE:
                explained = np.sum((p - q) ** 2 / (p + q + 1e-300), axis=0).clip(max=2) / 2
                distances.append(np.sqrt(4 * explained / (1 - explained)))
            else:
                distances.append(abs(p[0] - q[0]) / np.sqrt((p[1] ** 2 + q[1] ** 2) / 2))
            ratios.append(
                p[1] * q[0] / (p[0] * q[1])
                if len(p) == 2 and column.kind in DISCRETE
                else np.nan * p[0]
            )
    return pd.DataFrame(
        {
            "class": classes(record, first.repeat(len(by_item)) + 1),
            "versus": classes(record, second.repeat(len(by_item)) + 1),
            "item": [*by_item] * len(first),
            "distance": np.ravel(distances, "F"),
            "odds_ratio": np.ravel(ratios, "F"),
        }
    )


def patterns(record: ClassRecord) -> pd.DataFrame:
    """Return the answers of the record's patterns, their counts, and their classes."""
    entries = [record.codebook.entries[at] for at in categorical(record.fit)]
    answers = [
        [(*e.labels, MISSING_LABEL, None)[code] for e, code in zip(entries, p.codes, strict=True)]
        for p in record.patterns
    ]
    joint = expected(record.fit, record.patterns)
    counts = {
        "observed": [pattern.observed for pattern in record.patterns],
        "expected": joint.sum(axis=0),
        "latent_class": classes(record, joint.argmax(axis=0) + 1),
        **{f"prob_{record.name_of(k)}": joint[k - 1] / joint.sum(axis=0) for k in record.numbers},
    }
    named = pd.DataFrame(answers, columns=[entry.name for entry in entries], dtype="string")
    return pd.concat([named, pd.DataFrame(counts)], axis=1)


def tree(record: ClassRecord) -> pd.DataFrame:
    def named(group: Sequence[int]) -> str:
        return record.name_of(*(at + 1 for at in group))

    rows = [
        (record.n_classes - done, named(m.first), named(m.second), m.share, m.confusion)
        for done, m in enumerate(merges(record.fit), 1)
    ]
    dtypes = {"n_classes": int, "first": str, "second": str, "share": float, "confusion": float}
    return pd.DataFrame(rows, columns=[*dtypes]).astype(dtypes)
