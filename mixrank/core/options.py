"""Checks on the values of options, and the default confidence level."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixrank.errors import MixRankError, keyword

LEVEL = 0.95


def out_of_range(name: str, value: Any, wanted: str) -> MixRankError:
    return MixRankError(f"{keyword(name, value)} is out of range. Give {wanted}.")


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise MixRankError(f"{keyword(name, value)} is not available. Use one of {listed}.")


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise MixRankError(f"{name} must be True or False, not {value!r:.40}.")
    return bool(value)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def check_probability(name: str, value: Any, example: float) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise out_of_range(name, value, f"a number between 0 and 1, such as {example}")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    if not is_number(value) or value <= 0:
        raise out_of_range(name, value, "a positive number")
    return float(value)


def check_whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    whole = is_number(value) and value == int(value)
    if not whole or value < least or (most is not None and value > most):
        limits = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise out_of_range(name, value, f"a whole number {limits}")
    return int(value)


def generator_of(seed: Any) -> np.random.Generator:
    try:
        # R writes whole numbers as doubles.
        is_whole = isinstance(seed, float) and seed.is_integer()
        return np.random.default_rng(int(seed) if is_whole else seed)
    except (TypeError, ValueError):
        raise MixRankError(
            f"{keyword('seed', seed)} is not a seed. Give a whole number, 0 or more."
        ) from None
