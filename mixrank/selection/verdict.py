"""Classes or continuous traits: which of the two models describes new rows better."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mixrank.selection import constants
from mixrank.selection.candidates import Candidate, count_traits, most_traits
from mixrank.selection.class_path import bic, least_bic
from mixrank.selection.findings import Verdict


def best_traits(one_class: Candidate, rival: Candidate, design_effect: float) -> Candidate:
    """As many as parallel analysis finds, and more while they lose and BIC asks for them."""
    table = one_class.table
    best = one_class.with_traits(count_traits(one_class, design_effect))
    while best.traits < min(most_traits(table), rival.classes - 2):
        if not -constants.CRITICAL_Z < vuong(rival, best, design_effect) < constants.HOPELESS_Z:
            break
        more = one_class.with_traits(best.traits + 1)
        if bic(more, design_effect) > bic(best, design_effect):
            break
        best = more
    return best


def vuong(classes: Candidate, traits: Candidate, design_effect: float) -> float:
    """z = (Σ w d − the difference in parameters) / sd(Σ w d), for d = ln P₁ − ln P₂ (Vuong 1989).

    With Akaike's correction the numerator estimates the difference in fit to new rows.
    """
    table, differences = classes.table, classes.fit.logliks - traits.fit.logliks
    spare = (classes.parameters - traits.parameters) * design_effect
    variance = max(*(float(each[0]) for each in table.variances(differences[None])), abs(spare), 1)
    return float(differences @ table.mass - spare) / math.sqrt(variance)


def contest(
    path: Sequence[Candidate],
    classes: Candidate,
    traits: Candidate,
    count: int,
    design_effect: float,
) -> tuple[Verdict, float]:
    """The verdict and its z, for the best `classes` and the `count` of the rank tests.

    k traits and k + 1 classes give the same correlations, and traits need fewer parameters. So
    traits can win only where the tests need more classes than that, apart from one that a link
    accounts for. With two classes to spare, half the critical z is enough. Since enough classes
    come close to any trait, traits that are ahead of the best are held against BIC's classes.
    """
    table = path[0].table
    z = vuong(classes, traits, design_effect)
    fewer = least_bic(path, design_effect)
    if not classes.traits:
        # With one class to spare, a few classes in a row could still pass for a trait.
        margin = 0 if count > traits.traits + 2 else constants.AHEAD_Z
        is_ahead = not classes.links and z < margin and fewer.classes > traits.traits
        if is_ahead or _links_are_traits(classes, z, design_effect):
            z = min(z, vuong(fewer, traits, design_effect))
        if z < -constants.CRITICAL_Z / 2:
            spare = _spare_classes(path[0], traits, count - bool(classes.links), design_effect)
            if spare > 1 or (spare == 1 and z < -constants.CRITICAL_Z):
                return "trait", z
    lead = (traits.deviance - classes.deviance) / (2 * table.nobs)
    wins = z > constants.CRITICAL_Z and lead > constants.LEAST_LEAD and classes.classes > 1
    return "classes" if wins else "unclear", z


def _spare_classes(one_class: Candidate, model: Candidate, count: int, design_effect: float) -> int:
    """How many of the `count` are beyond the k + 1 that k traits' correlations take.

    Classes that overlap much give weak traits, which parallel analysis misses. So where it
    matters, a further trait counts at a lower price than BIC's.
    """
    while 0 < count - model.traits - 1 <= 2 and model.traits < most_traits(one_class.table):
        more = one_class.with_traits(model.traits + 1)
        fall = (model.deviance - more.deviance) / design_effect
        if fall < constants.WEAK_TRAIT_PRICE * max(more.parameters - model.parameters, 1):
            break
        model = more
    return count - model.traits - 1


def _links_are_traits(model: Candidate, z: float, design_effect: float) -> bool:
    """Groups of three or more related items that take in most of the items are how traits look.

    The class model may then keep its links only if they account for all the dependence.
    """
    if model.grouped_share > constants.NEARLY_ALL and (
        z < constants.CRITICAL_Z or model.classes == 1
    ):
        return True
    left = model.rough_scores.copy()
    for block in model.joint:
        left[np.ix_(block, block)] = 0
    return model.grouped_share > 0.5 and bool(
        np.triu(left, 1).max() > constants.LEFT_Z * math.sqrt(design_effect)
    )
