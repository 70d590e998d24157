"""What a design has beyond weights, strata and PSUs, as the names of its columns."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal, get_args

from mixrank.core.options import check_choice, is_number
from mixrank.errors import MixRankError, keyword
from mixrank.formula.names import ColumnNames, in_formula
from mixrank.formula.syntax import parse
from mixrank.formula.terms import Item, Resolver, is_several, plain_term

ReplicateMethod = Literal["jk1", "jkn", "brr", "fay", "sdr", "bootstrap"]

MAX_REPLICATES = 2_000


@dataclass(frozen=True)
class Replicates:
    """The variance of a total T is Σ c_r (T_r − T)², over its values T_r under the replicates."""

    columns: tuple[str, ...]
    method: str
    """This is a `ReplicateMethod`, or R's name for one."""
    fay: float | None = None
    scales: tuple[float, ...] = ()
    """These are the c_r, if they were given."""
    centred: bool = False
    """If this is true, the mean of the T_r stands for T."""
    df: float | None = None
    """This and `centred` come from a design of R's survey package."""

    @classmethod
    def of(cls, columns: tuple[str, ...], method: Any, fay: Any, scale: Any) -> Replicates:
        if not 2 <= len(columns) <= MAX_REPLICATES:
            raise MixRankError(
                f"replicates names {len(columns):,} column(s), and from 2 to {MAX_REPLICATES:,} "
                "are needed. Give all the replicate weights, as in \"starts_with('repw')\"."
            )
        if method is None:
            raise MixRankError(
                "The variance depends on how the replicate weights were made, which the survey's "
                f"documentation says. Give {to_fill_in('replicate_method')} as one of "
                f"{', '.join(get_args(ReplicateMethod))}."
            )
        check_choice("replicate_method", method, get_args(ReplicateMethod))
        if fay is not None and (method != "fay" or not (is_number(fay) and 0 <= fay < 1)):
            raise MixRankError(
                f"fay goes with {keyword('replicate_method', 'fay')}, and is at least 0 and below "
                f"1. Give the survey's own, as in {keyword('fay', 0.5)}."
            )
        if fay is None and scale is None and method == "fay":
            raise MixRankError(
                f"Fay's method needs its coefficient. Give it, as in {keyword('fay', 0.5)} for "
                "PISA."
            )
        scales = [] if scale is None else [*scale] if is_several(scale) else [scale] * len(columns)
        is_sound = all(is_number(c) and 0 <= c < float("inf") for c in scales)
        if scale is not None and not (len(scales) == len(columns) and is_sound and any(scales)):
            raise MixRankError(
                f"{keyword('replicate_scale')} multiplies each replicate's squared deviation. Give "
                f"one positive number, or one for each of the {len(columns):,} replicates."
            )
        return cls(columns, method, None if fay is None else float(fay), (*map(float, scales),))

    @property
    def usual_scale(self) -> float | None:
        """Return the method's c, or None for "jkn", whose c differs by stratum."""
        count = len(self.columns)
        return {
            "jk1": (count - 1) / count,
            "brr": 1 / count,
            "fay": 1 / (count * (1 - (self.fay or 0.0)) ** 2),
            "sdr": 4 / count,
            "bootstrap": 1 / (count - 1),
        }.get(self.method)


@dataclass(frozen=True)
class Calibration:
    """The variables whose totals the weights were made to match."""

    terms: tuple[tuple[str, ...], ...]
    """Each is a product of columns."""
    categories: tuple[str, ...] = ()
    """These columns are marked C()."""
    projections: tuple[str, ...] = ()
    """A design of R's survey package gives these. The weighted scores x become x − C A′x, where
    these are A and the terms are C."""

    @classmethod
    def of(cls, items: list[Item]) -> Calibration:
        if not items or any(term.transform for item in items for term in item):
            raise MixRankError(
                "calibration takes columns, C(column) and products, as in 'C(sex):C(age) + "
                "income'. Compute anything else as a column first."
            )
        marked = (term.name for item in items for term in item if term.kind == "nominal")
        return cls(tuple(tuple(t.name for t in item) for item in items), (*dict.fromkeys(marked),))

    @property
    def columns(self) -> list[str]:
        return [*dict.fromkeys(name for term in self.terms for name in term)]

    @property
    def formula(self) -> str:
        def written(name: str) -> str:
            return f"C({in_formula(name)})" if name in self.categories else in_formula(name)

        return " + ".join(":".join(map(written, term)) for term in self.terms)


@dataclass(frozen=True)
class Weighting:
    """What decides the variance, beside the weights, strata and PSUs."""

    replicates: Replicates | None = None
    calibration: Calibration | None = None
    fpc: tuple[str, ...] = ()
    """By stage, this names the column of the population's size or of the fraction drawn."""

    @property
    def roles(self) -> dict[str, str]:
        """Return each column under a role of its own, such as "replicate 1"."""
        calibration = self.calibration or Calibration(())
        kinds: dict[str, Iterable[str]] = {
            "replicate": self.replicates.columns if self.replicates else (),
            "calibration": calibration.columns,
            "projection": calibration.projections,
            "fpc": self.fpc,
        }
        return {f"{kind} {n}": c for kind, names in kinds.items() for n, c in enumerate(names, 1)}

    @property
    def arguments(self) -> dict[str, Any]:
        """Return the keywords that give it. What only an R design can say stays an object."""
        given: dict[str, Any] = {"fpc": [*self.fpc] or None, "replicates": self.replicates}
        if (reps := self.replicates) is not None and reps.df is None:
            given |= {"replicates": [*reps.columns], "replicate_method": reps.method}
            given |= {"fay": reps.fay, "replicate_scale": [*reps.scales] or None}
        if (totals := self.calibration) is not None:
            given["calibration"] = totals if totals.projections else totals.formula
        return {name: value for name, value in given.items() if value is not None}


def to_fill_in(name: str) -> str:
    """Spell a keyword with an underscore so that Python shows its equals sign."""
    return keyword(name).replace(name, f"{name}=")


def named_by(given: Any, role: str, names: ColumnNames, reserved: Collection[str]) -> list[Item]:
    """Return the items of a formula or a list of columns, which was given as `role`."""
    if isinstance(given, str) and given not in names:
        resolver = Resolver(given, names, reserved)
        items = [item for side in parse(given) for item in resolver.items(side)]
    elif is_several(given) and len(given := [*given]) > MAX_REPLICATES:
        raise MixRankError(f"{role} takes the names of columns, not their values. Give names.")
    else:
        items = [(plain_term(str(name)),) for name in (given if is_several(given) else [given])]
    for name in (source for item in items for term in item for source in term.sources):
        names.position(name, role)
    return items
