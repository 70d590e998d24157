"""Populations whose items are independent within classes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixrank.core.options import check_whole, generator_of, is_number
from mixrank.errors import MixRankError


class Mixture:
    """A finite mixture: class shares, and each item's distribution in each class.

    Parameters
    ----------
    weights : sequence of float
        The classes' shares, which are scaled to add up to 1.
    items : mapping
        For each item's name, one distribution a class. A distribution is a frozen
        ``scipy.stats`` one, a probability of answering 1, a list of probabilities of answering
        0, 1, ..., or a mapping from answers to probabilities.
    name : str
        Its label in a study's table.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> design = Mixture([0.7, 0.3], {"score": [norm(0), norm(2)], "agrees": [0.2, 0.8]})
    >>> design.sample(500, seed=1).shape
    (500, 2)
    """

    def __init__(
        self, weights: Sequence[float], items: Mapping[str, Sequence[Any]], name: str = "mixture"
    ) -> None:
        shares = _numbers(weights, "weights")
        if not shares.all():
            raise MixRankError("A class has weight 0. Remove it, or give it a positive share.")
        if not isinstance(items, Mapping) or len(items) < 2:
            raise MixRankError("A mixture needs at least two items, as {name: distributions}.")
        self.name = name
        self._shares = shares / shares.sum()
        self._items = {}
        for item, distributions in items.items():
            if not hasattr(distributions, "__len__") or len(distributions) != len(shares):
                raise MixRankError(
                    f"Item {item!r} needs one distribution for each of the {len(shares)} classes."
                )
            self._items[item] = [_distribution(each, item) for each in distributions]

    @property
    def n_components(self) -> int:
        """The number of classes."""
        return len(self._shares)

    def sample(self, nobs: int, seed: Any = None) -> pd.DataFrame:
        """Draw independent rows.

        Parameters
        ----------
        nobs : int
            The number of rows.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same rows.

        Returns
        -------
        DataFrame
            One column an item.
        """
        nobs = check_whole("nobs", nobs, 1)
        generator = generator_of(seed)
        counts = generator.multinomial(nobs, self._shares)
        order = generator.permutation(nobs)
        columns = {
            item: np.concatenate(
                [
                    distribution.rvs(size=count, random_state=generator)
                    for distribution, count in zip(distributions, counts, strict=True)
                ]
            )[order]
            for item, distributions in self._items.items()
        }
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        return f"<Mixture {self.name!r}: {self.n_components} classes, {len(self._items)} items>"


@dataclass(frozen=True)
class _Categorical:
    answers: np.ndarray
    probabilities: np.ndarray

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return random_state.choice(self.answers, size, p=self.probabilities)


def _distribution(given: Any, item: str) -> Any:
    if hasattr(given, "rvs"):
        return given
    if is_number(given):
        given = [1 - given, given]
    answers = list(given) if isinstance(given, Mapping) else None
    values = list(given.values()) if isinstance(given, Mapping) else given
    probabilities = _numbers(values, f"The probabilities of item {item!r}")
    if abs(probabilities.sum() - 1) > 1e-6:
        raise MixRankError(
            f"The probabilities of item {item!r} add up to {probabilities.sum():g} in one class. "
            "Make them add up to 1."
        )
    return _Categorical(
        np.array(answers or range(len(probabilities))), probabilities / probabilities.sum()
    )


def _numbers(values: Any, what: str) -> np.ndarray:
    listed = list(values) if hasattr(values, "__iter__") else []
    if not listed or not all(is_number(value) and value >= 0 for value in listed):
        raise MixRankError(f"{what} are {values!r:.80}. Give a list of numbers, none negative.")
    return np.array(listed, dtype=float)


def latent_class(
    weights: Sequence[float], probabilities: Sequence[Sequence[Any]], name: str = "latent class"
) -> Mixture:
    """A latent class model, from a table of answer probabilities.

    Parameters
    ----------
    weights : sequence of float
        The classes' shares.
    probabilities : nested sequence
        ``probabilities[class][item]`` is the probability of answering 1, or a list with that of
        each answer. The items are named x1, x2, ...
    name : str
        Its label in a study's table.

    Returns
    -------
    Mixture
    """
    try:
        by_item = list(zip(*probabilities, strict=True))
    except (TypeError, ValueError):
        raise MixRankError(
            "probabilities must have one row a class, and in each the same number of items."
        ) from None
    return Mixture(weights, {f"x{at}": item for at, item in enumerate(by_item, start=1)}, name)


_NORMAL_MEANS: dict[int, list[list[float]]] = {
    1: [[0, 0], [1, 2], [2, 1]],
    3: [[0, 0], [3, 3], [-3, -3]],
    5: [[0] * 8, [1, 2, 0.5, 1, 0.75, 1.25, 0.25, 0.5], [2, 1, 1, 0.5, 1.25, 0.75, 0.5, 0.25]],
}
_UNIFORM_CLASSES = {2: 3, 4: 5}


def paper_design(number: int) -> Mixture:
    """One of the five designs of Kwon and Mbakop (2021). Classes have equal shares.

    Parameters
    ----------
    number : {1, 2, 3, 4, 5}
        1 and 3 are three close and three distant normals, on two items; 2 and 4 are three and five
        uniforms side by side, on two items; 5 is three close normals on eight items.

    Returns
    -------
    Mixture
    """
    from scipy.stats import norm, uniform

    number = check_whole("design", number, 1, 5)
    if number in _NORMAL_MEANS:
        classes = [[norm(mean) for mean in means] for means in _NORMAL_MEANS[number]]
    else:
        classes = [[uniform(start)] * 2 for start in range(_UNIFORM_CLASSES[number])]
    return latent_class([1] * len(classes), classes, f"design {number}")
