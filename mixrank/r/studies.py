"""Populations described in R, for a power analysis."""

from typing import Any

from mixrank.errors import MixRankError
from mixrank.simulate import Mixture


def design_of(described: Any) -> Any:
    """A `Mixture` from what `pack_population` in R made. The number of a paper's design stays."""
    if not isinstance(described, dict):
        return described
    items = {
        name: [_distribution(each, name) for each in distributions]
        for name, distributions in dict(described["items"]).items()
    }
    return Mixture(described["weights"], items, described["name"])


def _distribution(given: Any, item: str) -> Any:
    if not isinstance(given, dict) or not isinstance(given.get("scipy"), str):
        return given
    from scipy import stats

    parameters = dict(given)
    name = parameters.pop("scipy")
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise MixRankError(
            f"Item {item!r} asks for {name!r}, which is no distribution of scipy.stats. Give a "
            "name such as 'norm', 'uniform' or 'poisson'."
        )
    try:
        frozen = family(**parameters)
        float(frozen.rvs(random_state=0))
    except (TypeError, ValueError):
        names = ", ".join(filter(None, [family.shapes, "loc", "scale" * hasattr(family, "pdf")]))
        raise MixRankError(
            f"Item {item!r} gives {name!r} the parameters {parameters}, which it cannot take. Give "
            f"one number in range for each that it needs of {names}."
        ) from None
    return frozen
