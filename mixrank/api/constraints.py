"""A user's `constraints=`, from the names of `params` to places in the model's named vector."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mixrank.core.keywords import Keywords, declared
from mixrank.core.options import is_number
from mixrank.engine.constraints import Constraint, linear_system
from mixrank.engine.model import Model
from mixrank.engine.parameters import Parameters
from mixrank.errors import MixRankError, keyword
from mixrank.inference.constrained import Constrain
from mixrank.inference.description import item_names
from mixrank.inference.sandwich import MAX_PARAMETERS
from mixrank.results.parameters import constraints_of, names_of
from mixrank.results.records import ClassRecord
from mixrank.sample.build import Prepared


@dataclass(frozen=True)
class ConstraintArguments(Keywords):
    """The keyword of constraints, whose form is checked before the data are read."""

    constraints: Any = declared(
        "NAME", "names of parameters that are equal, or one and its value: 'a=1[class 1]' 0"
    )

    def __post_init__(self) -> None:
        given = self.constraints
        if given is None:
            return
        given = given.items() if isinstance(given, Mapping) else given
        entries = [*given] if _is_list(given) else [given]
        entries = entries if all(map(_is_list, entries)) else [entries]
        vars(self)["constraints"] = [_checked([*entry]) for entry in entries]

    def check(self, classes: int | None, within: Any = None) -> None:
        """Refuse the models whose classes or types the names could not tell apart."""
        if self.constraints and classes is None:
            raise MixRankError(
                f"Constraints name classes, so they need their number. Give {keyword('n_classes')}."
            )
        if self.constraints and within is not None:
            raise MixRankError(
                f"{keyword('constraints')} cannot be combined with {keyword('within')}, since the "
                f"types of school are not known beforehand. Give the schools as {keyword('psu')}."
            )

    def of_fit(self, prepared: Prepared, start: ClassRecord | None = None) -> Constrain | None:
        """Return what constrains a model of this sample. By default a `start` lends its own."""
        given, names = self.constraints, start.names if start else ()
        if given is not None or start is None or not start.fit.model.constraints:
            return partial(_constrained, given, prepared, names) if given else None
        lent = ConstraintArguments(constraints_of(start)).constraints

        def constrained(*model: Any) -> Model:
            try:
                return _constrained(lent, prepared, names, *model)
            except MixRankError as error:
                raise MixRankError(
                    f"The fit given as start has constraints that do not suit this model. {error} "
                    f"Give this model its own {keyword('constraints')}, or an empty list for none."
                ) from None

        return constrained


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, (str, bytes, Mapping))


def _checked(entry: list[Any]) -> tuple[list[str], float | None]:
    """Return a constraint's names and its value. R and the command line give a number as text."""
    *names, last = entry or [None]
    try:
        value = float(last) if isinstance(last, str) or is_number(last) else math.nan
    except ValueError:
        names, value = entry, None
    is_named = all(isinstance(name, str) for name in names)
    if len(entry) < 2 or not is_named or not math.isfinite(value or 0):
        example = keyword("constraints", [("a=1[class 1]", 0)])
        raise MixRankError(
            f"{tuple(entry)!r:.200} is no constraint. Give names of params that are equal, or a "
            f"name and then the number that it is fixed at, as in {example}."
        )
    return names, value


def _constrained(
    given: Sequence[tuple[list[str], float | None]],
    prepared: Prepared,
    class_names: Sequence[str],
    model: Model,
    classes: int,
    axes: Mapping[str, Sequence[str]],
) -> Model:
    if model.count(classes) > MAX_PARAMETERS:
        raise MixRankError(
            f"A model with constraints may have at most {MAX_PARAMETERS:,} parameters. Use fewer "
            "items or classes."
        )
    named = Parameters(model, classes, item_names(prepared.sample, model))
    places: dict[str, int] = {}
    for labels in (class_names, ()):
        every = names_of(named.keys, model.layout, prepared.codebook, labels, axes)
        places |= {name: at for at, name in enumerate(every)}
    constraints, texts = [], []
    for names, value in given:
        own = tuple(dict.fromkeys(_place(name, places, named) for name in names))
        texts.append(repr((*names, value) if value is not None else (*names,)))
        if value is None and len(own) < 2:
            raise MixRankError(f"The constraint {texts[-1]} names one parameter twice. Name two.")
        is_variance = any(named.keys[at].term.startswith("var(") for at in own)
        if is_variance and value is not None and value <= 0:
            raise MixRankError(
                f"The constraint {texts[-1]} cannot hold, since a variance must be above 0. Give "
                "another value, or leave that item or random effect out of the model."
            )
        constraints.append(Constraint(own, value))
    for count, text in enumerate(texts if not _has_solution(named, constraints) else (), 1):
        if not _has_solution(named, constraints[:count]):
            is_possible = _has_solution(named, [constraints[count - 1]])
            fault = "contradicts those before it" if is_possible else "cannot hold"
            raise MixRankError(
                f"The constraint {text} {fault}. A parameter has one value, and the shares, an "
                "item's probabilities in a class, and the transitions out of a class each lie from "
                "0 to 1 and add up to 1. Change it, or leave it out."
            )
    model = replace(model, constraints=tuple(constraints))
    if (generic := model.restriction(classes).generic) is None:
        raise MixRankError(
            "No parameters of this model meet the constraints, as where a variance is fixed below "
            "its floor, a rate is negative, or a covariance is more than its variances allow. "
            "Change those values, or leave them out."
        )
    if (shares := model.shares(generic)).min() < 1e-10:
        raise MixRankError(
            f"The constraints leave class {shares.argmin() + 1} empty. Fit one class fewer."
        )
    return model


def _place(name: str, places: dict[str, int], named: Parameters) -> int:
    """Find a name in the vector, unless it is that of an average over groups or waves."""
    if name in places and not named.is_average[places[name]]:
        return places[name]
    own = [known for known, at in places.items() if not named.is_average[at]]
    # A name is often right but for what stands in its brackets.
    alike = [known for known in own if known.partition("[")[0] == name.partition("[")[0]]
    (nearest,) = difflib.get_close_matches(name, alike or own, 1, 0)
    if name in places:
        raise MixRankError(
            f"{name!r} is an average over the groups or waves, and no parameter of the model. "
            f"Constrain those of each, such as {nearest!r}."
        )
    raise MixRankError(
        f"The constraints name {name!r:.200}, which is no parameter of this model. Did you mean "
        f"{nearest!r}? The names are those of params in a fit without constraints."
    )


def _has_solution(named: Parameters, constraints: Sequence[Constraint]) -> bool:
    """Say whether some vector meets the constraints, with each set of probabilities adding to 1."""
    from scipy.optimize import linprog

    sets, chosen = named.sets, [at for constraint in constraints for at in constraint.places]
    firsts = [first for first in np.unique(sets[chosen]) if first >= 0]
    places = np.union1d(chosen, np.flatnonzero(np.isin(sets, firsts)))
    matrix, targets = linear_system(constraints, places.tolist())
    found = linprog(
        np.zeros(len(places)),
        A_eq=np.vstack([matrix, np.equal.outer(firsts, sets[places])]),
        b_eq=np.append(targets, np.ones(len(firsts))),
        bounds=[(0 if sets[at] >= 0 else None, None) for at in places],
        options={"primal_feasibility_tolerance": 1e-10},
    )
    return bool(found.success)
