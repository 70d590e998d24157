"""How many latent classes does a sample contain, and how sure is that?

Start with `estimate`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from mixrank import datasets
from mixrank._version import __version__
from mixrank.comparison import compare
from mixrank.errors import MixRankError, MixRankWarning
from mixrank.files import read
from mixrank.model import MixRank, estimate
from mixrank.released_paths import register as _register_released_paths
from mixrank.results import MixRankResults

if TYPE_CHECKING:
    from mixrank import r as r
    from mixrank import simulate as simulate

__all__ = [
    "MixRank",
    "MixRankError",
    "MixRankResults",
    "MixRankWarning",
    "__version__",
    "compare",
    "datasets",
    "estimate",
    "read",
    "simulate",
]

_register_released_paths()


def __getattr__(name: str) -> Any:
    if name in ("r", "simulate"):
        return _import_module(f"mixrank.{name}")
    raise AttributeError(f"module 'mixrank' has no attribute {name!r}")
