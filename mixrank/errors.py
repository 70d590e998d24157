"""The one error and the one warning that mixrank raises, and how their messages name keywords."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_PACKAGE = os.path.dirname(__file__) + os.sep


class MixRankError(ValueError):
    """A refusal. The message names the problem, the column, then the remedy."""


class MixRankWarning(UserWarning):
    """Something that may change how the answer should be read."""


def in_python_syntax(name: str, value: Any = ...) -> str:
    """Spell a keyword, with its value if it has one, as a Python program would."""
    if value is ...:
        return name if "_" in name else f"{name}="
    return f"{name}={value!r}"


_spellings: list[Callable[[str, Any], str]] = [in_python_syntax]


def keyword(name: str, value: Any = ...) -> str:
    """Name a keyword in a message as this user would type it: ``freq='n'``, or ``--freq n``."""
    return _spellings[-1](name, value)


@contextmanager
def spelling_keywords(spelling: Callable[[str, Any], str]) -> Iterator[None]:
    """Have messages name keywords in another language, such as the command line's flags."""
    _spellings.append(spelling)
    try:
        yield
    finally:
        _spellings.pop()


def warn(message: str) -> None:
    """Issue a `MixRankWarning` that points at the caller's own code."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MixRankWarning, stacklevel=level)


def warned(messages: list[str]) -> list[str]:
    """Give each message as a warning, and return them to be kept as notes."""
    for message in messages:
        warn(message)
    return messages


def explains_failures(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function raise a `MixRankError` where its computation fails or runs out of memory."""

    @wraps(function)
    def explained(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        from numpy.linalg import LinAlgError

        try:
            return function(*arguments, **keywords)
        except MemoryError as error:
            raise MixRankError(
                "There is not enough memory for this analysis. Use fewer items or classes, merge "
                "rare answers, or give many rows as a Dask frame."
            ) from error
        except (ArithmeticError, LinAlgError, ValueError) as error:
            # SciPy has no error of its own for a matrix that is not finite.
            is_plain = isinstance(error, ValueError) and not isinstance(error, LinAlgError)
            if is_plain and "infs or NaNs" not in str(error):
                raise
            raise MixRankError(
                f"The computation failed on these data ({error}). Look for items that repeat each "
                "other, very rare answers and extreme weights, or use fewer items or classes."
            ) from error

    return explained


@contextmanager
def quietly() -> Iterator[None]:
    """Silence mixrank's warnings, where the user has had them already for these data."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MixRankWarning)
        yield
