"""What every summary and report says of the recommended model: how many classes, why, how sure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from mixrank.checks import constants
from mixrank.checks.findings import Findings
from mixrank.reports.document import Facts, Section
from mixrank.reports.record import FitRecord
from mixrank.reports.words import classes, counted, in_words, label, model_in_words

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
RULE = (
    "The number of classes was chosen by a fixed rule. It takes the number that rank tests need, "
    "with a few dependent pairs of items linked, if that is at most one above the number that BIC "
    "chooses. Otherwise it takes the elbow, where the gain in log-likelihood falls most steeply."
)
RULE_FOR_MEASUREMENTS = (
    "Where profile models fit the continuous items better than histograms, the best of them by ICL "
    "(Biernacki et al., 2000) decides, unless a single class beats it or the tests and BIC agree."
)


def facts(
    found: Findings, names: Sequence[str], with_estimate: bool = True
) -> list[tuple[str, str]]:
    """Return the lines that say why, and how sure. `names` are the items'."""
    sure = [how_sure(found), *[independence(found)] * with_estimate, kinds(found)]
    return [("Why", why(found, names)), ("How sure", " ".join(filter(None, sure)))]


def linked(found: Findings, names: Sequence[str]) -> str:
    """Name the items that depend on each other within classes."""
    if sum(map(len, found.blocks)) > _MOST_NAMED:
        return f"the items in {counted(len(found.blocks), 'small group')}"
    return ", and also ".join(_group(block, names) for block in found.blocks)


def why(found: Findings, names: Sequence[str]) -> str:
    count, number = found.n_components, classes(found.n_components)
    allowed = f"dependence is allowed between {linked(found, names)}"
    if found.rule == "elbow":
        return (
            f"The gain in log-likelihood falls most steeply after {number} (the elbow). Further "
            "classes still improve the fit, as they do wherever items are related within classes."
        )
    if found.rule == "profile":
        return (
            f"Among the profile models that were tried, one with {number} is best by ICL, a "
            "criterion that favours well-separated classes."
        )
    if found.rule == "gradations":
        return f"With one trait within the classes, ICL was best at {number} (mixrank 0.1's rule)."
    if found.rule == "traits":
        return "So many classes stand in for the traits (mixrank 0.1's rule)."
    if count == 1:
        if found.blocks:
            return f"No second class is needed once {allowed}."
        if found.estimate > 1:
            return "These items cannot identify a second class."
        return "The rank tests found no dependence between the items."
    return (
        "The rank tests reject fewer classes"
        + f", even if {allowed}" * bool(found.blocks)
        + f", and BIC supports at least {count - constants.MARGIN}"
        * (found.rule == "rank" and count > 1 + constants.MARGIN)
        + "."
        + " These items cannot identify more." * (count < found.estimate and not found.blocks)
    )


def how_sure(found: Findings) -> str:
    if found.rule not in ("tests", "rank"):
        return "This is a choice by fit, and not a test."
    return "The tests are large-sample, and there may be more classes than they can show."


def independence(found: Findings) -> str:
    if found.estimate <= found.n_components:
        return ""
    return f"It would take at least {classes(found.estimate)} to make all the items independent."


def kinds(found: Findings) -> str:
    """Say whether the classes are distinct kinds, or degrees of one thing."""
    if found.skipped is not None or found.n_components == 1:
        return ""
    if found.groups >= found.n_components:
        return "Gaps with few cases in them separate the classes, so they look like distinct kinds."
    if found.groups > 1:
        return (
            f"Gaps with few cases in them separate the classes into {found.groups} distinct kinds."
        )
    if found.verdict == "classes":
        return "Classes fit better than continuous traits alone."
    if found.verdict == "trait":
        traits = "about " * (found.traits != 1) + counted(found.traits or 1, "continuous trait")
        return (
            f"No gap was found between the classes, so they seem to differ by degree, on {traits}."
        )
    return "No gap was found between the classes, so they may be kinds or degrees of one thing."


def model(found: Findings, names: Sequence[str]) -> str:
    """Describe the recommended model in a phrase."""
    links = f", with links between {linked(found, names)}" * bool(found.links)
    return f"{classes(found.n_components)}{model_in_words(found.wanted)}{links}"


def _group(items: Sequence[int], names: Sequence[str]) -> str:
    return in_words([label(names[item]) for item in items])


def checks_section(record: FitRecord) -> Section | None:
    if record.checked is None:
        return None
    title, found, names = "The checks", record.checked.findings, record.item_names()
    if found.skipped is not None:
        return Section(title, (_SKIPPED[found.skipped],), is_detail=True)
    lines = [("Dependent items", " ".join(_dependence(found, names)))]
    if found.blocks:
        formula = record.checked.formula
        shown = formula if len(formula) <= _LONGEST_FORMULA else "It is long: see checks.formula."
        lines.append(("Formula", shown))
    if found.lead is not None:
        lines.append(("Lead", f"{found.lead:,.0f} in BIC or ICL, of classes over traits alone"))
    if found.z is not None:
        lines.append(("Vuong's z", f"{found.z:.1f}, of classes over traits alone"))
    lines.append(("Limits", " ".join(limits(found, record.nobs))))
    caveat = (
        "The checks compare quick fits, in large-sample terms. They are a guide, and not tests "
        "with a guarantee. A trait is a scale on which people differ by degrees."
        + " In the formula, a:b joins a and b into one item, called a block."
        * bool(found.blocks)
    )
    return Section(title, (Facts(tuple(each for each in lines if each[1])), caveat), is_detail=True)


def _dependence(found: Findings, names: Sequence[str]) -> Iterator[str]:
    if not found.can_join and not found.blocks:
        yield "There are too few related items to tell a dependent pair from a class."
    elif not found.blocks:
        yield "The recommended model has no links."
    if found.blocks:
        groups = "; ".join(_group(block, names) for block in found.blocks)
        yield f"These seem to depend on each other within classes: {groups}."
        yield "A class that rests on these items alone would look the same."
    if found.tie is not None:
        yield f"Joining {_group(found.tie, names)} in their place fits as well."
    elif found.blocks and len(found.examined) == constants.FEWEST_ITEMS + 1:
        yield "Among four items, joining the other two often fits as well."


def limits(found: Findings, nobs: int) -> Iterator[str]:
    """Say what the checks left out."""
    if found.thinned_to is not None:
        yield f"The choice rests on fits to {found.thinned_to:,} of the {nobs:,} cases, at random."
    if found.related > len(found.examined):
        yield f"It used the {len(found.examined)} most related items of {found.related:,}."
    if found.estimate > found.fitted_classes == constants.MOST_CLASSES:
        yield f"The models had at most {constants.MOST_CLASSES} classes."
