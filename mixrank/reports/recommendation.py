"""What every summary and report says of the recommended model: how many classes, why, how sure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from mixrank.checks import constants
from mixrank.checks.findings import Findings
from mixrank.reports.document import Facts, Section
from mixrank.reports.words import classes, counted, in_words, label, model_in_words, sentences, when
from mixrank.results.count import FitRecord

_MOST_NAMED = 4
_LONGEST_FORMULA = 600
_SKIPPED = {
    "one class": "The tests found no dependence between items, so there was nothing to check.",
    "split": "The checks were not run, because '|' lets the items on a side depend on each other.",
    "unrelated": (
        "The checks could not run: in the few cells that they cut each item into, no two items "
        "are clearly related."
    ),
}


def facts(
    findings: Findings, names: Sequence[str], with_estimate: bool = True
) -> list[tuple[str, str]]:
    """Return the lines that say why, and how sure. `names` are the items'."""
    sure = "This is a choice by fit, and not a test."
    if findings.rule in ("tests", "rank"):
        sure = "The tests are large-sample, and there may be more classes than they can show."
    if with_estimate and findings.estimate > findings.n_components:
        needed = classes(findings.estimate)
        sure += f" It would take at least {needed} to make all the items independent."
    return [("Why", _why(findings, names)), ("How sure", sentences(sure, kinds(findings)))]


def model(findings: Findings, names: Sequence[str]) -> str:
    """Describe the recommended model in a phrase."""
    links = when(findings.links, f", with links between {linked(findings, names)}")
    return f"{classes(findings.n_components)}{model_in_words(findings.wanted)}{links}"


def linked(findings: Findings, names: Sequence[str]) -> str:
    """Name the items that depend on each other within classes."""
    if sum(map(len, findings.blocks)) > _MOST_NAMED:
        return f"the items in {counted(len(findings.blocks), 'small group')}"
    return ", and also ".join(_group(block, names) for block in findings.blocks)


def _why(findings: Findings, names: Sequence[str]) -> str:
    count, number = findings.n_components, classes(findings.n_components)
    allowed = f"dependence is allowed between {linked(findings, names)}"
    if findings.rule == "elbow":
        return (
            f"The gain in log-likelihood falls most steeply after {number} (the elbow). Further "
            "classes still improve the fit, as they do wherever items are related within classes."
        )
    if findings.rule == "profile":
        return (
            f"Among the profile models that were tried, one with {number} is best by ICL, a "
            "criterion that favours well-separated classes."
        )
    if findings.rule == "gradations":
        return f"With one trait within the classes, ICL was best at {number} (mixrank 0.1's rule)."
    if findings.rule == "traits":
        return "So many classes stand in for the traits (mixrank 0.1's rule)."
    if count == 1:
        if findings.blocks:
            return f"No second class is needed once {allowed}."
        if findings.estimate > 1:
            return "These items cannot identify a second class."
        return "The rank tests found no dependence between the items."
    even, least = when(findings.blocks, f", even if {allowed}"), count - constants.MARGIN
    bic = when(findings.rule == "rank" and least > 1, f", and BIC supports at least {least}")
    is_limit = count < findings.estimate and not findings.blocks
    limit = when(is_limit, " These items cannot identify more.")
    return f"The rank tests reject fewer classes{even}{bic}.{limit}"


def kinds(findings: Findings) -> str:
    """Say whether the classes are distinct kinds, or degrees of one thing."""
    if findings.skipped is not None or findings.n_components == 1:
        return ""
    separated = "Gaps with few cases in them separate the classes"
    if findings.groups >= findings.n_components:
        return f"{separated}, so they look like distinct kinds."
    if findings.groups > 1:
        return f"{separated} into {findings.groups} distinct kinds."
    if findings.verdict == "classes":
        return "Classes fit better than continuous traits alone."
    unseparated = "No gap was found between the classes, so they"
    if findings.verdict == "trait":
        traits = counted(findings.traits or 1, "continuous trait")
        about = when(findings.traits != 1, "about ")
        return f"{unseparated} seem to differ by degree, on {about}{traits}."
    return f"{unseparated} may be kinds or degrees of one thing."


def _group(items: Sequence[int], names: Sequence[str]) -> str:
    return in_words(label(names[item]) for item in items)


def checks_section(record: FitRecord) -> Section | None:
    if record.checked is None:
        return None
    title, findings, names = "The checks", record.checked.findings, record.item_names()
    if findings.skipped is not None:
        return Section(title, (_SKIPPED[findings.skipped],))
    lines = [("Dependent items", " ".join(_dependence(findings, names)))]
    if findings.blocks:
        formula = record.checked.formula
        shown = formula if len(formula) <= _LONGEST_FORMULA else "It is long: see checks.formula."
        lines.append(("Formula", shown))
    if findings.lead is not None:
        lines.append(("Lead", f"{findings.lead:,.0f} in BIC or ICL, of classes over traits alone"))
    if findings.z is not None:
        lines.append(("Vuong's z", f"{findings.z:.1f}, of classes over traits alone"))
    lines.append(("Limits", " ".join(limits(findings, record.nobs))))
    caveat = (
        "The checks compare quick fits, in large-sample terms. They are a guide, and not tests "
        "with a guarantee. A trait is a scale on which people differ by degrees."
    ) + when(findings.blocks, " In the formula, a:b joins a and b into one item, called a block.")
    return Section(title, (Facts(tuple(line for line in lines if line[1])), caveat))


def _dependence(findings: Findings, names: Sequence[str]) -> Iterator[str]:
    if not findings.can_join and not findings.blocks:
        yield "There are too few related items to tell a dependent pair from a class."
    elif not findings.blocks:
        yield "The recommended model has no links."
    if findings.blocks:
        groups = "; ".join(_group(block, names) for block in findings.blocks)
        yield f"These seem to depend on each other within classes: {groups}."
        yield "A class that rests on these items alone would look the same."
    if findings.tie is not None:
        yield f"Joining {_group(findings.tie, names)} in their place fits as well."
    elif findings.blocks and len(findings.examined) == constants.FEWEST_ITEMS + 1:
        yield "Among four items, joining the other two often fits as well."


def limits(findings: Findings, nobs: int) -> Iterator[str]:
    """Say what the checks left out."""
    if findings.thinned_to is not None:
        used = f"{findings.thinned_to:,} of the {nobs:,} cases"
        yield f"The choice rests on fits to {used}, at random."
    if findings.related > len(findings.examined):
        yield f"It used the {len(findings.examined)} most related items of {findings.related:,}."
    if findings.estimate > findings.fitted_classes == constants.MOST_CLASSES:
        yield f"The models had at most {constants.MOST_CLASSES} classes."
