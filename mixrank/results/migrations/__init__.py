"""Everything that serves the stored formats of earlier releases.

A step here changes a JSON document, in place, from one format to the next. It knows no class of the
package, so it stays right whatever becomes of them. A key that the present record has a default
for needs no step. `pickles` opens the old pickles of things that are not results.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any

Document = dict[str, Any]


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
        from mixrank.engine.parts import Profile  # SHIM

        if findings["profile"] and hasattr(Profile, "_fields"):  # SHIM
            findings["profile"] = [*findings["profile"].values()]  # SHIM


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
    _renamed(document)  # SHIM
    from mixrank.engine.layout import Scale  # SHIM

    for margin in fit["model"]["layout"]["margins"]:  # SHIM
        if margin["scale"] and hasattr(Scale, "_fields"):  # SHIM
            margin["scale"] = [*margin["scale"].values()]  # SHIM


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


def _renamed(value: Any) -> None:  # SHIM
    if isinstance(value, dict) and "name" in value and value.keys() & {"estimate", "statistic"}:
        value["item"] = value["name"]
    elif isinstance(value, (dict, list)):
        for inner in value.values() if isinstance(value, dict) else value:
            _renamed(inner)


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
                # This inverts the formulas of `inference.pooling`. An F of 0 was cut off there.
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
