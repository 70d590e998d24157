"""The methods of counting by name, and the count with its lower bounds.

A method only estimates. Both bounds are computed here, beside it: the theorem's after every method,
and the held-out bound after all but svt, which stays the paper's method at the paper's speed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from mixrank.core.distinct_rows import RowTable
from mixrank.core.options import LEVEL, check_choice
from mixrank.core.sample import Sample
from mixrank.count.bounds.held_out import Bets, HeldOut, can_hold_out, held_out_bound
from mixrank.count.bounds.theorem import default_search, guarantee_of
from mixrank.count.calibrated import estimator as calibrated
from mixrank.count.decision import Decision, MethodOptions
from mixrank.count.ks import estimator as ks
from mixrank.count.svt import estimator as svt
from mixrank.errors import MixRankError, keyword

Method = Literal["calibrated", "svt", "ks"]

OPTIONS: dict[str, type[MethodOptions]] = {
    "calibrated": calibrated.CalibratedOptions,
    "svt": svt.SvtOptions,
    "ks": ks.KsOptions,
}


@dataclass(frozen=True)
class Count:
    """A method's decision, with the options that it took and with both lower bounds."""

    method: str
    options: dict[str, Any]
    decision: Decision
    held_out: HeldOut | None

    @classmethod
    def of(cls, method: str, options: Any, decision: Decision, held_out: HeldOut | None) -> "Count":
        """Raise the default estimate to its bound, since either can miss a class."""
        if method == "calibrated":
            bound = held_out.lower_bound(LEVEL) if held_out else decision.bound_by_tests(LEVEL)
            decision = replace(decision, n_components=max(decision.n_components, bound))
        return cls(method, asdict(options), decision, held_out)


def count_with_bounds(
    sample: Sample, method: str, options: Any, rows: RowTable | None = None
) -> Count:
    """Count the classes under `checked_options`. The sample's table of `rows` saves a pass."""
    has_bound = method != "svt" and can_hold_out(sample)
    (decision,) = decisions(sample, method, [options])
    return Count.of(method, options, decision, held_out_bound(sample, rows) if has_bound else None)


def decisions(sample: Sample, method: str, choices: Sequence[Any]) -> list[Decision]:
    """Decide with the theorem's guarantee. Only ks takes several options, which share its pass."""
    if method == "svt":
        decision, search = svt.decide(sample, *choices)
        return [Decision(**vars(decision), guarantee=guarantee_of(search))]
    if method == "ks":
        decided, strengths = ks.decide(sample, choices), None
    else:
        decision, strengths = calibrated.decide(sample, *choices)
        decided = [decision]
    search = default_search(sample, strengths)
    noted = (replace(decision, notes=search.notes() + decision.notes) for decision in decided)
    guarantee = guarantee_of(search)
    return [Decision(**vars(decision), guarantee=guarantee) for decision in noted]


def estimate_alone(sample: Sample, method: str, options: Any) -> int:
    """Return the method's number of classes without any bound, as a simulation needs it."""
    if method == "calibrated":
        return calibrated.count_classes(sample, options)
    decided = ks.decide(sample, [options]) if method == "ks" else svt.decide(sample, options)
    return decided[0].n_components


def default_estimate(sample: Sample, rows: RowTable) -> tuple[int, list[str]]:
    """Return the number and the notes of the default `Count`, with no work on the rest of it."""
    classes, notes = calibrated.count_with_notes(sample, calibrated.CalibratedOptions())
    return Bets(sample, rows).at_least(classes, LEVEL) if can_hold_out(sample) else classes, notes


def option_names(method: str) -> list[str]:
    return [*OPTIONS[method].declarations()]


def checked_options(method: str, options: Mapping[str, Any]) -> Any:
    """Return the method's `MethodOptions`, or refuse an option that it does not have."""
    check_choice("method", method, list(OPTIONS))
    known, chosen = option_names(method), keyword("method", method)
    for name in (name for name in options if name not in known):
        if owners := [keyword("method", other) for other in OPTIONS if name in option_names(other)]:
            raise MixRankError(
                f"{name} is an option of {owners[0]}, not of {chosen}. Remove it, or pass "
                f"{owners[0]}."
            )
        raise MixRankError(
            f"There is no option {name!r}. The options of {chosen} are {', '.join(known)}; freq, "
            f"weights, strata, psu, missing, {keyword('na_values')} and subset go with the data."
        )
    return OPTIONS[method](**options)
