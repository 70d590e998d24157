"""Everything that serves the stored formats of earlier releases.

A step here changes a JSON document, in place, from one format to the next. It knows no class of the
package, so it stays right whatever becomes of them. A key that the present record has a default
for needs no step. `pickles` opens the old pickles of things that are not results.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, cycle
from typing import Any

Document = dict[str, Any]
_Rows = tuple[list[Document], list[Document]]
"""Estimates and joint tests, with the keys of the long table."""


def _count_1(document: Document) -> None:
    """Format 1 has no subset and no checks. It has no held-out bound, so it keeps the theorem's."""
    document.update(subset=None, checked=None)


def _count_2(document: Document) -> None:
    """Format 2 has the checks' blocks, but not the links within them."""
    document.update(variable_labels={}, imputations=None)
    if (checked := document["checked"]) is not None:
        checked["unjoined"] = checked["findings"]["profile"] = None


def _count_3(document: Document) -> None:
    """Name the rule that gave the checks' number, which a flag and the verdict implied."""
    if (checked := document["checked"]) is not None:
        findings = checked["findings"]
        rule = "traits" if findings["verdict"] == "trait" else "tests"
        if findings["graded"]:
            rule = "profile" if findings["profile"] else "gradations"
        findings.update(rule=rule, estimate=document["decision"]["n_components"])


def _classes_1(document: Document) -> None:
    """Format 1 has only independent items, and lacks what only the rows could give."""
    fit, design = document["fit"], document["design"]
    layout = fit["layout"]
    fit["model"] = {
        "layout": layout,
        "structure": {"name": "shares", "items": [], "settings": {}},
        "families": [{"name": "tables", "items": [*range(len(layout["items"]))], "settings": {}}],
    }
    fit.update(associations=[], overlap=None, covariance=None, imputed=[])
    for classes, step in enumerate(fit["path"], 1):
        step["classes"] = classes
    for margin in layout["margins"]:
        margin["scale"] = None

    nobs = document["nobs"] if design is None else design["effective_nobs"]
    per_missing = (document["missing"] == "pairwise") / document["nobs"]
    answered = {
        column["name"]: 1 - column["missing"] * per_missing
        for column in document["columns"]
        if column["kind"] != "continuous"
    }
    for row in (*fit["shares"], *fit["profiles"], *document["coefficients"]):
        row["df"] = design and design["df"]
    for row in fit["shares"]:
        row["size"] = nobs
    for row in fit["profiles"]:
        if row["name"] in answered:
            share = fit["shares"][row["number"] - 1]["estimate"]
            row["size"] = nobs * share * answered[row["name"]]

    regression = {"coefficients": document["coefficients"], "reference": 1, "terms": []}
    regression |= {"tests": [], "nobs": None, "joint": None, "curves": []}
    document["regression"] = regression if document["coefficients"] else None
    document.update(variable_labels={}, imputations=None, formula=None, outcomes=[], grouping=None)


def _classes_2(document: Document) -> None:
    """Put the estimates of format 2 in one table. Only a warning said that a class collapsed."""
    fit = document["fit"]
    fit["path"][-1]["proper"] = not any("almost no spread" in note for note in document["notes"])
    document["class_notes"] = [*_class_notes(document["notes"])]
    document["has_implied_sds"] = True
    document["implied_moments"] = _moments(document)
    _drop_skews(document)
    _drop_dummy_cells(fit["model"]["layout"])
    estimates, tests = zip(
        *(step(document) for step in (_of_fit, _of_axes, _of_second_steps)), strict=True
    )
    fit.update(estimates=[*chain(*estimates)], tests=[*chain(*tests)])
    fit["model"]["free"] = []
    if document["grouping"] is not None:
        _to_hierarchy(document)


def _drop_dummy_cells(layout: Document) -> None:
    """Take from each measurement the one cell that it had in format 2."""
    layout["columns"] = layout["margins"]
    for item in layout["items"]:
        if (column := layout["columns"][item["columns"][0]])["scale"]:
            column["size"], item["cells"] = 0, []


def _drop_skews(document: Document) -> None:
    """Drop the last columns of the parameters, where each trait had a skew that was always 0."""
    fit, grouping = document["fit"], document["grouping"]
    if "skewed" in (settings := fit["model"]["families"][-1]["settings"]):
        width = len(fit["parameters"][0]) - len(settings["points"][0])
        for source in (fit, *fit["imputed"], *(grouping["strata"] if grouping else ())):
            source["parameters"] = [row[:width] for row in source["parameters"]]


def _moments(document: Document) -> dict[str, tuple[float, float]]:
    """Put each continuous item's mean and standard deviation together from the classes' own."""
    # An item that one group was not asked has no pooled profile, but the other groups have theirs.
    grouping = document["grouping"]
    parts = grouping["strata"] if grouping and grouping["free"] else [document["fit"]]
    moments = {}
    for name in (c["name"] for c in document["columns"] if c["kind"] == "continuous"):
        classes = []
        for part in parts:
            size = part["size"]["estimate"] if "size" in part else 1.0
            own = {
                (e["level"], e["number"]): e["estimate"]
                for e in part["profiles"]
                if e["name"] == name
            }
            classes += [
                (size * share["estimate"], own["mean", k], own["sd", k])
                for k, share in enumerate(part["shares"], 1)
                if own["mean", k] is not None
            ]
        if total := sum(weight for weight, _, _ in classes):
            mean = sum(weight * m for weight, m, _ in classes) / total
            variance = sum(w * (sd**2 + (m - mean) ** 2) for w, m, sd in classes) / total
            moments[name] = mean, variance**0.5 or 1.0
    return moments


def _keyed(
    rows: Iterable[Document], component: str, name: str = "item", /, **keys: Any
) -> list[Document]:
    """Give rows of format 2 their component and these keys. Their name becomes the key `name`."""
    return [row | {"component": component, name: row["name"]} | keys for row in rows]


def _of_fit(document: Document) -> _Rows:
    fit = document["fit"]
    rows = _keyed(fit["shares"], "share") + _keyed(fit["profiles"], "profile")
    return rows + _keyed(fit["associations"], "association", "term"), []


def _of_axes(document: Document) -> _Rows:
    """Return the rows of the groups, the types or the waves, of which format 2 has at most one."""
    if (grouping := document["grouping"]) is None:
        return [], []
    axis, waves, rows = grouping["kind"][:-1], grouping["chain"], []
    for at, stratum in enumerate(grouping["strata"], 1):
        rows += _keyed([] if waves else [stratum["size"]], "size", **{axis: at})
        rows += _keyed(stratum["shares"], "share", **{axis: at})
        rows += _keyed(stratum["profiles"], "profile", **{axis: at})
    tests = _keyed(grouping["invariance"]["items"] if grouping["invariance"] else (), "invariance")
    if waves is None:
        return rows, tests
    for move in waves["transitions"]:
        rows += _keyed([move["value"]], "transition", wave=move["step"], versus=move["origin"])
    for move in waves["coefficients"]:
        # The first wave's reference is the class that has no coefficients.
        others = {m["value"]["number"] for m in waves["coefficients"] if not m["origin"]}
        versus = move["origin"] or min({*range(1, len(others) + 2)} - others)
        component = "transition_coefficient" if move["origin"] else "coefficient"
        keys = {"versus": versus, "item": move["value"]["level"], "level": ""}
        rows += _keyed([move["value"]], component, "term", **keys)
    return rows, tests + _keyed(waves["tests"], "transition_coefficient")


def _of_second_steps(document: Document) -> _Rows:
    rows, tests = [], []
    if (regression := document["regression"]) is not None:
        terms, curves, joint = (
            cycle(regression["terms"] or [""]),
            regression["curves"],
            regression["joint"],
        )
        for row, term in zip(regression["coefficients"], terms, strict=False):
            rows += _keyed([row], "coefficient", "term", item=term, versus=regression["reference"])
        tests += _keyed(regression["tests"], "coefficient")
        rows += _keyed((row for curve in curves for row in curve["shares"]), "prediction")
        regression["numeric"] = [curve["name"] for curve in curves if curve["is_numeric"]]
        if joint is not None:
            for k, share in enumerate(joint["shares"], 1):
                rows.append({"component": "one_step_share", "number": k, "estimate": share})
            rows += _keyed(joint["profiles"], "one_step_profile")
            for effect in joint["direct"]:
                rows += _keyed([effect["value"]], "direct", "term", item=effect["item"])
    for outcome in document["outcomes"]:
        document["adjusted_for"] = outcome["adjusted_for"]
        rows += _keyed(outcome["estimates"], "outcome")
        tests += _keyed([outcome["test"]], "outcome", nobs=outcome["nobs"])
        for pair in outcome["differences"]:
            keys = {"versus": pair["versus"], "p_adjusted": pair["adjusted_p"]}
            rows += _keyed([pair["value"]], "difference", **keys)
    return rows, tests


def _to_hierarchy(document: Document) -> None:
    """Store the model that was fitted, where format 2 has a pooled one beside its parts."""
    fit, old = document["fit"], document["grouping"]
    kind, strata, waves = old["kind"], old["strata"], old["chain"]
    settings = {"classes": len(fit["parameters"]), kind: len(strata)}
    plain = [stratum["parameters"] for stratum in strata]
    shares = [[row[0] for row in parameters] for parameters in plain]
    sizes, labels = [s["size"]["estimate"] for s in strata], [s["label"] for s in strata]
    invariance = old["invariance"]["models"] if old["invariance"] else []
    for model in invariance[1:]:
        model["test"]["item"] = model["test"]["name"]
    grouping = {"checksum": old["pooled_loglik"], "invariance": invariance}
    if kind == "groups":
        structure = {"group_sizes": sizes, "first": [[row] for row in shares]}
        grouping["groups"] = old | {"labels": labels, "keys": [s["key"] for s in strata]}
    elif kind == "types":
        structure = {"type_sizes": sizes, "first": shares}
        grouping["schools"] = old | {"count": old["units"]}
    else:
        settings["equal_transitions"] = waves["is_tied"]
        structure = {"first": shares[0], "transitions": waves["moves"]}
        tests = {"within_pvalues": waves["wave_pvalues"], "carry_over_pvalues": old["pvalues"]}
        grouping["waves"] = old | waves | tests | {"labels": labels}
    document["grouping"] = grouping
    fit["model"]["structure"] = {"name": "hierarchy", "items": [], "settings": settings}
    fit["model"]["free"] = old["free"]
    fit["parameters"] = {"structure": structure, "plain": plain}
    for imputed in fit["imputed"]:
        # Only its pooled parameters were kept, so every group, type or wave gets those.
        pooled = [row[0] for row in imputed["parameters"]]
        alike = structure | {"first": pooled, "transitions": pooled}
        imputed["parameters"] = {"structure": alike, "plain": imputed["parameters"]}


# Quoted text is matched first, so that a user's own words stay as they are.
_CLASS_NUMBERS = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*")|\b[Cc]lass (\d+(?:, \d+)*)\b(?![.,]\d|%)"""
)


def _class_notes(notes: list[str]) -> Iterator[list[str | int]]:
    """Cut each note that says "class 2" or "class 1, 3" into its text and those numbers."""
    for note in notes:
        parts, done = list[str | int](), 0
        for listed in filter(lambda match: match[1], _CLASS_NUMBERS.finditer(note)):
            for number in re.compile(r"\d+").finditer(note, *listed.span(1)):
                parts += [note[done : number.start()], int(number[0])]
                done = number.end()
        if parts:
            yield [*parts, note[done:]]


def _comparison_1(document: Document) -> None:
    """Name the VLMR test of format 1, which was Mplus's, and recover G² from each pooled F."""
    document.update(vlmr="mplus", recommended=None)
    imputations = document["series"][0]["fits"][0]["imputations"]
    for series in document["series"]:
        for test in filter(None, (evidence["fit"] for evidence in series["evidence"])):
            test["item"] = "G2"
            if test["df_resid"] is not None:
                # This inverts the pooling of the imputations. An F of 0 was cut off there.
                count, df, f = len(imputations["labels"]), test["df"], test["statistic"]
                increase = 1 / ((test["df_resid"] * df ** (3 / count) / (count - 1)) ** 0.5 - 1)
                mean = df * (f * (1 + increase) + increase * (count + 1) / (count - 1))
                test.update(statistic=mean if f else None, df_resid=None)


MIGRATIONS: dict[str, list[Callable[[Document], None]]] = {
    "MixRankResults": [_count_1, _count_2, _count_3],
    "ClassResults": [_classes_1, _classes_2],
    "TransitionResults": [_classes_2],
    "ClassComparison": [_comparison_1],
}
"""By the name of a result's class, the steps from format 1 to format 2, and so on."""
