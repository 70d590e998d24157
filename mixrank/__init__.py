"""How many latent classes does a sample contain, and how sure is that?

Start with `estimate`; `compare_classes` gives the table of models, `fit_classes` says what the
classes are, and `report` writes it all down.
"""

import sys as _sys
from importlib import import_module as _import_module
from importlib.machinery import PathFinder as _PathFinder
from typing import TYPE_CHECKING, Any

from mixrank._version import __version__
from mixrank.errors import MixRankError, MixRankWarning

if TYPE_CHECKING:
    from mixrank import datasets, simulate
    from mixrank import r as r
    from mixrank.api.class_results import ClassResults, TransitionResults
    from mixrank.api.compare import compare
    from mixrank.api.compare_classes import compare_classes
    from mixrank.api.comparison_results import ClassComparison
    from mixrank.api.count_results import MixRankResults
    from mixrank.api.estimate import estimate
    from mixrank.api.fit_classes import fit_classes
    from mixrank.api.fit_trajectories import fit_regressions, fit_trajectories
    from mixrank.api.fit_transitions import fit_transitions
    from mixrank.api.model import MixRank
    from mixrank.api.report import report
    from mixrank.files import read

# Imported on first use, so that the command line is running before NumPy and pandas load.
_HOMES = {
    "ClassComparison": "api.comparison_results",
    "ClassResults": "api.class_results",
    "MixRank": "api.model",
    "MixRankResults": "api.count_results",
    "TransitionResults": "api.class_results",
    "compare": "api.compare",
    "compare_classes": "api.compare_classes",
    "estimate": "api.estimate",
    "fit_classes": "api.fit_classes",
    "fit_regressions": "api.fit_trajectories",
    "fit_trajectories": "api.fit_trajectories",
    "fit_transitions": "api.fit_transitions",
    "read": "files",
    "report": "api.report",
    "_unpickle": "results.migrations.pickles",
}

__all__ = [
    "ClassComparison",
    "ClassResults",
    "MixRank",
    "MixRankError",
    "MixRankResults",
    "MixRankWarning",
    "TransitionResults",
    "__version__",
    "compare",
    "compare_classes",
    "datasets",
    "estimate",
    "fit_classes",
    "fit_regressions",
    "fit_trajectories",
    "fit_transitions",
    "read",
    "report",
    "simulate",
]


class _ReleasedPaths:
    """Python's last resort for a module that is not there, which an old pickle may name."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> Any:
        if not name.startswith("mixrank."):
            return None
        return _import_module("mixrank.results.migrations.pickles").released_module(name)


_sys.meta_path.append(_ReleasedPaths)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return globals().setdefault(name, getattr(_import_module(f"mixrank.{_HOMES[name]}"), name))
    if name.isidentifier() and not name.startswith("_") and _PathFinder.find_spec(name, __path__):
        return _import_module(f"mixrank.{name}")
    raise AttributeError(f"module 'mixrank' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
